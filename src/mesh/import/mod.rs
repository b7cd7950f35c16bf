//! From boxes, or from arrays of points and elements, to a checked coarse mesh.
pub(crate) mod boxes;
pub(crate) mod builder;
pub(crate) mod cracks;
pub(crate) mod cutting;
pub(crate) mod full_cut;
pub(crate) mod lagrange;
pub(crate) mod layers;
pub(crate) mod periodic;
pub(crate) mod remake;
