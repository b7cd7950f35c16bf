//! The loop within one step: try, estimate, then shorten the step or refine the mesh, until the
//! errors fit the step's allowance. The mesh for the next step is then coarsened.

use std::sync::Arc;
use std::time::Instant;

use super::attempt::Attempt;
use super::charges::{Charges, TRANSFER};
use super::clock::{Stride, margin};
use super::model::Model;
use super::pace::Pace;
use super::projection::{Projector, Source};
use super::remesh::Start;
use super::scheme::{Scheme, Tableau};
use super::signals::Signals;
use super::slab::Slab;
use super::state::{Ledger, State};
use super::workspace::Workspace;
use crate::adapt::strategy::Stages;
use crate::adapt::{Budget, StageSeconds, Status, budget, timed};
use crate::estimate::Estimate;
use crate::mesh::Mesh;
use crate::problem::Coefficient;
use crate::problem::setup::{Quadrature, Setup};
use crate::solve::Request;
use crate::space::Field;
use crate::{Error, Ranks, Result};

/// The most tries at one step, and the most meshes for one projection.
pub(super) const PATIENCE: usize = 150;
/// The first try at the first step, and each step of a crude run, is this share of the time.
const FIRST_STEP: f64 = 1.0 / 6.0;

/// Why there is no next step.
pub(super) enum Halt {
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
pub(super) struct Rules<'a, const D: usize> {
    pub tolerance: f64,
    pub fixed_step: Option<f64>,
    /// Whether to take long steps on the given mesh, whatever their errors.
    pub is_crude: bool,
    pub initial: &'a [Coefficient<D>],
    pub budget: &'a Budget,
    /// When the present call began, and the seconds that the run had taken by then.
    pub began: (Instant, f64),
}

/// The means to take steps of one scheme. It holds nothing that a result depends on.
pub(super) struct Stepper<const D: usize> {
    pub model: Arc<Model<D>>,
    pub signals: Arc<Signals<D>>,
    pub tableau: Arc<Tableau>,
    pub quadrature: Quadrature,
    pub workspace: Workspace<D>,
}

/// A step that was accepted.
pub(super) struct Taken<const D: usize> {
    pub slab: Slab<D>,
    /// Whether it is the first after the start or a switch.
    pub is_fresh: bool,
    /// The error in space, per unit of time.
    pub estimate: Option<Estimate<D>>,
}

/// What the tries at one step have arrived at.
struct Trial<'a, const D: usize> {
    pace: Pace<'a, D>,
    ledger: Ledger,
    start: Start<D>,
    /// A step that waits for a finer mesh, with the narrow features of the data at its nodes.
    pending: Option<(Stride, Vec<Setup<D>>)>,
}

impl<const D: usize> Stepper<D> {
    pub(super) fn new(
        model: Arc<Model<D>>,
        signals: Arc<Signals<D>>,
        scheme: Scheme,
        mesh: &Mesh<D>,
        request: Request,
    ) -> Self {
        let tableau = Arc::new(Tableau::new(scheme));
        let quadrature =
            if scheme == Scheme::Euler { Quadrature::Lobatto } else { Quadrature::Gauss };
        Self {
            workspace: Workspace::new(model.clone(), mesh, request),
            model,
            signals,
            tableau,
            quadrature,
        }
    }

    /// The initial value on a mesh as it is.
    pub(super) fn initial_value(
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
    pub(super) fn advance(
        &mut self,
        state: &mut State<D>,
        rules: &Rules<D>,
        stages: Option<&mut Stages<D>>,
        limit: f64,
    ) -> Result<Taken<D>, Halt> {
        let mut seconds = state.progress.seconds;
        let taken = self.search_step(state, rules, stages, limit, &mut seconds);
        state.progress.seconds = seconds;
        taken
    }

    fn search_step(
        &mut self,
        state: &mut State<D>,
        rules: &Rules<D>,
        mut stages: Option<&mut Stages<D>>,
        limit: f64,
        seconds: &mut StageSeconds,
    ) -> Result<Taken<D>, Halt> {
        let (tableau, signals) = (self.tableau.clone(), self.signals.clone());
        let (progress, own_mesh) =
            (&state.progress, state.field.as_ref().map_or(&state.mesh, Field::mesh).clone());
        let wish = if progress.step > 0.0 && !rules.is_crude {
            progress.step
        } else {
            FIRST_STEP * self.model.duration()
        };
        let mut is_coarsened = !state.mesh.same_cells(&own_mesh);
        let mesh = if is_coarsened { &state.mesh } else { &own_mesh };
        let mut trial = Trial {
            pace: Pace::new(
                (&tableau, &signals),
                progress,
                wish,
                [limit, self.model.end],
                rules.tolerance,
            ),
            ledger: progress.ledger.clone(),
            start: timed(&mut seconds.refine, || {
                self.start_on(mesh, state, rules, stages.as_deref_mut())
            })?,
            pending: None,
        };
        for _ in 0..PATIENCE {
            rules.check(own_mesh.ranks())?;
            let (stride, searched) =
                timed(&mut seconds.solve, || self.next_stride(&mut trial, rules))?;
            let is_estimated = stages.is_some() || rules.fixed_step.is_none();
            let allowance =
                if is_estimated { self.allowance(&trial.ledger, rules, &stride) } else { 0.0 };
            if is_coarsened && trial.start.loss > TRANSFER * allowance {
                (trial.start, is_coarsened) =
                    (self.start_on(&own_mesh, state, rules, stages.as_deref_mut())?, false);
            }
            let (start, mesh) = (trial.start.field.clone(), trial.start.field.mesh().clone());
            let attempt = timed(&mut seconds.solve, || {
                mesh.stage(|| {
                    self.workspace.move_to(start.mesh());
                    Attempt::new(
                        &mut self.workspace,
                        (&tableau, self.quadrature),
                        (stride, &searched),
                        start,
                        allowance,
                    )
                })
            });
            let attempt = match attempt {
                Err(Error::Singular(_)) if rules.fixed_step.is_none() => {
                    trial.pace.reject(&stride, 1e4);
                    continue;
                }
                attempt => attempt?,
            };
            let charges = timed(&mut seconds.estimate, || {
                mesh.stage(|| {
                    Charges::new(
                        self,
                        &attempt,
                        (rules, &trial.pace),
                        stages.as_deref_mut(),
                        &mut trial.ledger,
                    )
                })
            })?;
            let finer = stages.as_deref_mut().map(|stages| {
                timed(&mut seconds.refine, || self.refine_for(stages, &attempt, &charges))
            });
            if let Some(finer) = finer.transpose()?.flatten() {
                drop((attempt, charges));
                trial.start = timed(&mut seconds.refine, || {
                    self.start_on(&finer, state, rules, stages.as_deref_mut())
                })?;
                trial.pace.change_mesh();
                trial.pending = Some((stride, searched));
            } else if rules.fixed_step.is_none() && charges.time_excess > 1.0 {
                trial.pace.reject(&stride, charges.time_excess);
            } else {
                state.mesh = match rules.is_crude {
                    true => own_mesh,
                    false => timed(&mut seconds.refine, || self.coarsen(&attempt, &charges)),
                };
                return Ok(self.accept(state, rules, trial, attempt, charges));
            }
        }
        Err(Halt::Limit(Status::Stalled))
    }

    /// The step to try, and the narrow features of the data at its nodes.
    fn next_stride(
        &self,
        trial: &mut Trial<D>,
        rules: &Rules<D>,
    ) -> Result<(Stride, Vec<Setup<D>>), Halt> {
        if let Some(pending) = trial.pending.take() {
            return Ok(pending);
        }
        let stride = match rules.fixed_step {
            Some(length) => trial.pace.fixed_stride(self.model.start, length),
            None => trial.pace.stride(),
        };
        if stride.length <= 0.25 * margin(stride.from.elapsed) {
            return Err(Halt::Limit(Status::Stalled));
        }
        let searched = self.tableau.nodes.iter().map(|&node| self.model.search(stride.time(node)));
        Ok((stride, self.workspace.space.mesh().ranks().agree(searched.collect())?))
    }

    /// The squared error that a step may add.
    pub(super) fn allowance(&self, ledger: &Ledger, rules: &Rules<D>, stride: &Stride) -> f64 {
        let rest = stride.from.until(self.model.end);
        ledger.allowance(
            rules.tolerance,
            stride.length / self.model.duration(),
            stride.length / rest,
        )
    }

    fn accept(
        &self,
        state: &mut State<D>,
        rules: &Rules<D>,
        trial: Trial<D>,
        attempt: Attempt<D>,
        charges: Charges<D>,
    ) -> Taken<D> {
        let (Trial { pace, mut ledger, start, .. }, stride) = (trial, attempt.slab.stride);
        let bound = ledger.settling_allowance(rules.tolerance);
        ledger.switches += usize::from(start.is_settled && start.loss > 0.01 * bound);
        ledger.spent += start.loss;
        charges.enter(&mut ledger, &attempt, rules.fixed_step.is_some());
        let has_switched =
            pace.switch.is_some_and(|time| time <= stride.to.time() + 2.0 * margin(time));
        let progress = &mut state.progress;
        progress.is_unsettled = has_switched && rules.fixed_step.is_none();
        progress.switch = pace.switch.filter(|_| !has_switched);
        (progress.clock, progress.ledger) = (stride.to, ledger);
        progress.step = pace.next_length(&stride, charges.time_excess, progress.last_step);
        progress.last_step = [stride.length, charges.time_excess];
        state.field = Some(attempt.slab.field(&self.tableau, 1.0));
        Taken {
            slab: attempt.slab,
            is_fresh: pace.is_fresh,
            estimate: charges.space.map(|space| space.estimate),
        }
    }
}

impl<const D: usize> Rules<'_, D> {
    /// Halts if the run is cancelled or out of time.
    pub(super) fn check(&self, ranks: &Ranks) -> Result<(), Halt> {
        let seconds = self.began.1 + self.began.0.elapsed().as_secs_f64();
        self.budget
            .spent(ranks, 0, usize::MAX, seconds)
            .map_or(Ok(()), |status| Err(Halt::Limit(status)))
    }
}
