//! The errors of the eigenvalues.
//!
//! A mode is the Galerkin solution of the problem with the source `λ m u`, so any estimator applies to it. With
//! `∫ m u² = 1`, its squared error `η²` in the energy norm is that of its eigenvalue.
//!
//! Each computed eigenvalue lies above the true one of the same number. The true one lies above the least of
//! `λⱼ − ηⱼ²` over all later modes too, since their order may change. That covers a cluster, also one that the
//! count ends inside. The modes of a cluster can mix freely, so each is charged the errors of all.
//!
//! Of the eigenvalues nearest to a value, one below it may yet move away and a guard above it come nearer. Until
//! their errors rule that out, the one below is charged its distance from the guard.

use std::sync::Arc;

use super::pencil::{Model, Pencil, Riesz};
use super::spectrum::{Mode, Spectrum};
use super::tuning::{ROUNDING, SAFETY, TIE};
use crate::Result;
use crate::base::kernel::add_scaled;
use crate::estimate::{Estimate, Estimator, Postprocess, THOROUGH};
use crate::problem::forms::Form;
use crate::quantity::Reading;
use crate::solve::dirichlet::Dirichlet;
use crate::solve::galerkin::quadrature_goal;
use crate::solve::rounding::WEIGHT_ERROR;
use crate::solve::system::System;
use crate::solve::{Request, Solution};

pub(super) struct Errors<const D: usize> {
    /// Of the wanted modes.
    pub readings: Vec<Reading>,
    /// The largest of their relative errors.
    pub largest: f64,
    /// Whether the mesh can hide no mode.
    pub is_resolved: bool,
    /// Whether all that miss the tolerance do so by rounding.
    pub is_noise: bool,
    /// The mode with the largest relative error, as a solution.
    pub worst: Solution<D>,
    /// What to refine by, and the tolerance in its terms.
    pub steering: Option<(Estimate<D>, f64)>,
}

/// One mode with its estimate.
struct Estimated<const D: usize> {
    solution: Solution<D>,
    estimate: Estimate<D>,
}

impl<const D: usize> Errors<D> {
    /// Without an estimator, the default one gives the errors.
    pub(super) fn new(
        model: &Model<D>,
        spectrum: &Spectrum<D>,
        estimator: Option<&mut (dyn Estimator<D> + 'static)>,
        tolerance: f64,
    ) -> Result<Self> {
        let (pencil, modes, scales) = (
            spectrum.pencil.as_ref().expect("the matrices are at hand"),
            &spectrum.modes,
            spectrum.scales(),
        );
        let is_resolved = spectrum.demand.refined(model, spectrum.mesh())?.is_none();
        let mut default = Postprocess::new();
        let estimator = estimator.unwrap_or(&mut default);
        let riesz = model.error_norm(pencil, modes[0].value)?;
        let mut estimate = |k: usize| {
            Estimated::new(model, pencil, &riesz, &modes[k], estimator, tolerance * scales[k])
        };
        let mut all = (0..modes.len())
            .map(|k| modes[k].is_wanted.then(|| estimate(k)).transpose())
            .collect::<Result<Vec<_>>>()?;
        let error = |one: &Option<Estimated<D>>| {
            one.as_ref().map_or(0.0, |one| SAFETY * one.estimate.absolute().powi(2))
        };
        let own =
            all.iter().zip(&scales).map(|(one, scale)| error(one) / scale).fold(0.0, f64::max);
        // A guard matters once it is near, and all do before a stop.
        let reach = if own <= tolerance {
            f64::INFINITY
        } else {
            3.0 * all.iter().map(error).fold(0.0, f64::max)
        };
        for (one, k) in all
            .iter_mut()
            .zip(0..)
            .skip_while(|(one, _)| one.is_none())
            .filter(|(one, _)| one.is_none())
        {
            *one = (modes[k].value - spectrum.demand.highest <= reach)
                .then(|| estimate(k))
                .transpose()?;
        }
        let errors: Vec<f64> = all.iter().map(error).collect();
        let of_cluster = |j: usize| -> f64 {
            let mixes =
                |&i: &usize| (modes[i].value - modes[j].value).abs() <= errors[i].min(errors[j]);
            (0..modes.len()).filter(mixes).map(|i| errors[i]).sum()
        };
        let lower: Vec<f64> = (0..modes.len()).map(|j| modes[j].value - of_cluster(j)).collect();
        let may_replace = |j: usize, k: usize| {
            let is_tie =
                |i: usize| modes[i].value - lower[i] <= (TIE * tolerance).max(ROUNDING) * scales[i];
            let is_nearer = |near: f64| {
                modes[k].value < near && near < modes[j].value && lower[j] - near < near - lower[k]
            };
            modes[k].is_wanted
                && !modes[j].is_wanted
                && spectrum.near().is_some_and(is_nearer)
                && !(is_tie(j) && is_tie(k))
        };
        let (mut readings, mut largest, mut is_noise) = (Vec::new(), 0.0_f64, true);
        for (k, mode) in modes.iter().enumerate().filter(|(_, mode)| mode.is_wanted) {
            let overtaking = (k + 1..modes.len())
                .map(|j| {
                    if may_replace(j, k) {
                        modes[j].value - mode.value
                    } else {
                        mode.value - lower[j]
                    }
                })
                .fold(of_cluster(k), f64::max);
            let noise = ROUNDING * scales[k]
                + if mode.field.components() > 1 {
                    0.1 * WEIGHT_ERROR * pencil.riesz.map.surrogate_energy(mode.field.blocks())
                } else {
                    0.0
                };
            let error = (overtaking + mode.algebraic_error + noise).max(if is_resolved {
                0.0
            } else {
                spectrum.demand.gap.min(scales[k])
            });
            readings.push(Reading {
                value: mode.value,
                error: Some(error),
                tolerance: Some(tolerance * scales[k]),
                place: None,
            });
            is_noise &= error <= tolerance * scales[k] || error <= 1.5 * noise;
            largest = largest.max(error / scales[k]);
        }
        let steers = |k: usize| {
            modes[k].is_wanted
                || lower[k] < spectrum.demand.highest
                || (0..k).any(|i| may_replace(k, i))
        };
        let parts: Vec<_> = all
            .into_iter()
            .zip(0..)
            .filter_map(|(one, k)| Some((1.0 / scales[k], one.filter(|_| steers(k))?)))
            .collect();
        let size = |part: &&(f64, Estimated<D>)| part.0 * part.1.estimate.absolute().powi(2);
        let worst = parts
            .iter()
            .max_by(|a, b| size(a).total_cmp(&size(b)))
            .expect("a mode is wanted")
            .1
            .solution
            .clone();
        let blend = Estimate::blend_singular(
            &parts.into_iter().map(|(weight, one)| (weight, one.estimate)).collect::<Vec<_>>(),
        );
        let steering = Some(blend.aiming(largest.sqrt(), (largest / tolerance).max(1.0)));
        Ok(Self { readings, largest, is_resolved, is_noise, worst, steering })
    }
}

impl<const D: usize> Estimated<D> {
    /// `allowed` is the error of the eigenvalue that a run would stop at.
    fn new(
        model: &Model<D>,
        pencil: &Pencil<D>,
        riesz: &Riesz<D>,
        mode: &Mode<D>,
        estimator: &mut dyn Estimator<D>,
        allowed: f64,
    ) -> Result<Self> {
        let (cells, mesh) = (riesz.map.operators(), mode.field.mesh());
        let u = mode.field.blocks().in_layout(&pencil.space.layout.widened(cells.enrichment));
        let mut load = pencil.mass.product(&u, mode.value + riesz.lift.unwrap_or(0.0));
        if riesz.lift.is_none() {
            pencil.stiffness.add_product(&u, -1.0, &mut load);
            riesz.map.add_product(&u, 1.0, &mut load);
        }
        let none = Arc::new(cells.loads(
            &riesz.setup,
            quadrature_goal(&Request::default(), mesh),
            None,
        )?);
        let system =
            System::new(riesz.setup.clone(), riesz.map.clone(), none, Dirichlet::of_function(None));
        let solution =
            Solution::of_system(system.with_load(Some(load)), mode.field.clone()).in_time();
        let relative = if solution.variation() > 0.0 {
            (allowed / solution.variation()).sqrt()
        } else {
            THOROUGH
        };
        let mut estimate = mesh.ranks().agree(estimator.estimate(&solution, relative))?;
        let gaps = quadrature_errors(model, pencil, mode)?;
        estimate.add_data_errors(|cell| gaps[cell]);
        Ok(Self { solution, estimate })
    }
}

/// An error of quadrature in `A` or `M` moves an eigenvalue by itself, not by its square.
fn quadrature_errors<const D: usize>(
    model: &Model<D>,
    pencil: &Pencil<D>,
    mode: &Mode<D>,
) -> Result<crate::mesh::partition::Owned<[f64; D]>> {
    let forms =
        [(&pencil.stiffness, Form::Spatial, 1.0), (&pencil.mass, Form::Mass, mode.value.abs())];
    let varies = model.setup.problem.data().any(|datum| datum.constant().is_none());
    let finer: Vec<_> =
        forms.iter().filter(|_| varies).map(|form| model.form(form.1).finer()).collect();
    pencil.space.partition().try_map(|cell| {
        let u = mode.field.blocks().block(cell);
        let mut errors = [0.0; D];
        for ((form, _, factor), finer) in forms.iter().zip(&finer) {
            let Some(consistency) = &form.operator(cell).consistency else { continue };
            let error = factor
                * form.operator(cell).quadrature_error(finer, &pencil.space, cell, [u, u])?;
            add_scaled(&mut errors, error, &consistency.shares());
        }
        Ok(errors)
    })
}
