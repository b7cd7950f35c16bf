//! Zhang's test of Legendre collocation: u'' + 10 u = f on (−1, 1), with u = sin 4πx.
//!
//! The value is far more accurate at the Lobatto points than elsewhere, and the derivative at the
//! Gauss points.

use std::f64::consts::PI;

use hpadapt::solve::{Collocation, Nodes, Request, Solver};
use hpadapt::{Condition, Equation, Mesh, On, Problem, Result};

const WAVE: f64 = 4.0 * PI;
const INTERVALS: u32 = 20_000;

/// The largest errors: of u everywhere and at Lobatto points, of u' everywhere and at Gauss points.
pub fn errors(nodes: Nodes, degree: usize) -> Result<[f64; 4]> {
    let source = |[x]: [f64; 1]| (WAVE * WAVE - 10.0) * (WAVE * x).sin();
    let problem = Problem::new(Equation::new().reaction(-10.0).source(source))
        .boundary(On::all(), Condition::dirichlet(0.0));
    let mesh = Mesh::from_box([[-1.0, 1.0]], [1])?.with_degree(degree)?;
    let solution = Collocation::new().nodes(nodes).solve(&problem, &mesh, &Request::default())?;

    let mut largest = [0.0_f64; 4];
    let mut note = |column: usize, x: f64, found: f64| {
        let exact = if column < 2 { (WAVE * x).sin() } else { WAVE * (WAVE * x).cos() };
        largest[column] = largest[column].max((found - exact).abs());
    };
    for x in (0..=INTERVALS).map(|i| 2.0 * f64::from(i) / f64::from(INTERVALS) - 1.0) {
        let probe = solution.field().probe([x])?[0];
        note(0, x, probe.value);
        note(2, x, probe.gradient[0]);
    }
    for samples in mesh.cells().map(|cell| solution.superconvergent_samples(cell)) {
        samples.values.iter().for_each(|&([x], value)| note(1, x, value));
        samples.gradients.iter().for_each(|&([x], [slope])| note(3, x, slope));
    }
    Ok(largest)
}

/// Prints the tables, and checks the superconvergence.
pub fn main() -> Result<()> {
    let header = "u, everywhere  u, Lobatto  u', everywhere   u', Gauss";
    let row = |[a, b, c, d]: [f64; 4]| format!("{a:13.3e} {b:11.3e} {c:15.3e} {d:11.3e}");
    println!("Largest errors of collocation at the Lobatto points\n p  {header}");
    for degree in [20, 21, 24, 25, 28, 29] {
        let found @ [u, u_at_points, slope, slope_at_points] = errors(Nodes::Lobatto, degree)?;
        println!("{degree}  {}", row(found));
        assert!(u_at_points < 0.25 * u && slope_at_points < 0.02 * slope);
    }
    println!("\nThe other points, p = 24\n{:18}{header}", "");
    for nodes in [Nodes::Gauss, Nodes::Chebyshev, Nodes::ChebyshevLobatto] {
        println!("{:18}{}", format!("{nodes:?}"), row(errors(nodes, 24)?));
    }
    Ok(())
}
