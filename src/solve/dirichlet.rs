//! Dirichlet data, by projection-based interpolation: exact at vertices, and along each axis of an
//! edge or face the projection in the H¹ seminorm of Yi and Guo (3.2).
//!
//! The projection is hierarchical, so one set of coefficients serves the space and its enrichment.

use std::array::from_fn;
use std::sync::Arc;

use super::cell::operator::CellOperator;
use super::cell::stiffness::Stiffness;
use crate::mesh::CellId;
use crate::mesh::entity::Local;
use crate::mesh::patch::Patch;
use crate::polynomials::restriction::projection_from_half;
use crate::polynomials::rule::{Rule, modal_inverse};
use crate::polynomials::tensor::{Shape, Tensor, offset};
use crate::problem::Coefficient;
use crate::problem::setup::Setup;
use crate::space::Space;
use crate::space::cubature::{Goal, Verdict, subdivide};
use crate::space::numbering::Mode;
use crate::space::sampling::{Sampler, Samples};
use crate::space::topology::EntityId;
use crate::{Error, Result, parallel};

const NAME: &str = "Dirichlet value";

/// One component's data on one vertex, edge or face.
#[derive(Clone)]
struct Trace<const D: usize> {
    entity: EntityId,
    component: usize,
    /// In the axes of the entity's owner, with one entry across the entity.
    shape: Shape<D>,
    coefficients: Vec<f64>,
    /// By axis, the energy of the data beyond these coefficients.
    unseen: [f64; D],
}

#[derive(Clone)]
pub(crate) struct Dirichlet<const D: usize> {
    traces: Vec<Trace<D>>,
}

/// Where a trace is taken, and of what.
struct Task<'a, const D: usize> {
    setup: &'a Setup<D>,
    data: &'a Coefficient<D>,
    patch: Patch<D>,
    local: Local<D>,
    degrees: [usize; D],
    stiffness: &'a Stiffness<D>,
}

impl<const D: usize> Dirichlet<D> {
    /// Projects to `headroom` degrees more than the space has.
    pub(crate) fn new(
        setup: &Setup<D>,
        space: &Space<D>,
        operators: &[Arc<CellOperator<D>>],
        headroom: usize,
        goal: Goal,
    ) -> Result<Self> {
        let topology = space.topology();
        let mut fixed = Vec::new();
        for id in topology.ids().filter(|&id| !topology.entity(id).hangs()) {
            for component in 0..setup.components() {
                let data = setup
                    .dirichlet(topology.entity(id).coarse, component)
                    .filter(|data| !data.is_zero());
                let data = data.filter(|data| {
                    data.constant().is_none() || topology.entity(id).dimension() == 0
                });
                fixed.extend(data.map(|data| (id, component, data)));
            }
        }
        let traces = parallel::try_map(fixed.len(), |i| {
            let (entity, component, data) = fixed[i];
            let (cell, local) = topology.entity(entity).owner();
            let frame = topology.of_cell(cell, local).1;
            let degrees =
                from_fn(|axis| topology.entity(entity).degrees[frame.common_axis(axis)].into());
            let (patch, stiffness) =
                (space.mesh().place(cell).patch(), &operators[cell.index()].stiffness[component]);
            let task = Task { setup, data, patch, local, degrees, stiffness };
            let shape = degrees.map(|degree| if degree == 0 { 1 } else { degree + headroom + 1 });
            let (coefficients, unseen) =
                if local.dimension() == 0 { task.at_vertex()? } else { task.project(shape, goal)? };
            Ok(Trace { entity, component, shape, coefficients, unseen })
        })?;
        Ok(Self { traces })
    }

    /// The skeleton vector that has the data in its fixed slots, and zeros elsewhere. In an
    /// enriched space it has only the added modes.
    pub(crate) fn values(&self, space: &Space<D>, components: usize) -> Vec<f64> {
        let mut values = vec![0.0; space.numbering.independent * components];
        let mut modes = Vec::new();
        for trace in &self.traces {
            let (cell, local) = space.topology().entity(trace.entity).owner();
            space.numbering.push_modes(cell, local, &mut modes);
            let (entity, frame) =
                (space.topology().entity(trace.entity), space.topology().of_cell(cell, local).1);
            let is_added = |mode: &Mode<D>| {
                local.axes().any(|a| mode.index()[a] > entity.degrees[frame.common_axis(a)].into())
            };
            for mode in modes.drain(..).filter(|mode| space.numbering.added == 0 || is_added(mode))
            {
                let index =
                    from_fn(|axis| if local.extends(axis) { mode.index()[axis] } else { 0 });
                values[mode.slot() * components + trace.component] =
                    mode.sign() * trace.coefficients[offset(trace.shape, index)];
            }
        }
        values
    }

    /// For each cell with a Dirichlet face, the energy of the data that no coefficient holds.
    pub(crate) fn unseen<'a>(
        &'a self,
        space: &'a Space<D>,
    ) -> impl Iterator<Item = (CellId, [f64; D])> {
        let entities =
            self.traces.iter().map(|trace| (space.topology().entity(trace.entity), trace.unseen));
        entities
            .filter(|(entity, _)| entity.dimension() + 1 == D)
            .map(|(entity, unseen)| (entity.owner().0, unseen))
    }

    /// About the energy of the function that falls from the data to zero within one cell.
    pub(crate) fn rough_energy(&self, space: &Space<D>, operators: &[Arc<CellOperator<D>>]) -> f64 {
        let energy = |trace: &Trace<D>| {
            let cell = space.topology().entity(trace.entity).owner().0;
            let along = operators[cell.index()].stiffness[trace.component].along;
            along.into_iter().fold(f64::INFINITY, f64::min)
                * trace.coefficients.iter().map(|c| c * c).sum::<f64>()
        };
        self.traces.iter().map(energy).sum()
    }
}

impl<const D: usize> Task<'_, D> {
    fn at_vertex(&self) -> Result<(Vec<f64>, [f64; D])> {
        let batch = self.setup.at(
            &self.patch,
            self.local.0.map(|side| &Rule::end(side).fractions[..]),
            None,
        );
        let value = batch.values(self.data).values[0];
        if !value.is_finite() {
            return Err(Error::NotFinite {
                name: NAME.into(),
                point: batch.mapped.point(0).to_vec(),
            });
        }
        Ok((vec![value], [0.0; D]))
    }

    /// Interpolates on pieces at Lobatto points, which keeps them continuous, and projects up.
    fn project(&self, shape: Shape<D>, goal: Goal) -> Result<(Vec<f64>, [f64; D])> {
        let integrand =
            |patch: &Patch<D>, at: [&[f64]; D]| self.setup.at(patch, at, None).values(self.data);
        let rule = |axis: usize| Rule::lobatto(shape[axis].max(self.degrees[axis] + 4) + 2);
        let sampler = Sampler::new(&self.setup.coarse, NAME, &integrand, self.local, rule)
            .with_witnesses(self.setup.witnesses(self.patch.root), &self.patch);
        let mut pieces = subdivide(&self.setup.coarse, &self.patch, goal, |patch| {
            let samples = sampler.sample(patch)?;
            let counts = samples.series.shape;
            let table =
                |axis: usize| modal_inverse(counts[axis]).block(0..shape[axis], 0..counts[axis]);
            let stiffness = self.stiffness.on_piece(&self.patch, patch);
            let tails = from_fn(|axis| {
                samples.tail(axis)
                    * stiffness.of_degree(self.local, axis, samples.series.shape[axis])
            });
            Ok((
                self.judge(&samples, &stiffness, tails),
                (samples.series.view().mapped(from_fn(table)), tails),
            ))
        })?;
        pieces.fold_up(|whole, axis, halves| {
            let [lower, upper] = halves.map(|half| half.data.0.view());
            let mut joined: Tensor<D> = lower.along(axis, projection_from_half(0, shape[axis]));
            upper.add_along(axis, projection_from_half(1, shape[axis]), &mut joined.values);
            whole.data.0 = joined;
        });
        // Each level of the tree holds an octave of the data, and its tail is a part of that octave.
        let halved = |axis: usize| {
            pieces.all.iter().filter(|p| p.halves.is_some()).map(|p| p.data.1[axis]).sum::<f64>()
        };
        let error = pieces.error();
        Ok((pieces.all[0].data.0.values.to_vec(), from_fn(|axis| 2.0 * halved(axis) + error[axis])))
    }

    fn judge(&self, samples: &Samples<D>, stiffness: &Stiffness<D>, tails: [f64; D]) -> Verdict<D> {
        let mut verdict = Verdict { error: tails, signal: 0.0 };
        for axis in self.local.axes() {
            let beyond = samples.spectra[axis].iter().enumerate().skip(self.degrees[axis] + 1);
            verdict.signal += beyond
                .map(|(k, square)| square * stiffness.of_degree(self.local, axis, k))
                .sum::<f64>();
        }
        let axis = samples.hidden.axis;
        verdict.error[axis] += samples.hidden.square
            * samples.hidden.sharpness
            * stiffness.of_degree(self.local, axis, 4);
        verdict
    }
}
