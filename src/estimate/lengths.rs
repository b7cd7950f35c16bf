//! The lengths that a cell must resolve before it may vouch for its error.
//!
//! `‖u* − u_h‖` is the error only if the added degrees can see it. They cannot where the problem has
//! a length that neither space resolves in the cell. The problem itself tells those lengths:
//!
//! - The *thickness* of a slender part is the width of a layer at each of its ends, by Saint-Venant's
//!   principle. Until that is resolved, a share of the energy near the end counts as error.
//! - Anisotropy at a slant to the cells makes *inner layers*, which raise the tail.
//! - A negative reaction gives a *wave length*. Until the cell carries those waves accurately enough
//!   to tell the distance to the nearest resonance, the whole solution counts as error.
//!
//! The exponents of corners belong here too, and so do the layers under a flux. [`singularity`](super::singularity)
//! and [`flux_layers`](super::flux_layers) have them.

use std::array::from_fn;

use super::Estimate;
use super::obstacle::Cause;
use super::tuning::{
    ADDED_DEGREES, BENDS, DISPERSION, END_LAYER, KINK, LAYER_RESOLVED, SIMPLEX_SOFTNESS, TAPER,
    TAPERING_KINK,
};
use crate::base::kernel::dot;
use crate::element::surrogate::Surrogate;
use crate::mesh::CellId;
use crate::mesh::coarse::{Coarse, CoarseEntity, RootId};
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::forest::cell::Place;
use crate::mesh::geometry::between;
use crate::mesh::geometry::patch::Patch;
use crate::polynomials::MAX_DEGREE;
use crate::polynomials::simplex::{MOST_ADDED, Support};
use crate::polynomials::tensor::TensorRef;
use crate::problem::setup::Setup;
use crate::solve::rounding::WEIGHT_ERROR;
use crate::solve::system::System;
use crate::{Coefficient, Condition, Error, Result};

/// Per axis, the length of a cell over the least thickness of its coarse cell: in the metric of `A`, and for a solid
/// also [by its edges](slenderness_with_taper).
fn slenderness<const D: usize>(system: &System<D>, cell: CellId) -> [f64; D] {
    match system.surrogates(cell).len() {
        1 => slenderness_in_metric(system, cell),
        _ => slenderness_with_taper(system, cell),
    }
}

fn slenderness_in_metric<const D: usize>(system: &System<D>, cell: CellId) -> [f64; D] {
    let mesh = system.space().mesh();
    if mesh.coarse().is_layer(mesh.root(cell)) {
        return [1.0; D];
    }
    let levels = mesh.levels(cell);
    let along: [f64; D] =
        from_fn(|axis| system.surrogates(cell).iter().map(|s| s.along[axis]).sum());
    let across = |other: usize| along[other].sqrt() * 0.5_f64.powi(levels[other] as i32);
    from_fn(|axis| {
        let over = |other| across(other) / along[axis].sqrt();
        (0..D).filter(|&other| other != axis).map(over).fold(0.0, f64::max)
    })
}

/// The piece of a flat simplex tapers. Its mean metric is stout, and only its shortest edge shows how thin it is.
pub(super) fn slenderness_with_taper<const D: usize>(system: &System<D>, cell: CellId) -> [f64; D] {
    let (mesh, in_metric) = (system.space().mesh(), slenderness_in_metric(system, cell));
    if mesh.coarse().is_layer(mesh.root(cell)) {
        return in_metric;
    }
    let edges: [f64; D] = from_fn(|axis| shortest_edge(mesh.coarse(), mesh.root(cell), axis));
    from_fn(|axis| {
        let over = |other: usize| system.surrogates(cell)[0].sizes[axis] / edges[other];
        (0..D).filter(|&other| other != axis).map(over).fold(in_metric[axis], f64::max)
    })
}

/// Of a coarse cell, along an axis.
fn shortest_edge<const D: usize>(coarse: &Coarse<D>, root: RootId, axis: usize) -> f64 {
    Face::new(axis, 0)
        .local::<D>()
        .corners()
        .map(|corner| between(coarse.corner(root, corner), coarse.corner(root, corner | 1 << axis)))
        .fold(f64::INFINITY, f64::min)
}

/// By how much an added mode of a cell may be softer than its surrogate says. Beside the surrogate's
/// own mismatch, that is by modes which move both sides of a thin cell alike, or bend it.
pub(super) fn softness<const D: usize>(system: &System<D>, cell: CellId) -> f64 {
    if system.space().mesh().is_simplex(cell) {
        let surrogates = system.surrogates(cell);
        let mismatch = surrogates.iter().map(|surrogate| surrogate.mismatch).fold(1.0, f64::max);
        let bending = if surrogates.len() > 1 { (mismatch / BENDS).max(1.0) } else { 1.0 };
        return SIMPLEX_SOFTNESS * mismatch * bending;
    }
    softness_at(system, cell, thinness(system, cell).into_iter().fold(1.0, f64::max))
}

/// Per axis of a tensor cell, the half wave of its first added mode over its thickness.
pub(super) fn thinness<const D: usize>(system: &System<D>, cell: CellId) -> [f64; D] {
    let (degrees, slenderness) = (system.space().mesh().degrees(cell), slenderness(system, cell));
    from_fn(|axis| slenderness[axis] / (degrees[axis] + 1) as f64)
}

/// The [`softness`] of those modes of a tensor cell that have at most this [`thinness`].
pub(super) fn softness_at<const D: usize>(system: &System<D>, cell: CellId, thinness: f64) -> f64 {
    let degrees = system.space().mesh().degrees(cell);
    let surrogates = system.surrogates(cell);
    let mismatch = surrogates[0].peak_mismatch;
    // Where the reaction outweighs the diffusion, neither matters.
    let diffusion: f64 =
        (0..D).map(|axis| surrogates[0].along[axis] * ((degrees[axis] + 1).pow(2) as f64)).sum();
    (mismatch * thinness.powi(if surrogates.len() > 1 { 4 } else { 2 }))
        .min(1.0 + diffusion / surrogates[0].mass)
        .max(softness_under_loads(system, cell))
}

/// The softness of a thin cell in a stack that is graded toward a flux or a Robin condition.
///
/// A wave along that side moves the whole stack, down to the depth of its own length, while the surrogate bends one cell
/// alone. Mostly that does no harm, since thin cells have little load. But data that vary load the wave on the side itself,
/// and so does a Robin condition that is stiff over the length of the cell.
fn softness_under_loads<const D: usize>(system: &System<D>, cell: CellId) -> f64 {
    let (mesh, mut softness) = (system.space().mesh(), 1.0_f64);
    let patch = mesh.place(cell).patch();
    let is_in_stack = |face: &Face| {
        let across = patch.intervals[face.axis()];
        across.at(face.side() as f64).distance_to_end(face.side()) <= across.length
    };
    for face in Face::all::<D>().filter(is_in_stack) {
        for (component, surrogate) in system.surrogates(cell).iter().enumerate() {
            let condition = system.setup.condition(patch.root, face, component);
            if condition.is_some_and(|condition| loads_waves(condition, surrogate)) {
                let of_wave =
                    |axis| surrogate.of_degree(face.local(), axis, mesh.degrees(cell)[axis] + 1);
                let softest = face.local::<D>().axes().map(of_wave).fold(f64::INFINITY, f64::min);
                softness = softness.max(0.5 * surrogate.along[face.axis()] / softest);
            }
        }
    }
    softness
}

fn loads_waves<const D: usize>(condition: &Condition<D>, surrogate: &Surrogate<D>) -> bool {
    let length = surrogate.sizes.into_iter().fold(0.0, f64::max);
    let is_stiff = |robin: &Coefficient<D>| {
        robin.constant().is_none_or(|robin| robin * length > surrogate.conductivity())
    };
    !condition.is_dirichlet()
        && (condition.value.constant().is_none() || condition.robin.as_ref().is_some_and(is_stiff))
}

/// By axis, the squared error that may hide in layers at the ends of a slender cell.
pub(super) fn end_layers<const D: usize>(
    system: &System<D>,
    cell: CellId,
    u: TensorRef<D>,
) -> Result<[f64; D]> {
    let mesh = system.space().mesh();
    if mesh.coarse().is_layer(mesh.root(cell)) {
        return Ok([0.0; D]);
    }
    if mesh.is_simplex(cell) {
        return Ok([flat_simplex(system, cell, u) / D as f64; D]);
    }
    let (slenderness, mut hidden) = (slenderness(system, cell), at_sharp_tips(system, cell, u));
    for face in Face::all::<D>() {
        let (axis, mut near_end) = (face.axis(), *mesh.place(cell));
        if slenderness[axis] > resolved(system, cell, axis)
            && near_end.spans[axis].reaches(face.side())
            && is_end(system, cell, face)
        {
            for _ in 0..(slenderness[axis].log2().round() as usize)
                .min(crate::mesh::MAX_LEVEL - near_end.spans[axis].level())
            {
                near_end.spans[axis] = near_end.spans[axis].half(face.side());
            }
            hidden[axis] += END_LAYER * system.energy_in(cell, &near_end, u)?;
        }
    }
    Ok(hidden)
}

/// The length, in widths of an end layer, up to which a tensor cell resolves that layer. One that degree 2 would resolve is
/// not slender at all.
fn resolved<const D: usize>(system: &System<D>, cell: CellId, axis: usize) -> f64 {
    (system.space().mesh().degrees(cell)[axis].max(2) + ADDED_DEGREES).pow(2) as f64
        / LAYER_RESOLVED[usize::from(system.setup.components() > 1)]
}

/// The same for a cell of a solid that runs out in a sharp tip where a layer begins.
///
/// It has no volume in the layer. But its neighbours there hang on its sides, and resolve no more than it does. A square
/// of one thickness at its energy density counts.
fn at_sharp_tips<const D: usize>(system: &System<D>, cell: CellId, u: TensorRef<D>) -> [f64; D] {
    let (setup, place, mut hidden) = (&system.setup, system.space().mesh().place(cell), [0.0; D]);
    let is_in_layer = |entity| setup.components() > 1 && begins_layer(setup, entity);
    for tip in sharp_tips(&setup.coarse, place, is_in_layer) {
        for axis in tip.axes().filter(|&axis| tip.length(axis) > resolved(system, cell, axis)) {
            let energy = system.operator(cell).energy_in_parts(u).gradient.max(0.0);
            hidden[axis] += 0.5 * END_LAYER * energy / tip.area();
        }
    }
    hidden
}

/// Where two faces of a cell meet at an acute angle on a hinge of the coarse mesh: a vertex in two dimensions, an edge in
/// three. In the piece of a flat triangle, both axes then lie along the part.
pub(super) struct Tip<const D: usize> {
    pub hinge: SubEntity<D>,
    /// At an angle `θ`, a coarse cell is `1 / (2 sin θ)` thicknesses long.
    coarse_length: f64,
    /// Per axis, the cell's share of the coarse cell.
    shares: [f64; D],
}

impl<const D: usize> Tip<D> {
    /// The two that lead away from the hinge.
    pub(super) fn axes(&self) -> impl Iterator<Item = usize> {
        (0..D).filter(|&axis| !self.hinge.extends(axis))
    }

    /// That of the cell, in thicknesses of the coarse cell.
    pub(super) fn length(&self, axis: usize) -> f64 {
        self.coarse_length * self.shares[axis]
    }

    /// Likewise its cross-section, in squares of one thickness.
    fn area(&self) -> f64 {
        self.coarse_length * self.axes().map(|axis| self.shares[axis]).product::<f64>()
    }
}

/// The tips of a place on those hinges that pass a test.
pub(super) fn sharp_tips<const D: usize>(
    coarse: &Coarse<D>,
    place: &Place<D>,
    test: impl Fn(CoarseEntity) -> bool,
) -> impl Iterator<Item = Tip<D>> {
    let is_wanted = move |hinge: &SubEntity<D>| {
        hinge.dimension() + 2 == D
            && place.touches(*hinge)
            && test(coarse.entity(place.root, *hinge))
    };
    SubEntity::skeleton().filter(is_wanted).filter_map(|hinge| {
        let at = coarse.map_point(&Patch::whole(place.root), hinge.point(0.5));
        let across = (0..D).filter(|&axis| !hinge.extends(axis));
        let normals: Vec<_> =
            across.map(|axis| at.normals(Face::new(axis, hinge.0[axis]))).collect();
        let cosine = -dot(&normals[0], &normals[1]);
        (cosine > 0.0).then(|| Tip {
            hinge,
            coarse_length: 0.5 / (1.0 - cosine * cosine).max(f64::EPSILON).sqrt(),
            shares: place.spans.map(|span| 0.5_f64.powi(span.level() as i32)),
        })
    })
}

/// The same for a flat simplex at the boundary. It has no axes to tell its ends by, so the share of its
/// energy that lies within one thickness of any side counts.
fn flat_simplex<const D: usize>(system: &System<D>, cell: CellId, u: TensorRef<D>) -> f64 {
    let mesh = system.space().mesh();
    let slenderness = system.operator(cell).on_simplex().map_or(1.0, |form| form.slenderness);
    let resolved = (mesh.degrees(cell)[0] + MOST_ADDED).pow(2) as f64 / LAYER_RESOLVED[0];
    let is_at_corner = || {
        mesh.simplex(cell).is_some_and(|simplex| {
            Support::skeleton(D)
                .any(|part| begins_layer(&system.setup, simplex.entity(mesh.coarse(), part)))
        })
    };
    if slenderness > resolved && is_at_corner() {
        END_LAYER * system.operator(cell).energy_in_parts(u).gradient.max(0.0) * D as f64
            / slenderness
    } else {
        0.0
    }
}

/// Whether an end layer may begin at a vertex, edge or face: at a singular one, and in a solid wherever it is held or loaded.
fn begins_layer<const D: usize>(setup: &Setup<D>, entity: CoarseEntity) -> bool {
    let has_condition = |component| setup.condition_on(entity, component).is_some();
    setup.exponents().at(entity).is_some()
        || (setup.components() > 1 && (0..setup.components()).any(has_condition))
}

/// Whether a slender part ends at a face of a coarse cell, or changes its material, shape or support there.
fn is_end<const D: usize>(system: &System<D>, cell: CellId, face: Face) -> bool {
    let (setup, root) = (&system.setup, system.space().mesh().root(cell));
    let Some((other, _)) = setup.coarse.across(root, face) else { return true };
    let is_singular = |local| setup.exponents().at(setup.coarse.entity(root, local)).is_some();
    setup.equation_index(other) != setup.equation_index(root)
        || face.local().closure().any(is_singular)
}

/// The least degrees at which a cell with these surrogates carries its waves. `amplification` is one over
/// the relative distance to a resonance.
///
/// At degree `p`, the relative error of the eigenvalue `k²` is about `(p!/(2p)!)² (kh)^2p / (2p + 1)`
/// (Ainsworth, 2004).
pub(crate) fn wave_degrees<const D: usize>(
    surrogates: &[Surrogate<D>],
    amplification: f64,
) -> [usize; D] {
    from_fn(|axis| {
        let squares = surrogates.iter().map(|s| 4.0 * (s.negative_mass - s.mass) / s.along[axis]);
        let (square, mut error) = (squares.fold(0.0, f64::max), 1.0);
        let is_enough = |p: &usize| {
            error *= square / (4 * (2 * p - 1) * (2 * p + 1)) as f64;
            error * amplification <= DISPERSION
        };
        (1..MAX_DEGREE).find(is_enough).unwrap_or(MAX_DEGREE)
    })
}

/// The least tail of a cell whose material is anisotropic at a slant to it, as a share of the error in
/// the added degrees.
///
/// Layers then run along the stiff direction, across the cell, and are thinner than it by the root of the
/// mismatch. Below that degree a layer is a kink, whose squared error falls only as `1/p`.
///
/// A skewed cell has a mismatch too, whatever its material. The share of it that is due to the material makes layers
/// that start from corners. They taper toward their start, and so stay kinks up to a higher degree.
pub(super) fn slanted_tail<const D: usize>(system: &System<D>, cell: CellId, degree: usize) -> f64 {
    let [scalar] = system.surrogates(cell) else { return 0.0 };
    let of_material =
        scalar.mismatch.min(system.setup.anisotropy(system.space().mesh().root(cell)));
    let unseen = |resolving: f64| (1.0 - (degree + ADDED_DEGREES) as f64 / resolving).max(0.0);
    let tapering = TAPERING_KINK * unseen(TAPER * (of_material - 1.0).max(0.0).sqrt());
    (KINK * unseen(scalar.mismatch.sqrt())).max(tapering) * degree as f64
}

impl<const D: usize> Estimate<D> {
    /// If it meets the tolerance although some cells cannot carry their waves, those cells share the
    /// whole solution as their error.
    pub(super) fn with_unresolved_waves(
        mut self,
        system: &System<D>,
        tolerance: f64,
    ) -> Result<Self> {
        if self.relative() > tolerance {
            return Ok(self);
        }
        let (mesh, amplification) = (system.space().mesh(), system.amplification()?);
        if amplification * WEIGHT_ERROR > tolerance.max(f64::EPSILON.sqrt()) {
            return Err(Error::Singular(
                "the negative reaction is at an eigenvalue, as far as double precision can tell"
                    .into(),
            ));
        }
        let is_unresolved = |&cell: &CellId| {
            let least = wave_degrees(system.surrogates(cell), amplification);
            (0..D).any(|axis| mesh.degrees(cell)[axis] < least[axis])
        };
        let cells: Vec<_> = mesh.own_cells().filter(is_unresolved).collect();
        let count = mesh.ranks().sum(cells.len() as f64);
        for cell in cells {
            self.errors_squared[cell.index()] += self.norm_squared / count;
            self.add_unseen(cell, self.norm_squared / count);
            self.causes[cell] = Cause::Waves;
        }
        self.total += if count > 0.0 { self.norm_squared } else { 0.0 };
        Ok(self)
    }
}
