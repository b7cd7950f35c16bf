//! Smoothness from the gain of the last degree, with the constant of PHAML.

use hpadapt::estimate::{Estimate, Estimator, Postprocess};
use hpadapt::mesh::{CellId, Plan};
use hpadapt::refine::{Projector, Refiner};
use hpadapt::{Error, Result, Solution};

/// Splits a cell if its error at degree `p` is more than a set share of that at `p − 1`, and raises
/// the degree otherwise.
///
/// Both errors are what those degrees leave of the postprocessed solution on the cell.
#[derive(Debug, Clone, Copy)]
pub struct TypeParameter {
    ratio: f64,
}

impl Default for TypeParameter {
    /// The share 0.2.
    fn default() -> Self {
        Self::new(0.2)
    }
}

impl TypeParameter {
    /// With this share, the type parameter. NaN makes every plan fail.
    pub fn new(ratio: f64) -> Self {
        Self { ratio }
    }
}

impl<const D: usize> Refiner<D> for TypeParameter {
    #[inline(never)]
    fn plan(
        &mut self,
        solution: &Solution<D>,
        estimate: &Estimate<D>,
        marked: &[CellId],
        _tolerance: f64,
    ) -> Result<Plan<D>> {
        super::check_threshold("the type parameter", self.ratio)?;
        let corrected = match estimate
            .corrected()
            .filter(|u| u.components() == solution.field().components())
        {
            Some(corrected) => Some(corrected.clone()),
            None => Postprocess::new().estimate(solution, 0.0)?.corrected().cloned(),
        };
        let corrected =
            corrected.ok_or_else(|| Error::InvalidPlan("no postprocessed solution".into()))?;
        let projector = Projector::new(solution, &corrected)?;
        let (mesh, mut plan) = (solution.mesh(), Plan::new());
        for &cell in marked {
            let (errors, degrees) = (&projector.errors(cell, [false; D])[0], mesh.degrees(cell));
            let before = errors.squared(degrees.map(|degree| degree - 1));
            let is_smooth = errors.squared(degrees) <= self.ratio.powi(2) * before;
            super::raise_or_split(&mut plan, mesh, cell, is_smooth);
        }
        Ok(plan)
    }
}
