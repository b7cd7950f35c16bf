//! The result of solving a problem file, as JSON and as text.
//!
//! [`numbers`] reads the answers and their errors, [`remarks`] words the warnings and notes, and [`text`] prints.

mod digits;
mod numbers;
mod remarks;
mod text;

use serde::Serialize;

pub use digits::{digits, with_error};
pub use numbers::{Eigenvalue, Flux, Probe, QuantityValue};
pub use text::printable;

use super::ProblemFile;
use crate::adapt::{StageSeconds, Step};
use crate::estimate::Gauge;
use crate::solve::BoundaryFluxes;
use crate::{AdaptiveRun, Outcome, Quantity, Result, Status};

/// A mesh that is solved as it is gets errors up to this many unknowns, or if any probe asks for one.
/// They take a few times as long as the solve.
const GAUGED_UNKNOWNS: usize = 200_000;

/// All that `hpadapt solve` reports. It serializes to the JSON of `--json`, and displays as the text.
///
/// ```
/// use hpadapt::files::{ProblemFile, Summary};
///
/// let file = ProblemFile::<2>::load("lshape-load")?;
/// let mut run = file.adapt()?;
/// let outcome = run.run()?;
/// let summary = Summary::new(&file, &run, &outcome, &[[-0.5, 0.5]])?;
/// assert!(summary.probes[0].error.is_some_and(|error| error < 1e-4));
/// # Ok::<(), hpadapt::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The name and version of this program. It comes first, as the mark of a file of ours.
    pub generator: &'static str,
    /// The path of the file, or the name of the case.
    pub problem: String,
    /// That of the mesh.
    pub dimension: usize,
    /// The name of the strategy.
    pub strategy: String,
    /// That of the energy norm or of the eigenvalues; `None` if only quantities have one.
    pub tolerance: Option<f64>,
    /// Why the run ended.
    pub status: Status,
    /// Free unknowns on the last mesh.
    pub dofs: usize,
    /// Its cells.
    pub cells: usize,
    /// The solves, or the steps in time.
    pub steps: usize,
    /// The time that a transient run has reached.
    pub time: Option<f64>,
    /// The estimated relative error.
    pub estimate: Option<f64>,
    /// The true one, given an exact solution.
    pub error: Option<f64>,
    /// See [`Solution::energy`](crate::Solution::energy).
    pub energy: f64,
    /// Its estimated absolute error; `None` if it is infinite.
    pub energy_error: Option<f64>,
    /// `∫ u`; `None` for several components.
    pub integral: Option<f64>,
    /// Its estimated absolute error.
    pub integral_error: Option<f64>,
    /// The length, area or volume of the domain.
    pub measure: f64,
    /// The wall time of the loop.
    pub seconds: f64,
    /// Where that went.
    pub stage_seconds: StageSeconds,
    /// The processes that took part.
    pub ranks: usize,
    /// The most that one linear solve took on the last mesh, if they were iterative.
    pub iterations: Option<usize>,
    /// Those that the file asks for, in its order.
    pub quantities: Vec<QuantityValue>,
    /// Ascending.
    pub eigenvalues: Vec<Eigenvalue>,
    /// The solution at the points that were asked for.
    pub probes: Vec<Probe>,
    /// Through each group of faces on the boundary.
    pub fluxes: Option<Vec<Flux>>,
    /// What may make the result other than the user expects. Those of the file come first.
    pub warnings: Vec<String>,
    /// What was decided on the user's behalf, and what the errors cover.
    pub notes: Vec<String>,
    /// One entry per step.
    pub history: Vec<Step>,
    #[serde(skip)]
    is_solid: bool,
    /// Whether a number without an error is one that has no finite value.
    #[serde(skip)]
    has_errors: bool,
}

/// What a summary asks of the run itself.
struct Source<'a, const D: usize> {
    steps: &'a [Step],
    gauge: &'a dyn Fn() -> Result<Option<Gauge<D>>>,
    fluxes: &'a dyn Fn() -> Result<Option<BoundaryFluxes<D>>>,
}

impl Summary {
    /// For a run of a file that has ended with `outcome`. Each probe must lie in the domain, or on its
    /// [true boundary](crate::Mesh::nearest_inside). On a distributed mesh it is collective.
    pub fn new<const D: usize>(
        file: &ProblemFile<D>,
        run: &impl AdaptiveRun<D>,
        outcome: &Outcome<D>,
        probes: &[[f64; D]],
    ) -> Result<Self> {
        let source = Source {
            steps: run.history(),
            gauge: &|| run.gauge(),
            fluxes: &|| run.boundary_fluxes(),
        };
        Self::gather(file, &source, outcome, probes)
    }

    #[inline(never)]
    fn gather<const D: usize>(
        file: &ProblemFile<D>,
        source: &Source<D>,
        outcome: &Outcome<D>,
        probes: &[[f64; D]],
    ) -> Result<Self> {
        let (mut summary, solution) = (Self::of_outcome(file, outcome), outcome.solution());
        let gauge = summary.gauge(file, source, !probes.is_empty());
        if let Some(gauge) = &gauge {
            summary.has_errors = true;
            summary.energy_error =
                solution.setup.singular.is_empty().then(|| gauge.energy_error(solution));
            summary.integral_error =
                summary.integral.map(|value| gauge.integral_error(value, summary.measure));
        }
        summary.add_readings(file, outcome);
        summary.add_probes(solution, gauge.as_ref(), probes)?;
        summary.judge();
        summary.add_fluxes(&file.mesh, gauge.as_ref(), source.fluxes);
        summary.remark_on(file, outcome, source.steps);
        Ok(summary)
    }

    fn of_outcome<const D: usize>(file: &ProblemFile<D>, outcome: &Outcome<D>) -> Self {
        let (solution, history) = (outcome.solution(), outcome.history());
        let (field, last) = (solution.field(), history.last().cloned().unwrap_or_default());
        let is_for_quantities =
            file.time.is_none() && file.quantities.iter().any(Quantity::has_tolerance);
        Self {
            generator: concat!("hpadapt ", env!("CARGO_PKG_VERSION")),
            problem: file.name().display().to_string(),
            dimension: D,
            strategy: file.settings.strategy.clone(),
            tolerance: if is_for_quantities {
                file.settings.chosen_tolerance()
            } else {
                let in_time = crate::transient::tolerance_for(&file.quantities);
                file.settings.chosen_tolerance().or(in_time).or(Some(file.settings.tolerance))
            },
            status: outcome.status(),
            dofs: last.dofs,
            cells: last.cells,
            steps: history.len(),
            time: None,
            estimate: last.estimate,
            error: last.error,
            energy: solution.energy(),
            energy_error: None,
            integral: (field.components() == 1).then(|| field.integral()),
            integral_error: None,
            measure: solution.mesh().measure(),
            seconds: outcome.seconds().total(),
            stage_seconds: outcome.seconds(),
            ranks: solution.mesh().ranks().count(),
            iterations: solution.iterations(),
            quantities: Vec::new(),
            eigenvalues: Vec::new(),
            probes: Vec::new(),
            fluxes: None,
            warnings: file.warnings.clone(),
            notes: if file.eigen.is_some() { Vec::new() } else { solution.notes() },
            history: history.into(),
            is_solid: file.problem.parts.equation.solid.is_some(),
            has_errors: false,
        }
    }

    /// A failure costs only the errors.
    fn gauge<const D: usize>(
        &mut self,
        file: &ProblemFile<D>,
        source: &Source<D>,
        has_probes: bool,
    ) -> Option<Gauge<D>> {
        let is_cut_short = self.estimate.is_none() && !self.status.is_success();
        if file.eigen.is_some() || is_cut_short {
            return None;
        }
        if self.estimate.is_none() && self.dofs > GAUGED_UNKNOWNS && !has_probes {
            self.notes.push(format!("on a fixed mesh of over {GAUGED_UNKNOWNS} unknowns, errors are estimated only if a probe or a quantity is asked for"));
            return None;
        }
        (source.gauge)().unwrap_or_else(|error| {
            self.notes.push(format!("the probes and fluxes have no errors: {error}"));
            None
        })
    }
}

/// For [`instances`](crate::instances).
#[cfg(not(test))]
pub(crate) fn summary_entry_point<const D: usize>() -> *const () {
    Summary::gather::<D> as *const ()
}
