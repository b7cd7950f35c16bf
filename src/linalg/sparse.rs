//! Solvers that take the skeleton system as one sparse matrix: yours, or those of `faer`.

use faer::linalg::solvers::SolveCore;
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Side};
use sprs::CsMat;

use crate::{Error, Result};

/// A solver of sparse linear systems, for [`LinearSolver::custom`](crate::linalg::LinearSolver::custom).
pub trait Factorize: Send + Sync {
    /// Prepares to solve with a matrix, which is stored by columns and has both its triangles.
    fn factorize(&self, matrix: CsMat<f64>, symmetric: bool) -> Result<Box<dyn Inverse>>;
}

/// A matrix that is ready to be solved with, again and again.
///
/// Each solution is checked by its residual and refined, so six correct digits are enough.
pub trait Inverse: Send + Sync {
    /// Overwrites a right-hand side with the solution.
    fn solve(&self, values: &mut [f64]) -> Result<()>;
}

/// Sparse Cholesky where that succeeds, else sparse LU with pivoting over all rows.
pub(super) struct Faer;

impl Factorize for Faer {
    fn factorize(&self, mut matrix: CsMat<f64>, symmetric: bool) -> Result<Box<dyn Inverse>> {
        // Pivoting compares rows of very unequal cells, so the diagonal is scaled to 1.
        let scale = |i| {
            matrix.get(i, i).map(|d: &f64| d.abs().sqrt().recip()).filter(|scale| scale.is_finite())
        };
        let scales: Vec<f64> = (0..matrix.rows()).map(|i| scale(i).unwrap_or(1.0)).collect();
        for (j, mut column) in matrix.outer_iterator_mut().enumerate() {
            column.iter_mut().for_each(|(i, entry)| *entry *= scales[i] * scales[j]);
        }
        let (n, starts) = (matrix.rows(), matrix.indptr().into_raw_storage());
        let view = SparseColMatRef::new(
            SymbolicSparseColMatRef::new_checked(n, n, starts, None, matrix.indices()),
            matrix.data(),
        );
        if let Some(cholesky) = symmetric.then(|| view.sp_cholesky(Side::Lower).ok()).flatten() {
            return Ok(Box::new(Scaled { factors: cholesky, scales }));
        }
        let lu = view
            .sp_lu()
            .map_err(|error| Error::Singular(format!("its factorisation failed: {error}")))?;
        Ok(Box::new(Scaled { factors: lu, scales }))
    }
}

struct Scaled<F> {
    factors: F,
    scales: Vec<f64>,
}

impl<F: SolveCore<f64> + Send + Sync> Inverse for Scaled<F> {
    fn solve(&self, values: &mut [f64]) -> Result<()> {
        let scale = |values: &mut [f64]| {
            values.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale)
        };
        scale(values);
        self.factors.solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(values, self.scales.len(), 1),
        );
        scale(values);
        Ok(())
    }
}
