//! The points at which a solution is more accurate than elsewhere (Zhang, 2005, Theorem 3.3).

use std::array::from_fn;

use crate::mesh::CellId;
use crate::mesh::geometry::{Mapped, inverse};
use crate::polynomials::rule::{Rule, evaluate_at};
use crate::polynomials::tensor::{Tensor, TensorRef};
use crate::solve::Solution;

/// The superconvergent samples of the first component on one cell, each with its point.
///
/// The leading term of the error along an axis of degree `p` is the integral of the Legendre
/// polynomial `L_p`. It vanishes at the Lobatto points, and its derivative at the Gauss points.
/// For a smooth solution that gains a factor of about `p`, or one order in the cell size.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Samples<const D: usize> {
    /// At the `p + 1` Lobatto points along each axis.
    pub values: Vec<([f64; D], f64)>,
    /// At the `p` Gauss points along each axis.
    pub gradients: Vec<([f64; D], [f64; D])>,
}

impl<const D: usize> Solution<D> {
    /// Its superconvergent samples on a cell. They are so for the Galerkin method and for
    /// collocation at Lobatto or Gauss points. A whole simplex has no such points, and gives those of its
    /// pieces as plain samples.
    ///
    /// # Panics
    ///
    /// If the mesh has no such cell, or another rank owns it.
    #[inline(never)]
    pub fn superconvergent_samples(&self, cell: CellId) -> Samples<D> {
        let (mesh, degrees) = (self.mesh(), self.mesh().degrees(cell));
        let mut samples = Samples { values: Vec::new(), gradients: Vec::new() };
        for (place, u) in self.field().pieces(cell) {
            let (patch, u) = (place.patch(), u.view().channel(0));
            let fractions = degrees.map(|p| &Rule::lobatto(p + 1).fractions[..]);
            let lobatto = mesh.coarse().map_fractions(&patch, fractions);
            let values = evaluate_at(u, fractions, None).values;
            samples.values.extend((0..lobatto.len()).map(|q| (lobatto.point(q), values[q])));
            let fractions = degrees.map(|p| &Rule::gauss(p).fractions[..]);
            let gauss = mesh.coarse().map_fractions(&patch, fractions);
            let (slopes, n) = (gradients(u, fractions, &gauss).values, gauss.len());
            samples
                .gradients
                .extend((0..n).map(|q| (gauss.point(q), from_fn(|i| slopes[i * n + q]))));
        }
        samples
    }
}

/// The gradient on a `mapped` grid of fractions, with the channel `component · D + axis`.
pub(crate) fn gradients<const D: usize>(
    u: TensorRef<D>,
    fractions: [&[f64]; D],
    mapped: &Mapped<D>,
) -> Tensor<D> {
    let slopes: [_; D] = from_fn(|axis| evaluate_at(u, fractions, Some(axis)));
    let (components, n) = (u.channel_count(), mapped.len());
    let mut gradients = Tensor::dirty(slopes[0].shape, components * D);
    for q in 0..n {
        let inverse = inverse(&mapped.jacobian(q));
        for (c, i) in (0..components * D).map(|channel| (channel / D, channel % D)) {
            gradients.values[(c * D + i) * n + q] =
                (0..D).map(|axis| slopes[axis].values[c * n + q] * inverse[axis][i]).sum();
        }
    }
    gradients
}
