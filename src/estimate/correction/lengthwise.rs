//! A space between the old and the enriched one, with added degrees only along the long axes of slender cells.
//!
//! The soft modes of a beam or a sheet bend its whole thickness, so they lie in that space. With its factors in the
//! preconditioner, what is left is no softer than in a stout part. It has a fraction of the enriched space's unknowns.

use std::array::from_fn;
use std::sync::Arc;

use crate::estimate::lengths::{softness_at, thinness};
use crate::estimate::tuning::LONG;
use crate::mesh::Plan;
use crate::mesh::partition::Owned;
use crate::polynomials::tensor::size;
use crate::solve::factored::Factored;
use crate::solve::system::System;
use crate::space::Space;
use crate::{MAX_DEGREE, Result};

pub(super) struct Lengthwise<const D: usize> {
    degrees: Owned<[usize; D]>,
    /// Per cell, that of the modes which this space lacks.
    pub softness: Owned<f64>,
    /// Its coefficients over those of the enriched space.
    pub share: f64,
}

impl<const D: usize> Lengthwise<D> {
    /// For a mesh of tensor cells on one rank.
    pub(super) fn new(system: &System<D>, rich: &Space<D>) -> Self {
        let (mesh, partition) = (rich.mesh(), rich.partition());
        let thinness = partition.map(|cell| thinness(system, cell));
        let degrees = partition.map(|cell| {
            let added =
                |axis: usize| if thinness[cell][axis] > LONG { rich.numbering.added } else { 0 };
            from_fn(|axis| (mesh.degrees(cell)[axis] + added(axis)).min(MAX_DEGREE))
        });
        let softness = partition.map(|cell| {
            let is_short = |&axis: &usize| {
                degrees[cell][axis] < mesh.degrees(cell)[axis] + rich.numbering.added
            };
            softness_at(
                system,
                cell,
                (0..D).filter(is_short).map(|axis| thinness[cell][axis]).fold(1.0, f64::max),
            )
        });
        let share = degrees.total(|degrees| size(degrees.map(|degree| degree + 1)) as f64)
            / degrees.total_by(|cell| size(rich.layout.shape(cell)) as f64);
        Self { degrees, softness, share }
    }

    /// The form with its factors on this space, if those fit into memory.
    pub(super) fn factorise(&self, system: &System<D>) -> Result<Option<Factored<D>>> {
        let mut plan = Plan::new();
        self.degrees.iter().for_each(|(cell, &degrees)| plan.set_degrees(cell, degrees));
        let space = Space::new(&system.space().mesh().refined(&plan)?);
        Ok(system.enriched(Arc::new(space), true)?.filter(Factored::is_energy))
    }
}
