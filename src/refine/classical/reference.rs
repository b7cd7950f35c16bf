//! Candidates judged against a solution on a finer mesh, as in Hermes.

use std::array::from_fn;

use hpadapt::estimate::Estimate;
use hpadapt::mesh::{CellId, Plan, Subdivision};
use hpadapt::refine::{ProjectionErrors, Projector, Refiner, highest_degree};
use hpadapt::solve::{Galerkin, Request, Solver};
use hpadapt::{Result, Solution};

/// The most bytes for the matrices of the reference solution.
const MEMORY: usize = 2000 << 20;

/// Solves again with every cell halved and raised by a degree, and gives each marked cell the
/// candidate that best approximates that solution for its unknowns.
///
/// The score is Hermes's, `ln(e₀ / (w e)) / (N − N₀)`, with the weight `w` = 1 without a split, 2 for
/// a split along all axes and √2 along some. Along each axis the cell gets up to two more degrees,
/// and a child from `⌈p/2⌉` (`p` if that axis is not split) up to two more, but at most `p + 1`.
///
/// It is for stationary problems. A run ends as `max-memory` if the finer mesh needs over 2 GB.
#[derive(Default)]
pub struct ReferenceSolution<const D: usize> {
    solver: Galerkin<D>,
}

impl<const D: usize> Refiner<D> for ReferenceSolution<D> {
    fn plan(
        &mut self,
        solution: &Solution<D>,
        estimate: &Estimate<D>,
        marked: &[CellId],
        _tolerance: f64,
    ) -> Result<Plan<D>> {
        if solution.setup.is_transient {
            let cause = "the strategy `reference` is for stationary problems";
            return Err(crate::Error::Unsupported(cause.into()));
        }
        let (mesh, mut everywhere) = (solution.mesh(), Plan::new());
        for cell in mesh.cells() {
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
    let (unknowns, now) =
        (degrees.iter().product(), projector.errors(cell, [false; D])[0].squared(degrees));
    let (mut best, mut record) = (None, 0.0);
    let splits = (0..1 << D).map(|bits: usize| from_fn(|axis| bits >> axis & 1 == 1));
    for axes in splits.filter(|axes: &[bool; D]| (0..D).all(|axis| can_split[axis] || !axes[axis]))
    {
        let weight_squared = match axes.iter().filter(|&&split| split).count() {
            0 => 1.0,
            count if count == D => 4.0,
            _ => 2.0,
        };
        let all = candidates(&projector.errors(cell, axes), &child_degrees(degrees, axes));
        for candidate in all.into_iter().filter(|candidate| candidate.unknowns > unknowns) {
            let gain = (now / (weight_squared * candidate.error_squared)).ln();
            let score = gain / (candidate.unknowns - unknowns) as f64;
            if score > record {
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
    let most_added = if axes.contains(&true) { 1 } else { 2 };
    let tried = |number: usize| {
        from_fn(|axis| {
            let p = degrees[axis];
            let lowest = if axes[axis] { p.div_ceil(2) } else { p };
            let highest = (p + most_added).min(highest_degree(D)).max(p);
            highest.min(lowest + number / 3_usize.pow(axis as u32) % 3)
        })
    };
    (0..3_usize.pow(D as u32)).map(tried).collect()
}

/// For each number of unknowns the combination of least error, built up child by child.
fn candidates<const D: usize>(
    children: &[ProjectionErrors<D>],
    tried: &[[usize; D]],
) -> Vec<Candidate<D>> {
    children.iter().fold(vec![Candidate::default()], |earlier, child| {
        let mut least = std::collections::BTreeMap::new();
        for (before, &degrees) in earlier.iter().flat_map(|b| tried.iter().map(move |d| (b, d))) {
            let choice = (before.error_squared + child.squared(degrees), before, degrees);
            let unknowns = before.unknowns + degrees.iter().product::<usize>();
            let known = least.entry(unknowns).or_insert(choice);
            if choice.0 < known.0 {
                *known = choice;
            }
        }
        let extended = least.into_iter().map(|(unknowns, (error_squared, before, last))| {
            Candidate { degrees: [&before.degrees[..], &[last]].concat(), unknowns, error_squared }
        });
        extended.collect()
    })
}
