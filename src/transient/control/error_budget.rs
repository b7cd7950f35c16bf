//! The account of a run's error, and the division of the tolerance among the steps.
//!
//! The squared errors of the steps are taken to add up, as they do in the energy estimate of a
//! parabolic equation. The run may spend `tolerance²` times the squared norm of the whole solution.

use serde::{Deserialize, Serialize};

use crate::transient::scheme::norms::SquaredNorms;
use crate::transient::tuning::budget;

/// What a rough run has shown of the whole.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Forecast {
    /// The squared norm of the solution.
    pub norm_squared: f64,
    /// The integral of the rate at which errors grow.
    pub growth: f64,
}

/// The account of a run's error. Errors and norms are squares.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ErrorBudget {
    pub forecast: Option<Forecast>,
    pub steps: usize,
    /// The projections, at the start and at switches of the data, that lost something.
    pub switches: usize,
    /// The error so far that the run had control of.
    pub spent: f64,
    /// That of a fixed step.
    pub imposed: f64,
    /// The two terms of the [norm](crate::transient::scheme::norms) so far: the integral, and that at the end.
    pub energy: f64,
    pub stored: f64,
    /// The same two of the solution itself, and not of its variation.
    #[serde(default)]
    pub absolute: [f64; 2],
    /// Per component, the least and the largest mean so far. A run that was begun in a checkpoint of
    /// version 1 has steps but none of these, and keeps its norm: `∫ ‖u‖² dt + ∫ m u(T)²`.
    #[serde(default)]
    pub ranges: Vec<[f64; 2]>,
    /// The squared error that may be mere rounding.
    #[serde(default)]
    pub noise: f64,
    /// The integral so far of the rate at which errors grow.
    pub growth: f64,
    /// Whether rounding has let a step pass that missed its allowance.
    pub met_rounding: bool,
}

/// The squared error that a whole run may have, and what is left of it.
pub(crate) struct Funds {
    pub whole: f64,
    pub left: f64,
}

impl ErrorBudget {
    pub(crate) fn norm_squared(&self) -> f64 {
        self.energy + self.stored
    }

    /// Adds a step to the norm.
    pub(crate) fn add(&mut self, norms: &SquaredNorms) {
        if self.steps == 0 {
            self.ranges = norms.means.iter().map(|&[_, start, _]| [start; 2]).collect();
        }
        let mut even = 0.0;
        for ([lowest, highest], &[capacity, _, mean]) in self.ranges.iter_mut().zip(&norms.means) {
            (*lowest, *highest) = (lowest.min(mean), highest.max(mean));
            even += 0.25 * capacity * (*highest - *lowest).powi(2);
        }
        let is_absolute = self.ranges.is_empty();
        self.energy += if is_absolute { norms.energy } else { norms.variation };
        self.stored = if is_absolute { norms.stored } else { norms.spread.max(even) };
        self.absolute = [self.absolute[0] + norms.energy, norms.stored];
        self.steps += 1;
    }

    /// Whether the solution is a constant, but for rounding.
    pub(crate) fn is_constant(&self) -> bool {
        self.norm_squared().max(self.spent + self.imposed) <= self.noise
    }

    /// The relative error so far. That of a constant is zero.
    pub(crate) fn estimate(&self) -> f64 {
        let error = self.spent + self.imposed;
        if self.is_constant() {
            0.0
        } else if self.norm_squared() > 0.0 {
            (error / self.norm_squared()).sqrt()
        } else {
            f64::from(error > 0.0)
        }
    }

    /// The funds for a tolerance, discounted by the factor that errors have yet to grow by.
    pub(crate) fn funds(&self, tolerance: f64) -> Funds {
        let forecast = self.forecast.unwrap_or_default();
        let discount =
            (-2.0 * (forecast.growth - self.growth).clamp(0.0, budget::MAX_GROWTH)).exp();
        let whole =
            tolerance.powi(2) * (discount * forecast.norm_squared).max(discount * self.energy);
        Funds { whole, left: (whole - self.spent).max(budget::RESERVE * whole) }
    }

    /// What a step may add, given its shares of the whole time, of the time that is left, and of the time since
    /// the start or the last switch.
    ///
    /// One part goes by its length. The other goes by count, for the many short steps after rough
    /// data, whose errors do not fall in proportion to their lengths. The first few of those have the thinnest
    /// layers, which cost the most to resolve, and so get more.
    pub(crate) fn allowance(
        &self,
        tolerance: f64,
        [of_whole, of_rest, of_elapsed]: [f64; 3],
    ) -> f64 {
        let Funds { whole, left } = self.funds(tolerance);
        let by_time = (of_rest * left).min(budget::CATCH_UP * of_whole * whole);
        let share = |further: f64| (self.steps as f64 + further).recip();
        let by_count = share(budget::SHARING_STEPS)
            .max(of_elapsed.powi(2) * share(budget::SHARING_FIRST_STEPS));
        (by_time + by_count * left).min(left)
    }

    /// What fitting the solution to the data may add, at the start or after a switch.
    pub(crate) fn settling_allowance(&self, tolerance: f64) -> f64 {
        self.funds(tolerance).left / (self.switches as f64 + budget::SHARING_SWITCHES)
    }

    /// Lets the errors so far grow by `exp(exponent)`.
    pub(crate) fn grow(&mut self, exponent: f64) {
        let factor = (2.0 * exponent).exp();
        self.spent *= factor;
        self.imposed *= factor;
        self.growth += exponent;
    }
}
