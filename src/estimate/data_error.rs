//! The part of the error that no polynomial correction on the same cells can show: the data vary too
//! finely for the cells or for their quadrature, or the problem has a length that they do not resolve.

use std::array::from_fn;

use super::flux_layers::Layers;
use super::laws::{Laws, Missed};
use super::lengths;
use super::obstacle::Cause;
use super::tuning::{BARRIER_SHARE, NARROW_HEIGHT, NARROW_SLOPE};
use crate::base::kernel::dot;
use crate::element::constants::less_first_vertex;
use crate::element::surrogate::Surrogate;
use crate::linalg::Accuracy;
use crate::mesh::CellId;
use crate::mesh::partition::Owned;
use crate::problem::setup::Setup;
use crate::solve::Solution;
use crate::solve::system::System;
use crate::{Error, Result};

/// Squared errors of one cell, by the axis that would have to be halved.
#[derive(Debug, Clone, Copy)]
pub(super) struct DataError<const D: usize> {
    /// Data oscillation: the response to loads, fluxes and Dirichlet data at finer scales.
    pub oscillation: [f64; D],
    /// Errors of quadrature in the loads.
    pub of_loads: [f64; D],
    /// Errors of quadrature in the coefficients.
    pub consistency: [f64; D],
    /// What may hide at the ends of a slender cell; see [`lengths`].
    pub end_layers: [f64; D],
}

impl<const D: usize> DataError<D> {
    pub(super) fn total(&self) -> [f64; D] {
        from_fn(|a| {
            self.oscillation[a] + self.of_loads[a] + self.consistency[a] + self.end_layers[a]
        })
    }

    /// The sums over the axes, each with its cause.
    pub(super) fn by_cause(&self) -> [(f64, Cause); 4] {
        [
            (self.oscillation, Cause::Data),
            (self.of_loads, Cause::Data),
            (self.consistency, Cause::Jump),
            (self.end_layers, Cause::Slender),
        ]
        .map(|(squares, cause)| (squares.iter().sum(), cause))
    }
}

pub(super) fn data_errors<const D: usize>(
    system: &System<D>,
    solution: &Solution<D>,
) -> Result<Owned<DataError<D>>> {
    let mesh = solution.mesh();
    let mut errors = mesh.partition().try_map(|cell| {
        let (load, u) = (system.load(cell), solution.field().blocks().block(cell));
        let consistency = system.operator(cell).consistency.as_ref();
        let mean_energy = || {
            let (varying, mut product) = (less_first_vertex(u), vec![0.0; u.values.len()]);
            system.operator(cell).add_surrogate_product(varying.view(), &mut product);
            dot(&varying.values, &product)
        };

        Ok(DataError {
            oscillation: {
                let (ramps, layers) =
                    (ramps(system, cell), Layers { system, solution, cell }.under_loads());
                from_fn(|axis| load.oscillation[axis] + ramps[axis] + layers[axis])
            },
            of_loads: load.quadrature_error,
            consistency: consistency.map_or([0.0; D], |c| {
                c.error_squared(u, solution.sizes.gradients[cell.index()], mean_energy)
            }),
            end_layers: lengths::end_layers(system, cell, u)?,
        })
    })?;

    for (cell, oscillation) in system.dirichlet().oscillation(system.space()) {
        (0..D).for_each(|axis| errors[cell].oscillation[axis] += oscillation[axis]);
    }
    add_common_bias(system, &mut errors);
    add_laws(system, solution, &mut errors);
    add_barriers(system, solution, &mut errors)?;
    Ok(errors)
}

/// In a nonlinear problem, what the quadrature misses of its laws; see [`laws`](super::laws).
pub(super) fn missed_laws<const D: usize>(
    system: &System<D>,
    solution: &Solution<D>,
) -> Option<Owned<Missed>> {
    let laws = Laws::new(
        &solution.setup,
        solution.linearisation.as_ref()?.problem.clone(),
        solution.mesh(),
    );
    Some(
        solution
            .mesh()
            .partition()
            .map(|cell| laws.in_cell(solution.field(), cell, &system.surrogates(cell)[0])),
    )
}

/// The samples in space may have seen the same, so the larger of the two counts.
fn add_laws<const D: usize>(
    system: &System<D>,
    solution: &Solution<D>,
    errors: &mut Owned<DataError<D>>,
) {
    for (cell, missed) in missed_laws(system, solution).iter().flat_map(Owned::iter) {
        let square = missed.error_squared(
            solution.sizes.gradients[cell.index()],
            &system.surrogates(cell)[0],
            system.setup.diameter,
        );
        let more = (square - errors[cell].consistency.iter().sum::<f64>()).max(0.0);
        errors[cell].consistency.iter_mut().for_each(|error| *error += more / D as f64);
    }
}

/// The largest jump of the Dirichlet values within `reach` of a point.
pub(super) fn jump_at<const D: usize>(setup: &Setup<D>, point: [f64; D], reach: f64) -> f64 {
    setup
        .singular
        .iter()
        .filter(|place| place.distance(point) <= reach)
        .filter_map(|place| place.jump)
        .fold(0.0, f64::max)
}

/// Where Dirichlet values jump at a vertex or along an edge of a cell, the cell has a ramp in the place of the
/// step `j`. That errs by about `k j²/2` in the squared norm, per length of the edge, and only halving across helps.
pub(super) fn ramps<const D: usize>(system: &System<D>, cell: CellId) -> [f64; D] {
    let (setup, mesh) = (&system.setup, system.space().mesh());
    if setup.singular.iter().all(|place| place.jump.is_none()) {
        return [0.0; D];
    }
    let surrogate = &system.surrogates(cell)[0];
    let reach = 1e-6 * surrogate.sizes.into_iter().fold(f64::MAX, f64::min);
    let jumps: Vec<f64> = mesh.corners(cell).map(|corner| jump_at(setup, corner, reach)).collect();
    let is_along = |axis: usize| {
        !mesh.is_simplex(cell)
            && (0..1 << D).any(|corner| jumps[corner].min(jumps[corner ^ 1 << axis]) > 0.0)
    };
    let edges: Vec<usize> = (0..D).filter(|&axis| D == 3 && is_along(axis)).collect();
    let length = if D < 3 {
        1.0
    } else {
        edges.iter().map(|&axis| surrogate.sizes[axis]).sum::<f64>().max(1e6 * reach)
    };
    let weight = if setup.coarse.is_axisymmetric {
        std::f64::consts::TAU * mesh.point(cell, [0.5; D])[0]
    } else {
        1.0
    };
    let energy = 0.5
        * surrogate.conductivity()
        * jumps.iter().copied().fold(0.0, f64::max).powi(2)
        * length
        * weight;
    from_fn(
        |axis| {
            if edges == [axis] { 0.0 } else { energy / (D - usize::from(edges.len() == 1)) as f64 }
        },
    )
}

/// Where a diffusion jumps inside a cell, the cell conducts like the arithmetic mean of its materials,
/// and in truth may conduct as poorly as their harmonic mean (the bounds of Voigt and Reuss).
///
/// What that costs depends on whether the flux has a way round. So the problem is solved once more, with
/// each such cell softened by the factor `s` of its local bound. With that solution `w`, the energies of
/// the two models differ by `Σ (1 − s) a_K(u, w)`.
fn add_barriers<const D: usize>(
    system: &System<D>,
    solution: &Solution<D>,
    errors: &mut Owned<DataError<D>>,
) -> Result<()> {
    let (u, partition) = (solution.field().blocks(), solution.mesh().partition());
    let bounds = partition.map(|cell| {
        let operator = system.operator(cell);
        let barrier = operator.consistency.as_ref().map(|c| c.barrier()).filter(|b| *b != [0.0; D]);
        barrier.map_or([0.0; D], |barrier| {
            let energy = operator.flux_energy(u.block(cell));
            from_fn(|axis| barrier[axis] * energy[axis])
        })
    });
    let bound = |cell: CellId| bounds[cell].iter().sum::<f64>();
    let mut shares = partition.owned(vec![1.0; partition.len()]);
    if bounds.total_by(bound) > BARRIER_SHARE * errors.total(|error| error.consistency.iter().sum())
    {
        let softening = |cell: CellId| match solution.sizes.gradients[cell.index()] {
            energy if energy > 0.0 => energy / (energy + bound(cell)),
            _ => 1.0,
        };
        let mut load = u.zeros_like();
        load.update(|cell, block| {
            if bound(cell) > 0.0 {
                system.operator(cell).add_product(
                    less_first_vertex(u.block(cell)).view(),
                    1.0 - softening(cell),
                    block,
                );
            }
        });
        match system.form().softened(partition.cells().map(softening).collect()) {
            Err(Error::OutOfMemory { .. }) => {}
            softened => {
                let mut w = softened?.solve_to(&load, Accuracy::ROUGH)?;
                w.add_scaled(1.0, u);
                shares = partition.map(|cell| {
                    let gap = dot(
                        less_first_vertex(w.block(cell)).view().values,
                        load.block(cell).values,
                    );
                    (gap.abs() / bound(cell)).min(1.0)
                });
            }
        }
    }
    for (cell, bound) in bounds.iter() {
        (0..D).for_each(|axis| errors[cell].consistency[axis] += shares[cell] * bound[axis]);
    }
    Ok(())
}

/// Where a singular line or surface cuts through cells, the quadrature falls short of the load in
/// all of them alike. Such errors add before they are squared, into one smooth error far and wide.
fn add_common_bias<const D: usize>(system: &System<D>, data_errors: &mut Owned<DataError<D>>) {
    let rough = system
        .space()
        .mesh()
        .own_cells()
        .map(|cell| (cell, system.load(cell)))
        .filter(|(_, load)| load.is_rough);
    let biases: Vec<(CellId, f64)> = rough
        .map(|(cell, load)| {
            let sizes = system.surrogates(cell)[0].sizes;
            let size = sizes.into_iter().fold(0.0, f64::max) / system.setup.diameter;
            // In 3D a load's response on the scale of the domain holds less energy than that nearby.
            let far = if D == 3 { size } else { 1.0 };
            (cell, (far * load.quadrature_error.iter().sum::<f64>()).sqrt())
        })
        .collect();
    let own = [1, 2].map(|power| biases.iter().map(|bias| bias.1.powi(power)).sum());
    let [all, squares] = system.space().mesh().ranks().sums(own);
    // The cautious errors of the few cells round a singular point cover their sum already.
    let common = all * all - f64::from(4 << D) * squares;
    for (cell, bias) in biases.into_iter().filter(|_| common > 0.0) {
        let with_others = common * (bias / all);
        data_errors[cell].of_loads.iter_mut().for_each(|error| *error += with_others / D as f64);
    }
}

/// The height, the slope and the stress of a bump in a cell that has this energy, with a margin since it may be
/// far narrower than the cell.
pub(super) fn pointwise<const D: usize>(surrogate: &Surrogate<D>, energy: f64) -> [f64; 3] {
    let (conductivity, thickness) =
        (surrogate.conductivity(), surrogate.sizes.into_iter().fold(f64::MAX, f64::min));
    let volume = f64::from(1 << D) * surrogate.volume;
    let circumference = volume / surrogate.sizes.iter().product::<f64>();
    let height = (energy / (conductivity * circumference * thickness.powi(D as i32 - 2))).sqrt();
    let slope = NARROW_SLOPE * (energy / (conductivity * volume)).sqrt();
    [NARROW_HEIGHT[D - 1] * height, slope, 2.0 * conductivity * slope]
        .map(|size| if size.is_finite() { size } else { 0.0 })
}
