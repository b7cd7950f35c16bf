//! The classical strategies, and the public interface that they are written against.

use hpadapt::adapt::{ESTIMATORS, MARKERS, STRATEGIES};
use hpadapt::files::ProblemFile;
use hpadapt::mesh::Plan;
use hpadapt::refine::Projector;
use hpadapt::solve::{Galerkin, Request, Solver};
use hpadapt::{Budget, Mesh, Outcome, Solution, Status, Strategy};

/// That they compile here shows that they need nothing but the public interface.
#[allow(dead_code, unused_imports)]
#[path = "../../src/refine/classical/mod.rs"]
mod outside;

fn run<const D: usize>(case: &str, strategy: &str, tolerance: f64, budget: Budget) -> Outcome<D> {
    let adapt = ProblemFile::load(case).unwrap().adapt().unwrap().tolerance(tolerance);
    adapt.budget(budget).strategy(Strategy::named(strategy).unwrap()).run().unwrap()
}

fn solve<const D: usize>(file: &ProblemFile<D>, mesh: &Mesh<D>) -> Solution<D> {
    Galerkin::new().solve(&file.problem, mesh, &Request::default()).unwrap()
}

fn halved<const D: usize>(mesh: &Mesh<D>) -> Mesh<D> {
    let mut plan = Plan::new();
    mesh.cells().for_each(|cell| plan.split(cell, [true; D], mesh.degrees(cell)));
    mesh.refined(&plan).unwrap()
}

#[test]
fn uniform_refinement_has_the_rates_of_the_corner() {
    let errors = |strategy, steps| -> Vec<f64> {
        let outcome = run::<2>("lshape", strategy, 1e-6, Budget::new().steps(steps));
        outcome.history().iter().map(|step| step.error.unwrap()).collect()
    };
    let (h, p) = (errors("uniform-h", 4), errors("uniform-p", 15));
    assert!(((h[2] / h[3]).log2() - 2.0 / 3.0).abs() < 0.01, "{h:?}");
    // From degree 8 to 16; the rate tends to twice that in h.
    assert!((1.2..4.0 / 3.0).contains(&(p[6] / p[14]).log2()), "{p:?}");
}

#[test]
fn every_hp_rule_splits_at_the_corner_raises_elsewhere_and_beats_adaptive_h() {
    let converged = |strategy| {
        let outcome = run::<2>("lshape", strategy, 2e-4, Budget::new().dofs(30_000));
        assert_eq!(outcome.status(), Status::Converged, "{strategy}");
        assert!(outcome.history().last().unwrap().error.unwrap() < 1.25 * 2e-4, "{strategy}");
        outcome.solution().clone()
    };
    let only_h = converged("adaptive-h");
    assert!(only_h.mesh().cells().all(|cell| only_h.mesh().degrees(cell) == [2, 2]));
    let dofs =
        ["decay", "prediction", "type-parameter", "singular-points", "reference"].map(|rule| {
            let solution = converged(rule);
            let (mesh, corner) = (solution.mesh(), solution.corner_cells());
            assert!(corner.iter().all(|&cell| mesh.levels(cell)[0] >= 5), "{rule}");
            assert!(mesh.cells().any(|cell| mesh.degrees(cell)[0] >= 4), "{rule}");
            assert!(4 * solution.dofs() < only_h.dofs(), "{rule}: {}", solution.dofs());
            solution.dofs()
        });
    assert_eq!(converged("singular-points:0,0").dofs(), dofs[3]);
}

#[test]
fn any_rule_combines_with_any_estimator_and_marker() {
    for (rule, _) in STRATEGIES.iter().filter(|rule| rule.0 != "none") {
        for (estimator, marker) in
            ESTIMATORS.iter().flat_map(|e| MARKERS.iter().map(|m| (e.0, m.0)))
        {
            let name = format!("{rule}+{estimator}+{marker}");
            let outcome = run::<1>("singular-1d", &name, 1e-6, Budget::new().steps(4));
            let [first, last] = [0, 3].map(|step| outcome.history()[step].error.unwrap());
            assert!(last < first, "{name}");
        }
    }
    let cells =
        |name| run::<1>("singular-1d", name, 1e-6, Budget::new().steps(4)).history()[3].cells;
    assert_eq!([cells("adaptive-h+all"), cells("uniform-h+maximum:1")], [16, 5]);
}

#[test]
fn a_wrong_name_is_refused_with_its_cause() {
    for (name, cause) in [
        ("decoy", "decay"),
        ("decay+", "maximum"),
        ("decay:fast", "a number"),
        ("legendre:2", "left out"),
        ("decay+maximum:2", "from 0 to 1"),
        ("decay+all+dorfler", "at most one"),
        ("none+residual", "alone"),
        ("singular-points:0", "0.5,0.5"),
    ] {
        let error = Strategy::<2>::named(name).unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains(cause), "{name}: {error}");
    }
}

#[test]
fn corners_come_from_the_shape_the_materials_and_the_conditions() {
    fn count<const D: usize>(file: hpadapt::Result<ProblemFile<D>>) -> usize {
        let file = file.unwrap();
        solve(&file, &halved(&file.mesh)).corner_cells().len()
    }
    let counts =
        ["analytic", "lshape", "slit", "kellogg"].map(|case| count::<2>(ProblemFile::load(case)));
    assert_eq!(counts, [0, 3, 4, 4]);
    // Three cells along each half of three edges, and one that only has their common vertex.
    assert_eq!(count::<3>(ProblemFile::load("fichera-load")), 7 + 3 * 3);
    let square = |rest: &str| {
        let text = format!("mesh = {{ box = [[0, 1], [0, 1]], cells = [2, 2] }}\n{rest}");
        count::<2>(ProblemFile::parse(&text, "square"))
    };
    assert_eq!(square("boundary = [{ where = 'y < 0.1 and x < 0.5', dirichlet = 1 }]"), 2);
    assert_eq!(
        square("boundary = [{ dirichlet = 1 }]\nregion = [{ where = 'x < 0.5', diffusion = 9 }]"),
        0
    );
}

#[test]
fn projection_errors_are_those_of_galerkin_solutions_in_one_dimension() {
    let text =
        "mesh = { box = [[0, 3]], cells = [1] }\nequation = { diffusion = 2, exact = 'exp(x)' }";
    let file = ProblemFile::<1>::parse(text, "line").unwrap();
    let (coarse, cell) = (solve(&file, &file.mesh), file.mesh.cells().next().unwrap());
    let better = solve(&file, &halved(&halved(&file.mesh)).with_degree(3).unwrap());
    let projector = Projector::new(&coarse, better.field()).unwrap();
    for (split, mesh) in [(false, file.mesh.clone()), (true, halved(&file.mesh))] {
        for degree in 1..=3 {
            let errors = projector.errors(cell, [split]);
            let projected: f64 = errors.iter().map(|child| child.squared([degree])).sum();
            let lost = better.energy() - solve(&file, &mesh.with_degree(degree).unwrap()).energy();
            assert!((projected / lost - 1.0).abs() < 1e-5, "{split} {degree}: {projected} {lost}");
        }
    }
}
