//! A bilinear form on one mesh, with its inverse.

use std::sync::Arc;

use super::cells::Operators;
use super::variation::Sizes;
use crate::Result;
use crate::base::parallel;
use crate::element::operator::CellOperator;
use crate::element::surrogate::Surrogate;
use crate::element::{Energy, batches};
use crate::linalg::altered::Altered;
use crate::linalg::condense::Condensed;
use crate::linalg::unknowns::FIXED;
use crate::linalg::{Accuracy, LinearSolver, Skeleton};
use crate::mesh::CellId;
use crate::mesh::partition::Owned;
use crate::polynomials::tensor::{offset, size};
use crate::space::Space;
use crate::space::blocks::ElementVector;

/// The left side with its inverse.
pub(crate) struct Factored<const D: usize> {
    pub(super) cells: Arc<Operators<D>>,
    pub(super) skeleton: Skeleton,
    /// Whether the form is positive definite and is the square of the energy norm.
    pub(super) is_energy: bool,
}

impl<const D: usize> Factored<D> {
    pub(crate) fn space(&self) -> &Space<D> {
        &self.cells.space
    }

    /// The form on all cells.
    pub(crate) fn operators(&self) -> &Arc<Operators<D>> {
        &self.cells
    }

    /// The form on one of this rank's cells.
    pub(crate) fn operator(&self, cell: CellId) -> &CellOperator<D> {
        &self.cells.operators[cell]
    }

    /// Per component, the surrogate of a cell of any rank.
    pub(crate) fn surrogates(&self, cell: CellId) -> &[Surrogate<D>] {
        self.cells.surrogates(cell)
    }

    /// Whether the form is positive definite and is the square of the energy norm.
    pub(crate) fn is_energy(&self) -> bool {
        self.is_energy
    }

    /// Whether an entry of a skeleton vector is given, and so is no unknown.
    pub(crate) fn is_fixed(&self, entry: usize) -> bool {
        self.skeleton.unknowns.of_entries[entry] == FIXED
    }

    /// The inverse of other, unsymmetric cell matrices for the same unknowns and energy norm.
    pub(crate) fn with_matrices(&self, condensed: Vec<Condensed>, memory: usize) -> Result<Self> {
        let condensed = condensed.into_iter().map(Arc::new).collect();
        let cells = Arc::new(Operators {
            condensed,
            symmetric: false,
            is_energy: false,
            ..Operators::clone(&self.cells)
        });
        let skeleton = Skeleton::new(
            &cells.space,
            &(cells.clone() as _),
            self.skeleton.unknowns.clone(),
            &LinearSolver::direct(),
            memory,
        )?;
        Ok(Self { cells, skeleton, is_energy: false })
    }

    /// Adds `factor · a(u, ·)` to a functional in the same layout.
    pub(crate) fn add_product(
        &self,
        u: &ElementVector<D>,
        factor: f64,
        sum: &mut ElementVector<D>,
    ) {
        batches::add_product(&|cell| self.operator(cell), u, factor, sum);
    }

    /// `a(u, ·)`.
    pub(crate) fn product(&self, u: &ElementVector<D>) -> ElementVector<D> {
        let mut product = u.zeros_like();
        self.add_product(u, 1.0, &mut product);
        product
    }

    /// The squared energy norm on each cell.
    pub(crate) fn energies(&self, u: &ElementVector<D>) -> Owned<f64> {
        self.energies_in_parts(u).mapped(Energy::total)
    }

    /// The same by the order of the terms.
    pub(crate) fn energies_in_parts(&self, u: &ElementVector<D>) -> Owned<Energy> {
        batches::energies(&|cell| self.operator(cell), u)
    }

    /// The energy and the variation of a function.
    pub(crate) fn sizes(&self, u: &ElementVector<D>) -> Sizes {
        Sizes::new(u, self.energies_in_parts(u), &|cell| self.surrogates(cell))
    }

    /// The function in the space, zero where it is fixed, that a load causes. The load may be in a
    /// wider layout, and the result is then in that one too.
    pub(crate) fn solve(&self, load: &ElementVector<D>) -> Result<ElementVector<D>> {
        self.solve_to(load, Accuracy::FULL)
    }

    /// Eliminates the interiors from a load. Returns each cell's part of `buffer`, and the load on
    /// the independent skeleton modes. A cell without an interior has an empty part.
    pub(super) fn eliminate<'a>(
        &self,
        load: &ElementVector<D>,
        buffer: &'a mut Vec<f64>,
    ) -> (Vec<&'a mut [f64]>, Vec<f64>) {
        let (space, condensed, components) = (self.space(), &self.cells.condensed, load.components);
        let length = |cell: CellId| match size(space.interior(cell)) {
            0 => 0,
            interior => components * (interior + space.modes(cell).len()),
        };
        let lengths = Vec::from_iter(space.mesh().own_cells().map(length));
        let lengths = || lengths.iter().copied();
        *buffer = vec![0.0; lengths().sum()];
        let local = parallel::map_owned(parallel::pieces(buffer, lengths()), |index, local| {
            if local.is_empty() {
                return local;
            }
            let cell = space.partition().cell(index);
            let block = load.block(cell);
            for (values, mode) in local.chunks_exact_mut(components).zip(space.all_modes(cell)) {
                let entries =
                    block.values[offset(block.shape, mode)..].iter().step_by(size(block.shape));
                values.iter_mut().zip(entries).for_each(|(value, entry)| *value = *entry);
            }
            condensed[index].elimination.forward(local);
            local
        });

        let mut skeleton = vec![0.0; space.numbering.total * components];
        for ((cell, local), condensed) in space.mesh().own_cells().zip(&local).zip(condensed) {
            if local.is_empty() {
                space.add_to_skeleton(cell, load.block(cell), &mut skeleton);
                continue;
            }
            for (values, mode) in local[condensed.elimination.interior..]
                .chunks_exact(components)
                .zip(space.modes(cell))
            {
                (0..components)
                    .for_each(|c| skeleton[mode.dof() * components + c] += mode.sign() * values[c]);
            }
        }
        let mut skeleton = space.collect(skeleton, components);
        space.halo.sum(&mut skeleton, components);
        (local, skeleton)
    }

    /// The same, but an iterative solver may stop at this accuracy.
    pub(crate) fn solve_to(
        &self,
        load: &ElementVector<D>,
        accuracy: Accuracy,
    ) -> Result<ElementVector<D>> {
        let (space, condensed, components) = (self.space(), &self.cells.condensed, load.components);
        let mut buffer = Vec::new();
        let (local, loads) = self.eliminate(load, &mut buffer);
        let skeleton = space.distribute(self.skeleton.solve(&loads, accuracy)?, components);

        let mut solution = load.zeros_like();
        parallel::map_owned(
            local.into_iter().zip(solution.blocks_mut().into_values()).collect(),
            |index, (local, block)| {
                let cell = space.partition().cell(index);
                let shape = load.layout.shape(cell);
                if local.is_empty() {
                    return space.add_skeleton(cell, &skeleton, shape, block);
                }
                for (values, mode) in local[condensed[index].elimination.interior..]
                    .chunks_exact_mut(components)
                    .zip(space.modes(cell))
                {
                    (0..components).for_each(|c| {
                        values[c] = mode.sign() * skeleton[mode.dof() * components + c]
                    });
                }
                condensed[index].elimination.backward(local);
                for (values, mode) in local.chunks_exact(components).zip(space.all_modes(cell)) {
                    (0..components)
                        .for_each(|c| block[c * size(shape) + offset(shape, mode)] = values[c]);
                }
            },
        );
        Ok(solution)
    }

    /// The surrogates' form applied to a function.
    pub(crate) fn surrogate_product(&self, u: &ElementVector<D>) -> ElementVector<D> {
        let mut product = u.zeros_like();
        product
            .update(|cell, block| self.operator(cell).add_surrogate_product(u.block(cell), block));
        product
    }

    /// The energy of a function in the surrogates, in which the components do not couple.
    pub(crate) fn surrogate_energy(&self, u: &ElementVector<D>) -> f64 {
        self.surrogate_product(u).dot(u)
    }

    /// A function of the space with no pattern, so that it has a part in every eigenfunction.
    pub(crate) fn scrambled(&self) -> ElementVector<D> {
        let (unknowns, golden) = (&self.skeleton.unknowns, (5_f64.sqrt() - 1.0) / 2.0);
        let values: Vec<f64> =
            (1..=unknowns.len()).map(|i| (golden * (i * i) as f64).fract() + 0.5).collect();
        let mut values = unknowns.expand(&values);
        self.space().halo.adopt(&mut values, unknowns.components);
        self.space().function(values, unknowns.components)
    }

    /// The inverse with each of this rank's cells softened by a factor. The cells' interiors keep their
    /// own stiffness.
    pub(crate) fn softened(&self, factors: Vec<f64>) -> Result<Self> {
        let (matrices, unknowns) =
            (Altered::scaled(self.cells.clone(), factors), self.skeleton.unknowns.clone());
        let skeleton = Skeleton::new(
            self.space(),
            &matrices,
            unknowns,
            &LinearSolver::default(),
            self.spare_memory(),
        )?;
        Ok(Self { cells: self.cells.clone(), skeleton, is_energy: false })
    }

    /// The number of negative eigenvalues of a symmetric form, if it has been factorised in this process.
    /// By Sylvester's law of inertia, it is that of all the blocks that were eliminated.
    pub(crate) fn negative_count(&self) -> Option<usize> {
        let of_cells: usize =
            self.cells.condensed.iter().map(|cell| cell.elimination.negative_count()).sum();
        Some(of_cells + self.skeleton.negative_count()?)
    }

    /// The bytes that further matrices may take beside these.
    pub(crate) fn spare_memory(&self) -> usize {
        self.cells.spare_memory.saturating_sub(self.skeleton.bytes)
    }

    /// The operations that the skeleton took to factorise, or that an iterative solve counts for.
    pub(crate) fn operations(&self) -> f64 {
        self.space().mesh().ranks().sum(self.skeleton.operations)
    }
}
