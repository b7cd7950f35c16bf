//! The loop within one step: try, estimate, then shorten the step or refine the mesh, until the
//! errors fit the step's allowance. The mesh for the next step is then coarsened.

use std::mem::replace;
use std::sync::Arc;
use std::time::Instant;

use super::control::controller::StepController;
use super::control::error_budget::ErrorBudget;
use super::control::local_error::LocalError;
use super::control::signals::Signals;
use super::remesh::Start;
use super::remesh::projection::{Projector, Source};
use super::scheme::Scheme;
use super::scheme::attempt::{Attempt, PlannedStep};
use super::scheme::clock::{TimeStep, margin};
use super::scheme::model::Model;
use super::scheme::slab::Slab;
use super::scheme::tableau::Tableau;
use super::scheme::workspace::Workspace;
use super::state::{LastStep, State};
use super::tuning::budget::{COUNTED_LOSS, TRANSFER_SHARE};
use super::tuning::clock::INDIVISIBLE;
use super::tuning::step;
use crate::adapt::strategy::Stages;
use crate::adapt::{Budget, StageSeconds, Status, budget, timed};
use crate::estimate::Estimate;
use crate::mesh::Mesh;
use crate::problem::Coefficient;
use crate::problem::setup::Quadrature;
use crate::solve::Request;
use crate::space::Field;
use crate::{Error, Ranks, Result};

/// Why there is no next step.
pub(crate) enum Halt {
    Limit(Status),
    Failure(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        budget::limit_behind(&error).map_or(Self::Failure(error), Self::Limit)
    }
}

/// What a run is asked for.
#[derive(Clone, Copy)]
pub(crate) struct StepSettings<'a, const D: usize> {
    pub tolerance: f64,
    pub fixed_step: Option<f64>,
    /// Whether to take long steps on the given mesh, whatever their errors.
    pub is_crude: bool,
    pub initial: &'a [Coefficient<D>],
    pub budget: &'a Budget,
    pub stopwatch: Stopwatch,
}

/// The wall time of a run, during a call that goes on with it.
#[derive(Clone, Copy)]
pub(crate) struct Stopwatch {
    began: Instant,
    seconds_before: f64,
}

impl Stopwatch {
    pub(crate) fn start(seconds_before: f64) -> Self {
        Self { began: Instant::now(), seconds_before }
    }

    pub(crate) fn seconds(self) -> f64 {
        self.seconds_before + self.began.elapsed().as_secs_f64()
    }
}

/// The means to take steps of one scheme. It holds nothing that a result depends on.
pub(crate) struct Stepper<const D: usize> {
    pub model: Arc<Model<D>>,
    pub signals: Arc<Signals<D>>,
    pub tableau: Arc<Tableau>,
    pub quadrature: Quadrature,
    pub workspace: Workspace<D>,
}

/// A step that was accepted.
pub(crate) struct AcceptedStep<const D: usize> {
    pub slab: Slab<D>,
    /// Whether it is the first after the start or a switch.
    pub is_fresh: bool,
    /// The error in space, per unit of time.
    pub estimate: Option<Estimate<D>>,
    /// See [`SpaceError::at_end`](super::scheme::attempt::SpaceError::at_end).
    pub at_end: Option<(Estimate<D>, f64)>,
}

/// What the attempts at one step have arrived at.
struct Trial<'a, const D: usize> {
    controller: StepController<'a, D>,
    error_budget: ErrorBudget,
    start: Start<D>,
    /// A step that waits for a finer mesh.
    pending: Option<PlannedStep<D>>,
}

impl<const D: usize> Stepper<D> {
    pub(crate) fn new(
        model: Arc<Model<D>>,
        signals: Arc<Signals<D>>,
        scheme: Scheme,
        mesh: &Mesh<D>,
        request: Request,
    ) -> Self {
        Self {
            workspace: Workspace::new(model.clone(), mesh, request),
            model,
            signals,
            tableau: Arc::new(Tableau::new(scheme)),
            quadrature: scheme.quadrature(),
        }
    }

    /// Does some work with another scheme.
    pub(crate) fn with_scheme<T>(
        &mut self,
        scheme: Scheme,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let tableau = replace(&mut self.tableau, Arc::new(Tableau::new(scheme)));
        let quadrature = replace(&mut self.quadrature, scheme.quadrature());
        let result = work(self);
        (self.tableau, self.quadrature) = (tableau, quadrature);
        result
    }

    /// The initial value on a mesh as it is.
    pub(crate) fn initial_value(
        &self,
        initial: &[Coefficient<D>],
        mesh: &Mesh<D>,
        time: f64,
    ) -> Result<Field<D>> {
        let source = Source::Data { values: initial, quadrature: self.quadrature };
        let request = self.workspace.request.max_dofs(usize::MAX);
        Ok(Projector::new(&self.model, source, time)?.onto(mesh, &request)?.field)
    }

    /// Takes one step, to `limit` at most. Without `stages` the mesh stays. If it fails, `state`
    /// is as it was, but for the seconds.
    pub(crate) fn advance(
        &mut self,
        state: &mut State<D>,
        settings: &StepSettings<D>,
        stages: Option<&mut Stages<D>>,
        limit: f64,
    ) -> Result<AcceptedStep<D>, Halt> {
        let mut seconds = state.progress.seconds;
        let taken = self.search_step(state, settings, stages, limit, &mut seconds);
        state.progress.seconds = seconds;
        taken
    }

    /// Attempts the step until it passes. A mesh that is too coarse is refined first, since that
    /// may also be the cause of an error in time; only then is the step shortened.
    fn search_step(
        &mut self,
        state: &mut State<D>,
        settings: &StepSettings<D>,
        mut stages: Option<&mut Stages<D>>,
        limit: f64,
        seconds: &mut StageSeconds,
    ) -> Result<AcceptedStep<D>, Halt> {
        let tableau = self.tableau.clone();
        let signals = self.signals.clone();
        let progress = &state.progress;
        let own_mesh = state.field.as_ref().map_or(&state.mesh, Field::mesh).clone();
        let wanted_length = if progress.step > 0.0 && !settings.is_crude {
            progress.step
        } else {
            step::FIRST * self.model.duration()
        };
        let mut is_coarsened = !state.mesh.same_cells(&own_mesh);
        let mesh = if is_coarsened { &state.mesh } else { &own_mesh };
        let mut trial = Trial {
            controller: StepController::new(
                &tableau,
                &signals,
                progress,
                wanted_length,
                limit,
                self.model.end,
                settings.tolerance,
            ),
            error_budget: progress.error_budget.clone(),
            start: timed(&mut seconds.refine, || {
                self.start_on(mesh, state, settings, stages.as_deref_mut())
            })?,
            pending: None,
        };
        for _ in 0..step::MAX_ATTEMPTS {
            settings.check(own_mesh.ranks())?;
            let planned = timed(&mut seconds.solve, || self.plan_step(&mut trial, settings))?;
            let step = planned.step;
            let is_estimated = stages.is_some() || settings.fixed_step.is_none();
            let allowance = if is_estimated {
                self.allowance(&trial.error_budget, settings, &step)
            } else {
                0.0
            };
            if is_coarsened && trial.start.loss > TRANSFER_SHARE * allowance {
                trial.start = self.start_on(&own_mesh, state, settings, stages.as_deref_mut())?;
                is_coarsened = false;
            }
            let start = trial.start.field.clone();
            let mesh = start.mesh().clone();
            let attempt = timed(&mut seconds.solve, || {
                mesh.stage(|| {
                    self.workspace.move_to(start.mesh());
                    Attempt::new(
                        &mut self.workspace,
                        &tableau,
                        self.quadrature,
                        &planned,
                        start,
                        allowance,
                    )
                })
            });
            let attempt = match attempt {
                Err(Error::Singular(_)) if settings.fixed_step.is_none() => {
                    trial.controller.reject(&step, step::EXCESS_IF_SINGULAR);
                    continue;
                }
                attempt => attempt?,
            };
            let local_error = timed(&mut seconds.estimate, || {
                mesh.stage(|| {
                    LocalError::new(
                        self,
                        &attempt,
                        settings,
                        &trial.controller,
                        stages.as_deref_mut(),
                        &mut trial.error_budget,
                    )
                })
            });
            let local_error = match local_error {
                Err(Error::Singular(_))
                    if settings.fixed_step.is_none() && self.model.is_nonlinear() =>
                {
                    trial.controller.reject(&step, step::EXCESS_IF_SINGULAR);
                    continue;
                }
                local_error => local_error?,
            };
            let finer = stages.as_deref_mut().map(|stages| {
                timed(&mut seconds.refine, || self.refine_for(stages, &attempt, &local_error))
            });
            if let Some(finer) = finer.transpose()?.flatten() {
                drop((attempt, local_error));
                trial.start = timed(&mut seconds.refine, || {
                    self.start_on(&finer, state, settings, stages.as_deref_mut())
                })?;
                trial.controller.change_mesh();
                trial.pending = Some(planned);
            } else if settings.fixed_step.is_none() && local_error.time_excess > 1.0 {
                trial.controller.reject(&step, local_error.time_excess);
            } else {
                state.mesh = match settings.is_crude {
                    true => own_mesh,
                    false => timed(&mut seconds.refine, || self.coarsen(&attempt, &local_error)),
                };
                return Ok(self.accept(state, settings, trial, attempt, local_error));
            }
        }
        Err(Halt::Limit(Status::Stalled))
    }

    /// The step to try, and the narrow features of the data at its nodes.
    fn plan_step(
        &self,
        trial: &mut Trial<D>,
        settings: &StepSettings<D>,
    ) -> Result<PlannedStep<D>, Halt> {
        if let Some(pending) = trial.pending.take() {
            return Ok(pending);
        }
        let step = match settings.fixed_step {
            Some(length) => trial.controller.fixed_step(self.model.start, length),
            None => trial.controller.propose(),
        };
        if step.length <= INDIVISIBLE * margin(step.from.elapsed) {
            return Err(Halt::Limit(Status::Stalled));
        }
        let searched = self.tableau.nodes.iter().map(|&node| self.model.search(step.time(node)));
        let searched = self.workspace.space.mesh().ranks().agree(searched.collect())?;
        Ok(PlannedStep { step, searched })
    }

    /// The squared error that a step may add.
    pub(crate) fn allowance(
        &self,
        error_budget: &ErrorBudget,
        settings: &StepSettings<D>,
        step: &TimeStep,
    ) -> f64 {
        let rest = step.from.until(self.model.end);
        let spans = [self.model.duration(), rest, step.from.elapsed + step.length];
        error_budget.allowance(settings.tolerance, spans.map(|span| step.length / span))
    }

    /// Enters a step in the state, and chooses the length of the next.
    fn accept(
        &self,
        state: &mut State<D>,
        settings: &StepSettings<D>,
        trial: Trial<D>,
        attempt: Attempt<D>,
        local_error: LocalError<D>,
    ) -> AcceptedStep<D> {
        let Trial { controller, mut error_budget, start, .. } = trial;
        let step = attempt.slab.step;
        let bound = error_budget.settling_allowance(settings.tolerance);
        error_budget.switches += usize::from(start.is_settled && start.loss > COUNTED_LOSS * bound);
        error_budget.spent += start.loss;
        local_error.enter(&mut error_budget, &attempt, settings.fixed_step.is_some());
        let has_switched =
            controller.switch.is_some_and(|time| time <= step.to.time() + 2.0 * margin(time));
        let progress = &mut state.progress;
        progress.is_unsettled = has_switched && settings.fixed_step.is_none();
        progress.switch = controller.switch.filter(|_| !has_switched);
        progress.clock = step.to;
        progress.error_budget = error_budget;
        progress.step = controller.next_length(&step, local_error.time_excess, progress.last_step);
        progress.last_step = LastStep { length: step.length, excess: local_error.time_excess };
        state.field = Some(attempt.slab.field(&self.tableau, 1.0));
        let (estimate, at_end) =
            local_error.space.map(|space| (space.estimate, space.at_end)).unzip();
        AcceptedStep {
            slab: attempt.slab,
            is_fresh: controller.is_fresh,
            estimate,
            at_end: at_end.flatten(),
        }
    }
}

impl<const D: usize> StepSettings<'_, D> {
    /// Halts if the run is cancelled or out of time.
    pub(crate) fn check(&self, ranks: &Ranks) -> Result<(), Halt> {
        let seconds = self.stopwatch.seconds();
        self.budget
            .spent(ranks, 0, usize::MAX, seconds)
            .map_or(Ok(()), |status| Err(Halt::Limit(status)))
    }
}
