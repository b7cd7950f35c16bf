//! Going on from the checkpoint of `--resume`.

use std::path::{Path, PathBuf};

use hpadapt::files::Checkpoint;
use hpadapt::{AdaptiveRun, Ranks};

use super::{Failure, Result};

/// The name of the checkpoint in a folder of `--out`.
pub(super) const CHECKPOINT: &str = "checkpoint.hpadapt";

/// Lets a run go on from a checkpoint. `from` names its folder or the file itself.
pub(super) fn resumed<const D: usize, R: AdaptiveRun<D>>(
    run: R,
    from: Option<&Path>,
    ranks: &Ranks,
) -> Result<R> {
    let Some(from) = from else { return Ok(run) };
    let path = if from.is_file() { PathBuf::from(from) } else { from.join(CHECKPOINT) };
    let checkpoint = ranks.agree(Checkpoint::read(&path))?;
    ranks
        .agree(run.resume(&checkpoint))
        .map_err(|error| Failure::bad_input(format!("{}: {error}", path.display())))
}
