//! Several levels at once toward a singular corner, edge or side.
//!
//! Near a singularity the solution is self-similar: each halving leaves the same share `q` of the
//! error in the corner child. Once a cell's history shows that, the rings of many halvings can be
//! laid down in one step.

use std::array::from_fn;

use super::choices::{Choice, Hull};
use crate::estimate::legendre::knob;
use crate::mesh::cell::Place;
use crate::mesh::{CellId, Memo, Mesh, Subdivision};

/// A run of halvings this long toward one side is taken for a singularity. With two, a smooth peak
/// is mistaken for one.
const RUN: usize = 4;
const MOST_LEVELS: usize = 12;

/// The memo of a cell whose parent had this squared error and was split by this many levels.
pub(super) fn memo(error_squared: f64, levels: usize) -> Memo {
    [error_squared, levels as f64]
}

pub(super) struct Grading<const D: usize> {
    pub axes: [bool; D],
    sides: [usize; D],
    /// `q`.
    ratio: f64,
    pub levels: usize,
}

impl<const D: usize> Grading<D> {
    /// The grading that would cut a cell's squared error by the factor `reduction`, if its history
    /// calls for one. `shares` says how the error is spread over the axes.
    pub(super) fn detect(
        mesh: &Mesh<D>,
        cell: CellId,
        error_squared: f64,
        shares: [f64; D],
        reduction: f64,
    ) -> Option<Self> {
        let [before, levels] = mesh.memo(cell);
        let ratio = (error_squared / before).powf(1.0 / levels).min(0.93);
        let runs = mesh.place(cell).spans.map(|span| span.last_run());
        let largest = shares.into_iter().fold(0.0, f64::max);
        let axes: [bool; D] = from_fn(|axis| shares[axis] >= knob("GSHARE", 0.15) * largest);
        let persistent =
            (0..D).all(|axis| !axes[axis] || runs[axis].1 >= knob("RUN", RUN as f64) as usize);
        // The evidence is as long as the run, and so far it is trusted.
        let trusted = (0..D).filter(|&axis| axes[axis]).map(|axis| runs[axis].1).min()?;
        let levels = ((reduction.ln() / ratio.ln()).round() as usize)
            .min(MOST_LEVELS)
            .min((knob("TRUST", 1.0) * trusted as f64) as usize);
        (before > 0.0 && persistent && ratio > knob("Q", 0.2) && levels > 1).then_some(Self {
            axes,
            sides: runs.map(|run| run.0),
            ratio,
            levels,
        })
    }

    /// The rings, each with the degrees that its smaller error is worth at this price. `hull` holds
    /// the choices for one split along the grading's axes.
    pub(super) fn subdivision(
        &self,
        mesh: &Mesh<D>,
        place: Place<D>,
        hull: &Hull<D>,
        price: f64,
        levels: usize,
    ) -> Subdivision<D> {
        let choice: &Choice<D> = hull.at(price);
        Subdivision::split(self.axes, |sides| {
            let is_corner = (0..D).all(|axis| !self.axes[axis] || sides[axis] == self.sides[axis]);
            let child = Place {
                spans: from_fn(|a| {
                    if self.axes[a] { place.spans[a].half(sides[a]) } else { place.spans[a] }
                }),
                ..place
            };
            if is_corner
                && levels > 1
                && mesh
                    .can_split_place(&child)
                    .into_iter()
                    .zip(self.axes)
                    .all(|(can, must)| can || !must)
            {
                return self.subdivision(mesh, child, hull, price / self.ratio, levels - 1);
            }
            Subdivision::cell(choice.degrees(sides))
        })
    }
}
