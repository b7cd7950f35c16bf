//! Marking a set share of the cells.

use super::{Marker, all_but_the_least, check_fraction};
use crate::Result;
use crate::estimate::Estimate;
use crate::mesh::CellId;

/// Marks a fraction of the cells, rounded up: those with the largest indicators.
#[derive(Debug, Clone, Copy)]
pub struct FixedFraction {
    fraction: f64,
}

impl FixedFraction {
    /// The fraction 0 marks nothing, and 1 every cell with an error.
    pub fn new(fraction: f64) -> Result<Self> {
        check_fraction(fraction).map(|fraction| Self { fraction })
    }
}

impl<const D: usize> Marker<D> for FixedFraction {
    fn mark(&mut self, estimate: &Estimate<D>) -> Vec<CellId> {
        let wanted = (self.fraction * estimate.partition.cell_count() as f64).ceil();
        all_but_the_least(estimate, |_| 1.0, |all| all - wanted)
    }
}
