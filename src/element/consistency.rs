//! What a cell's fixed quadrature may have missed of the coefficients: a jump inside the cell, or a
//! thin inclusion. No richer space on the same points can see that error, so it is bounded apart.

use std::array::from_fn;

use super::CellTask;
use super::constants::mean_and_variance;
use super::surrogate::Surrogate;
use crate::Result;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::polynomials::tensor::TensorRef;
use crate::problem::Coefficient;
use crate::problem::equation::Term;
use crate::problem::setup::Checks;
use crate::quadrature::sampling::Sampler;

/// A coefficient counts as jumping if the grid misses this share of its squared mean.
const JUMP: f64 = 0.01;

/// Squared errors by axis, per unit of the solution's `∫ ∇u·A∇u` and of its `∫ u²` on the cell.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct ConsistencyError<const D: usize> {
    per_energy: [f64; D],
    per_square: [f64; D],
    /// Per unit of the energy that it would have in the mean material. Between the points of the quadrature
    /// it may be steep in the better conductor, where that costs it nothing.
    per_mean_energy: [f64; D],
    /// The error of the form itself, which is of first order; by the number of derivatives in the term.
    bias: [f64; 3],
}

impl<const D: usize> ConsistencyError<D> {
    /// `None` where there is nothing to doubt.
    pub(crate) fn new(
        task: &CellTask<D>,
        surrogates: &[Surrogate<D>],
    ) -> Result<Option<Box<Self>>> {
        Self::with_missed(task, surrogates, &|_| [0.0; 2])
    }

    /// The same where the rule is not the cell's grid, and has `missed` more of each coefficient: a mean square and a mean.
    pub(super) fn with_missed(
        task: &CellTask<D>,
        surrogates: &[Surrogate<D>],
        missed: &dyn Fn(&Coefficient<D>) -> [f64; 2],
    ) -> Result<Option<Box<Self>>> {
        let task = match &task.setup.checks {
            Checks::Own => task,
            Checks::Of(setup) => &CellTask { setup, ..task.clone() },
            Checks::Nothing => return Ok(None),
        };
        let mut consistency = Self {
            per_energy: [0.0; D],
            per_square: [0.0; D],
            per_mean_energy: [0.0; D],
            bias: [0.0; 3],
        };
        let terms = &task.setup.equation(task.patch.root).terms;
        for (i, term) in
            terms.iter().enumerate().filter(|(_, term)| term.coefficient.constant().is_none())
        {
            if !terms[..i]
                .iter()
                .any(|t| t.coefficient.same_as(&term.coefficient) && t.order() == term.order())
            {
                consistency.add_term(
                    task,
                    term,
                    &surrogates[term.test.component],
                    missed(&term.coefficient),
                )?;
            }
        }
        for (&face, component) in
            task.boundary.iter().flat_map(|f| (0..surrogates.len()).map(move |c| (f, c)))
        {
            if let Some(robin) = task
                .setup
                .robin(task.patch.root, face, component)
                .filter(|r| r.constant().is_none())
            {
                let surrogate = &surrogates[component];
                let area = 2.0 * surrogate.volume / surrogate.sizes[face.axis()];
                let (missed, bias) =
                    missed_by_grid(task, robin, "Robin coefficient", Some(face), |value| value)?;
                consistency.bias[0] += 0.5 * bias * area;
                for axis in 0..D {
                    consistency.per_square[axis] +=
                        missed[axis] * area * area / surrogate.of_degree(face.local(), axis, 1);
                }
            }
        }
        Ok((consistency.per_energy != [0.0; D] || consistency.per_square != [0.0; D])
            .then(|| Box::new(consistency)))
    }

    fn add_term(
        &mut self,
        task: &CellTask<D>,
        term: &Term<D>,
        surrogate: &Surrogate<D>,
        [more_square, more_mean]: [f64; 2],
    ) -> Result<()> {
        let regular = without_pole(task, term);
        let (missed, bias) = missed_by_grid(
            task,
            regular.as_ref().unwrap_or(&term.coefficient),
            term.name(),
            None,
            |value| value,
        )?;
        let (missed, bias) =
            (missed.map(|square| square + more_square / D as f64), bias + more_mean);
        let diffusion = surrogate.conductivity() * surrogate.volume;
        self.bias[term.order()] += bias * term.factor.abs() * surrogate.volume
            / diffusion.sqrt().powi(term.order() as i32);
        let mut errors: [f64; D] = from_fn(|axis| {
            let test = if term.test.derivative.is_some() {
                diffusion
            } else {
                surrogate.of_degree(SubEntity::INTERIOR, axis, 1)
            };
            let trial = if term.trial.derivative.is_some() { diffusion } else { 1.0 };
            missed[axis]
                * (term.factor * surrogate.volume / test)
                * (term.factor * surrogate.volume / trial)
        });
        // Where a diffusion `k` jumps, the error is the energy times `⟨k⟩⟨1/k⟩ − 1`: up to the contrast.
        if term.order() == 2
            && term.test == term.trial
            && errors.iter().any(|&error| error > 1e-14)
            && let Ok((reciprocal, _)) =
                missed_by_grid(task, &term.coefficient, term.name(), None, f64::recip)
        {
            let [of_k, of_reciprocal] =
                [missed, reciprocal].map(|squares| squares.iter().sum::<f64>());
            let share =
                |axis: usize| 0.5 * (missed[axis] / of_k + reciprocal[axis] / of_reciprocal);
            let missed: f64 = errors.iter().sum();
            if missed > JUMP && task.setup.components() == 1 {
                self.per_mean_energy = from_fn(|axis| {
                    self.per_mean_energy[axis] + share(axis) * missed.min(missed.sqrt())
                });
            }
            errors = from_fn(|axis| errors[axis].max(share(axis) * (of_k * of_reciprocal).sqrt()));
        }
        let sums = if term.trial.derivative.is_some() {
            &mut self.per_energy
        } else {
            &mut self.per_square
        };
        (0..D).for_each(|axis| sums[axis] += errors[axis]);
        Ok(())
    }

    /// The squared error by axis, for a solution `u` that has this `∫ ∇u·A∇u` on the cell. It is the
    /// error of a flux that can go round the cell, and so at most about the cell's own energy, or its `mean_energy`.
    pub(crate) fn error_squared(
        &self,
        u: TensorRef<D>,
        energy: f64,
        mean_energy: impl Fn() -> f64,
    ) -> [f64; D] {
        let square = reference_square(u);
        let mean_energy = if self.per_mean_energy == [0.0; D] { 0.0 } else { mean_energy() };
        from_fn(|axis| {
            (self.per_energy[axis].min(1.0) * energy).max(self.per_mean_energy[axis] * mean_energy)
                + self.per_square[axis] * square
        })
    }

    /// About the error of `a(u, v)`, from each function's [`reference_square`] and its `∫ ∇u·A∇u` on the cell. An
    /// eigenvalue or a flux has this error itself, where the energy norm has only its square.
    pub(crate) fn bias(&self, [square, energy]: [f64; 2], other: [f64; 2]) -> f64 {
        let mixed = (square * other[1]).max(energy * other[0]);
        [square * other[0], mixed, energy * other[1]]
            .iter()
            .zip(self.bias)
            .map(|(size, bias)| bias * size.sqrt())
            .sum()
    }

    /// The share of each axis in its errors.
    pub(crate) fn shares(&self) -> [f64; D] {
        let errors = if self.per_energy == [0.0; D] { self.per_square } else { self.per_energy };
        errors.map(|error| error / errors.iter().sum::<f64>())
    }

    /// By axis, the further squared error per unit of [flux energy](super::operator::CellOperator::flux_energy)
    /// if the whole flux must cross the cell's poorest conductor, as it must a film.
    pub(crate) fn barrier(&self) -> [f64; D] {
        /// The grid misses only part of a jump, but no polynomial can make the kink that all of it causes.
        const WHOLE_JUMP: f64 = 4.0;
        self.per_energy.map(|factor| WHOLE_JUMP * (factor - 1.0).max(0.0))
    }

    /// For a simplex, from those of its pieces. A piece may have most of the energy, so the largest
    /// bound counts for all; it lies along no axis.
    pub(crate) fn of_pieces<'a>(pieces: impl Iterator<Item = &'a Self>) -> Option<Box<Self>> {
        let mut bias = [0.0; 3];
        let totals = pieces.map(|piece| {
            bias =
                [bias[0] + piece.bias[0], piece.bias[1].max(bias[1]), piece.bias[2].max(bias[2])];
            [piece.per_energy, piece.per_square, piece.per_mean_energy]
                .map(|errors| errors.iter().sum::<f64>())
        });
        let [energy, square, mean] =
            totals.reduce(|a, b| [a[0].max(b[0]), a[1] + b[1], a[2].max(b[2])])?;
        Some(Box::new(Self {
            per_energy: [energy / D as f64; D],
            per_square: [square / D as f64; D],
            per_mean_energy: [mean / D as f64; D],
            bias,
        }))
    }
}

/// `∫ u²` over the reference cell, for all components together.
pub(crate) fn reference_square<const D: usize>(u: TensorRef<D>) -> f64 {
    let square = |c: usize| {
        let [mean, variance] = mean_and_variance(u.channel(c));
        f64::from(1 << D) * (mean * mean + variance)
    };
    (0..u.channel_count()).map(square).sum()
}

/// What the cell's grid misses of a function of a coefficient: by axis its mean square, and about its mean.
fn missed_by_grid<const D: usize>(
    task: &CellTask<D>,
    coefficient: &Coefficient<D>,
    name: &str,
    face: Option<Face>,
    transform: fn(f64) -> f64,
) -> Result<([f64; D], f64)> {
    let integrand = |patch: &Patch<D>, at: [&[f64]; D]| {
        let mut values = task.setup.values(coefficient, patch, at, face);
        values.values.iter_mut().for_each(|value| *value = transform(*value));
        values
    };
    let entity = face.map_or(SubEntity::INTERIOR, Face::local);
    let samples =
        Sampler::new(&task.setup.coarse, name, &integrand, entity, |axis| task.gauss(axis))
            .with_feature_points(task.setup.feature_points(task.patch.root), &task.patch)
            .sample(&task.patch)?;
    let measure = f64::from(1 << entity.dimension());
    Ok((
        samples.unresolved_square().map(|square| square / measure),
        samples.unresolved_mean(measure),
    ))
}

/// On the axis of a solid of revolution, the radial displacement vanishes and cancels the powers of `1/r` in
/// the hoop terms. There, this is what is left of such a coefficient, scaled to its value at the cell's rim.
fn without_pole<const D: usize>(task: &CellTask<D>, term: &Term<D>) -> Option<Coefficient<D>> {
    let power = Some(2 - term.order() as i32)
        .filter(|&power| power > 0 && task.setup.equation(task.patch.root).has_hoop_strain())?;
    let corners = task.setup.coarse.map_fractions(&task.patch, [&[0.0, 1.0]; D]);
    let rim = corners.coordinates()[0].iter().copied().fold(0.0, f64::max);
    let is_on_axis = corners.coordinates()[0].iter().any(|&radius| radius <= 1e-9 * rim);
    is_on_axis.then(|| {
        Coefficient::combine([term.coefficient.clone()], move |x, [value]| {
            value * (x[0] / rim).powi(power)
        })
    })
}
