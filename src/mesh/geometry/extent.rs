//! Where a mesh and its groups lie.

use crate::mesh::Mesh;
use crate::mesh::entity::{Face, SubEntity};

impl<const D: usize> Mesh<D> {
    /// Whether a point lies in the domain or on its boundary, so that a field has a value there.
    #[inline(never)]
    pub fn contains(&self, point: [f64; D]) -> bool {
        self.locate(point).is_some()
    }

    /// The `[lower, upper]` bounds of the corners of the coarse cells, along each axis.
    #[inline(never)]
    pub fn bounds(&self) -> [[f64; 2]; D] {
        self.coarse.bounds()
    }

    /// As [`bounds`](Self::bounds), for each of the [`groups`](Self::groups); `None` if it is empty.
    #[inline(never)]
    pub fn group_bounds(&self) -> Vec<Option<[[f64; 2]; D]>> {
        let coarse = &self.coarse;
        let mut homes = vec![None; coarse.entity_count()];
        for root in coarse.roots() {
            for local in Face::all::<D>().map(Face::local).chain([SubEntity::INTERIOR]) {
                homes[coarse.entity(root, local).0 as usize] = Some((root, local));
            }
        }
        let bounds = |group: &crate::mesh::Group| {
            let members = group.members.iter().filter_map(|member| homes[member.0 as usize]);
            let vertices = members.flat_map(|(root, local)| {
                local.corners().map(move |corner| coarse.vertices_of(root)[corner])
            });
            let boxes = vertices.map(|vertex| coarse.points[vertex as usize].map(|x| [x, x]));
            boxes.reduce(|a, b| {
                std::array::from_fn(|i| [a[i][0].min(b[i][0]), a[i][1].max(b[i][1])])
            })
        };
        self.groups().iter().map(bounds).collect()
    }
}
