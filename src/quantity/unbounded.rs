//! Tells the quantities that have no finite value.
//!
//! A point load, a jump of the Dirichlet values or a source with no integral says so beforehand. Elsewhere the solution itself must
//! show it. Toward a singularity `r^λ` with `λ < 1` a gradient grows by ever larger steps, the same
//! factor larger with each quartering of the distance, whereas a finite one settles.

use std::array::from_fn;

use super::Of;
use super::sampling::{Part, Sampler, Spot};
use crate::Result;
use crate::base::kernel::add_scaled;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::forest::cell::Place;
use crate::mesh::geometry::{between, norm};
use crate::mesh::{CellId, Mesh};
use crate::problem::points::PointLoad;
use crate::problem::setup::Setup;
use crate::problem::{Coefficient, Equation, On, Operand};
use crate::space::Field;

/// The distances of the samples from the point, in thicknesses of its cell.
const DISTANCES: [f64; 4] = [2.0, 8.0, 32.0, 128.0];

/// Each step toward the point is at least this multiple of the last, and two such ratios agree to that factor.
const LEAST_RATIO: f64 = 0.95;
const AGREEMENT: f64 = 1.3;

/// At a corner that is known to be singular, growth by this factor over all samples is enough.
const GROWTH: f64 = 1.5;

/// Anywhere else the data may be smooth on a fine scale. The samples must then lie within this share of the domain.
const DEPTH: f64 = 1e-7;

/// A source is sampled at this share of a coarse cell from a face, and three more times, each time nearer by the next factor.
/// The last sample is still clear of the rounding of the coordinates.
const FIRST_DEPTH: f64 = 1e-5;
const DEPTH_STEP: f64 = 1e-2;

/// Below this exponent `α`, quadrature underrates its own error on a source `d^(α − 1)`. It has no point within
/// about the next share of a cell from the face.
const STEEP: f64 = 0.9;
const UNSAMPLED: f64 = 1e-2;

/// Whether a value is infinite at a spot; `None` if the mesh is too coarse to tell. `is_corner` says whether
/// the geometry, the materials or the conditions are singular there.
pub(crate) fn is_unbounded<const D: usize>(
    sampler: Sampler<D>,
    field: &Field<D>,
    spot: &Spot<D>,
    is_corner: bool,
    is_extreme: bool,
) -> Option<bool> {
    let (setup, mesh, point) = (sampler.setup, field.mesh(), spot.point(field.mesh()));
    let (size, is_value) = (mesh.cell_diameter(spot.part.cell), matches!(sampler.of, Of::Value(_)));
    // An extreme is found only near its place, and values that jump are still bounded.
    let reach =
        if is_extreme && size < setup.singular_radius() { size } else { 1e-12 * setup.diameter };
    let mut places =
        setup.singular.iter().filter(|place| !(is_value && is_extreme && place.jump.is_some()));
    if places.any(|place| place.distance(point) <= reach) {
        return Some(true);
    }
    let jacobian = mesh.coarse().map_point(&spot.part.place.patch(), [0.5; D]).jacobian(0);
    let thickness =
        (0..D).map(|axis| 2.0 * norm(&jacobian.map(|row| row[axis]))).fold(f64::INFINITY, f64::min);
    let centre = mesh.coarse().centre(spot.part.place.root, SubEntity::INTERIOR);
    let farthest = DISTANCES[3] * thickness;
    if is_value
        || farthest > between(centre, point)
        || (!is_corner && farthest > DEPTH * setup.diameter)
    {
        return None;
    }
    let [a, b, c, d] = DISTANCES.map(|distance| {
        let share = distance * thickness / between(centre, point);
        let spot = Spot::locate(mesh, from_fn(|i| point[i] + share * (centre[i] - point[i])));
        spot.map_or(f64::NAN, |spot| sampler.at(field, &spot))
    });
    let ratios = [(a - b) / (b - c), (b - c) / (c - d)];
    let diverges = is_power(ratios, LEAST_RATIO) && (a - b).abs() > 1e-3 * a.abs();
    Some(diverges || (is_corner && ratios.iter().all(|&ratio| ratio > 0.7) && a / d > GROWTH))
}

/// What singular data do to a flux.
pub(crate) struct SingularFlux<const D: usize> {
    /// A point at which it is infinite.
    pub infinite_at: Option<[f64; D]>,
    /// For own cells, the part of a steep source that lies too near the faces for their quadrature.
    pub doubts: Vec<(CellId, f64)>,
}

/// That of a component through some faces. It is collective.
pub(crate) fn singular_flux<const D: usize>(
    setup: &Setup<D>,
    mesh: &Mesh<D>,
    on: &On<D>,
    component: usize,
) -> Result<SingularFlux<D>> {
    let selection = on.resolve(mesh, D - 1)?;
    // Whether a face is among those, if it has a Dirichlet condition.
    let is_chosen = |root, face: Face| {
        let held = setup.dirichlet(setup.coarse.entity(root, face.local()), component);
        held.map(|_| selection.contains(root, face.local()))
    };
    let of_source =
        steep_sources(setup, mesh, component, &|root, face| is_chosen(root, face) == Some(true));
    Ok(SingularFlux {
        infinite_at: parting_jump(setup, &is_chosen).or(of_source.infinite_at),
        ..of_source
    })
}

/// A point at which Dirichlet values jump between chosen faces and others. The flux through either side is infinite.
fn parting_jump<const D: usize>(
    setup: &Setup<D>,
    is_chosen: &dyn Fn(RootId, Face) -> Option<bool>,
) -> Option<[f64; D]> {
    let coarse = &setup.coarse;
    let faces = coarse.faces().filter(|_| !setup.singular.is_empty());
    let held: Vec<_> =
        faces.filter_map(|(root, face)| Some((root, face, is_chosen(root, face)?))).collect();
    let is_parted = |point: &[f64; D]| {
        let touching = held.iter().filter(|(root, face, _)| {
            face.local::<D>().corners().any(|corner| {
                between(coarse.corner(*root, corner), *point) <= 1e-12 * setup.diameter
            })
        });
        let mut chosen = touching.map(|face| face.2);
        chosen.next().is_some_and(|first| chosen.any(|other| other != first))
    };
    setup
        .singular
        .iter()
        .filter(|place| place.jump.is_some())
        .flat_map(|place| place.ends)
        .find(is_parted)
}

/// What lies near the chosen faces flows out there, so their flux lacks the [`unsampled_source`]. It is collective.
fn steep_sources<const D: usize>(
    setup: &Setup<D>,
    mesh: &Mesh<D>,
    component: usize,
    is_chosen: &dyn Fn(RootId, Face) -> bool,
) -> SingularFlux<D> {
    let (mut doubts, mut infinite_at) = (Vec::new(), None);
    if setup
        .problem
        .equations()
        .all(|equation| varying_sources(equation, component).next().is_none())
    {
        return SingularFlux { infinite_at, doubts };
    }
    for cell in mesh.own_cells() {
        for place in mesh.pieces(cell) {
            for face in mesh.boundary_faces(&place).filter(|&face| is_chosen(place.root, face)) {
                let mass = unsampled_source(setup, &place, face, component);
                if mass.is_infinite() {
                    let centre = face.local().point(0.5);
                    infinite_at.get_or_insert_with(|| {
                        setup.coarse.map_point(&place.patch(), centre).point(0)
                    });
                } else if mass > 0.0 {
                    doubts.push((cell, mass));
                }
            }
        }
    }
    let all = mesh.ranks().gather(infinite_at.into_iter().flatten().collect());
    SingularFlux { infinite_at: all.into_iter().find_map(|point| point.try_into().ok()), doubts }
}

fn varying_sources<const D: usize>(
    equation: &Equation<D>,
    component: usize,
) -> impl Iterator<Item = &Coefficient<D>> {
    let loads = equation.loads.iter().filter(move |load| load.0 == Operand::value(component));
    loads.map(|load| &load.1).filter(|source| source.constant().is_none())
}

/// The integral of the source so near a face that no sample shows it; zero unless it is steep there.
///
/// Let it grow as `d^(α − 1)` at a distance `d`. For `α ≤ 0` the integral is infinite. Otherwise `d f(d) / α` lies within `d`.
fn unsampled_source<const D: usize>(
    setup: &Setup<D>,
    place: &Place<D>,
    face: Face,
    component: usize,
) -> f64 {
    let first = (FIRST_DEPTH * 2_f64.powi(place.spans[face.axis()].level() as i32)).min(0.5);
    let across = [0, 1, 2, 3].map(|k| (face.side() as f64 - first * DEPTH_STEP.powi(k)).abs());
    let (patch, along) = (place.patch(), [0.5]);
    let fractions = from_fn(|axis| if axis == face.axis() { &across[..] } else { &along[..] });
    let (batch, mut sums) = (setup.at(&patch, fractions, None), [0.0; 4]);
    for source in varying_sources(setup.equation(place.root), component) {
        add_scaled(&mut sums, 1.0, &batch.values(source).values);
    }
    // Differences drop the smooth part of the source, which may be far larger.
    let steps = [0, 1, 2].map(|k| sums[k + 1] - sums[k]);
    let ratios = [0, 1].map(|k| DEPTH_STEP * steps[k + 1] / steps[k]);
    if is_power(ratios, LEAST_RATIO) {
        return f64::INFINITY;
    }
    if !is_power(ratios, DEPTH_STEP.powf(STEEP)) {
        return 0.0;
    }
    let exponent = ratios[0].min(LEAST_RATIO).log(DEPTH_STEP);
    let (depth, volume) = (first * DEPTH_STEP, f64::from(1 << D) * batch.mapped.measures(None)[1]);
    let within_depth = volume * depth * steps[0].abs() / exponent;
    within_depth * (UNSAMPLED / depth).powf(exponent)
}

/// Whether steps that follow one another in these ratios belong to a power, with at least the `least` ratio.
fn is_power(ratios: [f64; 2], least: f64) -> bool {
    ratios.iter().all(|&ratio| ratio >= least)
        && (1.0 / AGREEMENT..AGREEMENT).contains(&(ratios[0] / ratios[1]))
}

/// A point load in some parts that drives a value, times `sign`, beyond all bounds.
pub(crate) fn infinite_extreme<const D: usize>(
    sampler: Sampler<D>,
    sign: f64,
    mesh: &Mesh<D>,
    parts: &[Part<D>],
) -> Option<[f64; D]> {
    let problem = &sampler.setup.problem;
    let drives = |load: &&PointLoad<D>| match (sampler.of, load.value.at(load.at, problem.time)) {
        (Of::Value(component), strength) => component == load.component && sign * strength > 0.0,
        (Of::VonMises, strength) => strength != 0.0 && sign > 0.0,
        _ => false,
    };
    let is_inside = |load: &&PointLoad<D>| {
        let has = |(cell, ..): (_, _, _)| {
            parts.iter().any(|part| part.cell == cell && part.face.is_none())
        };
        mesh.ranks().any(mesh.locate(load.at).is_some_and(has))
    };
    problem.parts.points.iter().filter(|_| D > 1).filter(drives).find(is_inside).map(|load| load.at)
}
