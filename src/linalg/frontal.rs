//! The direct solver: static condensation again and again, up the tree of the nested dissection.
//!
//! This is the multifrontal method (Duff and Reid, 1983). The two halves of a part are condensed at
//! the same time, nothing is assembled but dense fronts, and an unsymmetric matrix keeps the same
//! sparsity. Pivots are chosen within a front only; the caller's iterative refinement makes up for it.

use std::ops::Range;

use super::CellMatrices;
use super::condense::{Elimination, Partitioned};
use super::lists::{Lists, Marks};
use super::local::LocalMatrix;
use super::unknowns::Unknowns;
use crate::Result;
use crate::base::buffer::Buffer;
use crate::base::kernel::vectorised;
use crate::base::{deadline, parallel};

/// A subtree with fewer unknowns than this stays on one thread.
const SMALL: usize = 300;

/// The blocks of every front, and what the factorisation would cost.
pub(super) struct Analysis {
    /// Per part, the sorted blocks outside it that it touches.
    borders: Lists,
    pub operations: f64,
    pub bytes: usize,
}

impl Analysis {
    pub(super) fn new(unknowns: &Unknowns, symmetric: bool) -> Self {
        let mut analysis = Self { borders: Lists::new(), operations: 0.0, bytes: 0 };
        let (triangles, mut largest) = (if symmetric { 1 } else { 2 }, 0);
        let (mut marks, mut border) = (Marks::new(unknowns.block_count()), Vec::new());
        for part in &unknowns.parts {
            let halves = part.halves.iter().flatten().map(|&half| &analysis.borders[half]);
            let lists =
                halves.chain(part.cells.iter().map(|&cell| &unknowns.of_cells[cell as usize]));
            marks.sorted_set(
                lists.flatten().copied().filter(|&block| block as usize >= part.blocks.end),
                &mut border,
            );
            let (n, m) = (unknowns.of_blocks(&part.blocks).len(), unknowns.count(&border));
            analysis.operations += (triangles * n) as f64 * (n * n / 3 + n * m + m * m) as f64;
            analysis.bytes += 8 * n * (n + triangles * m);
            largest = largest.max(8 * (n + m) * (n + m));
            analysis.borders.push(&border);
        }
        analysis.bytes += 2 * largest;
        analysis
    }

    pub(super) fn factor(&self, matrices: &dyn CellMatrices, unknowns: &Unknowns) -> Result<Front> {
        Ok(self.condense(matrices, unknowns, unknowns.parts.len() - 1)?.0)
    }

    /// A part's factors, and its Schur complement.
    fn condense(
        &self,
        matrices: &dyn CellMatrices,
        unknowns: &Unknowns,
        index: usize,
    ) -> Result<(Front, Buffer)> {
        let (part, border) = (&unknowns.parts[index], &self.borders[index]);
        let own = unknowns.of_blocks(&part.blocks);
        let size = own.end - unknowns.block_starts[part.first_block];
        let halves = part.halves.map(|[lower, upper]| {
            let (lower_front, upper_front) = both(
                size,
                || self.condense(matrices, unknowns, lower),
                || self.condense(matrices, unknowns, upper),
            );
            Ok::<_, crate::Error>([(lower, lower_front?), (upper, upper_front?)])
        });
        let halves = halves.transpose()?;
        deadline::check()?;
        let mut matrix =
            Partitioned::zeros(own.len(), unknowns.count(border), matrices.is_symmetric());
        let runs_of = |blocks: &[u32]| runs(unknowns, &own, border, blocks);
        for &cell in &part.cells {
            let local: LocalMatrix = matrices.local(cell as usize, unknowns);
            extend_add(&mut matrix, &runs_of(&unknowns.of_cells[cell as usize]), &local.values);
        }
        let halves = halves.into_iter().flatten().map(|(half, (front, schur))| {
            let runs = runs_of(&self.borders[half]);
            extend_add(&mut matrix, &runs, &schur);
            (front, runs)
        });
        let halves = halves.collect();
        let (elimination, schur) = matrix.eliminate();
        Ok((Front { elimination, halves, size }, schur))
    }
}

fn both<T: Send>(
    size: usize,
    a: impl FnOnce() -> T + Send,
    b: impl FnOnce() -> T + Send,
) -> (T, T) {
    if size < SMALL { (a(), b()) } else { parallel::join(a, b) }
}

/// Where the unknowns of some sorted blocks lie in a front, as consecutive runs. None of them spans
/// both the front's own unknowns and its border.
fn runs(
    unknowns: &Unknowns,
    own: &Range<usize>,
    border: &[u32],
    blocks: &[u32],
) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    let (mut next, mut offset) = (0, own.len());
    for &block in blocks {
        let range = unknowns.block(block);
        while range.start >= own.end && border[next] < block {
            offset += unknowns.block(border[next]).len();
            next += 1;
        }
        let start = if range.start < own.end { range.start - own.start } else { offset };
        match runs.last_mut() {
            Some(last) if last.end == start && start != own.len() => last.end += range.len(),
            _ => runs.push(start..start + range.len()),
        }
    }
    runs
}

/// Adds a smaller matrix at the rows and columns `runs`.
fn extend_add(front: &mut Partitioned, runs: &[Range<usize>], matrix: &[f64]) {
    let (n, interior, symmetric) =
        (runs.iter().map(Range::len).sum(), front.interior, front.is_symmetric());
    vectorised(
        #[inline(always)]
        || {
            for (j, mut from) in
                runs.iter().cloned().flatten().zip(matrix.chunks_exact(usize::max(n, 1)))
            {
                let (last, [top, bottom]) =
                    (if symmetric { j + 1 } else { usize::MAX }, front.column(j));
                for run in runs.iter().take_while(|run| run.start < last) {
                    let to = if run.start < interior {
                        &mut top[run.start..]
                    } else {
                        &mut bottom[run.start - interior..]
                    };
                    to.iter_mut()
                        .zip(&from[..run.end.min(last) - run.start])
                        .for_each(|(to, from)| *to += from);
                    from = &from[run.len()..];
                }
            }
        },
    );
}

/// The factors of a part and of all below it. Their unknowns are consecutive, its own the last.
pub(super) struct Front {
    elimination: Elimination,
    /// Each with the places of its border in this front.
    halves: Vec<(Front, Vec<Range<usize>>)>,
    size: usize,
}

impl Front {
    pub(super) fn solve(&self, values: &mut [f64]) {
        self.forward(values);
        self.backward(values, &[]);
    }

    pub(super) fn negative_count(&self) -> usize {
        self.elimination.negative_count()
            + self.halves.iter().map(|half| half.0.negative_count()).sum::<usize>()
    }

    pub(super) fn is_definite(&self) -> bool {
        self.elimination.is_definite() && self.halves.iter().all(|half| half.0.is_definite())
    }

    /// Returns this front's vector, which ends with the load that it passes on to its border.
    fn forward(&self, values: &mut [f64]) -> Buffer {
        let n = self.elimination.interior;
        let (below, own) = values.split_at_mut(self.size - n);
        let mut front = Buffer::zeros(n + self.elimination.skeleton);
        front[..n].copy_from_slice(own);
        if let [lower, upper] = &self.halves[..] {
            let (first, second) = below.split_at_mut(lower.0.size);
            let passed = both(self.size / 8, || lower.0.forward(first), || upper.0.forward(second));
            for ((half, runs), passed) in [(lower, passed.0), (upper, passed.1)] {
                let places = runs.iter().cloned().flatten();
                places
                    .zip(&passed[half.elimination.interior..])
                    .for_each(|(place, load)| front[place] += load);
            }
        }
        self.elimination.forward(&mut front);
        own.copy_from_slice(&front[..n]);
        front
    }

    fn backward(&self, values: &mut [f64], border: &[f64]) {
        let n = self.elimination.interior;
        let (below, own) = values.split_at_mut(self.size - n);
        let mut front = Buffer::dirty(n + border.len());
        front[..n].copy_from_slice(own);
        front[n..].copy_from_slice(border);
        self.elimination.backward(&mut front);
        own.copy_from_slice(&front[..n]);
        if let [lower, upper] = &self.halves[..] {
            let (first, second) = below.split_at_mut(lower.0.size);
            let descend = |(half, runs): &(Self, Vec<Range<usize>>), values: &mut [f64]| {
                let mut border = Buffer::dirty(half.elimination.skeleton);
                border
                    .iter_mut()
                    .zip(runs.iter().cloned().flatten())
                    .for_each(|(value, place)| *value = front[place]);
                half.backward(values, &border);
            };
            both(self.size / 8, || descend(lower, first), || descend(upper, second));
        }
    }
}
