//! The system that is left for the modes of vertices, edges and faces, and the ways to solve it.

pub(crate) mod altered;
pub(crate) mod assembly;
pub(crate) mod condense;
mod dissection;
#[cfg(feature = "mpi")]
mod distributed;
mod frontal;
mod krylov;
mod lists;
pub(crate) mod local;
mod schwarz;
mod sparse;
pub(crate) mod subdomains;
pub(crate) mod unknowns;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

pub use sparse::{Factorize, Inverse};

use crate::space::Space;
use crate::{Error, Ranks, Result};
use assembly::BlockMatrix;
use frontal::{Analysis, Front};
use krylov::Krylov;
use local::LocalMatrix;
use schwarz::{Decomposition, Schwarz};
use unknowns::Unknowns;

/// The iterations that the automatic choice gives the iterative solver before it factorises after all.
const PATIENCE: usize = 300;

/// An iterative solve costs about as much as this many operations of a factorisation, per entry of
/// the cells' matrices.
const ITERATIVE_COST: f64 = 1000.0;

/// With waves it costs this many times more, since the coarse problem does not carry them.
const WAVE_COST: f64 = 20.0;

/// And this many times more where adjoint problems are solved and estimated with the same matrix.
const REUSES: f64 = 4.0;

/// How the skeleton system is solved. The default chooses, step by step, what is fastest. On a
/// [distributed](crate::Mesh::distributed) mesh, PETSc factorises or iterates in the place of each.
#[derive(Clone, Default)]
pub struct LinearSolver(
    Kind,
    /// Whether each matrix will serve many loads.
    bool,
);

#[derive(Clone, Default)]
enum Kind {
    #[default]
    Automatic,
    Direct,
    Iterative(usize),
    Pivoting,
    Custom(Arc<dyn Factorize>),
}

impl LinearSolver {
    fn of(kind: Kind) -> Self {
        Self(kind, false)
    }

    /// The same for a matrix that serves adjoint problems too, if it `is_reused`.
    pub(crate) fn reused(&self, is_reused: bool) -> Self {
        Self(self.0.clone(), is_reused)
    }

    /// Nested dissection with dense fronts.
    pub fn direct() -> Self {
        Self::of(Kind::Direct)
    }

    /// A Krylov method with a two-level Schwarz preconditioner, which fails after `cap` iterations.
    pub fn iterative(cap: usize) -> Self {
        Self::of(Kind::Iterative(cap))
    }

    /// Sparse Cholesky, or sparse LU with pivoting over all rows. It is slower than
    /// [`direct`](Self::direct), and safer for a strongly indefinite system.
    pub fn pivoting() -> Self {
        Self::of(Kind::Pivoting)
    }

    /// The names that [`named`](Self::named) knows.
    pub const NAMES: &[&str] = &["automatic", "direct", "iterative", "pivoting"];

    /// One of [`NAMES`](Self::NAMES). Only `iterative` heeds the cap, which is 3000 by default.
    pub fn named(name: &str, cap: Option<usize>) -> Result<Self> {
        match name {
            "automatic" => Ok(Self::default()),
            "direct" => Ok(Self::direct()),
            "iterative" => Ok(Self::iterative(cap.unwrap_or(10 * PATIENCE))),
            "pivoting" => Ok(Self::pivoting()),
            _ => {
                let expected = format!("one of {}", Self::NAMES.join(", "));
                Err(Error::out_of_range("the linear solver", name, expected))
            }
        }
    }

    pub(crate) fn is_automatic(&self) -> bool {
        matches!(self.0, Kind::Automatic)
    }

    /// Your own solver.
    pub fn custom(solver: impl Factorize + 'static) -> Self {
        Self::of(Kind::Custom(Arc::new(solver)))
    }
}

impl std::fmt::Debug for LinearSolver {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self.0 {
            Kind::Automatic => "automatic",
            Kind::Direct => "direct",
            Kind::Iterative(_) => "iterative",
            Kind::Pivoting => "pivoting",
            Kind::Custom(_) => "custom",
        })
    }
}

/// The condensed matrices of all cells.
pub(crate) trait CellMatrices: Send + Sync {
    fn is_symmetric(&self) -> bool;

    /// Whether each matrix is known to be symmetric and positive semi-definite.
    fn is_energy(&self) -> bool;

    /// Per entity, whether a cell of this rank couples it to the opposite side so strongly that only
    /// a coarse problem can hold the two together.
    fn tied_entities(&self) -> Vec<bool>;

    /// By the position of a cell among this rank's.
    fn local(&self, cell: usize, unknowns: &Unknowns) -> LocalMatrix;
}

/// The energy of the error that an iterative solve may leave: the larger of the two.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Accuracy {
    pub absolute: f64,
    /// To the energy of the solution.
    pub relative: f64,
}

impl Accuracy {
    pub(crate) const FULL: Self = Self { absolute: 0.0, relative: 1e-20 };
    /// For use as a preconditioner.
    pub(crate) const ROUGH: Self = Self { absolute: 0.0, relative: 1e-2 };

    fn is_met(self, energy: f64, first: f64) -> bool {
        energy.abs() <= self.absolute.max(self.relative * first.abs())
    }
}

pub(crate) struct Skeleton {
    pub unknowns: Unknowns,
    method: Method,
    /// Whether the matrix is symmetric and has shown no sign of being indefinite.
    pub definite: bool,
    /// What it holds, and the operations that it took to prepare.
    pub bytes: usize,
    pub operations: f64,
    /// The most that one solve has taken.
    iterations: AtomicUsize,
}

enum Method {
    Direct(Front),
    Iterative(Box<Iterative>),
    Assembled(Box<dyn Inverse>),
    #[cfg(feature = "mpi")]
    Distributed(Box<distributed::Distributed>),
}

struct Iterative {
    matrix: BlockMatrix,
    preconditioner: Schwarz,
    /// The inverse diagonal; `None` where conjugate gradients apply.
    weights: Option<Vec<f64>>,
    cap: usize,
    /// What to do if the iteration fails, and the factors once it has.
    fallback: Option<(Analysis, Arc<dyn CellMatrices>)>,
    factors: OnceLock<Front>,
}

impl Skeleton {
    /// Prepares to solve, within `memory` bytes.
    pub(crate) fn new<const D: usize>(
        space: &Space<D>,
        cells: &Arc<dyn CellMatrices>,
        unknowns: Unknowns,
        solver: &LinearSolver,
        memory: usize,
    ) -> Result<Self> {
        #[cfg(feature = "mpi")]
        if space.mesh().ranks().is_mpi() {
            let method = distributed::Distributed::new(space, cells, &unknowns, &solver.0, memory)?;
            return Ok(Self::with(
                Method::Distributed(Box::new(method)),
                unknowns,
                cells.is_energy(),
            ));
        }
        let within = |bytes| afford(space.mesh().ranks(), bytes, memory);
        let analysis = Analysis::new(&unknowns, cells.is_symmetric());
        let fits = analysis.bytes <= memory;
        let has_waves = cells.is_symmetric() && !cells.is_energy();
        let iterative_cost = ITERATIVE_COST
            * if has_waves { WAVE_COST } else { 1.0 }
            * if solver.1 { REUSES } else { 1.0 };
        let cap = match &solver.0 {
            _ if unknowns.len() == 0 => None,
            kind @ (Kind::Pivoting | Kind::Custom(_)) => {
                let solver = if let Kind::Custom(own) = kind { &**own } else { &sparse::Faer };
                within(2 * analysis.bytes)?;
                let matrix =
                    BlockMatrix::new(&unknowns, false).assembled(&**cells, &unknowns).into_sparse();
                return Ok(Self::with(
                    Method::Assembled(solver.factorize(matrix, cells.is_symmetric())?),
                    unknowns,
                    cells.is_symmetric(),
                ));
            }
            Kind::Iterative(cap) => Some(*cap),

            Kind::Automatic
                if !fits || analysis.operations > iterative_cost * unknowns.cell_entries() =>
            {
                Some(if fits || has_waves { PATIENCE } else { 10 * PATIENCE })
            }
            Kind::Automatic | Kind::Direct => None,
        };
        if let Some(cap) = cap {
            let parts = Decomposition::new(space, &**cells, &unknowns);
            let is_automatic = matches!(solver.0, Kind::Automatic);
            if !(is_automatic && fits && parts.analysis.operations > 0.4 * analysis.operations) {
                let matrix = BlockMatrix::new(&unknowns, cells.is_symmetric());
                let bytes = 8 * matrix.nonzeros() + parts.bytes(&unknowns);
                within(bytes)?;
                let may_fall_back = is_automatic && bytes + analysis.bytes <= memory;
                let matrix = matrix.assembled(&**cells, &unknowns);
                let preconditioner = Schwarz::new(parts, &**cells, &matrix, &unknowns)?;
                let definite = cells.is_energy() && preconditioner.is_definite();
                let weights = (!definite).then(|| matrix.inverse_diagonal());
                let fallback = may_fall_back.then(|| (analysis, cells.clone()));
                let iterative = Iterative {
                    matrix,
                    preconditioner,
                    weights,
                    cap,
                    fallback,
                    factors: OnceLock::new(),
                };
                let method = Method::Iterative(Box::new(iterative));
                return Ok(Self { bytes, ..Self::with(method, unknowns, definite) });
            }
        }
        within(analysis.bytes)?;
        let factors = analysis.factor(&**cells, &unknowns)?;
        let definite = cells.is_symmetric() && factors.is_definite();
        let Analysis { bytes, operations, .. } = analysis;
        Ok(Self { bytes, operations, ..Self::with(Method::Direct(factors), unknowns, definite) })
    }

    fn with(method: Method, unknowns: Unknowns, definite: bool) -> Self {
        let operations = ITERATIVE_COST * unknowns.cell_entries();
        Self { unknowns, method, definite, bytes: 0, operations, iterations: AtomicUsize::new(0) }
    }

    /// The most iterations that a solve has taken; zero for a direct method.
    pub(crate) fn iterations(&self) -> usize {
        self.iterations.load(Ordering::Relaxed)
    }

    /// The number of negative eigenvalues of a symmetric matrix, if our own factors tell it.
    pub(crate) fn negative_count(&self) -> Option<usize> {
        if let Method::Direct(factors) = &self.method {
            Some(factors.negative_count())
        } else {
            None
        }
    }

    /// Lets the factors go.
    pub(crate) fn into_unknowns(self) -> Unknowns {
        self.unknowns
    }

    /// Solves for a skeleton vector of loads; the fixed entries of the result are zero.
    pub(crate) fn solve(&self, loads: &[f64], accuracy: Accuracy) -> Result<Vec<f64>> {
        let mut values = self.unknowns.select(loads);
        match &self.method {
            Method::Direct(factors) => factors.solve(&mut values),
            Method::Assembled(inverse) => inverse.solve(&mut values)?,
            #[cfg(feature = "mpi")]
            Method::Distributed(method) => {
                let iterations = method.solve(&self.unknowns, &mut values, accuracy)?;
                self.iterations.fetch_max(iterations, Ordering::Relaxed);
            }
            Method::Iterative(iterative) => {
                self.iterations.fetch_max(
                    iterative.solve(&self.unknowns, &mut values, accuracy)?,
                    Ordering::Relaxed,
                );
            }
        }
        Ok(self.unknowns.expand(&values))
    }
}

impl Iterative {
    fn solve(
        &self,
        unknowns: &Unknowns,
        values: &mut Vec<f64>,
        accuracy: Accuracy,
    ) -> Result<usize> {
        if self.factors.get().is_none() {
            let (matrix, preconditioner) =
                (|x: &[f64]| self.matrix.times(x), |r: &[f64]| self.preconditioner.apply(r));
            let krylov = Krylov {
                matrix: &matrix,
                preconditioner: &preconditioner,
                accuracy,
                cap: self.cap,
            };
            let outcome = match &self.weights {
                None => krylov.conjugate_gradients(values.clone()),
                Some(weights) => krylov.conjugate_residuals(values.clone(), weights),
            };
            match (outcome, &self.fallback) {
                (Ok((solution, iterations)), _) => {
                    *values = solution;
                    return Ok(iterations);
                }
                (Err(error @ Error::OutOfTime), _) | (Err(error), None) => return Err(error),
                (Err(_), Some((analysis, cells))) => {
                    _ = self.factors.set(analysis.factor(&**cells, unknowns)?)
                }
            }
        }
        self.factors.get().into_iter().for_each(|factors| factors.solve(values));
        Ok(0)
    }
}

/// Refuses on all ranks if any would take more than `memory` bytes.
pub(crate) fn afford(ranks: &Ranks, bytes: usize, memory: usize) -> Result<()> {
    ranks.agree(if bytes > memory { Err(Error::OutOfMemory { bytes }) } else { Ok(()) })
}
