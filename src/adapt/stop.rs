//! When an estimate ends a run.

use super::{Status, Step};
use crate::estimate::Estimate;
use crate::polynomials::tensor::{indices, offset};
use crate::solve::Solution;
use crate::{Error, Result};

/// A run has stalled when this many steps have not lowered the estimate by a tenth. Layers that are
/// still far thinner than their cells take a step per halving before the error begins to fall.
const PATIENCE: usize = 40;

/// The relative estimate, and the status that it ends the run with, if it does.
pub(super) fn judge<const D: usize>(
    solution: &Solution<D>,
    estimate: &Estimate<D>,
    tolerance: f64,
    history: &[Step],
) -> (f64, Option<Status>) {
    let (noise, relative) = (rounding_energy(solution), estimate.relative());
    let error_squared = estimate.absolute().powi(2);
    // A constant has no energy to be relative to; it is exact if nothing but rounding is left.
    if solution.energy() <= 1e3 * noise && error_squared <= 1e3 * noise {
        return (0.0, Some(Status::Converged));
    }
    let no_gain_in = |steps: usize| {
        let best = |steps: &[Step]| {
            steps.iter().filter_map(|step| step.estimate).fold(f64::INFINITY, f64::min)
        };
        let (earlier, recent) = history.split_at(history.len().saturating_sub(steps - 1));
        best(recent).min(relative) > 0.9 * best(earlier)
    };
    let floor = (noise / solution.energy()).sqrt();
    let status = if relative <= tolerance && floor <= tolerance {
        Some(Status::Converged)
    } else if error_squared <= 10.0 * noise || (error_squared <= 1e4 * noise && no_gain_in(2)) {
        Some(Status::Rounding)
    } else {
        no_gain_in(PATIENCE).then_some(Status::Stalled)
    };
    (if floor.is_finite() { relative.max(floor) } else { relative }, status)
}

/// Errors are judged by their squares, which must stay within the range of floating point.
pub(super) fn check_magnitude<const D: usize>(solution: &Solution<D>) -> Result<()> {
    let largest =
        solution.field().blocks().values.iter().fold(0.0, |max, value| value.abs().max(max));
    let largest = solution.mesh().ranks().max(largest);
    let energy = solution.energy().max(rounding_energy(solution));
    if largest == 0.0 || ((1e-100..1e100).contains(&largest) && (1e-250..1e250).contains(&energy)) {
        return Ok(());
    }
    Err(Error::InvalidProblem(format!(
        "the solution is of size {largest:.0e} and its energy {energy:.0e}, too far from 1 for floating point; change the units"
    )))
}

/// About the energy of an error of one unit in the last place of every vertex value.
pub(crate) fn rounding_energy<const D: usize>(solution: &Solution<D>) -> f64 {
    let Some(system) = &solution.system else { return f64::EPSILON.powi(2) * solution.energy() };
    let on_cell = |cell: crate::mesh::CellId| {
        let (block, operator) = (solution.field().blocks().block(cell), system.operator(cell));
        let on_component =
            |(component, surrogate): (usize, &crate::element::surrogate::Surrogate<D>)| {
                let values = block.channel(component).values;
                let squares: f64 =
                    indices([2; D]).map(|corner| values[offset(block.shape, corner)].powi(2)).sum();
                squares * (surrogate.along.iter().sum::<f64>() + surrogate.mass)
            };
        operator.surrogates.iter().enumerate().map(on_component).sum::<f64>()
    };
    0.1 * f64::EPSILON.powi(2)
        * (solution.mesh().ranks().sum(solution.mesh().own_cells().map(on_cell).sum())
            + 100.0 * solution.energy())
}
