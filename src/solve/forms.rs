//! A form that is only applied, and never inverted.

use super::variation::Sizes;
use crate::Result;
use crate::element::operator::CellOperator;
use crate::element::surrogate::Surrogate;
use crate::element::{Energy, Task, batches};
use crate::mesh::CellId;
use crate::mesh::partition::Owned;
use crate::problem::setup::Setup;
use crate::space::Space;
use crate::space::blocks::ElementVector;

/// A bilinear form on all cells, without a matrix.
pub(crate) struct CellForms<const D: usize>(Owned<CellOperator<D>>);

impl<const D: usize> CellForms<D> {
    pub(crate) fn new(setup: &Setup<D>, space: &Space<D>, enrichment: usize) -> Result<Self> {
        let on_cell = |cell| CellOperator::new(&Task::new(setup, space, cell, enrichment), None);
        space.partition().try_map(on_cell).map(Self)
    }

    /// Adds `factor · a(u, ·)` to a functional in the same layout.
    pub(crate) fn add_product(
        &self,
        u: &ElementVector<D>,
        factor: f64,
        sum: &mut ElementVector<D>,
    ) {
        batches::add_product(&|cell| &self.0[cell], u, factor, sum);
    }

    /// `factor · a(u, ·)`.
    pub(crate) fn product(&self, u: &ElementVector<D>, factor: f64) -> ElementVector<D> {
        let mut product = u.zeros_like();
        self.add_product(u, factor, &mut product);
        product
    }

    /// The square of the energy norm that belongs to the form.
    pub(crate) fn energy(&self, u: &ElementVector<D>) -> f64 {
        self.energies(u).sum()
    }

    /// The same on each cell.
    pub(crate) fn energies(&self, u: &ElementVector<D>) -> Owned<f64> {
        self.energies_in_parts(u).mapped(Energy::total)
    }

    /// The same by the order of the terms.
    pub(crate) fn energies_in_parts(&self, u: &ElementVector<D>) -> Owned<Energy> {
        batches::energies(&|cell| &self.0[cell], u)
    }

    /// The energy and the variation of a function.
    pub(crate) fn sizes(&self, u: &ElementVector<D>) -> Sizes {
        Sizes::new(u, self.energies_in_parts(u), &|cell| self.surrogates(cell))
    }

    pub(crate) fn operator(&self, cell: CellId) -> &CellOperator<D> {
        &self.0[cell]
    }

    /// Whether the form is its own energy on all cells, if it is symmetric.
    pub(crate) fn is_energy(&self) -> bool {
        self.0.all(CellOperator::is_energy)
    }

    pub(crate) fn surrogates(&self, cell: CellId) -> &[Surrogate<D>] {
        &self.0[cell].surrogates
    }

    pub(crate) fn same_as(&self, other: &Self) -> bool {
        self.0.values().zip(other.0.values()).all(|(a, b)| a.same_as(b))
    }
}
