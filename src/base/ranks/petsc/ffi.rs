//! The part of PETSc's C interface that is used, as the headers of version 3.18 declare it.

#![allow(non_snake_case)]

use std::ffi::{c_char, c_int, c_void};

use mpi::ffi::MPI_Comm;

/// `PetscInt`.
#[cfg(not(petsc_wide_indices))]
pub(crate) type Int = i32;
#[cfg(petsc_wide_indices)]
pub(crate) type Int = i64;

/// `PetscErrorCode`; zero is success.
pub(super) type Code = c_int;
/// A `Vec`, `Mat`, `KSP`, `PC` or `PetscOptions`.
pub(super) type Handle = *mut c_void;
/// `PetscBool`, which newer versions make one byte wide. It is read only through a zeroed `c_int`.
pub(super) type Bool = c_int;
type Text = *const c_char;
/// The callback of a shell: its handle, the input and the output.
pub(super) type Apply = unsafe extern "C" fn(Handle, Handle, Handle) -> Code;
type Handler = unsafe extern "C" fn(MPI_Comm, c_int, Text, Text, Code, c_int, Text, Handle) -> Code;

pub(super) const DETERMINE: Int = -1;
pub(super) const UNCHANGED: Int = -2;
pub(super) const ERR_LIB: Code = 76;
pub(super) const ADD_VALUES: c_int = 2;
pub(super) const MAT_FINAL_ASSEMBLY: c_int = 0;
pub(super) const MAT_ROW_ORIENTED: c_int = -1;
pub(super) const MAT_SYMMETRIC: c_int = 1;
pub(super) const MATOP_MULT: c_int = 3;
pub(super) const PC_RIGHT: c_int = 1;
pub(super) const KSP_NORM_NATURAL: c_int = 3;
pub(super) const KSP_DIVERGED_ITS: c_int = -3;
pub(super) const KSP_DIVERGED_PC_FAILED: c_int = -11;

unsafe extern "C" {
    pub(super) static mut PETSC_COMM_WORLD: MPI_Comm;

    pub(super) fn PetscInitialized(is_started: *mut Bool) -> Code;
    pub(super) fn PetscFinalized(has_ended: *mut Bool) -> Code;
    pub(super) fn PetscInitialize(
        argc: *mut c_int,
        argv: *mut *mut Text,
        file: Text,
        help: Text,
    ) -> Code;
    pub(super) fn PetscFinalize() -> Code;
    pub(super) fn PetscPushErrorHandler(handler: Handler, context: Handle) -> Code;
    pub(super) fn PetscPopErrorHandler() -> Code;
    pub(super) fn PetscOptionsHasName(
        options: Handle,
        prefix: Text,
        name: Text,
        has: *mut Bool,
    ) -> Code;
    pub(super) fn PetscOptionsSetValue(options: Handle, name: Text, value: Text) -> Code;
    pub(super) fn PetscOptionsClearValue(options: Handle, name: Text) -> Code;
    pub(super) fn PetscOptionsLeftGet(
        options: Handle,
        count: *mut Int,
        names: *mut *mut Text,
        values: *mut *mut Text,
    ) -> Code;
    pub(super) fn PetscOptionsLeftRestore(
        options: Handle,
        count: *mut Int,
        names: *mut *mut Text,
        values: *mut *mut Text,
    ) -> Code;
    pub(super) fn PetscObjectDestroy(object: *mut Handle) -> Code;

    pub(super) fn VecCreateMPI(ranks: MPI_Comm, own: Int, all: Int, vector: *mut Handle) -> Code;
    pub(super) fn VecGetArray(vector: Handle, values: *mut *mut f64) -> Code;
    pub(super) fn VecRestoreArray(vector: Handle, values: *mut *mut f64) -> Code;
    pub(super) fn VecGetArrayRead(vector: Handle, values: *mut *const f64) -> Code;
    pub(super) fn VecRestoreArrayRead(vector: Handle, values: *mut *const f64) -> Code;
    pub(super) fn VecDot(a: Handle, b: Handle, product: *mut f64) -> Code;

    pub(super) fn MatCreateAIJ(
        ranks: MPI_Comm,
        own_rows: Int,
        own_columns: Int,
        rows: Int,
        columns: Int,
        most_within: Int,
        within: *const Int,
        most_beyond: Int,
        beyond: *const Int,
        matrix: *mut Handle,
    ) -> Code;
    pub(super) fn MatCreateShell(
        ranks: MPI_Comm,
        own_rows: Int,
        own_columns: Int,
        rows: Int,
        columns: Int,
        context: *const c_void,
        matrix: *mut Handle,
    ) -> Code;
    pub(super) fn MatShellSetOperation(matrix: Handle, operation: c_int, apply: Apply) -> Code;
    pub(super) fn MatShellGetContext(matrix: Handle, context: *mut *const c_void) -> Code;
    pub(super) fn MatSetOption(matrix: Handle, option: c_int, is_on: Bool) -> Code;
    pub(super) fn MatSetValues(
        matrix: Handle,
        row_count: Int,
        rows: *const Int,
        column_count: Int,
        columns: *const Int,
        values: *const f64,
        mode: c_int,
    ) -> Code;
    pub(super) fn MatAssemblyBegin(matrix: Handle, kind: c_int) -> Code;
    pub(super) fn MatAssemblyEnd(matrix: Handle, kind: c_int) -> Code;

    pub(super) fn KSPCreate(ranks: MPI_Comm, solver: *mut Handle) -> Code;
    pub(super) fn KSPSetOperators(
        solver: Handle,
        matrix: Handle,
        for_preconditioner: Handle,
    ) -> Code;
    pub(super) fn KSPSetOptionsPrefix(solver: Handle, prefix: Text) -> Code;
    pub(super) fn KSPSetType(solver: Handle, name: Text) -> Code;
    pub(super) fn KSPSetNormType(solver: Handle, norm: c_int) -> Code;
    pub(super) fn KSPSetPCSide(solver: Handle, side: c_int) -> Code;
    pub(super) fn KSPSetTolerances(
        solver: Handle,
        relative: f64,
        absolute: f64,
        divergence: f64,
        cap: Int,
    ) -> Code;
    pub(super) fn KSPSetFromOptions(solver: Handle) -> Code;
    pub(super) fn KSPSetUp(solver: Handle) -> Code;
    pub(super) fn KSPGetPC(solver: Handle, preconditioner: *mut Handle) -> Code;
    pub(super) fn KSPSolve(solver: Handle, load: Handle, solution: Handle) -> Code;
    pub(super) fn KSPGetConvergedReason(solver: Handle, reason: *mut c_int) -> Code;
    pub(super) fn KSPGetIterationNumber(solver: Handle, iterations: *mut Int) -> Code;
    pub(super) fn KSPGetResidualNorm(solver: Handle, norm: *mut f64) -> Code;

    pub(super) fn PCSetType(preconditioner: Handle, name: Text) -> Code;
    pub(super) fn PCApply(preconditioner: Handle, load: Handle, response: Handle) -> Code;
    pub(super) fn PCShellSetApply(preconditioner: Handle, apply: Apply) -> Code;
    pub(super) fn PCShellSetContext(preconditioner: Handle, context: *const c_void) -> Code;
    pub(super) fn PCShellGetContext(preconditioner: Handle, context: *mut *const c_void) -> Code;
    pub(super) fn PCShellSetName(preconditioner: Handle, name: Text) -> Code;
    pub(super) fn PCRedundantGetKSP(preconditioner: Handle, solver: *mut Handle) -> Code;
    pub(super) fn PCFactorSetZeroPivot(preconditioner: Handle, least: f64) -> Code;
}

#[cfg(petsc_mumps)]
unsafe extern "C" {
    pub(super) fn PCFactorSetMatSolverType(preconditioner: Handle, name: Text) -> Code;
    pub(super) fn PCFactorSetUpMatSolverType(preconditioner: Handle) -> Code;
    pub(super) fn PCFactorGetMatrix(preconditioner: Handle, factors: *mut Handle) -> Code;
    pub(super) fn MatMumpsSetIcntl(factors: Handle, control: Int, value: Int) -> Code;
}
