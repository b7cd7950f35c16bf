//! Newton's method for `−Δu + u³ = f`, with one refinement of the mesh in each iteration.
//!
//! Around the last iterate `w` the equation is `−Δu + 3w² u = f + 2w³`.

use hpadapt::{Adapt, Coefficient, Condition, Equation, Field, Mesh, On, Problem, Result, Status};

const TOLERANCE: f64 = 1e-5;

fn exact([x, y]: [f64; 2]) -> f64 {
    10.0 * (-20.0 * (x * x + y * y)).exp()
}

fn source([x, y]: [f64; 2]) -> f64 {
    (80.0 - 1600.0 * (x * x + y * y)) * exact([x, y]) + exact([x, y]).powi(3)
}

fn linearised(w: &Field<2>) -> Problem<2> {
    let equation = Equation::new()
        .reaction(Coefficient::combine([w.into()], |_, [w]| 3.0 * w * w))
        .source(Coefficient::combine([w.into()], |at, [w]| source(at) + 2.0 * w.powi(3)));
    let slope = |axis: usize| move |at: [f64; 2]| -40.0 * at[axis] * exact(at);
    Problem::new(equation)
        .boundary(On::all(), Condition::dirichlet(exact))
        .exact(exact, [slope(0), slope(1)])
}

/// Iterates until both Newton's method and the mesh have converged, and checks the true error.
pub fn main() -> Result<()> {
    let mesh = Mesh::from_box([[-1.0, 1.0]; 2], [2, 2])?;
    let mut iterate = Field::project(0.0, &mesh)?;
    let mut run = Adapt::new(linearised(&iterate), mesh).tolerance(TOLERANCE).true_errors(false);
    for _ in 0..30 {
        // The first step solves on the mesh as it is; the second refines, unless that has converged.
        run.step()?;
        let status = run.step()?;
        let solution = run.solution().expect("a step has been taken").clone();
        let change = solution.distance(&iterate)?.energy / solution.energy().sqrt();
        println!("{:6} unknowns, change {change:.2e}", solution.dofs());
        if status == Some(Status::Converged) && change <= TOLERANCE {
            let error = solution.true_error()?.expect("the problem states `exact`").relative();
            assert!(error.energy <= 1.25 * TOLERANCE, "the error is {:e}", error.energy);
            return Ok(());
        }
        iterate = solution.field().clone();
        run.set_problem(linearised(&iterate));
    }
    panic!("Newton's method did not converge");
}
