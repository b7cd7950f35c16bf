//! The geometry and the coefficients of a simplex at the points of a collapsed rule.

use std::array::from_fn;

use super::SimplexTask;
use super::affine::Geometry;
use crate::base::buffer::Buffer;
use crate::base::kernel::dot;
use crate::element::integral::Integral;
use crate::mesh::geometry::patch::Patch;
use crate::mesh::geometry::{Matrix, determinant, inverse};
use crate::polynomials::rule::Rule;
use crate::polynomials::simplex::collapsed::{Collapsed, MOST_SAMPLES};
use crate::polynomials::simplex::traces::Projection;
use crate::polynomials::tensor::{Tensor, TensorRef};
use crate::problem::setup::Setup;
use crate::problem::{Coefficient, Equation};

/// A function is smooth enough for the rule if the polynomials of the rule's degree leave at most this share
/// of its mean square. The rule is exact to twice that degree.
const SMOOTH: f64 = 1e-6;

/// A map counts as a polynomial if that leaves at most this share of its mean square.
const POLYNOMIAL: f64 = 1e-22;

pub(super) struct Samples<const D: usize> {
    pub rule: &'static Collapsed,
    /// The volume that each point stands for.
    measures: Vec<f64>,
    /// The inverse Jacobian at each point, or the one of a straight simplex.
    inverses: Vec<Matrix<D>>,
    /// Each varying coefficient of the equation, with its values.
    coefficients: Vec<(Coefficient<D>, Vec<f64>)>,
}

impl<const D: usize> Samples<D> {
    /// `None` unless the map and all coefficients are smooth.
    pub(super) fn new(task: &SimplexTask<D>, geometry: &Geometry<D>) -> Option<Self> {
        let rule = Collapsed::get(D, task.degree_of_rule());
        let (measures, inverses) = map(task, rule, geometry)?;
        let mut samples = Self { rule, measures, inverses, coefficients: Vec::new() };
        for term in &task.setup.equation(task.simplex.root(0)).terms {
            if term.coefficient.constant().is_none() && samples.values(&term.coefficient).is_none()
            {
                let values = sample(task, rule, &term.coefficient);
                is_within(rule, &values, SMOOTH).then_some(())?;
                samples.coefficients.push((term.coefficient.clone(), values));
            }
        }
        Some(samples)
    }

    fn values(&self, coefficient: &Coefficient<D>) -> Option<&[f64]> {
        self.coefficients
            .iter()
            .find(|known| known.0.same_as(coefficient))
            .map(|known| &known.1[..])
    }

    /// What the rule misses of a coefficient: its mean square, and about its mean, which is smaller by the
    /// same share once more.
    pub(super) fn missed(&self, task: &SimplexTask<D>, coefficient: &Coefficient<D>) -> [f64; 2] {
        let values = match self.values(coefficient) {
            Some(known) => known,
            None => &sample(task, self.rule, coefficient),
        };
        let square = self.rule.remainder(values);
        if square > 0.0 {
            [square, square / mean_square(self.rule, values).sqrt()]
        } else {
            [0.0; 2]
        }
    }

    /// The weights of the equation that they were taken for; `None` unless all are finite.
    pub(super) fn integral(&self, setup: &Setup<D>, equation: &Equation<D>) -> Option<Integral<D>> {
        let mut inverses = Buffer::dirty(D * D * self.rule.len());
        for (k, row) in inverses.chunks_exact_mut(self.rule.len()).enumerate() {
            match self.inverses[..] {
                [constant] => row.fill(constant[k / D][k % D]),
                _ => row
                    .iter_mut()
                    .zip(&self.inverses)
                    .for_each(|(out, own)| *out = own[k / D][k % D]),
            }
        }
        let weighted = |term: &crate::problem::equation::Term<D>| {
            let mut weighted = Buffer::copy_of(&self.measures);
            match (term.coefficient.constant(), self.values(&term.coefficient)) {
                (Some(number), _) if number.is_finite() => {
                    weighted.iter_mut().for_each(|out| *out *= number)
                }
                (_, Some(values)) => {
                    weighted.iter_mut().zip(values).for_each(|(out, value)| *out *= value)
                }
                _ => return Err(()),
            }
            Ok(weighted)
        };
        Integral::pulled_back(equation, setup.symmetric, &inverses, weighted).ok()
    }

    pub(super) fn bytes(&self) -> usize {
        8 * self.measures.len() * (1 + self.coefficients.len()) + size_of_val(&self.inverses[..])
    }
}

fn mean_square(rule: &Collapsed, values: &[f64]) -> f64 {
    values.iter().zip(&rule.rule.weights).map(|(value, weight)| weight * value * value).sum()
}

/// Whether the values are finite, and the polynomials of the rule leave at most this share of their mean square.
fn is_within(rule: &Collapsed, values: &[f64], share: f64) -> bool {
    let square = mean_square(rule, values);
    square.is_finite() && rule.remainder(values) <= share * square
}

fn sample<const D: usize>(
    task: &SimplexTask<D>,
    rule: &Collapsed,
    coefficient: &Coefficient<D>,
) -> Vec<f64> {
    let on_grid =
        |patch: &Patch<D>, grid: [&[f64]; D]| task.setup.values(coefficient, patch, grid, None);
    interpolated(task, rule, task.samples_per_axis(), &on_grid)
}

/// The channels of a function at the points of a rule, from `count` Gauss points along each axis of each piece.
fn interpolated<const D: usize>(
    task: &SimplexTask<D>,
    rule: &Collapsed,
    count: usize,
    on_grid: &crate::quadrature::sampling::Integrand<D>,
) -> Vec<f64> {
    let mut values = Vec::new();
    for root in task.simplex.roots() {
        let samples = on_grid(&Patch::whole(root), [&Rule::gauss(count).fractions; D]);
        values.resize(rule.len() * samples.view().channel_count(), 0.0);
        let samples = task.simplex.in_standard_axes(root, samples.view());
        rule.interpolate(task.simplex.vertex(root), samples.view(), &mut values);
    }
    values
}

/// The measures and the inverse Jacobians; `None` if the simplex is so bent that its Jacobian all but vanishes somewhere.
fn map<const D: usize>(
    task: &SimplexTask<D>,
    rule: &Collapsed,
    geometry: &Geometry<D>,
) -> Option<(Vec<f64>, Vec<Matrix<D>>)> {
    let (coarse, origin) = (&task.setup.coarse, task.simplex.corner(&task.setup.coarse, 0));
    let (modes, volume) = (map_coefficients(task)?, task.simplex.measure(coarse));
    let count = modes.len() / D;
    let at_points = |derivative: usize| {
        TensorRef::new([count], &modes).along(0, rule.shapes(derivative, count)).values
    };
    let mut measures: Vec<f64> = rule.rule.weights.iter().map(|weight| weight * volume).collect();
    if coarse.is_axisymmetric {
        let circumferences = at_points(0)
            .to_vec()
            .into_iter()
            .map(|x| std::f64::consts::TAU * (origin[0] + x).abs());
        measures.iter_mut().zip(circumferences).for_each(|(measure, length)| *measure *= length);
    }
    if task.simplex.is_straight(coarse) {
        return Some((measures, vec![geometry.inverse]));
    }
    let slopes: [_; D] = from_fn(|axis| at_points(axis + 1));
    let jacobian =
        |q: usize| -> Matrix<D> { from_fn(|i| from_fn(|axis| slopes[axis][i * rule.len() + q])) };
    let shrinkages: Vec<f64> = (0..rule.len())
        .map(|q| determinant(&geometry.jacobian) / determinant(&jacobian(q)))
        .collect();
    measures
        .iter_mut()
        .zip(&shrinkages)
        .for_each(|(measure, shrinkage)| *measure /= shrinkage.abs());
    is_within(rule, &shrinkages, SMOOTH)
        .then(|| (measures, (0..rule.len()).map(|q| inverse(&jacobian(q))).collect()))
}

/// Per coordinate, the modes of the map less its first vertex; `None` if it is no polynomial of the mesh's order.
fn map_coefficients<const D: usize>(task: &SimplexTask<D>) -> Option<Vec<f64>> {
    let (coarse, simplex) = (&task.setup.coarse, task.simplex);
    let origin = simplex.corner(coarse, 0);
    if simplex.is_straight(coarse) {
        let along =
            |i: usize| (0..=D).map(move |vertex| simplex.corner(coarse, vertex)[i] - origin[i]);
        return Some((0..D).flat_map(along).collect());
    }
    let order =
        Some(coarse.order).filter(|&order| order < MOST_SAMPLES && order <= task.highest)?;
    let offsets = |patch: &Patch<D>, grid: [&[f64]; D]| {
        let (mapped, mut offsets) =
            (coarse.map_places(patch, grid), Tensor::dirty([order + 1; D], D));
        for (i, coordinates) in mapped.coordinates().into_iter().enumerate() {
            offsets
                .channel_mut(i)
                .iter_mut()
                .zip(coordinates)
                .for_each(|(out, x)| *out = x - origin[i]);
        }
        offsets
    };
    let (rule, fit) = (Collapsed::get(D, order), &Projection::get(D, order).matrix);
    let values = interpolated(task, rule, order + 1, &offsets);
    let coordinates = || values.chunks_exact(rule.len());
    let size: f64 = coordinates().map(|x| mean_square(rule, x)).sum();
    let mode = |x: &[f64], k: usize| dot(x, &Vec::from_iter(fit.row(k).iter().copied()));
    coordinates()
        .all(|x| rule.remainder(x) <= POLYNOMIAL * size)
        .then(|| coordinates().flat_map(|x| (0..fit.nrows()).map(move |k| mode(x, k))).collect())
}
