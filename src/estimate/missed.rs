//! The part of the error that no polynomial correction on the same cells can show, because the
//! data vary too finely for the cells or for their quadrature.

use std::array::from_fn;

use crate::mesh::CellId;
use crate::parallel;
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

pub(super) fn missed<const D: usize>(system: &System<D>, solution: &Solution<D>) -> Vec<Missed<D>> {
    let mut missed = parallel::map(solution.mesh().cell_count(), |cell| {
        let (load, u) =
            (&system.loads.loads[cell], solution.field().blocks().block(CellId::new(cell)));
        let doubt = system.factored.cells.operators[cell].doubt.as_ref();
        let doubt = doubt.map_or([0.0; D], |doubt| doubt.error_squared(u, solution.energies[cell]));
        Missed {
            unseen: load.unseen,
            unresolved: from_fn(|axis| load.unresolved[axis] + doubt[axis]),
        }
    });
    for (cell, unseen) in system.dirichlet.unseen(system.space()) {
        (0..D).for_each(|axis| missed[cell.index()].unseen[axis] += unseen[axis]);
    }
    missed
}
