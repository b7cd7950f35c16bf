//! A two-level overlapping Schwarz preconditioner for the skeleton system (after Pavarino, 1994).
//!
//! Each edge, with the faces round it, is a patch that is solved exactly; that takes care of the
//! degree. The vertices are a coarse problem that is solved directly; that takes care of the number
//! of cells and of jumps between them. In a thin cell, modes on opposite sides are tied together
//! more strongly than any patch can see, so those join the coarse problem.

use super::CellMatrices;
use super::assembly::BlockMatrix;
use super::frontal::{Analysis, Front};
use super::unknowns::{FIXED, Unknowns};
use crate::mesh::entity::Local;
use crate::parallel;
use crate::polynomials::buffer::Buffer;
use crate::polynomials::kernel::vectorised;
use crate::solve::cells::Operators;
use crate::solve::condense::{Condensed, Partitioned};
use crate::space::sharing::Halo;
use crate::space::topology::EntityId;

/// An entity joins the coarse problem if a cell is this much stiffer across it than along it.
const THIN: f64 = 20.0;

/// The coarse problem and the patches, before anything is computed.
pub(super) struct Decomposition {
    pub coarse: Unknowns,
    pub analysis: Analysis,
    /// Whether the coarse problem has more than vertices.
    #[cfg_attr(not(feature = "mpi"), expect(dead_code))]
    pub has_thin_cells: bool,
    /// Sorted blocks, with their weight. Each rank round an edge takes its own part of the patch, and
    /// an equal share.
    patches: Vec<(Vec<u32>, f64)>,
    /// How many patches an unknown lies in, on average.
    overlap: f64,
}

impl Decomposition {
    pub(super) fn new<const D: usize>(cells: &Operators<D>, unknowns: &Unknowns) -> Self {
        let (space, topology) = (&cells.space, cells.space.topology());
        let mut is_coarse: Vec<bool> =
            topology.entities.iter().map(|entity| entity.dimension() == 0).collect();
        let mut patches = vec![Vec::new(); topology.entities.len()];
        let block = |id: EntityId| {
            topology
                .master(id)
                .map(|id| unknowns.of_entities[id.index()])
                .filter(|&block| block != FIXED)
        };
        for cell in space.mesh().own_cells() {
            for (local, &(id, _)) in Local::<D>::skeleton().zip(topology.all_of_cell(cell)) {
                is_coarse[id.index()] |= cells.operators[cell].stiffness.iter().any(|stiffness| {
                    let largest = |along: bool| {
                        (0..D)
                            .filter(|&a| local.extends(a) == along)
                            .fold(0.0, |max, a| stiffness.along[a].max(max))
                    };
                    largest(false) > THIN * (largest(true) + stiffness.mass)
                });
                for edge in local.closure().filter(|edge| edge.dimension() == 1) {
                    let edge = topology.master(topology.of_cell(cell, edge).0);
                    edge.zip(block(id))
                        .into_iter()
                        .for_each(|(edge, block)| patches[edge.index()].push(block));
                }
            }
        }
        for &id in topology.hanging.iter().rev() {
            let is_thin = is_coarse[id.index()] && topology.entity(id).dimension() > 0;
            topology.master(id).into_iter().for_each(|master| is_coarse[master.index()] |= is_thin);
        }
        let halo = Halo::new(topology, &|id| id.index()..id.index() + 1);
        let count_ranks = |flags: &mut dyn Iterator<Item = bool>| {
            let mut counts: Vec<f64> = flags.map(f64::from).collect();
            halo.sum(&mut counts, 1);
            counts
        };
        let is_coarse: Vec<bool> =
            count_ranks(&mut is_coarse.into_iter()).iter().map(|&count| count > 0.0).collect();
        cover(&mut patches, unknowns);
        let holders = count_ranks(&mut patches.iter().map(|patch| !patch.is_empty()));
        let patches = patches.into_iter().zip(holders).filter(|patch| !patch.0.is_empty());
        let patches: Vec<_> = patches.map(|(blocks, holders)| (blocks, holders.recip())).collect();
        let is_thin = |id: EntityId| is_coarse[id.index()] && topology.entity(id).dimension() > 0;
        let [in_patches, all] = space.mesh().ranks().sums([
            patches.iter().map(|(blocks, weight)| weight * unknowns.count(blocks) as f64).sum(),
            unknowns.len() as f64,
        ]);
        let coarse = Unknowns::new(space, unknowns.components, &|id, entry| {
            is_coarse[id.index()] && unknowns.of_entries[entry] != FIXED
        });
        Self {
            analysis: Analysis::new(&coarse, cells.symmetric),
            coarse,
            has_thin_cells: space.mesh().ranks().any(topology.independent().any(is_thin)),
            patches,
            overlap: in_patches / all,
        }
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
        self.analysis.bytes
            + self.patches.iter().map(|patch| 4 * unknowns.count(&patch.0).pow(2)).sum::<usize>()
    }
}

/// Tidies the patches of the entities, and gives a patch of its own to each block that none has.
fn cover(patches: &mut [Vec<u32>], unknowns: &Unknowns) {
    let mut covered = vec![false; unknowns.block_count()];
    for patch in patches.iter_mut() {
        patch.sort_unstable();
        patch.dedup();
        patch.iter().for_each(|&block| covered[block as usize] = true);
    }
    for (patch, &block) in patches.iter_mut().zip(&unknowns.of_entities) {
        patch.extend((covered.get(block as usize) == Some(&false)).then_some(block));
    }
}

const LANES: usize = 8;

/// The inverse of a patch's matrix, scaled to a unit diagonal. Single precision is ample here, and
/// halves the memory traffic that bounds each iteration.
struct Patch {
    unknowns: Vec<u32>,
    scales: Vec<f64>,
    /// Tile by tile of [`LANES`] rows, and within each by columns.
    inverse: Vec<[f32; LANES]>,
}

impl Patch {
    fn new(unknowns: Vec<u32>, dense: &[f64], symmetric: bool, weight: f64) -> Self {
        let n = unknowns.len();
        let scales: Vec<f64> = (0..n).map(|i| dense[i * n + i].abs().sqrt().recip()).collect();
        // The Schur complement of [[A, I], [I, 0]] is −A⁻¹.
        let mut bordered = Partitioned::zeros(n, n, symmetric);
        for j in 0..n {
            let [top, bottom] = bordered.column(j);
            (0..n).for_each(|i| top[i] = scales[i] * dense[j * n + i] * scales[j]);
            bottom.get_mut(j).into_iter().for_each(|entry| *entry = 1.0);
            bordered.column(n + j)[0][j] = 1.0;
        }
        let negated = Condensed::new(bordered).schur;
        let tile = |(first, j): (usize, usize)| {
            std::array::from_fn(|lane| {
                if first + lane < n {
                    (-weight * negated[j * n + first + lane]) as f32
                } else {
                    0.0
                }
            })
        };
        let places = (0..n).step_by(LANES).flat_map(|first| (0..n).map(move |j| (first, j)));
        let mut inverse = Vec::with_capacity(n.div_ceil(LANES) * n);
        inverse.extend(places.map(tile));
        Self { unknowns, scales, inverse }
    }
}

/// The upper level.
pub(super) struct Patches(Vec<Patch>);

impl Patches {
    /// `submatrix` gives the dense matrix of some sorted blocks.
    pub(super) fn new(
        parts: &Decomposition,
        unknowns: &Unknowns,
        symmetric: bool,
        submatrix: &(dyn Fn(&[u32]) -> Buffer + Sync),
    ) -> Self {
        // The patches overlap, and together would outweigh the coarse problem.
        let damping = parts.overlap.powf(-0.7);
        Self(parallel::map(parts.patches.len(), |i| {
            let (blocks, weight) = &parts.patches[i];
            let own = blocks.iter().flat_map(|&block| unknowns.block(block)).map(|i| i as u32);
            Patch::new(own.collect(), &submatrix(blocks), symmetric, damping * weight)
        }))
    }

    pub(super) fn apply(&self, residual: &[f64]) -> Vec<f64> {
        let shares: Vec<&[Patch]> = self.0.chunks(256).collect();
        let responses = parallel::map(shares.len(), |share| solve_patches(shares[share], residual));
        let mut sum = vec![0.0; residual.len()];
        for (patches, values) in shares.into_iter().zip(responses) {
            let mut values = values.into_iter();
            for patch in patches {
                patch
                    .unknowns
                    .iter()
                    .zip(&mut values)
                    .for_each(|(&i, value)| sum[i as usize] += value);
            }
        }
        sum
    }
}

pub(super) struct Schwarz {
    coarse: Front,
    /// Per coarse unknown, the unknown that it is.
    coarse_unknowns: Vec<u32>,
    patches: Patches,
}

impl Schwarz {
    pub(super) fn new(
        parts: Decomposition,
        matrices: &dyn CellMatrices,
        matrix: &BlockMatrix,
        unknowns: &Unknowns,
    ) -> Self {
        let submatrix = |blocks: &[u32]| matrix.submatrix(blocks);
        let (patches, coarse) = parallel::join(
            || Patches::new(&parts, unknowns, matrices.is_symmetric(), &submatrix),
            || parts.analysis.factor(matrices, &parts.coarse),
        );
        Self { coarse, coarse_unknowns: parts.coarse_unknowns(unknowns), patches }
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

/// The solutions of some patches, one after the other.
fn solve_patches(patches: &[Patch], residual: &[f64]) -> Vec<f64> {
    let mut values = Vec::with_capacity(patches.iter().map(|patch| patch.unknowns.len()).sum());
    let mut load = Vec::new();
    vectorised(
        #[inline(always)]
        || {
            for Patch { unknowns, scales, inverse } in patches {
                load.clear();
                load.extend(
                    unknowns.iter().zip(scales).map(|(&j, scale)| scale * residual[j as usize]),
                );
                for (tile, scales) in inverse.chunks_exact(load.len()).zip(scales.chunks(LANES)) {
                    let mut sums = [0.0; LANES];
                    for (entries, load) in tile.iter().zip(&load) {
                        (0..LANES).for_each(|lane| sums[lane] += load * f64::from(entries[lane]));
                    }
                    values.extend(sums.iter().zip(scales).map(|(sum, scale)| sum * scale));
                }
            }
        },
    );
    values
}
