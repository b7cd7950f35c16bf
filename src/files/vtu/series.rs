//! A `.pvd` file, which lists `.vtu` files by their times.

use std::path::{Path, PathBuf};

use super::surplus::{frame_path, remove_frames};
use super::{Vtu, xml};
use crate::files::OutputFile;
use crate::{Error, Result};

/// A series in time: `name.pvd`, with `name-0000.vtu`, `name-0001.vtu` and so on beside it.
///
/// The list is rewritten with each frame, so that a run which is cut short leaves a valid series.
/// Later frames of an earlier series with that name are removed.
/// The frames of a distributed field are `.pvtu` files, and adding one is collective.
#[derive(Debug, Clone)]
pub struct Pvd {
    list: OutputFile,
    times: Vec<f64>,
}

impl Pvd {
    /// Checks that the series can be written. Nothing is written before the first frame.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        let series = Self { list: OutputFile::claim(path.as_ref(), xml::MARK)?, times: Vec::new() };
        OutputFile::claim(series.frame(0), xml::MARK)?;
        Ok(series)
    }

    /// Goes on after frames that an earlier run wrote at these times.
    pub fn after(self, times: impl Into<Vec<f64>>) -> Self {
        Self { times: times.into(), ..self }
    }

    /// The times of the frames so far.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// Writes the next frame, whose time must be later than that of the last.
    pub fn add<const D: usize>(&mut self, time: f64, frame: &Vtu<D>) -> Result<()> {
        if !time.is_finite() || self.times.last().is_some_and(|&last| time <= last) {
            return Err(Error::out_of_range("the time of a frame", time, "later than the last"));
        }
        frame.write(self.frame(self.times.len()))?;
        self.times.push(time);
        frame.mesh().ranks().on_first(|| {
            self.write_list()?;
            remove_frames(self.list.path(), self.times.len());
            Ok(())
        })
    }

    fn write_list(&self) -> Result<()> {
        self.list.write(|out| {
            xml::begin(out, "Collection")?;
            for (number, time) in self.times.iter().enumerate() {
                // A run may have been resumed on other ranks.
                let list =
                    Some(self.frame(number).with_extension("pvtu")).filter(|list| list.exists());
                let frame = list.unwrap_or_else(|| self.frame(number));
                let name = xml::escape(&frame.file_name().unwrap_or_default().to_string_lossy());
                writeln!(out, r#"<DataSet timestep="{time:?}" file="{name}"/>"#)?;
            }
            xml::end(out, "Collection")
        })
    }

    fn frame(&self, number: usize) -> PathBuf {
        frame_path(self.list.path(), number)
    }
}
