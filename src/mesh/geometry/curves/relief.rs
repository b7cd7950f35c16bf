//! Untangles the cells that bending has pinched or turned over, as when a straight edge grazes a
//! hole or a sliver lies on a sphere.
//!
//! The vertices, edges, faces and interiors round such cells get the quadratic displacement that
//! minimises the energy of [`strain`](crate::mesh::geometry::curves::strain). Curves and walls keep their shape.

use std::array::from_fn;
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::descent::minimise;
use super::strain::{Mode, Samples, Strain};
use super::ties::Ties;
use crate::mesh::coarse::{Coarse, RootId};
use crate::mesh::entity::SubEntity;
use crate::mesh::geometry::CurvedMap;
use crate::mesh::geometry::patch::{Patch, Position};
use crate::mesh::import::lagrange::PolynomialBend;
use crate::polynomials::rule::Rule;
use crate::{Error, Result};

/// Each round frees one more layer of cells round those that are still tangled.
const ROUNDS: usize = 5;

/// From this round on, inner corners of the user's elements move too, and flat walls slide in
/// themselves.
const BOLD_ROUND: usize = 2;

/// A cell is pinched where it keeps less than this share of its volume.
const PINCHED: f64 = 0.1;

/// Gauss points per axis at which a relieved cell is searched for a fold, where the full cut is an alternative.
const FOLD_POINTS: usize = 16;

pub(super) fn untangled<const D: usize>(
    straight: &Coarse<D>,
    mut bent: Coarse<D>,
    ties: &Ties,
) -> Result<Coarse<D>> {
    let samples = Samples::new();
    let mut tangled = changed_cells(straight, &bent, |root| is_spoilt(straight, &bent, root));
    let strain = |root| Strain::new([straight, &bent], ties, &samples, root);
    let mut faulty =
        changed_cells(straight, &bent, |root| strain(root).least_volume(&samples, &[]) < PINCHED);
    faulty.extend(&tangled);
    let unrelieved = bent.curved_maps.clone();
    for round in 0..ROUNDS {
        if faulty.is_empty() {
            break;
        }
        let relieved =
            Region::new([straight, &bent], ties, &samples, &faulty, round).relieve(&bent);
        faulty = changed_cells(straight, &relieved, |root| is_spoilt(straight, &relieved, root));
        if tangled.is_empty() && !faulty.is_empty() {
            break;
        }
        (bent, tangled) = (relieved, faulty.clone());
    }
    if tangled.is_empty() && straight.spares_cuts() {
        let address = |map: &Option<Arc<dyn CurvedMap<D>>>| {
            map.as_ref().map(|map| Arc::as_ptr(map).cast::<()>())
        };
        tangled = changed_cells(straight, &bent, |root| {
            address(&bent.curved_maps[root.index()]) != address(&unrelieved[root.index()])
                && has_fold(&bent, root)
        });
    }
    tangled.first().map_or(Ok(bent), |&root| {
        let at = straight.centre(root, SubEntity::INTERIOR);
        Err(Error::InvalidMesh(format!(
            "the cell at {at:?} gets tangled when faces are bent onto their curve; mesh more finely there"
        )))
    })
}

/// Whether a cell is tangled, or turned inside out as a whole.
fn is_spoilt<const D: usize>(straight: &Coarse<D>, bent: &Coarse<D>, root: RootId) -> bool {
    let mirrored =
        |coarse: &Coarse<D>| coarse.map_point(&Patch::whole(root), [0.5; D]).determinant(0) < 0.0;
    bent.is_tangled(root) || mirrored(bent) != mirrored(straight)
}

/// A large cell that is sound at all samples may still fold between them.
fn has_fold<const D: usize>(coarse: &Coarse<D>, root: RootId) -> bool {
    let mapped = coarse.map(&Patch::whole(root), [Rule::gauss(FOLD_POINTS); D]);
    (1..mapped.len()).any(|q| mapped.determinant(q) * mapped.determinant(0) < 0.0)
}

/// The cells that are bent or moved and pass a test.
fn changed_cells<const D: usize>(
    straight: &Coarse<D>,
    bent: &Coarse<D>,
    test: impl Fn(RootId) -> bool + Sync,
) -> Vec<RootId> {
    let moved = |&vertex: &u32| bent.points[vertex as usize] != straight.points[vertex as usize];
    let changed = |root: RootId| {
        bent.curved_maps[root.index()].is_some() || bent.vertices_of(root).iter().any(moved)
    };
    let roots = (0..bent.root_count() as u32).into_par_iter().map(RootId);
    roots.filter(|&root| changed(root) && test(root)).collect()
}

/// The cells that may change, and the unknowns of their displacement.
struct Region<'a, const D: usize> {
    samples: &'a Samples<D>,
    cells: Vec<Member<D>>,
    /// Per free entity, the displacement that each of its `D` unknowns stands for.
    directions: Vec<[[f64; D]; D]>,
}

struct Member<const D: usize> {
    root: RootId,
    strain: Strain<D>,
    /// Each with its index in [`Region::directions`].
    free: Vec<(SubEntity<D>, usize)>,
}

impl<'a, const D: usize> Region<'a, D> {
    fn new(
        meshes: [&Coarse<D>; 2],
        ties: &Ties,
        samples: &'a Samples<D>,
        faulty: &[RootId],
        round: usize,
    ) -> Self {
        let (coarse, bold) = (meshes[0], round >= BOLD_ROUND);
        let (mut roots, mut active) = (faulty.to_vec(), vec![false; coarse.points.len()]);
        for _ in 0..=round {
            roots
                .iter()
                .flat_map(|&root| coarse.vertices_of(root))
                .for_each(|&v| active[v as usize] = true);
            let touches =
                |&root: &RootId| coarse.vertices_of(root).iter().any(|&v| active[v as usize]);
            roots = coarse.roots().filter(touches).collect();
        }
        let mut region = Self { samples, cells: Vec::new(), directions: Vec::new() };
        let mut numbers = FxHashMap::default();
        for root in roots {
            let free = |entity: SubEntity<D>| {
                entity
                    .corners()
                    .find(|&corner| active[coarse.vertices_of(root)[corner] as usize])?;
                let tie = ties.of_part(coarse, root, entity);
                let given = entity.dimension() == 0 && coarse.is_given(root, entity);
                if (given || tie.is_held()) && !bold || given && tie.is_held() {
                    return None;
                }
                let freedom = tie.freedom()?;
                let number = *numbers.entry(coarse.entity(root, entity)).or_insert_with(|| {
                    region.directions.push(freedom);
                    region.directions.len() - 1
                });
                Some((entity, number))
            };
            let free = SubEntity::all().filter_map(free).collect();
            region.cells.push(Member {
                root,
                strain: Strain::new(meshes, ties, samples, root),
                free,
            });
        }
        region.equilibrate();
        region
    }

    /// Scales the unknowns to equal stiffness, which preconditions the descent.
    fn equilibrate(&mut self) {
        let mut stiffness = vec![0.0; self.directions.len()];
        for cell in &self.cells {
            cell.free.iter().for_each(|&(entity, k)| {
                stiffness[k] += cell.strain.stiffness(self.samples, entity)
            });
        }
        for (directions, stiffness) in self.directions.iter_mut().zip(stiffness) {
            directions.as_flattened_mut().iter_mut().for_each(|entry| *entry /= stiffness.sqrt());
        }
    }

    fn modes(&self, cell: &Member<D>, unknowns: &[f64]) -> Vec<Mode<D>> {
        let vector = |k: usize| {
            from_fn(|i| (0..D).map(|j| unknowns[k * D + j] * self.directions[k][j][i]).sum())
        };
        cell.free.iter().map(|&(entity, k)| (entity, vector(k))).collect()
    }

    fn energy(&self, unknowns: &[f64], epsilon: f64) -> (f64, Vec<f64>) {
        let energy = |cell: &Member<D>| {
            cell.strain.energy(self.samples, &self.modes(cell, unknowns), epsilon)
        };
        let shares: Vec<_> = self.cells.par_iter().with_min_len(64).map(energy).collect();
        let (mut total, mut gradient) = (0.0, vec![0.0; unknowns.len()]);
        for (cell, (energy, forces)) in self.cells.iter().zip(shares) {
            total += energy;
            for (&(_, k), force) in cell.free.iter().zip(forces) {
                for j in 0..D {
                    gradient[k * D + j] +=
                        (0..D).map(|i| force[i] * self.directions[k][j][i]).sum::<f64>();
                }
            }
        }
        (total, gradient)
    }

    /// Hardens the barrier as the worst cell improves, until none is pinched or nothing helps.
    fn solve(&self) -> Vec<f64> {
        let least_volume = |unknowns: &[f64]| {
            let least = |cell: &Member<D>| {
                cell.strain.least_volume(self.samples, &self.modes(cell, unknowns))
            };
            self.cells.iter().map(least).fold(f64::INFINITY, f64::min)
        };
        let mut unknowns = vec![0.0; D * self.directions.len()];
        let (mut least, mut idle) = (least_volume(&unknowns), 0);
        for _ in 0..20 {
            let epsilon = 0.01 - 0.5 * least.min(0.0);
            minimise(&mut unknowns, 25, |unknowns| self.energy(unknowns, epsilon));
            let before = std::mem::replace(&mut least, least_volume(&unknowns));
            idle += usize::from(least < before + 0.05 * before.abs());
            if least > 2.0 * PINCHED || idle == 3 {
                break;
            }
        }
        unknowns
    }

    fn relieve(&self, bent: &Coarse<D>) -> Coarse<D> {
        let (unknowns, mut relieved) = (self.solve(), bent.clone());
        for cell in &self.cells {
            let mut coefficients = vec![0.0; D * SubEntity::<D>::COUNT];
            for (entity, vector) in self.modes(cell, &unknowns) {
                if let (0, Some(corner)) = (entity.dimension(), entity.corners().next()) {
                    let vertex = bent.vertices_of(cell.root)[corner] as usize;
                    relieved.points[vertex] = from_fn(|i| bent.points[vertex][i] + vector[i]);
                } else {
                    (0..D).for_each(|i| {
                        coefficients[i * SubEntity::<D>::COUNT + entity.index()] = vector[i]
                    });
                }
            }
            let bend = &mut relieved.curved_maps[cell.root.index()];
            *bend =
                Some(Arc::new(Relieved(bend.take(), PolynomialBend { order: 2, coefficients })));
        }
        relieved
    }
}

/// The sum of an earlier bend and a displacement.
#[derive(Debug)]
struct Relieved<const D: usize>(Option<Arc<dyn CurvedMap<D>>>, PolynomialBend);

impl<const D: usize> CurvedMap<D> for Relieved<D> {
    fn add(&self, positions: [&[Position]; D], coordinates: &mut [f64], derivatives: &mut [f64]) {
        if let Some(earlier) = &self.0 {
            earlier.add(positions, coordinates, derivatives);
        }
        self.1.add(positions, coordinates, derivatives);
    }
}
