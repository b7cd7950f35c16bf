//! Boxes inside a coarse cell, in floating point: cells, and the pieces that quadrature cuts.

use crate::mesh::coarse::RootId;
use crate::mesh::forest::dyadic::{Span, UNIT};

/// Anchors are multiples of `2^−ANCHOR_BITS`.
const ANCHOR_BITS: u32 = 20;
const ANCHORS: f64 = (1_u32 << ANCHOR_BITS) as f64;

/// A position in the unit interval as a round `anchor` plus a small `offset`, so that points beside
/// an end, or beside any coarse dyadic point, keep their digits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Position {
    pub anchor: f64,
    pub offset: f64,
}

impl Position {
    pub(crate) fn new(fraction: f64) -> Self {
        Self { anchor: fraction, offset: 0.0 }
    }

    pub(crate) fn distance_to_end(self, side: usize) -> f64 {
        if side == 0 { self.anchor + self.offset } else { (1.0 - self.anchor) - self.offset }
    }

    /// `lower + position · (upper − lower)`, from the nearer end. Exact at both ends.
    #[inline]
    pub(crate) fn between(self, lower: f64, upper: f64) -> f64 {
        let step = upper - lower;
        let base = if self.anchor <= 0.5 {
            lower + self.anchor * step
        } else {
            upper - (1.0 - self.anchor) * step
        };
        base + self.offset * step
    }
}

/// A part of the unit interval.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Interval {
    start: Position,
    pub length: f64,
}

impl Interval {
    pub(crate) fn half(self, side: usize) -> Self {
        let length = 0.5 * self.length;
        let offset = self.start.offset + side as f64 * length;
        let shift = (offset * ANCHORS).round() / ANCHORS;
        Self {
            start: Position { anchor: self.start.anchor + shift, offset: offset - shift },
            length,
        }
    }

    /// The point at a fraction of the interval.
    #[inline]
    pub(crate) fn at(self, fraction: f64) -> Position {
        let offset = self.start.offset + fraction * self.length;
        if self.length * ANCHORS >= 1.0 {
            Position::new(self.start.anchor + offset)
        } else {
            Position { anchor: self.start.anchor, offset }
        }
    }

    /// The fraction of the interval at which a point of the unit interval lies.
    pub(crate) fn fraction_of(self, point: Position) -> f64 {
        ((point.anchor - self.start.anchor) + (point.offset - self.start.offset)) / self.length
    }
}

impl From<Span> for Interval {
    fn from(span: Span) -> Self {
        let step = UNIT >> ANCHOR_BITS;
        let anchors = (span.end(0) + step / 2) / step;
        let offset = span.end(0) as i128 - (anchors * step) as i128;
        let offset = if offset == 0 { 0.0 } else { offset as f64 / UNIT as f64 };
        Self {
            start: Position { anchor: anchors as u32 as f64 / ANCHORS, offset },
            length: 0.5_f64.powi(span.level() as i32),
        }
    }
}

/// A box in a coarse cell. It has its own reference coordinates, `[-1, 1]` along each axis.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Patch<const D: usize> {
    pub root: RootId,
    pub intervals: [Interval; D],
}

impl<const D: usize> Patch<D> {
    pub(crate) fn whole(root: RootId) -> Self {
        Self { root, intervals: [Interval { start: Position::new(0.0), length: 1.0 }; D] }
    }

    pub(crate) fn half(mut self, axis: usize, side: usize) -> Self {
        self.intervals[axis] = self.intervals[axis].half(side);
        self
    }
}
