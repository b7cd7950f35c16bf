//! The loop: solve, estimate, mark, refine, until the tolerance is met or a limit is reached.

pub(crate) mod budget;
mod named;
mod outcome;
pub(crate) mod run;
pub(crate) mod stop;
pub(crate) mod strategy;

use std::time::Instant;

pub use budget::Budget;
pub use named::{ESTIMATORS, MARKERS, STRATEGIES};
pub use outcome::{Outcome, StageSeconds, Status, Step};
pub use run::AdaptiveRun;
pub use strategy::Strategy;

use crate::base::deadline;
use crate::estimate::Estimate;
use crate::mesh::Mesh;
use crate::post::true_error::true_error;
use crate::problem::Problem;
use crate::solve::rounding::WITHIN_ROUNDING;
use crate::solve::{Galerkin, Norms, Solution, Solver};
use crate::{Error, Result};

/// The relative error in the energy norm that a run aims at unless told otherwise.
pub const DEFAULT_TOLERANCE: f64 = 1e-4;

const DEFAULT_STEPS: usize = 200;

/// The data of a step are integrated for this share of the last error, but for no less than the next
/// share of the tolerance.
const EXPECTED_FALL: f64 = 0.2;
const EXPECTED_AIM: f64 = 0.5;

/// A solution with this relative error shows that the problem itself is regular.
const TRUSTED: f64 = 1e-2;

/// Dirichlet values may jump, and loads miss their balance, by these multiples of the tolerance.
const HARMLESS_JUMP: f64 = 0.1;
const HARMLESS_IMBALANCE: f64 = 10.0;

/// An adaptive run of a stationary problem: set it up, then [`run`](Self::run) it or take it
/// [`step`](Self::step) by step.
///
/// ```
/// use hpadapt::{Adapt, Condition, Equation, Mesh, On, Problem, Status};
///
/// let problem = Problem::new(Equation::new().source(1.0)).boundary(On::all(), Condition::dirichlet(0.0));
/// let mut run = Adapt::new(problem, Mesh::from_box([[0.0, 1.0]; 2], [2, 2])?).tolerance(1e-3);
/// let status = loop {
///     if let Some(status) = run.step()? {
///         break status;
///     }
/// };
/// assert_eq!(status, Status::Converged);
/// # Ok::<(), hpadapt::Error>(())
/// ```
pub struct Adapt<const D: usize> {
    pub(crate) problem: Problem<D>,
    pub(crate) tolerance: f64,
    pub(crate) budget: Budget,
    true_errors: bool,
    solver: Box<dyn Solver<D>>,
    pub(crate) strategy: Strategy<D>,
    pub(crate) state: State<D>,
    /// The solution on the mesh of `state`, once there is one.
    last: Option<Last<D>>,
    /// The wall time of true errors, which no stage counts but the budget does.
    checking_seconds: f64,
}

/// All that a run needs in order to go on exactly as it would have.
#[derive(Clone)]
pub(crate) struct State<const D: usize> {
    pub mesh: Mesh<D>,
    /// The absolute error that the data on that mesh are integrated for.
    pub expected_error: f64,
    /// Up to and with that mesh, unless it has yet to be solved on.
    pub history: Vec<Step>,
    pub seconds: StageSeconds,
}

impl<const D: usize> State<D> {
    fn new(mesh: Mesh<D>) -> Self {
        Self { mesh, expected_error: 0.0, history: Vec::new(), seconds: StageSeconds::default() }
    }
}

struct Last<const D: usize> {
    solution: Solution<D>,
    estimate: Option<Estimate<D>>,
    status: Option<Status>,
}

impl<const D: usize> std::fmt::Debug for Adapt<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Adapt after {} steps on {:?}", self.history().len(), self.state.mesh)
    }
}

impl<const D: usize> Adapt<D> {
    /// A run from this mesh, with the Galerkin method, the strategy `legendre` and the
    /// [default tolerance](DEFAULT_TOLERANCE).
    #[inline(never)]
    pub fn new(problem: Problem<D>, mesh: Mesh<D>) -> Self {
        Self {
            problem,
            tolerance: DEFAULT_TOLERANCE,
            budget: Budget::new(),
            true_errors: true,
            solver: Box::new(Galerkin::new()),
            strategy: Strategy::default(),
            state: State::new(mesh),
            last: None,
            checking_seconds: 0.0,
        }
    }

    /// Sets the relative error in the energy norm to reach.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, last: None, ..self }
    }

    /// Sets the limits on unknowns, steps, time and memory.
    pub fn budget(self, budget: Budget) -> Self {
        Self { budget, last: None, ..self }
    }

    /// Sets how to estimate, mark and refine.
    pub fn strategy(self, strategy: Strategy<D>) -> Self {
        Self { strategy, last: None, ..self }
    }

    /// Sets how to solve.
    pub fn solver(self, solver: impl Solver<D> + 'static) -> Self {
        Self { solver: Box::new(solver), last: None, ..self }
    }

    /// Whether each step reports its true error where the problem has an exact solution; by default
    /// it does. The run itself is the same either way.
    pub fn true_errors(self, true_errors: bool) -> Self {
        Self { true_errors, ..self }
    }

    /// Goes on with other data from the mesh that the run has reached, as an outer iteration does.
    /// The history, and with it the budget of steps and time, begins anew, and there is no
    /// [`solution`](Self::solution) until the next step.
    pub fn set_problem(&mut self, problem: Problem<D>) {
        self.problem = problem;
        self.restore(State::new(self.state.mesh.clone()));
    }

    pub(crate) fn restore(&mut self, state: State<D>) {
        (self.state, self.last, self.checking_seconds) = (state, None, 0.0);
    }

    /// The latest solution.
    pub fn solution(&self) -> Option<&Solution<D>> {
        self.last.as_ref().map(|last| &last.solution)
    }

    /// The latest estimate.
    pub fn estimate(&self) -> Option<&Estimate<D>> {
        self.last.as_ref()?.estimate.as_ref()
    }

    /// One entry per solve so far.
    pub fn history(&self) -> &[Step] {
        &self.state.history
    }

    /// Runs to the end.
    pub fn run(&mut self) -> Result<Outcome<D>> {
        self.run_with(|_| Ok(()))
    }

    /// Runs to the end, and shows the run to `observer` after each solve.
    pub fn run_with(&mut self, observer: impl FnMut(&Self) -> Result<()>) -> Result<Outcome<D>> {
        crate::AdaptiveRun::run_with(self, observer)
    }

    /// Marks and refines after the latest estimate, if there is one; then solves and estimates.
    /// Returns the status once the run has ended.
    #[inline(never)]
    pub fn step(&mut self) -> Result<Option<Status>> {
        let Some(mut last) = self.last.take() else {
            self.check_settings()?;
            self.solve_on(
                self.state.mesh.clone(),
                self.state.expected_error,
                self.history().is_empty(),
                true,
            )?;
            return Ok(self.last.as_ref().and_then(|last| last.status));
        };
        let advanced = match last.status {
            None => deadline::within(self.deadline(), || self.advance(&mut last)),
            ended => Ok(ended),
        };
        let last = self.last.get_or_insert(last);
        last.status = advanced?.or(last.status);
        Ok(last.status)
    }

    fn seconds_so_far(&self) -> f64 {
        self.state.seconds.total() + self.checking_seconds
    }

    fn deadline(&self) -> Option<Instant> {
        self.budget.deadline(self.seconds_so_far())
    }

    fn check_settings(&mut self) -> Result<()> {
        if !(self.tolerance > 0.0 && self.tolerance < 1.0) {
            return Err(Error::out_of_range(
                "tolerance",
                self.tolerance,
                "a relative error above 0 and below 1",
            ));
        }
        self.budget.settle(self.state.mesh.ranks());
        self.budget.check()
    }

    /// Goes on to the next mesh, or gives the reason why not.
    fn advance(&mut self, last: &mut Last<D>) -> Result<Option<Status>> {
        let (Some(stages), Some(estimate)) = (&mut self.strategy.stages, &mut last.estimate) else {
            return Ok(Some(Status::Solved));
        };
        estimate.follows_setback = stop::had_setback(&self.state.history);
        let (seconds, solution) = (&mut self.state.seconds, &last.solution);
        let marked = timed(&mut seconds.mark, || stages.mark(estimate));
        let mesh = timed(&mut seconds.refine, || {
            stages.refine(solution, estimate, &marked, self.tolerance)
        });
        let mesh = match mesh {
            Ok(mesh) => mesh,
            Err(error) => return budget::limit_behind(&error).map(Some).ok_or(error),
        };
        if mesh.same_cells(solution.mesh()) {
            // The run may have gone on only for a margin.
            let is_met = self
                .state
                .history
                .last()
                .and_then(|step| step.estimate)
                .is_some_and(|estimate| estimate <= self.tolerance);
            return Ok(Some(if is_met { Status::Converged } else { Status::Stalled }));
        }
        if self.budget.is_cancelled(mesh.ranks()) {
            return Ok(Some(Status::Cancelled));
        }
        let norm = solution.variation().sqrt();
        let expected_error = (EXPECTED_FALL * estimate.absolute().min(norm))
            .max(EXPECTED_AIM * self.tolerance * norm);
        let is_trusted = estimate.relative() < TRUSTED
            || solution.system.as_ref().is_some_and(|system| system.is_energy());
        last.solution = last.solution.without_system();
        match self.solve_on(mesh, expected_error, true, false) {
            Ok(()) => Ok(None),
            // The previous system was definite or accurate, so this failure is ill-conditioning and
            // not a resonance.
            Err(Error::Singular(_)) if is_trusted => Ok(Some(Status::Rounding)),
            Err(error) => budget::limit_behind(&error).map(Some).ok_or(error),
        }
    }

    /// Solves and estimates. A mesh that is not `new` is the one that the history ends with.
    fn solve_on(
        &mut self,
        mesh: Mesh<D>,
        expected_error: f64,
        is_new: bool,
        is_first: bool,
    ) -> Result<()> {
        let request = match &self.strategy.stages {
            Some(stages) => self
                .budget
                .request(is_first)
                .headroom(stages.enrichment())
                .expected_error(expected_error),
            None => self.budget.request(is_first).headroom(0),
        };
        let seconds = &mut self.state.seconds;
        let solution =
            timed(&mut seconds.solve, || self.solver.solve(&self.problem, &mesh, &request));
        let solution = mesh.ranks().agree(solution)?;
        stop::check_magnitude(&solution)?;
        let deadline = deadline::current().or(self.budget.deadline(self.state.seconds.total()));
        let estimate = deadline::within(deadline, || self.estimate_of(&solution, is_first));
        // A first solution is worth having even without its estimate.
        let (estimate, limit) = match estimate {
            Err(error) if is_first => (None, Some(budget::limit_behind(&error).ok_or(error)?)),
            estimate => (estimate?, None),
        };
        let earlier = &self.state.history[..self.state.history.len() - usize::from(!is_new)];
        let verdict = estimate
            .as_ref()
            .map(|estimate| stop::judge(&solution, estimate, self.tolerance, earlier));
        let status = verdict.map_or(limit.or(Some(Status::Solved)), |verdict| verdict.1);
        if let Some(imbalance) =
            solution.imbalance.as_ref().filter(|_| status == Some(Status::Converged))
            && imbalance.relative > (HARMLESS_IMBALANCE * self.tolerance).max(1e-6)
        {
            return Err(imbalance.error());
        }
        // Under other settings the same mesh may get other figures, so they replace the old ones.
        let earlier = earlier.len();
        let step = deadline::within(deadline, || {
            self.record(&solution, verdict.map(|verdict| verdict.0))
        })?;
        self.state.history.truncate(earlier);
        self.state.history.push(step);
        (self.state.mesh, self.state.expected_error) = (solution.mesh().clone(), expected_error);
        let status = status.or(self.budget.spent(
            self.state.mesh.ranks(),
            self.history().len(),
            DEFAULT_STEPS,
            self.seconds_so_far(),
        ));
        self.last = Some(Last { solution, estimate, status });
        Ok(())
    }

    fn estimate_of(
        &mut self,
        solution: &Solution<D>,
        is_first: bool,
    ) -> Result<Option<Estimate<D>>> {
        let (Some(stages), ranks) = (&mut self.strategy.stages, solution.mesh().ranks()) else {
            return Ok(None);
        };
        timed(&mut self.state.seconds.estimate, || {
            if is_first {
                ranks
                    .agree(solution.setup.check_dirichlet_jumps(HARMLESS_JUMP * self.tolerance))?;
            }
            ranks.agree(stages.estimator.estimate(solution, self.tolerance)).map(Some)
        })
    }

    /// The figures of a solve. Its true errors are left out if the time is up.
    fn record(&mut self, solution: &Solution<D>, estimate: Option<f64>) -> Result<Step> {
        // Beside an estimate two digits are enough. A fixed mesh is solved for the sake of its error.
        let share = if estimate.is_some() { 1e-4 } else { 1e-10 };
        let measure = || true_error(&solution.setup, solution.field(), share);
        let error = match self.true_errors.then(|| timed(&mut self.checking_seconds, measure)) {
            None | Some(Err(Error::OutOfTime)) => None,
            Some(error) => error?,
        };
        // The solution's own variation stands for that of the exact one, where that is not its energy.
        let is_plain = solution.variation() == solution.energy()
            || estimate == Some(0.0)
            || solution.variation() <= WITHIN_ROUNDING * solution.last_place_energy();
        let error = error.map(|error| match is_plain {
            true => error.relative(),
            false => Norms {
                energy: error.absolute.energy / solution.variation().sqrt(),
                ..error.relative()
            },
        });
        Ok(Step {
            dofs: solution.dofs(),
            cells: solution.mesh().cell_count(),
            estimate,
            error: error.map(|error| error.energy),
            error_h1: error.map(|error| error.h1),
            seconds: self.state.seconds.total(),
            time: None,
        })
    }
}

pub(crate) fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}
