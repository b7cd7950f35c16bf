//! Continuous piecewise polynomials on a mesh: unknowns, constraints, fields and their integrals.

pub(crate) mod blocks;
mod constraints;
mod copies;
mod facets;
pub(crate) mod facing;
mod field;
mod gradients;
pub(crate) mod numbering;
pub(crate) mod shapes;
pub(crate) mod sharing;
pub(crate) mod topology;
pub(crate) mod transfer;

use std::array::from_fn;
use std::sync::{Arc, OnceLock};

pub use facets::{Facet, FacetPoint};
pub use field::{Field, Probe, Series};

use crate::base::kernel::add_scaled;
use crate::base::parallel;
use crate::mesh::entity::SubEntity;
use crate::mesh::partition::{Owned, Partition};
use crate::mesh::{CellId, Mesh};
use crate::polynomials::simplex::{self, Support};
use crate::polynomials::tensor::{Shape, TensorRef, indices, offset, size};
use blocks::{ElementVector, Layout};
use constraints::{Constraints, constraints};
use numbering::{Mode, Numbering};
use shapes::{line, raised, simplex_degree};
use sharing::Halo;
use topology::Topology;

/// The modes of a cell are the bubbles of its interior, up to its own degrees, and the modes of its
/// *skeleton*: its vertices, edges and faces, up to theirs.
///
/// A *skeleton vector* has the entry `dof · components + component`.
pub(crate) struct Space<const D: usize> {
    pub numbering: Numbering<D>,
    /// A row per hanging DoF, a column per independent one.
    pub constraints: Constraints,
    /// The smallest tensors that hold all modes.
    pub layout: Arc<Layout<D>>,
    /// For skeleton vectors, with the components as their width.
    pub halo: Halo,
    modes: Owned<Vec<Mode<D>>>,
    /// The first enriched space that was asked for. All stages, modes and adjoints on a mesh are estimated in it.
    enriched: OnceLock<Arc<Self>>,
}

impl<const D: usize> Space<D> {
    pub(crate) fn new(mesh: &Mesh<D>) -> Self {
        let topology = Arc::new(Topology::new(mesh));
        let shape = |cell: CellId| {
            let mut degrees = mesh.degrees(cell);
            if mesh.is_simplex(cell) {
                let of_parts = topology
                    .all_of_cell(cell)
                    .iter()
                    .map(|part| topology.entity(part.0).degrees[0].into());
                return line(simplex::count(D, of_parts.fold(degrees[0], usize::max)));
            }
            for &(id, orientation) in topology.all_of_cell(cell) {
                let own = topology.entity(id).degrees;
                degrees =
                    from_fn(|axis| degrees[axis].max(own[orientation.common_axis(axis)].into()));
            }
            degrees.map(|degree| degree + 1)
        };
        let layout = Layout::new(mesh.partition(), mesh.cells().map(shape).collect());
        Self::number(Numbering::new(topology, 0), layout)
    }

    /// The space with every degree raised by `added`.
    pub(crate) fn enriched(&self, added: usize) -> Arc<Self> {
        let in_all = self.numbering.added + added;
        if let Some(known) = self.enriched.get().filter(|known| known.numbering.added == in_all) {
            return known.clone();
        }
        let numbering = Numbering::new(self.numbering.topology.clone(), in_all);
        let enriched = Arc::new(Self::number(numbering, self.layout.widened(added)));
        _ = self.enriched.set(enriched.clone());
        enriched
    }

    fn number(numbering: Numbering<D>, layout: Arc<Layout<D>>) -> Self {
        let modes_of = |cell| {
            let shape = layout.shape(cell);
            if let Some(degree) = simplex_degree(shape) {
                let mut modes = Vec::with_capacity(shape[0] - simplex::bubble_count(D, degree));
                Support::skeleton(D)
                    .for_each(|part| numbering.push_simplex_modes(cell, part, &mut modes));
                return modes;
            }
            let mut modes = Vec::with_capacity(size(shape) - size(shape.map(|n| n - 2)));
            SubEntity::skeleton().for_each(|local| numbering.push_modes(cell, local, &mut modes));
            modes
        };
        let partition = numbering.topology.mesh.partition();
        let (modes, constraints) =
            parallel::join(|| partition.map(modes_of), || constraints(&numbering));
        let halo = Halo::new(&numbering.topology, &|id| numbering.dofs(id));
        Self { numbering, constraints, layout, halo, modes, enriched: OnceLock::new() }
    }

    pub(crate) fn topology(&self) -> &Topology<D> {
        &self.numbering.topology
    }

    pub(crate) fn mesh(&self) -> &Mesh<D> {
        &self.topology().mesh
    }

    pub(crate) fn partition(&self) -> &Arc<Partition> {
        self.mesh().partition()
    }

    /// The skeleton modes of a cell, entity by entity in the order of [`SubEntity::skeleton`].
    pub(crate) fn modes(&self, cell: CellId) -> &[Mode<D>] {
        &self.modes[cell]
    }

    /// The number of interior bubbles along each axis; a simplex has all along the first.
    pub(crate) fn interior(&self, cell: CellId) -> Shape<D> {
        match self.mesh().is_simplex(cell) {
            true => line(self.simplex_interior(cell).len()),
            false => self.mesh().degrees(cell).map(|degree| degree + self.numbering.added - 1),
        }
    }

    /// The places of the interior modes in the block of a simplex.
    pub(crate) fn simplex_interior(&self, cell: CellId) -> &'static [u16] {
        Support::interior(D).modes(D, raised(self.mesh().degrees(cell)[0], self.numbering.added))
    }

    /// The modes of a cell in the order of its condensed matrix: the interior, then the skeleton.
    pub(crate) fn all_modes(&self, cell: CellId) -> impl Iterator<Item = [usize; D]> {
        let (bubbles, listed) = match self.mesh().is_simplex(cell) {
            true => ([0; D], self.simplex_interior(cell)),
            false => (self.interior(cell), &[][..]),
        };
        let listed =
            listed.iter().map(|&mode| from_fn(|axis| if axis == 0 { mode.into() } else { 0 }));
        let interior = indices(bubbles).map(|index| index.map(|k| k + 2)).chain(listed);
        interior.chain(self.modes(cell).iter().map(|mode| mode.index()))
    }

    /// The independent DoFs and weights that a hanging DoF stands for.
    #[inline]
    pub(crate) fn constraint(&self, dof: usize) -> (&[u32], &[f64]) {
        let row = self.constraints.indptr().outer_inds_sz(dof - self.numbering.independent);
        (&self.constraints.indices()[row.clone()], &self.constraints.data()[row])
    }

    /// The same for any DoF: an independent one stands for itself.
    pub(crate) fn expansion(&self, dof: usize) -> impl Iterator<Item = (usize, f64)> {
        let is_own = dof < self.numbering.independent;
        let (dofs, weights) = if is_own { Default::default() } else { self.constraint(dof) };
        let others = dofs.iter().zip(weights).map(|(&dof, &weight)| (dof as usize, weight));
        others.chain(is_own.then_some((dof, 1.0)))
    }

    /// Appends the hanging DoFs to the skeleton vector of a function.
    pub(crate) fn distribute(&self, mut values: Vec<f64>, components: usize) -> Vec<f64> {
        let (independent, hanging) = (self.numbering.independent, self.constraints.rows());
        values.resize(self.numbering.total * components, 0.0);
        let (known, rest) = values.split_at_mut(independent * components);
        let rows = hanging.div_ceil(8).max(1024);
        parallel::map_owned(rest.chunks_mut(rows * components).collect(), |share, out| {
            for (values, dof) in out.chunks_exact_mut(components).zip(independent + share * rows..)
            {
                let (columns, weights) = self.constraint(dof);
                for (c, value) in values.iter_mut().enumerate() {
                    *value = columns
                        .iter()
                        .zip(weights)
                        .map(|(&column, weight)| weight * known[column as usize * components + c])
                        .sum();
                }
            }
        });
        values
    }

    /// The transpose of [`distribute`](Self::distribute), for this rank's share of a functional.
    pub(crate) fn collect(&self, mut values: Vec<f64>, components: usize) -> Vec<f64> {
        for dof in self.numbering.independent..self.numbering.total {
            let (columns, weights) = self.constraint(dof);
            for c in 0..components {
                let value = values[dof * components + c];
                if value == 0.0 {
                    continue;
                }
                for (&column, weight) in columns.iter().zip(weights) {
                    values[column as usize * components + c] += weight * value;
                }
            }
        }
        values.truncate(self.numbering.independent * components);
        values
    }

    /// The values of a functional on the independent skeleton modes.
    pub(crate) fn assemble(&self, functional: &ElementVector<D>) -> Vec<f64> {
        let count = self.partition().len();
        let mut sum = if self.numbering.total < 10_000 {
            self.assemble_cells(functional, 0..count)
        } else {
            let (mut sum, second) = parallel::join(
                || self.assemble_cells(functional, 0..count / 2),
                || self.assemble_cells(functional, count / 2..count),
            );
            add_scaled(&mut sum, 1.0, &second);
            sum
        };
        self.halo.sum(&mut sum, functional.components);
        sum
    }

    fn assemble_cells(
        &self,
        functional: &ElementVector<D>,
        cells: std::ops::Range<usize>,
    ) -> Vec<f64> {
        let components = functional.components;
        let mut values = vec![0.0; self.numbering.total * components];
        for cell in cells.map(|position| self.partition().cell(position)) {
            self.add_to_skeleton(cell, functional.block(cell), &mut values);
        }
        self.collect(values, components)
    }

    /// The transpose of [`add_skeleton`](Self::add_skeleton).
    pub(crate) fn add_to_skeleton(&self, cell: CellId, block: TensorRef<D>, values: &mut [f64]) {
        let components = block.channel_count();
        for (c, channel) in block.values.chunks_exact(size(block.shape)).enumerate() {
            for mode in self.modes(cell) {
                values[mode.dof() * components + c] +=
                    mode.sign() * channel[offset(block.shape, mode.index())];
            }
        }
    }

    /// Adds a cell's share of a [distributed](Self::distribute) skeleton vector to its block.
    pub(crate) fn add_skeleton(
        &self,
        cell: CellId,
        values: &[f64],
        shape: Shape<D>,
        block: &mut [f64],
    ) {
        let components = block.len() / size(shape);
        for (c, channel) in block.chunks_exact_mut(size(shape)).enumerate() {
            for mode in self.modes(cell) {
                channel[offset(shape, mode.index())] +=
                    mode.sign() * values[mode.dof() * components + c];
            }
        }
    }

    /// The function with these independent skeleton values and no interior bubbles.
    pub(crate) fn function(&self, values: Vec<f64>, components: usize) -> ElementVector<D> {
        let values = self.distribute(values, components);
        let mut function = ElementVector::zeros(&self.layout, components);
        function
            .update(|cell, block| self.add_skeleton(cell, &values, self.layout.shape(cell), block));
        function
    }
}

#[cfg(test)]
mod tests;
