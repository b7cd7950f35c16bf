//! Refinement toward lengths that the problem tells beforehand: waves, and layers at an outflow.
//!
//! Until these are resolved, Galerkin's solution is wrong everywhere, and so is all that `u*` could say
//! about where to refine. So a step that has any of them does nothing else.

use std::array::from_fn;

use super::tuning::{MARGIN, OUTFLOW_CELL, OUTFLOW_DEGREE, OUTFLOW_UNRESOLVED, WAVE_DEGREE};
use crate::Result;
use crate::estimate::lengths::wave_degrees;
use crate::mesh::entity::Face;
use crate::mesh::forest::cell::Place;
use crate::mesh::{CellId, Mesh, Plan, Subdivision};
use crate::polynomials::simplex::Support;
use crate::solve::system::System;

/// The plan that resolves them; `None` if they are. A layer need not be there, so it is for a solution
/// that is known to be mostly wrong.
pub(super) fn resolve<const D: usize>(system: &System<D>) -> Result<Option<Plan<D>>> {
    let (mesh, amplification, mut plan) =
        (system.space().mesh(), MARGIN * system.amplification()?, Plan::new());
    for cell in mesh.own_cells() {
        let layers = if mesh.is_simplex(cell) { [[0; 2]; D] } else { outflow_levels(system, cell) };
        if mesh.is_simplex(cell) && may_have_outflow(system, cell) {
            plan.split(cell, [true; D], mesh.degrees(cell));
        } else if layers != [[0; 2]; D] {
            plan.subdivide(cell, graded(mesh, *mesh.place(cell), layers, mesh.degrees(cell)));
        } else if let Some(subdivision) = for_waves(system, cell, amplification) {
            plan.subdivide(cell, subdivision);
        }
    }
    Ok(mesh.ranks().any(!plan.is_empty()).then_some(plan))
}

/// Raises a cell's degrees until it carries its waves, or halves it where they would be too high.
fn for_waves<const D: usize>(
    system: &System<D>,
    cell: CellId,
    amplification: f64,
) -> Option<Subdivision<D>> {
    let (mesh, most) = (system.space().mesh(), WAVE_DEGREE[D - 1]);
    let (degrees, least) =
        (mesh.degrees(cell), least_degrees(system, cell, [false; D], amplification));
    if (0..D).all(|axis| least[axis] <= degrees[axis]) {
        return None;
    }
    let axes: [bool; D] =
        from_fn(|a| least[a] > most.max(degrees[a] + 2) && mesh.can_split(cell)[a]);
    let least = least_degrees(system, cell, axes, amplification);
    // Halves that must be halved again are cheapest as they are.
    let is_enough = (0..D).all(|axis| !axes[axis] || least[axis] <= most);
    let raised =
        |axis: usize| if axes[axis] { least[axis].max(2) } else { least[axis].max(degrees[axis]) };
    Some(Subdivision::split(axes, |_| {
        Subdivision::cell(if is_enough { from_fn(raised) } else { degrees })
    }))
}

/// The degrees that the waves ask of a cell's children, if it is halved along `axes`.
pub(super) fn least_degrees<const D: usize>(
    system: &System<D>,
    cell: CellId,
    axes: [bool; D],
    amplification: f64,
) -> [usize; D] {
    let surrogates = system.surrogates(cell);
    if surrogates.iter().all(|surrogate| surrogate.negative_mass == 0.0) {
        return [1; D];
    }
    let ratios = axes.map(|is_split| if is_split { 0.5 } else { 1.0 });
    wave_degrees(&surrogates.iter().map(|s| s.scaled(ratios)).collect::<Vec<_>>(), amplification)
}

/// Per axis and side, the halvings toward a Dirichlet face that the flow leaves by. The layer there has
/// the width `a / b·n`, for the diffusion `a` across it.
fn outflow_levels<const D: usize>(system: &System<D>, cell: CellId) -> [[usize; 2]; D] {
    let (mesh, setup, mut levels) = (system.space().mesh(), &system.setup, [[0; 2]; D]);
    for (component, surrogate) in system.surrogates(cell).iter().enumerate() {
        for axis in (0..D).filter(|&axis| surrogate.drift[axis] != 0.0) {
            let (face, place) =
                (Face::new(axis, usize::from(surrogate.drift[axis] > 0.0)), mesh.place(cell));
            let widths = 2.0 * surrogate.drift[axis].abs() / surrogate.along[axis];
            let is_held = place.spans[axis].reaches(face.side())
                && setup
                    .dirichlet(setup.coarse.entity(place.root, face.local()), component)
                    .is_some();
            if is_held
                && widths
                    > (OUTFLOW_UNRESOLVED * mesh.degrees(cell)[axis].pow(2) as f64)
                        .max(2.0 * OUTFLOW_CELL)
                && mesh.can_split(cell)[axis]
            {
                levels[axis][face.side()] = (widths / OUTFLOW_CELL).log2().round() as usize;
            }
        }
    }
    levels
}

/// Whether a simplex has a Dirichlet face by which the flow leaves in a layer that it cannot resolve. It is
/// then cut, so that its pieces can be graded.
fn may_have_outflow<const D: usize>(system: &System<D>, cell: CellId) -> bool {
    let (mesh, setup) = (system.space().mesh(), &system.setup);
    let (Some(simplex), Some(form)) = (mesh.simplex(cell), system.operator(cell).on_simplex())
    else {
        return false;
    };
    let unresolved =
        (OUTFLOW_UNRESOLVED * mesh.degrees(cell)[0].pow(2) as f64).max(2.0 * OUTFLOW_CELL);
    (0..=D).flat_map(|opposite| (0..setup.components()).map(move |c| (opposite, c))).any(
        |(opposite, c)| {
            form.outflow(opposite, c) > unresolved
                && setup
                    .dirichlet(simplex.entity(&setup.coarse, Support::side(D, opposite)), c)
                    .is_some()
        },
    )
}

/// A place halved again and again toward its faces, as often as `levels` says.
fn graded<const D: usize>(
    mesh: &Mesh<D>,
    place: Place<D>,
    levels: [[usize; 2]; D],
    degrees: [usize; D],
) -> Subdivision<D> {
    let can_split = mesh.can_split_place(&place);
    let axes: [bool; D] = from_fn(|axis| levels[axis] != [0; 2] && can_split[axis]);
    if !axes.contains(&true) {
        return Subdivision::fresh_cell(degrees);
    }
    Subdivision::split(axes, |sides| {
        let (mut child, mut left, mut degrees) = (place, [[0; 2]; D], degrees);
        for axis in (0..D).filter(|&axis| axes[axis]) {
            child.spans[axis] = place.spans[axis].half(sides[axis]);
            left[axis][sides[axis]] = levels[axis][sides[axis]].saturating_sub(1);
            if levels[axis].contains(&1) {
                degrees[axis] = degrees[axis].max(OUTFLOW_DEGREE);
            }
        }
        graded(mesh, child, left, degrees)
    })
}
