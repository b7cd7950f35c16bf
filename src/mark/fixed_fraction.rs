//! Marking a set share of the cells.

use super::{Marker, ascending, check_fraction, ranking};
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
        let mut ranked = ranking(estimate);
        ranked.truncate((self.fraction * estimate.indicators().len() as f64).ceil() as usize);
        ascending(&ranked)
    }
}
