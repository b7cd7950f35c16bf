//! Small dense matrices that act along one axis of a tensor.

use std::ops::Range;
use std::sync::OnceLock;

use super::MAX_POINTS;

/// A matrix kept both by rows and by columns, so that it and its transpose apply equally fast.
#[derive(Debug, Clone)]
pub(crate) struct Table {
    rows: usize,
    columns: usize,
    /// All entries by rows, then all entries by columns.
    entries: Vec<f64>,
}

impl Table {
    /// Builds the matrix from a function that fills one zeroed row.
    pub(crate) fn from_rows(
        rows: usize,
        columns: usize,
        mut fill: impl FnMut(usize, &mut [f64]),
    ) -> Self {
        let mut entries = vec![0.0; 2 * rows * columns];
        let (by_rows, by_columns) = entries.split_at_mut(rows * columns);
        for (i, row) in by_rows.chunks_exact_mut(columns.max(1)).enumerate() {
            fill(i, row);
            for (j, &entry) in row.iter().enumerate() {
                by_columns[j * rows + i] = entry;
            }
        }
        Self { rows, columns, entries }
    }

    pub(crate) fn from_fn(rows: usize, columns: usize, f: impl Fn(usize, usize) -> f64) -> Self {
        Self::from_rows(rows, columns, |i, row| {
            row.iter_mut().enumerate().for_each(|(j, entry)| *entry = f(i, j));
        })
    }

    pub(crate) fn view(&self) -> View<'_> {
        let (by_rows, by_columns) = self.entries.split_at(self.rows * self.columns);
        View {
            rows: self.rows,
            columns: self.columns,
            by_rows: Strided { entries: by_rows, stride: self.columns },
            by_columns: Strided { entries: by_columns, stride: self.rows },
        }
    }
}

/// Rows of a matrix that start `stride` entries apart.
#[derive(Debug, Clone, Copy)]
pub(super) struct Strided<'a> {
    pub entries: &'a [f64],
    pub stride: usize,
}

impl Strided<'_> {
    #[inline]
    fn starting_at(self, row: usize, column: usize) -> Self {
        let entries = self.entries.get(row * self.stride + column..).unwrap_or_default();
        Self { entries, ..self }
    }
}

/// A block of a [`Table`].
#[derive(Debug, Clone, Copy)]
pub(crate) struct View<'a> {
    pub rows: usize,
    pub columns: usize,
    pub(super) by_rows: Strided<'a>,
    pub(super) by_columns: Strided<'a>,
}

impl<'a> View<'a> {
    #[inline]
    pub(crate) fn transposed(self) -> Self {
        let Self { rows, columns, by_rows, by_columns } = self;
        Self { rows: columns, columns: rows, by_rows: by_columns, by_columns: by_rows }
    }

    #[inline]
    pub(crate) fn block(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        assert!(rows.end <= self.rows && columns.end <= self.columns);
        Self {
            rows: rows.len(),
            columns: columns.len(),
            by_rows: self.by_rows.starting_at(rows.start, columns.start),
            by_columns: self.by_columns.starting_at(columns.start, rows.start),
        }
    }

    /// The first `count` columns.
    #[inline]
    pub(crate) fn first_columns(self, count: usize) -> Self {
        self.block(0..self.rows, 0..count)
    }

    #[inline]
    pub(crate) fn row(&self, i: usize) -> &'a [f64] {
        &self.by_rows.entries[i * self.by_rows.stride..][..self.columns]
    }

    #[inline]
    pub(crate) fn column(&self, j: usize) -> &'a [f64] {
        self.transposed().row(j)
    }
}

/// Constants that depend on a size alone, each computed when it is first needed.
pub(crate) struct BySize<T>([OnceLock<T>; MAX_POINTS + 1]);

impl<T> BySize<T> {
    pub(crate) const fn new() -> Self {
        Self([const { OnceLock::new() }; MAX_POINTS + 1])
    }

    #[inline]
    pub(crate) fn get(&self, size: usize, compute: impl FnOnce(usize) -> T) -> &T {
        self.0[size].get_or_init(|| compute(size))
    }

    /// For hierarchical tables, whose leading block serves every smaller size.
    #[inline]
    pub(crate) fn at_least(&self, size: usize, compute: impl FnOnce(usize) -> T) -> &T {
        self.get(size.next_multiple_of(16), compute)
    }
}
