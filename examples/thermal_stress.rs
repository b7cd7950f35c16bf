//! Thermal stress in a thick steel pipe with a hot bore, first empty and then under pressure.
//!
//! The temperature of one run loads the elasticity of a second. Heat loss, hoop stress and the
//! force on a cut are checked against the closed forms for a long cylinder, in SI units.

use hpadapt::mesh::{Curve, ElementShape, MeshBuilder};
use hpadapt::problem::Operand;
use hpadapt::{Adapt, Coefficient, Condition, Equation, Mesh, Problem, Result, Solution, Status};
use std::f64::consts::FRAC_PI_2;

const INNER: f64 = 0.05;
const OUTER: f64 = 0.1;
const CONDUCTIVITY: f64 = 45.0;
const YOUNG: f64 = 210e9;
const POISSON: f64 = 0.3;
const EXPANSION: f64 = 12e-6;
/// How much hotter the bore is than the outside, which is at the temperature of no stress.
const RISE: f64 = 80.0;

const LAMBDA: f64 = YOUNG * POISSON / ((1.0 + POISSON) * (1.0 - 2.0 * POISSON));
const MU: f64 = YOUNG / (2.0 * (1.0 + POISSON));
/// The stress per kelvin in a body that cannot expand.
const BETA: f64 = (3.0 * LAMBDA + 2.0 * MU) * EXPANSION;

/// A quarter of the cross-section: one cell, bent onto two circles.
fn quarter_pipe() -> Result<Mesh<2>> {
    let mut builder = MeshBuilder::new([[INNER, 0.0], [OUTER, 0.0], [0.0, OUTER], [0.0, INNER]]);
    builder.element(ElementShape::Quadrilateral, [0, 1, 2, 3]);
    builder.face_group(1, Some("bore"), [[3, 0]]);
    builder.face_group(2, Some("outside"), [[1, 2]]);
    builder.face_group(3, Some("x-axis"), [[0, 1]]);
    builder.face_group(4, Some("y-axis"), [[2, 3]]);
    let mesh = builder.build()?;
    let group = |name| mesh.group(name).expect("named above");
    let circle = |radius| Curve::circle([0.0, 0.0], radius);
    mesh.with_curves(&[(group("bore"), circle(INNER)), (group("outside"), circle(OUTER))])
}

/// Plane strain with the load `∫ β T ∇·v`, a pressure in the bore, and symmetry on both cuts.
fn stress_problem(heat: &Solution<2>, pressure: f64) -> Problem<2> {
    let thermal = Coefficient::combine([heat.field().into()], |_, [t]| BETA * t);
    let equation = Equation::elasticity(LAMBDA, MU)
        .load(Operand::derivative(0, 0), thermal.clone())
        .load(Operand::derivative(1, 1), thermal);
    let push =
        |axis: usize| Condition::neumann(Coefficient::with_normal(move |_, n| -pressure * n[axis]));
    Problem::new(equation)
        .boundary("bore", push(0).component(0))
        .boundary("bore", push(1).component(1))
        .boundary("y-axis", Condition::dirichlet(0.0).component(0))
        .boundary("x-axis", Condition::dirichlet(0.0).component(1))
}

fn check(name: &str, found: f64, known: f64, scale: f64) {
    println!("{name:>12} {found:14.6e}, known {known:14.6e}");
    assert!((found - known).abs() < 1e-6 * scale.abs(), "{name} is off");
}

/// Solves for the temperature, then for each load case.
pub fn main() -> Result<()> {
    let log = (OUTER / INNER).ln();
    let conduction = Problem::new(Equation::new().diffusion(CONDUCTIVITY))
        .boundary("bore", Condition::dirichlet(RISE))
        .boundary("outside", Condition::dirichlet(0.0));
    let outcome = Adapt::new(conduction, quarter_pipe()?).tolerance(1e-8).run()?;
    assert_eq!(outcome.status(), Status::Converged);
    let heat = outcome.solution();
    let loss = FRAC_PI_2 * CONDUCTIVITY * RISE / log;
    check("heat loss", heat.boundary_fluxes()?.through("bore")?[0], loss, 1e-4 * loss);

    // Each load case starts from the mesh that the run before it has reached.
    let mut adapt = Adapt::new(stress_problem(heat, 0.0), heat.mesh().clone()).tolerance(1e-8);
    for pressure in [0.0, 40e6] {
        adapt.set_problem(stress_problem(heat, pressure));
        let outcome = adapt.run()?;
        assert_eq!(outcome.status(), Status::Converged);
        let solution = outcome.solution();
        let (dofs, solves) = (solution.dofs(), outcome.history().len());
        println!("at {} MPa: {dofs} unknowns, solves: {solves}", pressure / 1e6);

        // On the x axis the hoop stress is σ_yy.
        let u = solution.field().probe([INNER, 0.0])?;
        let hoop = LAMBDA * u[0].gradient[0] + (LAMBDA + 2.0 * MU) * u[1].gradient[1] - BETA * RISE;
        let ratio = 2.0 * OUTER.powi(2) / (OUTER.powi(2) - INNER.powi(2));
        let thermal = EXPANSION * YOUNG * RISE / (2.0 * (1.0 - POISSON)) * (1.0 / log - ratio);
        check("hoop stress", hoop, thermal + pressure * (ratio - 1.0), thermal);

        // The thermal stress balances itself, so the cut carries the pressure alone.
        let force = solution.boundary_fluxes()?.through("x-axis")?[1];
        check("force on cut", force, -pressure * INNER, thermal * INNER);
    }
    Ok(())
}
