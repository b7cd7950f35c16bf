//! A rank's unknowns as rows of one distributed system.

use rustc_hash::FxHashMap;

use crate::base::buffer::Buffer;
use crate::base::kernel::add_scaled;
use crate::base::parallel::running_totals;
use crate::base::ranks::Ranks;
use crate::base::ranks::petsc::{Int, Matrix};
use crate::linalg::assembly::BlockMatrix;
use crate::linalg::condense::transposed;
use crate::linalg::unknowns::{FIXED, Unknowns};
use crate::linalg::{CellMatrices, afford};
use crate::space::sharing::Halo;
use crate::space::topology::Topology;
use crate::{Error, Result};

/// The unknowns that a rank owns come first among its own, and have consecutive global numbers.
pub(super) struct Rows {
    pub ranks: Ranks,
    pub own: usize,
    pub total: usize,
    /// The bytes that a matrix may take on one rank.
    pub memory: usize,
    /// Where the global numbers of each rank begin, and then their total.
    starts: Vec<usize>,
    /// Per unknown of this rank.
    numbers: Vec<usize>,
    halo: Halo,
}

impl Rows {
    pub(super) fn new<const D: usize>(
        topology: &Topology<D>,
        unknowns: &Unknowns,
        memory: usize,
    ) -> Result<Self> {
        let ranks = topology.mesh.ranks().clone();
        let halo = Halo::new(topology, &|id| unknowns.of_entity(id));
        let owned = topology.independent().filter(|&id| topology.owns(id));
        let own: usize = owned.map(|id| unknowns.of_entity(id).len()).sum();
        let starts = running_totals(ranks.gather(vec![own as f64]).iter().map(|n| n[0] as usize));
        let total = starts[ranks.count()];
        if Int::try_from(total).is_err() {
            let cause = format!("{total} unknowns need a build with 64-bit indices");
            return Err(Error::Petsc(cause));
        }
        let mut numbers: Vec<f64> =
            (0..unknowns.len()).map(|i| (starts[ranks.rank()] + i) as f64).collect();
        halo.adopt(&mut numbers, 1);
        let numbers = numbers.into_iter().map(|number| number as usize).collect();
        Ok(Self { ranks, own, total, memory, starts, numbers, halo })
    }

    pub(super) fn afford(&self, bytes: usize) -> Result<()> {
        afford(&self.ranks, bytes, self.memory)
    }

    /// From the owners' values to those of all unknowns of this rank.
    pub(super) fn spread(&self, own: &[f64]) -> Vec<f64> {
        let mut all = own.to_vec();
        all.resize(self.numbers.len(), 0.0);
        self.halo.sum(&mut all, 1);
        all
    }

    /// The transpose of [`spread`](Self::spread).
    pub(super) fn collect(&self, mut all: Vec<f64>) -> Vec<f64> {
        self.halo.sum(&mut all, 1);
        all.truncate(self.own);
        all
    }

    /// The sum of the matrices of all ranks' cells.
    pub(super) fn assemble(&self, cells: &dyn CellMatrices, unknowns: &Unknowns) -> Result<Matrix> {
        let room = self.room(unknowns);
        let entries: usize = room.iter().flatten().map(|&count| count as usize).sum();
        self.afford(entries * (size_of::<f64>() + size_of::<Int>()))?;
        let parts = unknowns.of_cells.iter().enumerate().map(|(cell, blocks)| {
            let own = blocks.iter().flat_map(|&block| unknowns.block(block));
            (own.map(|i| self.numbers[i] as Int).collect(), cells.local(cell, unknowns).values)
        });
        Matrix::assembled(&self.ranks, &room, cells.is_symmetric(), parts)
    }

    /// Per own row, bounds on its entries in this rank's columns and in the others.
    fn room(&self, unknowns: &Unknowns) -> [Vec<Int>; 2] {
        let owner = |block: u32| {
            self.starts.partition_point(|&start| start <= self.numbers[unknowns.block(block).start])
        };
        let (pattern, mut counts) = (BlockMatrix::new(unknowns, false), Vec::new());
        for block in 0..unknowns.block_count() as u32 {
            let (home, mut count) = (owner(block), [0.0; 2]);
            for &other in pattern.coupled(block) {
                count[usize::from(owner(other) != home)] += unknowns.block(other).len() as f64;
            }
            counts.extend(unknowns.block(block).flat_map(|_| count));
        }
        self.halo.sum(&mut counts, 2);
        [(0, self.own), (1, self.total - self.own)].map(|(which, columns)| {
            (0..self.own)
                .map(|row| (counts[2 * row + which] as usize).min(columns) as Int)
                .collect()
        })
    }
}

/// What the cells of other ranks add to the entries between this rank's unknowns: per block row and
/// block column, a dense matrix by columns.
pub(super) struct Seams(FxHashMap<[u32; 2], Vec<f64>>);

impl Seams {
    pub(super) fn new<const D: usize>(
        topology: &Topology<D>,
        unknowns: &Unknowns,
        matrix: &BlockMatrix,
    ) -> Self {
        let common = topology.sharing.neighbours.iter().map(|(rank, ids)| {
            let blocks = ids.iter().map(|id| unknowns.of_entities[id.index()]);
            (*rank, blocks.filter(|&block| block != FIXED).collect::<Vec<_>>())
        });
        let (senders, common): (Vec<usize>, Vec<Vec<u32>>) = common.unzip();
        let messages = common.iter().map(|blocks| Self::message(matrix, blocks));
        let messages: Vec<_> = senders.iter().copied().zip(messages).collect();
        let mut seams = Self(FxHashMap::default());
        for (blocks, message) in
            common.iter().zip(topology.mesh.ranks().exchange(&messages, &senders))
        {
            let mut rest = &message[..];
            while let [row, column, values @ ..] = rest {
                let [row, column] = [row, column].map(|&place| blocks[place as usize]);
                let [height, width] = [row, column].map(|block| matrix.block(block).len());
                seams.add([row, column], &values[..height * width]);
                if matrix.is_symmetric() && row != column {
                    seams.add([column, row], &transposed(values, height, width));
                }
                rest = &values[height * width..];
            }
        }
        seams
    }

    /// The stored blocks between some blocks, each after the places of its row and column among them.
    fn message(matrix: &BlockMatrix, blocks: &[u32]) -> Vec<f64> {
        let places: FxHashMap<u32, usize> = blocks.iter().copied().zip(0..).collect();
        let mut words = Vec::new();
        for (j, &column) in blocks.iter().enumerate() {
            let rows = matrix.coupled(column).iter().filter(|row| places.contains_key(row));
            let rows: Vec<u32> = rows.copied().collect();
            matrix.find_rows(column, &rows, |found, range| {
                words.extend([places[&rows[found]] as f64, j as f64]);
                let columns = matrix.columns(column as usize);
                words.extend(columns.flat_map(|(_, values)| &values[range.clone()]));
            });
        }
        words
    }

    fn add(&mut self, blocks: [u32; 2], values: &[f64]) {
        let sum = self.0.entry(blocks).or_insert_with(|| vec![0.0; values.len()]);
        add_scaled(sum, 1.0, values);
    }

    /// The dense matrix of some sorted blocks, with the shares of all ranks.
    pub(super) fn completed(&self, matrix: &BlockMatrix, blocks: &[u32]) -> Buffer {
        let mut dense = matrix.submatrix(blocks);
        let starts = running_totals(blocks.iter().map(|&block| matrix.block(block).len()));
        let shared = || (0..blocks.len()).filter(|&i| self.0.contains_key(&[blocks[i]; 2]));
        for (i, j) in shared().flat_map(|i| shared().map(move |j| (i, j))) {
            let values = self.0.get(&[blocks[i], blocks[j]]).map_or(&[][..], Vec::as_slice);
            for (column, k) in values.chunks_exact(starts[i + 1] - starts[i]).zip(starts[j]..) {
                let out = dense[k * starts[blocks.len()] + starts[i]..].iter_mut();
                out.zip(column).for_each(|(out, value)| *out += value);
            }
        }
        dense
    }
}
