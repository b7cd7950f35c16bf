//! Coarse cells with their geometry and tags, and the forest of cells that refinement makes of them.

mod any;
pub(crate) mod coarse;
pub(crate) mod elements;
pub(crate) mod entity;
pub(crate) mod facets;
pub(crate) mod forest;
pub(crate) mod geometry;
pub(crate) mod import;
pub(crate) mod partition;
mod queries;
mod revolution;
pub(crate) mod shape;
pub(crate) mod simplex;

use std::array::from_fn;
use std::sync::Arc;

pub use any::AnyMesh;
pub use coarse::Group;
pub use forest::cell::{CellId, Memo};
pub use forest::dyadic::MAX_LEVEL;
pub use forest::plan::{Plan, Subdivision};
pub use geometry::curves::{Curve, TrueShape};
pub use import::builder::MeshBuilder;
pub use shape::ElementShape;

use crate::base::kernel::dot;
use crate::base::parallel;
use crate::polynomials::rule::Rule;
use crate::polynomials::simplex::highest_degree;
use crate::polynomials::simplex::pieces::collapsed;
use crate::{Error, Ranks, Result};
use coarse::{Coarse, RootId};
use entity::Face;
use forest::cell::{Cell, Place};
use forest::contact::{Contact, Contacts};
use forest::plan::{Change, check_degrees};
use forest::{Forest, Growth};
use partition::Partition;
use simplex::Simplex;

/// The most cells that a coarse mesh may have.
pub(crate) const MAX_CELLS: usize = 20_000_000;

/// Intervals, quadrilaterals or hexahedra, each with a polynomial degree along each of its axes; and
/// triangles or tetrahedra, each with one total degree until it is *cut* into such cells.
///
/// A mesh never changes: refining makes a new one. Clones share their memory. A new mesh has
/// degree 2, or 1 from 20 000 cells up, and at least the order of its geometry.
///
/// Methods that take a [`CellId`] panic if the mesh has no such cell, as indexing a slice does.
#[derive(Clone)]
pub struct Mesh<const D: usize> {
    coarse: Arc<Coarse<D>>,
    forest: Arc<Forest<D>>,
    contacts: Arc<[Contact]>,
    partition: Arc<Partition>,
}

impl<const D: usize> Mesh<D> {
    /// The unrefined mesh. Its degree is 2, or 1 if it has so many cells that this may be enough,
    /// and never below the order of its geometry.
    pub(crate) fn from_coarse(coarse: Coarse<D>) -> Self {
        const FINE: usize = 20_000;
        let cells = coarse.root_count() - D * coarse.simplex_roots().count();
        let (degree, memo) = (coarse.order.max(if cells < FINE { 2 } else { 1 }), Memo::default());
        let leaf = |root: usize| match coarse.piece_numbers.get(root) {
            Some(Some(_)) if degree <= highest_degree(D) => Growth::Simplex { degree, memo },
            _ => Growth::Leaf { degrees: [degree; D], memo },
        };
        let forest = Forest::grow(0..coarse.root_count(), leaf);
        let contacts = Contacts::find(&coarse, &forest).nested.into();
        let partition = Partition::new(&Ranks::default(), &coarse, &forest.cells, None);
        Self { coarse: Arc::new(coarse), forest: Arc::new(forest), contacts, partition }
    }

    /// Other trees on the same coarse cells, split further until, of any two faces that overlap, one
    /// contains the other.
    pub(crate) fn with_nested_forest(&self, mut forest: Forest<D>) -> Self {
        loop {
            let Contacts { nested, crossed } = Contacts::find(&self.coarse, &forest);
            if crossed.is_empty() {
                return self.with_cells(forest, nested.into());
            }
            let mut axes = vec![[false; D]; forest.cells.len()];
            crossed.iter().for_each(|&(cell, axis)| axes[cell.index()][axis] = true);
            let split = |(cell, axes): (&Cell<D>, _)| {
                Subdivision::split(axes, |_| Subdivision::cell(cell.degrees))
            };
            let splits: Vec<_> = forest.cells.iter().zip(axes).map(split).collect();
            let change =
                |cell: CellId| (Some(&splits[cell.index()]), forest.cells[cell.index()].memo);
            forest = forest.changed(&self.coarse, change, |_| None);
        }
    }

    /// Other trees on the same coarse cells, unless two of their faces cross.
    pub(crate) fn with_forest(&self, forest: Forest<D>) -> Option<Self> {
        let Contacts { nested, crossed } = Contacts::find(&self.coarse, &forest);
        crossed.is_empty().then(|| self.with_cells(forest, nested.into()))
    }

    /// The same cells as a refinement of another mesh, if that has equal coarse cells.
    pub(crate) fn on_equal_coarse(&self, other: &Self) -> Option<Self> {
        let (a, b) = (&self.coarse, &other.coarse);
        let centre = |coarse: &Coarse<D>, root| coarse.centre(root, entity::SubEntity::INTERIOR);
        let is_equal = (&a.points, &a.vertices, &a.piece_numbers)
            == (&b.points, &b.vertices, &b.piece_numbers)
            && a.roots().all(|root| centre(a, root) == centre(b, root));
        is_equal.then(|| Self { coarse: b.clone(), ..self.clone() })
    }

    fn with_cells(&self, forest: Forest<D>, contacts: Arc<[Contact]>) -> Self {
        let partition =
            Partition::new(self.ranks(), &self.coarse, &forest.cells, Some(&self.partition));
        Self { coarse: self.coarse.clone(), forest: Arc::new(forest), contacts, partition }
    }

    /// The same mesh, with the work on its cells shared among these ranks. Each must pass the same one.
    ///
    /// Every mesh that is made from it is distributed too, and balanced anew. Solving, estimating,
    /// marking, refining and whatever a field or solution on it computes are then collective: all
    /// ranks make the same calls with the same arguments, and get the same results and errors.
    #[inline(never)]
    pub fn distributed(&self, ranks: &Ranks) -> Self {
        let partition =
            Partition::new(ranks, &self.coarse, &self.forest.cells, Some(&self.partition));
        Self { partition, ..self.clone() }
    }

    /// Those that it is [distributed](Self::distributed) over; by default, this process alone.
    pub fn ranks(&self) -> &Ranks {
        &self.partition.ranks
    }

    /// The rank that owns a cell.
    pub fn rank_of(&self, cell: CellId) -> usize {
        self.partition.rank_of(cell)
    }

    /// The cells of this rank, in the order of their indices: all, unless it is distributed.
    pub fn own_cells(&self) -> impl ExactSizeIterator<Item = CellId> {
        self.partition.cells()
    }

    /// The same cells, all with this degree, or with the order of the geometry if that is higher.
    /// Triangles are cut above degree 14, and tetrahedra above 8.
    #[inline(never)]
    pub fn with_degree(&self, degree: usize) -> Result<Self> {
        check_degrees([degree; D])?;
        let leaf = Subdivision::cell([degree.max(self.coarse.order); D]);
        let change = |cell| (Some(&leaf), self.memo(cell));
        Ok(self.with_nested_forest(self.forest.changed(&self.coarse, change, |_| None)))
    }

    /// The same mesh with every triangle and tetrahedron cut into tensor cells of its degree.
    #[inline(never)]
    pub fn with_simplices_cut(&self) -> Self {
        self.cut_where(&|_| true)
    }

    /// The same for the whole simplices that pass a test.
    pub(crate) fn cut_where(&self, test: &dyn Fn(Simplex<D>) -> bool) -> Self {
        let mut cut = self.cells().filter(|&cell| self.simplex(cell).is_some_and(test)).peekable();
        if cut.peek().is_none() {
            return self.clone();
        }
        let mut changes = vec![None; self.cell_count()];
        cut.for_each(|cell| {
            changes[cell.index()] =
                Some(Subdivision::cut(|_| Subdivision::cell(self.degrees(cell))))
        });
        let change = |cell: CellId| (changes[cell.index()].as_ref(), self.memo(cell));
        self.with_nested_forest(self.forest.changed(&self.coarse, change, |_| None))
    }

    /// Carries out a plan, or refuses all of it.
    ///
    /// In three dimensions further cells are split where two faces would overlap without one
    /// containing the other. Apart from that, refinement never spreads.
    #[inline(never)]
    pub fn refined(&self, plan: &Plan<D>) -> Result<Self> {
        match self.partition.is_split() {
            true => self.refined_alike(&plan.pooled(self.ranks())),
            false => self.refined_alike(plan),
        }
    }

    /// For a plan that is the same on all ranks.
    pub(crate) fn refined_alike(&self, plan: &Plan<D>) -> Result<Self> {
        let named = plan.changes.iter().map(|c| c.0).chain(plan.memos.iter().map(|m| m.0));
        if let Some(cell) = named.max().filter(|cell| cell.index() >= self.cell_count()) {
            let (cell, count) = (cell.index(), self.cell_count());
            return Err(Error::InvalidPlan(format!(
                "it names cell {cell} of a mesh with {count} cells"
            )));
        }
        let mut changes = vec![None; self.cell_count()];
        for (cell, change) in &plan.changes {
            match change {
                Change::Replace(subdivision) => subdivision.check(&self.cell(*cell).place)?,
                Change::Merge(degrees) => check_degrees(*degrees)?,
            }
            changes[cell.index()] = Some(change);
        }
        let mut memos: Vec<Memo> = self.forest.cells.iter().map(|cell| cell.memo).collect();
        plan.memos.iter().for_each(|&(cell, memo)| memos[cell.index()] = memo);
        let forest = self.forest.changed(
            &self.coarse,
            |cell| match changes[cell.index()] {
                Some(Change::Replace(subdivision)) => (Some(subdivision), memos[cell.index()]),
                _ => (None, memos[cell.index()]),
            },
            |family| {
                changes[family].iter().try_fold([1; D], |highest, change| match change {
                    Some(Change::Merge(degrees)) => Some(from_fn(|a| degrees[a].max(highest[a]))),
                    _ => None,
                })
            },
        );
        plan.later
            .iter()
            .try_fold(self.with_nested_forest(forest), |mesh, next| mesh.refined_alike(next))
    }

    /// The number of cells.
    pub fn cell_count(&self) -> usize {
        self.forest.cells.len()
    }

    /// All cells, in the order of their indices.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = CellId> + use<D> {
        (0..self.cell_count()).map(CellId::new)
    }

    /// Whether a cell is a whole triangle or tetrahedron.
    #[inline]
    pub fn is_simplex(&self, cell: CellId) -> bool {
        self.cell(cell).is_simplex
    }

    /// The polynomial degree of a cell along each of its axes. A simplex has its total degree along all.
    pub fn degrees(&self, cell: CellId) -> [usize; D] {
        self.forest.cells[cell.index()].degrees
    }

    /// How often the coarse cell was halved along each axis to make this cell.
    pub fn levels(&self, cell: CellId) -> [usize; D] {
        self.cell(cell).place.spans.map(forest::dyadic::Span::level)
    }

    /// What a strategy left on a cell with [`Plan::remember`].
    pub fn memo(&self, cell: CellId) -> Memo {
        self.forest.cells[cell.index()].memo
    }

    /// The point at the given fractions, from 0 to 1, of a cell's axes. A simplex is covered by a
    /// collapsed cube, whose corners are its vertices and whose centre is its centroid.
    #[inline(never)]
    pub fn point(&self, cell: CellId, fractions: [f64; D]) -> [f64; D] {
        match self.simplex(cell) {
            Some(simplex) => simplex.position(&self.coarse, collapsed(fractions)),
            None => self.coarse.map_point(&self.place(cell).patch(), fractions).point(0),
        }
    }

    /// For each axis, whether a cell can be halved again without its points running together in
    /// floating point or its level passing [`MAX_LEVEL`].
    #[inline(never)]
    pub fn can_split(&self, cell: CellId) -> [bool; D] {
        if self.is_simplex(cell) { [true; D] } else { self.can_split_place(self.place(cell)) }
    }

    pub(crate) fn can_split_place(&self, place: &Place<D>) -> [bool; D] {
        let divisible = self.coarse.divisible(&place.patch());
        from_fn(|axis| divisible[axis] && place.spans[axis].level() < MAX_LEVEL)
    }

    /// The named or numbered sets of cells and faces.
    pub fn groups(&self) -> &[Group] {
        &self.coarse.groups
    }

    /// The group of this name.
    pub fn group(&self, name: &str) -> Option<&Group> {
        self.groups().iter().find(|group| group.name() == Some(name))
    }

    /// The length, area or volume of the domain.
    #[inline(never)]
    pub fn measure(&self) -> f64 {
        self.cells().map(|cell| self.cell_measure(cell)).sum()
    }

    /// Gauss points per axis that integrate the volume element: exactly for a polynomial map, and to about
    /// rounding for an arc.
    pub(crate) fn volume_points(&self, place: &Place<D>) -> usize {
        match self.coarse.curved_maps[place.root.index()].as_ref().and_then(|map| map.degree()) {
            Some(degree) => ((D + usize::from(self.coarse.is_axisymmetric)) * degree).div_ceil(2),
            None => self.geometry_points(place),
        }
    }

    /// The same for the element of area too, which on a curved cell is no polynomial.
    pub(crate) fn geometry_points(&self, place: &Place<D>) -> usize {
        match self.coarse.curved_maps[place.root.index()] {
            Some(_) => (D * self.coarse.order).div_ceil(2).max(12),
            None => D.div_ceil(2) + usize::from(self.coarse.is_axisymmetric),
        }
    }

    /// Per axis, the Gauss points that the metric of a curved cell needs whatever the degree. Where an
    /// edge turns by `θ`, its Legendre coefficients fall by about `tan(θ/4)` per degree.
    pub(crate) fn metric_points(&self, place: &Place<D>) -> [usize; D] {
        const DIGITS: f64 = 13.0;
        if self.coarse.curved_maps[place.root.index()].is_none() {
            return [0; D];
        }
        let corners = self.coarse.map(&place.patch(), [Rule::lobatto(2); D]);
        from_fn(|axis| {
            let tangent = |corner: usize| corners.jacobian(corner).map(|row| row[axis]);
            let turn = |corner: usize| {
                let [a, b] = [tangent(corner), tangent(corner ^ 1 << axis)];
                (dot(&a, &b) / (geometry::norm(&a) * geometry::norm(&b))).clamp(-1.0, 1.0).acos()
            };
            let decay = (0.25 * (0..1 << D).map(turn).fold(0.0, f64::max)).tan();
            ((1.0 - 0.5 * DIGITS / decay.log10()) as usize).min(if D == 3 { 12 } else { 24 })
        })
    }

    /// About the number of coefficients, as a measure of the work on this mesh.
    pub(crate) fn weight(&self) -> usize {
        self.forest.cells.iter().map(|cell| cell.weight(1)).sum()
    }

    /// Runs one stage of the work on this mesh. Messages to other ranks stay on this thread.
    pub(crate) fn stage<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        parallel::stage(self.weight() / self.ranks().count(), !self.ranks().is_mpi(), work)
    }

    pub(crate) fn partition(&self) -> &Arc<Partition> {
        &self.partition
    }

    pub(crate) fn coarse(&self) -> &Arc<Coarse<D>> {
        &self.coarse
    }

    pub(crate) fn forest(&self) -> &Forest<D> {
        &self.forest
    }

    #[inline]
    pub(crate) fn cell(&self, cell: CellId) -> &Cell<D> {
        &self.forest.cells[cell.index()]
    }

    /// The place of a tensor cell.
    #[inline]
    pub(crate) fn place(&self, cell: CellId) -> &Place<D> {
        debug_assert!(!self.is_simplex(cell), "a whole simplex has no one place");
        &self.cell(cell).place
    }

    /// The coarse cell that a cell lies in; for a whole simplex, its first piece.
    #[inline]
    pub(crate) fn root(&self, cell: CellId) -> RootId {
        self.cell(cell).place.root
    }

    #[inline]
    pub(crate) fn simplex(&self, cell: CellId) -> Option<Simplex<D>> {
        self.is_simplex(cell).then(|| self.coarse.simplex(self.root(cell))).flatten()
    }

    pub(crate) fn has_simplices(&self) -> bool {
        self.forest.cells.iter().any(|cell| cell.is_simplex)
    }

    /// The boxes that make up a cell: its own place, or the pieces of a whole simplex.
    pub(crate) fn pieces(&self, cell: CellId) -> impl Iterator<Item = Place<D>> + Clone + use<D> {
        let Cell { place, is_simplex, .. } = *self.cell(cell);
        let count = if is_simplex { D as u32 + 1 } else { 1 };
        (0..count).map(move |piece| Place { root: RootId(place.root.0 + piece), ..place })
    }

    /// The one of them that lies in a coarse cell.
    pub(crate) fn piece_in(&self, cell: CellId, root: RootId) -> Place<D> {
        Place { root, ..self.cell(cell).place }
    }

    pub(crate) fn contacts(&self) -> &[Contact] {
        &self.contacts
    }

    /// Those with a cell of this rank.
    pub(crate) fn own_contacts(&self) -> Vec<&Contact> {
        let is_own =
            |c: &&Contact| self.partition.owns(c.small.0) || self.partition.owns(c.large.0);
        self.contacts.iter().filter(is_own).collect()
    }

    /// The faces of a place that lie on the boundary of the domain.
    pub(crate) fn boundary_faces(
        &self,
        place: &Place<D>,
    ) -> impl Iterator<Item = Face> + use<'_, D> {
        let place = *place;
        Face::all::<D>().filter(move |&face| {
            place.spans[face.axis()].reaches(face.side())
                && self.coarse.across(place.root, face).is_none()
                && !self.coarse.is_layer(place.root)
        })
    }

    /// Whether both have the same cells with the same degrees.
    pub(crate) fn same_cells(&self, other: &Self) -> bool {
        let key = |cell: &Cell<D>| (cell.place, cell.is_simplex, cell.degrees);
        Arc::ptr_eq(&self.coarse, &other.coarse)
            && (Arc::ptr_eq(&self.forest, &other.forest)
                || self.forest.cells.iter().map(key).eq(other.forest.cells.iter().map(key)))
    }
}

impl<const D: usize> std::fmt::Debug for Mesh<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Mesh<{D}> of {} cells", self.cell_count())
    }
}
