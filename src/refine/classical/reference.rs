//! Candidates judged against a solution on a finer mesh, as in Hermes.

use std::array::from_fn;

use hpadapt::estimate::Estimate;
use hpadapt::mesh::{CellId, Plan, Subdivision};
use hpadapt::refine::{ProjectionErrors, Projector, Refiner, highest_degree};
use hpadapt::solve::{Galerkin, Request, Solver};
use hpadapt::{Error, Result, Solution};

/// The most bytes for the matrices of the reference solution.
const MEMORY: usize = 2000 << 20;

/// Solves again with every cell halved and raised by a degree, and gives each marked cell the
/// candidate that best approximates that solution for its unknowns.
///
/// The score is Hermes's, `ln(e₀ / e) / (N − N₀)`. Along each axis the cell may get up to two more
/// degrees, and a child any degree up to `p + 1`. Hermes's weights on splits are left out: on errors
/// in the true energy norm, they would never let the cell at a corner be split. No candidate counts
/// as cheaper than one more degree, or as more than ten times better than the cell.
///
/// It is for stationary problems. A run ends as `max-memory` if the finer mesh needs over 2 GB.
#[derive(Debug, Default)]
pub struct ReferenceSolution<const D: usize> {
    solver: Galerkin<D>,
}

impl<const D: usize> Refiner<D> for ReferenceSolution<D> {
    #[inline(never)]
    fn plan(
        &mut self,
        solution: &Solution<D>,
        estimate: &Estimate<D>,
        marked: &[CellId],
        _tolerance: f64,
    ) -> Result<Plan<D>> {
        if solution.is_in_time() {
            let cause = "the strategy `reference` is for stationary problems";
            return Err(Error::Unsupported(cause.into()));
        }
        let (mesh, mut everywhere) = (solution.mesh(), Plan::new());
        for cell in mesh.own_cells() {
            everywhere.split(cell, mesh.can_split(cell), super::raised(mesh, cell));
        }
        let error = 0.1 * estimate.absolute().min(solution.energy().sqrt());
        let request = Request::default().headroom(0).expected_error(error).memory(MEMORY);
        let reference =
            self.solver.solve(solution.problem(), &mesh.refined(&everywhere)?, &request)?;
        let (projector, mut plan) = (Projector::new(solution, reference.field())?, Plan::new());
        for &cell in marked {
            match best(&projector, cell, mesh.degrees(cell), mesh.can_split(cell)) {
                Some(subdivision) => plan.subdivide(cell, subdivision),
                None => _ = super::raise_or_split(&mut plan, mesh, cell, false),
            }
        }
        Ok(plan)
    }
}

/// Degrees for the children of one split.
#[derive(Clone, Default)]
struct Candidate<const D: usize> {
    degrees: Vec<[usize; D]>,
    /// A cell owns `Π pᵢ`, with its share of the skeleton.
    unknowns: usize,
    error_squared: f64,
}

/// The candidate of the highest score, if any has a positive one.
fn best<const D: usize>(
    projector: &Projector<D>,
    cell: CellId,
    degrees: [usize; D],
    can_split: [bool; D],
) -> Option<Subdivision<D>> {
    let now = projector.errors(cell, [false; D])[0].squared(degrees);
    let unknowns: usize = degrees.iter().product();
    let cheapest = unknowns / degrees.into_iter().fold(1, usize::max);
    let (mut best, mut record) = (None, 0.0);
    let splits = (0..1 << D).map(|bits: usize| from_fn(|axis| bits >> axis & 1 == 1));
    for axes in splits.filter(|axes: &[bool; D]| (0..D).all(|axis| can_split[axis] || !axes[axis]))
    {
        for candidate in candidates(&projector.errors(cell, axes), &child_degrees(degrees, axes)) {
            let gain = (now / candidate.error_squared.max(0.01 * now)).ln();
            let score = gain / candidate.unknowns.saturating_sub(unknowns).max(cheapest) as f64;
            if score > record && candidate.degrees != [degrees] {
                (best, record) = (Some((axes, candidate.degrees)), score);
            }
        }
    }
    best.map(|(axes, degrees)| {
        Subdivision::split(axes, |sides| {
            let split = (0..D).rev().filter(|&axis| axes[axis]);
            Subdivision::cell(degrees[split.fold(0, |number, axis| 2 * number + sides[axis])])
        })
    })
}

/// What to try on each child of a split.
fn child_degrees<const D: usize>(degrees: [usize; D], axes: [bool; D]) -> Vec<[usize; D]> {
    let is_split = axes.contains(&true);
    (0..D).fold(vec![degrees], |tried, axis| {
        let p = degrees[axis];
        let (lowest, highest) = if is_split { (1, p + 1) } else { (p, p + 2) };
        let range = lowest..=highest.min(highest_degree(D)).max(p);
        let with = |others: [usize; D], own| from_fn(|a| if a == axis { own } else { others[a] });
        tried
            .into_iter()
            .flat_map(|others| range.clone().map(move |own| with(others, own)))
            .collect()
    })
}

/// The combinations of degrees that no other beats in both unknowns and error, child by child.
fn candidates<const D: usize>(
    children: &[ProjectionErrors<D>],
    tried: &[[usize; D]],
) -> Vec<Candidate<D>> {
    children.iter().fold(vec![Candidate::default()], |earlier, child| {
        let own = unbeaten(tried.iter().map(|&p| (p.iter().product(), child.squared(p), p)));
        let pairs = earlier.iter().flat_map(|before| {
            own.iter().map(move |&(unknowns, error, degrees)| {
                (before.unknowns + unknowns, before.error_squared + error, (before, degrees))
            })
        });
        let extended =
            unbeaten(pairs).into_iter().map(|(unknowns, error_squared, (before, last))| {
                Candidate {
                    degrees: [&before.degrees[..], &[last]].concat(),
                    unknowns,
                    error_squared,
                }
            });
        extended.collect()
    })
}

/// Of unknowns with their errors, those that are a hundredth better than any with no more unknowns.
fn unbeaten<T>(all: impl Iterator<Item = (usize, f64, T)>) -> Vec<(usize, f64, T)> {
    let mut all: Vec<_> = all.collect();
    all.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    all.dedup_by(|later, kept| later.1 >= 0.99 * kept.1);
    all
}
