//! The order of the nodes in VTK's Lagrange cells.
//!
//! Corners come first, then the insides of edges, of faces and of the cell, each in the order of
//! rising indices with the lowest axis fastest. The hexahedron's last two edges changed places
//! with file version 2.1. We write the earlier order under version 1.0, which every reader takes.
//! On a simplex the inside of each face, and of the cell, is numbered as a simplex of lower degree.

use crate::polynomials::tensor::{indices, offset};

/// `VTK_LAGRANGE_CURVE`, `VTK_LAGRANGE_QUADRILATERAL` and `VTK_LAGRANGE_HEXAHEDRON`.
pub(super) const CELL_TYPES: [u8; 3] = [68, 70, 72];

/// `VTK_LAGRANGE_CURVE`, `VTK_LAGRANGE_TRIANGLE` and `VTK_LAGRANGE_TETRAHEDRON`.
pub(super) const SIMPLEX_TYPES: [u8; 3] = [68, 69, 71];

/// The parts of a cell in order. Per axis, `0` and `1` are its ends and `-` is what lies between.
const PARTS: [&str; 3] = [
    "0 1  -",
    "00 10 11 01  -0 1- -1 0-  --",
    "000 100 110 010 001 101 111 011  -00 1-0 -10 0-0 -01 1-1 -11 0-1 00- 10- 01- 11-  \
     0-- 1-- -0- -1- --0 --1  ---",
];

/// For each node in VTK's order, its place in the tensor grid of `degrees + 1` points.
pub(super) fn node_order<const D: usize>(degrees: [usize; D]) -> Vec<usize> {
    let mut order = Vec::new();
    for part in PARTS[D - 1].split_whitespace().map(str::as_bytes) {
        let ranges: [_; D] = std::array::from_fn(|axis| match part[axis] {
            b'0' => (0, 1),
            b'1' => (degrees[axis], 1),
            _ => (1, degrees[axis] - 1),
        });
        if ranges.iter().all(|&(_, count)| count > 0) {
            let (grid, first) = (degrees.map(|p| p + 1), ranges.map(|(first, _)| first));
            let inside = indices(ranges.map(|(_, count)| count));
            order.extend(inside.map(|at| offset(grid, first) + offset(grid, at)));
        }
    }
    order
}

/// The nodes of a simplex of a degree in VTK's order, as barycentric coordinates times the degree.
pub(super) fn simplex_nodes(vertices: &[usize], degree: usize) -> Vec<[usize; 4]> {
    const EDGES: [[usize; 2]; 6] = [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]];
    const FACES: [[usize; 3]; 4] = [[0, 1, 3], [2, 3, 1], [0, 3, 2], [0, 2, 1]];
    if degree == 0 {
        return vec![[0; 4]];
    }
    let between = |[a, b]: [usize; 2], steps: usize| {
        let mut node = [0; 4];
        node[vertices[a]] += degree - steps;
        node[vertices[b]] += steps;
        node
    };
    let inside = |part: &[usize]| {
        let nodes = degree.checked_sub(part.len()).map(|lower| simplex_nodes(part, lower));
        let mut nodes = nodes.unwrap_or_default();
        nodes.iter_mut().for_each(|node| part.iter().for_each(|&vertex| node[vertex] += 1));
        nodes
    };
    let count = vertices.len();
    let mut nodes: Vec<_> = (0..count).map(|a| between([a, a], 0)).collect();
    for &edge in &EDGES[..count * (count - 1) / 2] {
        nodes.extend((1..degree).map(|steps| between(edge, steps)));
    }
    if count == 4 {
        nodes.extend(FACES.iter().flat_map(|face| inside(&face.map(|k| vertices[k]))));
    }
    nodes.extend(inside(vertices));
    nodes
}

#[cfg(test)]
mod tests {
    use super::{node_order, simplex_nodes};

    #[test]
    fn nodes_of_simplices_come_in_the_order_that_vtk_reads() {
        let digits = |node: &[usize; 4]| node.map(|n| n.to_string()).concat();
        let all = |vertices: &[usize], degree| {
            simplex_nodes(vertices, degree).iter().map(digits).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(all(&[0, 1, 2], 3), "3000 0300 0030 2100 1200 0210 0120 1020 2010 1110");
        assert_eq!(all(&[0, 1, 2, 3], 2), "2000 0200 0020 0002 1100 0110 1010 1001 0101 0011");
        assert!(
            all(&[0, 1, 2, 3], 4)
                .ends_with("2101 1201 1102 0121 0112 0211 2011 1012 1021 2110 1120 1210 1111")
        );
    }

    #[test]
    fn nodes_come_in_the_order_that_vtk_reads() {
        assert_eq!(node_order([3]), [0, 3, 1, 2]);
        assert_eq!(node_order([3, 2]), [0, 3, 11, 8, 1, 2, 7, 9, 10, 4, 5, 6]);
        let hexahedron = node_order([2; 3]);
        assert_eq!(hexahedron[..16], [0, 2, 8, 6, 18, 20, 26, 24, 1, 5, 7, 3, 19, 23, 25, 21]);
        assert_eq!(hexahedron[16..], [9, 11, 15, 17, 12, 14, 10, 16, 4, 22, 13]);
        let mut all = node_order([4, 1, 3]);
        all.sort_unstable();
        assert_eq!(all, Vec::from_iter(0..5 * 2 * 4));
    }
}
