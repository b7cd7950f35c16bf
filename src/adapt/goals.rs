//! One step's quantities: their readings, whether they end the run, and what to refine for them.

use super::stop::{self, PATIENCE, no_gain_in};
use super::{Status, Step};
use crate::Result;
use crate::estimate::dual::{Weigher, Weighted, steering};
use crate::estimate::{Estimate, Estimator, Gauge, Postprocess};
use crate::quantity::{Quantity, Reading};
use crate::solve::Solution;

/// The data of the next step are integrated for this share of a quantity's tolerance, or of what its error
/// would be after a fall by the next factor.
const DATA_SHARE: f64 = 0.3;
const EXPECTED_FALL: f64 = 0.01;

/// The share of its tolerance within which a quantity need not steer.
const WELL_WITHIN: f64 = 0.6;

/// The quantities of a run.
#[derive(Default)]
pub(super) struct Goals<const D: usize> {
    pub quantities: Vec<Quantity<D>>,
    /// Those that an earlier step has found to have no finite value, with their readings.
    unbounded: Vec<(usize, Reading)>,
}

/// How to go on toward the tolerances of the quantities.
pub(super) struct Steering<const D: usize> {
    pub estimate: Estimate<D>,
    /// In the terms of that estimate.
    pub tolerance: f64,
    /// The error in the energy norm that data and solves must stay below, since it acts on the whole adjoint.
    pub expected_error: f64,
    /// Whether all that miss their tolerance do so by rounding.
    pub is_noise: bool,
}

impl<const D: usize> Goals<D> {
    pub(super) fn have_tolerance(&self) -> bool {
        self.quantities.iter().any(Quantity::has_tolerance)
    }

    pub(super) fn forget(&mut self) {
        self.unbounded.clear();
    }

    /// The readings, and the weighted errors of those that need them.
    ///
    /// Those that were farthest from their tolerances come first. Once one has missed its own the run goes on
    /// anyway, so the rest need less care, and no adjoint if they were well within theirs and have hardly changed.
    fn read(
        &mut self,
        gauge: &Gauge<D>,
        weigher: Option<&Weigher<D>>,
        mut care: f64,
        before: &[Reading],
    ) -> Result<(Vec<Reading>, Vec<Weighted<D>>)> {
        let excess = |number: usize| before.get(number).and_then(Reading::excess).unwrap_or(0.0);
        let mut order: Vec<usize> = (0..self.quantities.len()).collect();
        order.sort_by(|&a, &b| excess(b).total_cmp(&excess(a)));
        let (mut readings, mut weighted, mut goes_on) =
            (vec![None; order.len()], Vec::new(), false);
        for number in order {
            let quantity = &self.quantities[number];
            let measured = gauge.measure(quantity)?;
            let known = self.unbounded.iter().find(|known| known.0 == number).map(|known| known.1);
            let carried = before.get(number).and_then(|old| {
                Some(measured.reading(quantity, old.error? + (old.value - measured.sharp).abs()))
            });
            let reading = match (
                weigher.filter(|_| quantity.has_tolerance() && !measured.is_unbounded),
                known,
                carried,
            ) {
                (_, Some(known), _) => Reading { value: measured.sharp, ..known },
                (Some(_), _, Some(carried))
                    if goes_on && carried.excess().is_some_and(|excess| excess < WELL_WITHIN) =>
                {
                    carried
                }
                (Some(weigher), ..) => {
                    weighted.push(weigher.weigh(quantity, &measured, care)?);
                    weighted[weighted.len() - 1].reading
                }
                _ => measured
                    .reading(quantity, (measured.plain - measured.sharp).abs() + measured.margin),
            };
            if reading.excess() > Some(1.0) {
                (goes_on, care) = (true, 0.0);
            }
            self.unbounded
                .extend((known.is_none() && measured.is_unbounded).then_some((number, reading)));
            readings[number] = Some(reading);
        }
        Ok((readings.into_iter().flatten().collect(), weighted))
    }

    /// Reads all quantities. With any tolerance among them, it also says how to steer: for those, and for the
    /// tolerance of the `energy` norm if there is one. `estimate` is not weighted, and `care` is the
    /// tolerance that estimators are told. `before` has the readings of the last step.
    pub(super) fn assess(
        &mut self,
        solution: &Solution<D>,
        estimate: Option<&Estimate<D>>,
        energy: Option<f64>,
        care: f64,
        before: &[Reading],
    ) -> Result<(Vec<Reading>, Option<Steering<D>>)> {
        self.quantities
            .iter()
            .try_for_each(|quantity| quantity.check(&solution.setup, solution.mesh()))?;
        let solution = &solution.with_headroom(Estimator::<D>::headroom(&Postprocess::new()))?;
        let own;
        let primal = match estimate.filter(|estimate| estimate.parts.is_some()) {
            Some(estimate) => estimate,
            None => {
                own = solution.mesh().ranks().agree(Postprocess::new().estimate(solution, care))?;
                &own
            }
        };
        let (gauge, system) = (Gauge::new(solution, Some(primal))?, solution.galerkin(0)?.0);
        let weigher = self
            .have_tolerance()
            .then(|| Weigher::new(solution, &system, primal, &gauge))
            .transpose()?;
        let (readings, weighted) = self.read(&gauge, weigher.as_ref(), care, before)?;
        if weigher.is_none() {
            return Ok((readings, None));
        }
        let relative = gauge.relative_squared().sqrt();
        let excess = weighted
            .iter()
            .filter_map(|one| one.reading.excess())
            .chain(energy.map(|tolerance| (relative / tolerance).powi(2)))
            .fold(0.0, f64::max);
        let each = weighted.iter().filter_map(|one| {
            Some(
                DATA_SHARE * (EXPECTED_FALL * one.reading.error?).max(one.reading.tolerance?)
                    / one.norm,
            )
        });
        let expected_error = each.fold(f64::INFINITY, f64::min);
        let is_noise =
            weighted.iter().all(|one| one.is_noise || one.reading.is_met() == Some(true));
        // A quantity that is nearly right needs no cautious steps, whatever the solution is like elsewhere.
        let wrong = weighted
            .iter()
            .filter_map(|one| Some((one.reading.error? / one.reading.value.abs()).sqrt()))
            .fold(0.0, f64::max);
        let (weights, allowed) = (
            solution.setup.weights(solution.mesh()),
            energy.map_or(f64::INFINITY, |tolerance| tolerance * tolerance * solution.variation()),
        );
        // An error that its own cells cannot lower comes from elsewhere. Then the energy norm gets an equal say.
        let allowed = match is_stuck(&readings, before) {
            true => allowed.min(relative * relative * solution.variation() / excess),
            false => allowed,
        };
        let own = |cell: crate::mesh::CellId| {
            weights.as_ref().map_or(1.0, |weights| weights[cell.index()])
                / allowed.max(f64::MIN_POSITIVE)
        };
        let (estimate, tolerance) = steering(primal, weighted, &own).aiming(
            if energy.is_some() { relative } else { relative.min(wrong) },
            excess.clamp(1.0, 1e30),
        );
        Ok((readings, Some(Steering { estimate, tolerance, expected_error, is_noise })))
    }
}

/// Whether a quantity misses its tolerance by much the same error as a step before.
fn is_stuck(readings: &[Reading], before: &[Reading]) -> bool {
    /// A step that works lowers an error severalfold, and one that finds something new raises it.
    const SAME: f64 = 0.05;
    readings.iter().zip(before).any(|(now, before)| {
        now.is_met() == Some(false)
            && now
                .error
                .zip(before.error)
                .is_some_and(|(now, before)| (now - before).abs() <= SAME * before)
    })
}

/// The steps with the largest of each one's errors over their tolerances in the place of its estimate.
pub(crate) fn by_excess(history: &[Step], energy: Option<f64>) -> Vec<Step> {
    let step = |step: &Step| {
        let of_energy =
            step.estimate.zip(energy).map(|(estimate, tolerance)| (estimate / tolerance).powi(2));
        let excess =
            step.quantities.iter().filter_map(Reading::excess).chain(of_energy).fold(0.0, f64::max);
        Step { dofs: step.dofs, estimate: Some(excess.sqrt()), ..Step::default() }
    };
    history.iter().map(step).collect()
}

/// The status that the last step of a history ends the run with, if it does. `of_energy` is the verdict on the
/// energy norm, if that has a tolerance.
pub(crate) fn judge(
    history: &[Step],
    is_noise: bool,
    energy: Option<(f64, Option<Status>)>,
) -> Option<Status> {
    let (steps, readings) =
        (by_excess(history, energy.map(|energy| energy.0)), &history.last()?.quantities);
    let (last, earlier) = steps.split_last()?;
    let excess = readings.iter().filter_map(Reading::excess).fold(0.0, f64::max);
    let is_stalled = no_gain_in(earlier, last.estimate?, PATIENCE);
    let margin = if is_stalled || is_noise { 1.0 } else { stop::margin(earlier, last) };
    let of_quantities = match () {
        _ if excess <= margin
            && readings
                .iter()
                .any(|reading| reading.tolerance.is_some() && reading.error.is_none()) =>
        {
            Some(Status::Unbounded)
        }
        _ if excess <= margin => Some(Status::Converged),
        _ if is_noise => Some(Status::Rounding),
        _ => is_stalled.then_some(Status::Stalled),
    };
    match energy.map(|energy| energy.1) {
        None | Some(Some(Status::Converged)) => of_quantities,
        Some(of_energy) => of_quantities.and(of_energy),
    }
}
