//! The section of a body of revolution.

use std::sync::Arc;

use super::Mesh;
use super::coarse::RootId;
use super::entity::Face;
use crate::{Error, Result};

/// A vertex within this share of the domain's size from the axis lies on it.
const ON_AXIS: f64 = 1e-10;

impl<const D: usize> Mesh<D> {
    /// The same mesh of two dimensions as the section of a body of revolution: `x` is the radius, and `y`
    /// runs along the axis. Measures, integrals and fluxes are then those of the whole body.
    #[inline(never)]
    pub fn axisymmetric(&self) -> Result<Self> {
        if D != 2 {
            return Err(Error::InvalidMesh(format!(
                "an axisymmetric mesh has dimension 2, not {D}"
            )));
        }
        let mut coarse = super::coarse::Coarse::clone(&self.coarse);
        let slack = ON_AXIS * coarse.diameter();
        let mut points = coarse.vertices.iter().map(|&vertex| coarse.points[vertex as usize]);
        if let Some(point) = points.find(|point| point[0] < -slack) {
            return Err(Error::InvalidMesh(format!(
                "x is the radius of an axisymmetric mesh, but the vertex at {point:?} lies beyond the axis"
            )));
        }
        coarse.points.iter_mut().filter(|point| point[0] <= slack).for_each(|point| point[0] = 0.0);
        coarse.is_axisymmetric = true;
        coarse.full_cut = coarse.full_cut.map(|recipe| recipe.then(Self::axisymmetric));
        Ok(Self { coarse: Arc::new(coarse), ..self.clone() })
    }

    /// Whether it is the section of a [body of revolution](Self::axisymmetric).
    pub fn is_axisymmetric(&self) -> bool {
        self.coarse.is_axisymmetric
    }

    /// Whether a coarse face lies on the axis of a body of revolution.
    pub(crate) fn is_on_axis(&self, root: RootId, face: Face) -> bool {
        self.is_axisymmetric()
            && face.local::<D>().corners().all(|c| self.coarse.corner(root, c)[0] == 0.0)
    }
}
