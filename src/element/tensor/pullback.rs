//! Carries the coefficients of a weak form to a cell's reference coordinates:
//! `K̂ᵢⱼ = |det J| Σ (∂ξᵢ/∂xₐ) Kₐᵦ (∂ξⱼ/∂xᵦ)`, and likewise with one derivative or none.

use std::array::from_fn;

use crate::base::buffer::Buffer;
use crate::element::CellTask;
use crate::element::integral::{Channel, Entry, Integral, Sums, is_positive_definite};
use crate::element::surrogate::Surrogate;
use crate::mesh::entity::Face;
use crate::mesh::geometry::patch::Patch;
use crate::mesh::geometry::{Mapped, Matrix, adjugate, determinant, norm};
use crate::polynomials::rule::{Grid, Rule, grid_weights};
use crate::problem::equation::Term;
use crate::problem::setup::{Batch, Coercivity, Quadrature, Setup};
use crate::problem::{Coefficient, Equation};
use crate::{Error, Result};

pub(super) fn volume_integral<const D: usize>(
    task: &CellTask<D>,
) -> Result<(Integral<D>, Vec<Surrogate<D>>)> {
    let equation = task.setup.equation(task.patch.root);
    let constant = task.setup.quadrature == Quadrature::Gauss
        && equation.terms.iter().all(|term| term.coefficient.constant().is_some())
        && !task.setup.coarse.has_varying_measure(task.patch.root)
        && task.setup.coarse.constant_jacobian(&task.patch).is_some();
    let grid: Grid<D> = from_fn(|axis| if constant { Rule::gauss(1) } else { task.gauss(axis) });
    let batch = task.setup.at(&task.patch, grid.map(|rule| &rule.fractions[..]), None);
    let (mut integral, volume) =
        weights(task.setup, &task.patch, &batch, (!constant).then_some(grid))?;
    if constant {
        tidy(&mut integral);
    }
    let components = 0..equation.components as u8;
    for component in components.clone() {
        match task.setup.coercivity {
            Coercivity::Gradient => check_elliptic(equation, &integral, component, &batch)?,
            Coercivity::Value => check_capacity(&integral, component, &batch.mapped)?,
        }
    }
    let reference_volume = if constant { 1.0 } else { f64::from(1 << D) };
    let jacobian = batch.mapped.jacobian(central_point(grid));
    let sizes = from_fn(|axis| 2.0 * norm(&jacobian.map(|row| row[axis])));
    let mean = |component| mean_operator(&integral, component, reference_volume, sizes, volume);
    let mut surrogates: Vec<_> = components.map(mean).collect();
    let among = mismatch_of_components(surrogates.iter().map(|one| one.along));
    surrogates.iter_mut().for_each(|one| one.mismatch = one.mismatch.max(among));
    let at_centre =
        if constant { 1.0 } else { mismatch_at(&integral, surrogates.len(), central_point(grid)) };
    let peak = surrogates.iter().map(|one| one.mismatch).fold(at_centre, f64::max);
    surrogates.iter_mut().for_each(|one| one.peak_mismatch = peak);
    Ok((integral, surrogates))
}

/// The surrogate of one component. The weights of `integral` add up to `reference_volume` times their
/// means, and the measures to `volume`.
fn mean_operator<const D: usize>(
    integral: &Integral<D>,
    component: u8,
    reference_volume: f64,
    sizes: [f64; D],
    volume: f64,
) -> Surrogate<D> {
    let mean = |test: usize, trial: usize, part: fn(f64) -> f64| {
        let weights = weights_of(integral, component, test, trial).iter();
        weights.fold(0.0, |sum, &value| sum + part(value)) / reference_volume
    };
    let along: [f64; D] = from_fn(|axis| mean(axis + 1, axis + 1, |value| value.max(0.0)));
    let mismatch = mismatch_of_axes(along, |i, j| mean(i + 1, j + 1, |value| value));
    Surrogate {
        along,
        mass: mean(0, 0, |value| value.max(0.0)),
        negative_mass: mean(0, 0, |value| (-value).max(0.0)),
        drift: from_fn(|axis| mean(0, axis + 1, |value| value)),
        mismatch,
        peak_mismatch: mismatch,
        robin: [[0.0; 2]; D],
        sizes,
        volume: volume / reference_volume,
    }
}

/// The weights between two derivatives of one component, where 0 is its value; none if they vanish.
fn weights_of<const D: usize>(
    integral: &Integral<D>,
    component: u8,
    test: usize,
    trial: usize,
) -> &[f64] {
    let [test, trial] = [test, trial].map(|k| Channel { component, derivative: k as u8 });
    integral.row_of(test, trial)
}

/// The largest mismatch of any component at one of the integral's points.
fn mismatch_at<const D: usize>(integral: &Integral<D>, components: usize, point: usize) -> f64 {
    let entry = |component: usize, i: usize, j: usize| {
        weights_of(integral, component as u8, i + 1, j + 1).get(point).copied().unwrap_or(0.0)
    };
    let along = |component| from_fn::<_, D, _>(|axis| entry(component, axis, axis).max(0.0));
    let own = (0..components).map(|c| mismatch_of_axes(along(c), |i, j| entry(c, i, j)));
    own.fold(mismatch_of_components((0..components).map(along)), f64::max)
}

/// By how much the diagonal `along` overrates a diffusion matrix with these other entries: the largest diagonal entry of
/// the inverse, once the matrix is scaled to a unit diagonal.
fn mismatch_of_axes<const D: usize>(along: [f64; D], entry: impl Fn(usize, usize) -> f64) -> f64 {
    let cosines: Matrix<D> = from_fn(|i| {
        from_fn(|j| match i == j {
            true => 1.0,
            false => 0.5 * (entry(i, j) + entry(j, i)) / (along[i].sqrt() * along[j].sqrt()),
        })
    });
    let (minors, volume_squared) = (adjugate(&cosines), determinant(&cosines).max(f64::EPSILON));
    (0..D).map(|axis| minors[axis][axis] / volume_squared).fold(1.0, f64::max)
}

/// In a system, a wave along an axis can avoid the stiffness that one component has along it. That is
/// how a nearly incompressible solid deforms. Components in unlike units cancel out of the ratio.
fn mismatch_of_components<const D: usize>(along: impl Iterator<Item = [f64; D]> + Clone) -> f64 {
    let mut largest = 1.0_f64;
    for (a, b) in along.clone().flat_map(|a| along.clone().map(move |b| (a, b))) {
        let ratios = (0..D).map(|axis| a[axis] / b[axis]);
        largest =
            largest.max(ratios.clone().fold(0.0, f64::max) / ratios.fold(f64::INFINITY, f64::min));
    }
    largest.sqrt()
}

/// The integral over a cell, and the sum of the measures at its points.
pub(super) fn weights<const D: usize>(
    setup: &Setup<D>,
    patch: &Patch<D>,
    batch: &Batch<D>,
    grid: Option<Grid<'static, D>>,
) -> Result<(Integral<D>, f64)> {
    let mut measures = batch.mapped.measures(None);
    if let Some(grid) = grid {
        measures
            .iter_mut()
            .zip(&*grid_weights(grid).values)
            .for_each(|(measure, weight)| *measure *= weight);
    }
    let inverses = batch.mapped.inverses();
    let weighted =
        |term: &Term<D>| weighted_values(batch, &term.coefficient, term.name(), &measures);
    let integral =
        Integral::pulled_back(setup.equation(patch.root), setup.symmetric, &inverses, weighted)?;
    Ok((Integral { grid, ..integral }, measures.iter().sum()))
}

pub(super) fn robin_integral<const D: usize>(
    task: &CellTask<D>,
    face: Face,
    surrogates: &mut [Surrogate<D>],
) -> Result<Option<Integral<D>>> {
    let robin = |component| Some((component, task.setup.robin(task.patch.root, face, component)?));
    let mut coefficients = (0..task.setup.components()).filter_map(robin).peekable();
    if coefficients.peek().is_none() {
        return Ok(None);
    }
    let grid =
        from_fn(|axis| if axis == face.axis() { Rule::end(face.side()) } else { task.gauss(axis) });
    let batch = task.setup.at(&task.patch, grid.map(|rule| &rule.fractions[..]), Some(face));
    let mut measures = batch.mapped.measures(Some(face));
    measures
        .iter_mut()
        .zip(&*grid_weights(grid).values)
        .for_each(|(measure, weight)| *measure *= weight);
    let mut sums = Sums::new(measures.len(), false);
    for (component, coefficient) in coefficients {
        let channel = Channel { component: component as u8, derivative: 0 };
        let values = weighted_values(&batch, coefficient, "Robin coefficient", &measures)?;
        sums.add(channel, channel, 1.0, &values, [None; 2]);
        let positive: f64 = values.iter().map(|value| value.max(0.0)).sum();
        surrogates[component].robin[face.axis()][face.side()] = positive / f64::from(1 << (D - 1));
    }
    Ok(Some(sums.finish(Some(grid))))
}

fn central_point<const D: usize>(grid: Grid<D>) -> usize {
    crate::polynomials::tensor::offset(grid.map(Rule::len), grid.map(|rule| rule.len() / 2))
}

fn weighted_values<const D: usize>(
    batch: &Batch<D>,
    coefficient: &Coefficient<D>,
    name: &str,
    measures: &[f64],
) -> Result<Buffer> {
    let mut values = batch.values(coefficient).values;
    let all_finite = values.iter().fold(true, |finite, value| finite & value.is_finite());
    if !all_finite && let Some(q) = values.iter().position(|value| !value.is_finite()) {
        return Err(Error::NotFinite { name: name.into(), point: batch.mapped.point(q).to_vec() });
    }
    values.iter_mut().zip(measures).for_each(|(value, measure)| *value *= measure);
    Ok(values)
}

/// Removes the traces of rounding in the vertices from constant weights, so that a turned rectangle
/// is seen to be one and equal cells can share their matrices.
fn tidy<const D: usize>(integral: &mut Integral<D>) {
    const DROPPED_BITS: u32 = 8;
    let root =
        |channel| integral.row_of(channel, channel).first().map_or(0.0, |value| value.abs().sqrt());
    let matters = |entry: &&Entry| {
        integral.row(entry)[0].abs() > 1e-14 * root(entry.test) * root(entry.trial)
    };
    integral.entries = integral.entries.iter().filter(matters).copied().collect();
    for value in &mut integral.values {
        *value = f64::from_bits(
            (value.to_bits() + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS << DROPPED_BITS,
        );
    }
}

fn check_capacity<const D: usize>(
    integral: &Integral<D>,
    component: u8,
    mapped: &Mapped<D>,
) -> Result<()> {
    match integral.without_capacity(component) {
        Some(q) => Err(Error::InvalidProblem(format!(
            "the capacity is not positive at {:?}",
            mapped.point(q)
        ))),
        None => Ok(()),
    }
}

/// Refuses a component whose diffusion is not positive definite at some point.
///
/// The weights of the integral show that at once. But in a sliver they are as good as singular by
/// the geometry alone, so only the coefficients themselves can convict a point.
fn check_elliptic<const D: usize>(
    equation: &Equation<D>,
    integral: &Integral<D>,
    component: u8,
    batch: &Batch<D>,
) -> Result<()> {
    if integral.is_elliptic(component) {
        return Ok(());
    }
    let diffusion = batch.diffusion(equation, usize::from(component));
    match diffusion.into_iter().position(|matrix| !is_positive_definite(matrix)) {
        Some(q) => Err(Error::NotElliptic { point: batch.mapped.point(q).to_vec() }),
        None => Ok(()),
    }
}
