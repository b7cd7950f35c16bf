//! Two load cases at once in an MPI program, each on its own half of the processes.
//!
//! `cargo build --release --features mpi --example on_ranks`, then
//! `mpirun -n 4 target/release/examples/on_ranks`.

use hpadapt::mpi::topology::Color;
use hpadapt::mpi::traits::Communicator;
use hpadapt::mpi::{Threading, initialize_with_threading};
use hpadapt::{Adapt, Condition, Equation, Mesh, On, Problem, Ranks, Result, Status};

/// `∫ u` for `−Δu = 1` on the unit square, from its Fourier series.
const TORSION: f64 = 0.035_144_253_738_788;

/// Solves one load case on the ranks of a communicator.
pub fn solve(communicator: &impl Communicator, load: f64) -> Result<()> {
    let ranks = Ranks::new(communicator)?;
    let mesh = Mesh::from_box([[0.0, 1.0]; 2], [2, 2])?.distributed(&ranks);
    let equation = Equation::new().source(load);
    let problem = Problem::new(equation).boundary(On::all(), Condition::dirichlet(0.0));

    // All ranks make the same calls, and get the same answers.
    let outcome = Adapt::new(problem, mesh).tolerance(1e-5).run()?;
    let (solution, mesh) = (outcome.solution(), outcome.solution().mesh());
    let integral = solution.field().integral();
    assert_eq!(outcome.status(), Status::Converged);
    assert!((integral / load - TORSION).abs() < 1e-10);
    assert_eq!(ranks.sum(mesh.own_cells().len() as f64), mesh.cell_count() as f64);
    if ranks.rank() == 0 {
        println!("load {load} on {} ranks: integral {integral:.10}", ranks.count());
    }
    Ok(())
}

/// Splits the processes into two teams.
pub fn main() -> Result<()> {
    // Below this level, only this thread may use the ranks.
    let (universe, _) = initialize_with_threading(Threading::Serialized).expect("MPI starts once");
    let team = universe.world().rank() % 2;
    let communicator = universe.world().split_by_color(Color::with_value(team));
    solve(&communicator.expect("every rank has a team"), f64::from(1 + team))
}
