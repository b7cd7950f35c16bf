//! The hierarchical estimator: Legendre postprocessing (Yi and Guo, 2010), carried to any dimension.

use super::correction::{Correction, jacobi_step};
use super::data_error::{DataError, data_errors, pointwise};
use super::flux_layers::Layers;
use super::obstacle::Cause;
use super::singularity::Singularity;
use super::tail::Tail;
use super::tuning::{
    ADDED_DEGREES, CLEARLY_ABOVE, LARGEST_GAIN, LEFT_IN_WEIGHTS, LEFT_TO_STOP, LOW_FLOOR, MAY_STOP,
    RESIDUAL_WEIGHT, RUN, SLANTED, SMOOTH_TAIL, STEP_TAIL,
};
use super::{Estimate, Estimator, Parts, THOROUGH, lengths, residual};
use crate::element::batches;
use crate::mesh::CellId;
use crate::mesh::partition::Owned;
use crate::solve::Solution;
use crate::solve::system::System;
use crate::space::Field;
use crate::space::blocks::ElementVector;
use crate::{Error, Ranks, Result};

/// The default estimator, a hierarchical or p-enrichment one: corrects the solution with the next few Legendre modes, and takes the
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
    /// The share of the squared estimate that the correction may have left to gain when a run stops on it.
    left_to_stop: f64,
}

impl Default for Postprocess {
    fn default() -> Self {
        Self { added: ADDED_DEGREES, plain: false, left_to_stop: LEFT_TO_STOP }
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
        Self { added, plain: true, ..Self::default() }
    }

    /// For an error that is only one factor of a generous bound.
    pub(crate) fn for_weights() -> Self {
        Self { left_to_stop: LEFT_IN_WEIGHTS, ..Self::default() }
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
        let judge = Judge {
            system: &system,
            solution,
            galerkin: &galerkin,
            left_to_stop: self.left_to_stop,
        };
        let (rich, (residual, residuals)) = solution.mesh().ranks().join(
            || system.space().enriched(self.added),
            || {
                let layout = system.space().layout.widened(self.added);
                let residual = system.residual(&galerkin.blocks().in_layout(&layout));
                let indicators =
                    (!self.plain).then(|| residual::indicators_squared(&system, &residual));
                (residual, indicators)
            },
        );
        let Some(mut residuals) = residuals else {
            let (corrected, squares) = judge.corrected(&jacobi_step(&system, &rich, residual));
            return Ok(Estimate {
                corrected: Some(corrected),
                ..Estimate::new(solution, squares.padded(0.0))?
            });
        };
        let estimate = judge.converge(Correction::new(&system, &rich, residual), tolerance)?;
        let estimate = estimate.with_inner_layers(&system, solution, tolerance);
        let estimate = estimate.with_layers_at_tips(&system, solution, tolerance);
        let estimate = estimate.with_unresolved_waves(&system, tolerance)?;
        // On a simplex the residual indicator is the first step toward the estimate, and adds nothing to it.
        let simplices =
            solution.mesh().own_cells().filter(|&cell| solution.mesh().is_simplex(cell));
        simplices
            .for_each(|cell| residuals[cell.index()] = estimate.errors_squared()[cell.index()]);
        let indicators = larger_shares(
            solution.mesh().ranks(),
            estimate.errors_squared(),
            solution.functional().unwrap_or(&residuals),
            estimate.data_errors.total(|errors| errors.iter().sum()),
        );
        estimate.with_indicators_squared(indicators)
    }
}

/// Turns a correction into an estimate.
struct Judge<'a, const D: usize> {
    system: &'a System<D>,
    solution: &'a Solution<D>,
    /// The Galerkin solution, which the correction belongs to.
    galerkin: &'a Field<D>,
    left_to_stop: f64,
}

impl<const D: usize> Judge<'_, D> {
    /// Takes the correction as far as steering needs, and further if the run would stop on it.
    fn converge(&self, mut correction: Correction<D>, tolerance: f64) -> Result<Estimate<D>> {
        let data_errors = data_errors(self.system, self.solution)?;
        correction.steer()?;
        let (floor, size) = (self.solution.rounding_floor(), self.solution.energy());
        let allowed = tolerance * tolerance * self.solution.variation();
        // Where the run may well stop after a few more steps, the estimate need then be worked out only once.
        let least = correction.energy() + data_errors.total(|data| data.total().iter().sum());
        if (floor..MAY_STOP * allowed).contains(&least)
            && (tolerance == THOROUGH || correction.settles_soon(least, self.left_to_stop))
        {
            correction.settle(least, self.left_to_stop, f64::INFINITY)?;
        }
        loop {
            let estimate = self.estimate(&correction.function, &data_errors)?;
            // An error at the level of rounding has no pattern that further steps could bring out. A high floor,
            // however, comes from soft modes, and those may hide far more.
            let squared = estimate.absolute().powi(2);
            let ceiling = CLEARLY_ABOVE * correction.energy() * (allowed / squared).max(1.0);
            if estimate.relative() > tolerance
                || (squared <= floor && (floor <= LOW_FLOOR * size || floor >= size))
                || !correction.settle(squared, self.left_to_stop, ceiling)?
            {
                return Ok(estimate);
            }
        }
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

    /// The correction includes pollution from other cells. So its total is also shared out by each cell's
    /// energy in the added modes, as the error `c` that the cell causes. With `s` the correction's energy
    /// in the cell, the cell's squared error is
    ///
    /// `(c + s)/2 + max(tail · c, oscillation) + gain · quadrature + end layers`.
    fn estimate(
        &self,
        correction: &ElementVector<D>,
        data_errors: &Owned<DataError<D>>,
    ) -> Result<Estimate<D>> {
        let (corrected, seen) = self.corrected(correction);
        let (mesh, partition) = (self.solution.mesh(), self.solution.mesh().partition());
        let by_degree = batches::energies_by_degree(&|cell| self.system.operator(cell), correction);
        let tails = partition.map(|cell| match mesh.is_simplex(cell) {
            true => Tail::on_simplex(&by_degree[cell], mesh.degrees(cell)[0]),
            false => Tail::fit(
                correction,
                corrected.blocks(),
                cell,
                mesh.degrees(cell),
                self.system.surrogates(cell),
            ),
        });
        let source = |tail: &Tail<D>| tail.source.iter().sum::<f64>();
        let (all_seen, all_sources) = (seen.sum(), tails.total(source));
        // An operator that is not its own energy spreads and amplifies errors, those of the data too.
        let gain = match self.system.is_energy() {
            true => 1.0,
            false => (all_seen / all_sources.max(f64::MIN_POSITIVE)).clamp(1.0, LARGEST_GAIN),
        };
        let totals = partition.owned(data_errors.values().map(DataError::total).collect());
        let singularities = partition.map(|cell| {
            Singularity::find(
                self.solution,
                cell,
                std::array::from_fn(|a| tails[cell].source[a] + totals[cell][a]),
            )
        });
        let is_system = self.system.setup.components() > 1;
        let cells = partition.map(|cell| {
            let (tail, singularity) = (&tails[cell], &singularities[cell]);
            let caused = if all_sources > 0.0 {
                all_seen * (source(tail) / all_sources)
            } else {
                seen[cell]
            };
            let degree = mesh.degrees(cell).into_iter().max().unwrap_or(1);
            let share = singularity.map_or(tail.share, |s| {
                tail.share_at(&s, degree, mesh.is_simplex(cell), is_system)
            });
            let beyond = caused * share.max(self.least_tail(cell, tail, degree));
            let parts @ [oscillation, of_loads, consistency, layers] = data_errors[cell].by_cause();
            let polynomial = 0.5 * (caused + seen[cell]);
            let square = polynomial
                + beyond.max(oscillation.0)
                + gain * (of_loads.0 + consistency.0)
                + layers.0;
            let own = (polynomial + beyond, self.cause(cell, singularity.as_ref()));
            (
                square,
                parts.into_iter().fold(own, |a, b| if b.0 > a.0 { b } else { a }).1,
                Parts {
                    seen: polynomial,
                    unseen: square - polynomial,
                    caused: caused + square - polynomial,
                    pointwise: pointwise(
                        &self.system.surrogates(cell)[0],
                        oscillation.0 + of_loads.0 + consistency.0,
                    ),
                    load: self.system.load(cell).likely_total_error(),
                },
            )
        });
        let squares = partition.owned(cells.values().map(|cell| cell.0).collect());
        Ok(Estimate {
            corrected: Some(corrected),
            data_errors: totals,
            parts: Some(partition.owned(cells.values().map(|cell| cell.2).collect())),
            singularities,
            causes: partition.owned(cells.values().map(|cell| cell.1).collect()),
            ..Estimate::new(self.solution, squares.padded(0.0))?
        })
    }

    /// The tail that layers across a cell of this highest degree call for, whatever a fit says.
    fn least_tail(&self, cell: CellId, fitted: &Tail<D>, degree: usize) -> f64 {
        let layers = Layers { system: self.system, solution: self.solution, cell };
        let roughness = ((fitted.share - SMOOTH_TAIL) / (STEP_TAIL - SMOOTH_TAIL)).min(1.0);
        let may_be_step = roughness > 0.0 && self.system.operator(cell).has_convection();
        let crosswind =
            if may_be_step { roughness * layers.crosswind_tail(fitted.source) } else { 0.0 };
        crosswind.max(lengths::slanted_tail(self.system, cell, degree))
    }

    /// Why polynomials fall short on a cell, as far as anything stands out.
    fn cause(&self, cell: CellId, singularity: Option<&Singularity<D>>) -> Cause {
        let mismatch = self.system.surrogates(cell)[0].mismatch;
        match singularity {
            _ if mismatch > SLANTED && self.system.setup.components() == 1 => {
                Cause::Anisotropy(mismatch)
            }
            Some(found) if found.contact > 1.0 => Cause::Contact,
            Some(found) if found.known_exponent().is_some() || found.halvings > 2 * RUN => {
                Cause::Singularity(found.known_exponent())
            }
            _ => Cause::Unknown,
        }
    }
}

/// Per cell, the larger of its shares in the errors and in the residual indicators.
///
/// The residuals do not show the errors `of_data`. Where those are nearly all, the residuals may be mere
/// rounding, and lose their weight.
fn larger_shares(ranks: &Ranks, errors: &[f64], residuals: &[f64], of_data: f64) -> Vec<f64> {
    let totals = ranks.sums([errors, residuals].map(|squares| squares.iter().sum()));
    let [all_errors, all_residuals] = totals.map(|sum| sum.max(f64::MIN_POSITIVE));
    let weight = (1.0 - of_data / all_errors).clamp(0.0, RESIDUAL_WEIGHT);
    errors
        .iter()
        .zip(residuals)
        .map(|(error, residual)| (error / all_errors).max(weight * residual / all_residuals))
        .collect()
}
