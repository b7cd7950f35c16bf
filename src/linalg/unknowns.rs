//! The unknowns of a skeleton system, in an order that keeps its factor sparse.
//!
//! The unknowns of one entity form a *block*: they are coupled to the same others, so ordering and
//! assembly work on blocks.

use std::ops::Range;

use super::dissection::{Part, nested_dissection};
use super::lists::{Lists, Marks};
use crate::space::Space;
use crate::space::topology::EntityId;

/// Marks an entry of a skeleton vector that is no unknown.
pub(crate) const FIXED: u32 = u32::MAX;

#[derive(Clone)]
pub(crate) struct Unknowns {
    pub components: usize,
    /// For each entry of the independent skeleton vector, its unknown or [`FIXED`].
    pub of_entries: Vec<u32>,
    /// The first unknown of each block, and then their number.
    pub block_starts: Vec<usize>,
    /// For each of this rank's cells in turn, the sorted blocks that its modes depend on.
    pub of_cells: Lists,
    /// Per entity, its block or [`FIXED`].
    pub of_entities: Vec<u32>,
    /// The tree of the dissection, each part after its halves. On ranks of MPI there is none:
    /// the blocks that this rank owns come first, and PETSc reorders them.
    pub parts: Vec<Part>,
}

impl Unknowns {
    /// `is_unknown(entity, entry)` chooses among the entries of the independent entities.
    pub(crate) fn new<const D: usize>(
        space: &Space<D>,
        components: usize,
        is_unknown: &dyn Fn(EntityId, usize) -> bool,
    ) -> Self {
        let topology = space.topology();
        let chosen = |id: EntityId| {
            let dofs = if topology.is_independent(id) { space.numbering.dofs(id) } else { 0..0 };
            (dofs.start * components..dofs.end * components)
                .filter(move |&entry| is_unknown(id, entry))
        };
        let sizes: Vec<u32> = topology.ids().map(|id| chosen(id).count() as u32).collect();
        let mut of_cells = entities_of_cells(space, &sizes);
        let (order, parts) = match space.mesh().ranks().is_mpi() {
            false => nested_dissection(space.mesh(), &of_cells, &sizes),
            true => {
                let mut order: Vec<u32> =
                    (0..sizes.len() as u32).filter(|&id| sizes[id as usize] > 0).collect();
                order.sort_by_key(|&id| !topology.owns(EntityId(id)));
                (order, Vec::new())
            }
        };

        let mut of_entries = vec![FIXED; space.numbering.independent * components];
        let (mut block_starts, mut blocks, mut count) = (vec![0], vec![FIXED; sizes.len()], 0);
        for (block, &entity) in order.iter().enumerate() {
            for entry in chosen(EntityId(entity)) {
                of_entries[entry] = count as u32;
                count += 1;
            }
            block_starts.push(count);
            blocks[entity as usize] = block as u32;
        }
        of_cells.renumber(&blocks);
        Self { components, of_entries, block_starts, of_cells, of_entities: blocks, parts }
    }

    pub(crate) fn len(&self) -> usize {
        self.block_starts[self.block_count()]
    }

    pub(crate) fn block_count(&self) -> usize {
        self.block_starts.len() - 1
    }

    pub(crate) fn block(&self, block: u32) -> Range<usize> {
        self.block_starts[block as usize]..self.block_starts[block as usize + 1]
    }

    pub(crate) fn of_entity(&self, id: EntityId) -> Range<usize> {
        match self.of_entities[id.index()] {
            FIXED => 0..0,
            block => self.block(block),
        }
    }

    /// The unknowns of consecutive blocks.
    pub(crate) fn of_blocks(&self, blocks: &Range<usize>) -> Range<usize> {
        self.block_starts[blocks.start]..self.block_starts[blocks.end]
    }

    /// The number of unknowns in some blocks.
    pub(crate) fn count(&self, blocks: &[u32]) -> usize {
        blocks.iter().map(|&block| self.block(block).len()).sum()
    }

    /// The number of entries in all cells' matrices.
    pub(crate) fn cell_entries(&self) -> f64 {
        self.of_cells.iter().map(|blocks| self.count(blocks).pow(2) as f64).sum()
    }

    /// The positions of this rank's cells, those with near blocks together.
    pub(crate) fn cells_in_order(&self) -> Vec<u32> {
        match self.parts.is_empty() {
            true => (0..self.of_cells.len() as u32).collect(),
            false => self.parts.iter().flat_map(|part| &part.cells).copied().collect(),
        }
    }

    /// The unknowns among the entries of a skeleton vector.
    pub(crate) fn select(&self, entries: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.len()];
        for (&unknown, &entry) in
            self.of_entries.iter().zip(entries).filter(|pair| *pair.0 != FIXED)
        {
            values[unknown as usize] = entry;
        }
        values
    }

    /// The skeleton vector with these unknowns, and zeros elsewhere.
    pub(crate) fn expand(&self, values: &[f64]) -> Vec<f64> {
        self.of_entries
            .iter()
            .map(|&unknown| values.get(unknown as usize).copied().unwrap_or(0.0))
            .collect()
    }
}

/// Per cell, the entities with unknowns that its modes depend on, directly or through constraints.
fn entities_of_cells<const D: usize>(space: &Space<D>, sizes: &[u32]) -> Lists {
    let (topology, mut marks, mut list) = (space.topology(), Marks::new(sizes.len()), Vec::new());
    // Per entity, its list among those behind the hanging ones. The first is empty, for all others.
    let (mut places, mut behind) = (vec![0_u32; sizes.len()], Lists::new());
    behind.push(&[]);
    let resolve =
        |id: EntityId, places: &[u32], behind: &Lists, marks: &mut Marks, list: &mut Vec<u32>| {
            let own = [id.0];
            let entities =
                if sizes[id.index()] > 0 { &own } else { &behind[places[id.index()] as usize] };
            list.extend(entities.iter().filter(|&&entity| marks.insert(entity)));
        };
    for &id in &topology.hanging {
        marks.clear();
        list.clear();
        topology
            .sources(id)
            .for_each(|source| resolve(source, &places, &behind, &mut marks, &mut list));
        places[id.index()] = behind.len() as u32;
        behind.push(&list);
    }
    let mut of_cells = Lists::new();
    for cell in space.mesh().own_cells() {
        marks.clear();
        list.clear();
        topology
            .all_of_cell(cell)
            .iter()
            .for_each(|&(id, _)| resolve(id, &places, &behind, &mut marks, &mut list));
        of_cells.push(&list);
    }
    of_cells
}
