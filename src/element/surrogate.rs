//! A separable surrogate for a cell's operator: `−Σ aᵢ ∂ᵢ² + c` in reference coordinates.
//!
//! That is the operator which fast diagonalisation inverts. A simplex has the same `aᵢ` along all axes.
//! It turns loads, residuals and Legendre coefficients into energies, so that every indicator is in
//! the units of the energy norm whatever the size of the cell and of the coefficients.

use std::array::from_fn;

use crate::mesh::entity::SubEntity;
use crate::mesh::geometry::patch::Patch;

/// Beyond this ratio of two stiffnesses, the iterations of a Schwarz method grow with the aspect of a cell.
const THIN: f64 = 20.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Surrogate<const D: usize> {
    /// The mean `aᵢ`.
    pub along: [f64; D],
    /// The mean positive part of `c`.
    pub mass: f64,
    /// The mean negative part of `c`, as a positive number. It makes waves, and is no part of the
    /// surrogate's own form; nor is the next.
    pub negative_mass: f64,
    /// The mean convection along each axis.
    pub drift: [f64; D],
    /// About the largest factor by which a wave has less energy in the operator than in its surrogate:
    /// `1 / sin²` of the angle of a cell that is skewed in the metric of `A`, and `(λ + 2μ) / μ`.
    pub mismatch: f64,
    /// The larger of that, which is from the means, and the same at the centre of the cell. Where the stiff
    /// direction turns against the cell's axes, the means hide how stiff it is.
    pub peak_mismatch: f64,
    /// The mean positive Robin coefficient on each face, times its area.
    pub robin: [[f64; 2]; D],
    /// The length of the cell along each axis.
    pub sizes: [f64; D],
    /// The mean Jacobian determinant.
    pub volume: f64,
}

impl<const D: usize> Surrogate<D> {
    /// Its length in a message.
    pub(crate) const WORDS: usize = 5 * D + 5;

    pub(crate) fn to_words(self) -> Vec<f64> {
        let numbers =
            [self.mass, self.volume, self.negative_mass, self.mismatch, self.peak_mismatch];
        [&self.along[..], &self.sizes, self.robin.as_flattened(), &self.drift, &numbers].concat()
    }

    pub(crate) fn from_words(words: &[f64]) -> Vec<Self> {
        let one = |words: &[f64]| Self {
            along: from_fn(|axis| words[axis]),
            sizes: from_fn(|axis| words[D + axis]),
            robin: from_fn(|axis| from_fn(|side| words[2 * (D + axis) + side])),
            drift: from_fn(|axis| words[4 * D + axis]),
            mass: words[5 * D],
            volume: words[5 * D + 1],
            negative_mass: words[5 * D + 2],
            mismatch: words[5 * D + 3],
            peak_mismatch: words[5 * D + 4],
        };
        words.chunks_exact(Self::WORDS).map(one).collect()
    }

    /// The same operator on a piece of the cell.
    pub(crate) fn on_piece(&self, cell: &Patch<D>, piece: &Patch<D>) -> Self {
        self.scaled(from_fn(|axis| piece.intervals[axis].length / cell.intervals[axis].length))
    }

    /// The same operator on a cell that is longer by `ratios`.
    pub(crate) fn scaled(&self, ratios: [f64; D]) -> Self {
        let share: f64 = ratios.iter().product();
        Self {
            along: from_fn(|axis| self.along[axis] * (share / ratios[axis]) / ratios[axis]),
            mass: self.mass * share,
            negative_mass: self.negative_mass * share,
            drift: from_fn(|axis| self.drift[axis] * share / ratios[axis]),
            mismatch: self.mismatch,
            peak_mismatch: self.peak_mismatch,
            robin: from_fn(|axis| self.robin[axis].map(|robin| robin * share / ratios[axis])),
            sizes: from_fn(|axis| self.sizes[axis] * ratios[axis]),
            volume: self.volume * share,
        }
    }

    /// About that of a piece, from the surrogate of a whole simplex.
    pub(crate) fn of_piece(&self) -> Self {
        let share = f64::from(1 << D) / (D + 1) as f64;
        let half = self.scaled([0.5; D]);
        Self {
            along: half.along.map(|a| share * a),
            mass: share * half.mass,
            negative_mass: share * half.negative_mass,
            volume: share * half.volume,
            ..half
        }
    }

    /// The least diffusion along any axis, in physical units.
    pub(crate) fn conductivity(&self) -> f64 {
        let physical =
            |axis: usize| self.along[axis] * self.sizes[axis].powi(2) / (4.0 * self.volume);
        (0..D).map(physical).fold(f64::INFINITY, f64::min)
    }

    /// Whether the cell is far stiffer across an entity than along it.
    pub(crate) fn is_thin_at(&self, entity: SubEntity<D>) -> bool {
        let largest = |along: bool| {
            let axes = (0..D).filter(|&a| entity.extends(a) == along);
            axes.fold(0.0, |max, a| self.along[a].max(max))
        };
        largest(false) > THIN * (largest(true) + self.mass)
    }

    /// The same for a simplex, in any direction.
    pub(crate) fn is_sliver(&self) -> bool {
        self.mismatch * self.along[0] > THIN * (self.along[0] + self.mass)
    }

    /// The energy per unit of `∫ u²` of a wave with `Σ aᵢ kᵢ² = waves` on an entity. On a face the
    /// wave decays into the cell, which leaves the geometric mean with the stiffness across it.
    pub(crate) fn of_wave(&self, entity: SubEntity<D>, waves: f64) -> f64 {
        match (0..D).find(|&axis| !entity.extends(axis)) {
            None => waves + self.mass,
            Some(across) => self.along[across].sqrt() * (waves + self.mass).sqrt(),
        }
    }

    /// [`of_wave`](Self::of_wave) for degree `k` along one axis.
    pub(crate) fn of_degree(&self, entity: SubEntity<D>, axis: usize, k: usize) -> f64 {
        self.of_wave(entity, self.along[axis] * (k * k) as f64)
    }

    /// About the least energy of a function that is 1 on the cell and 0 far away, in a domain of
    /// this diameter. A load `δ` on the cell causes an error of energy `δ²` over it.
    pub(crate) fn conductance(&self, diameter: f64) -> f64 {
        let reach = if D == 1 { diameter } else { self.sizes.into_iter().fold(0.0, f64::max) };
        self.conductivity() * reach.powi(D as i32 - 2) + self.mass * f64::from(1 << D)
    }
}
