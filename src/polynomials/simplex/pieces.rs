//! A polynomial on a simplex, seen from the tensor cells that it is cut into.
//!
//! Each *piece* lies between one vertex and the centres of the edges, the faces and the simplex. Its map
//! is multilinear, so that a polynomial of total degree `p` has degree `p` along each of its axes.
//! Here the axes of a piece lead to the other vertices in their order.

use std::array::from_fn;

use super::basis::tabulate;
use super::{ByDegree, Order, Point, Support, count};
use crate::base::kernel::{add_scaled, dot, vectorised};
use crate::polynomials::rule::{Rule, modal_inverse};
use crate::polynomials::tensor::{Tensor, TensorRef, indices, size};

/// The vertex that an axis of a piece leads to.
pub(crate) fn toward(vertex: usize, axis: usize) -> usize {
    axis + usize::from(axis >= vertex)
}

/// The barycentric coordinates of the point at these fractions of a piece.
pub(crate) fn point<const D: usize>(vertex: usize, fractions: [f64; D]) -> Point {
    let mut point = [0.0; 4];
    for corner in indices([2; D]) {
        let weight: f64 = (0..D)
            .map(|a| if corner[a] == 1 { fractions[a] } else { 1.0 - fractions[a] })
            .product();
        let share = weight / (1 + corner.iter().sum::<usize>()) as f64;
        point[vertex] += share;
        (0..D).filter(|&a| corner[a] == 1).for_each(|a| point[toward(vertex, a)] += share);
    }
    point
}

/// The inverse of [`point`]: the vertex of the piece that holds a point, and the fractions there.
pub(crate) fn locate<const D: usize>(wanted: Point) -> (usize, [f64; D]) {
    /// Each sweep is exact along one axis at a time, and cuts the error to a fifth or less.
    const SWEEPS: usize = 28;
    let vertex = (0..=D).fold(0, |best, k| if wanted[k] > wanted[best] { k } else { best });
    let mut fractions = [0.0; D];
    for axis in (0..D).cycle().take(SWEEPS * D) {
        // A coordinate is proportional to the fraction along the axis that leads to its vertex.
        fractions[axis] = 1.0;
        let other = toward(vertex, axis);
        fractions[axis] = (wanted[other] / point(vertex, fractions)[other]).clamp(0.0, 1.0);
    }
    (vertex, fractions)
}

/// The matrix `T`: one channel per mode, with its shape coefficients on the piece at a vertex.
pub(crate) fn restriction<const D: usize>(degree: usize, vertex: usize) -> TensorRef<'static, D> {
    static KNOWN: [ByDegree<Vec<f64>>; 4] = [const { ByDegree::new() }; 4];
    TensorRef::new(
        [degree + 1; D],
        KNOWN[vertex].get(D, degree, || interpolated::<D>(degree, vertex)),
    )
}

fn interpolated<const D: usize>(degree: usize, vertex: usize) -> Vec<f64> {
    let (rule, shape) = (Rule::lobatto(degree + 1), [degree + 1; D]);
    let points: Vec<_> =
        indices(shape).map(|at| point(vertex, at.map(|i| rule.fractions[i]))).collect();
    let table = tabulate(D, degree, &points);
    let values: Vec<f64> =
        (0..table.ncols()).flat_map(|mode| table.col_as_slice(mode)).copied().collect();
    let series = TensorRef::new(shape, &values).mapped([rule.analysis(); D]);
    let mut coefficients = series.view().mapped([modal_inverse(degree + 1); D]).values.to_vec();
    // What vanishes by the mathematics must not be left as rounding, or constraints would fill in.
    for (mode, coefficients) in
        Order::get(D).modes.iter().zip(coefficients.chunks_exact_mut(size(shape)))
    {
        for (index, coefficient) in indices(shape).zip(coefficients) {
            let reached = (0..D)
                .filter(|&a| index[a] > 0)
                .fold(1 << vertex, |bits, a| bits | 1 << toward(vertex, a));
            if !Support(reached).contains(mode.support) || index.iter().any(|&k| k > mode.degree) {
                *coefficient = 0.0;
            }
        }
    }
    coefficients
}

/// `T u` for each channel of `u`, whose modes are those up to `degree`.
pub(crate) fn restrict<const D: usize>(degree: usize, vertex: usize, u: &[f64]) -> Tensor<D> {
    let (table, modes) = (restriction::<D>(degree, vertex), count(D, degree));
    let mut piece = Tensor::zeros(table.shape, u.len() / modes);
    vectorised(
        #[inline(always)]
        || {
            for (u, out) in
                u.chunks_exact(modes).zip(piece.values.chunks_exact_mut(size(table.shape)))
            {
                // The vertex modes add up to 1, which is taken out so that a constant stays exact.
                for (mode, (&value, column)) in
                    u.iter().zip(table.values.chunks_exact(out.len())).enumerate().skip(1)
                {
                    add_scaled(out, if mode <= D { value - u[0] } else { value }, column);
                }
                let corners = indices([2; D])
                    .map(|corner| crate::polynomials::tensor::offset(table.shape, corner));
                corners.for_each(|corner| out[corner] += u[0]);
            }
        },
    );
    piece
}

/// Adds `Tᵀ r` to `sum`, for a functional `r` on the piece of that degree.
pub(crate) fn add_extended<const D: usize>(
    vertex: usize,
    functional: TensorRef<D>,
    sum: &mut [f64],
) {
    let degree = functional.shape[0] - 1;
    let (table, length) = (restriction::<D>(degree, vertex), size(functional.shape));
    vectorised(
        #[inline(always)]
        || {
            for (r, sum) in
                functional.values.chunks_exact(length).zip(sum.chunks_exact_mut(count(D, degree)))
            {
                sum.iter_mut()
                    .zip(table.values.chunks_exact(length))
                    .for_each(|(sum, column)| *sum += dot(column, r));
            }
        },
    );
}

/// The corners of the unit cube, folded onto the simplex so that its centre falls on the centroid.
pub(crate) fn collapsed<const D: usize>(fractions: [f64; D]) -> Point {
    let mut point: Point = from_fn(|k| f64::from(k == 0));
    for axis in 0..D {
        let height = fractions[axis].max(0.0).powf(((axis + 2) as f64).log2());
        point = from_fn(|k| if k == axis + 1 { height } else { (1.0 - height) * point[k] });
    }
    point
}
