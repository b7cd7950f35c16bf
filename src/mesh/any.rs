//! A mesh whose dimension is known only at run time.

use super::{Group, Mesh};

/// A mesh of one, two or three dimensions, as read from a file.
#[derive(Debug, Clone)]
pub enum AnyMesh {
    /// Intervals.
    One(Mesh<1>),
    /// Quadrilaterals.
    Two(Mesh<2>),
    /// Hexahedra.
    Three(Mesh<3>),
}

macro_rules! forward {
    ($any:expr, $method:ident) => {
        match $any {
            AnyMesh::One(mesh) => mesh.$method(),
            AnyMesh::Two(mesh) => mesh.$method(),
            AnyMesh::Three(mesh) => mesh.$method(),
        }
    };
}

impl AnyMesh {
    /// 1, 2 or 3.
    pub fn dimension(&self) -> usize {
        match self {
            Self::One(_) => 1,
            Self::Two(_) => 2,
            Self::Three(_) => 3,
        }
    }

    /// The mesh, if its dimension is `D`.
    pub fn to_mesh<const D: usize>(&self) -> Option<Mesh<D>> {
        let mesh: &dyn std::any::Any = match self {
            Self::One(mesh) => mesh,
            Self::Two(mesh) => mesh,
            Self::Three(mesh) => mesh,
        };
        mesh.downcast_ref().cloned()
    }

    /// See [`Mesh::cell_count`].
    pub fn cell_count(&self) -> usize {
        forward!(self, cell_count)
    }

    /// See [`Mesh::measure`].
    pub fn measure(&self) -> f64 {
        forward!(self, measure)
    }

    /// See [`Mesh::groups`].
    pub fn groups(&self) -> &[Group] {
        forward!(self, groups)
    }
}
