//! Loops on the caller's `rayon` pool. Results come in index order, so that sums and errors do not
//! depend on the number of threads.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::deadline;
use crate::Result;

/// `f(0), …, f(count − 1)`.
pub(crate) fn map<T: Send>(count: usize, f: impl Fn(usize) -> T + Sync) -> Vec<T> {
    map_owned(vec![(); count], |i, ()| f(i))
}

/// As [`map`]; of several failures it returns the first. Past the [`deadline`], all items fail.
pub(crate) fn try_map<T: Send>(
    count: usize,
    f: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let item = |i| deadline::check().and_then(|()| f(i)).map_err(Box::new);
    map(count, item).into_iter().map(|r| r.map_err(|e| *e)).collect()
}

/// `f(i, items[i])` for every item.
pub(crate) fn map_owned<I: Send, T: Send>(
    items: Vec<I>,
    f: impl Fn(usize, I) -> T + Sync,
) -> Vec<T> {
    map_erased(items, &f)
}

fn map_erased<I: Send, T: Send>(items: Vec<I>, f: &(dyn Fn(usize, I) -> T + Sync)) -> Vec<T> {
    let count = items.len();
    let mut results = Vec::with_capacity(count);
    if threads() == 1 || count < 2 {
        results.extend(items.into_iter().enumerate().map(|(i, item)| f(i, item)));
        return results;
    }
    // Cells differ widely in cost, so work is handed out in small shares.
    let (length, mut items) = (count.div_ceil(32 * threads()), items.into_iter());
    let share = |_| Mutex::new((items.by_ref().take(length).collect::<Vec<I>>(), Vec::new()));
    let shares: Vec<_> = (0..count.div_ceil(length)).map(share).collect();
    run(shares.len(), &|share| {
        let (items, results) = &mut *shares[share].lock().unwrap_or_else(PoisonError::into_inner);
        results.extend(items.drain(..).zip(share * length..).map(|(item, i)| f(i, item)));
    });
    for share in shares {
        results.append(&mut share.into_inner().unwrap_or_else(PoisonError::into_inner).1);
    }
    results
}

/// Both at once.
pub(crate) fn join<A: Send, B: Send>(
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    let (mut a, mut b, mut results) = (Some(a), Some(b), (None, None));
    join_erased(&mut || results.0 = a.take().map(|a| a()), &mut || {
        results.1 = b.take().map(|b| b())
    });
    results.0.zip(results.1).expect("both have run")
}

thread_local! {
    static ALONE: Cell<bool> = const { Cell::new(false) };
}

/// The threads that a loop begun on this thread will use.
pub(crate) fn threads() -> usize {
    if ALONE.get() { 1 } else { rayon::current_num_threads() }
}

/// Runs one stage on a mesh of about `size` coefficients. A small one stays on this thread, since
/// waking another would cost more than it saves. A large one moves into the pool once, not per loop,
/// if it `may_move`.
pub(crate) fn stage<T: Send>(size: usize, may_move: bool, work: impl FnOnce() -> T + Send) -> T {
    let (mut work, mut result) = (Some(work), None);
    stage_erased(size, may_move, &mut || result = work.take().map(|work| work()));
    result.expect("the stage has run")
}

// Only these three functions call `rayon`, and none is generic, so that it is compiled once.

fn run(count: usize, task: &(dyn Fn(usize) + Sync)) {
    let end = deadline::current();
    (0..count).into_par_iter().with_max_len(1).for_each(|i| deadline::within(end, || task(i)));
}

fn join_erased(a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
    if threads() == 1 {
        a();
        b();
    } else {
        let end = deadline::current();
        rayon::join(|| deadline::within(end, a), || deadline::within(end, b));
    }
}

fn stage_erased(size: usize, may_move: bool, work: &mut (dyn FnMut() + Send)) {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            ALONE.set(self.0);
        }
    }
    let _restore = Restore(ALONE.replace(size < 2000 || threads() == 1));
    let end = deadline::current();
    if ALONE.get() || !may_move { work() } else { rayon::scope(|_| deadline::within(end, work)) }
}

/// Cuts a slice into consecutive pieces of the given lengths.
pub(crate) fn pieces<T>(mut rest: &mut [T], lengths: impl Iterator<Item = usize>) -> Vec<&mut [T]> {
    lengths.map(|length| rest.split_off_mut(..length).expect("the lengths fit the slice")).collect()
}

/// `0, a, a + b, …`, up to the sum of all.
pub(crate) fn running_totals(counts: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut total = 0;
    let totals = counts.map(|count| {
        total += count;
        total
    });
    std::iter::once(0).chain(totals).collect()
}
