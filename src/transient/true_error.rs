//! The error against an exact solution, in the norm `(∫ m v(T)² + ∫ ‖v‖² dt)^½` of a run.

use serde::{Deserialize, Serialize};

use super::control::error_budget::ErrorBudget;
use super::scheme::model::Model;
use super::scheme::slab::Slab;
use super::scheme::tableau::Tableau;
use crate::Result;
use crate::polynomials::rule::Rule;
use crate::post::true_error::squares;

/// Integrals over the time so far of squared norms: of the error, then of the exact solution.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TrueSums {
    pub energy: [f64; 2],
    pub h1: [f64; 2],
}

/// The true errors of a run so far.
#[derive(Clone, Copy)]
pub(super) struct RelativeErrors {
    /// With the energy norm under the integral.
    pub energy: f64,
    /// With the full H¹ norm there.
    pub h1: f64,
}

impl TrueSums {
    /// Adds a step, and returns the relative errors up to its end. `share` is the relative accuracy
    /// of the squares.
    ///
    /// After the start or a switch (`is_fresh`) the integrand may go as `t^−½`, which the
    /// substitution `t = s²` removes.
    pub(super) fn add<const D: usize>(
        &mut self,
        model: &Model<D>,
        tableau: &Tableau,
        slab: &Slab<D>,
        is_fresh: bool,
        share: f64,
        budget: &ErrorBudget,
    ) -> Result<RelativeErrors> {
        let at = |s: f64| squares(&model.at(slab.step.time(s)), &slab.field(tableau, s), share);
        let rule = Rule::gauss((tableau.stages() + 2) * if is_fresh { 2 } else { 1 });
        for (&s, &weight) in rule.fractions.iter().zip(&rule.weights) {
            let (s, weight) = if is_fresh { (s * s, s * weight) } else { (s, 0.5 * weight) };
            let squares = at(s)?;
            let weight = weight * slab.step.length;
            for which in 0..2 {
                self.energy[which] += weight * squares.energy[which];
                self.h1[which] += weight * (squares.value[which] + squares.gradient[which]);
            }
        }
        let end = at(1.0)?;
        let relative = |sums: [f64; 2], end: [f64; 2]| {
            let [error, exact] = [0, 1].map(|which| (sums[which] + end[which]).max(0.0).sqrt());
            if exact > 0.0 { error / exact } else { error }
        };
        Ok(RelativeErrors {
            energy: match budget.ranges.is_empty() || budget.norm_squared() <= budget.noise {
                true => relative(self.energy, end.stored),
                // The exact solution's variation is taken to have the same share of each term.
                false => {
                    let share =
                        |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
                    let integral = self.energy[1] * share(budget.energy, budget.absolute[0]);
                    let stored = end.stored[1] * share(budget.stored, budget.absolute[1]);
                    relative([self.energy[0], integral], [end.stored[0], stored])
                }
            },
            h1: relative(self.h1, end.value),
        })
    }
}
