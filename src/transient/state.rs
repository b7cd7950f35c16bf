//! All that a transient run needs in order to go on exactly as it would have.

use serde::{Deserialize, Serialize};

use super::clock::Clock;
use super::true_error::TrueSums;
use crate::adapt::{StageSeconds, Step};
use crate::mesh::Mesh;
use crate::space::Field;

/// Steps among which the part of the budget that does not go by time is shared, at the outset.
const SHARING_STEPS: f64 = 30.0;

#[derive(Clone)]
pub(crate) struct State<const D: usize> {
    /// The solution now; `None` before the run has begun.
    pub field: Option<Field<D>>,
    /// The mesh that the next step tries first: that of the field, or a coarser one.
    pub mesh: Mesh<D>,
    pub progress: Progress,
    pub history: Vec<Step>,
}

/// The numbers of a [`State`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub clock: Clock,
    /// The length of step to try next; zero for no preference.
    pub step: f64,
    /// The length of the last step, and its squared error in time over the bound on that.
    pub last_step: [f64; 2],
    /// A switch in the data that has been found ahead.
    pub switch: Option<f64>,
    /// Whether the field has yet to be fitted to the data: at the start, and after a switch.
    pub is_unsettled: bool,
    pub ledger: Ledger,
    pub true_sums: TrueSums,
    pub seconds: StageSeconds,
}

impl<const D: usize> State<D> {
    pub(super) fn new(mesh: Mesh<D>, start: f64) -> Self {
        let progress = Progress {
            clock: Clock::at(start),
            step: 0.0,
            last_step: [0.0; 2],
            switch: None,
            is_unsettled: true,
            ledger: Ledger::default(),
            true_sums: TrueSums::default(),
            seconds: StageSeconds::default(),
        };
        Self { field: None, mesh, progress, history: Vec::new() }
    }
}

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
pub(crate) struct Ledger {
    pub forecast: Option<Forecast>,
    pub steps: usize,
    pub switches: usize,
    /// The error so far that the run had control of.
    pub spent: f64,
    /// That of a fixed step.
    pub imposed: f64,
    /// `∫ ‖u‖² dt` so far, in the energy norm.
    pub energy: f64,
    /// `∫ m u²` now.
    pub stored: f64,
    /// The integral so far of the rate at which errors grow.
    pub growth: f64,
    /// Whether rounding has let a step pass that missed its allowance.
    pub met_rounding: bool,
}

impl Ledger {
    pub(super) fn norm_squared(&self) -> f64 {
        self.energy + self.stored
    }

    /// The relative error so far; 1 if only the solution is zero.
    pub(super) fn estimate(&self) -> f64 {
        let error = self.spent + self.imposed;
        if self.norm_squared() > 0.0 {
            (error / self.norm_squared()).sqrt()
        } else {
            f64::from(error > 0.0)
        }
    }

    /// The budget of the whole run and what is left of it, both discounted for the growth to come.
    pub(super) fn budget(&self, tolerance: f64) -> (f64, f64) {
        let forecast = self.forecast.unwrap_or_default();
        let discount = (-2.0 * (forecast.growth - self.growth).clamp(0.0, 300.0)).exp();
        let whole =
            tolerance.powi(2) * (discount * forecast.norm_squared).max(discount * self.energy);
        (whole, (whole - self.spent).max(0.01 * whole))
    }

    /// What a step may add, given its shares of the whole time and of the time that is left.
    ///
    /// One part goes by its length. The other goes by count, for the many short steps after rough
    /// data, whose errors do not fall in proportion to their lengths.
    pub(super) fn allowance(&self, tolerance: f64, of_whole: f64, of_rest: f64) -> f64 {
        let (whole, left) = self.budget(tolerance);
        let by_time = (of_rest * left).min(1.5 * of_whole * whole);
        (by_time + left / (self.steps as f64 + SHARING_STEPS)).min(left)
    }

    /// What fitting the solution to the data may add, at the start or after a switch.
    pub(super) fn settling_allowance(&self, tolerance: f64) -> f64 {
        self.budget(tolerance).1 / (self.switches as f64 + 4.0)
    }

    /// Lets the errors so far grow by `exp(exponent)`.
    pub(super) fn grow(&mut self, exponent: f64) {
        let factor = (2.0 * exponent).exp();
        (self.spent, self.imposed) = (self.spent * factor, self.imposed * factor);
        self.growth += exponent;
    }
}
