//! Joule heating: a potential `V` and a temperature `T`, each on a mesh of its own.
//!
//! `∇·(σ∇V) = 0` and `−ΔT = σ |∇V|²`, with the conductivity `σ = 1 / (1 + T)`. Both electrodes are
//! kept at `T = 0`. One covers only half of its side, so that both fields are singular at its end.

use hpadapt::problem::Operand;
use hpadapt::{Adapt, Coefficient, Condition, Equation, Field, Mesh, On, Problem, Result};

const TOLERANCE: f64 = 1e-3;

fn anode() -> On<2> {
    On::centres(|[x, y]| x > 0.99 && y < 0.5)
}

fn electric(temperature: &Field<2>) -> Problem<2> {
    let conductivity = Coefficient::combine([temperature.into()], |_, [t]| 1.0 / (1.0 + t));
    Problem::new(Equation::new().diffusion(conductivity))
        .boundary("xmin", Condition::dirichlet(0.0))
        .boundary(anode(), Condition::dirichlet(1.0))
}

fn thermal(potential: &Field<2>, temperature: &Field<2>) -> Problem<2> {
    let slope = |axis| Coefficient::from_field(potential, Operand::derivative(0, axis));
    let inputs = [slope(0), slope(1), temperature.into()];
    let heat = Coefficient::combine(inputs, |_, [x, y, t]| (x * x + y * y) / (1.0 + t));
    Problem::new(Equation::new().source(heat))
        .boundary(anode().or("xmin"), Condition::dirichlet(0.0))
}

/// Solves for each field in turn until they agree, and checks two laws that the pair obeys.
pub fn main() -> Result<()> {
    let mesh = Mesh::from_box([[0.0, 1.0]; 2], [2, 2])?;
    let mut temperature = Field::project(0.0, &mesh)?;
    let start = || Adapt::new(electric(&temperature), mesh.clone()).tolerance(TOLERANCE);
    let (mut current, mut heat) = (start(), start());
    for _ in 0..10 {
        current.set_problem(electric(&temperature));
        let v = current.run()?;
        heat.set_problem(thermal(v.solution().field(), &temperature));
        let t = heat.run()?;
        assert!(v.status().is_success() && t.status().is_success());
        let (v, t) = (v.solution(), t.solution());
        let change = t.distance(&temperature)?.energy / t.energy().sqrt();
        println!("{:5} and {:5} unknowns, change {change:.2e}", v.dofs(), t.dofs());
        temperature = t.field().clone();
        if change > TOLERANCE {
            continue;
        }
        // The electric power, at a voltage of 1, leaves as heat.
        let power = v.boundary_fluxes()?.through(anode())?[0];
        let inflow = t.boundary_fluxes()?.through(On::all())?[0];
        assert!((power + inflow).abs() < TOLERANCE * power, "{power} and {inflow}");
        // Kohlrausch's relation: `∫ dT / σ = V (1 − V) / 2` at every point.
        for point in [[0.3, 0.3], [0.7, 0.9], [0.99, 0.51]] {
            let (v, t) = (v.field().value(point)?, t.field().value(point)?);
            assert!((t + t * t / 2.0 - v * (1.0 - v) / 2.0).abs() < 0.1 * TOLERANCE, "{v}, {t}");
        }
        return Ok(());
    }
    panic!("the fields did not settle");
}
