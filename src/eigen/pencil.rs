//! The matrices `A` and `M` on one mesh, and the inverses that go with them.

use std::sync::Arc;

use crate::mesh::Mesh;
use crate::problem::forms::Form;
use crate::problem::setup::{Checks, Coercivity, Setup};
use crate::problem::{Equation, Problem};
use crate::solve::cells::Operators;
use crate::solve::factored::Factored;
use crate::solve::forms::CellForms;
use crate::solve::galerkin::{factor, space_for};
use crate::solve::{LinearSolver, Request};
use crate::space::Space;
use crate::{Error, Result};

/// The problem without its loads, on its coarse mesh.
pub(super) struct Model<const D: usize> {
    /// It has the narrow features of the capacity too.
    pub setup: Setup<D>,
    /// How many eigenvalues are zero for want of conditions.
    pub free_motions: usize,
    solver: LinearSolver,
    /// The cells of the last Riesz map, and its shift.
    kept: Option<(f64, Arc<Operators<D>>)>,
}

impl<const D: usize> Model<D> {
    pub(super) fn new(problem: &Problem<D>, mesh: &Mesh<D>, solver: LinearSolver) -> Result<Self> {
        let problem = problem.homogeneous();
        let free_motions = Setup::unscanned(&problem, mesh)?.pins().count();
        let setup = Setup::new(&problem.with_form(Form::Shifted(1.0)), mesh)?.recast(problem);
        Ok(Self { setup, free_motions, solver, kept: None })
    }

    pub(super) fn form(&self, form: Form) -> Setup<D> {
        let mut setup = self.setup.recast(self.setup.problem.with_form(form));
        if form == Form::Mass {
            setup.coercivity = Coercivity::Value;
        }
        setup
    }

    /// A matrix serves dozens of solves, so it is factorised wherever the factors fit.
    fn factored(&self, setup: &Setup<D>, cells: Arc<Operators<D>>) -> Result<Arc<Factored<D>>> {
        let is_automatic = self.solver.is_automatic() && !cells.space.mesh().ranks().is_mpi();
        let first = if is_automatic { LinearSolver::direct() } else { self.solver.clone() };
        match factor(setup, cells.clone(), &first) {
            Err(Error::OutOfMemory { .. }) if is_automatic => factor(setup, cells, &self.solver),
            direct => direct,
        }
        .map(Arc::new)
    }

    /// `A − shift · M`.
    pub(super) fn shifted(&self, pencil: &Pencil<D>, shift: f64) -> Result<Arc<Factored<D>>> {
        let setup = self.form(Form::Shifted(-shift)).checking(Checks::Nothing);
        let cells =
            Operators::new(&setup, pencil.space.clone(), 0, None, pencil.riesz.map.spare_memory())?;
        self.factored(&setup, Arc::new(cells))
    }

    /// The form that stands in for `A − λM` when the errors of modes are estimated. A reaction lifts the eigenvalues
    /// and the added modes alike, so only its part above the `lowest` eigenvalue counts.
    pub(super) fn error_norm(&self, pencil: &Pencil<D>, lowest: f64) -> Result<Riesz<D>> {
        let has_reaction = |equation: &Equation<D>| {
            !equation.has_hoop_strain() && equation.terms.iter().any(|term| term.order() == 0)
        };
        if lowest <= pencil.unit || !self.setup.problem.equations().any(has_reaction) {
            return Ok(pencil.riesz.clone());
        }
        let setup = Arc::new(self.form(Form::EnergyAbove { floor: lowest, shift: pencil.unit }));
        let (enrichment, memory) =
            (pencil.riesz.map.operators().enrichment, pencil.riesz.map.spare_memory());
        let cells = Operators::new(&setup, pencil.space.clone(), enrichment, None, memory)?;
        Ok(Riesz { map: self.factored(&setup, Arc::new(cells))?, setup, lift: None })
    }
}

/// A positive definite form `S` with its factors.
#[derive(Clone)]
pub(super) struct Riesz<const D: usize> {
    pub setup: Arc<Setup<D>>,
    pub map: Arc<Factored<D>>,
    /// The multiple of `M` that `S − A` is, if it is one.
    pub lift: Option<f64>,
}

pub(super) struct Pencil<const D: usize> {
    pub space: Arc<Space<D>>,
    pub stiffness: CellForms<D>,
    pub mass: CellForms<D>,
    /// `S = E + lift · M`, for the form `E` of the energy norm. Residuals are measured in its dual norm.
    pub riesz: Riesz<D>,
    /// Positive only where `E` alone would be singular.
    pub lift: f64,
    /// The mean diffusion over the mean capacity and the squared diameter: about the least eigenvalue of a stout body.
    pub unit: f64,
    /// Whether `A` is `E`, so that no eigenvalue is negative.
    pub is_energy: bool,
}

impl<const D: usize> Pencil<D> {
    /// `lowest` is about the least eigenvalue that is not zero, if that is known.
    pub(super) fn new(
        model: &mut Model<D>,
        mesh: &Mesh<D>,
        request: &Request,
        lowest: Option<f64>,
    ) -> Result<Self> {
        let space = space_for(&model.setup, mesh, request)?;
        let mass = CellForms::new(&model.form(Form::Mass), &space, request.enrichment)?;
        let stiffness = CellForms::new(&model.setup, &space, request.enrichment)?;
        let sums = space.partition().map(|cell| {
            let own = &stiffness.surrogates(cell)[0];
            [own.conductivity() * own.volume, mass.surrogates(cell)[0].mass]
        });
        let unit =
            sums.total(|sums| sums[0]) / sums.total(|sums| sums[1]) / model.setup.diameter.powi(2);
        let is_energy = stiffness.is_energy();
        // A power of four stays the same from mesh to mesh, and so do the cells' matrices.
        let lift =
            4_f64.powf(lowest.map_or(unit, |lowest| lowest.abs().min(unit)).log(4.0).floor());
        let lift = if model.free_motions > 0 || !is_energy { lift } else { 0.0 };
        let riesz_setup = Arc::new(model.form(Form::Energy(lift)));
        let old = model
            .kept
            .take()
            .filter(|kept| kept.0 == lift && kept.1.enrichment == request.enrichment)
            .map(|kept| kept.1);
        let cells = Arc::new(Operators::new(
            &riesz_setup,
            space.clone(),
            request.enrichment,
            old.as_deref(),
            request.memory,
        )?);
        model.kept = Some((lift, cells.clone()));
        let map = model.factored(&riesz_setup, cells)?;
        let riesz = Riesz { setup: riesz_setup, map, lift: is_energy.then_some(lift) };
        Ok(Self { space, stiffness, mass, riesz, lift, unit, is_energy })
    }
}
