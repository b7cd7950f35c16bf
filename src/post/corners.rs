//! Where the shape of the domain, its materials and its conditions can make a solution singular.

use std::array::from_fn;
use std::f64::consts::{FRAC_PI_2, PI};

use rustc_hash::FxHashMap;

use crate::mesh::CellId;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::forest::cell::Place;
use crate::mesh::geometry::patch::Patch;
use crate::problem::setup::Setup;
use crate::solve::Solution;

/// Angles closer than this, about ten degrees, count as equal: a polygon may stand for a curve.
const SLACK: f64 = 0.175;

impl<const D: usize> Solution<D> {
    /// The cells that touch a vertex of the coarse mesh (in 3D, an edge) at which solutions are
    /// singular as a rule: a re-entrant corner, a change between Dirichlet and other conditions at
    /// more than a right angle, or a kink or junction of the borders between regions.
    ///
    /// Neither the values of the data nor the solution play a part. In 1D there are none.
    #[inline(never)]
    pub fn corner_cells(&self) -> Vec<CellId> {
        let (mesh, singular) = (self.mesh(), singular_entities(&self.setup));
        let touches = |place: Place<D>| {
            SubEntity::<D>::skeleton().any(|local| {
                singular[mesh.coarse().entity(place.root, local).0 as usize] && place.touches(local)
            })
        };
        mesh.cells().filter(|&cell| mesh.pieces(cell).any(touches)).collect()
    }
}

/// The cells round a vertex in 2D or an edge in 3D.
#[derive(Default)]
struct Fan {
    /// Per cell, its region and its angle.
    wedges: Vec<(usize, f64)>,
    /// Per boundary face, a bit for each component with a Dirichlet condition.
    conditions: Vec<u32>,
    /// Faces between regions, each counted from both sides.
    borders: usize,
}

impl Fan {
    fn add<const D: usize>(&mut self, setup: &Setup<D>, root: RootId, local: SubEntity<D>) {
        let (coarse, region) = (&setup.coarse, setup.equation_index(root));
        let faces: Vec<_> =
            Face::all::<D>().filter(|face| local.0[face.axis()] == face.side()).collect();
        let middle = from_fn(|axis| if local.extends(axis) { 0.5 } else { local.0[axis] as f64 });
        let mapped = coarse.map_point(&Patch::whole(root), middle);
        let [a, b] = [faces[0], faces[1]].map(|face| mapped.normals(face));
        let cosine: f64 = a.iter().zip(&*b).map(|(a, b)| a * b).sum();
        self.wedges.push((region, PI - cosine.clamp(-1.0, 1.0).acos()));
        for face in faces {
            let Some((other, _)) = coarse.across(root, face) else {
                let entity = coarse.entity(root, face.local());
                let held =
                    (0..setup.components()).filter(|&c| setup.dirichlet(entity, c).is_some());
                self.conditions.push(held.map(|component| 1 << component).sum());
                continue;
            };
            self.borders += usize::from(setup.equation_index(other) != region);
        }
    }

    fn is_singular(&self) -> bool {
        let whole: f64 = self.wedges.iter().map(|wedge| wedge.1).sum();
        let of_region = |region| self.wedges.iter().filter(move |w| w.0 == region).map(|w| w.1);
        let all_regions_span = |angle: f64| {
            self.wedges.iter().all(|wedge| (of_region(wedge.0).sum::<f64>() - angle).abs() < SLACK)
        };
        if self.conditions.is_empty() {
            return self.borders > 4 || (self.borders > 0 && !all_regions_span(PI));
        }
        let changes = self.conditions.iter().any(|&held| held != self.conditions[0]);
        whole > SLACK + if changes { FRAC_PI_2 } else { PI }
            || (self.borders > 0 && whole > FRAC_PI_2 + SLACK && !all_regions_span(FRAC_PI_2))
    }
}

/// Per coarse entity. The ends of a singular edge count too.
fn singular_entities<const D: usize>(setup: &Setup<D>) -> Vec<bool> {
    let coarse = &setup.coarse;
    let hinges: Vec<_> = SubEntity::<D>::all().filter(|local| local.dimension() + 2 == D).collect();
    let all = || coarse.roots().flat_map(|root| hinges.iter().map(move |&local| (root, local)));
    let mut fans: FxHashMap<_, Fan> = FxHashMap::default();
    for (root, local) in all() {
        fans.entry(coarse.entity(root, local)).or_default().add(setup, root, local);
    }
    fans.retain(|_, fan| fan.is_singular());
    let mut singular = vec![false; coarse.entity_count()];
    for (root, local) in
        all().filter(|&(root, local)| fans.contains_key(&coarse.entity(root, local)))
    {
        local.closure().for_each(|part| singular[coarse.entity(root, part).0 as usize] = true);
    }
    singular
}
