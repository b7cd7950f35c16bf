//! Faces inside the domain: contact resistances and sheet sources.

use super::{Coefficient, Condition, Equation, On, Problem};
use crate::mesh::Mesh;
use crate::mesh::import::layers::THICKNESS;
use crate::{Error, Result};

impl<const D: usize> Mesh<D> {
    /// The coarse mesh, opened along some faces inside it for a [contact resistance](Problem::contact_resistance).
    ///
    /// Name all contacts in one call, after [`with_curves`](Self::with_curves) and before any refinement or
    /// degree is chosen. Each face gets a cell of no volume, which counts among the cells.
    pub fn opened(&self, on: impl Into<On<D>>) -> Result<Self> {
        let on = on.into();
        if on.divides_faces(self.coarse(), self.coarse().inner_faces())
            && let Some(cut) = self.fully_cut()
        {
            return cut.opened(on);
        }
        let selection = on.resolve(self, D - 1)?;
        let faces = self
            .coarse()
            .inner_faces()
            .filter(|&(root, face)| selection.contains(root, face.local()));
        match &faces.collect::<Vec<_>>()[..] {
            [] => {
                Err(Error::InvalidMesh("none of the faces to open lies inside the domain".into()))
            }
            faces => self.opened_along(faces),
        }
    }
}

impl<const D: usize> Problem<D> {
    /// Lets the solution jump across some faces, by the flux through them times `resistance`. The mesh
    /// must have been [opened](Mesh::opened) there.
    ///
    /// ```
    /// use hpadapt::{Adapt, Condition, Equation, Mesh, On, Problem};
    ///
    /// let joint = On::centres(|[x]| x == 1.0);
    /// let mesh = Mesh::from_box([[0.0, 2.0]], [2])?.opened(joint.clone())?;
    /// let problem = Problem::new(Equation::new())
    ///     .contact_resistance(joint, 2.0)
    ///     .boundary("xmin", Condition::dirichlet(0.0))
    ///     .boundary("xmax", Condition::dirichlet(4.0));
    /// let outcome = Adapt::new(problem, mesh).run()?;
    /// assert!((outcome.solution().field().value([1.5])? - 3.5).abs() < 1e-12);
    /// # Ok::<(), hpadapt::Error>(())
    /// ```
    pub fn contact_resistance(
        self,
        on: impl Into<On<D>>,
        resistance: impl Into<Coefficient<D>>,
    ) -> Self {
        let conductivity =
            Coefficient::of([&resistance.into()], |[resistance]| THICKNESS / resistance);
        let layer = Equation::weak_form(self.components()).diffusion(conductivity);
        self.region(on.into().layers(), layer)
    }

    /// Releases `source` per unit of area on some faces inside the domain. Where there is also a contact
    /// resistance, each side gets half.
    pub fn sheet_source(self, on: impl Into<On<D>>, source: impl Into<Coefficient<D>>) -> Self {
        self.boundary(on, Condition::sheet(&source.into()))
    }
}

impl<const D: usize> Condition<D> {
    /// A Neumann condition on both sides of a face.
    pub(crate) fn sheet(source: &Coefficient<D>) -> Self {
        Self {
            is_inside: true,
            ..Self::neumann(Coefficient::of([source], |[source]| 0.5 * source))
        }
    }
}
