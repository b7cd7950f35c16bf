//! Finds switches and short pulses in the data, which a step could pass over between its samples.
//!
//! Each datum that depends on time becomes a *signal*: a weighted mean of its values at a few
//! thousand points. The signals are recorded once on a fine grid of times. A step must explain the
//! records that fall inside it, and a switch is then located by bisection.

use std::array::from_fn;

use super::clock::{Stride, margin};
use super::model::Model;
use super::scheme::{Tableau, lagrange};
use crate::base::parallel;
use crate::mesh::entity::Face;
use crate::mesh::geometry::patch::Patch;
use crate::problem::setup::Setup;
use crate::problem::{Coefficient, Points};
use crate::quadrature::adaptive::largest;

/// The times of the records.
const RECORDS: usize = 2048;
/// About the points of a signal, by dimension.
const POINTS: [usize; 3] = [256, 2048, 4096];

/// A coarse cell, or a face of one.
type Site<const D: usize> = (Patch<D>, Option<Face>);

/// One datum at fixed points, inside the domain or on its boundary.
struct Signal<const D: usize> {
    datum: Coefficient<D>,
    coordinates: [Vec<f64>; D],
    normals: Option<[Vec<f64>; D]>,
    records: Vec<f64>,
}

/// A time at which the data are not what a step takes them for.
#[derive(Debug, Clone, Copy)]
pub(super) struct Hidden {
    pub time: f64,
    /// For about what share of the step.
    pub share: f64,
}

pub(super) struct Signals<const D: usize> {
    signals: Vec<Signal<D>>,
    duration: f64,
    times: Vec<f64>,
    /// The times that the data name themselves, in order.
    events: Vec<f64>,
}

impl<const D: usize> Signals<D> {
    /// With `recorded` off, only the switches and pulses that the data name or a step meets are found.
    pub(super) fn new(model: &Model<D>, recorded: bool) -> Self {
        let mut signals = signals(&model.at(model.start));
        let functions = signals.iter().filter_map(|signal| signal.datum.function());
        let mut events: Vec<f64> = functions
            .flat_map(|f| f.events(model.start + margin(model.start), model.end))
            .collect();
        events.retain(|time| time.is_finite());
        events.sort_by(f64::total_cmp);
        let count = if recorded { RECORDS } else { 0 };
        let times: Vec<f64> = (0..count)
            .map(|k| model.start + (k as f64 + 0.5) / count as f64 * model.duration())
            .collect();
        for signal in &mut signals {
            signal.records = parallel::map(count, |k| signal.at(times[k]));
        }
        Self { signals, duration: model.duration(), times, events }
    }

    /// The first named event that lies clearly between two times.
    pub(super) fn next_event(&self, after: f64, before: f64) -> Option<f64> {
        let next = self.events.partition_point(|&time| time <= after + 2.0 * margin(after));
        self.events.get(next).copied().filter(|&time| time < before - 2.0 * margin(before))
    }

    /// Where a signal departs from its interpolant at the nodes far more than at any check, and by
    /// more than the share `negligible` of its usual size. After a switch (`is_fresh`) the start of
    /// the step is searched on all scales.
    pub(super) fn hidden(
        &self,
        tableau: &Tableau,
        stride: &Stride,
        is_fresh: bool,
        negligible: f64,
    ) -> Option<Hidden> {
        let inside = |time: f64| self.times.partition_point(|&t| t < time);
        let records = inside(stride.time(0.0))..inside(stride.time(1.0));
        let share = 1.0 / records.len().max(1) as f64;
        self.signals.iter().find_map(|signal| {
            let nodes: Vec<f64> =
                tableau.nodes.iter().map(|&c| signal.at(stride.time(c))).collect();
            let departure = |s: f64, value: f64| {
                let terms =
                    nodes.iter().enumerate().map(|(i, node)| node * lagrange(&tableau.nodes, i, s));
                (value - terms.sum::<f64>()).abs()
            };
            let sampled = |s: f64| departure(s, signal.at(stride.time(s)));
            let seen = tableau.checks.iter().map(|check| sampled(check.at)).fold(0.0, f64::max);
            let usual =
                signal.records.iter().map(|value| value.abs()).sum::<f64>() / RECORDS as f64;
            let bound = 5.0 * seen + negligible * usual.max(nodes[0].abs());
            let recorded = records.clone().map(|k| {
                (
                    departure(stride.fraction(self.times[k]), signal.records[k]),
                    Hidden { time: self.times[k], share },
                )
            });
            let early = (0..if is_fresh { 6 } else { 1 }).map(|k| {
                let s = 1e-3 * 0.01_f64.powi(k);
                // Data that are singular at the start would otherwise shorten the step for ever.
                let (departure, share_of_run) = (sampled(s), s * stride.length / self.duration);
                let matters = departure * share_of_run > 1e3 * negligible.powi(2) * usual;
                (
                    if matters { departure * 1e3 * s } else { 0.0 },
                    Hidden { time: stride.time(s), share: 10.0 * s },
                )
            });
            let found: Vec<_> = recorded.chain(early).filter(|found| found.0 > bound).collect();
            let (worst, hidden) = *found.get(largest(found.iter().map(|found| found.0)))?;
            let alike = found.iter().filter(|found| found.0 > 0.5 * worst);
            Some(Hidden { share: alike.map(|found| found.1.share).sum(), ..hidden })
        })
    }

    /// The first time with the new value, if a signal jumps between two times.
    pub(super) fn switch(&self, from: f64, to: f64) -> Option<f64> {
        let found = self.signals.iter().filter_map(|signal| signal.jump(from, to));
        found.filter(|&time| time > from + margin(from)).min_by(f64::total_cmp)
    }
}

impl<const D: usize> Signal<D> {
    fn at(&self, time: f64) -> f64 {
        let points = Points {
            normals: self.normals.as_ref().map(|normals| normals.each_ref().map(Vec::as_slice)),
            ..Points::new(self.coordinates.each_ref().map(Vec::as_slice), time)
        };
        let mut values = vec![0.0; self.coordinates[0].len()];
        self.datum.evaluate(&points, &mut values);
        // Uneven weights, lest a datum with zero mean cancel.
        let weighted = values.iter().enumerate().map(|(q, value)| value * (1 + q * q % 31) as f64);
        weighted.filter(|value| value.is_finite()).sum::<f64>() / values.len() as f64
    }

    /// Follows the oddest of eight differences. Only at a jump does it stay as large as it was.
    fn jump(&self, mut from: f64, mut to: f64) -> Option<f64> {
        let mut sizes: Vec<f64> = Vec::new();
        while to - from > 0.25 * margin(to) && sizes.len() < 40 {
            let times: [f64; 9] =
                from_fn(|i| if i == 8 { to } else { from + (to - from) * i as f64 / 8.0 });
            let values = times.map(|time| self.at(time));
            let mut steps: [f64; 8] = from_fn(|i| values[i + 1] - values[i]);
            let in_order = steps;
            steps.sort_by(f64::total_cmp);
            let oddest = largest(in_order.iter().map(|step| (step - steps[4]).abs()));
            let size = (in_order[oddest] - steps[4]).abs();
            let fades = matches!(sizes[..], [.., earlier, _] if size < 0.25 * earlier);
            if fades || size <= 1e-12 * values[oddest].abs() {
                return None;
            }
            sizes.push(size);
            (from, to) = (times[oddest], times[oddest + 1]);
        }
        (sizes.len() >= 3).then_some(to)
    }

    fn add_points(&mut self, setup: &Setup<D>, patch: &Patch<D>, face: Option<Face>, count: usize) {
        let along: Vec<f64> = (0..count).map(|i| (i as f64 + 0.47) / count as f64).collect();
        let across = [face.map_or(0.0, |face| face.side() as f64)];
        let is_across = |axis| face.is_some_and(|face| face.axis() == axis);
        let batch = setup.at(
            patch,
            from_fn(|axis| if is_across(axis) { &across[..] } else { &along }),
            face,
        );
        let points = batch.points();
        (0..D).for_each(|axis| self.coordinates[axis].extend(points.coordinates[axis]));
        if let Some((all, normals)) = self.normals.as_mut().zip(points.normals) {
            (0..D).for_each(|axis| all[axis].extend(normals[axis]));
        }
    }
}

/// One for each datum that depends on time, on the cells or faces where it holds.
fn signals<const D: usize>(setup: &Setup<D>) -> Vec<Signal<D>> {
    let mut uses: Vec<(&Coefficient<D>, Vec<Site<D>>)> = Vec::new();
    for root in setup.coarse.roots() {
        let equation = setup.equation(root);
        let inside = equation
            .data()
            .map(|datum| datum.1)
            .chain([&equation.capacity])
            .map(|datum| (datum, None));
        let on_faces = Face::all::<D>().flat_map(|face| {
            let conditions =
                (0..setup.components()).filter_map(move |c| setup.condition(root, face, c));
            conditions
                .flat_map(|c| c.robin.iter().chain([&c.value]))
                .map(move |datum| (datum, Some(face)))
        });
        for (datum, face) in inside.chain(on_faces).filter(|found| found.0.depends_on_time()) {
            let site = (Patch::whole(root), face);
            match uses.iter_mut().find(|(known, sites)| {
                known.same_as(datum) && sites[0].1.is_some() == face.is_some()
            }) {
                Some((_, sites)) => sites.extend((sites.last() != Some(&site)).then_some(site)),
                None => uses.push((datum, vec![site])),
            }
        }
    }
    let signal = |(datum, sites): (&Coefficient<D>, Vec<Site<D>>)| {
        let on_faces = sites[0].1.is_some();
        let normals = on_faces.then(|| from_fn(|_| Vec::new()));
        let mut signal = Signal {
            datum: datum.clone(),
            coordinates: from_fn(|_| Vec::new()),
            normals,
            records: Vec::new(),
        };
        let dimension = (D - usize::from(on_faces)).max(1);
        let per_site = POINTS[dimension - 1] as f64 / sites.len() as f64;
        let count = per_site.powf(1.0 / dimension as f64).round().max(1.0) as usize;
        for (patch, face) in sites.iter().step_by(sites.len().div_ceil(4 * POINTS[dimension - 1])) {
            signal.add_points(setup, patch, *face, count);
        }
        signal
    };
    uses.into_iter().map(signal).collect()
}
