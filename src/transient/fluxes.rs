//! The fluxes through the boundary at the end of a step.

use super::Heat;
use super::scheme::model::Form;
use super::scheme::workspace::CellForms;
use super::stepper::Stepper;
use crate::Result;
use crate::post::fluxes::Balance;
use crate::solve::BoundaryFluxes;
use crate::space::Space;

impl<const D: usize> Heat<D> {
    /// The fluxes through the boundary at the end of the latest step, which balance the sources and
    /// the rate of storage. There are none before the first step, nor before the first after a
    /// checkpoint or a change of the settings.
    #[inline(never)]
    pub fn boundary_fluxes(&self) -> Result<Option<BoundaryFluxes<D>>> {
        let (Some(stepper), Some(last)) = (&self.stepper, &self.last) else { return Ok(None) };
        let Stepper { model, tableau, .. } = stepper;
        let time = last.slab.step.time(1.0);
        let field = last.slab.field(tableau, 1.0);
        let searched = model.search(time)?;
        let space = Space::new(field.mesh());
        let mass = model.form(Form::Mass, time, &searched, stepper.quadrature);
        let storage =
            CellForms::new(&mass, &space, 0)?.product(&last.slab.rate(tableau, 1.0), -1.0);
        let mut setup = searched.recast(model.problem.at_time(time));
        setup.quadrature = stepper.quadrature;
        let energy = self.state.progress.error_budget.norm_squared() / model.duration();
        let balance = Balance { setup: &setup, space: &space, field: &field, energy, system: None };
        balance.fluxes(storage).map(Some)
    }
}
