//! By how much the preconditioner `M` may overrate the stiffness of the modes that a residual loads.

use crate::base::kernel::dot;
use crate::estimate::tuning::VERY_SOFT;
use crate::mesh::partition::Owned;
use crate::solve::directions::Direction;
use crate::space::Space;

pub(super) struct Softness {
    /// That of each cell.
    pub of_cells: Owned<f64>,
    /// Per independent DoF that this rank owns, the harmonic mean over its cells, and else zero. It is empty unless some
    /// cell is very soft.
    of_dofs: Vec<f64>,
}

impl Softness {
    pub(super) fn new<const D: usize>(rich: &Space<D>, of_cells: Owned<f64>) -> Self {
        if of_cells.all(|&softness| softness <= VERY_SOFT) {
            return Self { of_cells, of_dofs: Vec::new() };
        }
        let (topology, mut sums) = (rich.topology(), vec![[0.0; 2]; rich.numbering.independent]);
        for (cell, softness) in of_cells.iter() {
            for mode in rich.modes(cell) {
                if let Some([count, reciprocals]) = sums.get_mut(mode.dof()) {
                    (*count, *reciprocals) = (*count + 1.0, *reciprocals + softness.recip());
                }
            }
        }
        rich.halo.sum(sums.as_flattened_mut(), 2);
        let mut of_dofs = vec![0.0; sums.len()];
        let owned = topology.independent().filter(|&id| topology.owns(id));
        for dof in owned.flat_map(|id| rich.numbering.dofs(id)) {
            of_dofs[dof] = sums[dof][0] / sums[dof][1];
        }
        Self { of_cells, of_dofs }
    }

    /// The mean over the cells, weighted by a direction's energy in each.
    pub(super) fn by_energy<const D: usize>(&self, direction: &Direction<D>) -> f64 {
        if self.of_cells.all(|&softness| softness == 1.0) {
            return 1.0;
        }
        let energy = |cell| {
            dot(direction.function.block(cell).values, direction.product.block(cell).values).abs()
        };
        let energies = direction.function.layout.partition.map(energy);
        let weighted = energies.total_by(|cell| energies[cell] * self.of_cells[cell]);
        (weighted / energies.sum()).max(1.0)
    }

    /// This rank's `Σ κ r·Mr` over the skeleton, from a load `r` and its response.
    ///
    /// The mean by energy can miss this. Where the response is itself a soft mode, it has `1/κ²` of the energy that is
    /// left to gain, and any stout cell outweighs it. Its share of `r·Mr` is `1/κ`.
    pub(super) fn weigh(&self, loads: &[f64], response: &[f64], components: usize) -> f64 {
        let pairs = loads.chunks_exact(components).zip(response.chunks_exact(components));
        self.of_dofs.iter().zip(pairs).map(|(softness, (r, z))| softness * dot(r, z)).sum()
    }
}
