//! Scratch memory that is recycled within a thread, so that cell loops do not allocate.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// For each class of buffers, its largest length and how many are kept. Larger ones go back to the
/// allocator: work on them dwarfs their allocation.
const CLASSES: [(usize, usize); 3] = [(1 << 12, 256), (1 << 16, 48), (1 << 20, 12)];

thread_local! {
    static SPARE: RefCell<[Vec<Vec<f64>>; 3]> = const { RefCell::new([Vec::new(), Vec::new(), Vec::new()]) };
}

#[inline]
fn class(len: usize) -> Option<usize> {
    CLASSES.iter().position(|class| len <= class.0)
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
        let mut storage = class(len)
            .and_then(|class| SPARE.with_borrow_mut(|spare| spare[class].pop()))
            .unwrap_or_default();
        if storage.len() < len {
            storage = vec![0.0; if class(len).is_some() { len.next_power_of_two() } else { len }];
        }
        Self { storage, len }
    }

    pub(crate) fn zeros(len: usize) -> Self {
        let mut buffer = Self::dirty(len);
        // Memory of no class is fresh from the system, and is best left untouched until it is used.
        if class(len).is_some() {
            buffer.fill(0.0);
        }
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
        if let Some(class) = class(self.storage.len()) {
            // While a thread ends, its pool may be gone already; the memory is then simply freed.
            let _ = SPARE.try_with(|spare| {
                let spare = &mut spare.borrow_mut()[class];
                if spare.len() < CLASSES[class].1 {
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
