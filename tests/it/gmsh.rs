//! Gmsh files. `tests/fixtures/gmsh/generate.py` writes the fixtures.

use std::f64::consts::PI;

use hpadapt::files::{GmshMesh, parse_gmsh, read_gmsh};
use hpadapt::mesh::{Curve, Plan};
use hpadapt::{Error, Mesh};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const FORMATS: [&str; 5] = ["2.2-text", "2.2-binary", "4.1-text", "4.1-binary", "partitioned"];

/// A unit square with node tags out of order, an unused node and a clockwise triangle.
const SQUARE: &str = "$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
1 7 \"Öl side\"
$EndPhysicalNames
$Nodes
5
40 0 0 0
3 1 0 0
900 1 1 0
8 5 5 5
1 0 1 0
$EndNodes
$Elements
3
11 1 2 7 1 40 3
12 2 2 0 1 40 3 900
13 2 2 0 1 40 1 900
$EndElements
";

fn bytes(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/gmsh/{name}.msh", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn parse(bytes: impl AsRef<[u8]>) -> GmshMesh {
    parse_gmsh(bytes.as_ref(), "test.msh").unwrap()
}

fn fixture<const D: usize>(name: &str) -> Mesh<D> {
    parse(bytes(name)).mesh.to_mesh().unwrap()
}

fn assert_close(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() < tolerance, "{value} is not {expected}");
}

fn split<const D: usize>(mesh: &Mesh<D>) -> Mesh<D> {
    let mut plan = Plan::new();
    mesh.cells().for_each(|cell| plan.split(cell, [true; D], mesh.degrees(cell)));
    mesh.refined(&plan).unwrap()
}

#[test]
fn every_format_gives_the_same_mesh() {
    let cells = fixture::<2>("halves-4.1-text").cell_count();
    for format in FORMATS {
        let GmshMesh { mesh, warnings, .. } = parse(bytes(&format!("halves-{format}")));
        assert_eq!((mesh.dimension(), mesh.cell_count(), warnings), (2, cells, vec![]));
        assert_close(mesh.measure(), 2.0, 1e-14);
        let groups: Vec<_> =
            mesh.groups().iter().map(|g| (g.dimension(), g.tag(), g.name())).collect();
        let named = [(1, 1, "inlet"), (1, 2, "Fläche 界"), (2, 1, "left half"), (2, 2, "all")];
        assert_eq!(groups[0], (0, 9, None));
        assert_eq!(groups[1..], named.map(|(dimension, tag, name)| (dimension, tag, Some(name))));
    }
}

/// Undoes the warp of the fixtures, and expects the multilinear map of a straight element.
fn assert_warped<const D: usize>(name: &str, order: usize) {
    let mesh = fixture::<D>(name).with_simplices_cut();
    let unwarp = |y: f64| 4.0 * ((1.0 + 0.5 * y).sqrt() - 1.0);
    for cell in mesh.cells() {
        assert_eq!(mesh.degrees(cell), [order; D]);
        let straight = |fractions: [f64; D]| {
            let mut point = mesh.point(cell, fractions);
            point[D - 1] -= unwarp(point[0]).powi(order.min(3) as i32) / 4.0;
            point.map(unwarp)
        };
        let inside: [f64; D] = std::array::from_fn(|axis| 0.21 + 0.33 * axis as f64);
        for axis in 0..D {
            let [lower, upper] = [0.0, 1.0].map(|end| {
                straight(std::array::from_fn(|a| if a == axis { end } else { inside[a] }))
            });
            for i in 0..D {
                let expected = lower[i] + inside[axis] * (upper[i] - lower[i]);
                assert!((straight(inside)[i] - expected).abs() < 1e-13, "{name}");
            }
        }
    }
    assert_close(split(&mesh).measure(), fixture::<D>(name).measure(), 1e-13);
}

#[test]
fn elements_of_higher_order_are_mapped_exactly() {
    for (name, order) in [
        ("triangle-2", 2),
        ("triangle-5", 5),
        ("quadrangle-2-edges", 2),
        ("quadrangle-4-edges", 4),
        ("quadrangle-5", 5),
    ] {
        assert_warped::<2>(name, order);
    }
    for (name, order) in [
        ("tetrahedron-2", 2),
        ("tetrahedron-5", 5),
        ("prism-2-edges", 2),
        ("prism-5", 5),
        ("hexahedron-2-edges", 2),
        ("hexahedron-3-edges", 3),
        ("hexahedron-5", 5),
    ] {
        assert_warped::<3>(name, order);
    }
    // The integral of (1 + x/4)(1 + y/4) over the unit triangle.
    assert_close(fixture::<2>("triangle-2").measure(), 1.0 / 2.0 + 1.0 / 12.0 + 1.0 / 384.0, 1e-14);
}

/// The first-order shell has slivers that bending alone turns inside out.
#[test]
fn declared_spheres_give_the_true_volume() {
    for name in ["shell", "shell-second-order"] {
        let (mesh, volume) = (fixture::<3>(name), 7.0 / 6.0 * PI);
        assert!((mesh.measure() / volume - 1.0).abs() > 1e-5);
        let spheres = mesh.groups().iter().zip([0.5, 1.0].map(|r| Curve::sphere([0.0; 3], r)));
        assert_close(
            mesh.with_curves(&spheres.collect::<Vec<_>>()).unwrap().measure(),
            volume,
            1e-13,
        );
    }
}

#[test]
fn our_meshes_have_the_measures_of_their_geometries() {
    fn ours<const D: usize>(name: &str, hole: Option<Curve>) -> f64 {
        let file = read_gmsh(format!("{}/meshes/{name}.msh", env!("CARGO_MANIFEST_DIR"))).unwrap();
        assert!(file.warnings.is_empty());
        let mesh = file.mesh.to_mesh::<D>().unwrap();
        let curves = mesh.groups().iter().find(|group| group.name() == Some("hole")).zip(hole);
        mesh.with_curves(curves.as_slice()).unwrap().measure()
    }
    assert_close(ours::<2>("plate", Some(Curve::circle([0.0; 2], 0.2))), 2.0 - 0.04 * PI, 1e-13);
    assert_close(ours::<2>("two-materials", None), 2.0, 1e-13);
    assert_close(ours::<3>("heat-sink", None), 30e-9 * (40.0 * 4.0 + 3.0 * 4.0 * 16.0), 1e-13);
    let hole = Curve::cylinder([0.9, 0.5, 0.0], [0.0, 0.0, 1.0], 0.25);
    assert_close(ours::<3>("bracket", Some(hole)), 0.25 * (2.25 - PI / 16.0), 1e-13);
}

#[test]
fn text_is_read_however_it_was_saved() {
    let utf16 = "\u{feff}".encode_utf16().chain(SQUARE.encode_utf16()).flat_map(u16::to_le_bytes);
    for file in [
        SQUARE.into(),
        SQUARE.trim_end().into(),
        SQUARE.replace('\n', "\r").into(),
        SQUARE.replace("2.2 0", "2.0 0").replace("1 7 \"", "7 \"").into(),
        SQUARE.replace('\n', " \r\n").into(),
        format!("\u{feff}{SQUARE}").into(),
        format!("$Comments\nno $Nodes here\n$EndComments\n{SQUARE}").into(),
        SQUARE.chars().map(|latin| latin as u8).collect(),
        utf16.collect::<Vec<u8>>(),
    ] {
        let GmshMesh { mesh, warnings, .. } = parse(file);
        assert_close(mesh.measure(), 1.0, 1e-14);
        assert_eq!((mesh.groups()[0].name(), warnings), (Some("Öl side"), vec![]));
    }
}

#[test]
fn version_4_needs_no_entities() {
    let text = String::from_utf8(bytes("halves-4.1-text")).unwrap();
    let (before, after) = (text.split("$Entities").next(), text.split("$EndEntities").nth(1));
    assert_close(parse([before.unwrap(), after.unwrap()].concat()).mesh.measure(), 2.0, 1e-14);
}

#[test]
fn big_endian_files_are_read() {
    let ints = |values: &[i32]| values.iter().flat_map(|v| v.to_be_bytes()).collect::<Vec<_>>();
    let point = |y: f64| [0.0, y, 0.0].map(f64::to_be_bytes).concat();
    let file = |format: &str, nodes: &[Vec<u8>], elements: &[Vec<u8>]| {
        let head = [format!("$MeshFormat\n{format}\n").into(), ints(&[1])].concat();
        let (middle, end) = (b"\n$EndNodes\n$Elements\n", b"\n$EndElements\n");
        [&head[..], b"\n$EndMeshFormat\n$Nodes\n", &nodes.concat(), middle, &elements.concat(), end]
            .concat()
    };
    let nodes = ["2\n".into(), ints(&[1]), point(1.0), ints(&[2]), point(3.5)];
    let two = file("2.2 1 8", &nodes, &["1\n".into(), ints(&[1, 1, 0, 1, 1, 2])]);
    let nodes = [ints(&[1, 2, 1, 2, 1, 1, 0, 2, 1, 2]), point(1.0), point(3.5)];
    let four = file("4.1 1 4", &nodes, &[ints(&[1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2])]);
    for GmshMesh { mesh, warnings, .. } in [parse(two), parse(four)] {
        assert_eq!((mesh.dimension(), mesh.measure()), (1, 2.5));
        assert!(warnings[0].contains("along y"));
    }
}

#[test]
fn doubtful_meshes_get_a_warning() {
    let apart = |node: &str| SQUARE.replace("8 5 5 5", node).replace("40 1 900", "40 1 8");
    for (file, warning) in [
        (format!("{SQUARE}$Periodic\n0\n$EndPeriodic\n"), "$Periodic is ignored"),
        (apart("8 1 1 0"), "coincide at [1.0, 1.0]"),
        (apart("8 0.7 0.7 0"), "without sharing a side"),
        (SQUARE.replace("7 1 40 3", "7 1 1 3"), "not a side of any element"),
    ] {
        let warnings = parse(file).warnings;
        assert!(warnings.len() == 1 && warnings[0].contains(warning), "{warnings:?}");
    }
}

#[test]
fn mistakes_are_named_with_their_line() {
    for (old, new, expected_line, cause) in [
        ("$MeshFormat\n", "Point(1)\n", Some(1), "not a Gmsh mesh"),
        ("2.2 0 8", "4 0 8", Some(2), "-format msh41"),
        ("$Nodes\n5", "$Nodes\n1000000000000", Some(9), "1000000000000 nodes are announced"),
        ("$Nodes\n5", "$Nodes\n4", Some(14), "expected $EndNodes"),
        ("3 1 0 0", "3 1,0 0 0", Some(11), "expected a coordinate"),
        ("3 1 0 0", "3 nan 0 0", Some(11), "node 3 has the coordinate NaN"),
        ("8 5 5 5", "3 5 5 5", Some(13), "node 3 is given twice"),
        ("12 2 2", "12 7 2", Some(19), "pyramids"),
        ("40 3 900", "40 3 901", Some(19), "node 901"),
        ("40 3 900", "40 3 900 1", Some(19), "should have 3 nodes"),
        ("1 0 1 0", "1 2 2 0", Some(20), "element 13 (a triangle"),
        ("1 0 1 0", "1 0 1 0.1", None, "Physical Volume"),
        ("$EndElements\n", "", Some(20), "cut short"),
    ] {
        let error = parse_gmsh(SQUARE.replace(old, new).as_bytes(), "test.msh").unwrap_err();
        assert!(matches!(error, Error::Input { line, .. } if line == expected_line), "{error}");
        assert!(error.to_string().contains(cause), "{error}");
    }
    assert!(
        read_gmsh("no such.msh").unwrap_err().to_string().starts_with("no such.msh: cannot read")
    );
}

#[test]
fn a_file_cut_short_anywhere_is_refused() {
    for format in FORMATS {
        let file = bytes(&format!("halves-{format}"));
        let end = file.windows(12).position(|window| window == b"$EndElements").unwrap();
        assert!((0..end + 12).all(|length| parse_gmsh(&file[..length], "test.msh").is_err()));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_file_gives_a_mesh_or_an_input_error(
        format in 0..FORMATS.len(),
        damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>(), any::<bool>()), 1..4),
    ) {
        let mut file = bytes(&format!("halves-{}", FORMATS[format]));
        for (place, byte, textual) in damage {
            *place.get_mut(&mut file) = if textual { b"0123456789-e. \n"[byte as usize % 15] } else { byte };
        }
        match parse_gmsh(&file, "test.msh") {
            Ok(read) => assert!(read.mesh.measure() > 0.0),
            Err(error) => assert!(matches!(error, Error::Input { .. })),
        }
    }
}
