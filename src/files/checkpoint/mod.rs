//! Checkpoints: the state of a run, from which another process goes on exactly as it would have.
//!
//! [`frame`] guards the bytes, [`fingerprint`] recognises the problem, [`trees`] holds a mesh, and
//! [`runs`] takes a run apart and checks every number before it puts one together again.

mod fingerprint;
mod frame;
mod runs;
#[cfg(test)]
mod tests;
mod trees;

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::OutputFile;
use crate::adapt::Step;
use crate::{Error, Ranks, Result};
use fingerprint::Fingerprint;
use runs::Run;
use trees::Trees;

/// The state of an [`Adapt`](crate::Adapt) or a [`Heat`](crate::Heat) between two steps.
///
/// It holds no problem, no settings and nothing of the ranks: set the run up as before, then let it `resume`. Store it
/// as [bytes](Self::to_bytes), which have a version and a checksum, or with `serde` inside the state
/// of your own program, in a format that keeps every bit of a float.
///
/// ```
/// use hpadapt::files::{Checkpoint, ProblemFile};
///
/// let file = ProblemFile::<1>::load("shock-1d")?;
/// let mut first = file.adapt()?;
/// first.step()?;
/// let bytes = first.checkpoint()?.to_bytes();
///
/// let mut second = file.adapt()?.resume(&Checkpoint::from_bytes(&bytes)?)?;
/// assert_eq!(second.run()?.solution().energy(), first.run()?.solution().energy());
/// # Ok::<(), hpadapt::Error>(())
/// ```
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Checkpoint {
    #[serde(deserialize_with = "known_version")]
    version: u32,
    problem: Fingerprint,
    mesh: Trees,
    history: Vec<Step>,
    run: Run,
}

/// The version of the format that is written, and the newest that is read.
///
/// Version 2 may have whole simplices in its trees, and more numbers in the account of a run in time.
/// Either version may be of a mixed mesh that was [fully cut](Fingerprint::base).
const VERSION: u32 = 2;

impl Checkpoint {
    /// Reads a file. An error is an [`Error::Input`] that names it.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        frame::read(path).and_then(|bytes| Self::from_bytes(&bytes)).map_err(|cause| Error::Input {
            file: path.into(),
            line: None,
            key: None,
            message: cause.to_string(),
        })
    }

    /// Reads what [`to_bytes`](Self::to_bytes) made, unless it is cut short, damaged or newer.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let mut reader = rmp_serde::Deserializer::from_read_ref(frame::open(bytes)?);
        reader.set_max_depth(16);
        Self::deserialize(&mut reader).map_err(damaged)
    }

    /// A line of text with the version, the length and a checksum; then MessagePack.
    pub fn to_bytes(&self) -> Vec<u8> {
        frame::seal(&rmp_serde::to_vec_named(self).expect("numbers and lists can be encoded"))
    }

    /// One entry per step that the run had taken.
    pub fn history(&self) -> &[Step] {
        &self.history
    }
}

impl std::fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Checkpoint after {} steps", self.history.len())
    }
}

/// A file that always holds one whole checkpoint, whenever its writer is killed.
#[derive(Debug)]
pub struct CheckpointFile {
    file: OutputFile,
    due: Instant,
    ranks: Ranks,
}

impl CheckpointFile {
    /// Makes the folder and checks that it can be written to. Only a checkpoint is ever replaced.
    pub fn claim(path: impl Into<PathBuf>) -> Result<Self> {
        Ok(Self {
            file: OutputFile::claim(path, frame::MARK)?,
            due: Instant::now(),
            ranks: Ranks::default(),
        })
    }

    /// For a distributed run: writing is collective, and rank 0 does it.
    pub fn shared_by(self, ranks: &Ranks) -> Self {
        Self { ranks: ranks.clone(), ..self }
    }

    /// Replaces the file. If that fails, the earlier checkpoint stays.
    pub fn write(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.ranks.on_first(|| self.file.write(|out| out.write_all(&checkpoint.to_bytes())))
    }

    /// Makes and writes a checkpoint, unless that would take over a twentieth of the time since the
    /// last. Call it after each step, and [`write`](Self::write) at the end.
    pub fn write_if_due(&mut self, checkpoint: impl FnOnce() -> Result<Checkpoint>) -> Result<()> {
        let began = Instant::now();
        if self.ranks.all(began >= self.due) {
            self.write(&checkpoint()?)?;
            self.due = began + 20 * began.elapsed();
        }
        Ok(())
    }
}

fn known_version<'de, S: serde::Deserializer<'de>>(source: S) -> Result<u32, S::Error> {
    let version = u32::deserialize(source)?;
    frame::check_version(version).map(|()| version).map_err(serde::de::Error::custom)
}

fn refusal(reason: impl ToString) -> Error {
    Error::InvalidCheckpoint(reason.to_string())
}

fn damaged(detail: impl std::fmt::Display) -> Error {
    refusal(format!("it is damaged: {detail:.200}", detail = detail.to_string()))
}

/// Refuses a checkpoint whose `what` is not valid.
fn require(is_valid: bool, what: &str) -> Result<()> {
    if is_valid { Ok(()) } else { Err(damaged(format!("no run could have left this {what}"))) }
}
