//! Bulk marking (Dörfler, 1996).

use super::{Marker, ascending, check_fraction, ranking};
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
        let ranked = ranking(estimate);
        // Summed from the small end, which loses none of the small indicators.
        let sums = ranked.iter().rev().scan(0.0, |sum, cell| {
            *sum += cell.1;
            Some(*sum)
        });
        let allowed = (1.0 - self.fraction) * sums.clone().last().unwrap_or(0.0);
        ascending(&ranked[..ranked.len() - sums.take_while(|&sum| sum <= allowed).count()])
    }
}
