//! Tensors with one index per axis, and sum factorisation: one small matrix at a time.
//!
//! The index of axis 0 runs fastest. Several tensors of one shape, the *channels*, may follow each
//! other in memory; every operation treats them alike.

use std::array::from_fn;

use super::contraction::contract;
use super::table::View;
use crate::base::buffer::Buffer;

/// The number of entries along each axis.
pub(crate) type Shape<const D: usize> = [usize; D];

#[inline]
pub(crate) fn size<const D: usize>(shape: Shape<D>) -> usize {
    shape.iter().product()
}

#[inline]
pub(crate) fn strides<const D: usize>(shape: Shape<D>) -> [usize; D] {
    from_fn(|axis| shape[..axis].iter().product())
}

/// Where the entry `index` lies in a tensor of this shape.
#[inline]
pub(crate) fn offset<const D: usize>(shape: Shape<D>, index: [usize; D]) -> usize {
    (0..D).rev().fold(0, |offset, axis| offset * shape[axis] + index[axis])
}

/// All indices of a tensor, in the order of its entries.
#[inline]
pub(crate) fn indices<const D: usize>(shape: Shape<D>) -> impl Iterator<Item = [usize; D]> {
    let mut next = [0; D];
    (0..size(shape)).map(move |_| {
        let index = next;
        for axis in 0..D {
            next[axis] += 1;
            if next[axis] < shape[axis] {
                break;
            }
            next[axis] = 0;
        }
        index
    })
}

/// The first index of each line of entries along axis 0.
#[inline]
pub(crate) fn lines<const D: usize>(mut shape: Shape<D>) -> impl Iterator<Item = [usize; D]> {
    shape[0] = shape[0].min(1);
    indices(shape)
}

/// A borrowed tensor.
#[derive(Debug, Clone, Copy)]
pub(crate) struct TensorRef<'a, const D: usize> {
    pub shape: Shape<D>,
    pub values: &'a [f64],
}

impl<'a, const D: usize> TensorRef<'a, D> {
    #[inline]
    pub(crate) fn new(shape: Shape<D>, values: &'a [f64]) -> Self {
        Self { shape, values }
    }

    #[inline]
    pub(crate) fn channel_count(self) -> usize {
        let size = size(self.shape);
        if size == self.values.len() { 1 } else { self.values.len() / size }
    }

    #[inline]
    pub(crate) fn channel(self, channel: usize) -> Self {
        let size = size(self.shape);
        Self { values: &self.values[channel * size..][..size], ..self }
    }

    /// Multiplies by `matrix` along one axis.
    #[inline]
    pub(crate) fn along(self, axis: usize, matrix: View) -> Tensor<D> {
        let mut shape = self.shape;
        shape[axis] = matrix.rows;
        let mut result = Tensor::dirty(shape, self.channel_count());
        self.contract(axis, matrix, &mut result.values, false);
        result
    }

    /// Adds the product with `matrix` along one axis to `sum`.
    #[inline]
    pub(crate) fn add_along(self, axis: usize, matrix: View, sum: &mut [f64]) {
        self.contract(axis, matrix, sum, true);
    }

    #[inline]
    fn contract(self, axis: usize, matrix: View, output: &mut [f64], add: bool) {
        debug_assert_eq!(self.shape[axis], matrix.columns);
        debug_assert_eq!(self.values.len() * matrix.rows, output.len() * matrix.columns);
        contract(matrix, self.values, self.shape[..axis].iter().product(), output, add);
    }

    /// Multiplies by one matrix along each axis.
    pub(crate) fn mapped(self, matrices: [View; D]) -> Tensor<D> {
        let first = self.along(D - 1, matrices[D - 1]);
        (0..D - 1).rev().fold(first, |tensor, axis| tensor.view().along(axis, matrices[axis]))
    }

    /// The tensor whose axis `a` is axis `sources[a]` of this one.
    pub(crate) fn permuted(self, sources: [usize; D]) -> Tensor<D> {
        let (shape, steps) = (
            sources.map(|source| self.shape[source]),
            sources.map(|source| strides(self.shape)[source]),
        );
        let mut result = Tensor::dirty(shape, self.channel_count());
        for (to, from) in
            result.values.chunks_exact_mut(size(shape)).zip(self.values.chunks_exact(size(shape)))
        {
            for (to, line) in to.chunks_exact_mut(shape[0]).zip(lines(shape)) {
                let from = &from[(0..D).map(|axis| line[axis] * steps[axis]).sum::<usize>()..];
                to.iter_mut().zip(from.iter().step_by(steps[0])).for_each(|(to, from)| *to = *from);
            }
        }
        result
    }

    /// The entries from `start` on in a tensor of the given shape: cut off, or padded with zeros.
    pub(crate) fn block(self, start: [usize; D], shape: Shape<D>) -> Tensor<D> {
        let mut block = Tensor::zeros(shape, self.channel_count());
        let common = from_fn(|axis| shape[axis].min(self.shape[axis].saturating_sub(start[axis])));
        for channel in 0..self.channel_count() {
            let from =
                &self.channel(channel).values[offset(self.shape, start).min(size(self.shape))..];
            let to = block.channel_mut(channel);
            for line in lines(common) {
                to[offset(shape, line)..][..common[0]]
                    .copy_from_slice(&from[offset(self.shape, line)..][..common[0]]);
            }
        }
        block
    }

    /// Adds the entries, as far as they fit, to a tensor of another shape from `start` on.
    pub(crate) fn add_to(self, start: [usize; D], shape: Shape<D>, sum: &mut [f64]) {
        let common = from_fn(|axis| self.shape[axis].min(shape[axis].saturating_sub(start[axis])));
        for (channel, sum) in sum.chunks_exact_mut(size(shape)).enumerate() {
            for line in lines(common) {
                let from = &self.channel(channel).values[offset(self.shape, line)..][..common[0]];
                let to = &mut sum[offset(shape, line) + offset(shape, start)..];
                to.iter_mut().zip(from).for_each(|(to, from)| *to += from);
            }
        }
    }
}

/// A short-lived tensor in scratch memory.
#[derive(Debug)]
pub(crate) struct Tensor<const D: usize> {
    pub shape: Shape<D>,
    pub values: Buffer,
}

impl<const D: usize> Tensor<D> {
    #[inline]
    pub(crate) fn dirty(shape: Shape<D>, channels: usize) -> Self {
        Self { shape, values: Buffer::dirty(size(shape) * channels) }
    }

    #[inline]
    pub(crate) fn zeros(shape: Shape<D>, channels: usize) -> Self {
        Self { shape, values: Buffer::zeros(size(shape) * channels) }
    }

    #[inline]
    pub(crate) fn view(&self) -> TensorRef<'_, D> {
        TensorRef::new(self.shape, &self.values)
    }

    #[inline]
    pub(crate) fn channel_mut(&mut self, channel: usize) -> &mut [f64] {
        let size = size(self.shape);
        &mut self.values[channel * size..][..size]
    }

    /// The outer product of one vector per axis.
    pub(crate) fn outer_product(factors: [&[f64]; D]) -> Self {
        Self::outer(factors, |a, b| a * b)
    }

    /// The tensor whose entry `[i, j, k]` is `terms[0][i] + terms[1][j] + terms[2][k]`.
    pub(crate) fn outer_sum(terms: [&[f64]; D]) -> Self {
        Self::outer(terms, |a, b| a + b)
    }

    fn outer(vectors: [&[f64]; D], combine: impl Fn(f64, f64) -> f64) -> Self {
        let mut tensor = Self::dirty(vectors.map(<[f64]>::len), 1);
        if tensor.values.is_empty() {
            return tensor;
        }
        let mut filled = vectors[0].len();
        tensor.values[..filled].copy_from_slice(vectors[0]);
        for vector in &vectors[1..] {
            let (first, rest) = tensor.values.split_at_mut(filled);
            for (slab, &b) in rest.chunks_exact_mut(filled).zip(&vector[1..]) {
                slab.iter_mut().zip(&*first).for_each(|(out, &a)| *out = combine(a, b));
            }
            first.iter_mut().for_each(|a| *a = combine(*a, vector[0]));
            filled *= vector.len();
        }
        tensor
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::polynomials::table::Table;

    #[test]
    fn contraction_matches_the_plain_sum_for_every_tile_shape() {
        for (shape, rows) in [
            ([3, 9, 2], 1),
            ([17, 1, 5], 6),
            ([8, 4, 7], 19),
            ([1, 2, 1], 8),
            ([3, 1, 1], 75),
            ([9, 5, 2], 5),
        ] {
            let values: Vec<f64> = (0..2 * size(shape)).map(|i| (i as f64).sin()).collect();
            let tensor = TensorRef::new(shape, &values);
            for axis in 0..3 {
                let entry = |i: usize, k: usize| ((3 * i + 7 * k) as f64).cos();
                let table = Table::from_fn(rows, shape[axis], entry);
                let mut twice = tensor.along(axis, table.view());
                tensor.add_along(axis, table.view(), &mut twice.values);
                for (index, value) in indices(twice.shape).zip(twice.view().channel(1).values) {
                    let term = |k| {
                        let from = from_fn(|a| if a == axis { k } else { index[a] });
                        entry(index[axis], k) * tensor.channel(1).values[offset(shape, from)]
                    };
                    let expected: f64 = (0..shape[axis]).map(term).sum();
                    assert!((value - 2.0 * expected).abs() < 1e-12);
                }
            }
        }
    }
}
