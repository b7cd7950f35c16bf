//! Whole triangles and tetrahedra.
//!
//! A straight one with constant data needs only a few numbers times reference tables. One that is curved or has
//! smooth coefficients takes a collapsed Gauss rule. Any other is integrated on its pieces: with the
//! restriction `T` to each, its form is `Σ Tᵀ A T`.

mod affine;
pub(crate) mod form;
mod jets;
mod load;
pub(crate) mod remainder;
mod samples;
#[cfg(test)]
mod tests;
mod varying;

use super::CellTask;
use super::surrogate::Surrogate;
use crate::mesh::Mesh;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::Face;
use crate::mesh::forest::cell::Place;
use crate::mesh::simplex::Simplex;
use crate::polynomials::simplex::MOST_ADDED;
use crate::polynomials::simplex::collapsed::MOST_SAMPLES;
use crate::polynomials::tensor::TensorRef;
use crate::problem::Condition;
use crate::problem::setup::Setup;
use crate::space::shapes::raised;
use jets::Job;

pub(crate) use jets::BATCH;

/// A whole simplex, and everything that its operator and load depend on.
pub(crate) struct SimplexTask<'a, const D: usize> {
    pub setup: &'a Setup<D>,
    pub mesh: &'a Mesh<D>,
    pub simplex: Simplex<D>,
    /// Its own, and the highest of its edges and faces.
    pub degree: usize,
    pub highest: usize,
    /// The degrees that a tensor cell would add.
    pub enrichment: usize,
}

impl<'a, const D: usize> SimplexTask<'a, D> {
    /// The highest degree of a function to be served.
    fn served(&self) -> usize {
        raised(self.highest, self.enrichment)
    }

    /// That of its collapsed rule, which is the same whatever the estimator adds.
    fn degree_of_rule(&self) -> usize {
        self.highest + MOST_ADDED
    }

    /// The Gauss points along each axis of a piece at which coefficients are taken for that rule.
    fn samples_per_axis(&self) -> usize {
        (self.degree_of_rule() + 2).next_multiple_of(2).min(MOST_SAMPLES)
    }

    fn piece(&self, root: RootId) -> CellTask<'a, D> {
        let (degrees, shape) = ([self.degree; D], [self.highest + 1; D]);
        CellTask::new(
            self.setup,
            self.mesh,
            &Place::whole(root),
            degrees,
            shape,
            self.enrichment.min(MOST_ADDED),
        )
    }

    /// Its Neumann and Robin conditions, each with the vertex opposite to its side and its component.
    fn natural_conditions(&self) -> impl Iterator<Item = (usize, usize, &'a Condition<D>)> {
        let side = |opposite: usize| Some((opposite, self.simplex.faces(opposite).next()?));
        let is_boundary =
            |(_, (root, face)): &(usize, (RootId, Face))| self.setup.is_outer(*root, *face);
        (0..=D).filter_map(side).filter(is_boundary).flat_map(move |(opposite, (root, face))| {
            let condition =
                move |c: usize| Some((opposite, c, self.setup.condition(root, face, c)?));
            (0..self.setup.components())
                .filter_map(condition)
                .filter(|found| !found.2.is_dirichlet())
        })
    }
}

/// Adds the form of a surrogate on the regular simplex, for one component.
pub(super) fn add_surrogate_product<const D: usize>(
    surrogate: &Surrogate<D>,
    u: TensorRef<D>,
    out: &mut [f64],
) {
    let weight = |k: usize| match k {
        0 => surrogate.mass,
        5 | 10 | 15 => surrogate.along[0],
        _ => 0.0,
    };
    let (weights, factor) = ([std::array::from_fn(weight)], f64::from(1 << D));
    Job::Products { weights: &[&weights], factor, blocks: &mut [out] }
        .run(&[u], surrogate.mass > 0.0);
}

/// Entry `k` is the energy that is lost unless the degree is at least `k`, in the norm of the surrogates.
/// The channels of `u` take those in turn.
pub(crate) fn energies_by_degree<const D: usize>(
    u: TensorRef<D>,
    surrogates: &[Surrogate<D>],
) -> Vec<f64> {
    let mut energies = Vec::new();
    energies_of_all(&[surrogates], &[u], std::slice::from_mut(&mut energies));
    energies
}

/// The same for up to [`BATCH`] cells of one degree.
pub(super) fn energies_of_all<const D: usize>(
    surrogates: &[&[Surrogate<D>]],
    functions: &[TensorRef<D>],
    energies: &mut [Vec<f64>],
) {
    let has_values = surrogates.iter().copied().flatten().any(|surrogate| surrogate.mass > 0.0);
    Job::ByDegree { surrogates, energies }.run(functions, has_values);
}
