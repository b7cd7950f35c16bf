//! Declared curves: groups of faces that lie exactly on a circle, a sphere, a cylinder or an implicit surface.
//!
//! [`ties`] notes what each vertex, edge and face must stay on, [`placement`] moves the vertices,
//! [`blend`] bends the cells between them, and [`relief`] untangles any that this spoils.

mod blend;
mod descent;
mod jet;
mod placement;
pub(crate) mod recognition;
mod relief;
mod strain;
mod surface;
mod ties;

use std::sync::Arc;

use crate::mesh::coarse::{Coarse, RootId};
use crate::mesh::{Group, Mesh};
use crate::{Error, Result};
use surface::{Implicit, LevelFunction, Round, Surface, embed};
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

/// A [`Curve`], or any other smooth curve or surface, for [`Mesh::with_shapes`].
#[derive(Clone)]
pub struct TrueShape(Form);

#[derive(Clone)]
enum Form {
    Round(Curve),
    Implicit(Arc<LevelFunction>),
}

impl TrueShape {
    /// The zeros of a function, which gives its value and its gradient at a point. The gradient must
    /// not vanish near the faces.
    pub fn implicit<const D: usize>(
        function: impl Fn([f64; D]) -> (f64, [f64; D]) + Send + Sync + 'static,
    ) -> Self {
        Self(Form::Implicit(Arc::new(move |point| {
            let (value, gradient) =
                function(std::array::from_fn(|i| point.get(i).copied().unwrap_or(0.0)));
            (value, embed(gradient))
        })))
    }
}

impl From<Curve> for TrueShape {
    fn from(curve: Curve) -> Self {
        Self(Form::Round(curve))
    }
}

impl std::fmt::Debug for TrueShape {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match &self.0 {
            Form::Round(curve) => curve.fmt(f),
            Form::Implicit(_) => f.write_str("an implicit shape"),
        }
    }
}

/// A checked curve with its faces.
struct Declared<'a> {
    group: &'a Group,
    name: &'static str,
    surface: Surface,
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
    pub fn with_curves(&self, curves: &[(&Group, Curve)]) -> Result<Self> {
        self.with_shapes(
            &curves.iter().map(|&(group, curve)| (group, curve.into())).collect::<Vec<_>>(),
        )
    }

    /// As [`with_curves`](Self::with_curves), with implicit shapes too.
    ///
    /// ```
    /// use hpadapt::mesh::{Mesh, TrueShape};
    ///
    /// let square = Mesh::from_box([[-1.0, 1.0]; 2], [1, 1])?;
    /// let parabola = TrueShape::implicit(|[x, y]| (x + 1.5 - 0.5 * y * y, [1.0, -y]));
    /// let mesh = square.with_shapes(&[(&square.groups()[0], parabola)])?;
    /// assert!((mesh.measure() - (4.0 + 2.0 / 3.0)).abs() < 1e-7);
    /// # Ok::<(), hpadapt::Error>(())
    /// ```
    #[inline(never)]
    pub fn with_shapes(&self, shapes: &[(&Group, TrueShape)]) -> Result<Self> {
        self.shaped(shapes, |mesh, shapes| mesh.bent(&mesh.declare_all(shapes)?))
    }

    /// As [`with_shapes`](Self::with_shapes). Besides, each other curve or surface of a Gmsh file is bent
    /// onto the circle, sphere or cylinder that all its nodes lie on, if there is one.
    #[inline(never)]
    pub fn with_shapes_recognised(&self, shapes: &[(&Group, TrueShape)]) -> Result<Self> {
        self.shaped(shapes, Self::bent_as_recognised)
    }

    /// Bends this mesh or, where that fails, the fully cut one, whose smaller cells may give way.
    fn shaped(
        &self,
        shapes: &[(&Group, TrueShape)],
        bend: impl Fn(&Self, &[(&Group, TrueShape)]) -> Result<Self> + Send + Sync + 'static,
    ) -> Result<Self> {
        let mut bent = match bend(self, shapes) {
            Ok(bent) => bent,
            Err(error) => return bend(&self.fully_cut_alike().ok_or(error)?, shapes),
        };
        if let Some(recipe) = &self.coarse.full_cut
            && !Arc::ptr_eq(&bent.coarse, &self.coarse)
        {
            let (groups, shapes): (Vec<Group>, Vec<TrueShape>) =
                shapes.iter().map(|(group, shape)| ((*group).clone(), shape.clone())).unzip();
            Arc::make_mut(&mut bent.coarse).full_cut = Some(recipe.then(move |cut| {
                bend(cut, &groups.iter().zip(shapes.iter().cloned()).collect::<Vec<_>>())
            }));
        }
        Ok(bent)
    }

    fn bent_as_recognised(&self, shapes: &[(&Group, TrueShape)]) -> Result<Self> {
        let mut declared = self.declare_all(shapes)?;
        let mut found: Vec<Curve> = Vec::new();
        for facets in self
            .coarse
            .facets
            .iter()
            .filter(|facets| !shapes.iter().any(|(group, _)| facets.meets(group)))
        {
            // The parts of one cylinder must get the very same, or cracks of the size of the misfit would open.
            let known = found.iter().copied().find(|curve| recognition::fits(curve, &facets.nodes));
            let Some(curve) = known.or_else(|| facets.recognised(&self.coarse)) else { continue };
            found.extend(known.is_none().then_some(curve));
            declared.push(Declared {
                group: &facets.faces,
                name: curve.name(),
                surface: Surface::Round(curve.checked(D)?),
            });
        }
        self.bent(&declared)
    }

    fn bent(&self, declared: &[Declared]) -> Result<Self> {
        if declared.is_empty() {
            return Ok(self.clone());
        }
        let ties = Ties::new(&self.coarse, declared)?;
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
        let bent: Vec<bool> = self.coarse.roots().map(is_bent).collect();
        let cut = self.cut_where(&|simplex| simplex.roots().any(|root| bent[root.index()]));
        coarse.forbid_whole(|simplex| simplex.roots().any(|root| bent[root.index()]));
        coarse
            .facets
            .retain(|facets| !declared.iter().any(|declared| facets.meets(declared.group)));
        Ok(Self { coarse: Arc::new(coarse), ..cut })
    }

    fn declare_all(&self, shapes: &[(&Group, TrueShape)]) -> Result<Vec<Declared<'_>>> {
        shapes.iter().map(|(group, shape)| self.declare(group, shape)).collect()
    }

    fn declare(&self, group: &Group, shape: &TrueShape) -> Result<Declared<'_>> {
        let own = self
            .groups()
            .iter()
            .position(|own| (own.dimension, own.tag) == (group.dimension, group.tag));
        let (name, surface) = match &shape.0 {
            Form::Round(curve) => (curve.name(), Surface::Round(curve.checked(D)?)),
            Form::Implicit(_) if D == 1 => {
                return Err(Error::InvalidMesh("a mesh of one dimension has no curves".into()));
            }
            Form::Implicit(function) => {
                let extents = own
                    .and_then(|own| self.group_bounds()[own])
                    .map_or([0.0; D], |bounds| bounds.map(|[lower, upper]| upper - lower));
                let size = 0.5 * crate::mesh::geometry::norm(&extents);
                (
                    ["smooth curve", "smooth surface"][D / 3],
                    Surface::Implicit(Implicit {
                        function: function.clone(),
                        origin: [0.0; 3],
                        size,
                    }),
                )
            }
        };
        let own = own
            .map(|own| &self.groups()[own])
            .filter(|own| own.dimension + 1 == D && !own.members.is_empty());
        own.map(|group| Declared { group, name, surface }).ok_or_else(|| {
            let group = group.label();
            Error::InvalidMesh(format!(
                "group {group} has no faces in this mesh, so it cannot be a {name}"
            ))
        })
    }
}

#[cfg(test)]
mod tests;
