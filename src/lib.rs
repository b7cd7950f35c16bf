//! Adaptive hp spectral elements.

pub mod files;
