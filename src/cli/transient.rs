//! `hpadapt solve` for a file with a `[time]` table.

use std::io::{self, Write};
use std::path::Path;

use hpadapt::adapt::Step;
use hpadapt::files::{OutputFile, ProblemFile, Pvd, Vtu};
use hpadapt::{Field, Heat};

use super::folder::{HISTORY_MARK, Page, SUMMARY_MARK};
use super::progress::Progress;
use super::summary::{Summary, digits};
use super::{Result, terminal};

/// The result, which is printed in any case, and whether its files could be written.
pub(super) fn run<const D: usize>(
    file: &ProblemFile<D>,
    probes: &[[f64; D]],
    out: Option<&Path>,
    true_errors: bool,
) -> Result<(Summary, Result<()>)> {
    let mut heat = file.heat()?.true_errors(true_errors);
    let times = file.time.as_ref().map_or(&[][..], |time| &time.output);
    let mut recorder = out.map(|path| Recorder::claim(path, times, probes)).transpose()?;
    let mut page = out.map(Page::claim).transpose()?;
    let progress = Progress::new();
    let outcome = heat.run_with(|run| {
        show(&progress, run);
        page.iter_mut().for_each(|page| page.record(run.history(), run.field()));
        recorder.as_mut().map_or(Ok(()), |recorder| recorder.observe(run))
    });
    drop(progress);
    let outcome = outcome.map_err(|error| file.explain(error))?;
    let mut summary = Summary::stationary(file, &outcome, probes)?;
    (summary.time, summary.steps) = (Some(heat.time()), heat.history().len());
    summary.history.truncate(summary.steps);
    if heat.time() < heat.interval()[1] {
        let [reached, end] = [heat.time(), heat.interval()[1]].map(digits);
        summary
            .warnings
            .push(format!("the results are for t = {reached}, not for the end time {end}"));
    }
    let field = outcome.solution().field();
    let reported = page.map_or(Ok(()), |page| page.write(&summary, &outcome));
    let written = recorder.map_or(Ok(()), |recorder| recorder.finish(&summary, heat.time(), field));
    Ok((summary, written.and(reported)))
}

/// The bar is the share of the simulated time.
fn show<const D: usize>(progress: &Progress, run: &Heat<D>) {
    let ([start, end], time) = (run.interval(), run.time());
    let (step, dofs) = (run.history().len(), run.history().last().map_or(0, |step| step.dofs));
    progress.show(
        (time - start) / (end - start),
        format!("t = {time:.4e}, step {step}, {dofs} unknowns"),
    );
}

/// The files of `--out`, claimed before the run begins. Frames are written as the run passes them.
struct Recorder<'a, const D: usize> {
    summary: OutputFile,
    history: OutputFile,
    series: Pvd,
    /// The times of the frames to come.
    times: &'a [f64],
    probes: &'a [[f64; D]],
    /// Per step, `∫u` and then the value at each probe.
    values: Vec<f64>,
}

impl<'a, const D: usize> Recorder<'a, D> {
    fn claim(path: &Path, times: &'a [f64], probes: &'a [[f64; D]]) -> Result<Self> {
        Ok(Self {
            summary: OutputFile::claim(path.join("summary.json"), SUMMARY_MARK)?,
            history: OutputFile::claim(path.join("history.csv"), HISTORY_MARK)?,
            series: Pvd::new(path.join("solution.pvd"))?,
            times,
            probes,
            values: Vec::new(),
        })
    }

    fn observe(&mut self, run: &Heat<D>) -> hpadapt::Result<()> {
        let Some(field) = run.field() else { return Ok(()) };
        self.values.push(field.integral());
        for &at in self.probes {
            self.values.push(field.value(at)?);
        }
        while let Some(&time) =
            self.times.split_first().map(|split| split.0).filter(|&&time| time <= run.time())
        {
            self.times = &self.times[1..];
            if let Some(field) = run.field_at(time) {
                self.series.add(time, &Vtu::new(&field))?;
            }
        }
        Ok(())
    }

    /// The series ends with the last solution, wherever the run stopped.
    fn finish(mut self, summary: &Summary, time: f64, field: &Field<D>) -> Result<()> {
        if self.series.times().last().is_none_or(|&last| last < time) {
            self.series.add(time, &Vtu::new(field))?;
        }
        self.history.write(|out| self.write_history(out, &summary.history))?;
        let json = terminal::json(summary)?;
        Ok(self.summary.write(|out| out.write_all(json.as_bytes()))?)
    }

    fn write_history(&self, out: &mut dyn Write, history: &[Step]) -> io::Result<()> {
        let mut table = csv::Writer::from_writer(out);
        let probes = self.probes.iter().map(|at| format!("u({})", at.map(digits).join(" ")));
        let names = HISTORY_MARK.split(',').chain(["time", "integral"]).map(String::from);
        table.write_record(names.chain(probes))?;
        let rows = history.iter().zip(self.values.chunks(1 + self.probes.len())).zip(1..);
        for ((Step { dofs, cells, estimate, error, error_h1, seconds, time, .. }, values), step) in
            rows
        {
            table
                .serialize((step, dofs, cells, estimate, error, error_h1, seconds, time, values))?;
        }
        table.flush()
    }
}
