//! Stopping and going on: Ctrl-C, and the checkpoint in the folders of `--out` and `--resume`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hpadapt::files::{Checkpoint, CheckpointFile};

use super::{Failure, Result, terminal};

const NAME: &str = "checkpoint.hpadapt";
/// The exit status of a command that an interrupt has ended, by the shells' convention.
const INTERRUPTED: i32 = 130;

/// A flag that the first Ctrl-C sets. The second ends the process.
pub(super) fn interrupt_flag() -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    let seen = flag.clone();
    // Without a handler Ctrl-C ends the process at once, which leaves the last checkpoint.
    _ = ctrlc::set_handler(move || {
        if seen.swap(true, Ordering::Relaxed) {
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
    resume: impl FnOnce(T, &Checkpoint) -> hpadapt::Result<T>,
) -> Result<T> {
    let Some(from) = from else { return Ok(run) };
    let path = if from.is_file() { PathBuf::from(from) } else { from.join(NAME) };
    resume(run, &Checkpoint::read(&path)?)
        .map_err(|error| Failure::bad_input(format!("{}: {error}", path.display())))
}

/// The checkpoint of `--out`, if there is such a folder.
pub(super) struct Saver(Option<CheckpointFile>);

impl Saver {
    pub(super) fn claim(folder: Option<&Path>) -> Result<Self> {
        Ok(Self(folder.map(|folder| CheckpointFile::claim(folder.join(NAME))).transpose()?))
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
