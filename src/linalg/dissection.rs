//! Nested dissection (George, 1973) by cutting the set of cells.
//!
//! The cells are swept along each coordinate, and by size, which cuts round the rings of a graded
//! corner. Of all cuts in all sweeps, the one that is lightest for its balance wins. The entities
//! that both parts share are eliminated after those of either part.

use std::ops::Range;

use super::lists::{Lists, Marks};
use crate::base::parallel;
use crate::mesh::{CellId, Mesh};

/// Cells with fewer unknowns than this left among them are not cut further.
const SMALLEST: i64 = 24;

/// Cells with about this many unknowns among them are simply halved across their longest extent, since
/// the search for a better cut would cost more than it saves.
const SEARCHED: usize = 160;

/// The smaller side of a cut has at least one cell in this many.
const BALANCE: usize = 5;

/// Simplices lie in no rows, so no direction is lucky. The sweeps are compared only until there are about
/// this many parts, which the shape of the domain no longer matters to.
const COMPARED_PARTS: usize = 3;

/// A set of cells, with the entities that are eliminated when it is condensed.
#[derive(Clone)]
pub(crate) struct Part {
    /// Places in the order of elimination.
    pub blocks: Range<usize>,
    /// Where those of its halves begin.
    pub first_block: usize,
    pub halves: Option<[usize; 2]>,
    /// Empty if it has halves.
    pub cells: Vec<u32>,
}

/// The entities with a positive weight in the order of elimination, and the tree of parts.
pub(super) fn nested_dissection<const D: usize>(
    mesh: &Mesh<D>,
    of_cells: &Lists,
    weights: &[u32],
) -> (Vec<u32>, Vec<Part>) {
    let centres = parallel::map(mesh.cell_count(), |cell| mesh.centre_of(CellId::new(cell)));
    let depths: Vec<usize> = mesh.cells().map(|cell| mesh.levels(cell).iter().sum()).collect();
    let graded = D > 1 && depths.iter().any(|&depth| depth != depths[0]);
    let mut sweeps: Vec<Vec<u32>> = parallel::map(D + usize::from(graded), |sweep| {
        let key = |cell: u32| {
            centres[cell as usize].get(sweep).copied().unwrap_or(depths[cell as usize] as f64)
        };
        let mut cells: Vec<_> =
            (0..centres.len() as u32).map(|cell| (ordered(key(cell)), cell)).collect();
        cells.sort_unstable();
        cells.into_iter().map(|(_, cell)| cell).collect()
    });
    let unknowns = weights.iter().map(|&weight| weight as usize).sum::<usize>().max(1);
    let extent = |sweep: usize, cells: &[u32]| {
        let [first, last] = [cells[0], cells[cells.len() - 1]].map(|cell| cell as usize);
        if sweep < D {
            centres[last][sweep] - centres[first][sweep]
        } else {
            (depths[last] - depths[first]) as f64
        }
    };
    let mut dissection = Dissection {
        of_cells,
        extent: &extent,
        dimension: D,
        compared: if mesh.has_simplices() { of_cells.len() / COMPARED_PARTS } else { 0 },
        searched: SEARCHED * of_cells.len() / unknowns,
        weights: weights.to_vec(),
        met: Marks::new(weights.len()),
        last: vec![0; weights.len()],
        is_lower: vec![false; of_cells.len()],
        changes: Vec::new(),
        upper: vec![0; of_cells.len()],
        order: Vec::new(),
        parts: Vec::new(),
    };
    dissection.dissect(&mut sweeps, 0, of_cells.len());
    (dissection.order, dissection.parts)
}

/// An integer that sorts as the number does.
fn ordered(number: f64) -> u64 {
    if number.is_sign_negative() { !number.to_bits() } else { number.to_bits() | 1 << 63 }
}

struct Dissection<'a> {
    of_cells: &'a Lists,
    /// The range of a sweep's key over some of its cells.
    extent: &'a dyn Fn(usize, &[u32]) -> f64,
    dimension: usize,
    /// The most cells that are simply halved.
    searched: usize,
    /// The most cells that are searched along their longest extent alone.
    compared: usize,
    /// Zero once an entity has its place.
    weights: Vec<u32>,
    /// The entities of the current pass.
    met: Marks,
    /// Where in the current sweep an entity was last met.
    last: Vec<u32>,
    is_lower: Vec<bool>,
    changes: Vec<i64>,
    upper: Vec<u32>,
    order: Vec<u32>,
    parts: Vec<Part>,
}

impl Dissection<'_> {
    /// Orders the entities of the cells that every sweep lists from `start` to `end`, and returns
    /// the index of their part.
    fn dissect(&mut self, sweeps: &mut [Vec<u32>], start: usize, end: usize) -> usize {
        let first_block = self.order.len();
        let (entities, halves, cells) = if end - start == 1 || self.is_small(&sweeps[0][start..end])
        {
            let cells = &sweeps[0][start..end];
            (self.take(cells, |_, _| true), None, cells.to_vec())
        } else {
            let (separator, cut) = self.cut(sweeps, start, end);
            let halves = [self.dissect(sweeps, start, cut), self.dissect(sweeps, cut, end)];
            (separator, Some(halves), Vec::new())
        };
        let blocks = self.order.len()..self.order.len() + entities.len();
        self.order.extend(entities);
        self.parts.push(Part { blocks, first_block, halves, cells });
        self.parts.len() - 1
    }

    fn is_small(&mut self, cells: &[u32]) -> bool {
        self.met.clear();
        let mut weight = 0;
        cells.iter().flat_map(|&cell| &self.of_cells[cell as usize]).all(|&entity| {
            if self.met.insert(entity) {
                weight += i64::from(self.weights[entity as usize]);
            }
            weight <= SMALLEST
        })
    }

    /// Rearranges the sweeps into two halves. Returns the entities that those share, and where
    /// the second begins.
    fn cut(&mut self, sweeps: &mut [Vec<u32>], start: usize, end: usize) -> (Vec<u32>, usize) {
        let (best, cut) = self.choose(sweeps, start, end);
        let (lower, upper) = sweeps[best][start..end].split_at(cut);
        self.met.clear();
        for &cell in lower {
            self.is_lower[cell as usize] = true;
            self.of_cells[cell as usize].iter().for_each(|&entity| _ = self.met.insert(entity));
        }
        upper.iter().for_each(|&cell| self.is_lower[cell as usize] = false);
        let separator = self.take(upper, |this, entity| this.met.has(entity as u32));
        sweeps.iter_mut().for_each(|sweep| self.partition(&mut sweep[start..end]));
        (separator, start + cut)
    }

    /// A sweep, and the number of cells before its cut.
    fn choose(&mut self, sweeps: &[Vec<u32>], start: usize, end: usize) -> (usize, usize) {
        let extent = |sweep: &usize| (self.extent)(*sweep, &sweeps[*sweep][start..end]);
        let count = end - start;
        let longest =
            (0..self.dimension).max_by(|a, b| extent(a).total_cmp(&extent(b))).unwrap_or(0);
        let balanced = start + count / BALANCE..end - count / BALANCE;
        let is_graded = sweeps
            .get(self.dimension)
            .is_some_and(|by_size| (self.extent)(self.dimension, &by_size[balanced]) > 0.0);
        if count == 2 || (count <= self.searched && !is_graded) {
            return (longest, count / 2);
        }
        let is_tried = |&sweep: &usize| {
            if sweep == self.dimension {
                is_graded
            } else {
                sweep == longest || count > self.compared
            }
        };
        let tried: Vec<_> = (0..sweeps.len()).filter(is_tried).collect();
        let cuts =
            tried.into_iter().map(|sweep| (self.best_cut(&sweeps[sweep][start..end]), sweep));
        let ((_, cut), best) = cuts.min_by(|a, b| a.0.0.total_cmp(&b.0.0)).unwrap_or(((0.0, 1), 0));
        (best, cut)
    }

    /// The score of the best cut of a sweep, and the number of cells before it.
    fn best_cut(&mut self, cells: &[u32]) -> (f64, usize) {
        let n = cells.len();
        self.met.clear();
        self.changes.clear();
        self.changes.resize(n, 0);
        for (position, &cell) in cells.iter().enumerate() {
            let mut closed = 0;
            for &entity in &self.of_cells[cell as usize] {
                // Which entities are new has no pattern, so those are not skipped but given no weight.
                let (is_new, entity) = (self.met.insert(entity), entity as usize);
                let last = std::mem::replace(&mut self.last[entity], position as u32) as usize;
                let weight = i64::from(self.weights[entity]) * i64::from(!is_new);
                self.changes[last.min(n - 1)] += weight;
                closed += weight;
            }
            self.changes[position] -= closed;
        }
        let (mut best, mut weight) = ((f64::INFINITY, n / 2), 0);
        for cut in 1..n {
            weight += self.changes[cut - 1];
            let score = (weight as f64 + 0.5) / (cut as f64 * (n - cut) as f64);
            if score < best.0 && BALANCE * cut.min(n - cut) >= n {
                best = (score, cut);
            }
        }
        best
    }

    /// Those entities of some cells that are `chosen` and have no place yet.
    fn take(&mut self, cells: &[u32], chosen: impl Fn(&Self, usize) -> bool) -> Vec<u32> {
        let mut taken = Vec::new();
        for &entity in cells.iter().flat_map(|&cell| &self.of_cells[cell as usize]) {
            if self.weights[entity as usize] > 0 && chosen(self, entity as usize) {
                self.weights[entity as usize] = 0;
                taken.push(entity);
            }
        }
        taken
    }

    /// Moves the lower cells to the front, keeping the order within both parts.
    fn partition(&mut self, cells: &mut [u32]) {
        let (mut kept, mut moved) = (0, 0);
        for i in 0..cells.len() {
            let is_lower = self.is_lower[cells[i] as usize];
            (self.upper[moved], cells[kept]) = (cells[i], cells[i]);
            (kept, moved) = (kept + usize::from(is_lower), moved + usize::from(!is_lower));
        }
        cells[kept..].copy_from_slice(&self.upper[..moved]);
    }
}
