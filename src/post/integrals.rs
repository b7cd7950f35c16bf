//! Integrals of a field over parts of the domain.

use crate::mesh::CellId;
use crate::mesh::entity::SubEntity;
use crate::problem::On;
use crate::{Field, Result};

impl<const D: usize> Field<D> {
    /// The integral of the first component over a set of coarse cells, such as a named region.
    pub fn integral_over(&self, on: impl Into<On<D>>) -> Result<f64> {
        let (on, mesh) = (on.into(), self.mesh());
        let selection = on.resolve(mesh, D)?;
        let on_cell = |cell: CellId| {
            let inside = mesh
                .pieces(cell)
                .filter(|place| selection.contains(place.root, SubEntity::INTERIOR));
            inside.map(|place| self.piece_integral(cell, &place, 0)).sum()
        };
        Ok(mesh.partition().map(on_cell).sum())
    }
}
