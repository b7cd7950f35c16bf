//! Vectors that are stored cell by cell.
//!
//! A function is its shape coefficients on each cell; continuity repeats the shared ones. A
//! functional, such as a load or a residual, is each cell's own share of its values on the shape
//! functions. The plain dot product of the two is the functional applied to the function, so cell
//! work needs no assembly and runs in parallel.

use std::sync::Arc;

use super::shapes::widened;
use crate::base::kernel::{add_scaled, dot, vectorised};
use crate::base::parallel;
use crate::mesh::CellId;
use crate::mesh::partition::{Owned, Partition};
use crate::polynomials::tensor::{Shape, TensorRef, size};

/// The start of a cell that this rank does not have; it lies beyond any vector.
const ABSENT: usize = usize::MAX >> 12;

/// The shape of each cell's tensor of coefficients, and where this rank keeps those that it has: first
/// its own, then any copies.
#[derive(Debug)]
pub(crate) struct Layout<const D: usize> {
    pub partition: Arc<Partition>,
    shapes: Vec<Shape<D>>,
    starts: Vec<usize>,
    len: usize,
}

impl<const D: usize> Layout<D> {
    pub(crate) fn new(partition: &Arc<Partition>, shapes: Vec<Shape<D>>) -> Arc<Self> {
        Self::of_cells(partition, shapes, &mut partition.cells())
    }

    /// With room for copies of some other ranks' cells.
    pub(super) fn with_copies(&self, cells: impl Iterator<Item = CellId>) -> Arc<Self> {
        Self::of_cells(
            &self.partition,
            self.shapes.clone(),
            &mut self.partition.cells().chain(cells),
        )
    }

    fn of_cells(
        partition: &Arc<Partition>,
        shapes: Vec<Shape<D>>,
        cells: &mut dyn Iterator<Item = CellId>,
    ) -> Arc<Self> {
        let (mut starts, mut len) = (vec![ABSENT; shapes.len()], 0);
        for cell in cells {
            starts[cell.index()] = len;
            len += size(shapes[cell.index()]);
        }
        Arc::new(Self { partition: partition.clone(), shapes, starts, len })
    }

    pub(crate) fn has(&self, cell: CellId) -> bool {
        self.starts[cell.index()] != ABSENT
    }

    pub(crate) fn shape(&self, cell: CellId) -> Shape<D> {
        self.shapes[cell.index()]
    }

    /// The same cells with `added` more degrees; a simplex takes two at most.
    pub(crate) fn widened(&self, added: usize) -> Arc<Self> {
        self.reshaped(|shape| widened(shape, added))
    }

    pub(crate) fn reshaped(&self, shape: impl Fn(Shape<D>) -> Shape<D>) -> Arc<Self> {
        Self::new(&self.partition, self.shapes.iter().copied().map(shape).collect())
    }

    /// This rank's coefficients per component.
    pub(crate) fn len(&self) -> usize {
        self.len
    }
}

/// One tensor per cell of this rank, with a channel per component.
#[derive(Debug, Clone)]
pub(crate) struct ElementVector<const D: usize> {
    pub layout: Arc<Layout<D>>,
    pub components: usize,
    pub values: Vec<f64>,
}

impl<const D: usize> ElementVector<D> {
    pub(crate) fn zeros(layout: &Arc<Layout<D>>, components: usize) -> Self {
        Self { layout: layout.clone(), components, values: vec![0.0; layout.len() * components] }
    }

    pub(crate) fn zeros_like(&self) -> Self {
        Self::zeros(&self.layout, self.components)
    }

    /// The same coefficients in another layout: cut off, or padded with zeros.
    pub(crate) fn in_layout(&self, layout: &Arc<Layout<D>>) -> Self {
        let mut other = Self::zeros(layout, self.components);
        other.update(|cell, block| self.block(cell).add_to([0; D], layout.shape(cell), block));
        other
    }

    #[inline]
    pub(crate) fn block(&self, cell: CellId) -> TensorRef<'_, D> {
        let (start, shape) = (self.layout.starts[cell.index()], self.layout.shape(cell));
        TensorRef::new(
            shape,
            &self.values[start * self.components..][..size(shape) * self.components],
        )
    }

    /// Works on every cell's block, in parallel.
    pub(crate) fn update<T: Send>(
        &mut self,
        f: impl Fn(CellId, &mut [f64]) -> T + Sync,
    ) -> Owned<T> {
        let partition = self.layout.partition.clone();
        let work = |position, block| f(partition.cell(position), block);
        partition.owned(parallel::map_owned(self.blocks_mut().into_values(), work))
    }

    pub(crate) fn blocks_mut(&mut self) -> Owned<&mut [f64]> {
        let partition = &self.layout.partition;
        let lengths = partition.cells().map(|cell| size(self.layout.shape(cell)) * self.components);
        partition.owned(parallel::pieces(&mut self.values, lengths))
    }

    pub(crate) fn dot(&self, other: &Self) -> f64 {
        let pairs = self.values.chunks(SHARE).zip(other.values.chunks(SHARE)).collect();
        let parts = parallel::map_owned(pairs, |_, (a, b)| {
            vectorised(
                #[inline(always)]
                || dot(a, b),
            )
        });
        self.layout.partition.ranks.sum(parts.iter().sum())
    }

    /// Whether this response to a load is mere rounding, since the cells' shares of the load cancel.
    pub(crate) fn is_rounding_response(&self, load: &Self) -> bool {
        self.cancels(load, 1e-15)
    }

    /// Whether its product with a load is at most this share of the sum of the terms' magnitudes.
    pub(crate) fn cancels(&self, load: &Self, share: f64) -> bool {
        let terms = self.values.iter().zip(&load.values).map(|(a, b)| a * b);
        let own = terms.fold([0.0; 2], |[sum, size], term| [sum + term, size + term.abs()]);
        let [sum, size] = self.layout.partition.ranks.sums(own);
        sum.abs() <= share * size
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        self.values.iter_mut().for_each(|value| *value *= factor);
    }

    pub(crate) fn add_scaled(&mut self, factor: f64, other: &Self) {
        let share = |i: usize, len: usize| &other.values[i * SHARE..][..len];
        let shares = self.values.chunks_mut(SHARE).collect();
        parallel::map_owned(shares, |i, y: &mut [f64]| {
            vectorised(
                #[inline(always)]
                || add_scaled(y, factor, share(i, y.len())),
            )
        });
    }
}

/// Entries that one task of a vector operation takes.
const SHARE: usize = 1 << 15;
