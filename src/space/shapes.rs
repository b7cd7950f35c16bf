//! The shape of a cell's block of coefficients.
//!
//! A tensor cell has one index per axis, and at least two entries along each. A simplex has all its
//! modes along the first axis, by rising degree. Either way a block is padded to raise its degrees, and
//! cut off to lower them.

use std::array::from_fn;

use crate::base::kernel::add_scaled;
use crate::mesh::coarse::RootId;
use crate::mesh::simplex::Simplex;
use crate::mesh::{CellId, Mesh};
use crate::polynomials::simplex::{MOST_ADDED, count, degree_of, pieces};
use crate::polynomials::tensor::{Shape, Tensor, TensorRef, indices, offset, size};

/// The shape that has all entries along the first axis.
#[inline]
pub(crate) fn line<const D: usize>(length: usize) -> Shape<D> {
    from_fn(|axis| if axis == 0 { length } else { 1 })
}

/// The total degree of a block, if it is that of a simplex.
#[inline]
pub(crate) fn simplex_degree<const D: usize>(shape: Shape<D>) -> Option<usize> {
    (D > 1 && shape[D - 1] == 1).then(|| degree_of(D, shape[0]))
}

/// The degree of a simplex in a space whose tensor cells have `added` more.
#[inline]
pub(crate) fn raised(degree: usize, added: usize) -> usize {
    degree + added.min(MOST_ADDED)
}

/// A block's shape in such a space.
pub(crate) fn widened<const D: usize>(shape: Shape<D>, added: usize) -> Shape<D> {
    match simplex_degree(shape) {
        Some(degree) => line(count(D, raised(degree, added))),
        None => shape.map(|count| count + added),
    }
}

/// The shape that a block has on each [piece](crate::Mesh::pieces) of its cell.
pub(crate) fn on_piece<const D: usize>(shape: Shape<D>) -> Shape<D> {
    simplex_degree(shape).map_or(shape, |degree| [degree + 1; D])
}

/// Where a block has the values at its cell's vertices. All other shape functions vanish there.
pub(crate) fn vertex_entries<const D: usize>(shape: Shape<D>) -> impl Iterator<Item = usize> {
    let is_simplex = D > 1 && shape[D - 1] == 1;
    let corners = indices([2; D]).enumerate().take(if is_simplex { D + 1 } else { 1 << D });
    corners.map(move |(k, corner)| if is_simplex { k } else { offset(shape, corner) })
}

impl<const D: usize> Simplex<D> {
    /// `T u`: a function on the simplex, as a tensor on one of its pieces.
    pub(crate) fn restrict(self, root: RootId, u: TensorRef<D>) -> Tensor<D> {
        let standard = pieces::restrict::<D>(degree_of(D, u.shape[0]), self.vertex(root), u.values);
        standard.view().permuted(self.standard_axes(root))
    }

    /// A tensor on a piece, with its axes as [`pieces`] has them.
    pub(crate) fn in_standard_axes(self, root: RootId, tensor: TensorRef<D>) -> Tensor<D> {
        let mut own_axes = [0; D];
        self.standard_axes(root)
            .into_iter()
            .enumerate()
            .for_each(|(own, standard)| own_axes[standard] = own);
        tensor.permuted(own_axes)
    }

    /// Adds `Tᵀ r` to a block of the simplex, for a functional on a piece that has the block's degree.
    pub(crate) fn add_extended(self, root: RootId, functional: TensorRef<D>, block: &mut [f64]) {
        debug_assert_eq!(
            block.len() * size(functional.shape),
            functional.values.len() * count(D, functional.shape[0] - 1)
        );
        pieces::add_extended(
            self.vertex(root),
            self.in_standard_axes(root, functional).view(),
            block,
        );
    }
}

impl<const D: usize> Mesh<D> {
    /// Adds a functional on the piece of a cell in a coarse cell to the cell's block.
    pub(crate) fn add_from_piece(
        &self,
        cell: CellId,
        root: RootId,
        functional: TensorRef<D>,
        block: &mut [f64],
    ) {
        match self.simplex(cell) {
            Some(simplex) => simplex.add_extended(root, functional, block),
            None => add_scaled(block, 1.0, functional.values),
        }
    }
}
