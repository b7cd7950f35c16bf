//! Iterative refinement, and the test of whether a system is singular or only badly conditioned.
//!
//! The residual is formed without the matrix, and keeps digits that the matrix loses in very thin
//! cells, in slender solids and at high contrasts. The factors then serve only as a preconditioner.
//! Where they are poor on a few modes, conjugate directions find those in about as many rounds.

use super::directions::Directions;
use super::factored::Factored;
use super::rounding::WITHIN_ROUNDING;
use crate::linalg::Accuracy;
use crate::problem::setup::Setup;
use crate::space::blocks::ElementVector;
use crate::{Error, Result};

/// Refinement ends once a correction has this share of the solution's energy. The next would be at
/// most as much smaller again.
const SETTLED: f64 = 1e-16;

/// A solve that stalls with corrections of this share is accepted, and they count as its rounding.
const TOLERABLE: f64 = 1e-9;

/// Plain rounds go on while each leaves at most this share of the last correction's energy.
const FAST: f64 = 1e-2;

/// The most rounds, how many of them in a row may gain nothing, and the directions that are kept.
const ROUNDS: usize = 80;
const IDLE_ROUNDS: usize = 8;
const DIRECTIONS: usize = 8;

/// So many idle rounds are enough once the corrections are tolerable.
const IDLE_ROUNDS_OF_NOISE: usize = 3;

/// A null vector has less than this share of the energy that the surrogates give it. A plate keeps the
/// square of its slenderness, and cannot be solved below about 1e-9.
const NULL: f64 = 1e-13;

/// The load less `a(u, ·)`.
pub(super) type Residual<'a, const D: usize> = &'a dyn Fn(&ElementVector<D>) -> ElementVector<D>;

/// The rounds of one solve.
struct Refinement<'a, const D: usize> {
    factored: &'a Factored<D>,
    u: ElementVector<D>,
    /// Begun when plain rounds are slow.
    directions: Option<Directions<D>>,
    /// The energy of the last correction and of the least, and the rounds since that.
    last: f64,
    least: f64,
    idle: usize,
}

impl<'a, const D: usize> Refinement<'a, D> {
    fn new(factored: &'a Factored<D>, u: ElementVector<D>) -> Self {
        Self { factored, u, directions: None, last: f64::INFINITY, least: f64::INFINITY, idle: 0 }
    }

    /// Corrects `u` for its residual. Returns the energy of the correction, which is zero if the
    /// cells' shares of the residual cancel to rounding.
    fn round(&mut self, residual: &ElementVector<D>, accuracy: Accuracy) -> Result<f64> {
        let (factored, mut step) = (self.factored, 1.0);
        let correction = factored.solve_to(residual, accuracy)?;
        let energy = |z: &ElementVector<D>| match factored.is_energy {
            true => z.dot(residual).abs(),
            false => factored.energies(z).sum(),
        };
        let mut change = energy(&correction);
        if self.directions.is_none() && change > FAST * self.last {
            // An odd load on even functions, say, leaves a solution that is rounding itself.
            if factored.is_energy && correction.is_rounding_response(residual) {
                return Ok(0.0);
            }
            self.directions = Some(Directions::keeping(DIRECTIONS));
        }
        let mut direction = &correction;
        if let Some(directions) = &mut self.directions {
            let (new, curvature) =
                directions.add_with(correction.clone(), &|z| factored.product(z));
            (direction, step) = (&new.function, new.function.dot(residual) / curvature);
            change = change
                .max(energy(direction) * if factored.is_energy { step.abs() } else { step * step });
        }
        if step.is_finite() && change.is_finite() {
            self.u.add_scaled(step, direction);
        }
        self.idle = if change < 0.5 * self.least { 0 } else { self.idle + 1 };
        (self.last, self.least) = (change, change.min(self.least));
        Ok(change)
    }

    fn is_stuck(&self) -> bool {
        self.idle >= IDLE_ROUNDS || self.last.is_nan()
    }
}

impl<const D: usize> Factored<D> {
    /// Solves from `u`, which must have the Dirichlet data. Returns the solution, and the energy of
    /// what still changed from round to round if the refinement stalled.
    pub(super) fn refine(
        &self,
        u: ElementVector<D>,
        residual: Residual<D>,
        accuracy: Accuracy,
    ) -> Result<(ElementVector<D>, f64)> {
        let is_lifted = self.space().mesh().ranks().any(u.values.iter().any(|&value| value != 0.0));
        let mut rounds = Refinement::new(self, u);
        let first = rounds.round(&residual(&rounds.u), accuracy)?;
        // The first correction also undoes the lifting, which can have far more energy than the solution.
        let gradient = || self.energies_in_parts(&rounds.u).total(|energy| energy.gradient);
        let size = if is_lifted { first.min(gradient()) } else { first };
        let absolute = accuracy.absolute.max(accuracy.relative * size);
        let size = size + self.wave_energy(&rounds.u);
        let floor =
            WITHIN_ROUNDING * self.last_place_energy(&rounds.u).max(f64::EPSILON.powi(2) * first);
        for _ in (1..ROUNDS).take_while(|_| first != 0.0) {
            let change = rounds.round(&residual(&rounds.u), Accuracy { absolute, ..accuracy })?;
            if change <= (SETTLED * size).max(absolute).max(floor) {
                return Ok((rounds.u, 0.0));
            }
            // Corrections that are rounding only mislead the conjugate directions.
            if rounds.is_stuck()
                || (rounds.idle >= IDLE_ROUNDS_OF_NOISE && change <= TOLERABLE * size)
            {
                break;
            }
        }
        if first == 0.0 || rounds.last <= TOLERABLE * self.size_of(&rounds.u) {
            return Ok((rounds.u, if first == 0.0 { 0.0 } else { rounds.last }));
        }
        Err(self.beyond_precision())
    }

    /// The squared size that corrections are judged against.
    fn size_of(&self, u: &ElementVector<D>) -> f64 {
        self.energies(u).sum() + self.wave_energy(u)
    }

    /// The function that a load causes, to all digits.
    pub(crate) fn refined_solve(&self, load: &ElementVector<D>) -> Result<ElementVector<D>> {
        let residual = |u: &ElementVector<D>| {
            let mut residual = load.clone();
            self.add_product(u, -1.0, &mut residual);
            residual
        };
        self.refine(load.zeros_like(), &residual, Accuracy::FULL).map(|solved| solved.0)
    }

    /// The function that a load causes, to a few digits.
    ///
    /// Rounding can make the factors too stiff on a soft mode, by as much as the cells are `soft`. A
    /// correction then shows only that share of the error, and must be so much smaller.
    pub(crate) fn response(
        &self,
        load: &ElementVector<D>,
        softness: f64,
    ) -> Result<ElementVector<D>> {
        const ENOUGH: f64 = 1e-3;
        const FEW_LAST_PLACES: f64 = 1e-13;
        let accuracy = Accuracy { relative: ENOUGH * ENOUGH, ..Accuracy::ROUGH };
        let residual = |u: &ElementVector<D>| {
            let mut residual = load.clone();
            self.add_product(u, -1.0, &mut residual);
            residual
        };
        let mut rounds = Refinement::new(self, self.solve_to(load, accuracy)?);
        // The residual of an exact solution is a few last places of the cells' shares, and has no digits to refine.
        if rounds.u.cancels(load, FEW_LAST_PLACES) {
            return Ok(rounds.u);
        }
        let share = (ENOUGH / softness.sqrt()).max(TOLERABLE);
        for _ in 0..ROUNDS {
            let change = rounds.round(&residual(&rounds.u), accuracy)?;
            if change <= share * self.size_of(&rounds.u) {
                return Ok(rounds.u);
            }
            if rounds.is_stuck() {
                break;
            }
        }
        Err(self.beyond_precision())
    }

    /// Refuses a matrix with a null space, or one too near that: without a load, refinement must take
    /// any function to zero. What it leaves of one tells the cause.
    pub(super) fn check_regular(&self, setup: &Setup<D>) -> Result<()> {
        /// The share of the squared coefficients that may be left.
        const GONE: f64 = 1e-9;
        let mut rounds = Refinement::new(self, self.scrambled());
        let start = rounds.u.dot(&rounds.u);
        for _ in 0..ROUNDS {
            let mut residual = rounds.u.zeros_like();
            self.add_product(&rounds.u, -1.0, &mut residual);
            let change = match rounds.round(&residual, Accuracy::FULL) {
                Err(Error::Singular(_)) => break,
                change => change?,
            };
            if rounds.u.dot(&rounds.u) <= GONE * start {
                return Ok(());
            }
            if change == 0.0 || rounds.is_stuck() {
                break;
            }
        }
        let left = &rounds.u;
        let is_null = self.energies(left).sum()
            <= NULL * self.surrogate_energy(left) + WITHIN_ROUNDING * self.last_place_energy(left);
        Err(match setup.components() {
            1 if setup.is_plainly_held() => self.beyond_precision(),
            1 => Error::Singular(
                "the reaction is zero or at an eigenvalue, and no condition fixes the solution"
                    .into(),
            ),
            _ if is_null || rounds.last.is_nan() => Error::Singular(
                "the boundary conditions leave a motion free, such as a rotation".into(),
            ),
            // It is only soft, and the solve itself will show whether its load settles.
            _ => return Ok(()),
        })
    }

    /// The largest conductivity of any cell over the least.
    pub(super) fn contrast(&self) -> f64 {
        self.largest(|surrogate| surrogate.conductivity())
            * self.largest(|surrogate| surrogate.conductivity().recip())
    }

    fn largest(&self, of: fn(&crate::element::surrogate::Surrogate<D>) -> f64) -> f64 {
        let mesh = self.space().mesh();
        let own = mesh
            .own_cells()
            .filter(|&cell| !mesh.coarse().is_layer(mesh.root(cell)))
            .flat_map(|cell| self.surrogates(cell));
        mesh.ranks().max(own.map(of).fold(0.0, f64::max))
    }

    /// Names what has most likely cost the digits, by its share in the condition number.
    fn beyond_precision(&self) -> Error {
        let (contrast, mismatch) = (self.contrast(), self.largest(|surrogate| surrogate.mismatch));
        let aspect = self.largest(|s| {
            s.sizes.into_iter().fold(0.0, f64::max) / s.sizes.into_iter().fold(f64::MAX, f64::min)
        });
        let slenderness = self
            .space()
            .mesh()
            .own_cells()
            .filter_map(|cell| Some(self.operator(cell).on_simplex()?.slenderness));
        let aspect = aspect.max(self.space().mesh().ranks().max(slenderness.fold(0.0, f64::max)));
        let is_system = self.skeleton.unknowns.components > 1;
        let causes = [
            (
                contrast,
                format!("the stiffest material is {contrast:.0e} times as stiff as the softest"),
            ),
            (
                aspect.powi(if is_system { 4 } else { 2 }),
                format!("the part or its cells are {aspect:.0e} times as long as thick"),
            ),
            (
                mismatch,
                format!(
                    "the material is {mismatch:.0e} times as stiff in one way as in another, or a cell is that flat"
                ),
            ),
            (
                if self.largest(|s| s.negative_mass) > 0.0 { 1e12 } else { 0.0 },
                "the negative reaction is at an eigenvalue".into(),
            ),
            (
                1e6,
                match self.space().mesh().ranks().is_mpi() {
                    true => {
                        "it is nearly singular, unless options for PETSc make the solves too rough"
                            .into()
                    }
                    false => {
                        "it is nearly singular, as when the part is very slender or barely held"
                            .into()
                    }
                },
            ),
        ];
        let cause = causes.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default().1;
        Error::Singular(format!(
            "its solution does not settle in double precision, because {cause}"
        ))
    }
}
