//! Smoothness from a predicted error (Melenk and Wohlmuth), with the constants of deal.II.

use hpadapt::estimate::Estimate;
use hpadapt::mesh::{CellId, Plan};
use hpadapt::refine::Refiner;
use hpadapt::{Result, Solution};

/// `γₚ²`: what one more degree leaves of the squared error of a smooth function.
const RAISED: f64 = 0.4;
/// `γₕ²`: the margin on the factor `4^−p` of a split.
const SPLIT: f64 = 4.0;

/// Splits a cell whose error exceeds what its last refinement would have left of a smooth
/// function's, and raises the degree of any other.
///
/// From the squared error `η²` it predicts `0.4 η²` for one more degree, and `4 · 4^−p η²`, shared by
/// the children, for a split. A cell that is left alone keeps its prediction (`γₙ = 1`), and one that
/// has none yet is raised.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Prediction;

impl Prediction {
    /// The rule.
    pub fn new() -> Self {
        Self
    }
}

impl<const D: usize> Refiner<D> for Prediction {
    #[inline(never)]
    fn plan(
        &mut self,
        solution: &Solution<D>,
        estimate: &Estimate<D>,
        marked: &[CellId],
        _tolerance: f64,
    ) -> Result<Plan<D>> {
        let (mesh, mut plan) = (solution.mesh(), Plan::new());
        for &cell in marked {
            let error = estimate.errors_squared()[cell.index()];
            let [predicted, has_prediction] = mesh.memo(cell);
            let is_smooth = has_prediction == 0.0 || error <= predicted;
            let factor = if super::raise_or_split(&mut plan, mesh, cell, is_smooth) {
                let halvings = mesh.can_split(cell).into_iter().filter(|&split| split).count();
                SPLIT * 0.5_f64.powi((2 * super::degree(mesh, cell) + halvings) as i32)
            } else {
                RAISED
            };
            plan.remember(cell, [factor * error, 1.0]);
        }
        Ok(plan)
    }
}
