//! The elements as the user gave them, and which parts of a coarse cell are its element's own.

use std::ops::Range;

use super::coarse::{Coarse, RootId};
use super::entity::{Face, SubEntity};
use super::shape::{Cutting, ElementShape, Support, Topology};

/// An element with the coarse cells that it has become.
pub(crate) struct GivenElement {
    pub topology: &'static Topology,
    cutting: Cutting,
    roots: Range<u32>,
    /// The parts with a vertex at their centre, corners first.
    pub vertices: Vec<(Support, usize)>,
}

impl GivenElement {
    /// The vertices at the corners of a part.
    pub(crate) fn corners_of(&self, part: Support) -> impl Iterator<Item = usize> + Clone {
        let corners = self.vertices[..self.topology.corners.len()].iter();
        corners.filter(move |corner| part.contains(corner.0)).map(|corner| corner.1)
    }

    /// The faces of cells, each with the side of the element that it lies on.
    pub(crate) fn faces<const D: usize>(&self) -> impl Iterator<Item = (Support, RootId, Face)> {
        self.cutting.pieces().iter().zip(self.roots.clone()).flat_map(|(piece, root)| {
            let sides = self.topology.sides.iter();
            sides.filter_map(move |&side| Some((side, RootId(root), piece.face_on::<D>(side)?)))
        })
    }
}

impl<const D: usize> Coarse<D> {
    /// Notes how the cells came from the elements.
    pub(super) fn set_cuttings(&mut self, cuttings: Vec<Cutting>) {
        if cuttings.len() == self.root_count() {
            return;
        }
        let numbers = |cutting: &Cutting| {
            let is_simplex = cutting.shape.corner_count() == D + 1;
            (0..cutting.pieces().len() as u8).map(move |piece| is_simplex.then_some(piece))
        };
        self.piece_numbers = cuttings.iter().flat_map(numbers).collect();
        let pieces = cuttings.iter().flat_map(|cutting| cutting.pieces());
        self.halved_axes = pieces.map(|piece| piece.halved_axes).collect();
        self.cuttings = cuttings;
    }

    /// All elements, in the order of their cells.
    pub(crate) fn elements(&self) -> impl Iterator<Item = GivenElement> {
        let cell =
            [ElementShape::Line, ElementShape::Quadrilateral, ElementShape::Hexahedron][D - 1];
        let uncut = if self.cuttings.is_empty() { self.root_count() } else { 0 };
        let uncut = std::iter::repeat_n(Cutting::new(cell, |_| false), uncut);
        let mut roots = 0..0;
        self.cuttings.iter().copied().chain(uncut).map(move |cutting| {
            let (topology, mut vertex_at) = (cutting.shape.topology(), [None; Support::COUNT]);
            roots = roots.end..roots.end + cutting.pieces().len() as u32;
            for (piece, root) in cutting.pieces().iter().zip(roots.clone()) {
                for (part, &vertex) in piece.corners.iter().zip(self.vertices_of(RootId(root))) {
                    vertex_at[part.index()] = Some(vertex as usize);
                }
            }
            let vertices =
                topology.parts.iter().filter_map(|&part| Some((part, vertex_at[part.index()]?)));
            GivenElement { topology, cutting, roots: roots.clone(), vertices: vertices.collect() }
        })
    }

    /// Whether a cell reaches only from the rim of its element to the middle along an axis.
    pub(crate) fn is_halved(&self, root: RootId, axis: usize) -> bool {
        self.halved_axes.get(root.index()).is_some_and(|axes| axes >> axis & 1 == 1)
    }

    /// Whether an entity of a cell is a corner of its element, or lies in an edge or side of its own
    /// dimension. Cutting has made the others.
    pub(crate) fn is_given(&self, root: RootId, local: SubEntity<D>) -> bool {
        (0..D).all(|axis| local.0[axis] != 1 || !self.is_halved(root, axis))
    }

    /// The same for a corner of a cell, by its number.
    pub(crate) fn is_given_corner(&self, root: RootId, corner: usize) -> bool {
        self.is_given(root, SubEntity(std::array::from_fn(|axis| corner >> axis & 1)))
    }
}
