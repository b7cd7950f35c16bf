//! How much a solution varies: the norm that a tolerance is relative to.
//!
//! The energy norm counts `c u²` and the Robin term, so that it grows with a constant such as
//! 293.15 K, and with the stiffness of a Robin condition. The *variation* does neither:
//!
//! `|u|² = ∫ ∇u·A∇u + c̄ ∫ (u − ū)²`,
//!
//! with the mean `ū` of each component, and the harmonic mean `c̄` of the positive reaction. That mean
//! vanishes where the reaction merely pins a part of the domain, as a stiff Robin condition does.

use crate::base::kernel::dot;
use crate::element::Energy;
use crate::element::constants::mean_and_variance;
use crate::element::surrogate::Surrogate;
use crate::mesh::partition::Owned;
use crate::mesh::{CellId, Mesh};
use crate::problem::setup::Setup;
use crate::space::blocks::ElementVector;

/// The squared norms of one function.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sizes {
    /// In the energy norm.
    pub energy: f64,
    /// `|u|²`, which is never more.
    pub variation: f64,
    /// Its part from the reaction.
    spread: f64,
    /// Per cell of any rank, `∫ ∇u·A∇u`.
    pub gradients: Vec<f64>,
    /// Per cell of any rank, that and `∫ c (u − ū)²` for the cell's own mean.
    pub local: Vec<f64>,
}

impl Sizes {
    pub(crate) fn new<'a, const D: usize>(
        u: &ElementVector<D>,
        energies: Owned<Energy>,
        surrogates: &(dyn Fn(CellId) -> &'a [Surrogate<D>] + Sync),
    ) -> Self {
        let (partition, reference) = (&u.layout.partition, f64::from(1 << D));
        let mut local = partition.owned(energies.values().map(|e| e.gradient.max(0.0)).collect());
        let gradients = local.clone();
        let (energy, mut variation) = (energies.total(Energy::total), gradients.sum());
        let mut of_reaction = 0.0;
        let has_values = energies.total(|energy| energy.value) > 0.0;
        for component in (0..u.components).filter(|_| has_values) {
            let surrogate = |cell| &surrogates(cell)[component];
            let moments = partition.map(|cell| match surrogate(cell).mass > 0.0 {
                true => mean_and_variance(u.block(cell).channel(component)),
                false => [0.0; 2],
            });
            for (cell, [_, variance]) in moments.iter() {
                local[cell] += reference * surrogate(cell).mass * variance;
            }
            let spread = spread(&moments, &|cell| surrogate(cell));
            (variation, of_reaction) = (variation + spread, of_reaction + spread);
        }

        Self {
            energy,
            variation: variation.min(energy),
            gradients: gradients.everywhere(),
            local: local.everywhere(),
            spread: of_reaction,
        }
    }

    /// With the variation [weighted](crate::problem::points) near data of infinite energy.
    pub(crate) fn away_from<const D: usize>(self, setup: &Setup<D>, mesh: &Mesh<D>) -> Self {
        let Some(weights) = setup.weights(mesh) else { return self };
        Self { variation: self.variation.min(dot(&weights, &self.gradients) + self.spread), ..self }
    }
}

/// `c̄ ∫ (u − ū)²`, from the mean and the variance on each cell.
fn spread<'a, const D: usize>(
    moments: &Owned<[f64; 2]>,
    surrogate: &dyn Fn(CellId) -> &'a Surrogate<D>,
) -> f64 {
    let integral =
        |f: &dyn Fn(CellId) -> f64| moments.total_by(|cell| f(cell) * surrogate(cell).volume);
    let volume = integral(&|_| 1.0);
    let reaction = volume / integral(&|cell| surrogate(cell).volume / surrogate(cell).mass);
    let mean = integral(&|cell| moments[cell][0]) / volume;
    let square = integral(&|cell| (moments[cell][0] - mean).powi(2) + moments[cell][1]);
    reaction * square * f64::from(1 << D)
}
