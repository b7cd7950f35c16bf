//! A thin binding of PETSc: distributed matrices, and solvers for them. No crate offers one.
//!
//! Calling C is `unsafe`. It is sound here because each [`Object`] holds a live handle until it is
//! dropped, arrays are passed with their true lengths, and [`call`] admits one thread at a time.

#![allow(unsafe_code)]

mod ffi;
mod matrix;
mod solver;

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr::{null, null_mut};

pub(crate) use ffi::Int;
pub(crate) use matrix::Matrix;
pub(crate) use solver::{Krylov, Preconditioner, Solver};

use super::Ranks;
use super::on_mpi::in_turn;
use crate::{Error, Result};
use ffi::{Code, Handle};

/// Leaves a closure of [`call`] with the code of the first function that fails.
macro_rules! each {
    ($($function:expr;)+) => {{ $(match $function { 0 => {} code => return code })+ 0 }};
}
use each;

/// Makes calls into PETSc, and turns a failure into its message, which PETSc would otherwise print.
fn call(calls: impl FnOnce() -> Code) -> Result<(), String> {
    thread_local! {
        static MESSAGE: RefCell<String> = const { RefCell::new(String::new()) };
    }
    unsafe extern "C" fn note(
        _: mpi::ffi::MPI_Comm,
        _line: c_int,
        _function: *const c_char,
        _file: *const c_char,
        code: Code,
        is_repeat: c_int,
        message: *const c_char,
        _: Handle,
    ) -> Code {
        if is_repeat == 0 && !message.is_null() {
            MESSAGE.set(unsafe { CStr::from_ptr(message) }.to_string_lossy().trim().into());
        }
        code
    }
    let code = in_turn(|| unsafe {
        ffi::PetscPushErrorHandler(note, null_mut());
        let code = calls();
        ffi::PetscPopErrorHandler();
        code
    });
    if code == 0 { Ok(()) } else { Err(format!("{} (error {code})", MESSAGE.take())) }
}

/// As [`call`], for collective calls.
fn together(ranks: &Ranks, calls: impl FnOnce() -> Code) -> Result<()> {
    call(calls).map_err(|message| collective_failure(ranks, message))
}

/// The error of a rank that has fallen out of a collective call, in which the others may still wait.
pub(super) fn collective_failure(ranks: &Ranks, message: String) -> Error {
    match ranks.mpi().all_have_failed() {
        true => Error::Petsc(message),
        false => Error::Stranded { rank: ranks.rank(), message },
    }
}

/// Starts PETSc on a communicator, unless it runs already.
pub(super) fn start(communicator: mpi::ffi::MPI_Comm, options: &[String]) -> Result<()> {
    let words = ["hpadapt", "-no_signal_handler"].into_iter().chain(options.iter().map(|o| &**o));
    let words: Vec<CString> = words
        .map(|word| CString::new(word).map_err(|_| Error::out_of_range("an option", word, "text")))
        .collect::<Result<_>>()?;
    let code = in_turn(|| unsafe {
        let mut is_started = 0;
        ffi::PetscInitialized(&mut is_started);
        if is_started != 0 {
            return 0;
        }
        // PETSc keeps these pointers for as long as it runs.
        let mut count = words.len() as c_int;
        let words = words.into_iter().map(|word| word.into_raw().cast_const());
        let mut words = words.chain([null()]).collect::<Vec<_>>().leak().as_mut_ptr();
        ffi::PETSC_COMM_WORLD = communicator;
        ffi::PetscInitialize(&mut count, &mut words, null(), null())
    });
    if code == 0 { Ok(()) } else { Err(Error::Petsc(format!("it does not start (error {code})"))) }
}

pub(super) fn finish() {
    in_turn(|| unsafe { is_running().then(|| ffi::PetscFinalize()) });
}

fn is_running() -> bool {
    let (mut is_started, mut has_ended) = (0, 0);
    unsafe { (ffi::PetscInitialized(&mut is_started), ffi::PetscFinalized(&mut has_ended)) };
    is_started != 0 && has_ended == 0
}

/// Whether the user has set an option, given with its dash.
pub(crate) fn has_option(prefix: &CStr, name: &CStr) -> bool {
    let (mut has, prefix) = (0, if prefix.is_empty() { null() } else { prefix.as_ptr() });
    _ = call(|| unsafe { ffi::PetscOptionsHasName(null_mut(), prefix, name.as_ptr(), &mut has) });
    has != 0
}

/// Values for options that the user has not given. They are withdrawn when this is dropped.
struct Defaults(Vec<CString>);

impl Defaults {
    fn new(prefix: &CStr, options: &[(&CStr, &CStr)]) -> Self {
        let set = |&(name, value): &(&CStr, &CStr)| {
            let name = [b"-", prefix.to_bytes(), &name.to_bytes()[1..]].concat();
            let name = CString::new(name).ok()?;
            let set =
                || unsafe { ffi::PetscOptionsSetValue(null_mut(), name.as_ptr(), value.as_ptr()) };
            call(set).is_ok().then_some(name)
        };
        Self(
            options.iter().filter(|option| !has_option(prefix, option.0)).filter_map(set).collect(),
        )
    }
}

impl Drop for Defaults {
    fn drop(&mut self) {
        for name in &self.0 {
            _ = call(|| unsafe { ffi::PetscOptionsClearValue(null_mut(), name.as_ptr()) });
        }
    }
}

pub(super) fn unused_options() -> Vec<String> {
    let (mut count, mut names, mut values, mut found) = (0, null_mut(), null_mut(), Vec::new());
    _ = call(|| unsafe {
        each! { ffi::PetscOptionsLeftGet(null_mut(), &mut count, &mut names, &mut values); };
        let name = |i| format!("-{}", CStr::from_ptr(*names.add(i)).to_string_lossy());
        found.extend((0..count as usize).map(name));
        ffi::PetscOptionsLeftRestore(null_mut(), &mut count, &mut names, &mut values)
    });
    found
}

/// A handle that is destroyed when dropped, which is collective.
struct Object {
    handle: Handle,
    ranks: Ranks,
}

// SAFETY: a handle belongs to no thread, and is used only within `call`.
unsafe impl Send for Object {}
// SAFETY: as above.
unsafe impl Sync for Object {}

impl Object {
    fn new(
        ranks: &Ranks,
        create: impl FnOnce(mpi::ffi::MPI_Comm, *mut Handle) -> Code,
    ) -> Result<Self> {
        let mut object = Self { handle: null_mut(), ranks: ranks.clone() };
        together(ranks, || create(ranks.mpi().raw(), &mut object.handle))?;
        Ok(object)
    }
}

impl Drop for Object {
    fn drop(&mut self) {
        if self.ranks.mpi().is_whole() && is_running() {
            _ = call(|| unsafe { ffi::PetscObjectDestroy(&mut self.handle) });
        }
    }
}

/// Shows the `len` own entries of a vector.
///
/// # Safety
///
/// `vector` is live and has that many entries on this rank.
unsafe fn read(vector: Handle, len: usize, work: impl FnOnce(&[f64]) -> Code) -> Code {
    let mut values = null();
    unsafe {
        each! {
            ffi::VecGetArrayRead(vector, &mut values);
            work(if len == 0 { &[] } else { std::slice::from_raw_parts(values, len) });
            ffi::VecRestoreArrayRead(vector, &mut values);
        }
    }
}

/// Overwrites the own entries of a vector.
///
/// # Safety
///
/// `vector` is live and has as many entries on this rank.
unsafe fn write(vector: Handle, new: &[f64]) -> Code {
    let mut values = null_mut();
    unsafe {
        each! { ffi::VecGetArray(vector, &mut values); };
        if !new.is_empty() {
            values.copy_from_nonoverlapping(new.as_ptr(), new.len());
        }
        ffi::VecRestoreArray(vector, &mut values)
    }
}
