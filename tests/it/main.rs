//! Tests through the public interface.

mod adaptivity;
mod builder;
mod cases;
#[cfg(feature = "cli")]
mod checkpoints;
#[cfg(feature = "cli")]
mod command;
mod compare;
mod dupont;
mod embedding;
mod engineering;
mod examples;
mod facets;
mod galerkin;
mod gmsh;
mod heat;
mod heat_estimates;
mod kim_shin;
mod linear_solvers;
mod manual;
mod methods;
mod mistakes;
mod output;
mod oversights;
mod problem_file;
mod release;
mod simplices;
mod stopping;
mod strategies;
mod yi_guo;
mod zhang;
