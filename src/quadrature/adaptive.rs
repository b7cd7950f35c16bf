//! Adaptive quadrature: halve the worst piece of a patch until the pieces together are good enough.

use std::ops::Range;

use crate::Result;
use crate::base::deadline;
use crate::mesh::coarse::Coarse;
use crate::mesh::geometry::patch::Patch;

/// When to stop halving. Errors and signals are squares, in whatever norm the caller judges by.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Goal {
    /// Stop once the error is this share of the signal …
    pub share: f64,
    /// … or below this.
    pub floor: f64,
    pub most_pieces: usize,
    /// Beyond [`MANY_PIECES`], the error counts this many times.
    pub caution: f64,
}

/// By dimension, so many pieces suggest a singular line, along which errors add up from cell to cell. A singular
/// point takes fewer.
const MANY_PIECES: [usize; 3] = [32, 32, 64];

/// The caller's judgement of one piece.
pub(crate) struct Verdict<const D: usize> {
    /// By the axis that would have to be halved.
    pub error: [f64; D],
    /// What the error is to be small against.
    pub signal: f64,
}

pub(crate) struct Subregion<const D: usize, T> {
    pub patch: Patch<D>,
    pub verdict: Verdict<D>,
    pub data: T,
    /// The axis it was halved along, and the index of the lower half; the upper half is the next.
    pub halves: Option<(usize, usize)>,
}

/// A binary tree of pieces. The whole patch is the first, and halves come after their whole.
pub(crate) struct Subregions<const D: usize, T> {
    pub all: Vec<Subregion<D, T>>,
    /// Every [`Goal::floor`] in this range gives the very same tree, so that a result can be reused
    /// without making a run depend on what happened to be cached.
    pub floors: Range<f64>,
}

impl<const D: usize, T> Subregions<D, T> {
    pub(crate) fn leaves(&self) -> impl Iterator<Item = &Subregion<D, T>> {
        self.all.iter().filter(|piece| piece.halves.is_none())
    }

    /// The error that is left, by axis.
    pub(crate) fn error(&self) -> [f64; D] {
        std::array::from_fn(|axis| self.leaves().map(|piece| piece.verdict.error[axis]).sum())
    }

    /// Works up the tree: `join(whole, axis, [lower, upper])` for each piece that was halved.
    pub(crate) fn fold_up(
        &mut self,
        mut join: impl FnMut(&mut Subregion<D, T>, usize, [&Subregion<D, T>; 2]),
    ) {
        for whole in (0..self.all.len()).rev() {
            if let Some((axis, lower)) = self.all[whole].halves {
                let (before, halves) = self.all.split_at_mut(lower);
                join(&mut before[whole], axis, [&halves[0], &halves[1]]);
            }
        }
    }
}

/// A piece that has not been halved.
struct Open {
    index: usize,
    error: f64,
    signal: f64,
}

pub(crate) fn subdivide<const D: usize, T>(
    coarse: &Coarse<D>,
    patch: &Patch<D>,
    goal: Goal,
    mut judge: impl FnMut(&Patch<D>) -> Result<(Verdict<D>, T)>,
) -> Result<Subregions<D, T>> {
    let mut add = |patch: Patch<D>, all: &mut Vec<Subregion<D, T>>| {
        deadline::check()?;
        let (verdict, data) = judge(&patch)?;
        let open =
            Open { index: all.len(), error: verdict.error.iter().sum(), signal: verdict.signal };
        all.push(Subregion { patch, verdict, data, halves: None });
        Ok::<_, crate::Error>(open)
    };
    let mut pieces = Subregions { all: Vec::with_capacity(1), floors: 0.0..f64::INFINITY };
    let mut open = vec![add(*patch, &mut pieces.all)?];
    // The error of pieces too small to halve: there is no point in going far below it elsewhere.
    let mut stuck = 0.0;
    loop {
        // Errors span hundreds of orders of magnitude, so the sums are formed afresh.
        let caution = if open.len() > MANY_PIECES[D - 1] { goal.caution } else { 1.0 };
        let error = caution * open.iter().map(|piece| piece.error).sum::<f64>();
        let signal: f64 = open.iter().map(|piece| piece.signal).sum();
        if error <= (goal.share * signal).max(0.25 * stuck) || pieces.all.len() >= goal.most_pieces
        {
            return Ok(pieces);
        }
        if error <= goal.floor {
            pieces.floors.start = error;
            return Ok(pieces);
        }
        pieces.floors.end = pieces.floors.end.min(error);
        let worst = open.swap_remove(largest(open.iter().map(|piece| piece.error)));
        let Subregion { patch, ref verdict, .. } = pieces.all[worst.index];
        let axis = largest(verdict.error.into_iter());
        if !can_halve(coarse, &patch, axis) {
            stuck += worst.error;
            continue;
        }
        pieces.all[worst.index].halves = Some((axis, pieces.all.len()));
        for side in 0..2 {
            open.push(add(patch.half(axis, side), &mut pieces.all)?);
        }
    }
}

/// The index of the first largest value.
pub(crate) fn largest(values: impl Iterator<Item = f64>) -> usize {
    values
        .enumerate()
        .fold((0, f64::NEG_INFINITY), |best, next| if next.1 > best.1 { next } else { best })
        .0
}

fn can_halve<const D: usize>(coarse: &Coarse<D>, patch: &Patch<D>, axis: usize) -> bool {
    // Squares of volumes must stay within the range of floating point.
    let volume: f64 = patch.intervals.iter().map(|interval| interval.length).product();
    volume > 1e-120 && coarse.divisible(patch)[axis]
}
