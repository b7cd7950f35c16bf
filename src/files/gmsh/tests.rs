//! What the public interface does not show: the members of groups, normals and located points.

use super::read_gmsh;
use crate::Mesh;
use crate::base::kernel::dot;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::polynomials::rule::{Rule, grid_weights};

fn fixture<const D: usize>(name: &str) -> Mesh<D> {
    let file = format!("{}/tests/fixtures/gmsh/{name}.msh", env!("CARGO_MANIFEST_DIR"));
    read_gmsh(file).unwrap().mesh.to_mesh().unwrap()
}

/// Per group, its measure. A face inside counts from both sides.
fn group_measures(mesh: &Mesh<2>) -> Vec<f64> {
    let coarse = mesh.coarse();
    let mut measures = vec![0.0; mesh.groups().len()];
    for (group, measure) in mesh.groups().iter().zip(&mut measures) {
        for root in coarse.roots() {
            for face in Face::all::<2>().map(Some).chain([None]) {
                if group.contains(coarse.entity(root, face.map_or(SubEntity([2; 2]), Face::local)))
                {
                    let grid = grid_on(face);
                    let measures = coarse.map(&Patch::whole(root), grid).measures(face);
                    *measure += dot(&measures, &grid_weights(grid).values);
                }
            }
        }
    }
    measures
}

fn grid_on<const D: usize>(face: Option<Face>) -> [&'static Rule; D] {
    let mut grid = [Rule::gauss(8); D];
    face.inspect(|face| grid[face.axis()] = Rule::end(face.side()));
    grid
}

#[test]
fn groups_keep_their_members_in_every_format() {
    for format in ["2.2-text", "2.2-binary", "4.1-text", "4.1-binary", "partitioned"] {
        let measures = group_measures(&fixture(&format!("halves-{format}")));
        let close =
            measures.iter().zip([0.0, 1.0, 2.0, 1.0, 2.0]).all(|(a, b)| (a - b).abs() < 1e-13);
        assert!(measures.len() == 5 && close, "{format}: {measures:?}");
    }
}

/// Gauss's theorem `∮ x·n = 3 |Ω|` needs outward normals, and no gap between curved cells.
#[test]
fn normals_point_outward_in_cells_of_both_orientations() {
    let mesh = fixture::<3>("shell-second-order");
    let coarse = mesh.coarse();
    let mirrored = |&root: &_| coarse.map_point(&Patch::whole(root), [0.5; 3]).determinant(0) < 0.0;
    assert!((1..coarse.root_count()).contains(&coarse.roots().filter(mirrored).count()));
    let mut flux = 0.0;
    for (root, face) in coarse.boundary_faces() {
        let grid = grid_on(Some(face));
        let mapped = coarse.map(&Patch::whole(root), grid);
        let (normals, areas, n) = (mapped.normals(face), mapped.measures(Some(face)), mapped.len());
        for (q, weight) in grid_weights(grid).values.iter().enumerate() {
            flux += weight
                * areas[q]
                * (0..3).map(|i| mapped.point(q)[i] * normals[i * n + q]).sum::<f64>();
        }
    }
    assert!((flux / (3.0 * mesh.measure()) - 1.0).abs() < 1e-13);
}

#[test]
fn points_are_found_in_curved_cells() {
    let whole = fixture::<3>("shell-second-order");
    assert!(whole.cells().all(|cell| whole.locate(whole.point(cell, [0.5; 3])).unwrap().0 == cell));
    let mesh = whole.with_simplices_cut();
    for cell in mesh.cells() {
        let (found, _, fractions) = mesh.locate(mesh.point(cell, [0.02, 0.6, 0.97])).unwrap();
        assert!(found == cell && (fractions[1] - 0.6).abs() < 1e-11);
        assert!(mesh.locate(mesh.point(cell, [0.0, 0.0, 0.4])).is_some());
    }
    assert!(mesh.locate([0.0, 0.3, 0.3]).is_none());
}
