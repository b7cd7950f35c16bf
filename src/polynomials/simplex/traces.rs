//! The modes that approximate a function which is given on an edge, on a face or inside.
//!
//! The vertices take its values. Each edge, and then the face, is fitted to what the parts of its
//! boundary leave, in the mean square. Every polynomial of the degree is so reproduced.

use faer::Mat;

use super::basis::tabulate;
use super::rule::{SimplexRule, product};
use super::{ByDegree, Point, Support};

/// For the edge or face on the first vertices of the simplex.
pub(crate) struct Fit {
    pub points: Vec<Point>,
    /// A row per own mode, a column per point.
    pub matrix: Mat<f64>,
}

impl Fit {
    /// For a part of dimension `part ≥ 1`, of a simplex of this `dimension`.
    pub(crate) fn get(dimension: usize, part: usize, degree: usize) -> &'static Self {
        static KNOWN: [ByDegree<Fit>; 2] = [const { ByDegree::new() }; 2];
        KNOWN[part - 1]
            .get(dimension, degree, || Self::new(dimension, Support::interior(part), degree))
    }

    fn new(dimension: usize, whole: Support, degree: usize) -> Self {
        let rules: Vec<_> =
            whole.closure().map(|part| (part, SimplexRule::new(part, degree + 1))).collect();
        let points: Vec<Point> = rules.iter().flat_map(|rule| &rule.1.points).copied().collect();
        let values = tabulate(dimension, degree, &points);
        // Row `i` takes the values at all points to the coefficient of mode `i`.
        let (mut all, mut first) = (Mat::zeros(values.ncols(), points.len()), 0);
        for (part, rule) in &rules {
            let (own, here) =
                (part.modes(dimension, degree), values.subrows(first, rule.points.len()));
            let explained = product(here, all.as_ref());
            let left = Mat::from_fn(here.nrows(), points.len(), |q, j| {
                f64::from(j == first + q) - explained[(q, j)]
            });
            let shapes = Mat::from_fn(here.nrows(), own.len(), |q, i| here[(q, own[i].into())]);
            let fitted = product(pseudo_inverse(shapes, &rule.weights).as_ref(), left.as_ref());
            own.iter()
                .enumerate()
                .for_each(|(i, &mode)| all.row_mut(mode.into()).copy_from(fitted.row(i)));
            first += rule.points.len();
        }
        let own = whole.modes(dimension, degree);
        Self {
            matrix: Mat::from_fn(own.len(), points.len(), |i, j| all[(own[i].into(), j)]),
            points,
        }
    }
}

/// `(Φᵀ W Φ)⁻¹ Φᵀ W`, by Gauss–Jordan elimination; the matrix is small and positive definite.
fn pseudo_inverse(shapes: Mat<f64>, weights: &[f64]) -> Mat<f64> {
    let mut right =
        Mat::from_fn(shapes.ncols(), shapes.nrows(), |i, q| weights[q] * shapes[(q, i)]);
    let mut left = product(right.as_ref(), shapes.as_ref());
    for k in 0..left.nrows() {
        let pivot = left[(k, k)];
        let factors: Vec<f64> =
            (0..left.nrows()).map(|i| (left[(i, k)] - f64::from(i == k)) / pivot).collect();
        for matrix in [&mut left, &mut right] {
            for j in 0..matrix.ncols() {
                let entry = matrix[(k, j)];
                factors.iter().enumerate().for_each(|(i, factor)| matrix[(i, j)] -= factor * entry);
            }
        }
    }
    right
}

/// From values inside the simplex to the polynomial of a degree that is nearest in the mean square.
pub(crate) struct Projection {
    pub points: Vec<Point>,
    /// A row per mode, a column per point.
    pub matrix: Mat<f64>,
}

impl Projection {
    pub(crate) fn get(dimension: usize, degree: usize) -> &'static Self {
        static KNOWN: ByDegree<Projection> = ByDegree::new();
        KNOWN.get(dimension, degree, || {
            let SimplexRule { points, weights } =
                SimplexRule::new(Support::interior(dimension), degree);
            Self { matrix: pseudo_inverse(tabulate(dimension, degree, &points), &weights), points }
        })
    }
}
