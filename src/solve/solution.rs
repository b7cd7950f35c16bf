//! The result of one solve.

use std::sync::Arc;

use super::floating::Imbalance;
use super::galerkin::count_dofs;
use super::method::Method;
use super::newton::Linearisation;
use super::system::System;
use super::variation::Sizes;
use super::{Galerkin, Request, Solver};
use crate::linalg::LinearSolver;
use crate::mesh::{CellId, Mesh};
use crate::problem::Problem;
use crate::problem::setup::Setup;
use crate::space::{Field, Space};
use crate::{Error, Result};

/// A problem's solution on one mesh. Clones share their memory.
///
/// Fresh from a solver it also holds the factorised system, which estimators use. Keep just the
/// [`field`](Self::field) to let that memory go.
#[derive(Clone)]
pub struct Solution<const D: usize> {
    pub(crate) field: Field<D>,
    pub(crate) setup: Arc<Setup<D>>,
    pub(crate) dofs: usize,
    pub(crate) sizes: Arc<Sizes>,
    pub(crate) imbalance: Option<Imbalance>,
    pub(crate) system: Option<Arc<System<D>>>,
    /// `None` for a linear problem. With one, the setup is frozen at the field, and the system is the Jacobian.
    pub(crate) linearisation: Option<Arc<Linearisation<D>>>,
    /// `None` for the Galerkin method.
    pub(crate) method: Option<Arc<Method<D>>>,
    /// What it takes to solve on this mesh again as it was done; `None` for a moment in time.
    pub(crate) recipe: Option<(LinearSolver, Request)>,
}

impl<const D: usize> Solution<D> {
    /// From a field and its norms, with no system.
    pub(crate) fn new(
        setup: Arc<Setup<D>>,
        space: &Space<D>,
        field: Field<D>,
        sizes: Sizes,
    ) -> Self {
        Self {
            dofs: count_dofs(&setup, space),
            sizes: Arc::new(sizes.away_from(&setup, space.mesh())),
            linearisation: None,
            field,
            setup,
            imbalance: None,
            system: None,
            method: None,
            recipe: Some(Default::default()),
        }
    }

    /// From a system and the field that solves it.
    pub(crate) fn of_system(system: System<D>, field: Field<D>) -> Self {
        let sizes = system.form().sizes(field.blocks());
        let solution = Self::new(system.setup.clone(), system.space(), field, sizes);
        Self { system: Some(Arc::new(system)), ..solution }
    }

    /// The same as one moment of a run in time, which solving its problem alone would not give.
    pub(crate) fn in_time(self) -> Self {
        Self { recipe: None, ..self }
    }

    /// The function that was found.
    pub fn field(&self) -> &Field<D> {
        &self.field
    }

    /// The mesh that it was found on.
    pub fn mesh(&self) -> &Mesh<D> {
        self.field.mesh()
    }

    /// The problem that it solves.
    pub fn problem(&self) -> &Problem<D> {
        self.linearisation
            .as_ref()
            .map_or(&self.setup.problem, |linearisation| &linearisation.problem)
    }

    /// Whether it solves its problem on its mesh. If not, the problem is nonlinear, Newton's method has
    /// found no solution, and this is its last iterate.
    pub fn is_solved(&self) -> bool {
        self.linearisation.as_ref().is_none_or(|linearisation| linearisation.is_solved)
    }

    /// Whether it belongs to a step in time, so that solving its [`problem`](Self::problem) alone
    /// would not give it again.
    pub fn is_in_time(&self) -> bool {
        self.recipe.is_none()
    }

    /// Whether no other function on its mesh has a smaller error in the norm of its estimate, up
    /// to the asymmetry of the form. That holds for the stationary Galerkin solution alone.
    pub(crate) fn is_best_approximation(&self) -> bool {
        self.method.is_none() && !self.is_in_time()
    }

    /// The free unknowns: interior modes count, Dirichlet and hanging ones do not.
    pub fn dofs(&self) -> usize {
        self.dofs
    }

    /// The squared energy norm, `∫ ∇u·A∇u + max(c, 0) u²` plus the Robin term.
    pub fn energy(&self) -> f64 {
        self.sizes.energy
    }

    /// The square of the norm that tolerances are relative to: `∫ ∇u·A∇u + c̄ ∫ (u − ū)²`, with the mean
    /// `ū` of the solution and the harmonic mean `c̄` of the positive reaction.
    ///
    /// Unlike the [energy](Self::energy), it stays the same if a constant is added to the solution. The
    /// two are equal where there is no positive reaction and no Robin condition.
    pub fn variation(&self) -> f64 {
        self.sizes.variation
    }

    /// About the energy of an error in the last place of its values.
    pub(crate) fn last_place_energy(&self) -> f64 {
        let of_values = self.system.as_ref().map(|s| s.rounding(&self.field, self.energy())[0]);
        of_values.unwrap_or(0.0) + 10.0 * f64::EPSILON.powi(2) * self.energy()
    }

    /// About the squared error that rounding alone leaves in it.
    pub(crate) fn rounding_floor(&self) -> f64 {
        let of_solve = |system: &Arc<System<D>>| {
            system.rounding(&self.field, self.energy())[1] + system.unsettled
        };
        self.last_place_energy() + self.system.as_ref().map_or(0.0, of_solve)
    }

    /// Whether a part of the domain had nothing to fix a constant, so that the solution with zero
    /// mean was chosen there.
    pub fn has_zero_mean(&self) -> bool {
        !self.setup.floating.is_empty()
    }

    /// The share of the variation that each of a cell's last `levels ≥ 1` halvings along `axes` has kept.
    pub(crate) fn energy_ratio(&self, cell: CellId, axes: [bool; D], levels: usize) -> f64 {
        let mut around = *self.mesh().place(cell);
        (0..D)
            .filter(|&axis| axes[axis])
            .for_each(|axis| around.spans[axis] = around.spans[axis].ancestor(levels));
        let mut energy = 0.0;
        self.mesh()
            .forest()
            .overlapping(&around, &mut |other| energy += self.sizes.local[other.index()]);
        (self.sizes.local[cell.index()] / energy).powf(1.0 / levels as f64)
    }

    /// The Galerkin system on this mesh with room for `enrichment` added degrees, and its solution.
    ///
    /// Within a run that is this solution's own system. A solution that has let its system go, or
    /// that was requested with less room, is solved again with the same linear solver and limits.
    pub(crate) fn galerkin(&self, enrichment: usize) -> Result<(Arc<System<D>>, Field<D>)> {
        let solution = match (&self.system, &self.recipe) {
            (Some(system), _) if system.factored.cells.enrichment >= enrichment => self,
            (_, Some((solver, request))) => &Galerkin::after(self)
                .linear_solver(solver.clone())
                .solve(self.problem(), self.mesh(), &request.headroom(enrichment))?,
            (_, None) => {
                let cause =
                    "a solution in time has no stationary system; ask the run for its errors";
                return Err(Error::Unsupported(cause.into()));
            }
        };
        Ok((
            solution.system.clone().expect("a Galerkin solution has its system"),
            solution.method.as_ref().map_or(&solution.field, |method| &method.galerkin).clone(),
        ))
    }

    /// The same with a system that has room for `enrichment` added degrees.
    pub(crate) fn with_headroom(&self, enrichment: usize) -> Result<Self> {
        Ok(Self { system: Some(self.galerkin(enrichment)?.0), ..self.clone() })
    }

    pub(crate) fn without_system(&self) -> Self {
        Self { system: None, ..self.clone() }
    }
}

impl<const D: usize> std::fmt::Debug for Solution<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Solution with {} unknowns on {:?}", self.dofs, self.mesh())
    }
}
