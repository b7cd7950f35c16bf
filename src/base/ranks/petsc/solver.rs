//! A `KSP` with our defaults, each of which PETSc's options override.

use std::ffi::CStr;
use std::ptr::{null, null_mut};

use super::ffi::{Code, Handle, Int};
use super::matrix::{Action, Matrix, Shell};
use super::{Defaults, Object, each, ffi, has_option, read, together, write};
use crate::{Error, Result};

/// The outer iteration, with its cap.
#[derive(Clone, Copy)]
pub(crate) enum Krylov {
    /// The preconditioner is applied once.
    None,
    ConjugateGradients(usize),
    Gmres(usize),
}

pub(crate) enum Preconditioner {
    /// LU factors of the whole matrix on every rank, without pivoting.
    Redundant,
    /// Distributed factors with pivoting, by MUMPS. Without that, [`Self::Redundant`].
    Factors,
    /// One cycle of algebraic multigrid: hypre's, or else PETSc's own.
    Multigrid,
    Own(&'static CStr, Action),
}

/// With PETSc's own defaults for hypre, the coarse levels of a problem in 3D fill in.
const SPARSE_LEVELS: &[(&CStr, &CStr)] = &[
    (c"-pc_hypre_boomeramg_coarsen_type", c"HMIS"),
    (c"-pc_hypre_boomeramg_interp_type", c"ext+i"),
    (c"-pc_hypre_boomeramg_P_max", c"4"),
];

/// The fields are dropped in order: the solver before all that it points to.
pub(crate) struct Solver {
    object: Object,
    /// The load and the solution.
    vectors: [Object; 2],
    matrix: Matrix,
    _shell: Option<Box<Shell>>,
    /// Whether each solve chooses how far to iterate.
    sets_tolerance: bool,
}

impl Solver {
    /// Options are looked for under `prefix`.
    pub(crate) fn new(
        matrix: Matrix,
        prefix: &CStr,
        krylov: Krylov,
        preconditioner: Preconditioner,
    ) -> Result<Self> {
        let (ranks, rows) = (&matrix.object.ranks, matrix.rows);
        let vector = || {
            Object::new(ranks, |ranks, vector| unsafe {
                ffi::VecCreateMPI(ranks, rows as Int, ffi::DETERMINE, vector)
            })
        };
        let (vectors, mut shell) = ([vector()?, vector()?], None);
        let is_given = |name| has_option(prefix, name);
        let (has_krylov, has_preconditioner) = (is_given(c"-ksp_type"), is_given(c"-pc_type"));
        let is_hypre = cfg!(petsc_hypre) && matches!(preconditioner, Preconditioner::Multigrid);
        let _defaults = Defaults::new(prefix, if is_hypre { SPARSE_LEVELS } else { &[] });
        let object = Object::new(ranks, |ranks, created| unsafe {
            each! { ffi::KSPCreate(ranks, created); };
            let (solver, mut inner) = (*created, null_mut());
            each! {
                if prefix.is_empty() { 0 } else { ffi::KSPSetOptionsPrefix(solver, prefix.as_ptr()) };
                ffi::KSPSetOperators(solver, matrix.object.handle, matrix.object.handle);
                if has_krylov { 0 } else { set_krylov(solver, krylov) };
                ffi::KSPGetPC(solver, &mut inner);
                if has_preconditioner { 0 } else { set(inner, preconditioner, &matrix, &mut shell) };
                ffi::KSPSetFromOptions(solver);
                ffi::KSPSetUp(solver);
            }
        })?;
        let iterates = has_krylov || !matches!(krylov, Krylov::None);
        let sets_tolerance = iterates && !is_given(c"-ksp_rtol") && !is_given(c"-ksp_atol");
        Ok(Self { object, vectors, matrix, _shell: shell, sets_tolerance })
    }

    /// This rank's part of the solution, and the iterations. For a preconditioner `M`, `share`
    /// turns `|b·Mb|`, about the energy of the solution, into the share of it that may be left.
    pub(crate) fn solve(
        &self,
        load: &[f64],
        share: impl FnOnce(f64) -> f64,
    ) -> Result<(Vec<f64>, usize)> {
        assert_eq!(load.len(), self.matrix.rows);
        let (solver, [b, x]) = (self.object.handle, self.vectors.each_ref().map(|v| v.handle));
        let (mut solution, mut energy) = (vec![0.0; load.len()], 1.0);
        let (mut reason, mut iterations, mut norm) = (0, 0, 0.0);
        together(&self.object.ranks, || unsafe {
            each! { write(b, load); };
            if self.sets_tolerance {
                let (mut inner, same) = (null_mut(), ffi::UNCHANGED as f64);
                each! {
                    ffi::KSPGetPC(solver, &mut inner);
                    ffi::PCApply(inner, b, x);
                    ffi::VecDot(b, x, &mut energy);
                };
                let tolerance = share(energy.abs()).sqrt();
                if tolerance >= 1.0 {
                    return 0;
                }
                each! { ffi::KSPSetTolerances(solver, tolerance, 0.0, same, ffi::UNCHANGED); };
            }
            each! {
                ffi::KSPSolve(solver, b, x);
                ffi::KSPGetConvergedReason(solver, &mut reason);
                ffi::KSPGetIterationNumber(solver, &mut iterations);
                ffi::KSPGetResidualNorm(solver, &mut norm);
                read(x, load.len(), |values| { solution.copy_from_slice(values); 0 });
            }
        })?;
        let iterations = iterations as usize;
        match reason {
            0.. => Ok((solution, iterations)),
            ffi::KSP_DIVERGED_PC_FAILED => Err(Error::Singular("its factorisation failed".into())),
            ffi::KSP_DIVERGED_ITS => {
                Err(Error::SolverCap { iterations, residual: norm / energy.abs().sqrt() })
            }
            _ => Err(Error::Singular(format!("PETSc's iteration broke down (reason {reason})"))),
        }
    }
}

unsafe fn set_krylov(solver: Handle, krylov: Krylov) -> Code {
    let same = ffi::UNCHANGED as f64;
    let cap = |cap| Int::try_from(cap).unwrap_or(Int::MAX);
    unsafe {
        match krylov {
            Krylov::None => ffi::KSPSetType(solver, c"preonly".as_ptr()),
            Krylov::ConjugateGradients(most) => each! {
                ffi::KSPSetType(solver, c"cg".as_ptr());
                ffi::KSPSetNormType(solver, ffi::KSP_NORM_NATURAL);
                ffi::KSPSetTolerances(solver, same, same, same, cap(most));
            },
            Krylov::Gmres(most) => each! {
                ffi::KSPSetType(solver, c"gmres".as_ptr());
                ffi::KSPSetPCSide(solver, ffi::PC_RIGHT);
                ffi::KSPSetTolerances(solver, same, same, same, cap(most));
            },
        }
    }
}

/// Leaves in `shell` what the preconditioner will point to.
unsafe fn set(
    inner: Handle,
    kind: Preconditioner,
    matrix: &Matrix,
    shell: &mut Option<Box<Shell>>,
) -> Code {
    unsafe extern "C" fn apply(inner: Handle, input: Handle, output: Handle) -> Code {
        let mut context = null();
        unsafe {
            each! {
                ffi::PCShellGetContext(inner, &mut context);
                Shell::apply(context, input, output);
            }
        }
    }
    let multigrid = if cfg!(petsc_hypre) { c"hypre" } else { c"gamg" };
    unsafe {
        match kind {
            Preconditioner::Redundant => set_redundant(inner),
            Preconditioner::Factors => set_factors(inner, matrix.is_symmetric),
            Preconditioner::Multigrid => ffi::PCSetType(inner, multigrid.as_ptr()),
            Preconditioner::Own(name, action) => {
                let shell = shell.insert(Box::new(Shell { rows: matrix.rows, action }));
                each! {
                    ffi::PCSetType(inner, c"shell".as_ptr());
                    ffi::PCShellSetName(inner, name.as_ptr());
                    ffi::PCShellSetContext(inner, shell.context());
                    ffi::PCShellSetApply(inner, apply);
                }
            }
        }
    }
}

/// A tiny cell has tiny pivots, so none counts as zero; a singular system shows in its residual.
unsafe fn set_redundant(inner: Handle) -> Code {
    let (mut solver, mut factors) = (null_mut(), null_mut());
    unsafe {
        each! {
            ffi::PCSetType(inner, c"redundant".as_ptr());
            ffi::PCRedundantGetKSP(inner, &mut solver);
            ffi::KSPGetPC(solver, &mut factors);
            ffi::PCFactorSetZeroPivot(factors, 0.0);
        }
    }
}

#[cfg(petsc_mumps)]
unsafe fn set_factors(inner: Handle, is_symmetric: bool) -> Code {
    /// MUMPS's control of the room for delayed pivots, in per cent.
    const EXTRA_ROOM: Int = 14;
    let (name, mut factors) = (if is_symmetric { c"cholesky" } else { c"lu" }, null_mut());
    unsafe {
        each! {
            ffi::PCSetType(inner, name.as_ptr());
            ffi::PCFactorSetMatSolverType(inner, c"mumps".as_ptr());
            ffi::PCFactorSetUpMatSolverType(inner);
            ffi::PCFactorGetMatrix(inner, &mut factors);
            ffi::MatMumpsSetIcntl(factors, EXTRA_ROOM, 200);
        }
    }
}

#[cfg(not(petsc_mumps))]
unsafe fn set_factors(inner: Handle, _is_symmetric: bool) -> Code {
    unsafe { set_redundant(inner) }
}
