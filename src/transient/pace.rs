//! Where a step ends: by the errors of earlier tries, and at switches and pulses of the data.

use super::clock::{Clock, Stride, margin};
use super::scheme::Tableau;
use super::signals::{Hidden, Signals};
use super::state::Progress;

/// The share of its bound that the error of a step is aimed at.
const AIM: f64 = 0.35;

/// The search for the length of one step.
pub(super) struct Pace<'a, const D: usize> {
    tableau: &'a Tableau,
    signals: &'a Signals<D>,
    from: Clock,
    /// Whether this is the first step after the start or a switch.
    pub is_fresh: bool,
    /// A change of the data by this share does not matter.
    negligible: f64,
    wish: f64,
    /// The step ends here at the latest.
    limit: f64,
    /// The nearest switch of the data that is known.
    pub switch: Option<f64>,
    /// The length and the excess of the last try that failed.
    failed: Option<(f64, f64)>,
    /// Whether shorter tries have done far less good than they would for a smooth solution.
    pub is_slow: bool,
}

impl<'a, const D: usize> Pace<'a, D> {
    pub(super) fn new(
        (tableau, signals): (&'a Tableau, &'a Signals<D>),
        progress: &Progress,
        wish: f64,
        [limit, end]: [f64; 2],
        tolerance: f64,
    ) -> Self {
        let from = progress.clock;
        let known = progress.switch.into_iter().chain(signals.next_event(from.time(), end));
        let (is_fresh, negligible) = (progress.is_unsettled, (1e-2 * tolerance).max(1e-11));
        let switch = known.min_by(f64::total_cmp);
        Self {
            tableau,
            signals,
            from,
            is_fresh,
            negligible,
            wish,
            limit,
            switch,
            failed: None,
            is_slow: false,
        }
    }

    /// The next step to try. It passes over nothing that its samples of the data would miss.
    pub(super) fn stride(&mut self) -> Stride {
        for _ in 0..50 {
            let stride = self.plain_stride();
            let Some(hidden) = self.hidden(&stride) else { break };
            if !self.find_switch(&stride, hidden.time)
                && !self.find_switch(&stride, stride.time(1.0))
            {
                if hidden.time <= stride.time(0.0) {
                    break;
                }
                self.limit = hidden.time;
            }
        }
        self.plain_stride()
    }

    pub(super) fn hidden(&self, stride: &Stride) -> Option<Hidden> {
        self.signals.hidden(self.tableau, stride, self.is_fresh, self.negligible)
    }

    fn plain_stride(&self) -> Stride {
        let is_nearer = |&switch: &f64| switch < self.limit + 2.0 * margin(self.limit);
        let limit = self.switch.filter(is_nearer).map_or(self.limit, |switch| {
            if switch < self.limit - 2.0 * margin(self.limit) { switch } else { self.limit }
        });
        match self.from.until(limit) {
            left if left <= self.wish * (1.0 + 1e-9) => self.from.step_to(limit),
            left if left < 1.5 * self.wish => self.from.step(0.5 * left),
            _ => self.from.step(self.wish),
        }
    }

    /// The step to the next multiple of `length` after `start`.
    pub(super) fn fixed_stride(&self, start: f64, length: f64) -> Stride {
        const SLACK: f64 = 1e-6;
        let next = start + (((self.from.time() - start) / length + SLACK).floor() + 1.0) * length;
        let stride =
            self.from.step_to(if next > self.limit - SLACK * length { self.limit } else { next });
        // Equal steps must be equal to the last bit, or their matrices would differ.
        if (stride.length - length).abs() <= 1e-9 * length {
            Stride { length, ..stride }
        } else {
            stride
        }
    }

    fn find_switch(&mut self, stride: &Stride, to: f64) -> bool {
        let found =
            self.signals.switch(stride.time(0.0), to).filter(|&time| time < stride.time(1.0));
        self.switch = found.or(self.switch);
        found.is_some()
    }

    /// Takes note of a try whose squared error was `excess` times its bound.
    pub(super) fn reject(&mut self, stride: &Stride, excess: f64) {
        if self.find_switch(stride, stride.time(1.0)) {
            return;
        }
        // After rough data the error falls far more slowly than the order of the scheme says.
        let observed = self
            .failed
            .map(|(length, earlier)| (earlier / excess).ln() / (length / stride.length).ln());
        let power = observed
            .filter(|power| power.is_finite())
            .map_or(self.power(), |power| power.clamp(0.5, self.power()));
        self.wish = stride.length * (AIM / excess).powf(power.recip()).clamp(1e-3, 0.8);
        self.is_slow = power < 0.4 * self.power();
        self.failed = Some((stride.length, excess));
    }

    /// Errors on the next mesh cannot be compared with those so far.
    pub(super) fn change_mesh(&mut self) {
        self.failed = None;
    }

    /// The length to try after a step whose squared error was `excess` times its bound; `before` is
    /// the same of the step before it.
    pub(super) fn next_length(&self, stride: &Stride, excess: f64, before: [f64; 2]) -> f64 {
        let root = |ratio: f64| ratio.powf(self.power().recip());
        let mut factor = root(AIM / excess);
        // As a transient dies away, steps grow by a steady ratio at a steady error.
        if before[0] > 0.0 && factor > 1.1 {
            factor *= (stride.length / before[0] * root(before[1] / excess).min(1.0)).max(1.0);
        }
        match factor.min(if self.failed.is_some() { 2.0 } else { self.tableau.growth }) {
            // A step that was cut short by the data says little about the next.
            factor if factor >= 1.0 && stride.to.elapsed == 0.0 && self.tableau.stages() > 1 => {
                self.wish.max(factor * stride.length)
            }
            // A small gain is not worth a new factorisation.
            factor if (0.93..1.2).contains(&factor) => stride.length,
            factor => factor * stride.length,
        }
    }

    /// For a smooth solution, a step's squared error over its allowance goes as this power of it.
    fn power(&self) -> f64 {
        if self.tableau.stages() == 1 { 2.5 } else { 8.0 }
    }
}
