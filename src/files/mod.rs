//! Files: problem files, formulas, meshes and output.
