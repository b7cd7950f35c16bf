//! Fields at the nodes of Lagrange triangles and tetrahedra.

use std::array::from_fn;
use std::sync::OnceLock;

use faer::Mat;

use super::lagrange::{SIMPLEX_TYPES, simplex_nodes};
use super::samples::{Samples, width};
use crate::Field;
use crate::mesh::CellId;
use crate::mesh::geometry::{determinant, inverse};
use crate::mesh::simplex::Simplex;
use crate::polynomials::simplex::basis::tabulate_jets;
use crate::polynomials::simplex::{ByDegree, Point};

/// The nodes of one degree, and the modes up to that degree there.
struct Nodes {
    points: Vec<Point>,
    /// The values, then the derivatives.
    tables: [Mat<f64>; 4],
}

impl Nodes {
    /// VTK takes a mirrored cell for one of negative volume, so there two vertices change places.
    fn get(dimension: usize, degree: usize, is_mirrored: bool) -> &'static Self {
        static KNOWN: ByDegree<[OnceLock<Nodes>; 2]> = ByDegree::new();
        KNOWN.get(dimension, degree, Default::default)[usize::from(is_mirrored)].get_or_init(|| {
            let vertices = if is_mirrored { [1, 0, 2, 3] } else { [0, 1, 2, 3] };
            let nodes = simplex_nodes(&vertices[..=dimension], degree);
            let points: Vec<_> =
                nodes.iter().map(|node| node.map(|n| n as f64 / degree as f64)).collect();
            Self { tables: tabulate_jets(dimension, degree, &points), points }
        })
    }

    /// The value (0) or a derivative of one component at one node.
    fn evaluate(&self, table: usize, node: usize, coefficients: &[f64]) -> f64 {
        coefficients.iter().enumerate().map(|(mode, u)| self.tables[table][(node, mode)] * u).sum()
    }
}

pub(super) fn sample<const D: usize>(
    fields: &[&Field<D>],
    cell: CellId,
    simplex: Simplex<D>,
    degree: usize,
) -> Samples<D> {
    let coarse = fields[0].mesh().coarse();
    let edge = |vertex: usize| {
        from_fn(|i| simplex.corner(coarse, vertex + 1)[i] - simplex.corner(coarse, 0)[i])
    };
    let nodes = Nodes::get(D, degree, determinant::<D>(&from_fn(edge)) < 0.0);
    let values = |field: &&Field<D>| {
        let block = field.blocks().block(cell);
        let value = |node, c| {
            if c < field.components() {
                nodes.evaluate(0, node, block.channel(c).values)
            } else {
                0.0
            }
        };
        (0..nodes.points.len())
            .flat_map(|node| (0..width(field)).map(move |c| value(node, c)))
            .collect()
    };
    let gradients = (0..nodes.points.len()).flat_map(|node| {
        let mut gradients = gradients(fields[0], cell, simplex, nodes, node);
        gradients.resize(width(fields[0]), [0.0; D]);
        gradients
    });
    Samples {
        of: cell,
        kind: SIMPLEX_TYPES[D - 1],
        degrees: [degree; D],
        points: nodes
            .points
            .iter()
            .flat_map(|&point| in_space(simplex.position(coarse, point)))
            .collect(),
        values: fields.iter().map(values).collect(),
        gradients: gradients.flat_map(in_space).collect(),
    }
}

fn in_space<const D: usize>(vector: [f64; D]) -> [f64; 3] {
    from_fn(|i| vector.get(i).copied().unwrap_or(0.0))
}

/// Of each component at one node.
fn gradients<const D: usize>(
    field: &Field<D>,
    cell: CellId,
    simplex: Simplex<D>,
    nodes: &Nodes,
    node: usize,
) -> Vec<[f64; D]> {
    let mesh = field.mesh();
    if !simplex.is_straight(mesh.coarse()) {
        let (root, fractions) = simplex.locate(nodes.points[node]);
        let probes = field.probes_at(cell, &mesh.piece_in(cell, root), fractions);
        return probes.iter().map(|probe| probe.gradient).collect();
    }
    let inverse = inverse(&simplex.jacobian(mesh.coarse()));
    let of_component = |c: usize| {
        let slopes: [f64; D] = from_fn(|axis| {
            nodes.evaluate(1 + axis, node, field.blocks().block(cell).channel(c).values)
        });
        from_fn(|i| (0..D).map(|axis| slopes[axis] * inverse[axis][i]).sum())
    };
    (0..field.components()).map(of_component).collect()
}
