//! `[time]`: the interval, the initial value, the scheme and the times of the output.

use super::blame::Role;
use super::document::Value;
use super::formulas::Datum;
use super::material::Physics;
use super::physics::Reader;
use crate::formula::Scope;
use crate::{Coefficient, Result, Scheme};

const KEYS: [&str; 6] = ["end", "start", "initial", "scheme", "step", "output"];
/// The equal intervals between the frames of the output, unless the file says otherwise.
const DEFAULT_INTERVALS: usize = 20;
const MAX_FRAMES: usize = 10_000;

/// What the `[time]` table of a file states. Change a field to override the file.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TimeSettings<const D: usize> {
    /// The time to start from.
    pub start: f64,
    /// The time to end at.
    pub end: f64,
    /// The value at the start. Without it, that is the exact solution, or else zero.
    pub initial: Option<Coefficient<D>>,
    /// The scheme in time.
    pub scheme: Scheme,
    /// The length of the steps, if it is fixed.
    pub step: Option<f64>,
    /// The times to write the solution at, in rising order.
    pub output: Vec<f64>,
}

impl<const D: usize> Reader<'_, D> {
    pub(super) fn time(&mut self) -> Result<Option<TimeSettings<D>>> {
        let Some(table) = self.root.table("time", &KEYS)? else { return Ok(None) };
        if self.physics == Physics::Elasticity {
            return Err(table.error("elasticity is stationary; [time] goes with [equation]"));
        }
        if let Some(kind) = self
            .root
            .get("method")
            .and_then(|method| method.get("kind"))
            .filter(|kind| !kind.is("galerkin"))
        {
            return Err(kind.error("only the method \"galerkin\" goes with [time]"));
        }
        let scope = &mut self.formulas.scope;
        let start = table.get("start").map_or(Ok(0.0), |value| value.number(scope))?;
        let value = table.require("end")?;
        let end = value.number(scope)?;
        if end <= start {
            return Err(value.expected(&format!("a time after the start, {start}")));
        }
        let scheme =
            table.get("scheme").map(|value| Scheme::named(value.choice(&["radau", "euler"])?));
        let step = table.get("step").map(|value| value.positive(scope)).transpose()?;
        let output = output_times(table.get("output"), scope, start, end)?;
        let initial = table.get("initial").map(|value| {
            let Datum { expr, origin } = self.formulas.field(&value)?;
            self.coefficient(Role::Initial, expr, &origin, &[])
        });
        let initial = initial.transpose()?;
        if initial.is_none() && self.exact.is_empty() {
            self.warnings.push(table.warning("it has no `initial`, so the run starts from zero"));
        }
        Ok(Some(TimeSettings {
            start,
            end,
            initial,
            scheme: scheme.transpose()?.unwrap_or_default(),
            step,
            output,
        }))
    }
}

/// A list of times, or a number of equal intervals.
fn output_times(value: Option<Value>, scope: &mut Scope, start: f64, end: f64) -> Result<Vec<f64>> {
    let evenly = |intervals: usize| {
        let inner = (0..intervals).map(|k| start + (end - start) * k as f64 / intervals as f64);
        inner.chain([end]).collect()
    };
    let mut times: Vec<f64> = match &value {
        None => evenly(DEFAULT_INTERVALS),
        Some(value) => {
            let too_many = || value.error(format!("a series has at most {MAX_FRAMES} frames"));
            let what = "a list of times such as [0.1, 0.5], or a whole number of equal intervals";
            match value.as_list() {
                Some(list) if list.len() > MAX_FRAMES => return Err(too_many()),
                Some(list) => list
                    .iter()
                    .map(|item| time_within(item, scope, start, end))
                    .collect::<Result<_>>()?,
                None => match value.count(scope, 1).map_err(|_| value.expected(what))? {
                    MAX_FRAMES.. => return Err(too_many()),
                    intervals => evenly(intervals),
                },
            }
        }
    };
    times.sort_by(f64::total_cmp);
    times.dedup();
    Ok(times)
}

fn time_within(value: &Value, scope: &mut Scope, start: f64, end: f64) -> Result<f64> {
    let (time, rounding) = (value.number(scope)?, 1e-12 * (end - start));
    match (start - rounding..=end + rounding).contains(&time) {
        true => Ok(time.clamp(start, end)),
        false => Err(value.expected(&format!("a time from {start} to {end}"))),
    }
}
