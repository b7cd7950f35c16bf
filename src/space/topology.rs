//! The vertices, edges and faces of a refined mesh: which are shared, which hang, and their degrees.
//!
//! An entity *hangs* if it lies inside a larger one, its *host*. Its modes then follow from those of
//! the constraining entity and the host's boundary, which may hang in turn. Every other entity takes the highest
//! degree of the cells that touch it, so that a low-degree neighbour never holds a cell back.
//!
//! The edges and faces of a whole simplex never hang. All that tensor cells have on them does.

use std::array::from_fn;
use std::cmp::Reverse;

use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashMap;

use super::shapes::{line, raised};
use super::sharing::Sharing;
use crate::base::parallel::running_totals;
use crate::mesh::coarse::CoarseEntity;
use crate::mesh::entity::{Orientation, Region, SubEntity};
use crate::mesh::forest::dyadic::Span;
use crate::mesh::simplex::Simplex;
use crate::mesh::{CellId, Mesh};
use crate::polynomials::simplex::{Support, bubble_count, highest_degree};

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
    /// Whether it is an edge or face of a whole simplex, with one total degree.
    pub is_simplex: bool,
    /// These two are a cell, and a place among [its entities](Topology::all_of_cell).
    owner: (CellId, u8),
    constraining: Option<(CellId, u8)>,
}

impl<const D: usize> Entity<D> {
    /// One of the cells that it belongs to.
    pub(crate) fn owning_cell(&self) -> CellId {
        self.owner.0
    }

    /// The same with its part of that cell, which must be a simplex.
    pub(crate) fn owner_part(&self) -> (CellId, Support) {
        (self.owner.0, Support(self.owner.1 + 1))
    }

    /// The same for a tensor cell.
    pub(crate) fn owner(&self) -> (CellId, SubEntity<D>) {
        (self.owner.0, SubEntity::from_index(self.owner.1.into()))
    }

    /// What it hangs on, if that belongs to a tensor cell.
    pub(crate) fn constraining(&self, mesh: &Mesh<D>) -> Option<(CellId, SubEntity<D>)> {
        let (cell, local) = self.constraining.filter(|found| !mesh.is_simplex(found.0))?;
        Some((cell, SubEntity::from_index(local.into())))
    }

    /// What it hangs on, if that belongs to a whole simplex.
    pub(crate) fn constraining_part(&self, mesh: &Mesh<D>) -> Option<(CellId, Support)> {
        let (cell, part) = self.constraining.filter(|found| mesh.is_simplex(found.0))?;
        Some((cell, Support(part + 1)))
    }

    pub(crate) fn hangs(&self) -> bool {
        self.constraining.is_some()
    }

    pub(crate) fn dimension(&self) -> usize {
        self.degrees.iter().filter(|&&degree| degree > 0).count()
    }

    /// Its modes along each axis, with every degree raised by `added`. A simplex has all along the first.
    #[inline]
    pub(crate) fn modes(&self, added: usize) -> [usize; D] {
        if self.is_simplex {
            return line(bubble_count(self.dimension(), raised(self.degrees[0].into(), added)));
        }
        self.degrees.map(|degree| if degree == 0 { 1 } else { usize::from(degree) + added - 1 })
    }
}

pub(crate) struct Topology<const D: usize> {
    pub mesh: Mesh<D>,
    pub entities: Vec<Entity<D>>,
    /// The hanging entities of this rank, each after all that it depends on.
    pub hanging: Vec<EntityId>,
    pub sharing: Sharing,
    /// Those of each cell in turn, and where each begins.
    of_cells: Vec<(EntityId, Orientation<D>)>,
    starts: Vec<u32>,
}

impl<const D: usize> Topology<D> {
    pub(crate) fn new(mesh: &Mesh<D>) -> Self {
        let count = |cell| {
            if mesh.is_simplex(cell) {
                Support::skeleton(D).count()
            } else {
                SubEntity::<D>::COUNT - 1
            }
        };
        let starts: Vec<u32> =
            running_totals(mesh.cells().map(count)).into_iter().map(|n| n as u32).collect();
        let of_cells = Vec::with_capacity(starts[mesh.cell_count()] as usize);
        let mut topology = Self {
            mesh: mesh.clone(),
            entities: Vec::new(),
            hanging: Vec::new(),
            sharing: Sharing::default(),
            of_cells,
            starts,
        };
        topology.number();
        topology.hang_on_simplices();
        topology.hang_on_faces();
        if D == 3 && mesh.forest().nodes().len() > mesh.coarse().root_count() {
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
        let centres = |member: Support| member.closure().filter(|centre| centre.dimension() < 2);
        let of_simplex = Support::skeleton(D)
            .flat_map(|member| centres(member).map(move |centre| [centre.index(), member.index()]));
        let (pairs, mut masters): ([Vec<_>; 2], Vec<_>) =
            ([pairs.collect(), of_simplex.collect()], Vec::new());
        for cell in self.mesh.cells() {
            let pairs = &pairs[usize::from(self.mesh.is_simplex(cell))];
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

    /// In the order of [`SubEntity::skeleton`], or of [`Support::skeleton`] for a simplex.
    #[inline]
    pub(crate) fn all_of_cell(&self, cell: CellId) -> &[(EntityId, Orientation<D>)] {
        &self.of_cells[self.starts[cell.index()] as usize..self.starts[cell.index() + 1] as usize]
    }

    /// A vertex, edge or face of a whole simplex.
    #[inline]
    pub(crate) fn of_simplex(&self, cell: CellId, part: Support) -> EntityId {
        self.all_of_cell(cell)[part.index()].0
    }

    /// The entity that another hangs on.
    fn constraining(&self, id: EntityId) -> Option<EntityId> {
        self.entity(id)
            .constraining
            .map(|(cell, place)| self.all_of_cell(cell)[usize::from(place)].0)
    }

    /// The entity of the same dimension that holds this one and does not hang, if there is one.
    pub(crate) fn master(&self, mut id: EntityId) -> Option<EntityId> {
        let dimension = self.entity(id).dimension();
        while let Some(constraining) = self.constraining(id) {
            id = constraining;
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
    pub(crate) fn sources(&self, id: EntityId) -> impl Iterator<Item = EntityId> {
        let parts = self.simplex_sources(id).map(|(cell, part)| self.of_simplex(cell, part));
        self.tensor_sources(id).map(|(cell, local)| self.of_cell(cell, local).0).chain(parts)
    }

    /// Those of a whole simplex. Its vertex modes are multilinear on each piece, and have no bubbles there.
    pub(crate) fn simplex_sources(&self, id: EntityId) -> impl Iterator<Item = (CellId, Support)> {
        let entity = self.entity(id);
        entity.constraining_part(&self.mesh).into_iter().flat_map(move |(cell, part)| {
            let matters = move |source: &Support| source.dimension() > 0 || entity.dimension() == 0;
            part.closure().filter(matters).map(move |source| (cell, source))
        })
    }

    /// Those of a tensor cell.
    pub(crate) fn tensor_sources(
        &self,
        id: EntityId,
    ) -> impl Iterator<Item = (CellId, SubEntity<D>)> {
        let entity = self.entity(id);
        entity.constraining(&self.mesh).into_iter().flat_map(move |(cell, constraining)| {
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
        let mesh = self.mesh.clone();
        let coarse = mesh.coarse();
        let mut whole: Vec<Option<EntityId>> = vec![None; coarse.entity_count()];
        let mut of_simplices =
            vec![None; if coarse.piece_numbers.is_empty() { 0 } else { whole.len() }];
        let mut refined: FxHashMap<(CoarseEntity, Region<D>), Option<EntityId>> =
            FxHashMap::default();
        refined.reserve((mesh.forest().nodes().len() - coarse.root_count()) << D);
        for cell in mesh.cells() {
            if let Some(simplex) = mesh.simplex(cell) {
                self.number_simplex(cell, simplex, [&mut whole, &mut of_simplices]);
                continue;
            }
            let (place, degrees) = (mesh.place(cell), mesh.degrees(cell));
            for local in SubEntity::skeleton() {
                let region = Region::of(&place.spans, local);
                let (holder, orientation) = coarse.holder(place.root, &region);
                let known = if region == Region::of(&[Span::WHOLE; D], local) {
                    &mut whole[holder.0 as usize]
                } else {
                    refined.entry((holder, orientation.to_common(&region))).or_default()
                };
                let id =
                    *known.get_or_insert_with(|| self.add(holder, (cell, local.index()), false));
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

    fn add(
        &mut self,
        coarse: CoarseEntity,
        (cell, place): (CellId, usize),
        is_simplex: bool,
    ) -> EntityId {
        let (degrees, levels, owner) = ([0; D], [0; D], (cell, place as u8));
        self.entities.push(Entity {
            coarse,
            degrees,
            levels,
            is_simplex,
            owner,
            constraining: None,
        });
        EntityId(self.entities.len() as u32 - 1)
    }

    /// `known` has, per coarse entity, the vertices that tensor cells share, and the edges and faces.
    fn number_simplex(
        &mut self,
        cell: CellId,
        simplex: Simplex<D>,
        known: [&mut Vec<Option<EntityId>>; 2],
    ) {
        let degree = self.mesh.degrees(cell)[0] as u8;
        for part in Support::skeleton(D) {
            let (coarse, is_simplex) =
                (simplex.entity(self.mesh.coarse(), part), part.dimension() > 0);
            let known = &mut known[usize::from(is_simplex)][coarse.0 as usize];
            let id =
                *known.get_or_insert_with(|| self.add(coarse, (cell, part.index()), is_simplex));
            let degrees = &mut self.entities[id.index()].degrees[..part.dimension()];
            degrees.iter_mut().for_each(|own| *own = degree.max(*own));
            self.of_cells.push((id, Orientation::identity()));
        }
    }

    /// Hangs the entities of tensor cells that lie within an edge or a face of a whole simplex.
    fn hang_on_simplices(&mut self) {
        let mesh = self.mesh.clone();
        if mesh.cells().all(|cell| mesh.is_simplex(cell)) {
            return;
        }
        let (coarse, mut is_touched) = (mesh.coarse(), vec![false; self.entities.len()]);
        for cell in
            mesh.cells().filter(|&cell| !coarse.piece_numbers.is_empty() && !mesh.is_simplex(cell))
        {
            self.all_of_cell(cell).iter().for_each(|&(id, _)| is_touched[id.index()] = true);
        }
        let mut holders: FxHashMap<CoarseEntity, (CellId, u8)> = FxHashMap::default();
        for cell in mesh.cells().filter(|&cell| mesh.is_simplex(cell)) {
            let touched =
                (0..=D).filter(|&k| is_touched[self.of_simplex(cell, Support(1 << k)).index()]);
            let touched = Support(touched.map(|vertex| 1 << vertex).sum());
            let Some(simplex) = mesh.simplex(cell).filter(|_| touched.0.count_ones() > 1) else {
                continue;
            };
            for (root, local) in touched
                .vertices()
                .flat_map(|k| SubEntity::skeleton().map(move |local| (simplex.root(k), local)))
            {
                let part = simplex.holder(root, local);
                if touched.contains(part) && (1..D).contains(&part.dimension()) {
                    holders.entry(coarse.entity(root, local)).or_insert((cell, part.index() as u8));
                }
            }
        }
        for (entity, _) in
            self.entities.iter_mut().zip(is_touched).filter(|pair| pair.1 && !holders.is_empty())
        {
            entity.constraining = holders.get(&entity.coarse).copied();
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
        let edges = self.ids().filter(|&id| {
            self.entity(id).dimension() == 1
                && !self.entity(id).hangs()
                && !self.entity(id).is_simplex
        });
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
            for source in self.sources(chains[node]) {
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
            let Some(constraining) = self.constraining(id) else { continue };
            let mut wanted = self.entity(id).degrees;
            let Entity { degrees, is_simplex, .. } = &mut self.entities[constraining.index()];
            if *is_simplex {
                let total = wanted.into_iter().fold(0, u8::max).min(highest_degree(D) as u8);
                wanted = degrees.map(|degree| if degree > 0 { total } else { 0 });
            }
            *degrees = from_fn(|axis| degrees[axis].max(wanted[axis]));
        }
        for &id in &self.hanging {
            let Some((cell, constraining)) = self.entity(id).constraining(&self.mesh) else {
                let total =
                    self.sources(id).map(|source| self.entity(source).degrees[0]).fold(0, u8::max);
                let degrees = &mut self.entities[id.index()].degrees;
                *degrees = degrees.map(|degree| if degree > 0 { total } else { 0 });
                continue;
            };
            let constraining_orientation = self.of_cell(cell, constraining).1;
            let mut degrees = self.entity(id).degrees;
            for (_, local) in self.tensor_sources(id) {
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
