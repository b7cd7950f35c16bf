//! The part of the error that no polynomial correction on the same cells can show, because the
//! data vary too finely for the cells or for their quadrature.

use std::array::from_fn;

use crate::mesh::CellId;
use crate::mesh::partition::Owned;
use crate::solve::Solution;
use crate::solve::system::System;

/// Squared errors of one cell, by the axis that would have to be halved.
#[derive(Debug, Clone, Copy)]
pub(super) struct Missed<const D: usize> {
    /// The response to loads and Dirichlet data at finer scales.
    pub unseen: [f64; D],
    /// Errors of quadrature, in loads and coefficients.
    pub unresolved: [f64; D],
}

impl<const D: usize> Missed<D> {
    pub(super) fn total(&self) -> [f64; D] {
        from_fn(|axis| self.unseen[axis] + self.unresolved[axis])
    }
}

pub(super) fn missed<const D: usize>(
    system: &System<D>,
    solution: &Solution<D>,
) -> Owned<Missed<D>> {
    let mut missed = solution.mesh().partition().map(|cell| {
        let (load, u) = (&system.loads.loads[cell], solution.field().blocks().block(cell));
        let doubt = system.factored.cells.operators[cell].doubt.as_ref();
        let doubt =
            doubt.map_or([0.0; D], |doubt| doubt.error_squared(u, solution.energies[cell.index()]));
        Missed {
            unseen: load.unseen,
            unresolved: from_fn(|axis| load.unresolved[axis] + doubt[axis]),
        }
    });
    for (cell, unseen) in system.dirichlet.unseen(system.space()) {
        (0..D).for_each(|axis| missed[cell].unseen[axis] += unseen[axis]);
    }
    add_common_bias(system, &mut missed);
    missed
}

/// Where a singular line or surface cuts through cells, the quadrature falls short of the load in
/// all of them alike. Such errors add before they are squared, into one smooth error far and wide.
fn add_common_bias<const D: usize>(system: &System<D>, missed: &mut Owned<Missed<D>>) {
    let rough = system.loads.loads.iter().filter(|(_, load)| load.is_rough);
    let biases: Vec<(CellId, f64)> = rough
        .map(|(cell, load)| {
            let sizes = system.factored.cells.operators[cell].stiffness[0].sizes;
            let size = sizes.into_iter().fold(0.0, f64::max) / system.setup.diameter;
            // In 3D a load's response on the scale of the domain holds less energy than that nearby.
            let far = if D == 3 { size } else { 1.0 };
            (cell, (far * load.unresolved.iter().sum::<f64>()).sqrt())
        })
        .collect();
    let own = [1, 2].map(|power| biases.iter().map(|bias| bias.1.powi(power)).sum());
    let [all, squares] = system.space().mesh().ranks().sums(own);
    // The cautious errors of the few cells round a singular point cover their sum already.
    let common = all * all - f64::from(4 << D) * squares;
    for (cell, bias) in biases.into_iter().filter(|_| common > 0.0) {
        let with_others = common * (bias / all);
        missed[cell].unresolved.iter_mut().for_each(|error| *error += with_others / D as f64);
    }
}
