//! Adaptive hp spectral elements.

mod error;
pub mod files;
pub mod mesh;
mod parallel;
mod polynomials;

pub use error::{Error, Result};
pub use mesh::Mesh;
pub use polynomials::MAX_DEGREE;
