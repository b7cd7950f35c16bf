//! The geometry and the matrix of a straight simplex with constant coefficients.
//!
//! Its form is `Σ w[4a + b] · mean(∂ₐv ∂ᵦu)` over the reference derivatives, with the value as
//! derivative 0. There is one set of weights per pair of components, the trial function's fastest.

use std::array::from_fn;

use crate::base::kernel::vectorised;
use crate::mesh::geometry::{Matrix, inverse, norm};
use crate::mesh::simplex::Simplex;
use crate::polynomials::simplex::tables::{Moments, Tables};
use crate::polynomials::simplex::{barycentric_gradient, count};
use crate::problem::Operand;
use crate::problem::setup::Setup;

/// The affine map to a simplex's vertices.
pub(super) struct Geometry<const D: usize> {
    pub jacobian: Matrix<D>,
    pub inverse: Matrix<D>,
    pub measure: f64,
}

impl<const D: usize> Geometry<D> {
    pub(super) fn new(setup: &Setup<D>, simplex: Simplex<D>) -> Self {
        let jacobian = simplex.jacobian(&setup.coarse);
        // Only preconditioners use this map in a body of revolution, so the mean radius will do.
        let radius = || {
            (0..=D).map(|vertex| simplex.corner(&setup.coarse, vertex)[0]).sum::<f64>()
                / (D + 1) as f64
        };
        let circumference =
            if setup.coarse.is_axisymmetric { std::f64::consts::TAU * radius() } else { 1.0 };
        Self {
            jacobian,
            inverse: inverse(&jacobian),
            measure: simplex.measure(&setup.coarse) * circumference,
        }
    }

    /// The length or area of the side opposite to a vertex.
    pub(super) fn side(&self, opposite: usize) -> f64 {
        D as f64 * self.measure * norm(&self.gradient(opposite))
    }

    /// The outward unit normal of that side.
    pub(super) fn normal(&self, opposite: usize) -> [f64; D] {
        let inward = self.gradient(opposite);
        inward.map(|entry| -entry / norm(&inward))
    }

    /// Of a barycentric coordinate.
    fn gradient(&self, vertex: usize) -> [f64; D] {
        let reference = barycentric_gradient(D, vertex);
        from_fn(|i| (0..D).map(|a| reference[a] * self.inverse[a][i]).sum())
    }

    /// The factor of each reference derivative in an operand, by the chain rule.
    pub(super) fn factors(&self, operand: Operand) -> [f64; 4] {
        match operand.derivative {
            None => [1.0, 0.0, 0.0, 0.0],
            Some(axis) => {
                from_fn(|a| if (1..=D).contains(&a) { self.inverse[a - 1][axis] } else { 0.0 })
            }
        }
    }
}

/// Adds the matrix of some modes, by columns. Row `k · components + c` is component `c` of the `k`th.
/// If it is `symmetric`, only the upper triangle is complete.
pub(super) fn add_matrix<const D: usize>(
    weights: &[Moments],
    degree: usize,
    modes: &[[usize; D]],
    symmetric: bool,
    matrix: &mut [f64],
) {
    let (components, all) = (weights.len().isqrt(), count(D, degree));
    let (pairs, rows) = (Tables::get(D, degree).pairs(), modes.len() * components);
    vectorised(
        #[inline(always)]
        || {
            for (j, (columns, trial)) in
                matrix.chunks_exact_mut(rows * components).zip(modes).enumerate()
            {
                let tests = if symmetric { &modes[..=j] } else { modes };
                let pairs = &pairs[trial[0] * all..][..all];
                for (w, column) in columns.chunks_exact_mut(rows).enumerate() {
                    for (entries, test) in column.chunks_exact_mut(components).zip(tests) {
                        for (v, entry) in entries.iter_mut().enumerate() {
                            *entry += dot_moments(&weights[v * components + w], &pairs[test[0]]);
                        }
                    }
                }
            }
        },
    );
}

#[inline(always)]
fn dot_moments(a: &Moments, b: &Moments) -> f64 {
    let mut sums = [0.0; 4];
    for k in 0..4 {
        sums[k] =
            (a[k] * b[k] + a[4 + k] * b[4 + k]) + (a[8 + k] * b[8 + k] + a[12 + k] * b[12 + k]);
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}
