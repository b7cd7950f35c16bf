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
mod eigenvalues;
mod embedding;
mod engineering;
mod examples;
mod facets;
mod galerkin;
mod gmsh;
mod heat;
mod heat_estimates;
mod kim_shin;
mod layers;
mod linear_solvers;
mod manual;
mod methods;
mod mistakes;
mod mixed;
mod narrow;
mod output;
mod oversights;
mod physics;
mod problem_file;
mod quantities;
mod release;
mod simplices;
mod solved;
mod stopping;
mod strategies;
mod yi_guo;
mod zhang;
