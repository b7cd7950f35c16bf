//! From a run to its checkpoint, and back.

use serde::{Deserialize, Serialize};

use super::fingerprint::Sampled;
use super::trees::{Trees, coefficients};
use super::{Checkpoint, VERSION, refusal, require};
use crate::adapt::{StageSeconds, Step};
use crate::base::parallel::running_totals;
use crate::polynomials::tensor::size;
use crate::space::Space;
use crate::space::blocks::ElementVector;
use crate::transient::state;
use crate::transient::state::Progress;
use crate::{Adapt, Budget, Eigen, Field, Heat, Mesh, Result, adapt};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) enum Run {
    /// The solution is not stored: solving on the same mesh gives it back.
    Stationary {
        expected_error: f64,
        seconds: StageSeconds,
    },
    Transient(Box<Transient>),
    /// The modes are not stored either.
    Eigen {
        seconds: StageSeconds,
    },
}

impl Run {
    /// For a run of another kind.
    fn refusal(&self) -> crate::Error {
        refusal(match self {
            Self::Stationary { .. } => "it is for another problem: a stationary one",
            Self::Transient(_) => "it is for another problem: one in time",
            Self::Eigen { .. } => "it is for another problem: one of eigenvalues",
        })
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Transient {
    pub interval: [f64; 2],
    pub tolerance: f64,
    pub progress: Progress,
    pub field: Option<StoredField>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StoredField {
    pub mesh: Trees,
    /// The coefficients of the shape functions, cell by cell.
    pub values: Vec<f64>,
}

impl<const D: usize> Adapt<D> {
    /// The state of the run after its latest step.
    #[inline(never)]
    pub fn checkpoint(&self) -> Result<Checkpoint> {
        let adapt::State { mesh, expected_error, history, seconds } = &self.state;
        Ok(Checkpoint {
            version: VERSION,
            problem: Sampled::stationary(&self.problem, mesh)?.fingerprint,
            mesh: Trees::of(mesh),
            history: history.clone(),
            run: Run::Stationary { expected_error: *expected_error, seconds: *seconds },
        })
    }

    /// Goes on from a checkpoint of the same problem and coarse mesh; with the same settings, bit
    /// for bit as the run that made it. The tolerance, the strategy and the budget may differ, and
    /// the budget counts the earlier steps and seconds too. Set it before you call this.
    #[inline(never)]
    pub fn resume(mut self, checkpoint: &Checkpoint) -> Result<Self> {
        let Run::Stationary { expected_error, seconds } = checkpoint.run else {
            return Err(checkpoint.run.refusal());
        };
        let base = checkpoint.problem.base(&self.state.mesh);
        Sampled::stationary(&self.problem, &base)?.check(&checkpoint.problem)?;
        require((0.0..1e150).contains(&expected_error), "expected error")?;
        self.restore(checkpoint.state(&base, &self.budget, expected_error, seconds)?);
        Ok(self)
    }
}

impl Checkpoint {
    /// That of a run which stores its mesh alone.
    fn state<const D: usize>(
        &self,
        first: &Mesh<D>,
        budget: &Budget,
        expected_error: f64,
        seconds: StageSeconds,
    ) -> Result<adapt::State<D>> {
        check_figures(&self.history, &seconds)?;
        let mesh = self.mesh.within(first, budget)?;
        require(self.history.last().is_none_or(|last| last.cells == mesh.cell_count()), "history")?;
        Ok(adapt::State { mesh, expected_error, history: self.history.clone(), seconds })
    }
}

impl<const D: usize> Eigen<D> {
    /// The state of the run after its latest step.
    #[inline(never)]
    pub fn checkpoint(&self) -> Result<Checkpoint> {
        let adapt::State { mesh, history, seconds, .. } = &self.state;
        let problem = Sampled::eigen(&self.problem, mesh)?.fingerprint;
        Ok(Checkpoint {
            version: VERSION,
            problem,
            mesh: Trees::of(mesh),
            history: history.clone(),
            run: Run::Eigen { seconds: *seconds },
        })
    }

    /// Goes on from the mesh of a checkpoint of the same problem, on which it finds the modes anew. Which are
    /// wanted, the tolerance, the strategy and the budget may differ. Call this after all other settings.
    #[inline(never)]
    pub fn resume(mut self, checkpoint: &Checkpoint) -> Result<Self> {
        let Run::Eigen { seconds } = checkpoint.run else { return Err(checkpoint.run.refusal()) };
        let base = checkpoint.problem.base(&self.state.mesh);
        Sampled::eigen(&self.problem, &base)?.check(&checkpoint.problem)?;
        self.restore(checkpoint.state(&base, &self.budget, 0.0, seconds)?);
        Ok(self)
    }
}

impl<const D: usize> Heat<D> {
    /// The state of the run after its latest step.
    #[inline(never)]
    pub fn checkpoint(&self) -> Result<Checkpoint> {
        let state::State { field, mesh, progress, history } = &self.state;
        let field = field.as_ref().map(Field::gathered).map(|field| StoredField {
            mesh: Trees::of(field.mesh()),
            values: field.blocks().in_layout(&Space::new(field.mesh()).layout).values,
        });
        let (interval, tolerance, progress) = (self.interval(), self.tolerance, progress.clone());
        Ok(Checkpoint {
            version: VERSION,
            problem: self.sampled(mesh, interval)?.fingerprint,
            mesh: Trees::of(mesh),
            history: history.clone(),
            run: Run::Transient(Box::new(Transient { interval, tolerance, progress, field })),
        })
    }

    /// Goes on from a checkpoint of the same problem, coarse mesh, start and initial value; with the
    /// same settings, bit for bit as the run that made it. The end time, the tolerance, the strategy
    /// and the budget may differ, and the budget counts the earlier steps and seconds too. Call this
    /// after all other settings.
    ///
    /// No later step can undo the error of an earlier one. So if the steps so far are too rough for
    /// a tighter tolerance, or their error in space was not estimated and now must be, the run stays
    /// at its start, with an empty [`history`](Self::history).
    #[inline(never)]
    pub fn resume(mut self, checkpoint: &Checkpoint) -> Result<Self> {
        let Run::Transient(run) = &checkpoint.run else {
            return Err(checkpoint.run.refusal());
        };
        let (history, progress) = (checkpoint.history.clone(), run.progress.clone());
        run.check(&history)?;
        let ([start, end], time) = (self.interval(), progress.clock.time());
        if start != run.interval[0] {
            return Err(refusal("it is for another problem: the start time differs"));
        }
        let base = &checkpoint.problem.base(&self.state.mesh);
        self.sampled(base, run.interval)?.check(&checkpoint.problem)?;
        if time > end {
            return Err(refusal(format!("it has reached t = {time}, past the end time {end}")));
        }
        let components = self.problem.components();
        let mesh = checkpoint.mesh.within(base, &self.budget)?;
        let field = run.field.as_ref().map(|field| field.on(base, components)).transpose()?;
        let is_unknown = history.iter().any(|step| step.estimate.is_none());
        let is_rough = self.tolerance < run.tolerance && !self.can_afford(&progress);
        if !(is_rough || is_unknown && self.strategy.stages.is_some()) {
            self.restore(state::State { field, mesh, progress, history });
        }
        Ok(self)
    }

    fn sampled(&self, mesh: &Mesh<D>, interval: [f64; 2]) -> Result<Sampled> {
        Sampled::transient(&self.problem, mesh, interval, &self.initial_values())
    }
}

impl Transient {
    fn check(&self, history: &[Step]) -> Result<()> {
        let Progress { clock, step, last_step, switch, error_budget, true_sums, seconds, .. } =
            &self.progress;
        let [start, end] = self.interval;
        check_figures(history, seconds)?;
        require(start < end && (end - start).is_finite(), "interval")?;
        require(self.tolerance > 0.0 && self.tolerance < 1.0, "tolerance")?;
        let is_inside = clock.anchor >= start && clock.elapsed >= 0.0 && clock.time() <= end;
        require(is_inside && switch.is_none_or(f64::is_finite), "time")?;
        require(are_sizes([*step, last_step.length]) && last_step.excess >= 0.0, "time step")?;
        let forecast = error_budget.forecast.unwrap_or_default();
        let sizes =
            [error_budget.spent, error_budget.imposed, error_budget.energy, error_budget.stored];
        let is_counted =
            error_budget.steps == history.len() && error_budget.switches <= error_budget.steps;
        let is_finite = (error_budget.growth + forecast.growth + forecast.norm_squared).is_finite();
        let is_finite =
            is_finite && error_budget.ranges.as_flattened().iter().all(|mean| mean.is_finite());
        require(
            is_counted && is_finite && are_sizes(sizes) && are_sizes([error_budget.noise]),
            "account of errors",
        )?;
        require(!true_sums.energy.iter().chain(&true_sums.h1).any(|&sum| sum < 0.0), "true error")?;
        let has_begun = !history.is_empty() || clock.time() > start;
        require(!has_begun || self.field.is_some() && !history.is_empty(), "history")
    }
}

impl StoredField {
    fn on<const D: usize>(&self, base: &Mesh<D>, components: usize) -> Result<Field<D>> {
        let (mesh, values) = (self.mesh.on(base)?, &self.values);
        // This comes first, so that the space is no larger than the file has paid for.
        let is_enough = coefficients(&mesh, 1) <= values.len();
        require(is_enough && values.iter().all(|value| value.abs() < 1e150), "solution")?;
        let layout = Space::new(&mesh).layout;
        let lengths = mesh.cells().map(|cell| size(layout.shape(cell)) * components);
        let starts = running_totals(lengths);
        require(starts[mesh.cell_count()] == values.len(), "solution")?;
        let own = mesh
            .own_cells()
            .flat_map(|cell| &values[starts[cell.index()]..starts[cell.index() + 1]]);
        let values = own.copied().collect();
        Ok(Field::new(mesh, ElementVector { layout, components, values }))
    }
}

fn check_figures(history: &[Step], seconds: &StageSeconds) -> Result<()> {
    let is_valid = |step: &Step| {
        let mut errors = [step.estimate, step.error, step.error_h1].into_iter().flatten();
        are_sizes([step.seconds])
            && step.time.is_none_or(f64::is_finite)
            && !errors.any(|error| error < 0.0)
    };
    require(history.iter().all(is_valid), "history")?;
    require(are_sizes([seconds.solve, seconds.estimate, seconds.mark, seconds.refine]), "wall time")
}

fn are_sizes(numbers: impl IntoIterator<Item = f64>) -> bool {
    numbers.into_iter().all(|number| (0.0..f64::INFINITY).contains(&number))
}
