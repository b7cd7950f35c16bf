//! The heat equation `m ∂u/∂t − ∇·(A∇u) + b·∇u + c u = f`, adaptive in time and in space.
//!
//! One tolerance holds for the whole run. The error is measured in the norm `(∫ m v(T)² + ∫ ‖v‖² dt)^½`
//! with the energy norm under the integral, and is relative to how much the solution varies in it.
//!
//! ```
//! use hpadapt::{Condition, Equation, Heat, Mesh, On, Problem, Status};
//! use std::f64::consts::PI;
//!
//! let problem = Problem::new(Equation::new()).boundary(On::all(), Condition::dirichlet(0.0));
//! let mesh = Mesh::from_box([[0.0, 1.0]], [2])?;
//! let outcome =
//!     Heat::new(problem, mesh, 0.1).initial(|[x]: [f64; 1]| (PI * x).sin()).tolerance(1e-6).run()?;
//! assert_eq!(outcome.status(), Status::Converged);
//! assert!((outcome.solution().field().value([0.5])? - (-0.1 * PI * PI).exp()).abs() < 1e-6);
//! # Ok::<(), hpadapt::Error>(())
//! ```

mod control;
mod indicators;
mod readings;
mod remesh;
mod run;
mod scheme;
pub(crate) mod state;
mod stepper;

/// The tolerance of a run that has none of its own: a tenth of the tightest relative one of its quantities.
pub(crate) fn tolerance_for<const D: usize>(quantities: &[Quantity<D>]) -> Option<f64> {
    quantities
        .iter()
        .filter_map(|quantity| quantity.relative)
        .reduce(f64::min)
        .map(|tightest| 0.1 * tightest)
}

#[cfg(test)]
mod tests;
mod true_error;
mod tuning;

use std::sync::Arc;
use std::time::Instant;

pub use indicators::Indicators;
pub use scheme::Scheme;

use crate::adapt::{
    Budget, DEFAULT_TOLERANCE, Outcome, Status, Step, Strategy, check_tolerance, timed,
};
use crate::base::deadline;
use crate::estimate::Estimate;
use crate::mesh::Mesh;
use crate::problem::forms::Form;
use crate::problem::{Coefficient, Problem};
use crate::quantity::Quantity;
use crate::solve::forms::CellForms;
use crate::solve::galerkin::count_dofs;
use crate::solve::{LinearSolver, Solution};
use crate::space::{Field, Space};
use crate::{Error, Result};
use control::forecast::forecast;
use control::signals::Signals;
use scheme::clock::{Clock, margin};
use scheme::model::{Model, When};
use state::State;
use stepper::{AcceptedStep, Halt, StepSettings, Stepper, Stopwatch};
use tuning::budget::{LEAST_ERROR, LEFT_TO_RESUME, SAFETY};
use tuning::clock::{LEAST_INTERVAL_MARGIN, MARGINS_PER_STEP};
use tuning::report::{TRUE_ERROR_ADAPTIVE, TRUE_ERROR_FIXED};

/// An adaptive run of a transient problem: set it up, then [`run`](Self::run) it or take it
/// [`step`](Self::step) by step.
///
/// It keeps the solution of the latest step only, and one [`Step`] of figures for each earlier one.
pub struct Heat<const D: usize> {
    pub(crate) problem: Problem<D>,
    interval: [f64; 2],
    initial: Vec<Coefficient<D>>,
    scheme: Scheme,
    fixed_step: Option<f64>,
    linear_solver: LinearSolver,
    pub(crate) tolerance: f64,
    is_tolerance_chosen: bool,
    quantities: Vec<Quantity<D>>,
    pub(crate) budget: Budget,
    pub(crate) strategy: Strategy<D>,
    true_errors: bool,
    pub(crate) state: State<D>,
    stepper: Option<Stepper<D>>,
    /// The wall time of true errors, which no stage counts but the budget does.
    checking_seconds: f64,
    last: Option<AcceptedStep<D>>,
}

impl<const D: usize> std::fmt::Debug for Heat<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Heat at t = {} on {:?}", self.time(), self.state.mesh)
    }
}

impl<const D: usize> Heat<D> {
    /// A run from time 0 to `end` that starts on this mesh, with the default [`Scheme`], the
    /// strategy `legendre` and the [default tolerance](DEFAULT_TOLERANCE).
    #[inline(never)]
    pub fn new(problem: Problem<D>, mesh: Mesh<D>, end: f64) -> Self {
        let mesh = problem.first_mesh(mesh);
        Self {
            problem,
            interval: [0.0, end],
            initial: Vec::new(),
            scheme: Scheme::default(),
            fixed_step: None,
            linear_solver: LinearSolver::default(),
            tolerance: DEFAULT_TOLERANCE,
            is_tolerance_chosen: false,
            quantities: Vec::new(),
            budget: Budget::new(),
            strategy: Strategy::default(),
            true_errors: true,
            state: State::new(mesh, 0.0),
            stepper: None,
            last: None,
            checking_seconds: 0.0,
        }
    }

    /// Sets the time to start from. A run that has begun starts anew.
    pub fn start(self, start: f64) -> Self {
        let state = State::new(self.state.mesh, start);
        Self { interval: [start, self.interval[1]], state, stepper: None, last: None, ..self }
    }

    /// States the initial value; once per component, in order. It may be rough, and may disagree
    /// with the Dirichlet values. By default it is the problem's exact solution, or else zero.
    pub fn initial(mut self, value: impl Into<Coefficient<D>>) -> Self {
        self.initial.push(value.into());
        self
    }

    /// Sets the scheme in time.
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, stepper: None, last: None, ..self }
    }

    /// Fixes the length of the steps; the last is cut to fit. Their error is still estimated, and
    /// the run ends with [`Status::FixedStep`] if it is too large.
    pub fn fixed_step(self, length: f64) -> Self {
        Self { fixed_step: Some(length), stepper: None, last: None, ..self }
    }

    /// Overrides the automatic choice of how to solve the systems of the steps. Projections, and
    /// the rough run that comes first, keep it.
    pub fn linear_solver(self, linear_solver: LinearSolver) -> Self {
        Self { linear_solver, stepper: None, last: None, ..self }
    }

    /// Sets the relative error of the whole run.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, is_tolerance_chosen: true, stepper: None, last: None, ..self }
    }

    /// Adds a number to read after each step, with the error that the [gauge](Self::gauge) gives it.
    ///
    /// In time there is no adjoint to refine by. Unless a tolerance is [set](Self::tolerance), the run takes a
    /// tenth of the tightest relative one of its quantities. If one still misses its own at the end, the
    /// status is [`Unmet`](Status::Unmet).
    pub fn quantity(mut self, quantity: Quantity<D>) -> Self {
        self.quantities.push(quantity);
        let tolerance = tolerance_for(&self.quantities)
            .filter(|_| !self.is_tolerance_chosen)
            .unwrap_or(self.tolerance);
        Self { tolerance, stepper: None, last: None, ..self }
    }

    /// Sets the limits on unknowns, steps, wall time and memory.
    pub fn budget(self, budget: Budget) -> Self {
        Self { budget, stepper: None, last: None, ..self }
    }

    /// Sets how to estimate, mark and refine in space. With `none` the mesh stays as it is, and the
    /// tolerance steers only the steps.
    pub fn strategy(self, strategy: Strategy<D>) -> Self {
        Self { strategy, stepper: None, last: None, ..self }
    }

    /// Whether each step reports its true error where the problem has an exact solution; by default
    /// it does. The run itself is the same either way.
    pub fn true_errors(self, true_errors: bool) -> Self {
        Self { true_errors, ..self }
    }

    /// Goes on with other data, as a coupled simulation does between steps. The mesh, the solution
    /// and the account of the error stay.
    pub fn set_problem(&mut self, problem: Problem<D>) -> Result<()> {
        if problem.components() != self.problem.components() {
            return Err(Error::out_of_range(
                "the number of components",
                problem.components(),
                self.problem.components(),
            ));
        }
        self.problem = problem;
        self.stepper = None;
        self.last = None;
        self.state.progress.is_unsettled = true;
        self.state.progress.switch = None;
        Ok(())
    }

    pub(crate) fn restore(&mut self, state: State<D>) {
        self.state = state;
        self.stepper = None;
        self.last = None;
    }

    /// Whether the error of the steps so far leaves enough of the tolerance for the rest.
    pub(crate) fn can_afford(&self, progress: &state::Progress) -> bool {
        if progress.clock.until(self.interval[1]) <= 0.0 {
            return progress.error_budget.estimate() <= self.tolerance;
        }
        let funds = progress.error_budget.funds(SAFETY * self.tolerance);
        funds.left >= LEFT_TO_RESUME * funds.whole
    }

    /// The times that the run starts and ends at.
    pub fn interval(&self) -> [f64; 2] {
        self.interval
    }

    /// The time that the run has reached.
    pub fn time(&self) -> f64 {
        self.state.progress.clock.time()
    }

    /// The solution at that time, once the run has begun.
    pub fn field(&self) -> Option<&Field<D>> {
        self.state.field.as_ref()
    }

    /// The solution at any time of the latest step, as accurate as at its ends.
    #[inline(never)]
    pub fn field_at(&self, time: f64) -> Option<Field<D>> {
        let slab = &self.last.as_ref()?.slab;
        let tableau = &self.stepper.as_ref()?.tableau;
        let is_inside = (slab.step.from.time()..=slab.step.to.time()).contains(&time);
        is_inside.then(|| slab.field(tableau, slab.step.fraction(time).clamp(0.0, 1.0)))
    }

    /// The squared error in space that each cell added in the latest step, per unit of time.
    pub fn errors_squared(&self) -> Option<&[f64]> {
        self.last.as_ref()?.estimate.as_ref().map(Estimate::errors_squared)
    }

    /// The residual indicators of Chorfi, Abdelwahed and Ben Omrane for the latest step, if it was
    /// one of [`Scheme::Euler`]. They are computed on request, at the cost of a few steps.
    #[inline(never)]
    pub fn indicators(&self) -> Result<Option<Indicators>> {
        let is_euler = |_: &_| self.scheme == Scheme::Euler;
        let Some((stepper, last)) = self.stepper.as_ref().zip(self.last.as_ref()).filter(is_euler)
        else {
            return Ok(None);
        };
        if stepper.model.is_nonlinear() {
            return Err(Error::Unsupported("these indicators are for linear problems".into()));
        }
        let initial = if self.history().len() == 1 { self.initial_values() } else { Vec::new() };
        Indicators::new(stepper, &last.slab, &initial).map(Some)
    }

    /// One entry per accepted step so far.
    pub fn history(&self) -> &[Step] {
        &self.state.history
    }

    /// Runs to the end.
    pub fn run(&mut self) -> Result<Outcome<D>> {
        self.run_with(|_| Ok(()))
    }

    /// Runs to the end, and shows the run to `observer` after each accepted step.
    ///
    /// A run that a limit stops has the solution at the [time](Self::time) that it has reached.
    pub fn run_with(&mut self, observer: impl FnMut(&Self) -> Result<()>) -> Result<Outcome<D>> {
        crate::AdaptiveRun::run_with(self, observer)
    }

    /// Takes one step, redone until it meets its share of the tolerance. Returns the status once
    /// the run has ended.
    pub fn step(&mut self) -> Result<Option<Status>> {
        self.step_until(self.interval[1])
    }

    /// Takes one step that ends at `limit` at the latest, and none if that time has been reached.
    #[inline(never)]
    pub fn step_until(&mut self, limit: f64) -> Result<Option<Status>> {
        let stopwatch = Stopwatch::start(self.state.progress.seconds.total());
        self.prepare()?;
        if limit.is_nan() {
            return Err(Error::out_of_range("the time to step to", limit, "a number"));
        }
        let end = self.interval[1];
        let limit = if limit > end - 2.0 * margin(end) { end } else { limit };
        if self.status().is_none() && self.state.progress.clock.until(limit) > 0.0 {
            let end = self.budget.deadline(stopwatch.seconds() + self.checking_seconds);
            match deadline::within(end, || self.advance(limit, stopwatch)) {
                Ok(()) => {}
                Err(Halt::Limit(status)) => return Ok(Some(status)),
                Err(Halt::Failure(error)) => return Err(error),
            }
        }
        Ok(self.status())
    }

    fn check_settings(&self) -> Result<()> {
        let [start, end] = self.interval;
        let components = self.problem.components();
        check_tolerance(self.tolerance)?;
        if !start.is_finite() {
            return Err(Error::out_of_range("the start time", start, "finite"));
        }
        if !(end.is_finite()
            && end - start > MARGINS_PER_STEP * margin(start).max(LEAST_INTERVAL_MARGIN))
        {
            return Err(Error::out_of_range(
                "the end time",
                end,
                format!("finite and after the start, {start}"),
            ));
        }
        let shortest = MARGINS_PER_STEP * margin(start.abs().max(end.abs()));
        if let Some(length) =
            self.fixed_step.filter(|length| !(shortest..f64::INFINITY).contains(length))
        {
            return Err(Error::out_of_range(
                "the time step",
                length,
                format!("finite and at least {shortest:.0e}"),
            ));
        }
        if !(self.initial.is_empty() || self.initial.len() == components) {
            return Err(Error::out_of_range(
                "the number of initial values",
                self.initial.len(),
                format!("{components}, one per component"),
            ));
        }
        if self.scheme == Scheme::Euler && self.state.mesh.is_axisymmetric() {
            let cause = "the scheme `euler` integrates at nodes on the axis, and does not cover bodies of revolution; use `radau`";
            return Err(Error::Unsupported(cause.into()));
        }
        self.budget.check()
    }

    pub(crate) fn initial_values(&self) -> Vec<Coefficient<D>> {
        match (&self.initial[..], &self.problem.parts.exact[..]) {
            ([], []) => vec![0.0.into(); self.problem.components()],
            ([], exact) => exact.iter().map(|exact| exact.value.clone()).collect(),
            (given, _) => given.to_vec(),
        }
    }

    /// Makes the stepper, and the initial value on the given mesh.
    fn prepare(&mut self) -> Result<()> {
        if self.stepper.is_some() {
            return Ok(());
        }
        self.check_settings()?;
        self.budget.settle(self.state.mesh.ranks());
        let began = Instant::now();
        let initial = self.initial_values();
        let (given, stages) = (&self.state.mesh, self.strategy.stages.as_ref());
        let model = Arc::new(given.ranks().agree(Model::new(
            &self.problem,
            given,
            self.interval,
            &initial,
        ))?);
        let mut setup = model.at(self.interval[0]);
        setup.quadrature = self.scheme.quadrature();
        self.state.mesh = setup.admissible(given);
        let mesh = &self.state.mesh;
        self.quantities.iter().try_for_each(|quantity| quantity.check(&setup, mesh))?;
        let signals = Arc::new(Signals::new(&model, stages.is_some() || self.fixed_step.is_none()));
        let enrichment = stages.map_or(0, |stages| stages.enrichment());
        let request = self.budget.request(false).headroom(enrichment);
        request.check()?;
        let mut stepper = Stepper::new(model, signals, self.scheme, mesh, request);
        stepper.workspace.linear_solver = self.linear_solver.clone();
        if self.state.field.is_none() {
            let time = Clock::at(self.interval[0]).just_after();
            CellForms::new(
                &stepper.model.form(Form::Mass, When::new(time, &stepper.model.at(time), None)),
                &stepper.workspace.space,
                0,
            )?;
            self.state.field = Some(mesh.stage(|| stepper.initial_value(&initial, mesh, time))?);
        }
        self.stepper = Some(stepper);
        self.state.progress.seconds.solve += began.elapsed().as_secs_f64();
        Ok(())
    }

    /// Takes one step, after the forecast if it is the first, and enters it in the history.
    fn advance(&mut self, limit: f64, stopwatch: Stopwatch) -> Result<(), Halt> {
        let initial = self.initial_values();
        let stepper = self.stepper.as_mut().expect("the run was prepared");
        let state = &mut self.state;
        let stages = self.strategy.stages.as_mut();
        let adapts_mesh = stages.is_some();
        let settings = StepSettings {
            tolerance: SAFETY * self.tolerance,
            fixed_step: self.fixed_step,
            is_crude: false,
            initial: &initial,
            budget: &self.budget,
            stopwatch,
        };
        if state.progress.error_budget.steps == 0 && (adapts_mesh || self.fixed_step.is_none()) {
            let found = || forecast(stepper, &settings, &state.mesh, adapts_mesh);
            state.progress.error_budget.forecast =
                Some(timed(&mut state.progress.seconds.estimate, found)?);
        }
        let taken = stepper.advance(state, &settings, stages, limit)?;
        let mesh = taken.slab.start.mesh();
        let share = if adapts_mesh { TRUE_ERROR_ADAPTIVE } else { TRUE_ERROR_FIXED };
        let measure = || {
            state.progress.true_sums.add(
                &stepper.model,
                &stepper.tableau,
                &taken.slab,
                taken.is_fresh,
                share,
                &state.progress.error_budget,
            )
        };
        // The true error is a sum over all steps, which cannot begin midway.
        let is_summed = state.history.last().is_none_or(|step| step.error.is_some());
        let is_wanted = self.true_errors
            && is_summed
            && self.problem.has_exact()
            && !stepper.model.has_infinite_energy();
        let errors =
            match is_wanted.then(|| timed(&mut self.checking_seconds, || mesh.stage(measure))) {
                None | Some(Err(Error::OutOfTime)) => None,
                Some(errors) => Some(errors?),
            };
        let time = state.progress.clock.time();
        state.history.push(Step {
            dofs: count_dofs(&stepper.model.at(time), &stepper.workspace.space),
            cells: mesh.cell_count(),
            estimate: adapts_mesh.then(|| state.progress.error_budget.estimate()),
            error: errors.map(|errors| errors.energy),
            error_h1: errors.map(|errors| errors.h1),
            seconds: state.progress.seconds.total(),
            time: Some(time),
            quantities: Vec::new(),
        });
        self.last = Some(taken);
        if let Some(gauge) =
            (!self.quantities.is_empty()).then(|| self.gauge()).transpose()?.flatten()
        {
            let readings = self
                .quantities
                .iter()
                .map(|quantity| gauge.read(quantity))
                .collect::<Result<_>>()?;
            self.state.history.last_mut().expect("the step was entered").quantities = readings;
        }
        Ok(())
    }

    /// Why the run is over, if it is.
    fn status(&self) -> Option<Status> {
        let progress = &self.state.progress;
        let error_budget = &progress.error_budget;
        if progress.clock.until(self.interval[1]) > 0.0 {
            return self.budget.spent(
                self.state.mesh.ranks(),
                self.history().len(),
                tuning::step::DEFAULT_COUNT,
                progress.seconds.total() + self.checking_seconds,
            );
        }
        Some(match () {
            _ if self.strategy.stages.is_none() => Status::Solved,
            _ if error_budget.estimate().max(LEAST_ERROR) <= self.tolerance => {
                let readings = self.history().last().into_iter().flat_map(|step| &step.quantities);
                match readings
                    .filter(|reading| reading.is_met() == Some(false))
                    .map(|reading| reading.error.is_some())
                    .max()
                {
                    None => Status::Converged,
                    Some(false) => Status::Unbounded,
                    Some(true) => Status::Unmet,
                }
            }
            _ if error_budget.imposed > error_budget.spent => Status::FixedStep,
            _ if error_budget.met_rounding => Status::Rounding,
            _ => Status::Stalled,
        })
    }

    #[inline(never)]
    fn outcome(&self, status: Status) -> Result<Outcome<D>> {
        let (stepper, field) =
            self.stepper.as_ref().zip(self.field()).expect("the run was prepared");
        let clock = self.state.progress.clock;
        let time = if self.history().is_empty() {
            clock.just_after()
        } else {
            clock.time() - margin(clock.time())
        };
        let setup = stepper.model.at(time).recast(stepper.model.frozen(time, Some(field)));
        let space = Space::new(field.mesh());
        let sizes = CellForms::new(&setup, &space, 0)?.sizes(field.blocks());
        let solution = Solution::new(Arc::new(setup), &space, field.clone(), sizes).in_time();
        let mut history = self.history().to_vec();
        let seconds = self.state.progress.seconds;
        if history.is_empty() {
            history.push(Step {
                dofs: solution.dofs(),
                cells: field.mesh().cell_count(),
                seconds: seconds.total(),
                time: Some(self.time()),
                ..Step::default()
            });
        }
        Ok(Outcome {
            status,
            solution,
            estimate: None,
            history,
            seconds,
            obstacle: None,
            modes: Vec::new(),
        })
    }
}
