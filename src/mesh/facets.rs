//! The faces that stand for one smooth curve or surface of a mesh file, and the kinks between them.

use std::array::from_fn;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::coarse::{Coarse, CoarseEntity, RootId};
use super::entity::{Face, SubEntity};
use super::geometry::curves::{Curve, recognition};
use super::geometry::patch::Patch;
use super::geometry::{between, norm};
use super::{Group, Mesh};

/// A smaller angle between two faces is rounding.
const SMOOTH: f64 = 1e-7;

#[derive(Debug, Clone)]
pub(crate) struct Facets<const D: usize> {
    /// Its tag is that of the curve or surface.
    pub faces: Group,
    /// Points that lie on the true shape.
    pub nodes: Arc<[[f64; D]]>,
    /// Whether any of those is off the rim. Two rings of a cone alone would pass for a sphere.
    pub has_inner_nodes: bool,
}

/// A face with the largest angle that it makes with a neighbour on the same curve or surface.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Kink<const D: usize> {
    pub root: RootId,
    pub face: Face,
    pub angle: f64,
}

impl<const D: usize> Kink<D> {
    pub(crate) fn centre(&self, coarse: &Coarse<D>) -> [f64; D] {
        coarse.centre(self.root, self.face.local())
    }

    /// About the diameter of the element's side that the face lies in.
    pub(crate) fn width(&self, coarse: &Coarse<D>) -> f64 {
        let (centre, corners) = (self.centre(coarse), self.face.local::<D>().corners());
        let radius = corners
            .map(|corner| between(coarse.corner(self.root, corner), centre))
            .fold(0.0, f64::max);
        let halved = self.face.local::<D>().axes().filter(|&a| coarse.is_halved(self.root, a));
        2.0 * radius * (1.0 + halved.count() as f64 / (D - 1).max(1) as f64)
    }
}

impl<const D: usize> Facets<D> {
    pub(crate) fn meets(&self, group: &Group) -> bool {
        self.faces.members.iter().any(|&member| group.contains(member))
    }

    /// Inside the domain, each face comes once from each side.
    fn sides(&self, coarse: &Coarse<D>) -> impl Iterator<Item = (RootId, Face)> {
        coarse.faces().filter(|&(root, face)| {
            !coarse.is_layer(root) && self.faces.contains(coarse.label(root, face.local()))
        })
    }

    pub(crate) fn recognised(&self, coarse: &Coarse<D>) -> Option<Curve> {
        if D == 2 {
            return recognition::circle(&self.nodes);
        }
        let normals: Vec<_> = self
            .sides(coarse)
            .map(|(root, face)| normal(coarse, root, face, face.local()))
            .collect();
        recognition::cylinder(&self.nodes, &normals)
            .or_else(|| recognition::sphere(&self.nodes).filter(|_| self.has_inner_nodes))
    }

    pub(crate) fn kinks(&self, coarse: &Coarse<D>) -> Vec<Kink<D>> {
        let mut kinks: Vec<_> =
            self.sides(coarse).map(|(root, face)| Kink { root, face, angle: 0.0 }).collect();
        let mut seen: FxHashMap<CoarseEntity, Vec<(usize, [f64; D])>> = FxHashMap::default();
        for (number, kink) in kinks.iter().enumerate() {
            for rim in kink.face.local::<D>().closure().filter(|rim| rim.dimension() + 2 == D) {
                seen.entry(coarse.entity(kink.root, rim))
                    .or_default()
                    .push((number, normal(coarse, kink.root, kink.face, rim)));
            }
        }
        for meeting in seen.values() {
            for (&(number, a), &(_, b)) in
                meeting.iter().flat_map(|a| meeting.iter().map(move |b| (a, b)))
            {
                let chord = between(a, b).min(between(a, b.map(|x| -x)));
                kinks[number].angle = kinks[number].angle.max(2.0 * (0.5 * chord).asin());
            }
        }
        kinks.retain(|kink| kink.angle > SMOOTH);
        kinks
    }
}

/// The unit normal of a face at the centre of one of its parts.
fn normal<const D: usize>(
    coarse: &Coarse<D>,
    root: RootId,
    face: Face,
    part: SubEntity<D>,
) -> [f64; D] {
    let fractions = from_fn(|axis| if part.extends(axis) { 0.5 } else { part.0[axis] as f64 });
    let normals = coarse.map_point(&Patch::whole(root), fractions).normals(face);
    let normal: [f64; D] = from_fn(|i| normals[i]);
    normal.map(|entry| entry / norm(&normal))
}

impl<const D: usize> Mesh<D> {
    /// How far outside a face the true boundary may run: twice the sagitta of a facet, or on a curved face
    /// what a coordinate of four digits is off by.
    pub(super) fn leeway(&self, root: RootId, face: Face) -> f64 {
        const FOUR_DIGITS: f64 = 1e-4;
        let (coarse, entity) = (&*self.coarse, self.coarse.label(root, face.local()));
        let facets = coarse.facets.iter().find(|facets| facets.faces.contains(entity));
        let kinks = facets.map(|facets| facets.kinks(coarse)).unwrap_or_default();
        let sagitta =
            kinks.iter().map(|kink| kink.width(coarse) * kink.angle / 8.0).fold(0.0, f64::max);
        let is_curved = facets.is_some() || coarse.curved_maps[root.index()].is_some();
        (2.0 * sagitta).max(if is_curved { FOUR_DIGITS * coarse.diameter() } else { 0.0 })
    }
}
