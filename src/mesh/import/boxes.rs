//! Meshes of an interval, a rectangle or a cuboid.

use std::array::from_fn;

use crate::mesh::coarse::{Coarse, Group};
use crate::mesh::entity::Face;
use crate::mesh::geometry::patch::Position;
use crate::mesh::{MAX_CELLS, Mesh};
use crate::polynomials::tensor::{indices, offset};
use crate::{Error, Result};

impl<const D: usize> Mesh<D> {
    /// Equal cells in the box with the given `[lower, upper]` bounds along each axis.
    ///
    /// Its sides are the groups `xmin`, `xmax`, `ymin`, `ymax`, `zmin` and `zmax`, numbered from 1.
    #[inline(never)]
    pub fn from_box(bounds: [[f64; 2]; D], cells: [usize; D]) -> Result<Self> {
        if !bounds.iter().all(|[lower, upper]| lower < upper && (upper - lower).is_finite()) {
            return Err(Error::out_of_range(
                "box",
                bounds,
                "finite intervals [lower, upper] with lower < upper",
            ));
        }
        let count = cells.iter().fold(1_usize, |count, &n| count.saturating_mul(n));
        if !(1..=MAX_CELLS).contains(&count) {
            return Err(Error::out_of_range(
                "cells",
                cells,
                format!("from 1 to {MAX_CELLS} in all"),
            ));
        }
        let lattice = cells.map(|n| n + 1);
        let coordinate = |axis: usize, i: usize| {
            Position::new(i as f64 / cells[axis] as f64).between(bounds[axis][0], bounds[axis][1])
        };
        let points =
            indices(lattice).map(|at| from_fn(|axis| coordinate(axis, at[axis]))).collect();
        let corners = |cell: [usize; D]| {
            indices([2; D])
                .map(move |corner| (offset(lattice, cell) + offset(lattice, corner)) as u32)
        };
        let mut coarse = Coarse::new(points, indices(cells).flat_map(corners).collect())?;
        coarse.groups = Face::all::<D>().map(|face| side(&coarse, face)).collect();
        coarse.check()?;
        Ok(Self::from_coarse(coarse))
    }
}

fn side<const D: usize>(coarse: &Coarse<D>, face: Face) -> Group {
    let roots = coarse.roots().filter(|&root| coarse.across(root, face).is_none());
    let mut members: Vec<_> = roots.map(|root| coarse.entity(root, face.local())).collect();
    members.sort_unstable();
    let name = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"][face.index()];
    Group { dimension: D - 1, tag: face.index() as i64 + 1, name: Some(name.into()), members }
}
