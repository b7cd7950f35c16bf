//! Recovery from the one cell that holds the point, in its reference coordinate.
//!
//! Let `ρ(v)` be the weak residual between the point and the nearer end of the cell, less what the
//! method leaves at that end, and `n = ±1` the direction of the end. Integration by parts turns (11)
//! and (15) into `â (σ − Y) = −n ρ(G)` and `â ν = n ρ(H) + b̂ (σ − Y)`. For the Galerkin method the
//! end's term is the residual of its hat function, which makes the first of these (18).

use super::Fallback;
use super::adjoint::Taylor;
use crate::mesh::CellId;
use crate::mesh::entity::SubEntity;
use crate::mesh::geometry::patch::Patch;
use crate::polynomials::rule::{Rule, evaluate_at};
use crate::polynomials::tensor::{Tensor, TensorRef};
use crate::problem::setup::Setup;
use crate::problem::{Coefficient, Operand};
use crate::quadrature::sampling::Sampler;
use crate::solve::Solution;

/// Data are smooth if their last Legendre coefficients on the cell are this small against all.
const SMOOTH: f64 = 1e-7;

/// A recovered value and derivative, and about the rounding error of each.
pub(super) struct Candidate {
    pub values: [f64; 2],
    pub rounding: [f64; 2],
}

/// One of `â`, `b̂`, `ĉ` and `f̂`, as a sum of multiples of coefficients.
type Datum<'a> = Vec<(f64, &'a Coefficient<1>)>;

struct Cell<'a> {
    setup: &'a Setup<1>,
    patch: Patch<1>,
    /// `dx/dξ`.
    jacobian: f64,
    u: TensorRef<'a, 1>,
    data: [Datum<'a>; 4],
    rule: &'static Rule,
}

/// The weak residual at the quadrature points of a part of the cell.
struct Residual {
    points: Vec<f64>,
    /// The factors of `v` and of `v'`, with the weights.
    factors: Vec<[f64; 2]>,
}

pub(super) fn recover(solution: &Solution<1>, id: CellId, at: f64) -> Result<Candidate, Fallback> {
    let cell = Cell::new(solution, id).ok_or(Fallback::NotCovered)?;
    let (side, xi) = (usize::from(at > 0.5), 2.0 * at - 1.0);
    let direction = 2.0 * side as f64 - 1.0;
    let whole = cell.residual(0.0, 1.0);
    let series = cell.smooth_series(&whole).ok_or(Fallback::RoughData)?;
    let end_terms = solution.method.as_ref().and_then(|method| method.extras.end_terms.as_ref());
    let (degree, end_factors) = match end_terms.map(|all| &all[id.index()]) {
        Some(terms) => (terms.test_degree, terms.factors[side].clone()),
        None => (cell.u.shape[0] - 1, vec![whole.of(&Taylor(vec![0.5, 0.5 * direction]), 0.0)]),
    };
    let data = [0, 1, 2].map(|datum| cell.taylor(datum, at, &series[datum], degree));
    let (part, reach) = (cell.residual(at, side as f64), direction - xi);
    let [of_kink, of_jump] = [[0.0, 1.0], [1.0, 0.0]].map(|start| {
        let mut g = Taylor::adjoint(&data, start, degree, reach.abs());
        let mut sum = part.of(&g, xi);
        for factor in &end_factors {
            (sum, g) = (sum - factor * g.at(reach), g.derivative());
        }
        direction * sum
    });
    let (a, b) = (data[0].0[0], data[1].0[0]);
    let correction = -of_kink / a;
    let value = evaluate_at(cell.u, [&[at]], None).values[0] + correction;
    let noise = 64.0 * f64::EPSILON * cell.u.values.iter().map(|c| c.abs()).sum::<f64>();
    Ok(Candidate {
        values: [value, (of_jump + b * correction) / (a * cell.jacobian)],
        rounding: [noise, noise * degree as f64 / cell.jacobian.abs()],
    })
}

impl<'a> Cell<'a> {
    /// `None` unless the equation is scalar and in strong form, and the map affine.
    fn new(solution: &'a Solution<1>, id: CellId) -> Option<Self> {
        let (setup, patch) = (&*solution.setup, solution.mesh().place(id).patch());
        let [[jacobian]] = setup.coarse.constant_jacobian(&patch)?;
        let (equation, value) = (setup.equation(patch.root), Operand::value(0));
        let is_strong = equation.components == 1
            && equation.terms.iter().all(|term| term.order() == 2 || term.test == value)
            && equation.loads.iter().all(|load| load.0 == value);
        let of_order = |order: usize| -> Datum {
            let scale = jacobian.abs() / jacobian.powi(order as i32);
            let terms = equation.terms.iter().filter(|term| term.order() == order);
            terms.map(|term| (scale * term.factor, &term.coefficient)).collect()
        };
        let source = equation.loads.iter().map(|load| (jacobian.abs(), &load.1)).collect();
        let data = [of_order(2), of_order(1), of_order(0), source];
        let u = solution.field().blocks().block(id);
        let rule = Rule::gauss((2 * u.shape[0] + 16).next_multiple_of(16).min(112));
        is_strong.then_some(Self { setup, patch, jacobian, u, data, rule })
    }

    fn values(&self, datum: usize, patch: &Patch<1>, fractions: [&[f64]; 1]) -> Tensor<1> {
        let (batch, mut sum) =
            (self.setup.at(patch, fractions, None), Tensor::zeros([fractions[0].len()], 1));
        for &(factor, coefficient) in &self.data[datum] {
            let values = batch.values(coefficient);
            crate::base::kernel::add_scaled(&mut sum.values, factor, &values.values);
        }
        sum
    }

    /// Between two fractions of the cell, in either order.
    fn residual(&self, from: f64, to: f64) -> Residual {
        let fractions: Vec<f64> =
            self.rule.fractions.iter().map(|s| from + (to - from) * s).collect();
        let [a, b, c, f] = [0, 1, 2, 3].map(|d| self.values(d, &self.patch, [&fractions]).values);
        let [u, slope] = [None, Some(0)].map(|axis| evaluate_at(self.u, [&fractions], axis).values);
        let factors = self.rule.weights.iter().enumerate().map(|(q, weight)| {
            [f[q] - b[q] * slope[q] - c[q] * u[q], -a[q] * slope[q]]
                .map(|factor| if from == to { 0.0 } else { factor * weight * (to - from).abs() })
        });
        Residual {
            factors: factors.collect(),
            points: fractions.iter().map(|s| 2.0 * s - 1.0).collect(),
        }
    }

    /// The Legendre series of the data on the cell, unless the samples fail to resolve one.
    fn smooth_series(&self, residual: &Residual) -> Option<Vec<Vec<f64>>> {
        let flux: f64 = residual.factors.iter().map(|factors| factors[1].abs()).sum();
        let series = |datum: usize| {
            let integrand = |patch: &Patch<1>, at: [&[f64]; 1]| self.values(datum, patch, at);
            let sampler =
                Sampler::new(&self.setup.coarse, "", &integrand, SubEntity([2]), |_| self.rule)
                    .with_feature_points(self.setup.feature_points(self.patch.root), &self.patch);
            let samples = sampler.sample(&self.patch).ok()?;
            // A source that is zero but for rounding has no smooth series, and does no harm.
            let harmless = if datum == 3 { (1e-14 * flux).powi(2) } else { 0.0 };
            let allowed = harmless.max(SMOOTH * SMOOTH * samples.square());
            let noise = 8.0 * f64::EPSILON * self.rule.len() as f64 * samples.square().sqrt();
            let series = &samples.series.values;
            let count = series.iter().rposition(|c| c.abs() > noise).map_or(1, |last| last + 1);
            (samples.tail(0) + samples.hidden.square <= allowed).then(|| series[..count].to_vec())
        };
        (0..4).map(series).collect()
    }

    /// The first `count` Taylor coefficients of a datum in `ξ`: its functions' own if they know
    /// them, or else those of its series.
    fn taylor(&self, datum: usize, at: f64, series: &[f64], count: usize) -> Taylor {
        let point = self.setup.coarse.map_point(&self.patch, [at]).point(0);
        let (mut sum, mut own) = (vec![0.0; count], vec![0.0; count]);
        for &(factor, coefficient) in &self.data[datum] {
            let Some(function) = coefficient.function() else {
                sum[0] += factor * coefficient.at(point, 0.0);
                continue;
            };
            let is_known =
                function.taylor(point, self.setup.problem.time, [self.jacobian], &mut own);
            // At an end of the cell a formula may take the branch of the neighbour.
            if !is_known || !own.iter().all(|c| c.is_finite()) || (at - 0.5).abs() > 0.5 - 1e-6 {
                return Taylor::of_series(series, 2.0 * at - 1.0, count);
            }
            crate::base::kernel::add_scaled(&mut sum, factor, &own);
        }
        Taylor(sum)
    }
}

impl Residual {
    /// On a polynomial in `ξ − centre`.
    fn of(&self, v: &Taylor, centre: f64) -> f64 {
        let slope = v.derivative();
        let terms = self.points.iter().zip(&self.factors);
        terms
            .map(|(xi, [of_value, of_slope])| {
                of_value * v.at(xi - centre) + of_slope * slope.at(xi - centre)
            })
            .sum()
    }
}
