//! What one try at a step would add to the error of the run, against what it may add.

use super::attempt::{Attempt, SpaceError};
use super::growth::Growth;
use super::pace::Pace;
use super::state::Ledger;
use super::stepper::{Rules, Stepper};
use crate::Result;
use crate::adapt::strategy::Stages;

/// The shares of a step's allowance: for time, for space, and at most for the loss in coarsening.
const TIME: f64 = 0.4;
const SPACE: f64 = 0.5;
pub(super) const TRANSFER: f64 = 0.25;

/// All errors are squares.
pub(super) struct Charges<const D: usize> {
    time: f64,
    /// That error over its bound.
    pub time_excess: f64,
    pub space: Option<SpaceError<D>>,
    growth: Growth,
    allowance: f64,
    /// An error of the step up to this may be mere rounding.
    noise: f64,
    length: f64,
}

impl<const D: usize> Charges<D> {
    /// Estimates a try. One that is too long gets no estimate in space, unless the mesh may be to
    /// blame: a poor projection of smooth data starts a fast transient of its own.
    pub(super) fn new(
        stepper: &mut Stepper<D>,
        attempt: &Attempt<D>,
        (rules, pace): (&Rules<D>, &Pace<D>),
        stages: Option<&mut Stages<D>>,
        ledger: &mut Ledger,
    ) -> Result<Self> {
        let (stride, is_fixed) = (attempt.slab.stride, rules.fixed_step.is_some());
        let (growth, length) = (Growth::NONE, stride.length);
        let mut charges = Self {
            time: 0.0,
            time_excess: 0.0,
            space: None,
            growth,
            allowance: 0.0,
            noise: 0.0,
            length,
        };
        if is_fixed && stages.is_none() {
            return Ok(charges);
        }
        if let Some(forecast) =
            ledger.forecast.as_mut().filter(|forecast| forecast.norm_squared == 0.0)
        {
            forecast.norm_squared = 0.5 * attempt.squares().iter().sum::<f64>();
        }
        if stepper.model.may_grow {
            charges.growth = Growth::new(&mut stepper.workspace, &attempt.gauge, attempt.middle())?;
        }
        charges.allowance =
            stepper.allowance(ledger, rules, &stride) * (-2.0 * charges.growth.rate * length).exp();
        charges.noise = 1e4 * length * attempt.noise();
        let workspace = &mut stepper.workspace;
        let error = attempt.time_error(workspace)?;
        charges.time =
            (error.within.sqrt() + (charges.growth.weakening * error.passed_on).sqrt()).powi(2);
        if let Some(hidden) = is_fixed.then(|| pace.hidden(&stride)).flatten() {
            charges.time +=
                attempt.hidden_error(workspace, stride.fraction(hidden.time), hidden.share)?;
        }
        let share = if stages.is_some() { TIME } else { 1.0 };
        let bound = (share * charges.allowance).max(charges.noise).max(f64::MIN_POSITIVE);
        charges.time_excess =
            if charges.time.is_finite() { charges.time / bound } else { f64::MAX };
        let doubts_mesh = pace.is_fresh && pace.is_slow && charges.time_excess < 300.0;
        if let Some(stages) =
            stages.filter(|_| is_fixed || doubts_mesh || charges.time_excess <= 1.0)
        {
            charges.space = Some(attempt.space_error(
                workspace,
                &mut *stages.estimator,
                charges.space_bound(),
            )?);
        }
        Ok(charges)
    }

    /// The error in space that the step may add, per unit of time.
    pub(super) fn space_bound(&self) -> f64 {
        (SPACE * self.allowance).max(self.noise) / self.length
    }

    /// Enters an accepted step in the ledger.
    pub(super) fn enter(&self, ledger: &mut Ledger, attempt: &Attempt<D>, is_fixed: bool) {
        ledger.spent += self
            .space
            .as_ref()
            .map_or(0.0, |space| self.length * space.estimate.absolute().powi(2));
        *(if is_fixed { &mut ledger.imposed } else { &mut ledger.spent }) += self.time;
        ledger.grow(self.growth.rate * self.length);
        let [energy, stored] = attempt.squares();
        (ledger.energy, ledger.stored, ledger.steps) =
            (ledger.energy + energy, stored, ledger.steps + 1);
        ledger.met_rounding |= self.noise > TIME * self.allowance;
    }
}
