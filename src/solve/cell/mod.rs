//! The work on one cell: its operator, its load, its matrix and the elimination of its interior.

mod doubt;
pub(crate) mod load;
mod matrix;
pub(crate) mod operator;
mod pullback;
pub(crate) mod stiffness;

use crate::mesh::entity::Face;
use crate::mesh::patch::Patch;
use crate::polynomials::rule::Rule;
use crate::polynomials::tensor::Shape;
use crate::problem::setup::Setup;

/// A cell, and everything that its operator and load depend on.
pub(crate) struct CellTask<'a, const D: usize> {
    pub setup: &'a Setup<D>,
    pub patch: Patch<D>,
    /// The faces on the boundary of the domain.
    pub boundary: Vec<Face>,
    pub degrees: [usize; D],
    /// The largest tensor of coefficients to be served.
    pub capacity: Shape<D>,
    /// Gauss points per axis; even where functions are evaluated, so that none falls on a
    /// dyadic point.
    pub points: Shape<D>,
}

impl<const D: usize> CellTask<'_, D> {
    fn gauss(&self, axis: usize) -> &'static Rule {
        if self.setup.lobatto {
            Rule::lobatto(self.capacity[axis])
        } else {
            Rule::gauss(self.points[axis])
        }
    }
}
