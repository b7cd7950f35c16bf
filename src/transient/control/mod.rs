//! The control of the error: what each step may add to it, what it does add, and how long it is.

pub(crate) mod controller;
pub(crate) mod error_budget;
pub(crate) mod forecast;
mod growth;
pub(crate) mod local_error;
pub(crate) mod signals;
