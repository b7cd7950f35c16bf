//! The skeleton matrix in one piece, for the solvers that need it so.

use std::ops::Range;
use std::sync::OnceLock;

use sprs::CsMat;

use super::CellMatrices;
use super::lists::{Lists, Marks};
use super::unknowns::Unknowns;
use crate::base::buffer::Buffer;
use crate::base::kernel::{add_scaled, dot, vectorised};
use crate::base::parallel;
use crate::base::parallel::running_totals;

/// Work on the columns is cut into this many shares whatever the number of threads, so that sums
/// are always formed in the same order.
const SHARES: usize = 8;

/// A sparse matrix of dense blocks. Each block column is one dense panel.
pub(crate) struct BlockMatrix {
    block_starts: Vec<usize>,
    /// Per block column, its sorted block rows; if the matrix is symmetric, from the diagonal down.
    rows: Lists,
    /// Per block column, where each of those begins in its panel, and then the height.
    offsets: Lists,
    symmetric: bool,
    heights: Vec<usize>,
    panels: Vec<usize>,
    values: Vec<f64>,
    /// Made for the first product.
    row_numbers: OnceLock<Vec<u32>>,
}

impl BlockMatrix {
    /// The pattern, with no values yet.
    pub(crate) fn new(unknowns: &Unknowns, symmetric: bool) -> Self {
        let cells = unknowns.of_cells.transposed(unknowns.block_count());
        let (mut rows, mut marks, mut list) = (Lists::new(), Marks::new(cells.len()), Vec::new());
        for (column, cells) in (0..).zip(cells.iter()) {
            let stored = |&cell: &u32| {
                let blocks = &unknowns.of_cells[cell as usize];
                &blocks[if symmetric { blocks.partition_point(|&row| row < column) } else { 0 }..]
            };
            // A rank may have a block that none of its cells touches.
            marks.sorted_set(cells.iter().flat_map(stored).copied().chain([column]), &mut list);
            rows.push(&list);
        }
        let (mut offsets, mut heights) = (Lists::new(), Vec::with_capacity(rows.len()));
        for rows in rows.iter() {
            let mut height = 0;
            list.clear();
            list.push(0);
            list.extend(rows.iter().map(|&row| {
                height += unknowns.block(row).len();
                height as u32
            }));
            offsets.push(&list);
            heights.push(height);
        }
        let panels = running_totals(
            heights.iter().zip(0..).map(|(height, block)| height * unknowns.block(block).len()),
        );
        Self {
            block_starts: unknowns.block_starts.clone(),
            rows,
            offsets,
            symmetric,
            heights,
            panels,
            values: Vec::new(),
            row_numbers: OnceLock::new(),
        }
    }

    pub(crate) fn nonzeros(&self) -> usize {
        self.panels[self.rows.len()]
    }

    pub(super) fn len(&self) -> usize {
        self.block_starts[self.rows.len()]
    }

    #[inline]
    pub(super) fn block(&self, block: u32) -> Range<usize> {
        self.block_starts[block as usize]..self.block_starts[block as usize + 1]
    }

    #[cfg(feature = "mpi")]
    pub(super) fn is_symmetric(&self) -> bool {
        self.symmetric
    }

    /// The block rows that a block column stores.
    pub(super) fn coupled(&self, column: u32) -> &[u32] {
        &self.rows[column as usize]
    }

    /// Ranges of block columns with about equal numbers of entries.
    fn shares(&self, count: usize) -> Vec<Range<usize>> {
        let bound =
            |i: usize| self.panels.partition_point(|&start| start * count < self.nonzeros() * i);
        (0..count).map(|i| bound(i)..bound(i + 1)).collect()
    }

    /// Adds up the cells. Each thread owns some columns and visits the cells in order.
    pub(crate) fn assembled(mut self, matrices: &dyn CellMatrices, unknowns: &Unknowns) -> Self {
        let (mut values, shares) = (vec![0.0; self.nonzeros()], self.shares(parallel::threads()));
        let pieces = parallel::pieces(
            &mut values,
            shares.iter().map(|share| self.panels[share.end] - self.panels[share.start]),
        );
        let cells = unknowns.cells_in_order();
        parallel::map_owned(pieces, |share, values| {
            let mut places = Vec::new();
            for cell in cells.iter().map(|&cell| cell as usize) {
                let blocks = &unknowns.of_cells[cell];
                if blocks.iter().any(|&block| shares[share].contains(&(block as usize))) {
                    self.add_cell(
                        blocks,
                        &matrices.local(cell, unknowns).values,
                        &shares[share],
                        values,
                        &mut places,
                    );
                }
            }
        });
        self.values = values;
        self
    }

    /// `places` is scratch memory.
    fn add_cell(
        &self,
        blocks: &[u32],
        matrix: &[f64],
        share: &Range<usize>,
        values: &mut [f64],
        places: &mut Vec<usize>,
    ) {
        let (n, mut next) = (matrix.len().isqrt(), 0);
        for (i, &block) in blocks.iter().enumerate() {
            let own = next..next + self.block(block).len();
            next = own.end;
            if !share.contains(&(block as usize)) {
                continue;
            }
            let (first_block, first_row) = if self.symmetric { (i, own.start) } else { (0, 0) };
            places.clear();
            self.find_rows(block, &blocks[first_block..], |_, rows| places.extend(rows));
            let panel = &mut values[self.panels[block as usize] - self.panels[share.start]..];
            for (j, out) in own.zip(panel.chunks_exact_mut(self.heights[block as usize])) {
                places
                    .iter()
                    .zip(&matrix[j * n + first_row..])
                    .for_each(|(&place, entry)| out[place] += entry);
            }
        }
    }

    /// Calls `found(i, rows of the panel)` for each of the block rows `wanted` that it has.
    pub(super) fn find_rows(
        &self,
        column: u32,
        wanted: &[u32],
        mut found: impl FnMut(usize, Range<usize>),
    ) {
        let (rows, offsets) = (self.coupled(column), &self.offsets[column as usize]);
        for (i, &row) in wanted.iter().enumerate() {
            if let Ok(place) = rows.binary_search(&row) {
                found(i, offsets[place] as usize..offsets[place + 1] as usize);
            }
        }
    }

    #[inline(always)]
    pub(super) fn columns(&self, block: usize) -> impl Iterator<Item = (usize, &[f64])> {
        let panel = &self.values[self.panels[block]..self.panels[block + 1]];
        self.block(block as u32).zip(panel.chunks_exact(self.heights[block]))
    }

    /// The dense matrix of some sorted blocks, by columns.
    pub(super) fn submatrix(&self, blocks: &[u32]) -> Buffer {
        let starts = running_totals(blocks.iter().map(|&block| self.block(block).len()));
        let n = starts[blocks.len()];
        let mut dense = Buffer::zeros(n * n);
        for (k, (&block, &first)) in blocks.iter().zip(&starts).enumerate() {
            let skipped = if self.symmetric { k } else { 0 };
            self.find_rows(block, &blocks[skipped..], |found, rows| {
                for (j, (_, column)) in (first..).zip(self.columns(block as usize)) {
                    for (i, &entry) in (starts[skipped + found]..).zip(&column[rows.clone()]) {
                        dense[j * n + i] = entry;
                        if self.symmetric {
                            dense[i * n + j] = entry;
                        }
                    }
                }
            });
        }
        dense
    }

    /// The reciprocals of the magnitudes on the diagonal.
    pub(super) fn inverse_diagonal(&self) -> Vec<f64> {
        let mut inverses = Vec::with_capacity(self.len());
        for block in 0..self.rows.len() {
            self.find_rows(block as u32, &[block as u32], |_, rows| {
                inverses.extend(
                    self.columns(block)
                        .zip(rows)
                        .map(|((_, column), row)| column[row].abs().recip()),
                );
            });
        }
        inverses
    }

    pub(super) fn times(&self, x: &[f64]) -> Vec<f64> {
        let shares = self.shares(SHARES);
        let products = parallel::map(SHARES, |share| self.share_times(shares[share].clone(), x));
        let mut y = vec![0.0; x.len()];
        for (first, product) in products {
            add_scaled(&mut y[first..][..product.len()], 1.0, &product);
        }
        y
    }

    /// What some block columns add to the product, from the first row that they reach.
    fn share_times(&self, blocks: Range<usize>, x: &[f64]) -> (usize, Vec<f64>) {
        let first = if self.symmetric { self.block_starts[blocks.start] } else { 0 };
        let rows = self.row_numbers.get_or_init(|| self.number_rows());
        let tallest = self.heights[blocks.clone()].iter().copied().fold(0, usize::max);
        let (mut y, mut scratch) = (vec![0.0; x.len() - first], Buffer::dirty(2 * tallest));
        let mut rows = &rows[self.heights[..blocks.start].iter().sum()..];
        vectorised(
            #[inline(always)]
            || {
                for block in blocks {
                    let own;
                    (own, rows) = rows.split_at(self.heights[block]);
                    let (gathered, sums) = scratch[..2 * own.len()].split_at_mut(own.len());
                    // The diagonal block is whole, and so takes no part in the transposed product.
                    let skipped =
                        if self.symmetric { self.block(block as u32).len() } else { own.len() };
                    let gathered = &mut gathered[skipped..];
                    gathered
                        .iter_mut()
                        .zip(&own[skipped..])
                        .for_each(|(to, &row)| *to = x[row as usize]);
                    let mut columns = self.columns(block);
                    if let Some((j, column)) = columns.next() {
                        sums.iter_mut().zip(column).for_each(|(sum, entry)| *sum = x[j] * entry);
                        y[j - first] += dot(&column[skipped..], gathered);
                    }
                    for (j, column) in columns {
                        add_scaled(sums, x[j], column);
                        y[j - first] += dot(&column[skipped..], gathered);
                    }
                    own.iter().zip(&*sums).for_each(|(&row, sum)| y[row as usize - first] += sum);
                }
            },
        );
        (first, y)
    }

    /// The rows of each panel in turn.
    fn number_rows(&self) -> Vec<u32> {
        let mut numbers = Vec::with_capacity(self.heights.iter().sum());
        self.rows
            .iter()
            .flatten()
            .for_each(|&row| numbers.extend(self.block(row).map(|i| i as u32)));
        numbers
    }

    /// By columns, with the entries that this matrix stores.
    pub(crate) fn into_sparse(self) -> CsMat<f64> {
        let columns =
            || (0..self.rows.len()).flat_map(|block| self.block(block as u32).map(move |_| block));
        let starts = running_totals(columns().map(|block| self.heights[block]));
        let rows = columns()
            .flat_map(|block| self.rows[block].iter().flat_map(|&row| self.block(row)))
            .collect();
        CsMat::new_csc((self.len(), self.len()), starts, rows, self.values)
    }
}
