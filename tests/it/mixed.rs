//! Meshes of mixed shapes, whose elements are cut only where a triangle needs it.

use std::array::from_fn;
use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::PI;

use hpadapt::files::{ProblemFile, parse_gmsh};
use hpadapt::mesh::ElementShape::{self, *};
use hpadapt::mesh::{CellId, Curve, MeshBuilder, Plan};
use hpadapt::{Adapt, Condition, Equation, Mesh, On, Problem};
use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::galerkin::{error, plane_wave, power, sine, solve};

/// Cubes per axis.
const N: usize = 3;

fn shuffled(count: usize, random: &mut TestRng) -> Vec<usize> {
    let mut numbers: Vec<_> = (0..count).collect();
    (1..count).for_each(|k| numbers.swap(k, random.random_range(0..=k)));
    numbers
}

/// Elements in `[0, N]ᴰ`, each in a random orientation.
struct Mixture<const D: usize> {
    points: Vec<[f64; D]>,
    /// Each with the number of cells that it should become.
    elements: Vec<(ElementShape, Vec<usize>, usize)>,
}

impl<const D: usize> Mixture<D> {
    /// Some squares are two triangles; or some columns of cubes, along any axes, two prisms each. A slab
    /// of the grid must be halved if it has a triangle that leads across it.
    fn new(seed: u8) -> Self {
        let random = &mut TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
        let digits = |k: usize, base: usize| from_fn::<_, D, _>(|a| k / base.pow(a as u32) % base);
        let places = shuffled((N + 1).pow(D as u32), random);
        let places: Vec<_> = places.into_iter().map(|k| digits(k, N + 1)).collect();
        let cubes: Vec<_> = (0..N.pow(D as u32)).map(|k| digits(k, N)).collect();
        // Per split cube, the axes of its triangles and then that of its column.
        let mut split = BTreeMap::new();
        for _ in 0..random.random_range(1..=3) {
            let (through, axes) = (cubes[random.random_range(0..cubes.len())], shuffled(D, random));
            let column =
                cubes.iter().filter(|cube| axes[..2].iter().all(|&a| cube[a] == through[a]));
            if column.clone().all(|cube| !split.contains_key(cube)) {
                split.extend(column.map(|&cube| (cube, axes.clone())));
            }
        }
        let parts = |cube: [usize; D], axis: usize| {
            let mut slab = split.iter().filter(|(other, _)| other[axis] == cube[axis]);
            1 + usize::from(slab.any(|(_, axes)| axes[..2].contains(&axis)))
        };
        let mut elements = Vec::new();
        for cube in shuffled(cubes.len(), random).into_iter().map(|k| cubes[k]) {
            let corner = |axes: &[usize], bits: usize| {
                let mut place = cube;
                (0..D).for_each(|k| place[axes[k]] += bits >> k & 1);
                places.iter().position(|&other| other == place).unwrap()
            };
            let Some(axes) = split.get(&cube) else {
                let (axes, flips) = (shuffled(D, random), random.random_range(0..1 << D));
                let corners = [0, 1, 3, 2, 4, 5, 7, 6][..1 << D].iter();
                let corners = corners.map(|bits| corner(&axes, bits ^ flips)).collect();
                let count = (0..D).map(|axis| parts(cube, axis)).product();
                elements.push(([Quadrilateral, Hexahedron][D - 2], corners, count));
                continue;
            };
            for triangle in [[0, 1, 3], [0, 2, 3]] {
                let (order, ends) = (shuffled(3, random), shuffled(D - 1, random));
                let bits =
                    ends.iter().flat_map(|end| order.iter().map(move |&k| triangle[k] + 4 * end));
                let corners = bits.map(|bits| corner(axes, bits)).collect();
                let count = if D == 2 { 1 } else { 3 * parts(cube, axes[2]) };
                elements.push(([Triangle, Prism][D - 2], corners, count));
            }
        }
        Self { points: places.iter().map(|place| place.map(|i| i as f64)).collect(), elements }
    }

    fn cell_count(&self) -> usize {
        self.elements.iter().map(|element| element.2).sum()
    }

    /// With its inner points moved, and each element in a group of its own.
    fn mesh(&self) -> Mesh<D> {
        let moved = |(k, point): (usize, &[f64; D])| {
            let is_free = point.iter().all(|&x| x % N as f64 != 0.0);
            from_fn(|a| point[a] + f64::from(is_free) * 0.15 * ((7 * k + a) as f64).sin())
        };
        let mut builder = MeshBuilder::new(self.points.iter().enumerate().map(moved));
        for (tag, (shape, corners, _)) in (1..).zip(&self.elements) {
            let element = builder.element(*shape, corners);
            builder.element_group(tag, None, [element]);
        }
        builder.build().unwrap()
    }

    /// Read from a Gmsh file with a node on each edge, after a map of all nodes.
    fn of_second_order(&self, map: impl Fn([f64; 3]) -> [f64; 3]) -> Mesh<D> {
        let (mut nodes, mut elements) = (BTreeMap::new(), String::new());
        for (number, (shape, corners, _)) in self.elements.iter().enumerate() {
            let (kind, edges): (_, &[usize]) = match shape {
                Triangle => (9, &[1, 12, 20]),
                Quadrilateral => (16, &[1, 12, 23, 30]),
                Prism => (18, &[1, 2, 3, 12, 14, 25, 34, 35, 45]),
                _ => (17, &[1, 3, 4, 12, 15, 23, 26, 37, 45, 47, 56, 67]),
            };
            elements += &format!("{} {kind} 2 1 1", number + 1);
            for ends in (0..corners.len()).map(|c| 11 * c).chain(edges.iter().copied()) {
                let [a, b] = [corners[ends / 10], corners[ends % 10]];
                let next = nodes.len() + 1;
                elements += &format!(" {}", nodes.entry([a.min(b), a.max(b)]).or_insert(next));
            }
            elements += "\n";
        }
        let mut text = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}\n", nodes.len());
        for ([a, b], node) in nodes {
            let middle =
                |i| if i < D { 0.5 * (self.points[a][i] + self.points[b][i]) } else { 0.0 };
            let [x, y, z] = map(from_fn(middle));
            text += &format!("{node} {x} {y} {}\n", if D == 3 { z } else { 0.0 });
        }
        text += &format!("$EndNodes\n$Elements\n{}\n{elements}$EndElements\n", self.elements.len());
        let read = parse_gmsh(text.as_bytes(), "mixture.msh").unwrap();
        assert_eq!(read.warnings, [""; 0]);
        read.mesh.to_mesh().unwrap()
    }
}

/// The first `count` seeds, and later ones until every kind of cut has occurred: 1, 2 and 4 cells, and in 3D also 3, 6 and 8.
fn mixtures<const D: usize>(count: u8) -> Vec<Mixture<D>> {
    let (mut mixtures, mut kinds) = (Vec::new(), BTreeSet::new());
    for seed in 0..100 {
        let (mixture, known) = (Mixture::new(seed), kinds.len());
        kinds.extend(mixture.elements.iter().filter(|e| e.0 != Triangle).map(|e| e.2));
        mixtures.extend((seed < count || kinds.len() > known).then_some(mixture));
    }
    assert_eq!(Vec::from_iter(kinds), [&[1, 2, 4][..], &[1, 2, 3, 4, 6, 8]][D - 2]);
    mixtures
}

fn assert_close(found: f64, right: f64, tolerance: f64) {
    assert!((found / right - 1.0).abs() < tolerance, "{found} is not {right}");
}

/// Compares the values just before and just behind a point on each face of each cell.
fn assert_continuous<const D: usize>(problem: &Problem<D>, mesh: &Mesh<D>) {
    let solution = solve(problem, mesh).unwrap();
    let (field, mut compared) = (solution.field(), 0);
    for cell in mesh.cells().filter(|&cell| !mesh.is_simplex(cell)) {
        for (axis, side) in (0..D).flat_map(|axis| [(axis, 0.0), (axis, 1.0)]) {
            let at = |s: f64| mesh.point(cell, from_fn(|a| if a == axis { s } else { 0.3 }));
            let (on, before) = (at(side), at(f64::abs(side - 1e-7)));
            if let Ok(behind) = field.value(from_fn(|i| 2.0 * on[i] - before[i])) {
                assert!((behind - field.value(before).unwrap()).abs() < 1e-5, "at {on:?}");
                compared += 1;
            }
        }
    }
    assert!(compared > mesh.cell_count());
}

#[test]
fn only_the_slabs_that_reach_a_triangle_are_halved() {
    fn check<const D: usize>() {
        for mixture in mixtures::<D>(30) {
            let mesh = mixture.mesh();
            let mut counts = vec![0; mixture.elements.len()];
            for group in mesh.cells().flat_map(|cell| mesh.cell_groups(cell)) {
                counts[group.tag() as usize - 1] += 1;
            }
            assert_eq!(counts, Vec::from_iter(mixture.elements.iter().map(|element| element.2)));
            assert_eq!(mesh.cell_count(), mixture.cell_count());
            assert!(mesh.cells().all(|cell| mesh.degrees(cell) == [2; D]));
            assert_close(mesh.measure(), N.pow(D as u32) as f64, 1e-13);
        }
    }
    check::<2>();
    check::<3>();
}

#[test]
fn polynomials_are_exact_and_other_solutions_continuous() {
    fn check<const D: usize>(direction: [f64; D], count: u8) {
        for mixture in mixtures::<D>(count) {
            let (mesh, mut plan) = (mixture.mesh(), Plan::new());
            let split = |cell: CellId| from_fn(|axis| axis == cell.index() % D);
            mesh.cells().step_by(11).for_each(|cell| plan.split(cell, split(cell), [2; D]));
            for mesh in [mesh.refined(&plan).unwrap(), mesh] {
                assert!(error(&plane_wave(direction, power(2)), &mesh) < 1e-11);
                assert_continuous(&plane_wave(direction.map(|k| 3.0 * k), sine), &mesh);
            }
        }
    }
    check([0.7, -0.4], 12);
    check([0.7, -0.4, 0.9], 3);
}

#[test]
fn elements_of_second_order_keep_their_shape_however_they_are_cut() {
    fn check<const D: usize>(direction: [f64; D], count: u8) {
        let (n, map) =
            (N as f64, |[x, y, z]: [f64; 3]| [x + 0.1 * y * y, y + 0.1 * x * y, z + 0.1 * x * x]);
        for mixture in mixtures::<D>(count) {
            let mesh = mixture.of_second_order(map);
            assert_eq!(mesh.cell_count(), mixture.cell_count());
            // The determinant of the map is 1 + x/10 − y²/50.
            assert_close(
                mesh.measure(),
                n.powi(D as i32) * (1.0 + n / 20.0 - n * n / 150.0),
                1e-13,
            );
            assert!(error(&plane_wave(direction, power(1)), &mesh) < 1e-11);
        }
    }
    check([0.7, -0.4], 12);
    check([0.7, -0.4, 0.9], 3);
}

/// Three sectors of some rings, one layer high, between two declared cylinders. One element of the first sector is two prisms.
fn pipe(radii: &[f64], sector: f64, with_prisms: usize) -> Mesh<3> {
    let (n, layer) = (radii.len(), 4 * radii.len());
    let point = |k: usize| {
        let (radius, angle) = (radii[k % n], (k / n % 4) as f64 * sector);
        [radius * angle.cos(), radius * angle.sin(), (k / layer) as f64]
    };
    let mut builder = MeshBuilder::new((0..2 * layer).map(point));
    let swept = |base: &[usize]| [base.to_vec(), base.iter().map(|k| k + layer).collect()].concat();
    for k in (0..3 * n).filter(|k| k % n + 1 < n) {
        if k == with_prisms {
            builder.element(Prism, swept(&[k + n, k, k + 1]));
            builder.element(Prism, swept(&[k + n, k + 1, k + n + 1]));
        } else {
            builder.element(Hexahedron, swept(&[k + 1, k + n + 1, k + n, k]));
        }
    }
    for (tag, ring) in [(1, 0), (2, n - 1)] {
        builder.face_group(tag, None, [0, n, 2 * n].map(|k| swept(&[k + ring, k + ring + n])));
    }
    let mesh = builder.build().unwrap();
    let cylinders = [0, n - 1].map(|ring| Curve::cylinder([0.0; 3], [0.0, 0.0, 1.0], radii[ring]));
    mesh.with_curves(&Vec::from_iter(mesh.groups().iter().zip(cylinders))).unwrap()
}

#[test]
fn a_declared_cylinder_is_exact_on_whole_and_on_halved_elements() {
    let mesh = pipe(&[1.0, 2.0, 3.0], PI / 6.0, 0);
    assert_eq!(mesh.cell_count(), 2 * 3 + 3 * 2 + 2);
    assert_close(mesh.measure(), 2.0 * PI, 1e-12);
    assert_continuous(&plane_wave([1.0, 2.0, -1.0], sine), &mesh);
}

#[test]
fn a_curve_that_folds_a_whole_element_has_all_of_them_cut() {
    let counts = [1.24, 1.25, 1.27].map(|sector| {
        let mesh = pipe(&[1.0, 1.05, 2.05, 2.2], sector, 2);
        assert_close(mesh.measure(), 1.5 * sector * (2.2 * 2.2 - 1.0), 1e-12);
        mesh.cell_count()
    });
    assert_eq!(BTreeSet::from(counts), [2 * 3 + 4 * 2 + 4, 2 * 6 + 8 * 8].into());
}

/// The squares of `[0, 3] × [0, 2]`, of which the first is two triangles. They make 10 cells, or 22 if fully cut.
fn tiles() -> Mesh<2> {
    let mut builder = MeshBuilder::new((0..12).map(|k| [k % 4, k / 4].map(f64::from)));
    builder.element(Triangle, [0, 1, 5]);
    builder.element(Triangle, [0, 5, 4]);
    for k in [1, 2, 4, 5, 6] {
        builder.element(Quadrilateral, [k, k + 1, k + 5, k + 4]);
    }
    builder.build().unwrap()
}

/// The same in a problem file, which may go on with further keys of `[mesh]`.
fn tiles_with(text: &str) -> ProblemFile<2> {
    let mesh = "[mesh]\npoints = [[0, 0], [1, 0], [2, 0], [3, 0], [0, 1], [1, 1], [2, 1], [3, 1], [0, 2], [1, 2], [2, 2], [3, 2]]\n\
                cells = [[0, 1, 5], [0, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [4, 5, 9, 8], [5, 6, 10, 9], [6, 7, 11, 10]]\n";
    ProblemFile::parse(&format!("{mesh}{text}"), "tiles.toml").unwrap()
}

fn line(axis: usize, at: f64) -> On<2> {
    On::centres(move |x: [f64; 2]| x[axis] == at)
}

fn value(problem: &Problem<2>, mesh: &Mesh<2>, at: [f64; 2]) -> f64 {
    solve(problem, mesh).unwrap().field().value(at).unwrap()
}

#[test]
fn the_key_cut_gives_one_cell_per_corner() {
    assert_eq!(tiles_with("").mesh.cell_count(), 10);
    assert_eq!(tiles_with("cut = true").mesh.cell_count(), 2 * 3 + 5 * 4);
    assert_eq!(tiles().with_simplices_cut().cell_count(), 10 + 2 * 2);
}

#[test]
fn a_test_that_takes_half_an_element_has_all_of_them_cut() {
    for (border, cells) in [(2.0, 10), (2.5, 22)] {
        let file = tiles_with(&format!(
            "[equation]\nreaction = 1\n[[boundary]]\nwhere = 'y == 2 and x > {border}'\nneumann = 1"
        ));
        assert_eq!((file.mesh.cell_count(), file.warnings.len()), (cells, 0));
        assert_eq!(file.notes.iter().any(|note| note.contains("is cut")), cells == 22);
        let integral = solve(&file.problem, &file.mesh).unwrap().field().integral();
        assert_close(integral, 3.0 - border, 1e-12);

        let heated = On::centres(move |[x, y]| y == 2.0 && x > border);
        let beyond = On::centres(move |[x, _]| x > border);
        let equation = || Equation::new().reaction(1.0);
        for (problem, right) in [
            (Problem::new(equation()).boundary(heated, Condition::neumann(1.0)), 1.0),
            (Problem::new(equation()).region(beyond, equation().source(1.0)), 2.0),
        ] {
            let mut run = Adapt::new(problem, tiles().with_degree(3).unwrap());
            run.step().unwrap();
            let (solution, mesh) = (run.solution().unwrap(), run.solution().unwrap().mesh());
            assert!(mesh.cell_count() == cells && mesh.cells().all(|c| mesh.degrees(c) == [3; 2]));
            assert_close(solution.field().integral(), right * (3.0 - border), 1e-12);
        }
    }
    // A quantity tries cells first and then faces.
    let file = tiles_with(
        "[equation]\nreaction = 1\nsource = 1\n[[quantity]]\nname = 'length'\ntake = 'integral'\nwhere = 'y == 2 and x > 2.5'",
    );
    let outcome = file.adapt().unwrap().run().unwrap();
    assert_close(outcome.history()[0].quantities[0].value, 0.5, 1e-12);
}

#[test]
fn a_sheet_source_lies_on_the_sides_of_elements_alone() {
    // Cutting has made faces at y = 0.5 too. Each face counts from both of its sides.
    let on = On::centres(|[x, y]| x > 1.0 && (y == 0.5 && x != 2.0 || y == 1.0) || x == 2.0);
    let problem = Problem::new(Equation::new().reaction(1.0)).sheet_source(on, 1.0);
    assert_close(solve(&problem, &tiles()).unwrap().field().integral(), 2.0 + 2.0, 1e-12);
}

#[test]
fn periodic_sides_that_are_cut_alike_carry_a_jump() {
    for (axis, length) in [(0, 3.0), (1, 2.0)] {
        let mesh = tiles().periodic(&[[line(axis, 0.0), line(axis, length)]]).unwrap();
        let problem = Problem::new(Equation::new()).periodic_jump(line(axis, length), [length]);
        let rise = value(&problem, &mesh, [2.9, 1.7]) - value(&problem, &mesh, [0.3, 0.1]);
        assert_eq!(mesh.cell_count(), 10);
        assert_close(rise, [2.6, 1.6][axis], 1e-12);
    }
}

#[test]
fn periodic_sides_that_are_cut_differently_have_all_elements_cut() {
    // The chord from the triangle at the left side leaves through the floor, so the right side is whole.
    let points =
        [[0.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.5, 0.0], [2.0, 0.0], [3.0, 0.0], [3.0, 1.0]];
    let mut builder = MeshBuilder::new(points.into_iter().chain([[2.0, 1.0], [1.0, -1.0]]));
    builder.element(Triangle, [0, 2, 1]);
    builder.element(Quadrilateral, [0, 8, 3, 2]);
    builder.element(Quadrilateral, [2, 3, 4, 7]);
    builder.element(Quadrilateral, [7, 4, 5, 6]);
    let mesh = builder.build().unwrap();
    let joined = mesh.periodic(&[[line(0, 0.0), line(0, 3.0)]]).unwrap();
    assert_eq!((mesh.cell_count(), joined.cell_count()), (1 + 2 + 1 + 1, 1 + 3 * 4));
    let problem = Problem::new(Equation::new().reaction(1.0).source(|[x, y]: [f64; 2]| x * y));
    assert_close(value(&problem, &joined, [0.0, 0.3]), value(&problem, &joined, [3.0, 0.3]), 1e-12);

    // A prism reaches from one side to the other.
    let floor = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]];
    let mut builder =
        MeshBuilder::new([0.0, 1.0].into_iter().flat_map(|z| floor.map(|[x, y]| [x, y, z])));
    builder.element(Prism, [0, 1, 2, 3, 4, 5]);
    let mesh = builder.build().unwrap();
    let ends = [0.0, 1.0].map(|end| On::centres(move |[_, _, z]| z == end));
    assert_eq!((mesh.cell_count(), mesh.periodic(&[ends]).unwrap().cell_count()), (3, 6));
}

#[test]
fn a_contact_spares_the_cuts_unless_it_ends_inside() {
    let mesh = tiles().opened(line(0, 2.0)).unwrap();
    let problem = Problem::new(Equation::new())
        .contact_resistance(line(0, 2.0), 2.0)
        .boundary(line(0, 0.0), Condition::dirichlet(0.0))
        .boundary(line(0, 3.0), Condition::dirichlet(5.0));
    assert_eq!(mesh.cell_count(), 10 + 3);
    assert_close(value(&problem, &mesh, [2.25, 1.3]), 4.25, 1e-12);

    for (end, layers) in [(1.0, 2), (1.5, 1)] {
        let on = On::centres(move |[x, y]| x == 2.0 && y > end);
        assert_eq!(tiles().opened(on).unwrap().cell_count(), 22 + layers);
    }
}

#[test]
fn a_free_solid_is_pinned_at_corners_of_elements() {
    let file = tiles_with(
        "[elasticity]\nyoung = 1\npoisson = 0\n[[boundary]]\nwhere = 'x == 0 or x == 3'\npressure = -1",
    );
    assert_eq!(file.mesh.cell_count(), 10);
    assert_close(solve(&file.problem, &file.mesh).unwrap().energy(), 6.0, 1e-11);
}
