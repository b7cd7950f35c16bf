//! Weak forms in the notation of mathematics.
//!
//! [`scalar`] and [`vector`] give a trial function `u` and a test function `v`. Operators and the
//! functions here combine them with numbers and [`Coefficient`](crate::Coefficient)s into integrands,
//! for [`Equation::bilinear`] and [`Equation::linear`]. A product that is not linear in each of the
//! two does not compile.
//!
//! ```
//! use hpadapt::problem::form::{dot, grad, scalar};
//! use hpadapt::{Coefficient, Equation};
//!
//! // −∇·(a∇u) + b·∇u = 1.
//! let a = Coefficient::from(|[x, _]: [f64; 2]| 1.0 + x);
//! let (u, v) = scalar(0);
//! let equation = Equation::weak_form(1)
//!     .bilinear(a * dot(grad(u), grad(v)) + dot([2.0, 1.0], grad(u)) * v)
//!     .linear(v);
//! ```
//!
//! Vectors are arrays, and matrices are arrays of rows.

mod algebra;
mod terms;

use std::array::from_fn;
use std::iter::Sum;
use std::marker::PhantomData;
use std::ops::Mul;

pub use algebra::Expression;

#[cfg(doc)]
use super::Equation;
use super::Operand;

/// Marks what is linear in the trial function, the unknown.
#[derive(Debug, Clone, Copy)]
pub enum Trial {}

/// Marks what is linear in the test function.
#[derive(Debug, Clone, Copy)]
pub enum Test {}

/// Marks what is linear in both.
#[derive(Debug, Clone, Copy)]
pub enum Bilinear {}

/// One component of the [`Trial`] or of the [`Test`] function.
#[derive(Debug, Clone, Copy)]
pub struct Symbol<R, const D: usize> {
    component: usize,
    role: PhantomData<R>,
}

impl<R, const D: usize> Symbol<R, D> {
    fn new(component: usize) -> Self {
        Self { component, role: PhantomData }
    }
}

/// The trial function and the test function of one component.
pub fn scalar<const D: usize>(component: usize) -> (Symbol<Trial, D>, Symbol<Test, D>) {
    (Symbol::new(component), Symbol::new(component))
}

/// The trial function and the test function of a vector, whose `D` components begin at `first`.
pub fn vector<const D: usize>(first: usize) -> ([Symbol<Trial, D>; D], [Symbol<Test, D>; D]) {
    let components: [usize; D] = from_fn(|axis| first.saturating_add(axis));
    (components.map(Symbol::new), components.map(Symbol::new))
}

/// What has a gradient: a [`Symbol`], or a vector of them.
pub trait Differentiable {
    /// A vector for a scalar, and a matrix for a vector.
    type Gradient;

    /// See [`grad`].
    fn gradient(self) -> Self::Gradient;
}

impl<R, const D: usize> Differentiable for Symbol<R, D> {
    type Gradient = [Expression<R, D>; D];

    fn gradient(self) -> Self::Gradient {
        from_fn(|axis| Expression::of(Operand::derivative(self.component, axis)))
    }
}

impl<R, const D: usize> Differentiable for [Symbol<R, D>; D] {
    type Gradient = [[Expression<R, D>; D]; D];

    fn gradient(self) -> Self::Gradient {
        self.map(grad)
    }
}

/// `∇u`. For a vector, entry `[i][j]` is `∂uᵢ/∂xⱼ`.
pub fn grad<U: Differentiable>(u: U) -> U::Gradient {
    u.gradient()
}

/// `∇·u`.
pub fn div<R, const D: usize>(u: [Symbol<R, D>; D]) -> Expression<R, D> {
    let derivative = |axis: usize| Expression::of(Operand::derivative(u[axis].component, axis));
    (0..D).map(derivative).sum()
}

/// `(∇u + ∇uᵀ)/2`, the strain of a displacement.
pub fn sym_grad<R, const D: usize>(u: [Symbol<R, D>; D]) -> [[Expression<R, D>; D]; D] {
    let derivative = |i: usize, j| Expression::<R, D>::of(Operand::derivative(u[i].component, j));
    from_fn(|i| from_fn(|j| 0.5 * (derivative(i, j) + derivative(j, i))))
}

/// `a·b = Σ aᵢ bᵢ`. Either may be a vector of numbers or of coefficients.
pub fn dot<A: Mul<B, Output: Sum>, B, const N: usize>(a: [A; N], b: [B; N]) -> A::Output {
    a.into_iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `A:B = Σ Aᵢⱼ Bᵢⱼ`.
pub fn ddot<A: Mul<B, Output: Sum>, B, const N: usize>(
    a: [[A; N]; N],
    b: [[B; N]; N],
) -> A::Output {
    a.into_iter().zip(b).map(|(a, b)| dot(a, b)).sum()
}

/// `Aᵀ`.
pub fn transpose<A: Clone, const N: usize>(a: [[A; N]; N]) -> [[A; N]; N] {
    from_fn(|i| from_fn(|j| a[j][i].clone()))
}
