//! The constant functions on a cell, and how far a function is from them.

use crate::base::buffer::Buffer;
use crate::base::kernel::dot;
use crate::polynomials::rule::modal;
use crate::polynomials::simplex::tables::Tables;
use crate::polynomials::tensor::{Tensor, TensorRef, size};
use crate::space::blocks::ElementVector;
use crate::space::shapes::{simplex_degree, vertex_entries};

/// The mean of one component over the reference cell, and the mean square of the rest.
pub(crate) fn mean_and_variance<const D: usize>(u: TensorRef<D>) -> [f64; 2] {
    let (first, rest) = (u.values[0], less_first_vertex(u));
    if let Some(degree) = simplex_degree(u.shape) {
        let mut series = Buffer::dirty(u.shape[0]);
        Tables::get(D, degree).values.times(&rest.values, 1, &mut series);
        return [first + series[0], dot(&series[1..], &series[1..])];
    }
    let series = rest.view().mapped(u.shape.map(|count| modal(0, count))).values;
    let volume = f64::from(1 << D);
    [first + series[0] / volume.sqrt(), dot(&series[1..], &series[1..]) / volume]
}

/// Each component less the constant that it is at the first vertex.
pub(crate) fn less_first_vertex<const D: usize>(u: TensorRef<D>) -> Tensor<D> {
    let mut rest = u.block([0; D], u.shape);
    for channel in rest.values.chunks_exact_mut(size(u.shape)) {
        let first = channel[0];
        vertex_entries(u.shape).for_each(|vertex| channel[vertex] -= first);
    }
    rest
}

/// The function that is 1 in one component, in the layout of `like`.
pub(crate) fn constant<const D: usize>(
    like: &ElementVector<D>,
    component: usize,
) -> ElementVector<D> {
    let mut one = like.zeros_like();
    one.update(|cell, block| {
        let shape = like.layout.shape(cell);
        vertex_entries(shape).for_each(|vertex| block[component * size(shape) + vertex] = 1.0);
    });
    one
}
