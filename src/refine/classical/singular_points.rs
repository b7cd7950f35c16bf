//! Smoothness known in advance.

use std::array::from_fn;

use hpadapt::estimate::Estimate;
use hpadapt::mesh::{CellId, Mesh, Plan};
use hpadapt::refine::Refiner;
use hpadapt::{Error, Result, Solution};

/// Splits the cells at singular points, and raises the degree of all others.
///
/// This is the a priori rule "raise if `p + 1 ≤ m`" for a regularity `m` that is below 2 at the
/// points and infinite elsewhere. By default the points are those of [`Solution::corner_cells`].
#[derive(Debug, Clone, Default)]
pub struct SingularPoints<const D: usize> {
    points: Option<Vec<[f64; D]>>,
}

impl<const D: usize> SingularPoints<D> {
    /// With these points and no others. They must lie in the domain or on its boundary.
    pub fn at(points: impl IntoIterator<Item = [f64; D]>) -> Self {
        Self { points: Some(points.into_iter().collect()) }
    }
}

impl<const D: usize> Refiner<D> for SingularPoints<D> {
    #[inline(never)]
    fn plan(
        &mut self,
        solution: &Solution<D>,
        _estimate: &Estimate<D>,
        marked: &[CellId],
        _tolerance: f64,
    ) -> Result<Plan<D>> {
        let (mesh, mut plan) = (solution.mesh(), Plan::new());
        if let Some(point) = self.points.iter().flatten().find(|&&point| !mesh.contains(point)) {
            let cause = format!("the singular point {point:?} is outside the domain");
            return Err(Error::InvalidProblem(cause));
        }
        let singular = match &self.points {
            Some(points) => mesh.cells().filter(|&cell| is_near(mesh, cell, points)).collect(),
            None => solution.corner_cells(),
        };
        for &cell in marked {
            super::raise_or_split(&mut plan, mesh, cell, singular.binary_search(&cell).is_err());
        }
        Ok(plan)
    }
}

/// Whether the box round a cell's corners, a thousandth larger, holds one of the points.
fn is_near<const D: usize>(mesh: &Mesh<D>, cell: CellId, points: &[[f64; D]]) -> bool {
    let corner = |bits: usize| mesh.point(cell, from_fn(|axis| (bits >> axis & 1) as f64));
    let corners: Vec<_> = (0..1 << D).map(corner).collect();
    let spans = |axis: usize, x: f64| {
        let along = corners.iter().map(|corner| corner[axis]);
        let (low, high) = (along.clone().fold(f64::MAX, f64::min), along.fold(f64::MIN, f64::max));
        (x - 0.5 * (low + high)).abs() <= 0.501 * (high - low)
    };
    points.iter().any(|point| (0..D).all(|axis| spans(axis, point[axis])))
}
