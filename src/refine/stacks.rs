//! Stacks of thin cells on a boundary with varying Dirichlet data.
//!
//! A thin cell ties its two long faces together. If the data on one are resolved more finely than
//! the neighbour behind the other allows, the difference is squeezed into the cell's thickness, and
//! refining the cell has *raised* the error. So the splits and degrees along the boundary are passed
//! on inward, until the stack is as thick as the distance over which such a difference dies out.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use crate::mesh::contact::Contact;
use crate::mesh::entity::Face;
use crate::mesh::{CellId, Mesh, Plan};
use crate::solve::cell::stiffness::Stiffness;
use crate::solve::system::System;
use crate::space::facing::Facing;

/// A stack is thin while it is this much stiffer across than its finest mode is along it.
const THIN: f64 = 2.0;

/// Extends a plan for the mesh of `system` until all stacks carry their data.
pub(super) fn carry_boundary_data<const D: usize>(system: &System<D>, plan: Plan<D>) -> Plan<D> {
    let conditions = &system.setup.problem.parts.conditions;
    if D == 1 || !conditions.iter().any(|(_, c)| c.is_dirichlet() && c.value.constant().is_none()) {
        return plan;
    }
    let (mut plan, mut mesh) = (plan.clone(), system.space().mesh().refined(&plan));
    while let Ok(current) = mesh {
        let next = Stacks::new(system, &current).plan();
        if next.is_empty() {
            break;
        }
        mesh = current.refined(&next);
        plan.then(next);
    }
    plan
}

struct Stacks<'a, const D: usize> {
    system: &'a System<D>,
    mesh: &'a Mesh<D>,
    /// For each face that is no larger than its neighbour's, their contact; the face is its `small`.
    behind: FxHashMap<(CellId, Face), Contact>,
}

impl<'a, const D: usize> Stacks<'a, D> {
    fn new(system: &'a System<D>, mesh: &'a Mesh<D>) -> Self {
        let mirrored = mesh.contacts().iter().filter(|c| !c.hanging).map(|c| Contact {
            small: c.large,
            large: c.small,
            ..*c
        });
        let behind = mesh
            .contacts()
            .iter()
            .copied()
            .chain(mirrored)
            .map(|contact| (contact.small, contact))
            .collect();
        Self { system, mesh, behind }
    }

    fn plan(&self) -> Plan<D> {
        let (mesh, setup) = (self.mesh, &self.system.setup);
        let mut changes: Vec<_> =
            mesh.cells().map(|cell| ([false; D], mesh.degrees(cell))).collect();
        for (cell, face) in
            mesh.cells().flat_map(|cell| mesh.boundary_faces(cell).map(move |face| (cell, face)))
        {
            let entity = mesh.coarse().entity(mesh.place(cell).root, face.local());
            let varies = |&c: &usize| {
                setup.dirichlet(entity, c).is_some_and(|data| data.constant().is_none())
            };
            if let Some(component) = (0..setup.components()).find(varies) {
                self.pass_inward(cell, face, component, &mut changes);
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
        plan
    }

    /// That of the cell of the solved mesh that this one came from, scaled to it.
    fn stiffness(&self, cell: CellId, component: usize) -> Stiffness<D> {
        let (place, solved, mut source) =
            (self.mesh.place(cell), self.system.space().mesh(), CellId::new(0));
        solved.forest().overlapping(place, &mut |found| source = found);
        self.system.factored.cells.operators[source.index()].stiffness[component]
            .on_piece(&solved.place(source).patch(), &place.patch())
    }

    fn pass_inward(
        &self,
        mut cell: CellId,
        mut face: Face,
        component: usize,
        changes: &mut [([bool; D], [usize; D])],
    ) {
        let (first, mut degrees) = (self.stiffness(cell, component), self.mesh.degrees(cell));
        let mut waves: [f64; D] = from_fn(|axis| {
            first.along[axis] * (degrees[axis] * (degrees[axis] + 1)) as f64 + first.mass
        });
        let (across, first_thickness) = (first.along[face.axis()], first.sizes[face.axis()]);
        let tied = |waves: [f64; D], face: Face, thickness: f64| -> [bool; D] {
            from_fn(|axis| {
                axis != face.axis()
                    && across * (first_thickness / thickness).powi(2) > THIN * waves[axis]
            })
        };
        let mut thickness = first_thickness;
        while tied(waves, face, thickness).contains(&true) {
            let Some(contact) = self.behind.get(&(cell, Face::new(face.axis(), 1 - face.side())))
            else {
                return;
            };
            let facing = Facing::new(self.mesh, contact);
            (cell, face) = contact.large;
            (waves, degrees) = (
                facing.small_axes.map(|axis| waves[axis]),
                facing.small_axes.map(|axis| degrees[axis]),
            );
            let (must_split, can_split) = (tied(waves, face, thickness), self.mesh.can_split(cell));
            thickness += self.stiffness(cell, component).sizes[face.axis()];
            let (change, must_rise) = (&mut changes[cell.index()], tied(waves, face, thickness));
            for axis in 0..D {
                change.0[axis] |= must_split[axis] && can_split[axis] && facing.is_shorter(axis);
                change.1[axis] =
                    change.1[axis].max(if must_rise[axis] { degrees[axis] } else { 1 });
            }
            if (0..D).any(|axis| change.0[axis] && facing.is_shorter(axis)) {
                return;
            }
        }
    }
}
