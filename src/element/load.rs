//! The load on one cell of either shape, with a measure of what the cell cannot see of it.

use std::ops::Range;

use super::Task;
use super::surrogate::Surrogate;
use crate::Result;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::Face;
use crate::polynomials::tensor::{Shape, TensorRef};
use crate::quadrature::adaptive::Goal;

#[derive(Debug)]
pub(crate) struct CellLoad<const D: usize> {
    pub(super) shape: Shape<D>,
    /// The load on each shape function and component; empty if all are zero.
    pub(super) moments: Vec<f64>,
    /// The total of each Neumann or Robin value, with its face of a piece and its component.
    pub(super) inflows: Vec<((RootId, Face), usize, f64)>,
    /// By axis, the energy of the load's response at scales too fine for these shape functions.
    pub oscillation: [f64; D],
    /// By axis, the energy of the error that the quadrature has left.
    pub quadrature_error: [f64; D],
    /// Whether the quadrature had to halve again and again, as it does across a singular line.
    pub is_rough: bool,
    /// A bound on the error of the load's total.
    pub total_error: f64,
    /// About that error, if the load is smooth on each piece. The rule then does far better than the bound.
    pub(super) smooth_total_error: f64,
    /// The floors of a [`Goal`] for which this result stands.
    pub floors: Range<f64>,
}

impl<const D: usize> CellLoad<D> {
    pub(crate) fn new(task: &Task<D>, surrogates: &[Surrogate<D>], goal: Goal) -> Result<Self> {
        match task {
            Task::Tensor(task) => Self::on_tensor(task, surrogates, goal),
            Task::Simplex(task) => Self::on_simplex(task, surrogates, goal),
        }
    }

    /// No load, on a block of this shape.
    pub(super) fn none(shape: Shape<D>) -> Self {
        Self {
            shape,
            moments: Vec::new(),
            inflows: Vec::new(),
            oscillation: [0.0; D],
            quadrature_error: [0.0; D],
            is_rough: false,
            total_error: 0.0,
            smooth_total_error: 0.0,
            floors: 0.0..f64::INFINITY,
        }
    }

    /// Adds the load to a cell's block, as far as that reaches.
    pub(crate) fn add_to(&self, shape: Shape<D>, block: &mut [f64]) {
        if !self.moments.is_empty() {
            TensorRef::new(self.shape, &self.moments).add_to([0; D], shape, block);
        }
    }

    /// The error of the load's total that a quantity must allow for.
    pub(crate) fn likely_total_error(&self) -> f64 {
        if self.is_rough { self.total_error } else { self.smooth_total_error }
    }

    pub(crate) fn squared_moments(&self) -> f64 {
        self.moments.iter().map(|moment| moment * moment).sum()
    }

    /// The integral of the Neumann or Robin value on a face of one of the cell's pieces.
    pub(crate) fn through(&self, root: RootId, face: Face, component: usize) -> f64 {
        let matching =
            self.inflows.iter().find(|inflow| (inflow.0, inflow.1) == ((root, face), component));
        matching.map_or(0.0, |inflow| inflow.2)
    }
}
