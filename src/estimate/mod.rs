//! The second stage of the loop: how large the error is, and where.

pub(crate) mod blend;
mod correction;
pub(crate) mod data_error;
pub(crate) mod dual;
mod flux_layers;
pub(crate) mod gauge;
pub(crate) mod hierarchical;
pub(crate) mod laws;
pub(crate) mod lengths;
pub(crate) mod obstacle;
pub(crate) mod recovered;
pub(crate) mod residual;
pub(crate) mod singularity;

pub(crate) mod tail;
pub(crate) mod tuning;

pub use gauge::Gauge;

pub use hierarchical::Postprocess;
pub use obstacle::Obstacle;
pub use recovered::RecoveredGradient;
pub use residual::Residual;

use std::sync::Arc;

use crate::mesh::partition::{Owned, Partition};
use crate::mesh::{CellId, MAX_LEVEL, Mesh};
use crate::solve::Solution;
use crate::space::Field;
use crate::{Error, Result};
use obstacle::Cause;
use singularity::Singularity;

/// A way to estimate the error of a solution.
pub trait Estimator<const D: usize>: Send {
    /// Estimates the error in the energy norm.
    ///
    /// `tolerance` is the relative error at which the caller would stop, so that an estimator can
    /// work harder before it lets that happen.
    fn estimate(&mut self, solution: &Solution<D>, tolerance: f64) -> Result<Estimate<D>>;

    /// By how many degrees it enriches the space, for [`Request::headroom`](crate::solve::Request::headroom).
    fn headroom(&self) -> usize {
        0
    }
}

/// The estimated error of one solution, cell by cell. All entries are squares in the energy norm.
///
/// On a [distributed](crate::Mesh::distributed) mesh those of other ranks' cells are zero, and the
/// totals are those of all ranks.
#[derive(Debug, Clone)]
pub struct Estimate<const D: usize> {
    errors_squared: Vec<f64>,
    indicators_squared: Option<Vec<f64>>,
    /// The sum of the squared errors.
    total: f64,
    norm_squared: f64,
    pub(crate) partition: Arc<Partition>,
    corrected: Option<Field<D>>,
    /// What an h-or-p rule goes by instead, where the errors of the cells are weighted.
    guide: Option<Field<D>>,
    /// Per cell and axis, the part of the squared error that comes from data too fine for the cell.
    pub(crate) data_errors: Owned<[f64; D]>,
    /// Per cell, the singularity that it may touch, if the estimator looks for those.
    pub(crate) singularities: Owned<Option<Singularity<D>>>,
    causes: Owned<Cause>,
    /// Only from [`Postprocess`], and without any weight.
    pub(crate) parts: Option<Owned<Parts>>,
    /// Whether a recent step has gained nothing, so that refinement should lower no degree.
    pub(crate) follows_setback: bool,
}

/// What the errors of numbers need to know of a cell's error.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Parts {
    /// The squared error that `u*` shows, and the one that it does not.
    pub seen: f64,
    pub unseen: f64,
    /// The squared error that the cell causes, without what it suffers from others.
    pub caused: f64,
    /// By how much data that are too fine for the cell may change a value, a gradient and a stress in it.
    pub pointwise: [f64; 3],
    /// The error of the total of its load.
    pub load: f64,
}

impl<const D: usize> Estimate<D> {
    /// From one finite, non-negative squared error per cell of the solution's mesh.
    ///
    /// For a method other than Galerkin's, each is raised to the distance from the Galerkin solution.
    /// In a nonlinear problem, the error of linearising is added.
    pub fn new(solution: &Solution<D>, errors_squared: Vec<f64>) -> Result<Self> {
        let partition = solution.mesh().partition().clone();
        let mut errors_squared = checked(errors_squared, &partition)?;
        let distances = solution.method.iter().flat_map(|method| &method.distances);
        errors_squared.iter_mut().zip(distances).for_each(|(error, d)| *error = error.max(*d));
        let left =
            solution.linearisation.iter().flat_map(|linearisation| &linearisation.errors_squared);
        errors_squared.iter_mut().zip(left).for_each(|(error, left)| *error += left);
        Ok(Self {
            total: partition.ranks.sum(errors_squared.iter().sum()),
            errors_squared,
            indicators_squared: None,
            norm_squared: solution.variation(),
            singularities: partition.owned(vec![None; partition.len()]),
            causes: partition.owned(vec![Cause::Unknown; partition.len()]),
            corrected: None,
            guide: None,
            parts: None,
            follows_setback: false,
            data_errors: partition.owned(vec![[0.0; D]; partition.len()]),
            partition,
        })
    }

    /// Marks by other squares than the errors, one per cell. The errors still decide when to stop.
    pub fn with_indicators_squared(self, indicators_squared: Vec<f64>) -> Result<Self> {
        let indicators_squared = checked(indicators_squared, &self.partition)?;
        Ok(Self { indicators_squared: Some(indicators_squared), ..self })
    }

    /// The squared error of each cell, by [`CellId::index`].
    pub fn errors_squared(&self) -> &[f64] {
        &self.errors_squared
    }

    /// What markers go by, by [`CellId::index`]. Only their ratios mean anything.
    pub fn indicators_squared(&self) -> &[f64] {
        self.indicators_squared.as_ref().unwrap_or(&self.errors_squared)
    }

    /// All cells of this rank, each with its squared indicator.
    pub fn indicators(&self) -> impl ExactSizeIterator<Item = (CellId, f64)> {
        self.partition.cells().map(|cell| (cell, self.indicators_squared()[cell.index()]))
    }

    /// The estimated energy norm of the error.
    pub fn absolute(&self) -> f64 {
        self.total.sqrt()
    }

    /// The same over the norm of the solution's [variation](Solution::variation); 1 if only that is zero.
    pub fn relative(&self) -> f64 {
        let error = self.absolute();
        if self.norm_squared > 0.0 {
            error / self.norm_squared.sqrt()
        } else {
            f64::from(error > 0.0)
        }
    }

    /// The postprocessed solution `u*`, if the estimator made one.
    pub fn corrected(&self) -> Option<&Field<D>> {
        self.corrected.as_ref()
    }

    /// The function whose spectrum shows what refining gains.
    pub(crate) fn guide(&self) -> Option<&Field<D>> {
        self.guide.as_ref().or(self.corrected())
    }

    /// Notes in a cell's [`Parts`] a squared error that it causes and `u*` does not show.
    fn add_unseen(&mut self, cell: CellId, square: f64) {
        if let Some(parts) = &mut self.parts {
            parts[cell].unseen += square;
            parts[cell].caused += square;
        }
    }

    /// Whether most of a cell's error comes from a coefficient that jumps inside it.
    pub(crate) fn is_at_jump(&self, cell: CellId) -> bool {
        self.causes[cell] == Cause::Jump
    }

    /// For each axis, whether a cell of its mesh can be halved. At a jump of a coefficient, which is
    /// finite on both sides, cells may be far smaller than elsewhere.
    pub(crate) fn can_split(&self, mesh: &Mesh<D>, cell: CellId) -> [bool; D] {
        const LAST_PLACES_AT_JUMP: f64 = 32.0;
        if !self.is_at_jump(cell) || mesh.is_simplex(cell) {
            return mesh.can_split(cell);
        }
        let is_longer = mesh.coarse().is_longer(&mesh.place(cell).patch(), LAST_PLACES_AT_JUMP);
        std::array::from_fn(|axis| is_longer[axis] && mesh.levels(cell)[axis] < MAX_LEVEL)
    }
}

/// Only the entries of a rank's own cells count.
fn checked(mut squares: Vec<f64>, partition: &Partition) -> Result<Vec<f64>> {
    let elsewhere = squares
        .iter_mut()
        .take(partition.cell_count())
        .enumerate()
        .filter(|(cell, _)| !partition.owns(CellId::new(*cell)));
    elsewhere.for_each(|(_, square)| *square = 0.0);
    partition.ranks.agree(check(&squares, partition.cell_count())).map(|()| squares)
}

fn check(squares: &[f64], cells: usize) -> Result<()> {
    if squares.len() != cells {
        return Err(Error::out_of_range(
            "the number of squared errors",
            squares.len(),
            format!("{cells}, one per cell"),
        ));
    }
    match squares.iter().enumerate().find(|(_, square)| !(0.0..f64::INFINITY).contains(*square)) {
        Some((cell, square)) => Err(Error::out_of_range(
            "a squared error",
            square,
            format!("finite and not negative (cell {cell})"),
        )),
        None => Ok(()),
    }
}

/// The tolerance that has an estimator work as if a run would stop on its result.
pub(crate) const THOROUGH: f64 = 1e100;

/// An estimator's result, agreed among the ranks. Where errors are yet to be weighted it cannot tell whether a
/// run would stop. So it first works as little as steering needs, and thoroughly if that seems to be enough.
pub(crate) fn unweighted<const D: usize>(
    estimator: &mut dyn Estimator<D>,
    solution: &Solution<D>,
    tolerance: f64,
) -> Result<Estimate<D>> {
    let mut estimate =
        |tolerance| solution.mesh().ranks().agree(estimator.estimate(solution, tolerance));
    if solution.setup.singular.is_empty() || tolerance == THOROUGH {
        return estimate(tolerance);
    }
    let rough = estimate(0.0)?;
    if rough.clone().in_norm_of_tolerance(solution).relative() > tolerance {
        Ok(rough)
    } else {
        estimate(THOROUGH)
    }
}
