//! The Gauss and Gauss–Lobatto rules for the Chebyshev weight `(1 − ξ²)^−½`.

use std::f64::consts::{FRAC_PI_2, PI};

/// The zeros of `Tₙ`, ascending. The sine keeps them symmetric.
pub(crate) fn gauss_points(n: usize) -> Vec<f64> {
    (0..n).map(|i| (FRAC_PI_2 * (2.0 * i as f64 + 1.0 - n as f64) / n as f64).sin()).collect()
}

/// The `n ≥ 2` extrema of `Tₙ₋₁`, ascending.
pub(crate) fn lobatto_points(n: usize) -> Vec<f64> {
    let degree = (n - 1) as f64;
    (0..n).map(|i| (FRAC_PI_2 * (2.0 * i as f64 - degree) / degree).sin()).collect()
}

/// The weights of [`lobatto_points`], exact to degree `2n − 3`; Kim and Shin (2.2).
pub(crate) fn lobatto_weights(n: usize) -> Vec<f64> {
    let inner = PI / (n - 1) as f64;
    (0..n).map(|i| if i == 0 || i == n - 1 { 0.5 * inner } else { inner }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chebyshev(degree: usize, xi: f64) -> f64 {
        (degree as f64 * xi.acos()).cos()
    }

    #[test]
    fn the_points_are_zeros_and_the_rule_is_exact_to_its_degree() {
        for n in [2, 5, 16] {
            assert!(gauss_points(n).iter().all(|&xi| chebyshev(n, xi).abs() < 1e-13));
            let integral = |degree| -> f64 {
                let rule = lobatto_points(n).into_iter().zip(lobatto_weights(n));
                rule.map(|(xi, weight)| weight * chebyshev(degree, xi)).sum()
            };
            assert!((integral(0) - PI).abs() < 1e-13);
            assert!((1..=2 * n - 3).all(|degree| integral(degree).abs() < 1e-13));
            assert!(integral(2 * n - 2).abs() > 1.0);
        }
    }
}
