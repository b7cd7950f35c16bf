//! The coarse mesh: conforming cells that are the roots of the refinement trees.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::entity::{Face, Orientation, Region, SubEntity};
use super::facets::Facets;
use super::forest::dyadic::Span;
use super::geometry::locator::Locator;
use super::geometry::patch::Patch;
use super::geometry::{CurvedMap, norm};
use super::import::full_cut::{Original, Recipe};
use super::import::periodic::{Motion, Seam};
use super::shape::Cutting;
use super::simplex::Simplex;
use crate::polynomials::rule::Rule;
use crate::{Error, Result};

/// A cell of the coarse mesh.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct RootId(pub u32);

impl RootId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A vertex, edge, face or interior of the coarse mesh, numbered once for all its cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct CoarseEntity(pub u32);

/// A named or numbered set of cells or faces: a physical group in Gmsh's terms.
#[derive(Debug, Clone)]
pub struct Group {
    pub(crate) dimension: usize,
    pub(crate) tag: i64,
    pub(crate) name: Option<String>,
    /// Sorted. Cells are listed by their interiors.
    pub(crate) members: Vec<CoarseEntity>,
}

impl Group {
    /// The dimension of its members: that of the mesh for cells, one less for faces.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Its number, which is unique among the groups of one dimension.
    pub fn tag(&self) -> i64 {
        self.tag
    }

    /// Its name, if it has one.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Its quoted name or else its number, for messages.
    pub(crate) fn label(&self) -> String {
        self.name.as_ref().map_or_else(|| self.tag.to_string(), |name| format!("{name:?}"))
    }

    pub(crate) fn contains(&self, entity: CoarseEntity) -> bool {
        self.members.binary_search(&entity).is_ok()
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Coarse<const D: usize> {
    pub points: Vec<[f64; D]>,
    /// `2^D` indices into `points` per cell, in the order of [`SubEntity::corners`]. A cell may have
    /// either orientation.
    pub vertices: Vec<u32>,
    /// Per cell, how it departs from the multilinear map of its corners.
    pub curved_maps: Vec<Option<Arc<dyn CurvedMap<D>>>>,
    /// The degree per axis of polynomial bends: the least that can hold a linear function.
    pub order: usize,
    pub groups: Vec<Group>,
    /// Per [element](super::elements), how it was cut. The cells of each follow one another. Empty if every
    /// cell is an element.
    pub(super) cuttings: Vec<Cutting>,
    /// Per cell, a bit for each axis that [is halved](Self::is_halved). Empty if every cell is an element.
    pub(super) halved_axes: Vec<u8>,
    /// How to make the [fully cut](super::import::full_cut) mesh, if this is a mixed one that spares some cuts.
    /// Whoever changes the mesh must add that step.
    pub(super) full_cut: Option<Recipe<D>>,
    /// Set if this is such a fully cut mesh.
    pub original: Option<Arc<Original>>,
    /// Per cell, its number among the pieces of a [simplex](super::simplex) that may be whole. Empty if
    /// there is none.
    pub piece_numbers: Vec<Option<u8>>,
    /// The faces of each curve or surface of the mesh file that is not yet known to be exact.
    pub facets: Vec<Facets<D>>,
    /// Those by which the mesh file says that some sides are images of others.
    pub motions: Vec<Motion<D>>,
    /// The periodic sides.
    pub seams: Vec<Seam<D>>,
    /// The cells from this one on are [contact layers](super::import::layers).
    pub first_layer: usize,
    /// Whether it is the section of a body of revolution, with `x` as the radius.
    pub is_axisymmetric: bool,
    /// What the faces on periodic sides were before they were joined. Groups list those.
    labels: FxHashMap<(RootId, Face), CoarseEntity>,
    /// Built on first use. Whoever moves points or bends cells afterwards must reset it.
    pub locator: OnceLock<Arc<Locator>>,
    /// `3^D` per cell.
    entities: Vec<(CoarseEntity, Orientation<D>)>,
    entity_count: usize,
    /// `2D` per cell: the cell and its face on the other side.
    across: Vec<Option<(RootId, Face)>>,
}

impl<const D: usize> Coarse<D> {
    /// Finds how straight-sided cells meet. Add any bends and groups, then [`check`](Self::check).
    pub(crate) fn new(points: Vec<[f64; D]>, vertices: Vec<u32>) -> Result<Self> {
        Self::connect(points, vertices)
            .map_err(|(_, at)| Error::InvalidMesh(format!("three cells share the face at {at:?}")))
    }

    /// As [`new`](Self::new), but fails with the third cell at a face and the centre of that face.
    pub(crate) fn connect(
        points: Vec<[f64; D]>,
        vertices: Vec<u32>,
    ) -> Result<Self, (RootId, [f64; D])> {
        const { assert!(1 <= D && D <= 3, "a mesh has one, two or three dimensions") };
        let count = vertices.len() >> D;
        let mut coarse = Self {
            points,
            vertices,
            curved_maps: vec![None; count],
            order: 1,
            groups: Vec::new(),
            cuttings: Vec::new(),
            halved_axes: Vec::new(),
            full_cut: None,
            original: None,
            piece_numbers: Vec::new(),
            facets: Vec::new(),
            motions: Vec::new(),
            seams: Vec::new(),
            first_layer: count,
            is_axisymmetric: false,
            labels: FxHashMap::default(),
            locator: OnceLock::new(),
            entities: Vec::with_capacity(count * SubEntity::<D>::COUNT),
            entity_count: 0,
            across: vec![None; count * 2 * D],
        };
        coarse.number_entities();
        coarse.pair_faces()?;
        Ok(coarse)
    }

    /// Entities are told by their sorted vertices, and looked up in a chain at the last of those. The chains are
    /// short, and those of neighbouring cells lie close in memory.
    fn number_entities(&mut self) {
        struct Link {
            key: [u32; 4],
            number: u32,
            next: u32,
        }
        const END: u32 = u32::MAX;
        let (mut heads, mut links) = (vec![END; self.points.len()], Vec::<Link>::new());
        let corners: Vec<Vec<usize>> =
            SubEntity::<D>::all().map(|e| e.corners().collect()).collect();
        let mut count = 0;
        for vertices in self.vertices.chunks_exact(1 << D) {
            for (entity, corners) in SubEntity::<D>::all().zip(&corners) {
                let mut number = count;
                if corners.len() < vertices.len() {
                    let mut key = [END; 4];
                    key.iter_mut().zip(corners).for_each(|(key, &corner)| *key = vertices[corner]);
                    key.sort_unstable();
                    let head = &mut heads[key[corners.len() - 1] as usize];
                    let mut chain = std::iter::successors(links.get(*head as usize), |link| {
                        links.get(link.next as usize)
                    });
                    match chain.find(|link| link.key == key) {
                        Some(known) => number = known.number,
                        None => links.push(Link {
                            key,
                            number,
                            next: std::mem::replace(head, links.len() as u32),
                        }),
                    }
                }
                count += u32::from(number == count);
                self.entities.push((CoarseEntity(number), Orientation::new(entity, vertices)));
            }
        }
        self.entity_count = count as usize;
    }

    fn pair_faces(&mut self) -> Result<(), (RootId, [f64; D])> {
        let mut first: Vec<Option<(RootId, Face)>> = vec![None; self.entity_count];
        for root in self.roots() {
            for face in Face::all::<D>() {
                let seen = &mut first[self.entity(root, face.local()).0 as usize];
                let Some((other, other_face)) = *seen else {
                    *seen = Some((root, face));
                    continue;
                };
                if self.across(other, other_face).is_some() {
                    return Err((root, self.centre(root, face.local())));
                }
                self.across[root.index() * 2 * D + face.index()] = Some((other, other_face));
                self.across[other.index() * 2 * D + other_face.index()] = Some((root, face));
            }
        }
        Ok(())
    }

    pub(crate) fn first_tangled(&self) -> Option<RootId> {
        let roots = (0..self.root_count() as u32).into_par_iter().map(RootId);
        // One piece of a straight simplex speaks for all.
        let is_repeated = |root: RootId| {
            self.piece_numbers.get(root.index()).is_some_and(|&number| number > Some(0))
                && self.curved_maps[root.index()].is_none()
        };
        roots.find_first(|&root| !is_repeated(root) && self.is_tangled(root))
    }

    /// Whether a cell's map folds over or collapses: its Jacobian determinant changes sign at the
    /// Lobatto points, or vanishes at the Gauss points.
    ///
    /// A straight angle at a corner passes. So does a hair more, which is what rounded coordinates,
    /// or two polynomial edges along one smooth boundary, make of it.
    pub(crate) fn is_tangled(&self, root: RootId) -> bool {
        let patch = Patch::whole(root);
        let (n, hair) = match self.curved_maps[root.index()] {
            Some(_) => ((2 * self.order + 2).max(6), 1e-2),
            None => (D.max(2), 1e-5),
        };
        let inside = self.map(&patch, [Rule::gauss(n); D]);
        let closed = self.map(&patch, [Rule::lobatto(n); D]);
        let larger = |a: f64, b: f64| if b.abs() > a.abs() { b } else { a };
        let scale = (0..inside.len()).map(|q| inside.determinant(q)).fold(0.0, larger);
        // Against the product of the edges, a smaller volume is rounding.
        let edges = (0..D).map(|j| norm(&inside.jacobian(0).map(|row| row[j])));
        let positive = scale.abs() > 1e-14 * edges.product::<f64>()
            && (0..inside.len()).all(|q| inside.determinant(q) / scale > 1e-10);
        !(positive && (0..closed.len()).all(|q| closed.determinant(q) / scale > -hair))
    }

    /// The cells that lie on the same side of a face as an earlier neighbour, each with that
    /// neighbour. None may be tangled.
    pub(crate) fn folds(&self) -> Vec<[RootId; 2]> {
        let roots = (0..self.root_count() as u32).into_par_iter().map(RootId);
        let determinant = |root| self.map_point(&Patch::whole(root), [0.5; D]).determinant(0);
        let mirrored: Vec<bool> = roots.map(|root| determinant(root) < 0.0).collect();
        // The last common axis of a face points into the cell, so two cells must differ in this.
        let handedness = |root: RootId, face: Face| {
            let orientation =
                self.entities[root.index() * SubEntity::<D>::COUNT + face.local::<D>().index()].1;
            let swaps = |a: usize| {
                (0..a).filter(|&b| orientation.common_axis(b) > orientation.common_axis(a)).count()
            };
            let flips: usize =
                (0..D).map(|a| swaps(a) + usize::from(orientation.is_reversed(a))).sum();
            mirrored[root.index()] ^ (flips % 2 == 1)
        };
        let fold = |(root, face)| {
            let (other, its) = self.across(root, face).filter(|&(other, _)| other < root)?;
            (handedness(other, its) == handedness(root, face)).then_some([root, other])
        };
        self.faces().filter_map(fold).collect()
    }

    /// Refuses a mesh with a tangled cell.
    pub(crate) fn check(&self) -> Result<()> {
        self.first_tangled().map_or(Ok(()), |root| {
            let at = self.centre(root, SubEntity::INTERIOR);
            Err(Error::InvalidMesh(format!("the cell at {at:?} is tangled, flat or not convex")))
        })
    }

    pub(crate) fn root_count(&self) -> usize {
        self.curved_maps.len()
    }

    pub(crate) fn roots(&self) -> impl Iterator<Item = RootId> + use<D> {
        (0..self.root_count() as u32).map(RootId)
    }

    /// Tells meshes apart whose entities are numbered differently.
    pub(crate) fn cell_hash(&self) -> u64 {
        std::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, &self.vertices)
    }

    pub(crate) fn entity_count(&self) -> usize {
        self.entity_count
    }

    pub(crate) fn vertices_of(&self, root: RootId) -> &[u32] {
        &self.vertices[root.index() << D..][..1 << D]
    }

    pub(crate) fn entity(&self, root: RootId, local: SubEntity<D>) -> CoarseEntity {
        self.entities[root.index() * SubEntity::<D>::COUNT + local.index()].0
    }

    pub(crate) fn across(&self, root: RootId, face: Face) -> Option<(RootId, Face)> {
        self.across[root.index() * 2 * D + face.index()]
    }

    /// The cells that are no contact layers.
    pub(crate) fn solid_roots(&self) -> impl Iterator<Item = RootId> + use<D> {
        self.roots().take(self.first_layer)
    }

    /// All faces of all cells.
    pub(crate) fn faces(&self) -> impl Iterator<Item = (RootId, Face)> + use<D> {
        self.roots().flat_map(|root| Face::all::<D>().map(move |face| (root, face)))
    }

    /// The faces that have a cell on one side only. The rims of contact layers have no area, and are left out.
    pub(crate) fn boundary_faces(&self) -> impl Iterator<Item = (RootId, Face)> {
        self.faces()
            .filter(|&(root, face)| self.across(root, face).is_none() && !self.is_layer(root))
    }

    /// The sides of elements that have a cell beyond them, as each of the two sees them.
    pub(crate) fn inner_faces(&self) -> impl Iterator<Item = (RootId, Face)> {
        self.faces().filter(|&(root, face)| {
            self.across(root, face).is_some()
                && !self.is_layer(root)
                && self.is_given(root, face.local())
        })
    }

    pub(crate) fn is_layer(&self, root: RootId) -> bool {
        root.index() >= self.first_layer
    }

    pub(crate) fn has_layers(&self) -> bool {
        self.first_layer < self.root_count()
    }

    /// Whether an axis leads from one side of a contact to the other.
    pub(crate) fn is_across_layer(&self, root: RootId, axis: usize) -> bool {
        self.is_layer(root) && axis + 1 == D
    }

    /// The position of a cell's vertex.
    pub(crate) fn corner(&self, root: RootId, corner: usize) -> [f64; D] {
        self.points[self.vertices_of(root)[corner] as usize]
    }

    /// An entity as groups know it, which tell the two sides of a seam apart.
    pub(crate) fn label(&self, root: RootId, local: SubEntity<D>) -> CoarseEntity {
        let face = Face::all::<D>().find(|face| !self.labels.is_empty() && face.local() == local);
        face.and_then(|face| self.labels.get(&(root, face)).copied())
            .unwrap_or_else(|| self.entity(root, local))
    }

    /// Whether a face lies on a periodic side.
    pub(crate) fn is_on_seam(&self, root: RootId, face: Face) -> bool {
        self.labels.contains_key(&(root, face))
    }

    /// Makes neighbours of the cells of two faces. Returns whether both were on the boundary.
    pub(super) fn join_faces(&mut self, faces: [(RootId, Face); 2]) -> bool {
        (0..2).all(|side| {
            let (root, face) = faces[side];
            self.labels.insert((root, face), self.entity(root, face.local()));
            self.across[root.index() * 2 * D + face.index()].replace(faces[1 - side]).is_none()
        })
    }

    /// Replaces each entity by the one that stands for it.
    pub(super) fn identify(&mut self, representative: impl Fn(CoarseEntity) -> CoarseEntity) {
        self.entities.iter_mut().for_each(|entry| entry.0 = representative(entry.0));
    }

    /// From now on the simplices that pass a test are always cut.
    pub(crate) fn forbid_whole(&mut self, test: impl Fn(Simplex<D>) -> bool) {
        let simplices = self.simplex_roots().filter_map(|root| self.simplex(root));
        let roots: Vec<_> =
            simplices.filter(|&simplex| test(simplex)).flat_map(Simplex::roots).collect();
        roots.into_iter().for_each(|root| self.piece_numbers[root.index()] = None);
    }

    /// Whether the volume element may vary in a cell that is a parallelepiped or a simplex.
    pub(crate) fn has_varying_measure(&self, root: RootId) -> bool {
        self.is_axisymmetric || self.curved_maps[root.index()].is_some()
    }

    /// The smallest coarse entity that holds a region of `root`, and how `root` sees it.
    pub(crate) fn holder(
        &self,
        root: RootId,
        region: &Region<D>,
    ) -> (CoarseEntity, Orientation<D>) {
        self.entities
            [root.index() * SubEntity::<D>::COUNT + region.holder(&[Span::WHOLE; D]).index()]
    }

    /// How `root` sees one of its entities.
    pub(crate) fn orientation(&self, root: RootId, entity: CoarseEntity) -> Orientation<D> {
        let own = &self.entities[root.index() * SubEntity::<D>::COUNT..][..SubEntity::<D>::COUNT];
        own.iter().rfind(|own| own.0 == entity).expect("the entity belongs to the cell").1
    }

    /// The corners of a box round all vertices.
    pub(crate) fn bounds(&self) -> [[f64; 2]; D] {
        std::array::from_fn(|axis| {
            let values = self.vertices.iter().map(|&v| self.points[v as usize][axis]);
            values.fold([f64::INFINITY, f64::NEG_INFINITY], |[lo, hi], x| [lo.min(x), hi.max(x)])
        })
    }

    /// The diagonal of [`bounds`](Self::bounds).
    pub(crate) fn diameter(&self) -> f64 {
        self.bounds().iter().fold(0.0, |norm, [lo, hi]| (hi - lo).hypot(norm))
    }
}
