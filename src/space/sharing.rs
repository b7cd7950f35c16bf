//! The vertices, edges and faces that several ranks have.
//!
//! The *owner* of an entity is the rank of the first cell that has it. A rank has the entities of its
//! own cells, all that those hang on, and all that meet at a vertex or edge that it owns. Its skeleton
//! vectors have DoFs for just these.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::topology::{EntityId, Topology};
use crate::base::ranks::Ranks;

#[derive(Default)]
pub(crate) struct Sharing {
    /// Per entity, whether this rank has it; empty if it is the only rank.
    is_here: Vec<bool>,
    /// By ascending rank, the independent entities in common with it, also ascending.
    pub neighbours: Vec<(usize, Vec<EntityId>)>,
}

impl Sharing {
    pub(super) fn new<const D: usize>(topology: &Topology<D>) -> Self {
        let partition = topology.mesh.partition();
        if !partition.is_split() {
            return Self::default();
        }
        let (me, borrowers) = (partition.ranks.rank(), borrowers(topology));
        let mut is_here: Vec<bool> = topology.ids().map(|id| topology.owns(id)).collect();
        let mut common = Vec::new();
        for (&id, ranks) in &borrowers {
            is_here[id.index()] |= ranks.contains(&me);
            if is_here[id.index()] && !topology.entity(id).hangs() {
                let holders = ranks.iter().copied().chain([topology.owner(id)]);
                common.extend(holders.filter(|&rank| rank != me).map(|rank| (rank, id)));
            }
        }
        common.sort_unstable();
        let with_one =
            |pairs: &[(usize, EntityId)]| (pairs[0].0, pairs.iter().map(|p| p.1).collect());
        Self { is_here, neighbours: common.chunk_by(|a, b| a.0 == b.0).map(with_one).collect() }
    }

    #[inline]
    pub(crate) fn is_here(&self, id: EntityId) -> bool {
        self.is_here.get(id.index()).is_none_or(|&is_here| is_here)
    }
}

/// For each entity that any has, the ranks beside its owner.
fn borrowers<const D: usize>(topology: &Topology<D>) -> FxHashMap<EntityId, Vec<usize>> {
    let mut all: FxHashMap<EntityId, Vec<usize>> = FxHashMap::default();
    let lend = |all: &mut FxHashMap<EntityId, Vec<usize>>, id: EntityId, rank: usize| {
        if rank != topology.owner(id) {
            let ranks = all.entry(id).or_default();
            ranks.extend((!ranks.contains(&rank)).then_some(rank));
        }
    };
    for cell in topology.mesh.cells() {
        let rank = topology.mesh.partition().rank_of(cell);
        topology.all_of_cell(cell).iter().for_each(|&(id, _)| lend(&mut all, id, rank));
    }
    for &id in topology.hanging.iter().rev() {
        for rank in all.get(&id).cloned().into_iter().flatten().chain([topology.owner(id)]) {
            topology.sources(id).for_each(|source| lend(&mut all, source, rank));
        }
    }
    topology.for_each_star_member(|centre, member| lend(&mut all, member, topology.owner(centre)));
    all
}

/// The places of a vector that neighbouring ranks have too. Each place has `width` entries.
pub(crate) struct Halo {
    ranks: Ranks,
    /// By ascending rank.
    common: Vec<(usize, Vec<usize>)>,
    /// Each place once; and those of them that another rank owns.
    all: Vec<usize>,
    borrowed: Vec<usize>,
}

impl Halo {
    /// For a vector that has each independent entity at its `places`.
    pub(crate) fn new<const D: usize>(
        topology: &Topology<D>,
        places: &dyn Fn(EntityId) -> Range<usize>,
    ) -> Self {
        let (ranks, neighbours) = (topology.mesh.ranks().clone(), &topology.sharing.neighbours);
        let of = |ids: &[EntityId]| ids.iter().copied().flat_map(places).collect::<Vec<_>>();
        let mut ids: Vec<EntityId> = neighbours.iter().flat_map(|n| &n.1).copied().collect();
        ids.sort_unstable();
        ids.dedup();
        let all = of(&ids);
        ids.retain(|&id| !topology.owns(id));
        let common = neighbours.iter().map(|(rank, ids)| (*rank, of(ids))).collect();
        Self { ranks, common, all, borrowed: of(&ids) }
    }

    /// Turns each rank's shares into their sums. Those are formed in the order of the ranks, so that
    /// all get the same bits.
    pub(crate) fn sum(&self, values: &mut [f64], width: usize) {
        if self.common.is_empty() {
            return;
        }
        let entries = |place: &usize| place * width..(place + 1) * width;
        let pick = |places: &[usize]| places.iter().flat_map(entries).map(|i| values[i]).collect();
        let messages: Vec<_> = self.common.iter().map(|(to, places)| (*to, pick(places))).collect();
        let senders: Vec<usize> = self.common.iter().map(|common| common.0).collect();
        let received = self.ranks.exchange(&messages, &senders);
        let mut shares: Vec<_> = self.common.iter().map(|common| &common.1).zip(received).collect();
        let me = senders.partition_point(|&rank| rank < self.ranks.rank());
        shares.insert(me, (&self.all, pick(&self.all)));
        self.all.iter().for_each(|place| values[entries(place)].fill(0.0));
        for (places, share) in shares {
            places.iter().flat_map(entries).zip(share).for_each(|(i, value)| values[i] += value);
        }
    }

    /// Gives every rank the values that the owners have.
    pub(crate) fn adopt(&self, values: &mut [f64], width: usize) {
        self.keep_own(values, width);
        self.sum(values, width);
    }

    /// Clears the places that another rank owns.
    pub(crate) fn keep_own(&self, values: &mut [f64], width: usize) {
        self.borrowed.iter().for_each(|place| values[place * width..][..width].fill(0.0));
    }
}
