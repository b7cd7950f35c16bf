//! Layers between two cells. Where a source or a material changes at a face, the solution of the reduced equation has
//! a kink there. Polynomials hold that exactly, and show no sign of the layer that rounds it off.

use super::Layers;
use crate::estimate::Estimate;
use crate::estimate::tuning::{LAYERS_MATTER, THIN_LAYER};
use crate::mesh::entity::Face;
use crate::mesh::forest::cell::Place;
use crate::polynomials::simplex::Support;
use crate::solve::Solution;
use crate::solve::system::System;

/// Integrals over one side of a face, or over both, for one component.
struct Side {
    face: Face,
    /// The place of the whole face and the component among those of the mesh.
    slot: usize,
    /// Of the unbalanced flux, of the layer's stiffness, and of what polynomials add to that.
    integrals: [f64; 3],
}

impl<const D: usize> Estimate<D> {
    /// If it meets the tolerance, with the layers that the mean jump of the flux makes at each face.
    pub(in crate::estimate) fn with_inner_layers(
        mut self,
        system: &System<D>,
        solution: &Solution<D>,
        tolerance: f64,
    ) -> Self {
        let (partition, layers) =
            (solution.mesh().partition(), |cell| Layers { system, solution, cell });
        if self.relative() > tolerance
            || partition.map(|cell| layers(cell).bound()).sum() <= LAYERS_MATTER * self.total
        {
            return self;
        }
        let sides = partition.map(|cell| layers(cell).inner_sides());
        let slots = system.space().topology().entities.len() * system.setup.components();
        let mut totals = vec![[0.0; 3]; slots];
        for side in sides.values().flatten() {
            (0..3).for_each(|k| totals[side.slot][k] += side.integrals[k]);
        }
        partition.ranks.sum_each(totals.as_flattened_mut());
        let hidden = partition.map(|cell| {
            let mut hidden = [0.0; D];
            for side in sides[cell].iter().filter(|side| side.integrals[2] > 0.0) {
                // `J² (1/K − 1/(K + ΔK))` for the whole face, shared out by `ΔK`.
                let [flux, stiffness, added] = totals[side.slot];
                let energy = (flux / stiffness) * (flux / (stiffness + added)) * side.integrals[2];
                layers(cell).add_across(side.face, energy, &mut hidden);
            }
            hidden
        });
        self.add_layers(&hidden);
        self
    }
}

impl<const D: usize> Layers<'_, D> {
    /// About the most that its thin layers can hold: they change the gradient by no more than it is.
    fn bound(&self) -> f64 {
        let is_thin = |&axis: &usize| self.rate(axis) * self.resolution(axis) > THIN_LAYER;
        let share: f64 = (0..D).filter(is_thin).map(|axis| self.rate(axis).recip()).sum();
        share * self.solution.sizes.gradients[self.cell.index()]
    }

    /// Its side of each face that it shares with other cells.
    fn inner_sides(&self) -> Vec<Side> {
        let components = self.system.setup.components();
        let mut sides = Vec::new();
        for (entity, place, face) in
            self.faces().into_iter().filter(|(_, place, face)| self.is_inner(place, *face))
        {
            let first = sides.len();
            let slots = entity * components..(entity + 1) * components;
            sides.extend(slots.map(|slot| Side { face, slot, integrals: [0.0; 3] }));
            for point in self.face_points(&place, face) {
                let added = point.layer.discrete_stiffness() - point.layer.stiffness;
                let densities = [point.unbalanced, point.layer.stiffness, added];
                let integrals = &mut sides[first + point.component].integrals;
                (0..3).for_each(|k| integrals[k] += point.area * densities[k]);
            }
        }
        sides
    }

    /// The faces of its pieces that lie on its own boundary, each with the index of the largest face that holds it.
    fn faces(&self) -> Vec<(usize, Place<D>, Face)> {
        let (mesh, topology, cell) =
            (self.solution.mesh(), self.system.space().topology(), self.cell);
        let Some(simplex) = mesh.simplex(cell) else {
            let master = |face: Face| topology.master(topology.of_cell(cell, face.local()).0);
            let faces = Face::all::<D>()
                .filter_map(|face| Some((master(face)?.index(), *mesh.place(cell), face)));
            return faces.collect();
        };
        let of_side = |opposite| {
            let entity = topology.of_simplex(cell, Support::side(D, opposite)).index();
            simplex.faces(opposite).map(move |(root, face)| (entity, Place::whole(root), face))
        };
        (0..=D).flat_map(of_side).collect()
    }

    /// Whether the flux through a face goes on into a cell, and no load or contact resistance lies between.
    fn is_inner(&self, place: &Place<D>, face: Face) -> bool {
        let setup = &self.solution.setup;
        let is_plain = || {
            let is_solid = |(root, _)| !setup.coarse.is_layer(root);
            !setup.is_outer(place.root, face)
                && setup.coarse.across(place.root, face).is_some_and(is_solid)
        };
        !setup.coarse.is_layer(place.root)
            && (!place.spans[face.axis()].reaches(face.side()) || is_plain())
    }
}
