//! The loop: solve, estimate, mark, refine, until the tolerance is met or a limit is reached.

pub(crate) mod budget;
pub(crate) mod goals;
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
use crate::estimate::{Estimate, Gauge, THOROUGH, unweighted};
use crate::mesh::{Mesh, Plan};
use crate::post::true_error::true_error;
use crate::problem::Problem;
use crate::quantity::{Quantity, Reading};
use crate::solve::rounding::WITHIN_ROUNDING;
use crate::solve::{Galerkin, Norms, Request, Solution, Solver};
use crate::{Error, Result};
use goals::{Goals, Steering};

/// The relative error in the energy norm that a run aims at unless told otherwise.
pub const DEFAULT_TOLERANCE: f64 = 1e-4;

pub(crate) const DEFAULT_STEPS: usize = 200;

/// The data of a step are integrated for this share of the last error, but for no less than the next
/// share of the tolerance.
const EXPECTED_FALL: f64 = 0.2;
const EXPECTED_AIM: f64 = 0.5;

/// Where a step does not fit into memory, a more modest one aims at this share of the estimate.
const MODEST_AIM: f64 = 0.8;

/// A solution with this relative error shows that the problem itself is regular.
const TRUSTED: f64 = 1e-2;

/// Where Newton's method finds no solution, so many meshes are tried, each with two degrees more.
const MESHES_WITHOUT_SOLUTION: usize = 4;

/// A step whose quantities are within this multiple of their tolerances is likely to be the last but one.
const NEARLY_MET: f64 = 4.0;

/// Loads may miss their balance by this multiple of the tolerance.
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
    /// That of the energy norm, if one was set.
    chosen_tolerance: Option<f64>,
    goals: Goals<D>,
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
    pub(crate) fn new(mesh: Mesh<D>) -> Self {
        Self { mesh, expected_error: 0.0, history: Vec::new(), seconds: StageSeconds::default() }
    }
}

/// What is found out about one solution.
#[derive(Default)]
struct Assessment<const D: usize> {
    estimate: Option<Estimate<D>>,
    readings: Vec<Reading>,
    steering: Option<Steering<D>>,
}

struct Last<const D: usize> {
    /// See [`stop::may_be_spurious`].
    may_be_spurious: bool,
    solution: Solution<D>,
    estimate: Option<Estimate<D>>,
    /// Where quantities have tolerances, it takes the place of the estimate in marking and refining.
    steering: Option<Steering<D>>,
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
        let mesh = problem.first_mesh(mesh);
        Self {
            problem,
            chosen_tolerance: None,
            goals: Goals::default(),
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
        Self { chosen_tolerance: Some(tolerance), last: None, ..self }
    }

    /// Adds a number to read in each step. If any has a tolerance, the run refines for those, and the energy
    /// norm has none unless one is [set](Self::tolerance).
    pub fn quantity(mut self, quantity: Quantity<D>) -> Self {
        self.goals.quantities.push(quantity);
        Self { last: None, ..self }
    }

    /// The tolerance of the energy norm, if that has one.
    pub(crate) fn energy_tolerance(&self) -> Option<f64> {
        self.chosen_tolerance.or((!self.goals.have_tolerance()).then_some(DEFAULT_TOLERANCE))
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
        self.goals.forget();
    }

    /// The latest solution.
    pub fn solution(&self) -> Option<&Solution<D>> {
        self.last.as_ref().map(|last| &last.solution)
    }

    /// The latest estimate.
    pub fn estimate(&self) -> Option<&Estimate<D>> {
        self.last.as_ref()?.estimate.as_ref()
    }

    /// Reads any quantity off the latest solution, with its error. Where the strategy makes no postprocessed
    /// solution, this does, at about the cost of a step.
    #[inline(never)]
    pub fn gauge(&self) -> Result<Option<Gauge<D>>> {
        let solved = self.last.as_ref().filter(|last| last.solution.is_solved());
        solved.map(|last| Gauge::new(&last.solution, last.estimate.as_ref())).transpose()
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
        self.chosen_tolerance.into_iter().try_for_each(check_tolerance)?;
        self.budget.settle(self.state.mesh.ranks());
        self.budget.check()
    }

    /// Goes on to the next mesh, or gives the reason why not.
    fn advance(&mut self, last: &mut Last<D>) -> Result<Option<Status>> {
        if !last.solution.is_solved() || last.may_be_spurious {
            return self.try_higher_degrees(last.solution.mesh());
        }
        match self.refine_and_solve(last, 0.0)? {
            Some(Status::MaxMemory) => Ok(match self.refine_and_solve(last, MODEST_AIM)? {
                Some(Status::Converged | Status::Stalled) => Some(Status::MaxMemory),
                status => status,
            }),
            status => Ok(status),
        }
    }

    /// Refines for the tolerance, but for no less than the share `aim` of the estimate.
    fn refine_and_solve(&mut self, last: &mut Last<D>, aim: f64) -> Result<Option<Status>> {
        let energy = self.energy_tolerance();
        let (Some(stages), Some(own)) = (&mut self.strategy.stages, &mut last.estimate) else {
            return Ok(Some(Status::Solved));
        };
        let (absolute, relative, history) = (own.absolute(), own.relative(), &self.state.history);
        let (estimate, tolerance, most_expected) = match &mut last.steering {
            Some(steering) => {
                steering.estimate.follows_setback |=
                    stop::had_setback(&goals::by_excess(history, energy));
                (&steering.estimate, steering.tolerance, steering.expected_error)
            }
            None => {
                own.follows_setback = stop::had_setback(history);
                (&*own, energy.unwrap_or(DEFAULT_TOLERANCE), f64::INFINITY)
            }
        };
        let (seconds, solution) = (&mut self.state.seconds, &last.solution);
        let tolerance = tolerance.max(aim * estimate.relative());
        let marked = timed(&mut seconds.mark, || stages.mark(estimate));
        let mesh =
            timed(&mut seconds.refine, || stages.refine(solution, estimate, &marked, tolerance));
        let mesh = match mesh {
            Ok(mesh) => mesh,
            Err(error) => return budget::limit_behind(&error).map(Some).ok_or(error),
        };
        if mesh.same_cells(solution.mesh()) {
            // The run may have gone on only for a margin.
            let is_met = |step: &Step| {
                energy.is_none_or(|tolerance| {
                    step.estimate.is_some_and(|estimate| estimate <= tolerance)
                }) && step.quantities.iter().all(|reading| reading.is_met() != Some(false))
            };
            let is_met = history.last().is_some_and(is_met);
            return Ok(Some(if is_met { Status::Converged } else { Status::Stalled }));
        }
        if self.budget.is_cancelled(mesh.ranks()) {
            return Ok(Some(Status::Cancelled));
        }
        let norm = solution.variation().sqrt();
        let expected_error = (EXPECTED_FALL * absolute.min(norm))
            .max(EXPECTED_AIM * energy.unwrap_or(0.0) * norm)
            .min(most_expected);
        let is_trusted =
            relative < TRUSTED || solution.system.as_ref().is_some_and(|system| system.is_energy());
        last.solution = last.solution.without_system();
        match self.solve_on(mesh, expected_error, true, false) {
            Ok(()) => Ok(None),
            // The previous system was definite or accurate, so this failure is ill-conditioning and
            // not a resonance.
            Err(Error::Singular(_)) if is_trusted => Ok(Some(Status::Rounding)),
            Err(error) => budget::limit_behind(&error).map(Some).ok_or(error),
        }
    }

    /// A mesh may be too coarse to have a solution where the problem has one.
    fn try_higher_degrees(&mut self, mesh: &Mesh<D>) -> Result<Option<Status>> {
        let mut plan = Plan::new();
        for cell in mesh.own_cells() {
            plan.set_degrees(
                cell,
                mesh.degrees(cell).map(|degree| (degree + 2).min(crate::MAX_DEGREE)),
            );
        }
        match self.solve_on(mesh.refined(&plan)?, 0.0, true, false) {
            Ok(()) => Ok(None),
            Err(error) => {
                budget::limit_behind(&error).map(|_| Some(Status::NoSolution)).ok_or(error)
            }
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
                .expected_error(expected_error)
                .heading_for(self.tightest_tolerance()),
            None => self.budget.request(is_first).headroom(0),
        };
        let request = Request { is_for_quantities: self.goals.have_tolerance(), ..request };
        let seconds = &mut self.state.seconds;
        let solution =
            timed(&mut seconds.solve, || self.solver.solve(&self.problem, &mesh, &request));
        let solution = mesh.ranks().agree(solution)?;
        stop::check_magnitude(&solution)?;
        let deadline = deadline::current().or(self.budget.deadline(self.state.seconds.total()));
        let earlier =
            self.state.history[..self.state.history.len() - usize::from(!is_new)].to_vec();
        let assessed = deadline::within(deadline, || self.assess(&solution, &earlier));
        // A first solution is worth having even without its estimate.
        let (Assessment { estimate, readings, steering }, limit) = match assessed {
            Err(error) if is_first => {
                (Assessment::default(), Some(budget::limit_behind(&error).ok_or(error)?))
            }
            assessed => (assessed?, None),
        };

        let tolerance = self.energy_tolerance();
        let verdict = estimate.as_ref().map(|estimate| {
            stop::judge(&solution, estimate, tolerance.unwrap_or(1.0), &earlier[..])
        });
        // Under other settings the same mesh may get other figures, so they replace the old ones.
        let step = deadline::within(deadline, || {
            self.record(&solution, verdict.map(|verdict| verdict.0))
        })?;
        let history = [&earlier[..], &[Step { quantities: readings, ..step }]].concat();
        let failures = history.iter().rev().take_while(|step| step.estimate.is_none()).count();
        let status = match (verdict, &steering) {
            _ if !solution.is_solved() => (self.strategy.stages.is_none()
                || failures >= MESHES_WITHOUT_SOLUTION)
                .then_some(Status::NoSolution),
            (None, _) => limit.or(Some(Status::Solved)),
            (Some((_, status)), None) => status,
            (Some((_, status)), Some(steering)) => goals::judge(
                &history,
                steering.is_noise,
                tolerance.map(|tolerance| (tolerance, status)),
            ),
        };
        let may_be_spurious = status == Some(Status::Converged)
            && stop::may_be_spurious(&solution, verdict.map_or(0.0, |verdict| verdict.0))?;
        let status = status.filter(|_| !may_be_spurious);
        if let Some(imbalance) =
            solution.imbalance.as_ref().filter(|_| status == Some(Status::Converged))
            && imbalance.relative
                > (HARMLESS_IMBALANCE
                    * verdict.map_or(0.0, |verdict| verdict.0).max(tolerance.unwrap_or(0.0)))
                .max(1e-6)
        {
            return Err(imbalance.error());
        }
        (self.state.mesh, self.state.expected_error, self.state.history) =
            (solution.mesh().clone(), expected_error, history);
        let status = status.or(self.budget.spent(
            self.state.mesh.ranks(),
            self.history().len(),
            DEFAULT_STEPS,
            self.seconds_so_far(),
        ));
        self.last = Some(Last { solution, estimate, steering, status, may_be_spurious });
        Ok(())
    }

    /// The least of all relative tolerances. An absolute one tells none, and asks for all digits.
    fn tightest_tolerance(&self) -> f64 {
        let of_quantities =
            self.goals.quantities.iter().filter(|quantity| quantity.has_tolerance());
        of_quantities
            .map(|quantity| quantity.relative.unwrap_or(1e-10))
            .chain(self.energy_tolerance())
            .fold(1.0, f64::min)
    }

    /// With tolerances on quantities, no estimator can tell whether the run would stop. So they first work as
    /// little as steering needs, unless the last step was nearly enough, and again if this one seems to be.
    fn assess(&mut self, solution: &Solution<D>, earlier: &[Step]) -> Result<Assessment<D>> {
        let excess =
            |readings: &[Reading]| readings.iter().filter_map(Reading::excess).fold(0.0, f64::max);
        let before = earlier.last().map_or(&[][..], |step| &step.quantities);
        if self.goals.have_tolerance() && (before.is_empty() || excess(before) > NEARLY_MET) {
            let rough = self.assess_with(solution, 0.0, before)?;
            if excess(&rough.readings) > 1.0 {
                return Ok(rough);
            }
        }
        self.assess_with(solution, THOROUGH, before)
    }

    fn assess_with(
        &mut self,
        solution: &Solution<D>,
        care: f64,
        before: &[Reading],
    ) -> Result<Assessment<D>> {
        let (energy, began) = (self.energy_tolerance(), Instant::now());
        let has_goals = !self.goals.quantities.is_empty();
        let mut assessment = Assessment::default();
        if let Some(stages) = self.strategy.stages.as_mut().filter(|_| solution.is_solved()) {
            let tolerance = energy.filter(|_| !self.goals.have_tolerance()).unwrap_or(care);
            assessment.estimate = Some(unweighted(&mut *stages.estimator, solution, tolerance)?);
        }
        if has_goals && solution.is_solved() {
            let found = solution.mesh().stage(|| {
                self.goals.assess(solution, assessment.estimate.as_ref(), energy, care, before)
            });
            (assessment.readings, assessment.steering) = found?;
        }
        assessment.estimate =
            assessment.estimate.map(|estimate| estimate.in_norm_of_tolerance(solution));
        self.state.seconds.estimate += began.elapsed().as_secs_f64();
        Ok(assessment)
    }

    /// The figures of a solve. Its true errors are left out if the time is up.
    fn record(&mut self, solution: &Solution<D>, estimate: Option<f64>) -> Result<Step> {
        // Beside an estimate two digits are enough. A fixed mesh is solved for the sake of its error.
        let share = if estimate.is_some() { 1e-4 } else { 1e-10 };
        let measure = || true_error(&solution.setup, solution.field(), share);
        // Where the energy is infinite, so is that of the error.
        let is_wanted = self.true_errors && solution.setup.singular.is_empty();
        let error = match is_wanted.then(|| timed(&mut self.checking_seconds, measure)) {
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
            ..Step::default()
        })
    }
}

pub(crate) fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}

pub(crate) fn check_tolerance(tolerance: f64) -> Result<()> {
    match tolerance > 0.0 && tolerance < 1.0 {
        true => Ok(()),
        false => {
            Err(Error::out_of_range("tolerance", tolerance, "a relative error above 0 and below 1"))
        }
    }
}
