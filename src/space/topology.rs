//! The vertices, edges and faces of a refined mesh: which are shared, which hang, and their degrees.
//!
//! An entity *hangs* if it lies inside a larger one, its *host*. Its modes then follow from those of
//! the constraining entity and the host's boundary, which may hang in turn. Every other entity takes the highest
//! degree of the cells that touch it, so that a low-degree neighbour never holds a cell back.

use std::array::from_fn;
use std::cmp::Reverse;

use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashMap;

use super::sharing::Sharing;
use crate::mesh::coarse::CoarseEntity;
use crate::mesh::entity::{Orientation, Region, SubEntity};
use crate::mesh::forest::dyadic::Span;
use crate::mesh::{CellId, Mesh};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct EntityId(pub u32);

impl EntityId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A vertex, edge or face. Its arrays are indexed by the common axes of its coarse entity.
#[derive(Debug, Clone)]
pub(crate) struct Entity<const D: usize> {
    pub coarse: CoarseEntity,
    /// Zero along an axis that it does not extend along.
    pub degrees: [u8; D],
    pub levels: [u8; D],
    owner: (CellId, u8),
    constraining: Option<(CellId, u8)>,
}

impl<const D: usize> Entity<D> {
    /// One of the cells that it belongs to.
    pub(crate) fn owner(&self) -> (CellId, SubEntity<D>) {
        (self.owner.0, SubEntity::from_index(self.owner.1.into()))
    }

    pub(crate) fn constraining(&self) -> Option<(CellId, SubEntity<D>)> {
        self.constraining.map(|(cell, local)| (cell, SubEntity::from_index(local.into())))
    }

    pub(crate) fn hangs(&self) -> bool {
        self.constraining.is_some()
    }

    pub(crate) fn dimension(&self) -> usize {
        self.degrees.iter().filter(|&&degree| degree > 0).count()
    }

    /// Its modes along each axis, with every degree raised by `added`.
    #[inline]
    pub(crate) fn modes(&self, added: usize) -> [usize; D] {
        self.degrees.map(|degree| if degree == 0 { 1 } else { usize::from(degree) + added - 1 })
    }
}

pub(crate) struct Topology<const D: usize> {
    pub mesh: Mesh<D>,
    pub entities: Vec<Entity<D>>,
    /// The hanging entities of this rank, each after all that it depends on.
    pub hanging: Vec<EntityId>,
    pub sharing: Sharing,
    /// `3^D − 1` per cell.
    of_cells: Vec<(EntityId, Orientation<D>)>,
}

impl<const D: usize> Topology<D> {
    pub(crate) fn new(mesh: &Mesh<D>) -> Self {
        let of_cells = Vec::with_capacity(mesh.cell_count() * (SubEntity::<D>::COUNT - 1));
        let mut topology = Self {
            mesh: mesh.clone(),
            entities: Vec::new(),
            hanging: Vec::new(),
            sharing: Sharing::default(),
            of_cells,
        };
        topology.number();
        topology.hang_on_faces();
        if D == 3 && mesh.cell_count() > mesh.coarse().root_count() {
            topology.hang_on_edges();
        }
        topology.order_chains();
        topology.spread_degrees();
        topology.sharing = Sharing::new(&topology);
        topology.hanging.retain(|&id| topology.sharing.is_here(id));
        topology
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = EntityId> + use<D> {
        (0..self.entities.len() as u32).map(EntityId)
    }

    /// Whether this rank has an entity, and it does not hang.
    #[inline]
    pub(crate) fn is_independent(&self, id: EntityId) -> bool {
        !self.entity(id).hangs() && self.sharing.is_here(id)
    }

    pub(crate) fn independent(&self) -> impl Iterator<Item = EntityId> {
        self.ids().filter(|&id| self.is_independent(id))
    }

    pub(crate) fn owns(&self, id: EntityId) -> bool {
        self.mesh.partition().owns(self.entity(id).owner.0)
    }

    /// Calls `visit(centre, member)` for each independent vertex or edge of the whole mesh and each
    /// independent entity that ends there, itself included; mostly several times.
    pub(crate) fn for_each_star_member(&self, mut visit: impl FnMut(EntityId, EntityId)) {
        let centres =
            |member: SubEntity<D>| member.closure().filter(|centre| centre.dimension() < 2);
        let pairs = SubEntity::<D>::skeleton()
            .flat_map(|member| centres(member).map(move |centre| [centre.index(), member.index()]));
        let (pairs, mut masters): (Vec<_>, Vec<_>) = (pairs.collect(), Vec::new());
        for cell in self.mesh.cells() {
            masters.clear();
            masters.extend(self.all_of_cell(cell).iter().map(|&(id, _)| self.master(id)));
            for (centre, member) in pairs.iter().filter_map(|&[a, b]| masters[a].zip(masters[b])) {
                visit(centre, member);
            }
        }
    }

    /// The rank that owns an entity.
    pub(crate) fn owner(&self, id: EntityId) -> usize {
        self.mesh.rank_of(self.entity(id).owner.0)
    }

    pub(crate) fn entity(&self, id: EntityId) -> &Entity<D> {
        &self.entities[id.index()]
    }

    /// An entity of a cell, and how the cell's axes lie in the common ones.
    #[inline]
    pub(crate) fn of_cell(&self, cell: CellId, local: SubEntity<D>) -> (EntityId, Orientation<D>) {
        self.all_of_cell(cell)[local.index()]
    }

    /// In the order of [`SubEntity::skeleton`].
    #[inline]
    pub(crate) fn all_of_cell(&self, cell: CellId) -> &[(EntityId, Orientation<D>)] {
        let count = SubEntity::<D>::COUNT - 1;
        &self.of_cells[cell.index() * count..][..count]
    }

    /// The entity of the same dimension that holds this one and does not hang, if there is one.
    pub(crate) fn master(&self, mut id: EntityId) -> Option<EntityId> {
        let dimension = self.entity(id).dimension();
        while let Some((cell, local)) = self.entity(id).constraining() {
            id = self.of_cell(cell, local).0;
        }
        (self.entity(id).dimension() == dimension).then_some(id)
    }

    /// Per axis of a cell, how many times longer than the cell's entity its `master` is.
    pub(crate) fn ratios_to_master(
        &self,
        cell: CellId,
        local: SubEntity<D>,
        master: EntityId,
    ) -> [f64; D] {
        let (own, orientation) = self.of_cell(cell, local);
        let levels =
            |common: usize| self.entity(own).levels[common] - self.entity(master).levels[common];
        from_fn(|axis| (1_u128 << levels(orientation.common_axis(axis))) as f64)
    }

    /// The entities whose modes determine those of a hanging one.
    pub(crate) fn sources(&self, id: EntityId) -> impl Iterator<Item = (CellId, SubEntity<D>)> {
        let entity = self.entity(id);
        entity.constraining().into_iter().flat_map(move |(cell, constraining)| {
            let orientation = self.of_cell(cell, constraining).1;
            // A mode that is linear along an axis has no bubbles on any part of that axis.
            let matters = move |source: &SubEntity<D>| {
                (0..D).all(|axis| {
                    source.extends(axis) || entity.degrees[orientation.common_axis(axis)] == 0
                })
            };
            constraining.closure().filter(matters).map(move |source| (cell, source))
        })
    }

    /// Where an entity lies, in common coordinates.
    pub(crate) fn region(&self, id: EntityId) -> Region<D> {
        let (cell, local) = self.entity(id).owner();
        self.of_cell(cell, local).1.to_common(&Region::of(&self.mesh.place(cell).spans, local))
    }

    fn number(&mut self) {
        let coarse = self.mesh.coarse();
        let mut whole: Vec<Option<EntityId>> = vec![None; coarse.entity_count()];
        let mut refined: FxHashMap<(CoarseEntity, Region<D>), Option<EntityId>> =
            FxHashMap::default();
        refined.reserve((self.mesh.cell_count() - coarse.root_count()) << D);
        for cell in self.mesh.cells() {
            let (place, degrees) = (self.mesh.place(cell), self.mesh.degrees(cell));
            for local in SubEntity::skeleton() {
                let region = Region::of(&place.spans, local);
                let (holder, orientation) = coarse.holder(place.root, &region);
                let known = if region == Region::of(&[Span::WHOLE; D], local) {
                    &mut whole[holder.0 as usize]
                } else {
                    refined.entry((holder, orientation.to_common(&region))).or_default()
                };
                let id = *known.get_or_insert_with(|| {
                    let owner = (cell, local.index() as u8);
                    let (degrees, levels) = ([0; D], [0; D]);
                    self.entities.push(Entity {
                        coarse: holder,
                        degrees,
                        levels,
                        owner,
                        constraining: None,
                    });
                    EntityId(self.entities.len() as u32 - 1)
                });
                let entity = &mut self.entities[id.index()];
                for axis in local.axes() {
                    let common = orientation.common_axis(axis);
                    entity.degrees[common] = entity.degrees[common].max(degrees[axis] as u8);
                    entity.levels[common] = place.spans[axis].level() as u8;
                }
                self.of_cells.push((id, orientation));
            }
        }
    }

    fn hang_on_faces(&mut self) {
        let mesh = self.mesh.clone();
        for contact in mesh.contacts().iter().filter(|contact| contact.hanging) {
            self.hang_closure(contact.small.0, contact.small.1.local(), contact.large.0);
        }
    }

    /// Round an edge, two cells may meet without sharing a face, so edges are also compared line
    /// by line.
    fn hang_on_edges(&mut self) {
        let line_and_span = |id: EntityId| {
            let mut region = self.region(id);
            let axis = region.extended.iter().position(|&extended| extended).unwrap_or(0);
            let span = Span(std::mem::take(&mut region.centre[axis]));
            ((self.entity(id).coarse, axis, region.centre), span, id)
        };
        let edges =
            self.ids().filter(|&id| self.entity(id).dimension() == 1 && !self.entity(id).hangs());
        let mut edges: Vec<_> = edges.map(line_and_span).collect();
        edges.sort_unstable_by_key(|&(line, span, _)| (line, span.end(0), Reverse(span.end(1))));
        let mut outer = 0;
        for (i, &(line, span, id)) in edges.iter().enumerate().skip(1) {
            if line == edges[outer].0 && edges[outer].1.contains(span) {
                let (cell, local) = self.entity(id).owner();
                self.hang_closure(cell, local, self.entity(edges[outer].2).owner.0);
            } else {
                outer = i;
            }
        }
    }

    /// Hangs an entity and its boundary on the cell `host`, as far as they are not that cell's own.
    fn hang_closure(&mut self, cell: CellId, entity: SubEntity<D>, constraining: CellId) {
        let (place, constraining_place) = (*self.mesh.place(cell), *self.mesh.place(constraining));
        for local in entity.closure() {
            let (id, orientation) = self.of_cell(cell, local);
            if self.entity(id).hangs() {
                continue;
            }
            let mut region = Region::of(&place.spans, local);
            if place.root != constraining_place.root {
                let constraining_orientation =
                    self.mesh.coarse().orientation(constraining_place.root, self.entity(id).coarse);
                region = constraining_orientation.to_local(&orientation.to_common(&region));
            }
            let holder = region.holder(&constraining_place.spans);
            if self.of_cell(constraining, holder).0 != id {
                self.entities[id.index()].constraining = Some((constraining, holder.index() as u8));
            }
        }
    }

    fn order_chains(&mut self) {
        let mut chains = DiGraph::<EntityId, ()>::new();
        let mut nodes = vec![NodeIndex::end(); self.entities.len()];
        for id in self.ids().filter(|&id| self.entity(id).hangs()) {
            nodes[id.index()] = chains.add_node(id);
        }
        for node in chains.node_indices() {
            for (cell, local) in self.sources(chains[node]) {
                let source = self.of_cell(cell, local).0;
                if self.entity(source).hangs() {
                    chains.add_edge(nodes[source.index()], node, ());
                }
            }
        }
        // A source has a coarser midpoint than the entity, or the same one and a higher dimension.
        let order = toposort(&chains, None).expect("dyadic constraints have no cycle");
        self.hanging = order.into_iter().map(|node| chains[node]).collect();
    }

    /// Constraining entities rise to the degrees of what hangs on them; then those rise to hold their sources.
    fn spread_degrees(&mut self) {
        for &id in self.hanging.iter().rev() {
            let Some((cell, local)) = self.entity(id).constraining() else { continue };
            let (wanted, constraining) = (self.entity(id).degrees, self.of_cell(cell, local).0);
            let degrees = &mut self.entities[constraining.index()].degrees;
            *degrees = from_fn(|axis| degrees[axis].max(wanted[axis]));
        }
        for &id in &self.hanging {
            let Some((cell, constraining)) = self.entity(id).constraining() else { continue };
            let constraining_orientation = self.of_cell(cell, constraining).1;
            let mut degrees = self.entity(id).degrees;
            for (_, local) in self.sources(id) {
                let (source, orientation) = self.of_cell(cell, local);
                for axis in 0..D {
                    let degree = &mut degrees[constraining_orientation.common_axis(axis)];
                    if *degree > 0 {
                        *degree = (*degree)
                            .max(self.entity(source).degrees[orientation.common_axis(axis)]);
                    }
                }
            }
            self.entities[id.index()].degrees = degrees;
        }
    }
}
