//! When an estimate ends a run.

use super::{Status, Step};
use crate::estimate::Estimate;
use crate::solve::Solution;
use crate::solve::rounding::WITHIN_ROUNDING;
use crate::{Error, Result};

/// Soon after a setback the estimate has shown itself erratic. It must then go down to this share of the
/// tolerance, if it can.
const ERRATIC_MARGIN: f64 = 0.75;

/// A run has stalled when this many steps have not lowered the estimate by the next factor. Layers that
/// are still far thinner than their cells take a step per halving before the error begins to fall.
pub(super) const PATIENCE: usize = 40;
const PROGRESS: f64 = 0.9;

/// It has also stalled when the cells that are too small to be halved have this share of the squared
/// error, and the next multiple of what the tolerance allows. Higher degrees there gain less than that.
const STUCK_SHARE: f64 = 0.7;
const STUCK_EXCESS: f64 = 4.0;

/// A floor of rounding above this comes from soft modes. It is known only roughly, and must be below the
/// tolerance by the next factor.
const HIGH_FLOOR: f64 = 1e-4;
const FLOOR_MARGIN: f64 = 3.0;

/// The relative estimate, and the status that it ends the run with, if it does.
pub(super) fn judge<const D: usize>(
    solution: &Solution<D>,
    estimate: &Estimate<D>,
    tolerance: f64,
    history: &[Step],
) -> (f64, Option<Status>) {
    let (noise, relative) = (solution.rounding_floor(), estimate.relative());
    let error_squared = estimate.absolute().powi(2);
    // A constant has no variation to be relative to; it is exact if nothing but rounding is left.
    if solution.variation().max(error_squared) <= WITHIN_ROUNDING * solution.last_place_energy() {
        return (0.0, Some(Status::Converged));
    }
    let no_gain_in = |steps: usize| no_gain_in(history, relative, steps);
    let floor = (noise / solution.variation()).sqrt();
    // An estimate at the floor ends the run at once, and one that is merely near it once it stays there.
    let near = if no_gain_in(2) { 10.0 } else { 0.01 } * WITHIN_ROUNDING * noise;
    let dead_end = if error_squared <= near {
        Some(Status::Rounding)
    } else {
        (no_gain_in(PATIENCE) || (no_gain_in(2) && is_stuck(solution, estimate, tolerance)))
            .then_some(Status::Stalled)
    };
    let latest = Step { dofs: solution.dofs(), estimate: Some(relative), ..Step::default() };
    let margin = if dead_end.is_none() { margin(history, &latest) } else { 1.0 };
    let status = if relative <= margin * tolerance
        && floor * if floor > HIGH_FLOOR { FLOOR_MARGIN } else { 1.0 } <= tolerance
    {
        Some(Status::Converged)
    } else {
        dead_end
    };
    (if floor.is_finite() { relative.max(floor) } else { relative }, status)
}

/// The share of the tolerance that the `latest` step must meet. It is not in the history, and may be a setback itself.
pub(super) fn margin(history: &[Step], latest: &Step) -> f64 {
    let is_erratic =
        had_setback(history) || history.last().is_some_and(|before| is_setback(before, latest));
    if is_erratic { ERRATIC_MARGIN } else { 1.0 }
}

/// Whether so many steps, of which the last has this estimate and is not in the history, have hardly lowered it.
pub(super) fn no_gain_in(history: &[Step], estimate: f64, steps: usize) -> bool {
    let best = |steps: &[Step]| {
        steps.iter().filter_map(|step| step.estimate).fold(f64::INFINITY, f64::min)
    };
    let (earlier, recent) = history.split_at(history.len().saturating_sub(steps - 1));
    best(recent).min(estimate) > PROGRESS * best(earlier)
}

fn is_stuck<const D: usize>(
    solution: &Solution<D>,
    estimate: &Estimate<D>,
    tolerance: f64,
) -> bool {
    let mesh = solution.mesh();
    let stuck = mesh.own_cells().filter(|&cell| estimate.can_split(mesh, cell).contains(&false));
    let stuck = mesh.ranks().sum(stuck.map(|cell| estimate.errors_squared()[cell.index()]).sum());
    stuck
        > (STUCK_SHARE * estimate.absolute().powi(2))
            .max(STUCK_EXCESS * tolerance.powi(2) * solution.variation())
}

/// Whether a nonlinear problem might have no solution near this one, which has a `relative` error. By
/// Kantorovich's theorem it has one if the error is small against the distance to where the Jacobian is singular.
/// Near a fold that distance is about one over the Jacobian's amplification.
pub(super) fn may_be_spurious<const D: usize>(
    solution: &Solution<D>,
    relative: f64,
) -> Result<bool> {
    const SAFE: f64 = 0.1;
    let Some(system) = solution.system.as_ref().filter(|_| solution.linearisation.is_some()) else {
        return Ok(false);
    };
    Ok((solution.mesh().stage(|| system.amplification())? - 1.0) * relative > SAFE)
}

/// Errors are judged by their squares, which must stay within the range of floating point.
pub(super) fn check_magnitude<const D: usize>(solution: &Solution<D>) -> Result<()> {
    let largest =
        solution.field().blocks().values.iter().fold(0.0, |max, value| value.abs().max(max));
    let largest = solution.mesh().ranks().max(largest);
    let energy = solution.energy().max(solution.rounding_floor());
    if largest == 0.0 || ((1e-100..1e100).contains(&largest) && (1e-250..1e250).contains(&energy)) {
        return Ok(());
    }
    Err(Error::InvalidProblem(format!(
        "the solution is of size {largest:.0e} and its energy {energy:.0e}, too far from 1 for floating point; change the units"
    )))
}

/// Whether one of the last few steps was a setback.
pub(crate) fn had_setback(history: &[Step]) -> bool {
    const REMEMBERED: usize = 4;
    history.windows(2).rev().take(REMEMBERED).any(|pair| is_setback(&pair[0], &pair[1]))
}

/// Whether a step has neither lowered the estimate nor added many unknowns. The degrees that it gave back
/// have then cost more than predicted, as where a slender part locks.
fn is_setback(before: &Step, after: &Step) -> bool {
    /// The growth of the unknowns that excuses a step, and the fall that is no gain.
    const GROWN: f64 = 1.2;
    const NO_GAIN: f64 = 0.97;
    let has_grown = after.dofs as f64 > GROWN * before.dofs as f64;
    !has_grown && after.estimate >= before.estimate.map(|estimate| NO_GAIN * estimate)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_that_is_itself_a_setback_needs_the_margin() {
        let step = |dofs, estimate| Step { dofs, estimate: Some(estimate), ..Step::default() };
        let history = [step(6000, 0.1), step(6800, 0.08)];
        assert_eq!(margin(&history, &step(6100, 0.09)), ERRATIC_MARGIN);
        assert_eq!(margin(&history, &step(7000, 0.06)), 1.0);
    }
}
