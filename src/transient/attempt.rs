//! One try at a step, and the estimates of what it adds to the squared error of the run.
//!
//! The solution `U` leaves the residual `R = F − M U' − A U`, which drives the error by
//! `M e' + A e = R`. On the functions of the mesh, `R` vanishes at the nodes of the scheme, and what
//! it is between them is the error in time. What it is at the nodes, on other functions, is the
//! error in space.

use std::sync::Arc;

use super::clock::Stride;
use super::scheme::{SERIES_TERMS, Tableau};
use super::slab::{Slab, boundary_gap, combination};
use super::workspace::{Moment, When, Workspace};
use crate::Result;
use crate::adapt::stop::rounding_energy;
use crate::element::surrogate::Surrogate;
use crate::estimate::blend::stack;
use crate::estimate::{Estimate, Estimator};
use crate::mesh::CellId;
use crate::problem::setup::{Quadrature, Setup};
use crate::quadrature::adaptive::Goal;
use crate::solve::Solution;
use crate::solve::factored::Factored;
use crate::solve::galerkin::quadrature_goal;
use crate::solve::system::System;
use crate::space::Field;
use crate::space::blocks::ElementVector;

pub(super) struct Attempt<'a, const D: usize> {
    tableau: &'a Tableau,
    quadrature: Quadrature,
    goal: Goal,
    /// Per node, the narrow features of the data.
    searched: &'a [Setup<D>],
    moments: Vec<Moment<D>>,
    pub matrix: Arc<Factored<D>>,
    pub gauge: Arc<Factored<D>>,
    pub slab: Slab<D>,
}

/// The error in time of one step, as two squares.
pub(super) struct TimeError {
    /// `∫ ‖e‖²` over the step itself, in the energy norm.
    pub within: f64,
    /// What the error at its end adds to the rest of the run.
    pub passed_on: f64,
}

/// The error in space of one step.
pub(super) struct SpaceError<const D: usize> {
    /// The mean over the step: the squared error per unit of time.
    pub estimate: Estimate<D>,
    /// The stage with the largest error, as a solution of the gauge's stationary problem.
    pub worst: Solution<D>,
}

impl<'a, const D: usize> Attempt<'a, D> {
    /// Takes the step. `allowance` is the squared error that it may add, or zero for all digits.
    pub(super) fn new(
        workspace: &mut Workspace<D>,
        (tableau, quadrature): (&'a Tableau, Quadrature),
        (stride, searched): (Stride, &'a [Setup<D>]),
        start: Field<D>,
        allowance: f64,
    ) -> Result<Self> {
        let mut request = workspace.request;
        if allowance > 0.0 {
            // In whole powers of 4, so that steady loads serve for many steps.
            let error = (0.1 * allowance / stride.length).sqrt();
            request = request.expected_error(4_f64.powf(error.log(4.0).floor()));
        }
        let goal = quadrature_goal(&request, start.mesh());
        let when = |node: usize| When {
            time: stride.time(tableau.nodes[node]),
            searched: &searched[node],
            quadrature,
        };
        let middle = when(tableau.stages() / 2);
        let gauge = workspace.gauge(middle)?;
        let matrix = workspace.step_matrix(tableau.shift / stride.length, middle)?;
        let moments =
            (0..tableau.stages()).map(|node| workspace.moment(when(node), gauge.operators(), goal));
        let moments = moments.collect::<Result<Vec<_>>>()?;
        // With steady diffusion alone, the modes whose errors would pile up are those that settle first.
        let is_plain =
            matrix.is_energy() && !workspace.model.form_varies && !workspace.model.may_grow;
        let enough = allowance
            * if is_plain { 0.02 / stride.length } else { 3e-3 / workspace.model.duration() };
        let slab = Slab::solve(tableau, stride, start, &moments, &matrix, enough)?;
        Ok(Self { tableau, quadrature, goal, searched, moments, matrix, gauge, slab })
    }

    /// The capacity of a cell, per component.
    pub(super) fn capacities(&self, cell: CellId) -> &[Surrogate<D>] {
        self.moments[self.moments.len() - 1].forms.mass.surrogates(cell)
    }

    /// `U'` at the nodes, stacked as the postprocessed solutions of [`SpaceError::estimate`] are.
    pub(super) fn rates(&self) -> Field<D> {
        let rate = |&node: &f64| {
            Field::new(self.slab.start.mesh().clone(), self.slab.rate(self.tableau, node))
        };
        let rates: Vec<_> = self.tableau.nodes.iter().map(rate).collect();
        stack(&self.tableau.weights.iter().copied().zip(&rates).collect::<Vec<_>>())
    }

    /// For how long whatever a cell cannot hold of `U'` piles up as an error, before it is diffused
    /// away or the run ends. Components count round and round, as in a stack.
    pub(super) fn lifetime(&self, cell: CellId, component: usize) -> f64 {
        let component = component % self.slab.start.components();
        let gauge = &self.gauge.operator(cell).surrogates[component];
        let degrees = self.slab.start.mesh().degrees(cell);
        let waves = (0..D).map(|axis| gauge.along[axis] * (degrees[axis] + 2).pow(2) as f64);
        self.capacities(cell)[component].mass / (waves.sum::<f64>() + gauge.mass)
    }

    /// The time of the factorisations.
    pub(super) fn middle(&self) -> When<'a, D> {
        self.when(self.tableau.nodes[self.tableau.stages() / 2])
    }

    fn when(&self, fraction: f64) -> When<'a, D> {
        let distance = |node: &usize| (self.tableau.nodes[*node] - fraction).abs().to_bits();
        let nearest = (0..self.tableau.stages()).min_by_key(distance).unwrap_or(0);
        When {
            time: self.slab.stride.time(fraction),
            searched: &self.searched[nearest],
            quadrature: self.quadrature,
        }
    }

    /// `∫ ‖U‖²` over the step in the energy norm, by the scheme's own quadrature, and `∫ m U²` at its end.
    pub(super) fn squares(&self) -> [f64; 2] {
        let mut squares = [0.0; 2];
        for (node, moment) in self.moments.iter().enumerate() {
            let u = self.slab.value(self.tableau, self.tableau.nodes[node]);
            squares[0] += self.slab.stride.length
                * self.tableau.weights[node]
                * moment.forms.spatial.energy(&u);
            if node + 1 == self.moments.len() {
                squares[1] = moment.forms.mass.energy(&u);
            }
        }
        squares
    }

    /// About the squared error per unit of time that rounding causes.
    pub(super) fn noise(&self) -> f64 {
        rounding_energy(&self.stage(self.tableau.stages() - 1, &self.moments[0], None))
    }

    /// `K⁻¹ R` at a fraction of the step, with the error in the Dirichlet values there. For a mode
    /// that relaxes within the step this is its error; for a slower one, what the step adds to it.
    fn response(&self, workspace: &mut Workspace<D>, fraction: f64) -> Result<ElementVector<D>> {
        let moment = workspace.moment(self.when(fraction), self.gauge.operators(), self.goal)?;
        let u = self.slab.value(self.tableau, fraction);
        let (mut residual, mut response) =
            (moment.imbalance(&u), boundary_gap(&self.matrix, &moment, &u));
        moment.forms.mass.add_product(&self.slab.rate(self.tableau, fraction), -1.0, &mut residual);
        self.matrix.add_product(&response, -1.0, &mut residual);
        response.add_scaled(1.0, &self.matrix.solve(&residual)?);
        Ok(response)
    }

    pub(super) fn time_error(&self, workspace: &mut Workspace<D>) -> Result<TimeError> {
        let (checks, length) = (&self.tableau.checks, self.slab.stride.length);
        let responses = checks.iter().map(|check| self.response(workspace, check.at));
        let responses = responses.collect::<Result<Vec<_>>>()?;
        let forms = &self.moments[self.moments.len() / 2].forms;
        let energies = checks
            .iter()
            .zip(&responses)
            .map(|(check, response)| check.weight * forms.spatial.energy(response));
        let relax = |u: &ElementVector<D>| {
            self.matrix.solve(&forms.mass.product(u, self.tableau.shift / length))
        };
        let term = |n: usize| {
            combination(&checks.iter().map(|check| check.series[n]).collect::<Vec<_>>(), &responses)
        };
        let mut sum = term(SERIES_TERMS - 1);
        for n in (0..SERIES_TERMS - 1).rev() {
            sum.add_scaled(-1.0, &relax(&sum)?);
            sum.add_scaled(1.0, &term(n));
        }
        let passed_on = self.aftermath(&relax(&sum)?)?;
        Ok(TimeError { within: length * energies.sum::<f64>(), passed_on })
    }

    /// The squared error of data that the checks have missed: they are as at `fraction` for a
    /// `share` of the step.
    pub(super) fn hidden_error(
        &self,
        workspace: &mut Workspace<D>,
        fraction: f64,
        share: f64,
    ) -> Result<f64> {
        let response = self.response(workspace, fraction)?;
        let energy = self.moments[0].forms.spatial.energy(&response);
        let lasting = (self.tableau.shift * share).powi(2) * self.aftermath(&response)?;
        Ok(share * self.slab.stride.length * energy + lasting)
    }

    /// What an error at the end of the step adds to the run: as it decays by itself, and as a steady
    /// source if every step makes the same.
    fn aftermath(&self, error: &ElementVector<D>) -> Result<f64> {
        let load = self.moments[self.moments.len() / 2].forms.mass.product(error, 1.0);
        let piled_up = self.gauge.solve(&load)?.dot(&load).abs() / self.slab.stride.length;
        Ok(piled_up.max(0.5 * load.dot(error)))
    }

    /// Each stage is the Galerkin solution of a stationary problem `S u = F + (S − A) U − M U'`
    /// (an elliptic reconstruction), to which any stationary estimator applies. `allowed` is the
    /// squared error per unit of time at which the step would pass.
    pub(super) fn space_error(
        &self,
        workspace: &mut Workspace<D>,
        estimator: &mut dyn Estimator<D>,
        allowed: f64,
    ) -> Result<SpaceError<D>> {
        let rich = workspace.space.layout.widened(workspace.request.enrichment);
        let (mut parts, mut worst): (Vec<_>, Option<(f64, Solution<D>)>) = (Vec::new(), None);
        for (node, &fraction) in self.tableau.nodes.iter().enumerate() {
            let by_gauss = When { quadrature: Quadrature::Gauss, ..self.when(fraction) };
            let exact = (self.quadrature == Quadrature::Lobatto)
                .then(|| workspace.moment(by_gauss, self.gauge.operators(), self.goal))
                .transpose()?;
            let moment = exact.as_ref().unwrap_or(&self.moments[node]);
            let u = self.slab.value(self.tableau, fraction).in_layout(&rich);
            let rate = self.slab.rate(self.tableau, fraction);
            let mut load = moment.forms.mass.product(&rate.in_layout(&rich), -1.0);
            moment.forms.spatial.add_product(&u, -1.0, &mut load);
            self.gauge.add_product(&u, 1.0, &mut load);
            let solution = self.stage(node, moment, Some(load));
            let estimate = estimator.estimate(&solution, (allowed / solution.energy()).sqrt());
            let mut estimate = solution.mesh().ranks().agree(estimate)?;
            // The gauge doubts the quadrature of `m u/T`, and the equation has `m u'`.
            if workspace.model.capacity_varies {
                let factor = workspace.model.duration().powi(2);
                estimate.add_data_errors(|cell| match &self.gauge.operator(cell).consistency {
                    Some(consistency) => consistency
                        .error_squared(rate.block(cell), 0.0)
                        .map(|square| factor * square),
                    None => [0.0; D],
                });
            }
            let error = self.tableau.weights[node] * estimate.absolute().powi(2);
            worst = worst.filter(|worst| worst.0 > error).or(Some((error, solution)));
            parts.push((self.tableau.weights[node], estimate));
        }
        Ok(SpaceError {
            estimate: Estimate::blend(&parts),
            worst: worst.expect("a scheme has a stage").1,
        })
    }

    fn stage(
        &self,
        node: usize,
        moment: &Moment<D>,
        extra_load: Option<ElementVector<D>>,
    ) -> Solution<D> {
        let field = self.slab.field(self.tableau, self.tableau.nodes[node]);
        let (setup, loads) = (moment.setup.clone(), moment.loads.clone());
        let system = System::new(setup, self.gauge.clone(), loads, (*moment.dirichlet).clone());
        Solution::of_system(system.with_load(extra_load), field).in_time()
    }
}
