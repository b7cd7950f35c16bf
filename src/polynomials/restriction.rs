//! How a polynomial on an interval looks from a part of that interval.

use super::legendre::{normalisation, shapes};
use super::table::{BySize, Table, View};

/// Entries below this are dropped, so that products of them never become subnormal.
const NEGLIGIBLE: f64 = 1e-80;

/// A point of an interval by its distances from both ends, as fractions of the length.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Fraction {
    pub from_lower: f64,
    pub from_upper: f64,
}

impl Fraction {
    pub(crate) fn new(from_lower: f64) -> Self {
        Self { from_lower, from_upper: 1.0 - from_lower }
    }
}

/// A part of an interval. It runs backward if `ratio`, its length over the whole, is negative.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Part {
    pub ends: [Fraction; 2],
    pub ratio: f64,
}

impl Part {
    pub(crate) fn half(side: usize) -> Self {
        let start = 0.5 * side as f64;
        Self { ends: [Fraction::new(start), Fraction::new(start + 0.5)], ratio: 0.5 }
    }

    pub(crate) fn reversed(self) -> Self {
        Self { ends: [self.ends[1], self.ends[0]], ratio: -self.ratio }
    }
}

/// Column `k` holds the coefficients `L̃ⱼ(η)` of `L̃ₖ(c + ρη)`, from the three-term recurrence.
pub(crate) fn legendre_restriction(part: Part, count: usize) -> Table {
    if part.ratio.abs() == 1.0 {
        return Table::from_rows(count, count, |k, row| row[k] = part.ratio.powi(k as i32));
    }
    let centre = part.ends[0].from_lower - part.ends[1].from_upper;
    // ξ L̃ₖ = bₖ₊₁ L̃ₖ₊₁ + bₖ L̃ₖ₋₁
    let b: Vec<f64> =
        (0..=count).map(|k| k as f64 / (4.0 * (k * k) as f64 - 1.0).abs().sqrt()).collect();
    let width = count + 1;
    let mut columns = vec![0.0; width * count];
    columns[0] = 1.0;
    for k in 1..count {
        let (done, next) = columns.split_at_mut(k * width);
        let (last, before) = (&done[(k - 1) * width..], &done[k.saturating_sub(2) * width..]);
        for j in 0..=k {
            let shifted = b[j] * last[j.saturating_sub(1)] + b[j + 1] * last[j + 1];
            let entry = (centre * last[j] + part.ratio * shifted - b[k - 1] * before[j]) / b[k];
            next[j] = if entry.abs() < NEGLIGIBLE { 0.0 } else { entry };
        }
    }
    Table::from_fn(count, count, |j, k| columns[k * width + j])
}

/// Turns `count ≥ 2` shape coefficients on an interval into those on a part of it.
pub(crate) fn shape_restriction(part: Part, count: usize) -> Table {
    let slopes = legendre_restriction(part, count - 1);
    Table::from_rows(count, count, |j, row| match part.ends.get(j) {
        Some(end) => shapes(end.from_lower, end.from_upper, row),
        None => (2..count).for_each(|k| row[k] = part.ratio * slopes.view().row(j - 1)[k - 1]),
    })
}

/// [`shape_restriction`] to the lower (0) or upper (1) half.
pub(crate) fn shapes_to_half(side: usize, count: usize) -> View<'static> {
    static TABLES: BySize<[Table; 2]> = BySize::new();
    let tables = TABLES.at_least(count, |n| [0, 1].map(|s| shape_restriction(Part::half(s), n)));
    tables[side].view().block(0..count, 0..count)
}

/// [`legendre_restriction`] to the lower (0) or upper (1) half.
pub(crate) fn legendre_to_half(side: usize, count: usize) -> View<'static> {
    static TABLES: BySize<[Table; 2]> = BySize::new();
    let tables = TABLES.at_least(count, |n| [0, 1].map(|s| legendre_restriction(Part::half(s), n)));
    tables[side].view().block(0..count, 0..count)
}

/// The share of one half in the shape coefficients of the whole interval, for the projection that
/// keeps the end values and is orthogonal in the H¹ seminorm; Yi and Guo (3.1).
pub(crate) fn projection_from_half(side: usize, count: usize) -> View<'static> {
    static TABLES: BySize<[Table; 2]> = BySize::new();
    let table = |side: usize, n: usize| {
        let slopes = legendre_restriction(Part::half(side), n);
        Table::from_fn(n, n, |k, j| match (k, j) {
            (0 | 1, _) => f64::from(k == side && j == side),
            (_, 0) => -normalisation(0) * slopes.view().row(0)[k - 1],
            _ if j == 1 => normalisation(0) * slopes.view().row(0)[k - 1],
            _ => slopes.view().row(j - 1)[k - 1],
        })
    };
    TABLES.at_least(count, |n| [table(0, n), table(1, n)])[side].view().block(0..count, 0..count)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::polynomials::rule::evaluate_at;
    use crate::polynomials::tensor::TensorRef;

    fn coefficients() -> Vec<f64> {
        (0..30).map(|k| f64::from(k * k).cos()).collect()
    }

    #[test]
    fn a_restricted_polynomial_keeps_its_values() {
        let coefficients = coefficients();
        let whole = TensorRef::new([30], &coefficients);
        let part = Part { ends: [Fraction::new(0.375), Fraction::new(0.5)], ratio: 0.125 };
        for (part, at) in [(part, 0.375 + 0.3 / 8.0), (part.reversed(), 0.5 - 0.3 / 8.0)] {
            let restricted = whole.along(0, shape_restriction(part, 30).view());
            let value = evaluate_at(restricted.view(), [&[0.3]], None).values[0];
            assert!((value - evaluate_at(whole, [&[at]], None).values[0]).abs() < 1e-13);
        }
    }

    #[test]
    fn projection_from_the_halves_undoes_restriction() {
        let coefficients = coefficients();
        let mut back = vec![0.0; 30];
        for side in 0..2 {
            let half = TensorRef::new([30], &coefficients).along(0, shapes_to_half(side, 30));
            half.view().add_along(0, projection_from_half(side, 30), &mut back);
        }
        assert!(back.iter().zip(&coefficients).all(|(a, b)| (a - b).abs() < 1e-12));
    }
}
