//! A fixed matrix, stored for products with one vector at a time.
//!
//! The tables of a simplex are block triangular, since a mode has no part in polynomials of higher
//! degree. So each band of rows keeps only the columns between its first and its last nonzero.

use std::ops::Range;

use crate::base::kernel::vectorised;

/// Rows per band: enough sums at once to hide the latency of an addition.
const BAND: usize = 32;

/// Smaller entries are rounding; those of a table are of order 1.
const NEGLIGIBLE: f64 = 1e-14;

pub(crate) struct Packed {
    /// Per band, its columns.
    columns: Vec<Range<usize>>,
    entries: Vec<Column>,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Column([f64; BAND]);

impl Packed {
    pub(crate) fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut packed = Self { columns: Vec::new(), entries: Vec::new() };
        for first in (0..rows).step_by(BAND) {
            let column = |j: usize| {
                Column(std::array::from_fn(|i| {
                    if first + i < rows { entry(first + i, j) } else { 0.0 }
                }))
            };
            let matters = |&j: &usize| {
                (first..rows.min(first + BAND)).any(|i| entry(i, j).abs() > NEGLIGIBLE)
            };
            let range = (0..columns).find(matters).unwrap_or(0)
                ..(0..columns).rfind(matters).map_or(0, |j| j + 1);
            packed.entries.extend(range.clone().map(column));
            packed.columns.push(range);
        }
        packed
    }

    /// Adds the product with `x` to `y`.
    pub(crate) fn add_product(&self, x: &[f64], y: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || self.add_products([x], [y]),
        );
    }

    /// The same for several vectors, in one pass over the matrix. The caller [vectorises](vectorised) it.
    #[inline(always)]
    pub(crate) fn add_products<const N: usize>(&self, x: [&[f64]; N], y: [&mut [f64]; N]) {
        let mut entries = &self.entries[..];
        for (band, columns) in self.columns.iter().enumerate() {
            let (own, mut sums) =
                (entries.split_off(..columns.len()).unwrap_or_default(), [[0.0; BAND]; N]);
            for (column, j) in own.iter().zip(columns.clone()) {
                for n in 0..N {
                    let x = x[n][j];
                    for i in 0..BAND {
                        sums[n][i] += x * column.0[i];
                    }
                }
            }
            for n in 0..N {
                let rows = y[n].get_mut(band * BAND..).unwrap_or_default();
                if let Some(rows) = rows.first_chunk_mut::<BAND>() {
                    for i in 0..BAND {
                        rows[i] += sums[n][i];
                    }
                } else {
                    for (y, sum) in rows.iter_mut().zip(sums[n]) {
                        *y += sum;
                    }
                }
            }
        }
    }
}

/// A matrix and its transpose.
pub(crate) struct Pair {
    pub rows: usize,
    pub forward: Packed,
    pub backward: Packed,
}

impl Pair {
    pub(crate) fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        Self {
            rows,
            forward: Packed::new(rows, columns, &entry),
            backward: Packed::new(columns, rows, |i, j| entry(j, i)),
        }
    }
}
