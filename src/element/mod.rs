//! The work on one cell: its operator, its load, its matrix and the elimination of its interior.

mod consistency;
pub(crate) mod constants;
pub(crate) mod surrogate;
pub(crate) mod tensor;

use crate::mesh::entity::Face;
use crate::mesh::geometry::patch::Patch;
use crate::polynomials::rule::Rule;
use crate::polynomials::tensor::Shape;
use crate::problem::setup::{Quadrature, Setup};

/// A cell, and everything that its operator and load depend on.
pub(crate) struct CellTask<'a, const D: usize> {
    pub setup: &'a Setup<D>,
    pub patch: Patch<D>,
    /// The faces on the boundary of the domain.
    pub boundary: Vec<Face>,
    pub degrees: [usize; D],
    /// The largest tensor of coefficients to be served.
    pub max_shape: Shape<D>,
    /// Gauss points per axis; even where functions are evaluated, so that none falls on a
    /// dyadic point.
    pub points: Shape<D>,
}

impl<const D: usize> CellTask<'_, D> {
    fn gauss(&self, axis: usize) -> &'static Rule {
        if self.setup.quadrature == Quadrature::Lobatto {
            Rule::lobatto(self.max_shape[axis])
        } else {
            Rule::gauss(self.points[axis])
        }
    }
}

/// The square of the energy norm on a cell.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Energy {
    /// `∫ ∇u·A∇u`.
    pub gradient: f64,
    /// The terms of a positive reaction and of Robin conditions.
    pub value: f64,
}

impl Energy {
    pub(crate) fn total(&self) -> f64 {
        (self.gradient + self.value).max(0.0)
    }
}

impl std::iter::Sum for Energy {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |a, b| Self {
            gradient: a.gradient + b.gradient,
            value: a.value + b.value,
        })
    }
}
