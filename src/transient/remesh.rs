//! The meshes of a run: fitted to the initial data, refined for a step, and coarsened after it.

use super::attempt::Attempt;
use super::charges::Charges;
use super::projection::{Projector, Source};
use super::state::State;
use super::stepper::{Halt, PATIENCE, Rules, Stepper};
use crate::adapt::Status;
use crate::adapt::strategy::Stages;
use crate::estimate::Estimate;
use crate::mesh::Mesh;
use crate::refine::coarsen::Coarsening;
use crate::solve::Solution;
use crate::solve::galerkin::count_dofs;
use crate::space::{Field, Space};
use crate::{Error, Result, parallel};

/// Refinement for a step aims at this share of the bound, so that a mesh lasts for some steps.
const AIM: f64 = 0.3;
/// Coarsening must save this share of the unknowns to be worth new factorisations.
const WORTHWHILE: f64 = 0.12;

/// The value that a step starts from, on the mesh that it tries.
pub(super) struct Start<const D: usize> {
    pub field: Field<D>,
    /// The squared error of getting it there.
    pub loss: f64,
    /// Whether it was fitted to new data, and not merely carried over.
    pub is_settled: bool,
}

impl<const D: usize> Stepper<D> {
    /// The solution of `state` on a mesh. At the start, and after a switch in the Dirichlet values,
    /// the mesh is refined until the projection is near enough.
    pub(super) fn start_on(
        &self,
        mesh: &Mesh<D>,
        state: &State<D>,
        rules: &Rules<D>,
        stages: Option<&mut Stages<D>>,
    ) -> Result<Start<D>, Halt> {
        let (field, progress) = (state.field.as_ref().expect("the run has begun"), &state.progress);
        let (is_first, time) = (progress.ledger.steps == 0, progress.clock.just_after());
        let settles = progress.is_unsettled
            && if is_first { stages.is_some() } else { self.model.has_dirichlet };
        if !settles && mesh.same_cells(field.mesh()) {
            return Ok(Start { field: field.clone(), loss: 0.0, is_settled: false });
        }
        let source = if is_first {
            Source::Data { values: rules.initial, lobatto: self.lobatto }
        } else {
            Source::Field(field)
        };
        let mut projector = Projector::new(&self.model, source, time)?;
        let request = self.workspace.request.max_dofs(usize::MAX);
        let Some(stages) = stages.filter(|_| settles) else {
            let field = parallel::stage(mesh.weight(), || projector.onto(mesh, &request))?.field;
            return Ok(Start {
                loss: projector.loss(&field).unwrap_or(0.0),
                field,
                is_settled: settles,
            });
        };
        self.model.at(time).check_dirichlet_jumps(0.1 * rules.tolerance)?;
        let bound = progress.ledger.settling_allowance(rules.tolerance);
        let request = request.expected_error((0.1 * bound).sqrt());
        let mut mesh = mesh.clone();
        for _ in 0..PATIENCE {
            rules.check()?;
            let solution = parallel::stage(mesh.weight(), || projector.onto(&mesh, &request))?;
            let estimate =
                stages.estimator.estimate(&solution, (bound / solution.energy()).sqrt())?;
            let estimate = Estimate::blend(&[(1.0, estimate.without_indicators())]);
            let loss = projector.loss(solution.field()).unwrap_or(estimate.absolute().powi(2));
            let excess = loss / bound.max(1e-27 * solution.energy());
            match self.refine(stages, &solution, &estimate, excess, 0.8)? {
                Some(finer) => mesh = finer,
                None => return Ok(Start { field: solution.field, loss, is_settled: true }),
            }
        }
        Err(Halt::Limit(Status::Stalled))
    }

    /// A finer mesh for a try whose error in space is too large, if there is one.
    pub(super) fn refine_for(
        &self,
        stages: &mut Stages<D>,
        charges: &Charges<D>,
    ) -> Result<Option<Mesh<D>>> {
        let Some(space) = &charges.space else { return Ok(None) };
        let excess = space.estimate.absolute().powi(2) / charges.space_bound();
        self.refine(stages, &space.worst, &space.estimate, excess, AIM)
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
        let (marked, tolerance) =
            (stages.marker.mark(estimate), estimate.relative() * (aim / excess).sqrt());
        let mesh = solution
            .mesh()
            .refined(&stages.refiner.plan(solution, estimate, &marked, tolerance)?)?;
        let most = self.workspace.request.dofs;
        if mesh.weight() * solution.field().components() > most {
            let dofs = count_dofs(&solution.setup, &Space::new(&mesh));
            if dofs > most {
                return Err(Error::TooManyUnknowns { dofs });
            }
        }
        Ok((!mesh.same_cells(solution.mesh())).then_some(mesh))
    }

    /// The mesh for the step after an accepted one. Losses are measured in the norm of the step's
    /// matrix, which counts the error of moving to a coarser mesh as well as that of staying on it.
    pub(super) fn coarsen(&self, attempt: &Attempt<D>, charges: &Charges<D>) -> Result<Mesh<D>> {
        let mesh = attempt.slab.start.mesh();
        let Some(space) = &charges.space else { return Ok(mesh.clone()) };
        let bound = charges.space_bound();
        let room = (AIM * bound - space.estimate.absolute().powi(2)).max(0.1 * bound);
        let field = space
            .estimate
            .corrected()
            .cloned()
            .unwrap_or_else(|| attempt.slab.field(&self.tableau, 1.0));
        let (plan, saved) = parallel::stage(mesh.weight(), || {
            Coarsening::new(&field, &attempt.matrix.cells.operators).plan(room)
        });
        if saved >= WORTHWHILE { mesh.refined(&plan) } else { Ok(mesh.clone()) }
    }
}
