//! Exact positions inside a coarse cell: integers, so that neighbours match with no tolerance.

use std::hash::{Hash, Hasher};

use crate::polynomials::restriction::{Fraction, Part};

/// How often a coarse cell can be halved along one axis.
pub const MAX_LEVEL: usize = 125;

/// The length of a coarse cell.
pub(crate) const UNIT: u128 = 1 << 126;

/// An interval `[i, i + 1] · 2^−level` of the unit interval, stored as its midpoint: the lowest set
/// bit of the midpoint is half the length.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span(pub u128);

impl Hash for Span {
    /// Spans differ in their highest bits, and a multiplicative hash needs them in the lowest.
    fn hash<H: Hasher>(&self, state: &mut H) {
        let swapped = self.0.swap_bytes();
        state.write_u64(swapped as u64 ^ (swapped >> 64) as u64);
    }
}

impl Span {
    pub(crate) const WHOLE: Self = Self(UNIT / 2);

    pub(crate) fn half_length(self) -> u128 {
        self.0 & self.0.wrapping_neg()
    }

    pub(crate) fn level(self) -> usize {
        MAX_LEVEL - self.0.trailing_zeros() as usize
    }

    /// The lower (0) or upper (1) end.
    pub(crate) fn end(self, side: usize) -> u128 {
        if side == 0 { self.0 - self.half_length() } else { self.0 + self.half_length() }
    }

    pub(crate) fn half(self, side: usize) -> Self {
        let quarter = self.half_length() / 2;
        Self(if side == 0 { self.0 - quarter } else { self.0 + quarter })
    }

    /// The span that this one came from by `levels` halvings; at most its own level.
    pub(crate) fn ancestor(self, levels: usize) -> Self {
        let half = self.half_length() << levels;
        Self(self.0 & !(2 * half - 1) | half)
    }

    pub(crate) fn contains(self, other: Self) -> bool {
        self.end(0) <= other.end(0) && other.end(1) <= self.end(1)
    }

    /// Dyadic intervals are nested or apart.
    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.end(0) < other.end(1) && other.end(0) < self.end(1)
    }

    /// Whether the span ends on this side of the coarse cell.
    pub(crate) fn reaches(self, side: usize) -> bool {
        self.end(side) == UNIT * side as u128
    }

    /// The side that the last halving took, and how many in a row took that side.
    pub(crate) fn last_run(self) -> (usize, usize) {
        let index = self.end(0) >> (self.0.trailing_zeros() + 1);
        let side = (index & 1) as usize;
        let run = if side == 0 { index.trailing_zeros() } else { index.trailing_ones() };
        (side, (run as usize).min(self.level()))
    }

    /// Where a point of the span lies in it.
    pub(crate) fn fraction(self, point: u128) -> Fraction {
        let length = 2.0 * self.half_length() as f64;
        Fraction {
            from_lower: (point - self.end(0)) as f64 / length,
            from_upper: (self.end(1) - point) as f64 / length,
        }
    }

    /// Where a span that this one contains lies in it.
    pub(crate) fn part(self, inner: Self) -> Part {
        Part {
            ends: [0, 1].map(|side| self.fraction(inner.end(side))),
            ratio: inner.half_length() as f64 / self.half_length() as f64,
        }
    }
}
