//! How the energy of a function on a cell is spread over the degrees.

use std::array::from_fn;

use crate::element::surrogate::Surrogate;
use crate::mesh::entity::Face;
use crate::polynomials::restriction::legendre_to_half;
use crate::polynomials::rule::modal;
use crate::polynomials::tensor::{Tensor, TensorRef, indices, lines, offset, size, strides};

/// Below this Biot number of a cell, a mode has less energy on a Robin face than in its gradient.
const STIFF: f64 = 10.0;

/// The Legendre coefficients of a function's derivatives, of its value where there is a reaction, and of its
/// traces where a Robin condition is stiff, scaled so that their squares are energies.
pub(crate) struct Spectrum<const D: usize> {
    channels: Tensor<D>,
    /// The channels of each component; those of its derivatives come first.
    kinds: usize,
    /// The share of the cell that the coefficients describe.
    share: f64,
}

impl<const D: usize> Spectrum<D> {
    pub(crate) fn new(u: TensorRef<D>, surrogates: &[Surrogate<D>]) -> Self {
        let has_values = surrogates.iter().any(|surrogate| surrogate.mass > 0.0);
        let of = |c: usize| &surrogates[c % surrogates.len()];
        let robin =
            |surrogate: &Surrogate<D>, face: Face| surrogate.robin[face.axis()][face.side()];
        let is_stiff =
            |&face: &Face| surrogates.iter().any(|s| robin(s, face) > STIFF * s.along[face.axis()]);
        let faces: Vec<_> = Face::all::<D>().filter(is_stiff).collect();
        let inside = D + usize::from(has_values);
        let kinds = inside + faces.len();
        let mut channels = Tensor::dirty(u.shape, kinds * u.channel_count());
        for (component, kind) in
            (0..u.channel_count()).flat_map(|c| (0..kinds).map(move |kind| (c, kind)))
        {
            let (tables, own) =
                (from_fn(|axis| modal(usize::from(axis == kind), u.shape[axis])), of(component));
            let (series, weight) = match kind.checked_sub(inside).map(|number| faces[number]) {
                Some(face) => (
                    trace(u.channel(component), face).view().mapped(tables),
                    0.5 * robin(own, face),
                ),
                None => {
                    (u.channel(component).mapped(tables), *own.along.get(kind).unwrap_or(&own.mass))
                }
            };
            let (root, out) = (weight.sqrt(), channels.channel_mut(component * kinds + kind));
            out.iter_mut().zip(&*series.values).for_each(|(out, value)| *out = root * value);
        }
        Self { channels, kinds, share: 1.0 }
    }

    /// The same function on one half.
    pub(crate) fn half(&self, axis: usize, side: usize) -> Self {
        let channels =
            self.channels.view().along(axis, legendre_to_half(side, self.channels.shape[axis]));
        Self { channels, kinds: self.kinds, share: 0.5 * self.share }
    }

    /// Entry `k` is the energy that is lost unless the degrees are at least `k` along every axis.
    pub(crate) fn energies(&self) -> Tensor<D> {
        let shape = self.channels.shape;
        let mut energies = Tensor::zeros(shape, 1);
        let kinds = (0..self.kinds).cycle();
        for (coefficients, kind) in self.channels.values.chunks_exact(size(shape)).zip(kinds) {
            // A derivative of degree `k` needs degree `k + 1`; its own last coefficients are zero.
            let shift = strides(shape).get(kind).copied().unwrap_or(0);
            let shifted = energies.values[shift..].iter_mut().zip(coefficients);
            shifted.for_each(|(energy, coefficient)| {
                *energy += self.share * coefficient * coefficient
            });
        }
        energies
    }
}

/// The function that has the trace of `u` on a face, and is constant across it.
fn trace<const D: usize>(u: TensorRef<D>, face: Face) -> Tensor<D> {
    let (mut extended, axis) = (Tensor::zeros(u.shape, 1), face.axis());
    for index in indices(u.shape).filter(|index| index[axis] < 2) {
        let on_face = from_fn(|a| if a == axis { face.side() } else { index[a] });
        extended.values[offset(u.shape, index)] = u.values[offset(u.shape, on_face)];
    }
    extended
}

/// Per axis and degree along it, the sum of the entries.
pub(crate) fn marginals<const D: usize>(energies: TensorRef<D>) -> [Vec<f64>; D] {
    let mut marginals = energies.shape.map(|count| vec![0.0; count]);
    for index in lines(energies.shape) {
        let line = &energies.values[offset(energies.shape, index)..][..energies.shape[0]];
        marginals[0].iter_mut().zip(line).for_each(|(sum, energy)| *sum += energy);
        let sum: f64 = line.iter().sum();
        (1..D).for_each(|axis| marginals[axis][index[axis]] += sum);
    }
    marginals
}
