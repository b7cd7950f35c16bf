//! Meshes from arrays.

use hpadapt::mesh::ElementShape::{self, *};
use hpadapt::mesh::MeshBuilder;

const SQUARE: [[f64; 2]; 6] =
    [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [0.5, 0.2], [2.0, 0.0]];

fn refusal(elements: &[(ElementShape, &[usize])]) -> String {
    let mut builder = MeshBuilder::new(SQUARE);
    for (shape, corners) in elements {
        builder.element(*shape, corners);
    }
    builder.build().unwrap_err().to_string()
}

#[test]
fn mixed_solids_are_cut_and_keep_their_volume() {
    let floor = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [2.0, 0.0]];
    let layers = [0.0, 1.0].into_iter().flat_map(|z| floor.map(|[x, y]| [x, y, z]));
    let mut builder = MeshBuilder::new(layers.chain([[1.0, 0.0, 2.0], [9.0; 3]]));
    builder.element(Hexahedron, [0, 1, 2, 3, 5, 6, 7, 8]);
    builder.element(Prism, [1, 2, 4, 6, 7, 9]);
    builder.element(Tetrahedron, [6, 7, 9, 10]);
    builder.face_group(3, Some("inside"), [&[1, 2, 6, 7][..], &[9, 7, 6]]);
    let mesh = builder.build().unwrap();
    assert_eq!((mesh.cell_count(), mesh.with_simplices_cut().cell_count()), (2 + 3 + 1, 2 + 3 + 4));
    assert!((mesh.measure() - (1.0 + 0.5 + 1.0 / 6.0)).abs() < 1e-14);
    assert_eq!(mesh.groups()[0].name(), Some("inside"));
}

#[test]
fn quadrilaterals_alone_are_not_cut() {
    let mut builder = MeshBuilder::new(SQUARE);
    builder.element(Quadrilateral, [3, 2, 1, 0]);
    assert_eq!(builder.build().unwrap().cell_count(), 1);
}

#[test]
fn faults_name_the_element() {
    let good = (Triangle, &[0, 1, 2][..]);
    for (bad, cause) in [
        ((Triangle, &[0, 1][..]), "has 2 corners"),
        ((Triangle, &[0, 1, 6]), "uses point 6"),
        ((Triangle, &[0, 3, 3]), "twice"),
        ((Tetrahedron, &[0, 1, 2, 3]), "dimension 2"),
        ((Triangle, &[0, 1, 5]), "flat"),
        ((Quadrilateral, &[1, 2, 3, 5]), "tangled"),
    ] {
        let message = refusal(&[good, bad]);
        assert!(message.contains("element 1 ") && message.contains(cause), "{message}");
    }
    assert!(refusal(&[good, (Triangle, &[0, 1, 4])]).contains("overlaps"));
    assert!(
        refusal(&[good, (Triangle, &[0, 2, 3]), (Triangle, &[0, 2, 4])])
            .contains("element 2 is the third")
    );
    assert!(refusal(&[]).contains("no elements"));
}

#[test]
fn a_face_that_no_element_has_is_refused() {
    let mut builder = MeshBuilder::new(SQUARE);
    builder.element(Quadrilateral, [0, 1, 2, 3]);
    builder.face_group(1, Some("diagonal"), [[0, 2]]);
    assert!(builder.build().unwrap_err().to_string().contains("\"diagonal\""));
}
