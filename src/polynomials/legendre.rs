//! Legendre polynomials `Lₖ`, and the shape functions `φₖ` that are their integrals.
//!
//! With `L̃ₖ = √(k + ½) Lₖ` orthonormal on `[-1, 1]`, the shape functions of Yi and Guo (2.2) are
//! `φ₀ = (1 − ξ)/2`, `φ₁ = (1 + ξ)/2` and the *bubbles* `φₖ = ∫₋₁^ξ L̃ₖ₋₁` for `k ≥ 2`.

/// `Lₙ(ξ)` and `Lₙ'(ξ)`, by the three-term recurrence.
pub(crate) fn legendre(n: usize, xi: f64) -> (f64, f64) {
    let (mut previous, mut value, mut slope) = (0.0, 1.0, 0.0);
    for k in 0..n {
        let k = k as f64;
        slope = xi * slope + (k + 1.0) * value;
        (previous, value) = (value, ((2.0 * k + 1.0) * xi * value - k * previous) / (k + 1.0));
    }
    (value, slope)
}

/// The factor `√(k + ½)` that gives `Lₖ` unit norm.
pub(crate) fn normalisation(k: usize) -> f64 {
    (k as f64 + 0.5).sqrt()
}

/// Fills `values[k]` with `L̃ₖ(ξ)`.
pub(crate) fn orthonormal(xi: f64, values: &mut [f64]) {
    let (mut previous, mut value) = (0.0, 1.0);
    for (k, out) in values.iter_mut().enumerate() {
        *out = normalisation(k) * value;
        let k = k as f64;
        (previous, value) = (value, ((2.0 * k + 1.0) * xi * value - k * previous) / (k + 1.0));
    }
}

/// Fills `values[k]` with `φₖ` at the point that lies the fractions `from_lower` and `from_upper`
/// of the interval away from its ends.
///
/// Yi and Guo's (2.4), `φₖ ∝ (1 − ξ²) Lₖ₋₁'`, keeps all digits however near an end the point is.
pub(crate) fn shapes(from_lower: f64, from_upper: f64, values: &mut [f64]) {
    let xi = from_lower - from_upper;
    let (mut previous, mut value, mut slope) = (1.0, xi, 1.0);
    for (k, out) in values.iter_mut().enumerate() {
        *out = match k {
            0 => from_upper,
            1 => from_lower,
            _ => {
                let n = (k - 1) as f64;
                let scale = -4.0 * normalisation(k - 1) / (n * (n + 1.0));
                let shape = scale * from_lower * from_upper * slope;
                slope = xi * slope + (n + 1.0) * value;
                let next = ((2.0 * n + 1.0) * xi * value - n * previous) / (n + 1.0);
                (previous, value) = (value, next);
                shape
            }
        };
    }
}

/// Fills `values[k]` with `φₖ'(ξ)`.
pub(crate) fn shape_slopes(xi: f64, values: &mut [f64]) {
    orthonormal(xi, &mut values[1..]);
    (values[0], values[1]) = (-0.5, 0.5);
}

/// The derivative of `φₖ` of any order at the lower (0) or upper (1) end.
pub(crate) fn end_derivative(k: usize, order: usize, side: usize) -> f64 {
    match (k, order) {
        (_, 0) => f64::from(k == side),
        (0 | 1, _) => f64::from(order == 1) * (k as f64 - 0.5),
        _ => {
            // Legendre's equation gives each derivative of `Lₖ₋₁` at 1 from the one before.
            let step = |j: usize| ((k * (k - 1)) as f64 - (j * (j - 1)) as f64) / (2 * j) as f64;
            let sign = if side == 0 && (k + order) % 2 == 1 { -1.0 } else { 1.0 };
            sign * normalisation(k - 1) * (1..order).map(step).product::<f64>()
        }
    }
}

/// The coefficient of `L̃ⱼ` in `φₖ`; Yi and Guo (2.3).
pub(crate) fn shape_coefficient(j: usize, k: usize) -> f64 {
    let standard = match (j, k) {
        (0, 0 | 1) | (1, 1) => 0.5,
        (1, 0) => -0.5,
        (_, 2..) if j == k => 0.5 / normalisation(k - 1),
        (_, 2..) if j + 2 == k => -0.5 / normalisation(k - 1),
        _ => return 0.0,
    };
    standard / normalisation(j)
}

/// The coefficient of `L̃ⱼ` in `φₖ'`.
pub(crate) fn slope_coefficient(j: usize, k: usize) -> f64 {
    match (j, k) {
        (0, 0) => -std::f64::consts::FRAC_1_SQRT_2,
        (0, 1) => std::f64::consts::FRAC_1_SQRT_2,
        _ => f64::from(j + 1 == k),
    }
}

/// `∫ φₖ²`; Yi and Guo (2.6).
pub(crate) fn shape_mass(k: usize) -> f64 {
    let twice = 2.0 * k as f64;
    if k < 2 { 2.0 / 3.0 } else { 2.0 / ((twice + 1.0) * (twice - 3.0)) }
}

/// `∫ φₖ'²`.
pub(crate) fn shape_stiffness(k: usize) -> f64 {
    if k < 2 { 0.5 } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shapes_and_slopes_match_their_legendre_series() {
        let (mut basis, mut values, mut slopes) = ([0.0; 66], [0.0; 66], [0.0; 66]);
        for s in [0.0, 0.13, 0.5, 0.97, 1.0] {
            orthonormal(2.0 * s - 1.0, &mut basis);
            shapes(s, 1.0 - s, &mut values);
            shape_slopes(2.0 * s - 1.0, &mut slopes);
            for k in 0..66 {
                let series = |c: fn(usize, usize) -> f64| -> f64 {
                    (0..66).map(|j| c(j, k) * basis[j]).sum()
                };
                assert!((values[k] - series(shape_coefficient)).abs() < 1e-13);
                assert!((slopes[k] - series(slope_coefficient)).abs() < 1e-13);
            }
        }
    }

    #[test]
    fn bubbles_keep_their_digits_beside_an_end() {
        let mut values = [0.0; 4];
        shapes(1e-40, 1.0, &mut values);
        assert!((values[2] / (-2e-40 * normalisation(1)) - 1.0).abs() < 1e-14);
    }
}
