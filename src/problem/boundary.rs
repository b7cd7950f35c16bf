//! Boundary conditions, and the sets of faces or cells that conditions and materials apply to.

use std::sync::Arc;

use super::Coefficient;
use crate::mesh::coarse::{Coarse, CoarseEntity, RootId};
use crate::mesh::entity::SubEntity;
use crate::mesh::{Group, Mesh};
use crate::{Error, Result};

/// A boundary condition; `n` is the outward normal.
#[derive(Debug, Clone)]
pub struct Condition<const D: usize> {
    pub(crate) value: Coefficient<D>,
    /// `None` for a Dirichlet condition.
    pub(crate) robin: Option<Coefficient<D>>,
    pub(crate) component: Option<usize>,
}

impl<const D: usize> Condition<D> {
    /// `u = value`. It may also be set on a group of faces inside the domain.
    pub fn dirichlet(value: impl Into<Coefficient<D>>) -> Self {
        Self { value: value.into(), robin: None, component: None }
    }

    /// `n·A∇u = value`; in elasticity, a traction. A [load](super::Equation::load) `g` on the test
    /// gradient makes it `n·(A∇u − g)`.
    pub fn neumann(value: impl Into<Coefficient<D>>) -> Self {
        Self::robin(0.0, value)
    }

    /// `n·A∇u + coefficient · u = value`.
    pub fn robin(coefficient: impl Into<Coefficient<D>>, value: impl Into<Coefficient<D>>) -> Self {
        Self { value: value.into(), robin: Some(coefficient.into()), component: None }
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
}

impl<const D: usize> std::fmt::Debug for Selector<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::All => f.write_str("all"),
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

    /// The boundary faces or cells of the coarse mesh whose centres pass a test.
    pub fn centres(test: impl Fn([f64; D]) -> bool + Send + Sync + 'static) -> Self {
        Self(vec![Selector::Test(Arc::new(test))])
    }

    pub(crate) fn entities(mesh: &Mesh<D>, mut entities: Vec<CoarseEntity>) -> Self {
        entities.sort_unstable();
        Self(vec![Selector::Entities(entities.into(), cell_hash(mesh))])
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
        if self.0.iter().any(|s| matches!(s, Selector::Entities(_, own) if *own != cell_hash(mesh)))
        {
            return Err(Error::InvalidProblem("it was read for another mesh than this one".into()));
        }
        Ok(Selection { on: self, coarse: mesh.coarse(), groups: self.groups(mesh, dimension)? })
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
}

impl<const D: usize> Selection<'_, D> {
    pub(crate) fn names(&self, root: RootId, entity: SubEntity<D>) -> bool {
        let entity = self.coarse.entity(root, entity);
        let lists = |s: &Selector<D>| matches!(s, Selector::Entities(all, _) if all.binary_search(&entity).is_ok());
        self.groups.iter().any(|group| group.contains(entity)) || self.on.0.iter().any(lists)
    }

    pub(crate) fn contains(&self, root: RootId, entity: SubEntity<D>) -> bool {
        let passes = |s: &Selector<D>| matches!(s, Selector::Test(test) if test(self.coarse.centre(root, entity)));
        self.on.is_all() || self.names(root, entity) || self.on.0.iter().any(passes)
    }
}

fn cell_hash<const D: usize>(mesh: &Mesh<D>) -> u64 {
    std::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, &mesh.coarse().vertices)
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
