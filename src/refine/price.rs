//! The goal of a step, and the price of an unknown that meets it.

use super::choices::Hull;
use super::tuning::{
    AIM, BISECTIONS, BOLDEST, BOLDEST_IF_SMOOTH, CAUTIOUS, LEAST_GAIN, LEAST_PRICE, MILDEST,
    MOSTLY_WRONG, OVERREACH,
};
use crate::Ranks;
use crate::mesh::CellId;
use crate::polynomials::simplex::Support;

/// A marked cell.
pub(super) struct Candidate<const D: usize> {
    pub cell: CellId,
    pub hull: Hull<D>,
    /// The squared error as it is, on the scale of the hull.
    pub now: f64,
    /// That scale, over the energies of `u*`.
    pub weight: f64,
    /// See [`suspect`](super::simplices::suspect).
    pub suspect: Option<(Support, f64)>,
}

/// The factor by which a step should cut the squared error: the way to a little below the
/// tolerance, in the fewest equal steps that are not too bold to predict. `unseen` is the share of the
/// squared error that `u*` does not show.
pub(super) fn step_reduction<const D: usize>(estimate: f64, tolerance: f64, unseen: f64) -> f64 {
    let boldest = unseen.max(BOLDEST_IF_SMOOTH).min(BOLDEST[D - 1]);
    let way = (AIM[D - 1] * tolerance / estimate).powi(2);
    if estimate > MOSTLY_WRONG {
        return CAUTIOUS;
    }
    if way > 0.0 {
        way.powf(1.0 / (way.ln() / boldest.ln()).ceil().max(1.0)).min(MILDEST)
    } else {
        boldest
    }
}

/// The highest price at which the predicted squared error falls to the share `goal`. Where that is
/// out of reach in one step, it is the part that can be removed that falls by about `reduction`.
/// It need not fall below `floor`.
pub(super) fn find_price<const D: usize>(
    ranks: &Ranks,
    candidates: &[Candidate<D>],
    goal: f64,
    reduction: f64,
    floor: f64,
) -> f64 {
    let predicted = |price: f64| {
        let choices = candidates.iter().map(|c| c.hull.at(price));
        ranks.sums(
            choices.fold([0.0; 2], |sums, c| [sums[0] + c.error_squared, sums[1] + c.unknowns]),
        )
    };
    let (now, [least, _]) = (ranks.sum(candidates.iter().map(|c| c.now).sum()), predicted(0.0));
    let left = OVERREACH[D - 1] * reduction;
    let target = (goal * now).max(least + left * (now - least)).max(floor);
    // A price below the error per unknown buys less than refining everything evenly would. But a step must gain something.
    let is_enough = |price: f64| {
        let [error_squared, unknowns] = predicted(price);
        error_squared <= target
            || (price * unknowns <= 0.5 * target
                && now - error_squared >= LEAST_GAIN * (now - target))
    };
    let (mut low, mut high) = (LEAST_PRICE * now, now.max(floor));
    for _ in 0..BISECTIONS {
        let middle = low.sqrt() * high.sqrt();
        *(if is_enough(middle) { &mut low } else { &mut high }) = middle;
    }
    low
}
