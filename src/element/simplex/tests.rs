//! The native kernels against `Tᵀ A T`, for one cell and in batches.

use super::form::SimplexForm;
use super::*;
use crate::element::load::CellLoad;
use crate::element::operator::CellOperator;
use crate::element::{Task, batches};
use crate::mesh::import::lagrange::Layout;
use crate::mesh::{CellId, ElementShape, MeshBuilder, Plan};
use crate::polynomials::simplex::count;
use crate::polynomials::tensor::indices;
use crate::problem::Operand;
use crate::quadrature::adaptive::Goal;
use crate::space::Space;
use crate::space::blocks::ElementVector;
use crate::space::shapes::line;
use crate::{Coefficient, Equation, On, Problem};

fn assert_close(native: &[f64], by_pieces: &[f64]) {
    assert_within(1e-11, native, by_pieces);
}

fn assert_within(share: f64, native: &[f64], by_pieces: &[f64]) {
    let largest = by_pieces.iter().fold(0.0, |max, value| value.abs().max(max));
    assert!(largest > 0.0 && native.len() == by_pieces.len());
    assert!(native.iter().zip(by_pieces).all(|(a, b)| (a - b).abs() < share * largest));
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
    let mut builder = MeshBuilder::new((0..36).map(point));
    (0..33).for_each(|k| _ = builder.element(ElementShape::Tetrahedron, [k, k + 1, k + 2, k + 3]));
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

/// A skewed simplex of second order, whose edges bulge by about this share of their length.
fn bent<const D: usize>(bulge: f64) -> Mesh<D> {
    let shape = [ElementShape::Triangle, ElementShape::Tetrahedron][D - 2];
    let corners = Layout::first_order(shape).nodes;
    let pairs = (0..=D).map(|a| [a, a]).chain((0..=D).flat_map(|a| (0..a).map(move |b| [a, b])));
    let nodes: Vec<[i32; 3]> =
        pairs.map(|[a, b]| std::array::from_fn(|i| corners[a][i] + corners[b][i])).collect();
    // The points are numbered against the nodes, so that the pieces' axes are not the standard ones.
    let mut builder = MeshBuilder::new(nodes.iter().rev().map(|node| {
        let x = node.map(|steps| 0.5 * f64::from(steps));
        std::array::from_fn(|i| {
            3.0 + x[i] + 0.3 * x[(i + 1) % D] + bulge * (x[(i + 1) % D] - 0.2).powi(2)
        })
    }));
    let numbers: Vec<_> = (0..nodes.len()).rev().collect();
    let layout = builder.layout(Layout { shape, order: 2, nodes, complete: true });
    builder.element_of_layout(layout, &numbers);
    builder.build().unwrap()
}

/// The form on the one cell of a mesh: as it is chosen, the same without keeping its weights, and on the pieces.
fn forms<const D: usize>(problem: &Problem<D>, mesh: &Mesh<D>) -> [SimplexForm<D>; 3] {
    let (setup, simplex) =
        (std::sync::Arc::new(Setup::new(problem, mesh).unwrap()), mesh.simplex(CellId(0)).unwrap());
    let task = SimplexTask { setup: &setup, mesh, simplex, degree: 3, highest: 3, enrichment: 3 };
    let mut forms =
        [None, Some(&setup), None].map(|shared| SimplexForm::new(&task, shared).unwrap().0);
    forms[2].add_pieces(&task, None).unwrap();
    forms
}

#[test]
fn the_collapsed_rule_matches_the_pieces() {
    fn check<const D: usize>(problem: Problem<D>, mesh: Mesh<D>, share: f64) {
        let forms = forms(&problem, &mesh);
        let [kept, dropped, on_pieces] = forms.each_ref().map(SimplexForm::bytes);
        assert!(
            !forms[0].is_affine() && dropped < kept && kept < on_pieces / 2,
            "the rule was not used"
        );
        let u: Vec<f64> = (0..D * count(D, 3)).map(|i| (i as f64).sin()).collect();
        let (u, modes) = (
            TensorRef::new(line(count(D, 3)), &u),
            Vec::from_iter(indices(line(count(D, 3))).skip(2)),
        );
        let [kept, dropped, on_pieces] = forms.map(|form| {
            let (mut product, energy) = (vec![0.0; u.values.len()], form.energy(u));
            form.add_product(u, -2.0, &mut product);
            [
                product,
                vec![energy.gradient, energy.value],
                form.matrix(u.shape, &modes, false).to_vec(),
            ]
        });
        assert!(kept == dropped);
        kept.iter().zip(&on_pieces).for_each(|(a, b)| assert_within(share, a, b));
    }
    fn both<const D: usize>() {
        let linear =
            |slope: f64| Coefficient::from(move |x: [f64; D]| 1.0 + x[0] + slope * x[D - 1]);
        let equation = Equation::elasticity(linear(0.5), linear(-0.3))
            .term(Operand::value(0), Operand::derivative(1, 0), linear(2.0))
            .term(Operand::value(1), Operand::value(1), linear(1.0));
        // Both rules are exact for these polynomials. The metric of a bent simplex is rational.
        check(
            Problem::new(equation.clone()).boundary(On::all(), Condition::robin(3.0, 0.5)),
            bent(0.0),
            1e-11,
        );
        check(Problem::new(equation), bent(0.1), 1e-6);
    }
    both::<2>();
    both::<3>();
}

#[test]
fn a_rough_coefficient_is_left_to_the_pieces_and_a_smooth_one_is_doubted() {
    let with = |diffusion: fn([f64; 3]) -> f64| {
        forms(&Problem::new(Equation::new().diffusion(diffusion).reaction(1.0)), &bent(0.0))
    };
    let [chosen, _, on_pieces] = with(|[x, _, _]| if x > 3.6 { 2.0 } else { 1.0 });
    assert!(chosen.same_as(&on_pieces));
    let [chosen, _, on_pieces] = with(|[x, y, _]| 2.0 + (2.0 * x + y).sin());
    let doubt = |form: &SimplexForm<3>| {
        form.consistency().map_or(0.0, |error| error.bias([0.0, 1.0], [0.0, 1.0]))
    };
    assert!(!chosen.same_as(&on_pieces) && doubt(&chosen) > doubt(&on_pieces));
}
