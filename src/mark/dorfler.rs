//! Bulk marking (Dörfler, 1996).

use super::{Marker, all_but_the_least, check_fraction};
use crate::Result;
use crate::estimate::Estimate;
use crate::mesh::CellId;

/// Marks the fewest cells whose squared indicators make up a fraction of the sum.
#[derive(Debug, Clone, Copy)]
pub struct Dorfler {
    fraction: f64,
}

impl Default for Dorfler {
    /// The fraction 0.99, which leaves it to the refiner how much each marked cell gets.
    fn default() -> Self {
        Self { fraction: 0.99 }
    }
}

impl Dorfler {
    /// The fraction 0 marks nothing, and 1 every cell with an error.
    pub fn new(fraction: f64) -> Result<Self> {
        check_fraction(fraction).map(|fraction| Self { fraction })
    }
}

impl<const D: usize> Marker<D> for Dorfler {
    fn mark(&mut self, estimate: &Estimate<D>) -> Vec<CellId> {
        all_but_the_least(estimate, |square| square, |all| (1.0 - self.fraction) * all)
    }
}
