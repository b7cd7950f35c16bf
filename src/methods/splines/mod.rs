//! The H¹- and H⁻¹-Galerkin methods with splines, in one dimension (Dupont, 1976).
//!
//! Both test a spline of degree `r` with one of another degree. No spline basis is built: the
//! unknowns are the shape coefficients of each cell, their continuity is a set of equations, and
//! that of the test functions is a set of Lagrange multipliers. So the degree may vary by cell.

mod line;
mod system;

use std::any::Any;

use super::{Extras, GalerkinReference, unsupported};
use crate::mesh::{Mesh, Plan};
use crate::problem::Problem;
use crate::solve::{Galerkin, Request, Solution, Solver};
use crate::{Error, Result};

/// Derivatives of higher order lose too many digits at the end of a cell.
const MAX_CONTINUITY: i32 = 6;

/// A Petrov–Galerkin method for splines with `k` continuous derivatives, in one dimension.
///
/// In place of the first derivative it is the flux `a u'` that is continuous, so the diffusion may
/// jump between cells. A cell whose degree is too low for the method is raised: the solution has
/// the [mesh](Solution::mesh) that was used.
#[derive(Debug)]
pub struct Splines {
    kind: Kind,
    continuity: i32,
    galerkin: Galerkin<1>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// Test functions have two degrees and two continuous derivatives fewer than the solution.
    H1,
    /// They have two more of each.
    HMinus1,
}

impl Kind {
    fn name(self) -> &'static str {
        if self == Self::H1 { "h1-galerkin" } else { "h-1-galerkin" }
    }

    fn shift(self) -> i32 {
        if self == Self::H1 { -2 } else { 2 }
    }
}

impl Splines {
    /// The H¹-Galerkin method (19), `(L W, V'') = (f, V'')`, with `k = 1` and degrees from 3.
    ///
    /// For smooth data, [recovered](Solution::recover) values converge like
    /// `h^(2r−2)`.
    pub fn h1_galerkin() -> Self {
        Self { kind: Kind::H1, continuity: 1, galerkin: Galerkin::new() }
    }

    /// The H⁻¹-Galerkin method (28), `(Z, L* V) = (f, V)`, with `k = 0`.
    ///
    /// `Z` meets Dirichlet conditions only in the limit. [Recovered](Solution::recover) values
    /// converge like `h^(2r+2)`.
    pub fn h_minus_1_galerkin() -> Self {
        Self { kind: Kind::HMinus1, continuity: 0, galerkin: Galerkin::new() }
    }

    /// Sets `k`, up to 6: from 1 for H¹-Galerkin, and from −1, which lets the solution jump between
    /// cells, for H⁻¹-Galerkin.
    pub fn continuity(self, continuity: i32) -> Self {
        Self { continuity, ..self }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let least = if self.kind == Kind::H1 { 1 } else { -1 };
        if (least..=MAX_CONTINUITY).contains(&self.continuity) {
            return Ok(());
        }
        let expected = format!("from {least} to {MAX_CONTINUITY} for `{}`", self.kind.name());
        Err(Error::out_of_range("continuity", self.continuity, expected))
    }

    fn solve_on_line(
        &mut self,
        problem: &Problem<1>,
        mesh: &Mesh<1>,
        request: &Request,
    ) -> Result<Solution<1>> {
        let (name, is_h1) = (self.kind.name(), self.kind == Kind::H1);
        self.check()?;
        let mesh = raised(mesh, (self.continuity + 1).max(if is_h1 { 3 } else { 1 }) as usize)?;
        let request = request.headroom(request.enrichment.max(2));
        let companion = GalerkinReference::new(name, &mut self.galerkin, problem, &mesh, &request)?;
        let cells = line::cells(name, &companion.system)?;
        if let Some(x) = is_h1.then(|| line::pole_of_source(&companion.system, &cells)).flatten() {
            let what = format!("a source that is not integrable, as at x = {x}");
            return Err(unsupported(name, &what, "`galerkin` or `h-1-galerkin`"));
        }
        let found = system::solve(&companion.system, &cells, self.kind, self.continuity)?;
        let extras = Extras { end_terms: Some(found.end_terms), ..Extras::default() };
        Ok(companion.finish(found.u, found.dofs, extras))
    }
}

impl<const D: usize> Solver<D> for Splines {
    #[inline(never)]
    fn solve(
        &mut self,
        problem: &Problem<D>,
        mesh: &Mesh<D>,
        request: &Request,
    ) -> Result<Solution<D>> {
        let (Some(problem), Some(mesh)) = (same_type(problem), same_type(mesh)) else {
            let instead = "`galerkin`, `collocation` or `least-squares`";
            return Err(unsupported(self.kind.name(), &format!("{D} dimensions"), instead));
        };
        let solution = self.solve_on_line(problem, mesh, request)?;
        Ok(same_type(&solution).cloned().expect("the dimension is 1"))
    }
}

/// Takes a value for any dimension as one for a certain dimension, or the other way.
pub(crate) fn same_type<T: Any>(value: &dyn Any) -> Option<&T> {
    value.downcast_ref()
}

fn raised(mesh: &Mesh<1>, least: usize) -> Result<Mesh<1>> {
    let mut plan = Plan::new();
    let low = mesh.cells().filter(|&cell| mesh.degrees(cell)[0] < least);
    low.for_each(|cell| plan.set_degrees(cell, [least]));
    if plan.is_empty() { Ok(mesh.clone()) } else { mesh.refined(&plan) }
}
