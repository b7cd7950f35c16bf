//! Elements of higher order, and the polynomial bends of the cells that they become.
//!
//! An element of order `p` is a polynomial of degree `p` in each simplex factor, and its barycentric
//! coordinates are multilinear on each of its cells. So each cell is a tensor polynomial of degree
//! `p`, and interpolation reproduces it exactly.

use std::array::from_fn;

use crate::base::kernel::dot;
use crate::mesh::geometry::CurvedMap;
use crate::mesh::geometry::patch::Position;
use crate::mesh::shape::{Barycentric, Cutting, ElementShape, Piece, Support};
use crate::polynomials::legendre::{shape_slopes, shapes};
use crate::polynomials::rule::{Rule, modal_inverse};
use crate::polynomials::table::Table;
use crate::polynomials::tensor::{Tensor, TensorRef, indices, offset};

/// Where the nodes of an element lie, on the equally spaced lattice of its order.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Layout {
    pub shape: ElementShape,
    pub order: usize,
    /// `order` times the reference coordinates. The corners come first.
    pub nodes: Vec<[i32; 3]>,
    /// Whether the nodes fill the lattice, or only its edges.
    pub complete: bool,
}

impl Layout {
    pub(crate) fn first_order(shape: ElementShape) -> Self {
        Self { shape, order: 1, nodes: shape.reference_corners().to_vec(), complete: true }
    }

    /// The shape function of a node that is not a corner.
    fn shape_function(&self, node: [i32; 3], at: &Barycentric) -> f64 {
        let order = self.order as i32;
        let steps = self.shape.lattice_coordinates(node, order);
        let scaled = at.map(|coordinate| coordinate * order as f64);
        if self.complete {
            let factor =
                |k: usize| (0..steps[k]).map(move |m| (scaled[k] - m as f64) / (m + 1) as f64);
            return (0..6).flat_map(factor).product();
        }
        // The edge's own polynomial, blended into the element as `λₐ λᵦ q(λᵦ − λₐ)`.
        let blend: f64 =
            (0..6).filter(|&k| steps[k] > 0).map(|k| scaled[k] / steps[k] as f64).product();
        let mut along = (0..6).filter(|&k| 0 < steps[k] && steps[k] < order);
        let (Some(a), Some(b)) = (along.next(), along.next()) else { return 0.0 };
        let position = 0.5 * (order as f64 + scaled[b] - scaled[a]);
        let others = (1..order).filter(|&m| m != steps[b]);
        blend * others.map(|m| (position - m as f64) / (steps[b] - m) as f64).product::<f64>()
    }
}

/// Turns the nodes of elements of one layout into the geometry of their cells.
pub(crate) struct Interpolation<const D: usize> {
    order: usize,
    /// Per node that is not a corner, the first-order shape functions there.
    straight: Vec<Vec<f64>>,
    /// Per piece and Lobatto point in it, the shape functions of those nodes.
    pieces: Vec<Vec<Vec<f64>>>,
}

impl<const D: usize> Interpolation<D> {
    pub(crate) fn new(layout: &Layout, cutting: Cutting) -> Self {
        let (topology, order) = (layout.shape.topology(), layout.order);
        let inner = &layout.nodes[topology.corners.len()..];
        let straight = |&node: &[i32; 3]| {
            let steps = layout.shape.lattice_coordinates(node, order as i32);
            let at = steps.map(|step| step as f64 / order as f64);
            topology.corners.iter().map(|&corner| topology.bubble(corner, &at)).collect()
        };
        let lobatto = &Rule::lobatto(order + 1).fractions;
        let sample = |piece: &Piece| {
            let centre = |&part: &Support| topology.centre(part);
            let corners: Vec<_> = piece.corners.iter().map(centre).collect();
            let row = |index: [usize; D]| {
                let at = multilinear(&corners, index.map(|i| lobatto[i]));
                inner.iter().map(|&node| layout.shape_function(node, &at)).collect()
            };
            indices([order + 1; D]).map(row).collect()
        };
        let pieces = cutting.pieces().iter().map(sample).collect();
        Self { order, straight: inner.iter().map(straight).collect(), pieces }
    }

    /// The cells of the element with these nodes, or nothing if it is straight to within the noise
    /// that mesh generators leave in the positions of nodes.
    pub(crate) fn bend(&self, nodes: &[[f64; D]]) -> Option<Vec<BentPiece<D>>> {
        let (corners, inner) = nodes.split_at(nodes.len() - self.straight.len());
        let relative: [Vec<f64>; D] =
            from_fn(|i| corners.iter().map(|x| x[i] - corners[0][i]).collect());
        let departures: [Vec<f64>; D] = from_fn(|i| {
            let pairs = inner.iter().zip(&self.straight);
            pairs.map(|(x, weights)| (x[i] - corners[0][i]) - dot(weights, &relative[i])).collect()
        });
        let largest = |values: &[f64]| values.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
        let size = relative.iter().map(|values| largest(values)).fold(0.0, f64::max);
        let noise = 1e-10 * size + 8.0 * f64::EPSILON * largest(&corners[0]);
        let bent = departures.iter().any(|values| largest(values) > noise);
        bent.then(|| self.pieces.iter().map(|rows| self.bend_piece(rows, &departures)).collect())
    }

    fn bend_piece(&self, rows: &[Vec<f64>], departures: &[Vec<f64>; D]) -> BentPiece<D> {
        let (count, shape) = (self.order + 1, [self.order + 1; D]);
        let at_points = |i: usize| rows.iter().map(move |row| dot(row, &departures[i]));
        let values: Vec<f64> = (0..D).flat_map(at_points).collect();
        let modes = TensorRef::new(shape, &values).mapped([Rule::lobatto(count).analysis(); D]);
        let mut coefficients = modes.view().mapped([modal_inverse(count); D]).values.to_vec();
        let corner_shifts = indices([2; D]).map(|corner| {
            from_fn(|i| {
                coefficients[i * rows.len() + offset(shape, corner)] = 0.0;
                values[i * rows.len() + offset(shape, corner.map(|side| side * self.order))]
            })
        });
        let corner_shifts = corner_shifts.collect();
        BentPiece { corner_shifts, bend: PolynomialBend { order: self.order, coefficients } }
    }
}

fn multilinear<const D: usize>(corners: &[Barycentric], fractions: [f64; D]) -> Barycentric {
    let weight = |c: usize| -> f64 {
        (0..D).map(|a| if c >> a & 1 == 1 { fractions[a] } else { 1.0 - fractions[a] }).product()
    };
    from_fn(|k| corners.iter().enumerate().map(|(c, corner)| weight(c) * corner[k]).sum())
}

/// A cell of a curved element.
pub(crate) struct BentPiece<const D: usize> {
    /// How far its corners are from where they would be in the straight element.
    pub corner_shifts: Vec<[f64; D]>,
    pub bend: PolynomialBend,
}

/// A displacement in the shape functions `φₖ`. Those of the corners are absent, so it keeps its
/// digits however near a corner it is evaluated.
#[derive(Debug)]
pub(crate) struct PolynomialBend {
    pub order: usize,
    /// One tensor per coordinate.
    pub coefficients: Vec<f64>,
}

impl<const D: usize> CurvedMap<D> for PolynomialBend {
    fn degree(&self) -> Option<usize> {
        Some(self.order)
    }

    fn add(&self, positions: [&[Position]; D], coordinates: &mut [f64], derivatives: &mut [f64]) {
        let count = self.order + 1;
        let values = positions.map(|at| {
            Table::from_rows(at.len(), count, |q, row| {
                shapes(at[q].distance_to_end(0), at[q].distance_to_end(1), row);
            })
        });
        let slopes = positions.map(|at| {
            Table::from_rows(at.len(), count, |q, row| {
                shape_slopes(2.0 * at[q].distance_to_end(0) - 1.0, row);
                row.iter_mut().for_each(|slope| *slope *= 2.0);
            })
        });
        // `partial` is evaluated along the axes above `axis`, and shared by all that follows.
        let mut partial: Option<Tensor<D>> = None;
        let columns = derivatives.chunks_exact_mut(coordinates.len());
        for (axis, column) in columns.enumerate().rev() {
            let start = TensorRef::new([count; D], &self.coefficients);
            let tensor = partial.as_ref().map_or(start, Tensor::view);
            if axis == 0 {
                tensor.add_along(0, slopes[0].view(), column);
                tensor.add_along(0, values[0].view(), coordinates);
            } else {
                let slope = tensor.along(axis, slopes[axis].view());
                let slope = (1..axis).rev().fold(slope, |t, a| t.view().along(a, values[a].view()));
                slope.view().add_along(0, values[0].view(), column);
                partial = Some(tensor.along(axis, values[axis].view()));
            }
        }
    }
}
