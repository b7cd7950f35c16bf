//! Scratch memory that is recycled within a thread, so that cell loops do not allocate.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// Larger buffers go back to the allocator: work on them dwarfs their allocation.
const LARGEST_KEPT: usize = 1 << 17;
const MOST_KEPT: usize = 256;

thread_local! {
    static SPARE: RefCell<Vec<Vec<f64>>> = const { RefCell::new(Vec::new()) };
}

/// A short-lived slice of numbers. Its capacity may be far above its length: copy what is to last.
#[derive(Debug)]
pub(crate) struct Buffer {
    storage: Vec<f64>,
    len: usize,
}

impl Buffer {
    /// A buffer with arbitrary contents, for the caller to overwrite.
    #[inline]
    pub(crate) fn dirty(len: usize) -> Self {
        let mut storage = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        if storage.len() < len {
            storage = vec![0.0; len.next_multiple_of(64)];
        }
        Self { storage, len }
    }

    pub(crate) fn zeros(len: usize) -> Self {
        let mut buffer = Self::dirty(len);
        buffer.fill(0.0);
        buffer
    }

    pub(crate) fn copy_of(values: &[f64]) -> Self {
        let mut buffer = Self::dirty(values.len());
        buffer.copy_from_slice(values);
        buffer
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        if self.storage.len() <= LARGEST_KEPT {
            // While a thread ends, its pool may be gone already; the memory is then simply freed.
            let _ = SPARE.try_with(|spare| {
                let mut spare = spare.borrow_mut();
                if spare.len() < MOST_KEPT {
                    spare.push(std::mem::take(&mut self.storage));
                }
            });
        }
    }
}

impl Deref for Buffer {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.storage[..self.len]
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[..self.len]
    }
}
