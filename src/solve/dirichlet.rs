//! Dirichlet data, interpolated at the Lobatto points of each edge and face.
//!
//! That interpolant is nearly best in every norm from L² to H¹, so it suits the trace norm between
//! them, also at a singular vertex, where the projection in H¹ loses a factor of the degree. What lies
//! between the points is measured by adaptive quadrature and goes into the estimate. The edges and faces
//! of a whole simplex are [fitted](crate::polynomials::simplex::traces) instead.

use std::array::from_fn;
use std::sync::Arc;

use super::cells::Operators;
use crate::base::kernel::add_scaled;
use crate::base::parallel;
use crate::element::simplex::remainder::Remainder;
use crate::element::surrogate::Surrogate;
use crate::mesh::entity::SubEntity;
use crate::mesh::geometry::patch::Patch;
use crate::mesh::simplex::Simplex;
use crate::mesh::{CellId, Mesh};
use crate::polynomials::rule::{Rule, modal_inverse};
use crate::polynomials::simplex::traces::Fit;
use crate::polynomials::simplex::{Point, Support};
use crate::polynomials::tensor::{Shape, offset, size};
use crate::problem::setup::Setup;
use crate::problem::{Coefficient, Points};
use crate::quadrature::adaptive::{Goal, Verdict, subdivide};
use crate::quadrature::sampling::{GridSamples, Sampler};
use crate::space::Space;
use crate::space::blocks::ElementVector;
use crate::space::shapes::{line, raised, vertex_entries};
use crate::space::topology::EntityId;
use crate::{Error, Result};

const NAME: &str = "Dirichlet value";

/// A narrow peak that falls between the samples of each level has up to this many times the energy of their tails.
const BEYOND_TAILS: f64 = 6.0;

/// One component's data on one vertex, edge or face.
#[derive(Clone)]
struct Trace<const D: usize> {
    entity: EntityId,
    component: usize,
    /// In the axes of the entity's owner, with one entry across the entity.
    shape: Shape<D>,
    /// The interpolant of the entity's own degrees, and what that of the enriched ones adds to it.
    coefficients: [Vec<f64>; 2],
    /// By axis, the energy of the data beyond these coefficients.
    oscillation: [f64; D],
}

#[derive(Clone)]
pub(crate) struct Dirichlet<const D: usize> {
    traces: Vec<Trace<D>>,
    /// A part of the lifting that is given as a function, such as the one that carries the periodic jumps.
    /// The traces are those of the rest.
    pub offset: Option<Arc<ElementVector<D>>>,
}

/// Where a trace is taken, and of what.
struct Task<'a, const D: usize> {
    setup: &'a Setup<D>,
    data: &'a Coefficient<D>,
    patch: Patch<D>,
    local: SubEntity<D>,
    degrees: [usize; D],
    surrogate: &'a Surrogate<D>,
}

impl<const D: usize> Dirichlet<D> {
    /// Interpolates also to the degrees of the cells' enrichment.
    pub(crate) fn new(setup: &Setup<D>, cells: &Operators<D>, goal: Goal) -> Result<Self> {
        let (space, topology, enrichment) =
            (&cells.space, cells.space.topology(), cells.enrichment);
        let mut fixed = Vec::new();
        for id in topology.independent() {
            for component in 0..setup.components() {
                let data = setup
                    .dirichlet(topology.entity(id).coarse, component)
                    .filter(|data| !data.is_zero() || setup.has_offsets());
                let data = data.filter(|data| {
                    data.constant().is_none() || topology.entity(id).dimension() == 0
                });
                fixed.extend(data.map(|data| (id, component, data)));
            }
        }
        let traces = parallel::try_map(fixed.len(), |i| {
            let (entity, component, data) = fixed[i];
            let cell = topology.entity(entity).owning_cell();
            if let Some(simplex) = space.mesh().simplex(cell) {
                let task = SimplexTask {
                    setup,
                    data,
                    simplex,
                    part: topology.entity(entity).owner_part().1,
                    degree: topology.entity(entity).degrees[0].max(1).into(),
                    surrogate: cells.surrogates(cell)[component],
                };
                let coefficients = task.coefficients(enrichment)?;
                return Ok(Trace {
                    entity,
                    component,
                    shape: line(coefficients[0].len()),
                    coefficients,
                    oscillation: task.oscillation(enrichment, goal)?,
                });
            }
            let local = topology.entity(entity).owner().1;
            let orientation = topology.of_cell(cell, local).1;
            let degrees = from_fn(|axis| {
                topology.entity(entity).degrees[orientation.common_axis(axis)].into()
            });
            let (patch, surrogate) =
                (space.mesh().place(cell).patch(), &cells.surrogates(cell)[component]);
            let task = Task { setup, data, patch, local, degrees, surrogate };
            let shape = degrees.map(|degree| if degree == 0 { 1 } else { degree + enrichment + 1 });
            let (own, mut added) =
                (task.interpolant(0, shape)?, task.interpolant(enrichment, shape)?);
            add_scaled(&mut added, -1.0, &own);
            let oscillation =
                if local.dimension() == 0 { [0.0; D] } else { task.oscillation(shape, goal)? };
            let coefficients = [own, added];
            Ok(Trace { entity, component, shape, coefficients, oscillation })
        });
        let mut traces = space.mesh().ranks().agree(traces)?;
        for trace in traces
            .iter_mut()
            .filter(|trace| setup.has_offsets() && topology.entity(trace.entity).dimension() == 0)
        {
            let entity = topology.entity(trace.entity);
            let corner = match space.mesh().is_simplex(entity.owning_cell()) {
                true => entity.owner_part().1.vertices().sum(),
                false => entity.owner().1.corners().sum(),
            };
            trace.coefficients[0][0] -=
                offset_at(setup, space.mesh(), entity.owning_cell(), corner, trace.component);
        }
        Ok(Self {
            traces,
            offset: setup.has_offsets().then(|| Arc::new(offset_function(setup, space))),
        })
    }

    /// The data that a function has, if there is one, and else zeros.
    pub(crate) fn of_function(function: Option<ElementVector<D>>) -> Self {
        Self { traces: Vec::new(), offset: function.map(Arc::new) }
    }

    /// The skeleton vector that has the data in its fixed DoFs, and zeros elsewhere. In an
    /// enriched space it has only what the added degrees change.
    pub(crate) fn values(&self, space: &Space<D>, components: usize) -> Vec<f64> {
        let mut values = vec![0.0; space.numbering.independent * components];
        let mut modes = Vec::new();
        for trace in &self.traces {
            let entity = space.topology().entity(trace.entity);
            if space.mesh().is_simplex(entity.owning_cell()) {
                let own = space
                    .numbering
                    .dofs(trace.entity)
                    .zip(&trace.coefficients[usize::from(space.numbering.added > 0)]);
                own.for_each(|(dof, value)| values[dof * components + trace.component] = *value);
                continue;
            }
            let (cell, local) = entity.owner();
            space.numbering.push_modes(cell, local, &mut modes);
            for mode in modes.drain(..) {
                let index =
                    from_fn(|axis| if local.extends(axis) { mode.index()[axis] } else { 0 });
                values[mode.dof() * components + trace.component] = mode.sign()
                    * trace.coefficients[usize::from(space.numbering.added > 0)]
                        [offset(trace.shape, index)];
            }
        }
        values
    }

    /// For each own cell with a Dirichlet face, the energy of the data that no coefficient holds.
    pub(crate) fn oscillation<'a>(
        &'a self,
        space: &'a Space<D>,
    ) -> impl Iterator<Item = (CellId, [f64; D])> {
        let entities = self
            .traces
            .iter()
            .map(|trace| (space.topology().entity(trace.entity), trace.oscillation));
        entities
            .filter(|(entity, _)| {
                entity.dimension() + 1 == D && space.partition().owns(entity.owning_cell())
            })
            .map(|(entity, oscillation)| (entity.owning_cell(), oscillation))
    }

    /// About the energy of the function that falls from the data to zero within one cell.
    pub(crate) fn rough_energy(&self, cells: &Operators<D>) -> f64 {
        let (topology, ranks) = (cells.space.topology(), cells.space.mesh().ranks());
        let energy = |trace: &Trace<D>| {
            let cell = topology.entity(trace.entity).owning_cell();
            let along = cells.surrogates(cell)[trace.component].along;
            along.into_iter().fold(f64::INFINITY, f64::min)
                * trace.coefficients[0].iter().map(|c| c * c).sum::<f64>()
        };
        let own = self.traces.iter().filter(|trace| topology.owns(trace.entity));
        ranks.sum(own.map(energy).sum())
    }
}

/// The [offset](crate::problem::periodic) at a corner of a cell.
fn offset_at<const D: usize>(
    setup: &Setup<D>,
    mesh: &Mesh<D>,
    cell: CellId,
    corner: usize,
    component: usize,
) -> f64 {
    if let Some(simplex) = mesh.simplex(cell) {
        return setup.offset(setup.coarse.vertices_of(simplex.root(corner))[0], component);
    }
    let patch = mesh.place(cell).patch();
    let hat = |coarse: usize| -> f64 {
        let along = |axis: usize| {
            patch.intervals[axis]
                .at((corner >> axis & 1) as f64)
                .distance_to_end(1 - (coarse >> axis & 1))
        };
        (0..D).map(along).product()
    };
    let vertices = setup.coarse.vertices_of(patch.root).iter().enumerate();
    vertices.map(|(coarse, &vertex)| hat(coarse) * setup.offset(vertex, component)).sum()
}

pub(crate) fn offset_function<const D: usize>(
    setup: &Setup<D>,
    space: &Space<D>,
) -> ElementVector<D> {
    let mut function = ElementVector::zeros(&space.layout, setup.components());
    function.update(|cell, block| {
        let shape = space.layout.shape(cell);
        for (component, channel) in block.chunks_exact_mut(size(shape)).enumerate() {
            for (corner, entry) in vertex_entries(shape).enumerate() {
                channel[entry] = offset_at(setup, space.mesh(), cell, corner, component);
            }
        }
    });
    function
}

/// By axis, the energies of the data on one piece: in its last two degrees, and in all above the first.
struct Octave<const D: usize> {
    tails: [f64; D],
    bubbles: [f64; D],
}

impl<const D: usize> Task<'_, D> {
    /// The shape coefficients of the interpolant of `added` more degrees, padded to `shape`.
    fn interpolant(&self, added: usize, shape: Shape<D>) -> Result<Vec<f64>> {
        let rule = |axis: usize| match self.local.extends(axis) {
            true => Rule::lobatto(self.degrees[axis] + added + 1),
            false => Rule::end(self.local.0[axis]),
        };
        let grid: [&Rule; D] = from_fn(rule);
        let batch = self.setup.at(&self.patch, grid.map(|rule| &rule.fractions[..]), None);
        let mut values = batch.values(self.data);
        if let Some(q) = values.values.iter().position(|value| !value.is_finite()) {
            return Err(Error::NotFinite {
                name: NAME.into(),
                point: batch.mapped.point(q).to_vec(),
            });
        }
        for axis in self.local.axes() {
            let series = values.view().along(axis, grid[axis].analysis());
            values = series.view().along(axis, modal_inverse(grid[axis].len()));
        }
        Ok(values.view().block([0; D], shape).values.to_vec())
    }

    /// By axis, the energy of the data beyond the degrees of `shape`.
    fn oscillation(&self, shape: Shape<D>, goal: Goal) -> Result<[f64; D]> {
        let integrand =
            |patch: &Patch<D>, at: [&[f64]; D]| self.setup.values(self.data, patch, at, None);
        let rule = |axis: usize| Rule::lobatto(shape[axis].max(self.degrees[axis] + 4) + 2);
        let sampler = Sampler::new(&self.setup.coarse, NAME, &integrand, self.local, rule)
            .with_feature_points(self.setup.feature_points(self.patch.root), &self.patch);
        let pieces = subdivide(&self.setup.coarse, &self.patch, goal, |patch| {
            let samples = sampler.sample(patch)?;
            let surrogate = self.surrogate.on_piece(&self.patch, patch);
            let tails = from_fn(|axis| {
                samples.tail(axis)
                    * surrogate.of_degree(self.local, axis, samples.series.shape[axis])
            });
            let bubbles = from_fn(|axis| self.energy_from(2, axis, &samples, &surrogate));
            Ok((self.judge(&samples, &surrogate, tails), Octave { tails, bubbles }))
        })?;
        // Each level of the tree holds an octave of the data, and its tail is a part of that octave. The bubbles of
        // the halves have all of it, but also some of the smooth data, which the cell does hold.
        let (mut by_tails, mut by_halves) = ([0.0; D], [0.0; D]);
        for piece in &pieces.all {
            let Some((axis, lower)) = piece.halves else { continue };
            add_scaled(&mut by_tails, 2.0, &piece.data.tails);
            by_halves[axis] +=
                pieces.all[lower..][..2].iter().map(|half| half.data.bubbles[axis]).sum::<f64>();
        }
        let error = pieces.error();
        let octaves = |a: usize| by_halves[a].min(BEYOND_TAILS * by_tails[a]).max(by_tails[a]);
        Ok(from_fn(|axis| octaves(axis) + error[axis]))
    }

    /// The energy of the samples' modes from a `degree` on, along an axis.
    fn energy_from(
        &self,
        degree: usize,
        axis: usize,
        samples: &GridSamples<D>,
        surrogate: &Surrogate<D>,
    ) -> f64 {
        let spectrum = samples.spectra[axis].iter().enumerate().skip(degree);
        spectrum.map(|(k, square)| square * surrogate.of_degree(self.local, axis, k)).sum()
    }

    fn judge(
        &self,
        samples: &GridSamples<D>,
        surrogate: &Surrogate<D>,
        tails: [f64; D],
    ) -> Verdict<D> {
        let mut verdict = Verdict { error: tails, signal: 0.0 };
        for axis in self.local.axes() {
            verdict.signal += self.energy_from(self.degrees[axis] + 1, axis, samples, surrogate);
        }
        let axis = samples.hidden.axis;
        verdict.error[axis] += samples.hidden.square
            * samples.hidden.sharpness
            * surrogate.of_degree(self.local, axis, 4);
        verdict
    }
}

/// Where the trace on a vertex, edge or face of a whole simplex is taken, and of what.
struct SimplexTask<'a, const D: usize> {
    setup: &'a Setup<D>,
    data: &'a Coefficient<D>,
    simplex: Simplex<D>,
    part: Support,
    degree: usize,
    surrogate: Surrogate<D>,
}

impl<const D: usize> SimplexTask<'_, D> {
    /// See [`Trace::coefficients`].
    fn coefficients(&self, enrichment: usize) -> Result<[Vec<f64>; 2]> {
        let (mut own, mut added) =
            (self.fit(self.degree)?, self.fit(raised(self.degree, enrichment))?);
        own.resize(added.len(), 0.0);
        add_scaled(&mut added, -1.0, &own);
        Ok([own, added])
    }

    fn fit(&self, degree: usize) -> Result<Vec<f64>> {
        let fit = (self.part.dimension() > 0).then(|| Fit::get(D, self.part.dimension(), degree));
        let position = |standard: &Point| {
            let mut point = [0.0; 4];
            self.part.vertices().zip(standard).for_each(|(vertex, &share)| point[vertex] = share);
            self.simplex.position(&self.setup.coarse, point)
        };
        let points: Vec<_> = fit
            .map_or(&[[1.0, 0.0, 0.0, 0.0]][..], |fit| &fit.points)
            .iter()
            .map(position)
            .collect();
        let coordinates: [Vec<f64>; D] =
            from_fn(|axis| points.iter().map(|point| point[axis]).collect());
        let mut values = vec![0.0; points.len()];
        self.data.evaluate(
            &Points::new(coordinates.each_ref().map(Vec::as_slice), self.setup.problem.time),
            &mut values,
        );
        if let Some(q) = values.iter().position(|value| !value.is_finite()) {
            return Err(Error::NotFinite { name: NAME.into(), point: points[q].to_vec() });
        }
        let Some(Fit { matrix, .. }) = fit else { return Ok(values) };
        // A constant has no part in these modes, and must not leave its rounding there.
        let mode = |i: usize| {
            values.iter().enumerate().map(|(q, value)| matrix[(i, q)] * (value - values[0])).sum()
        };
        Ok((0..matrix.nrows()).map(mode).collect())
    }

    /// On a side, the energy of the data beyond the enriched degree, from the faces of the pieces and from
    /// the [`Remainder`] between those and the whole.
    fn oscillation(&self, enrichment: usize, goal: Goal) -> Result<[f64; D]> {
        if self.part.dimension() + 1 < D {
            return Ok([0.0; D]);
        }
        let (degree, surrogate) = (raised(self.degree, enrichment), &self.surrogate);
        let mut total = Remainder {
            setup: self.setup,
            simplex: self.simplex,
            part: self.part,
            degree,
            surrogate,
        }
        .of_values(self.data);
        for root in self.part.vertices().map(|vertex| self.simplex.root(vertex)) {
            let local = self.simplex.share(root, self.part);
            let degrees = from_fn(|axis| if local.extends(axis) { self.degree } else { 0 });
            let task = Task {
                setup: self.setup,
                data: self.data,
                patch: Patch::whole(root),
                local,
                degrees,
                surrogate: &surrogate.of_piece(),
            };
            let shape =
                degrees.map(|degree| if degree == 0 { 1 } else { raised(degree, enrichment) + 1 });
            total += task.oscillation(shape, goal)?.iter().sum::<f64>();
        }
        Ok([total / D as f64; D])
    }
}
