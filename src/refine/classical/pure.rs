//! The rules that never choose. With every cell marked they refine uniformly.

use hpadapt::estimate::Estimate;
use hpadapt::mesh::{CellId, Plan};
use hpadapt::refine::Refiner;
use hpadapt::{Result, Solution};

/// Halves each marked cell along all axes, and keeps its degrees.
#[derive(Debug, Clone, Copy, Default)]
pub struct OnlyH;

impl<const D: usize> Refiner<D> for OnlyH {
    fn plan(
        &mut self,
        solution: &Solution<D>,
        _estimate: &Estimate<D>,
        marked: &[CellId],
        _tolerance: f64,
    ) -> Result<Plan<D>> {
        let (mesh, mut plan) = (solution.mesh(), Plan::new());
        marked.iter().for_each(|&cell| plan.split(cell, mesh.can_split(cell), mesh.degrees(cell)));
        Ok(plan)
    }
}

/// Gives each marked cell one more degree. A run stalls when all of them have the highest.
#[derive(Debug, Clone, Copy, Default)]
pub struct OnlyP;

impl<const D: usize> Refiner<D> for OnlyP {
    fn plan(
        &mut self,
        solution: &Solution<D>,
        _estimate: &Estimate<D>,
        marked: &[CellId],
        _tolerance: f64,
    ) -> Result<Plan<D>> {
        let (mesh, mut plan) = (solution.mesh(), Plan::new());
        marked.iter().for_each(|&cell| plan.set_degrees(cell, super::raised(mesh, cell)));
        Ok(plan)
    }
}
