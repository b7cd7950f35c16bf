//! Files that are written whole or not at all, and never over somebody else's.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::{Error, Result};

/// How far into a file its mark is looked for.
const HEAD: u64 = 256;

fn draft_prefix() -> String {
    format!(".hpadapt-{}-", std::process::id())
}

/// A path that has been found free and writable, before there is anything to write.
#[derive(Debug, Clone)]
pub struct OutputFile {
    path: PathBuf,
    mark: &'static str,
}

impl OutputFile {
    /// Makes the folder and checks that it can be written to.
    ///
    /// `mark` is a text that every file of this kind has within its first 256 bytes. A file that
    /// is there already and lacks it is refused, now and at each write.
    pub fn claim(path: impl Into<PathBuf>, mark: &'static str) -> Result<Self> {
        let file = Self { path: path.into(), mark };
        let ready = fs::create_dir_all(file.folder()).map_err(|cause| match cause.kind() {
            ErrorKind::AlreadyExists => ErrorKind::NotADirectory.into(),
            _ => cause,
        });
        let tried = ready.and_then(|()| file.check_owner()).and_then(|()| file.draft());
        tried
            .and_then(|mut draft| draft.as_file_mut().write_all(mark.as_bytes()))
            .map_err(|e| file.error(e))?;
        Ok(file)
    }

    /// Its path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Replaces the file by what `fill` writes, and keeps its permissions. If anything fails, the
    /// old file stays as it was.
    pub fn write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let attempt = || {
            let draft = self.draft()?;
            self.pass_on_permissions(draft.as_file());
            let mut buffered = BufWriter::with_capacity(1 << 16, draft.as_file());
            fill(&mut buffered)?;
            buffered.into_inner()?.sync_all()?;
            self.check_owner()?;
            draft.persist(&self.path).map(drop).map_err(|failure| failure.error)
        };
        attempt().map_err(|cause| self.error(cause))
    }

    /// Removes a file that has the mark, and leaves any other. Returns whether it removed one.
    pub(crate) fn remove(path: PathBuf, mark: &'static str) -> bool {
        let file = Self { path, mark };
        file.check_owner().and_then(|()| fs::remove_file(&file.path)).is_ok()
    }

    /// Removes whatever this process is in the middle of writing in a folder, before it exits at once.
    pub fn discard_drafts(folder: &Path) {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let drafts = entries
            .filter(|entry| entry.file_name().to_string_lossy().starts_with(&draft_prefix()));
        drafts.for_each(|draft| _ = fs::remove_file(draft.path()));
    }

    fn folder(&self) -> &Path {
        self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    /// A new hidden file beside ours, which vanishes unless it is renamed.
    fn draft(&self) -> io::Result<NamedTempFile> {
        let create = |path: &Path| File::create_new(path);
        tempfile::Builder::new()
            .prefix(&draft_prefix())
            .suffix(".tmp")
            .make_in(self.folder(), create)
    }

    /// Gives a draft the group and the permissions of the file that it will replace, as far as the
    /// file system and our rights allow.
    fn pass_on_permissions(&self, draft: &File) {
        let Some(old) = fs::symlink_metadata(&self.path).ok().filter(fs::Metadata::is_file) else {
            return;
        };
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            _ = fchown(draft, None, Some(old.gid()));
        }
        _ = draft.set_permissions(old.permissions());
    }

    fn check_owner(&self) -> io::Result<()> {
        let mut head = Vec::new();
        match fs::symlink_metadata(&self.path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(()),
            Ok(found) if !found.is_file() => {}
            _ => _ = File::open(&self.path)?.take(HEAD).read_to_end(&mut head)?,
        }
        match String::from_utf8_lossy(&head).contains(self.mark) {
            true => Ok(()),
            false => Err(io::Error::new(
                ErrorKind::AlreadyExists,
                "it exists and was not written by hpadapt; move it, or choose another folder",
            )),
        }
    }

    fn error(&self, source: io::Error) -> Error {
        Error::Output { file: self.path.clone(), source }
    }
}
