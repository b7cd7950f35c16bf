//! DoF indices: one number for each mode of each vertex, edge and face that this rank has.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::topology::{EntityId, Topology};
use crate::mesh::CellId;
use crate::mesh::entity::SubEntity;
use crate::polynomials::tensor::{indices, size, strides};

/// A shape function on the boundary of a cell, and the DoF that it equals up to sign.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mode<const D: usize> {
    dof: u32,
    index: [u8; D],
    negative: bool,
}

impl<const D: usize> Mode<D> {
    #[inline]
    pub(crate) fn dof(self) -> usize {
        self.dof as usize
    }

    /// Which `φₖ` it is along each axis of the cell.
    #[inline]
    pub(crate) fn index(self) -> [usize; D] {
        self.index.map(usize::from)
    }

    #[inline]
    pub(crate) fn sign(self) -> f64 {
        if self.negative { -1.0 } else { 1.0 }
    }
}

/// The independent DoFs come first, then the hanging ones in the order of their chains.
pub(crate) struct Numbering<const D: usize> {
    pub topology: Arc<Topology<D>>,
    /// By how much every degree of the mesh is raised.
    pub added: usize,
    pub independent: usize,
    pub total: usize,
    first_dofs: Vec<u32>,
}

impl<const D: usize> Numbering<D> {
    pub(super) fn new(topology: Arc<Topology<D>>, added: usize) -> Self {
        let mut first_dofs = vec![0; topology.entities.len()];
        let mut total = 0;
        let mut assign = |ids: &mut dyn Iterator<Item = EntityId>| {
            for id in ids {
                first_dofs[id.index()] = total as u32;
                total += size(topology.entity(id).modes(added));
            }
            total
        };
        let independent = assign(&mut topology.independent());
        let total = assign(&mut topology.hanging.iter().copied());
        Self { topology, added, independent, total, first_dofs }
    }

    /// The DoFs of an entity: a tensor over its common axes.
    pub(crate) fn dofs(&self, id: EntityId) -> Range<usize> {
        let first = self.first_dofs[id.index()] as usize;
        first..first + size(self.topology.entity(id).modes(self.added))
    }

    /// Appends the modes of one entity of a cell, in the order of the cell's own axes.
    ///
    /// Reversing an axis changes the sign of the odd bubbles.
    pub(crate) fn push_modes(&self, cell: CellId, local: SubEntity<D>, modes: &mut Vec<Mode<D>>) {
        let (id, orientation) = self.topology.of_cell(cell, local);
        let common = self.topology.entity(id).modes(self.added);
        let shape: [usize; D] = from_fn(|axis| common[orientation.common_axis(axis)]);
        let steps: [usize; D] = from_fn(|axis| strides(common)[orientation.common_axis(axis)]);
        let reversed: [usize; D] = from_fn(|axis| usize::from(orientation.is_reversed(axis)));
        let first = self.first_dofs[id.index()] as usize;
        modes.extend(indices(shape).map(|bubble| Mode {
            dof: (first + (0..D).map(|axis| bubble[axis] * steps[axis]).sum::<usize>()) as u32,
            index: from_fn(|axis| (local.0[axis] + bubble[axis]) as u8),
            negative: (0..D).map(|axis| bubble[axis] & reversed[axis]).sum::<usize>() % 2 == 1,
        }));
    }
}
