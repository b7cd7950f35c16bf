//! One attempt at a step, and the estimates of what it adds to the squared error of the run.
//!
//! The solution `U` leaves the residual `R = F − M U' − A U`, which drives the error by
//! `M e' + A e = R`. On the functions of the mesh, `R` vanishes at the nodes of the scheme, and what
//! it is between them is the error in time. What it is at the nodes, on other functions, is the
//! error in space.

use std::sync::Arc;

use super::clock::TimeStep;
use super::model::When;
use super::norms::SquaredNorms;
use super::slab::{Slab, boundary_gap, combination, unsettled};
use super::tableau::Tableau;
use super::workspace::{EquationAt, Workspace};
use crate::Result;
use crate::base::kernel::dot;
use crate::element::surrogate::Surrogate;
use crate::estimate::blend::stack;
use crate::estimate::{Estimate, Estimator, unweighted};
use crate::mesh::CellId;
use crate::problem::setup::{Quadrature, Setup};
use crate::quadrature::adaptive::Goal;
use crate::solve::Solution;
use crate::solve::factored::Factored;
use crate::solve::galerkin::quadrature_goal;
use crate::space::Field;
use crate::space::blocks::ElementVector;
use crate::transient::tuning::stages;

/// A step to attempt.
pub(crate) struct PlannedStep<const D: usize> {
    pub step: TimeStep,
    /// Per node, the narrow features of the data.
    pub searched: Vec<Setup<D>>,
}

/// A step that has been solved, and has yet to be accepted.
pub(crate) struct Attempt<'a, const D: usize> {
    pub(super) tableau: &'a Tableau,
    quadrature: Quadrature,
    goal: Goal,
    /// Per node, the narrow features of the data.
    searched: &'a [Setup<D>],
    equations: Vec<EquationAt<D>>,
    /// `K = A + σ M/τ`.
    pub matrix: Arc<Factored<D>>,
    /// `S = E + M/T`, whose inverse gives the dual norm of a residual.
    pub riesz: Arc<Factored<D>>,
    pub slab: Slab<D>,
}

/// The error in time of one step, as two squares.
pub(crate) struct TimeError {
    /// `∫ ‖e‖²` over the step itself, in the energy norm.
    pub within: f64,
    /// What the error at its end adds to the rest of the run.
    pub passed_on: f64,
}

/// The error in space of one step.
pub(crate) struct SpaceError<const D: usize> {
    /// The mean over the step: the squared error per unit of time.
    pub estimate: Estimate<D>,
    /// The stage with the largest error, as the solution of its stationary problem with `S`.
    pub worst: Solution<D>,
    /// The estimate of the last stage, which is the end of the step, and its variation.
    pub at_end: Option<(Estimate<D>, f64)>,
}

impl<'a, const D: usize> Attempt<'a, D> {
    /// Takes the step. `allowance` is the squared error that it may add, or zero for all digits.
    pub(crate) fn new(
        workspace: &mut Workspace<D>,
        tableau: &'a Tableau,
        quadrature: Quadrature,
        planned: &'a PlannedStep<D>,
        start: Field<D>,
        allowance: f64,
    ) -> Result<Self> {
        let step = planned.step;
        let searched = &planned.searched;
        let mut request = workspace.request;
        if allowance > 0.0 {
            let error = (stages::QUADRATURE_SHARE * allowance / step.length).sqrt();
            let rung = error.log(stages::QUADRATURE_LADDER).floor();
            request = request.expected_error(stages::QUADRATURE_LADDER.powf(rung));
        }
        let goal = quadrature_goal(&request, start.mesh());
        let when = |node: usize| When {
            time: step.time(tableau.nodes[node]),
            searched: &searched[node],
            quadrature,
            state: Some(&start),
        };
        let middle = when(tableau.stages() / 2);
        let riesz = workspace.riesz(middle)?;
        let matrix = workspace.step_matrix(tableau.shift / step.length, middle)?;
        let equations = (0..tableau.stages())
            .map(|node| workspace.equation_at(when(node), riesz.operators(), goal));
        let mut equations = equations.collect::<Result<Vec<_>>>()?;
        // With steady diffusion alone, the modes whose errors would pile up are those that settle first.
        let is_plain =
            matrix.is_energy() && !workspace.model.form_varies && !workspace.model.may_grow;
        let enough = allowance
            * if is_plain {
                stages::ITERATION_SHARE / step.length
            } else {
                stages::LASTING_ITERATION_SHARE
                    / workspace.model.duration().min(stages::MOST_ALIKE * step.length)
            };
        let is_nonlinear = workspace.model.is_nonlinear();
        let mut at_state = |node: usize, state: &Field<D>| {
            workspace.equation_at(
                When { state: Some(state), ..when(node) },
                riesz.operators(),
                goal,
            )
        };
        let update = is_nonlinear.then_some(&mut at_state as _);
        let slab =
            Slab::solve(tableau, step, start.clone(), &mut equations, update, &matrix, enough)?;
        Ok(Self { tableau, quadrature, goal, searched, equations, matrix, riesz, slab })
    }

    /// The capacity of a cell, per component.
    pub(crate) fn capacities(&self, cell: CellId) -> &[Surrogate<D>] {
        self.equations[self.equations.len() - 1].forms.mass.surrogates(cell)
    }

    /// `U'` at the nodes, stacked as the postprocessed solutions of [`SpaceError::estimate`] are.
    pub(crate) fn rates(&self) -> Field<D> {
        let rate = |&node: &f64| {
            Field::new(self.slab.start.mesh().clone(), self.slab.rate(self.tableau, node))
        };
        let rates: Vec<_> = self.tableau.nodes.iter().map(rate).collect();
        stack(&self.tableau.weights.iter().copied().zip(&rates).collect::<Vec<_>>())
    }

    /// The time in which diffusion, or the end of the run, removes the first mode that a cell lacks:
    /// `m / (Σ aᵢ (pᵢ + 2)² + c + m/T)` on the reference cell. For so long, the part of `U'` that the
    /// cell cannot hold adds up as an error. Components repeat cyclically, as in a stack.
    pub(crate) fn relaxation_time(&self, cell: CellId, component: usize) -> f64 {
        let component = component % self.slab.start.components();
        let riesz = &self.riesz.operator(cell).surrogates[component];
        let degrees = self.slab.start.mesh().degrees(cell);
        let waves = (0..D).map(|axis| riesz.along[axis] * (degrees[axis] + 2).pow(2) as f64);
        self.capacities(cell)[component].mass / (waves.sum::<f64>() + riesz.mass)
    }

    /// The time of the factorisations.
    pub(crate) fn middle(&self) -> When<'_, D> {
        self.when(self.tableau.nodes[self.tableau.stages() / 2])
    }

    fn when(&self, fraction: f64) -> When<'_, D> {
        let distance = |node: &usize| (self.tableau.nodes[*node] - fraction).abs().to_bits();
        let nearest = (0..self.tableau.stages()).min_by_key(distance).unwrap_or(0);
        When {
            time: self.slab.step.time(fraction),
            searched: &self.searched[nearest],
            quadrature: self.quadrature,
            state: Some(&self.slab.start),
        }
    }

    /// The equation at a fraction of the step, with its data at the solution there.
    fn equation_at(
        &self,
        workspace: &mut Workspace<D>,
        fraction: f64,
        quadrature: Quadrature,
    ) -> Result<EquationAt<D>> {
        let state = workspace.model.is_nonlinear().then(|| self.slab.field(self.tableau, fraction));
        let when = When { quadrature, state: state.as_ref(), ..self.when(fraction) };
        workspace
            .equation_at(when, self.riesz.operators(), self.goal)
            .map_err(|error| unsettled(error, state.is_some()))
    }

    pub(crate) fn squared_norms(&self) -> SquaredNorms {
        let (mass, end) = (
            &self.equations[self.equations.len() - 1].forms.mass,
            self.slab.value(self.tableau, 1.0),
        );
        let mut norms = SquaredNorms::at_ends(mass, self.slab.start.blocks(), &end);
        for (node, equation) in self.equations.iter().enumerate() {
            let sizes = equation
                .forms
                .spatial
                .sizes(&self.slab.value(self.tableau, self.tableau.nodes[node]))
                .away_from(&equation.setup, self.slab.start.mesh());
            let weight = self.slab.step.length * self.tableau.weights[node];
            norms.variation += weight * sizes.variation;
            norms.energy += weight * sizes.energy;
        }
        norms
    }

    /// About the squared error per unit of time that rounding causes.
    pub(crate) fn noise(&self) -> f64 {
        let end = self.slab.field(self.tableau, 1.0);
        Solution::of_system(self.equations[0].system(&self.riesz), end).rounding_floor()
    }

    /// `K⁻¹ R` at a fraction of the step, with the error in the Dirichlet values there. For a mode
    /// that relaxes within the step this is its error; for a slower one, what the step adds to it.
    fn response(&self, workspace: &mut Workspace<D>, fraction: f64) -> Result<ElementVector<D>> {
        let equation = self.equation_at(workspace, fraction, self.quadrature)?;
        let u = self.slab.value(self.tableau, fraction);
        let mut residual = equation.residual(&u);
        let mut response = boundary_gap(&self.matrix, &equation, &u);
        equation.forms.mass.add_product(
            &self.slab.rate(self.tableau, fraction),
            -1.0,
            &mut residual,
        );
        self.matrix.add_product(&response, -1.0, &mut residual);
        let mut relaxed = self.matrix.solve(&residual)?;
        if workspace.model.form_varies {
            relaxed.scale(self.softening(&equation, &relaxed));
        }
        response.add_scaled(1.0, &relaxed);
        Ok(response)
    }

    /// By how much a response of `K` is too small where the diffusion of an equation has fallen below that of `K`.
    /// The flux is the same in both, so each cell's gradient grows by the ratio of the two.
    fn softening(&self, equation: &EquationAt<D>, response: &ElementVector<D>) -> f64 {
        let [assumed, actual] = [
            self.matrix.energies_in_parts(response),
            equation.forms.spatial.energies_in_parts(response),
        ];
        let magnified = actual.total_by(|cell| match actual[cell].gradient {
            energy if energy > 0.0 => energy * (assumed[cell].gradient / energy).max(1.0).powi(2),
            _ => 0.0,
        });
        Some((magnified / actual.total(|energy| energy.gradient)).sqrt())
            .filter(|ratio| ratio.is_finite())
            .unwrap_or(1.0)
    }

    /// The error in time, from the responses `δⱼ = K⁻¹ R` at the checks. Within the step it is
    /// `τ Σ wⱼ ‖δⱼ‖²`. At its end it is `B Σₙ (1 − B)ⁿ Σⱼ qₙⱼ δⱼ` with `B = σ K⁻¹ M/τ`, summed by
    /// Horner's rule. Both take `A` and `M` as they are in the middle of the step.
    pub(crate) fn time_error(&self, workspace: &mut Workspace<D>) -> Result<TimeError> {
        let checks = &self.tableau.checks;
        let length = self.slab.step.length;
        let responses = checks.iter().map(|check| self.response(workspace, check.at));
        let responses = responses.collect::<Result<Vec<_>>>()?;
        let forms = &self.equations[self.equations.len() / 2].forms;
        let weights = workspace.model.steady.weights(self.slab.start.mesh());
        let energy = |response| match &weights {
            None => forms.spatial.energy(response),
            Some(weights) => {
                let sizes = forms.spatial.sizes(response);
                (sizes.energy - sizes.gradients.iter().sum::<f64>()).max(0.0)
                    + dot(weights, &sizes.gradients)
            }
        };
        let energies =
            checks.iter().zip(&responses).map(|(check, response)| check.weight * energy(response));
        let relax = |u: &ElementVector<D>| {
            self.matrix.solve(&forms.mass.product(u, self.tableau.shift / length))
        };
        let term = |n: usize| {
            combination(&checks.iter().map(|check| check.series[n]).collect::<Vec<_>>(), &responses)
        };
        let mut sum = term(stages::SERIES_TERMS - 1);
        for n in (0..stages::SERIES_TERMS - 1).rev() {
            sum.add_scaled(-1.0, &relax(&sum)?);
            sum.add_scaled(1.0, &term(n));
        }
        let passed_on = self.propagated_error(&relax(&sum)?)?;
        Ok(TimeError {
            within: length * energies.sum::<f64>(),
            passed_on: passed_on + self.missed_heat(&workspace.model),
        })
    }

    /// The squared error of data that the checks have missed: they are as at `fraction` for a
    /// `share` of the step.
    pub(crate) fn unsampled_error(
        &self,
        workspace: &mut Workspace<D>,
        fraction: f64,
        share: f64,
    ) -> Result<f64> {
        let response = self.response(workspace, fraction)?;
        let energy = self.equations[0].forms.spatial.energy(&response);
        let lasting = (self.tableau.shift * share).powi(2) * self.propagated_error(&response)?;
        Ok(share * self.slab.step.length * energy + lasting)
    }

    /// What an error at the end of the step adds to the run: as it decays by itself, and as a steady
    /// source if every step makes the same.
    fn propagated_error(&self, error: &ElementVector<D>) -> Result<f64> {
        let load = self.equations[self.equations.len() / 2].forms.mass.product(error, 1.0);
        let piled_up = self.riesz.solve(&load)?.dot(&load).abs() / self.slab.step.length;
        Ok(piled_up.max(0.5 * load.dot(error)))
    }

    /// Each stage is the Galerkin solution of a stationary problem `S u = F + (S − A) U − M U'`
    /// (the elliptic reconstruction of Makridakis and Nochetto), to which any stationary estimator
    /// applies. `allowed` is the squared error per unit of time at which the step would pass. Without one,
    /// a rough estimate of the middle stage stands for all.
    pub(crate) fn space_error(
        &self,
        workspace: &mut Workspace<D>,
        estimator: &mut dyn Estimator<D>,
        allowed: Option<f64>,
    ) -> Result<SpaceError<D>> {
        let weights: Vec<_> = match allowed {
            Some(_) => self.tableau.weights.iter().copied().enumerate().collect(),
            None => vec![(self.tableau.stages() / 2, 1.0)],
        };
        let mut parts = Vec::new();
        let mut worst = None;
        let (mut worst_error, mut variation) = (0.0, 0.0);
        for (node, weight) in weights {
            let fraction = self.tableau.nodes[node];
            let exact = (self.quadrature == Quadrature::Lobatto)
                .then(|| self.equation_at(workspace, fraction, Quadrature::Gauss))
                .transpose()?;
            let equation = exact.as_ref().unwrap_or(&self.equations[node]);
            let rate = self.slab.rate(self.tableau, fraction);
            let solution = equation.reconstruction(
                &self.riesz,
                &self.slab.field(self.tableau, fraction),
                &rate,
            );
            let tolerance = allowed.map_or(0.0, |allowed| (allowed / solution.variation()).sqrt());
            let estimate = unweighted(estimator, &solution, tolerance)?;
            let mut estimate = estimate.in_norm_of_tolerance(&solution);
            variation = solution.variation();
            self.add_missed_data(&workspace.model, &solution, &rate, fraction, &mut estimate);
            let error = weight * estimate.absolute().powi(2);
            let is_smaller = worst_error > error;
            if !is_smaller {
                worst = Some(solution);
                worst_error = error;
            }
            parts.push((weight, estimate));
        }
        Ok(SpaceError {
            estimate: Estimate::blend(&parts),
            worst: worst.expect("a scheme has a stage"),
            at_end: parts.pop().filter(|_| allowed.is_some()).map(|part| (part.1, variation)),
        })
    }
}
