//! Each rank plans for its own cells. All then carry out all plans, so that their forests stay alike.

use std::array::from_fn;

use super::cell::{CellId, child_count};
use super::plan::{Change, Plan, Subdivision};
use crate::base::ranks::Ranks;

/// What follows the number of a cell in a message.
const REPLACE: usize = 0;
const MERGE: usize = 1;
const MEMO: usize = 2;

impl<const D: usize> Plan<D> {
    /// The changes of all ranks, in their order. The later plans are the same on all already.
    pub(crate) fn pooled(&self, ranks: &Ranks) -> Self {
        let mut words = Vec::new();
        for (cell, change) in &self.changes {
            match change {
                Change::Replace(subdivision) => {
                    write(&mut words, [cell.index(), REPLACE]);
                    subdivision.write(&mut words);
                }
                Change::Merge(degrees) => {
                    write(&mut words, [cell.index(), MERGE].into_iter().chain(*degrees));
                }
            }
        }
        for (cell, memo) in &self.memos {
            write(&mut words, [cell.index(), MEMO]);
            words.extend(memo);
        }
        let mut plan = Self { later: self.later.clone(), ..Self::new() };
        let mut words = ranks.gather(words).into_iter().flatten();
        while let Some(cell) = words.next().map(|word| CellId::new(word as usize)) {
            match read(&mut words) {
                [REPLACE] => plan.subdivide(cell, Subdivision::read(&mut words)),
                [MERGE] => plan.merge(cell, read(&mut words)),
                _ => plan.remember(cell, from_fn(|_| words.next().unwrap_or_default())),
            }
        }
        plan
    }
}

impl<const D: usize> Subdivision<D> {
    fn write(&self, words: &mut Vec<f64>) {
        let flags = self.axes.into_iter().chain([self.inherits]).map(usize::from);
        write(words, flags.chain(self.degrees));
        self.children.iter().for_each(|child| child.write(words));
    }

    fn read(words: &mut dyn Iterator<Item = f64>) -> Self {
        let axes = read(words).map(|flag| flag == 1);
        let (inherits, degrees) = (read(words) == [1], read(words));
        let count = if axes.contains(&true) { child_count(axes) } else { 0 };
        Self { axes, degrees, inherits, children: (0..count).map(|_| Self::read(words)).collect() }
    }
}

fn write(words: &mut Vec<f64>, numbers: impl IntoIterator<Item = usize>) {
    words.extend(numbers.into_iter().map(|number| number as f64));
}

fn read<const N: usize>(words: &mut dyn Iterator<Item = f64>) -> [usize; N] {
    from_fn(|_| words.next().unwrap_or_default() as usize)
}
