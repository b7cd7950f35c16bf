//! Opens a mesh along inner faces, so that a function may jump there.
//!
//! The vertices on the faces are doubled, and a *contact layer* joins the two copies of each face: a cell
//! of vanishing thickness `ε`. With the conductivity `ε/R` its form is `∫ [u][v]/R`, the contact resistance.
//! Being a cell like any other, it needs nothing of its own for hanging nodes, estimates or ranks.

use std::array::from_fn;
use std::sync::Arc;

use petgraph::unionfind::UnionFind;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::mesh::Mesh;
use crate::mesh::coarse::{Coarse, CoarseEntity, RootId};
use crate::mesh::entity::Face;
use crate::mesh::geometry::patch::Position;
use crate::mesh::geometry::{CurvedMap, Matrix, adjugate, norm};
use crate::{Error, Result};

/// `ε`. What a layer conducts along itself or stores is below rounding in any units.
pub(crate) const THICKNESS: f64 = 1e-30;

impl<const D: usize> Mesh<D> {
    /// The coarse mesh, opened along some of its inner faces.
    #[inline(never)]
    pub(crate) fn opened_along(&self, faces: &[(RootId, Face)]) -> Result<Self> {
        let coarse = self.coarse();
        if coarse.has_layers() || !coarse.seams.is_empty() {
            let cause =
                "open a mesh at all its contacts in one call, and before making it periodic";
            return Err(Error::InvalidMesh(cause.into()));
        }
        let chosen = faces.iter().map(|&(root, face)| coarse.entity(root, face.local())).collect();
        let mut opening = Opening::new(coarse, chosen);
        // An edge or face is told by its vertices, and all of those may lie on the rim of a contact.
        let has_rim = opening.is_on_rim.contains(&true);
        if has_rim && coarse.spares_cuts() {
            let cause = "a contact that ends inside the domain needs every element cut, which makes too many or tangled cells";
            let cut = self.fully_cut().ok_or_else(|| Error::InvalidMesh(cause.into()))?;
            return cut.opened_along(&coarse.fully_cut_faces(faces));
        }
        let halved;
        if has_rim && coarse.cuttings.is_empty() {
            halved = coarse.halved()?;
            let halves = faces.iter().flat_map(|&(root, face)| {
                let children =
                    face.local::<D>().corners().map(move |c| RootId((root.0 << D) + c as u32));
                children.map(move |child| (child, face))
            });
            let chosen = halves.map(|(root, face)| halved.entity(root, face.local())).collect();
            opening = Opening::new(&halved, chosen);
        }
        let mut opened = opening.finish()?;
        opened.full_cut = coarse.full_cut.as_ref().map(|recipe| {
            let faces = coarse.fully_cut_faces(faces);
            recipe.then(move |cut| cut.opened_along(&faces))
        });
        Ok(Self::from_coarse(opened).distributed(self.ranks()))
    }
}

/// The cells of a mesh on doubled vertices.
struct Opening<'a, const D: usize> {
    coarse: &'a Coarse<D>,
    chosen: FxHashSet<CoarseEntity>,
    points: Vec<[f64; D]>,
    vertices: Vec<u32>,
    /// Per point, whether a contact ends there inside the domain, so that both sides keep it.
    is_on_rim: Vec<bool>,
}

impl<'a, const D: usize> Opening<'a, D> {
    /// Cells share a copy of a vertex if they are joined round it by faces that stay closed.
    fn new(coarse: &'a Coarse<D>, chosen: FxHashSet<CoarseEntity>) -> Self {
        let (points, vertices) = (coarse.points.clone(), coarse.vertices.clone());
        let mut opening = Self { coarse, chosen, points, vertices, is_on_rim: Vec::new() };
        let mut joined = UnionFind::<usize>::new(coarse.vertices.len());
        let mut is_touched = vec![false; coarse.points.len()];
        for (root, face) in coarse.faces() {
            for [own, other] in corner_pairs(coarse, root, face) {
                match opening.is_open(root, face) {
                    true => is_touched[coarse.vertices[own] as usize] = true,
                    false => _ = joined.union(own, other),
                }
            }
        }
        let mut copies = FxHashMap::default();
        for (corner, vertex) in
            opening.vertices.iter_mut().enumerate().filter(|(_, v)| is_touched[**v as usize])
        {
            *vertex = *copies.entry(joined.find(corner)).or_insert_with(|| {
                opening.points.push(coarse.points[*vertex as usize]);
                opening.points.len() as u32 - 1
            });
        }
        opening.is_on_rim = vec![false; opening.points.len()];
        let pairs: Vec<_> =
            opening.faces().flat_map(|(root, face)| corner_pairs(coarse, root, face)).collect();
        for [own, other] in
            pairs.into_iter().map(|pair| pair.map(|corner| opening.vertices[corner]))
        {
            opening.is_on_rim[own as usize] |= own == other;
        }
        opening
    }

    fn is_open(&self, root: RootId, face: Face) -> bool {
        self.chosen.contains(&self.coarse.entity(root, face.local()))
    }

    /// Each open face once.
    fn faces(&self) -> impl Iterator<Item = (RootId, Face)> {
        let is_first =
            |root, face| self.coarse.across(root, face).is_some_and(|other| root < other.0);
        self.coarse
            .faces()
            .filter(move |&(root, face)| is_first(root, face) && self.is_open(root, face))
    }

    fn finish(self) -> Result<Coarse<D>> {
        let (coarse, mut vertices) = (self.coarse, self.vertices.clone());
        for (root, face) in self.faces() {
            for side in 0..2 {
                vertices
                    .extend(corner_pairs(coarse, root, face).map(|pair| self.vertices[pair[side]]));
            }
        }
        // A layer has a vertex of the rim twice, so the axes of its sides must start from another.
        let mut opened =
            coarse.on_vertices(&self.points, &vertices, |vertex| self.is_on_rim[vertex])?;
        for (map, (root, face)) in
            opened.curved_maps[coarse.root_count()..].iter_mut().zip(self.faces())
        {
            *map = Some(Arc::new(Layer { bend: coarse.curved_maps[root.index()].clone(), face }));
        }
        if !coarse.cuttings.is_empty() {
            opened.halved_axes.extend(self.faces().map(|(root, face)| {
                let axes = face.local::<D>().axes().enumerate();
                axes.map(|(own, axis)| u8::from(coarse.is_halved(root, axis)) << own).sum::<u8>()
            }));
        }
        opened.forbid_whole(|simplex| {
            (0..=D).any(|opposite| {
                let open = simplex.faces(opposite).filter(|&(root, face)| self.is_open(root, face));
                !open.count().is_multiple_of(D)
            })
        });
        Ok(opened)
    }
}

/// For each corner of an inner face, its places in [`Coarse::vertices`] on this side and on the other.
fn corner_pairs<const D: usize>(
    coarse: &Coarse<D>,
    root: RootId,
    face: Face,
) -> impl Iterator<Item = [usize; 2]> {
    face.local::<D>().corners().filter_map(move |corner| {
        let (own, (other, _)) = ((root.index() << D) + corner, coarse.across(root, face)?);
        let there = coarse.vertices_of(other).iter().position(|&v| v == coarse.vertices[own])?;
        Some([own, (other.index() << D) + there])
    })
}

/// The map of a layer: that of a face of its neighbour, with the last axis along the normal.
#[derive(Debug)]
struct Layer<const D: usize> {
    bend: Option<Arc<dyn CurvedMap<D>>>,
    face: Face,
}

impl<const D: usize> Layer<D> {
    fn add_bend(
        &self,
        bend: &dyn CurvedMap<D>,
        positions: [&[Position]; D],
        coordinates: &mut [f64],
        derivatives: &mut [f64],
    ) {
        let (across, side) = (self.face.axis(), [Position::new(self.face.side() as f64)]);
        let (n, m) = (coordinates.len() / D, coordinates.len() / D / positions[D - 1].len());
        let on_face =
            from_fn(
                |a| if a == across { &side[..] } else { positions[a - usize::from(a > across)] },
            );
        let (mut shifts, mut slopes) = (vec![0.0; D * m], vec![0.0; D * D * m]);
        bend.add(on_face, &mut shifts, &mut slopes);
        for (i, q) in (0..D).flat_map(|i| (0..n).map(move |q| (i, q))) {
            coordinates[i * n + q] += shifts[i * m + q % m];
            for axis in 0..D - 1 {
                let own = axis + usize::from(axis >= across);
                derivatives[(axis * D + i) * n + q] += slopes[(own * D + i) * m + q % m];
            }
        }
    }
}

impl<const D: usize> CurvedMap<D> for Layer<D> {
    fn add(&self, positions: [&[Position]; D], coordinates: &mut [f64], derivatives: &mut [f64]) {
        if let Some(bend) = &self.bend {
            self.add_bend(&**bend, positions, coordinates, derivatives);
        }
        let n = coordinates.len() / D;
        for q in 0..n {
            let jacobian: Matrix<D> = from_fn(|i| from_fn(|j| derivatives[(j * D + i) * n + q]));
            let normal = adjugate(&jacobian)[D - 1];
            (0..D).for_each(|i| {
                derivatives[((D - 1) * D + i) * n + q] = THICKNESS * normal[i] / norm(&normal)
            });
        }
    }
}
