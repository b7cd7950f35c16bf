//! An estimator from the gradient at the Gauss points, where it is superconvergent (Zhang, 2005).
//!
//! Along an axis of degree `p`, the derivative of the solution interpolates its own `p` Gauss
//! samples. The recovered derivative also passes through the nearest sample in the cell on either
//! side, so the two differ by `L_p(ξ) (α + β ξ)`, and the energy of that is the indicator. Unlike an
//! average of the two sides of a face it works for even degrees too, whose leading error has no jump.

use std::array::from_fn;

use super::data_error::data_errors;
use super::{Estimate, Estimator, Postprocess};
use crate::Result;
use crate::base::parallel;
use crate::element::surrogate::Surrogate;
use crate::mesh::CellId;
use crate::mesh::entity::Face;
use crate::mesh::forest::contact::Contact;
use crate::mesh::geometry::norm;
use crate::methods::nodal::nudged;
use crate::polynomials::legendre::legendre;
use crate::polynomials::rule::{Grid, Rule, grid_weights};
use crate::polynomials::tensor::Tensor;
use crate::post::samples::gradients;
use crate::solve::Solution;
use crate::solve::system::System;
use crate::space::facing::Facing;

/// The distance between the gradient and the one recovered from Gauss points, with the data terms.
///
/// It knows nothing of the equation, and can fall short where the solution is not yet resolved. So
/// before it lets a run stop, it takes the larger of its own and the [`Postprocess`] estimate.
/// A whole simplex has no superconvergent points, so a mesh with any gets that estimate alone.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct RecoveredGradient;

impl RecoveredGradient {
    /// The estimator.
    pub fn new() -> Self {
        Self
    }
}

impl<const D: usize> Estimator<D> for RecoveredGradient {
    #[inline(never)]
    fn estimate(&mut self, solution: &Solution<D>, tolerance: f64) -> Result<Estimate<D>> {
        if solution.mesh().has_simplices() {
            return Postprocess::new().estimate(solution, tolerance);
        }
        let own = solution.mesh().stage(|| unconfirmed(solution))?;
        if own.relative() > tolerance {
            return Ok(own);
        }
        let check = Postprocess::new().estimate(solution, tolerance)?;
        Ok(if check.relative() > own.relative() { check } else { own })
    }

    fn headroom(&self) -> usize {
        Estimator::<D>::headroom(&Postprocess::new())
    }
}

fn unconfirmed<const D: usize>(solution: &Solution<D>) -> Result<Estimate<D>> {
    let (system, mesh) = (solution.galerkin(0)?.0, solution.mesh());
    let pairs = solution.mesh().contacts().iter().map(|contact| [contact.small.0, contact.large.0]);
    let solution = &Solution { field: solution.field().with_partners(pairs), ..solution.clone() };
    let tails = parallel::map(mesh.cell_count(), |index| {
        let cell = CellId::new(index);
        if !solution.field().blocks().layout.has(cell) {
            return [0.0; D];
        }
        let energies = energies_by_degree(solution, &system, cell);
        from_fn(|axis| next_energy(&energies[axis][..=mesh.degrees(cell)[axis]]))
    });
    let (recovery, contacts) = (Recovery { solution, system: &system, tails }, mesh.own_contacts());
    let found = parallel::map(contacts.len(), |i| recovery.across(contacts[i]));

    // Per cell and axis: the sum of the energies that its faces suggest, and how many they are.
    let mut sums = vec![[[0.0; 2]; D]; mesh.cell_count()];
    for (contact, sides) in contacts.iter().zip(found) {
        for ((cell, face), [energy, share]) in [contact.small, contact.large].into_iter().zip(sides)
        {
            let sum = &mut sums[cell.index()][face.axis()];
            *sum = [sum[0] + energy, sum[1] + share];
        }
    }
    let data_errors = data_errors(&system, solution)?;
    let square = |cell: usize| -> f64 {
        let along = |axis: usize| match sums[cell][axis] {
            [energy, faces] if faces > 0.0 => energy / faces,
            _ => recovery.tails[cell][axis],
        };
        (0..D).map(along).sum()
    };
    let mut estimate = Estimate::new(solution, (0..mesh.cell_count()).map(square).collect())?;
    estimate.add_data_errors(|cell| data_errors[cell].total());
    Ok(estimate)
}

/// Per axis, the energy that each degree adds to the solution on a cell.
pub(crate) fn energies_by_degree<const D: usize>(
    solution: &Solution<D>,
    system: &System<D>,
    cell: CellId,
) -> [Vec<f64>; D] {
    let surrogate = system.surrogates(cell);
    crate::element::energies_by_degree(solution.field().blocks().block(cell), surrogate)
}

/// The energy of the next two degrees along an axis, if that of a cell's own goes on falling.
///
/// Degrees count in pairs where there are enough, since every other may vanish by symmetry.
pub(crate) fn next_energy(energies: &[f64]) -> f64 {
    let next = |before: f64, last: f64| last * (last / before).min(1.0);
    match energies[1..] {
        [.., a, b, c, d] => next(a + b, c + d),
        [a, b, c] => next(b, c).max(next(a, b) * (b / a).min(1.0)),
        [a, b] => next(a, b),
        ref linear => linear.iter().sum(),
    }
}

struct Recovery<'a, const D: usize> {
    solution: &'a Solution<D>,
    system: &'a System<D>,
    /// See [`next_energy`].
    tails: Vec<[f64; D]>,
}

/// One cell of a contact, with the points of the common face as its own fractions.
struct Side<'a, const D: usize> {
    cell: CellId,
    face: Face,
    fractions: [Vec<f64>; D],
    surrogates: &'a [Surrogate<D>],
    degree: usize,
}

impl<const D: usize> Recovery<'_, D> {
    /// For the small and the large cell: the energy of the error along the axis across the
    /// contact, and the share of the cell's face that this is for.
    ///
    /// Where the solution has a kink, at a bend of the mesh or between materials, the neighbour's
    /// samples do not continue the cell's. The jump of the flux then takes their place.
    fn across(&self, contact: &Contact) -> [[f64; 2]; 2] {
        let (mesh, facing) = (self.solution.mesh(), Facing::new(self.solution.mesh(), contact));
        let (degrees, normal) = (mesh.degrees(contact.small.0), contact.small.1.axis());
        let grid: Grid<D> =
            from_fn(|a| if a == normal { Rule::end(0) } else { Rule::gauss(degrees[a]) });
        let fractions = grid.map(|rule| &rule.fractions[..]);
        let side = |(cell, face): (CellId, Face), fractions| Side {
            cell,
            face,
            fractions,
            surrogates: self.system.surrogates(cell),
            degree: mesh.degrees(cell)[face.axis()],
        };
        let small = side(contact.small, fractions.map(<[f64]>::to_vec));
        let sides = [small, side(contact.large, facing.fractions_of_large(fractions))];
        let (weights, shares) = (grid_weights(grid).values, [1.0, facing.area_ratio]);
        let mismatch = |depths| self.mismatch(&sides, &facing, &weights, depths);
        let (jump, _) = mismatch([0.0; 2]);
        let [own, other] = [[0, 1], [1, 0]];
        [own, other].map(|[own, other]| {
            let (side, tail) =
                (&sides[own], self.tails[sides[own].cell.index()][sides[own].face.axis()]);
            // The energy of `L_p` with a unit flux, in the measure of the small face.
            let along =
                side.surrogates.iter().map(|s| s.along[side.face.axis()]).fold(0.0, f64::max);
            let unit = 1.0 / ((side.degree as f64 + 0.5) * along * shares[own]);
            let mut depths = [0.0; 2];
            depths[other] = Rule::gauss(sides[other].degree).fractions[0];
            depths[own] = -depths[other] * sides[other].length() / side.length();
            let at_face = 0.25 * unit * jump;
            let sample = (depths[own] >= -1.0).then(|| mismatch(depths)).filter(|found| found.1);
            let energy = match sample {
                Some((square, _)) => {
                    let energy =
                        unit * square / legendre(side.degree, 1.0 - 2.0 * depths[own]).0.powi(2);
                    energy.min(4.0 * at_face + 10.0 * shares[own] * tail)
                }
                None => at_face.max(shares[own] * tail),
            };
            [energy, shares[own]]
        })
    }

    /// `∫ d²` over the small face for the difference `d` of the normal fluxes at these depths of
    /// the two cells, and whether both cells mean the same points.
    fn mismatch(
        &self,
        sides: &[Side<D>; 2],
        facing: &Facing<D>,
        weights: &[f64],
        depths: [f64; 2],
    ) -> (f64, bool) {
        let (mut difference, points) = self.outflow(&sides[0], depths[0]);
        let (other, other_points) = self.outflow(&sides[1], depths[1]);
        let other = facing.to_small(other.view());
        crate::base::kernel::add_scaled(&mut difference.values, facing.area_ratio, &other.values);
        let terms = difference.values.iter().zip(weights.iter().cycle());
        let square: f64 = terms.map(|(difference, weight)| weight * difference * difference).sum();
        let apart = |k: usize| norm::<D>(&from_fn(|i| points[k][i] - other_points[k][i]));
        let slack = 1e-8 * sides[0].length().min(sides[1].length()) + 1e-14 * norm(&points[0]);
        (square, square.is_finite() && apart(0).max(apart(1)) <= slack)
    }

    /// Each component's outward flux per unit of reference area, on a layer at a depth behind the
    /// face, or beyond it if that is negative. Also the layer's centroid and mean offset from it.
    fn outflow(&self, side: &Side<D>, depth: f64) -> (Tensor<D>, [[f64; D]; 2]) {
        let (setup, patch) = (&self.solution.setup, self.solution.mesh().place(side.cell).patch());
        let across = [if side.face.side() == 0 { depth } else { 1.0 - depth }];
        let mut fractions = side.fractions.each_ref().map(Vec::as_slice);
        fractions[side.face.axis()] = &across;
        let mapped = setup.coarse.map_fractions(&patch, fractions);
        let gradients =
            gradients(self.solution.field().blocks().block(side.cell), fractions, &mapped);
        let inside = nudged(setup, &patch, fractions);
        let batch = setup.at(&patch, inside.each_ref().map(Vec::as_slice), None);
        let (normals, areas, n) =
            (mapped.normals(side.face), mapped.measures(Some(side.face)), mapped.len());
        let mut flux = Tensor::zeros(gradients.shape, setup.components());
        for term in &setup.equation(patch.root).terms {
            let (Some(i), Some(j)) = (term.test.derivative, term.trial.derivative) else {
                continue;
            };
            let slopes = gradients.view().channel(term.trial.component * D + j).values;
            let values = batch.values(&term.coefficient).values;
            for (q, flux) in flux.channel_mut(term.test.component).iter_mut().enumerate() {
                *flux += term.factor * values[q] * slopes[q] * normals[i * n + q] * areas[q];
            }
        }
        let mean = |f: &dyn Fn(usize) -> f64| (0..n).map(f).sum::<f64>() / n as f64;
        let centroid: [f64; D] = from_fn(|i| mean(&|q| mapped.point(q)[i]));
        (flux, [centroid, from_fn(|i| mean(&|q| (mapped.point(q)[i] - centroid[i]).abs()))])
    }
}

impl<const D: usize> Side<'_, D> {
    /// The length of the cell across the face.
    fn length(&self) -> f64 {
        self.surrogates[0].sizes[self.face.axis()]
    }
}
