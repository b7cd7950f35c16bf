//! Preconditioned Krylov methods for the skeleton system.
//!
//! Both stop by `|r·Mr|`, which for a good preconditioner `M` is about the energy of the error.

use super::Accuracy;
use crate::base::deadline;
use crate::base::kernel::{add_scaled, dot};
use crate::{Error, Result};

/// A matrix or a preconditioner, as what it does to a vector.
pub(super) type Action<'a> = &'a dyn Fn(&[f64]) -> Vec<f64>;

pub(super) struct Krylov<'a> {
    pub matrix: Action<'a>,
    pub preconditioner: Action<'a>,
    pub accuracy: Accuracy,
    pub cap: usize,
}

impl Krylov<'_> {
    /// Conjugate gradients. Returns the solution and the number of iterations.
    pub(super) fn conjugate_gradients(&self, mut residual: Vec<f64>) -> Result<(Vec<f64>, usize)> {
        let (mut solution, mut direction) =
            (vec![0.0; residual.len()], (self.preconditioner)(&residual));
        let first = dot(&residual, &direction);
        let mut energy = first;
        for iteration in 0..self.cap {
            deadline::check()?;
            if self.accuracy.is_met(energy, first) {
                return Ok((solution, iteration));
            }
            let product = (self.matrix)(&direction);
            let step = energy / dot(&direction, &product);
            if step.is_nan() || step <= 0.0 {
                return Err(self.failure(iteration, energy, first));
            }
            add_scaled(&mut solution, step, &direction);
            add_scaled(&mut residual, -step, &product);
            let mut next = (self.preconditioner)(&residual);
            let previous = std::mem::replace(&mut energy, dot(&residual, &next));
            add_scaled(&mut next, energy / previous, &direction);
            direction = next;
        }
        Err(self.failure(self.cap, energy, first))
    }

    /// Generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983), restarted, in the
    /// norm with the given `weights`.
    pub(super) fn conjugate_residuals(
        &self,
        mut residual: Vec<f64>,
        weights: &[f64],
    ) -> Result<(Vec<f64>, usize)> {
        const RESTART: usize = 30;
        let weighted = |vector: &[f64]| -> Vec<f64> {
            vector.iter().zip(weights).map(|(v, w)| v * w).collect()
        };
        let (mut solution, mut earlier) = (vec![0.0; residual.len()], Vec::<[Vec<f64>; 2]>::new());
        let (mut first, mut energy) = (0.0, 0.0);
        for iteration in 0..self.cap {
            deadline::check()?;
            let mut direction = (self.preconditioner)(&residual);
            energy = dot(&residual, &direction).abs().max(dot(&residual, &weighted(&residual)));
            first = if iteration == 0 { energy } else { first };
            if self.accuracy.is_met(energy, first) {
                return Ok((solution, iteration));
            }
            let mut product = (self.matrix)(&direction);
            let test = weighted(&product);
            for [old_direction, old_product] in &earlier {
                let factor = -dot(&test, old_product);
                add_scaled(&mut direction, factor, old_direction);
                add_scaled(&mut product, factor, old_product);
            }
            let test = weighted(&product);
            let scale = dot(&test, &product).sqrt().recip();
            direction.iter_mut().chain(&mut product).for_each(|entry| *entry *= scale);
            let step = scale * dot(&test, &residual);
            add_scaled(&mut solution, step, &direction);
            add_scaled(&mut residual, -step, &product);
            earlier.truncate(earlier.len() % RESTART);
            earlier.push([direction, product]);
        }
        Err(self.failure(self.cap, energy, first))
    }

    fn failure(&self, iterations: usize, energy: f64, first: f64) -> Error {
        Error::SolverCap { iterations, residual: (energy / first).abs().sqrt() }
    }
}
