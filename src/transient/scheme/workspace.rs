//! Cell operators, loads and factorisations on the current mesh, kept for as long as they hold.
//!
//! Whatever is kept is bit for bit what would be computed anew, so a run does not depend on it.

use std::sync::Arc;

use super::model::{Model, When};
use crate::mesh::Mesh;
use crate::problem::forms::Form;
use crate::problem::setup::{Quadrature, Setup};
use crate::quadrature::adaptive::Goal;
use crate::solve::cells::{Loads, Operators};
use crate::solve::dirichlet::Dirichlet;
use crate::solve::factored::Factored;
use crate::solve::forms::CellForms;
use crate::solve::galerkin::factor;
use crate::solve::system::System;
use crate::solve::{LinearSolver, Request, Solution};
use crate::space::blocks::ElementVector;
use crate::space::{Field, Space};
use crate::{Error, Result};

/// `A` and `M` at one time.
pub(crate) struct Forms<const D: usize> {
    pub spatial: CellForms<D>,
    pub mass: CellForms<D>,
}

/// The equation `M u' + A u = F` at one time, with its Dirichlet values.
pub(crate) struct EquationAt<const D: usize> {
    pub setup: Arc<Setup<D>>,
    pub forms: Arc<Forms<D>>,
    pub loads: Arc<Loads<D>>,
    pub dirichlet: Arc<Dirichlet<D>>,
}

impl<const D: usize> EquationAt<D> {
    /// A field with this rate, as the Galerkin solution of the stationary problem `S u = F + (S − A) U − M U'`.
    pub(crate) fn reconstruction(
        &self,
        riesz: &Arc<Factored<D>>,
        field: &Field<D>,
        rate: &ElementVector<D>,
    ) -> Solution<D> {
        let rich = riesz.space().layout.widened(riesz.operators().enrichment);
        let u = field.blocks().in_layout(&rich);
        let mut load = self.forms.mass.product(&rate.in_layout(&rich), -1.0);
        self.forms.spatial.add_product(&u, -1.0, &mut load);
        let system = self.system(riesz).with_load(Some(load)).with_origin(field.clone());
        Solution::of_system(system, field.clone()).in_time()
    }

    /// The system of `S` with the loads of this time.
    pub(crate) fn system(&self, riesz: &Arc<Factored<D>>) -> System<D> {
        System::new(
            self.setup.clone(),
            riesz.clone(),
            self.loads.clone(),
            (*self.dirichlet).clone(),
        )
    }

    /// `F − A u`, in the layout of `u`.
    pub(crate) fn residual(&self, u: &ElementVector<D>) -> ElementVector<D> {
        let mut residual = self.forms.spatial.product(u, -1.0);
        residual.update(|cell, block| self.loads.loads[cell].add_to(u.layout.shape(cell), block));
        residual
    }
}

/// The two matrices that are factorised.
#[derive(Clone, Copy)]
enum Matrix {
    Step,
    Riesz,
}

/// A factorisation, with what it was made from.
struct Kept<const D: usize> {
    form: Form,
    forms: Arc<Forms<D>>,
    factored: Arc<Factored<D>>,
}

/// Data that do not depend on time, for the goal that they were integrated to.
struct SteadyData<const D: usize> {
    goal: Goal,
    loads: Arc<Loads<D>>,
    dirichlet: Arc<Dirichlet<D>>,
}

pub(crate) struct Workspace<const D: usize> {
    pub model: Arc<Model<D>>,
    pub space: Arc<Space<D>>,
    pub request: Request,
    pub linear_solver: LinearSolver,
    /// These two are by Gauss and by Lobatto quadrature.
    forms: [Option<Arc<Forms<D>>>; 2],
    data: [Option<SteadyData<D>>; 2],
    /// By [`Matrix`].
    kept: [Option<Kept<D>>; 2],
}

impl<const D: usize> Workspace<D> {
    pub(crate) fn new(model: Arc<Model<D>>, mesh: &Mesh<D>, request: Request) -> Self {
        let space = Arc::new(Space::new(mesh));
        Self {
            model,
            space,
            request,
            linear_solver: LinearSolver::default(),
            forms: [None, None],
            data: [None, None],
            kept: [None, None],
        }
    }

    pub(crate) fn move_to(&mut self, mesh: &Mesh<D>) {
        // Equal cells are not enough: the meshes may differ in their memos.
        if !std::ptr::eq(mesh.forest(), self.space.mesh().forest()) {
            self.space = Arc::new(Space::new(mesh));
            self.forms = [None, None];
            self.data = [None, None];
        }
    }

    pub(crate) fn forms(&mut self, when: When<D>) -> Result<Arc<Forms<D>>> {
        let slot = &mut self.forms[when.quadrature as usize];
        if let Some(forms) = slot.as_ref().filter(|_| !self.model.form_varies) {
            return Ok(forms.clone());
        }
        let build = |form| {
            let setup = self.model.form(form, when);
            CellForms::new(&setup, &self.space, self.request.enrichment)
        };
        let new = Forms { mass: build(Form::Mass)?, spatial: build(Form::Spatial)? };
        let same = |old: &&Arc<Forms<D>>| {
            self.space
                .mesh()
                .ranks()
                .all(old.spatial.same_as(&new.spatial) && old.mass.same_as(&new.mass))
        };
        let forms = slot.as_ref().filter(same).cloned().unwrap_or_else(|| Arc::new(new));
        Ok(slot.insert(forms).clone())
    }

    /// `K = A + shift · M`.
    pub(crate) fn step_matrix(&mut self, shift: f64, when: When<D>) -> Result<Arc<Factored<D>>> {
        self.factorise(Matrix::Step, Form::Shifted(shift), when)
    }

    /// The Riesz map `S = E + M/T` of the norm that residuals are measured in, for a run of length `T`.
    /// A residual `r` that acts for a time `τ` adds about `τ r·S⁻¹r` to the squared error of the run:
    /// it is either diffused away or adds up until the end.
    pub(crate) fn riesz(&mut self, when: When<D>) -> Result<Arc<Factored<D>>> {
        self.factorise(
            Matrix::Riesz,
            Form::Energy(self.model.duration().recip()),
            When { quadrature: Quadrature::Gauss, ..when },
        )
    }

    /// The factors of a form, which are made anew only if the mesh or the coefficients have changed.
    fn factorise(&mut self, matrix: Matrix, form: Form, when: When<D>) -> Result<Arc<Factored<D>>> {
        let slot = matrix as usize;

        let old = self.kept[slot].take().filter(|old| old.form == form);
        // The Jacobian of a nonlinear problem can change while `A` and `M` stay.
        let forms = (!self.model.is_nonlinear()).then(|| self.forms(when)).transpose()?;
        if let Some((old, forms)) =
            old.as_ref().zip(forms.clone()).filter(|(old, forms)| Arc::ptr_eq(&old.forms, forms))
        {
            let factored = old.factored.clone();
            self.kept[slot] = Some(Kept { form, forms, factored: factored.clone() });
            return Ok(factored);
        }
        let old =
            old.filter(|_| !self.model.form_varies).map(|old| old.factored.operators().clone());
        let setup = self.model.form(form, when);
        let Request { enrichment, memory, .. } = self.request;
        let cells =
            Operators::new(&setup, self.space.clone(), enrichment, old.as_deref(), memory / 2)?;
        drop(old);
        // A matrix serves dozens of solves, so it is factorised wherever the factors fit.
        // Those of PETSc cannot be weighed beforehand.
        let cells = Arc::new(cells);
        let is_automatic = self.linear_solver.is_automatic() && !self.space.mesh().ranks().is_mpi();
        let solver = if is_automatic { &LinearSolver::direct() } else { &self.linear_solver };
        let factored = match factor(&setup, cells.clone(), solver) {
            Err(Error::OutOfMemory { .. }) if is_automatic => {
                factor(&setup, cells, &LinearSolver::default())
            }
            direct => direct,
        };
        let factored = Arc::new(factored?);
        self.kept[slot] = forms.map(|forms| Kept { form, forms, factored: factored.clone() });
        Ok(factored)
    }

    /// The equation at a time. Its data are integrated to a goal in the dual norm of `riesz`.
    pub(crate) fn equation_at(
        &mut self,
        when: When<D>,
        riesz: &Operators<D>,
        goal: Goal,
    ) -> Result<EquationAt<D>> {
        let forms = self.forms(when)?;
        let model = &self.model;
        let mut setup = when.searched.recast(model.frozen(when.time, when.state));
        setup.quadrature = when.quadrature;
        let slot = &mut self.data[when.quadrature as usize];
        // The feature points of any datum steer the quadrature of all, so all must be steady.
        let (loads, dirichlet) =
            match slot.as_ref().filter(|data| data.goal == goal && !model.varies()) {
                Some(data) => (data.loads.clone(), data.dirichlet.clone()),
                None => (
                    Arc::new(riesz.loads(&setup, goal, None)?),
                    Arc::new(Dirichlet::new(&setup, riesz, goal)?),
                ),
            };
        *slot = Some(SteadyData { goal, loads: loads.clone(), dirichlet: dirichlet.clone() });
        Ok(EquationAt { setup: Arc::new(setup), forms, loads, dirichlet })
    }
}
