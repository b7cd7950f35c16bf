//! The work on one cell: its operator, its load, its matrix and the elimination of its interior.

mod consistency;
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
