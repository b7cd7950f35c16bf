//! Layers that a flux drives into a cell, and that are too thin for its added degrees.
//!
//! On a Neumann or Robin face, the solution leaves the flux `j = g − α u − n·A∇u` unbalanced. The error then has a
//! layer `exp(−μ s)` in the depth `s`, where `a μ² − (b·n) μ − λ = 0` for the diffusion `a` across the face. `λ` is
//! the reaction, plus what diffusion and convection along the face carry away. The layer's energy is at most
//! `∫ j² / (a μ + α)`. Between two cells, `j` is the jump of the flux, and the stiffnesses `a μ` of both sides add.
//!
//! Polynomials of degree `q` cannot fall off within less than `1/(q + 1)²` of their cell. To them a thinner layer
//! is stiffer by that ratio, and the correction shows only so much of it. The rest is counted here. This happens
//! under a strong reaction, at an outflow, along a wall in a fast flow, at the end of a slender part, and at a thin bore.

mod face;
mod inner;
mod tips;

use std::cell::LazyCell;
use std::f64::consts::PI;

use super::Estimate;
use super::lengths::slenderness_with_taper;
use super::tuning::{ADDED_DEGREES, DEPTH_OF_SIMPLEX, STEP_ENERGY, THIN_LAYER};
use crate::element::surrogate::Surrogate;
use crate::mesh::CellId;
use crate::mesh::entity::Face;
use crate::mesh::forest::cell::Place;
use crate::mesh::partition::Owned;
use crate::solve::Solution;
use crate::solve::system::System;
use crate::space::shapes::raised;

/// The layers in one cell.
pub(super) struct Layers<'a, const D: usize> {
    pub system: &'a System<D>,
    pub solution: &'a Solution<D>,
    pub cell: CellId,
}

/// The layer that a flux at one place would make.
#[derive(Debug, Clone, Copy)]
struct Layer {
    /// `a μ`, the flux per unit of its height.
    stiffness: f64,
    /// The thinnest layer that the enriched cell holds, over this one's width.
    thinness: f64,
}

impl Layer {
    /// Where the path of a flux widens with the depth, as from a thin bore, the solution goes as a logarithm. Down to the
    /// depth that polynomials resolve, the conductance grows by the factor `widening` from a first `stiffness`.
    fn spreading(stiffness: f64, widening: f64) -> Self {
        Self { stiffness: stiffness * (widening - 1.0) / widening.ln(), thinness: widening.ln() }
    }

    fn is_thin(self) -> bool {
        self.thinness > THIN_LAYER
    }

    /// The stiffness that it has to the enriched polynomials.
    fn discrete_stiffness(self) -> f64 {
        self.stiffness * if self.is_thin() { self.thinness.hypot(1.0) } else { 1.0 }
    }

    /// The energy that those miss of the response to a unit flux, beside a Robin coefficient.
    fn hidden_compliance(self, robin: f64) -> f64 {
        match self.is_thin() {
            true => (self.stiffness + robin).recip() - (self.discrete_stiffness() + robin).recip(),
            false => 0.0,
        }
    }
}

impl<const D: usize> Estimate<D> {
    /// Adds the energies of layers, by cell and axis, that the correction does not show.
    fn add_layers(&mut self, hidden: &Owned<[f64; D]>) {
        self.add_data_errors(|cell| hidden[cell]);
        for (cell, energies) in hidden.iter() {
            self.add_unseen(cell, energies.iter().sum());
        }
    }
}

impl<const D: usize> Layers<'_, D> {
    /// By axis, the squared error that the correction does not show at the boundary, at sheet sources and at point loads.
    pub(super) fn under_loads(&self) -> [f64; D] {
        let (setup, mesh) = (&self.solution.setup, self.solution.mesh());
        let mut hidden = [self.at_point_loads(); D];
        let may_be_thin = LazyCell::new(|| self.may_be_thin());
        for place in mesh.pieces(self.cell) {
            for face in setup.outer_faces(&place) {
                if *may_be_thin || self.may_spread(&place, face) {
                    self.add_across(face, self.on_outer_face(&place, face), &mut hidden);
                }
            }
        }
        hidden
    }

    /// The least tail of a cell whose added degrees hardly decay, as a share of the error in those. `sources` has that
    /// error by axis.
    ///
    /// A flow carries a step along, between two streams or beside a Dirichlet wall, in a layer as thin as that under a
    /// flux. Polynomials smear the step over the least width that they hold, and show only that share of its energy.
    pub(super) fn crosswind_tail(&self, sources: [f64; D]) -> f64 {
        let operator = self.system.operator(self.cell);
        let of_axis = |axis: usize| {
            let thinness = |(component, own): (usize, &Surrogate<D>)| {
                let carried = |along: usize| {
                    let wave = 0.5 * PI * own.sizes[along] / self.solution.setup.diameter;
                    wave * own.along[along] * self.drift(along, component)
                };
                let carried: f64 = (0..D).filter(|&along| along != axis).map(carried).sum();
                let [of_flow, of_reaction] = [carried, own.mass]
                    .map(|weight| weight / own.along[axis] * self.resolution(axis).powi(2));
                // Where the reaction has the energy of the smeared step, a sharper one has less.
                STEP_ENERGY * of_flow.sqrt() / (1.0 + of_reaction)
            };
            sources[axis] * operator.surrogates.iter().enumerate().map(thinness).fold(0.0, f64::max)
        };
        (0..D).map(of_axis).sum::<f64>() / sources.iter().sum::<f64>().max(f64::MIN_POSITIVE)
    }

    fn on_outer_face(&self, place: &Place<D>, face: Face) -> f64 {
        let points = self.face_points(place, face);
        let energy = |point: &face::FacePoint| {
            point.area * point.unbalanced.powi(2) * point.layer.hidden_compliance(point.robin)
        };
        points.iter().map(energy).sum()
    }

    /// In one dimension a point load has finite energy, and a layer on either side. Inside a cell, degree `q` resolves
    /// only `1/q` of it.
    fn at_point_loads(&self) -> f64 {
        if D > 1 {
            return 0.0;
        }
        let (setup, mesh) = (&self.solution.setup, self.solution.mesh());
        let (place, degree) = (mesh.place(self.cell), mesh.degrees(self.cell)[0] + ADDED_DEGREES);
        let loads = setup.point_loads(place.root).filter(|(_, at)| at.is_in(place));
        let energies = loads.map(|(load, _)| {
            let (along, rate) =
                (self.system.surrogates(self.cell)[load.component].along[0], self.rate(0));
            let layer = Layer { stiffness: along * rate, thinness: rate / degree as f64 };
            load.value.at(load.at, setup.problem.time).powi(2) * layer.hidden_compliance(0.0)
        });
        energies.sum()
    }

    /// Adds an energy on a face to the axis whose halving gets at it. A simplex has no such axis.
    fn add_across(&self, face: Face, energy: f64, sums: &mut [f64; D]) {
        match self.solution.mesh().is_simplex(self.cell) {
            true => sums.iter_mut().for_each(|sum| *sum += energy / D as f64),
            false => sums[face.axis()] += energy,
        }
    }

    /// The thinnest layer that the enriched cell holds, in the reference length of one of its pieces. It follows
    /// from the inverse inequality for traces.
    fn resolution(&self, axis: usize) -> f64 {
        let mesh = self.solution.mesh();
        let degree = mesh.degrees(self.cell)[axis];
        if mesh.is_simplex(self.cell) {
            let degree = raised(degree, ADDED_DEGREES);
            2.0 * DEPTH_OF_SIMPLEX / ((degree + 1) * (degree + D)) as f64
        } else {
            2.0 / (degree + ADDED_DEGREES + 1).pow(2) as f64
        }
    }

    /// `|b| / a` along an axis, per reference length, by the means of the coefficients.
    fn drift(&self, axis: usize, component: usize) -> f64 {
        let operator = self.system.operator(self.cell);
        match operator.on_simplex() {
            _ if !operator.has_convection() => 0.0,
            Some(form) => {
                (0..=D).map(|side| 0.5 * form.outflow(side, component).abs()).fold(0.0, f64::max)
            }
            None => {
                operator.surrogates[component].drift[axis].abs()
                    / operator.surrogates[component].along[axis]
            }
        }
    }

    /// Likewise about the largest `μ` of a reaction or an outflow.
    fn rate(&self, axis: usize) -> f64 {
        let surrogates = self.system.surrogates(self.cell).iter().enumerate();
        surrogates
            .map(|(c, own)| self.drift(axis, c) + (own.mass / own.along[axis]).sqrt())
            .fold(0.0, f64::max)
    }

    /// A test by those means, which spares most cells the rest. Any convection may run along a wall.
    fn may_be_thin(&self) -> bool {
        let operator = self.system.operator(self.cell);
        let lengths = match operator.on_simplex() {
            Some(form) => [form.slenderness; D],
            None => slenderness_with_taper(self.system, self.cell),
        };
        let is_thin = |axis: usize| {
            self.rate(axis).hypot(0.5 * lengths[axis]) * self.resolution(axis) > THIN_LAYER
        };
        operator.has_convection() || (0..D).any(is_thin)
    }

    /// Whether a face has a flux or a film, and the form varies in the cell.
    fn may_spread(&self, place: &Place<D>, face: Face) -> bool {
        let setup = &self.solution.setup;
        let is_loaded = |component| {
            let condition = setup.condition(place.root, face, component);
            setup.robin(place.root, face, component).is_some()
                || condition.is_some_and(|c| !c.is_dirichlet() && !c.value.is_zero())
        };
        (0..setup.components()).any(is_loaded) && !self.system.operator(self.cell).is_constant()
    }
}
