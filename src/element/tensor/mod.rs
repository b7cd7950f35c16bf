//! Intervals, quadrilaterals and hexahedra: tensor products, applied by sum factorisation.
pub(crate) mod load;
pub(crate) mod matrix;
pub(crate) mod operator;
pub(crate) mod pullback;
pub(crate) mod spectrum;
