//! A refinement as data, checked as a whole before it is carried out.

use super::cell::{CellId, Memo, Place, child_count};
use super::dyadic::MAX_LEVEL;
use crate::polynomials::MAX_DEGREE;
use crate::{Error, Result};

/// What one cell turns into: a cell with new degrees, or children that are subdivided in turn.
#[derive(Debug, Clone, PartialEq)]
pub struct Subdivision<const D: usize> {
    pub(crate) axes: [bool; D],
    pub(crate) degrees: [usize; D],
    pub(crate) children: Vec<Self>,
    /// Whether a cell keeps the memo of the one that it came from.
    pub(crate) inherits: bool,
}

impl<const D: usize> Subdivision<D> {
    /// One cell, with a degree per axis.
    pub fn cell(degrees: [usize; D]) -> Self {
        Self { axes: [false; D], degrees, children: Vec::new(), inherits: true }
    }

    /// Halves the cell along the chosen axes; along none, it is just the one child.
    ///
    /// `child` is called with the half that a child takes along each axis: 0 for the lower, 1 for
    /// the upper, and 0 along an axis that is not split.
    ///
    /// A whole simplex is cut into its `D + 1` pieces by a split along any axis. They take the children
    /// in turn.
    pub fn split(axes: [bool; D], mut child: impl FnMut([usize; D]) -> Self) -> Self {
        if !axes.contains(&true) {
            return child([0; D]);
        }
        let sides = |number| {
            crate::mesh::forest::cell::child_sides(axes, number).map(|side| side.unwrap_or(0))
        };
        let children = (0..child_count(axes)).map(|number| child(sides(number))).collect();
        Self { axes, degrees: [1; D], children, inherits: true }
    }

    /// One cell that starts with no memo.
    pub(crate) fn fresh_cell(degrees: [usize; D]) -> Self {
        Self { inherits: false, ..Self::cell(degrees) }
    }

    /// Cuts a simplex. `piece` is called with the number of each piece in the coarse mesh.
    pub(crate) fn cut(piece: impl FnMut(usize) -> Self) -> Self {
        let mut children: Vec<Self> = (0..=D).map(piece).collect();
        children.resize(1 << D, Self::cell([1; D]));
        Self { axes: [true; D], degrees: [1; D], children, inherits: true }
    }

    /// Its memo, given that of the cell that it came from.
    pub(crate) fn memo(&self, inherited: Memo) -> Memo {
        if self.inherits { inherited } else { Memo::default() }
    }

    pub(crate) fn axes(&self) -> [bool; D] {
        self.axes
    }

    /// Meaningful where there are no children.
    pub(crate) fn degrees(&self) -> [usize; D] {
        self.degrees
    }

    pub(crate) fn children(&self) -> &[Self] {
        &self.children
    }

    pub(crate) fn check(&self, place: &Place<D>) -> Result<()> {
        check_degrees(self.degrees)?;
        if (0..D).any(|axis| self.axes[axis] && place.spans[axis].level() == MAX_LEVEL) {
            return Err(Error::InvalidPlan(format!(
                "a cell cannot be halved more than {MAX_LEVEL} times"
            )));
        }
        let mut children = self.children.iter().enumerate();
        children.try_for_each(|(number, child)| child.check(&place.child(self.axes, number)))
    }
}

pub(crate) fn check_degrees<const D: usize>(degrees: [usize; D]) -> Result<()> {
    match degrees.into_iter().find(|degree| !(1..=MAX_DEGREE).contains(degree)) {
        Some(degree) => {
            Err(Error::out_of_range("degree", degree, format!("from 1 to {MAX_DEGREE}")))
        }
        None => Ok(()),
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Change<const D: usize> {
    Replace(Subdivision<D>),
    Merge([usize; D]),
}

/// Changes to the cells of one mesh, for [`Mesh::refined`](crate::mesh::Mesh::refined).
///
/// Cells that the plan does not name stay as they are. A later change to a cell replaces an
/// earlier one. On a distributed mesh each rank plans for its own cells.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Plan<const D: usize> {
    pub(crate) changes: Vec<(CellId, Change<D>)>,
    pub(crate) memos: Vec<(CellId, Memo)>,
    /// Plans for the meshes that follow, in turn.
    pub(crate) later: Vec<Self>,
}

impl<const D: usize> Plan<D> {
    /// A plan that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives a cell a new degree along each of its axes.
    pub fn set_degrees(&mut self, cell: CellId, degrees: [usize; D]) {
        self.subdivide(cell, Subdivision::cell(degrees));
    }

    /// Halves a cell along the chosen axes, into children that all have the given degrees.
    pub fn split(&mut self, cell: CellId, axes: [bool; D], degrees: [usize; D]) {
        self.subdivide(cell, Subdivision::split(axes, |_| Subdivision::cell(degrees)));
    }

    /// Replaces a cell by any subdivision.
    pub fn subdivide(&mut self, cell: CellId, subdivision: Subdivision<D>) {
        self.changes.push((cell, Change::Replace(subdivision)));
    }

    /// Offers to undo the split that made a cell. It is undone if all siblings offer the same, and
    /// the parent then takes the highest degrees that they name.
    pub fn merge(&mut self, cell: CellId, degrees: [usize; D]) {
        self.changes.push((cell, Change::Merge(degrees)));
    }

    /// Leaves a memo on a cell, or on all the cells that it turns into.
    pub fn remember(&mut self, cell: CellId, memo: Memo) {
        self.memos.push((cell, memo));
    }

    /// Adds a plan for the mesh that this one makes.
    pub(crate) fn then(&mut self, next: Self) {
        self.later.push(next);
    }

    /// Whether the plan names no cell to change.
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.later.is_empty()
    }
}
