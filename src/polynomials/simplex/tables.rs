//! The shape functions and their gradients in orthonormal polynomials.
//!
//! On an affine cell with constant coefficients these play the part of values at the points of a rule
//! with unit weights: the mean of a product is the dot product of the coefficients.

use std::sync::OnceLock;

use faer::Mat;

use super::banded::Banded;
use super::basis::{series, tabulate};
use super::rule::{SimplexRule, product};
use super::{ByDegree, Support, count};
use crate::base::kernel::dot;

/// The mean of `∂ₐφᵢ ∂ᵦφⱼ` for one pair of modes, at `[4 a + b]`, where derivative 0 is the value.
pub(crate) type Moments = [f64; 16];

pub(crate) struct Tables {
    dimension: usize,
    degree: usize,
    /// Per derivative, from the value on: a row per orthonormal polynomial, a column per mode.
    series: Vec<Mat<f64>>,
    pub values: Banded,
    /// Each polynomial has a row per derivative. The first vertex has no column: a
    /// function is taken less its value there, so that a constant has no gradient even by rounding.
    pub gradients: Banded,
    /// Of each mode with itself.
    pub diagonal: Vec<Moments>,
    pairs: OnceLock<Vec<Moments>>,
    sides: [OnceLock<Side>; 4],
}

/// The means over one side.
pub(crate) struct Side {
    /// Of each mode.
    pub means: Vec<f64>,
    /// Of the products of two modes.
    pub products: Mat<f64>,
    /// The modes that do not vanish there, and the same among those.
    pub modes: Vec<usize>,
    pub among_modes: Banded,
}

impl Tables {
    #[inline]
    pub(crate) fn get(dimension: usize, degree: usize) -> &'static Self {
        static KNOWN: ByDegree<Tables> = ByDegree::new();
        KNOWN.get(dimension, degree, || Self::new(dimension, degree))
    }

    fn new(dimension: usize, degree: usize) -> Self {
        let (series, modes) = (series(dimension, degree), count(dimension, degree));
        let rows = count(dimension, degree - 1);
        let moment = |mode: usize, k: usize| match (series.get(k / 4), series.get(k % 4)) {
            (Some(a), Some(b)) => dot(a.col_as_slice(mode), b.col_as_slice(mode)),
            _ => 0.0,
        };
        Self {
            dimension,
            degree,
            values: Banded::new(modes, modes, |i, mode| series[0][(i, mode)]),
            gradients: Banded::new(dimension * rows, modes - 1, |i, mode| {
                series[1 + i % dimension][(i / dimension, mode + 1)]
            }),
            diagonal: (0..modes).map(|mode| std::array::from_fn(|k| moment(mode, k))).collect(),
            series,
            pairs: OnceLock::new(),
            sides: Default::default(),
        }
    }

    /// The mean of a mode or of one of its derivatives.
    pub(crate) fn mean(&self, derivative: usize, mode: usize) -> f64 {
        self.series[derivative][(0, mode)]
    }

    /// For all pairs of modes, the test function's fastest.
    pub(crate) fn pairs(&self) -> &[Moments] {
        self.pairs.get_or_init(|| {
            let modes = count(self.dimension, self.degree);
            let mut pairs = vec![[0.0; 16]; modes * modes];
            for (a, test) in self.series.iter().enumerate() {
                for (b, trial) in self.series.iter().enumerate() {
                    let products = product(test.transpose(), trial.as_ref());
                    (0..modes * modes)
                        .for_each(|k| pairs[k][4 * a + b] = products[(k % modes, k / modes)]);
                }
            }
            pairs
        })
    }

    /// The side opposite to a vertex.
    pub(crate) fn side(&self, opposite: usize) -> &Side {
        self.sides[opposite].get_or_init(|| {
            let rule = SimplexRule::new(Support::side(self.dimension, opposite), self.degree);
            let values = tabulate(self.dimension, self.degree, &rule.points);
            let (points, modes) = values.shape();
            let weighted =
                Mat::from_fn(points, modes, |q, mode| rule.weights[q] * values[(q, mode)]);
            let products = product(weighted.transpose(), values.as_ref());
            let parts = Support::side(self.dimension, opposite).closure();
            let own: Vec<usize> = parts
                .flat_map(|part| part.modes(self.dimension, self.degree))
                .map(|&mode| mode.into())
                .collect();
            Side {
                means: (0..modes)
                    .map(|mode| (0..points).map(|q| weighted[(q, mode)]).sum())
                    .collect(),
                among_modes: Banded::new(own.len(), own.len(), |i, j| products[(own[i], own[j])]),
                modes: own,
                products,
            }
        })
    }
}
