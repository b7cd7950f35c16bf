//! Boundary conditions, and the sets of faces or cells that conditions and materials apply to.

use std::sync::Arc;

use super::Coefficient;
use super::nonlinear::FixedPoint;
use crate::mesh::coarse::{Coarse, CoarseEntity, RootId};
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::import::full_cut::Original;
use crate::mesh::{Group, Mesh};
use crate::{Error, Result};

/// A boundary condition; `n` is the outward normal.
#[derive(Debug, Clone)]
pub struct Condition<const D: usize> {
    pub(crate) value: Coefficient<D>,
    /// `None` for a Dirichlet condition.
    pub(crate) robin: Option<Coefficient<D>>,
    pub(crate) component: Option<usize>,
    /// Whether it is a flux into both sides of faces inside the domain.
    pub(crate) is_inside: bool,
    /// About the temperature that it draws the boundary to.
    pub(crate) ambient: Option<Coefficient<D>>,
}

/// The Stefan–Boltzmann constant, in W/(m² K⁴).
pub(crate) const STEFAN_BOLTZMANN: f64 = 5.670_374_419e-8;

/// At 0 K radiation holds nothing, so Newton's method starts from at least this temperature.
const LEAST_RADIATING: f64 = 300.0;

impl<const D: usize> Condition<D> {
    /// `u = value`. It may also be set on a group of faces inside the domain.
    pub fn dirichlet(value: impl Into<Coefficient<D>>) -> Self {
        let mut value = value.into();
        if value.depends_on_solution() {
            value = Coefficient::new(FixedPoint(value));
        }
        Self { robin: None, ..Self::neumann(value) }
    }

    /// `n·A∇u = value`; in elasticity, a traction. A [load](super::Equation::load) `g` on the test
    /// gradient makes it `n·(A∇u − g)`.
    pub fn neumann(value: impl Into<Coefficient<D>>) -> Self {
        Self::robin(0.0, value)
    }

    /// `n·A∇u + coefficient · u = value`.
    pub fn robin(coefficient: impl Into<Coefficient<D>>, value: impl Into<Coefficient<D>>) -> Self {
        let (value, robin) = (value.into(), Some(coefficient.into()));
        Self { value, robin, component: None, is_inside: false, ambient: None }
    }

    /// `n·A∇u = coefficient · (ambient − u)`: heat transfer to a fluid.
    pub fn film(
        coefficient: impl Into<Coefficient<D>>,
        ambient: impl Into<Coefficient<D>>,
    ) -> Self {
        let (coefficient, ambient) = (coefficient.into(), ambient.into());
        let value = Coefficient::of([&coefficient, &ambient], |[h, ambient]| h * ambient);
        Self { ambient: Some(ambient), ..Self::robin(coefficient, value) }
    }

    /// `n·A∇u = emissivity · σ (ambient⁴ − u⁴)`, in kelvin and SI units. It makes a problem nonlinear.
    pub fn radiation(
        emissivity: impl Into<Coefficient<D>>,
        ambient: impl Into<Coefficient<D>>,
    ) -> Self {
        let (u, ambient) = (Coefficient::of_solution(|_, u| u), ambient.into());
        let flux = |[emissivity, ambient, u]: [f64; 3]| {
            emissivity * STEFAN_BOLTZMANN * (ambient.powi(4) - u * u.abs().powi(3))
        };
        Self::neumann(Coefficient::of([&emissivity.into(), &ambient, &u], flux))
            .radiating_to(&ambient)
    }

    pub(crate) fn radiating_to(self, ambient: &Coefficient<D>) -> Self {
        Self {
            ambient: Some(Coefficient::of([ambient], |[ambient]| ambient.max(LEAST_RADIATING))),
            ..self
        }
    }

    /// Both fluxes on the same faces, such as a film and radiation. A Dirichlet condition overrules the other.
    pub fn and(self, other: Self) -> Self {
        let sum = |a: &Coefficient<D>, b: &Coefficient<D>| Coefficient::of([a, b], |[a, b]| a + b);
        match (&self.robin, &other.robin) {
            (None, _) => self,
            (_, None) => other,
            (Some(a), Some(b)) => Self {
                value: sum(&self.value, &other.value),
                robin: Some(sum(a, b)),
                ambient: self.ambient.or(other.ambient),
                ..self
            },
        }
    }

    /// Applies it to one component only, instead of to each.
    pub fn component(self, component: usize) -> Self {
        Self { component: Some(component), ..self }
    }

    pub(crate) fn is_dirichlet(&self) -> bool {
        self.robin.is_none()
    }
}

/// A set of faces or cells of the coarse mesh. It converts from the name or number of a group.
#[derive(Debug, Clone)]
pub struct On<const D: usize>(Vec<Selector<D>>);

#[derive(Clone)]
enum Selector<const D: usize> {
    All,
    Name(String),
    Tag(i64),
    Test(Arc<dyn Fn([f64; D]) -> bool + Send + Sync>),
    /// Sorted. They belong to the coarse mesh with this hash of its cells.
    Entities(Arc<[CoarseEntity]>, u64),
    /// The faces on the axis of a body of revolution, if it has any.
    Axis,
    /// The other selectors choose faces, and the set is that of the contact layers on them.
    Layers,
}

impl<const D: usize> std::fmt::Debug for Selector<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::All => f.write_str("all"),
            Self::Axis => f.write_str("the axis"),
            Self::Layers => f.write_str("layers"),
            Self::Name(name) => name.fmt(f),
            Self::Tag(tag) => tag.fmt(f),
            Self::Test(_) => f.write_str("a test of the centre"),
            Self::Entities(entities, _) => write!(f, "a list of {}", entities.len()),
        }
    }
}

impl<const D: usize> On<D> {
    /// The whole boundary, or all cells.
    pub fn all() -> Self {
        Self(vec![Selector::All])
    }

    pub(crate) fn is_all(&self) -> bool {
        self.0.iter().any(|selector| matches!(selector, Selector::All))
    }

    pub(crate) fn axis() -> Self {
        Self(vec![Selector::Axis])
    }

    pub(crate) fn is_axis(&self) -> bool {
        matches!(self.0[..], [Selector::Axis])
    }

    pub(crate) fn layers(self) -> Self {
        self.or(Self(vec![Selector::Layers]))
    }

    pub(crate) fn is_of_layers(&self) -> bool {
        matches!(self.0.last(), Some(Selector::Layers))
    }

    /// The faces or cells of the coarse mesh whose centres pass a test.
    ///
    /// If it holds on only a part of an element of a mixed mesh, a run that starts from the unrefined mesh first cuts every
    /// element into one cell per corner.
    pub fn centres(test: impl Fn([f64; D]) -> bool + Send + Sync + 'static) -> Self {
        Self(vec![Selector::Test(Arc::new(test))])
    }

    pub(crate) fn entities(mesh: &Mesh<D>, mut entities: Vec<CoarseEntity>) -> Self {
        entities.sort_unstable();
        Self(vec![Selector::Entities(entities.into(), mesh.coarse().cell_hash())])
    }

    /// The union with another set.
    pub fn or(mut self, other: impl Into<Self>) -> Self {
        self.0.extend(other.into().0);
        self
    }

    #[inline(never)]
    pub(crate) fn resolve<'a>(
        &'a self,
        mesh: &'a Mesh<D>,
        dimension: usize,
    ) -> Result<Selection<'a, D>> {
        let (coarse, mut lists) = (mesh.coarse(), Vec::new());
        for selector in &self.0 {
            let Selector::Entities(entities, hash) = selector else { continue };
            let original = coarse.original.as_deref().filter(|other| other.cell_hash == *hash);
            if original.is_none() && *hash != coarse.cell_hash() {
                let cause = "it was read for another mesh than this one";
                return Err(Error::InvalidProblem(cause.into()));
            }
            lists.push((&entities[..], original));
        }
        let groups = self.groups(mesh, dimension - usize::from(self.is_of_layers()))?;
        Ok(Selection { on: self, coarse, groups, lists })
    }

    /// Whether a test in it [divides](Coarse::is_divided_by) any of some cells or faces.
    pub(super) fn divides(
        &self,
        coarse: &Coarse<D>,
        mut parts: impl Iterator<Item = (RootId, SubEntity<D>)>,
    ) -> bool {
        let passes = |at| self.0.iter().any(|s| matches!(s, Selector::Test(test) if test(at)));
        coarse.spares_cuts()
            && self.0.iter().any(|selector| matches!(selector, Selector::Test(_)))
            && parts.any(|(root, local)| coarse.is_divided_by(root, local, passes))
    }

    pub(super) fn divides_faces(
        &self,
        coarse: &Coarse<D>,
        faces: impl Iterator<Item = (RootId, Face)>,
    ) -> bool {
        self.divides(coarse, faces.map(|(root, face)| (root, face.local())))
    }

    /// Looks up the groups of the given dimension.
    pub(crate) fn groups<'a>(&self, mesh: &'a Mesh<D>, dimension: usize) -> Result<Vec<&'a Group>> {
        let mut groups = Vec::new();
        for selector in self.0.iter().filter(|s| matches!(s, Selector::Name(_) | Selector::Tag(_)))
        {
            let named = |group: &&Group| match selector {
                Selector::Name(name) => group.name() == Some(name),
                _ => matches!(selector, Selector::Tag(tag) if group.tag() == *tag),
            };
            let before = groups.len();
            groups
                .extend(mesh.groups().iter().filter(named).filter(|g| g.dimension() == dimension));
            if groups.len() == before {
                return Err(unknown_group(
                    mesh,
                    selector,
                    dimension,
                    mesh.groups().iter().find(named),
                ));
            }
        }
        Ok(groups)
    }
}

impl<const D: usize> From<&str> for On<D> {
    fn from(name: &str) -> Self {
        Self(vec![Selector::Name(name.into())])
    }
}

impl<const D: usize> From<String> for On<D> {
    fn from(name: String) -> Self {
        Self(vec![Selector::Name(name)])
    }
}

impl<const D: usize> From<i64> for On<D> {
    fn from(tag: i64) -> Self {
        Self(vec![Selector::Tag(tag)])
    }
}

impl<const D: usize> From<i32> for On<D> {
    fn from(tag: i32) -> Self {
        i64::from(tag).into()
    }
}

pub(crate) struct Selection<'a, const D: usize> {
    on: &'a On<D>,
    coarse: &'a Coarse<D>,
    groups: Vec<&'a Group>,
    /// Each list of entities, with the mesh that it belongs to unless that is this one.
    lists: Vec<(&'a [CoarseEntity], Option<&'a Original>)>,
}

impl<const D: usize> Selection<'_, D> {
    pub(crate) fn names(&self, root: RootId, entity: SubEntity<D>) -> bool {
        let entity = self.coarse.label(root, entity);
        let lists = |(list, original): &(&[CoarseEntity], Option<&Original>)| {
            let there =
                original.map_or(Some(entity), |original| original.labels[entity.0 as usize]);
            there.is_some_and(|there| list.binary_search(&there).is_ok())
        };
        self.groups.iter().any(|group| group.contains(entity)) || self.lists.iter().any(lists)
    }

    pub(crate) fn contains(&self, root: RootId, entity: SubEntity<D>) -> bool {
        if self.coarse.is_layer(root) != self.on.is_of_layers() {
            return false;
        }
        let entity = if self.on.is_of_layers() { Face::new(D - 1, 0).local() } else { entity };
        let passes = |s: &Selector<D>| matches!(s, Selector::Test(test) if test(self.coarse.centre(root, entity)));
        self.on.is_all() || self.names(root, entity) || self.on.0.iter().any(passes)
    }
}

fn unknown_group<const D: usize>(
    mesh: &Mesh<D>,
    selector: &Selector<D>,
    dimension: usize,
    other: Option<&Group>,
) -> Error {
    const LISTED: usize = 20;
    let kind = if dimension == D { "cells" } else { "faces" };
    let label =
        |group: &Group| group.name().map_or(group.tag().to_string(), |name| format!("{name:?}"));
    let mut known: Vec<_> =
        mesh.groups().iter().filter(|g| g.dimension() == dimension).map(label).collect();
    let wanted = format!("{selector:?}");
    known.sort_by_cached_key(|label| strsim::damerau_levenshtein(label, &wanted).min(3));
    let more = if known.len() > LISTED { ", …" } else { "" };
    known.truncate(LISTED);
    let cause = match other {
        Some(group) => format!(
            "the group {wanted} has dimension {}, but {kind} have {dimension}",
            group.dimension()
        ),
        None => format!("the mesh has no group {wanted}"),
    };
    Error::InvalidProblem(match known.is_empty() {
        true => format!("{cause}; it has no groups of {kind} at all"),
        false => format!("{cause}; its groups of {kind} are {}{more}", known.join(", ")),
    })
}
