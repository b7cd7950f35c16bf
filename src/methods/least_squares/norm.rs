//! The solution operator `T_N` of (4.1), and the preconditioner's block for the scalar.
//!
//! The paper has `(∇u, ∇v) + (u, v)` on `(−1, 1)²`. Here the form has the problem's own
//! diffusion, and its unit mass is scaled by the size of the domain, so that the method depends
//! neither on units nor on the size of a jump in `A`. It also has the reaction: its magnitude with
//! the Legendre weight, and its mean positive part with the Chebyshev weight.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::Arc;

use faer::{Mat, Side};

use crate::Result;
use crate::base::kernel::dot;
use crate::element::surrogate::Surrogate;
use crate::linalg::LinearSolver;
use crate::mesh::CellId;
use crate::polynomials::nodes::NodeSet;
use crate::polynomials::table::Table;
use crate::polynomials::tensor::{Tensor, TensorRef};
use crate::problem::equation::Term;
use crate::problem::setup::Setup;
use crate::problem::{Coefficient, Equation, Operand, Problem};
use crate::solve::cells::Operators;
use crate::solve::factored::Factored;
use crate::solve::galerkin::factor;
use crate::solve::system::System;
use crate::space::blocks::ElementVector;

pub(super) enum Norm<const D: usize> {
    /// On any mesh. The factors that `T_N` needs anyway are the preconditioner too.
    Legendre(Box<Factored<D>>),
    /// On one cell. The preconditioner is `S_N`: multilinear elements between the nodes.
    Chebyshev { spectral: Separable<D>, multilinear: Separable<D> },
}

impl<const D: usize> Norm<D> {
    pub(super) fn legendre(system: &System<D>, memory: usize) -> Result<Self> {
        let cells = system.form().operators();
        let conductivities = cells.operators.values().map(|cell| cell.surrogates[0].conductivity());
        let extent = system.setup.coarse.bounds().iter().map(|b| b[1] - b[0]).fold(0.0, f64::max);
        let mass = conductivities.fold(f64::INFINITY, f64::min) * (2.0 / extent).powi(2);
        let problem = definite_problem(&system.setup.problem, mass);
        let setup = Setup::unscanned(&problem, cells.space.mesh())?;
        let operators = Operators::new(&setup, cells.space.clone(), 0, None, memory)?;
        Ok(Self::Legendre(Box::new(factor(&setup, Arc::new(operators), &LinearSolver::direct())?)))
    }

    pub(super) fn chebyshev(sets: [&NodeSet; D], surrogate: &Surrogate<D>) -> Self {
        let mass = surrogate.mass + surrogate.along.into_iter().fold(f64::INFINITY, f64::min);
        let separable = |form, mass| Separable::new(sets, form, surrogate.along, mass);
        let spectral = separable(spectral_form, mass);
        Self::Chebyshev { spectral, multilinear: separable(linear_form, surrogate.mass) }
    }

    /// `T_N` of a functional.
    pub(super) fn solve(&self, load: &ElementVector<D>) -> Result<ElementVector<D>> {
        match self {
            Self::Legendre(factored) => factored.solve(load),
            Self::Chebyshev { spectral, .. } => Ok(spectral.solve(load)),
        }
    }

    pub(super) fn precondition(&self, load: &ElementVector<D>) -> Result<ElementVector<D>> {
        match self {
            Self::Legendre(factored) => factored.solve(load),
            Self::Chebyshev { multilinear, .. } => Ok(multilinear.solve(load)),
        }
    }

    /// The form of a function with itself, on each cell.
    pub(super) fn energies(&self, u: &ElementVector<D>) -> Vec<f64> {
        match self {
            Self::Legendre(factored) => factored.energies(u).into_values(),
            Self::Chebyshev { spectral, .. } => vec![spectral.energy(u.block(CellId::new(0)))],
        }
    }
}

/// The problem with the symmetric diffusion, `|c| + mass` and the magnitude of Robin coefficients.
fn definite_problem<const D: usize>(problem: &Problem<D>, mass: f64) -> Problem<D> {
    let magnitude = |c: &Coefficient<D>| match c.constant() {
        Some(value) => value.abs().into(),
        None => Coefficient::combine([c.clone()], |_, [value]| value.abs()),
    };
    let make_definite = |equation: &mut Equation<D>| {
        for term in std::mem::take(&mut equation.terms) {
            let half = Term { factor: 0.5 * term.factor, ..term.clone() };
            equation.terms.extend(match term.order() {
                0 => vec![Term { coefficient: magnitude(&term.coefficient), ..term }],
                1 => vec![],
                _ if term.test == term.trial => vec![term],
                _ => vec![Term { test: term.trial, trial: term.test, ..half.clone() }, half],
            });
        }
        *equation = equation.clone().term(Operand::value(0), Operand::value(0), mass);
    };
    let mut problem = problem.clone();
    let parts = Arc::make_mut(&mut problem.parts);
    make_definite(&mut parts.equation);
    parts.regions.iter_mut().for_each(|region| make_definite(&mut region.1));
    for (_, condition) in &mut parts.conditions {
        condition.robin = condition.robin.as_ref().map(magnitude);
    }
    problem
}

/// The weighted product of two shape functions (`order` 0) or of their slopes (1).
type Form = fn(&NodeSet, usize, [usize; 2]) -> f64;

/// By the discrete product (2.4).
fn spectral_form(set: &NodeSet, order: usize, pair: [usize; 2]) -> f64 {
    let [u, v] = pair.map(|k| set.shapes(order, set.len()).column(k));
    (0..set.len()).map(|q| set.weights[q] * u[q] * v[q]).sum()
}

/// Of their piecewise linear interpolants. The weight has the same integral on every piece.
fn linear_form(set: &NodeSet, order: usize, pair: [usize; 2]) -> f64 {
    let [u, v] = pair.map(|k| set.shapes(0, set.len()).column(k));
    let mean = |q: usize| {
        let length = 2.0 * (set.fractions[q] - set.fractions[q - 1]);
        let steps = (u[q] - u[q - 1]) * (v[q] - v[q - 1]);
        match order {
            0 => 0.25 * (u[q] + u[q - 1]) * (v[q] + v[q - 1]) + steps / 12.0,
            _ => steps / (length * length),
        }
    };
    (1..set.len()).map(mean).sum::<f64>() * PI / (set.len() - 1) as f64
}

/// A sum of tensor products on the bubbles of one cell, inverted by fast diagonalisation.
pub(super) struct Separable<const D: usize> {
    /// Column `j` holds the shape coefficients of a mode; the modes have unit mass.
    modes: [Table; D],
    /// Turns shape coefficients into those of the modes.
    analysis: [Table; D],
    eigenvalues: Vec<f64>,
}

impl<const D: usize> Separable<D> {
    fn new(sets: [&NodeSet; D], form: Form, along: [f64; D], mass: f64) -> Self {
        let axes = sets.map(|set| eigenpairs(set, form));
        let scaled: [Vec<f64>; D] = from_fn(|a| axes[a].2.iter().map(|e| along[a] * e).collect());
        let sums = Tensor::outer_sum(scaled.each_ref().map(Vec::as_slice));
        Self {
            modes: from_fn(|a| axes[a].0.clone()),
            analysis: from_fn(|a| axes[a].1.clone()),
            eigenvalues: sums.values.iter().map(|sum| sum + mass).collect(),
        }
    }

    fn solve(&self, load: &ElementVector<D>) -> ElementVector<D> {
        let mut solution = load.zeros_like();
        let modes = self.modes.each_ref().map(Table::view);
        let mut series = load.block(CellId::new(0)).mapped(modes.map(|table| table.transposed()));
        series.values.iter_mut().zip(&self.eigenvalues).for_each(|(entry, value)| *entry /= value);
        solution.values.copy_from_slice(&series.view().mapped(modes).values);
        solution
    }

    fn energy(&self, u: TensorRef<D>) -> f64 {
        let series = u.mapped(self.analysis.each_ref().map(Table::view));
        series.values.iter().zip(&self.eigenvalues).map(|(c, value)| value * c * c).sum()
    }
}

/// The modes of the bubbles, the table that finds their coefficients, and their eigenvalues. Two
/// modes of zeros stand for the fixed ends.
fn eigenpairs(set: &NodeSet, form: Form) -> (Table, Table, Vec<f64>) {
    let (count, n) = (set.len(), set.len() - 2);
    let [mass, surrogate] =
        [0, 1].map(|order| Table::from_fn(n, n, |i, j| form(set, order, [i + 2, j + 2])));
    // Columns in which the stiffness, which is well conditioned, is the identity.
    let (basis, values) = symmetric_eigen(&surrogate);
    let basis = Table::from_fn(n, n, |i, j| basis.view().row(i)[j] / values[j].sqrt());
    let (turn, masses) = symmetric_eigen(&times(&basis, true, &times(&mass, false, &basis)));
    let modes = times(&basis, false, &turn);
    let padded = |table: &Table| {
        let entry = |i: usize, j: usize| table.view().row(i - 2)[j - 2] / masses[j - 2].sqrt();
        Table::from_fn(count, count, |i, j| if i.min(j) < 2 { 0.0 } else { entry(i, j) })
    };
    let moments = padded(&times(&mass, false, &modes));
    let analysis = Table::from_fn(count, count, |j, i| moments.view().row(i)[j]);
    (padded(&modes), analysis, [1.0; 2].into_iter().chain(masses.iter().map(|m| 1.0 / m)).collect())
}

fn symmetric_eigen(matrix: &Table) -> (Table, Vec<f64>) {
    let n = matrix.view().rows;
    if n == 0 {
        return (matrix.clone(), Vec::new());
    }
    let matrix = Mat::from_fn(n, n, |i, j| matrix.view().row(i)[j]);
    let eigen = matrix.self_adjoint_eigen(Side::Lower).expect("products of bubbles are finite");
    (Table::from_fn(n, n, |i, j| eigen.U()[(i, j)]), (0..n).map(|j| eigen.S()[j]).collect())
}

/// The product of two square tables, the first of them `transposed` or not.
fn times(first: &Table, transposed: bool, second: &Table) -> Table {
    let first = if transposed { first.view().transposed() } else { first.view() };
    Table::from_fn(first.rows, first.rows, |i, j| dot(first.row(i), second.view().column(j)))
}
