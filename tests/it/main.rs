//! Tests through the public interface.

mod builder;
mod galerkin;
mod gmsh;
mod stopping;
mod yi_guo;
