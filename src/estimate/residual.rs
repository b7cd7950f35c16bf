//! Residual indicators for spectral elements: Chorfi, Abdelwahed and Ben Omrane (29), per axis.
//!
//! With `w = Π(1 − ξᵢ²)`, the interior residual `r` and the jump `j` of the flux, for `A = 1`
//!
//! `η² = ∫ w r² / (4 Σ(pᵢ/hᵢ)²) + Σ_faces ∫ w j² / (4 (Σ(pᵢ/hᵢ)²)^½)`.
//!
//! In general the cell's [`Surrogate`] takes the place of `4 Σ(pᵢ/hᵢ)²`. Both `r` and `j` are read
//! off the weak residual in an enriched space: its moments against bubbles are the coefficients of
//! a `w`-orthogonal expansion. That projects `f`, as the paper does, and needs no second derivative.

use std::array::from_fn;

use super::correction::jacobi::Jacobi;
use super::data_error::data_errors;
use super::{Estimate, Estimator};
use crate::Result;
use crate::base::kernel::{add_scaled, dot};
use crate::base::parallel;
use crate::element::surrogate::Surrogate;
use crate::element::tensor::load::{bubble_moments, bubble_weights};
use crate::mesh::entity::{Face, Region, SubEntity};
use crate::mesh::forest::contact::Contact;
use crate::mesh::forest::dyadic::Span;
use crate::mesh::{CellId, Mesh};
use crate::polynomials::legendre::normalisation;
use crate::polynomials::restriction::{shape_restriction, shapes_to_half};
use crate::polynomials::rule::modal_inverse;
use crate::polynomials::table::{BySize, Table, View};
use crate::polynomials::tensor::{Tensor, TensorRef, indices, offset, size};
use crate::solve::Solution;
use crate::solve::system::System;
use crate::space::blocks::ElementVector;

/// The residual indicators as an estimator of their own, with the data terms added.
///
/// They follow the error, but with a factor that depends on the problem and the degree.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Residual;

impl Residual {
    /// The estimator.
    pub fn new() -> Self {
        Self
    }
}

impl<const D: usize> Estimator<D> for Residual {
    #[inline(never)]
    fn estimate(&mut self, solution: &Solution<D>, tolerance: f64) -> Result<Estimate<D>> {
        let enrichment = Estimator::<D>::headroom(self);
        let (system, _) = solution.galerkin(enrichment)?;
        let u = solution.field().blocks().in_layout(&system.space().layout.widened(enrichment));
        let data_errors = data_errors(&system, solution)?;
        let residual = system.residual(&u);
        let mut squares = indicators_squared(&system, &residual);
        if solution.mesh().has_simplices() {
            let rich = system.space().enriched(enrichment);
            add_scaled(
                &mut squares,
                1.0,
                &Jacobi::new(&system, &rich).indicators_squared(&residual),
            );
        }
        let mut estimate = Estimate::new(solution, squares)?;
        estimate.add_data_errors(|cell| data_errors[cell].total());
        estimate.with_unresolved_waves(&system, tolerance)
    }

    fn headroom(&self) -> usize {
        3
    }
}

/// `η²` of each cell, from the residual on shape functions of at least two more degrees; zero
/// on the cells of other ranks, and on whole simplices, for which see [`Jacobi::indicators_squared`].
pub(crate) fn indicators_squared<const D: usize>(
    system: &System<D>,
    residual: &ElementVector<D>,
) -> Vec<f64> {
    let mesh = system.space().mesh();
    let indicators = Indicators { system, mesh, residual: &residual.with_neighbours(mesh) };
    let mut squares =
        mesh.partition().map(|cell| if mesh.is_simplex(cell) { 0.0 } else { indicators.own(cell) });
    let contacts = mesh.own_contacts();
    for (contact, shares) in
        contacts.iter().zip(parallel::map(contacts.len(), |i| indicators.jump(contacts[i])))
    {
        for (cell, share) in [contact.small.0, contact.large.0].into_iter().zip(shares) {
            if mesh.partition().owns(cell) {
                squares[cell] += share;
            }
        }
    }
    squares.padded(0.0)
}

struct Indicators<'a, const D: usize> {
    system: &'a System<D>,
    mesh: &'a Mesh<D>,
    residual: &'a ElementVector<D>,
}

impl<const D: usize> Indicators<'_, D> {
    fn surrogate(&self, cell: CellId, component: usize) -> &Surrogate<D> {
        &self.system.surrogates(cell)[component]
    }

    /// The energy per unit of `∫ u²` of the cell's own degrees, on one of its entities.
    fn resistance(&self, cell: CellId, component: usize, entity: SubEntity<D>) -> f64 {
        let (surrogate, degrees) = (self.surrogate(cell, component), self.mesh.degrees(cell));
        surrogate.of_wave(
            entity,
            (0..D).map(|axis| surrogate.along[axis] * degrees[axis].pow(2) as f64).sum(),
        )
    }

    fn is_dirichlet(&self, cell: CellId, face: Face, component: usize) -> bool {
        let topology = self.system.space().topology();
        let coarse = topology.entity(topology.of_cell(cell, face.local()).0).coarse;
        self.system.setup.dirichlet(coarse, component).is_some()
    }

    /// The terms of the interior and of the Neumann and Robin faces.
    fn own(&self, cell: CellId) -> f64 {
        let (block, interior) = (self.residual.block(cell), SubEntity::INTERIOR);
        let mut sum = 0.0;
        for component in 0..self.residual.components {
            let moments = bubble_moments(block.channel(component), interior);
            sum += weighted_square(moments.view(), interior)
                / self.resistance(cell, component, interior);
            for face in self
                .mesh
                .boundary_faces(self.mesh.place(cell))
                .filter(|&face| !self.is_dirichlet(cell, face, component))
            {
                let robin = self.surrogate(cell, component).robin[face.axis()][face.side()];
                let square = weighted_square(
                    face_moments(block.channel(component), face).view(),
                    face.local(),
                );
                sum += square / (2.0 * self.resistance(cell, component, face.local()) + robin);
            }
        }
        sum
    }

    /// The shares of the two cells in the jump over their contact. The stiffer has the larger.
    fn jump(&self, contact: &Contact) -> [f64; 2] {
        let ((small, face), (large, large_face)) = (contact.small, contact.large);
        let mut shares = [0.0; 2];
        for component in
            (0..self.residual.components).filter(|&c| !self.is_dirichlet(small, face, c))
        {
            let mut jump = face_moments(self.residual.block(small).channel(component), face);
            let other = face_moments(self.residual.block(large).channel(component), large_face);
            let area_ratio = self.add_from_large(contact, other, &mut jump);
            let sides = [
                self.resistance(small, component, face.local()),
                self.resistance(large, component, large_face.local()) * area_ratio,
            ];
            let both = sides[0] + sides[1];
            let square = 2.0 * weighted_square(jump.view(), face.local()) / both;
            shares = from_fn(|side| shares[side] + square * sides[side] / both);
        }
        shares
    }

    /// Restricts the large face's moments to the small face and adds them; returns the area ratio.
    fn add_from_large(
        &self,
        contact: &Contact,
        mut moments: Tensor<D>,
        sum: &mut Tensor<D>,
    ) -> f64 {
        let side = |(cell, face): (CellId, Face)| {
            let place = self.mesh.place(cell);
            let region = Region::of(&place.spans, face.local());
            (place.spans, region, self.mesh.coarse().holder(place.root, &region).1)
        };
        let ((_, region, orientation), (spans, _, large_orientation)) =
            (side(contact.small), side(contact.large));
        let inside = large_orientation.to_local(&orientation.to_common(&region));
        let mut area_ratio = 1.0;
        for axis in
            (0..D).filter(|&axis| inside.extended[axis] && inside.centre[axis] != spans[axis].0)
        {
            let (part, count) =
                (spans[axis].part(Span(inside.centre[axis])), moments.shape[axis] + 2);
            let deep = (part.ratio < 0.5).then(|| shape_restriction(part, count));
            let half = || shapes_to_half(usize::from(part.ends[0].from_lower > 0.0), count);
            moments = moments.view().along(
                axis,
                deep.as_ref().map_or_else(half, Table::view).block(2..count, 2..count),
            );
            area_ratio *= part.ratio;
        }
        let own_axes: [usize; D] = from_fn(|a| {
            (0..D)
                .find(|&own| orientation.common_axis(own) == large_orientation.common_axis(a))
                .unwrap_or(a)
        });
        let reversed: [usize; D] = from_fn(|a| {
            usize::from(large_orientation.is_reversed(a) != orientation.is_reversed(own_axes[a]))
        });
        for (index, moment) in indices(moments.shape).zip(&*moments.values) {
            let mut own = [0; D];
            (0..D).for_each(|axis| own[own_axes[axis]] = index[axis]);
            if (0..D).all(|axis| own[axis] < sum.shape[axis]) {
                let odd = (0..D).map(|axis| index[axis] & reversed[axis]).sum::<usize>() % 2 == 1;
                sum.values[offset(sum.shape, own)] +=
                    if odd { -moment } else { *moment } / area_ratio;
            }
        }
        area_ratio
    }
}

/// The moments of the boundary term alone against the bubbles of a face.
fn face_moments<const D: usize>(residual: TensorRef<D>, face: Face) -> Tensor<D> {
    let across = residual.along(face.axis(), end_picker(face.side(), residual.shape[face.axis()]));
    bubble_moments(across.view(), face.local())
}

/// The shape coefficients of `(L_q ± L_(q−1))/2` with `q = count − 1`. It is 1 at one end and 0 at
/// the other, and it is orthogonal to an interior residual of degree `q − 2`.
fn end_picker(side: usize, count: usize) -> View<'static> {
    static TABLES: BySize<Table> = BySize::new();
    let table = TABLES.get(count, |count| {
        let term = |side: usize, k: usize, j: usize| {
            let sign = if side == 0 && j % 2 == 1 { -1.0 } else { 1.0 };
            0.5 * sign * modal_inverse(count).row(k)[j] / normalisation(j)
        };
        Table::from_fn(2, count, |side, k| term(side, k, count - 1) + term(side, k, count - 2))
    });
    table.view().block(side..side + 1, 0..count)
}

/// `∫ w r²` on the reference entity, from the bubble moments of `r`.
fn weighted_square<const D: usize>(moments: TensorRef<D>, entity: SubEntity<D>) -> f64 {
    if size(moments.shape) == 0 {
        return 0.0;
    }
    let mut weighted = Tensor::outer_product(bubble_weights(moments.shape, entity));
    weighted.values.iter_mut().zip(moments.values).for_each(|(weight, moment)| *weight *= moment);
    dot(&weighted.values, moments.values)
}
