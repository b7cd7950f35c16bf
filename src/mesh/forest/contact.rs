//! Which tensor cells touch across a face. Whole simplices take no part: the coarse mesh says all of them.

use super::cell::{CellId, Place, child_count};
use super::dyadic::{Span, UNIT};
use super::{Cursor, Forest, Node};
use crate::mesh::coarse::Coarse;
use crate::mesh::entity::{Face, Orientation, Region};

/// Two cells with a common piece of face: the whole face of the first.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Contact {
    pub small: (CellId, Face),
    pub large: (CellId, Face),
    /// Whether the second face is strictly larger.
    pub hanging: bool,
}

/// All contacts of a forest.
#[derive(Default)]
pub(crate) struct Contacts {
    pub nested: Vec<Contact>,
    /// For each pair of faces that overlap with neither containing the other: a cell and an axis
    /// to halve it along. This happens only in three dimensions.
    pub crossed: Vec<(CellId, usize)>,
}

/// One side of a plane that is being searched for contacts.
#[derive(Clone, Copy)]
struct Side<const D: usize> {
    face: Face,
    /// Leads to coordinates that both sides share; `None` inside one coarse cell.
    orientation: Option<Orientation<D>>,
}

impl<const D: usize> Side<D> {
    /// The face of a place in shared coordinates; across the face it is given the whole span.
    fn footprint(&self, place: &Place<D>) -> [Span; D] {
        let region = Region::of(&place.spans, self.face.local());
        let region = self.orientation.map_or(region, |orientation| orientation.to_common(&region));
        std::array::from_fn(|a| Span(if region.extended[a] { region.centre[a] } else { UNIT / 2 }))
    }
}

impl Contacts {
    /// Walks down both sides of every plane at once, in time proportional to the nodes.
    pub(crate) fn find<const D: usize>(coarse: &Coarse<D>, forest: &Forest<D>) -> Self {
        let mut contacts = Self::default();
        for root in coarse.roots().filter(|&root| !forest.is_whole(root)) {
            contacts.inside(forest, &forest.root(root));
            for face in Face::all::<D>() {
                let Some((other, other_face)) = coarse.across(root, face) else { continue };
                if (root, face.index()) < (other, other_face.index()) && !forest.is_whole(other) {
                    let entity = coarse.entity(root, face.local());
                    let side = |root, face| Side {
                        face,
                        orientation: Some(coarse.orientation(root, entity)),
                    };
                    let sides = [side(root, face), side(other, other_face)];
                    contacts.between(forest, &sides, [&forest.root(root), &forest.root(other)]);
                }
            }
        }
        contacts
    }

    fn inside<const D: usize>(&mut self, forest: &Forest<D>, cursor: &Cursor<D>) {
        let Node::Split { axes, .. } = cursor.node else { return };
        let children: Vec<Cursor<D>> = forest.descend(cursor).collect();
        for (bit, axis) in (0..D).filter(|&axis| axes[axis]).enumerate() {
            let sides = [1, 0].map(|side| Side { face: Face::new(axis, side), orientation: None });
            for lower in (0..child_count(axes)).filter(|number| number >> bit & 1 == 0) {
                self.between(forest, &sides, [&children[lower], &children[lower | 1 << bit]]);
            }
        }
        children.iter().for_each(|child| self.inside(forest, child));
    }

    fn between<const D: usize>(
        &mut self,
        forest: &Forest<D>,
        sides: &[Side<D>; 2],
        pair: [&Cursor<D>; 2],
    ) {
        let footprints = [0, 1].map(|s| sides[s].footprint(&pair[s].place));
        if !(0..D).all(|axis| footprints[0][axis].overlaps(footprints[1][axis])) {
            return;
        }
        let depths = footprints.map(|spans| spans.iter().map(|span| span.level()).sum::<usize>());
        let deeper = match (pair[0].node, pair[1].node) {
            (Node::Leaf(a), Node::Leaf(b)) => {
                return self.record(sides, [a, b], &footprints, depths);
            }
            (Node::Leaf(_), _) => 1,
            (_, Node::Leaf(_)) => 0,
            _ => usize::from(depths[1] < depths[0]),
        };
        let (axis, side) = (sides[deeper].face.axis(), sides[deeper].face.side());
        for child in forest.descend(pair[deeper]) {
            if child.place.spans[axis].end(side) == pair[deeper].place.spans[axis].end(side) {
                let mut pair = pair;
                pair[deeper] = &child;
                self.between(forest, sides, pair);
            }
        }
    }

    fn record<const D: usize>(
        &mut self,
        sides: &[Side<D>; 2],
        cells: [CellId; 2],
        footprints: &[[Span; D]; 2],
        depths: [usize; 2],
    ) {
        let small = usize::from(depths[1] > depths[0]);
        let large = 1 - small;
        match (0..D).find(|&axis| !footprints[large][axis].contains(footprints[small][axis])) {
            None => self.nested.push(Contact {
                small: (cells[small], sides[small].face),
                large: (cells[large], sides[large].face),
                hanging: depths[0] != depths[1],
            }),
            Some(shared) => {
                let common = |axis| {
                    sides[small]
                        .orientation
                        .map_or(axis, |orientation| orientation.common_axis(axis))
                };
                let axis = (0..D).find(|&axis| common(axis) == shared).unwrap_or(shared);
                self.crossed.push((cells[small], axis));
            }
        }
    }
}
