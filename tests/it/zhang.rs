//! Collocation, its superconvergent points, and the strategy that is built on them.

use hpadapt::estimate::{Estimator, RecoveredGradient};
use hpadapt::files::ProblemFile;
use hpadapt::solve::{Galerkin, Nodes, Request, Solver};
use hpadapt::{Mesh, Status};

#[path = "../../examples/collocation_superconvergence.rs"]
mod example;

/// The last four rows were checked by a solve with fifty digits.
#[test]
fn collocation_gives_the_table_of_errors() {
    for (degree, expected) in [
        (20, [5.975e-04, 2.061e-05, 4.409e-02, 2.615e-04]),
        (21, [6.352e-05, 1.221e-05, 1.114e-02, 1.343e-04]),
        (24, [3.917e-06, 7.700e-08, 4.411e-04, 1.202e-06]),
        (25, [2.975e-07, 4.469e-08, 7.038e-05, 5.790e-07]),
        (28, [1.286e-08, 1.580e-10, 1.981e-06, 2.965e-09]),
        (29, [7.283e-10, 9.066e-11, 2.206e-07, 1.353e-09]),
    ] {
        let found = example::errors(Nodes::Lobatto, degree).unwrap();
        // The near resonance magnifies the rounding of the source to a few 1e-13.
        let agrees = found.iter().zip(expected).all(|(f, e)| (f - e).abs() < 5e-4 * e + 4e-13);
        assert!(agrees, "{degree}: {found:?}");
    }
}

#[test]
fn the_other_points_are_about_as_accurate() {
    let lobatto = example::errors(Nodes::Lobatto, 24).unwrap();
    for nodes in [Nodes::Gauss, Nodes::Chebyshev, Nodes::ChebyshevLobatto] {
        let found = example::errors(nodes, 24).unwrap();
        assert!(found != lobatto && found[0] < 4.0 * lobatto[0], "{nodes:?}: {found:?}");
    }
}

#[test]
fn the_recovered_gradient_follows_the_error_for_odd_and_even_degrees() {
    let text = "mesh = { box = [[0, 1], [0, 1]], cells = [8, 8] }\n\
                equation.exact = 'sin(3 * x + 1) * exp(2 * y)'";
    let ProblemFile::<2> { problem, mesh, .. } = ProblemFile::parse(text, "test").unwrap();
    for degree in 1..=5 {
        let mesh: Mesh<2> = mesh.with_degree(degree).unwrap();
        let solution = Galerkin::new().solve(&problem, &mesh, &Request::default()).unwrap();
        // With no tolerance to meet, nothing else is consulted.
        let estimate = RecoveredGradient::new().estimate(&solution, 0.0).unwrap().absolute();
        let ratio = estimate / solution.true_error().unwrap().unwrap().absolute.energy;
        assert!((0.8..1.25).contains(&ratio), "degree {degree}: {ratio}");
    }
}

/// The last mesh of a run that must keep its promise.
fn adapted<const D: usize>(case: &str, tolerance: f64, most_dofs: usize) -> Mesh<D> {
    let mut file = ProblemFile::<D>::load(case).unwrap();
    (file.settings.strategy, file.settings.tolerance) = ("superconvergence".into(), tolerance);
    let outcome = file.adapt().unwrap().true_errors(false).run().unwrap();
    let error = outcome.solution().true_error().unwrap().unwrap().relative().energy;
    assert_eq!(outcome.status(), Status::Converged, "{case}");
    assert!(error < 1.2 * tolerance, "{case}: {error}");
    assert!(outcome.solution().dofs() <= most_dofs, "{case}: {}", outcome.solution().dofs());
    outcome.solution().mesh().clone()
}

#[test]
fn the_strategy_splits_at_a_corner_and_stops_safely_in_a_layer() {
    let mesh = adapted::<2>("lshape", 1e-3, 1400);
    assert!(mesh.cells().any(|cell| mesh.levels(cell)[0] >= 6) && mesh.cell_count() < 100);
    adapted::<1>("reaction-1d", 1e-2, 100);
    adapted::<1>("shock-1d", 1e-6, 200);
}

#[test]
fn the_example_shows_superconvergence_at_every_degree() {
    example::main().unwrap();
}
