//! The sparse system of a spline method: `A u + C_vᵀ λ = F` and `C_u u = g`.
//!
//! On a cell, `(L u, v)` and `(u, L* v)` are the Galerkin form plus terms at the ends. So the
//! cell operators and loads serve as they are, and no coefficient is differentiated.

use faer::Col;
use faer::linalg::solvers::Solve;
use faer::sparse::{SparseColMat, Triplet};

use super::Kind;
use super::line::{Beyond, Cell, End};
use crate::base::parallel::running_totals;
use crate::mesh::CellId;
use crate::polynomials::legendre::end_derivative;
use crate::polynomials::tensor::TensorRef;
use crate::solve::method::EndTerms;
use crate::solve::system::System;
use crate::space::blocks::ElementVector;
use crate::{Error, Result};

pub(super) struct Found {
    pub u: ElementVector<1>,
    pub dofs: usize,
    pub end_terms: Vec<EndTerms>,
}

/// `factor · dʲ/dξʲ` at one end of a cell.
#[derive(Clone, Copy)]
struct Derivative {
    cell: usize,
    side: usize,
    order: usize,
    factor: f64,
}

impl Derivative {
    /// Its value on each shape function, by that function's place among those of all cells.
    fn entries(self, starts: &[usize]) -> impl Iterator<Item = (usize, f64)> {
        let (first, count) = (starts[self.cell], starts[self.cell + 1] - starts[self.cell]);
        let all = (0..count).map(move |k| (first + k, end_derivative(k, self.order, self.side)));
        all.filter(|entry| entry.1 != 0.0).map(move |(place, value)| (place, self.factor * value))
    }
}

/// A sum of derivatives that must have a given value.
type Constraint = (Vec<Derivative>, f64);

/// `test(v) · (dʲu/dξʲ − value)` at one end, with `j = trial_order`.
struct Coupling {
    test: Derivative,
    trial_order: usize,
    value: f64,
}

pub(super) fn solve(system: &System<1>, cells: &[Cell], kind: Kind, k: i32) -> Result<Found> {
    let test_degree = |cell: &Cell| (cell.degree as i32 + kind.shift()) as usize;
    let columns = running_totals(cells.iter().map(|cell| cell.degree + 1));
    let rows = running_totals(cells.iter().map(|cell| test_degree(cell) + 1));
    let (unknowns, tests) = (columns[cells.len()], rows[cells.len()]);
    let on_trial = constraints(cells, k, false, kind == Kind::H1);
    let on_test = constraints(cells, k + kind.shift(), true, kind == Kind::HMinus1);
    let couplings = couplings(cells, kind);

    let mut linear = Linear { entries: Vec::new(), right: vec![0.0; tests + on_trial.len()] };
    (0..cells.len()).for_each(|cell| linear.add_cell(system, cell, &rows, &columns));
    for coupling in &couplings {
        let trial = Derivative { order: coupling.trial_order, factor: 1.0, ..coupling.test };
        for (i, test) in coupling.test.entries(&rows) {
            linear.entries.extend(trial.entries(&columns).map(|(j, trial)| (i, j, test * trial)));
            linear.right[i] += test * coupling.value;
        }
    }
    for (i, (terms, value)) in on_trial.iter().enumerate() {
        let entries = terms.iter().flat_map(|term| term.entries(&columns));
        linear.entries.extend(entries.map(|(j, entry)| (tests + i, j, entry)));
        linear.right[tests + i] = *value;
    }
    for (j, (terms, _)) in on_test.iter().enumerate() {
        let entries = terms.iter().flat_map(|term| term.entries(&rows));
        linear.entries.extend(entries.map(|(i, entry)| (i, unknowns + j, entry)));
    }
    let mut values = linear.solve(unknowns).ok_or_else(|| {
        let name = kind.name();
        Error::Singular(format!("`{name}` needs a finer mesh or less continuity for this problem"))
    })?;
    let multipliers = values.split_off(unknowns);

    let of_solution =
        |term: Derivative| term.entries(&columns).map(|(j, d)| d * values[j]).sum::<f64>();
    let orders = (k + kind.shift() + 1).max(1) as usize;
    let new = |cell| EndTerms {
        test_degree: test_degree(cell),
        factors: [0; 2].map(|_| vec![0.0; orders]),
    };
    let mut end_terms: Vec<_> = cells.iter().map(new).collect();
    let mut add = |term: Derivative, times: f64| {
        end_terms[term.cell].factors[term.side][term.order] += term.factor * times;
    };
    for ((terms, _), &multiplier) in on_test.iter().zip(&multipliers) {
        terms.iter().for_each(|&term| add(term, multiplier));
    }
    for Coupling { test, trial_order: order, value } in couplings {
        add(test, of_solution(Derivative { order, factor: 1.0, ..test }) - value);
    }
    for (at, end) in ends(cells) {
        if let Beyond::Natural { robin, value } = end.beyond {
            add(at, robin * of_solution(at) - value);
        }
    }
    let u = ElementVector { layout: system.space().layout.clone(), components: 1, values };
    Ok(Found { u, dofs: unknowns - on_trial.len(), end_terms })
}

/// Each end, with the value there.
fn ends(cells: &[Cell]) -> impl Iterator<Item = (Derivative, &End)> {
    cells.iter().enumerate().flat_map(|(cell, data)| {
        [0, 1].map(|side| (Derivative { cell, side, order: 0, factor: 1.0 }, &data.ends[side]))
    })
}

/// `n a u'`, or for the `adjoint` equation `n (a v' + b v)`.
fn flux(at: Derivative, end: &End, adjoint: bool) -> Vec<Derivative> {
    let convected = Derivative { factor: f64::from(adjoint) * end.outflow, ..at };
    vec![Derivative { order: 1, factor: end.conduction, ..at }, convected]
}

/// Continuity up to derivative `k` and, if `bounded`, the boundary conditions.
fn constraints(cells: &[Cell], k: i32, adjoint: bool, bounded: bool) -> Vec<Constraint> {
    let mut all = Vec::new();
    for (at, end) in ends(cells) {
        match end.beyond {
            Beyond::Dirichlet(value) if bounded => all.push((vec![at], value)),
            Beyond::Natural { robin, value } if bounded => {
                let robin = vec![Derivative { factor: robin, ..at }];
                all.push(([flux(at, end, adjoint), robin].concat(), value));
            }
            Beyond::Joint { cell, side } if cell > at.cell => {
                let (other, other_end) = (Derivative { cell, side, ..at }, &cells[cell].ends[side]);
                let length = cells[cell].jacobian.abs().min(cells[at.cell].jacobian.abs());
                let in_space = |at: Derivative, order: usize, sign: f64| {
                    let factor = sign * (length / cells[at.cell].jacobian).powi(order as i32);
                    Derivative { order, factor, ..at }
                };
                let jump = |order| match order {
                    1 if bounded || !adjoint => {
                        [flux(at, end, adjoint), flux(other, other_end, adjoint)].concat()
                    }
                    _ => vec![in_space(at, order, 1.0), in_space(other, order, -1.0)],
                };
                all.extend((0..(k + 1) as usize).map(|order| (jump(order), 0.0)));
            }
            _ => {}
        }
    }
    all
}

/// What integration by parts adds to the Galerkin form. On a natural boundary that form has it.
fn couplings(cells: &[Cell], kind: Kind) -> Vec<Coupling> {
    let mut all = Vec::new();
    for (at, end) in ends(cells) {
        let value = match end.beyond {
            Beyond::Natural { .. } => continue,
            Beyond::Dirichlet(value) => value,
            Beyond::Joint { .. } => 0.0,
        };
        let negative = |term: Derivative| Derivative { factor: -term.factor, ..term };
        match kind {
            Kind::H1 => {
                let test = Derivative { factor: -end.conduction, ..at };
                all.push(Coupling { test, trial_order: 1, value: 0.0 });
            }
            Kind::HMinus1 => {
                let tests = flux(at, end, true).into_iter().map(negative);
                all.extend(tests.map(|test| Coupling { test, trial_order: 0, value }));
            }
        }
    }
    all
}

/// A square system by its entries `(row, column, value)`; repeated ones add up.
struct Linear {
    entries: Vec<(usize, usize, f64)>,
    right: Vec<f64>,
}

impl Linear {
    fn add_cell(&mut self, system: &System<1>, cell: usize, rows: &[usize], columns: &[usize]) {
        let [rows, columns] = [rows, columns].map(|starts| starts[cell]..starts[cell + 1]);
        let count = rows.len().max(columns.len());
        system.load(CellId::new(cell)).add_to([rows.len()], &mut self.right[rows.clone()]);
        for (k, j) in columns.enumerate() {
            let (mut mode, mut product) = (vec![0.0; count], vec![0.0; count]);
            mode[k] = 1.0;
            let operator = system.operator(CellId::new(cell));
            operator.add_product(TensorRef::new([count], &mode), 1.0, &mut product);
            self.entries.extend(rows.clone().zip(product).map(|(i, entry)| (i, j, entry)));
        }
    }

    /// `None` if it is singular. Rows are scaled by the first `unknowns` columns, and the
    /// multipliers after that, since cells differ widely in size.
    fn solve(mut self, unknowns: usize) -> Option<Vec<f64>> {
        let n = self.right.len();
        let (mut rows, mut columns) = (vec![f64::MIN_POSITIVE; n], vec![f64::MIN_POSITIVE; n]);
        for &(i, _, entry) in self.entries.iter().filter(|entry| entry.1 < unknowns) {
            rows[i] = rows[i].max(entry.abs());
        }
        self.entries
            .iter()
            .for_each(|&(i, j, entry)| columns[j] = columns[j].max(entry.abs() / rows[i]));
        self.entries.iter_mut().for_each(|(i, j, entry)| *entry /= rows[*i] * columns[*j]);
        let triplet =
            |&(i, j, entry): &(usize, usize, f64)| Triplet::new(i as u32, j as u32, entry);
        let triplets: Vec<_> = self.entries.iter().map(triplet).collect();
        let lu = SparseColMat::try_new_from_triplets(n, n, &triplets).ok()?.sp_lu().ok()?;

        let (mut solution, mut change) = (vec![0.0; n], 0.0);
        let largest = |values: &[f64]| values.iter().fold(0.0, |max: f64, v| max.max(v.abs()));
        for _ in 0..3 {
            let mut residual = Col::from_fn(n, |i| self.right[i] / rows[i]);
            self.entries.iter().for_each(|&(i, j, entry)| residual[i] -= entry * solution[j]);
            lu.solve_in_place(&mut residual);
            let correction: Vec<f64> = residual.iter().copied().collect();
            solution.iter_mut().zip(&correction).for_each(|(value, step)| *value += step);
            change = largest(&correction[..unknowns]);
        }
        let settled = change <= 1e-6 * largest(&solution[..unknowns])
            && solution.iter().all(|v| v.is_finite());
        settled.then(|| solution.iter().zip(&columns).map(|(value, scale)| value / scale).collect())
    }
}
