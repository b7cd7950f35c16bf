//! Files: problem files, formulas, meshes and output.

pub(crate) mod history;
pub(crate) mod text;

mod cases;
mod checkpoint;
mod gmsh;
mod output;
mod problem;
mod report;
mod vtu;

pub use cases::{CASES, Case};
pub use checkpoint::{Checkpoint, CheckpointFile};
pub use gmsh::{GmshMesh, parse_gmsh, read_gmsh};
pub use history::History;
pub use output::OutputFile;
pub use problem::{AnyProblemFile, ProblemFile, Settings, TimeSettings};
pub use report::{Film, Report};
pub use vtu::{Pvd, Vtu};
