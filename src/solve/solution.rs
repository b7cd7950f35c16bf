//! The result of one solve.

use std::sync::Arc;

use super::floating::Imbalance;
use super::method::Method;
use super::system::System;
use super::true_error::{Norms, TrueError, true_error};
use super::{Galerkin, Request, Solver};
use crate::Result;
use crate::mesh::{CellId, Mesh};
use crate::problem::setup::Setup;
use crate::problem::{Coefficient, Operand, Problem};
use crate::space::Field;

/// A problem's solution on one mesh. Clones share their memory.
///
/// Fresh from a solver it also holds the factorised system, which estimators use. Keep just the
/// [`field`](Self::field) to let that memory go.
#[derive(Clone)]
pub struct Solution<const D: usize> {
    pub(crate) field: Field<D>,
    pub(crate) setup: Arc<Setup<D>>,
    pub(crate) dofs: usize,
    /// The squared energy norm on each cell, of whichever rank.
    pub(crate) energies: Arc<[f64]>,
    pub(crate) imbalance: Option<Imbalance>,
    pub(crate) system: Option<Arc<System<D>>>,
    /// `None` for the Galerkin method.
    pub(crate) method: Option<Arc<Method<D>>>,
}

impl<const D: usize> Solution<D> {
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
        &self.setup.problem
    }

    /// Whether it belongs to a step in time, so that solving its [`problem`](Self::problem) alone
    /// would not give it again.
    pub fn is_in_time(&self) -> bool {
        self.setup.is_transient
    }

    /// The free unknowns: interior modes count, Dirichlet and hanging ones do not.
    pub fn dofs(&self) -> usize {
        self.dofs
    }

    /// The squared energy norm, `∫ ∇u·A∇u + max(c, 0) u²` plus the Robin term.
    pub fn energy(&self) -> f64 {
        self.energies.iter().sum()
    }

    /// Whether a part of the domain had nothing to fix a constant, so that the solution with zero
    /// mean was chosen there.
    pub fn has_zero_mean(&self) -> bool {
        !self.setup.floating.is_empty()
    }

    /// The error against the problem's [exact solution](Problem::exact), if it has one, integrated
    /// adaptively to about six digits.
    pub fn true_error(&self) -> Result<Option<TrueError>> {
        true_error(&self.setup, &self.field, 1e-12)
    }

    /// The norms of the difference from a field with as many components, on this mesh or another.
    pub fn distance(&self, field: &Field<D>) -> Result<Norms> {
        let (mut problem, field) = (self.problem().clone().resolution(0), &field.gathered());
        Arc::make_mut(&mut problem.parts).exact.clear();
        for component in 0..field.components() {
            let of = |operand| Coefficient::from_field(field, operand);
            let gradient = std::array::from_fn(|axis| of(Operand::derivative(component, axis)));
            problem = problem.exact(of(Operand::value(component)), gradient);
        }
        let error = true_error(&Setup::unscanned(&problem, self.mesh())?, &self.field, 1e-12)?;
        Ok(error.map(|error| error.absolute).unwrap_or_default())
    }

    /// The share of the energy that each of a cell's last `levels ≥ 1` halvings along `axes` has kept.
    pub(crate) fn energy_ratio(&self, cell: CellId, axes: [bool; D], levels: usize) -> f64 {
        let mut around = *self.mesh().place(cell);
        (0..D)
            .filter(|&axis| axes[axis])
            .for_each(|axis| around.spans[axis] = around.spans[axis].ancestor(levels));
        let mut energy = 0.0;
        self.mesh()
            .forest()
            .overlapping(&around, &mut |other| energy += self.energies[other.index()]);
        (self.energies[cell.index()] / energy).powf(1.0 / levels as f64)
    }

    /// The Galerkin system on this mesh with at least this headroom, and its solution. That is this
    /// solution's own, or else a new one.
    pub(crate) fn galerkin(&self, headroom: usize) -> Result<(Arc<System<D>>, Field<D>)> {
        let solution = match &self.system {
            Some(system) if system.factored.cells.headroom >= headroom => self,
            _ => &Galerkin::new().solve(
                self.problem(),
                self.mesh(),
                &Request::default().headroom(headroom),
            )?,
        };
        Ok((
            solution.system.clone().expect("a Galerkin solution has its system"),
            solution.method.as_ref().map_or(&solution.field, |method| &method.galerkin).clone(),
        ))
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
