//! The correction `u* − u_h`: the solution of the error equation in the enriched space, to a few percent.
//!
//! Krylov steps go on until what is left to gain is small. Where they would cost more than an outright
//! solve, as with dominant convection, near a resonance, or in a slender or nearly incompressible
//! solid, the enriched system is factorised instead, or the part of it that has the soft modes.

mod diagonalised;
pub(super) mod jacobi;
mod lengthwise;
mod preconditioner;
mod softness;
mod wirebasket;

use std::sync::Arc;

use super::lengths;
use super::tuning::{
    ENTRY_COST, HIDDEN_TO_STEER, INDEFINITE_DIRECTIONS, LEAST_BREAK_EVEN, LEAST_LEFT,
    LEFT_PER_MISMATCH, LEFT_TO_STEER, MOST_STEPS, RESONANT, SLOWEST_RATIO, SOFT_STEERING_STEPS,
    SOFTEST_FACTORED, STEERING_OUTRIGHT, STEERING_STEPS, STEP_COST,
};
use crate::base::deadline;
use crate::polynomials::legendre::{shape_mass, shape_stiffness};
use crate::polynomials::tensor::{indices, size};
use crate::solve::directions::{Direction, Directions};
use crate::solve::system::System;
use crate::space::Space;
use crate::space::blocks::ElementVector;
use crate::{Error, Result};
use lengthwise::Lengthwise;
use preconditioner::Preconditioner;
use softness::Softness;

pub(super) struct Correction<'a, const D: usize> {
    system: &'a System<D>,
    rich: &'a Arc<Space<D>>,
    preconditioner: Preconditioner<'a, D>,
    pub function: ElementVector<D>,
    residual: ElementVector<D>,
    directions: Directions<D>,
    /// The energy of each step.
    gains: Vec<f64>,
    /// The energy of the correction.
    energy: f64,
    softness: Softness,
    /// For the last preconditioned residual `z = M r`: `r·z`, and the mean softness where its energy lies.
    last_residual: f64,
    last_softness: f64,
    /// `Σ 1 / r·z` over the steps of conjugate gradients, or zero where the form is not definite.
    reciprocals: f64,
    is_exact: bool,
    /// Whether an outright solve has been found not to fit into memory.
    is_too_large: bool,
}

impl<'a, const D: usize> Correction<'a, D> {
    /// Starts from the added modes of the Dirichlet data, and lets the interiors respond.
    pub(super) fn new(
        system: &'a System<D>,
        rich: &'a Arc<Space<D>>,
        mut residual: ElementVector<D>,
    ) -> Self {
        let components = residual.components;
        let function = rich.function(system.dirichlet().values(rich, components), components);
        system.form().add_product(&function, -1.0, &mut residual);
        let mut correction = Self {
            system,
            rich,
            preconditioner: Preconditioner::new(system, rich),
            energy: system.energies(&function).sum(),
            function,
            residual,
            directions: Directions::keeping(if system.is_energy() {
                1
            } else {
                INDEFINITE_DIRECTIONS
            }),
            gains: Vec::new(),
            softness: Softness::new(
                rich,
                rich.partition().map(|cell| lengths::softness(system, cell)),
            ),
            last_residual: 0.0,
            last_softness: 1.0,
            reciprocals: 0.0,
            is_exact: false,
            is_too_large: false,
        };
        match correction.preconditioner.interiors(&correction.residual) {
            Some(response) => correction.advance(response),
            None => correction.gains.push(0.0),
        }
        correction
    }

    /// The squared energy norm so far.
    pub(super) fn energy(&self) -> f64 {
        self.energy
    }

    /// Goes on until the correction is good enough to refine by.
    ///
    /// In a soft material the first steps find only the stiff part of the error, which lies elsewhere than the rest.
    /// So more are taken, if a moderate number will do.
    pub(super) fn steer(&mut self) -> Result<()> {
        let is_seen = |this: &Self| this.hidden() <= HIDDEN_TO_STEER * this.energy;
        let is_enough = |this: &Self| this.coming_gains() <= LEFT_TO_STEER * this.energy;
        if !self.iterate(&is_enough, STEERING_STEPS)? && self.break_even() <= STEERING_OUTRIGHT {
            self.solve_outright()?;
        }
        if !is_seen(self)
            && self.steps_to_gain(self.hidden() / (HIDDEN_TO_STEER * self.energy))
                <= SOFT_STEERING_STEPS as f64
        {
            self.iterate(&is_seen, SOFT_STEERING_STEPS)?;
        }
        Ok(())
    }

    /// The energy that may be left to gain.
    fn left(&self) -> f64 {
        if self.is_exact { 0.0 } else { self.coming_gains().max(self.hidden()) }
    }

    /// What may be left although the steps have become small, which can look like convergence.
    ///
    /// If the preconditioner `M` overrates no mode's stiffness by more than `κ`, then `r·A⁻¹r ≤ κ r·Mr`, and the
    /// cells themselves give that `κ`. After conjugate gradients it is also at most `κ / Σ (1 / r·Mr)`, summed
    /// over the steps (Meurant and Tichý, 2019), which is far less where they are slow.
    fn hidden(&self) -> f64 {
        let residual = (LEFT_PER_MISMATCH * self.last_residual).min(self.reciprocals.recip());
        if self.is_exact { 0.0 } else { (self.last_softness - 1.0) * residual }
    }

    /// Conjugate gradients take about `√κ` steps to gain a factor `e⁴` in the energy.
    fn steps_to_gain(&self, factor: f64) -> f64 {
        self.last_softness.sqrt() * 0.25 * factor.ln()
    }

    /// Whether [`settle`](Self::settle) should take only a few steps.
    pub(super) fn settles_soon(&self, estimated: f64, share: f64) -> bool {
        self.steps_to_gain(self.left() / (share * estimated)) <= STEERING_STEPS as f64
    }

    /// Goes on until a run may stop on an estimate whose square is `estimated`: until at most this `share`
    /// of it is left to gain. It breaks off if the energy passes a `ceiling`, above which the run would not stop.
    /// Returns whether the correction has changed.
    pub(super) fn settle(&mut self, estimated: f64, share: f64, ceiling: f64) -> Result<bool> {
        if !self.is_exact && self.system.amplification()? > RESONANT && self.solve_outright()? {
            return Ok(true);
        }
        let is_enough = |this: &Self| {
            this.left() <= share * estimated.max(this.energy)
                || (this.energy > ceiling && !this.is_exact)
        };
        if is_enough(self) {
            return Ok(false);
        }
        let needed = self.steps_to_gain(self.left() / (share * estimated));
        let outright = self.break_even();
        let affordable = outright.min(MOST_STEPS);
        let is_slow =
            !self.factorise_lengthwise(needed, outright as f64)? && needed > affordable as f64;
        let tried = if is_slow && self.gains.len() > 2 { 0 } else { affordable };
        if self.iterate(&is_enough, tried)?
            || self.solve_outright()?
            || self.iterate(&is_enough, MOST_STEPS)?
        {
            return Ok(true);
        }
        Err(Error::SolverCap {
            iterations: self.gains.len(),
            residual: (self.left() / self.energy).sqrt(),
        })
    }

    /// Gives the preconditioner the soft modes of slender cells, if that is cheaper than both the `needed` steps
    /// and the cost of an `outright` solve, in steps. Returns whether it has them.
    fn factorise_lengthwise(&mut self, needed: f64, outright: f64) -> Result<bool> {
        let mesh = self.rich.mesh();
        let applies = self.system.is_energy()
            && !(self.preconditioner.separable
                || mesh.has_simplices()
                || mesh.partition().is_split())
            && self.softness.of_cells.all(|&softness| softness <= SOFTEST_FACTORED);
        if applies
            && self.preconditioner.lengthwise.is_none()
            && needed.min(outright) > STEERING_OUTRIGHT as f64
        {
            let space = Lengthwise::new(self.system, self.rich);
            let softness = space.softness.sum() / mesh.cell_count() as f64;
            let steps = needed * (softness / self.last_softness).sqrt();
            if space.share.powi(2) * outright + steps < needed.min(outright)
                && let Some(factored) = space.factorise(self.system)?
            {
                self.preconditioner.lengthwise = Some(factored);
                (self.softness, self.directions, self.reciprocals) =
                    (Softness::new(self.rich, space.softness), Directions::keeping(1), 0.0);
            }
        }
        Ok(self.preconditioner.lengthwise.is_some())
    }

    /// Steps until that is enough, at most to step `most`. Returns whether it was.
    fn iterate(&mut self, is_enough: &dyn Fn(&Self) -> bool, most: usize) -> Result<bool> {
        while !is_enough(self) {
            if self.gains.len() > most {
                return Ok(false);
            }
            self.rich.mesh().ranks().agree(deadline::check())?;
            // Before the first step it is the residual of Galerkin's method, but for the added Dirichlet data.
            let is_orthogonal = self.gains == [0.0] && self.energy == 0.0;
            let mut weighted = 0.0;
            let mut weigh = |loads: &[f64], response: &[f64]| {
                weighted = self.softness.weigh(loads, response, self.residual.components);
            };
            let direction = self.preconditioner.all(&self.residual, is_orthogonal, &mut weigh)?;
            self.advance(direction);
            let by_residual = self.rich.mesh().ranks().sum(weighted) / self.last_residual;
            if by_residual.is_finite() {
                self.last_softness = self.last_softness.max(by_residual);
            }
            if self.system.is_energy() {
                self.reciprocals += self.last_residual.recip();
            }
        }
        Ok(true)
    }

    /// The sum of the coming gains, if they go on falling as the last ones did (Hestenes and Stiefel,
    /// 1952). The first two reach the interiors and the skeleton, and say nothing of that.
    fn coming_gains(&self) -> f64 {
        let (earlier, last) = match self.gains[..] {
            [_, .., 0.0] => return 0.0,
            [first, second, last] => (first + second, last),
            [.., before, previous, last] => ((previous * before).sqrt(), last),
            _ => return f64::INFINITY,
        };
        let ratio = (last / earlier).min(SLOWEST_RATIO);
        let least = if self.system.is_energy() { 0.5 } else { 1.0 };
        last * (ratio / (1.0 - ratio)).max(least)
    }

    /// The number of Krylov steps that cost as much as an outright solve. The cells take `n³/3`
    /// operations each, and the skeleton more than the old one by the cube of their sizes' ratio.
    fn break_even(&self) -> usize {
        let (old, components) = (self.system.space(), self.residual.components as f64);
        let rows = |cell| components * size(self.rich.layout.shape(cell)) as f64;
        let [coefficients, entries, cells] =
            [1, 2, 3].map(|power| self.softness.of_cells.total_by(|cell| rows(cell).powi(power)));
        let [rich, old] = [&**self.rich, old]
            .map(|space| self.softness.of_cells.total_by(|cell| space.modes(cell).len() as f64));
        let skeleton = self.system.form().operations() * (rich / old).powi(3);
        LEAST_BREAK_EVEN
            + ((cells / 3.0 + ENTRY_COST * entries + skeleton) / (STEP_COST * coefficients))
                as usize
    }

    /// Solves the enriched system outright. Returns whether that fitted into memory.
    fn solve_outright(&mut self) -> Result<bool> {
        self.preconditioner.lengthwise = None;
        if self.is_too_large {
            return Ok(false);
        }
        let Some(factored) = self.system.enriched(self.rich.clone(), false)? else {
            self.is_too_large = true;
            return Ok(false);
        };
        self.function.add_scaled(1.0, &factored.response(&self.residual, self.last_softness)?);
        self.is_exact = true;
        Ok(true)
    }

    fn advance(&mut self, new: Direction<D>) {
        let is_definite = self.system.is_energy();
        self.last_residual = new.function.dot(&self.residual).abs();
        self.last_softness = self.softness.by_energy(&new);

        let (new, curvature) = self.directions.add(new);
        let step = new.function.dot(&self.residual) / curvature;
        if !step.is_finite() || (is_definite && *curvature <= 0.0) {
            // With very soft modes, rounding can take the curvature of a direction that has much to gain.
            let is_used_up = is_definite && self.last_softness < f64::EPSILON.sqrt().recip();
            self.is_exact = is_used_up || new.function.dot(&new.function) == 0.0;
            return self.gains.push(if self.is_exact { 0.0 } else { f64::MAX });
        }
        let overlap = if is_definite { self.function.dot(&new.product) } else { 0.0 };
        self.function.add_scaled(step, &new.function);
        self.residual.add_scaled(-step, &new.product);
        if is_definite {
            self.gains.push((step * step).max(2.0 * LEAST_LEFT) * curvature);
            self.energy += step * (2.0 * overlap + step * curvature);
        } else {
            // Nothing is minimised, so a short step says nothing, and the whole direction counts.
            self.gains.push((step * step).max(1.0) * self.system.energies(&new.function).sum());
            self.energy = self.system.energies(&self.function).sum();
        }
    }
}

/// One Jacobi step for the added bubbles of each cell, with the diffusion's diagonal. In one
/// dimension this is `β*ₗ = (f − b u_N, φₗ)`, Yi and Guo (4.3).
pub(super) fn jacobi_step<const D: usize>(
    system: &System<D>,
    rich: &Space<D>,
    mut residual: ElementVector<D>,
) -> ElementVector<D> {
    let jacobi = rich.mesh().has_simplices().then(|| jacobi::Jacobi::new(system, rich));
    residual.update(|cell, block| {
        let (shape, degrees, bubbles) =
            (rich.layout.shape(cell), rich.mesh().degrees(cell), rich.interior(cell));
        let operator = system.operator(cell);
        if let Some(jacobi) = jacobi.as_ref().filter(|_| rich.mesh().is_simplex(cell)) {
            let load = block.to_vec();
            block.fill(0.0);
            return jacobi.add_interior_response(cell, &load, block);
        }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::{Operand, Solid};
    use crate::solve::{Galerkin, Request, Solver};
    use crate::{Condition, Equation, Mesh, Problem};

    #[test]
    fn lengthwise_factors_find_the_soft_modes_of_a_sheet() {
        let mesh = Mesh::from_box([[0.0, 1.0], [0.0, 1.0], [0.0, 0.004]], [3, 3, 1]).unwrap();
        let solid = Equation::from(Solid::new(1.0, 0.3)).load(Operand::value(2), -1.0);
        let clamped = Condition::dirichlet(0.0);
        let problem = Problem::new(solid).boundary("xmin", clamped);
        let solution = Galerkin::new().solve(&problem, &mesh, &Request::default()).unwrap();
        let system = solution.galerkin(3).unwrap().0;
        let rich = system.space().enriched(3);
        let steered = || {
            let residual = system.residual(&solution.field().blocks().in_layout(&rich.layout));
            let mut correction = Correction::new(&system, &rich, residual);
            correction.iterate(&|_| false, 4).unwrap();
            correction
        };
        let (mut exact, mut correction) = (steered(), steered());
        assert!(exact.solve_outright().unwrap());
        let energy = system.energies(&exact.function).sum();
        assert!(correction.energy() < 0.5 * energy);

        correction.settle(correction.energy(), 0.03, f64::INFINITY).unwrap();
        assert!(correction.preconditioner.lengthwise.is_some() && correction.gains.len() < 30);
        assert!((0.97..=1.0).contains(&(correction.energy() / energy)));
    }
}
