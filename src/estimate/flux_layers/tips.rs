//! Layers at the sharp tips of flat cells.
//!
//! A flat triangle may touch a loaded face with its tip alone. It has no share of that face and next to no volume in the
//! layer. But its neighbours hang on its sides, so along those lines the layer is pinned to the tip's polynomial,
//! however fine the neighbours are. That polynomial then leaves a flux `j` unbalanced at the tip. If it resolves nothing
//! above the depth `w`, the layer is at most that deep and that wide, and has an energy of about `j² w² / (a + α w)`.
//! In three dimensions the tip is an edge, and this is the energy per length.

use rustc_hash::FxHashMap;

use super::Layers;
use super::face::Load;
use crate::estimate::Estimate;
use crate::estimate::lengths::{Tip, sharp_tips};
use crate::estimate::tuning::{THIN_LAYER, TIP_LAYER};
use crate::mesh::coarse::{CoarseEntity, RootId};
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::forest::cell::Place;
use crate::mesh::geometry::norm;
use crate::polynomials::rule::Rule;
use crate::problem::setup::Setup;
use crate::solve::Solution;
use crate::solve::system::System;

/// A hinge of a coarse face with a flux that varies, as the cell of that face sees it.
struct LoadedHinge<const D: usize> {
    root: RootId,
    face: Face,
    hinge: SubEntity<D>,
}

type LoadedHinges<const D: usize> = FxHashMap<CoarseEntity, Vec<LoadedHinge<D>>>;

impl<const D: usize> Estimate<D> {
    /// If it meets the tolerance, with the layers that sharp tips pin.
    pub(in crate::estimate) fn with_layers_at_tips(
        mut self,
        system: &System<D>,
        solution: &Solution<D>,
        tolerance: f64,
    ) -> Self {
        if self.relative() > tolerance {
            return self;
        }
        let hinges = loaded_hinges(&system.setup);
        if !hinges.is_empty() {
            let partition = solution.mesh().partition();
            self.add_layers(
                &partition.map(|cell| Layers { system, solution, cell }.at_tips(&hinges)),
            );
        }
        self
    }
}

fn loaded_hinges<const D: usize>(setup: &Setup<D>) -> LoadedHinges<D> {
    let varies = |&(root, face): &(RootId, Face)| {
        (0..setup.components())
            .filter_map(|component| setup.condition(root, face, component))
            .any(|condition| !condition.is_dirichlet() && condition.value.constant().is_none())
    };
    let mut hinges = LoadedHinges::default();
    for (root, face) in setup.coarse.boundary_faces().filter(varies) {
        for hinge in face.local::<D>().closure().filter(|hinge| hinge.dimension() + 2 == D) {
            let entity = setup.coarse.entity(root, hinge);
            hinges.entry(entity).or_default().push(LoadedHinge { root, face, hinge });
        }
    }
    hinges
}

impl<const D: usize> Layers<'_, D> {
    /// By axis, the energy of the layers that its tips pin.
    fn at_tips(&self, hinges: &LoadedHinges<D>) -> [f64; D] {
        let (coarse, mut hidden) = (&self.system.setup.coarse, [0.0; D]);
        for place in self.solution.mesh().pieces(self.cell) {
            for tip in sharp_tips(coarse, &place, |entity| hinges.contains_key(&entity)) {
                let is_thin =
                    |&axis: &usize| 0.5 * tip.length(axis) * self.resolution(axis) > THIN_LAYER;
                for axis in tip.axes().filter(is_thin) {
                    let loaded = &hinges[&coarse.entity(place.root, tip.hinge)];
                    let energies = loaded.iter().map(|at| self.at_tip(&place, &tip, axis, at));
                    let face = Face::new(axis, tip.hinge.0[axis]);
                    self.add_across(face, energies.fold(0.0, f64::max), &mut hidden);
                }
            }
        }
        hidden
    }

    /// The energy that the side of a tip along one axis pins, of the layer under one face.
    fn at_tip(&self, place: &Place<D>, tip: &Tip<D>, axis: usize, loaded: &LoadedHinge<D>) -> f64 {
        let coarse = &self.system.setup.coarse;
        let along = tip.hinge.axes().next();
        let rule = if along.is_some() { Rule::gauss(2) } else { Rule::end(0) };
        let density = |fraction: f64| {
            let at = tip.hinge.point(fraction);
            let mapped = coarse.map_point(&place.patch(), at);
            let tangent = |axis: usize| mapped.jacobian(0).map(|row| row[axis]);
            let probes = self.solution.field().probes_at(self.cell, place, at);
            let on_face = self.seen_from(loaded, place, tip.hinge, fraction);
            let energy = |load: Load<D>| {
                let depth = self.resolution(axis) * load.across(&tangent(axis));
                (load.unbalanced * depth).powi(2) / (load.diffusion + load.robin * depth)
            };
            let loads = self.loads_at(loaded.root, loaded.face, on_face, &probes);
            let revolution = mapped.measures(None)[0] / mapped.determinant(0).abs();
            let length = revolution * along.map_or(1.0, |along| norm(&tangent(along)));
            length * loads.into_iter().map(energy).sum::<f64>()
        };
        let terms =
            rule.fractions.iter().zip(&rule.weights).map(|(&s, weight)| weight * density(s));
        // Data may be singular at the tip, which the data oscillation counts.
        TIP_LAYER * terms.filter(|term| term.is_finite()).sum::<f64>()
    }

    /// The point at a fraction of the hinge of a piece, in the coarse cell of a loaded face.
    fn seen_from(
        &self,
        loaded: &LoadedHinge<D>,
        place: &Place<D>,
        hinge: SubEntity<D>,
        fraction: f64,
    ) -> [f64; D] {
        let coarse = &self.system.setup.coarse;
        let entity = coarse.entity(place.root, hinge);
        let along = |(own, other): (usize, usize)| {
            let is_reversed = |root, axis| coarse.orientation(root, entity).is_reversed(axis);
            let is_opposed = is_reversed(place.root, own) != is_reversed(loaded.root, other);
            place.patch().intervals[own].at(fraction).distance_to_end(usize::from(is_opposed))
        };
        let along = hinge.axes().zip(loaded.hinge.axes()).map(along).next().unwrap_or_default();
        loaded.hinge.point(along)
    }
}
