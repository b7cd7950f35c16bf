//! The form inside a simplex that is curved or has varying coefficients, by a collapsed Gauss rule
//! (Karniadakis and Sherwin, 2005). The weights must be smooth; rough ones are left to the pieces.

use std::array::from_fn;
use std::borrow::Cow;
use std::sync::Arc;

use super::SimplexTask;
use super::affine::Geometry;
use super::samples::Samples;
use crate::Result;
use crate::base::buffer::Buffer;
use crate::element::consistency::ConsistencyError;
use crate::element::constants::less_first_vertex;
use crate::element::integral::{Channel, Entry, Integral, Jet};
use crate::element::surrogate::Surrogate;
use crate::element::{CellTask, Energy};
use crate::mesh::coarse::RootId;
use crate::polynomials::simplex::collapsed::Collapsed;
use crate::polynomials::tensor::TensorRef;
use crate::problem::Coefficient;
use crate::problem::setup::{Coercivity, Setup};

pub(super) struct VaryingForm<const D: usize> {
    rule: &'static Collapsed,
    weights: Weights<D>,
    pub consistency: Option<Box<ConsistencyError<D>>>,
}

enum Weights<const D: usize> {
    Kept(Integral<D>),
    /// What it takes to compute them for each use.
    Dropped(Arc<Setup<D>>, RootId, Samples<D>),
}

impl<const D: usize> VaryingForm<D> {
    /// `None` if the weights are rough, or not coercive at some point. Given the setup as `shared`, they are not kept.
    pub(super) fn new(
        task: &SimplexTask<D>,
        geometry: &Geometry<D>,
        surrogates: &[Surrogate<D>],
        shared: Option<&Arc<Setup<D>>>,
    ) -> Result<Option<Self>> {
        let (setup, root) = (task.setup, task.simplex.root(0));
        let Some(samples) = Samples::new(task, geometry) else { return Ok(None) };
        let integral = samples.integral(setup, setup.equation(root));
        let is_coercive = |integral: &Integral<D>| {
            (0..setup.components() as u8).all(|component| match setup.coercivity {
                Coercivity::Gradient => integral.is_elliptic(component),
                Coercivity::Value => integral.without_capacity(component).is_none(),
            })
        };
        let Some(integral) = integral.filter(is_coercive) else { return Ok(None) };
        let (rule, consistency) = (samples.rule, consistency(task, &samples, surrogates)?);
        let weights = match shared {
            Some(setup) => Weights::Dropped(setup.clone(), root, samples),
            None => Weights::Kept(integral),
        };
        Ok(Some(Self { rule, weights, consistency }))
    }

    pub(super) fn integral(&self) -> Cow<'_, Integral<D>> {
        match &self.weights {
            Weights::Kept(integral) => Cow::Borrowed(integral),
            Weights::Dropped(setup, root, samples) => Cow::Owned(
                samples
                    .integral(setup, setup.equation(*root))
                    .expect("the same samples gave finite weights"),
            ),
        }
    }

    /// The derivatives are those of `u` less a constant, so that a constant has none even by rounding.
    fn jet(&self, integral: &Integral<D>, u: TensorRef<D>) -> Jet<D> {
        let (needed, varying) = (integral.needed(|entry| entry.trial), less_first_vertex(u));
        from_fn(|derivative| {
            let u = if derivative == 0 { u } else { varying.view() };
            needed[derivative].then(|| u.along(0, self.rule.shapes(derivative, u.shape[0])))
        })
    }

    /// Adds `factor · a(u, φ)` to `out`, for every mode `φ` of `u`'s degree.
    pub(super) fn add_product(&self, u: TensorRef<D>, factor: f64, out: &mut [f64]) {
        let integral = self.integral();
        let tests = integral.weigh(&self.jet(&integral, u), factor);
        for (derivative, test) in tests.iter().enumerate() {
            if let Some(test) = test {
                test.view().add_along(
                    0,
                    self.rule.shapes(derivative, u.shape[0]).transposed(),
                    out,
                );
            }
        }
    }

    pub(super) fn energy(&self, u: TensorRef<D>) -> Energy {
        let integral = self.integral();
        integral.energy_of(&self.jet(&integral, u))
    }

    /// Adds the matrix of some of the first `count` modes, by columns. Row `k · components + c` is component `c`
    /// of the `k`th.
    pub(super) fn add_matrix(&self, count: usize, modes: &[[usize; D]], matrix: &mut [f64]) {
        let (integral, points, rows) = (self.integral(), self.rule.len(), matrix.len().isqrt());
        let (components, mut entries) = (rows / modes.len(), integral.entries.clone());
        let key =
            |entry: &Entry| (entry.test.component, entry.trial.component, entry.test.derivative);
        entries.sort_by_key(key);
        for alike in entries.chunk_by(|a, b| key(a) == key(b)) {
            // Per trial mode, what this derivative of the test function is paired with.
            let mut fluxes = Buffer::zeros(points * modes.len());
            for entry in alike {
                let (shapes, factor) = (
                    self.rule.shapes(entry.trial.derivative.into(), count),
                    integral.detuning(entry),
                );
                for (flux, mode) in fluxes.chunks_exact_mut(points).zip(modes) {
                    for ((flux, weight), shape) in
                        flux.iter_mut().zip(integral.row(entry)).zip(shapes.column(mode[0]))
                    {
                        *flux += factor * weight * shape;
                    }
                }
            }
            let (Channel { component, derivative }, trial) =
                (alike[0].test, usize::from(alike[0].trial.component));
            let tested = TensorRef::new([points], &fluxes)
                .along(0, self.rule.shapes(derivative.into(), count).transposed());
            for (j, tested) in tested.values.chunks_exact(count).enumerate() {
                let column =
                    &mut matrix[(j * components + trial) * rows + usize::from(component)..];
                column
                    .iter_mut()
                    .step_by(components)
                    .zip(modes)
                    .for_each(|(out, mode)| *out += tested[mode[0]]);
            }
        }
    }

    pub(super) fn bytes(&self) -> usize {
        match &self.weights {
            Weights::Kept(integral) => 8 * integral.values.len(),
            Weights::Dropped(.., samples) => samples.bytes(),
        }
    }
}

/// What the grids of the pieces miss of the coefficients, and what the rule misses of those grids.
fn consistency<const D: usize>(
    task: &SimplexTask<D>,
    samples: &Samples<D>,
    surrogates: &[Surrogate<D>],
) -> Result<Option<Box<ConsistencyError<D>>>> {
    let surrogates: Vec<_> = surrogates.iter().map(Surrogate::of_piece).collect();
    let known = std::cell::RefCell::new(Vec::<(Coefficient<D>, [f64; 2])>::new());
    let missed = |coefficient: &Coefficient<D>| {
        let mut known = known.borrow_mut();
        let found = known.iter().find(|known| known.0.same_as(coefficient)).map(|known| known.1);
        found.unwrap_or_else(|| {
            known.push((coefficient.clone(), samples.missed(task, coefficient)));
            known[known.len() - 1].1
        })
    };
    let of_piece = |root| {
        let piece = CellTask { points: [task.samples_per_axis(); D], ..task.piece(root) };
        ConsistencyError::with_missed(&piece, &surrogates, &missed)
    };
    let pieces = task.simplex.roots().map(of_piece).collect::<Result<Vec<_>>>()?;
    Ok(ConsistencyError::of_pieces(pieces.iter().flatten().map(|piece| &**piece)))
}
