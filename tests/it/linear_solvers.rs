//! All ways to solve the skeleton system give one answer, and the iterative one is robust.

use std::f64::consts::PI;

use hpadapt::mesh::Plan;
use hpadapt::solve::{Galerkin, LinearSolver, Request, Solver};
use hpadapt::{Adapt, Condition, Equation, Mesh, On, Problem, Solution, Status};

fn solve<const D: usize>(
    equation: &Equation<D>,
    mesh: &Mesh<D>,
    solver: LinearSolver,
) -> Solution<D> {
    let problem = Problem::new(equation.clone()).boundary("xmin", Condition::dirichlet(0.0));
    Galerkin::new()
        .linear_solver(solver)
        .solve(&problem, mesh, &Request::default().headroom(0))
        .unwrap()
}

fn cube(cells: usize, degree: usize) -> Mesh<3> {
    Mesh::from_box([[0.0, 1.0]; 3], [cells; 3]).unwrap().with_degree(degree).unwrap()
}

/// Halves the cells at the edge `x = y = 1` across it, `levels` times.
fn graded(mesh: Mesh<3>, levels: usize) -> Mesh<3> {
    (0..levels).fold(mesh, |mesh, _| {
        let mut plan = Plan::new();
        for cell in mesh.cells().filter(|&cell| mesh.point(cell, [1.0; 3])[..2] == [1.0; 2]) {
            plan.split(cell, [true, true, false], mesh.degrees(cell));
        }
        mesh.refined(&plan).unwrap()
    })
}

#[test]
fn all_solvers_agree_on_definite_unsymmetric_and_indefinite_systems() {
    let (mesh, plain) =
        (graded(cube(3, 3), 3), Equation::new().source(|[x, y, z]: [f64; 3]| x + y * z));
    for equation in
        [plain.clone(), plain.clone().convection([5.0, -3.0, 1.0]), plain.reaction(-5.0)]
    {
        let direct = solve(&equation, &mesh, LinearSolver::direct());
        for solver in [LinearSolver::pivoting(), LinearSolver::iterative(500)] {
            let other = solve(&equation, &mesh, solver);
            assert!(
                (other.field().value([0.9; 3]).unwrap() / direct.field().value([0.9; 3]).unwrap()
                    - 1.0)
                    .abs()
                    < 1e-8
            );
        }
    }
}

#[test]
fn iterations_hardly_grow_with_cells_degree_grading_or_contrast() {
    let plain = Equation::new().source(|[x, y, z]: [f64; 3]| (7.0 * x * y + 3.0 * z).sin());
    let count = |equation: &Equation<3>, mesh| {
        solve(equation, &mesh, LinearSolver::iterative(500)).iterations().unwrap()
    };
    let base = count(&plain, cube(4, 3));
    let contrast = plain
        .clone()
        .diffusion(|x: [f64; 3]| if x.iter().all(|x| (x - 0.5).abs() < 0.25) { 1e6 } else { 1.0 });
    let others = [
        count(&plain, cube(8, 3)),
        count(&plain, cube(3, 7)),
        count(&plain, graded(cube(4, 3), 14)),
        count(&contrast, cube(4, 3)),
    ];
    assert!(base > 10 && others.iter().all(|&count| count <= 2 * base), "{base} {others:?}");
}

#[test]
fn a_solver_at_its_cap_has_its_own_status() {
    let problem =
        Problem::new(Equation::new().source(1.0)).boundary(On::all(), Condition::dirichlet(0.0));
    let solver = Galerkin::new().linear_solver(LinearSolver::iterative(5));
    let outcome = Adapt::new(problem, Mesh::from_box([[0.0, 1.0]; 2], [2; 2]).unwrap())
        .solver(solver)
        .tolerance(1e-8)
        .run()
        .unwrap();
    assert_eq!(outcome.status(), Status::SolverCap);
}

#[test]
fn a_wave_that_fits_the_cells_exactly_is_solved() {
    // Each cell holds half a wave, so its interior alone is singular; the whole is not.
    let k = 4.0 * PI;
    let problem = Problem::new(Equation::new().reaction(-k * k))
        .boundary("xmin", Condition::dirichlet(0.0))
        .boundary("xmax", Condition::neumann(k));
    let mesh = Mesh::from_box([[0.0, 1.0]], [4]).unwrap().with_degree(16).unwrap();
    let solution = Galerkin::new().solve(&problem, &mesh, &Request::default()).unwrap();
    assert!((solution.field().value([0.1]).unwrap() - (0.1 * k).sin()).abs() < 1e-10);
}

#[test]
fn a_rough_iteration_does_not_unbalance_a_floating_problem() {
    let source = |[x, y]: [f64; 2]| (PI * x).cos() * y.exp();
    let mesh = Mesh::from_box([[0.0, 1.0]; 2], [2, 2]).unwrap();
    let [direct, iterative] =
        [LinearSolver::direct(), LinearSolver::iterative(500)].map(|solver| {
            let run = Adapt::new(Problem::new(Equation::new().source(source)), mesh.clone());
            run.solver(Galerkin::new().linear_solver(solver)).tolerance(1e-4).run().unwrap()
        });
    assert_eq!(iterative.status(), Status::Converged);
    assert!((iterative.solution().energy() / direct.solution().energy() - 1.0).abs() < 1e-6);
}
