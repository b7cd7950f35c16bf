//! Turns elements into cells, making each vertex of a cut once for all elements that share it.
//!
//! The edges of a triangle are halved, whether it is an element or a side of one. The cells must meet face to face,
//! so an edge that is parallel to a halved one in some element is halved too. All other edges are spared.

use std::array::from_fn;
use std::sync::Arc;

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use super::builder::MeshBuilder;
use super::lagrange::Interpolation;
use crate::mesh::geometry::CurvedMap;
use crate::mesh::shape::{Cutting, Edge, Support};

/// The same for any order of the up to four corners of a vertex, edge or face.
pub(crate) fn corner_key(corners: impl Iterator<Item = usize>) -> [u32; 4] {
    let mut key = [u32::MAX; 4];
    key.iter_mut().zip(corners).for_each(|(key, corner)| *key = corner as u32);
    key.sort_unstable();
    key
}

impl<const D: usize> MeshBuilder<D> {
    /// The fewest cuts with which the cells meet face to face. The elements must have been checked.
    pub(super) fn cuttings(&self) -> Vec<Cutting> {
        let shapes = (0..self.elements.len()).map(|element| self.shape_of(element));
        if shapes.clone().all(|shape| shape.is_cell())
            || shapes.clone().all(|shape| shape.lines().is_empty())
        {
            return shapes.map(|shape| Cutting::new(shape, |_| false)).collect();
        }
        let edges = || {
            shapes.clone().enumerate().flat_map(|(element, shape)| {
                shape.topology().edges.iter().map(move |&Edge { corners, line }| {
                    let [a, b] = corners.map(|corner| self.nodes_of(element)[corner] as u32);
                    ([a.min(b), a.max(b)], line.map(|axis| D * element + axis))
                })
            })
        };
        // Each line of each element is a member, and the last stands for all edges of triangles.
        let triangles = D * self.elements.len();
        let (mut sheets, mut lines) = (UnionFind::new(triangles + 1), FxHashMap::default());
        for (ends, line) in edges().filter_map(|(ends, line)| Some((ends, line?))) {
            sheets.union(line, *lines.entry(ends).or_insert(line));
        }
        for (ends, _) in edges().filter(|(_, line)| line.is_none()) {
            lines.get(&ends).inspect(|&&line| _ = sheets.union(line, triangles));
        }
        let cutting = |(element, shape)| {
            Cutting::new(shape, |axis| sheets.equiv(D * element + axis, triangles))
        };
        shapes.enumerate().map(cutting).collect()
    }
}

/// The makings of a coarse mesh.
pub(crate) struct Cells<const D: usize> {
    pub points: Vec<[f64; D]>,
    pub vertices: Vec<u32>,
    pub curved_maps: Vec<Option<Arc<dyn CurvedMap<D>>>>,
    pub order: usize,
    /// Per element its first cell, and then the number of cells.
    pub first_cells: Vec<u32>,
}

impl<const D: usize> Cells<D> {
    /// The elements must have been checked.
    pub(crate) fn new(builder: &MeshBuilder<D>, cuttings: &[Cutting]) -> Self {
        let (points, vertices, curved_maps) = (builder.points.clone(), Vec::new(), Vec::new());
        let mut cells = Self { points, vertices, curved_maps, order: 1, first_cells: vec![0] };
        let mut centres = FxHashMap::default();
        let mut interpolations = FxHashMap::default();
        for (number, (element, &cutting)) in builder.elements.iter().zip(cuttings).enumerate() {
            let (layout, nodes) = (&builder.layouts[element.layout], builder.nodes_of(number));
            let topology = layout.shape.topology();
            let first_new = cells.points.len();
            let mut vertex_at = [None; Support::COUNT];
            for &part in cutting.pieces().iter().flat_map(|piece| &piece.corners) {
                let corners = topology.corners_of(part).map(|corner| nodes[corner]);
                let vertex =
                    vertex_at[part.index()].get_or_insert_with(|| match corners.clone().count() {
                        1 => corner_key(corners)[0],
                        count if count == topology.corners.len() => cells.add_centre(corners),
                        _ => *centres
                            .entry(corner_key(corners.clone()))
                            .or_insert_with(|| cells.add_centre(corners)),
                    });
                cells.vertices.push(*vertex);
            }
            if layout.order > 1 {
                let interpolation = interpolations
                    .entry((element.layout, cutting))
                    .or_insert_with(|| Interpolation::new(layout, cutting));
                if cells.bend_last(interpolation, nodes, first_new) {
                    cells.order = cells.order.max(layout.order);
                }
            }
            cells.curved_maps.resize(cells.vertices.len() >> D, None);
            cells.first_cells.push(cells.curved_maps.len() as u32);
        }
        cells
    }

    /// Adds the mean of some points. A coordinate that they all share stays exact.
    fn add_centre(&mut self, corners: impl Iterator<Item = usize> + Clone) -> u32 {
        let count = corners.clone().count() as f64;
        let first = self.points[corners.clone().min().unwrap_or_default()];
        let shift = |i: usize| corners.clone().map(|c| self.points[c][i] - first[i]).sum::<f64>();
        let centre = from_fn(|i| first[i] + shift(i) / count);
        self.points.push(centre);
        self.points.len() as u32 - 1
    }

    /// Bends the cells of the latest element, if it is curved, and moves the vertices it has made.
    fn bend_last(
        &mut self,
        interpolation: &Interpolation<D>,
        nodes: &[usize],
        first_new: usize,
    ) -> bool {
        let nodes: Vec<_> = nodes.iter().map(|&node| self.points[node]).collect();
        let Some(pieces) = interpolation.bend(&nodes) else { return false };
        let straight = self.points[first_new..].to_vec();
        for piece in pieces {
            let vertices = &self.vertices[self.curved_maps.len() << D..];
            for (&vertex, shift) in vertices.iter().zip(&piece.corner_shifts) {
                if let Some(new) = (vertex as usize).checked_sub(first_new) {
                    self.points[vertex as usize] = from_fn(|i| straight[new][i] + shift[i]);
                }
            }
            self.curved_maps.push(Some(Arc::new(piece.bend)));
        }
        true
    }
}
