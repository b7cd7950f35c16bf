use super::*;
use crate::mesh::{ElementShape, MeshBuilder, Plan};

/// Every corner, edge and centre of every cell is found in a cell that maps back to it.
fn assert_round_trip<const D: usize>(mesh: &Mesh<D>, tolerance: f64) {
    for cell in mesh.cells() {
        for index in indices([4; D]) {
            let point = mesh.point(cell, index.map(|i| [0.0, 0.13, 0.5, 1.0][i]));
            let (found, place, fractions) =
                mesh.locate(point).unwrap_or_else(|| panic!("{point:?} is lost"));
            let image = mesh.coarse().map_point(&place.patch(), fractions).point(0);
            assert!(
                norm::<D>(&from_fn(|i| image[i] - point[i])) <= tolerance,
                "{point:?} {image:?}"
            );
            assert!(found == cell || index.iter().any(|&i| i == 0 || i == 3));
        }
    }
}

fn split_at<const D: usize>(mesh: &Mesh<D>, point: [f64; D]) -> Mesh<D> {
    let mut plan = Plan::new();
    plan.split(mesh.locate(point).unwrap().0, [true; D], [1; D]);
    mesh.refined(&plan).unwrap()
}

#[test]
fn points_are_found_at_any_shift_and_scale() {
    for (shift, scale) in [(0.0, 1.0), (1e6, 1.0), (0.0, 1e-6)] {
        let place = |point: [f64; 2]| point.map(|x| shift + scale * x);
        let points = [[0.0, 0.0], [1.0, 0.1], [0.55, 0.56], [0.1, 1.0], [3.0, 2.0]];
        let mut builder = MeshBuilder::new(points.map(place));
        builder.element(ElementShape::Quadrilateral, [0, 1, 2, 3]);
        builder.element(ElementShape::Triangle, [1, 2, 4]);
        let mesh =
            (0..4).fold(builder.build().unwrap(), |mesh, _| split_at(&mesh, place([0.3, 0.3])));
        assert_round_trip(&mesh, 1e-14 * (shift + scale));
        for outside in [[-1e-6, 0.0], [0.5, 0.7], [0.5, 0.049], [9.0, 9.0], [f64::NAN, 0.0]] {
            assert!(mesh.locate(place(outside)).is_none(), "{outside:?}");
        }
    }
}

#[test]
fn points_are_found_in_one_and_three_dimensions() {
    assert_round_trip(&split_at(&Mesh::from_box([[-1.0, 2.0]], [50]).unwrap(), [0.3]), 1e-14);
    let mut builder =
        MeshBuilder::new([[0.0; 3], [1.0, 0.1, 0.0], [0.9, 1.0, 0.0], [5.0, 4.0, 0.01]]);
    builder.element(ElementShape::Tetrahedron, [0, 1, 2, 3]);
    assert_round_trip(&builder.build().unwrap(), 1e-13);
}

#[test]
fn cells_a_hundred_levels_deep_are_told_apart() {
    for cells in [1, 2] {
        let mut mesh = Mesh::from_box([[-1.0, 1.0]; 2], [cells; 2]).unwrap();
        for _ in 0..101 {
            mesh = split_at(&mesh, [-1e-33, 1e-33]);
        }
        assert!(mesh.cells().any(|cell| mesh.levels(cell) == [101; 2]));
        for cell in mesh.cells() {
            let (found, _, fractions) = mesh.locate(mesh.point(cell, [0.3, 0.8])).unwrap();
            assert_eq!(found, cell);
            // Down to level 20, the map itself rounds positions in the coarse cell to one float.
            let level = mesh.levels(cell)[0];
            let tolerance =
                4.0 * f64::EPSILON * if level <= 20 { (1 << level).into() } else { 1.0 };
            assert!(
                (fractions[0] - 0.3).abs() + (fractions[1] - 0.8).abs() < tolerance,
                "{fractions:?}"
            );
        }
    }
}
