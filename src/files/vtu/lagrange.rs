//! The order of the nodes in VTK's Lagrange cells.
//!
//! Corners come first, then the insides of edges, of faces and of the cell, each in the order of
//! rising indices with the lowest axis fastest. The hexahedron's last two edges changed places
//! with file version 2.1. We write the earlier order under version 1.0, which every reader takes.

use crate::polynomials::tensor::{indices, offset};

/// `VTK_LAGRANGE_CURVE`, `VTK_LAGRANGE_QUADRILATERAL` and `VTK_LAGRANGE_HEXAHEDRON`.
pub(super) const CELL_TYPES: [u8; 3] = [68, 70, 72];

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

#[cfg(test)]
mod tests {
    use super::node_order;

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
