//! The time at which work on this thread is given up.
//!
//! A run sets it round each stage, and the [loops](super::parallel) hand it on to the threads that
//! help. It is not kept in any result, so what a caller does with a solution later has no limit.

use std::cell::Cell;
use std::time::Instant;

use crate::{Error, Result};

thread_local! {
    static DEADLINE: Cell<Option<Instant>> = const { Cell::new(None) };
}

pub(crate) fn current() -> Option<Instant> {
    DEADLINE.get()
}

/// Does the work under this deadline, or under none.
pub(crate) fn within<T>(deadline: Option<Instant>, work: impl FnOnce() -> T) -> T {
    struct Restore(Option<Instant>);
    impl Drop for Restore {
        fn drop(&mut self) {
            DEADLINE.set(self.0);
        }
    }
    let _restore = Restore(DEADLINE.replace(deadline));
    work()
}

/// Fails once the deadline has passed. Ranks differ in their clocks, and must agree on the result.
pub(crate) fn check() -> Result<()> {
    match current() {
        Some(deadline) if Instant::now() > deadline => Err(Error::OutOfTime),
        _ => Ok(()),
    }
}
