//! The skeleton system on the ranks of an MPI communicator, solved by PETSc.
//!
//! A small system is assembled and factorised. For a large one PETSc iterates with the same
//! [patches](crate::linalg::schwarz) as one process does, and solves the coarse problem itself. Each rank
//! then keeps just the sum of its own cells' matrices.

pub(crate) mod rows;

use std::ffi::CStr;
use std::sync::{Arc, OnceLock};

use super::assembly::BlockMatrix;
use super::schwarz::Decomposition;
use super::unknowns::Unknowns;
use super::{Accuracy, CellMatrices, Kind, PATIENCE};
use crate::base::ranks::petsc::{Krylov, Matrix, Preconditioner, Solver, has_option};
use crate::space::Space;
use crate::{Error, Result};
use rows::{Rows, Seams};

/// Up to this many unknowns, every rank factorises a definite matrix whole, which saves messages.
const REDUNDANT: usize = 1500;
/// By dimension, the most unknowns that are factorised by choice …
const DIRECT: [usize; 3] = [usize::MAX, 100_000, 8000];
/// … and after the iteration has failed.
const LAST_RESORT: [usize; 3] = [usize::MAX, 5_000_000, 300_000];
/// What the options of the coarse problem begin with.
const COARSE: &CStr = c"coarse_";

pub(super) struct Distributed {
    rows: Arc<Rows>,
    /// `None` without unknowns.
    solver: Option<Solver>,
    iterates: bool,
    /// What to factorise if the iteration fails, and the factors once it has.
    fallback: Option<Arc<dyn CellMatrices>>,
    factors: OnceLock<Solver>,
}

impl Distributed {
    /// Prepares to solve, within `memory` bytes on each rank, apart from those of any factors.
    pub(super) fn new<const D: usize>(
        space: &Space<D>,
        cells: &Arc<dyn CellMatrices>,
        unknowns: &Unknowns,
        kind: &Kind,
        memory: usize,
    ) -> Result<Self> {
        let rows = Arc::new(Rows::new(space.topology(), unknowns, memory)?);
        let is_chosen = has_option(c"", c"-pc_type");
        let may_fall_back =
            matches!(kind, Kind::Automatic) && !is_chosen && rows.total <= LAST_RESORT[D - 1];
        let cap = match kind {
            Kind::Custom(_) => {
                let cause = "on ranks of MPI, PETSc solves; choose its solver by its options";
                return Err(Error::Unsupported(cause.into()));
            }
            Kind::Iterative(cap) => Some(*cap),
            _ if is_chosen => Some(10 * PATIENCE),
            Kind::Automatic if rows.total > DIRECT[D - 1] => {
                Some(if may_fall_back { PATIENCE } else { 10 * PATIENCE })
            }
            Kind::Automatic | Kind::Direct | Kind::Pivoting => None,
        };
        let krylov =
            cap.map(if cells.is_energy() { Krylov::ConjugateGradients } else { Krylov::Gmres });
        let solver = match krylov {
            _ if rows.total == 0 => None,
            None => Some(factors(&rows, &**cells, unknowns, c"", cells.is_energy())?),
            Some(krylov) if is_chosen => {
                let matrix = rows.assemble(&**cells, unknowns)?;
                Some(Solver::new(matrix, c"", krylov, Preconditioner::Multigrid)?)
            }
            Some(krylov) => Some(two_level(&rows, space, &**cells, unknowns, krylov)?),
        };
        let fallback = (may_fall_back && cap.is_some()).then(|| cells.clone());
        Ok(Self { rows, solver, iterates: cap.is_some(), fallback, factors: OnceLock::new() })
    }

    /// Overwrites a load, summed over the ranks, with the solution. Returns the iterations.
    pub(super) fn solve(
        &self,
        unknowns: &Unknowns,
        values: &mut Vec<f64>,
        accuracy: Accuracy,
    ) -> Result<usize> {
        let Some(solver) = self.factors.get().or(self.solver.as_ref()) else { return Ok(0) };
        let share = |energy: f64| match energy {
            0.0 => 1.0,
            _ => accuracy.relative.max(accuracy.absolute / energy),
        };
        let is_first_choice = self.factors.get().is_none();
        match (solver.solve(&values[..self.rows.own], share), &self.fallback) {
            (Ok((solution, iterations)), _) => {
                *values = self.rows.spread(&solution);
                Ok(if self.iterates && is_first_choice { iterations } else { 0 })
            }
            (Err(Error::SolverCap { .. } | Error::Singular(_)), Some(cells)) if is_first_choice => {
                _ = self.factors.set(factors(&self.rows, &**cells, unknowns, c"", false)?);
                self.solve(unknowns, values, accuracy)
            }
            (Err(error), _) => Err(error),
        }
    }
}

fn factors(
    rows: &Rows,
    cells: &dyn CellMatrices,
    unknowns: &Unknowns,
    prefix: &CStr,
    is_definite: bool,
) -> Result<Solver> {
    let is_small = is_definite && rows.total <= REDUNDANT;
    let kind = if is_small { Preconditioner::Redundant } else { Preconditioner::Factors };
    Solver::new(rows.assemble(cells, unknowns)?, prefix, Krylov::None, kind)
}

/// A Krylov method with the two-level Schwarz preconditioner.
fn two_level<const D: usize>(
    rows: &Arc<Rows>,
    space: &Space<D>,
    cells: &dyn CellMatrices,
    unknowns: &Unknowns,
    krylov: Krylov,
) -> Result<Solver> {
    let (topology, parts) = (space.topology(), Decomposition::new(space, cells, unknowns));
    let matrix = BlockMatrix::new(unknowns, cells.is_symmetric());
    rows.afford(8 * matrix.nonzeros() + parts.bytes(unknowns))?;
    let matrix = matrix.assembled(cells, unknowns);
    let seams = Seams::new(topology, unknowns, &matrix);
    let submatrix = |blocks: &[u32]| seams.completed(&matrix, blocks);
    let patches = parts.patches(unknowns, cells.is_symmetric(), &submatrix);
    let coarse = Coarse::new(rows, space, cells, &parts, unknowns)?;

    let own = rows.clone();
    let multiply = Box::new(move |x: &[f64]| Ok(own.collect(matrix.times(&own.spread(x)))));
    let matrix = Matrix::of_action(&rows.ranks, rows.own, cells.is_symmetric(), multiply)?;
    let rows = rows.clone();
    let precondition = Box::new(move |residual: &[f64]| {
        let mut response = rows.collect(patches.apply(&rows.spread(residual)));
        coarse.as_ref().map_or(Ok(()), |coarse| coarse.add_response(residual, &mut response))?;
        Ok(response)
    });
    let name = c"patches round the edges, and a coarse problem with the prefix coarse_";
    Solver::new(matrix, c"", krylov, Preconditioner::Own(name, precondition))
}

struct Coarse {
    solver: Solver,
    /// Per coarse unknown that this rank owns, the unknown that it is.
    unknowns: Vec<u32>,
}

impl Coarse {
    /// Multigrid serves the vertices of a scalar, definite problem; anything else is factorised.
    fn new<const D: usize>(
        fine: &Rows,
        space: &Space<D>,
        cells: &dyn CellMatrices,
        parts: &Decomposition,
        unknowns: &Unknowns,
    ) -> Result<Option<Self>> {
        let topology = space.topology();
        let rows = Rows::new(topology, &parts.coarse, fine.memory)?;
        let is_vertex = |id| topology.entity(id).dimension() == 0;
        let only_vertices =
            topology.independent().all(|id| is_vertex(id) || parts.coarse.of_entity(id).is_empty());
        let is_plain =
            rows.ranks.all(only_vertices) && cells.is_energy() && unknowns.components == 1;
        let solver = match rows.total {
            0 => return Ok(None),
            total if is_plain && total > REDUNDANT => {
                let matrix = rows.assemble(cells, &parts.coarse)?;
                Solver::new(matrix, COARSE, Krylov::None, Preconditioner::Multigrid)?
            }
            _ => factors(&rows, cells, &parts.coarse, COARSE, cells.is_energy())?,
        };
        let mut unknowns = parts.coarse_unknowns(unknowns);
        unknowns.truncate(rows.own);
        Ok(Some(Self { solver, unknowns }))
    }

    fn add_response(&self, residual: &[f64], sum: &mut [f64]) -> Result<()> {
        let load: Vec<f64> = self.unknowns.iter().map(|&i| residual[i as usize]).collect();
        let response = self.solver.solve(&load, |_| Accuracy::FULL.relative)?.0;
        self.unknowns.iter().zip(response).for_each(|(&i, value)| sum[i as usize] += value);
        Ok(())
    }
}
