//! The strength of the singularity at a cell, measured once for the tail and for the grading.
//!
//! Near `r^λ`, each halving keeps the share `q = 2^(−2λ)` of the energy and of the error. Where the
//! geometry or the materials cause it, `λ` is [known](crate::problem::exponents). Where the data do,
//! `q` is measured by the energies of the rings that refinement has made.

use std::array::from_fn;

use super::tuning::{
    ADDED_DEGREES, AXIS_SHARE, LARGEST_MEASURED_RATIO, MEASURED_LEVELS, RUN, SPREAD, STRONG,
};
use crate::mesh::CellId;
use crate::mesh::entity::{EXTENDED, SubEntity};
use crate::polynomials::simplex::Support;
use crate::solve::Solution;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Singularity<const D: usize> {
    /// The vertex, edge or face of a tensor cell that the error lies at.
    pub entity: SubEntity<D>,
    /// `q`.
    pub ratio: f64,
    /// How many halvings in a row have led toward it.
    pub halvings: usize,
    /// Whether the cell touches a corner or edge that is known to be singular, and its error lies there.
    pub is_known: bool,
    /// The share of `ratio` that is known beforehand, or zero.
    known_ratio: f64,
    /// At a point contact in 3D, the size of the cell over the length at which that stops conducting.
    pub contact: f64,
}

impl<const D: usize> Singularity<D> {
    /// For a cell whose error is spread over the axes by `shares`, if it may touch a singularity.
    pub(super) fn find(solution: &Solution<D>, cell: CellId, shares: [f64; D]) -> Option<Self> {
        if solution.mesh().is_simplex(cell) {
            let (known, contact) = known(solution, cell);
            let (ratio, is_known) = (known.map_or(0.0, |known| known.1), known.is_some());
            let found = Self {
                entity: SubEntity::INTERIOR,
                ratio,
                halvings: 0,
                is_known,
                known_ratio: ratio,
                contact,
            };
            return (is_known || contact > 0.0).then_some(found);
        }
        let (spans, largest) =
            (solution.mesh().place(cell).spans, shares.into_iter().fold(0.0, f64::max));
        let is_across = shares.map(|share| share >= AXIS_SHARE * largest);
        let (runs, across) =
            (spans.map(|span| span.last_run()), || (0..D).filter(|&axis| is_across[axis]));
        let halvings = across().map(|axis| runs[axis].1).min().unwrap_or(0);
        let (known, contact) = known(solution, cell);
        // Geometry, materials and conditions are singular only where coarse cells meet.
        let is_coarse = across().all(|axis| (0..2).any(|side| spans[axis].reaches(side)));
        if largest == 0.0 || (known.is_none() && contact == 0.0 && !is_coarse && halvings < RUN) {
            return None;
        }
        let measured = match halvings {
            0 => 0.0,
            _ => solution.energy_ratio(cell, is_across, halvings.min(MEASURED_LEVELS)),
        };
        let entity =
            SubEntity(from_fn(|axis| if is_across[axis] { runs[axis].0 } else { EXTENDED }));
        let lies_at =
            |hinge: SubEntity<D>| (0..D).all(|a| hinge.extends(a) || hinge.0[a] == entity.0[a]);
        let known_ratio = known.map_or(0.0, |known| known.1);
        Some(Self {
            entity,
            ratio: known_ratio.max(measured.min(LARGEST_MEASURED_RATIO)),
            halvings,
            is_known: known.is_some_and(|known| lies_at(known.0)),
            known_ratio,
            contact,
        })
    }

    /// Whether it is at a vertex or an edge, and not at a whole face.
    pub(super) fn is_corner(&self) -> bool {
        self.entity.dimension() + 2 <= D
    }

    /// `λ`, for a ratio that is known beforehand.
    pub(crate) fn known_exponent(&self) -> Option<f64> {
        (self.known_ratio > 0.0).then(|| -0.5 * self.known_ratio.log2())
    }

    /// The error beyond the added degrees as a share of theirs, if the singularity is strong. No fit to
    /// three coefficients can tell that from a mild one, and `is_rough` says whether they show any.
    pub(super) fn strong_tail(&self, degree: usize, added: usize, is_rough: bool) -> f64 {
        let ratio = if is_rough && self.is_corner() { self.ratio } else { self.known_ratio };
        let tail = if ratio > STRONG { SPREAD * power_tail(ratio, degree, added) } else { 0.0 };
        tail.max(self.contact / resolution(degree + added))
    }

    /// The same on a tensor cell, for a known singularity of any strength and without the error that spreads from it.
    pub(super) fn known_tail(&self, degree: usize) -> f64 {
        if self.known_ratio > 0.0 {
            power_tail(self.known_ratio, degree, ADDED_DEGREES)
        } else {
            0.0
        }
    }
}

/// Degree `p` resolves the distance `h / (p (p + 1))` from an end.
fn resolution(degree: usize) -> f64 {
    (degree * (degree + 1)) as f64
}

/// The error beyond the added degrees as a share of theirs, if it goes as `(p (p + 1))^(log₂ q)`.
fn power_tail(ratio: f64, degree: usize, added: usize) -> f64 {
    1.0 / ((resolution(degree + added) / resolution(degree)).powf(-ratio.log2()) - 1.0)
}

/// The strongest known singularity that a cell touches, with its `q`; and [`Singularity::contact`].
fn known<const D: usize>(
    solution: &Solution<D>,
    cell: CellId,
) -> (Option<(SubEntity<D>, f64)>, f64) {
    let (setup, mesh) = (&solution.setup, solution.mesh());
    let (exponents, mut strongest, mut contact) =
        (setup.exponents(), None::<(SubEntity<D>, f64)>, 0.0_f64);
    if exponents.is_empty() {
        return (strongest, contact);
    }
    let place = &mesh.cell(cell).place;
    let is_touched = |local: &SubEntity<D>| local.dimension() + 2 <= D && place.touches(*local);
    let of_tensor = SubEntity::skeleton()
        .take(if mesh.is_simplex(cell) { 0 } else { usize::MAX })
        .filter(is_touched);
    let of_simplex = mesh.simplex(cell).into_iter().flat_map(|simplex| {
        let parts = Support::skeleton(D).filter(|part| part.dimension() + 2 <= D);
        parts.map(move |part| (SubEntity::INTERIOR, simplex.entity(&setup.coarse, part)))
    });
    for (local, entity) in
        of_tensor.map(|local| (local, setup.coarse.entity(place.root, local))).chain(of_simplex)
    {
        let ratio = exponents.at(entity).map(|exponent| 0.25_f64.powf(exponent));
        if ratio > strongest.map(|known| known.1) {
            strongest = ratio.map(|ratio| (local, ratio));
        }
        let level = place.spans.iter().map(|span| span.level()).min().unwrap_or(0);
        contact =
            contact.max(exponents.contact(entity).unwrap_or(0.0) * 0.5_f64.powi(level as i32));
    }
    (strongest, contact)
}
