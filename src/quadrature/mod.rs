//! Adaptive integration of data, and the test of whether a grid of samples has caught a function.
pub(crate) mod adaptive;
pub(crate) mod sampling;
