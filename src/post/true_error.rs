//! The error against an exact solution, by adaptive quadrature.

use std::array::from_fn;
use std::iter::Sum;

use crate::base::buffer::Buffer;
use crate::base::kernel::dot;
use crate::mesh::CellId;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::forest::cell::Place;
use crate::mesh::geometry::patch::Patch;
use crate::mesh::partition::Owned;
use crate::polynomials::rule::{Grid, Rule, evaluate, evaluate_at, grid_weights};
use crate::polynomials::tensor::{Tensor, TensorRef};
use crate::problem::setup::{Batch, Setup};
use crate::problem::{Coefficient, Operand};
use crate::quadrature::adaptive::{Goal, Verdict, subdivide};
use crate::quadrature::sampling::Sampler;
use crate::space::Field;
use crate::{Result, Solution};
use std::sync::Arc;

/// From this share of the squared error up, the error of many pieces counts only by the next factor.
const ROUGH: f64 = 1e-4;
const ROUGH_CAUTION: f64 = 0.01;

/// A cell then has at most this many pieces: enough for the strongest singular point.
const ROUGH_PIECES: usize = 300;

/// Three norms of one function.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Norms {
    /// The root of `∫ ∇v·A∇v + max(c, 0) v²` plus the Robin term.
    pub energy: f64,
    /// The root of `∫ v²`.
    pub l2: f64,
    /// The root of `∫ |∇v|² + v²`.
    pub h1: f64,
}

/// The distance of a solution from the exact one.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct TrueError {
    /// The norms of the difference.
    pub absolute: Norms,
    /// The norms of the exact solution.
    pub exact: Norms,
}

impl TrueError {
    /// Each norm of the difference over that of the exact solution, or by itself where that is zero.
    pub fn relative(&self) -> Norms {
        let ratio = |error: f64, exact: f64| if exact > 0.0 { error / exact } else { error };
        let (error, exact) = (self.absolute, self.exact);
        Norms {
            energy: ratio(error.energy, exact.energy),
            l2: ratio(error.l2, exact.l2),
            h1: ratio(error.h1, exact.h1),
        }
    }
}

impl<const D: usize> Solution<D> {
    /// The error against the problem's [exact solution](crate::Problem::exact), if it has one, integrated
    /// adaptively to about six digits.
    #[inline(never)]
    pub fn true_error(&self) -> Result<Option<TrueError>> {
        true_error(&self.setup, &self.field, 1e-12)
    }

    /// The norms of the difference from a field with as many components, on this mesh or another.
    #[inline(never)]
    pub fn distance(&self, field: &Field<D>) -> Result<Norms> {
        let (mut problem, field) = (self.problem().clone().resolution(0), &field.gathered());
        Arc::make_mut(&mut problem.parts).exact.clear();
        for component in 0..field.components() {
            let of = |operand| Coefficient::from_field(field, operand);
            let gradient = std::array::from_fn(|axis| of(Operand::derivative(component, axis)));
            problem = problem.exact(of(Operand::value(component)), gradient);
        }
        let error = true_error(&Setup::unscanned(&problem, self.mesh())?, &self.field, 1e-12)?;
        Ok(error.map(|error| error.absolute).unwrap_or_default())
    }
}

/// Integrals of squares, of the error and then of the exact solution.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Squares {
    pub energy: [f64; 2],
    pub value: [f64; 2],
    pub gradient: [f64; 2],
    /// `∫ m v²`.
    pub stored: [f64; 2],
}

impl Sum for Squares {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let add = |a: [f64; 2], b: [f64; 2]| [a[0] + b[0], a[1] + b[1]];
        parts.fold(Self::default(), |a, b| Self {
            energy: add(a.energy, b.energy),
            value: add(a.value, b.value),
            gradient: add(a.gradient, b.gradient),
            stored: add(a.stored, b.stored),
        })
    }
}

impl Squares {
    fn norms(&self, which: usize) -> Norms {
        let h1 = (self.value[which] + self.gradient[which]).sqrt();
        Norms { energy: self.energy[which].max(0.0).sqrt(), l2: self.value[which].sqrt(), h1 }
    }
}

/// The quadrature leaves about `share` of the squared error unresolved. That changes the result by
/// as much at a singularity, and by at most the root of it elsewhere.
pub(crate) fn true_error<const D: usize>(
    setup: &Setup<D>,
    field: &Field<D>,
    share: f64,
) -> Result<Option<TrueError>> {
    if !setup.problem.has_exact() {
        return Ok(None);
    }
    let squares = squares(setup, field, share)?;
    Ok(Some(TrueError { absolute: squares.norms(0), exact: squares.norms(1) }))
}

pub(crate) fn squares<const D: usize>(
    setup: &Setup<D>,
    field: &Field<D>,
    share: f64,
) -> Result<Squares> {
    let (count, partition) = (field.mesh().cell_count(), field.mesh().partition());
    let feature_points = partition.ranks.agree(setup.exact_feature_points())?;
    let on_piece = |place: &Place<D>, u: TensorRef<D>, floor: f64| {
        let patch = place.patch();
        // Along a jump each digit takes ten times the pieces, so rough work stops sooner there.
        let (caution, most_pieces) =
            if share >= ROUGH { (ROUGH_CAUTION, ROUGH_PIECES) } else { (1.0, 4000) };
        let goal = Goal { share, floor, most_pieces, caution };
        let feature_points = feature_points.get(patch.root.index()).map_or(&[][..], Vec::as_slice);
        let task = Task { setup, patch, u, feature_points, goal };
        let robin = |face: &Face| {
            (0..setup.components()).any(|c| setup.robin(patch.root, *face, c).is_some())
        };
        let faces = field.mesh().boundary_faces(place).filter(robin).map(Some);
        [None].into_iter().chain(faces).map(|face| task.integrate(face)).collect::<Result<Vec<_>>>()
    };
    let integrate = |cell: CellId, floor: f64| {
        let pieces = field.pieces(cell).map(|(place, u)| on_piece(&place, u.view(), floor));
        let parts = pieces.collect::<Result<Vec<_>>>()?.concat();
        Ok((
            parts.iter().map(|part| part.0).sum::<Squares>(),
            parts.iter().map(|part| part.1).fold(0.0, f64::max),
        ))
    };
    let total = |cells: &Owned<(Squares, f64)>| {
        let own: Squares = cells.values().map(|cell| cell.0).sum();
        let mut all = [own.energy, own.value, own.gradient, own.stored];
        partition.ranks.sum_each(all.as_flattened_mut());
        Squares { energy: all[0], value: all[1], gradient: all[2], stored: all[3] }
    };
    // The floor follows from the error itself, so cells are redone until it stands.
    let mut cells = partition.try_map(|cell| integrate(cell, f64::INFINITY))?;
    let mut tried = f64::INFINITY;
    for _ in 0..8 {
        let total = total(&cells);
        let size = |which: usize| total.energy[which];
        let floor = (share * size(0)).max(1e-29 * size(1)).max(f64::MIN_POSITIVE) / count as f64;
        if tried <= 4.0 * floor || cells.all(|cell| cell.1 <= 4.0 * floor) {
            break;
        }
        tried = floor;
        cells = partition.try_map(|cell| {
            if cells[cell].1 > floor { integrate(cell, floor) } else { Ok(cells[cell]) }
        })?;
    }
    Ok(total(&cells))
}

struct Task<'a, const D: usize> {
    setup: &'a Setup<D>,
    patch: Patch<D>,
    u: TensorRef<'a, D>,
    feature_points: &'a [crate::quadrature::sampling::FeaturePoint<D>],
    goal: Goal,
}

impl<const D: usize> Task<'_, D> {
    /// The integrals over the cell or a Robin face, and the least floor that gives the same.
    fn integrate(&self, face: Option<Face>) -> Result<(Squares, f64)> {
        let per_component = if face.is_some() { 1 } else { D + 1 };
        let integrand = |patch: &Patch<D>, at: [&[f64]; D]| {
            let batch = self.setup.at(patch, at, None);
            let exact = &self.setup.problem.parts.exact;
            let mut values = Tensor::dirty(at.map(<[f64]>::len), exact.len() * per_component);
            let functions = exact.iter().flat_map(|exact| {
                [&exact.value].into_iter().chain(&exact.gradient).take(per_component)
            });
            functions
                .enumerate()
                .for_each(|(channel, f)| f.evaluate(&batch.points(), values.channel_mut(channel)));
            values
        };
        let entity = face.map_or(SubEntity::INTERIOR, Face::local);
        let rule = |axis: usize| Rule::gauss((self.u.shape[axis] + 4).next_multiple_of(2));
        let sampler = Sampler::new(&self.setup.coarse, "exact solution", &integrand, entity, rule)
            .with_feature_points(self.feature_points, &self.patch);
        let pieces = subdivide(&self.setup.coarse, &self.patch, self.goal, |patch| {
            let samples = sampler.sample(patch)?;
            let batch = self.setup.at(patch, sampler.grid.map(|rule| &rule.fractions[..]), face);
            let (squares, weight) =
                self.on_piece(patch, sampler.grid, &batch, &samples.values, face);
            let error = samples.unresolved_square().map(|square| weight * square);
            Ok((Verdict { error, signal: squares.energy[0] }, squares))
        })?;
        Ok((pieces.leaves().map(|piece| piece.data).sum(), pieces.floors.start))
    }

    /// The integrals, and the energy that a unit of reference `∫ d²` in the samples stands for.
    fn on_piece(
        &self,
        patch: &Patch<D>,
        grid: Grid<D>,
        batch: &Batch<D>,
        exact: &Tensor<D>,
        face: Option<Face>,
    ) -> (Squares, f64) {
        let per_component = exact.view().channel_count() / self.setup.components();
        let mut weights = grid_weights(grid).values;
        weights
            .iter_mut()
            .zip(&*batch.mapped.measures(face))
            .for_each(|(weight, measure)| *weight *= measure);
        let error = self.error(patch, grid, batch, exact, per_component);
        let channel = |operand: Operand| {
            operand.component * per_component + operand.derivative.map_or(0, |axis| axis + 1)
        };
        let integral = |weights: &[f64], a: Operand, b: Operand| {
            [error.view(), exact.view()].map(|v| {
                let mut product = Buffer::copy_of(v.channel(channel(a)).values);
                product.iter_mut().zip(weights).for_each(|(product, weight)| *product *= weight);
                dot(&product, v.channel(channel(b)).values)
            })
        };
        let weighted = |coefficient: &Coefficient<D>, factor: f64, least: f64| {
            let mut values = batch.values(coefficient).values;
            values
                .iter_mut()
                .zip(&*weights)
                .for_each(|(value, weight)| *value = (factor * *value).max(least) * weight);
            values
        };
        let (mut parts, mut largest) = (Vec::new(), 0.0_f64);
        let equation = self.setup.equation(patch.root);
        for value in (0..self.setup.components()).map(Operand::value) {
            if let Some(face) = face {
                let Some(robin) = self.setup.robin(patch.root, face, value.component) else {
                    continue;
                };
                let weights = weighted(robin, 1.0, 0.0);
                largest = largest.max(weights.iter().sum());
                parts.push(Squares {
                    energy: integral(&weights, value, value),
                    ..Squares::default()
                });
                continue;
            }
            let stored = integral(&weighted(&equation.capacity, 1.0, 0.0), value, value);
            parts.push(Squares {
                value: integral(&weights, value, value),
                stored,
                ..Squares::default()
            });
            let slopes = (0..D).map(|axis| Operand::derivative(value.component, axis));
            parts.extend(slopes.map(|slope| Squares {
                gradient: integral(&weights, slope, slope),
                ..Squares::default()
            }));
        }
        for term in equation
            .terms
            .iter()
            .filter(|term| face.is_none() && (term.order() == 2 || term.test == term.trial))
        {
            let weights = weighted(
                &term.coefficient,
                term.factor,
                if term.order() == 2 { f64::NEG_INFINITY } else { 0.0 },
            );
            if term.order() == 2 {
                largest = largest.max(weights.iter().sum());
            }
            parts.push(Squares {
                energy: integral(&weights, term.test, term.trial),
                ..Squares::default()
            });
        }
        (parts.into_iter().sum(), largest / f64::from(1 << D))
    }

    /// The exact values and gradients less those of the field.
    fn error(
        &self,
        patch: &Patch<D>,
        grid: Grid<D>,
        batch: &Batch<D>,
        exact: &Tensor<D>,
        per_component: usize,
    ) -> Tensor<D> {
        let fractions: [Vec<f64>; D] = from_fn(|axis| {
            let in_cell =
                |&s: &f64| self.patch.intervals[axis].fraction_of(patch.intervals[axis].at(s));
            grid[axis].fractions.iter().map(in_cell).collect()
        });
        let sample = |slope| match *patch == self.patch {
            true => evaluate(self.u, grid, slope),
            false => evaluate_at(self.u, fractions.each_ref().map(Vec::as_slice), slope),
        };
        let mut error = Tensor { shape: exact.shape, values: Buffer::copy_of(&exact.values) };
        let (values, inverses, n) = (sample(None), batch.mapped.inverses(), batch.mapped.len());
        for c in 0..self.setup.components() {
            crate::base::kernel::add_scaled(
                error.channel_mut(c * per_component),
                -1.0,
                values.view().channel(c).values,
            );
        }
        for axis in 0..per_component - 1 {
            let (slopes, ratio) = (
                sample(Some(axis)),
                patch.intervals[axis].length / self.patch.intervals[axis].length,
            );
            for (c, i) in (0..self.setup.components()).flat_map(|c| (0..D).map(move |i| (c, i))) {
                let factors =
                    slopes.view().channel(c).values.iter().zip(&inverses[(axis * D + i) * n..]);
                let entries = error.channel_mut(c * per_component + 1 + i).iter_mut();
                entries
                    .zip(factors)
                    .for_each(|(error, (slope, inverse))| *error -= slope * ratio * inverse);
            }
        }
        error
    }
}
