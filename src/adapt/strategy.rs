//! An estimator, a marker and an h-or-p rule, under one name.

use crate::estimate::{Estimate, Estimator, Postprocess};
use crate::mark::{Dorfler, Marker};
use crate::mesh::{CellId, Mesh};
use crate::refine::{Priced, Refiner};
use crate::{Result, Solution};

/// The three stages that follow each solve. Any of them can be replaced.
pub struct Strategy<const D: usize> {
    name: String,
    pub(crate) stages: Option<Stages<D>>,
}

pub(crate) struct Stages<const D: usize> {
    pub estimator: Box<dyn Estimator<D>>,
    pub marker: Box<dyn Marker<D>>,
    pub refiner: Box<dyn Refiner<D>>,
}

impl<const D: usize> Stages<D> {
    /// The added degrees that a solve must leave room for. Any stage may call on [`Postprocess`], as
    /// the default refiner does, and must not pay for that with a second solve.
    pub(crate) fn enrichment(&self) -> usize {
        self.estimator.headroom().max(Estimator::<D>::headroom(&Postprocess::new()))
    }

    /// A cell is refined only if its own rank marks it.
    pub(crate) fn mark(&mut self, estimate: &Estimate<D>) -> Vec<CellId> {
        let (mut marked, partition) = (self.marker.mark(estimate), &estimate.partition);
        marked.retain(|&cell| cell.index() >= partition.cell_count() || partition.owns(cell));
        marked
    }

    pub(crate) fn refine(
        &mut self,
        solution: &Solution<D>,
        estimate: &Estimate<D>,
        marked: &[CellId],
        tolerance: f64,
    ) -> Result<Mesh<D>> {
        let (mesh, plan) =
            (solution.mesh(), self.refiner.plan(solution, estimate, marked, tolerance));
        mesh.refined(&mesh.ranks().agree(plan)?)
    }
}

impl<const D: usize> Default for Stages<D> {
    fn default() -> Self {
        Self {
            estimator: Box::new(Postprocess::new()),
            marker: Box::new(Dorfler::default()),
            refiner: Box::new(Priced::new()),
        }
    }
}

impl<const D: usize> Default for Strategy<D> {
    fn default() -> Self {
        Self::new("legendre")
    }
}

impl<const D: usize> Strategy<D> {
    /// The stages of `legendre` under a name of your own, for some of them to be replaced.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), stages: Some(Stages::default()) }
    }

    pub(super) fn without_stages(self) -> Self {
        Self { stages: None, ..self }
    }

    /// Its name in reports.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Replaces the estimator.
    pub fn estimator(mut self, estimator: impl Estimator<D> + 'static) -> Self {
        self.stages.get_or_insert_default().estimator = Box::new(estimator);
        self
    }

    /// Replaces the marker.
    pub fn marker(mut self, marker: impl Marker<D> + 'static) -> Self {
        self.stages.get_or_insert_default().marker = Box::new(marker);
        self
    }

    /// Replaces the h-or-p rule.
    pub fn refiner(mut self, refiner: impl Refiner<D> + 'static) -> Self {
        self.stages.get_or_insert_default().refiner = Box::new(refiner);
        self
    }
}

impl<const D: usize> std::fmt::Debug for Strategy<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Strategy({:?})", self.name)
    }
}
