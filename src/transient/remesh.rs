//! The meshes of a run: fitted to the initial data, refined for a step, and coarsened after it.

use super::attempt::{Attempt, SpaceError};
use super::charges::Charges;
use super::projection::{Projector, Source};
use super::state::State;
use super::stepper::{Halt, PATIENCE, Rules, Stepper};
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
use crate::{Error, Result};

/// Refinement for a step aims at this share of the bound, so that a mesh lasts for some steps.
const AIM: f64 = 0.3;
/// Coarsening must save this share of the unknowns to be worth new factorisations.
const WORTHWHILE: f64 = 0.12;
/// A continuous projection loses up to about this many times what one on each cell alone would.
const CONTINUITY: f64 = 2.0;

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
            Source::Data { values: rules.initial, quadrature: self.quadrature }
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
        self.model.at(time).check_dirichlet_jumps(0.1 * rules.tolerance)?;
        let bound = progress.ledger.settling_allowance(rules.tolerance);
        let request = request.expected_error((0.1 * bound).sqrt());
        // Estimators that look at fluxes or gradients cannot judge a projection.
        let mut project = |mesh: &Mesh<D>| {
            let solution = mesh.stage(|| projector.onto(mesh, &request))?;
            let estimate =
                Postprocess::new().estimate(&solution, (bound / solution.energy()).sqrt())?;
            let loss = projector.loss(solution.field()).unwrap_or(estimate.absolute().powi(2));
            Ok::<_, Error>((
                solution,
                Estimate::blend(&[(1.0, estimate.without_indicators())]),
                loss,
            ))
        };
        let mut mesh = mesh.clone();
        for round in 0..PATIENCE {
            rules.check(mesh.ranks())?;
            let (solution, estimate, loss) = project(&mesh)?;
            let excess = loss / bound.max(1e-27 * solution.energy());
            if let Some(finer) = self.refine(stages, &solution, &estimate, excess, 0.6)? {
                mesh = finer;
                continue;
            }
            // Grading toward a layer or a jump leaves many cells that are of no use in the end.
            let system = solution.galerkin(0)?.0;
            let norms = |cell: CellId| system.surrogates(cell).to_vec();
            let tidier = (round > 2 && loss < bound)
                .then(|| coarsened(solution.field(), &norms, 0.1 * (bound - loss), WORTHWHILE));
            let tidier = tidier.flatten().map(|mesh| project(&mesh)).transpose()?;
            let (solution, _, loss) =
                tidier.filter(|tidier| tidier.2 <= bound).unwrap_or((solution, estimate, loss));
            return Ok(Start { field: solution.field, loss, is_settled: true });
        }
        Err(Halt::Limit(Status::Stalled))
    }

    /// A finer mesh for a try whose error in space is too large, if there is one. Where diffusion is
    /// slow, it is `u'` rather than `u` that the mesh must hold.
    pub(super) fn refine_for(
        &self,
        stages: &mut Stages<D>,
        attempt: &Attempt<D>,
        charges: &Charges<D>,
    ) -> Result<Option<Mesh<D>>> {
        let excess =
            |space: &SpaceError<D>| space.estimate.absolute().powi(2) / charges.space_bound();
        let Some(space) = charges.space.as_ref().filter(|space| excess(space) > 1.0) else {
            return Ok(None);
        };
        let estimate = space
            .estimate
            .shifted(&attempt.rates(), |cell, component| attempt.lifetime(cell, component));
        self.refine(stages, &space.worst, &estimate, excess(space), AIM)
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
            (stages.mark(estimate), estimate.relative() * (aim / excess).sqrt());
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
    /// on it, in the norm of the gauge, and that of moving the solution to it, in the norm of `m`.
    pub(super) fn coarsen(&self, attempt: &Attempt<D>, charges: &Charges<D>) -> Mesh<D> {
        let (mesh, length) = (attempt.slab.start.mesh(), attempt.slab.stride.length);
        let Some(space) = &charges.space else { return mesh.clone() };
        let bound = charges.space_bound();
        let room = (AIM * bound - space.estimate.absolute().powi(2)).max(0.1 * bound);
        let (end, rates) = (attempt.slab.field(&self.tableau, 1.0), attempt.rates());
        let to_hold = space.estimate.corrected().unwrap_or(&end);
        let norms = |cell: CellId| {
            let gauge = attempt.gauge.operator(cell).surrogates.iter().cycle();
            let capacities = attempt.capacities(cell).iter();
            let of_rates = capacities.clone().cycle().zip(0..rates.components()).map(
                |(capacity, component)| Surrogate {
                    mass: capacity.mass * attempt.lifetime(cell, component),
                    ..*capacity
                },
            );
            gauge.take(to_hold.components()).chain(capacities).copied().chain(of_rates).collect()
        };
        let coarser = mesh.stage(|| {
            coarsened(
                &stack(&[(1.0, to_hold), (CONTINUITY / length, &end), (1.0, &rates)]),
                &norms,
                room,
                WORTHWHILE,
            )
        });
        coarser.unwrap_or_else(|| mesh.clone())
    }
}
