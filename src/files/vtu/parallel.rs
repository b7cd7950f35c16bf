//! The files of one field: a `.vtu`, or on ranks of MPI a piece for each and the `.pvtu` that lists them.

use std::fs;
use std::path::{Path, PathBuf};

use super::xml;
use crate::files::OutputFile;
use crate::{Ranks, Result};

pub(super) struct Files {
    pub own: OutputFile,
    /// On rank 0.
    list: Option<OutputFile>,
}

impl Files {
    pub(super) fn claim(path: &Path, ranks: &Ranks) -> Result<Self> {
        let claim = |path| OutputFile::claim(path, xml::MARK);
        if !ranks.is_mpi() {
            return Ok(Self { own: claim(path.into())?, list: None });
        }
        let list = (ranks.rank() == 0).then(|| claim(path.with_extension("pvtu"))).transpose();
        let own = claim(piece(path, ranks.rank()));
        ranks.agree(list.and_then(|list| Ok(Self { own: own?, list })))
    }

    /// Lists the pieces, if there are any. What an earlier run on other ranks has left under this name
    /// goes, so that nobody takes it for the new solution.
    pub(super) fn finish(&self, path: &Path, arrays: &[String], ranks: usize) -> Result<()> {
        let earlier = fs::read_to_string(path.with_extension("pvtu")).unwrap_or_default();
        let earlier =
            if earlier.contains(xml::MARK) { earlier.matches("<Piece ").count() } else { 0 };
        let (other_form, pieces) = match &self.list {
            Some(list) => (path.into(), Self::write_list(list, arrays, ranks).map(|()| ranks)?),
            None => (path.with_extension("pvtu"), 0),
        };
        let stale = (pieces..earlier).map(|rank| piece(path, rank)).chain([other_form]);
        let is_new =
            |path: &PathBuf| self.list.iter().chain([&self.own]).any(|new| new.path() == path);
        stale.filter(|path| !is_new(path)).for_each(|path| _ = OutputFile::remove(path, xml::MARK));
        Ok(())
    }

    fn write_list(list: &OutputFile, arrays: &[String], pieces: usize) -> Result<()> {
        let name = Path::new(list.path().file_name().unwrap_or_default());
        list.write(|out| {
            xml::begin(out, "PUnstructuredGrid")?;
            writeln!(out, "{}", arrays.join("\n"))?;
            for rank in 0..pieces {
                let source = xml::escape(&piece(name, rank).to_string_lossy());
                writeln!(out, r#"<Piece Source="{source}"/>"#)?;
            }
            xml::end(out, "PUnstructuredGrid")
        })
    }
}

pub(super) fn piece(path: &Path, rank: usize) -> PathBuf {
    path.with_extension(format!("{rank}.vtu"))
}
