//! Dupont's `Gₘ` and `Hₘ`: Taylor polynomials of solutions of the adjoint equation.

use crate::base::kernel::dot;

/// A polynomial is cut off before a term of this size, which would only magnify rounding errors.
const LARGEST_TERM: f64 = 1e4;

/// The coefficients of `1, t, t², …`.
pub(super) struct Taylor(pub Vec<f64>);

impl Taylor {
    /// Solves `−(a g')' − (b g)' + c g = 0` up to `degree ≥ 1`, from the value and slope at `t = 0`.
    /// It is to be used for `|t| ≤ reach`.
    pub(super) fn adjoint(
        [a, b, c]: &[Self; 3],
        start: [f64; 2],
        degree: usize,
        reach: f64,
    ) -> Self {
        let mut g = start.to_vec();
        // The coefficient of tⁿ in the product of two series.
        let product = |u: &Self, v: &[f64], n: usize| -> f64 {
            (0..=n.min(v.len() - 1)).map(|i| u.0[n - i] * v[i]).sum()
        };
        for n in 1..degree {
            // The flux a g' + b g is the integral of c g.
            let known = product(a, &Self(g.clone()).derivative().0, n) + product(b, &g, n);
            let next = (product(c, &g, n - 1) / n as f64 - known) / (a.0[0] * (n + 1) as f64);
            if !(next.is_finite() && next.abs() * reach.powi(n as i32 + 1) <= LARGEST_TERM) {
                break;
            }
            g.push(next);
        }
        Self(g)
    }

    /// The first `count` terms of a series in orthonormal Legendre polynomials, about `ξ`.
    pub(super) fn of_series(series: &[f64], xi: f64, count: usize) -> Self {
        // Row n holds the term tⁿ of each Lₖ, by the three-term recurrence.
        let mut rows = vec![vec![0.0; series.len()]; count];
        rows[0][0] = 1.0;
        for k in 1..series.len() {
            for n in 0..count.min(k + 1) {
                let shifted = xi * rows[n][k - 1] + if n > 0 { rows[n - 1][k - 1] } else { 0.0 };
                let before = if k > 1 { (k - 1) as f64 * rows[n][k - 2] } else { 0.0 };
                rows[n][k] = ((2 * k - 1) as f64 * shifted - before) / k as f64;
            }
        }
        let normalisation = crate::polynomials::legendre::normalisation;
        let plain: Vec<f64> =
            series.iter().enumerate().map(|(k, c)| c * normalisation(k)).collect();
        Self(rows.iter().map(|row| dot(row, &plain)).collect())
    }

    pub(super) fn derivative(&self) -> Self {
        Self(self.0.iter().enumerate().skip(1).map(|(n, c)| n as f64 * c).collect())
    }

    pub(super) fn at(&self, t: f64) -> f64 {
        self.0.iter().rev().fold(0.0, |sum, c| sum * t + c)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::polynomials::rule::Rule;

    fn expansion(f: impl Fn(f64) -> f64, xi: f64) -> Taylor {
        let rule = Rule::gauss(16);
        let values: Vec<f64> = rule.fractions.iter().map(|s| f(2.0 * s - 1.0)).collect();
        let series: Vec<f64> = (0..16).map(|k| dot(rule.analysis().row(k), &values)).collect();
        Taylor::of_series(&series, xi, 6)
    }

    #[test]
    fn the_series_of_a_known_adjoint_solution_is_found() {
        // g = eᵗ solves the adjoint equation for a = 2 + t, b = t² and c = 3 + 3t + t².
        let data = [|t| 2.0 + t, |t| t * t, |t| 3.0 + 3.0 * t + t * t];
        let data = data.map(|f: fn(f64) -> f64| expansion(|xi| f(xi - 0.3), 0.3));
        let g = Taylor::adjoint(&data, [1.0, 1.0], 5, 1.0);
        let expected = [1.0, 1.0, 2.0, 6.0, 24.0, 120.0];
        assert_eq!(g.0.len(), 6);
        assert!(g.0.iter().zip(expected).all(|(g, factorial)| (g * factorial - 1.0).abs() < 1e-7));
    }
}
