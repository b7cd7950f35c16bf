//! How far bending has distorted a cell, and how that changes with a quadratic displacement.
//!
//! With `F` the derivative of the bent cell with respect to the straight one, the energy is the sum
//! over sample points of `(|F − I|² + (det F − 1)²) / χ(det F)`. Garanzha's regularisation
//! `χ(d) = (d + √(d² + ε²)) / 2` is positive for a tangled cell too, and a barrier as `ε → 0`.

use std::array::from_fn;

use super::ties::Ties;
use crate::base::kernel::dot;
use crate::mesh::coarse::{Coarse, RootId};
use crate::mesh::entity::{EXTENDED, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::mesh::geometry::{Matrix, adjugate, determinant, inverse};
use crate::polynomials::rule::Rule;
use crate::polynomials::tensor::indices;

/// Sample points of a cell, and the slopes of the shape functions of degree 2 there.
pub(super) struct Samples<const D: usize> {
    rule: &'static Rule,
    /// Per entity: along axis `j` at point `q` is entry `q * D + j`.
    slopes: Vec<Vec<f64>>,
}

impl<const D: usize> Samples<D> {
    pub(super) fn new() -> Self {
        let rule = Rule::lobatto(if D == 3 { 4 } else { 6 });
        let slopes = |entity: SubEntity<D>| {
            let slope = move |at: [usize; D], j: usize| -> f64 {
                (0..D)
                    .map(|a| rule.shapes(usize::from(a == j), 3).row(at[a])[entity.0[a]])
                    .product()
            };
            indices([rule.len(); D]).flat_map(|at| (0..D).map(move |j| slope(at, j))).collect()
        };
        Self { rule, slopes: SubEntity::all().map(slopes).collect() }
    }
}

/// A displacement: the shape function of an entity times a vector.
pub(super) type Mode<const D: usize> = (SubEntity<D>, [f64; D]);

pub(super) struct Strain<const D: usize>(Vec<Sample<D>>);

struct Sample<const D: usize> {
    index: usize,
    bent: Matrix<D>,
    straight_inverse: Matrix<D>,
}

fn product<const D: usize>(a: &Matrix<D>, b: &Matrix<D>) -> Matrix<D> {
    from_fn(|i| from_fn(|j| (0..D).map(|k| a[i][k] * b[k][j]).sum()))
}

impl<const D: usize> Strain<D> {
    /// Leaves out points where the geometry itself flattens the cell, as at an edge between two of
    /// its faces on one sphere.
    pub(super) fn new(
        [straight, bent]: [&Coarse<D>; 2],
        ties: &Ties,
        samples: &Samples<D>,
        root: RootId,
    ) -> Self {
        let n = samples.rule.len();
        let [before, after] =
            [straight, bent].map(|c| c.map(&Patch::whole(root), [samples.rule; D]));
        let held = |at: [usize; D], axis: usize| {
            let digit = |a: usize| {
                if a == axis || (1..n - 1).contains(&at[a]) { EXTENDED } else { at[a] / (n - 1) }
            };
            ties.of_part(straight, root, SubEntity(from_fn(digit))).is_held()
        };
        let typical = (0..before.len()).map(|q| before.determinant(q).abs()).fold(0.0, f64::max);
        let flat = |volume: f64| volume.abs() < 1e-6 * typical;
        let sample = |(index, at): (usize, [usize; D])| {
            let forced = flat(after.determinant(index)) && (0..D).all(|axis| held(at, axis));
            // Where the cell was flat before, its centre stands in.
            let mut reference = before.jacobian(index);
            if determinant(&reference).abs() < 1e-2 * typical {
                reference = straight.map_point(&Patch::whole(root), [0.5; D]).jacobian(0);
            }
            (!forced).then(|| Sample {
                index,
                bent: after.jacobian(index),
                straight_inverse: inverse(&reference),
            })
        };
        Self(indices([n; D]).enumerate().filter_map(sample).collect())
    }

    /// `F` at each sample after a displacement.
    fn derivatives(
        &self,
        samples: &Samples<D>,
        modes: &[Mode<D>],
    ) -> impl Iterator<Item = Matrix<D>> + use<'_, D> {
        let mut added: [Vec<f64>; D] = from_fn(|_| vec![0.0; samples.slopes[0].len()]);
        for (entity, vector) in modes {
            for (row, factor) in added.iter_mut().zip(vector) {
                row.iter_mut()
                    .zip(&samples.slopes[entity.index()])
                    .for_each(|(sum, s)| *sum += factor * s);
            }
        }
        self.0.iter().map(move |sample| {
            let jacobian =
                from_fn(|i| from_fn(|j| sample.bent[i][j] + added[i][sample.index * D + j]));
            product(&jacobian, &sample.straight_inverse)
        })
    }

    /// The least `det F`.
    pub(super) fn least_volume(&self, samples: &Samples<D>, modes: &[Mode<D>]) -> f64 {
        self.derivatives(samples, modes).map(|f| determinant(&f)).fold(f64::INFINITY, f64::min)
    }

    /// The sum of `|F − I|²` that a mode with a unit vector would cause in the straight cell.
    pub(super) fn stiffness(&self, samples: &Samples<D>, entity: SubEntity<D>) -> f64 {
        let square = |sample: &Sample<D>| -> f64 {
            let slope = &samples.slopes[entity.index()][sample.index * D..];
            (0..D)
                .map(|j| {
                    (0..D).map(|k| slope[k] * sample.straight_inverse[k][j]).sum::<f64>().powi(2)
                })
                .sum()
        };
        self.0.iter().map(square).sum()
    }

    /// The energy, and its gradient with respect to the vector of each mode.
    pub(super) fn energy(
        &self,
        samples: &Samples<D>,
        modes: &[Mode<D>],
        epsilon: f64,
    ) -> (f64, Vec<[f64; D]>) {
        let mut total = 0.0;
        let mut stresses: [Vec<f64>; D] = from_fn(|_| vec![0.0; samples.slopes[0].len()]);
        for (sample, f) in self.0.iter().zip(self.derivatives(samples, modes)) {
            let (energy, stress) = density(&f, epsilon);
            total += energy;
            for i in 0..D {
                for j in 0..D {
                    let pulled_back = (0..D).map(|k| stress[i][k] * sample.straight_inverse[j][k]);
                    stresses[i][sample.index * D + j] = pulled_back.sum();
                }
            }
        }
        let force =
            |(entity, _): &Mode<D>| from_fn(|i| dot(&stresses[i], &samples.slopes[entity.index()]));
        (total, modes.iter().map(force).collect())
    }
}

/// The energy at one point, and its derivative with respect to `F`.
fn density<const D: usize>(f: &Matrix<D>, epsilon: f64) -> (f64, Matrix<D>) {
    let (volume, adjugate) = (determinant(f), adjugate(f));
    let root = (volume * volume + epsilon * epsilon).sqrt();
    let chi = if volume > 0.0 {
        0.5 * (volume + root)
    } else {
        0.5 * epsilon * epsilon / (root - volume)
    };
    let strain: Matrix<D> = from_fn(|i| from_fn(|j| f[i][j] - f64::from(i == j)));
    let energy =
        (strain.as_flattened().iter().map(|s| s * s).sum::<f64>() + (volume - 1.0).powi(2)) / chi;
    let by_volume = 2.0 * (volume - 1.0) / chi - energy / root;
    (energy, from_fn(|i| from_fn(|j| 2.0 * strain[i][j] / chi + by_volume * adjugate[j][i])))
}
