//! How the energy of a function on a cell is spread over the degrees.

use std::array::from_fn;

use crate::element::surrogate::Surrogate;
use crate::polynomials::restriction::legendre_to_half;
use crate::polynomials::rule::modal;
use crate::polynomials::tensor::{Tensor, TensorRef, lines, offset, size, strides};

/// The Legendre coefficients of a function's derivatives, and of its value where there is a
/// reaction, scaled so that their squares are energies.
pub(crate) struct Spectrum<const D: usize> {
    channels: Tensor<D>,
    /// Whether each component has a channel for its value, after those of its derivatives.
    has_values: bool,
    /// The share of the cell that the coefficients describe.
    share: f64,
}

impl<const D: usize> Spectrum<D> {
    pub(crate) fn new(u: TensorRef<D>, surrogates: &[Surrogate<D>]) -> Self {
        let has_values = surrogates.iter().any(|surrogate| surrogate.mass > 0.0);
        let (kinds, of) =
            (D + usize::from(has_values), |c: usize| &surrogates[c % surrogates.len()]);
        let weights =
            |c: usize| of(c).along.into_iter().chain([of(c).mass]).take(kinds).enumerate();
        let all = (0..u.channel_count())
            .flat_map(|c| weights(c).map(move |(kind, weight)| (c, kind, weight)));
        let mut channels = Tensor::dirty(u.shape, kinds * u.channel_count());
        for (channel, (component, kind, weight)) in all.enumerate() {
            let series = u
                .channel(component)
                .mapped(from_fn(|axis| modal(usize::from(axis == kind), u.shape[axis])));
            let root = weight.sqrt();
            channels
                .channel_mut(channel)
                .iter_mut()
                .zip(&*series.values)
                .for_each(|(out, value)| *out = root * value);
        }
        Self { channels, has_values, share: 1.0 }
    }

    /// The same function on one half.
    pub(crate) fn half(&self, axis: usize, side: usize) -> Self {
        let channels =
            self.channels.view().along(axis, legendre_to_half(side, self.channels.shape[axis]));
        Self { channels, has_values: self.has_values, share: 0.5 * self.share }
    }

    /// Entry `k` is the energy that is lost unless the degrees are at least `k` along every axis.
    pub(crate) fn energies(&self) -> Tensor<D> {
        let shape = self.channels.shape;
        let mut energies = Tensor::zeros(shape, 1);
        let kinds = (0..D + usize::from(self.has_values)).cycle();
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
