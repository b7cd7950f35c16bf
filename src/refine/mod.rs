//! The last stage of the loop: what to do with each marked cell.

mod choices;
pub mod classical;
pub(crate) mod coarsen;
mod grading;
mod priced;
mod projection;
mod stacks;
mod superconvergence;

pub use priced::Priced;
pub use projection::{ProjectionErrors, Projector};
pub use superconvergence::CoefficientRate;

use crate::Result;
use crate::estimate::Estimate;
use crate::mesh::{CellId, Plan};
use crate::solve::Solution;

/// An h-or-p rule.
pub trait Refiner<const D: usize>: Send {
    /// Plans the next mesh. `tolerance` is the relative error that the caller is heading for.
    ///
    /// An empty plan means that nothing can be improved, and ends a run as stalled.
    fn plan(
        &mut self,
        solution: &Solution<D>,
        estimate: &Estimate<D>,
        marked: &[CellId],
        tolerance: f64,
    ) -> Result<Plan<D>>;
}

/// The highest degree that the built-in rules raise a cell to. Beyond it, the dense work in a cell
/// costs more time than the unknowns that it saves.
pub const fn highest_degree(dimension: usize) -> usize {
    match dimension {
        1 => 60,
        2 => 20,
        _ => 12,
    }
}
