//! Quadrature on a simplex or on one of its sides: Gauss rules on the cube that collapses to it.

use faer::Mat;

use super::jacobi::dubiner;
use super::{Point, Support, count};
use crate::base::buffer::Buffer;
use crate::base::kernel::{add_scaled, dot, vectorised};
use crate::polynomials::rule::Rule;

/// A remainder with a smaller share of the squared values is rounding.
const ROUNDING: f64 = 1e-26;

pub(crate) struct SimplexRule {
    pub points: Vec<Point>,
    /// They add up to 1.
    pub weights: Vec<f64>,
}

impl SimplexRule {
    /// Exact on a support for the product of two polynomials of this degree.
    pub(crate) fn new(support: Support, degree: usize) -> Self {
        let mut vertices = support.vertices();
        let first = vertices.next().unwrap_or(0);
        let mut rule = Self {
            points: vec![std::array::from_fn(|k| f64::from(k == first))],
            weights: vec![1.0],
        };
        for (below, apex) in vertices.enumerate() {
            let gauss = Rule::gauss(degree + 1 + below / 2);
            let mut cone = Self { points: Vec::new(), weights: Vec::new() };
            for (&height, factor) in gauss.fractions.iter().zip(&gauss.weights) {
                let factor = 0.5 * factor * (below + 1) as f64 * (1.0 - height).powi(below as i32);
                for (point, weight) in rule.points.iter().zip(&rule.weights) {
                    cone.points.push(std::array::from_fn(|k| {
                        if k == apex { height } else { (1.0 - height) * point[k] }
                    }));
                    cone.weights.push(factor * weight);
                }
            }
            rule = cone;
        }
        rule
    }

    /// The matrix that turns values at the points into coefficients of the polynomials that are
    /// orthonormal in the mean over the support.
    pub(crate) fn analysis(&self, dimension: usize, support: Support, degree: usize) -> Mat<f64> {
        let values = dubiner(dimension, support, degree, &self.points);
        let mut squares = vec![0.0; count(support.dimension(), degree)];
        for (values, weight) in values.iter().zip(&self.weights) {
            squares
                .iter_mut()
                .zip(values)
                .for_each(|(square, value)| *square += weight * value * value);
        }
        let scales: Vec<f64> = squares.iter().map(|square| square.sqrt().recip()).collect();
        Mat::from_fn(scales.len(), values.len(), |i, q| scales[i] * self.weights[q] * values[q][i])
    }

    /// The mean square of what the `polynomials` leave of some values, or zero if that is rounding. Those are the
    /// columns of the transposed [`analysis`](Self::analysis).
    pub(crate) fn remainder(&self, polynomials: &Mat<f64>, values: &[f64]) -> f64 {
        let [mut varying, mut weighted] = [0; 2].map(|_| Buffer::dirty(values.len()));
        for (q, weight) in self.weights.iter().enumerate() {
            varying[q] = values[q] - values[0];
            weighted[q] = weight * varying[q];
        }
        vectorised(
            #[inline(always)]
            || {
                for k in 0..polynomials.ncols() {
                    let polynomial = polynomials.col_as_slice(k);
                    add_scaled(&mut weighted, -dot(polynomial, &varying), polynomial);
                }
            },
        );
        let square: f64 =
            weighted.iter().zip(&self.weights).map(|(d, weight)| d * d / weight).sum();
        if square <= ROUNDING * dot(values, values) / values.len() as f64 { 0.0 } else { square }
    }
}

/// `left · right`, on this thread.
pub(super) fn product(left: faer::MatRef<f64>, right: faer::MatRef<f64>) -> Mat<f64> {
    let mut product = Mat::zeros(left.nrows(), right.ncols());
    faer::linalg::matmul::matmul(
        product.as_mut(),
        faer::Accum::Replace,
        left,
        right,
        1.0,
        faer::Par::Seq,
    );
    product
}
