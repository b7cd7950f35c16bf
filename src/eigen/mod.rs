//! Eigenvalues of `−∇·(A∇u) + c u = λ m u` and of elasticity, to a tolerance.
//!
//! ```
//! use hpadapt::{Condition, Eigen, Equation, Mesh, On, Problem, Status};
//! use std::f64::consts::PI;
//!
//! let drum = Problem::new(Equation::new()).boundary(On::all(), Condition::dirichlet(0.0));
//! let outcome = Eigen::new(drum, Mesh::from_box([[0.0, PI]; 2], [2, 2])?, 3).tolerance(1e-8).run()?;
//! assert_eq!(outcome.status(), Status::Converged);
//! for (reading, exact) in outcome.readings().iter().zip([2.0, 5.0, 5.0]) {
//!     assert!((reading.value - exact).abs() < 1e-8 * exact);
//! }
//! # Ok::<(), hpadapt::Error>(())
//! ```
//!
//! `pencil` has the matrices on one mesh, `lanczos` finds their eigenpairs, `errors` estimates those, and
//! `resolution` keeps the mesh from hiding a mode.

mod errors;
mod lanczos;
mod pencil;
mod resolution;
mod run;
mod spectrum;
mod tuning;

use crate::adapt::goals::{by_excess, judge};
use crate::adapt::stop::had_setback;
use crate::adapt::{
    Budget, DEFAULT_STEPS, DEFAULT_TOLERANCE, Outcome, State, Status, Step, Strategy, budget,
    check_tolerance, timed,
};
use crate::base::deadline;
use crate::problem::Equation;
use crate::solve::LinearSolver;
use crate::{Error, Mesh, Problem, Result};
use errors::Errors;
use pencil::Model;
use spectrum::Spectrum;

/// The most eigenvalues that can be asked for. The work grows as the square of their number.
pub(crate) const MAX_COUNT: usize = 500;

/// Which eigenvalues are asked for.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Wanted {
    /// How many, each as often as it is multiple.
    pub count: usize,
    /// The value that they are nearest to; `None` for the lowest.
    pub near: Option<f64>,
}

/// An adaptive run for eigenvalues: set it up, then [`run`](Self::run) it or take it [`step`](Self::step) by step.
///
/// The problem must be symmetric and linear. Its [capacity](Equation::capacity) is `m`, and its loads and
/// boundary values count as zero. One mesh serves all modes.
pub struct Eigen<const D: usize> {
    pub(crate) problem: Problem<D>,
    wanted: Wanted,
    tolerance: f64,
    pub(crate) budget: Budget,
    strategy: Strategy<D>,
    linear_solver: LinearSolver,
    pub(crate) state: State<D>,
    model: Option<Model<D>>,
    last: Option<Last<D>>,
}

struct Last<const D: usize> {
    spectrum: Spectrum<D>,
    errors: Errors<D>,
    status: Option<Status>,
}

impl<const D: usize> std::fmt::Debug for Eigen<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Eigen after {} steps on {:?}", self.state.history.len(), self.state.mesh)
    }
}

impl<const D: usize> Eigen<D> {
    /// A run for the lowest `count` eigenvalues from this mesh, with the strategy `legendre` and the
    /// [default tolerance](DEFAULT_TOLERANCE).
    #[inline(never)]
    pub fn new(problem: Problem<D>, mesh: Mesh<D>, count: usize) -> Self {
        let mesh = problem.first_mesh(mesh);
        Self {
            problem,
            wanted: Wanted { count, near: None },
            tolerance: DEFAULT_TOLERANCE,
            budget: Budget::new(),
            strategy: Strategy::default(),
            linear_solver: LinearSolver::default(),
            state: State::new(mesh),
            model: None,
            last: None,
        }
    }

    /// Asks for those nearest to a value instead.
    pub fn near(self, value: f64) -> Self {
        Self { wanted: Wanted { near: Some(value), ..self.wanted }, last: None, ..self }
    }

    /// Sets the relative error of each eigenvalue. One that is zero is judged against the first that is not.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, last: None, ..self }
    }

    /// Sets the limits on unknowns, steps, time and memory.
    pub fn budget(self, budget: Budget) -> Self {
        Self { budget, last: None, ..self }
    }

    /// Sets how to estimate, mark and refine. With `none` the mesh stays as it is.
    pub fn strategy(self, strategy: Strategy<D>) -> Self {
        Self { strategy, last: None, ..self }
    }

    /// Overrides the automatic choice of how to solve the shifted systems.
    pub fn linear_solver(self, linear_solver: LinearSolver) -> Self {
        Self { linear_solver, model: None, last: None, ..self }
    }

    /// Goes on with other data from the mesh that the run has reached. The history begins anew.
    pub fn set_problem(&mut self, problem: Problem<D>) {
        (self.problem, self.model) = (problem, None);
        self.restore(State::new(self.state.mesh.clone()));
    }

    /// One entry per mesh so far. Its estimate is the largest relative error of an eigenvalue.
    pub fn history(&self) -> &[Step] {
        &self.state.history
    }

    /// Runs to the end.
    pub fn run(&mut self) -> Result<Outcome<D>> {
        crate::AdaptiveRun::run_with(self, |_| Ok(()))
    }

    /// Refines after the latest estimate, if there is one; then solves and estimates. Returns the status
    /// once the run has ended.
    #[inline(never)]
    pub fn step(&mut self) -> Result<Option<Status>> {
        let Some(mut last) = self.last.take() else {
            self.prepare()?;
            self.solve_on(self.state.mesh.clone(), None)?;
            return Ok(self.last.as_ref().and_then(|last| last.status));
        };
        let advanced = match last.status {
            None => deadline::within(self.budget.deadline(self.state.seconds.total()), || {
                self.advance(&mut last)
            }),
            ended => Ok(ended),
        };
        let last = self.last.get_or_insert(last);
        last.status = advanced
            .or_else(|error| budget::limit_behind(&error).map(Some).ok_or(error))?
            .or(last.status);
        Ok(last.status)
    }

    pub(crate) fn restore(&mut self, state: State<D>) {
        (self.state, self.last) = (state, None);
    }

    fn prepare(&mut self) -> Result<()> {
        let Wanted { count, near } = self.wanted;
        if !(1..=MAX_COUNT).contains(&count) {
            return Err(Error::out_of_range(
                "the number of eigenvalues",
                count,
                format!("from 1 to {MAX_COUNT}"),
            ));
        }
        if let Some(near) = near.filter(|near| !near.is_finite()) {
            return Err(Error::out_of_range("the value to look near", near, "finite"));
        }
        if self.strategy.name().split('+').next().map(str::trim) == Some("reference") {
            return Err(Error::Unsupported(
                "the strategy `reference` does not cover eigenvalues".into(),
            ));
        }
        check_tolerance(self.tolerance)?;
        check_problem(&self.problem)?;
        self.budget.settle(self.state.mesh.ranks());
        self.budget.check()?;
        if self.model.is_none() {
            let model = timed(&mut self.state.seconds.solve, || {
                Model::new(&self.problem, &self.state.mesh, self.linear_solver.clone())
            });
            self.model = Some(self.state.mesh.ranks().agree(model)?);
        }
        Ok(())
    }

    /// Goes on to the next mesh, or gives the reason why not.
    fn advance(&mut self, last: &mut Last<D>) -> Result<Option<Status>> {
        let (Some(stages), Some(model)) = (&mut self.strategy.stages, &self.model) else {
            return Ok(Some(Status::Solved));
        };
        let (seconds, own) = (&mut self.state.seconds, self.state.mesh.clone());
        let mesh = match last.errors.steering.as_mut().filter(|_| last.errors.is_resolved) {
            None => timed(&mut seconds.refine, || last.spectrum.demand.refined(model, &own))?
                .unwrap_or(own.clone()),
            Some((estimate, tolerance)) => {
                estimate.follows_setback = had_setback(&by_excess(&self.state.history, None));
                let marked = timed(&mut seconds.mark, || stages.mark(estimate));
                timed(&mut seconds.refine, || {
                    let mesh = stages.refine(&last.errors.worst, estimate, &marked, *tolerance)?;
                    last.spectrum.demand.met_by(model, mesh)
                })?
            }
        };
        if mesh.same_cells(&own) {
            let is_met = last.errors.readings.iter().all(|reading| reading.is_met() == Some(true));
            return Ok(Some(if is_met { Status::Converged } else { Status::Stalled }));
        }
        if self.budget.is_cancelled(mesh.ranks()) {
            return Ok(Some(Status::Cancelled));
        }
        (last.errors.worst, last.errors.steering) = (last.errors.worst.without_system(), None);
        self.solve_on(mesh, Some(last)).map(|()| None)
    }

    /// Without a step `before`, the mesh is the first or the one that the history ends with.
    fn solve_on(&mut self, mesh: Mesh<D>, before: Option<&Last<D>>) -> Result<()> {
        let (model, seconds) =
            (self.model.as_mut().expect("the run was prepared"), &mut self.state.seconds);
        let enrichment = self
            .strategy
            .stages
            .as_ref()
            .map_or(crate::solve::Request::default().enrichment, |stages| stages.enrichment());
        let request = self.budget.request(before.is_none()).headroom(enrichment);
        let expected = before.map_or(1.0, |before| before.errors.largest.min(1.0));
        let accuracy = tuning::ALGEBRAIC_SHARE
            * (tuning::EXPECTED_FALL * expected).max(self.tolerance).min(tuning::ROUGHEST);
        let accuracy = if self.strategy.stages.is_some() { accuracy } else { 0.0 };
        let mut spectrum = timed(&mut seconds.solve, || {
            mesh.stage(|| {
                Spectrum::find(
                    model,
                    &mesh,
                    &request,
                    self.wanted,
                    before.map(|before| &before.spectrum),
                    accuracy,
                )
            })
        })?;
        let mut estimate = |spectrum: &Spectrum<D>| {
            let estimator = self.strategy.stages.as_mut().map(|stages| &mut *stages.estimator);
            timed(&mut seconds.estimate, || Errors::new(model, spectrum, estimator, self.tolerance))
        };
        let mut errors = estimate(&spectrum)?;
        // The count is checked only when the run would stop, since that takes a factorisation of its own.
        while errors.largest <= self.tolerance
            && timed(&mut self.state.seconds.solve, || {
                spectrum.complete(self.model.as_ref().expect("the run was prepared"), accuracy)
            })?
        {
            errors = Errors::new(
                self.model.as_ref().expect("the run was prepared"),
                &spectrum,
                self.strategy.stages.as_mut().map(|stages| &mut *stages.estimator),
                self.tolerance,
            )?;
        }
        let mesh = spectrum.mesh().clone();
        let step = Step {
            dofs: errors.worst.dofs(),
            cells: mesh.cell_count(),
            estimate: self.strategy.stages.as_ref().map(|_| errors.largest),
            seconds: self.state.seconds.total(),
            quantities: errors.readings.clone(),
            ..Step::default()
        };
        self.state
            .history
            .truncate(self.state.history.len().saturating_sub(usize::from(before.is_none())));
        self.state.history.push(step);
        let status = match self.strategy.stages {
            None => Some(Status::Solved),
            Some(_) => {
                judge(&self.state.history, errors.is_noise, None).filter(|_| errors.is_resolved)
            }
        };
        let status = status.or(self.budget.spent(
            mesh.ranks(),
            self.state.history.len(),
            DEFAULT_STEPS,
            self.state.seconds.total(),
        ));
        spectrum.release();
        (self.state.mesh, self.last) = (mesh, Some(Last { spectrum, errors, status }));
        Ok(())
    }
}

/// Refuses a problem whose eigenvalues need not be real.
pub(crate) fn check_problem<const D: usize>(problem: &Problem<D>) -> Result<()> {
    let cause = match problem.equations().all(Equation::is_symmetric) {
        _ if problem.is_nonlinear() => {
            "eigenvalues need a linear problem, but this one uses the solution `u`"
        }
        false => {
            "eigenvalues need a symmetric problem, but this one is unsymmetric: it has convection, or a diffusion that differs from its transpose"
        }
        true => return Ok(()),
    };
    Err(Error::Unsupported(cause.into()))
}
