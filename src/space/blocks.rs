//! Vectors that are stored cell by cell.
//!
//! A function is its shape coefficients on each cell; continuity repeats the shared ones. A
//! functional, such as a load or a residual, is each cell's own share of its values on the shape
//! functions. The plain dot product of the two is the functional applied to the function, so cell
//! work needs no assembly and runs in parallel.

use std::sync::Arc;

use crate::mesh::CellId;
use crate::parallel;
use crate::polynomials::kernel::{add_scaled, dot, vectorised};
use crate::polynomials::tensor::{Shape, TensorRef, size};

/// The shape of each cell's tensor of coefficients.
#[derive(Debug, PartialEq)]
pub(crate) struct Layout<const D: usize> {
    shapes: Vec<Shape<D>>,
    starts: Vec<usize>,
}

impl<const D: usize> Layout<D> {
    pub(crate) fn new(shapes: Vec<Shape<D>>) -> Arc<Self> {
        let starts = running_totals(shapes.iter().map(|&shape| size(shape)));
        Arc::new(Self { shapes, starts })
    }

    pub(crate) fn shape(&self, cell: CellId) -> Shape<D> {
        self.shapes[cell.index()]
    }

    /// The same cells with `added` more coefficients along each axis.
    pub(crate) fn widened(&self, added: usize) -> Arc<Self> {
        Self::new(self.shapes.iter().map(|shape| shape.map(|n| n + added)).collect())
    }

    /// Coefficients per component.
    pub(crate) fn len(&self) -> usize {
        self.starts[self.shapes.len()]
    }
}

/// `0, a, a + b, …`, up to the sum of all.
pub(crate) fn running_totals(counts: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut total = 0;
    let totals = counts.map(|count| {
        total += count;
        total
    });
    std::iter::once(0).chain(totals).collect()
}

/// One tensor per cell, with a channel per component.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Blocks<const D: usize> {
    pub layout: Arc<Layout<D>>,
    pub components: usize,
    pub values: Vec<f64>,
}

impl<const D: usize> Blocks<D> {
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
        let starts = &self.layout.starts[cell.index()..];
        let values = &self.values[starts[0] * self.components..starts[1] * self.components];
        TensorRef::new(self.layout.shape(cell), values)
    }

    /// Works on every cell's block, in parallel.
    pub(crate) fn update<T: Send>(&mut self, f: impl Fn(CellId, &mut [f64]) -> T + Sync) -> Vec<T> {
        parallel::map_owned(self.blocks_mut(), |cell, block| f(CellId::new(cell), block))
    }

    pub(crate) fn blocks_mut(&mut self) -> Vec<&mut [f64]> {
        let lengths = self.layout.shapes.iter().map(|&shape| size(shape) * self.components);
        parallel::pieces(&mut self.values, lengths)
    }

    pub(crate) fn dot(&self, other: &Self) -> f64 {
        let pairs = self.values.chunks(SHARE).zip(other.values.chunks(SHARE)).collect();
        parallel::map_owned(pairs, |_, (a, b)| {
            vectorised(
                #[inline(always)]
                || dot(a, b),
            )
        })
        .iter()
        .sum()
    }

    /// Whether this response to a load is mere rounding, since the cells' shares of the load cancel.
    pub(crate) fn is_rounding_response(&self, load: &Self) -> bool {
        let terms = self.values.iter().zip(&load.values).map(|(a, b)| a * b);
        let (sum, size) =
            terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
        f64::abs(sum) <= 1e-15 * size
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
