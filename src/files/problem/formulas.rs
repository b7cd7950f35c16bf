//! Formulas as the data of a problem.

use rustc_hash::FxHashMap;

use super::document::Value;
use crate::Result;
use crate::formula::{
    Cause, EventFinder, Expansion, Expr, FeatureFinder, Graph, Program, Scope, Variable,
};
use crate::problem::{Coefficient, Feature, Function, Points};

/// The names of `[constants]`.
pub(super) fn constants(root: &Value) -> Result<Scope> {
    let mut scope = Scope::default();
    let pairs = root.get("constants").map(|table| table.pairs()).transpose()?;
    let pairs = pairs.unwrap_or_default();
    for (number, (name, value)) in pairs.iter().enumerate() {
        let expr = value.formula(&mut scope).map_err(|error| {
            let failure = value.as_text().and_then(|text| scope.parse(text).err());
            match failure.map(|failure| failure.cause) {
                Some(Cause::UnknownName { name, .. })
                    if pairs[number..].iter().any(|p| p.0 == name) =>
                {
                    value.error(format!("it uses `{name}`, which must be defined above it"))
                }
                _ => error,
            }
        })?;
        scope.define(name, expr).map_err(|error| value.error(error))?;
    }
    Ok(scope)
}

/// An expression, with the value of the file that it was read or derived from.
#[derive(Clone)]
pub(super) struct Datum<'a> {
    pub expr: Expr,
    pub origin: Value<'a>,
}

/// Reads formulas in `D` dimensions, and compiles each distinct one once.
pub(super) struct Formulas<const D: usize> {
    pub scope: Scope,
    /// Whether the file has a `[time]` table.
    pub is_transient: bool,
    compiled: FxHashMap<Expr, Coefficient<D>>,
}

impl<const D: usize> Formulas<D> {
    pub(super) fn new(scope: Scope, is_transient: bool) -> Self {
        Self { scope, is_transient, compiled: FxHashMap::default() }
    }

    pub(super) fn graph(&mut self) -> &mut Graph {
        &mut self.scope.graph
    }

    /// A function of place and time.
    pub(super) fn field<'a>(&mut self, value: &Value<'a>) -> Result<Datum<'a>> {
        let datum = self.flux(value)?;
        match Variable::NORMAL.into_iter().find(|&n| self.scope.graph.uses(datum.expr, n)) {
            Some(normal) => Err(value.error(format!(
                "the normal `{}` is known only in the value of a Neumann or Robin condition, \
                 or in a traction",
                normal.name()
            ))),
            None => Ok(datum),
        }
    }

    /// A function of place, time and the normal.
    pub(super) fn flux<'a>(&mut self, value: &Value<'a>) -> Result<Datum<'a>> {
        let expr = value.formula(&mut self.scope)?;
        let is_beyond =
            |v: &_| Variable::POSITION[D..].contains(v) || Variable::NORMAL[D..].contains(v);
        if let Some(beyond) = self.scope.graph.variables(expr).find(is_beyond) {
            let name = beyond.name();
            return Err(value.error(format!("it uses `{name}`, but the mesh has dimension {D}")));
        }
        if !self.is_transient && self.scope.graph.uses(expr, Variable::T) {
            return Err(value.error("it uses the time `t`, but the file has no [time] table"));
        }
        Ok(Datum { expr, origin: value.clone() })
    }

    pub(super) fn gradient(&mut self, expr: Expr) -> [Expr; D] {
        std::array::from_fn(|axis| self.graph().derivative(expr, Variable::POSITION[axis]))
    }

    pub(super) fn divergence(&mut self, vector: [Expr; D]) -> Expr {
        (0..D).fold(Expr::ZERO, |sum, axis| {
            let slope = self.graph().derivative(vector[axis], Variable::POSITION[axis]);
            self.graph().add(sum, slope)
        })
    }

    /// Equal expressions give clones of one coefficient, so that the solver sees a symmetry.
    pub(super) fn compile(&mut self, datum: &Datum) -> Result<Coefficient<D>> {
        let (graph, expr) = (&mut self.scope.graph, datum.expr);
        if let Some(known) = self.compiled.get(&expr) {
            return Ok(known.clone());
        }
        let program = Program::compile(graph, &[expr]).map_err(|e| datum.origin.error(e))?;
        let coefficient = match graph.as_constant(expr) {
            Some(value) if value.is_finite() => value.into(),
            Some(_) => return Err(datum.origin.error("what follows from it is not finite")),
            None => Coefficient::new(Compiled {
                program,
                expansion: Expansion::new(graph, expr),
                finder: FeatureFinder::new(graph, &[expr]),
                events: EventFinder::new(graph, expr),
                depends_on_time: graph.uses(expr, Variable::T),
            }),
        };
        self.compiled.insert(expr, coefficient.clone());
        Ok(coefficient)
    }
}

struct Compiled {
    program: Program,
    expansion: Expansion,
    finder: FeatureFinder,
    events: EventFinder,
    depends_on_time: bool,
}

impl<const D: usize> Function<D> for Compiled {
    fn evaluate(&self, points: &Points<D>, values: &mut [f64]) {
        let (position, time) = (points.coordinates(), points.time());
        match points.normals() {
            Some(normal) => self.program.evaluate_with_normal(&position, &normal, time, values),
            None => self.program.evaluate(&position, time, values),
        }
    }

    fn depends_on_time(&self) -> bool {
        self.depends_on_time
    }

    fn taylor(&self, point: [f64; D], time: f64, step: [f64; D], series: &mut [f64]) -> bool {
        let found = self.expansion.along(&point, time, &step, series.len().max(1));
        series.iter_mut().zip(found).for_each(|(entry, coefficient)| *entry = coefficient);
        true
    }

    fn events(&self, start: f64, end: f64) -> Vec<f64> {
        self.events.find(start, end)
    }

    fn features(&self, bounds: [[f64; 2]; D], time: f64) -> Vec<Feature<D>> {
        let found = self.finder.find(bounds.map(|b| b[0]), bounds.map(|b| b[1]), time);
        found.iter().map(|feature| Feature::new(feature.point, feature.width)).collect()
    }
}
