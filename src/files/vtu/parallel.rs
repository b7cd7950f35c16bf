//! The files of one field: a `.vtu`, or on ranks of MPI a piece for each and the `.pvtu` that lists them.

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

    pub(super) fn write_list(&self, arrays: &[String], pieces: usize) -> Result<()> {
        let Some(list) = &self.list else { return Ok(()) };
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

fn piece(path: &Path, rank: usize) -> PathBuf {
    path.with_extension(format!("{rank}.vtu"))
}
