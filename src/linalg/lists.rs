//! Many short lists of numbers in one array, so that a walk through them stays in the cache.

use std::ops::Index;

#[derive(Debug, Clone)]
pub(crate) struct Lists {
    /// Where each list begins, and then their total length.
    starts: Vec<usize>,
    items: Vec<u32>,
}

impl Lists {
    pub(crate) fn new() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }

    /// So many lists, from the pairs `(list, item)` that `visit` gives. It is called twice.
    pub(crate) fn from_pairs(count: usize, visit: impl Fn(&mut dyn FnMut(u32, u32))) -> Self {
        let mut starts = vec![0; count + 2];
        visit(&mut |list, _| starts[list as usize + 2] += 1);
        (1..starts.len()).for_each(|list| starts[list] += starts[list - 1]);
        let mut items = vec![0; starts[count + 1]];
        visit(&mut |list, item| {
            items[starts[list as usize + 1]] = item;
            starts[list as usize + 1] += 1;
        });
        starts.pop();
        Self { starts, items }
    }

    pub(crate) fn push(&mut self, list: &[u32]) {
        self.items.extend_from_slice(list);
        self.starts.push(self.items.len());
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.starts.windows(2).map(|ends| &self.items[ends[0]..ends[1]])
    }

    /// Replaces each item by its new number, and sorts each list.
    pub(crate) fn renumber(&mut self, numbers: &[u32]) {
        self.items.iter_mut().for_each(|item| *item = numbers[*item as usize]);
        self.starts.windows(2).for_each(|ends| self.items[ends[0]..ends[1]].sort_unstable());
    }

    /// For each of `count` items, the lists that have it.
    pub(crate) fn transposed(&self, count: usize) -> Self {
        Self::from_pairs(count, |pair| {
            for (number, list) in (0..).zip(self.iter()) {
                list.iter().for_each(|&item| pair(item, number));
            }
        })
    }
}

impl Index<usize> for Lists {
    type Output = [u32];

    #[inline]
    fn index(&self, list: usize) -> &[u32] {
        &self.items[self.starts[list]..self.starts[list + 1]]
    }
}

/// Tells which of some numbers have been met since it was last cleared.
pub(crate) struct Marks {
    stamps: Vec<u32>,
    stamp: u32,
}

impl Marks {
    /// For the numbers below `count`.
    pub(crate) fn new(count: usize) -> Self {
        Self { stamps: vec![0; count], stamp: 1 }
    }

    pub(crate) fn clear(&mut self) {
        self.stamp += 1;
    }

    #[inline]
    pub(crate) fn has(&self, number: u32) -> bool {
        self.stamps[number as usize] == self.stamp
    }

    /// Returns whether the number is new.
    #[inline]
    pub(crate) fn insert(&mut self, number: u32) -> bool {
        std::mem::replace(&mut self.stamps[number as usize], self.stamp) != self.stamp
    }

    /// Sets `list` to the numbers, each once and ascending.
    #[inline]
    pub(crate) fn sorted_set(&mut self, numbers: impl Iterator<Item = u32>, list: &mut Vec<u32>) {
        self.clear();
        list.clear();
        numbers.for_each(|number| {
            if self.insert(number) {
                list.push(number);
            }
        });
        list.sort_unstable();
    }
}
