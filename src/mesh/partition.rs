//! Which rank owns which cell.
//!
//! The coarse cells are put in an order that keeps near ones together, and each tree is read depth
//! first. That line is cut into pieces of equal cost. Every rank has the whole forest, and so finds
//! the same pieces without a message.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use super::coarse::{Coarse, RootId};
use super::entity::SubEntity;
use super::forest::cell::{Cell, CellId};
use crate::Result;
use crate::base::parallel;
use crate::base::ranks::Ranks;

#[derive(Debug)]
pub(crate) struct Partition {
    pub ranks: Ranks,
    cell_count: usize,
    /// `None` where one rank has all cells.
    split: Option<Split>,
}

#[derive(Debug)]
struct Split {
    roots: Arc<[RootId]>,
    /// Per cell, its rank and its place among the cells of that rank.
    homes: Vec<[u32; 2]>,
    rank: u32,
    /// Ascending.
    own: Vec<CellId>,
}

impl Partition {
    /// `earlier` is any partition of the same coarse cells, whose order need not be found again.
    pub(super) fn new<const D: usize>(
        ranks: &Ranks,
        coarse: &Coarse<D>,
        cells: &[Cell<D>],
        earlier: Option<&Self>,
    ) -> Arc<Self> {
        let split = (ranks.count() > 1).then(|| {
            let known = earlier.and_then(|earlier| Some(earlier.split.as_ref()?.roots.clone()));
            Split::new(ranks, known.unwrap_or_else(|| order_roots(coarse)), cells)
        });
        Arc::new(Self { ranks: ranks.clone(), cell_count: cells.len(), split })
    }

    pub(crate) fn is_split(&self) -> bool {
        self.split.is_some()
    }

    pub(crate) fn cell_count(&self) -> usize {
        self.cell_count
    }

    /// The number of this rank's cells.
    pub(crate) fn len(&self) -> usize {
        self.split.as_ref().map_or(self.cell_count, |split| split.own.len())
    }

    /// This rank's cell at a place in their ascending order.
    #[inline]
    pub(crate) fn cell(&self, position: usize) -> CellId {
        self.split.as_ref().map_or(CellId::new(position), |split| split.own[position])
    }

    pub(crate) fn cells(&self) -> impl ExactSizeIterator<Item = CellId> + Clone {
        (0..self.len()).map(|position| self.cell(position))
    }

    #[inline]
    pub(crate) fn rank_of(&self, cell: CellId) -> usize {
        self.split.as_ref().map_or(0, |split| split.homes[cell.index()][0] as usize)
    }

    #[inline]
    pub(crate) fn owns(&self, cell: CellId) -> bool {
        self.split.as_ref().is_none_or(|split| split.homes[cell.index()][0] == split.rank)
    }

    /// The place of a cell among those of its rank.
    #[inline]
    pub(crate) fn position(&self, cell: CellId) -> usize {
        self.split.as_ref().map_or(cell.index(), |split| split.homes[cell.index()][1] as usize)
    }

    /// Names the items as those of this rank's cells, in their order.
    pub(crate) fn owned<T>(self: &Arc<Self>, items: Vec<T>) -> Owned<T> {
        debug_assert_eq!(items.len(), self.len());
        Owned { partition: self.clone(), items }
    }

    /// Works on this rank's cells, in parallel.
    pub(crate) fn map<T: Send>(self: &Arc<Self>, f: impl Fn(CellId) -> T + Sync) -> Owned<T> {
        self.owned(parallel::map(self.len(), |position| f(self.cell(position))))
    }

    /// The same, but a failure on any rank is one on all.
    pub(crate) fn try_map<T: Send>(
        self: &Arc<Self>,
        f: impl Fn(CellId) -> Result<T> + Sync,
    ) -> Result<Owned<T>> {
        let items = parallel::try_map(self.len(), |position| f(self.cell(position)));
        Ok(self.owned(self.ranks.agree(items)?))
    }
}

impl Split {
    fn new<const D: usize>(ranks: &Ranks, roots: Arc<[RootId]>, cells: &[Cell<D>]) -> Self {
        // For `n` coefficients, memory grows like `n²` and most of the work like `n^(4/3)`.
        let cost = |cell: &Cell<D>| {
            let coefficients = cell.weight(1) as f64;
            coefficients * coefficients.sqrt()
        };
        let per_rank = cells.iter().map(cost).sum::<f64>() / ranks.count() as f64;
        let (mut homes, mut before) = (vec![[0; 2]; cells.len()], 0.0);
        for &root in roots.iter() {
            let first = cells.partition_point(|cell| cell.place.root < root);
            let tree = cells[first..].iter().take_while(|cell| cell.place.root == root);
            for (home, cell) in homes[first..].iter_mut().zip(tree) {
                let rank = ((before + 0.5 * cost(cell)) / per_rank) as usize;
                home[0] = rank.min(ranks.count() - 1) as u32;
                before += cost(cell);
            }
        }
        let (rank, mut counts) = (ranks.rank() as u32, vec![0; ranks.count()]);
        for [rank, position] in &mut homes {
            *position = counts[*rank as usize];
            counts[*rank as usize] += 1;
        }
        let own =
            (0..cells.len()).filter(|&cell| homes[cell][0] == rank).map(CellId::new).collect();
        Self { roots, homes, rank, own }
    }
}

/// Halves the set of coarse cells across its longest side, again and again.
fn order_roots<const D: usize>(coarse: &Coarse<D>) -> Arc<[RootId]> {
    fn halve<const D: usize>(roots: &mut [([f64; D], RootId)]) {
        if roots.len() < 2 {
            return;
        }
        let length = |axis: usize| {
            let along = roots.iter().map(|root| root.0[axis]);
            along.clone().fold(f64::MIN, f64::max) - along.fold(f64::MAX, f64::min)
        };
        let axis = (0..D).max_by(|&a, &b| length(a).total_cmp(&length(b))).unwrap_or(0);
        let middle = roots.len() / 2;
        roots.select_nth_unstable_by(middle, |a, b| {
            a.0[axis].total_cmp(&b.0[axis]).then(a.1.cmp(&b.1))
        });
        let (lower, upper) = roots.split_at_mut(middle);
        halve(lower);
        halve(upper);
    }
    let centred = |root| (coarse.centre(root, SubEntity::INTERIOR), root);
    let mut roots: Vec<_> = coarse.roots().map(centred).collect();
    halve(&mut roots);
    roots.into_iter().map(|root| root.1).collect()
}

/// An item for each cell that this rank owns. Indexing by any other cell panics.
#[derive(Debug, Clone)]
pub(crate) struct Owned<T> {
    partition: Arc<Partition>,
    items: Vec<T>,
}

impl<T> Owned<T> {
    pub(crate) fn get(&self, cell: CellId) -> Option<&T> {
        self.partition.owns(cell).then(|| &self.items[self.partition.position(cell)])
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (CellId, &T)> {
        self.partition.cells().zip(&self.items)
    }

    /// In the order of the cells.
    pub(crate) fn values(&self) -> std::slice::Iter<'_, T> {
        self.items.iter()
    }

    /// A function of each item, on this thread.
    pub(crate) fn mapped<U>(&self, f: impl Fn(&T) -> U) -> Owned<U> {
        self.partition.owned(self.items.iter().map(f).collect())
    }

    pub(crate) fn into_values(self) -> Vec<T> {
        self.items
    }

    /// The sum over the cells of all ranks.
    pub(crate) fn total(&self, f: impl Fn(&T) -> f64) -> f64 {
        self.partition.ranks.sum(self.items.iter().map(f).sum())
    }

    /// The same for a function of the cell.
    pub(crate) fn total_by(&self, f: impl Fn(CellId) -> f64) -> f64 {
        self.partition.ranks.sum(self.partition.cells().map(f).sum())
    }

    /// Whether the cells of all ranks pass a test.
    pub(crate) fn all(&self, test: impl Fn(&T) -> bool) -> bool {
        self.partition.ranks.all(self.items.iter().all(test))
    }

    /// An item for every cell of the mesh: `elsewhere` for those of other ranks.
    pub(crate) fn padded(self, elsewhere: T) -> Vec<T>
    where
        T: Clone,
    {
        let Some(split) = &self.partition.split else { return self.items };
        let mut all = vec![elsewhere; self.partition.cell_count];
        split.own.iter().zip(self.items).for_each(|(cell, item)| all[cell.index()] = item);
        all
    }
}

impl Owned<f64> {
    pub(crate) fn sum(&self) -> f64 {
        self.total(|&item| item)
    }

    /// The number of every cell of the mesh, from whichever rank has it.
    pub(crate) fn everywhere(self) -> Vec<f64> {
        let ranks = self.partition.ranks.clone();
        let mut all = self.padded(0.0);
        ranks.sum_each(&mut all);
        all
    }
}

impl<T> Index<CellId> for Owned<T> {
    type Output = T;

    #[inline]
    fn index(&self, cell: CellId) -> &T {
        self.get(cell).expect("the cell is this rank's")
    }
}

impl<T> IndexMut<CellId> for Owned<T> {
    fn index_mut(&mut self, cell: CellId) -> &mut T {
        assert!(self.partition.owns(cell), "the cell is this rank's");
        &mut self.items[self.partition.position(cell)]
    }
}
