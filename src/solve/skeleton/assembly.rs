//! The skeleton matrix in one piece, for the solvers that need it so.

use std::ops::Range;

use sprs::CsMat;

use super::CellMatrices;
use super::unknowns::Unknowns;
use crate::parallel;
use crate::polynomials::buffer::Buffer;
use crate::polynomials::kernel::{add_scaled, dot, vectorised};
use crate::space::blocks::running_totals;

/// Work on the columns is cut into this many shares whatever the number of threads, so that sums
/// are always formed in the same order.
const SHARES: usize = 8;

/// A sparse matrix of dense blocks. Each block column is one dense panel.
pub(crate) struct BlockMatrix {
    block_starts: Vec<usize>,
    /// Per block column, its sorted block rows; if the matrix is symmetric, from the diagonal down.
    rows: Vec<Vec<u32>>,
    symmetric: bool,
    heights: Vec<usize>,
    panels: Vec<usize>,
    values: Vec<f64>,
}

impl BlockMatrix {
    /// The pattern, with no values yet.
    pub(crate) fn new(unknowns: &Unknowns, symmetric: bool) -> Self {
        let cells = unknowns.cells_of_blocks();
        let rows = parallel::map(cells.len(), |column| {
            let blocks = cells[column].iter().flat_map(|&cell| &unknowns.of_cells[cell as usize]);
            let mut rows: Vec<u32> =
                blocks.copied().filter(|&row| !symmetric || row as usize >= column).collect();
            rows.sort_unstable();
            rows.dedup();
            rows.shrink_to_fit();
            rows
        });
        let heights: Vec<usize> = rows.iter().map(|rows| unknowns.count(rows)).collect();
        let panels = running_totals(
            heights.iter().zip(0..).map(|(height, block)| height * unknowns.block(block).len()),
        );
        Self {
            block_starts: unknowns.block_starts.clone(),
            rows,
            symmetric,
            heights,
            panels,
            values: Vec::new(),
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
        parallel::map_owned(pieces, |share, values| {
            for (cell, blocks) in unknowns.of_cells.iter().enumerate() {
                if blocks.iter().any(|&block| shares[share].contains(&(block as usize))) {
                    self.add_cell(
                        blocks,
                        &matrices.local(cell, unknowns).values,
                        &shares[share],
                        values,
                    );
                }
            }
        });
        self.values = values;
        self
    }

    fn add_cell(&self, blocks: &[u32], matrix: &[f64], share: &Range<usize>, values: &mut [f64]) {
        let starts = running_totals(blocks.iter().map(|&block| self.block(block).len()));
        let (n, mut places) = (starts[blocks.len()], Vec::new());
        for (i, &block) in
            blocks.iter().enumerate().filter(|(_, block)| share.contains(&(**block as usize)))
        {
            let first = if self.symmetric { i } else { 0 };
            places.clear();
            self.find_rows(block, &blocks[first..], |_, rows| places.extend(rows));
            let panel = &mut values[self.panels[block as usize] - self.panels[share.start]..];
            for (j, out) in
                (starts[i]..starts[i + 1]).zip(panel.chunks_exact_mut(self.heights[block as usize]))
            {
                places
                    .iter()
                    .zip(&matrix[j * n + starts[first]..])
                    .for_each(|(&place, entry)| out[place] += entry);
            }
        }
    }

    /// Calls `found(i, rows of the panel)` for each of the sorted block rows `wanted` that it has.
    fn find_rows(&self, column: u32, wanted: &[u32], mut found: impl FnMut(usize, Range<usize>)) {
        let (mut offset, mut next) = (0, 0);
        for &row in &self.rows[column as usize] {
            let height = self.block(row).len();
            next += wanted[next..].iter().take_while(|&&wanted| wanted < row).count();
            if wanted.get(next) == Some(&row) {
                found(next, offset..offset + height);
            }
            offset += height;
        }
    }

    fn columns(&self, block: usize) -> impl Iterator<Item = (usize, &[f64])> {
        let panel = &self.values[self.panels[block]..self.panels[block + 1]];
        self.block(block as u32).zip(panel.chunks_exact(self.heights[block]))
    }

    /// The dense matrix of some sorted blocks, by columns.
    pub(super) fn submatrix(&self, blocks: &[u32]) -> Buffer {
        let starts = running_totals(blocks.iter().map(|&block| self.block(block).len()));
        let n = starts[blocks.len()];
        let mut dense = Buffer::zeros(n * n);
        for (&block, &first) in blocks.iter().zip(&starts) {
            self.find_rows(block, blocks, |found, rows| {
                for (j, (_, column)) in (first..).zip(self.columns(block as usize)) {
                    for (i, &entry) in (starts[found]..).zip(&column[rows.clone()]) {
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
        let mut parts = parallel::map(SHARES, |share| {
            let (mut y, mut gathered, mut sums) = (vec![0.0; x.len()], Vec::new(), Vec::new());
            vectorised(
                #[inline(always)]
                || {
                    for block in shares[share].clone() {
                        let rows = || self.rows[block].iter().flat_map(|&row| self.block(row));
                        // The diagonal block is whole, and so takes no part in the transposed product.
                        let skipped = if self.symmetric {
                            self.block(block as u32).len()
                        } else {
                            self.heights[block]
                        };
                        gathered.clear();
                        rows().for_each(|row| gathered.push(x[row]));
                        sums.clear();
                        sums.resize(gathered.len(), 0.0);
                        for (j, column) in self.columns(block) {
                            add_scaled(&mut sums, x[j], column);
                            y[j] += dot(&column[skipped..], &gathered[skipped..]);
                        }
                        let mut sums = sums.iter();
                        rows().for_each(|row| y[row] += sums.next().unwrap_or(&0.0));
                    }
                },
            );
            y
        });
        let mut y = parts.swap_remove(0);
        parts.iter().for_each(|part| add_scaled(&mut y, 1.0, part));
        y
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
