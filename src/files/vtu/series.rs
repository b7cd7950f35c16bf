//! A `.pvd` file, which lists `.vtu` files by their times.

use std::path::Path;

use super::{Vtu, xml};
use crate::files::OutputFile;
use crate::{Error, Result};

/// A series in time: `name.pvd`, with `name-0000.vtu`, `name-0001.vtu` and so on beside it.
///
/// The list is rewritten with each frame, so that a run which is cut short leaves a valid series.
#[derive(Debug, Clone)]
pub struct Pvd {
    list: OutputFile,
    times: Vec<f64>,
}

impl Pvd {
    /// Checks that the series can be written. Nothing is written before the first frame.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        let series = Self { list: OutputFile::claim(path.as_ref(), xml::MARK)?, times: Vec::new() };
        OutputFile::claim(series.list.path().with_file_name(series.frame_name(0)), xml::MARK)?;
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
        frame.write(self.list.path().with_file_name(self.frame_name(self.times.len())))?;
        self.times.push(time);
        self.list.write(|out| {
            xml::begin(out, "Collection")?;
            for (number, time) in self.times.iter().enumerate() {
                let name = xml::escape(&self.frame_name(number));
                writeln!(out, r#"<DataSet timestep="{time:?}" file="{name}"/>"#)?;
            }
            xml::end(out, "Collection")
        })
    }

    fn frame_name(&self, number: usize) -> String {
        let stem = self.list.path().file_stem().unwrap_or_default().to_string_lossy();
        format!("{stem}-{number:04}.vtu")
    }
}
