//! Files: problem files, formulas, meshes and output.

pub(crate) mod formula;
pub(crate) mod text;
