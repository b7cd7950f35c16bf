//! Marking against the largest indicator (Babuška and Rheinboldt, 1978).

use super::{Marker, check_fraction};
use crate::Result;
use crate::estimate::Estimate;
use crate::mesh::CellId;

/// Marks the cells whose indicator, not squared, is at least a fraction of the largest.
#[derive(Debug, Clone, Copy)]
pub struct Maximum {
    fraction: f64,
}

impl Maximum {
    /// The fraction 0 marks every cell with an error, and 1 only those with the largest.
    pub fn new(fraction: f64) -> Result<Self> {
        check_fraction(fraction).map(|fraction| Self { fraction })
    }
}

impl<const D: usize> Marker<D> for Maximum {
    fn mark(&mut self, estimate: &Estimate<D>) -> Vec<CellId> {
        let own = estimate.indicators().fold(0.0, |max, cell| cell.1.max(max));
        let least = self.fraction.powi(2) * estimate.partition.ranks.max(own);
        estimate
            .indicators()
            .filter(|cell| cell.1 > 0.0 && cell.1 >= least)
            .map(|cell| cell.0)
            .collect()
    }
}
