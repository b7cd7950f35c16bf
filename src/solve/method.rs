//! What the methods other than Galerkin's share.
//!
//! Each works beside the Galerkin solution on its mesh. That checks the data and the budgets, and
//! gives the Dirichlet values and the energy norm. It is also what every estimator starts from, so
//! that an estimate counts the distance between the two solutions and cannot fall below it.

use std::sync::Arc;

use super::splines::EndTerms;
use super::system::System;
use super::{Galerkin, Request, Solution, Solver};
use crate::mesh::cell::Place;
use crate::mesh::{CellId, Mesh};
use crate::polynomials::tensor::{indices, offset};
use crate::problem::Problem;
use crate::space::Field;
use crate::space::blocks::Blocks;
use crate::{Error, Result};

/// What a solution of another method has beyond a Galerkin solution.
pub(crate) struct Method<const D: usize> {
    pub galerkin: Field<D>,
    /// Per cell, the squared energy norm of the difference from the Galerkin solution.
    pub departures: Vec<f64>,
    pub extras: Extras<D>,
}

/// What only some methods give.
#[derive(Default)]
pub(crate) struct Extras<const D: usize> {
    pub flux: Option<Field<D>>,
    /// Per cell, its share of the least-squares functional.
    pub functional: Option<Vec<f64>>,
    pub iterations: Option<usize>,
    /// Per cell, what a method with splines leaves of the equation at the cell's ends.
    pub end_terms: Option<Vec<EndTerms>>,
}

/// The Galerkin solution that another method works beside.
pub(super) struct Companion<const D: usize> {
    pub solution: Solution<D>,
    pub system: Arc<System<D>>,
}

impl<const D: usize> Companion<D> {
    /// Refuses, in the name of `method`, anything but `−∇·(A∇u) + b·∇u + c u = f`.
    pub(super) fn new(
        method: &str,
        galerkin: &mut Galerkin<D>,
        problem: &Problem<D>,
        mesh: &Mesh<D>,
        request: &Request,
    ) -> Result<Self> {
        if mesh.ranks().is_mpi() {
            return Err(unsupported(method, "a mesh that is distributed over ranks", "`galerkin`"));
        }
        if problem.components() > 1 {
            return Err(unsupported(method, "systems such as elasticity", "`galerkin`"));
        }
        for equation in problem.equations() {
            let weak_terms = equation.terms.iter().filter(|term| term.order() == 1);
            let mut tests = weak_terms.map(|t| t.test).chain(equation.loads.iter().map(|l| l.0));
            if tests.any(|test| test.derivative.is_some()) {
                let what = "a load or first-order term on the derivative of the test function";
                return Err(unsupported(method, what, "`galerkin`"));
            }
        }
        let solution = galerkin.solve(problem, mesh, request)?;
        Ok(Self { system: solution.galerkin(0)?.0, solution })
    }

    /// The solution with the coefficients `u`, shifted to zero mean where nothing fixes a constant.
    pub(super) fn finish(self, mut u: Blocks<D>, dofs: usize, extras: Extras<D>) -> Solution<D> {
        let (mesh, galerkin) = (self.solution.mesh().clone(), self.solution.field().clone());
        for part in &self.system.setup.floating {
            let mut cells = Vec::new();
            for &root in &part.roots {
                mesh.forest().overlapping(&Place::whole(root), &mut |cell| cells.push(cell));
            }
            remove_mean(&mesh, &cells, &mut u);
        }
        let mut difference = u.clone();
        difference.add_scaled(-1.0, galerkin.blocks());
        let departures = self.system.factored.energies(&difference).into_values();
        Solution {
            dofs,
            energies: self.system.factored.energies(&u).everywhere().into(),
            field: Field::new(mesh, u),
            method: Some(Arc::new(Method { galerkin, departures, extras })),
            ..self.solution
        }
    }
}

fn remove_mean<const D: usize>(mesh: &Mesh<D>, cells: &[CellId], u: &mut Blocks<D>) {
    let add_constant = |function: &mut Blocks<D>, constant: f64| {
        let layout = function.layout.clone();
        let mut blocks = function.blocks_mut();
        for &cell in cells {
            let vertices = indices([2; D]).map(|corner| offset(layout.shape(cell), corner));
            vertices.for_each(|vertex| blocks[cell][vertex] += constant);
        }
    };
    let integral = |function: Blocks<D>| -> f64 {
        let field = Field::new(mesh.clone(), function);
        cells.iter().map(|&cell| field.cell_integral(cell, 0)).sum()
    };
    let mut one = u.zeros_like();
    add_constant(&mut one, 1.0);
    add_constant(u, -integral(u.clone()) / integral(one));
}

pub(super) fn unsupported(method: &str, what: &str, instead: &str) -> Error {
    Error::Unsupported(format!("the method `{method}` does not cover {what}; use {instead}"))
}

impl<const D: usize> Solution<D> {
    /// The flux `A∇u` with a component per axis, if the method has it as an unknown of its own, as
    /// [`LeastSquares`](super::LeastSquares) does. It may jump between cells.
    pub fn flux(&self) -> Option<&Field<D>> {
        self.method.as_ref()?.extras.flux.as_ref()
    }

    /// Each cell's share of the functional that [`LeastSquares`](super::LeastSquares) minimised.
    pub fn functional(&self) -> Option<&[f64]> {
        self.method.as_ref()?.extras.functional.as_deref()
    }

    /// The most iterations that a linear solve took on this mesh, where the solver was iterative.
    pub fn iterations(&self) -> Option<usize> {
        let skeleton = self.system.as_ref().map(|system| system.factored.skeleton.iterations());
        let own = self.method.as_ref().and_then(|method| method.extras.iterations);
        own.or(skeleton.filter(|&count| count > 0))
    }
}
