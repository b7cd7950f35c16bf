//! Times and steps. After a switch in the data, steps may have to be far shorter than the spacing
//! of floating-point numbers at that time, so time is counted from the last switch.

use crate::transient::tuning::clock::{LEAST_MARGIN, RELATIVE_MARGIN};

/// The time `anchor + elapsed`.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Clock {
    pub anchor: f64,
    pub elapsed: f64,
}

impl Clock {
    pub(crate) fn at(time: f64) -> Self {
        Self { anchor: time, elapsed: 0.0 }
    }

    pub(crate) fn time(self) -> f64 {
        self.anchor + self.elapsed
    }

    pub(crate) fn until(self, time: f64) -> f64 {
        (time - self.anchor) - self.elapsed
    }

    /// The time at which data have their limit from the right.
    pub(crate) fn just_after(self) -> f64 {
        self.time() + margin(self.time())
    }

    /// The step of this length.
    pub(crate) fn step(self, length: f64) -> TimeStep {
        TimeStep { from: self, to: Self { elapsed: self.elapsed + length, ..self }, length }
    }

    /// The step that ends exactly at a time.
    pub(crate) fn step_to(self, time: f64) -> TimeStep {
        TimeStep { from: self, to: Self::at(time), length: self.until(time) }
    }
}

/// The interval of one step.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct TimeStep {
    pub from: Clock,
    pub to: Clock,
    pub length: f64,
}

impl TimeStep {
    /// The time for the data at a fraction of the step. It stays a few roundings inside, so that
    /// `t < 0.3` and `t <= 0.3` both hold for all of a step that ends at `3 · 0.1`.
    pub(crate) fn time(&self, fraction: f64) -> f64 {
        let (time, end) = (self.from.step(fraction * self.length).to.time(), self.to.time());
        time.min(end - margin(end)).max(self.from.just_after())
    }

    /// The fraction of the step at which a time lies.
    pub(crate) fn fraction(&self, time: f64) -> f64 {
        self.from.until(time) / self.length
    }
}

/// Times closer together than this are one and the same.
pub(crate) fn margin(time: f64) -> f64 {
    (RELATIVE_MARGIN * time.abs()).max(LEAST_MARGIN)
}
