//! Files: problem files, formulas, meshes and output.

pub(crate) mod formula;
pub(crate) mod text;

mod gmsh;

pub use gmsh::{GmshMesh, parse_gmsh, read_gmsh};
