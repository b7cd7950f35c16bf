//! The discrete problem on one mesh, factorised.

use std::sync::Arc;

use super::cells::{Loads, Operators, mode_indices};
use super::condense::Condensed;
use super::dirichlet::Dirichlet;
use super::skeleton::{Accuracy, LinearSolver, Skeleton};
use crate::mesh::partition::Owned;
use crate::polynomials::tensor::{offset, size};
use crate::problem::setup::Setup;
use crate::space::Space;
use crate::space::blocks::Blocks;
use crate::{Error, Result, parallel};

/// The left side with its inverse.
pub(crate) struct Factored<const D: usize> {
    pub cells: Arc<Operators<D>>,
    pub skeleton: Skeleton,
    /// Whether the form is positive definite and is the square of the energy norm.
    pub is_energy: bool,
}

pub(crate) struct System<const D: usize> {
    pub setup: Arc<Setup<D>>,
    pub factored: Arc<Factored<D>>,
    pub loads: Arc<Loads<D>>,
    pub dirichlet: Dirichlet<D>,
    /// A load beside the problem's own, with all the headroom.
    pub extra_load: Option<Blocks<D>>,
    /// For an iterative solver.
    pub accuracy: Accuracy,
}

impl<const D: usize> Factored<D> {
    pub(crate) fn space(&self) -> &Space<D> {
        &self.cells.space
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
        let skeleton =
            Skeleton::new(&cells, self.skeleton.unknowns.clone(), &LinearSolver::direct(), memory)?;
        Ok(Self { cells, skeleton, is_energy: false })
    }

    /// Adds `factor · a(u, ·)` to a functional in the same layout.
    pub(crate) fn add_product(&self, u: &Blocks<D>, factor: f64, sum: &mut Blocks<D>) {
        sum.update(|cell, block| {
            self.cells.operators[cell].add_product(u.block(cell), factor, block)
        });
    }

    /// The squared energy norm on each cell.
    pub(crate) fn energies(&self, u: &Blocks<D>) -> Owned<f64> {
        self.space().partition().map(|cell| self.cells.operators[cell].energy(u.block(cell)))
    }

    /// The function in the space, zero where it is fixed, that a load causes. The load may be in a
    /// wider layout, and the result is then in that one too.
    pub(crate) fn solve(&self, load: &Blocks<D>) -> Result<Blocks<D>> {
        self.solve_to(load, Accuracy::FULL)
    }

    /// Eliminates the interiors from a load. Returns each cell's part of `buffer`, and the load on
    /// the independent skeleton modes.
    pub(super) fn eliminate<'a>(
        &self,
        load: &Blocks<D>,
        buffer: &'a mut Vec<f64>,
    ) -> (Vec<&'a mut [f64]>, Vec<f64>) {
        let (space, condensed, components) = (self.space(), &self.cells.condensed, load.components);
        let lengths =
            || condensed.iter().map(|cell| cell.elimination.interior + cell.elimination.skeleton);
        *buffer = vec![0.0; lengths().sum()];
        let local = parallel::map_owned(parallel::pieces(buffer, lengths()), |index, local| {
            let cell = space.partition().cell(index);
            let block = load.block(cell);
            for (values, mode) in local.chunks_exact_mut(components).zip(mode_indices(space, cell))
            {
                let entries =
                    block.values[offset(block.shape, mode)..].iter().step_by(size(block.shape));
                values.iter_mut().zip(entries).for_each(|(value, entry)| *value = *entry);
            }
            condensed[index].elimination.forward(local);
            local
        });

        let mut skeleton = vec![0.0; space.numbering.total * components];
        for ((cell, local), condensed) in space.mesh().own_cells().zip(&local).zip(condensed) {
            for (values, mode) in local[condensed.elimination.interior..]
                .chunks_exact(components)
                .zip(space.modes(cell))
            {
                (0..components).for_each(|c| {
                    skeleton[mode.slot() * components + c] += mode.sign() * values[c]
                });
            }
        }
        let mut skeleton = space.collect(skeleton, components);
        space.halo.sum(&mut skeleton, components);
        (local, skeleton)
    }

    /// The same, but an iterative solver may stop at this accuracy.
    pub(crate) fn solve_to(&self, load: &Blocks<D>, accuracy: Accuracy) -> Result<Blocks<D>> {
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
                for (values, mode) in local[condensed[index].elimination.interior..]
                    .chunks_exact_mut(components)
                    .zip(space.modes(cell))
                {
                    (0..components).for_each(|c| {
                        values[c] = mode.sign() * skeleton[mode.slot() * components + c]
                    });
                }
                condensed[index].elimination.backward(local);
                for (values, mode) in local.chunks_exact(components).zip(mode_indices(space, cell))
                {
                    (0..components)
                        .for_each(|c| block[c * size(shape) + offset(shape, mode)] = values[c]);
                }
            },
        );
        Ok(solution)
    }

    /// Refuses a matrix with a null space: a made-up solution must come back from its own load.
    pub(crate) fn check_regular(&self) -> Result<()> {
        let unknowns = &self.skeleton.unknowns;
        let golden = (5_f64.sqrt() - 1.0) / 2.0;
        let values: Vec<f64> =
            (1..=unknowns.len()).map(|i| (golden * (i * i) as f64).fract() + 0.5).collect();
        let mut values = unknowns.expand(&values);
        self.space().halo.adopt(&mut values, unknowns.components);
        let made_up = self.space().function(values, unknowns.components);
        let mut load = made_up.zeros_like();
        self.add_product(&made_up, 1.0, &mut load);
        match self.solve(&load) {
            Ok(mut error) => {
                error.add_scaled(-1.0, &made_up);
                if error.dot(&error) <= 1e-7 * made_up.dot(&made_up) {
                    return Ok(());
                }
            }
            Err(Error::Singular(_)) => {}
            Err(error) => return Err(error),
        }
        Err(Error::Singular(match unknowns.components {
            1 => "the reaction is zero or at an eigenvalue, and no condition fixes the solution"
                .into(),
            _ => "the boundary conditions leave a motion free, such as a rotation".into(),
        }))
    }
}

impl<const D: usize> System<D> {
    pub(crate) fn space(&self) -> &Space<D> {
        self.factored.space()
    }

    /// The load less `a(u, ·)`, in the layout of `u`.
    pub(crate) fn residual(&self, u: &Blocks<D>) -> Blocks<D> {
        let mut residual = u.zeros_like();
        residual.update(|cell, block| {
            let u = u.block(cell);
            self.loads.loads[cell].add_to(u.shape, block);
            self.extra_load
                .iter()
                .for_each(|extra| extra.block(cell).add_to([0; D], u.shape, block));
            self.factored.cells.operators[cell].add_product(u, -1.0, block);
        });
        residual
    }

    /// The function that has the Dirichlet data, and no other mode.
    pub(crate) fn lifting(&self) -> Blocks<D> {
        let components = self.setup.components();
        self.space().function(self.dirichlet.values(self.space(), components), components)
    }

    /// Solves by iterative refinement from `u`, which must have the Dirichlet data.
    ///
    /// The residual is formed without the matrix. It so keeps the digits that the matrices of very
    /// thin cells lose, and it exposes a singular system, which the factorisations let pass.
    pub(crate) fn solve_from(&self, mut u: Blocks<D>) -> Result<Blocks<D>> {
        let (mut first, mut last) = (0.0, f64::INFINITY);
        for round in 0..12 {
            let residual = self.residual(&u);
            let absolute = self.accuracy.absolute.max(self.accuracy.relative * first);
            let correction =
                self.factored.solve_to(&residual, Accuracy { absolute, ..self.accuracy })?;
            let change = match self.factored.is_energy {
                true => correction.dot(&residual).abs(),
                false => self.factored.energies(&correction).sum(),
            };
            if change.is_nan() || change > 0.5 * last {
                // An odd load on even functions, say, leaves a solution that is rounding itself.
                if self.factored.is_energy && correction.is_rounding_response(&residual) {
                    return Ok(u);
                }
                break;
            }
            u.add_scaled(1.0, &correction);
            first = if round == 0 { change } else { first };
            last = change;
            if change <= (1e-16 * first).max(absolute) && round > 0 || change == 0.0 {
                return Ok(u);
            }
        }
        let size: f64 = self.factored.energies(&u).sum();
        if last <= 1e-14 * first.max(size) {
            return Ok(u);
        }
        let cause =
            "its solution does not settle, so it is singular or too near that for floating point";
        Err(Error::Singular(match self.space().mesh().ranks().is_mpi() {
            true => format!("{cause}, unless options for PETSc make the solves too rough"),
            false => cause.into(),
        }))
    }
}
