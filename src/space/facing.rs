//! How the two cells of a contact lie to each other, for integrals over their common face.

use std::array::from_fn;

use crate::mesh::entity::{Face, Region};
use crate::mesh::forest::contact::Contact;
use crate::mesh::forest::dyadic::Span;
use crate::mesh::{CellId, Mesh};
use crate::polynomials::tensor::{Tensor, TensorRef};

pub(crate) struct Facing<const D: usize> {
    /// For each axis of the large cell, the axis of the small cell that runs along it.
    pub small_axes: [usize; D],
    /// For each axis of the large cell, the fraction at which the small face starts, and its length.
    parts: [[f64; 2]; D],
    /// The small face over the large one, in the reference measure of the large.
    pub area_ratio: f64,
}

impl<const D: usize> Facing<D> {
    pub(crate) fn new(mesh: &Mesh<D>, contact: &Contact) -> Self {
        let side = |(cell, face): (CellId, Face)| {
            let place = mesh.place(cell);
            let region = Region::of(&place.spans, face.local());
            (place.spans, region, mesh.coarse().holder(place.root, &region).1)
        };
        let ((_, region, orientation), (spans, _, large_orientation)) =
            (side(contact.small), side(contact.large));
        let inside = large_orientation.to_local(&orientation.to_common(&region));
        let across = contact.large.1.axis();
        let small_axes = from_fn(|a| {
            let along =
                |&own: &usize| orientation.common_axis(own) == large_orientation.common_axis(a);
            (0..D).find(along).filter(|_| a != across).unwrap_or(contact.small.1.axis())
        });
        let parts: [[f64; 2]; D] = from_fn(|a| {
            if a == across {
                return [0.0, 1.0];
            }
            let part = spans[a].part(Span(inside.centre[a]));
            let is_reversed =
                large_orientation.is_reversed(a) != orientation.is_reversed(small_axes[a]);
            let part = if is_reversed { part.reversed() } else { part };
            [part.ends[0].from_lower, part.ratio]
        });
        Self { small_axes, parts, area_ratio: parts.iter().map(|part| part[1].abs()).product() }
    }

    /// Whether the small face is shorter than the large one along this axis of the large cell.
    pub(crate) fn is_shorter(&self, axis: usize) -> bool {
        self.parts[axis][1].abs() < 1.0
    }

    /// A grid of fractions of the small cell as one of the large cell. Across the face they stay.
    pub(crate) fn fractions_of_large(&self, small: [&[f64]; D]) -> [Vec<f64>; D] {
        from_fn(|a| {
            let [start, length] = self.parts[a];
            small[self.small_axes[a]].iter().map(|s| start + length * s).collect()
        })
    }

    /// Values on a grid of the large cell, reordered for the axes of the small cell.
    pub(crate) fn to_small(&self, values: TensorRef<D>) -> Tensor<D> {
        let mut large_axes = [0; D];
        (0..D).for_each(|a| large_axes[self.small_axes[a]] = a);
        values.permuted(large_axes)
    }

    /// The inverse of [`to_small`](Self::to_small).
    pub(crate) fn to_large(&self, values: TensorRef<D>) -> Tensor<D> {
        values.permuted(self.small_axes)
    }
}
