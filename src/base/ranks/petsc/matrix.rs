//! Square matrices of which each rank has some consecutive rows: assembled, or known by their action.

use std::ffi::c_void;
use std::ptr::null;

use super::ffi::{Code, DETERMINE, Handle, Int};
use super::{Object, call, each, ffi, read, together, write};
use crate::base::ranks::Ranks;
use crate::{Error, Result};

/// What a matrix or a preconditioner does to a rank's own entries. It is collective.
pub(crate) type Action = Box<dyn Fn(&[f64]) -> Result<Vec<f64>> + Send + Sync>;

/// The context of a callback.
pub(super) struct Shell {
    pub rows: usize,
    pub action: Action,
}

impl Shell {
    pub(super) fn context(&self) -> *const c_void {
        std::ptr::from_ref(self).cast()
    }

    /// A failure that all ranks know of shows as NaN, which ends the iteration.
    ///
    /// # Safety
    ///
    /// `context` is that of a live shell, and both vectors have its rows.
    pub(super) unsafe fn apply(context: *const c_void, input: Handle, output: Handle) -> Code {
        let shell = unsafe { &*context.cast::<Self>() };
        let work = |values: &[f64]| match (shell.action)(values) {
            Ok(result) if result.len() == shell.rows => unsafe { write(output, &result) },
            Ok(_) | Err(Error::Stranded { .. }) => ffi::ERR_LIB,
            Err(_) => unsafe { write(output, &vec![f64::NAN; shell.rows]) },
        };
        unsafe { read(input, shell.rows, work) }
    }
}

pub(crate) struct Matrix {
    pub(super) object: Object,
    /// On this rank.
    pub(super) rows: usize,
    pub(super) is_symmetric: bool,
    /// It must outlive the object, which points to it.
    _shell: Option<Box<Shell>>,
}

impl Matrix {
    /// Adds up dense matrices, each by columns and with the global numbers of its rows. Per own row,
    /// `room` has bounds on its entries in this rank's columns and in the others.
    pub(crate) fn assembled<V: std::ops::Deref<Target = [f64]>>(
        ranks: &Ranks,
        room: &[Vec<Int>; 2],
        is_symmetric: bool,
        mut parts: impl Iterator<Item = (Vec<Int>, V)>,
    ) -> Result<Self> {
        let (rows, [within, beyond]) = (room[0].len(), room.each_ref().map(|room| room.as_ptr()));
        assert_eq!(rows, room[1].len());
        let object = Object::new(ranks, |ranks, matrix| unsafe {
            let n = rows as Int;
            each! {
                ffi::MatCreateAIJ(ranks, n, n, DETERMINE, DETERMINE, 0, within, 0, beyond, matrix);
                ffi::MatSetOption(*matrix, ffi::MAT_ROW_ORIENTED, 0);
            }
        })?;
        let matrix = object.handle;
        let added = parts.try_for_each(|(numbers, values)| {
            assert_eq!(values.len(), numbers.len().pow(2));
            let (n, numbers, values) = (numbers.len() as Int, numbers.as_ptr(), values.as_ptr());
            call(|| unsafe {
                ffi::MatSetValues(matrix, n, numbers, n, numbers, values, ffi::ADD_VALUES)
            })
        });
        ranks.agree(added.map_err(Error::Petsc))?;
        together(ranks, || unsafe {
            each! {
                ffi::MatAssemblyBegin(matrix, ffi::MAT_FINAL_ASSEMBLY);
                ffi::MatAssemblyEnd(matrix, ffi::MAT_FINAL_ASSEMBLY);
                ffi::MatSetOption(matrix, ffi::MAT_SYMMETRIC, is_symmetric.into());
            }
        })?;
        Ok(Self { object, rows, is_symmetric, _shell: None })
    }

    pub(crate) fn of_action(
        ranks: &Ranks,
        rows: usize,
        is_symmetric: bool,
        action: Action,
    ) -> Result<Self> {
        unsafe extern "C" fn multiply(matrix: Handle, input: Handle, output: Handle) -> Code {
            let mut context = null();
            unsafe {
                each! {
                    ffi::MatShellGetContext(matrix, &mut context);
                    Shell::apply(context, input, output);
                }
            }
        }
        let (shell, n) = (Box::new(Shell { rows, action }), rows as Int);
        let object = Object::new(ranks, |ranks, matrix| unsafe {
            each! {
                ffi::MatCreateShell(ranks, n, n, DETERMINE, DETERMINE, shell.context(), matrix);
                ffi::MatShellSetOperation(*matrix, ffi::MATOP_MULT, multiply);
            }
        })?;
        Ok(Self { object, rows, is_symmetric, _shell: Some(shell) })
    }
}
