//! Integrals of a field over parts of the domain.

use crate::base::parallel;
use crate::mesh::CellId;
use crate::mesh::entity::SubEntity;
use crate::problem::On;
use crate::{Field, Result};

impl<const D: usize> Field<D> {
    /// The integral of the first component over a set of coarse cells, such as a named region.
    pub fn integral_over(&self, on: impl Into<On<D>>) -> Result<f64> {
        let (on, mesh) = (on.into(), self.mesh());
        let selection = on.resolve(mesh, D)?;
        let is_inside =
            |cell: &CellId| selection.contains(mesh.place(*cell).root, SubEntity::INTERIOR);
        let cells: Vec<_> = mesh.own_cells().filter(is_inside).collect();
        let integrals = parallel::map(cells.len(), |index| self.cell_integral(cells[index], 0));
        Ok(mesh.ranks().sum(integrals.iter().sum()))
    }
}
