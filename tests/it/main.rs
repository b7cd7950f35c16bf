//! Tests through the public interface.

mod builder;
mod cases;
#[cfg(feature = "cli")]
mod command;
mod galerkin;
mod gmsh;
mod linear_solvers;
mod mistakes;
mod output;
mod problem_file;
mod stopping;
mod yi_guo;
