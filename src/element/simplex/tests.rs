//! The native kernels against `Tᵀ A T`, for one cell and in batches.

use super::form::SimplexForm;
use super::*;
use crate::element::load::CellLoad;
use crate::element::operator::CellOperator;
use crate::element::{Task, batches};
use crate::mesh::{CellId, ElementShape, MeshBuilder, Plan};
use crate::polynomials::simplex::count;
use crate::polynomials::tensor::indices;
use crate::problem::Operand;
use crate::quadrature::adaptive::Goal;
use crate::space::Space;
use crate::space::blocks::ElementVector;
use crate::space::shapes::line;
use crate::{Equation, On, Problem};

fn assert_close(native: &[f64], by_pieces: &[f64]) {
    let largest = by_pieces.iter().fold(0.0, |max, value| value.abs().max(max));
    assert!(largest > 0.0 && native.len() == by_pieces.len());
    assert!(native.iter().zip(by_pieces).all(|(a, b)| (a - b).abs() < 1e-11 * largest));
}

/// It has every kind of term and load.
fn problem<const D: usize>() -> Problem<D> {
    let equation = Equation::elasticity(2.0, 0.7)
        .term(Operand::value(0), Operand::derivative(1, 0), 0.4)
        .term(Operand::derivative(0, 1), Operand::value(1), -0.3)
        .term(Operand::value(1), Operand::value(1), 1.5)
        .load(Operand::value(1), 2.0)
        .load(Operand::derivative(0, D - 1), -1.0);
    Problem::new(equation).boundary(On::all(), Condition::robin(3.0, 0.5))
}

/// On one skewed simplex whose corners come in this order.
fn check<const D: usize>(shape: ElementShape, points: &[[f64; D]], corners: &[usize]) {
    let mut builder = MeshBuilder::new(points.iter().copied());
    builder.element(shape, corners);
    let (mesh, problem) = (builder.build().unwrap(), problem());
    let (setup, simplex) = (Setup::new(&problem, &mesh).unwrap(), mesh.simplex(CellId(0)).unwrap());
    let task =
        SimplexTask { setup: &setup, mesh: &mesh, simplex, degree: 3, highest: 3, enrichment: 3 };
    let [(native, surrogates), (mut oracle, _)] =
        [0; 2].map(|_| SimplexForm::new(&task, None).unwrap());
    oracle.add_pieces(&task, None).unwrap();
    assert!(native.bytes() < oracle.bytes(), "the native kernels were not used");

    let shape = line::<D>(count(D, 5));
    let u: Vec<f64> = (0..D * shape[0]).map(|i| (i as f64).sin()).collect();
    let u = TensorRef::new(shape, &u);
    let [a, b] = [&native, &oracle].map(|form| {
        let mut product = vec![0.0; u.values.len()];
        form.add_product(u, 1.0, &mut product);
        product
    });
    assert_close(&a, &b);
    let [a, b] = [&native, &oracle].map(|form| form.energy(u));
    assert_close(&[a.gradient, a.value], &[b.gradient, b.value]);
    let modes: Vec<_> = indices(line::<D>(count(D, 3))).skip(2).collect();
    assert_close(
        &native.matrix(line(count(D, 3)), &modes, false),
        &oracle.matrix(line(count(D, 3)), &modes, false),
    );
    let [upper, whole] =
        [true, false].map(|symmetric| native.matrix(line(count(D, 3)), &modes, symmetric));
    let rows = D * modes.len();
    assert!(
        (0..rows).all(|j| upper[j * rows..][..=j] == whole[j * rows..][..=j])
            && upper[..] != whole[..]
    );

    let goal = Goal { share: 1e-8, floor: 0.0, most_pieces: 100, caution: 1.0 };
    let (a, b) = (
        CellLoad::on_simplex(&task, &surrogates, goal),
        CellLoad::by_pieces(&task, &surrogates, goal),
    );
    assert_close(&a.unwrap().moments, &b.unwrap().moments);
}

#[test]
fn native_kernels_match_those_of_the_pieces() {
    for corners in [[0, 1, 2], [2, 1, 0], [1, 2, 0]] {
        check(ElementShape::Triangle, &[[0.1, 0.0], [1.3, 0.2], [0.4, 0.9]], &corners);
    }
    let points = [[0.1, 0.0, 0.0], [1.3, 0.2, -0.1], [0.4, 0.9, 0.1], [0.2, 0.3, 0.7]];
    for corners in [[0, 1, 2, 3], [3, 1, 0, 2], [2, 3, 1, 0]] {
        check(ElementShape::Tetrahedron, &points, &corners);
    }
}

#[test]
fn a_batch_gives_each_cell_what_it_gets_alone() {
    // A helix of tetrahedra, each of which shares a face with the next.
    let point = |k: usize| {
        [(2.3 * k as f64).cos(), (2.3 * k as f64).sin(), 0.6 * k as f64 + 0.05 * (k as f64).sin()]
    };
    let mut builder = MeshBuilder::new((0..33).map(point));
    (0..30).for_each(|k| _ = builder.element(ElementShape::Tetrahedron, [k, k + 1, k + 2, k + 3]));
    let (mesh, mut plan) = (builder.build().unwrap(), Plan::new());
    plan.split(CellId(0), [true; 3], [2; 3]);
    plan.set_degrees(CellId(25), [4; 3]);
    let mesh = mesh.refined(&plan).unwrap();
    let (setup, space) = (Setup::new(&problem(), &mesh).unwrap(), Space::new(&mesh));
    let alike = mesh.cells().filter(|&cell| space.layout.shape(cell) == line(count(3, 2))).count();
    assert!(alike > 2 * BATCH && alike % BATCH > 1, "no batch is partly filled");

    let operators = mesh
        .partition()
        .map(|cell| CellOperator::new(&Task::new(&setup, &space, cell, 2), None).unwrap());
    let mut u = ElementVector::zeros(&space.layout.widened(2), 3);
    u.values.iter_mut().enumerate().for_each(|(i, value)| *value = (i as f64).sin());
    let mut product = u.clone();
    batches::add_product(&|cell| &operators[cell], &u, -0.5, &mut product);
    let energies = batches::energies(&|cell| &operators[cell], &u);
    let by_degree = batches::energies_by_degree(&|cell| &operators[cell], &u);
    for (cell, operator) in operators.iter() {
        let (u, mut alone) = (u.block(cell), u.block(cell).values.to_vec());
        operator.add_product(u, -0.5, &mut alone);
        assert_close(product.block(cell).values, &alone);
        let [a, b] = [energies[cell], operator.energy_in_parts(u)];
        assert_close(&[a.gradient, a.value], &[b.gradient, b.value]);
        if mesh.is_simplex(cell) {
            assert_close(&by_degree[cell], &energies_by_degree(u, &operator.surrogates));
        }
    }
}
