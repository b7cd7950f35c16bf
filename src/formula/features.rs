//! Finds spikes and fronts that are far narrower than any sampling grid, from the formula itself.
//!
//! Narrow structure comes from a few operations whose argument is in its active range on only a
//! small part of the domain. Each such argument becomes an objective that is least there.

use rustc_hash::{FxHashMap, FxHashSet};

use super::graph::Node;
use super::operation::{Binary, Unary};
use super::search::{Activity, Objective};
use super::{Expr, Graph};

/// The most features that one search reports.
const MAX_FEATURES: usize = 64;
/// The most nodes in all objectives together.
const MAX_SIZE: usize = 20_000;

/// A place where a formula varies over a short distance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Feature<const D: usize> {
    pub(crate) point: [f64; D],
    /// How far it reaches from the point along each axis, to within a factor of about two.
    /// Along a ridge or front this can be the size of the box.
    pub(crate) width: [f64; D],
}

impl<const D: usize> Feature<D> {
    fn volume(&self) -> f64 {
        self.width.iter().product()
    }
}

/// The parts of some formulas that can make them narrow.
#[derive(Clone, Debug, Default)]
pub(crate) struct FeatureFinder {
    objectives: Vec<Objective>,
}

impl FeatureFinder {
    pub(crate) fn new(graph: &mut Graph, formulas: &[Expr]) -> Self {
        let mut suspects = Suspects::default();
        for expr in graph.reachable(formulas, |e| !graph.is_uniform(e)) {
            suspects.inspect(graph, expr);
        }
        let (mut objectives, mut size) = (Vec::new(), 0);
        let mut seen = FxHashSet::default();
        for (expr, activity) in suspects.found {
            let can_search = graph.is_closed(expr) && !graph.is_uniform(expr);
            if size < MAX_SIZE && can_search && seen.insert((expr, activity)) {
                let objective = Objective::new(graph, expr, activity);
                size += objective.size();
                objectives.push(objective);
            }
        }
        Self { objectives }
    }

    /// Up to 64 places in the box where a formula changes within 1/64 of the box along some axis.
    ///
    /// These are hints: the work is bounded, so a feature can be missed, and one that is found may
    /// have a negligible height. Poles and plain jumps have no width, and are not reported.
    pub(crate) fn find<const D: usize>(
        &self,
        lower: [f64; D],
        upper: [f64; D],
        time: f64,
    ) -> Vec<Feature<D>> {
        let lists: Vec<_> =
            self.objectives.iter().map(|objective| objective.search(lower, upper, time)).collect();
        let longest = lists.iter().map(Vec::len).max().unwrap_or(0);
        // The objectives take turns, so that long fronts do not crowd out a spike.
        // Within a turn the narrowest leads, since the order of the objectives depends on what else the graph holds.
        let in_turn = (0..longest).flat_map(|rank| {
            let mut turn: Vec<_> = lists.iter().filter_map(|list| list.get(rank)).collect();
            turn.sort_by(|a, b| a.volume().total_cmp(&b.volume()));
            turn
        });
        let mut features: Vec<Feature<D>> = Vec::new();
        for feature in in_turn {
            let repeats = |known: &Feature<D>| {
                (0..D).all(|axis| {
                    let (old, new) = (known.width[axis], feature.width[axis]);
                    let reach = (2.0 * old.min(new)).min((upper[axis] - lower[axis]) / 16.0);
                    old <= 4.0 * new && (known.point[axis] - feature.point[axis]).abs() <= reach
                })
            };
            if features.len() < MAX_FEATURES && !features.iter().any(repeats) {
                features.push(*feature);
            }
        }
        features
    }
}

#[derive(Default)]
struct Suspects {
    found: Vec<(Expr, Activity)>,
    /// For a test, or a value that a test switches: a function that is negative where it holds.
    margins: FxHashMap<Expr, Expr>,
}

impl Suspects {
    /// Notes the arguments of `expr` that could make it narrow. Its operands were inspected before.
    fn inspect(&mut self, graph: &mut Graph, expr: Expr) {
        use Unary::{Atan, Cosh, Erf, Exp, Sech, Tanh};
        match graph.node(expr) {
            Node::Unary(Exp, g) => self.exponential(graph, g),
            Node::Unary(Tanh | Cosh | Sech | Atan | Erf, g) => {
                self.magnitude(graph, g, Activity::NearZero)
            }
            Node::Binary(Binary::Div, _, g) => self.magnitude(graph, g, Activity::NearPole),
            Node::Binary(Binary::Pow, base, power) => {
                match (graph.as_constant(base), graph.as_constant(power)) {
                    (_, Some(..0.0)) => self.magnitude(graph, base, Activity::NearPole),
                    (_, Some(32.0..)) | (Some(_), _) => {
                        let size = graph.unary(Unary::Abs, base);
                        let log = graph.unary(Unary::Log, size);
                        let exponent = graph.mul(power, log);
                        self.exponential(graph, exponent);
                    }
                    _ => {}
                }
            }
            Node::Binary(Binary::Min | Binary::Max, a, b) => {
                let gap = graph.sub(a, b);
                self.both_sides(graph, gap);
            }
            node => {
                if let Some(margin) = self.margin(graph, node) {
                    self.margins.insert(expr, margin);
                    self.both_sides(graph, margin);
                }
            }
        }
    }

    fn margin(&mut self, graph: &mut Graph, node: Node) -> Option<Expr> {
        let of = |expr| self.margins.get(&expr).copied();
        match node {
            Node::Unary(Unary::Sign, a) => Some(a),
            Node::Binary(Binary::Less | Binary::LessEqual, a, b) => Some(graph.sub(a, b)),
            Node::Binary(Binary::Equal, a, Expr::ZERO) => Some(graph.neg(of(a)?)),
            Node::Binary(Binary::Mul | Binary::Gate, a, b) => match (of(a), of(b)) {
                (Some(a), Some(b)) => Some(graph.binary(Binary::Max, a, b)),
                (a, b) => a.or(b),
            },
            // Two steps that nearly cancel leave a strip between them.
            Node::Binary(Binary::Add | Binary::Sub, a, b) => Some(graph.mul(of(a)?, of(b)?)),
            Node::Select(test, yes, no) => {
                let holds = of(test)?;
                let fails = graph.neg(holds);
                for (outer, inner) in [(holds, of(yes)), (fails, of(no))] {
                    for inner in
                        inner.into_iter().flat_map(|e| [e, graph.neg(e)]).collect::<Vec<_>>()
                    {
                        let both = graph.binary(Binary::Max, outer, inner);
                        self.found.push((both, Activity::Negative));
                    }
                }
                Some(holds)
            }
            _ => None,
        }
    }

    /// `exp(g)` has a peak where g is greatest, and in `1/(1 + exp(g))` a front where g is zero.
    fn exponential(&mut self, graph: &mut Graph, g: Expr) {
        self.found.push((graph.neg(g), Activity::NearLeast));
        self.magnitude(graph, g, Activity::NearZero);
    }

    fn magnitude(&mut self, graph: &mut Graph, g: Expr, activity: Activity) {
        self.found.push((graph.unary(Unary::Abs, g), activity));
    }

    fn both_sides(&mut self, graph: &mut Graph, margin: Expr) {
        self.found.extend([margin, graph.neg(margin)].map(|side| (side, Activity::Negative)));
    }
}
