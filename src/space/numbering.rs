//! DoF indices: one number for each mode of each vertex, edge and face that this rank has.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::shapes::raised;
use super::topology::{EntityId, Topology};
use crate::mesh::CellId;
use crate::mesh::entity::SubEntity;
use crate::polynomials::simplex::Support;
use crate::polynomials::tensor::{indices, size, strides};

/// A shape function on the boundary of a cell, and the DoF that it equals up to sign.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mode<const D: usize> {
    /// The highest bit is the sign.
    dof: u32,
    index: [u16; D],
}

const NEGATIVE: u32 = 1 << 31;

impl<const D: usize> Mode<D> {
    #[inline]
    pub(crate) fn dof(self) -> usize {
        (self.dof & !NEGATIVE) as usize
    }

    /// Its place in the cell's block: which `φₖ` it is along each axis, or which mode of a simplex.
    #[inline]
    pub(crate) fn index(self) -> [usize; D] {
        self.index.map(usize::from)
    }

    #[inline]
    pub(crate) fn sign(self) -> f64 {
        if self.dof & NEGATIVE != 0 { -1.0 } else { 1.0 }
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
        modes.extend(indices(shape).map(|bubble| {
            let dof = (first + (0..D).map(|axis| bubble[axis] * steps[axis]).sum::<usize>()) as u32;
            let is_odd = (0..D).map(|axis| bubble[axis] & reversed[axis]).sum::<usize>() % 2 == 1;
            Mode {
                dof: dof | if is_odd { NEGATIVE } else { 0 },
                index: from_fn(|axis| (local.0[axis] + bubble[axis]) as u16),
            }
        }));
    }

    /// Appends the modes of one part of a whole simplex.
    pub(crate) fn push_simplex_modes(&self, cell: CellId, part: Support, modes: &mut Vec<Mode<D>>) {
        let id = self.topology.of_simplex(cell, part);
        let degree = raised(self.topology.entity(id).degrees[0].max(1).into(), self.added);
        let mode = |(&index, dof): (&u16, u32)| Mode {
            dof,
            index: from_fn(|axis| if axis == 0 { index } else { 0 }),
        };
        modes.extend(part.modes(D, degree).iter().zip(self.first_dofs[id.index()]..).map(mode));
    }
}
