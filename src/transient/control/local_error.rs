//! The local error: what one attempt at a step would add to the squared error of the run, against
//! what it may add.

use super::controller::StepController;
use super::error_budget::ErrorBudget;
use super::growth::Growth;
use crate::Result;
use crate::adapt::strategy::Stages;
use crate::solve::rounding::WITHIN_ROUNDING;
use crate::transient::scheme::attempt::{Attempt, SpaceError};
use crate::transient::stepper::{StepSettings, Stepper};
use crate::transient::tuning::{budget, forecast, step};

/// The estimates of one attempt. All errors are squares.
pub(crate) struct LocalError<const D: usize> {
    /// The error in time.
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

impl<const D: usize> LocalError<D> {
    /// Estimates an attempt. One that is too long gets no estimate in space, unless the mesh may be to
    /// blame: a poor projection of smooth data starts a fast transient of its own.
    pub(crate) fn new(
        stepper: &mut Stepper<D>,
        attempt: &Attempt<D>,
        settings: &StepSettings<D>,
        controller: &StepController<D>,
        stages: Option<&mut Stages<D>>,
        error_budget: &mut ErrorBudget,
    ) -> Result<Self> {
        let step = attempt.slab.step;
        let length = step.length;
        let is_fixed = settings.fixed_step.is_some();
        let mut local_error = Self {
            time: 0.0,
            time_excess: 0.0,
            space: None,
            growth: Growth::NONE,
            allowance: 0.0,
            noise: 0.0,
            length,
        };
        if is_fixed && stages.is_none() {
            return Ok(local_error);
        }
        if let Some(forecast) =
            error_budget.forecast.as_mut().filter(|forecast| forecast.norm_squared == 0.0)
        {
            let mut alone = ErrorBudget::default();
            alone.add(&attempt.squared_norms());
            forecast.norm_squared = forecast::FIRST_STEP_SHARE * alone.norm_squared();
        }
        if stepper.model.may_grow {
            local_error.growth =
                Growth::new(&mut stepper.workspace, &attempt.riesz, attempt.middle())?;
        }
        local_error.allowance = stepper.allowance(error_budget, settings, &step)
            * (-2.0 * local_error.growth.rate * length).exp();
        local_error.noise = budget::NOISE * length * attempt.noise();
        let workspace = &mut stepper.workspace;
        let error = attempt.time_error(workspace)?;
        local_error.time =
            (error.within.sqrt() + (local_error.growth.weakening * error.passed_on).sqrt()).powi(2);
        if let Some(unsampled) = is_fixed.then(|| controller.unsampled(&step)).flatten() {
            local_error.time += attempt.unsampled_error(
                workspace,
                step.fraction(unsampled.time),
                unsampled.share,
            )?;
        }
        let share = if stages.is_some() { budget::TIME_SHARE } else { 1.0 };
        let bound = (share * local_error.allowance).max(local_error.noise).max(f64::MIN_POSITIVE);
        local_error.time_excess =
            if local_error.time.is_finite() { local_error.time / bound } else { f64::MAX };
        let doubts_mesh = controller.is_fresh
            && controller.is_slow
            && local_error.time_excess < step::EXCESS_TO_CHECK_MESH;
        if let Some(stages) =
            stages.filter(|_| is_fixed || doubts_mesh || local_error.time_excess <= 1.0)
        {
            local_error.space = Some(attempt.space_error(
                workspace,
                &mut *stages.estimator,
                (!settings.is_crude).then(|| local_error.space_bound()),
            )?);
        }
        Ok(local_error)
    }

    /// The error in space that the step may add, per unit of time. It gets what the error in time has left of its share.
    pub(crate) fn space_bound(&self) -> f64 {
        let unused = budget::TIME_SHARE * (1.0 - self.time_excess).max(0.0);
        ((budget::SPACE_SHARE + unused) * self.allowance).max(self.noise) / self.length
    }

    /// Enters an accepted step in the error budget.
    pub(crate) fn enter(
        &self,
        error_budget: &mut ErrorBudget,
        attempt: &Attempt<D>,
        is_fixed: bool,
    ) {
        error_budget.spent += self
            .space
            .as_ref()
            .map_or(0.0, |space| self.length * space.estimate.absolute().powi(2));
        *(if is_fixed { &mut error_budget.imposed } else { &mut error_budget.spent }) += self.time;
        error_budget.grow(self.growth.rate * self.length);
        let norms = attempt.squared_norms();
        error_budget.add(&norms);
        error_budget.noise += self.noise + WITHIN_ROUNDING * f64::EPSILON.powi(2) * norms.stored;
        error_budget.met_rounding |= self.noise > budget::TIME_SHARE * self.allowance;
    }
}
