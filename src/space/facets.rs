//! A field on the faces of its mesh, from both sides: what an estimator of jumps integrates.

use std::array::from_fn;

use super::shapes::on_piece;
use super::{Field, Probe};
use crate::mesh::entity::{Face, Region};
use crate::mesh::forest::cell::Place;
use crate::mesh::forest::dyadic::Span;
use crate::mesh::{CellId, Group};
use crate::polynomials::rule::{Grid, Rule, grid_shape, grid_weights};
use crate::polynomials::tensor::indices;

/// Where two cells meet, or a face of a cell on the boundary, with a field on it.
///
/// It is a whole face of its inner cell. The outer cell may be larger, and then has several facets on
/// that face. A side of a triangle or tetrahedron is at least one facet for each of its vertices.
#[derive(Debug, Clone)]
pub struct Facet<const D: usize> {
    field: Field<D>,
    inner: Side<D>,
    outer: Option<Side<D>>,
}

/// A face of a tensor cell, or of a piece of a simplex.
#[derive(Debug, Clone, Copy)]
struct Side<const D: usize> {
    cell: CellId,
    place: Place<D>,
    face: Face,
}

impl<const D: usize> Side<D> {
    fn region(&self) -> Region<D> {
        Region::of(&self.place.spans, self.face.local())
    }
}

/// A quadrature point of a [`Facet`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FacetPoint<const D: usize> {
    /// Where it is.
    pub position: [f64; D],
    /// Its share of the facet's length or area; 1 in one dimension.
    pub weight: f64,
    /// The unit normal that points out of the inner cell.
    pub normal: [f64; D],
    /// The value and gradient of each component in the inner cell.
    pub inner: Vec<Probe<D>>,
    /// The same in the outer cell; empty on the boundary.
    pub outer: Vec<Probe<D>>,
}

impl<const D: usize> Field<D> {
    /// Every facet once: those between cells, and those on the boundary.
    ///
    /// On a [distributed](crate::Mesh::distributed) mesh this call is collective, and gives the
    /// facets of this rank's cells. One between two ranks is given to both.
    #[inline(never)]
    pub fn facets(&self) -> Vec<Facet<D>> {
        let mesh = self.mesh();
        let pieces: Vec<_> = mesh
            .cells()
            .flat_map(|cell| mesh.pieces(cell).map(move |place| (cell, place)))
            .collect();
        let side = |(piece, face): (CellId, Face)| {
            let (cell, place) = pieces[piece.index()];
            Side { cell, place, face }
        };
        let cut = mesh.with_simplices_cut();
        let pairs = cut.contacts().iter().map(|contact| [contact.small, contact.large].map(side));
        let pairs: Vec<_> = pairs.filter(|[inner, outer]| inner.cell != outer.cell).collect();
        let field = self.with_partners(pairs.iter().map(|pair| pair.map(|side| side.cell)));
        let is_own = |side: &Side<D>| mesh.partition().owns(side.cell);
        let inside = pairs
            .iter()
            .filter(|pair| pair.iter().any(is_own))
            .map(|&[inner, outer]| (inner, Some(outer)));
        let boundary = pieces.iter().flat_map(|&(cell, place)| {
            mesh.boundary_faces(&place).map(move |face| Side { cell, place, face })
        });
        let all = inside.chain(boundary.filter(is_own).map(|inner| (inner, None)));
        all.map(|(inner, outer)| Facet { field: field.clone(), inner, outer }).collect()
    }
}

impl<const D: usize> Facet<D> {
    /// The cell on the side of the smaller face.
    pub fn inner(&self) -> CellId {
        self.inner.cell
    }

    /// The cell on the other side; `None` on the boundary.
    pub fn outer(&self) -> Option<CellId> {
        self.outer.map(|outer| outer.cell)
    }

    /// The groups of faces that it lies in.
    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        let mesh = self.field.mesh();
        let (holder, _) = mesh.coarse().holder(self.inner.place.root, &self.inner.region());
        mesh.groups()
            .iter()
            .filter(move |group| group.dimension() + 1 == D && group.contains(holder))
    }

    /// A Gauss rule with the field at its points. Between cells with affine maps, it integrates
    /// any product of two values or derivatives exactly.
    #[inline(never)]
    pub fn points(&self) -> Vec<FacetPoint<D>> {
        let Side { cell, place, face } = self.inner;
        let mesh = self.field.mesh();
        let grid = self.grid();
        let mapped = mesh.coarse().map(&place.patch(), grid);
        let weights = grid_weights(grid);
        let areas = mapped.measures(Some(face));
        let normals = mapped.normals(face);
        let point = |(q, index): (usize, [usize; D])| {
            let at = from_fn(|axis| grid[axis].fractions[index[axis]]);
            let beyond = |outer: Side<D>| {
                self.field.in_piece(outer.cell, &outer.place, self.seen_from(outer, at))
            };
            FacetPoint {
                position: mapped.point(q),
                weight: weights.values[q] * areas[q],
                normal: from_fn(|i| normals[i * mapped.len() + q]),
                inner: self.field.in_piece(cell, &place, at),
                outer: self.outer.map(beyond).unwrap_or_default(),
            }
        };
        indices(grid_shape(grid)).enumerate().map(point).collect()
    }

    fn grid(&self) -> Grid<'static, D> {
        let Side { cell, place, face } = self.inner;
        let mesh = self.field.mesh();
        let cells = [cell].into_iter().chain(self.outer());
        let modes = cells
            .flat_map(|cell| on_piece(self.field.blocks().layout.shape(cell)))
            .fold(1, usize::max);
        let mut grid = [Rule::gauss(modes + mesh.geometry_points(&place) - 1); D];
        grid[face.axis()] = Rule::end(face.side());
        grid
    }

    /// The fractions of the outer cell at which it has the point with these fractions of the inner.
    fn seen_from(&self, outer: Side<D>, fractions: [f64; D]) -> [f64; D] {
        let mesh = self.field.mesh();
        let [from, to] =
            [self.inner, outer].map(|side| mesh.coarse().holder(side.place.root, &side.region()).1);
        let facet = to.to_local(&from.to_common(&self.inner.region()));
        from_fn(|axis| {
            let own = (0..D).find(|&own| from.common_axis(own) == to.common_axis(axis));
            let Some(own) = own.filter(|_| facet.extended[axis]) else {
                return outer.face.side() as f64;
            };
            let is_reversed = from.is_reversed(own) != to.is_reversed(axis);
            let along = if is_reversed { 1.0 - fractions[own] } else { fractions[own] };
            let part = outer.place.spans[axis].part(Span(facet.centre[axis]));
            part.ends[0].from_lower + part.ratio * along
        })
    }
}
