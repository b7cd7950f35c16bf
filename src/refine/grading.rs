//! Several levels at once toward a singular vertex, edge or face.
//!
//! Near a singularity the solution is self-similar: each halving leaves the same share `q` of the
//! error in the corner child. Once a cell's history shows that, the rings of many halvings can be
//! laid down in one step. All cells at a singular vertex go down to the same size together, since
//! a cell that hangs on a coarse neighbour gains little from being small.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::choices::{Choice, Hull};
use super::simplices::{Rings, graded};
use super::tuning::{CORE_SHARE, LARGEST_RATIO, LEAST_RATIO, MOST_LEVELS, TRUST};
use crate::estimate::singularity::Singularity;
use crate::estimate::tuning::RUN;
use crate::mesh::entity::SubEntity;
use crate::mesh::forest::cell::Place;
use crate::mesh::{CellId, Memo, Mesh, Subdivision};
use crate::polynomials::simplex::Support;
use crate::problem::exponents::Exponents;
use crate::space::topology::{EntityId, Topology};

/// The memo of a cell whose parent had this squared error and was split by this many levels.
pub(super) fn memo(error_squared: f64, levels: usize) -> Memo {
    [error_squared, levels as f64]
}

/// What is known of a cell that is about to be split.
#[derive(Clone, Copy)]
pub(super) struct Evidence<const D: usize> {
    pub cell: CellId,
    pub error_squared: f64,
    pub singularity: Singularity<D>,
    pub sizes: [f64; D],
    /// The error over the part of it that the postprocessed solution shows.
    pub weight: f64,
}

/// An entity to grade toward, as the cell with the largest error at it sees it.
#[derive(Clone, Copy)]
struct Target {
    cell: CellId,
    /// Those of the cell's [`Evidence`].
    error_squared: f64,
    weight: f64,
    /// `q`.
    ratio: f64,
    levels: usize,
    /// The size across the entity to go down to.
    size: f64,
    /// For the pieces of a simplex that is cut there.
    degree: usize,
}

impl Target {
    /// The same at an end of its edge. A halving there also halves the length of the edge that is left, and
    /// one level less is enough.
    fn at_end(self) -> Self {
        let levels = (self.levels - 1).max(1);
        Self { ratio: 0.5 * self.ratio, levels, size: 2.0 * self.size, ..self }
    }
}

pub(super) struct Singularities<'a, const D: usize> {
    topology: &'a Topology<D>,
    /// A face is graded toward from each side on its own, so it is listed with the cell.
    found: FxHashMap<(EntityId, Option<CellId>), Target>,
    /// Whether the ends of a simplex's singular edge count as singular vertices.
    ends_follow: bool,
}

impl<'a, const D: usize> Singularities<'a, D> {
    pub(super) fn new(topology: &'a Topology<D>, ends_follow: bool) -> Self {
        Self { topology, found: FxHashMap::default(), ends_follow }
    }

    fn key(&self, cell: CellId, local: SubEntity<D>) -> (EntityId, Option<CellId>) {
        let id = self.topology.of_cell(cell, local).0;
        if local.dimension() + 1 == D {
            (id, Some(cell))
        } else {
            (self.topology.master(id).unwrap_or(id), None)
        }
    }

    /// Notes a singularity at the cell if its history bears that out, with the levels that would cut its
    /// squared error by the factor `reduction`.
    pub(super) fn examine(&mut self, evidence: Evidence<D>, reduction: f64) {
        let Evidence { cell, error_squared, singularity, sizes, weight } = evidence;
        let Singularity { entity, halvings, is_known, .. } = singularity;
        let [before, levels] = self.topology.mesh.memo(cell);
        let observed = (error_squared / before).powf(1.0 / levels);
        if before == 0.0 || halvings < if is_known { 1 } else { RUN } || observed < LEAST_RATIO {
            return;
        }
        // An error that stayed because the degree fell must not pass for a strong singularity.
        let ratio = observed.min(singularity.ratio).clamp(LEAST_RATIO, LARGEST_RATIO);
        // The stronger the singularity, the cheaper a ring, and the further ahead it pays to go.
        let wanted = ((CORE_SHARE * (1.0 - ratio) * reduction).ln() / ratio.ln()).round() as usize;
        let levels = wanted.min(TRUST * halvings).clamp(1, MOST_LEVELS);
        let across = (0..D).filter(|&axis| !entity.extends(axis));
        let size = across.map(|axis| sizes[axis]).fold(0.0, f64::max) * 0.5_f64.powi(levels as i32);
        let degree = self.topology.mesh.degrees(cell).into_iter().fold(2, usize::max);
        self.note(
            self.key(cell, entity),
            Target { cell, error_squared, weight, ratio, levels, size, degree },
        );
    }

    /// Notes the singular vertices or edges of a simplex of this size that has chosen to be cut. The others
    /// round them must follow, or they would hold its pieces to their own traces.
    pub(super) fn note_simplex(
        &mut self,
        exponents: &Exponents,
        suspect: Option<(Support, f64)>,
        cell: CellId,
        error_squared: f64,
        size: f64,
        choice: &Choice<D>,
    ) {
        let (levels, degree) = (usize::from(choice.levels), choice.degrees([0; D])[0]);
        for part in Support::skeleton(D).filter(|part| part.dimension() + 2 == D) {
            let id = self.topology.of_simplex(cell, part);
            let suspected = suspect.filter(|suspect| suspect.0 == part).map(|suspect| suspect.1);
            if let Some(exponent) = exponents.at(self.topology.entity(id).coarse).or(suspected) {
                let (ratio, size) = (
                    0.25_f64.powf(exponent).min(LARGEST_RATIO),
                    size * 0.5_f64.powi(levels as i32),
                );
                let target =
                    Target { cell, error_squared, weight: 1.0, ratio, levels, size, degree };
                self.note((id, None), target);
                if self.ends_follow && part.dimension() == 1 {
                    for end in part.vertices().map(|end| Support(1 << end)) {
                        self.note((self.topology.of_simplex(cell, end), None), target.at_end());
                    }
                }
            }
        }
    }

    /// The pieces of a simplex of this size with their rings, and the levels that those go down, if it
    /// touches a singularity.
    pub(super) fn cut(&self, cell: CellId, size: f64) -> Option<(Subdivision<D>, usize)> {
        let simplex = self.topology.mesh.simplex(cell).filter(|_| !self.found.is_empty())?;
        let parts = Support::skeleton(D).filter(|part| part.dimension() + 2 <= D);
        let targets: Vec<_> = parts
            .filter_map(|part| {
                Some((part, self.found.get(&(self.topology.of_simplex(cell, part), None))?))
            })
            .collect();
        let degree = targets.iter().map(|target| target.1.degree).max()?;
        let levels = |target: &Target| {
            ((size / target.size).log2().round() as usize).clamp(1, target.levels + 1)
        };
        let roots: Vec<_> = simplex.roots().collect();
        let piece = |number: usize| {
            let touched =
                targets.iter().filter(|(part, _)| part.has(simplex.vertex(roots[number])));
            let rings = touched.map(|&(part, target)| Rings {
                entity: simplex.share(roots[number], part),
                levels: levels(target) - 1,
                ratio: target.ratio,
            });
            graded(&rings.collect::<Vec<_>>(), degree, 0)
        };
        Some((Subdivision::cut(piece), targets.iter().map(|target| levels(target.1)).max()?))
    }

    /// Keeps the view of the cell with the largest error; of equals, that of the first.
    fn note(&mut self, key: (EntityId, Option<CellId>), new: Target) {
        let known = self.found.entry(key).or_insert(new);
        if (new.error_squared, known.cell) > (known.error_squared, new.cell) {
            *known = new;
        }
    }

    /// Adds the singular vertices and edges that other ranks have found.
    pub(super) fn pool(&mut self) {
        let shared = self.found.iter().filter(|(key, _)| key.1.is_none());
        let words = shared.flat_map(|((id, _), s)| {
            [
                id.0.into(),
                s.cell.0.into(),
                s.levels as f64,
                s.error_squared,
                s.weight,
                s.ratio,
                s.size,
                s.degree as f64,
            ]
        });
        let all = self.topology.mesh.ranks().gather(words.collect()).concat();
        for &[id, cell, levels, error_squared, weight, ratio, size, degree] in all.as_chunks().0 {
            let (cell, levels) = (CellId(cell as u32), levels as usize);
            self.note(
                (EntityId(id as u32), None),
                Target {
                    cell,
                    error_squared,
                    weight,
                    ratio,
                    levels,
                    size,
                    degree: degree as usize,
                },
            );
        }
    }

    /// How to grade a cell of these sizes, if it touches a singularity.
    pub(super) fn grading(&self, cell: CellId, sizes: [f64; D]) -> Option<Grading<D>> {
        if self.found.is_empty() {
            return None;
        }
        let touched = SubEntity::skeleton()
            .filter_map(|local| Some((local, self.found.get(&self.key(cell, local))?)));
        let (entity, singularity) =
            touched.max_by(|a, b| a.1.error_squared.total_cmp(&b.1.error_squared))?;
        let levels: [usize; D] = from_fn(|axis| match entity.extends(axis) {
            true => 0,
            false => ((sizes[axis] / singularity.size).log2().round() as usize)
                .min(singularity.levels + 2),
        });
        let Target { ratio, weight, .. } = *singularity;
        (levels != [0; D]).then_some(Grading { entity, levels, ratio, weight })
    }
}

/// The rings of one cell.
pub(super) struct Grading<const D: usize> {
    entity: SubEntity<D>,
    levels: [usize; D],
    ratio: f64,
    weight: f64,
}

impl<const D: usize> Grading<D> {
    pub(super) fn depth(&self) -> usize {
        self.levels.into_iter().max().unwrap_or(0)
    }

    /// Each ring gets the degrees that its smaller error is worth at this price. `hull(axes)` has
    /// the choices for one split of the cell along those axes.
    pub(super) fn subdivision(
        &self,
        mesh: &Mesh<D>,
        cell: CellId,
        hull: &dyn Fn([bool; D]) -> Hull<D>,
        price: f64,
    ) -> Subdivision<D> {
        let (mut place, mut rings) = (*mesh.place(cell), Vec::new());
        let mut known: Option<([bool; D], Hull<D>)> = None;
        // The longer axes go first.
        for (ring, left) in (1..=self.depth()).rev().enumerate() {
            let can_split = mesh.can_split_place(&place);
            let axes: [bool; D] = from_fn(|axis| self.levels[axis] >= left && can_split[axis]);
            let choices = known
                .take()
                .filter(|known| known.0 == axes)
                .map_or_else(|| hull(axes), |known| known.1);
            rings.push(*choices.at(price / self.weight / self.ratio.powi(ring as i32)));
            let span = |axis: usize| {
                if axes[axis] {
                    place.spans[axis].half(self.entity.0[axis])
                } else {
                    place.spans[axis]
                }
            };
            (place, known) = (Place { spans: from_fn(span), ..place }, Some((axes, choices)));
        }
        let nested = rings.iter().rev().fold(None, |mut inner: Option<Subdivision<D>>, ring| {
            Some(Subdivision::split(ring.axes, |sides| {
                let is_corner =
                    (0..D).all(|axis| !ring.axes[axis] || sides[axis] == self.entity.0[axis]);
                // The rings are smooth, and must not be taken for the heirs of the singular cell.
                match is_corner {
                    true => inner.take().unwrap_or_else(|| Subdivision::cell(ring.degrees(sides))),
                    false => Subdivision::fresh_cell(ring.degrees(sides)),
                }
            }))
        });
        nested.unwrap_or_else(|| Subdivision::cell(mesh.degrees(cell)))
    }
}
