//! The shapes that elements come in, and the cells that they are cut into.
//!
//! Every shape is a product of simplices, so a point in it has *barycentric coordinates*: one per
//! side, zero on that side and one at the corners off it. A corner, edge, side or the interior is
//! known by its [`Support`], the coordinates that do not vanish on it.
//!
//! The full cut makes one cell per corner, between the centres of the parts that meet there. A factor that
//! is a line may be spared it, and the cells then reach across the element along that line. Corner 0 of
//! a cell is always a corner of the element.
//!
//! ```text
//!   ●
//!   │ ╲
//!   ○   ○        ● corners of the element
//!   │ ○╱  ╲      ○ vertices made by cutting
//!   ●──○────●
//! ```

use std::sync::OnceLock;

use super::entity::Face;

/// The shape of an element. Corners are in the order of Gmsh and VTK, in either orientation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ElementShape {
    /// Two ends.
    Line,
    /// Three corners.
    Triangle,
    /// Four corners, in order round it.
    Quadrilateral,
    /// Four corners.
    Tetrahedron,
    /// A triangle, then the corners opposite to its own in the same order.
    Prism,
    /// A quadrilateral, then the corners opposite to its own in the same order.
    Hexahedron,
}

/// Barycentric coordinates, padded with zeros.
pub(crate) type Barycentric = [f64; 6];

/// A set of barycentric coordinates, one bit each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Support(u8);

impl Support {
    /// An upper bound on [`index`](Self::index).
    pub(crate) const COUNT: usize = 64;

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    pub(crate) fn has(self, coordinate: usize) -> bool {
        self.0 >> coordinate & 1 == 1
    }

    /// Whether the part `other` lies in the closure of this one.
    pub(crate) fn contains(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }

    /// The smallest part that holds all of these.
    fn spanning(parts: impl Iterator<Item = Self>) -> Self {
        Self(parts.fold(0, |bits, part| bits | part.0))
    }
}

/// A cell in an element.
#[derive(Debug)]
pub(crate) struct Piece {
    /// For each of its corners, the part at whose centre it lies.
    pub corners: Vec<Support>,
    /// Bit `a` says that its axis `a` ends in the middle of the element.
    pub halved_axes: u8,
}

impl Piece {
    /// Its face on a side of the element, if it has one.
    pub(crate) fn face_on<const D: usize>(&self, side: Support) -> Option<Face> {
        let is_on_side = |corner: usize| side.contains(self.corners[corner]);
        Face::all::<D>().find(|face| face.local::<D>().corners().all(is_on_side))
    }
}

/// How an element is cut into cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Cutting {
    pub shape: ElementShape,
    /// One bit for each of its [lines](ElementShape::lines) that is not halved.
    spared: u8,
}

impl Cutting {
    /// Halves those lines of a shape that pass a test.
    pub(crate) fn new(shape: ElementShape, is_halved: impl Fn(usize) -> bool) -> Self {
        let spared = shape.lines().filter(|&axis| !is_halved(axis));
        Self { shape, spared: spared.map(|axis| 1 << axis).sum() }
    }

    /// One cell per corner.
    pub(crate) fn full(shape: ElementShape) -> Self {
        Self { shape, spared: 0 }
    }

    pub(crate) fn is_full(self) -> bool {
        self.spared == 0
    }

    /// The cells that the element becomes.
    pub(crate) fn pieces(self) -> &'static [Piece] {
        &self.shape.topology().cuts[usize::from(self.spared)]
    }
}

/// An edge of a shape.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Edge {
    pub corners: [usize; 2],
    /// The [line](ElementShape::lines) that it runs along. Any other edge belongs to a triangle.
    pub line: Option<usize>,
}

/// The combinatorics of a shape.
#[derive(Debug)]
pub(crate) struct Topology {
    pub corners: Vec<Support>,
    pub sides: Vec<Support>,
    /// Corners, edges, faces and the interior, in this order.
    pub parts: Vec<Support>,
    pub edges: Vec<Edge>,
    /// The pieces for each set of spared lines.
    cuts: Vec<Vec<Piece>>,
}

impl ElementShape {
    /// The one of this dimension with so many corners.
    pub(crate) fn with_corners(dimension: usize, corners: usize) -> Option<Self> {
        Some(match (dimension, corners) {
            (1, 2) => Self::Line,
            (2, 3) => Self::Triangle,
            (2, 4) => Self::Quadrilateral,
            (3, 4) => Self::Tetrahedron,
            (3, 6) => Self::Prism,
            (3, 8) => Self::Hexahedron,
            _ => return None,
        })
    }

    /// The numbers of corners in one, two and three dimensions, for messages.
    pub(crate) const CORNER_COUNTS: [&str; 3] = ["2", "3 or 4", "4, 6 or 8"];

    /// The number of its corners.
    pub fn corner_count(self) -> usize {
        self.reference_corners().len()
    }

    /// 1 for a line, 2 for a triangle or quadrilateral, 3 for the rest.
    pub fn dimension(self) -> usize {
        self.factors().iter().sum()
    }

    pub(crate) fn name(self) -> &'static str {
        ["line", "triangle", "quadrilateral", "tetrahedron", "prism", "hexahedron"][self as usize]
    }

    /// Whether it is a cell as it stands.
    pub(crate) fn is_cell(self) -> bool {
        self.factors().len() == self.dimension()
    }

    /// The axes of the reference element that are factors by themselves.
    pub(crate) fn lines(self) -> std::ops::Range<usize> {
        let count = self.factors().iter().filter(|&&dimension| dimension == 1).count();
        self.dimension() - count..self.dimension()
    }

    /// The dimensions of the simplices whose product it is.
    fn factors(self) -> &'static [usize] {
        match self {
            Self::Line => &[1],
            Self::Triangle => &[2],
            Self::Quadrilateral => &[1, 1],
            Self::Tetrahedron => &[3],
            Self::Prism => &[2, 1],
            Self::Hexahedron => &[1, 1, 1],
        }
    }

    pub(crate) fn reference_corners(self) -> &'static [[i32; 3]] {
        const CUBE: [[i32; 3]; 8] = [
            [0, 0, 0],
            [1, 0, 0],
            [1, 1, 0],
            [0, 1, 0],
            [0, 0, 1],
            [1, 0, 1],
            [1, 1, 1],
            [0, 1, 1],
        ];
        match self {
            Self::Line => &CUBE[..2],
            Self::Triangle => &[[0, 0, 0], [1, 0, 0], [0, 1, 0]],
            Self::Quadrilateral => &CUBE[..4],
            Self::Tetrahedron => &[[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]],
            Self::Prism => &[[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1]],
            Self::Hexahedron => &CUBE,
        }
    }

    /// `order` times the barycentric coordinates of the reference point `point / order`.
    pub(crate) fn lattice_coordinates(self, point: [i32; 3], order: i32) -> [i32; 6] {
        let mut coordinates = [0; 6];
        let mut axis = 0;
        for (factor, &dimension) in self.factors().iter().enumerate() {
            let own = &point[axis..][..dimension];
            coordinates[axis + factor] = order - own.iter().sum::<i32>();
            coordinates[axis + factor + 1..][..dimension].copy_from_slice(own);
            axis += dimension;
        }
        coordinates
    }

    pub(crate) fn topology(self) -> &'static Topology {
        static TOPOLOGIES: [OnceLock<Topology>; 6] = [const { OnceLock::new() }; 6];
        TOPOLOGIES[self as usize].get_or_init(|| Topology::new(self))
    }
}

impl Topology {
    fn new(shape: ElementShape) -> Self {
        let support = |point: [i32; 3]| {
            let coordinates = shape.lattice_coordinates(point, 1);
            Support((0..6).map(|k| (coordinates[k] as u8) << k).sum())
        };
        let corners: Vec<_> = shape.reference_corners().iter().copied().map(support).collect();
        let interior = Support::spanning(corners.iter().copied());
        let sides = (0..6).filter(|&k| interior.has(k)).map(|k| Support(interior.0 ^ 1 << k));
        let points = shape.reference_corners();
        let pairs = (0..corners.len()).flat_map(|b| (0..b).map(move |a| [a, b]));
        let edges = pairs.filter(|&[a, b]| (corners[a].0 ^ corners[b].0).count_ones() == 2);
        let edge = |[a, b]: [usize; 2]| Edge {
            corners: [a, b],
            line: shape.lines().find(|&axis| points[a][axis] != points[b][axis]),
        };
        let (sides, edges) = (sides.collect(), edges.map(edge).collect());
        let mut topology = Self { corners, sides, parts: Vec::new(), edges, cuts: Vec::new() };
        for spared in 0..1 << shape.dimension() {
            let is_spared = |axis: usize| spared >> axis & 1 == 1;
            let starts = (0..points.len())
                .filter(|&c| shape.lines().all(|axis| !is_spared(axis) || points[c][axis] == 0));
            let pieces = starts.map(|corner| topology.piece_at(corner, is_spared)).collect();
            topology.cuts.push(pieces);
        }
        topology.parts = topology.cuts[0].iter().flat_map(|piece| piece.corners.clone()).collect();
        topology.parts.sort_by_key(|part| (part.0.count_ones(), part.0));
        topology.parts.dedup();
        topology
    }

    /// The cell that starts at a corner. Its axes follow the edges there, in the order of their other ends.
    fn piece_at(&self, corner: usize, is_spared: impl Fn(usize) -> bool) -> Piece {
        let edges = self.edges.iter().filter(|edge| edge.corners.contains(&corner));
        let axes: Vec<_> = edges.map(|edge| (edge, !edge.line.is_some_and(&is_spared))).collect();
        let part = |number: usize| {
            let taken = axes.iter().enumerate().filter(|(axis, _)| number >> axis & 1 == 1);
            Support(taken.fold(self.corners[corner].0, |bits, (_, (edge, is_halved))| {
                let along = self.corners[edge.corners[0]].0 ^ self.corners[edge.corners[1]].0;
                if *is_halved { bits | along } else { bits ^ along }
            }))
        };
        Piece {
            corners: (0..1 << axes.len()).map(part).collect(),
            halved_axes: (0..axes.len()).map(|axis| u8::from(axes[axis].1) << axis).sum(),
        }
    }

    /// The numbers of the corners of a part.
    pub(crate) fn corners_of(&self, part: Support) -> impl Iterator<Item = usize> + Clone {
        (0..self.corners.len()).filter(move |&corner| part.contains(self.corners[corner]))
    }

    pub(crate) fn centre(&self, part: Support) -> Barycentric {
        let count = self.corners_of(part).count() as f64;
        let off_side = |k| self.corners_of(part).filter(|&c| self.corners[c].has(k)).count();
        std::array::from_fn(|k| off_side(k) as f64 / count)
    }

    /// The polynomial of least degree that is 1 at the centre of `part` and vanishes on every side
    /// that does not hold it. For a corner this is the usual first-order shape function.
    pub(crate) fn bubble(&self, part: Support, at: &Barycentric) -> f64 {
        let centre = self.centre(part);
        (0..6).filter(|&k| part.has(k)).map(|k| at[k] / centre[k]).product()
    }
}
