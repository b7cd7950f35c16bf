//! Copies of cells that other ranks own: a layer of neighbours, what another mesh overlaps, or all.

use std::borrow::Cow;

use super::Field;
use super::blocks::{ElementVector, Layout};
use crate::mesh::{CellId, Mesh};
use crate::polynomials::tensor::size;

impl<const D: usize> ElementVector<D> {
    /// With the cells across the faces of this rank's own, to be read.
    pub(crate) fn with_neighbours(&self, mesh: &Mesh<D>) -> Cow<'_, Self> {
        self.with_partners(mesh.contacts().iter().map(|contact| [contact.small.0, contact.large.0]))
    }

    fn with_partners(&self, pairs: impl Iterator<Item = [CellId; 2]>) -> Cow<'_, Self> {
        let partition = &self.layout.partition;
        if !partition.is_split() {
            return Cow::Borrowed(self);
        }
        let wanted =
            pairs.flat_map(|[a, b]| [(partition.rank_of(a), b), (partition.rank_of(b), a)]);
        Cow::Owned(self.with_copies(wanted))
    }

    /// Gives each rank the cell that is named with it. All ranks name the same pairs.
    fn with_copies(&self, wanted: impl Iterator<Item = (usize, CellId)>) -> Self {
        let partition = &self.layout.partition;
        let (me, mut sent, mut received) = (partition.ranks.rank(), Vec::new(), Vec::new());
        for (rank, cell) in wanted {
            match (partition.rank_of(cell) == me, rank == me) {
                (true, false) => sent.push((rank, cell)),
                (false, true) => received.push((partition.rank_of(cell), cell)),
                _ => {}
            }
        }
        for pairs in [&mut sent, &mut received] {
            pairs.sort_unstable();
            pairs.dedup();
        }
        let message = |pairs: &[(usize, CellId)]| {
            (pairs[0].0, pairs.iter().flat_map(|pair| self.block(pair.1).values).copied().collect())
        };
        let messages: Vec<_> = sent.chunk_by(|a, b| a.0 == b.0).map(message).collect();
        let senders: Vec<_> = received.chunk_by(|a, b| a.0 == b.0).map(|from| from[0].0).collect();
        let copies = partition.ranks.exchange(&messages, &senders);
        let own = partition.cells().flat_map(|cell| self.block(cell).values);
        Self {
            layout: self.layout.with_copies(received.iter().map(|pair| pair.1)),
            components: self.components,
            values: own.chain(copies.iter().flatten()).copied().collect(),
        }
    }
}

impl<const D: usize> Field<D> {
    /// With both cells of each pair that has one of this rank's, to be read. All ranks name the same pairs.
    pub(crate) fn with_partners(&self, pairs: impl Iterator<Item = [CellId; 2]>) -> Self {
        match self.blocks().with_partners(pairs) {
            Cow::Borrowed(_) => self.clone(),
            Cow::Owned(blocks) => Self::new(self.mesh().clone(), blocks),
        }
    }

    /// The whole field on every rank, on a mesh that is no longer distributed. It is collective.
    #[inline(never)]
    pub fn gathered(&self) -> Self {
        let (partition, blocks) = (self.mesh().partition(), self.blocks());
        if !partition.ranks.is_mpi() {
            return self.clone();
        }
        let mesh = self.mesh().distributed(&crate::Ranks::default());
        let shapes = mesh.cells().map(|cell| blocks.layout.shape(cell)).collect();
        let layout = Layout::new(mesh.partition(), shapes);
        let parts = partition.ranks.gather(blocks.values.clone());
        let mut parts: Vec<_> = parts.into_iter().map(Vec::into_iter).collect();
        let mut values = Vec::with_capacity(layout.len() * blocks.components);
        for cell in mesh.cells() {
            let length = size(layout.shape(cell)) * blocks.components;
            values.extend(parts[partition.rank_of(cell)].by_ref().take(length));
        }
        Self::new(mesh, ElementVector { layout, components: blocks.components, values })
    }

    /// With all that overlaps this rank's cells in another refinement of the coarse mesh, to be read.
    pub(crate) fn covering(&self, mesh: &Mesh<D>) -> Self {
        let own = self.mesh();
        if !own.partition().is_split() || !own.ranks().same_as(mesh.ranks()) {
            return if own.partition().is_split() { self.gathered() } else { self.clone() };
        }
        let mut wanted = Vec::new();
        for (cell, place) in
            mesh.cells().flat_map(|cell| mesh.pieces(cell).map(move |place| (cell, place)))
        {
            let rank = mesh.rank_of(cell);
            own.forest().overlapping(&place, &mut |other| {
                wanted.extend((own.rank_of(other) != rank).then_some((rank, other)));
            });
        }
        Self::new(own.clone(), self.blocks().with_copies(wanted.into_iter()))
    }
}
