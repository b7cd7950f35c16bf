//! The unbalanced flux on one face of a cell, point by point, with the layer that it would make.

use std::array::from_fn;
use std::f64::consts::PI;

use super::{Layer, Layers};
use crate::base::kernel::dot;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::Face;
use crate::mesh::forest::cell::Place;
use crate::mesh::geometry::patch::Patch;
use crate::mesh::geometry::{Matrix, inverse, norm};
use crate::polynomials::rule::{Grid, Rule, grid_weights};
use crate::problem::equation::Term;
use crate::problem::setup::Batch;
use crate::problem::{Condition, Equation, Operand};
use crate::space::Probe;

/// The points lie this share of the cell inside it, where a coefficient that jumps at the face has this side's value.
const INSET: f64 = 1e-9;

/// One component at one point of a rule on a face.
pub(super) struct FacePoint {
    pub component: usize,
    /// The weight of the point.
    pub area: f64,
    /// `j`, from this side alone.
    pub unbalanced: f64,
    /// The positive part of `α`.
    pub robin: f64,
    pub layer: Layer,
}

/// One component at a point of a face, for a solution that another cell has there.
pub(super) struct Load<const D: usize> {
    pub unbalanced: f64,
    /// `n·An`.
    pub diffusion: f64,
    /// The positive part of `α`.
    pub robin: f64,
    normal: [f64; D],
}

impl<const D: usize> Load<D> {
    /// The depth to which a step from the face leads.
    pub(super) fn across(&self, step: &[f64; D]) -> f64 {
        dot(&self.normal, step).abs()
    }
}

/// A point on a face, or on a level below it.
struct Spot<const D: usize> {
    /// Per unit of reference area.
    area: f64,
    /// Those of the reference coordinates.
    gradients: Matrix<D>,
    /// Per component.
    media: Vec<Medium<D>>,
}

impl<const D: usize> Spot<D> {
    /// The outward unit normal.
    fn normal(&self, face: Face) -> [f64; D] {
        let gradient = &self.gradients[face.axis()];
        gradient.map(|entry| (2.0 * face.side() as f64 - 1.0) * entry / norm(gradient))
    }

    /// `μ²` of a layer as wide as the coarse cell is thin along the face, in the metric of `A`. The components of a solid
    /// are stiff in different directions, and a layer moves them together.
    fn end_rate_squared(&self, place: &Place<D>, face: Face) -> f64 {
        let of_all =
            |v: &[f64; D]| self.media.iter().map(|medium| medium.diffusion_along(v)).sum::<f64>();
        let of_axis = |axis: usize| {
            of_all(&self.gradients[axis]) * 0.25_f64.powi(1 + place.spans[axis].level() as i32)
        };
        (0..D).filter(|&axis| axis != face.axis()).map(of_axis).fold(0.0, f64::max)
            / of_all(&self.normal(face))
    }

    /// The flux along a reference axis per unit of slope, through a unit of reference area.
    fn conductance(&self, axis: usize, component: usize) -> f64 {
        self.area * self.media[component].diffusion_along(&self.gradients[axis])
            / norm(&self.gradients[axis])
    }
}

/// What the equation of one component is at such a point.
#[derive(Clone, Copy)]
struct Medium<const D: usize> {
    diffusion: Matrix<D>,
    convection: [f64; D],
    robin: f64,
    unbalanced: f64,
}

impl<const D: usize> Medium<D> {
    /// `v·Av`.
    fn diffusion_along(&self, v: &[f64; D]) -> f64 {
        dot(v, &self.diffusion.map(|row| dot(&row, v)))
    }

    /// That of the flow along a wall with this normal.
    fn speed_along(&self, normal: &[f64; D]) -> f64 {
        let across = dot(&self.convection, normal);
        norm::<D>(&from_fn(|i| self.convection[i] - across * normal[i]))
    }
}

impl<const D: usize> Layers<'_, D> {
    /// The points on a face of one of the cell's pieces, for all components that have no Dirichlet values there.
    /// Those where the data are singular are left out.
    pub(super) fn face_points(&self, place: &Place<D>, face: Face) -> Vec<FacePoint> {
        let (setup, degrees) = (&self.solution.setup, self.solution.mesh().degrees(self.cell));
        let is_coarse = place.spans[face.axis()].reaches(face.side());
        let condition = |c| setup.condition(place.root, face, c).filter(|_| is_coarse);
        let conditions: Vec<_> = (0..setup.components()).map(condition).collect();
        let is_natural = |&c: &usize| !conditions[c].is_some_and(Condition::is_dirichlet);
        let natural: Vec<_> = (0..setup.components()).filter(is_natural).collect();
        if natural.is_empty() {
            return Vec::new();
        }
        let grid: Grid<D> = from_fn(|axis| match axis == face.axis() {
            true => Rule::end(face.side()),
            false => Rule::gauss((degrees[axis] + 2).next_multiple_of(2)),
        });
        let on_face = self.level(place, face, grid, INSET, Some(&conditions));
        let inside = self.level(place, face, grid, 0.5 * self.resolution(face.axis()), None);
        let mut points = Vec::new();
        for ((spot, inside), weight) in on_face.iter().zip(&inside).zip(&*grid_weights(grid).values)
        {
            points.extend(natural.iter().map(|&component| FacePoint {
                component,
                area: weight * spot.area,
                unbalanced: spot.media[component].unbalanced,
                robin: spot.media[component].robin.max(0.0),
                layer: self.layer(place, face, [spot, inside], component),
            }));
        }
        points.retain(|point| {
            (point.unbalanced.powi(2) * point.layer.discrete_stiffness()).is_finite()
        });
        points
    }

    /// At a point of a coarse face, the components that have no Dirichlet values there. `probes` has the solution.
    pub(super) fn loads_at(
        &self,
        root: RootId,
        face: Face,
        at: [f64; D],
        probes: &[Probe<D>],
    ) -> Vec<Load<D>> {
        let (setup, patch) = (&self.solution.setup, Patch::whole(root));
        let batch = setup.at(&patch, at.each_ref().map(std::slice::from_ref), Some(face));
        let (equation, normals) = (setup.equation(root), batch.mapped.normals(face));
        let normal = from_fn(|i| normals[i]);
        let load = |component| {
            let condition = setup.condition(root, face, component);
            (!condition.is_some_and(Condition::is_dirichlet)).then(|| {
                let mut media = media(equation, component, &batch);
                add_fluxes(equation, condition, component, &batch, face, probes, &mut media);
                let Medium { unbalanced, robin, .. } = media[0];
                let diffusion = media[0].diffusion_along(&normal);
                Load { unbalanced, diffusion, robin: robin.max(0.0), normal }
            })
        };
        (0..setup.components()).filter_map(load).collect()
    }

    /// The points of a grid on a face, moved into the piece by the share `depth` of it. Given the `conditions` of all
    /// components, they have the unbalanced fluxes too.
    fn level(
        &self,
        place: &Place<D>,
        face: Face,
        grid: Grid<D>,
        depth: f64,
        conditions: Option<&[Option<&Condition<D>>]>,
    ) -> Vec<Spot<D>> {
        let (setup, patch) = (&self.solution.setup, place.patch());
        let moved = [if face.side() == 0 { depth } else { 1.0 - depth }];
        let fractions =
            from_fn(|axis| if axis == face.axis() { &moved[..] } else { &grid[axis].fractions });
        let (batch, equation) =
            (setup.at(&patch, fractions, Some(face)), setup.equation(place.root));
        let mut all: Vec<_> = (0..setup.components()).map(|c| media(equation, c, &batch)).collect();
        if let Some(conditions) = conditions {
            let probes = self.solution.field().probes(self.cell, place, fractions, &batch.mapped);
            for (component, media) in all.iter_mut().enumerate() {
                add_fluxes(
                    equation,
                    conditions[component],
                    component,
                    &batch,
                    face,
                    &probes,
                    media,
                );
            }
        }
        let spot = |(q, &area): (usize, &f64)| Spot {
            area,
            gradients: inverse(&batch.mapped.jacobian(q)),
            media: all.iter().map(|media| media[q]).collect(),
        };
        batch.mapped.measures(Some(face)).iter().enumerate().map(spot).collect()
    }

    /// The layer of one component, from a point on the face and from the one at the depth that polynomials resolve.
    fn layer(
        &self,
        place: &Place<D>,
        face: Face,
        [spot, inside]: [&Spot<D>; 2],
        component: usize,
    ) -> Layer {
        let (own, across, normal) = (&spot.media[component], face.axis(), spot.normal(face));
        let diffusion = own.diffusion_along(&normal);
        let depth = self.resolution(across) / norm(&spot.gradients[across]);

        // A flux that varies slowly makes the layer of most energy. In a shear `γ` that has `μ³ = γ k / a`, after Lévêque.
        let wave = PI / self.solution.setup.diameter;
        let speed = own.speed_along(&normal);
        let shear = (inside.media[component].speed_along(&normal) - speed).max(0.0) / depth;
        let by_flow = wave * speed + diffusion * (shear * wave / diffusion).cbrt().powi(2);
        let surrogate = &self.system.surrogates(self.cell)[component];
        let carried = by_flow
            + surrogate.mass / surrogate.volume
            + diffusion * spot.end_rate_squared(place, face);
        let outflow = dot(&own.convection, &normal);
        let stiffness = 0.5 * outflow + (0.25 * outflow * outflow + diffusion * carried).sqrt();
        // A layer along a flow also oscillates with the depth, and takes twice the resolution.
        let oscillating = 1.0 + by_flow / carried.max(f64::MIN_POSITIVE);
        let decaying = Layer { stiffness, thinness: oscillating * stiffness / diffusion * depth };

        let widening = inside.conductance(across, component) / spot.conductance(across, component);
        let spreading = Layer::spreading(diffusion / depth, widening);
        // Where neither is thin, the polynomials themselves answer the flux.
        let resolved = Layer { stiffness: diffusion / depth, thinness: 0.0 };
        [decaying, spreading].into_iter().find(|layer| layer.is_thin()).unwrap_or(resolved)
    }
}

/// The coefficients of one component at the points of a batch.
fn media<const D: usize>(
    equation: &Equation<D>,
    component: usize,
    batch: &Batch<D>,
) -> Vec<Medium<D>> {
    let medium =
        |diffusion| Medium { diffusion, convection: [0.0; D], robin: 0.0, unbalanced: 0.0 };
    let mut media: Vec<_> = batch.diffusion(equation, component).into_iter().map(medium).collect();
    let is_own = |term: &&Term<D>| {
        term.test == Operand::value(component) && term.trial.component == component
    };
    for term in equation.terms.iter().filter(is_own) {
        if let Some(axis) = term.trial.derivative {
            let values = batch.values(&term.coefficient).values;
            media
                .iter_mut()
                .zip(&*values)
                .for_each(|(medium, value)| medium.convection[axis] += term.factor * value);
        }
    }
    media
}

/// Adds the Robin coefficient and the unbalanced flux to those, on a face. `probes` has all components at each point.
fn add_fluxes<const D: usize>(
    equation: &Equation<D>,
    condition: Option<&Condition<D>>,
    component: usize,
    batch: &Batch<D>,
    face: Face,
    probes: &[Probe<D>],
    media: &mut [Medium<D>],
) {
    let (count, normals) = (batch.mapped.len(), batch.mapped.normals(face));
    let at = |q: usize, component: usize| &probes[q * equation.components + component];
    let mut add = |datum, update: &dyn Fn(&mut Medium<D>, usize, f64)| {
        let values = batch.values(datum).values;
        media.iter_mut().enumerate().for_each(|(q, medium)| update(medium, q, values[q]));
    };
    for term in equation.terms.iter().filter(|term| term.test.component == component) {
        if let Some(i) = term.test.derivative {
            add(&term.coefficient, &|medium, q, value| {
                let probe = at(q, term.trial.component);
                let trial = term.trial.derivative.map_or(probe.value, |j| probe.gradient[j]);
                medium.unbalanced -= normals[i * count + q] * term.factor * value * trial;
            });
        }
    }
    for (test, load) in equation.loads.iter().filter(|load| load.0.component == component) {
        if let Some(i) = test.derivative {
            add(load, &|medium, q, value| medium.unbalanced += normals[i * count + q] * value);
        }
    }
    if let Some((flux, robin)) = condition.and_then(|c| Some((&c.value, c.robin.as_ref()?))) {
        add(flux, &|medium, _, value| medium.unbalanced += value);
        add(robin, &|medium, q, value| {
            medium.robin = value;
            medium.unbalanced -= value * at(q, component).value;
        });
    }
}
