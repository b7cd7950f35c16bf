//! Limits that end a run before the machine does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::Status;
use crate::solve::Request;
use crate::{Error, Ranks, Result};

const DEFAULT_DOFS: usize = 5_000_000;

/// A step that is about to end may overrun the time by the larger of these, rather than be lost.
const GRACE_SECONDS: f64 = 0.5;
const GRACE_SHARE: f64 = 0.05;

/// What a run may spend. A run that reaches a limit keeps its last solution.
///
/// By default: five million unknowns, no limit on time, three quarters of the machine's memory,
/// and 200 solves (a million steps in time). On a [distributed](crate::Mesh::distributed) mesh the
/// default unknowns and any memory are per rank, and a limit that one rank reaches stops all.
#[derive(Debug, Clone, Default)]
pub struct Budget {
    dofs: Option<usize>,
    steps: Option<usize>,
    seconds: Option<f64>,
    memory: Option<usize>,
    cancel: Option<Arc<AtomicBool>>,
}

impl Budget {
    /// The default limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most unknowns of a refined mesh. The first mesh is solved in any case.
    pub fn dofs(self, dofs: usize) -> Self {
        Self { dofs: Some(dofs), ..self }
    }

    /// The most solves, or accepted steps in time.
    pub fn steps(self, steps: usize) -> Self {
        Self { steps: Some(steps), ..self }
    }

    /// The wall time after which no further step is begun. A stage that is under way is given up half a
    /// second or a twentieth later; only the first solve always goes to its end.
    pub fn seconds(self, seconds: f64) -> Self {
        Self { seconds: Some(seconds), ..self }
    }

    /// The most bytes that a step may hold: its meshes, matrices, factors and vectors.
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// A flag that any thread may set, to end the run after the stage that it is in.
    pub fn cancel_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { cancel: Some(flag), ..self }
    }

    /// With these limits where it has none of its own.
    pub(crate) fn or(&self, dofs: usize, seconds: f64) -> Self {
        self.clone().dofs(self.dofs.unwrap_or(dofs)).seconds(self.seconds.unwrap_or(seconds))
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.steps == Some(0) {
            return Err(Error::out_of_range("the budget of steps", 0, "at least 1"));
        }
        match self.seconds {
            Some(seconds) if seconds.is_nan() || seconds < 0.0 => {
                Err(Error::out_of_range("the budget of time", seconds, "at least 0"))
            }
            _ => Ok(()),
        }
    }

    /// Looks the defaults up, once per run.
    pub(crate) fn settle(&mut self, ranks: &Ranks) {
        self.memory
            .get_or_insert_with(|| crate::base::machine::memory() / 4 * 3 / ranks.per_machine());
        self.dofs.get_or_insert(DEFAULT_DOFS * ranks.count());
    }

    pub(crate) fn request(&self, is_first: bool) -> Request {
        let dofs = if is_first { usize::MAX } else { self.dofs.unwrap_or(DEFAULT_DOFS) };
        Request::default().max_dofs(dofs).memory(self.memory.unwrap_or(usize::MAX))
    }

    /// When to give a stage up, for a run that has taken these seconds so far.
    pub(crate) fn deadline(&self, seconds: f64) -> Option<Instant> {
        let limit = self.seconds?;
        let left = (limit - seconds).max(0.0) + GRACE_SECONDS.max(GRACE_SHARE * limit);
        Instant::now().checked_add(Duration::try_from_secs_f64(left).ok()?)
    }

    pub(crate) fn is_cancelled(&self, ranks: &Ranks) -> bool {
        ranks.any(self.cancel.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed)))
    }

    /// The limit that forbids another step, if any does.
    pub(crate) fn spent(
        &self,
        ranks: &Ranks,
        steps: usize,
        default_steps: usize,
        seconds: f64,
    ) -> Option<Status> {
        let limits = [
            (self.is_cancelled(ranks), Status::Cancelled),
            (steps >= self.steps.unwrap_or(default_steps), Status::MaxSteps),
            (self.seconds.is_some_and(|limit| ranks.any(seconds >= limit)), Status::MaxTime),
        ];
        limits.into_iter().find_map(|(reached, status)| reached.then_some(status))
    }
}

/// The status for a failure that only means that a finer mesh is out of reach.
pub(crate) fn limit_behind(error: &Error) -> Option<Status> {
    match error {
        Error::TooManyUnknowns { .. } => Some(Status::MaxDofs),
        Error::OutOfMemory { .. } => Some(Status::MaxMemory),
        Error::OutOfTime => Some(Status::MaxTime),
        Error::SolverCap { .. } => Some(Status::SolverCap),
        _ => None,
    }
}
