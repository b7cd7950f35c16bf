//! The steps of runs as a CSV table.

use std::io::{self, Write};

use serde::Serialize;

use crate::adapt::Step;

/// The table `history.csv`: one row per step of a run, with any further columns of numbers.
#[derive(Debug, Clone)]
pub struct History<'a> {
    steps: &'a [Step],
    names: Vec<String>,
    columns: Vec<Vec<Option<f64>>>,
}

impl<'a> History<'a> {
    /// The names of the first columns, by which [`OutputFile`](super::OutputFile) knows such a file.
    pub const MARK: &'static str = "step,dofs,cells,estimate,error,error_h1,seconds";

    /// The table of these steps.
    pub fn new(steps: &'a [Step]) -> Self {
        Self { steps, names: Vec::new(), columns: Vec::new() }
    }

    /// Adds a column, with a value per step. A missing value leaves its entry empty.
    pub fn column(mut self, name: &str, values: impl IntoIterator<Item = Option<f64>>) -> Self {
        self.names.push(name.into());
        self.columns.push(values.into_iter().take(self.steps.len()).collect());
        self
    }

    /// Writes the header and the rows.
    pub fn write_to(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = HistoryWriter::new(out, self.names.iter().map(String::as_str))?;
        table.add(self.steps, |row| -> Vec<_> {
            self.columns.iter().map(|column| column.get(row).copied().flatten()).collect()
        })?;
        table.finish()
    }
}

/// Writes the steps of one run after another, under one header.
pub(crate) struct HistoryWriter<'a>(csv::Writer<&'a mut dyn Write>);

impl<'a> HistoryWriter<'a> {
    /// Writes the header, which ends with the names of the `further` columns.
    pub(crate) fn new<'n>(
        out: &'a mut dyn Write,
        further: impl IntoIterator<Item = &'n str>,
    ) -> io::Result<Self> {
        let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(out);
        table.write_record(History::MARK.split(',').chain(further).map(csv_text))?;
        Ok(Self(table))
    }

    /// Writes the steps of a run. `further` gives the rest of a row, by its index.
    pub(crate) fn add<T: Serialize>(
        &mut self,
        steps: &[Step],
        further: impl Fn(usize) -> T,
    ) -> io::Result<()> {
        for (row, Step { dofs, cells, estimate, error, error_h1, seconds, .. }) in
            steps.iter().enumerate()
        {
            let figures = (row + 1, dofs, cells, estimate, error, error_h1, seconds);
            self.0.serialize((figures, further(row)))?;
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Text for a CSV file. A spreadsheet would run an entry that begins like a formula, even in
/// quotes or after blanks, so such an entry gets an apostrophe in front.
pub(crate) fn csv_text(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula { format!("'{text}") } else { text.into() }
}
