//! Declared curves: groups of faces that lie exactly on a circle, sphere or cylinder.
//!
//! [`ties`] notes what each vertex, edge and face must stay on, [`placement`] moves the vertices,
//! [`blend`] bends the cells between them, and [`relief`] untangles any that this spoils.

mod blend;
mod descent;
mod jet;
mod placement;
mod relief;
mod strain;
mod surface;
mod ties;

use std::sync::Arc;

use crate::mesh::coarse::{Coarse, RootId};
use crate::mesh::{Group, Mesh};
use crate::{Error, Result};
use surface::{Round, embed};
use ties::Ties;

/// The true shape of a group of faces, for [`Mesh::with_curves`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Curve {
    kind: Kind,
    center: [f64; 3],
    axis: [f64; 3],
    radius: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Circle,
    Sphere,
    Cylinder,
}

impl Curve {
    /// A circle, for a mesh of two dimensions.
    pub fn circle(center: [f64; 2], radius: f64) -> Self {
        Self { kind: Kind::Circle, center: embed(center), axis: [0.0; 3], radius }
    }

    /// A sphere, for a mesh of three dimensions.
    pub fn sphere(center: [f64; 3], radius: f64) -> Self {
        Self { kind: Kind::Sphere, center, axis: [0.0; 3], radius }
    }

    /// An endless cylinder round the line through `center` in the direction `axis`.
    pub fn cylinder(center: [f64; 3], axis: [f64; 3], radius: f64) -> Self {
        Self { kind: Kind::Cylinder, center, axis, radius }
    }

    fn name(&self) -> &'static str {
        match self.kind {
            Kind::Circle => "circle",
            Kind::Sphere => "sphere",
            Kind::Cylinder => "cylinder",
        }
    }

    fn checked(&self, dimension: usize) -> Result<Round> {
        let Self { kind, center, axis, radius } = *self;
        if dimension != if kind == Kind::Circle { 2 } else { 3 } {
            let name = self.name();
            return Err(Error::InvalidMesh(format!(
                "a {name} does not fit a mesh of dimension {dimension}"
            )));
        }
        if !(radius > 0.0 && radius.is_finite()) {
            return Err(Error::out_of_range("radius", radius, "positive and finite"));
        }
        if !center.iter().all(|x| x.is_finite()) {
            return Err(Error::out_of_range("center", &center[..dimension], "finite"));
        }
        let length = if kind == Kind::Cylinder { crate::mesh::geometry::norm(&axis) } else { 1.0 };
        if !length.is_normal() {
            return Err(Error::out_of_range("axis", axis, "finite and not zero"));
        }
        Ok(Round { center, axis: axis.map(|x| x / length), radius })
    }
}

/// A checked curve with its faces.
struct Declared<'a> {
    group: &'a Group,
    name: &'static str,
    round: Round,
}

impl<const D: usize> Mesh<D> {
    /// The same cells, bent so that each group of faces lies exactly on its curve at every level
    /// of refinement. The faces may be on the boundary or inside.
    ///
    /// Declare all curves in one call: an edge where a curve meets another, or a flat boundary or
    /// interface, then stays on both. The corners of the faces must lie on the curve already, to a
    /// thousandth of its radius.
    ///
    /// ```
    /// use hpadapt::mesh::{Curve, Mesh};
    ///
    /// let square = Mesh::from_box([[-1.0, 1.0]; 2], [1, 1])?;
    /// let arc = Curve::circle([0.0, 0.0], 2.0_f64.sqrt());
    /// let mesh = square.with_curves(&[(&square.groups()[0], arc)])?;
    /// assert!((mesh.measure() - (3.0 + std::f64::consts::FRAC_PI_2)).abs() < 1e-11);
    /// # Ok::<(), hpadapt::Error>(())
    /// ```
    #[inline(never)]
    pub fn with_curves(&self, curves: &[(&Group, Curve)]) -> Result<Self> {
        if curves.is_empty() {
            return Ok(self.clone());
        }
        let declared = curves.iter().map(|(group, curve)| self.declare(group, curve));
        let declared = declared.collect::<Result<Vec<_>>>()?;
        let ties = Ties::new(&self.coarse, &declared)?;
        let mut coarse =
            relief::untangled(&self.coarse, placement::bent(&self.coarse, &ties), &ties)?;
        // The map of a bent simplex is smooth only within each of its pieces.
        let is_bent = |root: RootId| {
            let map = |coarse: &Coarse<D>| {
                coarse.curved_maps[root.index()].as_ref().map(|map| Arc::as_ptr(map).cast::<()>())
            };
            let has_moved = |&vertex: &u32| {
                coarse.points[vertex as usize] != self.coarse.points[vertex as usize]
            };
            map(&coarse) != map(&self.coarse) || coarse.vertices_of(root).iter().any(has_moved)
        };
        let cut = self.cut_where(&|simplex| simplex.roots().any(is_bent));
        let simplices = self.coarse.simplex_roots().filter_map(|root| self.coarse.simplex(root));
        let bent: Vec<_> = simplices.filter(|simplex| simplex.roots().any(is_bent)).collect();
        bent.iter()
            .flat_map(|simplex| simplex.roots())
            .for_each(|root| coarse.piece_numbers[root.index()] = None);
        Ok(Self { coarse: Arc::new(coarse), ..cut })
    }

    fn declare(&self, group: &Group, curve: &Curve) -> Result<Declared<'_>> {
        let (round, name) = (curve.checked(D)?, curve.name());
        let own = self
            .groups()
            .iter()
            .find(|own| (own.dimension, own.tag) == (group.dimension, group.tag));
        let own = own.filter(|own| own.dimension + 1 == D && !own.members.is_empty());
        own.map(|group| Declared { group, name, round }).ok_or_else(|| {
            let group = group.label();
            Error::InvalidMesh(format!(
                "group {group} has no faces in this mesh, so it cannot be a {name}"
            ))
        })
    }
}

#[cfg(test)]
mod tests;
