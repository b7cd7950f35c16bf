//! The warnings and notes of a summary.

use super::Summary;
use super::digits::{digits, rounded_tuple};
use crate::adapt::Step;
use crate::files::{ProblemFile, TimeSettings};
use crate::post::kinks::Faceting;
use crate::{Mesh, Outcome, Status};

/// A run has kept its promise if the true error is at most this many times the tolerance.
const SLACK: f64 = 1.25;

/// The most groups that a warning names.
const NAMED: usize = 6;

impl Summary {
    /// Warns if a tolerance is not met, be it by the estimate or by the true error.
    pub(super) fn judge(&mut self) {
        let why = self.status.explanation();
        let is_kept = |tolerance: f64| {
            !self.error.is_some_and(|error| error.is_nan() || error > SLACK * tolerance)
        };
        match (self.status, self.tolerance) {
(Status::Running, _) => return,
            (Status::Converged, Some(tolerance)) if !is_kept(tolerance) => self.warnings.push(format!(
                "the estimate meets the tolerance {tolerance:e}, but the error against `exact` is \
                 {:.2e}; check that `exact` solves the stated problem, with its source, its \
                 boundary conditions and a continuous flux between materials",
                self.error.unwrap_or(f64::NAN)
            )),
            (Status::Converged | Status::Solved | Status::Unbounded | Status::Unmet, _) => {}
            (Status::NoSolution, _) => self.warnings.push(format!("{why}; the figures are those of its last iterate")),
            (_, Some(tolerance)) => self.warnings.push(format!("the tolerance {tolerance:e} is not met: {why}")),
            (_, None) if self.quantities.is_empty() => self.warnings.push(format!("the quantities could not be read: {why}")),
            (_, None) => {}
        }
        for quantity in &self.quantities {
            let (name, place) =
                (&quantity.name, quantity.at.as_deref().map_or("a point".into(), rounded_tuple));
            match (quantity.error, quantity.met) {
                (None, _) => self.warnings.push(format!(
                    "the quantity {name:?} has no finite value: the solution is singular at {place}, and the figure only grows with \
                     the mesh; round off the corner, spread the load, or ask for a mean or for a place farther away"
                )),
                (Some(error), Some(false)) if quantity.value.abs() <= error => self.warnings.push(format!(
                    "the quantity {name:?} does not meet its tolerance: {why}; it may be zero, and then needs an `absolute` one"
                )),
                (_, Some(false)) => self.warnings.push(format!("the quantity {name:?} does not meet its tolerance: {why}")),
                _ => {}
            }
        }
    }

    /// `steps` are those that the run has accepted.
    pub(super) fn remark_on<const D: usize>(
        &mut self,
        file: &ProblemFile<D>,
        outcome: &Outcome<D>,
        steps: &[Step],
    ) {
        self.notes.extend(outcome.obstacle().map(ToString::to_string));
        if self.error.is_none()
            && file.time.is_none()
            && self.history.iter().any(|step| step.error.is_some())
        {
            self.notes.push("the time was up before the true error had been measured".into());
        }
        if file.eigen.is_some() && !self.probes.is_empty() {
            self.notes.push("the probes read the first mode".into());
        }
        file.time.iter().for_each(|time| self.add_time(time, steps));
        let (all, mesh) = (outcome.solution().faceting(), outcome.solution().mesh());
        let limiting: Vec<_> =
            all.iter().filter(|faceting| self.is_limited_by(file, faceting)).collect();
        for is_round in [true, false] {
            let alike = limiting
                .iter()
                .filter(|faceting| faceting.facets.recognised(mesh.coarse()).is_some() == is_round);
            self.warnings.extend(kink_warning(mesh, &alike.copied().collect::<Vec<_>>(), is_round));
        }
        self.notes.extend_from_slice(&file.notes);
    }

    fn add_time<const D: usize>(&mut self, time: &TimeSettings<D>, steps: &[Step]) {
        let reached = steps.last().and_then(|step| step.time).unwrap_or(time.start);
        (self.time, self.steps) = (Some(reached), steps.len());
        self.history.truncate(steps.len());
        if reached < time.end && self.status != Status::Running {
            let [reached, end] = [reached, time.end].map(digits);
            self.warnings
                .push(format!("the results are for t = {reached}, not for the end time {end}"));
        }
        if !self.quantities.is_empty() {
            self.notes.push("in time, the error of a quantity is that of the mesh at that moment, plus an allowance for all earlier steps that goes by the run's mean error".into());
        }
    }

    /// Whether the facets change any answer by more than it may err, or than its error says.
    fn is_limited_by<const D: usize>(&self, file: &ProblemFile<D>, faceting: &Faceting<D>) -> bool {
        let of_run = if file.eigen.is_some() { faceting.global_error } else { faceting.norm_error };
        let local = |at: &[f64]| faceting.local_error(std::array::from_fn(|i| at[i]));
        let mut quantities = file.quantities.iter().zip(&self.quantities);
        self.tolerance.is_some_and(|tolerance| self.estimate.is_some() && of_run > tolerance)
            || quantities.any(|(quantity, found)| {
                let near = found
                    .at
                    .as_deref()
                    .filter(|_| quantity.is_local_derivative())
                    .map_or(0.0, local);
                let allowed = found.tolerance.or(found.error).unwrap_or(0.0);
                (near > 0.0 || found.error.is_some())
                    && (faceting.global_error + near) * found.value.abs() > allowed
            })
            || self.probes.iter().any(|probe| {
                probe.von_mises.is_some_and(|stress| {
                    local(&probe.at) * stress > probe.von_mises_error.unwrap_or(0.0)
                })
            })
    }
}

fn kink_warning<const D: usize>(
    mesh: &Mesh<D>,
    all: &[&Faceting<D>],
    is_round: bool,
) -> Option<String> {
    let degrees = all.iter().map(|faceting| faceting.largest_angle).reduce(f64::max)?.to_degrees();
    let (kind, mut names) = (["curve", "surface"][D / 3], Vec::new());
    let group_of = |faceting: &&Faceting<D>| {
        mesh.groups()
            .iter()
            .find(|group| group.dimension() + 1 == D && faceting.facets.meets(group))
    };
    for faceting in all {
        let name = group_of(faceting).map_or_else(
            || format!("Gmsh's {kind} {} (in no group)", faceting.facets.faces.tag()),
            |group| format!("the group {}", group.label()),
        );
        names.extend((!names.contains(&name)).then_some(name));
    }
    let more = if names.len() > NAMED {
        format!(" and {} more", names.split_off(NAMED).len())
    } else {
        String::new()
    };
    let remedy = match (is_round, all.iter().find_map(group_of)) {
        (true, _) => "write `curves = \"auto\"` under [mesh]".into(),
        (false, Some(group)) => format!(
            "write [[curve]] with `on = {}` and `implicit = \"…\"`, a formula that is zero on the true {kind}",
            group.label()
        ),
        (false, None) => format!(
            "give it a physical group, and write [[curve]] with that and `implicit = \"…\"`, a formula that is zero on the true {kind}"
        ),
    };
    let degrees = format!("{degrees:.1e}").parse().map_or(String::new(), digits);
    Some(format!(
        "the faces of {}{more} meet in kinks of up to {degrees}°, which the true {kind} does not have; the errors hold for the faceted shape, \
         and the kinks limit the accuracy for the true one; {remedy}",
        names.join(", ")
    ))
}
