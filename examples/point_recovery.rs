//! Dupont's recovery: value and derivative at a point that is no node, with three methods.
//!
//! For degree r the errors fall like h^(2r), h^(2r−2) and h^(2r+2).

use hpadapt::solve::{Galerkin, Request, Solver, Splines};
use hpadapt::{Condition, Equation, Mesh, On, Problem, Result};

/// It lies at the same fraction of its cell in every mesh of [`CELLS`], so the rates are clean.
const POINT: f64 = 1.0 / 3.0;
const CELLS: [usize; 4] = [7, 13, 25, 49];

/// The solution and its first two derivatives.
fn exact(x: f64) -> [f64; 3] {
    let (sin, cos) = (7.0 * x + 1.5).sin_cos();
    [sin, 7.0 * cos, -49.0 * sin]
}

fn problem() -> Problem<1> {
    let (a, b, c) = (|x: f64| x.exp(), |x: f64| 3.0 * (2.0 * x).cos(), |x: f64| 5.0 / (1.0 + x));
    let source = move |[x]: [f64; 1]| {
        let [u, slope, curvature] = exact(x);
        -a(x) * (curvature + slope) + b(x) * slope + c(x) * u
    };
    let equation = Equation::new()
        .diffusion(move |[x]: [f64; 1]| a(x))
        .convection([move |[x]: [f64; 1]| b(x)])
        .reaction(move |[x]: [f64; 1]| c(x))
        .source(source);
    Problem::new(equation).boundary(On::all(), Condition::dirichlet(|[x]: [f64; 1]| exact(x)[0]))
}

/// Per mesh, the errors of the plain value and derivative, and then of the recovered ones.
pub fn errors(solver: &mut dyn Solver<1>, degree: usize) -> Result<Vec<[f64; 4]>> {
    let (problem, [u, slope, _]) = (problem(), exact(POINT));
    let on_mesh = |cells| {
        let mesh = Mesh::from_box([[0.0, 1.0]], [cells])?.with_degree(degree)?;
        let solution = solver.solve(&problem, &mesh, &Request::default())?;
        let (plain, best) = (solution.field().probe([POINT])?[0], solution.recover(&[[POINT]])?[0]);
        let values = [plain.value, plain.gradient[0], best.value, best.gradient[0]];
        Ok(std::array::from_fn(|i| (values[i] - [u, slope][i % 2]).abs()))
    };
    CELLS.into_iter().map(on_mesh).collect()
}

/// The powers of h between the last two meshes.
pub fn rates(errors: &[[f64; 4]]) -> [f64; 4] {
    let refinement = CELLS[3] as f64 / CELLS[2] as f64;
    std::array::from_fn(|i| (errors[2][i] / errors[3][i]).ln() / refinement.ln())
}

/// Prints the tables, and checks the rates against the theorems.
pub fn main() -> Result<()> {
    let methods: [(&str, &mut dyn Solver<1>, usize, usize); 3] = [
        ("Galerkin", &mut Galerkin::new(), 3, 6),
        ("H¹-Galerkin", &mut Splines::h1_galerkin(), 4, 6),
        ("H⁻¹-Galerkin", &mut Splines::h_minus_1_galerkin(), 2, 6),
    ];
    for (name, solver, degree, theory) in methods {
        println!("{name}, r = {degree}: errors at x = 1/3; the theorem gives the rate {theory}");
        println!("cells     plain u    plain u'  recovered u  recovered u'");
        let errors = errors(solver, degree)?;
        for (cells, [a, b, c, d]) in CELLS.iter().zip(&errors) {
            println!("{cells:5} {a:11.3e} {b:11.3e} {c:12.3e} {d:13.3e}");
        }
        let [a, b, c, d] = rates(&errors);
        println!(" rate {a:11.2} {b:11.2} {c:12.2} {d:13.2}\n");
        assert!([c, d].iter().all(|rate| (rate - theory as f64).abs() < 0.2));
    }
    Ok(())
}
