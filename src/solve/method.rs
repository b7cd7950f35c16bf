//! What a [`Solution`] holds if another method than Galerkin's has made it.

use super::Solution;
use crate::space::Field;

/// What a solution of another method has beyond a Galerkin solution.
pub(crate) struct Method<const D: usize> {
    pub galerkin: Field<D>,
    /// Per cell, the squared energy norm of the difference from the Galerkin solution.
    pub distances: Vec<f64>,
    pub extras: Extras<D>,
}

/// What only some methods give.
#[derive(Default)]
pub(crate) struct Extras<const D: usize> {
    pub flux: Option<Field<D>>,
    /// Per cell, its share of the least-squares functional.
    pub functional: Option<Vec<f64>>,
    pub iterations: Option<usize>,
    /// Per cell, what a method with splines leaves of the equation at the cell's ends.
    pub end_terms: Option<Vec<EndTerms>>,
}

/// On every test polynomial `v` of a cell, `(f, v) − (a u', v') − (b u' + c u, v)` equals
/// `Σ factors[side][j] · dʲv/dξʲ(side)`.
#[derive(Debug, Clone)]
pub(crate) struct EndTerms {
    pub test_degree: usize,
    pub factors: [Vec<f64>; 2],
}

impl<const D: usize> Solution<D> {
    /// The flux `A∇u` with a component per axis, if the method has it as an unknown of its own, as
    /// [`LeastSquares`](crate::solve::LeastSquares) does. It may jump between cells.
    pub fn flux(&self) -> Option<&Field<D>> {
        self.method.as_ref()?.extras.flux.as_ref()
    }

    /// Each cell's share of the functional that [`LeastSquares`](crate::solve::LeastSquares) minimised.
    pub fn functional(&self) -> Option<&[f64]> {
        self.method.as_ref()?.extras.functional.as_deref()
    }

    /// The most iterations that a linear solve took on this mesh, where the solver was iterative.
    pub fn iterations(&self) -> Option<usize> {
        let skeleton = self.system.as_ref().map(|system| system.iterations());
        let own = self.method.as_ref().and_then(|method| method.extras.iterations);
        own.or(skeleton.filter(|&count| count > 0))
    }
}
