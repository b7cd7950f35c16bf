//! Semi-conjugate directions (Yuan, Golub, Plemmons and Cecílio, 2004) for functions on a mesh.
//!
//! Each new direction `z` is made to satisfy `a(z, zᵢ) = 0` for the last few `zᵢ`. For a symmetric
//! operator this is flexible conjugate gradients, and it needs no symmetry.

use std::collections::VecDeque;

use crate::space::blocks::ElementVector;

/// A search direction `z` with its product `a(z, ·)`.
pub(crate) struct Direction<const D: usize> {
    pub function: ElementVector<D>,
    pub product: ElementVector<D>,
}

pub(crate) struct Directions<const D: usize> {
    /// Each with `a(z, z)`.
    last: VecDeque<(Direction<D>, f64)>,
    kept: usize,
}

impl<const D: usize> Directions<D> {
    pub(crate) fn keeping(kept: usize) -> Self {
        Self { last: VecDeque::new(), kept }
    }

    /// Makes a direction conjugate to the kept ones. Returns it with `a(z, z)`.
    pub(crate) fn add(&mut self, new: Direction<D>) -> &(Direction<D>, f64) {
        self.push(self.conjugated(new))
    }

    fn conjugated(&self, mut new: Direction<D>) -> Direction<D> {
        for (old, curvature) in self.last.iter().filter(|old| old.1 != 0.0) {
            let weight = -old.function.dot(&new.product) / curvature;
            new.function.add_scaled(weight, &old.function);
            new.product.add_scaled(weight, &old.product);
        }
        new
    }

    /// As [`add`](Self::add), but the product is formed anew afterwards. It then stays true where nearly all of the
    /// direction cancels, so that a step along it can do no harm.
    pub(crate) fn add_with(
        &mut self,
        function: ElementVector<D>,
        product: &dyn Fn(&ElementVector<D>) -> ElementVector<D>,
    ) -> &(Direction<D>, f64) {
        let function =
            self.conjugated(Direction { product: product(&function), function }).function;
        self.push(Direction { product: product(&function), function })
    }

    fn push(&mut self, new: Direction<D>) -> &(Direction<D>, f64) {
        if self.last.len() == self.kept {
            self.last.pop_front();
        }
        let curvature = new.function.dot(&new.product);
        self.last.push_back((new, curvature));
        &self.last[self.last.len() - 1]
    }
}
