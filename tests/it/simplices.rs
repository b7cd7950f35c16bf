//! Whole triangles and tetrahedra, alone and beside cut ones.

use std::array::from_fn;

use hpadapt::files::{ProblemFile, Vtu};
use hpadapt::mesh::{ElementShape, MeshBuilder, Plan};
use hpadapt::solve::{Collocation, Request, Solver};
use hpadapt::{
    Adapt, Budget, Condition, Equation, Heat, Mesh, On, Outcome, Problem, Status, Strategy,
};

use crate::galerkin::{error, plane_wave, power, sine, solve};

/// Kuhn's simplices in those of the `nᴰ` cubes of `[0, 1]ᴰ` whose centre is kept. Inner points are moved.
pub fn kuhn<const D: usize>(n: usize, keep: impl Fn([f64; D]) -> bool) -> Mesh<D> {
    let digits =
        |number: usize, base: usize| from_fn::<_, D, _>(|a| number / base.pow(a as u32) % base);
    let point = |number: usize| {
        let at = digits(number, n + 1);
        let is_free = at.iter().all(|&i| i % n != 0 && 2 * i != n);
        from_fn(|a| {
            (at[a] as f64 + f64::from(is_free) * 0.15 * ((7 * number + a) as f64).sin()) / n as f64
        })
    };
    let mut builder = MeshBuilder::new((0..(n + 1).pow(D as u32)).map(point));
    let orders = (0..D.pow(D as u32)).map(|number| digits(number, D));
    let orders: Vec<_> = orders.filter(|order| (0..D).all(|axis| order.contains(&axis))).collect();
    let cubes = (0..n.pow(D as u32)).map(|number| digits(number, n));
    for cube in cubes.filter(|cube| keep(cube.map(|i| (i as f64 + 0.5) / n as f64))) {
        for order in &orders {
            let corner = |k: usize| {
                (0..D)
                    .map(|a| {
                        (cube[a] + usize::from(order[..k].contains(&a))) * (n + 1).pow(a as u32)
                    })
                    .sum()
            };
            let corners: Vec<usize> = (0..=D).map(corner).collect();
            builder.element([ElementShape::Triangle, ElementShape::Tetrahedron][D - 2], corners);
        }
    }
    builder.build().unwrap()
}

fn unit<const D: usize>(n: usize, degree: usize) -> Mesh<D> {
    kuhn(n, |_| true).with_degree(degree).unwrap()
}

fn whole_cells<const D: usize>(mesh: &Mesh<D>) -> usize {
    mesh.cells().filter(|&cell| mesh.is_simplex(cell)).count()
}

/// Every fifth cell is split, twice over.
fn mixture<const D: usize>(mesh: Mesh<D>) -> Mesh<D> {
    let mesh = (0..2).fold(mesh, |mesh, _| {
        let mut plan = Plan::new();
        mesh.cells().step_by(5).for_each(|cell| plan.split(cell, [true; D], mesh.degrees(cell)));
        mesh.refined(&plan).unwrap()
    });
    assert!((1..mesh.cell_count()).contains(&whole_cells(&mesh)));
    mesh
}

/// `−Δu = 1` with `u = 0` on the boundary of `[0, 1]ᴰ` less its upper corner cube.
fn notched<const D: usize>(n: usize, tolerance: f64) -> Adapt<D> {
    let problem =
        Problem::new(Equation::new().source(1.0)).boundary(On::all(), Condition::dirichlet(0.0));
    Adapt::new(problem, kuhn(n, |x| x.iter().any(|&x| x < 0.5))).tolerance(tolerance)
}

/// The published energies are for sides of 2, and the energy goes as the length to the power `D + 2`.
fn notched_error<const D: usize>(outcome: &Outcome<D>) -> f64 {
    let energy = [0.2140758026865 / 16.0, 0.39796885 / 32.0][D - 2];
    (1.0 - outcome.solution().energy() / energy).sqrt()
}

#[test]
fn a_simplex_has_the_unknowns_of_its_total_degree() {
    let problem = || Problem::new(Equation::new().reaction(1.0).source(1.0));
    assert_eq!(solve(&problem(), &unit::<2>(2, 3)).unwrap().dofs(), 7 * 7);
    let problem = Problem::new(Equation::new().reaction(1.0).source(1.0));
    assert_eq!(solve(&problem, &unit::<3>(2, 4)).unwrap().dofs(), 9 * 9 * 9);
}

#[test]
fn polynomials_of_the_degree_are_exact_and_those_of_the_next_are_not() {
    fn check<const D: usize>(direction: [f64; D], degree: usize) {
        for mesh in [unit(2, degree), mixture(unit(2, degree))] {
            assert!(error(&plane_wave(direction, power(degree as i32)), &mesh) < 1e-10);
            assert!(error(&plane_wave(direction, power(degree as i32 + 1)), &mesh) > 1e-9);
        }
    }
    [1, 2, 5, 8].into_iter().for_each(|degree| check([2.7, -0.4], degree));
    [1, 2, 4].into_iter().for_each(|degree| check([0.7, -0.4, 1.9], degree));
}

#[test]
fn the_error_falls_as_the_size_to_the_power_of_the_degree() {
    fn rate<const D: usize>(direction: [f64; D], degree: usize, n: usize) -> f64 {
        let [coarse, fine] =
            [n, 2 * n].map(|n| error(&plane_wave(direction, sine), &unit(n, degree)));
        (coarse / fine).log2()
    }
    for degree in 1..=4 {
        assert!((rate([2.0, 1.0], degree, 6) - degree as f64).abs() < 0.25);
    }
    assert!((rate([2.0, 1.0, -1.0], 2, 3) - 2.0).abs() < 0.3);
}

#[test]
fn a_smooth_solution_keeps_every_simplex_whole() {
    let outcome =
        Adapt::new(plane_wave([3.0, 1.0, 2.0], sine), unit(2, 2)).tolerance(1e-4).run().unwrap();
    let (last, mesh) = (outcome.history().last().unwrap(), outcome.solution().mesh());
    assert_eq!((outcome.status(), whole_cells(mesh)), (Status::Converged, 48));
    assert!((0.9..1.5).contains(&(last.estimate.unwrap() / last.error.unwrap())));
}

#[test]
fn a_wave_that_only_the_pieces_could_carry_is_counted() {
    let ripple = |s: f64| {
        let (sin, cos) = (14.0 * s).sin_cos();
        [s + 0.01 * sin, 1.0 + 0.14 * cos, -1.96 * sin]
    };
    for tolerance in [0.1, 0.07, 0.05, 0.03] {
        let outcome = Adapt::new(plane_wave([1.0, 0.4], ripple), unit(1, 2))
            .tolerance(tolerance)
            .run()
            .unwrap();
        assert!(
            outcome.status() == Status::Converged
                && outcome.history().last().unwrap().error.unwrap() < 1.25 * tolerance
        );
    }
}

#[test]
fn simplices_are_cut_at_a_singularity_and_nowhere_else() {
    let outcome = notched::<2>(8, 1e-3).run().unwrap();
    let mesh = outcome.solution().mesh();
    assert!(outcome.status() == Status::Converged && notched_error(&outcome) < 1e-3);
    assert!((80..96).contains(&whole_cells(mesh)), "{}", whole_cells(mesh));

    let outcome = notched::<3>(4, 2e-2).run().unwrap();
    assert!(outcome.status() == Status::Converged && notched_error(&outcome) < 2e-2);
    assert!((200..336).contains(&whole_cells(outcome.solution().mesh())));
}

#[test]
fn a_tight_tolerance_cuts_the_tetrahedra_at_the_ends_of_a_singular_edge() {
    let outcome = notched::<3>(4, 1e-2).run().unwrap();
    let (mesh, work) =
        (outcome.solution().mesh(), (outcome.solution().dofs(), outcome.history().len()));
    assert!(outcome.status() == Status::Converged && notched_error(&outcome) < 1e-2);
    // Each of the six singular edges has at most five tetrahedra.
    assert!((168..336 - 6 * 5).contains(&whole_cells(mesh)), "{}", whole_cells(mesh));
    assert!(work.0 < 26_000 && work.1 <= 5, "{work:?}");
}

#[test]
fn every_strategy_gains_on_triangles() {
    for name in hpadapt::adapt::STRATEGIES
        .iter()
        .map(|entry| entry.0)
        .filter(|name| !name.ends_with("-p") && *name != "none")
    {
        let run = notched::<2>(4, 2e-2).strategy(Strategy::named(name).unwrap());
        let outcome = run.budget(Budget::new().steps(40)).run().unwrap();
        assert!(
            outcome.status() == Status::Converged && notched_error(&outcome) < 2.5e-2,
            "{name}"
        );
    }
}

#[test]
fn a_method_that_needs_tensor_cells_cuts_all() {
    let problem = plane_wave([1.0, 0.5], sine);
    let solution = Collocation::new().solve(&problem, &unit(1, 8), &Request::default()).unwrap();
    assert_eq!((solution.mesh().cell_count(), whole_cells(solution.mesh())), (6, 0));
    assert!(solution.true_error().unwrap().unwrap().relative().h1 < 1e-4);
}

#[test]
fn a_file_can_ask_for_all_to_be_cut() {
    let cells = |cut| {
        let text = format!(
            "[mesh]\npoints = [[0, 0], [1, 0], [0, 1]]\ncells = [[0, 1, 2]]\ncut = {cut}\n[equation]\nreaction = 1"
        );
        ProblemFile::<2>::parse(&text, "one.toml").map(|file| file.mesh.cell_count())
    };
    assert_eq!((cells("false").unwrap(), cells("true").unwrap()), (1, 3));
    assert!(cells("3").unwrap_err().to_string().contains("cut"));
}

#[test]
fn heat_decays_at_the_rate_of_the_first_eigenvalue() {
    use std::f64::consts::PI;
    let problem = Problem::new(Equation::new()).boundary(On::all(), Condition::dirichlet(0.0));
    let initial = |[x, y]: [f64; 2]| (PI * x).sin() * (PI * y).sin();
    let outcome =
        Heat::new(problem, unit(3, 2), 0.05).initial(initial).tolerance(1e-4).run().unwrap();
    assert_eq!((outcome.status(), whole_cells(outcome.solution().mesh())), (Status::Converged, 18));
    let centre = outcome.solution().field().value([0.5, 0.5]).unwrap();
    assert!((centre / (-0.1 * PI * PI).exp() - 1.0).abs() < 1e-4);
}

#[test]
fn the_first_moments_of_a_quench_do_not_cut_the_tetrahedra() {
    // Away from the film, the cube cools as a slab with the Biot number 1.
    let problem = Problem::new(Equation::new())
        .boundary(On::centres(|[x, _, _]: [f64; 3]| x > 0.999), Condition::robin(1.0, 0.0));
    let outcome =
        Heat::new(problem, unit::<3>(2, 2), 1.0).initial(1.0).tolerance(0.01).run().unwrap();
    assert_eq!(outcome.status(), Status::Converged);
    assert!(outcome.history().iter().all(|step| step.cells == 48));
    let (root, weight) = (0.860_333_6_f64, 1.119_132);
    let back = outcome.solution().field().value([0.0, 0.5, 0.5]).unwrap();
    assert!((back - weight * (-root * root).exp()).abs() < 1e-3);
}

#[test]
fn a_whole_tetrahedron_is_written_as_one() {
    let solution = solve(&plane_wave([1.0; 3], sine), &unit(1, 3)).unwrap();
    let mut bytes = Vec::new();
    Vtu::new(solution.field()).write_to(&mut bytes).unwrap();
    assert!(String::from_utf8_lossy(&bytes).contains(r#"NumberOfPoints="120" NumberOfCells="6""#));
}
