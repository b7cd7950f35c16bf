//! The constants of a collocation scheme, and of the estimate of its error.

use super::Scheme;
use crate::polynomials::rule::Rule;
use crate::transient::tuning::{stages, step};

/// The constants of a scheme, for a step from 0 to 1.
pub(crate) struct Tableau {
    /// The collocation points `cᵢ`; the last is 1.
    pub nodes: Vec<f64>,
    /// The weights of the quadrature at them.
    pub weights: Vec<f64>,
    /// `σ`: the one matrix that a step factorises is `K = A + σ M/τ`.
    pub shift: f64,
    /// The vectors `tₖ₊₁ = (σ − W) tₖ`, where `W` takes the increments at the nodes to their slopes.
    pub basis: Vec<Vec<f64>>,
    /// The rows of the inverse of the matrix with these columns.
    pub dual_basis: Vec<Vec<f64>>,
    pub checks: Vec<Check>,
    /// The largest ratio of a step to the one before.
    pub growth: f64,
}

/// A point between the nodes, where the defect of the collocation polynomial is sampled.
pub(crate) struct Check {
    pub at: f64,
    /// Its weight in the integral of a square that has a double zero at each node.
    pub weight: f64,
    /// Its response `δ` adds `B Σ qₙ (1 − B)ⁿ δ` to the error at the end of the step, with
    /// `B = σ K⁻¹ M/τ`. These are the `qₙ`: Taylor coefficients of Duhamel's integral.
    pub series: Vec<f64>,
}

impl Tableau {
    pub(crate) fn new(scheme: Scheme) -> Self {
        let root = 6_f64.sqrt();
        let (nodes, checks, growth) = match scheme {
            Scheme::Radau => (
                vec![0.4 - 0.1 * root, 0.4 + 0.1 * root, 1.0],
                &stages::RADAU_CHECKS[..],
                step::RADAU_GROWTH,
            ),
            Scheme::Euler => (vec![1.0], &stages::EULER_CHECKS[..], step::EULER_GROWTH),
        };
        let stages = nodes.len();
        // `σˢ = det W = (2s − 1)!/(s − 1)!`, which makes the iteration exact on a constant mode.
        let shift = ((stages..2 * stages).product::<usize>() as f64).powf(1.0 / stages as f64);
        let weights = (0..stages).map(|i| integral(|s| lagrange(&nodes, i, s))).collect();
        let checks = (0..checks.len()).map(|j| Check::new(&nodes, checks, j, shift)).collect();
        let tableau = Self {
            nodes,
            weights,
            shift,
            basis: Vec::new(),
            dual_basis: Vec::new(),
            checks,
            growth,
        };
        let first: Vec<f64> = tableau.nodes.iter().map(|c| c.powi(stages as i32 - 1)).collect();
        let next = |t: &Vec<f64>| {
            let slope = |c: f64| tableau.slopes(c).iter().zip(t).map(|(w, t)| w * t).sum::<f64>();
            Some(tableau.nodes.iter().zip(t).map(|(&c, t)| shift * t - slope(c)).collect())
        };
        let basis: Vec<_> = std::iter::successors(Some(first), next).take(stages).collect();
        Self { dual_basis: dual(&basis), basis, ..tableau }
    }

    pub(crate) fn stages(&self) -> usize {
        self.nodes.len()
    }

    /// The factors of the stages' increments in the value at `s`.
    pub(crate) fn values(&self, s: f64) -> Vec<f64> {
        (0..self.stages()).map(|i| lagrange(&self.nodes, i, s) * s / self.nodes[i]).collect()
    }

    /// Their factors in the slope at `s`.
    pub(crate) fn slopes(&self, s: f64) -> Vec<f64> {
        let points: Vec<f64> = self.nodes.iter().copied().chain([0.0]).collect();
        let slope = |i: usize| {
            let others = || (0..points.len()).filter(move |&j| j != i);
            let without = |k| others().filter(|&j| j != k).map(|j| s - points[j]).product::<f64>();
            others().map(without).sum::<f64>()
                / others().map(|j| points[i] - points[j]).product::<f64>()
        };
        (0..self.stages()).map(slope).collect()
    }
}

impl Check {
    /// The defect is modelled as `Π(s − cᵢ)` times the polynomial that interpolates at the checks,
    /// and this check's part of it is put into Duhamel's formula for `e' + z e = defect`.
    fn new(nodes: &[f64], checks: &[f64], index: usize, shift: f64) -> Self {
        let at = checks[index];
        let zeros = |s: f64| nodes.iter().map(|c| (s - c) / (at - c)).product::<f64>();
        let shape = |s: f64| zeros(s) * lagrange(checks, index, s);
        // `∫ exp(−z (1 − s)) shape(s) ds`, in powers of `z = σ y/(1 − y)`, times `σ/(1 − y)²`.
        let of_power = |k: usize| {
            let factorial: usize = (1..=k).product();
            shift * integral(|s| (shift * (s - 1.0)).powi(k as i32) * shape(s)) / factorial as f64
        };
        let binomial = |n: usize, k: usize| (0..k).fold(1, |b, i| b * (n - i) / (i + 1)) as f64;
        let coefficient = |n: usize| (0..=n).map(|k| of_power(k) * binomial(n + 1, k + 1)).sum();
        Self {
            at,
            weight: integral(|s| zeros(s) * shape(s)),
            series: (0..stages::SERIES_TERMS).map(coefficient).collect(),
        }
    }
}

/// The polynomial that is 1 at point `i` and 0 at the others.
pub(crate) fn lagrange(points: &[f64], i: usize, s: f64) -> f64 {
    let others = (0..points.len()).filter(|&j| j != i);
    others.map(|j| (s - points[j]) / (points[i] - points[j])).product()
}

/// From 0 to 1; exact for the polynomials above.
fn integral(f: impl Fn(f64) -> f64) -> f64 {
    let rule = Rule::gauss(6);
    rule.fractions.iter().zip(&rule.weights).map(|(&s, weight)| 0.5 * weight * f(s)).sum()
}

/// The vectors with `dualₖ · basisₗ = δₖₗ`, by elimination.
fn dual(basis: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut dual = basis.to_vec();
    for k in 0..basis.len() {
        let scale = dot(&dual[k], &basis[k]);
        let pivot: Vec<f64> = dual[k].iter().map(|entry| entry / scale).collect();
        for row in &mut dual {
            let factor = dot(row, &basis[k]);
            row.iter_mut().zip(&pivot).for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
        dual[k] = pivot;
    }
    dual
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn radau_has_the_published_weights() {
        let (weights, root) = (Tableau::new(Scheme::Radau).weights, 6_f64.sqrt());
        let published = [(16.0 - root) / 36.0, (16.0 + root) / 36.0, 1.0 / 9.0];
        assert!(weights.iter().zip(published).all(|(a, b)| (a - b).abs() < 1e-15));
    }

    /// For `e' + z e = Π(s − cᵢ)`, the series gives `e(1)` closely for small `z`, and in size for all.
    #[test]
    fn the_series_follows_the_error_at_the_end_of_a_step() {
        for scheme in [Scheme::Radau, Scheme::Euler] {
            let tableau = Tableau::new(scheme);
            assert!(tableau.checks.iter().all(|check| check.weight > 0.0));
            let defect = |s: f64| tableau.nodes.iter().map(|c| s - c).product::<f64>();
            for (z, slack) in [(0.01, 1.001), (1.0, 1.2), (4.0, 1.4), (20.0, 2.0)] {
                let rule = Rule::gauss(40);
                let term = |(&s, w): (&f64, &f64)| 0.5 * w * f64::exp(z * (s - 1.0)) * defect(s);
                let exact: f64 = rule.fractions.iter().zip(&rule.weights).map(term).sum();
                let b = tableau.shift / (tableau.shift + z);
                let share = |check: &Check| {
                    let series = check.series.iter().rfold(0.0, |sum, q| sum * (1.0 - b) + q);
                    b * series * defect(check.at) / (tableau.shift + z)
                };
                let ratio = tableau.checks.iter().map(share).sum::<f64>() / exact;
                assert!(ratio < slack && ratio > 1.0 / slack, "{scheme:?} at {z}: {ratio}");
            }
        }
    }
}
