//! The result of `solve`, as JSON and as text.

use std::fmt;

use hpadapt::adapt::{StageSeconds, Step};
use hpadapt::files::{ProblemFile, TimeSettings};
use hpadapt::solve::BoundaryFluxes;
use hpadapt::{Field, Mesh, Outcome, Solution, Status};
use serde::Serialize;

use super::Result;
use super::terminal::plain;

/// A run has kept its promise if the true error is at most this many times the tolerance.
const SLACK: f64 = 1.25;

/// The fields of `--json` and of `summary.json`.
#[derive(Serialize)]
pub(super) struct Summary {
    /// The name and version of this program. It comes first, as the mark of a file of ours.
    pub generator: &'static str,
    pub problem: String,
    pub dimension: usize,
    pub strategy: String,
    pub tolerance: f64,
    pub status: Status,
    pub dofs: usize,
    pub cells: usize,
    pub steps: usize,
    /// The time that a transient run has reached.
    pub time: Option<f64>,
    pub estimate: Option<f64>,
    pub error: Option<f64>,
    pub energy: f64,
    /// `None` for several components.
    pub integral: Option<f64>,
    pub measure: f64,
    pub seconds: f64,
    pub stage_seconds: StageSeconds,
    pub ranks: usize,
    /// The most that one linear solve took on the last mesh, if they were iterative.
    pub iterations: Option<usize>,
    pub probes: Vec<Probe>,
    pub fluxes: Option<Vec<Flux>>,
    /// Those of the file come first.
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
    pub history: Vec<Step>,
}

/// `∫ n·A∇u` over a group of faces. `value` is that of the first component.
#[derive(Serialize)]
pub(super) struct Flux {
    pub name: Option<String>,
    pub tag: i64,
    pub value: f64,
    /// Of all components, if there are several.
    pub values: Option<Vec<f64>>,
}

/// The solution at a point. `value` and `gradient` are those of the first component.
#[derive(Serialize)]
pub(super) struct Probe {
    pub at: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
    /// Whether both are recovered, which in one dimension makes them far more accurate.
    pub recovered: bool,
    /// Of all components, if there are several.
    pub values: Option<Vec<f64>>,
    pub gradients: Option<Vec<Vec<f64>>>,
}

impl Probe {
    pub(super) fn new<const D: usize>(field: &Field<D>, at: [f64; D]) -> Result<Self> {
        let all = field.probe(at)?;
        let several = Some(&all).filter(|all| all.len() > 1);
        Ok(Self {
            at: at.into(),
            value: all[0].value,
            gradient: all[0].gradient.into(),
            recovered: false,
            values: several.map(|all| all.iter().map(|one| one.value).collect()),
            gradients: several.map(|all| all.iter().map(|one| one.gradient.into()).collect()),
        })
    }
}

impl Summary {
    pub(super) fn new<const D: usize>(
        file: &ProblemFile<D>,
        outcome: &Outcome<D>,
        probes: &[[f64; D]],
    ) -> Result<Self> {
        let (solution, history) = (outcome.solution(), outcome.history());
        let (field, last) = (solution.field(), history.last().cloned().unwrap_or_default());
        let mut summary = Self {
            generator: concat!("hpadapt ", env!("CARGO_PKG_VERSION")),
            problem: file.name().display().to_string(),
            dimension: D,
            strategy: file.settings.strategy.clone(),
            tolerance: file.settings.tolerance,
            status: outcome.status(),
            dofs: last.dofs,
            cells: last.cells,
            steps: history.len(),
            time: None,
            estimate: last.estimate,
            error: last.error,
            energy: solution.energy(),
            integral: (field.components() == 1).then(|| field.integral()),
            measure: solution.mesh().measure(),
            seconds: outcome.seconds().total(),
            stage_seconds: outcome.seconds(),
            ranks: solution.mesh().ranks().count(),
            iterations: solution.iterations(),
            probes: probes.iter().map(|&at| Probe::new(field, at)).collect::<Result<_>>()?,
            fluxes: None,
            warnings: file.warnings.clone(),
            notes: Vec::new(),
            history: history.into(),
        };
        if solution.has_zero_mean() {
            let note = "on some part no condition fixes a constant; the solution with zero mean \
                        was chosen there";
            summary.notes.push(note.into());
        }
        if D == 1 && field.components() == 1 && file.time.is_none() {
            summary.recover(solution, probes)?;
        }
        summary.judge();
        summary.notes.extend(outcome.obstacle().map(ToString::to_string));
        if last.error.is_none()
            && last.time.is_none()
            && history.iter().any(|step| step.error.is_some())
        {
            summary.notes.push("the time was up before the true error had been measured".into());
        }
        Ok(summary)
    }

    /// Adds what only a run in time has. `steps` are those that it has accepted.
    pub(super) fn add_time<const D: usize>(
        &mut self,
        time: &TimeSettings<D>,
        steps: &[Step],
        has_restarted: bool,
    ) {
        if has_restarted {
            let note = "the checkpoint has no steps that are known to be accurate enough for this \
                    tolerance, so the run began again from the start";
            self.notes.push(note.into());
        }
        let reached = steps.last().and_then(|step| step.time).unwrap_or(time.start);
        self.time = Some(reached);
        self.steps = steps.len();
        self.history.truncate(steps.len());
        if reached < time.end {
            let [reached, end] = [reached, time.end].map(digits);
            self.warnings
                .push(format!("the results are for t = {reached}, not for the end time {end}"));
        }
    }

    /// Adds the flux through each group of faces that has one. A failure costs only the fluxes.
    pub(super) fn add_fluxes<const D: usize>(
        &mut self,
        mesh: &Mesh<D>,
        find: impl FnOnce() -> hpadapt::Result<Option<BoundaryFluxes<D>>>,
    ) {
        let groups = || mesh.groups().iter().filter(|group| group.dimension() + 1 == D);
        if groups().next().is_none() {
            self.fluxes = Some(Vec::new());
            return;
        }
        let found = find().unwrap_or_else(|error| {
            self.warnings.push(format!("the fluxes could not be found: {error}"));
            None
        });
        self.fluxes = found.map(|fluxes| {
            let of_groups = groups().filter_map(|group| {
                let (name, tag) = (group.name().map(String::from), group.tag());
                let all = fluxes.through(tag).ok()?;
                Some(Flux { name, tag, value: all[0], values: (all.len() > 1).then_some(all) })
            });
            of_groups.collect()
        });
    }

    /// Replaces the probes by recovered values, and notes where they stay plain.
    fn recover<const D: usize>(&mut self, solution: &Solution<D>, at: &[[f64; D]]) -> Result<()> {
        for (probe, found) in self.probes.iter_mut().zip(solution.recover(at)?) {
            (probe.value, probe.gradient) = (found.value, found.gradient.into());
            probe.recovered = found.fallback.is_none();
            if let Some(reason) = found.fallback {
                let at = tuple(&probe.at);
                self.notes
                    .push(format!("the probe at {at} falls back to the plain value: {reason}"));
            }
        }
        Ok(())
    }

    /// Warns if the tolerance is not met, be it by the estimate or by the true error.
    pub(super) fn judge(&mut self) {
        let tolerance = self.tolerance;
        let miss = self.error.filter(|error| error.is_nan() || *error > SLACK * tolerance);
        match (self.status, miss) {
            (Status::Converged, Some(error)) => self.warnings.push(format!(
                "the estimate meets the tolerance {tolerance:e}, but the error against `exact` is \
                 {error:.2e}; check that `exact` solves the stated problem, with its source, its \
                 boundary conditions and a continuous flux between materials"
            )),
            (status, _) if !status.is_success() => self
                .warnings
                .push(format!("the tolerance {tolerance:e} is not met: {}", status.explanation())),
            _ => {}
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { status, dofs, cells, steps, seconds, tolerance, .. } = self;
        writeln!(f, "{}: {status} ({})", plain(&self.problem), status.explanation())?;
        writeln!(f, "  unknowns    {dofs}\n  cells       {cells}")?;
        writeln!(f, "  steps       {steps} in {seconds:.3} s")?;
        if let Some(time) = self.time {
            writeln!(f, "  time        {}", digits(time))?;
        }
        if let Some(estimate) = self.estimate {
            writeln!(f, "  estimate    {estimate:.2e} (tolerance {tolerance:e})")?;
        }
        if let Some(error) = self.error {
            writeln!(f, "  true error  {error:.2e}")?;
        }
        writeln!(f, "  energy      {}", digits(self.energy))?;
        if let Some(integral) = self.integral {
            writeln!(f, "  integral    {}", digits(integral))?;
        }
        for Flux { name, tag, value, values } in self.fluxes.iter().flatten() {
            let label = name.as_deref().map_or(tag.to_string(), plain);
            let value = values.as_deref().map_or(digits(*value), tuple);
            writeln!(f, "  flux in     {value} through {label}")?;
        }
        self.probes.iter().try_for_each(|probe| writeln!(f, "  {probe}"))
    }
}

impl fmt::Display for Probe {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.values {
            Some(values) => write!(f, "u{} = {}", tuple(&self.at), tuple(values)),
            None => {
                let (at, gradient) = (tuple(&self.at), tuple(&self.gradient));
                write!(f, "u{at} = {}, gradient {gradient}", digits(self.value))
            }
        }
    }
}

fn tuple(numbers: &[f64]) -> String {
    format!("({})", numbers.iter().map(|&x| digits(x)).collect::<Vec<_>>().join(", "))
}

/// Twelve significant digits, without trailing zeros.
pub(super) fn digits(number: f64) -> String {
    let rounded: f64 = format!("{number:.11e}").parse().unwrap_or(number);
    match rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        true => format!("{}", rounded + 0.0),
        false => format!("{rounded:e}"),
    }
}
