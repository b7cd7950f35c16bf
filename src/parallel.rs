//! Loops on the caller's `rayon` pool. Results come in index order, so that sums and errors do not
//! depend on the number of threads.

use std::cell::Cell;

use rayon::prelude::*;

use crate::Result;

/// `f(0), …, f(count − 1)`.
pub(crate) fn map<T: Send>(count: usize, f: impl Fn(usize) -> T + Sync) -> Vec<T> {
    map_dyn(count, &f)
}

/// As [`map`]; of several failures it returns the first.
pub(crate) fn try_map<T: Send>(
    count: usize,
    f: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    map(count, |i| f(i).map_err(Box::new)).into_iter().map(|r| r.map_err(|e| *e)).collect()
}

/// `f(i, items[i])` for every item.
pub(crate) fn map_owned<I: Send, T: Send>(
    items: Vec<I>,
    f: impl Fn(usize, I) -> T + Sync,
) -> Vec<T> {
    map_owned_dyn(items, &f)
}

/// Both at once.
pub(crate) fn join<A: Send, B: Send>(
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    if threads() == 1 { (a(), b()) } else { rayon::join(a, b) }
}

thread_local! {
    static ALONE: Cell<bool> = const { Cell::new(false) };
}

/// The threads that a loop begun on this thread will use.
pub(crate) fn threads() -> usize {
    if ALONE.get() { 1 } else { rayon::current_num_threads() }
}

/// Runs one stage on a mesh of about `size` coefficients. A small one stays on this thread, since
/// waking another would cost more than it saves. A large one moves into the pool once, not per loop.
pub(crate) fn stage<T: Send>(size: usize, work: impl FnOnce() -> T + Send) -> T {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            ALONE.set(self.0);
        }
    }
    let _restore = Restore(ALONE.replace(size < 2000 || threads() == 1));
    if ALONE.get() { work() } else { rayon::scope(|_| work()) }
}

// The closures are erased so that `rayon` is compiled once per type of result, not per loop.

fn map_dyn<T: Send>(count: usize, f: &(dyn Fn(usize) -> T + Sync)) -> Vec<T> {
    if threads() == 1 {
        return (0..count).map(f).collect();
    }
    (0..count).into_par_iter().with_max_len(largest_share(count)).map(f).collect()
}

fn map_owned_dyn<I: Send, T: Send>(items: Vec<I>, f: &(dyn Fn(usize, I) -> T + Sync)) -> Vec<T> {
    if threads() == 1 {
        return items.into_iter().enumerate().map(|(i, item)| f(i, item)).collect();
    }
    let share = largest_share(items.len());
    items.into_par_iter().enumerate().with_max_len(share).map(|(i, item)| f(i, item)).collect()
}

/// Cells differ widely in cost, so work is handed out in small shares.
fn largest_share(count: usize) -> usize {
    count.div_ceil(32 * rayon::current_num_threads()).max(1)
}

/// Cuts a slice into consecutive pieces of the given lengths.
pub(crate) fn pieces<T>(mut rest: &mut [T], lengths: impl Iterator<Item = usize>) -> Vec<&mut [T]> {
    lengths.map(|length| rest.split_off_mut(..length).expect("the lengths fit the slice")).collect()
}
