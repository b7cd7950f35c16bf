//! Stacks of thin cells.
//!
//! A thin cell ties its two long faces together, and has next to no volume in which an error could
//! show. If it is coarser along those faces than its neighbour, it pins that neighbour down. If it
//! has finer Dirichlet data on one than the neighbour behind the other allows, the difference is
//! squeezed into its thickness, and refining it has *raised* the error. So splits and degrees along
//! a face are passed on through a stack, for as far as a difference between them would reach.

use std::array::from_fn;

use super::tuning::{THIN, THIN_INSIDE};
use crate::Result;
use crate::base::{deadline, parallel};
use crate::element::surrogate::Surrogate;
use crate::mesh::entity::Face;
use crate::mesh::forest::contact::Contact;
use crate::mesh::forest::plan::Change;
use crate::mesh::{CellId, Mesh, Plan};
use crate::solve::system::System;
use crate::space::facing::Facing;

/// Extends a plan for the mesh of `system` until all stacks carry what their ends resolve. A stack
/// may run through many ranks, so each follows all of them in the forest.
pub(super) fn carry_through_stacks<const D: usize>(
    system: &System<D>,
    mut plan: Plan<D>,
) -> Result<Plan<D>> {
    let has_stacks = |change: &(CellId, Change<D>)| {
        !system.space().mesh().is_simplex(change.0)
            || matches!(&change.1, Change::Replace(new) if !new.children().is_empty())
    };
    if D == 1 || !system.space().mesh().ranks().any(plan.changes.iter().any(has_stacks)) {
        return Ok(plan);
    }
    let mut mesh = system.space().mesh().refined(&plan);
    while let Ok(current) = mesh {
        let next = current.ranks().agree(Stacks::new(system, &current).plan())?;
        if next.is_empty() {
            break;
        }
        mesh = current.refined_alike(&next);
        plan.then(next);
    }
    Ok(plan)
}

struct Stacks<'a, const D: usize> {
    system: &'a System<D>,
    mesh: &'a Mesh<D>,
    /// Per cell, that of the cell of the solved mesh that it came from, scaled to it.
    surrogates: Vec<Surrogate<D>>,
    /// Per cell and face that is no larger than its neighbour's, their contact; the face is `small`.
    behind: Vec<[[Option<Contact>; 2]; D]>,
}

/// The axes to split a cell along, and its degrees.
type Wish<const D: usize> = ([bool; D], [usize; D]);

impl<'a, const D: usize> Stacks<'a, D> {
    fn new(system: &'a System<D>, mesh: &'a Mesh<D>) -> Self {
        let mut behind = vec![[[None; 2]; D]; mesh.cell_count()];
        let mirrored = mesh.contacts().iter().filter(|c| !c.hanging).map(|c| Contact {
            small: c.large,
            large: c.small,
            ..*c
        });
        for contact @ Contact { small: (cell, face), .. } in
            mesh.contacts().iter().copied().chain(mirrored)
        {
            behind[cell.index()][face.axis()][face.side()] = Some(contact);
        }
        let (solved, mut sources) = (system.space().mesh(), Vec::with_capacity(mesh.cell_count()));
        // Both meshes list their cells depth first, and this one refines the other.
        let mut source = 0;
        for place in mesh.cells().map(|cell| &mesh.cell(cell).place) {
            while !solved.pieces(CellId::new(source)).any(|piece| piece.contains(place)) {
                source += 1;
            }
            sources.push(CellId::new(source));
        }
        let surrogates = parallel::map(sources.len(), |cell| {
            let (old, new) = (solved.levels(sources[cell]), mesh.levels(CellId::new(cell)));
            let ratios = from_fn(|axis| 0.5_f64.powi((new[axis] - old[axis]) as i32));
            let source = system.surrogates(sources[cell])[0];
            (if solved.is_simplex(sources[cell]) { source.of_piece() } else { source })
                .scaled(ratios)
        });
        Self { system, mesh, surrogates, behind }
    }

    fn plan(&self) -> Result<Plan<D>> {
        let mesh = self.mesh;
        let mut changes: Vec<Wish<D>> =
            mesh.cells().map(|cell| ([false; D], mesh.degrees(cell))).collect();
        for cell in mesh.cells().filter(|&cell| !mesh.is_simplex(cell)) {
            deadline::check()?;
            for face in Face::all::<D>() {
                let thickness = if self.has_varying_data(cell, face) {
                    self.surrogates[cell.index()].sizes[face.axis()]
                } else {
                    0.0
                };
                self.pass_on(cell, face, thickness, &mut changes);
            }
        }
        let mut plan = Plan::new();
        for (cell, (axes, degrees)) in mesh
            .cells()
            .zip(changes)
            .filter(|&(cell, change)| change != ([false; D], mesh.degrees(cell)))
        {
            plan.split(cell, axes, degrees);
        }
        Ok(plan)
    }

    fn has_varying_data(&self, cell: CellId, face: Face) -> bool {
        let (setup, place) = (&self.system.setup, self.mesh.place(cell));
        let varies = |component| {
            let data = setup.dirichlet(setup.coarse.entity(place.root, face.local()), component);
            data.is_some_and(|data| data.constant().is_none())
        };
        place.spans[face.axis()].reaches(face.side()) && (0..setup.components()).any(varies)
    }

    /// Passes a cell's resolution on, away from `face`. `thickness` is the cell's own if that face
    /// has Dirichlet data, which then also the first thick cell must follow; else it is zero.
    fn pass_on(
        &self,
        mut cell: CellId,
        mut face: Face,
        mut thickness: f64,
        changes: &mut [Wish<D>],
    ) {
        let (first, mut degrees, has_data) =
            (&self.surrogates[cell.index()], self.mesh.degrees(cell), thickness > 0.0);
        let thin = if has_data { THIN } else { THIN_INSIDE };
        // Per axis, the thickness up to which its finest mode is tied.
        let mut reach: [f64; D] = from_fn(|axis| {
            let wave =
                first.along[axis] * (degrees[axis] * (degrees[axis] + 1)) as f64 + first.mass;
            if axis == face.axis() {
                0.0
            } else {
                first.sizes[face.axis()] * (first.along[face.axis()] / (thin * wave)).sqrt()
            }
        });
        let mut is_finer = [false; D];
        while let Some(contact) = &self.behind[cell.index()][face.axis()][1 - face.side()] {
            (cell, face) = contact.large;
            let before = thickness;
            thickness += self.surrogates[cell.index()].sizes[face.axis()];
            let split_within = if has_data { before } else { thickness };
            if reach.iter().all(|&reach| reach <= split_within) {
                return;
            }
            let (facing, change) = (Facing::new(self.mesh, contact), &mut changes[cell.index()]);
            (reach, degrees) = (
                facing.small_axes.map(|axis| reach[axis]),
                facing.small_axes.map(|axis| degrees[axis]),
            );
            is_finer = from_fn(|axis| is_finer[facing.small_axes[axis]] || facing.is_shorter(axis));
            for axis in 0..D {
                change.0[axis] |=
                    reach[axis] > split_within && is_finer[axis] && self.mesh.can_split(cell)[axis];
                change.1[axis] =
                    change.1[axis].max(if reach[axis] > thickness { degrees[axis] } else { 1 });
            }
        }
    }
}
