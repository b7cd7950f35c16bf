//! The Galerkin method.

use std::sync::Arc;

use super::cells::{Loads, Operators};
use super::dirichlet::Dirichlet;
use super::factored::Factored;
use super::floating::{held_entries, settle};
use super::newton::Newton;
use super::rotations::Rotations;
use super::rounding::ROUNDED_DATA;
use super::system::System;
use super::{Request, Solution, Solver};
use crate::linalg::altered::Altered;
use crate::linalg::unknowns::Unknowns;
use crate::linalg::{LinearSolver, Skeleton};
use crate::mesh::Mesh;
use crate::polynomials::tensor::size;
use crate::problem::Problem;
use crate::problem::setup::Setup;
use crate::quadrature::adaptive::Goal;
use crate::space::{Field, Space};
use crate::{Error, Result};

/// The share by which the diagonal grows if rounding has cost a pivot: a few units in its last place.
const DIAGONAL_SHIFT: f64 = 32.0 * f64::EPSILON;

/// Up to this contrast of the materials, positive pivots show that a scalar system or a clamped solid is regular.
const SAFE_CONTRAST: f64 = 1e10;

/// The Galerkin method with static condensation: the default [`Solver`].
///
/// A nonlinear problem is solved by a damped Newton method, from the solution on the last mesh.
///
/// It remembers its last solve, and reuses the work on every cell that the next mesh has too.
#[derive(Default)]
pub struct Galerkin<const D: usize> {
    linear_solver: LinearSolver,
    setup: Option<Arc<Setup<D>>>,
    operators: Option<Arc<Operators<D>>>,
    loads: Option<Arc<Loads<D>>>,
    /// Whether this setup has had a positive definite system.
    is_regular: bool,
    newton: Newton<D>,
}

impl<const D: usize> std::fmt::Debug for Galerkin<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Galerkin with the linear solver {:?}", self.linear_solver)
    }
}

impl<const D: usize> Galerkin<D> {
    /// A solver with nothing remembered.
    pub fn new() -> Self {
        Self::default()
    }

    /// A solver that need not search the data of this problem again.
    pub(crate) fn with_setup(setup: Arc<Setup<D>>) -> Self {
        Self { setup: Some(setup), ..Self::default() }
    }

    /// One that goes on from a solution of the same problem.
    pub(crate) fn after(solution: &Solution<D>) -> Self {
        match solution.linearisation {
            Some(_) => Self { newton: Newton::from(solution.field()), ..Self::default() },
            None => Self::with_setup(solution.setup.clone()),
        }
    }

    /// Overrides the automatic choice of how to solve the skeleton system.
    pub fn linear_solver(self, linear_solver: LinearSolver) -> Self {
        Self { linear_solver, ..self }
    }

    fn setup(&mut self, problem: &Problem<D>, mesh: &Mesh<D>) -> Result<Arc<Setup<D>>> {
        if let Some(setup) = self.setup.as_ref().filter(|setup| setup.fits(problem, mesh)) {
            return Ok(setup.clone());
        }
        (self.operators, self.loads, self.is_regular) = (None, None, false);
        Ok(self.setup.insert(Arc::new(mesh.ranks().agree(Setup::new(problem, mesh))?)).clone())
    }

    pub(crate) fn system(
        &mut self,
        problem: &Problem<D>,
        mesh: &Mesh<D>,
        request: &Request,
    ) -> Result<System<D>> {
        let setup = self.setup(problem, mesh)?;
        let mut old = self.operators.take().filter(|old| old.enrichment == request.enrichment);
        let old_loads = self.loads.take();
        let space = space_for(&setup, mesh, request)?;
        let mesh = &space.mesh().clone();
        old.as_mut().and_then(Arc::get_mut).into_iter().for_each(|old| old.release_changed(&space));
        let cells = Arc::new(Operators::new(
            &setup,
            space,
            request.enrichment,
            old.as_deref(),
            request.memory,
        )?);
        drop(old);

        self.operators = Some(cells.clone());
        let (data, factored) = mesh.ranks().join(
            || integrate_data(&setup, &cells, request, old_loads.as_deref()),
            || {
                factor_after(
                    &setup,
                    cells.clone(),
                    &self.linear_solver.reused(request.is_for_quantities),
                    self.is_regular,
                )
            },
        );
        let ((dirichlet, loads), factored) = (data?, Arc::new(factored?));
        (self.loads, self.is_regular) = (Some(loads.clone()), factored.is_energy);
        Ok(System::new(setup, factored, loads, dirichlet).for_request(request))
    }
}

impl<const D: usize> Solver<D> for Galerkin<D> {
    #[inline(never)]
    fn solve(
        &mut self,
        problem: &Problem<D>,
        mesh: &Mesh<D>,
        request: &Request,
    ) -> Result<Solution<D>> {
        let solution = mesh.stage(|| match problem.is_nonlinear() {
            true => self.newton.solve(problem, mesh, request, &self.linear_solver),
            false => solve_system(self.system(problem, mesh, request)?),
        })?;
        Ok(Solution { recipe: Some((self.linear_solver.clone(), *request)), ..solution })
    }
}

/// The space on a mesh, with those simplices cut that must be.
pub(crate) fn space_for<const D: usize>(
    setup: &Setup<D>,
    mesh: &Mesh<D>,
    request: &Request,
) -> Result<Arc<Space<D>>> {
    request.check()?;
    let space = Arc::new(Space::new(&setup.admissible(mesh)));
    match count_dofs(setup, &space) {
        dofs if dofs > request.dofs => Err(Error::TooManyUnknowns { dofs }),
        _ => Ok(space),
    }
}

pub(crate) fn integrate_data<const D: usize>(
    setup: &Setup<D>,
    cells: &Operators<D>,
    request: &Request,
    old: Option<&Loads<D>>,
) -> Result<(Dirichlet<D>, Arc<Loads<D>>)> {
    let mesh = cells.space.mesh();
    let mut goal = quadrature_goal(request, mesh);
    // A negative reaction can amplify an error of the load, by as much as it is near a resonance.
    if !cells.operators.all(|operator| !operator.has_negative_reaction()) {
        (goal.share, goal.floor) = (0.01 * goal.share, 0.01 * goal.floor);
    }
    let dirichlet = Dirichlet::new(setup, cells, goal)?;
    // A source that is zero but for rounding must not be resolved.
    let rounding = ROUNDED_DATA * dirichlet.rough_energy(cells);
    goal.floor = goal.floor.max(rounding / mesh.cell_count() as f64);
    Ok((dirichlet, Arc::new(cells.loads(setup, goal, old)?)))
}

pub(crate) fn solve_system<const D: usize>(system: System<D>) -> Result<Solution<D>> {
    let solution = solve_balanced(system)?;
    match &solution.imbalance {
        Some(imbalance) if imbalance.is_certain(solution.setup.symmetric) => Err(imbalance.error()),
        _ => Ok(solution),
    }
}

/// Where the loads leave a free motion out of balance, a load in the shape of that motion takes up the rest.
pub(crate) fn solve_balanced<const D: usize>(mut system: System<D>) -> Result<Solution<D>> {
    let rotations = Rotations::balance(&mut system)?;
    let held = system.solve_from(system.lifting())?;
    let (mut u, imbalance) = settle(&mut system, held)?;
    rotations.remove_from(&mut u);
    let is_symmetric = system.setup.symmetric;
    let imbalance =
        imbalance.into_iter().chain(rotations.imbalance.clone()).reduce(|force, moment| {
            if force.is_certain(is_symmetric) || force.relative > moment.relative {
                force
            } else {
                moment
            }
        });
    system.rotations = rotations;
    let field = Field::new(system.space().mesh().clone(), u);
    Ok(Solution { imbalance, ..Solution::of_system(system, field) })
}

/// One pass through the factors, with no refinement and no check.
pub(crate) fn solve_once<const D: usize>(system: System<D>) -> Result<Solution<D>> {
    let mut u = system.lifting();
    system.project(&mut u)?;
    let field = Field::new(system.space().mesh().clone(), u);
    Ok(Solution::of_system(system, field))
}

/// Interior modes count; Dirichlet and hanging ones do not.
pub(crate) fn count_dofs<const D: usize>(setup: &Setup<D>, space: &Space<D>) -> usize {
    let interior: usize = space.mesh().cells().map(|cell| size(space.interior(cell))).sum();
    let skeleton =
        space.topology().entities.iter().filter(|entity| !entity.hangs()).map(|entity| {
            size(entity.modes(0))
                * (0..setup.components())
                    .filter(|&c| setup.dirichlet(entity.coarse, c).is_none())
                    .count()
        });
    interior * setup.components() + skeleton.sum::<usize>()
}

/// Quadrature errors may take a small share of the expected error, evenly spread over the cells.
pub(crate) fn quadrature_goal<const D: usize>(request: &Request, mesh: &Mesh<D>) -> Goal {
    let count = mesh.cell_count();
    let most_pieces = (8_000_000 / count.next_power_of_two()).clamp(16, 2000);
    match request.expected_error {
        Some(error) => Goal {
            // A quantity may need far more digits than the solution has, but not yet on the first mesh.
            share: match request.is_for_quantities {
                true if error > 0.0 => 1e-12,
                true => 1e-6,
                false => 0.02,
            },
            floor: 0.02 * error * error / count as f64,
            most_pieces,
            caution: 16.0,
        },
        None => Goal { share: 1e-8, floor: 0.0, most_pieces, caution: 1.0 },
    }
}

pub(crate) fn factor<const D: usize>(
    setup: &Setup<D>,
    cells: Arc<Operators<D>>,
    solver: &LinearSolver,
) -> Result<Factored<D>> {
    factor_after(setup, cells, solver, false)
}

/// The factors of a form's transpose, which is as regular as the form itself.
pub(crate) fn factor_transposed<const D: usize>(
    setup: &Setup<D>,
    cells: Arc<Operators<D>>,
) -> Result<Factored<D>> {
    factor_unchecked(setup, cells, &LinearSolver::default()).map(|(factored, _)| factored)
}

/// Also returns whether the diagonal had to be shifted.
fn factor_unchecked<const D: usize>(
    setup: &Setup<D>,
    cells: Arc<Operators<D>>,
    solver: &LinearSolver,
) -> Result<(Factored<D>, bool)> {
    let (space, components) = (&cells.space, setup.components());
    let mut held: Vec<usize> = held_entries(setup, space).into_iter().flatten().collect();
    held.sort_unstable();
    let unknowns = Unknowns::new(space, components, &|id, entry| {
        setup.dirichlet(space.topology().entity(id).coarse, entry % components).is_none()
            && held.binary_search(&entry).is_err()
    });
    let prepare =
        |matrices, unknowns| Skeleton::new(space, &matrices, unknowns, solver, cells.spare_memory);
    let mut skeleton = prepare(cells.clone() as _, unknowns)?;
    // The form is semi-definite, so a pivot that is not positive has been lost to rounding.
    let is_shifted = cells.is_energy && !skeleton.definite;
    if is_shifted {
        let unknowns = skeleton.into_unknowns();
        skeleton = prepare(Altered::shifted(cells.clone(), DIAGONAL_SHIFT), unknowns)?;
    }
    let is_energy = skeleton.definite && cells.is_energy;
    Ok((Factored { skeleton, cells, is_energy }, is_shifted))
}

/// A form that `was_regular` on one mesh has no null space on another.
pub(super) fn factor_after<const D: usize>(
    setup: &Setup<D>,
    cells: Arc<Operators<D>>,
    solver: &LinearSolver,
    was_regular: bool,
) -> Result<Factored<D>> {
    let (factored, is_shifted) = factor_unchecked(setup, cells, solver)?;
    let is_energy = factored.is_energy;
    // A null space that conditions leave open shows on the coarse mesh already.
    let mesh = factored.space().mesh();
    let is_coarse = mesh.cells().all(|cell| mesh.levels(cell).iter().all(|&level| level <= 4));
    if is_coarse && !(was_regular && is_energy) && factored.space().numbering.added == 0 {
        let is_safe = is_energy && !is_shifted && (setup.is_plainly_held() || setup.is_clamped());
        if !is_safe || factored.contrast() > SAFE_CONTRAST {
            factored.check_regular(setup)?;
        }
    }
    Ok(factored)
}
