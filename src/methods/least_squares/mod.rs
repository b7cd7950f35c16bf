//! First-order system least squares with a discrete negative norm (Kim and Shin, 2006).

mod cell;
mod functional;
mod jump;
mod norm;

use super::{Extras, GalerkinReference, unsupported};
use crate::mesh::Mesh;
use crate::mesh::entity::Face;
use crate::problem::Problem;
use crate::solve::{Galerkin, Request, Solution, Solver};
use crate::space::blocks::ElementVector;
use crate::{Error, Result};
use functional::Functional;

const NAME: &str = "least-squares";

/// The factor by which conjugate gradients cut the preconditioned residual.
const REDUCTION: f64 = 1e-8;
/// The same where an error is expected, and an estimate will count whatever is left.
const LOOSE_REDUCTION: f64 = 1e-4;

/// The weight in the integrals of [`LeastSquares`], which also sets its nodes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Weight {
    /// The weight 1, on any mesh.
    #[default]
    Legendre,
    /// `Π(1 − ξᵢ²)^−½`, on one cell with Dirichlet conditions all round.
    Chebyshev,
}

/// Least squares for a scalar `u` and its flux `q = A∇u`, with Kim and Shin's functional (4.5).
///
/// With `r = f + ∇·q − b·A⁻¹q − c u`, it minimises
///
/// `α N⁻² ‖r‖² + β (r, T_N r) + ‖A^−½ (q − A∇u)‖²`,
///
/// where `T_N` inverts the definite part of the operator in the discrete space. The first term is
/// scaled by each cell's size and coefficients. On several cells the flux may jump, and its normal
/// jumps count as a part of `r`. The system is definite whatever the convection and reaction;
/// conjugate gradients solve it without a matrix, starting from the Galerkin solution.
///
/// The solution has the [flux](Solution::flux) and each cell's share of the
/// [functional](Solution::functional). The default strategy marks by those shares.
#[derive(Debug)]
pub struct LeastSquares<const D: usize> {
    settings: Settings,
    galerkin: Galerkin<D>,
}

#[derive(Debug, Clone, Copy)]
struct Settings {
    weight: Weight,
    alpha: f64,
    beta: f64,
    max_iterations: usize,
}

impl<const D: usize> Default for LeastSquares<D> {
    fn default() -> Self {
        let settings =
            Settings { weight: Weight::Legendre, alpha: 1.0, beta: 1.0, max_iterations: 10_000 };
        Self { settings, galerkin: Galerkin::new() }
    }
}

impl<const D: usize> LeastSquares<D> {
    /// With the Legendre weight and `α = β = 1`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the weight.
    pub fn weight(mut self, weight: Weight) -> Self {
        self.settings.weight = weight;
        self
    }

    /// Sets `α > 0`, the share of the residual's L² norm.
    pub fn alpha(mut self, alpha: f64) -> Self {
        self.settings.alpha = alpha;
        self
    }

    /// Sets `β > 0`, the share of the residual's discrete negative norm.
    pub fn beta(mut self, beta: f64) -> Self {
        self.settings.beta = beta;
        self
    }

    /// Sets the cap on conjugate gradient iterations; 10 000 by default.
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.settings.max_iterations = iterations;
        self
    }

    pub(crate) fn check(&self) -> Result<()> {
        let factors = [("alpha", self.settings.alpha), ("beta", self.settings.beta)];
        match factors.into_iter().find(|factor| !(1e-6..=1e6).contains(&factor.1)) {
            Some((name, value)) => Err(Error::out_of_range(name, value, "from 1e-6 to 1e6")),
            None => Ok(()),
        }
    }
}

impl<const D: usize> Solver<D> for LeastSquares<D> {
    #[inline(never)]
    fn solve(
        &mut self,
        problem: &Problem<D>,
        mesh: &Mesh<D>,
        request: &Request,
    ) -> Result<Solution<D>> {
        let mesh = &mesh.with_simplices_cut();
        let settings = self.settings;
        self.check()?;
        if settings.weight == Weight::Chebyshev && mesh.cell_count() > 1 {
            let instead = "the Legendre weight, or one cell and the strategy `none`";
            return Err(unsupported(NAME, "several cells with the Chebyshev weight", instead));
        }
        let companion = GalerkinReference::new(NAME, &mut self.galerkin, problem, mesh, request)?;
        let (setup, galerkin) = (&companion.system.setup, companion.solution.field().blocks());
        let is_dirichlet = |face| {
            setup
                .coarse
                .roots()
                .all(|root| setup.condition(root, face, 0).is_some_and(|c| c.is_dirichlet()))
        };
        if settings.weight == Weight::Chebyshev && !Face::all::<D>().all(is_dirichlet) {
            let what = "Neumann or Robin conditions with the Chebyshev weight";
            return Err(unsupported(NAME, what, "the Legendre weight"));
        }
        let dofs = companion.solution.dofs() + D * galerkin.layout.len();
        if dofs > request.dofs {
            return Err(Error::TooManyUnknowns { dofs });
        }
        let (u, extras) = mesh.stage(|| {
            let functional = Functional::new(&companion.system, settings, request.memory)?;
            let mut pair = functional.with_flux(galerkin);
            let reduction = request.expected_error.map_or(REDUCTION, |_| LOOSE_REDUCTION);
            let iterations = minimise(&functional, &mut pair, reduction, settings.max_iterations)?;
            let extras = Extras {
                flux: Some(functional.flux(&pair)),
                functional: Some(functional.shares(&pair)?),
                iterations: Some(iterations),
                ..Extras::default()
            };
            Ok::<_, Error>((functional::scalar(&pair), extras))
        })?;
        Ok(companion.finish(u, dofs, extras))
    }
}

/// Preconditioned conjugate gradients from `pair`; returns the number of iterations.
fn minimise<const D: usize>(
    functional: &Functional<D>,
    pair: &mut ElementVector<D>,
    reduction: f64,
    most: usize,
) -> Result<usize> {
    let mut gradient = functional.gradient(pair, true)?;
    let mut direction = functional.precondition(&gradient)?;
    let first = gradient.dot(&direction);
    let (mut size, mut iterations) = (first, 0);
    while size > reduction * reduction * first {
        if iterations == most {
            return Err(Error::SolverCap { iterations, residual: (size / first).sqrt() });
        }
        let product = functional.gradient(&direction, false)?;
        let step = size / direction.dot(&product);
        // Only rounding is left, as when the start was exact.
        if !(step > 0.0 && step.is_finite()) {
            break;
        }
        pair.add_scaled(-step, &direction);
        gradient.add_scaled(-step, &product);
        let mut next = functional.precondition(&gradient)?;
        let previous = std::mem::replace(&mut size, gradient.dot(&next));
        next.add_scaled(size / previous, &direction);
        (direction, iterations) = (next, iterations + 1);
    }
    if !(0.0..f64::INFINITY).contains(&size) {
        let cause =
            "the least-squares functional is not definite in floating point; use `galerkin`";
        return Err(Error::Singular(cause.into()));
    }
    Ok(iterations)
}
