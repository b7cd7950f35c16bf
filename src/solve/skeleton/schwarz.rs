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
use crate::polynomials::kernel::vectorised;
use crate::solve::cells::Operators;
use crate::solve::condense::{Condensed, Partitioned};
use crate::space::topology::EntityId;

/// An entity joins the coarse problem if a cell is this much stiffer across it than along it.
const THIN: f64 = 20.0;

/// The coarse problem and the patches, before anything is computed.
pub(super) struct Decomposition {
    coarse: Unknowns,
    pub analysis: Analysis,
    /// Sorted blocks.
    patches: Vec<Vec<u32>>,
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
        for cell in space.mesh().cells() {
            for (local, &(id, _)) in Local::<D>::skeleton().zip(topology.all_of_cell(cell)) {
                is_coarse[id.index()] |=
                    cells.operators[cell.index()].stiffness.iter().any(|stiffness| {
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
        let coarse = Unknowns::new(space, unknowns.components, &|id, entry| {
            is_coarse[id.index()] && unknowns.of_entries[entry] != FIXED
        });
        Self {
            analysis: Analysis::new(&coarse, cells.symmetric),
            coarse,
            patches: covering(patches, unknowns),
        }
    }

    pub(super) fn bytes(&self, unknowns: &Unknowns) -> usize {
        self.analysis.bytes
            + self.patches.iter().map(|patch| 4 * unknowns.count(patch).pow(2)).sum::<usize>()
    }
}

/// Tidies the patches, and gives a patch of its own to each block that none has.
fn covering(mut patches: Vec<Vec<u32>>, unknowns: &Unknowns) -> Vec<Vec<u32>> {
    patches.retain(|patch| !patch.is_empty());
    let mut covered = vec![false; unknowns.block_count()];
    for patch in &mut patches {
        patch.sort_unstable();
        patch.dedup();
        patch.iter().for_each(|&block| covered[block as usize] = true);
    }
    patches.extend((0..).zip(covered).filter(|block| !block.1).map(|block| vec![block.0]));
    patches
}

/// The inverse of a patch's matrix, scaled to a unit diagonal. Single precision is ample here, and
/// halves the memory traffic that bounds each iteration.
struct Patch {
    unknowns: Vec<u32>,
    scales: Vec<f64>,
    inverse: Vec<f32>,
}

impl Patch {
    fn new(matrix: &BlockMatrix, blocks: &[u32], symmetric: bool) -> Self {
        let unknowns: Vec<u32> =
            blocks.iter().flat_map(|&block| matrix.block(block)).map(|i| i as u32).collect();
        let (dense, n) = (matrix.submatrix(blocks), unknowns.len());
        let scales: Vec<f64> = (0..n).map(|i| dense[i * n + i].abs().sqrt().recip()).collect();
        // The Schur complement of [[A, I], [I, 0]] is −A⁻¹.
        let mut bordered = Partitioned::zeros(n, n, symmetric);
        for j in 0..n {
            let [top, bottom] = bordered.column(j);
            (0..n).for_each(|i| top[i] = scales[i] * dense[j * n + i] * scales[j]);
            bottom.get_mut(j).into_iter().for_each(|entry| *entry = 1.0);
            bordered.column(n + j)[0][j] = 1.0;
        }
        Self {
            unknowns,
            scales,
            inverse: Condensed::new(bordered).schur.iter().map(|&entry| -entry as f32).collect(),
        }
    }
}

pub(super) struct Schwarz {
    coarse: Front,
    /// Per coarse unknown, the unknown that it is.
    coarse_unknowns: Vec<u32>,
    patches: Vec<Patch>,
    /// The patches overlap, and together would outweigh the coarse problem.
    damping: f64,
}

impl Schwarz {
    pub(super) fn new(
        parts: Decomposition,
        matrices: &dyn CellMatrices,
        matrix: &BlockMatrix,
        unknowns: &Unknowns,
    ) -> Self {
        let patches = parallel::map(parts.patches.len(), |i| {
            Patch::new(matrix, &parts.patches[i], matrices.is_symmetric())
        });
        let mut coarse_unknowns = vec![0; parts.coarse.len()];
        for (&coarse, &unknown) in
            parts.coarse.of_entries.iter().zip(&unknowns.of_entries).filter(|pair| *pair.0 != FIXED)
        {
            coarse_unknowns[coarse as usize] = unknown;
        }
        let overlap = patches.iter().map(|patch| patch.unknowns.len()).sum::<usize>() as f64
            / unknowns.len() as f64;
        Self {
            coarse: parts.analysis.factor(matrices, &parts.coarse),
            coarse_unknowns,
            patches,
            damping: overlap.powf(-0.7),
        }
    }

    pub(super) fn is_definite(&self) -> bool {
        self.coarse.is_definite()
    }

    pub(super) fn apply(&self, residual: &[f64]) -> Vec<f64> {
        let (coarse, local) = parallel::join(
            || {
                let mut values: Vec<f64> =
                    self.coarse_unknowns.iter().map(|&i| residual[i as usize]).collect();
                self.coarse.solve(&mut values);
                values
            },
            || {
                let shares: Vec<&[Patch]> = self.patches.chunks(256).collect();
                parallel::map(shares.len(), |share| solve_patches(shares[share], residual))
            },
        );
        let mut result = vec![0.0; residual.len()];
        for (patches, values) in self.patches.chunks(256).zip(local) {
            let mut values = values.into_iter();
            for patch in patches {
                patch
                    .unknowns
                    .iter()
                    .zip(&mut values)
                    .for_each(|(&i, value)| result[i as usize] += self.damping * value);
            }
        }
        self.coarse_unknowns.iter().zip(coarse).for_each(|(&i, value)| result[i as usize] += value);
        result
    }
}

/// The solutions of some patches, one after the other.
fn solve_patches(patches: &[Patch], residual: &[f64]) -> Vec<f64> {
    let mut values = vec![0.0; patches.iter().map(|patch| patch.unknowns.len()).sum()];
    vectorised(
        #[inline(always)]
        || {
            let mut rest = &mut values[..];
            for patch in patches {
                let out;
                (out, rest) = rest.split_at_mut(patch.unknowns.len());
                for ((&j, scale), column) in patch
                    .unknowns
                    .iter()
                    .zip(&patch.scales)
                    .zip(patch.inverse.chunks_exact(out.len()))
                {
                    let load = scale * residual[j as usize];
                    out.iter_mut()
                        .zip(column)
                        .for_each(|(out, &entry)| *out += load * f64::from(entry));
                }
                out.iter_mut().zip(&patch.scales).for_each(|(out, scale)| *out *= scale);
            }
        },
    );
    values
}
