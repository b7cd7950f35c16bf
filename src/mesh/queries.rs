//! The size and the groups of a cell, and the distance from the domain.

use super::entity::{Face, SubEntity};
use super::forest::cell::Place;
use super::geometry::between;
use super::geometry::patch::Patch;
use super::simplex::Simplex;
use super::{CellId, Group, Mesh};
use crate::base::kernel::dot;
use crate::mesh::coarse::RootId;
use crate::polynomials::rule::{Rule, grid_weights};
use crate::polynomials::tensor::indices;

impl<const D: usize> Mesh<D> {
    /// The length, area or volume of a cell.
    #[inline(never)]
    pub fn cell_measure(&self, cell: CellId) -> f64 {
        if let Some(simplex) = self.affine_simplex(cell) {
            return simplex.measure(&self.coarse);
        }
        let of_piece = |place: Place<D>| {
            let grid = [Rule::gauss(self.volume_points(&place)); D];
            dot(&self.coarse.map(&place.patch(), grid).measures(None), &grid_weights(grid).values)
        };
        self.pieces(cell).map(of_piece).sum()
    }

    /// The cell as a whole simplex, if its volume element is constant.
    pub(crate) fn affine_simplex(&self, cell: CellId) -> Option<Simplex<D>> {
        self.simplex(cell).filter(|_| !self.coarse.has_varying_measure(self.root(cell)))
    }

    /// The largest distance between two corners of a cell.
    #[inline(never)]
    pub fn cell_diameter(&self, cell: CellId) -> f64 {
        let corners: Vec<_> = self.corners(cell).collect();
        let pairs = (0..corners.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        pairs.map(|(a, b)| between(corners[a], corners[b])).fold(0.0, f64::max)
    }

    /// About the middle of a cell.
    pub(crate) fn centre_of(&self, cell: CellId) -> [f64; D] {
        match self.is_simplex(cell) {
            // The last corner of every piece is the centre.
            true => self.coarse.corner(self.root(cell), (1 << D) - 1),
            false => self.coarse.map_places(&self.place(cell).patch(), [&[0.5]; D]).point(0),
        }
    }

    /// The corners of a cell; a simplex has some several times.
    pub(crate) fn corners(&self, cell: CellId) -> impl Iterator<Item = [f64; D]> {
        indices([2; D]).map(move |corner| self.point(cell, corner.map(|side| side as f64)))
    }

    /// The groups of cells that a cell belongs to.
    pub fn cell_groups(&self, cell: CellId) -> impl Iterator<Item = &Group> {
        let interior = self.coarse.entity(self.root(cell), SubEntity::INTERIOR);
        self.groups().iter().filter(move |group| group.contains(interior))
    }

    /// How far a point is from the domain; zero if the mesh [contains](Self::contains) it.
    ///
    /// It visits every boundary face, so it suits a message better than a loop.
    #[inline(never)]
    pub fn distance(&self, point: [f64; D]) -> f64 {
        if self.contains(point) {
            return 0.0;
        }
        self.nearest_on_boundary(point).map_or(f64::INFINITY, |search| search.distance)
    }

    /// The point itself if the mesh contains it. One that may lie on the true boundary, just outside the facets
    /// or a curved face, is moved to the nearest point of the mesh. For any other there is none.
    #[inline(never)]
    pub fn nearest_inside(&self, point: [f64; D]) -> Option<[f64; D]> {
        if self.contains(point) {
            return Some(point);
        }
        let found = self
            .nearest_on_boundary(point)
            .filter(|found| found.distance <= self.leeway(found.root, found.face))?;
        Some(found.point(found.fractions)).filter(|&point| self.contains(point))
    }

    fn nearest_on_boundary(&self, point: [f64; D]) -> Option<Search<'_, D>> {
        let faces = self.coarse.boundary_faces();
        let mut searches: Vec<_> =
            faces.map(|(root, face)| Search::new(self, root, face, point)).collect();
        searches.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        searches.into_iter().fold(None, |best: Option<Search<D>>, search| {
            let least = best.as_ref().map_or(f64::INFINITY, |best| best.distance);
            (search.distance - search.reach < least)
                .then(|| search.finish())
                .filter(|found| found.distance < least)
                .or(best)
        })
    }
}

/// A pattern search for the point of a coarse face that is nearest to a target: it moves to the
/// best neighbour on a grid, and halves the grid when there is none.
struct Search<'a, const D: usize> {
    mesh: &'a Mesh<D>,
    root: RootId,
    face: Face,
    target: [f64; D],
    fractions: [f64; D],
    distance: f64,
    /// No point of the face is farther than this from its centre.
    reach: f64,
}

impl<'a, const D: usize> Search<'a, D> {
    /// The most moves and halvings. Some fifty halvings reach rounding.
    const MAX_STEPS: usize = 1000;

    /// Starts at the centre of the face.
    fn new(mesh: &'a Mesh<D>, root: RootId, face: Face, target: [f64; D]) -> Self {
        let mut fractions = [0.5; D];
        fractions[face.axis()] = face.side() as f64;
        let mut search = Self { mesh, root, face, target, fractions, distance: 0.0, reach: 0.0 };
        let centre = search.point(fractions);
        let rim = search.neighbours(0.5).map(|at| between(search.point(at), centre));
        // Twice the sampled radius leaves room for a curved face.
        search.reach = 2.0 * rim.fold(0.0, f64::max);
        search.distance = between(centre, target);
        search
    }

    fn point(&self, fractions: [f64; D]) -> [f64; D] {
        self.mesh.coarse.map_point(&Patch::whole(self.root), fractions).point(0)
    }

    fn neighbours(&self, step: f64) -> impl Iterator<Item = [f64; D]> {
        let across = self.face.axis();
        indices([3; D]).filter(move |index| index[across] == 1).map(move |index| {
            std::array::from_fn(|a| {
                (self.fractions[a] + step * (index[a] as f64 - 1.0)).clamp(0.0, 1.0)
            })
        })
    }

    fn finish(mut self) -> Self {
        let mut step = 0.25;
        for _ in 0..Self::MAX_STEPS {
            let tried = self.neighbours(step).map(|at| (between(self.point(at), self.target), at));
            match tried.filter(|tried| tried.0 < self.distance).min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some(best) => (self.distance, self.fractions) = best,
                None if step < f64::EPSILON => break,
                None => step *= 0.5,
            }
        }
        self
    }
}
