//! The correction `u* − u_h`: a few Krylov steps for the error equation in the enriched space.
//!
//! The method is that of semi-conjugate directions (Yuan, Golub, Plemmons and Cecílio, 2004). For a
//! symmetric operator it is flexible conjugate gradients, and it needs no symmetry.

use std::collections::VecDeque;

use super::preconditioner::{Direction, Preconditioner};
use crate::Result;
use crate::polynomials::legendre::{shape_mass, shape_stiffness};
use crate::polynomials::tensor::{indices, size};
use crate::solve::system::System;
use crate::space::Space;
use crate::space::blocks::Blocks;

pub(super) struct Correction<'a, const D: usize> {
    system: &'a System<D>,
    preconditioner: Preconditioner<'a, D>,
    definite: bool,
    pub function: Blocks<D>,
    residual: Blocks<D>,
    /// The last directions, each with `a(z, z)`.
    directions: VecDeque<(Direction<D>, f64)>,
    /// The energy of each step.
    changes: Vec<f64>,
}

impl<'a, const D: usize> Correction<'a, D> {
    /// Starts from the added modes of the Dirichlet data, and lets the interiors respond.
    pub(super) fn new(system: &'a System<D>, rich: &'a Space<D>, mut residual: Blocks<D>) -> Self {
        let function =
            rich.function(system.dirichlet.values(rich, residual.components), residual.components);
        system.factored.add_product(&function, -1.0, &mut residual);
        let (preconditioner, definite) =
            (Preconditioner::new(system, rich), system.factored.is_energy);
        let (directions, changes) = (VecDeque::new(), Vec::new());
        let mut correction =
            Self { system, preconditioner, definite, function, residual, directions, changes };
        correction.advance(correction.preconditioner.interiors(&correction.residual));
        correction
    }

    /// Steps until one changes the correction by less than `share` of `energy()`, at most to step
    /// `most`. Returns whether it took any step.
    pub(super) fn iterate(
        &mut self,
        share: f64,
        energy: impl Fn(&Self) -> f64,
        most: usize,
    ) -> Result<bool> {
        // Without definiteness one small step proves little: near a resonance the next may be large.
        let (before, quiet) = (self.changes.len(), if self.definite { 1 } else { 2 });
        while self.changes.len() <= most {
            let last =
                self.changes.iter().rev().take(quiet).fold(0.0, |max, &change| change.max(max));
            if self.changes.len() > quiet && last <= share * energy(self) {
                break;
            }
            self.advance(self.preconditioner.all(&self.residual)?);
        }
        Ok(self.changes.len() > before)
    }

    /// The energy of all steps so far: that of the correction, but for Dirichlet data.
    pub(super) fn gained(&self) -> f64 {
        self.changes.iter().sum()
    }

    fn advance(&mut self, mut new: Direction<D>) {
        for (old, curvature) in &self.directions {
            let factor = -old.function.dot(&new.product) / curvature;
            new.function.add_scaled(factor, &old.function);
            new.product.add_scaled(factor, &old.product);
        }
        let curvature = new.function.dot(&new.product);
        let step = new.function.dot(&self.residual) / curvature;
        if !step.is_finite() || (self.definite && curvature <= 0.0) {
            return self.changes.push(0.0);
        }
        self.function.add_scaled(step, &new.function);
        self.residual.add_scaled(-step, &new.product);
        let energy = if self.definite {
            curvature
        } else {
            self.system.factored.energies(&new.function).iter().sum()
        };
        self.changes.push(step * step * energy);
        if self.directions.len() == if self.definite { 2 } else { 8 } {
            self.directions.pop_front();
        }
        self.directions.push_back((new, curvature));
    }
}

/// One Jacobi step for the added bubbles of each cell, with the diffusion's diagonal. In one
/// dimension this is `β*ₗ = (f − b u_N, φₗ)`, Yi and Guo (4.3).
pub(super) fn jacobi_step<const D: usize>(
    system: &System<D>,
    rich: &Space<D>,
    mut residual: Blocks<D>,
) -> Blocks<D> {
    residual.update(|cell, block| {
        let (shape, degrees, bubbles) =
            (rich.layout.shape(cell), rich.mesh().degrees(cell), rich.interior(cell));
        let operator = &system.factored.cells.operators[cell.index()];
        for (channel, stiffness) in block.chunks_exact_mut(size(shape)).zip(&operator.stiffness) {
            for (k, value) in indices(shape).zip(channel) {
                let is_added = (0..D).all(|a| (2..bubbles[a] + 2).contains(&k[a]))
                    && (0..D).any(|a| k[a] > degrees[a]);
                let waves: f64 = (0..D)
                    .map(|a| stiffness.along[a] * shape_stiffness(k[a]) / shape_mass(k[a]))
                    .sum();
                *value = if is_added {
                    *value / (waves * k.map(shape_mass).iter().product::<f64>())
                } else {
                    0.0
                };
            }
        }
    });
    residual
}
