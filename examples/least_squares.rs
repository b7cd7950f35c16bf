//! Kim and Shin's two examples of negative-norm least squares on (−1, 1)², and the split at the
//! jump of the diffusion that they leave open.

use std::f64::consts::PI;

use hpadapt::solve::{LeastSquares, Request, Solver, Weight};
use hpadapt::{Condition, Equation, Mesh, On, Problem, Result, Solution};

/// −∇·(a∇p) + b·∇p + c p = f, with p = g(x) sin(k (y + 1)).
#[derive(Debug, Clone, Copy)]
pub struct Case {
    /// The diffusion for x > 0 in Example 2; `None` for Example 1.
    pub sigma: Option<f64>,
    /// The velocity.
    pub b: [f64; 2],
    /// The reaction.
    pub c: f64,
}

/// The rows of the table, each with its degree N.
pub const TABLE: [(Case, usize); 12] = {
    const fn row(sigma: Option<f64>, b: [f64; 2], c: f64, degree: usize) -> (Case, usize) {
        (Case { sigma, b, c }, degree)
    }
    let (still, moving) = ([0.0, 0.0], [6.0, 9.0]);
    [
        row(None, still, 0.0, 8),
        row(None, still, 0.0, 12),
        row(None, still, 0.0, 16),
        row(None, still, 0.0, 20),
        row(None, still, -10.0, 12),
        row(None, still, -10.0, 20),
        row(None, moving, 0.0, 12),
        row(None, moving, 0.0, 20),
        row(Some(1.0), still, 0.0, 7),
        row(Some(1.0), still, 0.0, 23),
        row(Some(1.0), still, -10.0, 23),
        row(Some(1.0), moving, 0.0, 23),
    ]
};

impl Case {
    fn diffusion(self, x: f64) -> f64 {
        self.sigma.filter(|_| x > 0.0).unwrap_or(1.0)
    }

    /// p, its two derivatives and its Laplacian.
    fn exact(self, [x, y]: [f64; 2]) -> [f64; 4] {
        let (s, k) = (x + 1.0, if self.sigma.is_some() { 0.5 * PI } else { 2.5 * PI });
        let quadratic = |a: f64, b: f64, c: f64| [(a * s + b) * s + c, 2.0 * a * s + b, 2.0 * a];
        let [g, slope, curvature] = match self.sigma {
            None => [(k * s).sin(), k * (k * s).cos(), -k * k * (k * s).sin()],
            Some(sigma) if x <= 0.0 => quadratic(sigma - 2.0, 4.0 - sigma, 0.0),
            Some(_) => quadratic(-3.0, 7.0, -2.0),
        };
        let (sin, cos) = (k * (y + 1.0)).sin_cos();
        [g * sin, slope * sin, k * g * cos, (curvature - k * k * g) * sin]
    }

    /// Solves on one cell, or on two that meet at x = 0.
    pub fn solve(self, weight: Weight, cells: usize, degree: usize) -> Result<Solution<2>> {
        let source = move |point: [f64; 2]| {
            let [p, px, py, laplacian] = self.exact(point);
            self.b[0] * px + self.b[1] * py + self.c * p - self.diffusion(point[0]) * laplacian
        };
        let equation = Equation::new()
            .diffusion(move |[x, _]: [f64; 2]| self.diffusion(x))
            .convection(self.b)
            .reaction(self.c)
            .source(source);
        let exact = |part: usize| move |point| self.exact(point)[part];
        let problem = Problem::new(equation)
            .boundary(On::all(), Condition::dirichlet(0.0))
            .exact(exact(0), [exact(1), exact(2)]);
        let mesh = Mesh::from_box([[-1.0, 1.0]; 2], [cells, 1])?.with_degree(degree)?;
        LeastSquares::new().weight(weight).solve(&problem, &mesh, &Request::default())
    }

    /// With the Chebyshev weight, the paper's discrete norms of the error of p, of the gradient of
    /// its interpolant, and of the error of the flux.
    pub fn errors(self, degree: usize) -> Result<[f64; 3]> {
        let solution = self.solve(Weight::Chebyshev, 1, degree)?;
        let flux = solution.flux().expect("least squares has a flux");
        let nodes: Vec<f64> =
            (0..=degree).map(|i| -(PI * i as f64 / degree as f64).cos()).collect();
        let halved = |i: usize| if i == 0 || i == degree { 0.5 } else { 1.0 };
        let pairs = || (0..=degree).flat_map(|i| (0..=degree).map(move |j| (i, j)));
        let mut error = vec![vec![0.0; degree + 1]; degree + 1];
        for (i, j) in pairs() {
            let point = [nodes[i], nodes[j]];
            error[i][j] = self.exact(point)[0] - solution.field().value(point)?;
        }
        // The slope at node i of the polynomial with these values, by the barycentric formula.
        let slope = |i: usize, value: &dyn Fn(usize) -> f64| -> f64 {
            let weight = |k: usize| halved(k) * (-1_f64).powi(k as i32);
            let term = |k| weight(k) / weight(i) * (value(k) - value(i)) / (nodes[i] - nodes[k]);
            (0..=degree).filter(|&k| k != i).map(term).sum()
        };
        let mut squares = [0.0; 3];
        for (i, j) in pairs() {
            let (point, a) = ([nodes[i], nodes[j]], self.diffusion(nodes[i]));
            let (exact, found) = (self.exact(point), flux.probe(point)?);
            let sizes = [
                error[i][j],
                slope(i, &|k| error[k][j]).hypot(slope(j, &|k| error[i][k])),
                (a * exact[1] - found[0].value).hypot(a * exact[2] - found[1].value),
            ];
            let weight = halved(i) * halved(j) * (PI / degree as f64).powi(2);
            squares.iter_mut().zip(sizes).for_each(|(sum, size)| *sum += weight * size * size);
        }
        Ok(squares.map(f64::sqrt))
    }
}

/// Example 2 with the Legendre weight: the relative error in the energy norm.
pub fn jump_error(sigma: f64, cells: usize, degree: usize) -> Result<f64> {
    let case = Case { sigma: Some(sigma), b: [0.0; 2], c: 0.0 };
    let error = case.solve(Weight::Legendre, cells, degree)?.true_error()?;
    Ok(error.expect("the problem has an exact solution").relative().energy)
}

/// Prints the tables, and checks that a split at the jump pays.
pub fn main() -> Result<()> {
    println!(
        "Chebyshev weight, α = β = 1\nExample  b        c   N       ‖e_p‖      ‖∇e_p‖       ‖e_u‖"
    );
    for (case, degree) in TABLE {
        let (example, Case { b: [bx, by], c, .. }) = (1 + usize::from(case.sigma.is_some()), case);
        let [p, gradient, u] = case.errors(degree)?;
        println!("{example:7}  ({bx}, {by}) {c:3} {degree:3} {p:11.4e} {gradient:11.4e} {u:11.4e}");
    }
    println!("\nIterations of preconditioned CG for Example 1\n N  Chebyshev  Legendre");
    for degree in (4..=24).step_by(4) {
        let count =
            |weight| TABLE[0].0.solve(weight, 1, degree).map(|s| s.iterations().unwrap_or(0));
        println!("{degree:2} {:10} {:9}", count(Weight::Chebyshev)?, count(Weight::Legendre)?);
    }
    println!("\nExample 2, Legendre weight: relative error in the energy norm");
    println!("          σ = 1                σ = 10               σ = 100");
    println!(" N{}", "  one cell      split".repeat(3));
    for degree in [3, 5, 7, 9, 11, 13, 15] {
        print!("{degree:2}");
        for sigma in [1.0, 10.0, 100.0] {
            let whole = jump_error(sigma, 1, degree)?;
            let split = jump_error(sigma, 2, degree)?;
            print!("{whole:10.2e} {split:10.2e}");
            assert!(degree < 7 || split < 0.1 * whole);
        }
        println!();
    }
    Ok(())
}
