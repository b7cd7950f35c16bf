//! The part of the error that no polynomial correction on the same cells can show, because the
//! data vary too finely for the cells or for their quadrature.

use std::array::from_fn;

use crate::mesh::CellId;
use crate::mesh::partition::Owned;
use crate::solve::Solution;
use crate::solve::system::System;

/// Squared errors of one cell, by the axis that would have to be halved.
#[derive(Debug, Clone, Copy)]
pub(super) struct DataError<const D: usize> {
    /// The response to loads and Dirichlet data at finer scales.
    pub oscillation: [f64; D],
    /// Errors of quadrature, in loads and coefficients.
    pub quadrature_error: [f64; D],
}

impl<const D: usize> DataError<D> {
    pub(super) fn total(&self) -> [f64; D] {
        from_fn(|axis| self.oscillation[axis] + self.quadrature_error[axis])
    }
}

pub(super) fn data_errors<const D: usize>(
    system: &System<D>,
    solution: &Solution<D>,
) -> Owned<DataError<D>> {
    let mut data_errors = solution.mesh().partition().map(|cell| {
        let (load, u) = (system.load(cell), solution.field().blocks().block(cell));
        let consistency = system.operator(cell).consistency.as_ref();
        let consistency = consistency.map_or([0.0; D], |consistency| {
            consistency.error_squared(u, solution.energies[cell.index()])
        });
        DataError {
            oscillation: load.oscillation,
            quadrature_error: from_fn(|axis| load.quadrature_error[axis] + consistency[axis]),
        }
    });
    for (cell, oscillation) in system.dirichlet().oscillation(system.space()) {
        (0..D).for_each(|axis| data_errors[cell].oscillation[axis] += oscillation[axis]);
    }
    add_common_bias(system, &mut data_errors);
    data_errors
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
        data_errors[cell]
            .quadrature_error
            .iter_mut()
            .for_each(|error| *error += with_others / D as f64);
    }
}
