//! The load on a tensor cell, integrated adaptively, with a measure of what the cell cannot see of it.
//!
//! Quadrature errors are judged in the dual of the energy norm. A piece is halved until its error
//! is small against the data that the cell's own degree fails to resolve, or below a floor that the
//! loop derives from the error of the whole solution.

use std::array::from_fn;

use crate::base::kernel::dot;
use crate::element::CellTask;
use crate::element::load::CellLoad;
use crate::element::surrogate::Surrogate;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::polynomials::restriction::shapes_to_half;
use crate::polynomials::rule::{Grid, Rule, grid_weights, shapes_at};
use crate::polynomials::table::Table;
use crate::polynomials::tensor::{Shape, Tensor, TensorRef, size};
use crate::problem::points::PointLoad;
use crate::problem::{Coefficient, Operand};
use crate::quadrature::adaptive::{Goal, Subregions, Verdict, subdivide};
use crate::quadrature::sampling::{GridSamples, Sampler};
use crate::{Error, Result};

/// A load is a thin line if it takes this many pieces, and if the cell's own grid is wrong by the next share of
/// its total. Pieces lose sight of parts of such a line, which may have the last share of that difference.
const THIN_PIECES: usize = 32;
const UNSEEN: f64 = 0.2;
const LOST: f64 = 0.3;

/// In one dimension the bubbles of the halves see all of an octave. In more they miss what lies along the cuts, above all
/// a narrow peak where those cross. It has up to about this many times their energy: on an edge, a face and a volume.
const BEYOND_BUBBLES: [f64; 3] = [5.0, 10.0, 30.0];

/// One integral of the right side.
struct Term<'a, const D: usize> {
    test: Operand,
    coefficient: &'a Coefficient<D>,
    face: Option<Face>,
}

/// A term on one piece of the cell.
struct Piece<const D: usize> {
    /// Its densities at the Gauss points, and later its moments.
    values: Tensor<D>,
    /// About the error of its total.
    total_error: f64,
}

impl<const D: usize> CellLoad<D> {
    pub(crate) fn on_tensor(
        task: &CellTask<D>,
        surrogates: &[Surrogate<D>],
        goal: Goal,
    ) -> Result<Self> {
        let mut load = Self::none(task.max_shape);
        let root = task.patch.root;
        let inside = task.setup.equation(root).loads.iter();
        let inside =
            inside.map(|(test, coefficient)| Term { test: *test, coefficient, face: None });
        let on_faces = task.boundary.iter().flat_map(|&face| {
            (0..surrogates.len()).filter_map(move |component| {
                let condition =
                    task.setup.condition(root, face, component).filter(|c| !c.is_dirichlet())?;
                Some(Term {
                    test: Operand::value(component),
                    coefficient: &condition.value,
                    face: Some(face),
                })
            })
        });
        for term in inside.chain(on_faces).filter(|term| !term.coefficient.is_zero()) {
            load.moments.resize(size(task.max_shape) * surrogates.len(), 0.0);
            load.add(task, &term, &surrogates[term.test.component], goal)?;
        }
        for (point, at) in task.setup.point_loads(root).filter(|(_, at)| at.is_in(&task.place)) {
            load.moments.resize(size(task.max_shape) * surrogates.len(), 0.0);
            load.add_point(task, point, at.fractions(&task.place), &surrogates[point.component])?;
        }
        Ok(load)
    }

    fn add_point(
        &mut self,
        task: &CellTask<D>,
        point: &PointLoad<D>,
        at: [f64; D],
        surrogate: &Surrogate<D>,
    ) -> Result<()> {
        let value = point.value.at(point.at, task.setup.problem.time);
        if !(value * value).is_finite() {
            return Err(Error::NotFinite { name: "source".into(), point: point.at.to_vec() });
        }
        let channel = &mut self.moments[point.component * size(self.shape)..][..size(self.shape)];
        let shapes: [_; D] = from_fn(|axis| shapes_at(0, self.shape[axis], &[at[axis]]));
        TensorRef::new([1; D], &[value])
            .mapped(shapes.each_ref().map(Table::view))
            .view()
            .add_to([0; D], self.shape, channel);
        // However small the cell, a point load has more at finer scales.
        if D > 1 {
            let unseen = value * value / surrogate.conductance(task.setup.diameter) / D as f64;
            self.oscillation.iter_mut().for_each(|energy| *energy += unseen);
        }
        Ok(())
    }

    fn add(
        &mut self,
        task: &CellTask<D>,
        term: &Term<D>,
        surrogate: &Surrogate<D>,
        goal: Goal,
    ) -> Result<()> {
        let entity = term.face.map_or(SubEntity::INTERIOR, Face::local);
        let name = if term.face.is_some() { "boundary flux" } else { "source" };
        let integrand = |patch: &Patch<D>, at: [&[f64]; D]| {
            task.setup.at(patch, at, term.face).densities(term.coefficient, term.face)
        };
        let sampler =
            Sampler::new(&task.setup.coarse, name, &integrand, entity, |axis| task.gauss(axis))
                .with_feature_points(task.setup.feature_points(task.patch.root), &task.patch);
        let measure = f64::from(1 << entity.dimension());
        let mut pieces = subdivide(&task.setup.coarse, &task.patch, goal, |patch| {
            let samples = sampler.sample(patch)?;
            Ok((
                judge(task, term, &samples, patch, &surrogate.on_piece(&task.patch, patch)),
                Piece {
                    total_error: measure * samples.unresolved_mean(measure),
                    values: samples.values,
                },
            ))
        })?;
        let at_first_sight =
            dot(&pieces.all[0].data.values.values, &grid_weights(sampler.grid).values);
        for piece in pieces.all.iter_mut().filter(|piece| piece.halves.is_none()) {
            piece.data.values = moments(task, term, sampler.grid, &piece.patch, &piece.data.values);
        }
        self.gather(task, entity, surrogate, &mut pieces);
        let all = pieces.all[0].data.values.view();
        let total: f64 = all.block([0; D], all.shape.map(|count| count.min(2))).values.iter().sum();
        if let Some(face) = term.face {
            self.inflows.push(((task.patch.root, face), term.test.component, total));
        }
        let surprise = (total - at_first_sight).abs();
        if entity.dimension() > 1
            && term.test.derivative.is_none()
            && pieces.leaves().count() > THIN_PIECES
            && surprise > UNSEEN * total.abs()
        {
            self.total_error += LOST * surprise;
        }
        if term.test.derivative.is_none() {
            self.smooth_total_error +=
                pieces.leaves().map(|piece| piece.data.total_error).sum::<f64>();
        }
        let start = entity.0.map(|digit| digit % 2);
        let channel =
            &mut self.moments[term.test.component * size(self.shape)..][..size(self.shape)];
        all.add_to(start, self.shape, channel);
        self.is_rough |= pieces.leaves().count() > 4;
        let error = pieces.error();
        self.quadrature_error = from_fn(|axis| self.quadrature_error[axis] + error[axis]);
        self.total_error +=
            (error.iter().sum::<f64>() * surrogate.conductance(task.setup.diameter)).sqrt();
        self.floors =
            self.floors.start.max(pieces.floors.start)..self.floors.end.min(pieces.floors.end);
        Ok(())
    }

    /// Adds the moments of the halves up the tree. What a half's bubbles see beyond the polynomial
    /// that the whole's bubbles see is one octave of a wavelet expansion of the unseen load.
    fn gather(
        &mut self,
        task: &CellTask<D>,
        entity: SubEntity<D>,
        surrogate: &Surrogate<D>,
        pieces: &mut Subregions<D, Piece<D>>,
    ) {
        let factor = if D == 1 { 1.0 } else { BEYOND_BUBBLES[entity.dimension() - 1] };
        pieces.fold_up(|whole, axis, halves| {
            let count = task.max_shape[axis];
            let [lower, upper] = halves.map(|half| half.data.values.view());
            let whole = &mut whole.data.values;
            *whole = lower.along(axis, shapes_to_half(0, count).transposed());
            upper.add_along(axis, shapes_to_half(1, count).transposed(), &mut whole.values);
            let seen = bubble_moments(whole.view(), entity);
            for (side, half) in halves.into_iter().enumerate() {
                let mut detail = bubble_moments(half.data.values.view(), entity);
                // Bubble moments are the shape coefficients of a second antiderivative.
                let restricted =
                    seen.view().along(axis, shapes_to_half(side, count).block(2..count, 2..count));
                detail
                    .values
                    .iter_mut()
                    .zip(&*restricted.values)
                    .for_each(|(detail, seen)| *detail -= 2.0 * seen);
                self.oscillation[axis] += factor
                    * dual_energy(
                        detail.view(),
                        entity,
                        &surrogate.on_piece(&task.patch, &half.patch),
                    );
            }
        });
    }
}

fn judge<const D: usize>(
    task: &CellTask<D>,
    term: &Term<D>,
    samples: &GridSamples<D>,
    patch: &Patch<D>,
    surrogate: &Surrogate<D>,
) -> Verdict<D> {
    let entity = term.face.map_or(SubEntity::INTERIOR, Face::local);
    let own_degree = |axis: usize| task.degrees[axis].max(2) - 1;
    if term.test.derivative.is_some() {
        let scale = 1.0 / (surrogate.conductivity() * surrogate.volume);
        let signal: f64 = (0..D).flat_map(|axis| &samples.spectra[axis][own_degree(axis)..]).sum();
        return Verdict {
            error: samples.unresolved_square().map(|square| scale * square),
            signal: scale * signal,
        };
    }
    let green = 1.0 / conductance(task, term.test.component, patch, surrogate);
    let of_total = green * f64::from(1 << entity.dimension());
    let of_degree = |axis, k| (1.0 / surrogate.of_degree(entity, axis, k + 2)).min(of_total);
    // Diffusion answers degree `k` of a load with degree `k + 2`. A reaction answers with degree `k`, and with less if it
    // varies. The cell holds that, so it must not count as signal: a peak could hide behind a large, smooth load.
    let unheld = |axis: usize, k: usize| {
        let waves = surrogate.along[axis] * (k + 2).pow(2) as f64;
        let is_held = surrogate.mass > 0.0 && k <= task.degrees[axis] + 2;
        if is_held { (waves / (waves + surrogate.mass)).powi(2) } else { 1.0 }
    };
    let mut verdict = Verdict { error: [0.0; D], signal: 0.0 };
    for axis in entity.axes() {
        let spectrum = &samples.spectra[axis];
        // The tail itself is unseen; what lies far beyond it is mistaken for a total load.
        verdict.error[axis] = samples.tail(axis)
            * (of_degree(axis, spectrum.len() - 1) + of_total * samples.decay(axis));
        verdict.signal += (own_degree(axis)..spectrum.len())
            .map(|k| spectrum[k] * of_degree(axis, k) * unheld(axis, k))
            .sum::<f64>();
    }
    verdict.error[samples.hidden.axis] += green * samples.hidden.mass_squared;
    verdict
}

/// [`Surrogate::conductance`], raised beside a Dirichlet face, where test functions are small. This
/// is what makes a load such as `x^−1.4` integrable.
fn conductance<const D: usize>(
    task: &CellTask<D>,
    component: usize,
    patch: &Patch<D>,
    surrogate: &Surrogate<D>,
) -> f64 {
    let is_dirichlet = |face: &Face| {
        task.setup.condition(patch.root, *face, component).is_some_and(|c| c.is_dirichlet())
    };
    let pull = |face: Face| {
        let interval = patch.intervals[face.axis()];
        let reach = interval.at(1.0 - face.side() as f64).distance_to_end(face.side());
        surrogate.along[face.axis()] * 0.25 * f64::from(1 << D) * interval.length / reach
    };
    surrogate.conductance(task.setup.diameter)
        + Face::all::<D>().filter(is_dirichlet).map(pull).sum::<f64>()
}

/// The integrals of sampled densities against a piece's shape functions; one across a face.
fn moments<const D: usize>(
    task: &CellTask<D>,
    term: &Term<D>,
    grid: Grid<D>,
    patch: &Patch<D>,
    densities: &Tensor<D>,
) -> Tensor<D> {
    let Some(direction) = term.test.derivative else {
        let across = |axis: usize| term.face.is_some_and(|face| face.axis() == axis);
        let table = |axis| {
            if across(axis) {
                Rule::end(0).moments(1)
            } else {
                grid[axis].moments(task.max_shape[axis])
            }
        };
        return densities.view().mapped(from_fn(table));
    };
    let (inverses, n) = (task.setup.coarse.map(patch, grid).inverses(), densities.values.len());
    let mut sum = Tensor::zeros(task.max_shape, 1);
    for along in 0..D {
        let mut flux = grid_weights(grid);
        let factors = densities.values.iter().zip(&inverses[(along * D + direction) * n..]);
        flux.values
            .iter_mut()
            .zip(factors)
            .for_each(|(flux, (density, inverse))| *flux *= density * inverse);
        let tables = from_fn(|axis| {
            grid[axis].shapes(usize::from(axis == along), task.max_shape[axis]).transposed()
        });
        flux.view().mapped(tables).view().add_to([0; D], task.max_shape, &mut sum.values);
    }
    sum
}

/// The moments against the bubbles of an entity, out of a tensor with one entry across it.
pub(crate) fn bubble_moments<const D: usize>(
    moments: TensorRef<D>,
    entity: SubEntity<D>,
) -> Tensor<D> {
    let start: [usize; D] = from_fn(|axis| if entity.extends(axis) { 2 } else { 0 });
    moments.block(start, from_fn(|axis| moments.shape[axis] - start[axis]))
}

/// `k (k − 1)` for the bubbles `φ₂, φ₃, …` of an entity, and 1 across it.
///
/// If `mₖ = ∫ r φₖ`, then `Σ k (k − 1) mₖ²` is `∫ (1 − ξ²) r²` for the polynomial with these moments.
pub(crate) fn bubble_weights<const D: usize>(
    shape: Shape<D>,
    entity: SubEntity<D>,
) -> [&'static [f64]; D] {
    static WEIGHTS: [f64; crate::polynomials::MAX_POINTS] = {
        let (mut weights, mut i) = ([0.0; crate::polynomials::MAX_POINTS], 0);
        while i < weights.len() {
            weights[i] = ((i + 2) * (i + 1)) as f64;
            i += 1;
        }
        weights
    };
    from_fn(|axis| if entity.extends(axis) { &WEIGHTS[..shape[axis]] } else { &[1.0] })
}

/// About the energy of the response to these bubble moments; exactly that for `−u''` in one dimension.
fn dual_energy<const D: usize>(
    moments: TensorRef<D>,
    entity: SubEntity<D>,
    surrogate: &Surrogate<D>,
) -> f64 {
    let weights = bubble_weights(moments.shape, entity);
    let waves: [Vec<f64>; D] = from_fn(|a| {
        weights[a]
            .iter()
            .map(|w| if entity.extends(a) { w * surrogate.along[a] } else { 0.0 })
            .collect()
    });
    let (products, waves) =
        (Tensor::outer_product(weights), Tensor::outer_sum(waves.each_ref().map(Vec::as_slice)));
    let terms = moments.values.iter().zip(&*products.values).zip(&*waves.values);
    terms
        .map(|((moment, product), &waves)| {
            moment * product * (moment / surrogate.of_wave(entity, waves))
        })
        .sum()
}
