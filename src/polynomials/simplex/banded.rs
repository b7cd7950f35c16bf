//! A fixed matrix, stored for products with the coefficients of several cells at once.
//!
//! The tables of a simplex are block triangular, since a mode has no part in polynomials of higher
//! degree. So each band of rows is applied only to the columns between its first and its last nonzero.

use std::ops::Range;

use crate::polynomials::contraction::contract;
use crate::polynomials::table::{Table, View};

/// Rows per band. Fewer would follow the triangle more closely, but each band has its overhead.
const BAND: usize = 16;

/// Smaller entries are rounding; those of a table are of order 1.
const NEGLIGIBLE: f64 = 1e-14;

pub(crate) struct Banded {
    table: Table,
    /// Per band its columns, for the matrix and for its transpose.
    columns: [Vec<Range<usize>>; 2],
}

impl Banded {
    pub(crate) fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let table = Table::from_fn(rows, columns, entry);
        Self { columns: [table.view(), table.view().transposed()].map(nonzero_columns), table }
    }

    /// Sets `y` to the product with `x`. Both have `width` vectors side by side, the vector fastest.
    pub(crate) fn times(&self, x: &[f64], width: usize, y: &mut [f64]) {
        apply(self.table.view(), &self.columns[0], x, width, y);
    }

    /// The same for the transpose.
    pub(crate) fn transposed_times(&self, x: &[f64], width: usize, y: &mut [f64]) {
        apply(self.table.view().transposed(), &self.columns[1], x, width, y);
    }
}

fn bands(rows: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows.div_ceil(BAND)).map(move |band| band * BAND..rows.min((band + 1) * BAND))
}

fn nonzero_columns(matrix: View) -> Vec<Range<usize>> {
    let of_band = |rows: Range<usize>| {
        let matters =
            |&j: &usize| matrix.column(j)[rows.clone()].iter().any(|a| a.abs() > NEGLIGIBLE);
        let all = || 0..matrix.columns;
        all().find(matters).unwrap_or(0)..all().rfind(matters).map_or(0, |j| j + 1)
    };
    bands(matrix.rows).map(of_band).collect()
}

fn apply(matrix: View, columns: &[Range<usize>], x: &[f64], width: usize, y: &mut [f64]) {
    for (rows, columns) in bands(matrix.rows).zip(columns) {
        let (x, y) = (
            &x[columns.start * width..columns.end * width],
            &mut y[rows.start * width..rows.end * width],
        );
        contract(matrix.block(rows, columns.clone()), x, width, y, false);
    }
}
