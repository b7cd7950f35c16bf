//! Formulas as the data of a problem.

use std::cell::Cell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::document::Value;
use crate::Result;
use crate::base::kernel::add_scaled;
use crate::formula::{
    Arguments, Cause, EventFinder, Expansion, Expr, FeatureFinder, FormulaError, Graph, Input,
    InputId, Program, Scope, Variable,
};
use crate::problem::{Coefficient, Feature, Function, Points};

/// Adds the names of `[constants]` to a scope.
pub(super) fn constants(root: &Value, mut scope: Scope) -> Result<Scope> {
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
    /// Whether the solution is one number, which formulas may then use.
    pub is_scalar: bool,
    /// Set once a `where` has held on only a part of an element that was spared a cut.
    pub divides_element: Rc<Cell<bool>>,
    /// The functions that are no formulas, by their numbers in the graph.
    given: Vec<Coefficient<D>>,
    /// The step of differences of those.
    step: f64,
    compiled: FxHashMap<Expr, Coefficient<D>>,
}

impl<const D: usize> Formulas<D> {
    pub(super) fn new(
        scope: Scope,
        root: &Value,
        given: Vec<Coefficient<D>>,
        diameter: f64,
    ) -> Self {
        /// A difference of fourth order is then good to about ten digits.
        const STEP: f64 = 1e-3;
        let (is_transient, is_scalar) =
            (root.get("time").is_some(), root.get("elasticity").is_none());
        Self {
            scope,
            is_transient,
            is_scalar,
            divides_element: Rc::default(),
            given,
            step: STEP * diameter,
            compiled: FxHashMap::default(),
        }
    }

    /// A function of place as an expression.
    pub(super) fn input(&mut self, function: Coefficient<D>) -> Expr {
        self.given.push(function);
        self.scope.graph.given(self.given.len() - 1, &Variable::POSITION)
    }

    fn function_of(&self, id: InputId) -> Coefficient<D> {
        match self.scope.graph.source(id) {
            Input::Given(number) => self.given[number].clone(),
            Input::Derivative(of, variable) => {
                let axis = Variable::POSITION[..D].iter().position(|&v| v == variable);
                Coefficient::new(Difference {
                    function: self.function_of(of),
                    axis,
                    step: self.step,
                })
            }
        }
    }

    pub(super) fn graph(&mut self) -> &mut Graph {
        &mut self.scope.graph
    }

    /// A function of place and time.
    pub(super) fn field<'a>(&mut self, value: &Value<'a>) -> Result<Datum<'a>> {
        let datum = self.coefficient(value)?;
        match self.scope.graph.uses(datum.expr, Variable::U) {
            true => Err(value.error(
                "the solution `u` can stand only in a coefficient, a source or a boundary value",
            )),
            false => Ok(datum),
        }
    }

    /// A function of place, time and the solution.
    pub(super) fn coefficient<'a>(&mut self, value: &Value<'a>) -> Result<Datum<'a>> {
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

    /// A function of place, time, the solution and the normal.
    pub(super) fn flux<'a>(&mut self, value: &Value<'a>) -> Result<Datum<'a>> {
        let expr = value.formula(&mut self.scope)?;
        let is_beyond =
            |v: &_| Variable::POSITION[D..].contains(v) || Variable::NORMAL[D..].contains(v);
        if let Some(beyond) = self.scope.graph.variables(expr).find(is_beyond) {
            let name = beyond.name();
            return Err(value.error(format!("it uses `{name}`, but the mesh has dimension {D}")));
        }
        if !self.is_scalar && self.scope.graph.uses(expr, Variable::U) {
            return Err(value.error("it uses the solution `u`, but elasticity is linear; a constant must be defined under [constants]"));
        }
        if !self.is_transient && self.scope.graph.variables(expr).any(|v| v == Variable::T) {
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
        if let Some(known) = self.compiled.get(&datum.expr) {
            return Ok(known.clone());
        }
        if self.graph().as_constant(datum.expr).is_some_and(|value| !value.is_finite()) {
            return Err(datum.origin.error("what follows from it is not finite"));
        }
        let is_nonlinear = self.graph().uses(datum.expr, Variable::U);
        let slope = is_nonlinear.then(|| self.graph().derivative(datum.expr, Variable::U));
        let slope = slope.map(|slope| self.translate(slope, None)).transpose();
        let coefficient = slope.and_then(|slope| self.translate(datum.expr, slope));
        let coefficient = coefficient.map_err(|error| datum.origin.error(error))?;
        self.compiled.insert(datum.expr, coefficient.clone());
        Ok(coefficient)
    }

    fn translate(
        &mut self,
        expr: Expr,
        slope: Option<Coefficient<D>>,
    ) -> Result<Coefficient<D>, FormulaError> {
        let program = Program::compile(&self.scope.graph, &[expr])?;
        let inputs = program.inputs().iter().map(|&id| self.function_of(id)).collect();
        let graph = &mut self.scope.graph;
        Ok(match graph.as_constant(expr) {
            Some(value) => value.into(),
            None => Coefficient::new(Compiled {
                program,
                inputs,
                slope,
                expansion: graph.is_closed(expr).then(|| Expansion::new(graph, expr)),
                finder: FeatureFinder::new(graph, &[expr]),
                events: EventFinder::new(graph, expr),
                depends_on_time: graph.uses(expr, Variable::T),
                depends_on_solution: graph.uses(expr, Variable::U),
            }),
        })
    }
}

struct Compiled<const D: usize> {
    program: Program,
    inputs: Vec<Coefficient<D>>,
    /// The derivative by the solution.
    slope: Option<Coefficient<D>>,
    expansion: Option<Expansion>,
    finder: FeatureFinder,
    events: EventFinder,
    depends_on_time: bool,
    depends_on_solution: bool,
}

impl<const D: usize> Function<D> for Compiled<D> {
    fn evaluate(&self, points: &Points<D>, values: &mut [f64]) {
        let of_input = |input: &Coefficient<D>| input.values(points);
        let (inputs, normals): (Vec<_>, _) =
            (self.inputs.iter().map(of_input).collect(), points.normals());
        let arguments = Arguments {
            position: &points.coordinates(),
            normal: normals.as_ref().map_or(&[], |normals| normals),
            solution: points.solution(),
            inputs: &inputs.iter().map(|input| &input[..]).collect::<Vec<_>>(),
            time: points.time(),
        };
        self.program.evaluate_at(arguments, values);
    }

    fn depends_on_solution(&self) -> bool {
        self.depends_on_solution
    }

    fn derivative(&self) -> Option<Coefficient<D>> {
        self.slope.clone()
    }

    fn depends_on_time(&self) -> bool {
        self.depends_on_time
    }

    fn taylor(&self, point: [f64; D], time: f64, step: [f64; D], series: &mut [f64]) -> bool {
        let Some(expansion) = &self.expansion else { return false };
        let found = expansion.along(&point, time, &step, series.len().max(1));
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

/// The derivative of a function that is no formula, along an axis or else in time.
struct Difference<const D: usize> {
    function: Coefficient<D>,
    axis: Option<usize>,
    step: f64,
}

impl<const D: usize> Function<D> for Difference<D> {
    fn evaluate(&self, points: &Points<D>, values: &mut [f64]) {
        /// Offsets in steps, and their weights in twelfths.
        const STENCIL: [[f64; 2]; 4] = [[-2.0, 1.0], [-1.0, -8.0], [1.0, 8.0], [2.0, -1.0]];
        let step =
            if self.axis.is_some() { self.step } else { 1e-4 * points.time().abs().max(1.0) };
        let mut found = vec![0.0; values.len()];
        values.fill(0.0);
        for [offset, weight] in STENCIL {
            let shift = |axis| if self.axis == axis { offset * step } else { 0.0 };
            let moved: [Vec<f64>; D] = std::array::from_fn(|a| {
                points.coordinates()[a].iter().map(|x| x + shift(Some(a))).collect()
            });
            self.function.evaluate(
                &Points::new(moved.each_ref().map(Vec::as_slice), points.time() + shift(None)),
                &mut found,
            );
            add_scaled(values, weight / (12.0 * step), &found);
        }
    }

    fn depends_on_time(&self) -> bool {
        self.function.depends_on_time()
    }
}
