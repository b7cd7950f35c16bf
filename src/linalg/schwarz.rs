//! A two-level overlapping Schwarz preconditioner for the skeleton system (after Pavarino, 1994).
//!
//! Each edge, with the faces round it, is a patch that is solved exactly. Each vertex is *lifted* to
//! the function of least energy on its edges and faces, which has far less than its hat. Those two
//! take care of the degree. The vertices are also a coarse problem; that takes care of the number of
//! cells and of jumps between them. In a thin cell, modes on opposite sides are tied together more
//! strongly than any patch can see, so those join the coarse problem.

use super::CellMatrices;
use super::assembly::BlockMatrix;
use super::frontal::{Analysis, Front};
use super::lists::{Lists, Marks};
use super::subdomains::{Star, Subdomains, Submatrix};
use super::unknowns::{FIXED, Unknowns};
use crate::Result;
use crate::base::parallel;
use crate::space::Space;
use crate::space::sharing::Halo;
use crate::space::topology::{EntityId, Topology};

/// A vertex with more unknowns round it than this keeps its hat.
const LARGEST_STAR: usize = 2000;

/// The coarse problem and the patches, before anything is computed.
pub(super) struct Decomposition {
    pub coarse: Unknowns,
    pub analysis: Analysis,
    /// Those of the entities that this rank owns.
    stars: Vec<Star>,
    /// How many patches an unknown lies in, on average.
    overlap: f64,
}

impl Decomposition {
    pub(super) fn new<const D: usize>(
        space: &Space<D>,
        cells: &dyn CellMatrices,
        unknowns: &Unknowns,
    ) -> Self {
        let topology = space.topology();
        let halo = Halo::new(topology, &|id| id.index()..id.index() + 1);
        let is_tied = on_any_rank(&halo, cells.tied_entities());
        let is_coarse = |id: EntityId| is_tied[id.index()] || topology.entity(id).dimension() == 0;
        let coarse = || {
            Unknowns::new(space, unknowns.components, &|id, entry| {
                is_coarse(id) && unknowns.of_entries[entry] != FIXED
            })
        };
        let (coarse, stars) =
            space.mesh().ranks().join(coarse, || stars(topology, unknowns, &halo));
        let patches = stars.iter().filter(|star| star.vertex.is_none());
        let owned = topology.independent().filter(|&id| topology.owns(id));
        let [in_patches, all] = space.mesh().ranks().sums([
            patches.map(|star| unknowns.count(&star.blocks)).sum::<usize>() as f64,
            owned.map(|id| unknowns.of_entity(id).len()).sum::<usize>() as f64,
        ]);
        let overlap = (in_patches / all).max(1.0);
        Self { analysis: Analysis::new(&coarse, cells.is_symmetric()), coarse, stars, overlap }
    }

    /// Per coarse unknown, the unknown that it is.
    pub(super) fn coarse_unknowns(&self, unknowns: &Unknowns) -> Vec<u32> {
        let mut all = vec![0; self.coarse.len()];
        let pairs = self.coarse.of_entries.iter().zip(&unknowns.of_entries);
        pairs
            .filter(|pair| *pair.0 != FIXED)
            .for_each(|(&coarse, &fine)| all[coarse as usize] = fine);
        all
    }

    pub(super) fn bytes(&self, unknowns: &Unknowns) -> usize {
        let of_star = |star: &Star| {
            let count = unknowns.count(&star.blocks);
            4 * count * if star.vertex.is_some() { 3 * unknowns.components } else { count + 3 }
        };
        self.analysis.bytes + self.stars.iter().map(of_star).sum::<usize>()
    }

    pub(super) fn patches(
        &self,
        unknowns: &Unknowns,
        symmetric: bool,
        submatrix: Submatrix,
    ) -> Subdomains {
        Subdomains::new(&self.stars, self.overlap.powf(-0.7), unknowns, symmetric, submatrix)
    }
}

/// Per entity, whether any rank has set its flag.
fn on_any_rank(halo: &Halo, flags: Vec<bool>) -> Vec<bool> {
    let mut counts: Vec<f64> = flags.into_iter().map(f64::from).collect();
    halo.sum(&mut counts, 1);
    counts.into_iter().map(|count| count > 0.0).collect()
}

/// The stars of the vertices and edges that this rank owns. A face that lies in no edge's star is one
/// by itself.
fn stars<const D: usize>(topology: &Topology<D>, unknowns: &Unknowns, halo: &Halo) -> Vec<Star> {
    let (mut pairs, mut is_covered) = (Vec::new(), vec![false; topology.entities.len()]);
    let is_free = |id: EntityId| unknowns.of_entities[id.index()] != FIXED;
    topology.for_each_star_member(|centre, member| {
        let is_edge = topology.entity(centre).dimension() == 1;
        if topology.owns(centre) && is_free(member) && (is_edge || is_free(centre)) {
            pairs.push((centre, unknowns.of_entities[member.index()]));
            is_covered[member.index()] |= is_edge || member == centre;
        }
    });
    let is_covered = on_any_rank(halo, is_covered);
    let left = topology
        .independent()
        .filter(|&id| topology.owns(id) && is_free(id) && !is_covered[id.index()]);
    pairs.extend(left.map(|id| (id, unknowns.of_entities[id.index()])));
    let members = Lists::from_pairs(topology.entities.len(), |pair| {
        pairs.iter().for_each(|&(centre, block)| pair(centre.0, block))
    });
    let mut marks = Marks::new(unknowns.block_count());
    let star = |(centre, members): (EntityId, &[u32])| {
        let mut blocks = Vec::new();
        marks.sorted_set(members.iter().copied(), &mut blocks);
        let vertex = (topology.entity(centre).dimension() == 0)
            .then(|| unknowns.of_entities[centre.index()]);
        if let Some(vertex) = vertex.filter(|_| unknowns.count(&blocks) > LARGEST_STAR) {
            blocks = vec![vertex];
        }
        Star { blocks, vertex }
    };
    let centres = topology.ids().zip(members.iter()).filter(|star| !star.1.is_empty());
    let mut stars: Vec<_> = centres.map(star).collect();
    // Blocks with near numbers lie near each other in the matrix and in every vector.
    stars.sort_by_key(|star| star.blocks[0]);
    stars
}

pub(super) struct Schwarz {
    coarse: Front,
    /// Per coarse unknown, the unknown that it is.
    coarse_unknowns: Vec<u32>,
    patches: Subdomains,
}

impl Schwarz {
    pub(super) fn new(
        parts: Decomposition,
        matrices: &dyn CellMatrices,
        matrix: &BlockMatrix,
        unknowns: &Unknowns,
    ) -> Result<Self> {
        let (patches, coarse) = parallel::join(
            || parts.patches(unknowns, matrices.is_symmetric(), &|blocks| matrix.submatrix(blocks)),
            || parts.analysis.factor(matrices, &parts.coarse),
        );
        Ok(Self { coarse: coarse?, coarse_unknowns: parts.coarse_unknowns(unknowns), patches })
    }

    pub(super) fn is_definite(&self) -> bool {
        self.coarse.is_definite()
    }

    pub(super) fn apply(&self, residual: &[f64]) -> Vec<f64> {
        let mut coarse: Vec<f64> =
            self.coarse_unknowns.iter().map(|&i| residual[i as usize]).collect();
        let mut sum =
            parallel::join(|| self.coarse.solve(&mut coarse), || self.patches.apply(residual)).1;
        self.coarse_unknowns.iter().zip(coarse).for_each(|(&i, value)| sum[i as usize] += value);
        sum
    }
}
