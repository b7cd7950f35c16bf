//! A mesh from arrays of points, elements and tags.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::cutting::{Cells, corner_key};
use super::full_cut::Recipe;
use super::lagrange::Layout;
use super::periodic::Motion;
use crate::mesh::coarse::{Coarse, Group, RootId};
use crate::mesh::entity::SubEntity;
use crate::mesh::facets::Facets;
use crate::mesh::shape::{Cutting, ElementShape};
use crate::mesh::{MAX_CELLS, Mesh};
use crate::{Error, Result};

/// Collects points, elements and groups, and makes a [`Mesh`] of them.
///
/// Elements must meet in whole sides and share the points there. A triangle or tetrahedron is one
/// cell, and a prism three. Beyond that, an element is halved only across those of its edges that belong
/// to a triangle, or that lead to one by opposite edges of quadrilaterals.
///
/// ```
/// use hpadapt::mesh::{ElementShape, MeshBuilder};
///
/// let mut builder = MeshBuilder::new([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [2.0, 0.0]]);
/// builder.element(ElementShape::Quadrilateral, [0, 1, 2, 3]);
/// let tip = builder.element(ElementShape::Triangle, [1, 4, 2]);
/// builder.element_group(1, Some("tip"), [tip]);
/// builder.face_group(1, Some("floor"), [[0, 1], [1, 4]]);
/// let mesh = builder.build()?;
/// assert_eq!(mesh.cell_count(), 2 + 1);
/// assert!((mesh.measure() - 1.5).abs() < 1e-14);
/// # Ok::<(), hpadapt::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct MeshBuilder<const D: usize> {
    pub(crate) points: Vec<[f64; D]>,
    pub(crate) layouts: Vec<Layout>,
    pub(crate) elements: Vec<Element>,
    nodes: Vec<usize>,
    /// By dimension and tag.
    groups: BTreeMap<(usize, i64), Draft>,
    /// Each with the corners of its sides, and no members yet.
    pub(crate) facets: Vec<(Facets<D>, Vec<Vec<usize>>)>,
    /// See [`Coarse::motions`].
    pub(crate) motions: Vec<Motion<D>>,
}

#[derive(Debug, Clone)]
pub(crate) struct Element {
    pub layout: usize,
    nodes: Range<usize>,
}

/// A group as it was given.
#[derive(Debug, Clone, Default)]
struct Draft {
    name: Option<String>,
    elements: Vec<usize>,
    faces: Vec<Vec<usize>>,
}

/// Why there is no mesh. The caller knows what its user calls the element.
#[derive(Debug)]
pub(crate) struct Fault {
    pub element: Option<usize>,
    /// What follows the name of the element, or a whole sentence if there is none.
    pub cause: String,
}

/// The coarse mesh, and a sentence for each group with faces that no element has.
pub(crate) struct Built<const D: usize> {
    pub coarse: Coarse<D>,
    pub stray_faces: Vec<String>,
}

impl<const D: usize> MeshBuilder<D> {
    /// Starts from the points, which are numbered from 0. Some may stay unused.
    pub fn new(points: impl IntoIterator<Item = [f64; D]>) -> Self {
        let (layouts, elements, nodes, groups) = Default::default();
        Self {
            points: points.into_iter().collect(),
            layouts,
            elements,
            nodes,
            groups,
            facets: Vec::new(),
            motions: Vec::new(),
        }
    }

    /// Adds an element by the numbers of its corner points, and returns its own number, from 0.
    pub fn element(&mut self, shape: ElementShape, corners: impl AsRef<[usize]>) -> usize {
        let known = self.layouts.iter().position(|known| known.shape == shape && known.order == 1);
        let layout = known.unwrap_or_else(|| self.layout(Layout::first_order(shape)));
        self.element_of_layout(layout, corners.as_ref())
    }

    /// Puts elements into the group of elements with this number. An element may be in several.
    pub fn element_group(
        &mut self,
        tag: i64,
        name: Option<&str>,
        elements: impl IntoIterator<Item = usize>,
    ) {
        self.group(D, tag, name).elements.extend(elements);
    }

    /// Puts sides of elements, each given by its corner points in any order, into the group of
    /// faces with this number. They may lie on the boundary or inside, and be in several groups.
    pub fn face_group(
        &mut self,
        tag: i64,
        name: Option<&str>,
        faces: impl IntoIterator<Item = impl AsRef<[usize]>>,
    ) {
        let faces = faces.into_iter().map(|corners| corners.as_ref().to_vec());
        self.group(D - 1, tag, name).faces.extend(faces);
    }

    /// Checks everything and makes the mesh.
    #[inline(never)]
    pub fn build(self) -> Result<Mesh<D>> {
        let built = self.assemble().map_err(|Fault { element, cause }| {
            let element = element.map(|number| format!("element {number} "));
            Error::InvalidMesh(element.unwrap_or_default() + &cause)
        })?;
        match built.stray_faces.into_iter().next() {
            Some(message) => Err(Error::InvalidMesh(message)),
            None => Ok(Mesh::from_coarse(built.coarse)),
        }
    }

    /// Registers a layout for [`element_of_layout`](Self::element_of_layout).
    pub(crate) fn layout(&mut self, layout: Layout) -> usize {
        self.layouts.push(layout);
        self.layouts.len() - 1
    }

    pub(crate) fn element_of_layout(&mut self, layout: usize, nodes: &[usize]) -> usize {
        let start = self.nodes.len();
        self.nodes.extend(nodes);
        self.elements.push(Element { layout, nodes: start..self.nodes.len() });
        self.elements.len() - 1
    }

    /// Lists a group of any dimension, even if it gets no members.
    pub(crate) fn list_group(&mut self, dimension: usize, tag: i64, name: Option<&str>) {
        self.group(dimension, tag, name);
    }

    fn group(&mut self, dimension: usize, tag: i64, name: Option<&str>) -> &mut Draft {
        let draft = self.groups.entry((dimension, tag)).or_default();
        if draft.name.is_none() {
            draft.name = name.map(Into::into);
        }
        draft
    }

    pub(crate) fn nodes_of(&self, element: usize) -> &[usize] {
        &self.nodes[self.elements[element].nodes.clone()]
    }

    pub(crate) fn shape_of(&self, element: usize) -> ElementShape {
        self.layouts[self.elements[element].layout].shape
    }

    pub(crate) fn assemble(&self) -> Result<Built<D>, Fault> {
        self.check_elements()?;
        let cuttings = self.cuttings();
        if cuttings.iter().all(|cutting| cutting.is_full())
            || cuttings.iter().all(|cutting| cutting.shape.is_cell())
        {
            return self.assemble_by(cuttings);
        }
        let Ok(mut built) = self.assemble_by(cuttings) else { return self.assemble_fully_cut() };
        let elements = self.clone();
        built.coarse.full_cut = Some(Recipe::new(move || {
            Some(Mesh::from_coarse(elements.assemble_fully_cut().ok()?.coarse))
        }));
        Ok(built)
    }

    fn assemble_fully_cut(&self) -> Result<Built<D>, Fault> {
        let shapes = (0..self.elements.len()).map(|element| self.shape_of(element));
        self.assemble_by(shapes.map(Cutting::full).collect())
    }

    fn assemble_by(&self, cuttings: Vec<Cutting>) -> Result<Built<D>, Fault> {
        let cells: usize = cuttings.iter().map(|cutting| cutting.pieces().len()).sum();
        if cells > MAX_CELLS {
            let cause = format!("the elements make {cells} cells, but the limit is {MAX_CELLS}");
            return Err(Fault { element: None, cause });
        }
        let Cells { points, vertices, curved_maps, order, first_cells } =
            Cells::new(self, &cuttings);
        let element_of = |root: RootId| first_cells.partition_point(|&first| first <= root.0) - 1;
        let mut coarse = Coarse::connect(points, vertices).map_err(|(root, at)| Fault {
            element: Some(element_of(root)),
            cause: format!("is the third to have the side at {at:?}, so elements overlap"),
        })?;
        (coarse.curved_maps, coarse.order) = (curved_maps, order);
        coarse.motions.clone_from(&self.motions);
        coarse.set_cuttings(cuttings.clone());
        let tangled = "is tangled, flat or not convex; check the order and positions of its \
                       nodes, and optimise a mesh of higher order";
        if let Some(root) = coarse.first_tangled() {
            return Err(self.fault_in(element_of(root), tangled));
        }
        let folds = coarse.folds().into_iter().map(|pair| pair.map(element_of));
        if let Some([element, other]) = folds.min_by_key(|[element, other]| element != other) {
            let overlaps = "overlaps a neighbour: both lie on the same side of their common face";
            return Err(self.fault_in(element, if element == other { tangled } else { overlaps }));
        }
        self.list_elements(&mut coarse, &first_cells)?;
        let stray_faces = self.list_faces(&mut coarse, &first_cells, &cuttings);
        Ok(Built { coarse, stray_faces })
    }

    fn fault_in(&self, element: usize, cause: &str) -> Fault {
        let (shape, corner) = (self.shape_of(element), self.points[self.nodes_of(element)[0]]);
        let cause = format!("(a {} with a corner at {corner:?}) {cause}", shape.name());
        Fault { element: Some(element), cause }
    }

    fn check_elements(&self) -> Result<(), Fault> {
        for element in 0..self.elements.len() {
            self.check_element(element).map_err(|cause| Fault { element: Some(element), cause })?;
        }
        let cause = if self.elements.is_empty() {
            "there are no elements".into()
        } else if self.points.len() > 8 * MAX_CELLS {
            format!("there are {} points, but the limit is {}", self.points.len(), 8 * MAX_CELLS)
        } else {
            return Ok(());
        };
        Err(Fault { element: None, cause })
    }

    fn check_element(&self, element: usize) -> Result<(), String> {
        let (layout, nodes) =
            (&self.layouts[self.elements[element].layout], self.nodes_of(element));
        let (name, count) = (layout.shape.name(), layout.nodes.len());
        if layout.shape.dimension() != D {
            return Err(format!("is a {name}, but the mesh has dimension {D}"));
        }
        if nodes.len() != count {
            return Err(format!("has {} corners, but a {name} has {count}", nodes.len()));
        }
        for &node in nodes {
            let count = self.points.len();
            let point = self.points.get(node).ok_or_else(|| {
                format!("uses point {node}, but there are only {count} points, numbered from 0")
            })?;
            if !point.iter().all(|x| x.is_finite()) {
                return Err(format!("has a node at {point:?}, which is not finite"));
            }
        }
        match (1..layout.shape.corner_count()).find(|&c| nodes[..c].contains(&nodes[c])) {
            Some(c) => Err(format!("has the corner at {:?} twice", self.points[nodes[c]])),
            None => Ok(()),
        }
    }

    /// Makes all groups, with the cells that are in them.
    fn list_elements(&self, coarse: &mut Coarse<D>, first_cells: &[u32]) -> Result<(), Fault> {
        for (&(dimension, tag), draft) in &self.groups {
            let mut group = Group { dimension, tag, name: draft.name.clone(), members: Vec::new() };
            for &element in &draft.elements {
                if element >= self.elements.len() {
                    let cause = format!("is in group {}, but does not exist", group.label());
                    return Err(Fault { element: Some(element), cause });
                }
                let roots = (first_cells[element]..first_cells[element + 1]).map(RootId);
                group.members.extend(roots.map(|root| coarse.entity(root, SubEntity::INTERIOR)));
            }
            coarse.groups.push(group);
        }
        Ok(())
    }

    /// Completes the groups with their faces, and describes the faces that were not found.
    fn list_faces(
        &self,
        coarse: &mut Coarse<D>,
        first_cells: &[u32],
        cuttings: &[Cutting],
    ) -> Vec<String> {
        let possible =
            |face: &[usize]| face.len() <= 4 && face.iter().all(|&c| c < self.points.len());
        let key = |face: &[usize]| possible(face).then(|| corner_key(face.iter().copied()));
        let given = self
            .groups
            .values()
            .flat_map(|draft| &draft.faces)
            .chain(self.facets.iter().flat_map(|facets| &facets.1));
        let mut found: FxHashMap<_, _> =
            given.filter_map(|f| Some((key(f)?, Vec::new()))).collect();
        for (element, cutting) in cuttings.iter().enumerate() {
            let (topology, nodes) = (cutting.shape.topology(), self.nodes_of(element));
            for &side in &topology.sides {
                let key = corner_key(topology.corners_of(side).map(|corner| nodes[corner]));
                let Some(members) = found.get_mut(&key) else { continue };
                for (piece, root) in cutting.pieces().iter().zip(first_cells[element]..) {
                    let face = piece.face_on::<D>(side);
                    members.extend(face.map(|face| coarse.entity(RootId(root), face.local())));
                }
            }
        }
        let members = |face: &Vec<usize>| key(face).map_or(&[][..], |key| &found[&key]);
        let fill = |group: &mut Group, faces: &[Vec<usize>]| {
            group.members.extend(faces.iter().flat_map(members));
            group.members.sort_unstable();
            group.members.dedup();
        };
        for (mut facets, faces) in self.facets.iter().map(|(facets, faces)| (facets.clone(), faces))
        {
            fill(&mut facets.faces, faces);
            coarse.facets.extend((!facets.faces.members.is_empty()).then_some(facets));
        }
        let mut messages = Vec::new();
        for (group, draft) in coarse.groups.iter_mut().zip(self.groups.values()) {
            fill(group, &draft.faces);
            let stray: Vec<_> =
                draft.faces.iter().filter(|face| members(face).is_empty()).collect();
            messages
                .extend(stray.first().map(|first| self.describe_stray(group, stray.len(), first)));
        }
        messages
    }

    fn describe_stray(&self, group: &Group, count: usize, first: &[usize]) -> String {
        let corners: Option<Vec<_>> = first.iter().map(|&corner| self.points.get(corner)).collect();
        let corners = corners.map_or_else(|| format!("{first:?}"), |at| format!("at {at:?}"));
        format!(
            "group {} has faces that are not a side of any element ({count} in all); the first \
             has the corners {corners}",
            group.label()
        )
    }
}
