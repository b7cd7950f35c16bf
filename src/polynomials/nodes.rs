//! Polynomials given by their values at nodes: interpolation, differentiation and testing.

use super::chebyshev;
use super::legendre::{shape_slopes, shapes};
use super::rule::Rule;
use super::table::{BySize, Table, View};
use crate::base::kernel::dot;

/// A family of nodes, with the rule that tests a residual which is known there.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    Lobatto,
    Gauss,
    /// The zeros of a Chebyshev polynomial; the interpolant is integrated exactly.
    Chebyshev,
    /// Its extrema, with the weights of Clenshaw and Curtis.
    ChebyshevLobatto,
    /// The same, for integrals with the Chebyshev weight.
    WeightedChebyshev,
}

/// `n` nodes of one family, for up to `n + 1` shape functions.
pub(crate) struct NodeSet {
    /// `(ξ + 1)/2`.
    pub fractions: Vec<f64>,
    pub weights: Vec<f64>,
    barycentric: Vec<f64>,
    /// `φₖ` and `φₖ'`, with a row per node.
    shapes: [Table; 2],
    differentiation: Table,
    /// The Lagrange polynomials at the two ends.
    ends: Table,
    /// What a value at a node adds to the integral against `φₖ`: in a cell, and along a face.
    moments: [Table; 2],
}

impl NodeSet {
    pub(crate) fn get(family: Family, n: usize) -> &'static Self {
        static SETS: [BySize<Box<NodeSet>>; 5] = [const { BySize::new() }; 5];
        SETS[family as usize].get(n, |n| Box::new(Self::new(family, n)))
    }

    fn new(family: Family, n: usize) -> Self {
        let of_points = |points: Vec<f64>| points.iter().map(|xi| 0.5 + 0.5 * xi).collect();
        let s: Vec<f64> = match family {
            Family::Lobatto => Rule::lobatto(n).fractions.clone(),
            Family::Gauss => Rule::gauss(n).fractions.clone(),
            Family::Chebyshev => of_points(chebyshev::gauss_points(n)),
            _ => of_points(chebyshev::lobatto_points(n)),
        };
        let others = |i: usize| (0..n).filter(move |&j| j != i);
        let barycentric: Vec<f64> =
            (0..n).map(|i| others(i).map(|j| 0.25 / (s[i] - s[j])).product()).collect();
        let differentiation = Table::from_rows(n, n, |i, row| {
            others(i).for_each(|j| row[j] = 0.5 * barycentric[j] / barycentric[i] / (s[i] - s[j]));
            row[i] = -row.iter().sum::<f64>();
        });
        let values = Table::from_rows(n, n + 1, |i, row| shapes(s[i], 1.0 - s[i], row));
        let slopes = Table::from_rows(n, n + 1, |i, row| shape_slopes(2.0 * s[i] - 1.0, row));

        let gauss = Rule::gauss(n + 1);
        let at_gauss = lagrange(&s, &barycentric, &gauss.fractions);
        let integral = |i: usize, against: &[f64]| dot(at_gauss.view().column(i), against);
        let weights: Vec<f64> = match family {
            Family::WeightedChebyshev => chebyshev::lobatto_weights(n),
            _ => (0..n).map(|i| integral(i, &gauss.weights)).collect(),
        };
        let exact = Table::from_fn(n + 1, n, |k, i| integral(i, gauss.moments(n + 1).row(k)));
        let summed = Table::from_fn(n + 1, n, |k, i| weights[i] * values.view().row(i)[k]);
        let moments = match family {
            Family::Gauss | Family::Chebyshev => [exact.clone(), exact],
            // These weights are too inexact for the fluxes of unequal neighbours to cancel.
            Family::ChebyshevLobatto => [summed, exact],
            _ => [summed.clone(), summed],
        };
        let (ends, shapes) = (lagrange(&s, &barycentric, &[0.0, 1.0]), [values, slopes]);
        Self { fractions: s, weights, barycentric, shapes, differentiation, ends, moments }
    }

    pub(crate) fn len(&self) -> usize {
        self.fractions.len()
    }

    /// Turns `count` shape coefficients into values (`order` 0) or slopes (1) at the nodes.
    pub(crate) fn shapes(&self, order: usize, count: usize) -> View<'_> {
        self.shapes[order].view().first_columns(count)
    }

    /// Turns values at the nodes into the slopes of their interpolant there.
    pub(crate) fn differentiation(&self) -> View<'_> {
        self.differentiation.view()
    }

    /// Turns values at the nodes into that of their interpolant at one end.
    pub(crate) fn end(&self, side: usize) -> View<'_> {
        self.ends.view().block(side..side + 1, 0..self.len())
    }

    /// Turns values at the nodes into those of their interpolant at other fractions.
    pub(crate) fn interpolation(&self, fractions: &[f64]) -> Table {
        lagrange(&self.fractions, &self.barycentric, fractions)
    }

    /// Turns values at the nodes into integrals against the first `count` shape functions.
    pub(crate) fn moments(&self, count: usize, on_face: bool) -> View<'_> {
        self.moments[usize::from(on_face)].view().block(0..count, 0..self.len())
    }
}

/// The Lagrange polynomials of `nodes` with a row per point, by the barycentric formula.
fn lagrange(nodes: &[f64], barycentric: &[f64], points: &[f64]) -> Table {
    Table::from_rows(points.len(), nodes.len(), |q, row| {
        if let Some(i) = nodes.iter().position(|&node| node == points[q]) {
            return row[i] = 1.0;
        }
        (0..nodes.len()).for_each(|i| row[i] = barycentric[i] / (points[q] - nodes[i]));
        let sum: f64 = row.iter().sum();
        row.iter_mut().for_each(|entry| *entry /= sum);
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_family_differentiates_and_extrapolates_its_polynomials() {
        for family in [Family::Lobatto, Family::Gauss, Family::Chebyshev, Family::ChebyshevLobatto]
        {
            let set = NodeSet::get(family, 30);
            assert!((set.weights.iter().sum::<f64>() - 2.0).abs() < 1e-13);
            for k in 0..30 {
                let (values, slopes) = (set.shapes(0, 30).column(k), set.shapes(1, 30).column(k));
                let error = |i: usize| dot(set.differentiation().row(i), values) - slopes[i];
                assert!((0..30).all(|i| error(i).abs() < 1e-11));
                assert!((dot(set.end(1).row(0), values) - f64::from(k == 1)).abs() < 1e-13);
            }
        }
    }
}
