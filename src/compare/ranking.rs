//! Who needs the fewest unknowns.

use serde::Serialize;

use super::{Effectivity, Reached, Run};

/// The result of a comparison. It prints as tables, and has them [in Markdown](Self::to_markdown) too.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Ranking {
    /// The best first: by the problems on which they reach the level, then by their unknowns.
    pub standings: Vec<Standing>,
    /// One per problem.
    pub contests: Vec<Contest>,
}

/// One strategy over all problems.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Standing {
    /// Its name.
    pub strategy: String,
    /// The problems that it ran on.
    pub runs: usize,
    /// Those on which it reached the [level](Contest::level).
    pub reached: usize,
    /// Those on which no strategy did so with fewer unknowns.
    pub wins: usize,
    /// The geometric mean, where it reached the level, of its unknowns over the fewest.
    pub dofs_ratio: Option<f64>,
    /// Likewise, of its time over the shortest.
    pub time_ratio: Option<f64>,
    /// Runs that [stopped early](Run::stopped_early).
    pub stopped_early: usize,
    /// Runs that failed.
    pub failed: usize,
}

/// All strategies on one problem.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Contest {
    /// Its name.
    pub problem: String,
    /// The error at which they are compared: the tolerance, or else the smallest power of ten that
    /// any of them reached.
    pub level: f64,
    /// Whether that is the true error, as opposed to each strategy's own estimate.
    pub by_true_error: bool,
    /// The best first.
    pub entries: Vec<Entry>,
}

/// One strategy on one problem, in brief.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Entry {
    /// Its name.
    pub strategy: String,
    /// See [`Run::ending`].
    pub ending: String,
    /// The cost of the level, if it reached that.
    pub cost: Option<Reached>,
    /// The error that it ended with.
    pub error: Option<f64>,
    /// See [`Run::effectivity`].
    pub effectivity: Option<Effectivity>,
    /// See [`Run::rate`].
    pub rate: Option<f64>,
}

impl Ranking {
    pub(crate) fn new(runs: &[Run]) -> Self {
        let problems = distinct(runs.iter().map(|run| &run.problem));
        let contests: Vec<_> = problems.map(|problem| Contest::new(problem, runs)).collect();
        let strategies = distinct(runs.iter().map(|run| &run.strategy));
        let mut standings: Vec<_> =
            strategies.map(|name| Standing::new(name, runs, &contests)).collect();
        standings
            .sort_by(|a, b| b.reached.cmp(&a.reached).then(ascending(a.dofs_ratio, b.dofs_ratio)));
        Self { standings, contests }
    }
}

impl Contest {
    fn new(problem: &str, runs: &[Run]) -> Self {
        let runs = || runs.iter().filter(|run| run.problem == problem);
        let reached = runs().flat_map(|run| &run.reached).map(|reached| reached.tolerance);
        let level =
            reached.reduce(f64::min).or(runs().map(|run| run.tolerance).next()).unwrap_or(1.0);
        let entry = |run: &Run| Entry {
            strategy: run.strategy.clone(),
            ending: run.ending(),
            cost: run.reached_at(level),
            error: run.error(),
            effectivity: run.effectivity,
            rate: run.rate,
        };
        let mut entries: Vec<_> = runs().map(entry).collect();
        let dofs = |entry: &Entry| entry.cost.map(|cost| cost.dofs as f64);
        entries.sort_by(|a, b| ascending(dofs(a), dofs(b)).then(ascending(a.error, b.error)));
        let by_true_error = runs().any(|run| run.by_true_error);
        Self { problem: problem.into(), level, by_true_error, entries }
    }

    /// For each time that a strategy reached the level, its cost over the least of any.
    fn ratios(&self, strategy: &str, of: fn(Reached) -> f64) -> impl Iterator<Item = f64> {
        let least =
            self.entries.iter().filter_map(|entry| entry.cost).map(of).fold(f64::MAX, f64::min);
        let own = self.entries.iter().filter(move |entry| entry.strategy == strategy);
        own.filter_map(move |entry| Some(of(entry.cost?) / least))
    }
}

impl Standing {
    fn new(strategy: &str, runs: &[Run], contests: &[Contest]) -> Self {
        let own = || runs.iter().filter(|run| run.strategy == strategy);
        let ratios =
            |of| contests.iter().flat_map(|contest| contest.ratios(strategy, of)).collect();
        let dofs: Vec<f64> = ratios(|cost| cost.dofs.max(1) as f64);
        Self {
            strategy: strategy.into(),
            runs: own().count(),
            reached: dofs.len(),
            wins: dofs.iter().filter(|&&ratio| ratio == 1.0).count(),
            dofs_ratio: geometric_mean(&dofs),
            time_ratio: geometric_mean(&ratios(|cost| cost.seconds.max(1e-9))),
            stopped_early: own().filter(|run| run.stopped_early).count(),
            failed: own().filter(|run| run.failure.is_some()).count(),
        }
    }
}

/// In the order of their first appearance.
fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> impl Iterator<Item = &'a String> {
    let mut seen = std::collections::HashSet::new();
    names.filter(move |&name| seen.insert(name))
}

/// A missing number comes last.
fn ascending(a: Option<f64>, b: Option<f64>) -> std::cmp::Ordering {
    a.unwrap_or(f64::INFINITY).total_cmp(&b.unwrap_or(f64::INFINITY))
}

fn geometric_mean(values: &[f64]) -> Option<f64> {
    let logarithm = values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64;
    (!values.is_empty()).then(|| logarithm.exp())
}
