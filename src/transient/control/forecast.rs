//! The tolerance is relative to the norm of the whole run, which is not known until its end. Rough
//! runs find it beforehand, so that a solution that starts from nothing is not held to a relative
//! accuracy while it is still negligible.

use super::error_budget::Forecast;
use crate::Result;
use crate::adapt::strategy::Stages;
use crate::mesh::Mesh;
use crate::transient::Scheme;
use crate::transient::state::State;
use crate::transient::stepper::{Halt, StepSettings, Stepper};
use crate::transient::tuning::forecast;

/// The norm and the growth of the solution over the whole interval, from rough runs. They borrow the
/// workspace of the `main` stepper, whose first attempt then finds its matrices at hand.
pub(crate) fn forecast<const D: usize>(
    main: &mut Stepper<D>,
    settings: &StepSettings<D>,
    mesh: &Mesh<D>,
    adapts_mesh: bool,
) -> Result<Forecast> {
    main.with_scheme(Scheme::Radau, |stepper| rough_runs(stepper, settings, mesh, adapts_mesh))
}

/// The first run takes any error. Each further one is held to the norm that the last one found.
fn rough_runs<const D: usize>(
    stepper: &mut Stepper<D>,
    settings: &StepSettings<D>,
    mesh: &Mesh<D>,
    adapts_mesh: bool,
) -> Result<Forecast> {
    let model = stepper.model.clone();
    let mut stages = adapts_mesh.then(Stages::default);
    let mut first = State::new(mesh.clone(), model.start);
    first.field =
        Some(stepper.initial_value(settings.initial, mesh, first.progress.clock.just_after())?);
    let mut settings = StepSettings {
        tolerance: forecast::TOLERANCE,
        fixed_step: None,
        is_crude: true,
        ..*settings
    };
    let mut bound = Forecast { norm_squared: forecast::UNBOUNDED, growth: 0.0 };
    let mut found = Forecast::default();
    for _ in 0..forecast::MAX_RUNS {
        let mut state = first.clone();
        state.progress.error_budget.forecast = Some(bound);
        while state.progress.clock.until(model.end) > 0.0 {
            match stepper.advance(&mut state, &settings, stages.as_mut(), model.end) {
                Ok(_) if state.progress.error_budget.steps < forecast::MAX_STEPS => {}
                Err(Halt::Failure(error)) => return Err(error),
                _ => return Ok(found),
            }
        }
        let error_budget = &state.progress.error_budget;
        let trusted = (1.0 - forecast::CAUTION * error_budget.estimate().min(1.0)).powi(2);
        found = Forecast {
            norm_squared: trusted * error_budget.norm_squared(),
            growth: error_budget.growth,
        };
        if error_budget.estimate() <= forecast::GOOD_ENOUGH {
            break;
        }
        // A coarse mesh may see next to nothing of the solution, or vastly overrate its own error.
        let unresolved = error_budget
            .spent
            .min(forecast::MAX_ERROR_RATIO * error_budget.norm_squared())
            .max(forecast::LEAST_ERROR_SHARE * error_budget.spent);
        let norm_squared = error_budget.norm_squared() + unresolved;
        bound = Forecast { norm_squared, ..found };
        settings.is_crude = false;
    }
    Ok(found)
}
