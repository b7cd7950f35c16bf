//! The correction `u* − u_h`: a few Krylov steps for the error equation in the enriched space.
//!
//! The method is that of semi-conjugate directions (Yuan, Golub, Plemmons and Cecílio, 2004). For a
//! symmetric operator it is flexible conjugate gradients, and it needs no symmetry.

pub(crate) mod diagonalised;
pub(crate) mod preconditioner;
pub(crate) mod wirebasket;

use std::collections::VecDeque;
use std::sync::Arc;

use crate::Result;
use crate::linalg::Accuracy;
use crate::polynomials::legendre::{shape_mass, shape_stiffness};
use crate::polynomials::tensor::{indices, size};
use crate::solve::system::System;
use crate::space::Space;
use crate::space::blocks::ElementVector;
use preconditioner::{Direction, Preconditioner};

pub(super) struct Correction<'a, const D: usize> {
    system: &'a System<D>,
    preconditioner: Preconditioner<'a, D>,
    definite: bool,
    pub function: ElementVector<D>,
    residual: ElementVector<D>,
    /// The last directions, each with `a(z, z)`.
    directions: VecDeque<(Direction<D>, f64)>,
    /// The energy of each step.
    changes: Vec<f64>,
    /// The energy of the correction.
    energy: f64,
    /// Whether a single small step is no sign of convergence.
    is_wary: bool,
}

impl<'a, const D: usize> Correction<'a, D> {
    /// Starts from the added modes of the Dirichlet data, and lets the interiors respond.
    pub(super) fn new(
        system: &'a System<D>,
        rich: &'a Space<D>,
        mut residual: ElementVector<D>,
    ) -> Self {
        let function = rich
            .function(system.dirichlet().values(rich, residual.components), residual.components);
        system.form().add_product(&function, -1.0, &mut residual);
        let (preconditioner, definite) = (Preconditioner::new(system, rich), system.is_energy());
        let energy = system.energies(&function).sum();
        let (directions, changes) = (VecDeque::new(), Vec::new());
        let mut correction = Self {
            system,
            preconditioner,
            definite,
            function,
            residual,
            directions,
            changes,
            energy,
            is_wary: false,
        };
        correction.advance(correction.preconditioner.interiors(&correction.residual));
        correction
    }

    /// Steps until what is left to gain is below `share` of `energy()`, at most to step `most`.
    /// Returns whether that was reached.
    pub(super) fn iterate(
        &mut self,
        share: f64,
        energy: impl Fn(&Self) -> f64,
        most: usize,
    ) -> Result<bool> {
        while self.left_to_gain() > share * energy(self) {
            if self.steps() > most {
                return Ok(false);
            }
            self.advance(self.preconditioner.all(&self.residual)?);
        }
        Ok(true)
    }

    /// From now on, judges progress by two steps at a time, unless the preconditioner is exact in
    /// the cells. In skewed ones a small step may be followed by a larger.
    pub(super) fn turn_wary(&mut self) {
        self.is_wary = self.definite && !self.preconditioner.separable;
    }

    pub(super) fn steps(&self) -> usize {
        self.changes.len()
    }

    /// The sum of the coming changes, if they go on falling as the last ones did. The first two
    /// reach the interiors and the skeleton, and say nothing of that.
    fn left_to_gain(&self) -> f64 {
        match self.changes[..] {
            [_, .., 0.0] => 0.0,
            [first, .., previous, last] => {
                let earlier = if self.steps() == 3 {
                    previous + first
                } else {
                    (previous * self.changes[self.steps() - 3]).sqrt()
                };
                let ratio = (last / earlier).min(0.9);
                let coming =
                    last * (ratio / (1.0 - ratio)).max(if self.definite { 0.5 } else { 1.0 });
                if self.is_wary { coming.max(2.0 * (previous + last)) } else { coming }
            }
            _ => f64::INFINITY,
        }
    }

    /// Solves the enriched system outright: the last resort where the steps converge slowly, as
    /// with dominant convection, near a resonance, or in a nearly incompressible solid.
    pub(super) fn solve_outright(&mut self, rich: &Arc<Space<D>>) -> Result<()> {
        let factored = self.system.enriched(rich)?;
        let accuracy = Accuracy { relative: 1e-6, ..Accuracy::ROUGH };
        self.function.add_scaled(1.0, &factored.solve_to(&self.residual, accuracy)?);
        self.changes.push(0.0);
        Ok(())
    }

    pub(super) fn energy(&self) -> f64 {
        self.energy
    }

    fn advance(&mut self, mut new: Direction<D>) {
        for (old, curvature) in &self.directions {
            let weight = -old.function.dot(&new.product) / curvature;
            new.function.add_scaled(weight, &old.function);
            new.product.add_scaled(weight, &old.product);
        }
        let curvature = new.function.dot(&new.product);
        let step = new.function.dot(&self.residual) / curvature;
        if !step.is_finite() || (self.definite && curvature <= 0.0) {
            let is_exhausted = self.definite || new.function.dot(&new.function) == 0.0;
            return self.changes.push(if is_exhausted { 0.0 } else { f64::MAX });
        }
        let overlap = if self.definite { self.function.dot(&new.product) } else { 0.0 };
        self.function.add_scaled(step, &new.function);
        self.residual.add_scaled(-step, &new.product);
        let energy =
            if self.definite { curvature } else { self.system.energies(&new.function).sum() };
        // A short step may be a stall, so part of the direction counts anyway; without definiteness, all.
        let least = if self.is_wary {
            0.01
        } else if self.definite {
            0.1
        } else {
            1.0
        };
        self.changes.push((step * step).max(least) * energy);
        self.energy = match self.definite {
            true => self.energy + step * (2.0 * overlap + step * curvature),
            false => self.system.energies(&self.function).sum(),
        };
        if self.directions.len() == if self.definite { 1 } else { 8 } {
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
    mut residual: ElementVector<D>,
) -> ElementVector<D> {
    residual.update(|cell, block| {
        let (shape, degrees, bubbles) =
            (rich.layout.shape(cell), rich.mesh().degrees(cell), rich.interior(cell));
        let operator = system.operator(cell);
        for (channel, surrogate) in block.chunks_exact_mut(size(shape)).zip(&operator.surrogates) {
            for (k, value) in indices(shape).zip(channel) {
                let is_added = (0..D).all(|a| (2..bubbles[a] + 2).contains(&k[a]))
                    && (0..D).any(|a| k[a] > degrees[a]);
                let waves: f64 = (0..D)
                    .map(|a| surrogate.along[a] * shape_stiffness(k[a]) / shape_mass(k[a]))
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
