//! Recovery at any point, and the two methods with splines.

use hpadapt::files::ProblemFile;
use hpadapt::solve::{Collocation, Fallback, Galerkin, Request, Solver, Splines};
use hpadapt::{Solution, Strategy};

#[path = "../../examples/point_recovery.rs"]
mod example;

#[test]
fn recovered_values_and_derivatives_have_the_rates_of_the_three_theorems() {
    let methods: [(&mut dyn Solver<1>, usize, f64); 8] = [
        (&mut Galerkin::new(), 2, 4.0),
        (&mut Galerkin::new(), 3, 6.0),
        (&mut Splines::h1_galerkin(), 4, 6.0),
        (&mut Splines::h1_galerkin().continuity(3), 4, 6.0),
        (&mut Splines::h_minus_1_galerkin(), 1, 4.0),
        (&mut Splines::h_minus_1_galerkin(), 2, 6.0),
        (&mut Splines::h_minus_1_galerkin().continuity(-1), 2, 6.0),
        (&mut Splines::h_minus_1_galerkin().continuity(1), 2, 6.0),
    ];
    for (method, (solver, degree, rate)) in methods.into_iter().enumerate() {
        let rates = example::rates(&example::errors(solver, degree).unwrap());
        assert!(rates[2..].iter().all(|found| (found - rate).abs() < 0.2), "{method}: {rates:?}");
        assert!(rates[0] < rate - 0.7, "{method}: {rates:?}");
    }
}

fn file(equation: &str, cells: usize, degree: usize) -> ProblemFile<1> {
    let text = format!(
        "mesh = {{ box = [[0, 1]], cells = [{cells}] }}\nadapt.degree = {degree}\n[equation]\n{equation}"
    );
    ProblemFile::parse(&text, "test").unwrap()
}

fn solve(file: &ProblemFile<1>) -> Solution<1> {
    Galerkin::new().solve(&file.problem, &file.mesh, &Request::default()).unwrap()
}

/// Checks that no point gets worse, and counts the values that gain two digits.
fn large_gains(solution: &Solution<1>, exact: fn(f64) -> [f64; 2]) -> usize {
    let spread = (0..=60).map(|i| f64::from(i) / 60.0);
    let points: Vec<_> = spread.flat_map(|s| [[s], [s.powi(4)]]).collect();
    let mut gains = 0;
    for (&[x], found) in points.iter().zip(solution.recover(&points).unwrap()) {
        let plain = solution.field().probe([x]).unwrap()[0];
        let pairs = [(plain.value, found.value), (plain.gradient[0], found.gradient[0])];
        for (i, ((plain, found), exact)) in pairs.into_iter().zip(exact(x)).enumerate() {
            let (before, after) = ((plain - exact).abs(), (found - exact).abs());
            let rounding = [1e-13, 1e-11][i] * exact.abs().max(1.0);
            assert!(plain == found || after <= before + rounding, "{x}: {before:e} to {after:e}");
            gains += usize::from(i == 0 && after < 0.01 * before);
        }
    }
    gains
}

const SMOOTH: &str = "diffusion = '1 / (1 + 25 * x^2)'\nconvection = ['cos(3 * x)']\n\
                      reaction = '4 * x - 1'\nexact = 'sin(20 * x)'";
const LAYER: &str = "diffusion = 1e-4\nreaction = 1\nexact = 'exp(-100 * x) + x'";
const STREAM: &str = "diffusion = 0.01\nconvection = [-1]\nexact = 'exp(-100 * x) + x'";
const POLE: &str = "reaction = 3\nexact = 'x^0.7'";

fn smooth(x: f64) -> [f64; 2] {
    [(20.0 * x).sin(), 20.0 * (20.0 * x).cos()]
}

fn layer(x: f64) -> [f64; 2] {
    [(-100.0 * x).exp() + x, 1.0 - 100.0 * (-100.0 * x).exp()]
}

fn pole(x: f64) -> [f64; 2] {
    [x.powf(0.7), 0.7 * x.powf(-0.3)]
}

#[test]
fn recovery_is_never_worse_at_any_degree_or_beside_a_layer() {
    let cases = [(SMOOTH, smooth as fn(_) -> _), (LAYER, layer), (STREAM, layer), (POLE, pole)];
    for (equation, exact) in cases {
        let mut gains = 0;
        for (cells, degree) in [(1, 12), (1, 30), (1, 64), (3, 20), (5, 8), (16, 6), (40, 1)] {
            gains += large_gains(&solve(&file(equation, cells, degree)), exact);
        }
        for strategy in ["legendre", "superconvergence"] {
            let adapt = file(equation, 2, 2).adapt().unwrap().true_errors(false).tolerance(1e-5);
            let outcome = adapt.strategy(Strategy::named(strategy).unwrap()).run().unwrap();
            gains += large_gains(outcome.solution(), exact);
        }
        assert!(gains > 30, "{equation}: {gains}");
    }
}

#[test]
fn a_jump_inside_another_cell_does_not_mislead_recovery() {
    let equation = "diffusion = 'if(x < 0.37, 1, 100)'\nreaction = 1\n\
                    exact = 'sin(9 * (x - 0.37)) / if(x < 0.37, 1, 100)'";
    for tolerance in [1e-2, 1e-4] {
        let outcome =
            file(equation, 4, 2).adapt().unwrap().true_errors(false).tolerance(tolerance).run();
        let gains = large_gains(outcome.unwrap().solution(), |x| {
            let (sin, cos) = (9.0 * (x - 0.37)).sin_cos();
            [sin, 9.0 * cos].map(|v| if x < 0.37 { v } else { v / 100.0 })
        });
        assert!(gains > 0 || tolerance > 1e-3);
    }
}

#[test]
fn the_wiggles_of_an_unresolved_layer_do_not_mislead_recovery() {
    let file =
        file("diffusion = 1e-6\nreaction = '1 + x'\nexact = 'exp(-1000 * x) + cos(x)'", 4, 3);
    let solution =
        Collocation::new().solve(&file.problem, &file.mesh, &Request::default()).unwrap();
    let found = solution.recover(&[[0.255]]).unwrap()[0];
    assert_eq!(found.fallback, Some(Fallback::NoGain));
    assert!((found.gradient[0] + 0.255_f64.sin()).abs() < 1e-3);
}

#[test]
fn rough_data_give_the_plain_value_in_their_cell_alone() {
    for equation in
        ["source = 'abs(x - 0.1)'", "diffusion = 'if(x < 0.2, 1, 3)'\nsource = 'exp(x)'"]
    {
        let solution = solve(&file(&format!("{equation}\n[[boundary]]\ndirichlet = 0"), 4, 2));
        let found = solution.recover(&[[0.05], [0.6]]).unwrap();
        assert_eq!(found[0].fallback, Some(Fallback::RoughData));
        assert_eq!(found[0].value, solution.field().value([0.05]).unwrap());
        assert_ne!(found[1].fallback, Some(Fallback::RoughData));
        assert!(solution.recover(&[[1.5]]).is_err());
    }
}

#[test]
fn the_example_finds_the_rates_of_the_theorems() {
    example::main().unwrap();
}
