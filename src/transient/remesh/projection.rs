//! The projection in `∫ m u v`, onto the functions of a mesh that have the Dirichlet values.
//!
//! It makes the initial value, and carries the solution to the next mesh. Where no Dirichlet
//! condition holds, the constant is a test function, so `∫ m u` is conserved.

use std::sync::Arc;

use crate::mesh::Mesh;
use crate::problem::Coefficient;
use crate::problem::setup::{Quadrature, Setup};
use crate::solve::galerkin::solve_system;
use crate::solve::{Galerkin, Request, Solution};
use crate::space::Field;
use crate::transient::scheme::model::{Model, capacities};
use crate::{Error, Result};

/// What is projected.
pub(crate) enum Source<'a, const D: usize> {
    /// The initial data, per component. By Lobatto quadrature the projection is the interpolant.
    Data {
        values: &'a [Coefficient<D>],
        quadrature: Quadrature,
    },
    Field(&'a Field<D>),
}

/// Projects one source on one mesh after another.
pub(crate) struct Projector<'a, const D: usize> {
    source: Source<'a, D>,
    setup: Setup<D>,
    galerkin: Galerkin<D>,
}

impl<'a, const D: usize> Projector<'a, D> {
    pub(crate) fn new(model: &Model<D>, source: Source<'a, D>, time: f64) -> Result<Self> {
        let values = if let Source::Data { values, .. } = source { values } else { &[] };
        let setup = model.projection(values, time).map_err(rename)?;
        Ok(Self { source, galerkin: Galerkin::with_setup(Arc::new(setup.clone())), setup })
    }

    /// The projection, as the solution of a stationary problem whose energy norm is that of `m`.
    pub(crate) fn onto(&mut self, mesh: &Mesh<D>, request: &Request) -> Result<Solution<D>> {
        let problem = &self.setup.problem;
        let mut system = self.galerkin.system(problem, mesh, request).map_err(rename)?;
        if let Source::Field(field) = self.source {
            let layout = system.space().layout.widened(request.enrichment);
            system =
                system
                    .with_load(Some(field.moments_on(mesh, &layout, &|patch, at| {
                        capacities(&self.setup, patch, at)
                    })));
        }
        let mut solution = solve_system(system)?;
        if let Source::Data { quadrature: Quadrature::Lobatto, .. } = self.source {
            let mut setup = self.setup.clone();
            setup.quadrature = Quadrature::Lobatto;
            let system = Galerkin::with_setup(Arc::new(setup))
                .system(problem, mesh, request)
                .map_err(rename)?;
            solution.field = solve_system(system)?.field;
        }
        Ok(solution.in_time())
    }

    /// The squared distance of a projection from a source that is a field.
    pub(crate) fn loss(&self, projection: &Field<D>) -> Option<f64> {
        let Source::Field(field) = self.source else { return None };
        Some(field.distance_squared(projection, &|patch, at| capacities(&self.setup, patch, at)))
    }
}

/// Calls the data of a projection by the names that the user knows them by.
fn rename(error: Error) -> Error {
    match error {
        Error::NotFinite { name, point } => {
            let name = match &name[..] {
                "source" => "initial value".into(),
                "reaction" => "capacity".into(),
                _ => name,
            };
            Error::NotFinite { name, point }
        }
        other => other,
    }
}
