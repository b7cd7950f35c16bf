//! Smoothness from the decay of Legendre coefficients, with the constants of PHAML.

use hpadapt::estimate::Estimate;
use hpadapt::mesh::{CellId, Plan};
use hpadapt::refine::Refiner;
use hpadapt::space::Series;
use hpadapt::{Result, Solution};

/// Raises the degree where the coefficients decay fast, and splits elsewhere.
///
/// With `aᵢ` the sum of the absolute coefficients of degree `i`, it fits `ln aᵢ = c − σ i` to the
/// last four degrees, and raises if `σ` is above a threshold. Degree 1 is always raised.
#[derive(Debug, Clone, Copy)]
pub struct CoefficientDecay {
    threshold: f64,
}

impl Default for CoefficientDecay {
    /// The threshold 1.
    fn default() -> Self {
        Self::new(1.0)
    }
}

impl CoefficientDecay {
    /// With this threshold for `σ`. NaN makes every plan fail.
    pub fn new(threshold: f64) -> Self {
        Self { threshold }
    }
}

impl<const D: usize> Refiner<D> for CoefficientDecay {
    #[inline(never)]
    fn plan(
        &mut self,
        solution: &Solution<D>,
        _estimate: &Estimate<D>,
        marked: &[CellId],
        _tolerance: f64,
    ) -> Result<Plan<D>> {
        super::check_threshold("the threshold of the decay", self.threshold)?;
        let (mesh, mut plan) = (solution.mesh(), Plan::new());
        for &cell in marked {
            let degree = super::degree(mesh, cell);
            let is_smooth =
                degree == 1 || decay(&solution.field().series(cell), degree) > self.threshold;
            super::raise_or_split(&mut plan, mesh, cell, is_smooth);
        }
        Ok(plan)
    }
}

/// `σ`, by least squares. The degree of a product is the highest of its factors.
fn decay<const D: usize>(series: &Series<D>, degree: usize) -> f64 {
    let mut sums = vec![f64::MIN_POSITIVE; degree + 1];
    for (degrees, coefficient) in series.terms() {
        if let Some(sum) = sums.get_mut(degrees.into_iter().fold(0, usize::max)) {
            *sum += coefficient.abs();
        }
    }
    let last = &sums[degree.saturating_sub(3).max(1)..];
    let centred = (0..last.len()).map(|i| i as f64 - 0.5 * (last.len() - 1) as f64);
    let moment: f64 = centred.clone().zip(last).map(|(i, sum)| i * sum.ln()).sum();
    -moment / centred.map(|i| i * i).sum::<f64>()
}
