//! The load on a whole simplex: exact where the data are constant, and else adaptive on each piece.

use std::cell::LazyCell;

use super::SimplexTask;
use super::affine::Geometry;
use super::remainder::Remainder;
use crate::Result;
use crate::base::kernel::add_scaled;
use crate::element::load::CellLoad;
use crate::element::surrogate::Surrogate;
use crate::polynomials::simplex::tables::Tables;
use crate::polynomials::simplex::{Support, count};
use crate::polynomials::tensor::TensorRef;
use crate::quadrature::adaptive::Goal;
use crate::space::shapes::line;

impl<const D: usize> CellLoad<D> {
    pub(crate) fn on_simplex(
        task: &SimplexTask<D>,
        surrogates: &[Surrogate<D>],
        goal: Goal,
    ) -> Result<Self> {
        Self::of_constants(task).map_or_else(|| Self::by_pieces(task, surrogates, goal), Ok)
    }

    /// `None` unless the simplex is straight and all its data are numbers.
    fn of_constants(task: &SimplexTask<D>) -> Option<Self> {
        let (setup, modes) = (task.setup, count(D, task.served()));
        let (mut load, tables) = (Self::none(line(modes)), Tables::get(D, task.served()));
        let has_points = task.simplex.roots().any(|root| setup.point_loads(root).next().is_some());
        if has_points || setup.coarse.has_varying_measure(task.simplex.root(0)) {
            return None;
        }
        let geometry = LazyCell::new(|| Geometry::new(setup, task.simplex));
        let number = |datum: &crate::Coefficient<D>| {
            datum.constant().filter(|value| (value * value).is_finite())
        };
        let sources = setup.equation(task.simplex.root(0)).loads.iter();
        for (test, source) in sources.filter(|load| !load.1.is_zero()) {
            let (total, factors) = (number(source)? * geometry.measure, geometry.factors(*test));
            load.moments.resize(modes * setup.components(), 0.0);
            for derivative in (0..=D).filter(|&derivative| factors[derivative] != 0.0) {
                let moments =
                    load.moments[test.component * modes..][..modes].iter_mut().enumerate();
                moments.for_each(|(mode, moment)| {
                    *moment += total * factors[derivative] * tables.mean(derivative, mode)
                });
            }
        }
        for (opposite, component, condition) in
            task.natural_conditions().filter(|found| !found.2.value.is_zero())
        {
            let total = number(&condition.value)? * geometry.side(opposite);
            load.moments.resize(modes * setup.components(), 0.0);
            add_scaled(
                &mut load.moments[component * modes..][..modes],
                total,
                &tables.side(opposite).means,
            );
            load.inflows.extend(
                task.simplex.faces(opposite).map(|face| (face, component, total / D as f64)),
            );
        }
        Some(load)
    }

    /// Its errors lie along no axis, and are shared evenly among them.
    pub(super) fn by_pieces(
        task: &SimplexTask<D>,
        surrogates: &[Surrogate<D>],
        goal: Goal,
    ) -> Result<Self> {
        let mut load = Self::none(line(count(D, task.served())));
        load.oscillation = [remainders(task, surrogates) / D as f64; D];
        let surrogates: Vec<_> = surrogates.iter().map(Surrogate::of_piece).collect();
        for root in task.simplex.roots() {
            let piece = Self::on_tensor(&task.piece(root), &surrogates, goal)?;
            if !piece.moments.is_empty() {
                load.moments.resize(load.shape[0] * surrogates.len(), 0.0);
                task.simplex.add_extended(
                    root,
                    TensorRef::new(piece.shape, &piece.moments),
                    &mut load.moments,
                );
            }
            let share = |errors: [f64; D]| errors.iter().sum::<f64>() / D as f64;
            load.oscillation = load.oscillation.map(|sum| sum + share(piece.oscillation));
            load.quadrature_error =
                load.quadrature_error.map(|sum| sum + share(piece.quadrature_error));
            load.inflows.extend(piece.inflows);
            load.is_rough |= piece.is_rough;
            load.total_error += piece.total_error;
            load.smooth_total_error += piece.smooth_total_error;
            load.floors =
                load.floors.start.max(piece.floors.start)..load.floors.end.min(piece.floors.end);
        }
        Ok(load)
    }
}

/// The energy of the response to the [`Remainder`]s of all sources and fluxes.
fn remainders<const D: usize>(task: &SimplexTask<D>, surrogates: &[Surrogate<D>]) -> f64 {
    let sources = task
        .setup
        .equation(task.simplex.root(0))
        .loads
        .iter()
        .filter(|(test, _)| test.derivative.is_none());
    let sources = sources.map(|(test, source)| (Support::interior(D), test.component, source));
    let fluxes = task.natural_conditions().map(|(opposite, component, condition)| {
        (Support::side(D, opposite), component, &condition.value)
    });
    let energy = |(part, component, load): (Support, usize, _)| {
        Remainder {
            setup: task.setup,
            simplex: task.simplex,
            part,
            degree: task.served(),
            surrogate: &surrogates[component],
        }
        .of_load(load)
    };
    sources.chain(fluxes).map(energy).sum()
}
