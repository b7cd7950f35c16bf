//! Data that a whole simplex cannot see, although its pieces can.
//!
//! The pieces are half as long, so the oscillation that they measure leaves out an octave. That is found
//! here, as the remainder `d = f − Π f` of the projection onto the enriched degree.

use std::array::from_fn;

use faer::Mat;

use super::affine::Geometry;
use crate::element::surrogate::Surrogate;
use crate::mesh::simplex::Simplex;
use crate::polynomials::simplex::rule::SimplexRule;
use crate::polynomials::simplex::{ByDegree, Point, Support};
use crate::problem::setup::Setup;
use crate::problem::{Coefficient, Points};

/// The samples resolve this many degrees beyond those that are projected onto.
const BEYOND: usize = 2;

/// One datum on the inside or on a side of a simplex, which counts as straight.
pub(crate) struct Remainder<'a, const D: usize> {
    pub setup: &'a Setup<D>,
    pub simplex: Simplex<D>,
    pub part: Support,
    /// The enriched degree.
    pub degree: usize,
    pub surrogate: &'a Surrogate<D>,
}

impl<const D: usize> Remainder<'_, D> {
    /// The energy of the response to the remainder of a source or a flux.
    pub(crate) fn of_load(&self, load: &Coefficient<D>) -> f64 {
        let geometry = Geometry::new(self.setup, self.simplex);
        let measure = self.opposite().map_or(geometry.measure, |vertex| geometry.side(vertex));
        measure * measure * self.mean_square(load) / self.stiffness()
    }

    /// The energy of an extension of the remainder of Dirichlet data.
    pub(crate) fn of_values(&self, values: &Coefficient<D>) -> f64 {
        self.mean_square(values) * self.stiffness()
    }

    fn opposite(&self) -> Option<usize> {
        (0..=D).find(|&vertex| !self.part.has(vertex))
    }

    /// The energy of a mode of the next degree whose mean square is 1. One on a side decays inward.
    fn stiffness(&self) -> f64 {
        let (along, next) = (self.surrogate.along[0], self.degree as f64 + 1.0);
        let inside = along * next * (next + D as f64) + self.surrogate.mass;
        f64::from(1 << D)
            * match self.opposite() {
                None => inside,
                Some(vertex) => {
                    0.5 * D as f64 * (along * inside).sqrt()
                        + 0.5 * self.surrogate.robin[vertex / 2][vertex % 2]
                }
            }
    }

    /// The mean of `d²`; zero if a sample is not finite, which the pieces deal with.
    fn mean_square(&self, datum: &Coefficient<D>) -> f64 {
        if datum.constant().is_some() {
            return 0.0;
        }
        let (rule, analysis) = sampling(D, self.part.dimension(), self.degree);
        Some(rule.remainder(analysis, &self.sample(datum, &rule.points)))
            .filter(|square| square.is_finite())
            .unwrap_or(0.0)
    }

    fn sample(&self, datum: &Coefficient<D>, points: &[Point]) -> Vec<f64> {
        let corners: Vec<_> = self
            .part
            .vertices()
            .map(|vertex| self.simplex.corner(&self.setup.coarse, vertex))
            .collect();
        let coordinate = |point: &Point, i: usize| {
            corners[0][i]
                + corners
                    .iter()
                    .zip(point)
                    .map(|(corner, share)| share * (corner[i] - corners[0][i]))
                    .sum::<f64>()
        };
        let coordinates: [Vec<f64>; D] =
            from_fn(|i| points.iter().map(|point| coordinate(point, i)).collect());
        let normal =
            self.opposite().map(|vertex| Geometry::new(self.setup, self.simplex).normal(vertex));
        let normals = normal.map(|normal| normal.map(|entry| vec![entry; points.len()]));
        let mut at =
            Points::new(coordinates.each_ref().map(Vec::as_slice), self.setup.problem.time);
        at.normals = normals.as_ref().map(|normals| normals.each_ref().map(Vec::as_slice));
        let mut values = vec![0.0; points.len()];
        datum.evaluate(&at, &mut values);
        values
    }
}

/// A rule on the first part of a dimension, and per orthonormal polynomial a column of its weighted values.
fn sampling(dimension: usize, of_part: usize, degree: usize) -> &'static (SimplexRule, Mat<f64>) {
    static KNOWN: [ByDegree<(SimplexRule, Mat<f64>)>; 2] = [const { ByDegree::new() }; 2];
    KNOWN[dimension - of_part].get(dimension, degree, || {
        let part = Support::interior(of_part);
        let rule = SimplexRule::new(part, degree + BEYOND);
        let analysis = rule.analysis(dimension, part, degree).transpose().to_owned();
        (rule, analysis)
    })
}
