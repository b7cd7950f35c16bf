//! How anisotropic the material is, apart from the shape of the cells.

use super::Equation;
use super::exponents::diffusion;
use super::setup::Setup;
use crate::mesh::geometry::{Matrix, adjugate, determinant};

/// Per coarse cell, `tr A · tr A⁻¹ / D²` at its centre. That is 1 for an isotropic material, and about a quarter of
/// a large ratio of the principal conductivities. The list is empty for a system, and if all materials are isotropic.
pub(super) fn by_root<const D: usize>(setup: &Setup<D>) -> Vec<f64> {
    if setup.components() > 1 || setup.problem.equations().all(is_isotropic) {
        return Vec::new();
    }
    let mean = |a: &Matrix<D>| (0..D).map(|i| a[i][i]).sum::<f64>() / D as f64;
    let at_centre = |root| {
        let [a, _] = diffusion(setup, root, [0.5; D]);
        let scaled = a.map(|row| row.map(|entry| entry / mean(&a)));
        (mean(&adjugate(&scaled)) / determinant(&scaled).max(f64::EPSILON)).max(1.0)
    };
    setup.coarse.roots().map(at_centre).collect()
}

/// Whether `A` is written as one coefficient times the identity.
fn is_isotropic<const D: usize>(equation: &Equation<D>) -> bool {
    let terms: Vec<_> = equation.terms.iter().filter(|term| term.order() == 2).collect();
    terms.len() == D
        && terms.iter().all(|term| {
            term.test == term.trial
                && term.factor == terms[0].factor
                && term.coefficient.same_as(&terms[0].coefficient)
        })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Condition, Mesh, On, Problem};

    fn on_a_long_cell(equation: Equation<2>) -> Vec<f64> {
        let mesh = Mesh::from_box([[0.0, 50.0], [0.0, 1.0]], [1, 1]).unwrap();
        let problem = Problem::new(equation).boundary(On::all(), Condition::dirichlet(0.0));
        by_root(&Setup::new(&problem, &mesh).unwrap())
    }

    #[test]
    fn it_depends_on_the_principal_conductivities_alone() {
        for matrix in [[[9.0, 0.0], [0.0, 1.0]], [[5e-9, 4e-9], [4e-9, 5e-9]]] {
            let found = on_a_long_cell(Equation::new().diffusion_matrix(matrix));
            assert!((found[0] - 100.0 / 36.0).abs() < 1e-12, "{found:?}");
        }
        assert!(on_a_long_cell(Equation::new().diffusion(|[x, _]: [f64; 2]| 1.0 + x)).is_empty());
    }
}
