//! All that a transient run needs in order to go on exactly as it would have.

use serde::{Deserialize, Serialize};

use super::control::error_budget::ErrorBudget;
use super::scheme::clock::Clock;
use super::true_error::TrueSums;
use crate::adapt::{StageSeconds, Step};
use crate::mesh::Mesh;
use crate::space::Field;

#[derive(Clone)]
pub(crate) struct State<const D: usize> {
    /// The solution now; `None` before the run has begun.
    pub field: Option<Field<D>>,
    /// The mesh that the next step tries first: that of the field, or a coarser one.
    pub mesh: Mesh<D>,
    pub progress: Progress,
    pub history: Vec<Step>,
}

/// The numbers of a [`State`]. Their serialized names are part of the checkpoint format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub clock: Clock,
    /// The length of step to try next; zero for no preference.
    pub step: f64,
    pub last_step: LastStep,
    /// A switch in the data that has been found ahead.
    pub switch: Option<f64>,
    /// Whether the field has yet to be fitted to the data: at the start, and after a switch.
    pub is_unsettled: bool,
    #[serde(rename = "ledger")]
    pub error_budget: ErrorBudget,
    pub true_sums: TrueSums,
    pub seconds: StageSeconds,
}

/// What the controller remembers of the last step. A checkpoint holds it as a pair.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f64; 2]", into = "[f64; 2]")]
pub(crate) struct LastStep {
    /// Zero before the first step.
    pub length: f64,
    /// Its squared error in time over the bound on that.
    pub excess: f64,
}

impl From<[f64; 2]> for LastStep {
    fn from([length, excess]: [f64; 2]) -> Self {
        Self { length, excess }
    }
}

impl From<LastStep> for [f64; 2] {
    fn from(step: LastStep) -> Self {
        [step.length, step.excess]
    }
}

impl<const D: usize> State<D> {
    pub(super) fn new(mesh: Mesh<D>, start: f64) -> Self {
        let progress = Progress {
            clock: Clock::at(start),
            step: 0.0,
            last_step: LastStep::default(),
            switch: None,
            is_unsettled: true,
            error_budget: ErrorBudget::default(),
            true_sums: TrueSums::default(),
            seconds: StageSeconds::default(),
        };
        Self { field: None, mesh, progress, history: Vec::new() }
    }
}
