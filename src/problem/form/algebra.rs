//! Sums and products of symbols, numbers and coefficients.

use std::iter::Sum;
use std::marker::PhantomData;
use std::ops::{Add, Mul, Neg, Sub};

use super::{Bilinear, Symbol, Test, Trial};
use crate::problem::{Coefficient, Operand};

/// A scalar that is linear in the [`Trial`] function, in the [`Test`] function, or [`Bilinear`].
#[derive(Debug, Clone)]
pub struct Expression<R, const D: usize> {
    pub(super) monomials: Vec<Monomial<D>>,
    role: PhantomData<R>,
}

/// `factor · Π coefficients · Π operands`.
#[derive(Debug, Clone)]
pub(super) struct Monomial<const D: usize> {
    pub factor: f64,
    pub coefficients: Vec<Coefficient<D>>,
    /// One, or in a bilinear expression that of the test and then that of the trial function.
    pub operands: Vec<Operand>,
}

impl<R, const D: usize> Expression<R, D> {
    fn new(monomials: impl IntoIterator<Item = Monomial<D>>) -> Self {
        Self { monomials: monomials.into_iter().collect(), role: PhantomData }
    }

    pub(super) fn of(operand: Operand) -> Self {
        Self::new([Monomial { factor: 1.0, coefficients: Vec::new(), operands: vec![operand] }])
    }

    fn times_number(mut self, number: f64) -> Self {
        self.monomials.iter_mut().for_each(|monomial| monomial.factor *= number);
        self
    }

    fn times_coefficient(mut self, coefficient: &Coefficient<D>) -> Self {
        self.monomials
            .iter_mut()
            .for_each(|monomial| monomial.coefficients.push(coefficient.clone()));
        self
    }
}

fn product<const D: usize>(
    test: Expression<Test, D>,
    trial: Expression<Trial, D>,
) -> Expression<Bilinear, D> {
    Expression::new(test.monomials.iter().flat_map(|v| {
        trial.monomials.iter().map(move |u| Monomial {
            factor: v.factor * u.factor,
            coefficients: [&v.coefficients[..], &u.coefficients].concat(),
            operands: [&v.operands[..], &u.operands].concat(),
        })
    }))
}

impl<R, const D: usize> From<Symbol<R, D>> for Expression<R, D> {
    fn from(symbol: Symbol<R, D>) -> Self {
        Self::of(Operand::value(symbol.component))
    }
}

impl<R, const D: usize> Sum for Expression<R, D> {
    fn sum<I: Iterator<Item = Self>>(summands: I) -> Self {
        Self::new(summands.flat_map(|summand| summand.monomials))
    }
}

/// `left * right` and `right * left`, as the given expression of the two.
macro_rules! commuting {
    ([$($role:ident)?] $a:ident: $left:ty, $b:ident: $right:ty => $result:ty, $value:expr) => {
        impl<$($role,)? const D: usize> Mul<$right> for $left {
            type Output = Expression<$result, D>;

            fn mul(self, $b: $right) -> Self::Output {
                let $a = self;
                $value
            }
        }

        impl<$($role,)? const D: usize> Mul<$left> for $right {
            type Output = Expression<$result, D>;

            fn mul(self, other: $left) -> Self::Output {
                other * self
            }
        }
    };
}

/// The operators of a symbol or of an expression.
macro_rules! operators {
    ($kind:ident) => {
        commuting!([R] a: $kind<R, D>, b: f64 => R, Expression::from(a).times_number(b));
        commuting!([R] a: $kind<R, D>, b: Coefficient<D> => R, a * &b);
        commuting!([R] a: $kind<R, D>, b: &Coefficient<D> => R, Expression::from(a).times_coefficient(b));
        commuting!([] v: $kind<Test, D>, u: Symbol<Trial, D> => Bilinear, product(v.into(), u.into()));
        commuting!([] v: $kind<Test, D>, u: Expression<Trial, D> => Bilinear, product(v.into(), u));

        impl<R, B: Into<Expression<R, D>>, const D: usize> Add<B> for $kind<R, D> {
            type Output = Expression<R, D>;

            fn add(self, other: B) -> Self::Output {
                [self.into(), other.into()].into_iter().sum()
            }
        }

        impl<R, B: Into<Expression<R, D>>, const D: usize> Sub<B> for $kind<R, D> {
            type Output = Expression<R, D>;

            fn sub(self, other: B) -> Self::Output {
                self.add(other.into().neg())
            }
        }

        impl<R, const D: usize> Neg for $kind<R, D> {
            type Output = Expression<R, D>;

            fn neg(self) -> Self::Output {
                Expression::from(self).times_number(-1.0)
            }
        }
    };
}

operators!(Symbol);
operators!(Expression);
