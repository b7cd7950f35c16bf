//! Which threads may call MPI.
//!
//! At the level `MPI_THREAD_SERIALIZED` any may, one at a time. Below it, only the one that has
//! started MPI may.

use std::sync::OnceLock;
use std::thread::{self, ThreadId};

use mpi::Threading;
use mpi::environment::threading_support;

use crate::{Error, Result};

/// The level at which ranks can be used on any thread.
pub(super) const WANTED: Threading = Threading::Serialized;

pub(super) const WRONG_THREAD: &str = "MPI runs below the level MPI_THREAD_SERIALIZED, so only the \
    thread that started it may use these ranks; start it with \
    `mpi::initialize_with_threading(Threading::Serialized)`";

/// The only thread that may call MPI, if there is such a limit.
static MAIN: OnceLock<ThreadId> = OnceLock::new();

/// Takes note of the level that MPI has granted, and checks that this thread may call it.
pub(super) fn check_level() -> Result<()> {
    if threading_support() >= WANTED {
        return Ok(());
    }
    let mut is_main = 0;
    // SAFETY: MPI runs, any thread may make this call, and it only writes the flag. The `mpi` crate
    // has no wrapper for it.
    #[allow(unsafe_code)]
    unsafe {
        mpi::ffi::MPI_Is_thread_main(&mut is_main)
    };
    if is_main == 0 {
        return Err(Error::Unsupported(WRONG_THREAD.into()));
    }
    MAIN.get_or_init(|| thread::current().id());
    Ok(())
}

/// Whether this thread may call MPI.
pub(super) fn is_admitted() -> bool {
    MAIN.get().is_none_or(|main| *main == thread::current().id())
}
