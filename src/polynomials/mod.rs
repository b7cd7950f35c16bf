//! Polynomials on the reference interval `[-1, 1]`, and their tensor products.

pub(crate) mod bubbles;
pub(crate) mod chebyshev;
pub(crate) mod contraction;
pub(crate) mod legendre;
pub(crate) mod nodes;
pub(crate) mod restriction;
pub(crate) mod rule;
pub(crate) mod simplex;
pub(crate) mod table;
pub(crate) mod tensor;

/// The highest degree that a cell may have along one axis.
pub const MAX_DEGREE: usize = 64;

/// The most points of a rule, and the most rows of any table.
pub(crate) const MAX_POINTS: usize = 128;
