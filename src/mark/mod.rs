//! The third stage of the loop: which cells to refine.
//!
//! Every marker here breaks ties toward the lower cell number, never marks a cell whose indicator is
//! zero, and returns its cells in ascending order. An [`Estimate`] cannot hold a NaN.

mod dorfler;
mod fixed_fraction;
mod maximum;

pub use dorfler::Dorfler;
pub use fixed_fraction::FixedFraction;
pub use maximum::Maximum;

use crate::estimate::Estimate;
use crate::mesh::CellId;
use crate::{Error, Result};

/// A way to choose cells by their indicators.
pub trait Marker<const D: usize>: Send {
    /// The cells to refine.
    fn mark(&mut self, estimate: &Estimate<D>) -> Vec<CellId>;
}

impl<const D: usize, F: FnMut(&Estimate<D>) -> Vec<CellId> + Send> Marker<D> for F {
    fn mark(&mut self, estimate: &Estimate<D>) -> Vec<CellId> {
        self(estimate)
    }
}

fn check_fraction(fraction: f64) -> Result<f64> {
    match (0.0..=1.0).contains(&fraction) {
        true => Ok(fraction),
        false => Err(Error::out_of_range("the marking fraction", fraction, "from 0 to 1")),
    }
}

/// The cells with a positive indicator, the largest first.
fn ranking<const D: usize>(estimate: &Estimate<D>) -> Vec<(CellId, f64)> {
    let mut cells: Vec<_> = estimate.indicators().filter(|cell| cell.1 > 0.0).collect();
    cells.sort_by(|a, b| b.1.total_cmp(&a.1));
    cells
}

fn ascending(ranked: &[(CellId, f64)]) -> Vec<CellId> {
    let mut cells: Vec<_> = ranked.iter().map(|cell| cell.0).collect();
    cells.sort_unstable();
    cells
}
