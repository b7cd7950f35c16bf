//! The weak form on one cell, applied without a matrix in `O(p^(D+1))` operations.

use std::array::from_fn;
use std::borrow::Cow;
use std::sync::Arc;

use super::pullback;
use crate::Result;
use crate::base::kernel::{add_scaled, vectorised};
use crate::element::integral::{Channel, Entry, Integral, Jet, channel};
use crate::element::surrogate::Surrogate;
use crate::element::{CellTask, Energy, Traits};
use crate::mesh::geometry::patch::Patch;
use crate::polynomials::rule::{grid_shape, grid_weights, mass, modal};
use crate::polynomials::table::{Table, View};
use crate::polynomials::tensor::{Tensor, TensorRef, size, strides};
use crate::problem::setup::Setup;

impl<const D: usize> Integral<D> {
    fn is_separable(&self) -> bool {
        self.grid.is_none() && self.entries.iter().all(|entry| entry.test == entry.trial)
    }

    fn table(&self, axis: usize, order: usize, count: usize) -> View<'static> {
        self.grid.map_or_else(|| modal(order, count), |grid| grid[axis].shapes(order, count))
    }

    /// The derivatives that `needed` names. They share the contractions that they have in common.
    fn jet(&self, u: TensorRef<D>, needed: [bool; 4]) -> Jet<D> {
        let mut jet: Jet<D> = Default::default();
        for axis in (0..D).rev() {
            let table = |order| self.table(axis, order, u.shape[axis]);
            for slope in jet[axis + 2..].iter_mut().flatten() {
                *slope = slope.view().along(axis, table(0));
            }
            if needed[..axis + 2].contains(&true) {
                let so_far = jet[0].take();
                let so_far = so_far.as_ref().map_or(u, Tensor::view);
                jet[axis + 1] = needed[axis + 1].then(|| so_far.along(axis, table(1)));
                jet[0] = needed[..=axis].contains(&true).then(|| so_far.along(axis, table(0)));
            }
        }
        jet
    }

    fn add_product(&self, u: TensorRef<D>, factor: f64, out: &mut [f64]) {
        if self.is_separable() {
            for (component, out) in out.chunks_exact_mut(size(u.shape)).enumerate() {
                let mut weights = [0.0; 4];
                for entry in self
                    .entries
                    .iter()
                    .filter(|entry| usize::from(entry.test.component) == component)
                {
                    weights[usize::from(entry.test.derivative)] = factor * self.row(entry)[0];
                }
                add_separable(u.channel(component), weights, out);
            }
            return;
        }
        let mut test = self.weigh(&self.jet(u, self.needed(|entry| entry.trial)), factor);
        // The transpose of `jet`.
        for axis in 0..D {
            let table = |order| self.table(axis, order, u.shape[axis]).transposed();
            let mut sum: Option<Tensor<D>> = None;
            for (order, part) in [test[0].take(), test[axis + 1].take()].into_iter().enumerate() {
                match (part, &mut sum) {
                    (None, _) => {}
                    (Some(part), _) if axis + 1 == D => {
                        part.view().add_along(axis, table(order), out)
                    }
                    (Some(part), Some(sum)) => {
                        part.view().add_along(axis, table(order), &mut sum.values)
                    }
                    (Some(part), None) => sum = Some(part.view().along(axis, table(order))),
                }
            }
            test[0] = sum;
            for slope in test[axis + 2..].iter_mut().flatten() {
                *slope = slope.view().along(axis, table(0));
            }
        }
    }

    /// `∫ σ̄²` over the reference cell, where `σ̄` is one component's flux along an axis, averaged along it.
    fn mean_flux_squared(&self, jet: &Jet<D>, test: Channel, axis: usize) -> f64 {
        let Some(grid) = self.grid else { return 0.0 };
        let mut flux = Tensor::zeros(grid_shape(grid), 1);
        for entry in
            self.entries.iter().filter(|entry| entry.test == test && entry.trial.derivative > 0)
        {
            let terms = self.row(entry).iter().zip(channel(jet, entry.trial).values);
            flux.values
                .iter_mut()
                .zip(terms)
                .for_each(|(flux, (weight, slope))| *flux += weight * slope);
        }
        let sum = Table::from_fn(1, grid[axis].len(), |_, _| 1.0);
        let [fluxes, weights] =
            [flux, grid_weights(grid)].map(|values| values.view().along(axis, sum.view()).values);
        fluxes.iter().zip(&*weights).map(|(flux, weight)| flux * flux / weight).sum()
    }
}

impl<const D: usize> Surrogate<D> {
    /// Adds `factor` times the surrogate's own form of one component of a tensor cell.
    pub(crate) fn add_product(&self, u: TensorRef<D>, factor: f64, out: &mut [f64]) {
        let along = |derivative: usize| self.along.get(derivative - 1).copied().unwrap_or(0.0);
        add_separable(
            u,
            from_fn(|derivative| {
                factor * if derivative == 0 { self.mass } else { along(derivative) }
            }),
            out,
        );
    }
}

/// Adds `(c ⊗M + Σ aᵢ Sᵢ ⊗M) u` for the weights `[c, a₀, …]`. The stiffness `S` is all but the
/// identity, so this takes a quarter of the contractions of the general case.
fn add_separable<const D: usize>(u: TensorRef<D>, weights: [f64; 4], out: &mut [f64]) {
    // Over the axes so far: `u` times their mass matrices, and the form applied along them.
    let (mut massed, mut formed): (Option<Tensor<D>>, Option<Tensor<D>>) = (None, None);
    for axis in 0..D {
        let (so_far, mass) = (massed.as_ref().map_or(u, Tensor::view), mass(u.shape[axis]));
        if axis + 1 == D {
            match &formed {
                Some(formed) => formed.view().add_along(axis, mass, out),
                None => add_scaled(out, weights[0], &u.along(axis, mass).values),
            }
            return add_stiffness(so_far, axis, weights[axis + 1], out);
        }
        let next = so_far.along(axis, mass);
        let mut sum = formed
            .map_or_else(|| Tensor::zeros(u.shape, 1), |formed| formed.view().along(axis, mass));
        if axis == 0 && weights[0] != 0.0 {
            add_scaled(&mut sum.values, weights[0], &next.values);
        }
        add_stiffness(so_far, axis, weights[axis + 1], &mut sum.values);
        (massed, formed) = (Some(next), Some(sum));
    }
}

/// Adds `weight · S u` along one axis. The ends enter by their difference, which is exact.
fn add_stiffness<const D: usize>(u: TensorRef<D>, axis: usize, weight: f64, out: &mut [f64]) {
    let inner = strides(u.shape)[axis];
    let slab = inner * u.shape[axis];
    vectorised(
        #[inline(always)]
        || {
            for (u, out) in u.values.chunks_exact(slab).zip(out.chunks_exact_mut(slab)) {
                let (ends, bubbles) = out.split_at_mut(2 * inner);
                let (lower, upper) = ends.split_at_mut(inner);
                for (((lower, upper), a), b) in lower.iter_mut().zip(upper).zip(u).zip(&u[inner..])
                {
                    let flux = 0.5 * weight * (b - a);
                    (*lower, *upper) = (*lower - flux, *upper + flux);
                }
                add_scaled(bubbles, weight, &u[2 * inner..]);
            }
        },
    );
}

/// A form with its weights.
pub(crate) struct AtHand<'a, const D: usize>(Cow<'a, [Integral<D>]>);

impl<const D: usize> AtHand<'_, D> {
    /// Adds `factor · a(u, φ)` to `out`, for every shape function `φ` of `u`'s tensor.
    pub(crate) fn add_product(&self, u: TensorRef<D>, factor: f64, out: &mut [f64]) {
        self.0.iter().for_each(|integral| integral.add_product(u, factor, out));
    }
}

/// The weak form on a tensor cell.
pub(crate) struct TensorForm<const D: usize> {
    /// That over the cell, then those of Robin conditions.
    integrals: Vec<Integral<D>>,
    /// What it takes to compute the weights again, if they are not kept.
    recipe: Option<Box<(Arc<Setup<D>>, Patch<D>)>>,
}

impl<const D: usize> TensorForm<D> {
    /// The form, and a surrogate for each component.
    pub(crate) fn new(task: &CellTask<D>) -> Result<(Self, Vec<Surrogate<D>>)> {
        let (volume, mut surrogates) = pullback::volume_integral(task)?;
        let mut integrals = vec![volume];
        for &face in &task.boundary {
            integrals.extend(pullback::robin_integral(task, face, &mut surrogates)?);
        }
        Ok((Self { integrals, recipe: None }, surrogates))
    }

    pub(crate) fn traits(&self) -> Traits {
        Traits::of_all(self.integrals.iter().map(Integral::traits))
    }

    /// Lets varying weights go, to compute them anew for each use. On a large mesh of distorted
    /// cells they would take more memory than the matrices.
    pub(crate) fn drop_weights(&mut self, setup: &Arc<Setup<D>>, patch: Patch<D>) {
        if let [Integral { grid: Some(_), values, .. }] = &mut self.integrals[..] {
            (*values, self.recipe) = (Vec::new(), Some(Box::new((setup.clone(), patch))));
        }
    }

    pub(super) fn integrals(&self) -> Cow<'_, [Integral<D>]> {
        let Some(((setup, patch), grid)) = self.recipe.as_deref().zip(self.integrals[0].grid)
        else {
            return Cow::Borrowed(&self.integrals);
        };
        let batch = setup.at(patch, grid.map(|rule| &rule.fractions[..]), None);
        // The weights were checked when first computed, so errors are dropped here. A coefficient that is
        // not deterministic makes iterative refinement fail.
        Cow::Owned(
            pullback::weights(setup, patch, &batch, Some(grid))
                .into_iter()
                .map(|weights| weights.0)
                .collect(),
        )
    }

    /// Ready for several products.
    pub(crate) fn at_hand(&self) -> AtHand<'_, D> {
        AtHand(self.integrals())
    }

    pub(crate) fn energy(&self, u: TensorRef<D>) -> Energy {
        self.integrals()
            .iter()
            .map(|integral| {
                integral.energy_of(&integral.jet(u, integral.needed(|entry| entry.trial)))
            })
            .sum()
    }

    /// By axis, the energy that the net flux of `u` along it would have in the mean material of the cell.
    pub(crate) fn flux_energy(&self, u: TensorRef<D>, surrogates: &[Surrogate<D>]) -> [f64; D] {
        let integral = &self.integrals()[0];
        let jet = integral.jet(u, integral.needed(|entry| entry.trial));
        from_fn(|axis| {
            let of = |(component, surrogate): (usize, &Surrogate<D>)| {
                let test = Channel { component: component as u8, derivative: axis as u8 + 1 };
                integral.mean_flux_squared(&jet, test, axis) / surrogate.along[axis]
            };
            surrogates.iter().enumerate().map(of).sum()
        })
    }

    /// Whether another form on the same cell is the same, bit for bit.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        self.integrals.len() == other.integrals.len()
            && self.integrals().iter().zip(other.integrals().iter()).all(|(a, b)| a.same_as(b))
    }

    /// Whether the weights inside the cell are constant.
    pub(crate) fn is_constant(&self) -> bool {
        self.integrals[0].grid.is_none()
    }

    /// Whether the form is `−Σ aᵢ ∂ᵢ² + c` with constant weights, on each component alone.
    pub(crate) fn is_separable(&self) -> bool {
        self.integrals.iter().all(Integral::is_separable)
    }

    /// The memory of its weights.
    pub(crate) fn bytes(&self) -> usize {
        self.integrals.iter().map(|integral| 8 * integral.values.len()).sum()
    }

    /// Equal for cells with the same constant form; `None` if it varies in the cell.
    pub(crate) fn fingerprint(&self) -> Option<Vec<u64>> {
        let [integral @ Integral { grid: None, .. }] = &self.integrals[..] else { return None };
        let word = |entry: &Entry| {
            let [test, trial] = [entry.test, entry.trial];
            let channels = u32::from_le_bytes([
                test.component,
                test.derivative,
                trial.component,
                trial.derivative,
            ]);
            [channels.into(), integral.row(entry)[0].to_bits().swap_bytes()]
        };
        Some(integral.entries.iter().flat_map(word).collect())
    }
}
