//! Periodic sides: faces of the boundary that are joined to others, as if their cells were neighbours.
//!
//! The cells keep their own vertices, and so their places. Only the entities on the two sides become one.

use std::array::from_fn;

use petgraph::unionfind::UnionFind;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::mesh::Mesh;
use crate::mesh::coarse::{Coarse, CoarseEntity, RootId};
use crate::mesh::entity::{EXTENDED, Face, SubEntity};
use crate::mesh::geometry::locator::padded;
use crate::mesh::geometry::{Matrix, between, inverse};
use crate::{Error, Result};

/// A point may miss its image by this share of the size of its face.
const SLACK: f64 = 1e-4;

/// `x ↦ matrix · x + shift`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Motion<const D: usize> {
    pub matrix: Matrix<D>,
    pub shift: [f64; D],
}

impl<const D: usize> Motion<D> {
    fn translation(shift: [f64; D]) -> Self {
        Self { matrix: from_fn(|i| from_fn(|j| f64::from(i == j))), shift }
    }

    fn of(&self, point: [f64; D]) -> [f64; D] {
        from_fn(|i| self.shift[i] + (0..D).map(|j| self.matrix[i][j] * point[j]).sum::<f64>())
    }

    fn reversed(&self) -> Self {
        let turn = Self { matrix: inverse(&self.matrix), shift: [0.0; D] };
        Self { shift: turn.of(self.shift).map(|x| -x), ..turn }
    }

    pub(crate) fn is_translation(&self) -> bool {
        let identity = Self::translation(self.shift).matrix;
        (0..D).all(|i| between(self.matrix[i], identity[i]) < 1e-9)
    }
}

/// A face of a coarse cell.
type Side = (RootId, Face);

/// Two sides that have been joined.
#[derive(Debug, Clone)]
pub(crate) struct Seam<const D: usize> {
    /// It takes the first side to the second.
    pub motion: Motion<D>,
    pub pairs: Vec<FacePair>,
}

#[derive(Debug, Clone)]
pub(crate) struct FacePair {
    /// On the first side and on the second.
    pub faces: [Side; 2],
    /// The corners of the two cells that become one.
    corners: Vec<[usize; 2]>,
}

impl FacePair {
    /// The vertices that become one.
    pub(crate) fn vertices<const D: usize>(
        &self,
        coarse: &Coarse<D>,
    ) -> impl Iterator<Item = [usize; 2]> {
        let vertex =
            |side: usize, corner: usize| coarse.vertices_of(self.faces[side].0)[corner] as usize;
        self.corners.iter().map(move |corners| from_fn(|side| vertex(side, corners[side])))
    }

    /// The same for all vertices, edges and the face itself.
    fn entities<const D: usize>(
        &self,
        coarse: &Coarse<D>,
    ) -> impl Iterator<Item = [CoarseEntity; 2]> {
        let [(first, face), (second, _)] = self.faces;
        face.local().closure().map(move |local: SubEntity<D>| {
            let images =
                || self.corners.iter().filter(|pair| local.corners().any(|c| c == pair[0]));
            let digit = |axis: usize| {
                let mut sides = images().map(|pair| pair[1] >> axis & 1);
                sides.next().filter(|&side| sides.all(|other| other == side)).unwrap_or(EXTENDED)
            };
            [coarse.entity(first, local), coarse.entity(second, SubEntity(from_fn(digit)))]
        })
    }
}

/// Why the sides of the pair with this index cannot be joined.
pub(crate) struct Mismatch {
    pub pair: usize,
    pub error: Error,
}

impl<const D: usize> Mesh<D> {
    /// The coarse mesh with pairs of sides joined. Each side is a list of faces on the boundary.
    ///
    /// A mixed mesh is fully cut if the two sides of a pair are cut differently, or a cell reaches from one to the other.
    #[inline(never)]
    pub(crate) fn joined(&self, sides: &[[Vec<Side>; 2]]) -> Result<Self, Mismatch> {
        let coarse = self.coarse();
        let cut_sides = || -> Vec<_> {
            sides
                .iter()
                .map(|pair| pair.each_ref().map(|side| coarse.fully_cut_faces(side)))
                .collect()
        };
        let mut joined = match self.joined_cells(sides) {
            Ok(joined) => joined,
            Err(mismatch) => return self.fully_cut().ok_or(mismatch)?.joined(&cut_sides()),
        };
        joined.full_cut = coarse.full_cut.as_ref().map(|recipe| {
            let sides = cut_sides();
            recipe.then(move |cut| cut.joined(&sides).map_err(|mismatch| mismatch.error))
        });
        Ok(Self::from_coarse(joined).distributed(self.ranks()))
    }

    fn joined_cells(&self, sides: &[[Vec<Side>; 2]]) -> Result<Coarse<D>, Mismatch> {
        let general = |error| Mismatch { pair: 0, error };
        if !self.coarse().seams.is_empty() {
            return Err(general(Error::InvalidMesh(
                "give all its periodic sides in one call".into(),
            )));
        }
        let mut joined = join(self.coarse(), sides)?;
        if joined.cuttings.is_empty() && meets_itself(&joined).is_some() {
            let halves = |&(root, face): &Side| {
                face.local::<D>().corners().map(move |c| (RootId((root.0 << D) + c as u32), face))
            };
            let halves = |side: &Vec<Side>| side.iter().flat_map(halves).collect();
            let sides: Vec<_> = sides.iter().map(|pair| pair.each_ref().map(halves)).collect();
            joined = join(&self.coarse().halved().map_err(general)?, &sides)?;
        }
        if let Some(root) = meets_itself(&joined) {
            let at = joined.centre(root, SubEntity::INTERIOR);
            return Err(general(Error::InvalidMesh(format!(
                "the element at {at:?} reaches from one periodic side to the other where they meet; mesh that corner with at least two elements"
            ))));
        }
        Ok(joined)
    }
}

/// A cell that has one entity twice.
fn meets_itself<const D: usize>(coarse: &Coarse<D>) -> Option<RootId> {
    let has_twins = |root: &RootId| {
        let mut entities: Vec<_> =
            SubEntity::all().map(|local| coarse.entity(*root, local)).collect();
        entities.sort_unstable();
        entities.windows(2).any(|pair| pair[0] == pair[1])
    };
    coarse.seams.iter().flat_map(|seam| &seam.pairs).map(|pair| pair.faces[0].0).find(has_twins)
}

fn join<const D: usize>(
    coarse: &Coarse<D>,
    sides: &[[Vec<Side>; 2]],
) -> Result<Coarse<D>, Mismatch> {
    let seam = |(pair, sides)| seam(coarse, sides).map_err(|error| Mismatch { pair, error });
    let seams = sides.iter().enumerate().map(seam).collect::<Result<Vec<_>, _>>()?;
    let pairs = || seams.iter().flat_map(|seam| &seam.pairs);
    let mut twins = UnionFind::<usize>::new(coarse.points.len());
    pairs().flat_map(|pair| pair.vertices(coarse)).for_each(|[a, b]| _ = twins.union(a, b));
    // With twins numbered in a row, both sides order their vertices alike, and so agree on all axes.
    let mut lowest = vec![usize::MAX; coarse.points.len()];
    (0..lowest.len()).rev().for_each(|vertex| lowest[twins.find(vertex)] = vertex);
    let renumbered =
        coarse.on_vertices(&coarse.points, &coarse.vertices, |v| lowest[twins.find(v)]);
    let mut joined = renumbered.map_err(|error| Mismatch { pair: 0, error })?;

    let mut same = UnionFind::<u32>::new(joined.entity_count());
    pairs().flat_map(|pair| pair.entities(&joined)).for_each(|[a, b]| _ = same.union(a.0, b.0));
    for (index, seam) in seams.iter().enumerate() {
        if let Some(&FacePair { faces: [(root, face), _], .. }) =
            seam.pairs.iter().find(|pair| !joined.join_faces(pair.faces))
        {
            let at = joined.centre(root, face.local());
            let error = Error::InvalidMesh(format!(
                "the face at {at:?} or its image is on two periodic sides"
            ));
            return Err(Mismatch { pair: index, error });
        }
    }
    joined.identify(|entity| CoarseEntity(same.find(entity.0)));
    let class = |root: RootId| twins.find(coarse.vertices_of(root)[0] as usize);
    joined.forbid_whole(|simplex| {
        simplex.roots().any(|a| simplex.roots().any(|b| a < b && class(a) == class(b)))
    });
    joined.seams = seams;
    Ok(joined)
}

/// Matches two sides by the translation between them, or else by a motion that the mesh file names.
fn seam<const D: usize>(coarse: &Coarse<D>, [first, second]: &[Vec<Side>; 2]) -> Result<Seam<D>> {
    let lowest = |side: &[Side], axis: usize| {
        let corners = side
            .iter()
            .flat_map(|&(root, face)| face.local::<D>().corners().map(move |c| (root, c)));
        corners
            .map(|(root, corner)| coarse.corner(root, corner)[axis])
            .fold(f64::INFINITY, f64::min)
    };
    let translation =
        Motion::translation(from_fn(|axis| lowest(second, axis) - lowest(first, axis)));
    let named = coarse.motions.iter().flat_map(|motion| [*motion, motion.reversed()]);
    let centre = |&(root, face): &Side| coarse.centre(root, face.local());
    let tree = RTree::bulk_load(
        second.iter().map(|side| GeomWithData::new(padded(centre(side)), *side)).collect(),
    );
    let matched = |motion: Motion<D>| {
        let pair = |own: &Side| {
            let nearest = tree.nearest_neighbor(padded(motion.of(centre(own))));
            nearest.and_then(|other| face_pair(coarse, &motion, [*own, other.data])).ok_or(*own)
        };
        first.iter().map(pair).collect::<Result<Vec<_>, Side>>().map(|pairs| Seam { motion, pairs })
    };
    let found = matched(translation)
        .or_else(|side| named.into_iter().find_map(|m| matched(m).ok()).ok_or(side));
    let (side, partner) = match found {
        Ok(seam) if first.len() == second.len() => return Ok(seam),
        Ok(seam) => {
            let is_left = |side: &&Side| seam.pairs.iter().all(|pair| pair.faces[1] != **side);
            (*second.iter().find(is_left).unwrap_or(&second[0]), "first")
        }
        Err(side) => (side, "second"),
    };
    Err(Error::InvalidMesh(format!(
        "the periodic sides do not match: the face at {:?} has no image on the {partner} side, {:?} apart; in Gmsh, mesh them alike with `Periodic Curve` or `Periodic Surface`",
        centre(&side),
        translation.shift
    )))
}

/// `None` unless the motion takes the centre and each corner of one face to those of another.
fn face_pair<const D: usize>(
    coarse: &Coarse<D>,
    motion: &Motion<D>,
    faces: [Side; 2],
) -> Option<FacePair> {
    let [(first, own), (second, other)] = faces;
    let centre = coarse.centre(first, own.local());
    let size = between(centre, coarse.centre(first, SubEntity::INTERIOR));
    let size = own
        .local::<D>()
        .corners()
        .map(|c| between(coarse.corner(first, c), centre))
        .fold(size, f64::max);
    let miss = |from, to| between(motion.of(from), to);
    let image = |corner: usize| {
        let miss =
            |other: &usize| miss(coarse.corner(first, corner), coarse.corner(second, *other));
        let nearest = other.local::<D>().corners().min_by(|a, b| miss(a).total_cmp(&miss(b)))?;
        (miss(&nearest) <= SLACK * size).then_some([corner, nearest])
    };
    let corners = own.local::<D>().corners().map(image).collect::<Option<_>>()?;
    (faces[0] != faces[1] && miss(centre, coarse.centre(second, other.local())) <= SLACK * size)
        .then_some(FacePair { faces, corners })
}
