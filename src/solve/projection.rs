//! The projection in `L²` of a function or a field onto a mesh.

use super::galerkin::solve_system;
use super::{Galerkin, Request};
use crate::mesh::Mesh;
use crate::mesh::geometry::patch::Patch;
use crate::polynomials::tensor::Tensor;
use crate::problem::{Coefficient, Equation, Operand, Problem};
use crate::space::Field;
use crate::{Error, Result};

/// This diffusion changes no digit of a projection, and makes it an elliptic problem.
pub(crate) const VANISHING: f64 = 1e-80;

impl<const D: usize> Field<D> {
    /// The continuous function on a mesh that is nearest to `function` in `L²`.
    pub fn project(function: impl Into<Coefficient<D>>, mesh: &Mesh<D>) -> Result<Self> {
        let equation = mass(1).source(function);
        projection(equation, mesh, Request::default(), None).map_err(|error| match error {
            Error::NotFinite { point, .. } => Error::NotFinite { name: "function".into(), point },
            other => other,
        })
    }

    /// The projection in `L²` of all components onto another mesh.
    ///
    /// Between refinements of one coarse mesh it is exact, and keeps the integral to rounding. Any
    /// other mesh must lie within this one's domain, and is sampled until the error of quadrature
    /// is small beside that of the projection.
    #[inline(never)]
    pub fn transfer(&self, mesh: &Mesh<D>) -> Result<Self> {
        let equation = mass(self.components());
        if std::sync::Arc::ptr_eq(mesh.coarse(), self.mesh().coarse()) {
            return projection(equation, mesh, Request::default(), Some(self));
        }
        let (values, whole) = ((0..self.components()).map(Operand::value), self.gathered());
        let equation = values.fold(equation, |e, u| e.load(u, Coefficient::from_field(&whole, u)));
        let request = Request::default().expected_error(0.0);
        projection(equation, mesh, request, None).map_err(|error| match error {
            Error::NotFinite { point, .. } => Error::Outside { point },
            other => other,
        })
    }
}

fn mass<const D: usize>(components: usize) -> Equation<D> {
    Equation::weak_form(components).diffusion(VANISHING).reaction(1.0)
}

/// Solves an equation, with a field on the same coarse mesh as a further source.
#[inline(never)]
fn projection<const D: usize>(
    equation: Equation<D>,
    mesh: &Mesh<D>,
    request: Request,
    source: Option<&Field<D>>,
) -> Result<Field<D>> {
    let volumes = |patch: &Patch<D>, at: [&[f64]; D]| {
        let mut volumes = Tensor::dirty(at.map(<[f64]>::len), 1);
        volumes.values.copy_from_slice(&mesh.coarse().map_fractions(patch, at).measures(None));
        volumes
    };
    let (problem, request) = (Problem::new(equation), request.headroom(0));
    mesh.stage(|| {
        let mut system = Galerkin::new().system(&problem, mesh, &request)?;
        let layout = system.space().layout.clone();
        system.extra_load = source.map(|field| field.moments_on(mesh, &layout, &volumes));
        Ok(solve_system(system)?.field)
    })
}
