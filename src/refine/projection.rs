//! What the candidates for a cell would leave of a better solution.

use std::array::from_fn;
use std::sync::Arc;

use super::choices::tail_sums;
use crate::Result;
use crate::base::kernel::add_scaled;
use crate::element::simplex::energies_by_degree;
use crate::mesh::CellId;
use crate::mesh::forest::cell::{Place, child_count};
use crate::polynomials::restriction::legendre_restriction;
use crate::polynomials::rule::modal;
use crate::polynomials::simplex::traces::Projection;
use crate::polynomials::simplex::{MOST_ADDED, count};
use crate::polynomials::table::Table;
use crate::polynomials::tensor::{Shape, Tensor, indices, offset};
use crate::solve::Solution;
use crate::solve::system::System;
use crate::space::Field;
use crate::space::shapes::line;

/// Projects a field that stands in for the true solution onto the cells that a rule could make.
///
/// Each derivative is projected by itself and weighed by the cell's mean coefficients, so the errors
/// are in the units of the energy norm, and a little below those of a continuous projection.
pub struct Projector<const D: usize> {
    system: Arc<System<D>>,
    better: Field<D>,
}

/// The errors of projection on one cell, for any degrees.
#[derive(Debug, Clone)]
pub struct ProjectionErrors<const D: usize> {
    shape: Shape<D>,
    squares: Vec<f64>,
}

impl<const D: usize> ProjectionErrors<D> {
    /// The squared error that these degrees leave. Degrees count up to three above the cell's own.
    pub fn squared(&self, degrees: [usize; D]) -> f64 {
        self.squares[offset(self.shape, from_fn(|axis| degrees[axis].min(self.shape[axis] - 1)))]
    }
}

impl<const D: usize> std::fmt::Debug for Projector<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Projector of a {:?}", self.better)
    }
}

impl<const D: usize> Projector<D> {
    /// For the cells of `solution`. The field `better` may live on any refinement of the same coarse
    /// mesh, as [`Estimate::corrected`](crate::estimate::Estimate::corrected) does.
    #[inline(never)]
    pub fn new(solution: &Solution<D>, better: &Field<D>) -> Result<Self> {
        if !Arc::ptr_eq(solution.mesh().coarse(), better.mesh().coarse()) {
            let cause = "the field to project does not come from the solution's coarse mesh";
            return Err(crate::Error::InvalidPlan(cause.into()));
        }
        Ok(Self { system: solution.galerkin(0)?.0, better: better.covering(solution.mesh()) })
    }

    /// One entry per child of a split along `axes`, the lowest axis alternating fastest; along no
    /// axis, one for the cell itself. The children of a simplex share the errors of its pieces evenly.
    ///
    /// # Panics
    ///
    /// If this rank has no such cell, or if [`can_split`](crate::Mesh::can_split) forbids the split.
    #[inline(never)]
    pub fn errors(&self, cell: CellId, axes: [bool; D]) -> Vec<ProjectionErrors<D>> {
        let mesh = self.system.space().mesh();
        assert!((0..D).all(|axis| !axes[axis] || mesh.can_split(cell)[axis]), "too small to split");
        if mesh.is_simplex(cell) {
            return vec![self.on_simplex(cell, child_count(axes)); child_count(axes)];
        }
        let child = |number| self.on_child(cell, &mesh.place(cell).child(axes, number));
        (0..child_count(axes)).map(child).collect()
    }

    /// For a simplex that stays whole, or for each of several `children` that stand for its pieces.
    fn on_simplex(&self, cell: CellId, children: usize) -> ProjectionErrors<D> {
        let mesh = self.system.space().mesh();
        let pieces: Vec<_> = mesh.pieces(cell).map(|piece| self.on_child(cell, &piece)).collect();
        let (shape, cut) = (pieces[0].shape, |degrees| {
            pieces.iter().map(|piece| piece.squared(degrees)).sum::<f64>()
        });
        if children > 1 {
            return ProjectionErrors {
                shape,
                squares: indices(shape).map(|degrees| cut(degrees) / children as f64).collect(),
            };
        }
        let degree = mesh.degrees(cell)[0] + MOST_ADDED;
        let energies = energies_by_degree(
            self.nearest_polynomial(cell, degree).view(),
            self.system.surrogates(cell),
        );
        let whole = |p: usize| energies.iter().skip(p + 1).sum::<f64>() + cut([degree; D]);
        ProjectionErrors {
            shape,
            squares: indices(shape)
                .map(|degrees| whole(degrees.into_iter().fold(0, usize::max)))
                .collect(),
        }
    }

    /// The polynomial of a total degree that is nearest to the better field on a simplex, in the mean square.
    fn nearest_polynomial(&self, cell: CellId, degree: usize) -> Tensor<D> {
        let mesh = self.system.space().mesh();
        let (simplex, mut nearest) = (
            mesh.simplex(cell).expect("it is a simplex"),
            Tensor::zeros(line(count(D, degree)), self.better.components()),
        );
        let projection = Projection::get(D, degree);
        for (q, &point) in projection.points.iter().enumerate() {
            let (root, fractions) = simplex.locate(point);
            let values = self.better.values_in(root, fractions);
            for (channel, value) in nearest.values.chunks_exact_mut(count(D, degree)).zip(&*values)
            {
                add_scaled(channel, *value, projection.matrix.col_as_slice(q));
            }
        }
        nearest
    }

    fn on_child(&self, cell: CellId, child: &Place<D>) -> ProjectionErrors<D> {
        let mesh = self.system.space().mesh();
        let kept = mesh.degrees(cell).map(|degree| degree + 4);
        let pieces: Vec<_> = self.better.parts_of(child).collect();
        let shape =
            from_fn(|a| pieces.iter().map(|piece| piece.1.shape[a]).fold(kept[a], usize::max));
        let pieces: Vec<_> =
            pieces.iter().map(|(place, u)| Overlap::new(child, place, u, shape)).collect();
        let ratios =
            from_fn(|axis| mesh.cell(cell).place.spans[axis].part(child.spans[axis]).ratio);
        let surrogate = self.system.surrogates(cell);

        let (mut energies, mut rest) = (Tensor::zeros(shape.map(|count| count + 1), 1), 0.0);
        for component in 0..self.better.components() {
            let surrogate = surrogate[component % surrogate.len()];
            let surrogate =
                if mesh.is_simplex(cell) { surrogate.of_piece() } else { surrogate.scaled(ratios) };
            let weights = surrogate.along.into_iter().chain([surrogate.mass]).enumerate();
            for (kind, weight) in weights.filter(|weight| weight.1 > 0.0) {
                let (series, left) = project(&pieces, component, kind);
                rest += weight * left;
                for (index, coefficient) in indices(shape).zip(&*series.values) {
                    // A derivative of degree `k` needs degree `k + 1`.
                    let needed = from_fn(|axis| index[axis] + usize::from(axis == kind));
                    energies.values[offset(energies.shape, needed)] += weight * coefficient.powi(2);
                }
            }
        }
        let squares = tail_sums(energies.view(), kept).values.iter().map(|s| s + rest).collect();
        ProjectionErrors { shape: kept, squares }
    }
}

/// A part of a child on which the field is a polynomial.
struct Overlap<const D: usize> {
    u: Tensor<D>,
    /// Its length over the child's.
    ratios: [f64; D],
    /// From Legendre coefficients on the child to those on the piece.
    restrictions: [Table; D],
}

impl<const D: usize> Overlap<D> {
    fn new(child: &Place<D>, place: &Place<D>, u: &Tensor<D>, shape: Shape<D>) -> Self {
        let parts: [_; D] = from_fn(|axis| child.spans[axis].part(place.spans[axis]));
        Self {
            u: u.view().block([0; D], shape),
            ratios: parts.map(|part| part.ratio),
            restrictions: from_fn(|axis| legendre_restriction(parts[axis], shape[axis])),
        }
    }

    fn share(&self) -> f64 {
        self.ratios.iter().product()
    }

    /// Of the derivative along the child's axis `kind`, or of the value for `kind = D`.
    fn series(&self, component: usize, kind: usize) -> Tensor<D> {
        let tables = from_fn(|axis| modal(usize::from(axis == kind), self.u.shape[axis]));
        let mut series = self.u.view().channel(component).mapped(tables);
        let ratio = self.ratios.get(kind).unwrap_or(&1.0);
        series.values.iter_mut().for_each(|coefficient| *coefficient /= ratio);
        series
    }
}

/// The Legendre series on the whole child, and the square of what it leaves. That is summed from
/// differences, since Pythagoras would lose its digits.
fn project<const D: usize>(
    pieces: &[Overlap<D>],
    component: usize,
    kind: usize,
) -> (Tensor<D>, f64) {
    let series: Vec<_> = pieces.iter().map(|piece| piece.series(component, kind)).collect();
    let mut whole = Tensor::zeros(series[0].shape, 1);
    for (piece, own) in pieces.iter().zip(&series) {
        let moments =
            own.view().mapped(piece.restrictions.each_ref().map(|r| r.view().transposed()));
        add_scaled(&mut whole.values, piece.share(), &moments.values);
    }
    let left = |(piece, own): (&Overlap<D>, &Tensor<D>)| {
        let back = whole.view().mapped(piece.restrictions.each_ref().map(Table::view));
        piece.share()
            * back.values.iter().zip(&*own.values).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
    };
    let left = pieces.iter().zip(&series).map(left).sum();
    (whole, left)
}
