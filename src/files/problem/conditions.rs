//! `[[boundary]]`.

use std::collections::BTreeMap;

use super::blame::Role;
use super::document::Value;
use super::formulas::Datum;
use super::material::Physics;
use super::physics::Reader;
use super::selection::{Piece, Selection, exactly, local};
use crate::Result;
use crate::formula::{Expr, Variable};
use crate::mesh::entity::Face;
use crate::problem::{Condition, Problem};

/// What an entry says of one component.
enum Rule<'a> {
    Fixed(Datum<'a>),
    /// `n·A∇u + coefficient · u = value`. No value means the one that `exact` gives.
    Flux {
        coefficient: Option<Datum<'a>>,
        value: Option<Expr>,
        origin: Value<'a>,
    },
}

impl<'a, const D: usize> Reader<'a, D> {
    pub(super) fn with_conditions(&mut self, mut problem: Problem<D>) -> Result<Problem<D>> {
        let keys: &[&str] = match self.physics {
            Physics::Scalar => &["on", "where", "dirichlet", "neumann", "robin"],
            Physics::Elasticity => &["on", "where", "displacement", "traction"],
        };
        let (mesh, coarse) = (self.mesh, self.mesh.coarse());
        let entity = |piece: Piece| coarse.entity(piece.0, local(piece)).0 as usize;
        let outer: Vec<Piece> = coarse.boundary_faces().map(|(r, face)| (r, Some(face))).collect();
        let mut taken = vec![false; coarse.entity_count()];
        for entry in self.root.tables("boundary", keys)? {
            let rules = self.rules(&entry)?;
            let selection = Selection::read(&entry, &mut self.formulas, mesh, D - 1)?;
            let mut inner = self.named_inner_faces(&selection);
            if !inner.is_empty() && !rules.iter().any(|rule| matches!(rule, Rule::Fixed(_))) {
                let text = "it names faces inside the domain, which can only have a fixed value";
                if !outer.iter().any(|&piece| selection.is_in_groups(piece)) {
                    return Err(entry.require("on")?.error(text));
                }
                self.warnings
                    .push(entry.require("on")?.warning(format!("{text}; those are skipped")));
                inner.clear();
            }
            let candidates = outer.iter().copied().chain(inner);
            let faces = selection.take(candidates, |f| !taken[entity(f)], &mut self.warnings)?;
            faces.iter().for_each(|&face| taken[entity(face)] = true);
            problem = self.apply(problem, &rules, &faces)?;
        }
        let left: Vec<Piece> = outer.into_iter().filter(|&face| !taken[entity(face)]).collect();
        if self.exact.is_empty() {
            self.note_free_faces(&left);
        }
        let rules: Vec<_> = self.exact.iter().cloned().map(Rule::Fixed).collect();
        self.apply(problem, &rules, &left)
    }

    fn named_inner_faces(&self, selection: &Selection<D>) -> Vec<Piece> {
        let coarse = self.mesh.coarse();
        let roots = coarse.roots().filter(|_| selection.names_groups());
        let faces = roots.flat_map(|root| Face::all::<D>().map(move |face| (root, face)));
        let inner = faces.filter(|&(root, face)| coarse.across(root, face).is_some());
        inner
            .map(|(root, face)| (root, Some(face)))
            .filter(|&f| selection.is_in_groups(f))
            .collect()
    }

    fn rules(&mut self, entry: &Value<'a>) -> Result<Vec<Rule<'a>>> {
        if self.physics == Physics::Elasticity {
            return self.elastic_rules(entry);
        }
        let (kind, value) = entry
            .one_of(&["dirichlet", "neumann", "robin"])?
            .ok_or_else(|| entry.error("it needs one of `dirichlet`, `neumann` and `robin`"))?;
        Ok(vec![match kind {
            "dirichlet" => self.fixed(&value, 0)?,
            "neumann" => self.flux(None, &value)?,
            _ => {
                let robin = value.with_keys(&["coefficient", "value"])?;
                let coefficient = Some(self.formulas.field(&robin.require("coefficient")?)?);
                match robin.get("value") {
                    Some(value) => self.flux(coefficient, &value)?,
                    None => Rule::Flux { coefficient, value: Some(Expr::ZERO), origin: robin },
                }
            }
        }])
    }

    /// A component that is "free", or not fixed at all, takes its traction, or else none.
    fn elastic_rules(&mut self, entry: &Value<'a>) -> Result<Vec<Rule<'a>>> {
        let components = |key| {
            let list = |value: Value<'a>| match value.is("exact") || value.is("0") {
                true => Ok(std::array::from_fn(|_| value.clone())),
                false => value.vector::<_, D>(|item| Ok(item.clone())),
            };
            entry.get(key).map(list).transpose()
        };
        let (displacement, traction) = (components("displacement")?, components("traction")?);
        if displacement.is_none() && traction.is_none() {
            return Err(entry.error("it needs `displacement`, `traction` or both"));
        }
        let count = self.components();
        let rule = |i: usize| {
            let fixed = displacement.as_ref().map(|all| &all[i]).filter(|value| !value.is("free"));
            let load = traction.as_ref().map(|all| &all[i]);
            let flux = load.map(|load| self.flux(None, load)).transpose()?;
            match (fixed, flux) {
                (Some(_), Some(Rule::Flux { value: Some(load), origin, .. }))
                    if load != Expr::ZERO =>
                {
                    Err(origin.error("a component with a traction needs the displacement \"free\""))
                }
                (Some(value), _) => self.fixed(value, i),
                (None, Some(flux)) => Ok(flux),
                (None, None) => Ok(Rule::Flux {
                    coefficient: None,
                    value: Some(Expr::ZERO),
                    origin: entry.clone(),
                }),
            }
        };
        (0..count).map(rule).collect()
    }

    fn asks_for_exact(&self, value: &Value) -> Result<bool> {
        let is_constant = self.root.get("constants").and_then(|c| c.get("exact")).is_some();
        match (value.is("exact"), self.exact.is_empty()) {
            (true, true) if !is_constant => Err(value.error("the equation states no `exact`")),
            (asks, is_missing) => Ok(asks && !is_missing),
        }
    }

    fn fixed(&mut self, value: &Value<'a>, component: usize) -> Result<Rule<'a>> {
        Ok(Rule::Fixed(match self.asks_for_exact(value)? {
            true => self.exact[component].clone(),
            false => self.formulas.field(value)?,
        }))
    }

    fn flux(&mut self, coefficient: Option<Datum<'a>>, origin: &Value<'a>) -> Result<Rule<'a>> {
        let value = if self.asks_for_exact(origin)? {
            None
        } else {
            Some(self.formulas.flux(origin)?.expr)
        };
        Ok(Rule::Flux { coefficient, value, origin: origin.clone() })
    }

    fn apply(
        &mut self,
        mut problem: Problem<D>,
        rules: &[Rule],
        faces: &[Piece],
    ) -> Result<Problem<D>> {
        for (component, rule) in rules.iter().enumerate().filter(|_| !faces.is_empty()) {
            for (faces, condition) in self.conditions(rule, component, faces)? {
                let condition =
                    if rules.len() > 1 { condition.component(component) } else { condition };
                problem = problem.boundary(exactly(self.mesh, &faces), condition);
            }
        }
        Ok(problem)
    }

    /// One condition, or for a flux that follows from `exact` one per material beside the faces.
    fn conditions(
        &mut self,
        rule: &Rule,
        component: usize,
        faces: &[Piece],
    ) -> Result<Vec<(Vec<Piece>, Condition<D>)>> {
        let (coefficient, value, origin) = match rule {
            Rule::Flux { coefficient, value, origin } => (coefficient, value, origin),
            Rule::Fixed(Datum { expr, origin }) => {
                let value = self.coefficient(Role::Dirichlet, *expr, origin, faces)?;
                return Ok(vec![(faces.into(), Condition::dirichlet(value))]);
            }
        };
        let mut by_material: BTreeMap<usize, Vec<Piece>> = BTreeMap::new();
        for &(root, face) in faces {
            if face.is_some_and(|face| self.mesh.coarse().across(root, face).is_none()) {
                let material = if value.is_none() { self.material_of[root.index()] } else { 0 };
                by_material.entry(material).or_default().push((root, face));
            }
        }
        let (robin, robin_origin) =
            coefficient.as_ref().map_or((Expr::ZERO, origin), |c| (c.expr, &c.origin));
        let condition = |(material, faces): (usize, Vec<Piece>)| {
            let value = value.unwrap_or_else(|| self.exact_flux(material, component, robin));
            let robin = self.coefficient(Role::Robin, robin, robin_origin, &faces)?;
            let value = self.coefficient(Role::Flux, value, origin, &faces)?;
            Ok((faces, Condition::robin(robin, value)))
        };
        by_material.into_iter().map(condition).collect()
    }

    fn exact_flux(&mut self, material: usize, component: usize, robin: Expr) -> Expr {
        let flux = self.materials[material].flux(&mut self.formulas, &self.exact, component);
        let graph = self.formulas.graph();
        let normal = Variable::NORMAL.map(|n| graph.variable(n));
        let (through, held) =
            (graph.dot(&normal, &flux), graph.mul(robin, self.exact[component].expr));
        graph.add(through, held)
    }
}
