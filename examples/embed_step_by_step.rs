//! The four stages in a loop of our own, with a linear solver of our own.
//!
//! The problem is the torsion of a square bar: `−Δu = 1`, with `u = 0` on the boundary.

use hpadapt::estimate::{Estimator, Postprocess};
use hpadapt::mark::{Dorfler, Marker};
use hpadapt::refine::{Priced, Refiner};
use hpadapt::solve::{Factorize, Galerkin, Inverse, LinearSolver, Request, Solver};
use hpadapt::{Condition, Equation, Error, Mesh, On, Problem, Result};
use sprs::CsMat;

const TOLERANCE: f64 = 1e-5;

/// Conjugate gradients, standing in for the solver of a larger program.
struct ConjugateGradients;

struct Matrix(CsMat<f64>);

impl Factorize for ConjugateGradients {
    fn factorize(&self, matrix: CsMat<f64>, _symmetric: bool) -> Result<Box<dyn Inverse>> {
        Ok(Box::new(Matrix(matrix)))
    }
}

impl Inverse for Matrix {
    fn solve(&self, x: &mut [f64]) -> Result<()> {
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let (mut residual, mut direction, first) = (x.to_vec(), x.to_vec(), dot(x, x));
        x.fill(0.0);
        for _ in 0..10_000 {
            let square = dot(&residual, &residual);
            if square <= 1e-20 * first {
                return Ok(());
            }
            let mut image = vec![0.0; x.len()];
            self.0.iter().for_each(|(entry, (i, j))| image[i] += entry * direction[j]);
            let length = square / dot(&direction, &image);
            x.iter_mut().zip(&direction).for_each(|(x, d)| *x += length * d);
            residual.iter_mut().zip(&image).for_each(|(r, image)| *r -= length * image);
            let kept = dot(&residual, &residual) / square;
            direction.iter_mut().zip(&residual).for_each(|(d, r)| *d = r + kept * *d);
        }
        Err(Error::Custom("conjugate gradients did not converge".into()))
    }
}

/// Solves, and checks the energy against its Fourier series.
pub fn main() -> Result<()> {
    let problem =
        Problem::new(Equation::new().source(1.0)).boundary(On::all(), Condition::dirichlet(0.0));
    let mut mesh = Mesh::from_box([[0.0, 1.0]; 2], [2, 2])?;
    let mut solver = Galerkin::new().linear_solver(LinearSolver::custom(ConjugateGradients));
    let (mut estimator, mut marker) = (Postprocess::new(), Dorfler::default());
    let mut refiner = Priced::new();

    let term = |n: f64| (n * std::f64::consts::FRAC_PI_2).tanh() / n.powi(5);
    let series: f64 = (1..2000).step_by(2).map(|n| term(n.into())).sum();
    let energy = 1.0 / 12.0 - 16.0 / std::f64::consts::PI.powi(5) * series;

    for _ in 0..30 {
        let solution = solver.solve(&problem, &mesh, &Request::default())?;
        let estimate = estimator.estimate(&solution, TOLERANCE)?;
        println!("{:6} unknowns, estimate {:.2e}", solution.dofs(), estimate.relative());
        if estimate.relative() <= TOLERANCE {
            // The energy that a Galerkin solution lacks is the square of its error.
            let error = (1.0 - solution.energy() / energy).sqrt();
            assert!(error <= 1.25 * TOLERANCE, "the error is {error:e}");
            return Ok(());
        }
        let marked = marker.mark(&estimate);
        mesh = mesh.refined(&refiner.plan(&solution, &estimate, &marked, TOLERANCE)?)?;
    }
    panic!("the tolerance was not met");
}
