//! The error beyond the added degrees. Three more degrees see nearly all the error of a smooth
//! function, but only a fifth of that at a strong singularity.

use std::array::from_fn;

use super::singularity::Singularity;
use super::tuning::{DAMPING, LARGEST_TAIL, LEAST_POWER, SILENCED, SMOOTH_TAIL};
use crate::element::surrogate::Surrogate;
use crate::element::tensor::spectrum::{Spectrum, marginals};
use crate::mesh::CellId;
use crate::space::blocks::ElementVector;

/// What the correction says about one cell.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tail<const D: usize> {
    /// By axis, its energy in degrees above the cell's own: the error that arises here, as opposed
    /// to the error that spreads here from elsewhere.
    pub source: [f64; D],
    /// The energy beyond the three added degrees, as a share of theirs.
    pub share: f64,
}

impl<const D: usize> Tail<D> {
    /// Along each axis the energies `gₖ` are taken to go on as `k^−s`, which they do at a
    /// singularity. A smooth function has a large `s` and no tail to speak of.
    pub(super) fn fit(
        correction: &ElementVector<D>,
        corrected: &ElementVector<D>,
        cell: CellId,
        degrees: [usize; D],
        surrogates: &[Surrogate<D>],
    ) -> Self {
        let by_degree = |u: &ElementVector<D>| {
            marginals(Spectrum::new(u.block(cell), surrogates).energies().view())
        };
        let (added, mut whole) = (by_degree(correction), None);
        let source: [f64; D] = from_fn(|axis| added[axis][degrees[axis] + 1..].iter().sum());
        let mut tail = 0.0;
        for (axis, (g, p)) in
            added.iter().zip(degrees).enumerate().filter(|(axis, _)| source[*axis] > 0.0)
        {
            // For an even or odd solution, the modes `p + 1` and `p + 3` vanish. The decay is then
            // fitted to the modes `p` and `p + 2` of `u*` instead.
            let (g, k) = match g[p + 2] > SILENCED * (g[p + 1] + g[p + 3]) {
                true => (&whole.get_or_insert_with(|| by_degree(corrected))[axis], p),
                false => (g, p + 1),
            };
            let power = ((g[k] / g[k + 2]).ln() / ((k as f64 + 1.5) / (k as f64 - 0.5)).ln())
                .max(LEAST_POWER);
            tail += source[axis] / (((p + 3) as f64 / p as f64).powf(power - 1.0) - 1.0);
        }
        let share = tail / source.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        Self { source, share: if D == 1 { share } else { share.min(LARGEST_TAIL) } }
    }

    /// The same share for a cell of this highest degree that may touch a singularity.
    pub(super) fn share_at(&self, singularity: &Singularity<D>, degree: usize) -> f64 {
        let fitted = if singularity.is_corner() { DAMPING * self.share } else { self.share };
        fitted.max(singularity.strong_tail(degree, self.share >= SMOOTH_TAIL))
    }
}
