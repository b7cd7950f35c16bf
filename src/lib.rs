//! Adaptive hp spectral elements.

// The classical rules name this crate as any other program would.
extern crate self as hpadapt;

pub mod adapt;
pub mod compare;
mod error;
pub mod estimate;
pub mod files;
pub mod mark;
pub mod mesh;
mod parallel;
mod polynomials;
pub mod problem;
pub mod refine;
pub mod solve;
pub mod space;
pub mod transient;

pub use adapt::{Adapt, Budget, Outcome, Status, Strategy};
pub use error::{Error, Result};
pub use mesh::Mesh;
pub use polynomials::MAX_DEGREE;
pub use problem::{Coefficient, Condition, Equation, On, Problem};
pub use solve::Solution;
pub use space::Field;
pub use transient::{Heat, Scheme};
