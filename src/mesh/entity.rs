//! The vertices, edges, faces and interior of a cell: its *entities*.
//!
//! Along each axis an entity sits at the lower end (digit 0), at the upper end (1), or extends over
//! the cell (2). The digits in base 3, axis 0 lowest, number it. Corners are numbered in base 2.
//!
//! ```text
//!   entities          corners
//!   3 ── 5 ── 4       2 ───── 3      axis 1
//!   6    8    7       │       │        ↑
//!   0 ── 2 ── 1       0 ───── 1        └→ axis 0
//! ```
//!
//! The shape function `φᵢ φⱼ φₖ` belongs to the entity with digits `min(i, 2)`, `min(j, 2)`, ….

use std::array::from_fn;
use std::hash::{Hash, Hasher};

use super::forest::dyadic::{Span, UNIT};
use crate::polynomials::tensor::{indices, offset};

/// The digit of an axis along which an entity extends.
pub(crate) const EXTENDED: usize = 2;

/// An entity of a cell, by its digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct SubEntity<const D: usize>(pub [usize; D]);

impl<const D: usize> SubEntity<D> {
    /// The interior, which extends along every axis.
    pub(crate) const INTERIOR: Self = Self([EXTENDED; D]);

    /// Entities per cell. The interior is the last.
    pub(crate) const COUNT: usize = 3_usize.pow(D as u32);

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        indices([3; D]).map(Self)
    }

    /// All but the interior.
    pub(crate) fn skeleton() -> impl Iterator<Item = Self> {
        Self::all().take(Self::COUNT - 1)
    }

    pub(crate) fn from_index(index: usize) -> Self {
        Self(from_fn(|axis| index / 3_usize.pow(axis as u32) % 3))
    }

    pub(crate) fn index(self) -> usize {
        offset([3; D], self.0)
    }

    pub(crate) fn extends(self, axis: usize) -> bool {
        self.0[axis] == EXTENDED
    }

    pub(crate) fn axes(self) -> impl Iterator<Item = usize> {
        (0..D).filter(move |&axis| self.extends(axis))
    }

    pub(crate) fn dimension(self) -> usize {
        self.axes().count()
    }

    /// The fractions of the cell at the point that lies at `fraction` along each of its own axes.
    pub(crate) fn point(self, fraction: f64) -> [f64; D] {
        self.0.map(|digit| [0.0, 1.0, fraction][digit])
    }

    /// The entity itself and those on its boundary.
    pub(crate) fn closure(self) -> impl Iterator<Item = Self> {
        indices(self.0.map(|digit| if digit == EXTENDED { 3 } else { 1 })).map(move |inner| {
            Self(from_fn(|axis| if self.extends(axis) { inner[axis] } else { self.0[axis] }))
        })
    }

    /// The numbers of its corners.
    pub(crate) fn corners(self) -> impl Iterator<Item = usize> {
        (0..1 << D).filter(move |corner| {
            (0..D).all(|axis| self.extends(axis) || corner >> axis & 1 == self.0[axis])
        })
    }
}

/// A face of a cell: the entity of dimension `D − 1` at one end of an axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Face(u8);

impl Face {
    pub(crate) fn new(axis: usize, side: usize) -> Self {
        Self((2 * axis + side) as u8)
    }

    pub(crate) fn all<const D: usize>() -> impl Iterator<Item = Self> {
        (0..2 * D as u8).map(Self)
    }

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    pub(crate) fn axis(self) -> usize {
        self.index() / 2
    }

    pub(crate) fn side(self) -> usize {
        self.index() % 2
    }

    pub(crate) fn local<const D: usize>(self) -> SubEntity<D> {
        SubEntity(from_fn(|axis| if axis == self.axis() { self.side() } else { EXTENDED }))
    }
}

/// An entity of a refined cell, in the coordinates of a coarse cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Region<const D: usize> {
    /// Per axis: the position, or the midpoint of the [`Span`] where the entity extends.
    pub centre: [u128; D],
    pub extended: [bool; D],
}

impl<const D: usize> Hash for Region<D> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.centre.iter().for_each(|&centre| Span(centre).hash(state));
        state.write_u8(self.extended.iter().fold(0, |bits, &bit| 2 * bits + u8::from(bit)));
    }
}

impl<const D: usize> Region<D> {
    pub(crate) fn of(spans: &[Span; D], entity: SubEntity<D>) -> Self {
        let extended = from_fn(|axis| entity.extends(axis));
        let centre = from_fn(|a| if extended[a] { spans[a].0 } else { spans[a].end(entity.0[a]) });
        Self { centre, extended }
    }

    /// The smallest entity of the cell `spans` that holds this region.
    pub(crate) fn holder(&self, spans: &[Span; D]) -> SubEntity<D> {
        SubEntity(from_fn(|axis| {
            (0..2).find(|&side| spans[axis].end(side) == self.centre[axis]).unwrap_or(EXTENDED)
        }))
    }
}

/// How the axes of a coarse cell lie in the axes that all cells round one entity agree on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Orientation<const D: usize> {
    /// The common axis of each local one. Axes that the entity extends along come first.
    common_axis: [u8; D],
    reversed: [bool; D],
}

impl<const D: usize> Orientation<D> {
    /// The cell's own axes are the common ones.
    pub(crate) fn identity() -> Self {
        Self { common_axis: from_fn(|axis| axis as u8), reversed: [false; D] }
    }

    /// The common origin is the entity's corner of lowest vertex number; the common axes are
    /// ordered by the vertex they lead to.
    pub(crate) fn new(entity: SubEntity<D>, vertices: &[u32]) -> Self {
        let mut orientation = Self::identity();
        if entity.dimension() < D {
            let origin = entity.corners().min_by_key(|&corner| vertices[corner]).unwrap_or(0);
            let rank = |a: usize| (!entity.extends(a), vertices[origin ^ 1 << a], a);
            for axis in 0..D {
                orientation.common_axis[axis] =
                    (0..D).filter(|&a| rank(a) < rank(axis)).count() as u8;
                orientation.reversed[axis] = origin >> axis & 1 == 1;
            }
        }
        orientation
    }

    pub(crate) fn common_axis(&self, axis: usize) -> usize {
        self.common_axis[axis].into()
    }

    pub(crate) fn is_reversed(&self, axis: usize) -> bool {
        self.reversed[axis]
    }

    fn reflect(&self, axis: usize, position: u128) -> u128 {
        if self.reversed[axis] { UNIT - position } else { position }
    }

    /// A region inside the entity, in common coordinates. Those across the entity become zero.
    pub(crate) fn to_common(self, region: &Region<D>) -> Region<D> {
        let mut common = *region;
        for axis in 0..D {
            common.centre[self.common_axis(axis)] = self.reflect(axis, region.centre[axis]);
            common.extended[self.common_axis(axis)] = region.extended[axis];
        }
        common
    }

    pub(crate) fn to_local(self, common: &Region<D>) -> Region<D> {
        Region {
            centre: from_fn(|axis| self.reflect(axis, common.centre[self.common_axis(axis)])),
            extended: from_fn(|axis| common.extended[self.common_axis(axis)]),
        }
    }
}
