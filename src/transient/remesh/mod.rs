//! The meshes of a run: fitted to the initial data, refined for a step, and coarsened after it.

pub(crate) mod projection;

use crate::adapt::Status;
use crate::adapt::strategy::Stages;
use crate::element::surrogate::Surrogate;
use crate::estimate::blend::stack;
use crate::estimate::{Estimate, Estimator, Postprocess};
use crate::mesh::{CellId, Mesh};
use crate::refine::coarsen::coarsened;
use crate::solve::Solution;
use crate::solve::galerkin::count_dofs;
use crate::space::{Field, Space};
use crate::transient::control::local_error::LocalError;
use crate::transient::scheme::attempt::{Attempt, SpaceError};
use crate::transient::state::State;
use crate::transient::stepper::{Halt, StepSettings, Stepper};
use crate::transient::tuning::{remesh, stages, step};
use crate::{Error, Result};
use projection::{Projector, Source};

/// The value that a step starts from, on the mesh that it tries.
pub(crate) struct Start<const D: usize> {
    pub field: Field<D>,
    /// The squared error of getting it there.
    pub loss: f64,
    /// Whether it was fitted to new data, and not merely carried over.
    pub is_settled: bool,
}

/// A projection onto one mesh, with its estimated error and the squared norm of what it loses.
struct Projection<const D: usize> {
    solution: Solution<D>,
    estimate: Estimate<D>,
    loss: f64,
}

impl<const D: usize> Stepper<D> {
    /// The solution of `state` on a mesh. At the start, and after a switch in the Dirichlet values,
    /// the mesh is refined until the projection is near enough.
    pub(crate) fn start_on(
        &self,
        mesh: &Mesh<D>,
        state: &State<D>,
        settings: &StepSettings<D>,
        stages: Option<&mut Stages<D>>,
    ) -> Result<Start<D>, Halt> {
        let field = state.field.as_ref().expect("the run has begun");
        let progress = &state.progress;
        let is_first = progress.error_budget.steps == 0;
        let time = progress.clock.just_after();
        let settles = progress.is_unsettled
            && if is_first { stages.is_some() } else { self.model.has_dirichlet };
        if !settles && mesh.same_cells(field.mesh()) {
            return Ok(Start { field: field.clone(), loss: 0.0, is_settled: false });
        }
        let source = if is_first {
            Source::Data { values: settings.initial, quadrature: self.quadrature }
        } else {
            Source::Field(field)
        };
        let mut projector = Projector::new(&self.model, source, time)?;
        let request = self.workspace.request.max_dofs(usize::MAX);
        let Some(stages) = stages.filter(|_| settles) else {
            let field = mesh.stage(|| projector.onto(mesh, &request))?.field;
            return Ok(Start {
                loss: projector.loss(&field).unwrap_or(0.0),
                field,
                is_settled: settles,
            });
        };

        let bound = progress.error_budget.settling_allowance(settings.tolerance);
        let request = request.expected_error((stages::QUADRATURE_SHARE * bound).sqrt());
        // Estimators that look at fluxes or gradients cannot judge a projection.
        let mut project = |mesh: &Mesh<D>| {
            let solution = mesh.stage(|| projector.onto(mesh, &request))?;
            let estimate =
                Postprocess::new().estimate(&solution, (bound / solution.variation()).sqrt())?;
            let loss = projector.loss(solution.field()).unwrap_or(estimate.absolute().powi(2));
            let estimate = Estimate::blend(&[(1.0, estimate.without_indicators())]);
            Ok::<_, Error>(Projection { solution, estimate, loss })
        };
        let mut mesh = mesh.clone();
        for round in 0..step::MAX_ATTEMPTS {
            settings.check(mesh.ranks())?;
            let projection = project(&mesh)?;
            let Projection { solution, estimate, loss } = &projection;
            let excess = loss / bound.max(remesh::ROUNDING * solution.energy());
            if let Some(finer) =
                self.refine(stages, solution, estimate, excess, remesh::PROJECTION_AIM)?
            {
                mesh = finer;
                continue;
            }
            // Grading toward a layer or a jump leaves many cells that are of no use in the end.
            let system = solution.galerkin(0)?.0;
            let norms = |cell: CellId| system.surrogates(cell).to_vec();
            let tidier = (round > remesh::ROUNDS_BEFORE_COARSENING && *loss < bound).then(|| {
                coarsened(
                    solution.field(),
                    &norms,
                    remesh::PROJECTION_ROOM * (bound - loss),
                    remesh::WORTHWHILE,
                )
            });
            let tidier = tidier.flatten().map(|mesh| project(&mesh)).transpose()?;
            let Projection { solution, loss, .. } =
                tidier.filter(|tidier| tidier.loss <= bound).unwrap_or(projection);
            return Ok(Start { field: solution.field, loss, is_settled: true });
        }
        Err(Halt::Limit(Status::Stalled))
    }

    /// A finer mesh for an attempt whose error in space is too large, if there is one. Where diffusion is
    /// slow, it is `u'` rather than `u` that the mesh must hold.
    pub(crate) fn refine_for(
        &self,
        stages: &mut Stages<D>,
        attempt: &Attempt<D>,
        local_error: &LocalError<D>,
    ) -> Result<Option<Mesh<D>>> {
        let excess =
            |space: &SpaceError<D>| space.estimate.absolute().powi(2) / local_error.space_bound();
        let Some(space) = local_error.space.as_ref().filter(|space| excess(space) > 1.0) else {
            return Ok(None);
        };
        let estimate = space
            .estimate
            .shifted(&attempt.rates(), |cell, component| attempt.relaxation_time(cell, component));
        self.refine(stages, &space.worst, &estimate, excess(space), remesh::AIM)
    }

    /// A finer mesh, if the squared error is over its bound by the factor `excess`. It is meant to
    /// leave the share `aim` of the bound.
    fn refine(
        &self,
        stages: &mut Stages<D>,
        solution: &Solution<D>,
        estimate: &Estimate<D>,
        excess: f64,
        aim: f64,
    ) -> Result<Option<Mesh<D>>> {
        if excess.is_nan() || excess <= 1.0 {
            return Ok(None);
        }
        let marked = stages.mark(estimate);
        let tolerance = estimate.relative() * (aim / excess).sqrt();
        let mesh = stages.refine(solution, estimate, &marked, tolerance)?;
        let most = self.workspace.request.dofs;
        if mesh.weight() * solution.field().components() > most {
            let dofs = count_dofs(&solution.setup, &Space::new(&mesh));
            if dofs > most {
                return Err(Error::TooManyUnknowns { dofs });
            }
        }
        Ok((!mesh.same_cells(solution.mesh())).then_some(mesh))
    }

    /// The mesh for the step after an accepted one. A coarser mesh costs twice: the error of staying
    /// on it, in the norm of `S`, and that of moving the solution to it, in the norm of `m`.
    ///
    /// It must also save the time that a change of mesh takes. So the fewer steps are left, the more it must
    /// save in each.
    pub(crate) fn coarsen(&self, attempt: &Attempt<D>, local_error: &LocalError<D>) -> Mesh<D> {
        let mesh = attempt.slab.start.mesh();
        let length = attempt.slab.step.length;
        let Some(space) = &local_error.space else { return mesh.clone() };
        let steps_left = attempt.slab.step.to.until(self.model.end) / length;
        if steps_left <= 0.0 {
            return mesh.clone();
        }
        let worthwhile =
            (remesh::CHANGE_COST / steps_left).clamp(remesh::WORTHWHILE, remesh::ALWAYS_WORTHWHILE);
        let bound = local_error.space_bound();
        let room = (remesh::AIM * bound - space.estimate.absolute().powi(2))
            .max(remesh::LEAST_ROOM * bound);

        let end = attempt.slab.field(&self.tableau, 1.0);
        let rates = attempt.rates();
        let to_hold = space.estimate.corrected().unwrap_or(&end);
        let norms = |cell: CellId| {
            let riesz = attempt.riesz.operator(cell).surrogates.iter().cycle();
            let capacities = attempt.capacities(cell).iter();
            let of_rates = capacities.clone().cycle().zip(0..rates.components()).map(
                |(capacity, component)| Surrogate {
                    mass: capacity.mass * attempt.relaxation_time(cell, component),
                    ..*capacity
                },
            );
            riesz.take(to_hold.components()).chain(capacities).copied().chain(of_rates).collect()
        };
        let coarser = mesh.stage(|| {
            coarsened(
                &stack(&[(1.0, to_hold), (remesh::CONTINUITY / length, &end), (1.0, &rates)]),
                &norms,
                room,
                worthwhile,
            )
        });
        coarser.unwrap_or_else(|| mesh.clone())
    }
}
