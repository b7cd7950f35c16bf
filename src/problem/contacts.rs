//! Vertices in three dimensions at which good conductors touch without sharing a face.
//!
//! No heat flows through a point, but a continuous polynomial carries it there with a conductance of
//! about `k h / p²`. That is harmless only where the coefficient is *quasi-monotone* (Dryja, Sarkis and
//! Widlund, 1996): each cell has a way across faces to the best conductor on which `k` does not fall.

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use super::exponents::{conductivity, has_varying_diffusion, is_held};
use super::setup::Setup;
use crate::mesh::coarse::{CoarseEntity, RootId};
use crate::mesh::entity::{Face, SubEntity};

/// Below this contrast the enriched space sees the contact by itself.
const HARMLESS: f64 = 30.0;

/// Stands for the contrast where there is no way round at all.
const NO_WAY: f64 = 1e12;

/// Per vertex of the `borders` that is such a contact, its contrast.
pub(super) fn find<const D: usize>(
    setup: &Setup<D>,
    borders: &[(RootId, Face)],
) -> FxHashMap<CoarseEntity, f64> {
    let coarse = &setup.coarse;
    let all: Vec<_> = SubEntity::all().filter(|local| local.dimension() == 0).collect();
    let corners = |root| all.iter().filter(move |&&corner| coarse.is_given(root, corner));
    let mut stars: FxHashMap<CoarseEntity, Vec<(RootId, SubEntity<D>)>> = FxHashMap::default();
    for &(root, face) in borders {
        let on_face = corners(root).filter(|corner| corner.0[face.axis()] == face.side());
        stars.extend(on_face.map(|&corner| (coarse.entity(root, corner), Vec::new())));
    }
    for (root, &corner) in coarse.roots().flat_map(|root| corners(root).map(move |c| (root, c))) {
        stars.entry(coarse.entity(root, corner)).and_modify(|star| star.push((root, corner)));
    }
    let (varies, mut of_equations) = (has_varying_diffusion(setup), FxHashMap::default());
    let mut conductivity = |&(root, corner): &(RootId, SubEntity<D>)| match varies {
        true => conductivity(setup, root, corner),
        false => *of_equations
            .entry(setup.equation_index(root))
            .or_insert_with(|| conductivity(setup, root, corner)),
    };
    let contrasts = stars.iter().map(|(&vertex, star)| {
        (vertex, contrast(setup, star, star.iter().map(&mut conductivity).collect()))
    });
    contrasts.filter(|found| found.1 > HARMLESS).collect()
}

/// Joins the cells round a vertex from the best conductor down. When two groups meet, the lesser of
/// their best conductivities is compared with that of the cell which joins them. The Dirichlet faces
/// are one more group, of infinite conductivity.
fn contrast<const D: usize>(
    setup: &Setup<D>,
    star: &[(RootId, SubEntity<D>)],
    conductivities: Vec<f64>,
) -> f64 {
    let mut best = conductivities;
    let (ground, mut links) = (star.len(), Vec::new());
    for (i, &(root, corner)) in star.iter().enumerate() {
        for face in (0..D).map(|axis| Face::new(axis, corner.0[axis])) {
            let across = setup.coarse.across(root, face);
            let neighbour =
                across.and_then(|(other, _)| star.iter().position(|cell| cell.0 == other));
            links.extend(neighbour.map(|j| (best[i].min(best[j]), i, j)));
            links.extend(is_held(setup, root, face).then_some((best[i], i, ground)));
        }
    }
    let nodes = star.len() + usize::from(links.iter().any(|link| link.2 == ground));
    best.push(f64::INFINITY);
    links.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut groups, mut joins, mut contrast) = (UnionFind::new(best.len()), 0, 1.0_f64);
    for (link, i, j) in links {
        let [a, b] = [i, j].map(|node| best[groups.find(node)]);
        if groups.union(i, j) {
            (joins, contrast) = (joins + 1, contrast.max(a.min(b) / link));
            best[groups.find(i)] = a.max(b);
        }
    }
    if joins + 1 < nodes { NO_WAY } else { contrast }
}
