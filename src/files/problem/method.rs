//! `[method]`: the discretisation and its options.

use super::document::Value;
use crate::formula::Scope;
use crate::solve::{Collocation, LeastSquares, Nodes, Splines, Weight};
use crate::{Adapt, Result};

/// Each kind, with the keys that it takes beside `kind`.
const KINDS: [(&str, &[&str]); 5] = [
    ("galerkin", &["solver", "max_iterations"]),
    ("collocation", &["points"]),
    ("least-squares", &["weight", "alpha", "beta", "max_iterations"]),
    ("h1-galerkin", &["continuity"]),
    ("h-1-galerkin", &["continuity"]),
];
const POINTS: [(&str, Nodes); 4] = [
    ("lobatto", Nodes::Lobatto),
    ("gauss", Nodes::Gauss),
    ("chebyshev", Nodes::Chebyshev),
    ("chebyshev-lobatto", Nodes::ChebyshevLobatto),
];
const WEIGHTS: [(&str, Weight); 2] =
    [("legendre", Weight::Legendre), ("chebyshev", Weight::Chebyshev)];

/// A kind other than `galerkin`, with the options that the file sets.
#[derive(Debug, Clone, Default)]
pub(super) struct Method {
    pub kind: &'static str,
    points: Nodes,
    weight: Weight,
    alpha: Option<f64>,
    beta: Option<f64>,
    max_iterations: Option<usize>,
    continuity: Option<i32>,
}

impl Method {
    /// `None` for the Galerkin method.
    pub(super) fn read(root: &Value, scope: &mut Scope) -> Result<Option<Self>> {
        let mut keys: Vec<_> = KINDS.iter().flat_map(|kind| kind.1.iter().copied()).collect();
        keys.insert(0, "kind");
        keys.sort_unstable();
        keys.dedup();
        let Some(table) = root.table("method", &keys)? else { return Ok(None) };
        let (kind, own) = table.get("kind").map_or(Ok(KINDS[0]), |value| choose(&value, KINDS))?;
        let mut method = Self { kind, ..Self::default() };
        for (key, value) in table.pairs()?.into_iter().filter(|pair| pair.0 != "kind") {
            if !own.contains(&key) {
                let takers = KINDS.iter().filter(|other| other.1.contains(&key));
                let takers: Vec<_> = takers.map(|other| format!("\"{}\"", other.0)).collect();
                let takers = takers.join(" or ");
                return Err(value.error(format!("it is an option of {takers}, not of \"{kind}\"")));
            }
            method.set(key, &value, scope)?;
        }
        if let Some(time) = root.get("time").filter(|_| kind != "galerkin") {
            return Err(time.error(format!(
                "the method `{kind}` does not cover problems in time; use `galerkin`"
            )));
        }
        Ok((kind != "galerkin").then_some(method))
    }

    fn set(&mut self, key: &str, value: &Value, scope: &mut Scope) -> Result<()> {
        match key {
            // The settings read it, since a flag may override it.
            "solver" => {}
            "points" => self.points = choose(value, POINTS)?.1,
            "weight" => self.weight = choose(value, WEIGHTS)?.1,
            "alpha" => self.alpha = Some(value.number(scope)?),
            "beta" => self.beta = Some(value.number(scope)?),
            "max_iterations" => self.max_iterations = Some(value.count(scope, 1)?),
            _ => {
                let whole = Some(value.number(scope)?).filter(|k| k.fract() == 0.0);
                self.continuity =
                    Some(whole.ok_or_else(|| value.expected("a whole number"))? as i32);
            }
        }
        let checked = match self.kind {
            "galerkin" | "collocation" => Ok(()),
            "least-squares" => self.least_squares::<1>().check(),
            _ => self.splines().check(),
        };
        checked.map_err(|error| value.error(error))
    }

    fn least_squares<const D: usize>(&self) -> LeastSquares<D> {
        let solver = LeastSquares::new().weight(self.weight);
        let solver = self.alpha.into_iter().fold(solver, LeastSquares::alpha);
        let solver = self.beta.into_iter().fold(solver, LeastSquares::beta);
        self.max_iterations.into_iter().fold(solver, LeastSquares::max_iterations)
    }

    fn splines(&self) -> Splines {
        let is_h1 = self.kind == "h1-galerkin";
        let solver = if is_h1 { Splines::h1_galerkin() } else { Splines::h_minus_1_galerkin() };
        self.continuity.into_iter().fold(solver, Splines::continuity)
    }

    /// Makes a run use this method.
    pub(super) fn apply<const D: usize>(&self, adapt: Adapt<D>) -> Adapt<D> {
        match self.kind {
            "collocation" => adapt.solver(Collocation::new().nodes(self.points)),
            "least-squares" => adapt.solver(self.least_squares()),
            _ => adapt.solver(self.splines()),
        }
    }
}

fn choose<T: Copy, const N: usize>(
    value: &Value,
    named: [(&'static str, T); N],
) -> Result<(&'static str, T)> {
    let name = value.choice(&named.map(|entry| entry.0))?;
    Ok(named.into_iter().find(|entry| entry.0 == name).unwrap_or(named[0]))
}
