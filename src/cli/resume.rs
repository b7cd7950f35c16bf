//! Stopping and going on: Ctrl-C, and the checkpoint in the folders of `--out` and `--resume`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hpadapt::Ranks;
use hpadapt::files::{Checkpoint, CheckpointFile, OutputFile};

use super::{Failure, Result, terminal};

const NAME: &str = "checkpoint.hpadapt";
/// The exit status of a command that an interrupt has ended, by the shells' convention.
const INTERRUPTED: i32 = 130;

/// A flag that the first Ctrl-C sets. The second ends the process, and leaves no half-written
/// file in the folder `out`.
pub(super) fn interrupt_flag(out: Option<PathBuf>) -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    let seen = flag.clone();
    // Without a handler Ctrl-C ends the process at once, which leaves the last checkpoint.
    _ = ctrlc::set_handler(move || {
        if seen.swap(true, Ordering::Relaxed) {
            out.iter().for_each(|folder| OutputFile::discard_drafts(folder));
            std::process::exit(INTERRUPTED);
        }
        terminal::remark("note", "stopping after this step; press Ctrl-C again to stop at once");
    });
    flag
}

/// Lets a run go on from the checkpoint of `--resume`, which names its folder or the file itself.
pub(super) fn resumed<T>(
    run: T,
    from: Option<&Path>,
    ranks: &Ranks,
    resume: impl FnOnce(T, &Checkpoint) -> hpadapt::Result<T>,
) -> Result<T> {
    let Some(from) = from else { return Ok(run) };
    let path = if from.is_file() { PathBuf::from(from) } else { from.join(NAME) };
    let checkpoint = ranks.agree(Checkpoint::read(&path))?;
    ranks
        .agree(resume(run, &checkpoint))
        .map_err(|error| Failure::bad_input(format!("{}: {error}", path.display())))
}

/// The checkpoint of `--out`, if there is such a folder.
pub(super) struct Saver(Option<CheckpointFile>);

impl Saver {
    pub(super) fn claim(folder: Option<&Path>, ranks: &Ranks) -> Result<Self> {
        let file = folder.map(|folder| ranks.agree(CheckpointFile::claim(folder.join(NAME))));
        Ok(Self(file.transpose()?.map(|file| file.shared_by(ranks))))
    }

    pub(super) fn after_step(
        &mut self,
        checkpoint: impl FnOnce() -> hpadapt::Result<Checkpoint>,
    ) -> hpadapt::Result<()> {
        self.0.as_mut().map_or(Ok(()), |file| file.write_if_due(checkpoint))
    }

    pub(super) fn finish(
        self,
        checkpoint: impl FnOnce() -> hpadapt::Result<Checkpoint>,
    ) -> Result<()> {
        Ok(self.0.map_or(Ok(()), |file| file.write(&checkpoint()?))?)
    }
}
