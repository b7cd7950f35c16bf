//! The queries of cells and facets, and an estimator that is written with them.

#[path = "../../examples/flux_jump.rs"]
mod example;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use example::FluxJump;
use faer::linalg::solvers::{PartialPivLu, Solve};
use hpadapt::estimate::Estimator;
use hpadapt::files::{ProblemFile, read_gmsh};
use hpadapt::mesh::{Curve, Plan};
use hpadapt::solve::{Factorize, Galerkin, Inverse, LinearSolver, Request, Solver};
use hpadapt::sprs::CsMat;
use hpadapt::{Budget, Condition, Equation, Field, Mesh, On, Problem, Result, Strategy};

fn read<const D: usize>(path: &str) -> Mesh<D> {
    read_gmsh(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap().mesh.to_mesh().unwrap()
}

/// Splits every seventh cell, twice over, so that faces hang in many orientations.
fn uneven<const D: usize>(mesh: Mesh<D>) -> Mesh<D> {
    (0..2).fold(mesh, |mesh, _| {
        let mut plan = Plan::new();
        mesh.cells().step_by(7).for_each(|cell| plan.split(cell, [true; D], mesh.degrees(cell)));
        mesh.refined(&plan).unwrap()
    })
}

/// Gauss's theorem `∮ x·n = D |K|` on each cell needs all facets, weights and normals. The values
/// of a continuous field agree only if both sides mean the same point.
fn check_facets<const D: usize>(mesh: Mesh<D>) {
    let mesh = uneven(mesh);
    let field =
        Field::project(|x: [f64; D]| (3.0 * x[0] + 2.0 * x[D - 1].powi(2)).sin(), &mesh).unwrap();
    let mut outflows = vec![0.0; mesh.cell_count()];
    let mut hanging = 0;
    for facet in field.facets() {
        for point in facet.points() {
            let flow =
                point.weight * (0..D).map(|i| point.position[i] * point.normal[i]).sum::<f64>();
            outflows[facet.inner().index()] += flow;
            assert_eq!(point.outer.len(), usize::from(facet.outer().is_some()));
            if let Some(outer) = facet.outer() {
                outflows[outer.index()] -= flow;
                assert!((point.inner[0].value - point.outer[0].value).abs() < 1e-12, "{point:?}");
                hanging += usize::from(mesh.levels(outer) != mesh.levels(facet.inner()));
            }
        }
    }
    assert!(hanging > 0);
    for cell in mesh.cells() {
        let ratio = outflows[cell.index()] / (D as f64 * mesh.cell_measure(cell));
        assert!((ratio - 1.0).abs() < 1e-9, "{ratio}");
    }
}

#[test]
fn facets_close_every_cell_and_both_sides_agree_on_their_points() {
    check_facets(Mesh::from_box([[0.0, 1.0]], [3]).unwrap());
    let plate = read::<2>("meshes/plate.msh");
    check_facets(
        plate.with_curves(&[(plate.group("hole").unwrap(), Curve::circle([0.0; 2], 0.2))]).unwrap(),
    );
    check_facets(read::<3>("meshes/bracket.msh").with_degree(1).unwrap());
}

#[test]
fn cells_and_facets_know_their_groups_and_sizes() {
    let mesh = uneven(read::<2>("tests/fixtures/gmsh/halves-4.1-text.msh"));
    let is_left = |&cell: &_| mesh.cell_groups(cell).any(|group| group.name() == Some("left half"));
    let area: f64 = mesh.cells().filter(is_left).map(|cell| mesh.cell_measure(cell)).sum();
    assert!((area - 1.0).abs() < 1e-13);
    let facets = Field::project(0.0, &mesh).unwrap().facets();
    for (name, x) in [("inlet", 0.0), ("Fläche 界", 1.0)] {
        let named = facets.iter().filter(|facet| facet.groups().any(|g| g.name() == Some(name)));
        let points: Vec<_> = named.flat_map(|facet| facet.points()).collect();
        assert!(points.iter().all(|point| (point.position[0] - x).abs() < 1e-13));
        assert!((points.iter().map(|point| point.weight).sum::<f64>() - 1.0).abs() < 1e-13);
    }
    let brick = Mesh::from_box([[0.0, 2.0], [0.0, 3.0], [0.0, 6.0]], [1; 3]).unwrap();
    assert_eq!(brick.cell_diameter(brick.cells().next().unwrap()), 7.0);
}

/// Linear elements for `−u″ = 1` have the jump `h` at each inner node, so `η² = (n − 1) h³/2`.
#[test]
fn the_jumps_have_their_closed_form() {
    let problem =
        Problem::new(Equation::new().source(1.0)).boundary(On::all(), Condition::dirichlet(0.0));
    let mesh = Mesh::from_box([[0.0, 1.0]], [4]).unwrap().with_degree(1).unwrap();
    let solution = Galerkin::new().solve(&problem, &mesh, &Request::default()).unwrap();
    let estimate = FluxJump { conductivities: Vec::new() }.estimate(&solution, 0.0).unwrap();
    assert!((estimate.absolute().powi(2) - 3.0 / 128.0).abs() < 1e-15);
}

#[test]
fn the_jumps_follow_the_error_at_a_corner_between_materials() {
    example::main().unwrap();
}

/// Dense LU that counts its factorisations.
struct Counting(Arc<AtomicUsize>);

struct Factors(PartialPivLu<f64>);

impl Factorize for Counting {
    fn factorize(&self, matrix: CsMat<f64>, _symmetric: bool) -> Result<Box<dyn Inverse>> {
        self.0.fetch_add(1, Ordering::Relaxed);
        let entry = |i, j| matrix.get(i, j).copied().unwrap_or(0.0);
        Ok(Box::new(Factors(
            faer::Mat::from_fn(matrix.rows(), matrix.cols(), entry).partial_piv_lu(),
        )))
    }
}

impl Inverse for Factors {
    fn solve(&self, values: &mut [f64]) -> Result<()> {
        self.0.solve_in_place(faer::ColMut::from_slice_mut(values));
        Ok(())
    }
}

#[test]
fn an_estimator_of_ones_own_costs_no_second_solve() {
    let count = Arc::new(AtomicUsize::new(0));
    let solver = Galerkin::new().linear_solver(LinearSolver::custom(Counting(count.clone())));
    let strategy =
        Strategy::new("jumps").estimator(FluxJump { conductivities: vec![("steel", 10.0)] });
    let run = ProblemFile::<2>::parse(example::L_SHAPE, "l-shape").unwrap().adapt().unwrap();
    let mut run =
        run.solver(solver).strategy(strategy).tolerance(1e-9).budget(Budget::new().steps(4));
    let steps = run.run().unwrap().history().len();
    assert_eq!((steps, count.load(Ordering::Relaxed)), (4, 4));
}
