//! Negative-norm least squares.

use hpadapt::Error;
use hpadapt::files::ProblemFile;
use hpadapt::solve::{LeastSquares, Request, Solver, Weight};

#[path = "../../examples/least_squares.rs"]
mod example;

#[test]
fn the_chebyshev_weight_gives_the_table_of_errors() {
    let table = [
        [3.7264e-01, 7.4633e+00, 8.0561e+00],
        [4.7443e-03, 1.2260e-01, 1.3097e-01],
        [2.5634e-05, 7.0930e-04, 6.1372e-04],
        [4.6754e-08, 1.4540e-06, 1.0430e-06],
        [5.4643e-03, 1.3124e-01, 1.2606e-01],
        [4.9740e-08, 1.5127e-06, 1.0158e-06],
        [6.8818e-03, 1.4263e-01, 1.4208e-01],
        [5.3636e-08, 1.5670e-06, 1.3537e-06],
        [1.0256e-02, 8.2536e-02, 1.0318e-01],
        [1.0671e-03, 8.9160e-03, 2.0821e-02],
        [4.7455e-03, 2.1711e-02, 3.0352e-02],
        [2.1061e-03, 1.4878e-02, 2.1425e-02],
    ];
    for ((case, degree), expected) in example::TABLE.into_iter().zip(table) {
        let digits = |errors: [f64; 3]| errors.map(|error| format!("{error:.4e}"));
        assert_eq!(digits(case.errors(degree).unwrap()), digits(expected));
    }
}

#[test]
fn iterations_grow_no_faster_than_the_degree() {
    for weight in [Weight::Chebyshev, Weight::Legendre] {
        for degree in [12, 24] {
            let solution = example::TABLE[0].0.solve(weight, 1, degree).unwrap();
            assert!((degree..6 * degree).contains(&solution.iterations().unwrap()));
        }
    }
}

#[test]
fn a_split_at_the_jump_converges_exponentially() {
    for sigma in [1.0, 10.0, 100.0] {
        let errors = [3, 5, 7, 9, 11].map(|n| example::jump_error(sigma, 2, n).unwrap());
        assert!(errors.windows(2).all(|pair| pair[1] < 0.04 * pair[0]), "{sigma}: {errors:?}");
        assert!(example::jump_error(sigma, 1, 11).unwrap() > 5e-3);
    }
}

#[test]
fn the_functional_follows_the_error_and_points_at_the_corner() {
    let ProblemFile::<2> { problem, mesh, .. } = ProblemFile::load("lshape").unwrap();
    let mut mesh = mesh.with_degree(3).unwrap();
    for _ in 0..6 {
        let solution = LeastSquares::new().solve(&problem, &mesh, &Request::default()).unwrap();
        let shares = solution.functional().unwrap();
        let error = solution.true_error().unwrap().unwrap().absolute.energy;
        let ratio = shares.iter().sum::<f64>().sqrt() / error;
        assert!((0.4..2.0).contains(&ratio), "{ratio}");
        let largest = shares.iter().copied().fold(0.0, f64::max);
        let mut plan = hpadapt::mesh::Plan::new();
        for cell in mesh.cells().filter(|cell| shares[cell.index()] > 0.3 * largest) {
            let centre = mesh.point(cell, [0.5; 2]);
            assert!(centre[0].hypot(centre[1]) < 0.5_f64.powi(mesh.levels(cell)[0] as i32));
            plan.split(cell, [true; 2], [3; 2]);
        }
        mesh = mesh.refined(&plan).unwrap();
    }
}

#[test]
fn the_cap_on_iterations_is_an_error_of_its_own() {
    let ProblemFile::<2> { problem, mesh, .. } = ProblemFile::load("lshape").unwrap();
    let result = LeastSquares::new().max_iterations(2).solve(&problem, &mesh, &Request::default());
    assert!(matches!(result, Err(Error::SolverCap { iterations: 2, .. })));
}

#[test]
fn the_example_shows_that_a_split_pays() {
    example::main().unwrap();
}
