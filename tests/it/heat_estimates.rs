//! Adaptive runs in time meet their tolerance, and their estimates are close to their errors.

use hpadapt::files::ProblemFile;
use hpadapt::{Heat, Outcome, Status};

use crate::heat::{error, heat};

const HELD: &str = "[[boundary]]; dirichlet = 0";

/// The estimate must lie between 0.8 and `excess` times the error, within `steps` steps.
#[track_caller]
fn check<const D: usize>(heat: Heat<D>, tolerance: f64, excess: f64, steps: usize) -> Outcome<D> {
    let outcome = heat.tolerance(tolerance).run().unwrap();
    let (history, error) = (outcome.history(), error(&outcome));
    let ratio = history.last().unwrap().estimate.unwrap() / error;
    let report = format!("error {error:e}, estimate over error {ratio}, {} steps", history.len());
    assert_eq!(outcome.status(), Status::Converged, "{report}");
    assert!(
        error <= tolerance && (0.8..excess).contains(&ratio) && history.len() <= steps,
        "{report}"
    );
    outcome
}

fn most_dofs<const D: usize>(outcome: &Outcome<D>, times: std::ops::Range<f64>) -> usize {
    let steps = outcome.history().iter().filter(|step| times.contains(&step.time.unwrap()));
    steps.map(|step| step.dofs).max().unwrap()
}

#[test]
fn the_sine_reaches_seven_digits() {
    let outcome =
        check(ProblemFile::<1>::load("heat-sine").unwrap().heat().unwrap(), 1e-7, 2.0, 16);
    assert!(most_dofs(&outcome, 0.0..2.0) <= 23);
}

#[test]
fn the_mesh_follows_the_pulse_and_coarsens_behind_it() {
    let outcome =
        check(ProblemFile::<2>::load("heat-pulse").unwrap().heat().unwrap(), 2e-2, 1.2, 50);
    let (early, late) = (most_dofs(&outcome, 0.1..0.15), most_dofs(&outcome, 0.5..2.0));
    assert!(late <= 2 * early && late <= 450, "{early} and {late} unknowns");
}

#[test]
fn rough_and_mismatched_initial_data() {
    check(
        heat::<1>("exact = 'erf((x - 0.3) / sqrt(4*t))'; source = 0", "end = 0.1", ""),
        1e-3,
        2.0,
        70,
    );
    let cooled =
        heat::<1>("exact = 'erf(x / sqrt(4*t))'; source = 0", "end = 0.1; initial = 1", "");
    assert!(most_dofs(&check(cooled, 1e-4, 2.0, 110), 0.01..1.0) <= 25);
}

#[test]
fn data_that_the_first_mesh_cannot_see_or_that_are_singular_at_the_start() {
    let wave = "exact = 'exp(-1600 * pi^2 * t) * sin(40*pi*x)'; source = 0";
    check(heat::<1>(wave, "end = 1", HELD), 1e-3, 2.0, 20);
    check(heat::<1>("exact = 't^0.6 * sin(3*x)'", "end = 1", ""), 1e-4, 2.0, 85);
}

#[test]
fn switches_and_pulses() {
    let exact = "exact = 'if(t > 0.5, 1 - erf(x / sqrt(4 * (t - 0.5))), 0)'; source = 0";
    let outcome = check(heat::<1>(exact, "end = 1", ""), 1e-3, 2.0, 80);
    assert!(outcome.history().iter().any(|step| (step.time.unwrap() - 0.5).abs() < 1e-15));
    check(
        heat::<1>("exact = 'sin(pi*x) * (1 + erf((t - 0.37) / 1e-7))'", "end = 1", ""),
        1e-3,
        2.0,
        160,
    );
}

#[test]
fn a_narrow_source_that_moves() {
    check(
        heat::<1>("exact = 'x + t * exp(-((x - 0.3 - 0.02*t) / 1e-3)^2)'", "end = 1", ""),
        1e-4,
        1.3,
        110,
    );
}

#[test]
fn convection_and_slow_diffusion() {
    let exact = "exact = 'exp(-(x - 0.2 - 0.5*t)^2 / (4e-4 * (t + 2))) / sqrt(t + 2)'";
    check(
        heat::<1>(
            &format!("diffusion = 1e-4; convection = [0.5]; source = 0; {exact}"),
            "end = 1",
            "",
        ),
        1e-3,
        4.0,
        90,
    );
    let front = heat::<1>(
        "diffusion = 1e-8; exact = 'sin(7*t) * tanh(30 * (x - 0.3 - 0.4*t))'",
        "end = 1",
        "",
    );
    assert!(most_dofs(&check(front, 1e-5, 20.0, 70), 0.0..2.0) <= 200);
}

#[test]
fn coefficients_that_vary_in_space_and_time() {
    let equation = "diffusion = '1 + x*t'; capacity = '2 + sin(3*x + 4*t)'; reaction = 'y*t'; exact = 'cos(2*t + x) * exp(x*y)'";
    check(heat::<2>(equation, "end = 1", ""), 1e-5, 1.5, 14);
}

#[test]
fn long_times_and_decay_to_zero() {
    check(
        heat::<1>("exact = '(1 - exp(-t)) * x^0.8 + exp(-t) * sin(9*x)'", "end = 1e5", ""),
        1e-3,
        1.5,
        35,
    );
    let outcome = check(
        heat::<1>("exact = 'exp(-pi^2*t) * sin(pi*x)'; source = 0", "end = 100", HELD),
        1e-6,
        2.0,
        70,
    );
    assert!(outcome.solution().dofs() <= 3);
}

#[test]
fn errors_that_grow_or_linger_are_counted() {
    // The slowest mode grows 3400-fold. The estimate lets every error grow so, though only a part of
    // it lies in that mode; it is sharper where the solution is that mode alone.
    for (exact, excess) in
        [("cos(3*t) * sin(pi*x) * exp(x)", 32.0), ("exp((18 - pi^2)*t) * sin(pi*x)", 9.0)]
    {
        check(
            heat::<1>(&format!("reaction = -18; exact = '{exact}'"), "end = 1", HELD),
            1e-4,
            excess,
            45,
        );
    }
    check(
        heat::<1>("reaction = -9.8; exact = 'cos(t) * sin(pi*x) * exp(x)'", "end = 10", HELD),
        1e-4,
        2.5,
        50,
    );
}

#[test]
fn three_dimensions() {
    check(heat::<3>("exact = 'exp(-t) * sin(2*x + t) * cos(y*z)'", "end = 1", ""), 1e-3, 1.3, 6);
}

#[test]
fn euler_adapts_with_a_bounded_ratio_of_steps() {
    let rough = heat::<1>(
        "exact = 'erf(x / sqrt(4*t))'; source = 0",
        "end = 0.1; initial = 1; scheme = 'euler'",
        "",
    );
    // The variation of this solution is two thirds of its norm.
    let times: Vec<f64> =
        check(rough, 2.9e-2, 1.5, 220).history().iter().map(|step| step.time.unwrap()).collect();
    assert!(times.windows(3).all(|t| t[2] - t[1] <= 2.0001 * (t[1] - t[0])));
    check(
        heat::<2>("exact = 'sin(5*t) * cos(3*x + y)'", "end = 1; scheme = 'euler'", ""),
        2e-2,
        1.3,
        70,
    );
}

#[test]
fn zero_data_end_at_once() {
    let outcome = heat::<2>("", "end = 1; initial = 0", HELD).run().unwrap();
    assert_eq!((outcome.status(), outcome.solution().energy()), (Status::Converged, 0.0));
    assert!(outcome.history().len() <= 3);
}
