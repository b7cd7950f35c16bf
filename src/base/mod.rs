//! What every layer stands on: errors, threads, scratch memory, vector kernels and ranks.
pub(crate) mod buffer;
pub(crate) mod deadline;
pub(crate) mod error;
pub(crate) mod kernel;
pub(crate) mod machine;
pub(crate) mod parallel;
pub(crate) mod ranks;
