//! The map from a patch's reference coordinates to space.

pub(crate) mod curves;
pub(crate) mod extent;
pub(crate) mod locator;
pub(crate) mod patch;

use std::array::from_fn;
use std::f64::consts::TAU;

use super::coarse::{Coarse, RootId};
use super::entity::{EXTENDED, Face, SubEntity};
use crate::base::buffer::Buffer;
use crate::base::kernel::vectorised;
use crate::polynomials::rule::Grid;
use patch::{Interval, Patch, Position};

/// `matrix[i][j]` is `∂xᵢ/∂ξⱼ` for a Jacobian, `∂ξᵢ/∂xⱼ` for its inverse.
pub(crate) type Matrix<const D: usize> = [[f64; D]; D];

/// How a curved coarse cell departs from the multilinear map of its corners.
pub(crate) trait CurvedMap<const D: usize>: std::fmt::Debug + Send + Sync {
    /// Adds the displacement on the tensor grid of `positions` in the unit cell, axis 0 fastest.
    ///
    /// With `n` points, coordinate `i` of point `q` is `coordinates[i * n + q]`, and its derivative
    /// along axis `j` of the unit cell is `derivatives[(j * D + i) * n + q]`.
    fn add(&self, positions: [&[Position]; D], coordinates: &mut [f64], derivatives: &mut [f64]);

    /// Its degree along each axis, if it is a polynomial.
    fn degree(&self) -> Option<usize> {
        None
    }
}

/// The images of a grid of points, with the Jacobian of the map at each.
pub(crate) struct Mapped<const D: usize> {
    coordinates: Buffer,
    jacobians: Jacobians<D>,
    is_axisymmetric: bool,
}

enum Jacobians<const D: usize> {
    Constant(Matrix<D>),
    /// Laid out as the derivatives of [`CurvedMap::add`].
    Varying(Buffer),
}

impl<const D: usize> Mapped<D> {
    pub(crate) fn len(&self) -> usize {
        self.coordinates.len() / D
    }

    pub(crate) fn coordinates(&self) -> [&[f64]; D] {
        from_fn(|i| &self.coordinates[i * self.len()..][..self.len()])
    }

    pub(crate) fn point(&self, q: usize) -> [f64; D] {
        self.coordinates().map(|values| values[q])
    }

    #[inline]
    pub(crate) fn jacobian(&self, q: usize) -> Matrix<D> {
        match &self.jacobians {
            Jacobians::Constant(jacobian) => *jacobian,
            Jacobians::Varying(all) => from_fn(|i| from_fn(|j| all[(j * D + i) * self.len() + q])),
        }
    }

    pub(crate) fn determinant(&self, q: usize) -> f64 {
        determinant(&self.jacobian(q))
    }

    /// Fills `out[q]` with a function of the Jacobian, which an affine map evaluates only once.
    #[inline]
    fn fill(&self, out: &mut [f64], f: impl Fn(&Matrix<D>) -> f64) {
        match &self.jacobians {
            Jacobians::Constant(jacobian) => out.fill(f(jacobian)),
            _ => out.iter_mut().enumerate().for_each(|(q, out)| *out = f(&self.jacobian(q))),
        }
    }

    /// At each point, the volume (or the area of `face`) per unit of reference measure. In a body of
    /// revolution that includes the circumference `2πx`.
    pub(crate) fn measures(&self, face: Option<Face>) -> Buffer {
        let mut measures = Buffer::dirty(self.len());
        match (face, &self.jacobians) {
            (None, Jacobians::Varying(all)) => {
                let n = self.len();
                let (entry, mut minors) =
                    (|i: usize, j: usize| &all[(j % D * D + i % D) * n..][..n], Buffer::dirty(n));
                measures.fill(0.0);
                for i in 0..D {
                    cofactors::<D>(&entry, i, 0, &mut minors);
                    measures
                        .iter_mut()
                        .zip(&*minors)
                        .zip(entry(i, 0))
                        .for_each(|((sum, a), b)| *sum += a * b);
                }
                measures.iter_mut().for_each(|determinant| *determinant = determinant.abs());
            }
            (None, _) => self.fill(&mut measures, |jacobian| determinant(jacobian).abs()),
            (Some(face), _) => self.fill(&mut measures, |j| norm(&adjugate(j)[face.axis()])),
        }
        if self.is_axisymmetric {
            measures
                .iter_mut()
                .zip(self.coordinates()[0])
                .for_each(|(measure, radius)| *measure *= TAU * radius.abs());
        }
        measures
    }

    /// The outward unit normals of `face`, laid out as the coordinates.
    pub(crate) fn normals(&self, face: Face) -> Buffer {
        let (n, mut normals) = (self.len(), Buffer::dirty(D * self.len()));
        for q in 0..n {
            let jacobian = self.jacobian(q);
            let direction = adjugate(&jacobian)[face.axis()];
            let outward = determinant(&jacobian).signum() * (2.0 * face.side() as f64 - 1.0);
            let length = norm(&direction);
            (0..D).for_each(|i| normals[i * n + q] = outward * direction[i] / length);
        }
        normals
    }

    /// `∂ξᵢ/∂xⱼ` at point `q` is entry `(i * D + j) * n + q`.
    pub(crate) fn inverses(&self) -> Buffer {
        let n = self.len();
        let mut inverses = Buffer::dirty(D * D * n);
        if let Jacobians::Constant(jacobian) = &self.jacobians {
            let entries = inverse(jacobian).into_iter().flatten();
            inverses.chunks_exact_mut(n).zip(entries).for_each(|(out, entry)| out.fill(entry));
            return inverses;
        }
        let Jacobians::Varying(all) = &self.jacobians else { return inverses };
        let entry = |i: usize, j: usize| &all[(j % D * D + i % D) * n..][..n];
        let mut scales = Buffer::zeros(n);
        vectorised(
            #[inline(always)]
            || {
                for (k, out) in inverses.chunks_exact_mut(n).enumerate() {
                    cofactors::<D>(&entry, k % D, k / D, out);
                    if k < D {
                        scales
                            .iter_mut()
                            .zip(&*out)
                            .zip(entry(k, 0))
                            .for_each(|((sum, a), b)| *sum += a * b);
                    }
                }
                scales.iter_mut().for_each(|determinant| *determinant = determinant.recip());
                inverses.chunks_exact_mut(n).for_each(|out| {
                    out.iter_mut().zip(&*scales).for_each(|(out, scale)| *out *= scale)
                });
            },
        );
        inverses
    }
}

impl<const D: usize> Coarse<D> {
    /// Maps the points of a grid on a patch.
    pub(crate) fn map(&self, patch: &Patch<D>, grid: Grid<D>) -> Mapped<D> {
        self.map_fractions(patch, grid.map(|rule| &rule.fractions[..]))
    }

    /// Maps the tensor grid of points at these fractions of a patch.
    pub(crate) fn map_fractions(&self, patch: &Patch<D>, fractions: [&[f64]; D]) -> Mapped<D> {
        let n: usize = fractions.iter().map(|f| f.len()).product();
        let corners = self.corners(patch.root);
        let mut coordinates = Buffer::dirty(D * n);
        multilinear_each(&corners, patch, fractions, &mut coordinates);
        if let Some(jacobian) = self.constant_jacobian(patch) {
            return Mapped {
                coordinates,
                jacobians: Jacobians::Constant(jacobian),
                is_axisymmetric: self.is_axisymmetric,
            };
        }
        let mut derivatives = Buffer::dirty(D * D * n);
        for (axis, out) in derivatives.chunks_exact_mut(D * n).enumerate() {
            let bit = 1 << axis;
            let edges = corners.map(|corners| from_fn(|c| corners[c | bit] - corners[c & !bit]));
            multilinear_each(&edges, patch, fractions, out);
        }
        if let Some(bend) = &self.curved_maps[patch.root.index()] {
            let positions: [Vec<Position>; D] = from_fn(|axis| {
                fractions[axis].iter().map(|&s| patch.intervals[axis].at(s)).collect()
            });
            bend.add(from_fn(|axis| &positions[axis][..]), &mut coordinates, &mut derivatives);
        }
        for (interval, column) in patch.intervals.iter().zip(derivatives.chunks_exact_mut(D * n)) {
            column.iter_mut().for_each(|entry| *entry *= 0.5 * interval.length);
        }
        Mapped {
            coordinates,
            jacobians: Jacobians::Varying(derivatives),
            is_axisymmetric: self.is_axisymmetric,
        }
    }

    /// The same points without the Jacobian, which then reads as NaN.
    pub(crate) fn map_places(&self, patch: &Patch<D>, fractions: [&[f64]; D]) -> Mapped<D> {
        if self.curved_maps[patch.root.index()].is_some() {
            return self.map_fractions(patch, fractions);
        }
        let mut coordinates =
            Buffer::dirty(D * fractions.iter().map(|f| f.len()).product::<usize>());
        multilinear_each(&self.corners(patch.root), patch, fractions, &mut coordinates);
        Mapped {
            coordinates,
            jacobians: Jacobians::Constant([[f64::NAN; D]; D]),
            is_axisymmetric: self.is_axisymmetric,
        }
    }

    /// Maps one point, given by its fractions of a patch.
    pub(crate) fn map_point(&self, patch: &Patch<D>, fractions: [f64; D]) -> Mapped<D> {
        self.map_fractions(patch, from_fn(|axis| std::slice::from_ref(&fractions[axis])))
    }

    pub(crate) fn centre(&self, root: RootId, entity: SubEntity<D>) -> [f64; D] {
        let fractions = entity.0.map(|digit| if digit == EXTENDED { 0.5 } else { digit as f64 });
        self.map_point(&Patch::whole(root), fractions).point(0)
    }

    /// The Jacobian of a patch whose coarse cell is a parallelepiped, up to rounding.
    pub(crate) fn constant_jacobian(&self, patch: &Patch<D>) -> Option<Matrix<D>> {
        if self.curved_maps[patch.root.index()].is_some() {
            return None;
        }
        let mut jacobian = [[0.0; D]; D];
        for (corners, row) in self.corners(patch.root).iter().zip(&mut jacobian) {
            let edges: [f64; D] = from_fn(|j| corners[1 << j] - corners[0]);
            let slack = 1e-14 * edges.iter().map(|edge| edge.abs()).sum::<f64>();
            for j in 0..D {
                let parallel = |c: usize| corners[c | 1 << j] - corners[c & !(1 << j)];
                if (1..1 << D).any(|c| (parallel(c) - edges[j]).abs() > slack) {
                    return None;
                }
                row[j] = 0.5 * patch.intervals[j].length * edges[j];
            }
        }
        Some(jacobian)
    }

    /// For each axis, whether the halves of a patch would still have points that floating point
    /// can tell from each other and from their ends.
    pub(crate) fn divisible(&self, patch: &Patch<D>) -> [bool; D] {
        /// Then not even the outermost Gauss point falls on an end, where data may be infinite.
        const LAST_PLACES: f64 = 4096.0;
        self.is_longer(patch, LAST_PLACES)
    }

    /// For each axis, whether a patch is longer than so many units in the last place of its points.
    pub(crate) fn is_longer(&self, patch: &Patch<D>, last_places: f64) -> [bool; D] {
        let resolution = last_places * f64::EPSILON;
        let centre = self.map_point(patch, [0.5; D]);
        let (point, jacobian) = (centre.point(0), centre.jacobian(0));
        from_fn(|j| {
            // A coordinate that hardly changes along the axis cannot vouch for it.
            let length = norm(&jacobian.map(|row| row[j]));
            let interval = patch.intervals[j];
            !self.is_across_layer(patch.root, j)
                && interval.length > resolution * interval.at(0.5).offset.abs()
                && (0..D).any(|i| {
                    jacobian[i][j].abs() > 0.1 * length && length > resolution * point[i].abs()
                })
        })
    }

    /// Per coordinate, its values at the corners.
    fn corners(&self, root: RootId) -> [[f64; 8]; D] {
        let mut corners = [[0.0; 8]; D];
        for (corner, &vertex) in self.vertices_of(root).iter().enumerate() {
            (0..D).for_each(|i| corners[i][corner] = self.points[vertex as usize][i]);
        }
        corners
    }
}

/// [`multilinear`] for each coordinate in turn.
fn multilinear_each<const D: usize>(
    corners: &[[f64; 8]; D],
    patch: &Patch<D>,
    fractions: [&[f64]; D],
    out: &mut [f64],
) {
    if out.len() == D {
        let positions = from_fn(|axis| patch.intervals[axis].at(fractions[axis][0]));
        return out
            .iter_mut()
            .zip(corners)
            .for_each(|(out, corners)| *out = multilinear_at::<D>(*corners, positions));
    }
    vectorised(
        #[inline(always)]
        || {
            for (corners, out) in corners.iter().zip(out.chunks_exact_mut(out.len() / D)) {
                multilinear(corners, patch, fractions, out);
            }
        },
    );
}

/// [`multilinear`] at one point, with the same result.
fn multilinear_at<const D: usize>(mut values: [f64; 8], positions: [Position; D]) -> f64 {
    for (axis, position) in positions.into_iter().enumerate() {
        for pair in 0..1 << (D - 1 - axis) {
            values[pair] = position.between(values[2 * pair], values[2 * pair + 1]);
        }
    }
    values[0]
}

/// Interpolates corner values of the coarse cell on a grid in a patch, one axis after the other.
#[inline(always)]
fn multilinear<const D: usize>(
    corners: &[f64; 8],
    patch: &Patch<D>,
    fractions: [&[f64]; D],
    out: &mut [f64],
) {
    // In a box, each coordinate follows one axis alone.
    let follows =
        |&axis: &usize| (0..1 << D).all(|corner| corners[corner] == corners[corner & 1 << axis]);
    if let Some(axis) = (0..D).find(follows) {
        let inner: usize = fractions[..axis].iter().map(|fractions| fractions.len()).product();
        let (slab, rest) = out.split_at_mut(inner * fractions[axis].len());
        for (run, &fraction) in slab.chunks_exact_mut(inner).zip(fractions[axis]) {
            run.fill(patch.intervals[axis].at(fraction).between(corners[0], corners[1 << axis]));
        }
        return rest.chunks_exact_mut(slab.len()).for_each(|copy| copy.copy_from_slice(slab));
    }
    let (mut values, mut inner) = (Buffer::copy_of(&corners[..1 << D]), 1);
    for axis in 0..D - 1 {
        let mut next = Buffer::dirty(values.len() / 2 * fractions[axis].len());
        interpolate_axis(patch.intervals[axis], fractions[axis], inner, &values, &mut next);
        (values, inner) = (next, inner * fractions[axis].len());
    }
    interpolate_axis(patch.intervals[D - 1], fractions[D - 1], inner, &values, out);
}

/// Replaces each pair of runs of `inner` values, for the two ends, by one run per fraction.
#[inline(always)]
fn interpolate_axis(
    interval: Interval,
    fractions: &[f64],
    inner: usize,
    mut from: &[f64],
    mut to: &mut [f64],
) {
    while let Some(((lower, upper), rest)) =
        from.split_at_checked(2 * inner).map(|(pair, rest)| (pair.split_at(inner), rest))
    {
        for &fraction in fractions {
            let (position, run);
            ((run, to), position) = (to.split_at_mut(inner), interval.at(fraction));
            for ((out, &lower), &upper) in run.iter_mut().zip(lower).zip(upper) {
                *out = position.between(lower, upper);
            }
        }
        from = rest;
    }
}

/// The cofactor of entry `(i, j)` at many points; `entry` takes its indices cyclically.
#[inline(always)]
fn cofactors<'a, const D: usize>(
    entry: &impl Fn(usize, usize) -> &'a [f64],
    i: usize,
    j: usize,
    out: &mut [f64],
) {
    match D {
        1 => out.fill(1.0),
        2 => out
            .iter_mut()
            .zip(entry(i + 1, j + 1))
            .for_each(|(out, &a)| *out = if i == j { a } else { -a }),
        _ => {
            let [a, b, c, d] = [
                entry(i + 1, j + 1),
                entry(i + 2, j + 2),
                entry(i + 1, j + 2),
                entry(i + 2, j + 1),
            ];
            out.iter_mut()
                .zip(a)
                .zip(b)
                .zip(c)
                .zip(d)
                .for_each(|((((out, a), b), c), d)| *out = a * b - c * d);
        }
    }
}

/// The transposed matrix of cofactors.
#[inline]
pub(crate) fn adjugate<const D: usize>(m: &Matrix<D>) -> Matrix<D> {
    let at = |i: usize, j: usize| m[i % D][j % D];
    from_fn(|i| {
        from_fn(|j| match D {
            1 => 1.0,
            2 if i == j => at(j + 1, i + 1),
            2 => -at(j + 1, i + 1),
            _ => at(j + 1, i + 1) * at(j + 2, i + 2) - at(j + 1, i + 2) * at(j + 2, i + 1),
        })
    })
}

#[inline]
pub(crate) fn determinant<const D: usize>(m: &Matrix<D>) -> f64 {
    let adjugate = adjugate(m);
    (0..D).map(|k| adjugate[0][k] * m[k][0]).sum()
}

#[inline]
pub(crate) fn inverse<const D: usize>(m: &Matrix<D>) -> Matrix<D> {
    let scale = 1.0 / determinant(m);
    adjugate(m).map(|row| row.map(|entry| entry * scale))
}

#[inline]
pub(crate) fn norm<const D: usize>(vector: &[f64; D]) -> f64 {
    vector.iter().map(|x| x * x).sum::<f64>().sqrt()
}

/// The distance of two points.
pub(crate) fn between<const D: usize>(a: [f64; D], b: [f64; D]) -> f64 {
    norm::<D>(&from_fn(|i| a[i] - b[i]))
}
