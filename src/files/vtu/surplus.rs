//! Removes the frames that an earlier series of the same name has left.

use std::path::{Path, PathBuf};

use super::parallel::piece;
use super::{Pvd, xml};
use crate::files::OutputFile;

impl Pvd {
    /// Removes a series with all its frames. A file that hpadapt has not written stays.
    pub fn discard(path: impl AsRef<Path>) {
        if OutputFile::remove(path.as_ref().into(), xml::MARK) {
            remove_frames(path.as_ref(), 0);
        }
    }
}

/// The path of a frame of the series that `list` lists.
pub(super) fn frame_path(list: &Path, number: usize) -> PathBuf {
    let stem = list.file_stem().unwrap_or_default().to_string_lossy();
    list.with_file_name(format!("{stem}-{number:04}.vtu"))
}

/// Removes the frames from the number `first` up to the next gap, whole or in pieces.
pub(super) fn remove_frames(list: &Path, first: usize) {
    let remove = |path: PathBuf| OutputFile::remove(path, xml::MARK);
    for frame in (first..).map(|number| frame_path(list, number)) {
        let pieces = (0..).take_while(|&rank| remove(piece(&frame, rank))).count();
        let removed = [pieces > 0, remove(frame.with_extension("pvtu")), remove(frame)];
        if !removed.contains(&true) {
            return;
        }
    }
}
