//! An approximate inverse of the operator in the enriched space, made of what is at hand: the
//! factorisation for the old modes, a diagonal for the added modes of edges and faces, and fast
//! diagonalisation for each cell's interior. Nothing is factorised.

use std::array::from_fn;

use crate::Result;
use crate::mesh::CellId;
use crate::mesh::entity::Local;
use crate::polynomials::bubbles::BubbleModes;
use crate::polynomials::buffer::Buffer;
use crate::polynomials::legendre::shape_mass;
use crate::polynomials::tensor::{Shape, Tensor, TensorRef, indices, size};
use crate::solve::cell::stiffness::Stiffness;
use crate::solve::skeleton::Accuracy;
use crate::solve::system::System;
use crate::space::Space;
use crate::space::blocks::Blocks;
use crate::space::topology::EntityId;

pub(super) struct Preconditioner<'a, const D: usize> {
    system: &'a System<D>,
    rich: &'a Space<D>,
    /// For each entry of a skeleton vector; zero for old and for fixed modes.
    inverse_diagonal: Vec<f64>,
}

/// A search direction `z` with its product `a(z, ·)`.
pub(super) struct Direction<const D: usize> {
    pub function: Blocks<D>,
    pub product: Blocks<D>,
}

impl<'a, const D: usize> Preconditioner<'a, D> {
    pub(super) fn new(system: &'a System<D>, rich: &'a Space<D>) -> Self {
        let (topology, components) = (rich.topology(), system.setup.components());
        let mut diagonal = vec![0.0; rich.numbering.independent * components];
        for cell in rich.mesh().cells() {
            for local in Local::skeleton().filter(|local| local.dimension() > 0) {
                let Some(master) = topology.master(topology.of_cell(cell, local).0) else {
                    continue;
                };
                for component in (0..components).filter(|&c| {
                    system.setup.dirichlet(topology.entity(master).coarse, c).is_none()
                }) {
                    let stiffness =
                        &system.factored.cells.operators[cell.index()].stiffness[component];
                    let entries = diagonal
                        [rich.numbering.slots(master).start * components + component..]
                        .iter_mut();
                    add_diagonal(
                        rich,
                        (cell, local),
                        master,
                        stiffness,
                        entries.step_by(components),
                    );
                }
            }
        }
        diagonal.iter_mut().filter(|entry| **entry > 0.0).for_each(|entry| *entry = entry.recip());
        Self { system, rich, inverse_diagonal: diagonal }
    }

    /// The response of the cells' interiors alone.
    pub(super) fn interiors(&self, residual: &Blocks<D>) -> Direction<D> {
        self.complete(residual, residual.zeros_like(), None)
    }

    /// The response of the old space and of the added skeleton modes, and then that of the
    /// interiors to what those leave.
    pub(super) fn all(&self, residual: &Blocks<D>) -> Result<Direction<D>> {
        let (old, added) = crate::parallel::join(
            || self.system.factored.solve_to(residual, Accuracy::ROUGH),
            || {
                let mut added = self.rich.assemble(residual);
                added
                    .iter_mut()
                    .zip(&self.inverse_diagonal)
                    .for_each(|(value, inverse)| *value *= inverse);
                self.rich.distribute(added, residual.components)
            },
        );
        Ok(self.complete(residual, old?, Some(&added)))
    }

    fn complete(
        &self,
        residual: &Blocks<D>,
        mut function: Blocks<D>,
        skeleton: Option<&[f64]>,
    ) -> Direction<D> {
        let mut product = residual.zeros_like();
        let blocks = function.blocks_mut().into_iter().zip(product.blocks_mut()).collect();
        crate::parallel::map_owned(blocks, |index, (z, product): (&mut [f64], &mut [f64])| {
            let (cell, operator) =
                (CellId::new(index), &self.system.factored.cells.operators[index]);
            let shape = self.rich.layout.shape(cell);
            let mut left = Buffer::copy_of(residual.block(cell).values);
            if let Some(skeleton) = skeleton {
                self.rich.add_skeleton(cell, skeleton, shape, z);
                operator.add_product(TensorRef::new(shape, z), -1.0, &mut left);
            }
            for (component, stiffness) in operator.stiffness.iter().enumerate() {
                let response = solve_interior(
                    TensorRef::new(shape, &left).channel(component),
                    self.rich.interior(cell),
                    stiffness,
                );
                response.view().add_to(
                    [2; D],
                    shape,
                    &mut z[component * size(shape)..][..size(shape)],
                );
            }
            operator.add_product(TensorRef::new(shape, z), 1.0, product);
        });
        Direction { function, product }
    }
}

/// Solves the separable stand-in for the bubbles of a cell, in `O(p^(D+1))` operations.
fn solve_interior<const D: usize>(
    load: TensorRef<D>,
    bubbles: Shape<D>,
    stiffness: &Stiffness<D>,
) -> Tensor<D> {
    let modes = bubbles.map(BubbleModes::get);
    let mut response = load
        .block([2; D], bubbles)
        .view()
        .mapped(modes.map(|modes| modes.vectors.view().transposed()));
    let eigenvalues: [Buffer; D] = from_fn(|axis| {
        let mut values = Buffer::copy_of(&modes[axis].eigenvalues);
        values.iter_mut().for_each(|value| *value *= stiffness.along[axis]);
        values
    });
    let eigenvalues = Tensor::outer_sum(eigenvalues.each_ref().map(|values| &values[..]));
    response
        .values
        .iter_mut()
        .zip(&*eigenvalues.values)
        .for_each(|(value, eigenvalue)| *value /= eigenvalue + stiffness.mass);
    response.view().mapped(modes.map(|modes| modes.vectors.view()))
}

/// Adds a cell's share in the energy of each added mode of `master`, once the interior has relaxed.
///
/// A mode with the tangential eigenvalue `λ` decays into the cell like `exp(−(λ/a)^½ ξ)`, as far as
/// the degree across allows. A cell on a part of the master counts for that part.
fn add_diagonal<'a, const D: usize>(
    rich: &Space<D>,
    (cell, local): (CellId, Local<D>),
    master: EntityId,
    stiffness: &Stiffness<D>,
    entries: impl Iterator<Item = &'a mut f64>,
) {
    let topology = rich.topology();
    let ((own, frame), master) = (topology.of_cell(cell, local), topology.entity(master));
    let levels = |axis| {
        i32::from(
            topology.entity(own).levels[frame.common_axis(axis)]
                - master.levels[frame.common_axis(axis)],
        )
    };
    let ratios: [f64; D] = from_fn(|axis| 2_f64.powi(levels(axis)));
    let (stiffness, old) = (stiffness.scaled(ratios), master.modes(0));
    let share =
        shape_mass(0).powi((D - 1 - local.dimension()) as i32) / ratios.iter().product::<f64>();
    let finest = rich.interior(cell).map(|bubbles| 2.0 / ((bubbles + 1) * (bubbles + 3)) as f64);
    for (index, entry) in indices(master.modes(rich.numbering.added)).zip(entries) {
        if (0..D).all(|axis| index[axis] < old[axis]) {
            continue;
        }
        let (mut mass, mut eigenvalue) = (share, stiffness.mass);
        for axis in local.axes() {
            let along = shape_mass(index[frame.common_axis(axis)] + 2);
            (mass, eigenvalue) = (mass * along, eigenvalue + stiffness.along[axis] / along);
        }
        for axis in (0..D).filter(|&axis| !local.extends(axis)) {
            let (a, x) = (stiffness.along[axis], eigenvalue / stiffness.along[axis]);
            *entry += mass
                * (a * (0.25 + x + (finest[axis] * x).powi(2)).sqrt()
                    + stiffness.robin[axis][local.0[axis]]);
        }
    }
}
