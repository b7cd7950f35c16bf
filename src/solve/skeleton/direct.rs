//! Sparse Cholesky and LU factorisations of the skeleton system, by `faer`.
//!
//! Neither notices a singular matrix reliably; the caller checks the residual.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::cholesky::{simplicial, supernodal};
use faer::sparse::linalg::lu;
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};

use super::Inverse;
use super::assembly::{Pattern, Sparse};
use super::unknowns::Unknowns;
use crate::space::blocks::running_totals;
use crate::{Error, Result};

/// The structure of a Cholesky factor, and what computing it would cost.
pub(super) struct Analysis {
    symbolic: supernodal::SymbolicSupernodalCholesky<u32>,
    pub operations: f64,
}

impl Analysis {
    /// `None` if the factor has too many entries to index.
    pub(super) fn new(unknowns: &Unknowns, pattern: &Pattern) -> Option<Self> {
        let n = unknowns.len();
        let (starts, rows) = sparsest_upper_pattern(unknowns, pattern);
        let upper = SymbolicSparseColMatRef::new_checked(n, n, &starts, None, &rows);
        let mut scratch = MemBuffer::new(StackReq::or(
            simplicial::prefactorize_symbolic_cholesky_scratch::<u32>(n, rows.len()),
            supernodal::factorize_supernodal_symbolic_cholesky_scratch::<u32>(n),
        ));
        let stack = MemStack::new(&mut scratch);
        let (mut tree, mut counts) = (vec![0; n], vec![0; n]);
        let tree = simplicial::prefactorize_symbolic_cholesky(&mut tree, &mut counts, upper, stack);
        let operations = counts.iter().map(|&count| f64::from(count).powi(2)).sum();
        let symbolic = supernodal::factorize_supernodal_symbolic_cholesky(
            upper,
            tree,
            &counts,
            stack,
            Default::default(),
        );
        Some(Self { symbolic: symbolic.ok()?, operations })
    }

    pub(super) fn bytes(&self) -> usize {
        self.symbolic.len_val() * size_of::<f64>()
    }

    /// `None` if the matrix is not positive definite.
    pub(super) fn factor(self, lower: &Sparse) -> Option<Cholesky> {
        let (symbolic, parallel) = (self.symbolic, parallelism(self.operations));
        let mut values = vec![0.0; symbolic.len_val()];
        let need = supernodal::factorize_supernodal_numeric_llt_scratch::<u32, f64>(
            &symbolic,
            parallel,
            Default::default(),
        );
        let mut scratch = MemBuffer::new(need);
        let (none, stack) = (Default::default(), MemStack::new(&mut scratch));
        supernodal::factorize_supernodal_numeric_llt(
            &mut values,
            view(lower),
            none,
            &symbolic,
            parallel,
            stack,
            Default::default(),
        )
        .ok()?;
        Some(Cholesky { symbolic, values })
    }
}

/// An upper triangle with the same fill as the matrix: the first unknown of a block passes its
/// couplings on to the others, so it alone needs to be listed.
fn sparsest_upper_pattern(unknowns: &Unknowns, pattern: &Pattern) -> (Vec<u32>, Vec<u32>) {
    let mut counts = vec![0; unknowns.len()];
    let columns = |block: usize| pattern.rows[block].iter().flat_map(|&row| unknowns.block(row));
    (0..pattern.rows.len()).flat_map(columns).for_each(|column| counts[column] += 1);
    let starts = running_totals(counts.into_iter());
    let (mut next, mut rows) = (starts.clone(), vec![0; starts[unknowns.len()]]);
    for block in 0..pattern.rows.len() {
        columns(block).for_each(|column| {
            rows[next[column]] = unknowns.block_starts[block] as u32;
            next[column] += 1;
        });
    }
    (starts.into_iter().map(|start| start as u32).collect(), rows)
}

fn parallelism(operations: f64) -> Par {
    if operations > 1e9 && crate::parallel::threads() > 1 { Par::rayon(0) } else { Par::Seq }
}

fn view(matrix: &Sparse) -> SparseColMatRef<'_, u32, f64> {
    let starts = matrix.indptr().into_raw_storage();
    let pattern = SymbolicSparseColMatRef::new_checked(
        matrix.rows(),
        matrix.cols(),
        starts,
        None,
        matrix.indices(),
    );
    SparseColMatRef::new(pattern, matrix.data())
}

fn column(values: &mut [f64]) -> MatMut<'_, f64> {
    let n = values.len();
    MatMut::from_column_major_slice_mut(values, n, 1)
}

pub(super) struct Cholesky {
    symbolic: supernodal::SymbolicSupernodalCholesky<u32>,
    values: Vec<f64>,
}

impl Inverse for Cholesky {
    fn solve(&self, values: &mut [f64]) -> Result<()> {
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let factor = supernodal::SupernodalLltRef::new(&self.symbolic, &self.values);
        factor.solve_in_place_with_conj(
            Conj::No,
            column(values),
            Par::Seq,
            MemStack::new(&mut scratch),
        );
        Ok(())
    }
}

pub(super) struct Lu {
    symbolic: lu::SymbolicLu<u32>,
    numeric: lu::NumericLu<u32, f64>,
    /// The matrix is scaled to a unit diagonal, since pivoting compares rows of very unequal cells.
    scales: Vec<f64>,
}

impl Lu {
    pub(super) fn new(mut matrix: Sparse) -> Result<Self> {
        let scale =
            |i| matrix.get(i, i).map(|d: &f64| d.abs().sqrt().recip()).filter(|s| s.is_finite());
        let scales: Vec<f64> = (0..matrix.rows()).map(|i| scale(i).unwrap_or(1.0)).collect();
        for (j, mut column) in matrix.outer_iterator_mut().enumerate() {
            column.iter_mut().for_each(|(i, entry)| *entry *= scales[i] * scales[j]);
        }
        let too_large = || Error::OutOfMemory { bytes: matrix.nnz() * 100 };
        let view = view(&matrix);
        let symbolic = lu::factorize_symbolic_lu(view.symbolic(), Default::default())
            .map_err(|_| too_large())?;
        let mut numeric = lu::NumericLu::new();
        let mut scratch = MemBuffer::new(
            symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default()),
        );
        match symbolic.factorize_numeric_lu(
            &mut numeric,
            view,
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        ) {
            Ok(_) => Ok(Self { symbolic, numeric, scales }),
            Err(faer::sparse::linalg::LuError::Generic(_)) => Err(too_large()),
            Err(_) => Err(Error::Singular("an unknown has no equation".into())),
        }
    }
}

impl Inverse for Lu {
    fn solve(&self, values: &mut [f64]) -> Result<()> {
        let scale = |values: &mut [f64]| {
            values.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale)
        };
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let factors = lu::LuRef::new_unchecked(&self.symbolic, &self.numeric);
        scale(values);
        factors.solve_in_place_with_conj(
            Conj::No,
            column(values),
            Par::Seq,
            MemStack::new(&mut scratch),
        );
        scale(values);
        Ok(())
    }
}
