//! The last stage of the loop: what to do with each marked cell.

mod choices;
pub mod classical;
pub(crate) mod coarsen;
mod grading;
pub(crate) mod lengths;
mod price;
mod priced;
mod projection;
pub(crate) mod simplices;
mod stacks;
mod superconvergence;
pub(crate) mod tuning;

pub use priced::Priced;
pub use projection::{ProjectionErrors, Projector};
pub use superconvergence::CoefficientRate;

use crate::estimate::Estimate;
use crate::mesh::{CellId, Mesh, Plan};
use crate::solve::Solution;
use crate::{Error, Result};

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

/// Refuses an estimate or marks that are not for this rank's part of the mesh.
fn check_marks<const D: usize>(
    mesh: &Mesh<D>,
    estimate: &Estimate<D>,
    marked: &[CellId],
) -> Result<()> {
    let is_own = |cell: &CellId| cell.index() < mesh.cell_count() && mesh.partition().owns(*cell);
    let fits = estimate.errors_squared().len() == mesh.cell_count() && marked.iter().all(is_own);
    match mesh.ranks().all(fits) {
        true => Ok(()),
        false => Err(Error::InvalidPlan(
            "the estimate or the marked cells belong to another mesh or rank".into(),
        )),
    }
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
