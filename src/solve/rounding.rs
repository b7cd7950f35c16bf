//! The one floor that rounding sets to every error.

use super::factored::Factored;
use crate::element::surrogate::Surrogate;
use crate::mesh::CellId;
use crate::space::blocks::ElementVector;
use crate::space::shapes::vertex_entries;

/// An error up to this many times the floor, in squares, may be rounding and nothing else.
pub(crate) const WITHIN_ROUNDING: f64 = 1e3;

/// The share of their square that is rounding in data from a formula of some dozen operations.
pub(crate) const ROUNDED_DATA: f64 = 20.0 * WITHIN_ROUNDING * f64::EPSILON * f64::EPSILON;

/// The relative error of a cell's weights, some of whose last bits are dropped.
pub(crate) const WEIGHT_ERROR: f64 = 64.0 * f64::EPSILON;

impl<const D: usize> Factored<D> {
    /// About the energy of an error of one unit in the last place of every vertex value.
    pub(crate) fn last_place_energy(&self, u: &ElementVector<D>) -> f64 {
        0.1 * f64::EPSILON.powi(2)
            * self.vertex_squares(u, |s| s.along.iter().sum::<f64>() + s.mass)
    }

    /// About `∫ |c| u²` where the reaction `c` is negative. The energy norm leaves that out, and so gives a constant no size.
    pub(super) fn wave_energy(&self, u: &ElementVector<D>) -> f64 {
        if self.is_energy { 0.0 } else { self.vertex_squares(u, |s| s.negative_mass) }
    }

    /// The sum of the squared vertex values of all cells, each with a `weight` from its surrogate.
    fn vertex_squares(&self, u: &ElementVector<D>, weight: fn(&Surrogate<D>) -> f64) -> f64 {
        let on_cell = |cell: CellId| {
            let (block, mut sum) = (u.block(cell), 0.0);
            for (component, surrogate) in self.surrogates(cell).iter().enumerate() {
                let values = block.channel(component).values;
                let squares: f64 = vertex_entries(block.shape).map(|i| values[i].powi(2)).sum();
                sum += squares * weight(surrogate);
            }
            sum
        };
        let mesh = self.space().mesh();
        mesh.ranks().sum(mesh.own_cells().map(on_cell).sum())
    }

    /// The squared error that the rounding of the weights leaves in a solution `u` of this energy. In a
    /// slender solid the energy is a small difference of large terms, and an error in those counts for
    /// that much more.
    pub(crate) fn weight_error(&self, u: &ElementVector<D>, energy: f64) -> f64 {
        if u.components == 1 || energy == 0.0 {
            return 0.0;
        }
        let error = WEIGHT_ERROR * self.surrogate_energy(u);
        error * (error / energy).min(1.0)
    }
}
