//! `hpadapt solve` for a file with a `[time]` table.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use hpadapt::adapt::Step;
use hpadapt::files::{ProblemFile, Pvd, Vtu};
use hpadapt::{Field, Heat, Ranks};

use super::folder::{CommonFile, HISTORY_MARK, Page, SUMMARY_MARK};
use super::progress::Progress;
use super::resume::{Saver, resumed};
use super::summary::{Summary, digits};
use super::{Result, terminal};

/// The result, which is printed in any case, and whether its files could be written.
pub(super) fn run<const D: usize>(
    file: &ProblemFile<D>,
    probes: &[[f64; D]],
    out: Option<&Path>,
    resume: Option<&Path>,
    true_errors: bool,
) -> Result<(Summary, Result<()>)> {
    let ranks = file.mesh.ranks();
    let mut heat = resumed(file.heat()?.true_errors(true_errors), resume, ranks, Heat::resume)?;
    let has_restarted = resume.is_some() && heat.history().is_empty();
    let times = file.time.as_ref().map_or(&[][..], |time| &time.output);
    let mut recorder = out.map(|path| Recorder::claim(path, ranks, times, probes)).transpose()?;
    if let Some((out, resume)) = out.zip(resume).filter(|_| !has_restarted) {
        recorder = recorder.map(|recorder| recorder.after(&heat, resume, out));
    }
    let mut saver = Saver::claim(out, ranks)?;
    let mut page = out.map(|out| Page::claim(out, ranks)).transpose()?;
    let progress = Progress::new();
    let outcome = heat.run_with(|run| {
        show(&progress, run);
        page.iter_mut().for_each(|page| page.record(run.history(), run.field()));
        recorder.as_mut().map_or(Ok(()), |recorder| recorder.observe(run))?;
        saver.after_step(|| run.checkpoint())
    });
    drop(progress);
    let outcome = outcome.map_err(|error| file.explain(error))?;
    let saved = saver.finish(|| heat.checkpoint());
    let mut summary = Summary::stationary(file, &outcome, probes)?;
    summary.add_fluxes(&file.mesh, || heat.boundary_fluxes());
    if has_restarted {
        let note = "the checkpoint has no steps that are known to be accurate enough for this \
                    tolerance, so the run began again from the start";
        summary.notes.push(note.into());
    }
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
    Ok((summary, saved.and(written).and(reported)))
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
    summary: CommonFile,
    history: CommonFile,
    series: Pvd,
    /// The times of the frames to come.
    times: &'a [f64],
    probes: &'a [[f64; D]],
    /// Per step, `∫u` and then the value at each probe.
    values: Vec<Option<f64>>,
}

impl<'a, const D: usize> Recorder<'a, D> {
    fn claim(path: &Path, ranks: &Ranks, times: &'a [f64], probes: &'a [[f64; D]]) -> Result<Self> {
        Ok(Self {
            summary: CommonFile::claim(path.join("summary.json"), SUMMARY_MARK, ranks)?,
            history: CommonFile::claim(path.join("history.csv"), HISTORY_MARK, ranks)?,
            series: ranks.agree(Pvd::new(path.join("solution.pvd")))?,
            times,
            probes,
            values: Vec::new(),
        })
    }

    /// Goes on after the steps that a run has taken from a checkpoint. It keeps what the folder of
    /// the checkpoint says of them, and its frames if that is also the folder to write to.
    fn after(mut self, run: &Heat<D>, earlier: &Path, out: &Path) -> Self {
        let earlier = earlier.parent().filter(|_| earlier.is_file()).unwrap_or(earlier).join(".");
        self.times = &self.times[self.times.partition_point(|&time| time <= run.time())..];
        if earlier.canonicalize().ok() == out.canonicalize().ok() {
            let list = fs::read_to_string(out.join("solution.pvd")).unwrap_or_default();
            let times = list.split("timestep=\"").skip(1);
            let times = times.map_while(|rest| rest.split('"').next()?.parse::<f64>().ok());
            let passed = times.take_while(|&time| time <= run.time());
            self.series = self.series.after(passed.collect::<Vec<_>>());
        }
        let table = fs::read_to_string(earlier.join("history.csv")).unwrap_or_default();
        let mut rows = table.lines().map(|line| line.split(',').collect::<Vec<_>>());
        let header = rows.next().unwrap_or_default();
        let column = |name: &str| header.iter().position(|found| *found == name);
        let columns: Vec<_> = self.value_names().map(|name| column(&name)).collect();
        for step in run.history() {
            let number = |row: &[&str], column: Option<usize>| row.get(column?)?.parse().ok();
            let row = rows.next().filter(|row| number(row, column("time")) == step.time);
            self.values.extend(columns.iter().map(|&column| number(row.as_ref()?, column)));
        }
        self
    }

    fn value_names(&self) -> impl Iterator<Item = String> {
        let probes = self.probes.iter().map(|at| format!("u({})", at.map(digits).join(" ")));
        std::iter::once("integral".into()).chain(probes)
    }

    fn observe(&mut self, run: &Heat<D>) -> hpadapt::Result<()> {
        let Some(field) = run.field() else { return Ok(()) };
        self.values.push(Some(field.integral()));
        for &at in self.probes {
            self.values.push(Some(field.value(at)?));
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
        self.summary.write(|out| out.write_all(json.as_bytes()))
    }

    fn write_history(&self, out: &mut dyn Write, history: &[Step]) -> io::Result<()> {
        let mut table = csv::Writer::from_writer(out);
        let names = HISTORY_MARK.split(',').chain(["time"]).map(String::from);
        table.write_record(names.chain(self.value_names()))?;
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
