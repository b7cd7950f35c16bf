//! The error indicators of Chorfi, Abdelwahed and Ben Omrane (2014) on their own test,
//! `u = exp(t) sin(πx)` on (−1, 1) up to `T = 1`: first against the step, then against the degree.

use std::f64::consts::PI;

use hpadapt::{
    Coefficient, Condition, Equation, Heat, Mesh, On, Problem, Result, Scheme, Strategy,
};

/// The roots of sums over all steps.
struct Row {
    time: f64,
    space: f64,
    source_in_space: f64,
    source_in_time: f64,
    initial: f64,
    /// `[[u − u_δτ]](1)`, in the paper's norm (5).
    error: f64,
}

fn run(step: f64, degree: usize) -> Result<Row> {
    let wave = |factor: f64, phase: f64| {
        Coefficient::in_time(move |[x], t| factor * t.exp() * (PI * x + phase).sin())
    };
    let problem = Problem::new(Equation::new().source(wave(1.0 + PI * PI, 0.0)))
        .boundary(On::all(), Condition::dirichlet(0.0))
        .exact(wave(1.0, 0.0), [wave(PI, 0.5 * PI)]);
    let mesh = Mesh::from_box([[-1.0, 1.0]], [1])?.with_degree(degree)?;
    let mut heat = Heat::new(problem, mesh, 1.0)
        .scheme(Scheme::Euler)
        .fixed_step(step)
        .strategy(Strategy::named("none")?);
    let mut sums = [0.0; 5];
    let outcome = heat.run_with(|heat| {
        let of_step = heat.indicators()?.expect("a step of implicit Euler has indicators");
        sums[0] += of_step.time_squared;
        sums[1] += of_step.space_squared.iter().sum::<f64>();
        sums[2] += of_step.source_in_space_squared;
        sums[3] += of_step.source_in_time_squared;
        sums[4] += of_step.initial_squared;
        Ok(())
    })?;
    let [time, space, source_in_space, source_in_time, initial] = sums.map(f64::sqrt);
    let norm = (2_f64.exp() + 0.5 * PI * PI * 2_f64.exp_m1()).sqrt();
    let relative = outcome.history().last().and_then(|step| step.error).expect("u is known");
    Ok(Row { time, space, source_in_space, source_in_time, initial, error: relative * norm })
}

/// Prints both tables, and checks that the indicators bound the error and fall with the degree.
pub fn main() -> Result<()> {
    println!("Degree 30, so that the error in space is negligible\n");
    println!("{:>6} {:>12} {:>12} {:>6}", "step", "time (27)", "error", "ratio");
    for step in [0.1, 0.01, 0.001] {
        let Row { time, error, .. } = run(step, 30)?;
        println!("{step:>6} {time:>12.5e} {error:>12.5e} {:>6.2}", time / error);
        // Both are of first order, so their ratio settles.
        assert!((10.0..12.0).contains(&(time / error)));
    }
    println!("\nStep 0.001\n");
    let names = ["time (27)", "space (29)", "f − i f", "f − π f", "u0 − i u0", "error"];
    println!("{:>6}{}", "degree", names.map(|name| format!("{name:>12}")).concat());
    let mut coarser = f64::INFINITY;
    for degree in (3..=19).step_by(2) {
        let Row { time, space, source_in_space, source_in_time, initial, error } =
            run(0.001, degree)?;
        let columns = [time, space, source_in_space, source_in_time, initial, error];
        println!("{degree:>6}{}", columns.map(|value| format!("{value:>12.4e}")).concat());
        assert!(error < columns[..5].iter().sum() && initial < coarser);
        coarser = initial;
    }
    Ok(())
}
