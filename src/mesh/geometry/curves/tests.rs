use std::array::from_fn;
use std::f64::consts::{PI, TAU};

use super::*;
use crate::mesh::ElementShape::*;
use crate::mesh::entity::Face;
use crate::mesh::geometry::norm;
use crate::mesh::geometry::patch::Patch;
use crate::mesh::{MeshBuilder, Plan};
use crate::polynomials::tensor::indices;

fn distance<const D: usize>(a: [f64; D], b: [f64; D]) -> f64 {
    norm::<D>(&from_fn(|i| a[i] - b[i]))
}

/// Neighbours agree on their common face, Jacobians are the slopes of the map, and points are found.
fn assert_sound<const D: usize>(mesh: &Mesh<D>) {
    let coarse = mesh.coarse();
    let at = |root, fractions| coarse.map_point(&Patch::whole(root), fractions);
    let on_face = |root, face: Face| {
        let mut shape = [2; D];
        shape[face.axis()] = 1;
        let fraction =
            move |a, i: usize| if a == face.axis() { face.side() as f64 } else { [0.3, 0.7][i] };
        indices(shape).map(move |index| at(root, from_fn(|a| fraction(a, index[a]))).point(0))
    };
    for root in coarse.roots() {
        for face in Face::all::<D>() {
            let Some((other, its)) = coarse.across(root, face) else { continue };
            for point in on_face(root, face) {
                assert!(
                    on_face(other, its).any(|twin| distance(point, twin) < 1e-13),
                    "a gap at {point:?}"
                );
                assert!(mesh.locate(point).is_some(), "{point:?} is lost");
            }
        }
        let fractions: [f64; D] = from_fn(|a| 0.2 + 0.3 * a as f64);
        for axis in 0..D {
            let moved = |step: f64| {
                at(root, from_fn(|a| fractions[a] + if a == axis { step } else { 0.0 })).point(0)
            };
            let quotient = from_fn(|i| (moved(1e-5)[i] - moved(-1e-5)[i]) / 4e-5);
            assert!(
                distance(quotient, at(root, fractions).jacobian(0).map(|row| row[axis])) < 1e-8
            );
        }
    }
}

fn curved<const D: usize>(mesh: &Mesh<D>, curves: &[Curve]) -> Mesh<D> {
    let declared: Vec<_> = mesh.groups().iter().zip(curves.iter().copied()).collect();
    let mesh = mesh.with_curves(&declared).unwrap();
    assert_sound(&mesh);
    mesh
}

/// The measure after one split of every cell, which takes the error of quadrature away.
fn assert_measure<const D: usize>(mesh: &Mesh<D>, expected: f64) {
    let mut plan = Plan::new();
    mesh.cells().for_each(|cell| plan.split(cell, [true; D], [1; D]));
    let errors =
        [mesh, &mesh.refined(&plan).unwrap()].map(|mesh| (mesh.measure() / expected - 1.0).abs());
    assert!(errors[0] < 1e-10 && errors[1] < 1e-13, "{errors:?}");
}

fn ring(sectors: usize, outer: f64, triangles: bool) -> Mesh<2> {
    let angle = |k: usize| TAU * k as f64 / sectors as f64;
    let points =
        (0..sectors).flat_map(|k| [1.0, outer].map(|r| [r * angle(k).cos(), r * angle(k).sin()]));
    let mut builder = MeshBuilder::new(points);
    for k in 0..sectors {
        let [a, b, c, d] = [0, 1, 3, 2].map(|step| (2 * k + step) % (2 * sectors));
        if triangles {
            builder.element(Triangle, [a, b, c]);
            builder.element(Triangle, [a, d, c]);
        } else {
            builder.element(Quadrilateral, [a, b, c, d]);
        }
        builder.face_group(1, Some("inner"), [[a, d]]);
        builder.face_group(2, Some("outer"), [[b, c]]);
    }
    builder.build().unwrap()
}

#[test]
fn a_polygonal_ring_gets_its_true_area_only_when_declared() {
    for (sectors, outer) in [(3, 2.0), (4, 2.0), (6, 2.0), (8, 1.05), (16, 3.0)] {
        for triangles in [false, true] {
            let (mesh, gap) = (ring(sectors, outer, triangles), outer * outer - 1.0);
            let polygon = 0.5 * sectors as f64 * (TAU / sectors as f64).sin() * gap;
            assert!((mesh.measure() - polygon).abs() < 1e-13);
            let mesh = curved(&mesh, &[1.0, outer].map(|radius| Curve::circle([0.0; 2], radius)));
            assert_measure(&mesh, PI * gap);
            assert!(mesh.locate([0.999 * 0.6, 0.999 * 0.8]).is_none());
            assert!(mesh.locate([outer * 0.6, outer * 0.8]).is_some());
        }
    }
}

/// One layer of elements over a polyhedron with corners on the unit sphere.
fn shell(corners: &[[f64; 3]], faces: &[Vec<usize>], outer: f64, tetrahedra: bool) -> Mesh<3> {
    let layer =
        |radius: f64| corners.iter().map(move |corner| corner.map(|x| radius * x / norm(corner)));
    let mut builder = MeshBuilder::new(layer(1.0).chain(layer(outer)));
    for face in faces {
        let above: Vec<_> = face.iter().map(|corner| corner + corners.len()).collect();
        let column = [&face[..], &above].concat();
        if tetrahedra {
            column.windows(4).for_each(|corners| _ = builder.element(Tetrahedron, corners));
        } else {
            builder.element(if face.len() == 3 { Prism } else { Hexahedron }, column);
        }
        builder.face_group(1, None, [face]);
        builder.face_group(2, None, [above]);
    }
    builder.build().unwrap()
}

#[test]
fn a_shell_gets_its_true_volume() {
    let octahedron: [[f64; 3]; 6] =
        from_fn(|k| from_fn(|i| if i == k / 2 { [1.0, -1.0][k % 2] } else { 0.0 }));
    let triangles: Vec<_> = indices([2; 3]).map(|[x, y, z]| vec![x, 2 + y, 4 + z]).collect();
    let cube: Vec<_> = indices([2; 3]).map(|corner| corner.map(|side| side as f64 - 0.5)).collect();
    let square = |face: Face| {
        let corners: Vec<_> = face.local::<3>().corners().collect();
        [0, 1, 3, 2].map(|k| corners[k]).to_vec()
    };
    let squares: Vec<_> = Face::all::<3>().map(square).collect();
    for mesh in [
        shell(&cube, &squares, 2.0, false),
        shell(&octahedron, &triangles, 2.0, false),
        shell(&octahedron, &triangles, 2.0, true),
    ] {
        let mesh = curved(&mesh, &[1.0, 2.0].map(|radius| Curve::sphere([0.0; 3], radius)));
        assert_measure(&mesh, 4.0 / 3.0 * PI * 7.0);
    }
}

/// A hexahedron inscribed in the unit cylinder, with its mantle and its top as groups.
fn drum(top: impl Fn(f64) -> f64) -> Mesh<3> {
    let square = [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]];
    let (bottom, top) = (square.map(|[x, y]| [x, y, -2.0]), square.map(|[x, y]| [x, y, top(x)]));
    let mut builder = MeshBuilder::new(bottom.into_iter().chain(top));
    builder.element(Hexahedron, [0, 1, 2, 3, 4, 5, 6, 7]);
    builder.face_group(1, None, (0..4).map(|k| [k, (k + 1) % 4, k + 4, (k + 1) % 4 + 4]));
    builder.face_group(2, None, [[4, 5, 6, 7]]);
    builder.build().unwrap()
}

#[test]
fn an_edge_stays_on_an_oblique_cap() {
    let mesh = curved(&drum(|x| 0.5 * x), &[Curve::cylinder([0.0; 3], [0.0, 0.0, 3.0], 1.0)]);
    assert_measure(&mesh, 2.0 * PI);
    let [x, y, z] = mesh.point(mesh.cells().next().unwrap(), [0.3, 0.0, 1.0]);
    assert!((x.hypot(y) - 1.0).abs() < 1e-15 && (z - 0.5 * x).abs() < 1e-15);
}

#[test]
fn an_edge_stays_on_two_curves() {
    let cylinder = Curve::cylinder([0.0; 3], [0.0, 0.0, 1.0], 1.0);
    let mesh = curved(&drum(|_| 0.0), &[cylinder, Curve::sphere([0.0, 0.0, -2.4], 2.6)]);
    let height: f64 = 0.2;
    assert_measure(&mesh, 2.0 * PI + PI * height * (3.0 + height * height) / 6.0);
}

#[test]
fn a_curved_edge_keeps_its_digits_at_the_origin() {
    let square = Mesh::from_box([[0.0, 1.0]; 2], [1, 1]).unwrap();
    let mesh =
        square.with_curves(&[(&square.groups()[2], Curve::circle([0.5, 1.2], 1.3))]).unwrap();
    let [x, y] = mesh.point(mesh.cells().next().unwrap(), [1e-30, 0.0]);
    assert!(x > 5e-31 && (y / x + 0.5 / 1.2).abs() < 1e-12, "{x} {y}");
}

#[test]
fn a_wrong_curve_is_refused() {
    let mesh = ring(8, 2.0, true);
    let refusal = |curve| mesh.with_curves(&[(&mesh.groups()[0], curve)]).unwrap_err().to_string();
    assert!(refusal(Curve::circle([0.0; 2], 1.1)).contains("\"inner\" does not lie on its circle"));
    assert!(refusal(Curve::circle([0.0; 2], f64::NAN)).contains("radius"));
    assert!(refusal(Curve::sphere([0.0; 3], 1.0)).contains("dimension 2"));
    let square = Mesh::from_box([[-1.0, 1.0]; 2], [1, 1]).unwrap();
    let diameter = square.with_curves(&[(&square.groups()[0], Curve::circle([-1.0, 0.0], 1.0))]);
    assert!(diameter.unwrap_err().to_string().contains("through the center"));
}

#[test]
fn an_inner_circle_is_exact_at_any_shift_and_scale() {
    for (shift, scale, tolerance) in [(0.0, 1e-6, 1e-12), (1e6, 1.0, 1e-9)] {
        let diamond = [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]];
        let layer = |size: f64| diamond.map(|corner| corner.map(|x| shift + scale * size * x));
        let mut builder = MeshBuilder::new([layer(1.0), layer(1.5)].concat());
        builder.element(Quadrilateral, [0, 1, 2, 3]);
        for (k, next) in [(0, 1), (1, 2), (2, 3), (3, 0)] {
            builder.element(Quadrilateral, [k, next, next + 4, k + 4]);
            builder.face_group(1, None, [[k, next]]);
        }
        let mesh = builder.build().unwrap();
        let mesh =
            mesh.with_curves(&[(&mesh.groups()[0], Curve::circle([shift; 2], scale))]).unwrap();
        assert!((mesh.measure() / (4.5 * scale * scale) - 1.0).abs() < tolerance);
        for angle in (0..40).map(|k| 0.157 * k as f64) {
            let cell = |r: f64| {
                mesh.locate([angle.cos(), angle.sin()].map(|x| shift + scale * r * x)).unwrap().0
            };
            assert!(cell(1.0 - 1e-7).index() == 0 && cell(1.0 + 1e-7).index() > 0);
        }
    }
}
