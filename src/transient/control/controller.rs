//! The step-size controller. It chooses where a step ends: by the errors of earlier attempts, and
//! at switches and pulses of the data.
//!
//! It assumes that the excess of a step, its squared error over the bound on that, goes as a power
//! `k` of its length. The next length is then `τ (aim / excess)^(1/k)`.

use super::signals::{Signals, Unsampled};
use crate::transient::scheme::clock::{Clock, TimeStep, margin};
use crate::transient::scheme::tableau::Tableau;
use crate::transient::state::{LastStep, Progress};
use crate::transient::tuning::{signals, step};

/// The search for the length of one step.
pub(crate) struct StepController<'a, const D: usize> {
    tableau: &'a Tableau,
    signals: &'a Signals<D>,
    from: Clock,
    /// Whether this is the first step after the start or a switch.
    pub is_fresh: bool,
    /// A change of the data by this share does not matter.
    negligible: f64,
    /// The length that the errors so far call for.
    wanted_length: f64,
    /// The step ends here at the latest.
    limit: f64,
    /// The nearest switch of the data that is known.
    pub switch: Option<f64>,
    /// The last attempt that was rejected.
    failed: Option<LastStep>,
    /// Whether shorter attempts have done far less good than they would for a smooth solution.
    pub is_slow: bool,
}

impl<'a, const D: usize> StepController<'a, D> {
    pub(crate) fn new(
        tableau: &'a Tableau,
        signals: &'a Signals<D>,
        progress: &Progress,
        wanted_length: f64,
        limit: f64,
        end: f64,
        tolerance: f64,
    ) -> Self {
        let from = progress.clock;
        let known = progress.switch.into_iter().chain(signals.next_event(from.time(), end));
        let is_fresh = progress.is_unsettled;
        let negligible = (signals::NEGLIGIBLE * tolerance).max(signals::LEAST_CHANGE);
        let switch = known.min_by(f64::total_cmp);
        Self {
            tableau,
            signals,
            from,
            is_fresh,
            negligible,
            wanted_length,
            limit,
            switch,
            failed: None,
            is_slow: false,
        }
    }

    /// The next step to try. It passes over nothing that its samples of the data would miss.
    pub(crate) fn propose(&mut self) -> TimeStep {
        for _ in 0..step::MAX_SHORTENINGS {
            let step = self.plain_step();
            let Some(unsampled) = self.unsampled(&step) else { break };
            if !self.find_switch(&step, unsampled.time) && !self.find_switch(&step, step.time(1.0))
            {
                if unsampled.time <= step.time(0.0) {
                    break;
                }
                self.limit = unsampled.time;
            }
        }
        self.plain_step()
    }

    pub(crate) fn unsampled(&self, step: &TimeStep) -> Option<Unsampled> {
        self.signals.unsampled(self.tableau, step, self.is_fresh, self.negligible)
    }

    /// The wanted length, fitted to the limit and to the nearest known switch.
    fn plain_step(&self) -> TimeStep {
        let is_nearer = |&switch: &f64| switch < self.limit + 2.0 * margin(self.limit);
        let limit = self.switch.filter(is_nearer).map_or(self.limit, |switch| {
            if switch < self.limit - 2.0 * margin(self.limit) { switch } else { self.limit }
        });
        match self.from.until(limit) {
            left if left <= self.wanted_length * (1.0 + step::SAME_LENGTH) => {
                self.from.step_to(limit)
            }
            left if left < step::HALVE_BELOW * self.wanted_length => self.from.step(0.5 * left),
            _ => self.from.step(self.wanted_length),
        }
    }

    /// The step to the next multiple of `length` after `start`.
    pub(crate) fn fixed_step(&self, start: f64, length: f64) -> TimeStep {
        let next = start
            + (((self.from.time() - start) / length + step::FIXED_SLACK).floor() + 1.0) * length;
        let step = self.from.step_to(if next > self.limit - step::FIXED_SLACK * length {
            self.limit
        } else {
            next
        });
        // Equal steps must be equal to the last bit, or their matrices would differ.
        if (step.length - length).abs() <= step::SAME_LENGTH * length {
            TimeStep { length, ..step }
        } else {
            step
        }
    }

    /// Whether the data jump between the start of the step and `to`. It notes where.
    fn find_switch(&mut self, step: &TimeStep, to: f64) -> bool {
        let found = self.signals.switch(step.time(0.0), to).filter(|&time| time < step.time(1.0));
        self.switch = found.or(self.switch);
        found.is_some()
    }

    /// Takes note of an attempt whose squared error was `excess` times its bound.
    pub(crate) fn reject(&mut self, step: &TimeStep, excess: f64) {
        if self.find_switch(step, step.time(1.0)) {
            return;
        }
        // After rough data the error falls far more slowly than the order of the scheme says.
        let observed = self
            .failed
            .map(|failed| (failed.excess / excess).ln() / (failed.length / step.length).ln());
        let power = observed
            .filter(|power| power.is_finite())
            .map_or(self.power(), |power| power.clamp(step::LEAST_POWER, self.power()));
        self.wanted_length = step.length
            * (step::AIM / excess).powf(power.recip()).clamp(step::DEEPEST_CUT, step::MILDEST_CUT);
        self.is_slow = power < step::SLOW_POWER * self.power();
        self.failed = Some(LastStep { length: step.length, excess });
    }

    /// Errors on the next mesh cannot be compared with those so far.
    pub(crate) fn change_mesh(&mut self) {
        self.failed = None;
    }

    /// The length to try after a step whose squared error was `excess` times its bound; `before` is
    /// the same of the step before it.
    pub(crate) fn next_length(&self, step: &TimeStep, excess: f64, before: LastStep) -> f64 {
        let root = |ratio: f64| ratio.powf(self.power().recip());
        let mut factor = root(step::AIM / excess);
        // As a transient dies away, steps grow by a steady ratio at a steady error. Extrapolating
        // that ratio is the predictive control of Gustafsson.
        if before.length > 0.0 && factor > step::TREND_ABOVE {
            factor *=
                (step.length / before.length * root(before.excess / excess).min(1.0)).max(1.0);
        }
        match factor.min(if self.failed.is_some() {
            step::GROWTH_AFTER_REJECTION
        } else {
            self.tableau.growth
        }) {
            // A step that was cut short by the data says little about the next.
            factor if factor >= 1.0 && step.to.elapsed == 0.0 && self.tableau.stages() > 1 => {
                self.wanted_length.max(factor * step.length)
            }
            // A small gain is not worth a new factorisation.
            factor if step::DEAD_BAND.contains(&factor) => step.length,
            factor => factor * step.length,
        }
    }

    /// For a smooth solution, a step's squared error over its allowance goes as this power of it.
    fn power(&self) -> f64 {
        if self.tableau.stages() == 1 { step::EULER_POWER } else { step::RADAU_POWER }
    }
}
