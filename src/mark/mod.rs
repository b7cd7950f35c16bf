//! The third stage of the loop: which cells to refine.
//!
//! Every marker here breaks ties (to six digits) toward the lower cell number, never marks a cell whose indicator is
//! zero, and returns its cells in ascending order. An [`Estimate`] cannot hold a NaN.

mod dorfler;
mod fixed_fraction;
mod maximum;

pub use dorfler::Dorfler;
pub use fixed_fraction::FixedFraction;
pub use maximum::Maximum;

use crate::base::kernel::blunted;
use crate::estimate::Estimate;
use crate::mesh::CellId;
use crate::{Error, Result};

/// A way to choose cells by their indicators.
pub trait Marker<const D: usize>: Send {
    /// The cells to refine. On a distributed mesh each rank names its own.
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

/// The cells that are left when those with the smallest indicators are dropped, for as long as the
/// `weight` of their indicators adds up to at most `allowed(that of all)`.
///
/// The bound between the two is found digit by digit, each by one sum over the ranks. Sums start at
/// the small end, which loses none of the small indicators.
fn all_but_the_least<const D: usize>(
    estimate: &Estimate<D>,
    weight: fn(f64) -> f64,
    allowed: impl FnOnce(f64) -> f64,
) -> Vec<CellId> {
    const DIGIT: usize = 4;
    let ranks = &estimate.partition.ranks;
    // The bits of a positive float are in its own order, and blunting frees the lower half.
    let key = |(cell, square): (CellId, f64)| blunted(square).to_bits() | u64::from(!cell.0);
    let positive = || estimate.indicators().filter(|cell| blunted(cell.1) > 0.0);
    let mut keys: Vec<u64> = positive().map(key).collect();
    keys.sort_unstable();
    let mut sums = vec![0.0; keys.len() + 1];
    for (i, key) in keys.iter().enumerate() {
        sums[i + 1] = sums[i] + weight(f64::from_bits(key >> 32 << 32));
    }
    let (allowed, mut bound) = (allowed(ranks.sum(sums[keys.len()])), 0);
    for shift in (0..64).step_by(DIGIT).rev() {
        let tried = |digit: usize| bound | (digit as u64) << shift;
        let below = |digit| sums[keys.partition_point(|&key| key < tried(digit))];
        let below: [f64; 1 << DIGIT] = ranks.sums(std::array::from_fn(below));
        bound = tried(below.iter().rposition(|&sum| sum <= allowed).unwrap_or(0));
    }
    positive().filter(|&cell| key(cell) >= bound).map(|cell| cell.0).collect()
}
