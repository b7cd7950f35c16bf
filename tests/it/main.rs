//! Tests through the public interface.

mod builder;
mod gmsh;
