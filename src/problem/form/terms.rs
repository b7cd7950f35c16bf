//! From expressions to the terms and loads of an equation.

use super::algebra::{Expression, Monomial};
use super::{Bilinear, Test};
use crate::problem::{Coefficient, Equation};

impl<const D: usize> Equation<D> {
    /// Adds the integral of an [expression](super) in `u` and `v` to the left side of the weak form.
    ///
    /// Where a coefficient appears twice, use a reference or a clone, so that a symmetric form is
    /// known for one.
    pub fn bilinear(self, integrand: Expression<Bilinear, D>) -> Self {
        let mut products = Products::default();
        collected(integrand.monomials).into_iter().fold(self, |equation, monomial| {
            equation.term(monomial.operands[0], monomial.operands[1], products.of(&monomial))
        })
    }

    /// Adds the integral of an [expression](super) in `v` to the right side of the weak form.
    pub fn linear(self, integrand: impl Into<Expression<Test, D>>) -> Self {
        let mut products = Products::default();
        collected(integrand.into().monomials).into_iter().fold(self, |equation, monomial| {
            equation.load(monomial.operands[0], products.of(&monomial))
        })
    }
}

impl<const D: usize> Monomial<D> {
    /// Whether both have the same coefficients, in any order.
    fn has_coefficients_of(&self, other: &Self) -> bool {
        let count = |of: &Self, one| of.coefficients.iter().filter(|c| c.same_as(one)).count();
        self.coefficients.len() == other.coefficients.len()
            && self.coefficients.iter().all(|one| count(self, one) == count(other, one))
    }
}

/// Adds up like monomials. One with the factor 1 stays apart: it can use its coefficient as it is,
/// and share the evaluation with other terms.
fn collected<const D: usize>(monomials: Vec<Monomial<D>>) -> Vec<Monomial<D>> {
    let mut sums: Vec<Monomial<D>> = Vec::new();
    for monomial in monomials {
        let is_like = |sum: &&mut Monomial<D>| {
            sum.factor != 1.0
                && sum.operands == monomial.operands
                && sum.has_coefficients_of(&monomial)
        };
        match sums.iter_mut().find(is_like).filter(|_| monomial.factor != 1.0) {
            Some(sum) => sum.factor += monomial.factor,
            None => sums.push(monomial),
        }
    }
    sums.retain(|sum| sum.factor != 0.0);
    sums
}

/// The factor of a monomial times its coefficients. Equal products are clones of one coefficient,
/// since that is how a symmetric form is recognised.
#[derive(Default)]
struct Products<const D: usize>(Vec<(Monomial<D>, Coefficient<D>)>);

impl<const D: usize> Products<D> {
    fn of(&mut self, monomial: &Monomial<D>) -> Coefficient<D> {
        let is_equal = |known: &Monomial<D>| {
            known.factor == monomial.factor && known.has_coefficients_of(monomial)
        };
        if let Some((_, product)) = self.0.iter().find(|(known, _)| is_equal(known)) {
            return product.clone();
        }
        let product = monomial.coefficients.iter().fold(monomial.factor.into(), times);
        self.0.push((monomial.clone(), product.clone()));
        product
    }
}

fn times<const D: usize>(a: Coefficient<D>, b: &Coefficient<D>) -> Coefficient<D> {
    match (a.constant(), b.constant()) {
        (Some(a), Some(b)) => (a * b).into(),
        (Some(1.0), _) => b.clone(),
        (_, Some(1.0)) => a,
        (Some(0.0), _) | (_, Some(0.0)) => 0.0.into(),
        _ => Coefficient::combine([a, b.clone()], |_, [a, b]| a * b),
    }
}

#[cfg(test)]
mod tests {
    use super::super::{ddot, dot, grad, scalar, transpose, vector};
    use crate::problem::{Coefficient, Equation, Operand};

    fn varying<const D: usize>() -> Coefficient<D> {
        Coefficient::from(|point: [f64; D]| 1.0 + point[0])
    }

    fn elasticity_has_its_index_form<const D: usize>() {
        let [lambda, mu] = [varying::<D>(), varying()];
        let d = Operand::derivative;
        let expected = (0..D).flat_map(|i| (0..D).map(move |j| (i, j))).flat_map(|(i, j)| {
            [(d(i, i), d(j, j), &lambda), (d(i, j), d(i, j), &mu), (d(i, j), d(j, i), &mu)]
        });
        let terms = Equation::elasticity(lambda.clone(), mu.clone()).terms;
        assert_eq!(terms.len(), 3 * D * D);
        for (term, (test, trial, coefficient)) in terms.iter().zip(expected) {
            assert_eq!((term.test, term.trial, term.factor), (test, trial, 1.0));
            assert!(term.coefficient.same_as(coefficient));
        }
    }

    #[test]
    fn elasticity_has_its_terms_in_the_order_of_their_indices() {
        elasticity_has_its_index_form::<1>();
        elasticity_has_its_index_form::<2>();
        elasticity_has_its_index_form::<3>();
    }

    #[test]
    fn products_of_coefficients_keep_a_form_symmetric() {
        let [a, b] = [varying::<2>(), varying()];
        let (u, v) = vector(0);
        let form = |integrand| Equation::weak_form(2).bilinear(integrand);
        let coupling = (&a * u[0]) * (&b * v[1]) + (&b * u[1]) * (&a * v[0]);
        let equation = form(3.0 * (&a * ddot(transpose(grad(u)), grad(v))) - coupling);
        assert!(equation.is_symmetric());
        let values: Vec<_> =
            equation.terms.iter().map(|t| t.coefficient.at([1.0, 0.0], 0.0)).collect();
        assert_eq!(values, [6.0, 6.0, 6.0, 6.0, -4.0, -4.0]);
        assert!(!form(&a * u[0] * v[1] + &b * u[1] * v[0]).is_symmetric());
    }

    #[test]
    fn the_derivative_stays_on_the_function_that_has_it() {
        let (u, v) = scalar::<2>(0);
        let equation = Equation::weak_form(1)
            .bilinear(dot([0.0, 5.0], grad(u)) * v)
            .linear(2.0 * v - dot([3.0, 0.0], grad(v)));
        let terms: Vec<_> =
            equation.terms.iter().map(|t| (t.test, t.trial, t.coefficient.constant())).collect();
        assert_eq!(terms, [(Operand::value(0), Operand::derivative(0, 1), Some(5.0))]);
        let loads: Vec<_> = equation.loads.iter().map(|load| (load.0, load.1.constant())).collect();
        assert_eq!(
            loads,
            [(Operand::value(0), Some(2.0)), (Operand::derivative(0, 0), Some(-3.0))]
        );
    }
}
