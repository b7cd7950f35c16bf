//! Adds the condensed cell matrices up to a sparse matrix.

use std::ops::Range;
use std::sync::Arc;

use sprs::CsMatI;

use super::unknowns::{FIXED, Unknowns};
use crate::mesh::CellId;
use crate::parallel;
use crate::polynomials::buffer::Buffer;
use crate::polynomials::kernel::{add_scaled, vectorised};
use crate::solve::cell::condense::Condensed;
use crate::space::Space;
use crate::space::blocks::running_totals;

/// Stored by columns.
pub(crate) type Sparse = CsMatI<f64, u32>;

/// Which blocks of the matrix are not zero.
pub(crate) struct Pattern {
    /// Per block column, its sorted block rows.
    pub rows: Vec<Vec<u32>>,
    /// Whether blocks above the diagonal are left out.
    lower: bool,
}

impl Pattern {
    pub(crate) fn new(unknowns: &Unknowns, lower: bool) -> Self {
        let mut counts = vec![0; unknowns.block_count()];
        unknowns.of_cells.iter().flatten().for_each(|&block| counts[block as usize] += 1);
        let starts = running_totals(counts.iter().copied());
        let mut cells = vec![0; starts[counts.len()]];
        for (cell, blocks) in unknowns.of_cells.iter().enumerate() {
            for block in blocks.iter().map(|&block| block as usize) {
                counts[block] -= 1;
                cells[starts[block] + counts[block]] = cell;
            }
        }
        let rows = parallel::map(counts.len(), |column| {
            let lists = cells[starts[column]..starts[column + 1]].iter().map(|&cell| {
                let blocks = &unknowns.of_cells[cell];
                &blocks[if lower {
                    blocks.partition_point(|&row| (row as usize) < column)
                } else {
                    0
                }..]
            });
            let mut rows = Vec::with_capacity(lists.clone().map(<[u32]>::len).sum());
            lists.for_each(|list| rows.extend_from_slice(list));
            rows.sort_unstable();
            rows.dedup();
            rows
        });
        Self { rows, lower }
    }

    /// The number of scalar rows in each column of a block.
    fn heights(&self, unknowns: &Unknowns) -> Vec<usize> {
        self.rows
            .iter()
            .map(|rows| rows.iter().map(|&row| unknowns.block(row).len()).sum())
            .collect()
    }

    pub(crate) fn nonzeros(&self, unknowns: &Unknowns) -> usize {
        self.heights(unknowns)
            .iter()
            .zip(0..)
            .map(|(height, block)| height * unknowns.block(block).len())
            .sum()
    }
}

/// Each thread owns a range of columns and visits the cells in order, so that every entry is summed
/// in the same order whatever the number of threads.
pub(crate) fn assemble<const D: usize>(
    space: &Space<D>,
    condensed: &[Arc<Condensed>],
    unknowns: &Unknowns,
    pattern: &Pattern,
) -> Sparse {
    let heights = pattern.heights(unknowns);
    let panels = running_totals(
        heights.iter().zip(0..).map(|(height, block)| height * unknowns.block(block).len()),
    );
    let total = panels[heights.len()];
    let shares = parallel::threads();
    let mut bounds: Vec<usize> =
        (0..shares).map(|i| panels.partition_point(|&start| start < total / shares * i)).collect();
    bounds.push(heights.len());
    let lengths = || bounds.windows(2).map(|pair| panels[pair[1]] - panels[pair[0]]);

    let (mut values, mut rows) = (vec![0.0; total], vec![0_u32; total]);
    let pieces = parallel::pieces(&mut values, lengths())
        .into_iter()
        .zip(parallel::pieces(&mut rows, lengths()));
    parallel::map_owned(pieces.collect(), |share, (values, rows)| {
        let blocks = bounds[share]..bounds[share + 1];
        list_rows(unknowns, pattern, blocks.clone(), rows);
        let mut target = Columns {
            unknowns,
            pattern,
            heights: &heights,
            panels: &panels,
            blocks,
            values,
            offsets: Vec::new(),
        };
        let mut positions = Vec::new();
        for (cell, blocks) in space.mesh().cells().zip(&unknowns.of_cells) {
            if blocks.iter().any(|&block| target.blocks.contains(&(block as usize))) {
                target.add(
                    blocks,
                    &CellMatrix::new(
                        space,
                        cell,
                        &condensed[cell.index()],
                        unknowns,
                        &mut positions,
                    ),
                );
            }
        }
    });
    let columns = heights
        .iter()
        .zip(0..)
        .flat_map(|(&height, block)| unknowns.block(block).map(move |_| height));
    let starts = running_totals(columns).into_iter().map(|start| start as u32).collect();
    CsMatI::new_csc((unknowns.len(), unknowns.len()), starts, rows, values)
}

fn list_rows(unknowns: &Unknowns, pattern: &Pattern, blocks: Range<usize>, rows: &mut [u32]) {
    let mut next = 0;
    for block in blocks {
        let first = next;
        for row in pattern.rows[block].iter().flat_map(|&row| unknowns.block(row)) {
            rows[next] = row as u32;
            next += 1;
        }
        let height = next - first;
        for _ in 1..unknowns.block(block as u32).len() {
            rows.copy_within(first..first + height, next);
            next += height;
        }
    }
}

/// A cell's matrix in terms of unknowns.
pub(crate) struct CellMatrix<'a> {
    /// For each unknown of the cell's blocks, in order: its row of the matrix, and its sign.
    rows: Vec<(usize, f64)>,
    condensed: &'a Condensed,
    /// `Cᵀ S C`, where the cell has hanging modes.
    constrained: Option<Buffer>,
}

impl<'a> CellMatrix<'a> {
    /// `positions` is scratch memory.
    pub(crate) fn new<const D: usize>(
        space: &Space<D>,
        cell: CellId,
        condensed: &'a Condensed,
        unknowns: &Unknowns,
        positions: &mut Vec<u32>,
    ) -> Self {
        positions.resize(unknowns.len(), 0);
        let own = unknowns.of_cells[cell.index()].iter().flat_map(|&block| unknowns.block(block));
        let count = own.zip(0..).map(|(unknown, position)| positions[unknown] = position).count();
        let components = unknowns.components;
        // Row of the condensed matrix, position among the cell's unknowns, and weight.
        let mut links = Vec::with_capacity(condensed.skeleton);
        let mut hangs = false;
        for (i, mode) in space.modes(cell).iter().enumerate() {
            let own = ([mode.slot() as u32], [1.0]);
            let is_hanging = mode.slot() >= space.numbering.independent;
            let (slots, weights) =
                if is_hanging { space.constraint(mode.slot()) } else { (&own.0[..], &own.1[..]) };
            hangs |= is_hanging;
            for (&slot, weight) in slots.iter().zip(weights) {
                for c in 0..components {
                    let unknown = unknowns.of_entries[slot as usize * components + c];
                    if unknown != FIXED {
                        links.push((
                            i * components + c,
                            positions[unknown as usize] as usize,
                            mode.sign() * weight,
                        ));
                    }
                }
            }
        }
        if hangs || links.len() != count {
            let half = times_links_transposed(&condensed.schur, condensed.skeleton, &links, count);
            let constrained = Some(times_links_transposed(&half, count, &links, count));
            return Self {
                rows: (0..count).map(|row| (row, 1.0)).collect(),
                condensed,
                constrained,
            };
        }
        let mut rows = vec![(0, 0.0); count];
        links.into_iter().for_each(|(row, position, sign)| rows[position] = (row, sign));
        Self { rows, condensed, constrained: None }
    }

    /// Adds the entries of one column from row `first` on, each at its own offset.
    pub(crate) fn add_column(
        &self,
        column: usize,
        first: usize,
        offsets: &[usize],
        out: &mut [f64],
    ) {
        let (matrix, n) = match &self.constrained {
            Some(matrix) => (&matrix[..], self.rows.len()),
            None => (&self.condensed.schur[..], self.condensed.skeleton),
        };
        let (column, column_sign) = self.rows[column];
        let column = &matrix[column * n..][..n];
        for (&offset, &(row, sign)) in offsets.iter().zip(&self.rows[first..]) {
            out[offset] += sign * column_sign * column[row];
        }
    }
}

/// `(M C)ᵀ` for a dense `M` of the given height and the sparse `C` of `width` columns.
fn times_links_transposed(
    matrix: &[f64],
    height: usize,
    links: &[(usize, usize, f64)],
    width: usize,
) -> Buffer {
    let mut product = Buffer::zeros(height * width);
    vectorised(
        #[inline(always)]
        || {
            for &(from, to, weight) in links {
                add_scaled(
                    &mut product[to * height..][..height],
                    weight,
                    &matrix[from * height..][..height],
                );
            }
        },
    );
    let mut transposed = Buffer::dirty(height * width);
    let product = faer::MatRef::from_column_major_slice(&product, height, width);
    faer::MatMut::from_column_major_slice_mut(&mut transposed, width, height)
        .copy_from(product.transpose());
    transposed
}

/// One thread's block columns, each a dense panel.
struct Columns<'a> {
    unknowns: &'a Unknowns,
    pattern: &'a Pattern,
    heights: &'a [usize],
    panels: &'a [usize],
    blocks: Range<usize>,
    values: &'a mut [f64],
    offsets: Vec<usize>,
}

impl Columns<'_> {
    fn add(&mut self, blocks: &[u32], matrix: &CellMatrix) {
        let mut first_column = 0;
        for (i, &block) in blocks.iter().enumerate() {
            let (width, index) = (self.unknowns.block(block).len(), block as usize);
            if self.blocks.contains(&index) {
                let (rows, first_row) =
                    if self.pattern.lower { (&blocks[i..], first_column) } else { (blocks, 0) };
                self.find_offsets(index, rows);
                let panel = &mut self.values[self.panels[index] - self.panels[self.blocks.start]..];
                for (column, out) in
                    panel.chunks_exact_mut(self.heights[index]).take(width).enumerate()
                {
                    matrix.add_column(first_column + column, first_row, &self.offsets, out);
                }
            }
            first_column += width;
        }
    }

    /// Where the unknowns of some block rows lie in a column of a block.
    fn find_offsets(&mut self, column: usize, wanted: &[u32]) {
        self.offsets.clear();
        let (mut offset, mut next) = (0, 0);
        for &row in &self.pattern.rows[column] {
            let height = self.unknowns.block(row).len();
            if wanted.get(next) == Some(&row) {
                self.offsets.extend(offset..offset + height);
                next += 1;
            }
            offset += height;
        }
    }
}
