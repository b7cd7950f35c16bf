//! The folder of `--out`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use hpadapt::adapt::Step;
use hpadapt::compare::Run;
use hpadapt::files::{Film, OutputFile, Report, Vtu};
use hpadapt::{Field, Mesh, Outcome, Ranks};

use super::summary::Summary;
use super::{Result, terminal};

/// Each kind of file has a text near its start by which we know it for ours.
pub(super) const SUMMARY_MARK: &str = "\"generator\": \"hpadapt ";
pub(super) const HISTORY_MARK: &str = "step,dofs,cells,estimate,error,error_h1,seconds";

/// A file that rank 0 writes for all.
pub(super) struct CommonFile {
    file: OutputFile,
    ranks: Ranks,
}

impl CommonFile {
    pub(super) fn claim(path: PathBuf, mark: &'static str, ranks: &Ranks) -> Result<Self> {
        Ok(Self { file: ranks.agree(OutputFile::claim(path, mark))?, ranks: ranks.clone() })
    }

    pub(super) fn write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        Ok(self.ranks.on_first(|| self.file.write(fill))?)
    }
}

/// The files of one run, claimed before it begins.
pub(super) struct Folder {
    summary: CommonFile,
    history: CommonFile,
    solution: PathBuf,
}

impl Folder {
    pub(super) fn claim<const D: usize>(path: &Path, mesh: &Mesh<D>) -> Result<Self> {
        let folder = Self {
            summary: CommonFile::claim(path.join("summary.json"), SUMMARY_MARK, mesh.ranks())?,
            history: CommonFile::claim(path.join("history.csv"), HISTORY_MARK, mesh.ranks())?,
            solution: path.join("solution.vtu"),
        };
        Vtu::claim(&folder.solution, mesh)?;
        Ok(folder)
    }

    /// The summary comes last, so that the other files are at least as new as it is.
    pub(super) fn write<const D: usize>(&self, summary: &Summary, solution: &Vtu<D>) -> Result<()> {
        solution.write(&self.solution)?;
        self.history.write(|out| write_history(out, &summary.history))?;
        let json = terminal::json(summary)?;
        self.summary.write(|out| out.write_all(json.as_bytes()))
    }
}

fn write_history(out: &mut dyn Write, history: &[Step]) -> io::Result<()> {
    let mut table = csv::Writer::from_writer(out);
    table.write_record(HISTORY_MARK.split(','))?;
    for (Step { dofs, cells, estimate, error, error_h1, seconds, .. }, step) in
        history.iter().zip(1..)
    {
        table.serialize((step, dofs, cells, estimate, error, error_h1, seconds))?;
    }
    table.flush()
}

/// `report.html` of one run, and what it will show.
pub(super) struct Page<const D: usize> {
    file: CommonFile,
    film: Film<D>,
}

impl<const D: usize> Page<D> {
    pub(super) fn claim(folder: &Path, ranks: &Ranks) -> Result<Self> {
        Ok(Self {
            file: CommonFile::claim(folder.join("report.html"), Report::MARK, ranks)?,
            film: Film::new(),
        })
    }

    pub(super) fn record(&mut self, steps: &[Step], field: Option<&Field<D>>) {
        field.into_iter().for_each(|field| self.film.record(steps, field));
    }

    pub(super) fn write(mut self, summary: &Summary, outcome: &Outcome<D>) -> Result<()> {
        self.film.record(outcome.history(), outcome.solution().field());
        let run = Run::of_outcome(&summary.problem, &summary.strategy, summary.tolerance, outcome);
        let mut report = Report::new(1);
        report.add(&run, &self.film);
        self.file.write(|out| report.write_to(out))
    }
}
