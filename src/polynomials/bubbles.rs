//! The basis of bubbles in which both stiffness and mass are diagonal, for fast diagonalisation
//! (Lynch, Rice and Thomas, 1964).

use faer::{Mat, Side};

use super::rule::modal;
use super::table::{BySize, Table};
use crate::base::kernel::dot;

/// Combinations `ψⱼ` of the bubbles with `∫ ψᵢ ψⱼ = δᵢⱼ` and `∫ ψᵢ' ψⱼ' = λⱼ δᵢⱼ`.
pub(crate) struct BubbleModes {
    /// Column `j` holds the coefficients of `ψⱼ`, from `φ₂` on.
    pub vectors: Table,
    pub eigenvalues: Vec<f64>,
    /// Per bubble, what to add of it to `φ₀` and to `φ₁` to make them orthogonal to all.
    pub orthogonal_hats: Vec<[f64; 2]>,
}

impl BubbleModes {
    /// For the first `count ≥ 1` bubbles.
    pub(crate) fn get(count: usize) -> &'static Self {
        static MODES: BySize<BubbleModes> = BySize::new();
        MODES.get(count, |count| {
            // The stiffness matrix of the bubbles is the identity.
            let series = modal(0, count + 2);
            let mass =
                Mat::from_fn(count, count, |i, j| dot(series.column(i + 2), series.column(j + 2)));
            let eigen = mass.self_adjoint_eigen(Side::Lower).expect("the mass matrix is finite");
            let eigenvalues: Vec<f64> = (0..count).map(|j| 1.0 / eigen.S()[j]).collect();
            let entry = |i, j| eigen.U()[(i, j)] * f64::sqrt(eigenvalues[j]);
            let moment = |hat, j| {
                (0..count)
                    .map(|i| entry(i, j) * dot(series.column(hat), series.column(i + 2)))
                    .sum::<f64>()
            };
            let moments: Vec<[f64; 2]> =
                (0..count).map(|j| [0, 1].map(|hat| moment(hat, j))).collect();
            let added = |i| {
                [0, 1].map(|hat| -(0..count).map(|j| entry(i, j) * moments[j][hat]).sum::<f64>())
            };
            let orthogonal_hats = (0..count).map(added).collect();
            Self { vectors: Table::from_fn(count, count, entry), eigenvalues, orthogonal_hats }
        })
    }
}
