//! Strategies side by side on the same problems, ranked by the unknowns that they need.
//!
//! ```
//! use hpadapt::Strategy;
//! use hpadapt::compare::Comparison;
//! use hpadapt::files::ProblemFile;
//!
//! let file = ProblemFile::<2>::load("lshape")?;
//! let mut comparison = Comparison::new();
//! for name in ["decay", "legendre"] {
//!     comparison.run("lshape", file.adapt()?.strategy(Strategy::named(name)?));
//! }
//! let ranking = comparison.ranking();
//! println!("{ranking}");
//! assert_eq!(ranking.standings[0].strategy, "legendre");
//! # Ok::<(), hpadapt::Error>(())
//! ```

mod ranking;
mod run;
mod table;

use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

pub use ranking::{Contest, Entry, Ranking, Standing};
pub use run::{Effectivity, Reached, Run};

use crate::adapt::Step;
use crate::adapt::run::RunSettings;
use crate::files::history::{HistoryWriter, csv_text};
use crate::{AdaptiveRun, Field, Heat, Outcome, Result};

/// The runs so far, of any dimensions. A run that fails or panics is recorded as failed.
#[derive(Debug, Clone, Default)]
pub struct Comparison {
    runs: Vec<Run>,
}

impl Comparison {
    /// The most unknowns of a run whose own [`Budget`](crate::Budget) does not limit them.
    pub const DOFS: usize = 100_000;
    /// The seconds after which such a run begins no further step.
    pub const SECONDS: f64 = 5.0;

    /// With no runs yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes a run to its end. Runs with the same name of a `problem` compete with each other.
    ///
    /// A run in time counts with the unknowns of its largest mesh, and only at its own tolerance.
    pub fn run<const D: usize>(&mut self, problem: &str, run: impl AdaptiveRun<D>) -> &Run {
        self.run_with(problem, run, |_, _| {})
    }

    /// As [`run`](Self::run), and shows `observer` the steps so far and the solution of each.
    pub fn run_with<const D: usize>(
        &mut self,
        problem: &str,
        run: impl AdaptiveRun<D>,
        mut observer: impl FnMut(&[Step], &Field<D>),
    ) -> &Run {
        let budget = run.settings().budget.or(Self::DOFS, Self::SECONDS);
        let mut run = run.with_budget(budget);
        let end = guarded(|| {
            run.run_with(|run| {
                run.field().into_iter().for_each(|field| observer(run.history(), field));
                Ok(())
            })
        });
        let RunSettings { strategy, tolerance, .. } = run.settings();
        self.push(Run::unfinished(problem, D, strategy, tolerance).finished(end, run.history()))
    }

    /// [`run_with`](Self::run_with) for a run in time.
    pub fn run_in_time<const D: usize>(
        &mut self,
        problem: &str,
        heat: Heat<D>,
        observer: impl FnMut(&[Step], &Field<D>),
    ) -> &Run {
        self.run_with(problem, heat, observer)
    }

    fn push(&mut self, run: Run) -> &Run {
        self.runs.push(run);
        &self.runs[self.runs.len() - 1]
    }

    /// All runs, in the order in which they were made.
    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    /// The strategies in order of merit, and how they did on each problem.
    pub fn ranking(&self) -> Ranking {
        Ranking::new(&self.runs)
    }

    /// The first line of [`write_csv`](Self::write_csv).
    pub const CSV_HEADER: &'static str = "problem,strategy,status,tolerance,dofs,seconds,by_true_error,\
        effectivity,effectivity_least,effectivity_most,rate,failure";

    /// One row per run and tolerance, with no unknowns and seconds where it was not reached.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = csv::Writer::from_writer(out);
        table.write_record(Self::CSV_HEADER.split(','))?;
        for run in &self.runs {
            let effectivity =
                run.effectivity.map_or([None; 3], |e| [e.last, e.least, e.most].map(Some));
            for tolerance in run.tolerances() {
                let cost = run.reached_at(tolerance);
                let cost = (tolerance, cost.map(|cost| cost.dofs), cost.map(|cost| cost.seconds));
                let names = (csv_text(&run.problem), csv_text(&run.strategy), run.ending());
                table.serialize((
                    names,
                    cost,
                    run.by_true_error,
                    effectivity,
                    run.rate,
                    run.failure.as_deref().map(csv_text),
                ))?;
            }
        }
        table.flush()
    }

    /// The [`History`](crate::files::History) of all runs, with the columns `time`, `problem` and
    /// `strategy` added.
    pub fn write_history(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = HistoryWriter::new(out, ["time", "problem", "strategy"])?;
        for Run { problem, strategy, history, .. } in &self.runs {
            table.add(history, |row| (history[row].time, csv_text(problem), csv_text(strategy)))?;
        }
        table.finish()
    }
}

/// The outcome, or the cause of an error or of a panic in somebody's stage.
fn guarded<const D: usize>(
    work: impl FnOnce() -> Result<Outcome<D>>,
) -> Result<crate::Status, String> {
    let result = catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        format!(
            "panicked: {}",
            text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
        )
    })?;
    result.map(|outcome| outcome.status()).map_err(|error| error.to_string())
}
