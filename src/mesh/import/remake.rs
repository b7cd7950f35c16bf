//! A coarse mesh made from another: the steps that periodic sides and contact layers have in common.

use std::array::from_fn;
use std::sync::Arc;

use crate::Result;
use crate::mesh::coarse::{Coarse, CoarseEntity, Group, RootId};
use crate::mesh::entity::{EXTENDED, SubEntity};
use crate::mesh::facets::Facets;
use crate::mesh::geometry::CurvedMap;
use crate::mesh::geometry::patch::Position;
use crate::polynomials::tensor::indices;

impl<const D: usize> Coarse<D> {
    /// The same cells, and any further ones, on other vertices. They are numbered by rising `rank`, which
    /// decides how the cells agree on the axes of an edge or face.
    pub(crate) fn on_vertices<K: Ord>(
        &self,
        points: &[[f64; D]],
        vertices: &[u32],
        rank: impl Fn(usize) -> K,
    ) -> Result<Self> {
        let mut order: Vec<usize> = (0..points.len()).collect();
        order.sort_by_key(|&vertex| rank(vertex));
        let mut numbers = vec![0; points.len()];
        (0..).zip(&order).for_each(|(number, &vertex)| numbers[vertex] = number);
        let points = order.iter().map(|&vertex| points[vertex]).collect();
        let mut new = Self::new(points, vertices.iter().map(|&v| numbers[v as usize]).collect())?;
        new.curved_maps[..self.root_count()].clone_from_slice(&self.curved_maps);
        new.cuttings.clone_from(&self.cuttings);
        new.halved_axes.clone_from(&self.halved_axes);
        new.piece_numbers.clone_from(&self.piece_numbers);
        if !new.piece_numbers.is_empty() {
            new.piece_numbers.resize(new.root_count(), None);
        }
        new.first_layer = self.first_layer;
        self.pass_on(&mut new, &|root, local| vec![(root, local)]);
        Ok(new)
    }

    /// Every cell halved along all its axes; a contact layer only along its faces. No element may be cut.
    pub(crate) fn halved(&self) -> Result<Self> {
        let counts =
            |root| from_fn::<_, D, _>(|a| if self.is_across_layer(root, a) { 1 } else { 2 });
        let mut points = vec![[0.0; D]; self.entity_count()];
        let (mut vertices, mut maps, mut firsts) = (Vec::new(), Vec::new(), Vec::new());
        for root in self.roots() {
            firsts.push(maps.len());
            for sides in indices(counts(root)) {
                for corner in indices([2; D]) {
                    let digit = |a: usize| match corner[a] == sides[a] || counts(root)[a] == 1 {
                        true => corner[a],
                        false => EXTENDED,
                    };
                    let local = SubEntity(from_fn(digit));
                    points[self.entity(root, local).0 as usize] = self.straight_centre(root, local);
                    vertices.push(self.entity(root, local).0);
                }
                let shares = counts(root).map(|count| 1.0 / count as f64);
                let bend = self.curved_maps[root.index()].clone();
                maps.push(bend.map(|whole| Arc::new(Part { whole, sides, shares }) as _));
            }
        }
        let mut new = Self::new(points, vertices)?;
        new.first_layer = firsts.get(self.first_layer).copied().unwrap_or(maps.len());
        new.curved_maps = maps;
        self.pass_on(&mut new, &|root, local| {
            let children = (firsts[root.index()]..).zip(indices(counts(root)));
            let touching = children
                .filter(|(_, sides)| (0..D).all(|a| local.extends(a) || local.0[a] == sides[a]));
            touching.map(|(child, _)| (RootId(child as u32), local)).collect()
        });
        Ok(new)
    }

    /// The mean of the corners of an entity.
    pub(crate) fn straight_centre(&self, root: RootId, local: SubEntity<D>) -> [f64; D] {
        let mut corners: Vec<_> = local.corners().map(|c| self.corner(root, c)).collect();
        // Pairwise, so that a coordinate which they share stays exact.
        while corners.len() > 1 {
            corners = corners
                .chunks(2)
                .map(|ends| from_fn(|i| 0.5 * (ends[0][i] + ends[1][i])))
                .collect();
        }
        corners[0]
    }

    /// Gives a new mesh the groups and all else that does not belong to a cell. `images` says what has
    /// become of a face or interior.
    fn pass_on(
        &self,
        new: &mut Self,
        images: &dyn Fn(RootId, SubEntity<D>) -> Vec<(RootId, SubEntity<D>)>,
    ) {
        let mut heirs: Vec<Vec<CoarseEntity>> = vec![Vec::new(); self.entity_count()];
        for root in self.roots().filter(|&root| !self.is_layer(root)) {
            for local in SubEntity::all().filter(|local| local.dimension() + 1 >= D) {
                let images =
                    images(root, local).into_iter().map(|(root, local)| new.entity(root, local));
                heirs[self.entity(root, local).0 as usize].extend(images);
            }
        }
        let inherited = |group: &Group| {
            let mut members: Vec<_> =
                group.members.iter().flat_map(|old| &heirs[old.0 as usize]).copied().collect();
            members.sort_unstable();
            members.dedup();
            Group { members, name: group.name.clone(), ..*group }
        };
        new.groups = self.groups.iter().map(inherited).collect();
        new.facets = self
            .facets
            .iter()
            .map(|old| Facets { faces: inherited(&old.faces), ..old.clone() })
            .collect();
        new.motions.clone_from(&self.motions);
        (new.order, new.is_axisymmetric) = (self.order, self.is_axisymmetric);
    }
}

/// The bend of a cell, as one of its halves sees it.
#[derive(Debug)]
struct Part<const D: usize> {
    whole: Arc<dyn CurvedMap<D>>,
    sides: [usize; D],
    /// Its length along each axis of the whole.
    shares: [f64; D],
}

impl<const D: usize> CurvedMap<D> for Part<D> {
    fn add(&self, positions: [&[Position]; D], coordinates: &mut [f64], derivatives: &mut [f64]) {
        let in_whole: [Vec<Position>; D] = from_fn(|axis| {
            let (side, share) = (self.sides[axis] as f64, self.shares[axis]);
            let moved = |at: &Position| Position {
                anchor: share * (side + at.anchor),
                offset: share * at.offset,
            };
            positions[axis].iter().map(moved).collect()
        });
        let scale = |derivatives: &mut [f64], power: i32| {
            for (column, share) in
                derivatives.chunks_exact_mut(derivatives.len() / D).zip(self.shares)
            {
                column.iter_mut().for_each(|entry| *entry *= share.powi(power));
            }
        };
        scale(derivatives, -1);
        self.whole.add(in_whole.each_ref().map(Vec::as_slice), coordinates, derivatives);
        scale(derivatives, 1);
    }
}
