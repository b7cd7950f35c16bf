//! Finds parts that touch without sharing their nodes. Nothing flows between them, which is
//! right for a crack and a silent mistake otherwise.

use std::array::from_fn;

use crate::mesh::coarse::{Coarse, RootId};
use crate::mesh::entity::{EXTENDED, Face};
use crate::mesh::geometry::norm;
use crate::mesh::geometry::patch::Patch;

impl<const D: usize> Coarse<D> {
    /// Describes such a place, if it finds one.
    pub(crate) fn crack(&self) -> Option<String> {
        let twins = self.twin_vertex().map(|at| format!("separate nodes coincide at {at:?}"));
        twins.or_else(|| {
            let at = self.covered_boundary()?;
            Some(format!("elements touch or overlap at {at:?} without sharing a side"))
        })
    }

    /// A place with two of the user's boundary nodes. Sorted along a skew direction, they end up close.
    fn twin_vertex(&self) -> Option<[f64; D]> {
        const SKEW: [f64; 3] = [0.754_877_666_2, 0.569_840_291, 0.324_717_957_2];
        const WINDOW: usize = 8;
        let corners = |(root, face): (RootId, Face)| {
            face.local::<D>()
                .corners()
                .filter(move |&corner| self.is_given_corner(root, corner))
                .map(move |corner| self.vertices_of(root)[corner])
        };
        let mut vertices: Vec<u32> = self.boundary_faces().flat_map(corners).collect();
        vertices.sort_unstable();
        vertices.dedup();
        let mut points: Vec<_> = vertices.iter().map(|&v| self.points[v as usize]).collect();
        let height = |point: &[f64; D]| (0..D).map(|i| SKEW[i] * point[i]).sum::<f64>();
        points.sort_by(|a, b| height(a).total_cmp(&height(b)));
        let tolerance = 1e-11 * self.diameter();
        let has_twin = |&k: &usize| {
            let near =
                |other: &[f64; D]| norm::<D>(&from_fn(|i| other[i] - points[k][i])) <= tolerance;
            points[k + 1..].iter().take(WINDOW).any(near)
        };
        (0..points.len()).find(has_twin).map(|k| points[k])
    }

    /// The centre of a boundary face with a cell right outside it, from a sample of the faces.
    fn covered_boundary(&self) -> Option<[f64; D]> {
        const SAMPLES: usize = 2000;
        let faces: Vec<_> = self.boundary_faces().collect();
        faces.iter().step_by(faces.len() / SAMPLES + 1).find_map(|&(root, face)| {
            let fractions =
                face.local().0.map(|digit| if digit == EXTENDED { 0.5 } else { digit as f64 });
            let mapped = self.map_point(&Patch::whole(root), fractions);
            let (centre, jacobian) = (mapped.point(0), mapped.jacobian(0));
            let step = if face.side() == 0 { -1e-4 } else { 1e-4 };
            let outside =
                self.locate_quickly(from_fn(|i| centre[i] + step * jacobian[i][face.axis()]))?;
            (outside.root != root).then_some(centre)
        })
    }
}
