//! The mesh of the same elements in which each is cut into one cell per corner.
//!
//! A mixed mesh [spares](super::cutting) its elements the cuts that it can do without. Some things need them all
//! the same: a test that holds on half an element, periodic sides that are cut differently, the rim of a contact,
//! a curve that tangles a whole cell, and a checkpoint that was written on fully cut cells. Curves bend the inside
//! of a whole element otherwise than that of its pieces, so the full cut is no refinement of the mesh. It is made
//! anew from the elements, by the same steps.

use std::array::from_fn;
use std::sync::Arc;

use crate::Result;
use crate::mesh::Mesh;
use crate::mesh::coarse::{Coarse, CoarseEntity, RootId};
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::mesh::shape::{Cutting, Piece};
use crate::polynomials::tensor::indices;

/// Makes the fully cut mesh.
#[derive(Clone)]
pub(crate) struct Recipe<const D: usize>(Arc<dyn Fn() -> Option<Mesh<D>> + Send + Sync>);

impl<const D: usize> Recipe<D> {
    pub(super) fn new(make: impl Fn() -> Option<Mesh<D>> + Send + Sync + 'static) -> Self {
        Self(Arc::new(make))
    }

    /// With one more step at its end.
    pub(crate) fn then(
        &self,
        step: impl Fn(&Mesh<D>) -> Result<Mesh<D>> + Send + Sync + 'static,
    ) -> Self {
        let earlier = self.0.clone();
        Self::new(move || step(&earlier()?).ok())
    }
}

impl<const D: usize> std::fmt::Debug for Recipe<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Recipe")
    }
}

/// What a fully cut mesh knows of the one that it stands in for.
#[derive(Debug)]
pub(crate) struct Original {
    /// Its [`Coarse::cell_hash`].
    pub cell_hash: u64,
    /// Per [label](Coarse::label) of a cell, or of a face on an element's side, the label there that holds it.
    pub labels: Vec<Option<CoarseEntity>>,
}

/// A cell of the fully cut mesh, and the cell that it lies in.
struct Descent {
    root: RootId,
    parent: RootId,
    cutting: Cutting,
    /// The cell and its parent.
    pieces: [&'static Piece; 2],
}

impl Descent {
    /// Its faces on the sides of the element, each with that of the parent.
    fn faces<const D: usize>(&self) -> impl Iterator<Item = [Face; 2]> + use<D> {
        let [own, parent] = self.pieces;
        let sides = self.cutting.shape.topology().sides.iter();
        sides.filter_map(|&side| Some([own.face_on::<D>(side)?, parent.face_on::<D>(side)?]))
    }
}

impl<const D: usize> Mesh<D> {
    /// The fully cut mesh, unrefined and with the degree of a new one. There is none if no element was spared a cut.
    pub(crate) fn fully_cut(&self) -> Option<Self> {
        let mut cut = self.coarse.full_cut.as_ref()?.0()?;
        let coarse = Arc::make_mut(&mut cut.coarse);
        let mut labels = vec![None; coarse.entity_count()];
        for descent in self.coarse.descents() {
            let faces = descent.faces::<D>().map(|faces| faces.map(Face::local));
            for [own, parent] in faces.chain([[SubEntity::INTERIOR; 2]]) {
                labels[coarse.label(descent.root, own).0 as usize] =
                    Some(self.coarse.label(descent.parent, parent));
            }
        }
        coarse.original = Some(Arc::new(Original { cell_hash: self.coarse.cell_hash(), labels }));
        Some(cut.distributed(self.ranks()))
    }

    /// The same with the degree of this mesh, and with its simplices cut if these are. There is none for a refined mesh.
    pub(crate) fn fully_cut_alike(&self) -> Option<Self> {
        let degree = self.forest.cells[0].degrees[0];
        let is_refined = self.forest.nodes().len() > self.coarse.root_count()
            || self.forest.cells.iter().any(|cell| cell.degrees != [degree; D]);
        let cut = (!is_refined).then(|| self.fully_cut())??.with_degree(degree).ok()?;
        let are_cut = !self.has_simplices() && self.coarse.simplex_roots().next().is_some();
        Some(if are_cut { cut.with_simplices_cut() } else { cut })
    }
}

impl<const D: usize> Coarse<D> {
    /// Whether it is a mixed mesh with an element that is not fully cut.
    pub(crate) fn spares_cuts(&self) -> bool {
        self.full_cut.is_some()
    }

    /// The cells of the fully cut mesh in their order, without its contact layers.
    fn descents(&self) -> impl Iterator<Item = Descent> {
        let (mut next, mut next_parent) = (0, 0);
        self.cuttings.iter().flat_map(move |&cutting| {
            let (pieces, parents) = (Cutting::full(cutting.shape).pieces(), cutting.pieces());
            let (first, first_parent) = (next, next_parent);
            (next, next_parent) = (next + pieces.len() as u32, next_parent + parents.len() as u32);
            (first..).zip(pieces).filter_map(move |(root, own)| {
                let (number, parent) = (first_parent..)
                    .zip(parents)
                    .find(|(_, parent)| parent.corners.contains(&own.corners[0]))?;
                let (root, pieces) = (RootId(root), [own, parent]);
                Some(Descent { root, parent: RootId(number), cutting, pieces })
            })
        })
    }

    /// What some faces on the sides of elements are in the fully cut mesh, in the order of its cells and their faces.
    pub(super) fn fully_cut_faces(&self, faces: &[(RootId, Face)]) -> Vec<(RootId, Face)> {
        let chosen: rustc_hash::FxHashSet<_> = faces.iter().copied().collect();
        let mut cut = Vec::new();
        for descent in self.descents() {
            let own =
                descent.faces::<D>().filter(|faces| chosen.contains(&(descent.parent, faces[1])));
            cut.extend(own.map(|faces| (descent.root, faces[0])));
        }
        cut.sort_unstable_by_key(|&(root, face)| (root, face.index()));
        cut
    }

    /// Whether a test says one thing at the centre of a cell or face, and another at that of a part which the
    /// full cut would make of it.
    pub(crate) fn is_divided_by<T: PartialEq>(
        &self,
        root: RootId,
        local: SubEntity<D>,
        test: impl Fn([f64; D]) -> T,
    ) -> bool {
        let is_spared = |axis| local.extends(axis) && !self.is_halved(root, axis);
        if !self.spares_cuts() || !(0..D).any(is_spared) {
            return false;
        }
        let verdict = test(self.centre(root, local));
        indices(from_fn::<_, D, _>(|axis| 1 + usize::from(is_spared(axis)))).any(|halves| {
            let fractions = from_fn(|axis| match is_spared(axis) {
                true => [0.25, 0.75][halves[axis]],
                false => local.point(0.5)[axis],
            });
            test(self.map_point(&Patch::whole(root), fractions).point(0)) != verdict
        })
    }
}
