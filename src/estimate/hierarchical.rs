//! Legendre postprocessing (Yi and Guo, 2011), carried to any dimension.

use std::sync::Arc;

use super::correction::{Correction, jacobi_step};
use super::data_error::{DataError, data_errors};
use super::tail::Tail;
use super::{Estimate, Estimator, residual};
use crate::mesh::partition::Owned;
use crate::solve::Solution;
use crate::solve::system::System;
use crate::space::blocks::ElementVector;
use crate::space::{Field, Space};
use crate::{Error, Ranks, Result};

/// The share of the correction's energy that may be left to gain when it only steers the refinement,
/// and when a run stops on it.
const LEFT_TO_STEER: f64 = 0.08;
const LEFT_TO_STOP: f64 = 0.03;

/// The weight of a share in the residual indicators, whose scale varies more from cell to cell.
const RESIDUAL_WEIGHT: f64 = 0.3;

/// The default estimator: corrects the solution with the next few Legendre modes, and takes the
/// size of the correction `u* − u_h` for the error.
///
/// Each cell's share is raised by the tail that its last modes suggest and by whatever the data hold
/// at finer scales. Cells are marked by their share of this estimate or of the
/// [`Residual`](crate::estimate::Residual) indicators, whichever is larger. A least-squares solution
/// has the shares of its [functional](Solution::functional) in place of those.
#[derive(Debug, Clone, Copy)]
pub struct Postprocess {
    added: usize,
    plain: bool,
}

impl Default for Postprocess {
    fn default() -> Self {
        Self { added: 3, plain: false }
    }
}

impl Postprocess {
    /// With three added degrees.
    pub fn new() -> Self {
        Self::default()
    }

    /// The estimator exactly as in Yi and Guo (4.5) and (4.12), with `added = M − N`: one Jacobi
    /// step for the added modes of each cell, and no allowance for a tail or for the data.
    ///
    /// It is asymptotically exact in one dimension. In more it misses the jumps between cells.
    pub fn yi_guo(added: usize) -> Self {
        Self { added, plain: true }
    }
}

impl<const D: usize> Estimator<D> for Postprocess {
    #[inline(never)]
    fn estimate(&mut self, solution: &Solution<D>, tolerance: f64) -> Result<Estimate<D>> {
        solution.mesh().stage(|| self.correct(solution, tolerance))
    }

    fn headroom(&self) -> usize {
        self.added
    }
}

impl Postprocess {
    fn correct<const D: usize>(
        &self,
        solution: &Solution<D>,
        tolerance: f64,
    ) -> Result<Estimate<D>> {
        if self.added == 0 {
            return Err(Error::out_of_range("the number of added degrees", 0, "at least 1"));
        }
        let (system, galerkin) = solution.galerkin(self.added)?;
        let judge = Judge { system: &system, solution, galerkin: &galerkin };
        let (rich, (residual, residuals)) = solution.mesh().ranks().join(
            || Arc::new(system.space().enriched(self.added)),
            || {
                let layout = system.space().layout.widened(self.added);
                let residual = system.residual(&galerkin.blocks().in_layout(&layout));
                let indicators =
                    (!self.plain).then(|| residual::indicators_squared(&system, &residual));
                (residual, indicators)
            },
        );
        let Some(residuals) = residuals else {
            let (corrected, squares) = judge.corrected(&jacobi_step(&system, &rich, residual));
            return Ok(Estimate {
                corrected: Some(corrected),
                ..Estimate::new(solution, squares.padded(0.0))?
            });
        };
        let estimate =
            judge.converge(Correction::new(&system, &rich, residual), &rich, tolerance)?;
        let indicators = larger_shares(
            solution.mesh().ranks(),
            estimate.errors_squared(),
            solution.functional().unwrap_or(&residuals),
        );
        estimate.with_indicators_squared(indicators)
    }
}

/// Whether an attempt fitted into memory.
fn affordable(attempt: Result<()>) -> Result<bool> {
    match attempt {
        Err(Error::OutOfMemory { .. }) => Ok(false),
        other => other.map(|()| true),
    }
}

/// Turns a correction into an estimate.
struct Judge<'a, const D: usize> {
    system: &'a System<D>,
    solution: &'a Solution<D>,
    /// The Galerkin solution, which the correction belongs to.
    galerkin: &'a Field<D>,
}

impl<const D: usize> Judge<'_, D> {
    /// Takes the correction as far as steering needs, and further if the run would stop on it.
    fn converge(
        &self,
        mut correction: Correction<D>,
        rich: &Arc<Space<D>>,
        tolerance: f64,
    ) -> Result<Estimate<D>> {
        let data_errors = data_errors(self.system, self.solution);
        let most = if self.system.is_energy() { 6 } else { 4 };
        // In three dimensions the enriched system costs many solves, too many for mere steering.
        if !correction.iterate(LEFT_TO_STEER, Correction::energy, most)? && D < 3 {
            affordable(correction.solve_outright(rich))?;
        }
        let estimate = self.estimate(&correction.function, &data_errors)?;
        if estimate.relative() > tolerance {
            return Ok(estimate);
        }
        let (energy, before) = (estimate.absolute().powi(2), correction.steps());
        correction.turn_wary();
        let is_settled = correction.iterate(LEFT_TO_STOP, |_| energy, 14)?
            || (D == 3 && correction.iterate(LEFT_TO_STOP, |_| energy, 40)?)
            || affordable(correction.solve_outright(rich))?
            || correction.iterate(LEFT_TO_STOP, |_| energy, 200)?;
        if !is_settled {
            return Err(Error::SolverCap { iterations: correction.steps(), residual: 1.0 });
        }
        if correction.steps() == before {
            return Ok(estimate);
        }
        drop(estimate);
        self.estimate(&correction.function, &data_errors)
    }

    /// `u*`, and its squared distance from the solution on each cell.
    fn corrected(&self, correction: &ElementVector<D>) -> (Field<D>, Owned<f64>) {
        let mut corrected = self.galerkin.blocks().in_layout(&correction.layout);
        corrected.add_scaled(1.0, correction);
        let squares = if std::ptr::eq(self.galerkin.blocks(), self.solution.field().blocks()) {
            self.system.energies(correction)
        } else {
            let mut difference = self.solution.field().blocks().in_layout(&corrected.layout);
            difference.add_scaled(-1.0, &corrected);
            self.system.energies(&difference)
        };
        (Field::new(self.solution.mesh().clone(), corrected), squares)
    }

    fn estimate(
        &self,
        correction: &ElementVector<D>,
        data_errors: &Owned<DataError<D>>,
    ) -> Result<Estimate<D>> {
        let (corrected, seen) = self.corrected(correction);
        let partition = corrected.mesh().partition();
        let tails = partition.map(|cell| {
            Tail::fit(
                correction,
                corrected.blocks(),
                cell,
                corrected.mesh().degrees(cell),
                self.system.surrogates(cell),
            )
        });
        let source = |tail: &Tail<D>| tail.source.iter().sum::<f64>();
        let (all_seen, all_sources) = (seen.sum(), tails.total(source));
        // An operator that is not its own energy spreads and amplifies errors, those of the data too.
        let gain = if self.system.is_energy() {
            1.0
        } else {
            (all_seen / all_sources.max(f64::MIN_POSITIVE)).clamp(1.0, 1e3)
        };
        let squares = partition.map(|cell| {
            let (tail, DataError { oscillation, quadrature_error }) =
                (&tails[cell], data_errors[cell]);
            // The tail belongs to the cell that causes an error, and so does half of what shows.
            let caused = if all_sources > 0.0 {
                all_seen * (source(tail) / all_sources)
            } else {
                seen[cell]
            };
            let at_corner = if caused > 1e-4 * all_seen {
                tail.share_at_corner(self.solution, cell)
            } else {
                0.0
            };
            let beyond = (caused * tail.share.max(at_corner)).max(oscillation.iter().sum());
            0.5 * (caused + seen[cell]) + beyond + gain * quadrature_error.iter().sum::<f64>()
        });
        let data_errors = partition.owned(data_errors.values().map(DataError::total).collect());
        Ok(Estimate {
            corrected: Some(corrected),
            data_errors,
            ..Estimate::new(self.solution, squares.padded(0.0))?
        })
    }
}

/// Per cell, the larger of its shares in the errors and in the residual indicators.
fn larger_shares(ranks: &Ranks, a: &[f64], b: &[f64]) -> Vec<f64> {
    let [total_a, total_b] = ranks
        .sums([a, b].map(|squares| squares.iter().sum()))
        .map(|sum| sum.max(f64::MIN_POSITIVE));
    a.iter().zip(b).map(|(a, b)| (a / total_a).max(RESIDUAL_WEIGHT * b / total_b)).collect()
}
