//! The error beyond the added degrees. Three more degrees see nearly all the error of a smooth
//! function, but only a fifth of that at a strong singularity.

use std::array::from_fn;

use crate::element::surrogate::Surrogate;
use crate::element::tensor::spectrum::{Spectrum, marginals};
use crate::mesh::CellId;
use crate::solve::Solution;
use crate::space::blocks::ElementVector;

/// The slowest decay that a fit may claim; `r^0.1` in two dimensions has 1.4.
const LEAST_POWER: f64 = 1.3;

/// A Galerkin solution damps its last coefficients, so that a fit to them finds too small a tail:
/// by about this factor at reentrant corners and slits. In one dimension it is a projection.
const DAMPING: f64 = 1.6;

/// The most that a fit alone may claim beyond one dimension, where an unresolved front can give
/// coefficients that do not fall at all. Singular data and corners have their own terms.
const MOST: f64 = 1.0;

/// A singularity is strong if each halving toward it keeps more than this share of the energy; a
/// slit keeps a half.
const STRONG: f64 = 0.62;

/// For the error that spreads from a strong singularity; measured on Kellogg's problem.
const SPREAD: f64 = 2.2;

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
            // Symmetry may silence every other degree; the solution's own last one then speaks.
            let (g, k) = match g[p + 2] > 4.0 * (g[p + 1] + g[p + 3]) {
                true => (&whole.get_or_insert_with(|| by_degree(corrected))[axis], p),
                false => (g, p + 1),
            };
            let power = ((g[k] / g[k + 2]).ln() / ((k as f64 + 1.5) / (k as f64 - 0.5)).ln())
                .max(LEAST_POWER);
            tail += source[axis] / (((p + 3) as f64 / p as f64).powf(power - 1.0) - 1.0);
        }
        let share = tail / source.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        Self { source, share: if D == 1 { share } else { share.min(MOST) } }
    }

    /// The share at a vertex or edge of the cell that may be singular; zero elsewhere. No fit to
    /// three coefficients can tell a strong singularity from a mild one.
    ///
    /// If each halving toward it keeps the share `q` of the solution's energy, the error goes as
    /// `(p (p + 1))^(log₂ q)`, since degree `p` resolves the distance `h / (p (p + 1))` from an end.
    pub(super) fn share_at_corner(&self, solution: &Solution<D>, cell: CellId) -> f64 {
        let (mesh, largest) = (solution.mesh(), self.source.into_iter().fold(0.0, f64::max));
        let (place, across) =
            (mesh.place(cell), || (0..D).filter(|&axis| self.source[axis] > 0.1 * largest));
        let levels = across().map(|axis| place.spans[axis].last_run().1).min().unwrap_or(0).min(10);
        // Geometry, materials and conditions are singular only where coarse cells meet.
        let is_coarse = across().all(|axis| (0..2).any(|side| place.spans[axis].reaches(side)));
        if across().count() < 2 || !(is_coarse || levels >= 4) {
            return 0.0;
        }
        if self.share < 0.03 || levels == 0 {
            return DAMPING * self.share;
        }
        let ratio = solution
            .energy_ratio(cell, from_fn(|axis| across().any(|a| a == axis)), levels)
            .min(0.9);
        let p = across().map(|axis| mesh.degrees(cell)[axis]).max().unwrap_or(1) as f64;
        let finer = (p + 3.0) * (p + 4.0) / (p * (p + 1.0));
        let strong = if ratio > STRONG { SPREAD / (finer.powf(-ratio.log2()) - 1.0) } else { 0.0 };
        strong.max(DAMPING * self.share)
    }
}
