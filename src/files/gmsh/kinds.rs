//! Gmsh's element types, and the order in which it lists their nodes.
//!
//! Corners come first, then the nodes inside each edge, each face and the volume. Those inside a
//! face or volume are ordered as an element of lower order.

use std::array::from_fn;

use crate::mesh::ElementShape;
use crate::mesh::ElementShape::*;
use crate::mesh::import::lagrange::Layout;

/// Per shape the type numbers from order 1 up, then from order 2 up those with nodes on edges only.
const TYPES: [(ElementShape, &[i64], &[i64]); 6] = [
    (Line, &[1, 8, 26, 27, 28, 62, 63, 64, 65, 66], &[]),
    (Triangle, &[2, 9, 21, 23, 25, 42, 43, 44, 45, 46], &[9, 20, 22, 24, 52, 53, 54, 55, 56]),
    (
        Quadrilateral,
        &[3, 10, 36, 37, 38, 47, 48, 49, 50, 51],
        &[16, 39, 40, 41, 57, 58, 59, 60, 61],
    ),
    (Tetrahedron, &[4, 11, 29, 30, 31, 71, 72, 73, 74, 75], &[11, 137, 32, 33, 79, 80, 81, 82, 83]),
    (Prism, &[6, 13, 90, 91, 106, 107, 108, 109, 110], &[18, 111, 112, 113, 114, 115, 116, 117]),
    (Hexahedron, &[5, 12, 92, 93, 94, 95, 96, 97, 98], &[17, 99, 100, 101, 102, 103, 104, 105]),
];

const POINT: i64 = 15;

pub(super) struct Kind {
    pub number: i64,
    /// A point has none.
    pub layout: Option<Layout>,
}

impl Kind {
    pub(super) fn new(number: i64) -> Result<Self, String> {
        let layout = TYPES.iter().find_map(|&(shape, full, edges_only)| {
            let index = |numbers: &[i64]| numbers.iter().position(|&known| known == number);
            let full = index(full).map(|index| (index + 1, true));
            let (order, complete) = full.or(index(edges_only).map(|index| (index + 2, false)))?;
            Some(Layout { shape, order, nodes: nodes(shape, order as i32, complete), complete })
        });
        match (number, &layout) {
            (POINT, _) | (_, Some(_)) => Ok(Self { number, layout }),
            (7 | 14 | 19 | 118..=132, _) => {
                Err("pyramids are not supported; Gmsh makes them where \
                tetrahedra meet quadrilaterals, so remove `Recombine` to get tetrahedra only"
                    .into())
            }
            _ => Err(format!(
                "element type {number} is not supported; export lines, triangles, quadrilaterals, \
                 tetrahedra, prisms or hexahedra of order 1 to 9"
            )),
        }
    }

    pub(super) fn dimension(&self) -> usize {
        self.layout.as_ref().map_or(0, |layout| layout.shape.dimension())
    }

    pub(super) fn node_count(&self) -> usize {
        self.layout.as_ref().map_or(1, |layout| layout.nodes.len())
    }
}

#[rustfmt::skip]
fn edges(shape: ElementShape) -> &'static [[usize; 2]] {
    match shape {
        Line => &[[0, 1]],
        Triangle => &[[0, 1], [1, 2], [2, 0]],
        Quadrilateral => &[[0, 1], [1, 2], [2, 3], [3, 0]],
        Tetrahedron => &[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]],
        Prism => &[[0, 1], [0, 2], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [3, 5], [4, 5]],
        Hexahedron => &[
            [0, 1], [0, 3], [0, 4], [1, 2], [1, 5], [2, 3], [2, 6], [3, 7], [4, 5], [4, 7], [5, 6], [6, 7],
        ],
    }
}

#[rustfmt::skip]
fn faces(shape: ElementShape) -> &'static [&'static [usize]] {
    match shape {
        Line => &[],
        Triangle => &[&[0, 1, 2]],
        Quadrilateral => &[&[0, 1, 2, 3]],
        Tetrahedron => &[&[0, 2, 1], &[0, 1, 3], &[0, 3, 2], &[3, 1, 2]],
        Prism => &[&[0, 2, 1], &[3, 4, 5], &[0, 1, 4, 3], &[0, 3, 5, 2], &[1, 2, 5, 4]],
        Hexahedron => &[
            &[0, 3, 2, 1], &[0, 1, 5, 4], &[0, 4, 7, 3], &[1, 2, 6, 5], &[2, 3, 7, 6], &[4, 5, 6, 7],
        ],
    }
}

/// The lattice points of an element in Gmsh's order.
fn nodes(shape: ElementShape, order: i32, complete: bool) -> Vec<[i32; 3]> {
    if order <= 0 {
        return vec![[0; 3]; usize::from(order == 0)];
    }
    let corners = shape.reference_corners();
    let step = |origin: usize, [u, v]: [usize; 2], [s, t]: [i32; 2]| -> [i32; 3] {
        from_fn(|i| (order - s - t) * corners[origin][i] + s * corners[u][i] + t * corners[v][i])
    };
    let mut all: Vec<_> = corners.iter().map(|corner| corner.map(|x| x * order)).collect();
    for &[from, to] in edges(shape) {
        all.extend((1..order).map(|s| step(from, [to, to], [s, 0])));
    }
    if !complete {
        return all;
    }
    for face in faces(shape) {
        let inner = match face.len() {
            3 => nodes(Triangle, order - 3, true),
            _ => nodes(Quadrilateral, order - 2, true),
        };
        let axes = [face[1], face[face.len() - 1]];
        all.extend(inner.iter().map(|&[s, t, _]| step(face[0], axes, [s + 1, t + 1])));
    }
    all.extend(inside_volume(shape, order).iter().map(|node| node.map(|x| x + 1)));
    all
}

fn inside_volume(shape: ElementShape, order: i32) -> Vec<[i32; 3]> {
    match shape {
        Tetrahedron => nodes(shape, order - 4, true),
        Hexahedron => nodes(shape, order - 2, true),
        Prism => {
            let line = nodes(Line, order - 2, true);
            let column = |[x, y, _]: [i32; 3]| line.iter().map(move |&[z, ..]| [x, y, z]);
            nodes(Triangle, order - 3, true).into_iter().flat_map(column).collect()
        }
        Line | Triangle | Quadrilateral => Vec::new(),
    }
}
