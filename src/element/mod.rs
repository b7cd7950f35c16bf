//! All that depends on the shape of a cell: its operator, its load, its matrix and its spectrum.

pub(crate) mod batches;
pub(crate) mod consistency;
pub(crate) mod constants;
mod integral;
pub(crate) mod load;
pub(crate) mod operator;
pub(crate) mod simplex;
pub(crate) mod surrogate;
pub(crate) mod tensor;

use crate::mesh::entity::Face;
use crate::mesh::forest::cell::Place;
use crate::mesh::geometry::patch::Patch;
use crate::mesh::{CellId, Mesh};
use crate::polynomials::rule::Rule;
use crate::polynomials::tensor::{Shape, TensorRef};
use crate::problem::setup::{Quadrature, Setup};
use crate::space::Space;
use crate::space::shapes::simplex_degree;
use surrogate::Surrogate;
use tensor::spectrum::{Spectrum, marginals};

/// A tensor cell or a piece of a simplex, and everything that its operator and load depend on.
#[derive(Clone)]
pub(crate) struct CellTask<'a, const D: usize> {
    pub setup: &'a Setup<D>,
    pub place: Place<D>,
    pub patch: Patch<D>,
    /// Its [outer faces](Setup::outer_faces).
    pub boundary: Vec<Face>,
    pub degrees: [usize; D],
    /// The largest tensor of coefficients to be served.
    pub max_shape: Shape<D>,
    /// Gauss points per axis; even where functions are evaluated, so that none falls on a
    /// dyadic point.
    pub points: Shape<D>,
}

impl<'a, const D: usize> CellTask<'a, D> {
    /// For a cell with these degrees of its own, whose functions fill a tensor of this `shape` and
    /// `enrichment` more.
    pub(crate) fn new(
        setup: &'a Setup<D>,
        mesh: &Mesh<D>,
        place: &Place<D>,
        degrees: [usize; D],
        shape: Shape<D>,
        enrichment: usize,
    ) -> Self {
        /// The rule has this many points more than the shape functions, whatever the estimator adds.
        const SPARE_POINTS: usize = 3;
        let enrichment = if setup.quadrature == Quadrature::Lobatto { 0 } else { enrichment };
        let boundary: Vec<_> = setup.outer_faces(place).collect();
        let has_functions =
            setup.equation(place.root).data().any(|datum| datum.1.constant().is_none())
                || !boundary.is_empty();
        let least = mesh.metric_points(place);
        let points = |axis: usize| {
            (shape[axis] + enrichment.max(SPARE_POINTS) + setup.extra_points)
                .max(least[axis])
                .next_multiple_of(if has_functions { 2 } else { 1 })
        };
        Self {
            setup,
            place: *place,
            patch: place.patch(),
            boundary,
            degrees,
            max_shape: shape.map(|count| count + enrichment),
            points: std::array::from_fn(points),
        }
    }

    fn gauss(&self, axis: usize) -> &'static Rule {
        if self.setup.quadrature == Quadrature::Lobatto {
            Rule::lobatto(self.max_shape[axis])
        } else {
            Rule::gauss(self.points[axis])
        }
    }
}

/// The square of the energy norm on a cell.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Energy {
    /// `∫ ∇u·A∇u`.
    pub gradient: f64,
    /// The terms of a positive reaction and of Robin conditions.
    pub value: f64,
}

impl Energy {
    pub(crate) fn total(&self) -> f64 {
        (self.gradient + self.value).max(0.0)
    }
}

impl std::iter::Sum for Energy {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |a, b| Self {
            gradient: a.gradient + b.gradient,
            value: a.value + b.value,
        })
    }
}

/// A negative reaction is made this much stronger in a matrix. Round wave numbers fit halved cells
/// exactly, and the interior of a cell or a front would be singular; iterative refinement, which
/// uses the true form, removes the difference.
pub(crate) const DETUNING: f64 = 1.0 + 1e-8;

/// What kinds of terms a form has on a cell.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Traits {
    pub has_negative_reaction: bool,
    /// No convection, and no reaction that couples components.
    pub has_only_energy_terms: bool,
}

impl Traits {
    /// Those of a sum of forms.
    fn of_all(parts: impl Iterator<Item = Self>) -> Self {
        parts.fold(Self { has_negative_reaction: false, has_only_energy_terms: true }, |a, b| {
            Self {
                has_negative_reaction: a.has_negative_reaction || b.has_negative_reaction,
                has_only_energy_terms: a.has_only_energy_terms && b.has_only_energy_terms,
            }
        })
    }
}

/// A cell of either shape, and everything that its operator and load depend on.
pub(crate) enum Task<'a, const D: usize> {
    Tensor(CellTask<'a, D>),
    Simplex(simplex::SimplexTask<'a, D>),
}

impl<'a, const D: usize> Task<'a, D> {
    /// For functions of up to `enrichment` more degrees than the space has.
    pub(crate) fn new(
        setup: &'a Setup<D>,
        space: &'a Space<D>,
        cell: CellId,
        enrichment: usize,
    ) -> Self {
        let (mesh, shape) = (space.mesh(), space.layout.shape(cell));
        match mesh.simplex(cell).zip(simplex_degree(shape)) {
            Some((simplex, highest)) => Self::Simplex(simplex::SimplexTask {
                setup,
                mesh,
                simplex,
                degree: mesh.degrees(cell)[0],
                highest,
                enrichment,
            }),
            None => Self::Tensor(CellTask::new(
                setup,
                mesh,
                mesh.place(cell),
                mesh.degrees(cell),
                shape,
                enrichment,
            )),
        }
    }
}

/// Per axis, the energy that each degree adds to a function on a cell, in the norm of the surrogates.
/// A simplex shares that of each total degree evenly among the axes.
pub(crate) fn energies_by_degree<const D: usize>(
    u: TensorRef<D>,
    surrogates: &[Surrogate<D>],
) -> [Vec<f64>; D] {
    if simplex_degree(u.shape).is_none() {
        return marginals(Spectrum::new(u, surrogates).energies().view());
    }
    let energies = simplex::energies_by_degree(u, surrogates);
    std::array::from_fn(|_| energies.iter().map(|energy| energy / D as f64).collect())
}
