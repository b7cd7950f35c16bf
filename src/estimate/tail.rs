//! The error beyond the added degrees. Three more degrees see nearly all the error of a smooth
//! function, but only a fifth of that at a strong singularity.

use std::array::from_fn;

use super::singularity::Singularity;
use super::tuning::{
    ADDED_DEGREES, DAMPING, LARGEST_TAIL, LEAST_POWER, LEAST_SIMPLEX_POWER, SILENCED, SMOOTH_TAIL,
};
use crate::element::surrogate::Surrogate;
use crate::element::tensor::spectrum::{Spectrum, marginals};
use crate::mesh::CellId;
use crate::polynomials::simplex::MOST_ADDED;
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

    /// The same on a simplex of degree `p`, from the energy `g` of each total degree.
    pub(super) fn on_simplex(g: &[f64], p: usize) -> Self {
        let source = g[p + 1..].iter().sum::<f64>();
        let share = match g.get(p + 2) {
            Some(&last) if source > 0.0 => simplex_tail(p, simplex_power(p, g[p + 1], last)),
            _ => 0.0,
        };
        Self { source: [source / D as f64; D], share: share.min(LARGEST_TAIL) }
    }

    /// The same share for a cell of this highest degree that may touch a singularity.
    ///
    /// In a solid that resists a change of volume, the energies fall in steps, and a fit to three of them may find a
    /// tenth of the tail. So a known exponent sets the least tail of a system.
    pub(super) fn share_at(
        &self,
        singularity: &Singularity<D>,
        degree: usize,
        is_simplex: bool,
        is_system: bool,
    ) -> f64 {
        let is_rough = self.share >= SMOOTH_TAIL;
        let fitted = match singularity.known_exponent() {
            Some(exponent) if is_simplex => {
                self.share.max(simplex_tail(degree, 1.0 + 4.0 * exponent))
            }
            _ if singularity.is_corner() => DAMPING * self.share,
            _ => self.share,
        };
        let least = if is_system && !is_simplex { singularity.known_tail(degree) } else { 0.0 };
        fitted.max(least).max(singularity.strong_tail(
            degree,
            if is_simplex { MOST_ADDED } else { ADDED_DEGREES },
            is_rough,
        ))
    }
}

/// The `s` of a decay `k^−s` through the energies of the degrees `p + 1` and `p + 2`.
pub(crate) fn simplex_power(p: usize, first: f64, second: f64) -> f64 {
    let p = p as f64;
    ((first / second).ln() / ((p + 1.5) / (p + 0.5)).ln()).max(LEAST_SIMPLEX_POWER)
}

/// What such a decay leaves beyond those two degrees, as a share of theirs.
fn simplex_tail(p: usize, power: f64) -> f64 {
    1.0 / (((p as f64 + 2.5) / (p as f64 + 0.5)).powf(power - 1.0) - 1.0)
}
