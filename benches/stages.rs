//! Times the whole loop and each of its stages on built-in cases, on one thread.
//!
//! `cargo bench` runs all of them, `cargo bench -- peak` those whose name has `peak`. Each is run
//! several times and the fastest is shown. The last column is the whole loop over its last solve,
//! which does not depend on the machine.

use hpadapt::Result;
use hpadapt::adapt::StageSeconds;
use hpadapt::files::{AnyProblemFile, ProblemFile};
use hpadapt::solve::{Galerkin, Request, Solver};
use std::time::Instant;

const CASES: [(&str, f64); 10] = [
    ("shock-1d", 1e-8),
    ("lshape", 1e-4),
    ("lshape", 1e-6),
    ("peak", 1e-6),
    ("wave", 1e-6),
    ("wave-steep", 1e-2),
    ("wave-steep", 1e-4),
    ("fichera", 1e-2),
    ("fichera", 1e-3),
    ("heat-pulse", 1e-3),
];

/// One run.
struct Timing {
    status: String,
    dofs: usize,
    steps: usize,
    stages: StageSeconds,
    /// A solve from scratch on the last mesh.
    one_solve: Option<f64>,
}

fn time<const D: usize>(file: &mut ProblemFile<D>, tolerance: f64) -> Result<Timing> {
    file.settings.tolerance = tolerance;
    if file.time.is_some() {
        let outcome = file.heat()?.true_errors(false).run()?;
        let (status, steps) = (outcome.status().to_string(), outcome.history().len());
        let dofs = outcome.history().last().map_or(0, |step| step.dofs);
        return Ok(Timing { status, dofs, steps, stages: outcome.seconds(), one_solve: None });
    }
    let outcome = file.adapt()?.true_errors(false).run()?;
    let solution = outcome.solution();
    let request =
        Request::default().headroom(0).expected_error(tolerance * solution.energy().sqrt());
    let start = Instant::now();
    Galerkin::new().solve(&file.problem, solution.mesh(), &request)?;
    Ok(Timing {
        status: outcome.status().to_string(),
        dofs: solution.dofs(),
        steps: outcome.history().len(),
        stages: outcome.seconds(),
        one_solve: Some(start.elapsed().as_secs_f64()),
    })
}

/// The fastest of up to five runs, within about two seconds.
fn fastest(name: &str, tolerance: f64) -> Result<Timing> {
    let mut file = AnyProblemFile::load(name)?;
    let mut run = || match &mut file {
        AnyProblemFile::One(file) => time(file, tolerance),
        AnyProblemFile::Two(file) => time(file, tolerance),
        AnyProblemFile::Three(file) => time(file, tolerance),
    };
    let (start, mut best) = (Instant::now(), run()?);
    for _ in (1..5).take_while(|_| start.elapsed().as_secs_f64() < 2.0) {
        let next = run()?;
        if next.stages.total() < best.stages.total() {
            best = next;
        }
    }
    Ok(best)
}

fn main() -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().expect("no pool exists yet");
    let filter =
        std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    println!(
        "| case | tolerance | status | unknowns | steps | ms | solve | estimate | refine | over one solve |"
    );
    println!("|---|--:|---|--:|--:|--:|--:|--:|--:|--:|");
    for (name, tolerance) in CASES.into_iter().filter(|case| case.0.contains(&filter)) {
        let Timing { status, dofs, steps, stages, one_solve } = fastest(name, tolerance)?;
        let total = stages.total();
        let shares = [stages.solve, stages.estimate, stages.mark + stages.refine]
            .map(|s| format!("{:.0} %", 100.0 * s / total));
        let multiple = one_solve.map(|one| format!("{:.1}", total / one)).unwrap_or_default();
        println!(
            "| `{name}` | {tolerance:.0e} | {status} | {dofs} | {steps} | {:.1} | {} | {multiple} |",
            1e3 * total,
            shares.join(" | ")
        );
    }
    Ok(())
}
