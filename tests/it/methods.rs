//! What all methods have in common: exactness, honest stops, problem files and refusals.

use hpadapt::files::{ProblemFile, Vtu};
use hpadapt::mesh::{ElementShape, MeshBuilder, Plan};
use hpadapt::solve::{Collocation, LeastSquares, Nodes, Request, Solver, Splines};
use hpadapt::{Condition, Equation, Error, Mesh, On, Outcome, Problem, Status};

const KINDS: [&str; 4] = ["collocation", "least-squares", "h1-galerkin", "h-1-galerkin"];

/// Two boxes of unequal length. The second is mirrored and turned, and then split twice.
fn awkward_mesh<const D: usize>() -> Mesh<D> {
    let layer = 1 << (D - 1);
    let point = |i: usize| {
        std::array::from_fn(|a| match a {
            0 => [0.0, 1.0, 1.7][i / layer],
            _ => ((i % layer) >> (a - 1) & 1) as f64,
        })
    };
    let mut builder = MeshBuilder::new((0..3 * layer).map(point));
    let shape = [ElementShape::Line, ElementShape::Quadrilateral, ElementShape::Hexahedron][D - 1];
    for cell in 0..2 {
        let corner = |&bits: &usize| {
            let side =
                |a: usize| if cell == 0 { bits >> a & 1 } else { !bits >> ((a + 1) % D) & 1 };
            (cell + side(0)) * layer + (1..D).map(|a| side(a) << (a - 1)).sum::<usize>()
        };
        builder
            .element(shape, Vec::from_iter([0, 1, 3, 2, 4, 5, 7, 6][..1 << D].iter().map(corner)));
    }
    let mut mesh = builder.build().unwrap().with_degree(4).unwrap();
    for degree in [5, 4] {
        let distance = |&cell: &_| {
            let centre = mesh.point(cell, [0.5; D]);
            (1e3 * ((centre[0] - 1.1).abs() + centre[1..].iter().sum::<f64>())) as usize
        };
        let mut plan = Plan::new();
        plan.split(mesh.cells().min_by_key(distance).unwrap(), [true; D], [degree; D]);
        mesh = mesh.refined(&plan).unwrap();
    }
    mesh
}

/// `u = s³` for a linear `s`, with variable diffusion, convection, and a Robin side.
fn assert_cubic_is_exact<const D: usize>(solver: &mut dyn Solver<D>) {
    let slopes: [f64; D] = std::array::from_fn(|axis| [1.0, -0.6, 0.3][axis]);
    let s = move |x: [f64; D]| 0.2 + (0..D).map(|axis| slopes[axis] * x[axis]).sum::<f64>();
    let (square, sum) = (slopes.iter().map(|s| s * s).sum::<f64>(), slopes.iter().sum::<f64>());
    let source = move |x: [f64; D]| {
        (2.0 * sum - 1.0) * 3.0 * s(x).powi(2) - (1.0 + x[0]) * 6.0 * square * s(x) - s(x).powi(3)
    };
    let equation = Equation::new().diffusion(|x: [f64; D]| 1.0 + x[0]).convection([2.0; D]);
    let robin = Condition::robin(4.0, move |x| 8.1 * s(x).powi(2) + 4.0 * s(x).powi(3));
    let problem = Problem::new(equation.reaction(-1.0).source(source))
        .boundary(On::centres(|x| x[0] > 1.69), robin)
        .boundary(On::all(), Condition::dirichlet(move |x| s(x).powi(3)))
        .exact(move |x| s(x).powi(3), slopes.map(|slope| move |x| 3.0 * slope * s(x).powi(2)));
    let solution = solver.solve(&problem, &awkward_mesh(), &Request::default()).unwrap();
    let error = solution.true_error().unwrap().unwrap().relative().h1;
    assert!(error < 1e-10, "{D} dimensions: {error}");
    if let Some(flux) = solution.flux() {
        let (x, functional) = ([1.1, 0.2, 0.3], solution.functional().unwrap());
        let x: [f64; D] = std::array::from_fn(|axis| x[axis]);
        for (found, slope) in flux.probe(x).unwrap().iter().zip(slopes) {
            assert!((found.value - 2.1 * 3.0 * slope * s(x).powi(2)).abs() < 1e-10);
        }
        assert!(functional.iter().sum::<f64>() < 1e-19);
    }
}

fn assert_collocation_and_least_squares_are_exact<const D: usize>() {
    for nodes in [Nodes::Lobatto, Nodes::Gauss, Nodes::Chebyshev, Nodes::ChebyshevLobatto] {
        assert_cubic_is_exact::<D>(&mut Collocation::new().nodes(nodes));
    }
    assert_cubic_is_exact::<D>(&mut LeastSquares::new());
}

#[test]
fn a_cubic_is_exact_on_turned_cells_with_hanging_nodes() {
    assert_collocation_and_least_squares_are_exact::<1>();
    assert_collocation_and_least_squares_are_exact::<2>();
    assert_collocation_and_least_squares_are_exact::<3>();
    (1..=3).for_each(|k| assert_cubic_is_exact::<1>(&mut Splines::h1_galerkin().continuity(k)));
    for k in -1..=2 {
        assert_cubic_is_exact::<1>(&mut Splines::h_minus_1_galerkin().continuity(k));
    }
}

#[test]
fn a_straight_angle_in_a_corner_of_a_cell_does_no_harm() {
    let mut builder = MeshBuilder::new([[0.0, 0.0], [1.0, 0.0], [0.4, 0.6], [0.0, 1.0]]);
    builder.element(ElementShape::Quadrilateral, [0, 1, 2, 3]);
    let (mesh, u) = (builder.build().unwrap(), |[x, y]: [f64; 2]| (x + 2.0 * y).exp());
    let problem = Problem::new(Equation::new().reaction(5.0))
        .boundary(On::centres(|[x, y]| x * y == 0.0), Condition::dirichlet(u))
        .boundary(On::all(), Condition::neumann(move |x| 4.5_f64.sqrt() * u(x)))
        .exact(u, [1.0, 2.0].map(|slope| move |x| slope * u(x)));
    let adapt = || hpadapt::Adapt::new(problem.clone(), mesh.clone()).tolerance(1e-3);
    for mut adapt in [adapt().solver(Collocation::new()), adapt().solver(LeastSquares::new())] {
        let outcome = adapt.run().unwrap();
        let error = outcome.history().last().unwrap().error.unwrap();
        assert!(outcome.status() == Status::Converged && error < 1.2e-3, "{:?}", outcome.history());
    }
}

fn run<const D: usize>(text: &str) -> hpadapt::Result<Outcome<D>> {
    ProblemFile::parse(text, "test")?.adapt()?.true_errors(false).run()
}

#[test]
fn no_method_stops_before_it_has_found_a_spike_that_its_points_miss() {
    for kind in KINDS {
        for strategy in ["legendre", "superconvergence"] {
            let outcome = run::<1>(&format!(
                "mesh.box = [[0, 1]]\nequation.exact = 'sin(pi*x) + 1 / cosh(1000 * (x - 0.6))^6'\n\
                 adapt.strategy = '{strategy}'\nmethod.kind = '{kind}'"
            ));
            let outcome = outcome.unwrap();
            let error = outcome.solution().true_error().unwrap().unwrap().relative().energy;
            assert!(outcome.status() == Status::Converged && error < 1.2e-4, "{kind}: {error}");
        }
    }
}

/// Solves a sample file, and compares with a far more accurate Galerkin solution.
fn solve_sample<const D: usize>(kind: &str) -> Outcome<D> {
    let path = format!("{}/examples/methods/{kind}.toml", env!("CARGO_MANIFEST_DIR"));
    let file = ProblemFile::<D>::load(path).unwrap();
    let (outcome, tolerance) = (file.adapt().unwrap().run().unwrap(), file.settings.tolerance);
    let reference = hpadapt::Adapt::new(file.problem, file.mesh).tolerance(0.03 * tolerance).run();
    let distance = outcome.solution().distance(reference.unwrap().solution().field()).unwrap();
    assert_eq!(outcome.status(), Status::Converged, "{kind}");
    assert!(distance.energy < 1.2 * tolerance * outcome.solution().energy().sqrt(), "{kind}");
    outcome
}

#[test]
fn each_method_solves_its_sample_file() {
    for kind in ["collocation", "h1-galerkin", "h-1-galerkin"] {
        solve_sample::<1>(kind);
    }
    let mut bytes = Vec::new();
    Vtu::of_outcome(&solve_sample::<2>("least-squares")).write_to(&mut bytes).unwrap();
    assert!(String::from_utf8_lossy(&bytes).contains(r#"Name="flux""#));
}

#[test]
fn what_a_method_does_not_cover_is_refused_with_what_would_work() {
    let square = "mesh = { box = [[0, 1], [0, 1]], cells = [2, 1] }\nequation.exact = 'x * y'\n";
    for (method, cause) in [
        ("kind = 'h1-galerkin'", "`h1-galerkin` does not cover 2 dimensions; use `galerkin`"),
        ("kind = 'least-squares', weight = 'chebyshev'", "use the Legendre weight"),
        ("kind = 'least-squares', alpha = 0", "method.alpha: alpha is 0"),
        ("kind = 'h-1-galerkin', continuity = -2", "from -1 to 6"),
        ("points = 'gauss'", "an option of \"collocation\", not of \"galerkin\""),
    ] {
        let message =
            run::<2>(&format!("{square}method = {{ {method} }}")).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    let pole =
        run::<1>("mesh.box = [[0, 1]]\nequation.exact = 'x^0.7'\nmethod.kind = 'h1-galerkin'");
    assert!(pole.unwrap_err().to_string().contains("not integrable, as at x = 0"));
    let ProblemFile::<2> { problem, mesh, .. } = ProblemFile::load("elasticity-1").unwrap();
    let result = Collocation::new().solve(&problem, &mesh, &Request::default());
    assert!(matches!(result, Err(Error::Unsupported(message)) if message.contains("elasticity")));
}
