//! What the default strategy achieves: unknowns, rates, and curved or simplex meshes.

use hpadapt::adapt::Step;
use hpadapt::files::ProblemFile;
use hpadapt::{Outcome, Status};

fn converge<const D: usize>(mut file: ProblemFile<D>, tolerance: f64) -> Outcome<D> {
    file.settings.tolerance = tolerance;
    let outcome = file.adapt().unwrap().run().unwrap();
    let last = outcome.history().last().unwrap();
    assert_eq!(outcome.status(), Status::Converged);
    if file.problem.has_exact() {
        assert!(last.error.unwrap() <= 1.25 * tolerance, "{last:?}");
    }
    outcome
}

fn true_error<const D: usize>(outcome: &Outcome<D>) -> f64 {
    outcome.history().last().unwrap().error.unwrap()
}

fn case<const D: usize>(name: &str, tolerance: f64) -> Outcome<D> {
    converge(ProblemFile::load(name).unwrap(), tolerance)
}

fn text<const D: usize>(text: &str, tolerance: f64) -> Outcome<D> {
    converge(
        ProblemFile::parse(text, concat!(env!("CARGO_MANIFEST_DIR"), "/test.toml")).unwrap(),
        tolerance,
    )
}

#[test]
fn the_benchmarks_stay_within_their_unknowns_and_steps() {
    let work = |history: &[Step]| (history.last().unwrap().dofs, history.len());
    // A little above today's counts, since vector instructions change last bits and so break ties.
    for (name, found, most) in [
        ("shock-1d", work(case::<1>("shock-1d", 1e-8).history()), (290, 15)),
        ("lshape", work(case::<2>("lshape", 1e-6).history()), (5200, 13)),
        ("peak", work(case::<2>("peak", 1e-6).history()), (2400, 14)),
        ("wave", work(case::<2>("wave", 1e-6).history()), (3300, 13)),
        ("layer-strong", work(case::<2>("layer-strong", 1e-3).history()), (6000, 18)),
        ("fichera", work(case::<3>("fichera", 1e-3).history()), (12_000, 8)),
    ] {
        assert!(found.0 <= most.0 && found.1 <= most.1, "{name}: {found:?}");
    }
}

#[test]
fn the_error_on_the_l_shape_falls_exponentially_in_the_cube_root_of_the_unknowns() {
    let outcome = case::<2>("lshape", 1e-7);
    let rate = |[a, b]: [&Step; 2]| {
        (a.error.unwrap() / b.error.unwrap()).ln()
            / ((b.dofs as f64).cbrt() - (a.dofs as f64).cbrt())
    };
    let (steps, mesh) = (outcome.history(), outcome.solution().mesh());
    let [early, middle, last] = [3, steps.len() / 2 + 1, steps.len() - 1].map(|i| &steps[i]);
    assert!(rate([early, middle]) > 0.7 && rate([middle, last]) > 0.7, "{steps:?}");
    assert!(
        mesh.cells().any(|cell| mesh.levels(cell)[0] > 25)
            && mesh.cells().any(|cell| mesh.degrees(cell)[0] > 7)
    );
}

#[test]
fn strong_singularities_do_not_end_a_run_early() {
    for tolerance in [1e-1, 3e-2, 1e-2] {
        for name in ["kellogg", "line-singularity"] {
            assert!(true_error(&case::<2>(name, tolerance)) <= 1.25 * tolerance, "{name}");
        }
    }
}

/// With zero Dirichlet data, the squared error is what the energy falls short by.
fn error_by_energy<const D: usize>(outcome: &Outcome<D>, energy: f64) -> f64 {
    (1.0 - outcome.solution().energy() / energy).sqrt()
}

#[test]
fn triangles_give_the_energy_of_quadrilaterals() {
    let triangles = "[mesh]
        points = [[0, 0], [1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1]]
        cells = [[0, 1, 2], [0, 2, 3], [0, 3, 5], [3, 4, 5], [5, 6, 7], [0, 5, 7]]
        [equation]\nsource = 1\n[[boundary]]\ndirichlet = 0";
    for outcome in [text::<2>(triangles, 1e-5), case("lshape-load", 1e-5)] {
        assert!(error_by_energy(&outcome, 0.2140758026865) < 1.25e-5);
    }
}

#[test]
fn tetrahedra_give_the_energy_of_hexahedra() {
    let load = "[equation]\nsource = 1\n[[boundary]]\ndirichlet = 0";
    let tetrahedra = "[mesh]
        points = [[0,0,0], [1,0,0], [1,1,0], [0,1,0], [0,0,1], [1,0,1], [1,1,1], [0,1,1]]
        cells = [[0,1,2,6], [0,2,3,6], [0,3,7,6], [0,7,4,6], [0,4,5,6], [0,5,1,6]]";
    let energy = text::<3>(&format!("[mesh]\nbox = [[0, 1], [0, 1], [0, 1]]\n{load}"), 1e-3)
        .solution()
        .energy();
    let outcome = text::<3>(&format!("{tetrahedra}\n{load}"), 1e-2);
    assert!(error_by_energy(&outcome, energy) < 1.25e-2 && outcome.solution().dofs() < 5000);
}

#[test]
fn a_ring_from_straight_cells_matches_its_closed_form() {
    let ring = "[mesh]
        points = [[1, 0], [0, 1], [-1, 0], [0, -1], [2, 0], [0, 2], [-2, 0], [0, -2]]
        cells = [[0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]]
        face_groups = { inner = [[0,1], [1,2], [2,3], [3,0]], outer = [[4,5], [5,6], [6,7], [7,4]] }
        [[curve]]\non = 'inner'\ncircle = { center = [0, 0], radius = 1 }
        [[curve]]\non = 'outer'\ncircle = { center = [0, 0], radius = 2 }
        [equation]\nsource = 0\nexact = 'log(hypot(x, y))'
        [[boundary]]\non = 'inner'\ndirichlet = 0
        [[boundary]]\nneumann = 0.5";
    let energy = text::<2>(ring, 1e-6).solution().energy();
    assert!((energy / (2.0 * std::f64::consts::PI * 2_f64.ln()) - 1.0).abs() < 1e-10);
}

#[test]
fn a_thin_stack_does_not_hold_its_neighbours_back() {
    let outcome = text::<2>(
        "[mesh]\nbox = [[0, 1], [0, 1]]\n[equation]\nexact = 'x^0.8 + 0.1 * sin(7 * y + 3 * x)'",
        1e-4,
    );
    let mesh = outcome.solution().mesh();
    assert!(mesh.cells().any(|cell| mesh.levels(cell)[0] > mesh.levels(cell)[1] + 25));
}

/// The needles along the edges have little energy of their own, and are tempted to give up their degree there.
#[test]
fn every_step_gains_along_singular_edges() {
    let file = r#"
        mesh = { box = [[0, 20], [0, 20], [0, 4]], cells = [4, 2, 1] }
        boundary = [
            { where = "z < 0.01 and x > 15 and y > 10", neumann = 1 },
            { where = "z > 3.99 and x < 5", dirichlet = 0 },
        ]
    "#;
    let outcome = text::<3>(file, 2e-3);
    let (mesh, history) = (outcome.solution().mesh(), outcome.history());
    let is_needle = |cell| mesh.levels(cell)[0] >= mesh.levels(cell)[1] + 6;
    assert!(mesh.cells().any(is_needle));
    let gains = |pair: &[Step]| pair[1].estimate < pair[0].estimate.map(|estimate| 0.85 * estimate);
    assert!(history.windows(2).all(gains), "{history:?}");
    assert!(outcome.solution().dofs() < 8500, "{}", outcome.solution().dofs());
}

#[test]
fn a_cusp_between_the_samples_is_not_overlooked() {
    for tolerance in [1e-3, 4e-4, 1e-5] {
        let outcome = text::<1>(
            "[mesh]\nbox = [[0, 1]]\ncells = [1]\n[equation]\nreaction = 36\nexact = 'sin(2*x) + 0.6 * abs(x - 0.8945)^1.86'",
            tolerance,
        );
        assert!(true_error(&outcome) <= 1.25 * tolerance);
    }
}

/// The last estimate over the last true error.
fn effectivity<const D: usize>(outcome: &Outcome<D>) -> f64 {
    let last = outcome.history().last().unwrap();
    last.estimate.unwrap() / last.error.unwrap()
}

#[test]
fn like_errors_of_quadrature_along_a_singular_line_add_up() {
    let outcome = case::<2>("interior-line-slanted", 6e-4);
    assert!(outcome.solution().mesh().cell_count() > 400);
    assert!(effectivity(&outcome) > 0.9, "{:?}", outcome.history());
}

#[test]
fn skewed_tetrahedra_do_not_end_the_correction_early() {
    let slivers = "[mesh]
        points = [[0, 0, 0], [1, 0, 0], [1.9, 0.3, 0], [0.9, 0.3, 0],
            [0.8, 0.2, 0.2], [1.8, 0.2, 0.2], [2.7, 0.5, 0.2], [1.7, 0.5, 0.2]]
        cells = [[0,1,2,6], [0,2,3,6], [0,3,7,6], [0,7,4,6], [0,4,5,6], [0,5,1,6]]
        [equation]\nexact = '1 / sqrt((x - 1)^2 + y^2 + (z + 0.5)^2)'";
    let outcome = text::<3>(slivers, 5e-3);
    assert!(effectivity(&outcome) > 0.95, "{:?}", outcome.history());
}
