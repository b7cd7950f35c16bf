//! The tolerance is relative to the norm of the whole run, which is not known until its end. Rough
//! runs find it beforehand, so that a solution that starts from nothing is not held to a relative
//! accuracy while it is still negligible.

use super::scheme::Scheme;
use super::state::{Forecast, State};
use super::stepper::{Halt, Rules, Stepper};
use crate::Result;
use crate::adapt::strategy::Stages;
use crate::mesh::Mesh;

/// The tolerance of a rough run, against the forecast before it.
const TOLERANCE: f64 = 0.3;
/// A rough run with this estimated error has found the norm well enough.
const GOOD_ENOUGH: f64 = 0.3;
const MOST_RUNS: usize = 8;
const MOST_STEPS: usize = 20_000;

/// The first run takes any error. Each further one is held to the norm that the last one found.
pub(super) fn forecast<const D: usize>(
    main: &Stepper<D>,
    rules: &Rules<D>,
    mesh: &Mesh<D>,
    adapts_mesh: bool,
) -> Result<Forecast> {
    let (model, request) = (&main.model, main.workspace.request);
    // Dirichlet values that agree at a corner at first may part later.
    for share in [0.37, 0.99].into_iter().filter(|_| adapts_mesh && model.boundary_varies) {
        model
            .at(model.start + share * model.duration())
            .check_dirichlet_jumps(0.1 * rules.tolerance)?;
    }
    let mut stepper =
        Stepper::new(model.clone(), main.signals.clone(), Scheme::Radau, mesh, request);
    let mut stages = adapts_mesh.then(Stages::default);
    let mut first = State::new(mesh.clone(), model.start);
    first.field =
        Some(stepper.initial_value(rules.initial, mesh, first.progress.clock.just_after())?);
    let mut rules = Rules { tolerance: TOLERANCE, fixed_step: None, is_crude: true, ..*rules };
    let (mut bound, mut found) =
        (Forecast { norm_squared: 1e200, growth: 0.0 }, Forecast::default());
    for _ in 0..MOST_RUNS {
        let mut state = first.clone();
        state.progress.ledger.forecast = Some(bound);
        while state.progress.clock.until(model.end) > 0.0 {
            match stepper.advance(&mut state, &rules, stages.as_mut(), model.end) {
                Ok(_) if state.progress.ledger.steps < MOST_STEPS => {}
                Err(Halt::Failure(error)) => return Err(error),
                _ => return Ok(found),
            }
        }
        let ledger = &state.progress.ledger;
        let trusted = (1.0 - 0.5 * ledger.estimate().min(1.0)).powi(2);
        found = Forecast { norm_squared: trusted * ledger.norm_squared(), growth: ledger.growth };
        if ledger.estimate() <= GOOD_ENOUGH {
            break;
        }
        // A coarse mesh may see next to nothing of the solution, or vastly overrate its own error.
        let consistency = ledger.spent.min(10.0 * ledger.norm_squared()).max(1e-3 * ledger.spent);
        let norm_squared = ledger.norm_squared() + consistency;
        (bound, rules.is_crude) = (Forecast { norm_squared, ..found }, false);
    }
    Ok(found)
}
