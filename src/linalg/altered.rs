//! Cell matrices that differ slightly or simply from given ones, without a copy of them.

use std::sync::Arc;

use super::CellMatrices;
use super::local::LocalMatrix;
use super::unknowns::Unknowns;

pub(crate) struct Altered {
    matrices: Arc<dyn CellMatrices>,
    /// Per cell of this rank, a factor for its whole matrix; empty if there is none.
    factors: Vec<f64>,
    /// The share by which each diagonal entry grows.
    shift: f64,
}

impl Altered {
    /// `A + shift · diag(A)`. A semi-definite matrix so keeps positive pivots in spite of rounding
    /// (Manteuffel, 1980).
    pub(crate) fn shifted(matrices: Arc<dyn CellMatrices>, shift: f64) -> Arc<dyn CellMatrices> {
        Arc::new(Self { matrices, factors: Vec::new(), shift })
    }

    /// Each cell's matrix times a positive factor.
    pub(crate) fn scaled(
        matrices: Arc<dyn CellMatrices>,
        factors: Vec<f64>,
    ) -> Arc<dyn CellMatrices> {
        Arc::new(Self { matrices, factors, shift: 0.0 })
    }
}

impl CellMatrices for Altered {
    fn is_symmetric(&self) -> bool {
        self.matrices.is_symmetric()
    }

    fn is_energy(&self) -> bool {
        self.matrices.is_energy()
    }

    fn tied_entities(&self) -> Vec<bool> {
        self.matrices.tied_entities()
    }

    fn local(&self, cell: usize, unknowns: &Unknowns) -> LocalMatrix {
        let mut local = self.matrices.local(cell, unknowns);
        if let Some(factor) = self.factors.get(cell) {
            local.values.iter_mut().for_each(|entry| *entry *= factor);
        }
        let rows = local.values.len().isqrt();
        local.values.iter_mut().step_by(rows + 1).for_each(|entry| *entry *= 1.0 + self.shift);
        local
    }
}
