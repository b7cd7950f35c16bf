//! The discrete problem on one mesh, factorised.

use std::sync::Arc;

use super::cells::Loads;
use super::dirichlet::Dirichlet;
use super::factored::Factored;
use super::galerkin::factor;
use crate::element::surrogate::Surrogate;
use crate::element::tensor::load::CellLoad;
use crate::element::tensor::operator::CellOperator;
use crate::linalg::{Accuracy, LinearSolver};
use crate::mesh::CellId;
use crate::mesh::partition::Owned;
use crate::problem::setup::Setup;
use crate::space::Space;
use crate::space::blocks::ElementVector;
use crate::{Error, Result};

/// Both sides of a discrete problem. It is all that the stages after a solve may ask of it.
pub(crate) struct System<const D: usize> {
    pub setup: Arc<Setup<D>>,
    pub(super) factored: Arc<Factored<D>>,
    pub(super) loads: Arc<Loads<D>>,
    pub(super) dirichlet: Dirichlet<D>,
    /// A load beside the problem's own, with all the enrichment.
    pub(super) extra_load: Option<ElementVector<D>>,
    /// For an iterative solver.
    pub(super) accuracy: Accuracy,
}

impl<const D: usize> System<D> {
    /// A system whose iterative solves, if any, go to full accuracy.
    pub(crate) fn new(
        setup: Arc<Setup<D>>,
        factored: Arc<Factored<D>>,
        loads: Arc<Loads<D>>,
        dirichlet: Dirichlet<D>,
    ) -> Self {
        Self { setup, factored, loads, dirichlet, extra_load: None, accuracy: Accuracy::FULL }
    }

    /// Adds a load to the problem's own. Its layout must reach as far as that of any residual.
    pub(crate) fn with_load(self, load: Option<ElementVector<D>>) -> Self {
        Self { extra_load: load, ..self }
    }

    pub(crate) fn space(&self) -> &Space<D> {
        self.factored.space()
    }

    /// The left side alone.
    pub(crate) fn form(&self) -> &Arc<Factored<D>> {
        &self.factored
    }

    /// The form on one of this rank's cells.
    pub(crate) fn operator(&self, cell: CellId) -> &CellOperator<D> {
        self.factored.operator(cell)
    }

    /// All of this rank's cells, each with its form.
    pub(crate) fn operators(&self) -> impl Iterator<Item = (CellId, &CellOperator<D>)> {
        self.factored.cells.operators.iter().map(|(cell, operator)| (cell, &**operator))
    }

    /// Per component, the surrogate of a cell of any rank.
    pub(crate) fn surrogates(&self, cell: CellId) -> &[Surrogate<D>] {
        self.factored.surrogates(cell)
    }

    /// The load on one of this rank's cells.
    pub(crate) fn load(&self, cell: CellId) -> &CellLoad<D> {
        &self.loads.loads[cell]
    }

    pub(crate) fn dirichlet(&self) -> &Dirichlet<D> {
        &self.dirichlet
    }

    /// See [`Factored::is_energy`].
    pub(crate) fn is_energy(&self) -> bool {
        self.factored.is_energy
    }

    /// The squared energy norm of a function on each cell.
    pub(crate) fn energies(&self, u: &ElementVector<D>) -> Owned<f64> {
        self.factored.energies(u)
    }

    /// The most iterations that a solve has taken; zero for a direct method.
    pub(crate) fn iterations(&self) -> usize {
        self.factored.skeleton.iterations()
    }

    /// The response of the skeleton to a load on it, with the interiors following.
    pub(crate) fn solve_skeleton(&self, loads: &[f64], accuracy: Accuracy) -> Result<Vec<f64>> {
        self.factored.skeleton.solve(loads, accuracy)
    }

    /// The same form with its inverse, on a space with more degrees.
    pub(crate) fn enriched(&self, rich: &Arc<Space<D>>) -> Result<Factored<D>> {
        let cells = Arc::new(self.factored.cells.enriched(rich.clone())?);
        let memory = cells.memory;
        factor(&self.setup, cells, &LinearSolver::default(), memory)
    }

    /// The load less `a(u, ·)`, in the layout of `u`.
    pub(crate) fn residual(&self, u: &ElementVector<D>) -> ElementVector<D> {
        let mut residual = u.zeros_like();
        residual.update(|cell, block| {
            let u = u.block(cell);
            self.loads.loads[cell].add_to(u.shape, block);
            self.extra_load
                .iter()
                .for_each(|extra| extra.block(cell).add_to([0; D], u.shape, block));
            self.factored.cells.operators[cell].add_product(u, -1.0, block);
        });
        residual
    }

    /// The function that has the Dirichlet data, and no other mode.
    pub(crate) fn lifting(&self) -> ElementVector<D> {
        let components = self.setup.components();
        self.space().function(self.dirichlet.values(self.space(), components), components)
    }

    /// Solves by iterative refinement from `u`, which must have the Dirichlet data.
    ///
    /// The residual is formed without the matrix. It so keeps the digits that the matrices of very
    /// thin cells lose, and it exposes a singular system, which the factorisations let pass.
    pub(crate) fn solve_from(&self, mut u: ElementVector<D>) -> Result<ElementVector<D>> {
        let (mut first, mut last) = (0.0, f64::INFINITY);
        for round in 0..12 {
            let residual = self.residual(&u);
            let absolute = self.accuracy.absolute.max(self.accuracy.relative * first);
            let correction =
                self.factored.solve_to(&residual, Accuracy { absolute, ..self.accuracy })?;
            let change = match self.factored.is_energy {
                true => correction.dot(&residual).abs(),
                false => self.factored.energies(&correction).sum(),
            };
            if change.is_nan() || change > 0.5 * last {
                // An odd load on even functions, say, leaves a solution that is rounding itself.
                if self.factored.is_energy && correction.is_rounding_response(&residual) {
                    return Ok(u);
                }
                break;
            }
            u.add_scaled(1.0, &correction);
            first = if round == 0 { change } else { first };
            last = change;
            if change <= (1e-16 * first).max(absolute) && round > 0 || change == 0.0 {
                return Ok(u);
            }
        }
        let size: f64 = self.factored.energies(&u).sum();
        if last <= 1e-14 * first.max(size) {
            return Ok(u);
        }
        let cause =
            "its solution does not settle, so it is singular or too near that for floating point";
        Err(Error::Singular(match self.space().mesh().ranks().is_mpi() {
            true => format!("{cause}, unless options for PETSc make the solves too rough"),
            false => cause.into(),
        }))
    }
}
