//! A cell of the refined mesh.

use std::array::from_fn;

use super::dyadic::Span;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::SubEntity;
use crate::mesh::geometry::patch::Patch;
use crate::polynomials::simplex;

/// The number of a cell in one mesh. Refinement renumbers the cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct CellId(pub(crate) u32);

impl CellId {
    /// Its place in any list with one entry per cell.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }

    #[inline]
    pub(crate) fn new(index: usize) -> Self {
        Self(index as u32)
    }
}

/// Two numbers that a strategy leaves on a cell for a later step, such as a predicted error.
///
/// Children inherit them, checkpoints keep them, and they start as zero.
pub type Memo = [f64; 2];

/// Where a cell is: its coarse cell, and a dyadic interval per axis. The same in every mesh.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Place<const D: usize> {
    pub root: RootId,
    pub spans: [Span; D],
}

impl<const D: usize> Place<D> {
    pub(crate) fn whole(root: RootId) -> Self {
        Self { root, spans: [Span::WHOLE; D] }
    }

    pub(crate) fn patch(&self) -> Patch<D> {
        Patch { root: self.root, intervals: self.spans.map(Into::into) }
    }

    pub(crate) fn contains(&self, other: &Self) -> bool {
        self.root == other.root && (0..D).all(|axis| self.spans[axis].contains(other.spans[axis]))
    }

    /// Whether it reaches an entity of its coarse cell.
    pub(crate) fn touches(&self, entity: SubEntity<D>) -> bool {
        (0..D).all(|axis| entity.extends(axis) || self.spans[axis].reaches(entity.0[axis]))
    }

    /// Child `number` of a split along `axes`.
    pub(crate) fn child(&self, axes: [bool; D], number: usize) -> Self {
        let sides = child_sides(axes, number);
        let span = |a: usize| sides[a].map_or(self.spans[a], |side| self.spans[a].half(side));
        Self { root: self.root, spans: from_fn(span) }
    }
}

/// The number of children of a split along `axes`.
pub(crate) fn child_count<const D: usize>(axes: [bool; D]) -> usize {
    1 << axes.iter().filter(|&&split| split).count()
}

/// Which half child `number` takes along each split axis. The lowest axis alternates fastest.
pub(crate) fn child_sides<const D: usize>(
    axes: [bool; D],
    mut number: usize,
) -> [Option<usize>; D] {
    axes.map(|split| {
        split.then(|| {
            let side = number & 1;
            number >>= 1;
            side
        })
    })
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Cell<const D: usize> {
    /// For a whole simplex, that of its first piece.
    pub place: Place<D>,
    pub is_simplex: bool,
    pub degrees: [usize; D],
    pub memo: Memo,
}

impl<const D: usize> Cell<D> {
    /// About the number of its coefficients with `added` more degrees, as a measure of work.
    pub(crate) fn weight(&self, added: usize) -> usize {
        match self.is_simplex {
            true => simplex::count(D, self.degrees[0] + added),
            false => self.degrees.iter().map(|degree| degree + added + 1).product(),
        }
    }
}
