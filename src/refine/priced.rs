//! The default h-or-p rule: one price for an unknown, the same in every cell.

use std::array::from_fn;

use super::choices::{Degrees, Hull, push_choices, push_splits, tail_sums};
use super::grading::{Evidence, Singularities, memo};
use super::lengths::{least_degrees, resolve};
use super::price::{Candidate, find_price, step_reduction};
use super::stacks::carry_through_stacks;
use super::tuning::{
    BLIND, ENDS_FOLLOW, GIVE_BACK, JUMP_DEGREE, LEAST_SHARE, LOCKS, MARGIN, MOST_CUT_DEGREE,
    MOST_GIVEN_BACK, MOSTLY_WRONG, UNLOCKED_DEGREE, VISIBLE_SHARE, WEIGHTS,
};
use super::{Refiner, check_marks, highest_degree, simplices};
use crate::Result;
use crate::base::parallel;
use crate::element::simplex::energies_by_degree;
use crate::element::tensor::spectrum::{Spectrum, marginals};
use crate::estimate::singularity::Singularity;
use crate::estimate::tuning::ADDED_DEGREES;
use crate::estimate::{Estimate, Estimator, Postprocess};
use crate::mesh::partition::Owned;
use crate::mesh::{CellId, Mesh, Plan, Subdivision};
use crate::polynomials::tensor::offset;
use crate::solve::Solution;
use crate::solve::system::System;
use crate::space::Field;
use crate::space::shapes::widened;

/// Lets the postprocessed solution pick h or p: projection-based hp selection with a Lagrange multiplier.
///
/// Each marked cell takes the split and the degrees that minimise `error² + λ · unknowns`. The price
/// `λ` is the highest at which the predicted error meets the goal of the step: a set reduction, or
/// what is left to the tolerance. A cell whose data are too fine for it is split in any case.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Priced;

impl Priced {
    /// The rule. With an estimator that makes no postprocessed solution, it makes its own.
    pub fn new() -> Self {
        Self
    }
}

impl<const D: usize> Refiner<D> for Priced {
    #[inline(never)]
    fn plan(
        &mut self,
        solution: &Solution<D>,
        estimate: &Estimate<D>,
        marked: &[CellId],
        tolerance: f64,
    ) -> Result<Plan<D>> {
        let mesh = solution.mesh();
        check_marks(mesh, estimate, marked)?;
        let system = solution.galerkin(0)?.0;
        let is_wrong = estimate.relative() > MOSTLY_WRONG;
        if is_wrong
            && !solution.is_in_time()
            && let Some(plan) = resolve(&system)?
        {
            return Ok(plan);
        }
        let is_rich = |field: &Field<D>| {
            let holds = |cell| {
                let least = widened(system.space().layout.shape(cell), ADDED_DEGREES);
                (0..D).all(|a| field.blocks().layout.shape(cell)[a] >= least[a])
            };
            mesh.cells().all(holds)
        };
        let own;
        let postprocessed = match estimate.guide().is_some_and(is_rich) {
            true => estimate,
            false => {
                own = Postprocess::new().estimate(solution, 0.0)?;
                &own
            }
        };
        let planner = Planner {
            solution,
            mesh,
            system: &system,
            corrected: postprocessed.guide().expect("postprocessing corrects"),
            singularities: &postprocessed.singularities,
            estimate,
            amplification: MARGIN * system.amplification()?,
            remaining: (tolerance / estimate.relative()).powi(2),
        };
        let unseen = estimate
            .parts
            .as_ref()
            .map_or(1.0, |parts| parts.total(|part| part.unseen) / estimate.absolute().powi(2));
        let reduction = step_reduction::<D>(estimate.relative(), tolerance, unseen);
        mesh.stage(|| carry_through_stacks(&system, planner.plan(marked, reduction)))
    }
}

pub(crate) struct Planner<'a, const D: usize> {
    pub solution: &'a Solution<D>,
    pub mesh: &'a Mesh<D>,
    pub system: &'a System<D>,
    pub corrected: &'a Field<D>,
    pub singularities: &'a Owned<Option<Singularity<D>>>,
    pub estimate: &'a Estimate<D>,
    /// What waves are resolved for; see [`System::amplification`].
    pub amplification: f64,
    /// The factor by which the squared error has yet to fall in all.
    pub remaining: f64,
}

impl<const D: usize> Planner<'_, D> {
    pub(crate) fn plan(&self, marked: &[CellId], reduction: f64) -> Plan<D> {
        let candidates = parallel::map(marked.len(), |i| self.candidate(marked[i]));
        let errors = self.estimate.errors_squared();
        let ranks = self.mesh.ranks();
        let [of_marked, all] =
            ranks.sums([marked.iter().map(|cell| errors[cell.index()]).sum(), errors.iter().sum()]);
        let marked_share = of_marked / all;
        let price = find_price(
            ranks,
            &candidates,
            (reduction - (1.0 - marked_share)) / marked_share,
            reduction,
            VISIBLE_SHARE * reduction * all,
        );
        let graded = self.graded_cells(&candidates, price, reduction);
        let chosen = candidates.iter().map(|candidate| {
            let choice = candidate.hull.at(price);
            (candidate.cell, choice.subdivision(), usize::from(choice.axes.contains(&true)))
        });
        let is_change = |change: &(CellId, Subdivision<D>, usize)| {
            change.1 != Subdivision::cell(self.mesh.degrees(change.0))
        };
        let changes: Vec<_> = chosen.chain(graded).filter(is_change).collect();
        let mut plan = Plan::new();
        if ranks.all(changes.is_empty()) {
            // An error that no tail sum accounts for may still give way to higher degrees.
            for &cell in marked {
                match self.mesh.is_simplex(cell) {
                    true => plan.subdivide(cell, simplices::enriched(self.mesh.degrees(cell)[0])),
                    false => plan.set_degrees(cell, self.degrees(cell, [true; D]).highest),
                }
            }
            return plan;
        }
        if self.solution.is_best_approximation() && !self.estimate.follows_setback {
            let gain: f64 = candidates.iter().map(|c| c.now - c.hull.at(price).error_squared).sum();
            for (cell, degrees) in
                self.give_back(marked, GIVE_BACK * price, MOST_GIVEN_BACK * ranks.sum(gain))
            {
                plan.set_degrees(cell, degrees);
            }
        }
        for (cell, subdivision, levels) in changes {
            if levels > 0 {
                plan.remember(cell, memo(errors[cell.index()], levels));
            }
            plan.subdivide(cell, subdivision);
        }
        plan
    }

    /// The unmarked cells whose last degrees are not worth this price, with their lower ones.
    /// None, if together they would add more than `most` to the squared error.
    fn give_back(&self, marked: &[CellId], price: f64, most: f64) -> Vec<(CellId, [usize; D])> {
        let mut is_marked = vec![false; self.mesh.cell_count()];
        marked.iter().for_each(|cell| is_marked[cell.index()] = true);
        let cells = self
            .mesh
            .own_cells()
            .filter(|&cell| !is_marked[cell.index()] && self.mesh.degrees(cell) != [1; D])
            .collect();
        let lowered = parallel::map_owned(cells, |_, cell| {
            let degrees = self.mesh.degrees(cell);
            let tried = self.degrees_up_to(cell, [false; D], degrees);
            let hull = match self.mesh.is_simplex(cell) {
                true => simplices::lowered(
                    &self.energies_by_degree(cell),
                    [tried.lowest[0], degrees[0]],
                ),
                false => Hull::of_split(&self.spectrum(cell), [false; D], tried),
            };
            let (choice, best) = (hull.at(price), hull.at(0.0));
            let lower = choice.degrees([0; D]);
            (lower != degrees).then_some(((cell, lower), choice.error_squared - best.error_squared))
        });
        let (lowered, added): (Vec<_>, Vec<f64>) = lowered.into_iter().flatten().unzip();
        if self.mesh.ranks().sum(added.iter().sum()) <= most { lowered } else { Vec::new() }
    }

    fn spectrum(&self, cell: CellId) -> Spectrum<D> {
        Spectrum::new(self.corrected.blocks().block(cell), self.system.surrogates(cell))
    }

    /// Up to two degrees more for the whole cell, and one more for children.
    ///
    /// A degree falls only along an axis that is halved. Along any other, `u*` on this cell does not show
    /// what it is worth: a thin cell has little energy of its own, but carries the degree between its neighbours.
    fn degrees(&self, cell: CellId, axes: [bool; D]) -> Degrees<D> {
        let raise = if axes.contains(&true) { 1 } else { 2 };
        let highest = self
            .mesh
            .degrees(cell)
            .map(|degree| (degree + raise).min(highest_degree(D)).max(degree));
        let mut degrees = self.degrees_up_to(cell, axes, highest);
        for axis in (0..D).filter(|&axis| !axes[axis] || self.estimate.follows_setback) {
            degrees.lowest[axis] = self.mesh.degrees(cell)[axis];
        }
        degrees
    }

    /// From the least that the waves allow, and that does not lock, for the children of a split along `axes`.
    fn degrees_up_to(&self, cell: CellId, axes: [bool; D], highest: [usize; D]) -> Degrees<D> {
        let least = least_degrees(self.system, cell, axes, self.amplification);
        let may_lock =
            matches!(self.system.surrogates(cell), [first, _, ..] if first.mismatch > LOCKS);
        let unlocked = |axis: usize| {
            if may_lock { self.mesh.degrees(cell)[axis].min(UNLOCKED_DEGREE) } else { 1 }
        };
        Degrees {
            lowest: from_fn(|axis| least[axis].max(unlocked(axis)).min(highest[axis])),
            highest,
        }
    }

    fn energies_by_degree(&self, simplex: CellId) -> Vec<f64> {
        energies_by_degree(self.corrected.blocks().block(simplex), self.system.surrogates(simplex))
    }

    fn simplex_candidate(&self, cell: CellId) -> Candidate<D> {
        let error_squared = self.estimate.errors_squared()[cell.index()];
        let (degree, energies) = (self.mesh.degrees(cell)[0], &self.energies_by_degree(cell));
        let known = self.singularities[cell].and_then(|singularity| singularity.known_exponent());
        let suspect = match known {
            Some(_) => None,
            None => simplices::suspect(self.corrected.blocks().block(cell), energies, degree),
        };
        let evidence = simplices::Evidence {
            degree,
            lowest: least_degrees(self.system, cell, [true; D], self.amplification)[0].max(
                if self.estimate.follows_setback { degree.min(MOST_CUT_DEGREE[D - 1]) } else { 1 },
            ),
            energies,
            error_squared,
            remaining: self.remaining,
            is_blind: self.estimate.data_errors[cell].iter().sum::<f64>() > BLIND * error_squared,
            exponent: known.or(suspect.map(|suspect| suspect.1)),
        };
        Candidate { cell, hull: evidence.hull(), now: error_squared, weight: 1.0, suspect }
    }

    fn candidate(&self, cell: CellId) -> Candidate<D> {
        if self.mesh.is_simplex(cell) {
            return self.simplex_candidate(cell);
        }
        let (spectrum, degrees) = (self.spectrum(cell), self.mesh.degrees(cell));
        let energies = spectrum.energies();
        let tails = tail_sums(energies.view(), degrees.map(|degree| degree + 1));
        let now = tails.values[offset(tails.shape, degrees)];
        let marginals = marginals(energies.view());
        let seen: [f64; D] = from_fn(|axis| marginals[axis][degrees[axis] + 1..].iter().sum());
        let (data_errors, can_split) =
            (self.estimate.data_errors[cell], self.estimate.can_split(self.mesh, cell));
        let (error, all_missed) =
            (self.estimate.errors_squared()[cell.index()], data_errors.iter().sum::<f64>());
        let is_blind = all_missed > BLIND * error;
        let forced: [bool; D] = from_fn(|axis| {
            is_blind && can_split[axis] && data_errors[axis] * 2.0 * D as f64 >= all_missed
        });
        // Across a jump `u*` shows little but the errors of its quadrature.
        let is_at_jump = self.estimate.is_at_jump(cell) && forced.contains(&true);
        let worthwhile: [bool; D] =
            from_fn(|axis| !is_at_jump && can_split[axis] && seen[axis] > LEAST_SHARE * now);

        let mut choices = Vec::new();
        // Staying as it is remains a choice, although the errors of choices have only six digits.
        let worst = if is_at_jump { f64::INFINITY } else { now * (1.0 + 1e-5) };
        let of_children = |axes| {
            if is_at_jump {
                return Degrees { lowest: [JUMP_DEGREE; D], highest: [JUMP_DEGREE; D] };
            }
            let Degrees { lowest, highest } = self.degrees(cell, axes);
            Degrees {
                lowest: lowest.map(|degree| degree.max(if is_blind { 2 } else { 1 })),
                highest,
            }
        };
        if !forced.contains(&true) {
            push_choices(
                &spectrum,
                [false; D],
                self.degrees(cell, [false; D]),
                worst,
                &mut choices,
            );
        }
        push_splits(&spectrum, [forced, worthwhile], &of_children, worst, &mut choices);
        let mut hull = Hull::new(choices);
        // The spectrum is in the norm of the surrogates, which may overrate a mode by their mismatch.
        let least = WEIGHTS[0] / self.system.surrogates(cell)[0].mismatch;
        let weight = if now > 0.0 { (error / now).clamp(least, WEIGHTS[1]) } else { 1.0 };
        hull.scale_errors(weight);
        Candidate { cell, hull, now: weight * now, weight, suspect: None }
    }

    /// The cells at singularities, each with its rings and their number.
    fn graded_cells(
        &self,
        candidates: &[Candidate<D>],
        price: f64,
        reduction: f64,
    ) -> Vec<(CellId, Subdivision<D>, usize)> {
        let (errors, space) = (self.estimate.errors_squared(), self.system.space());
        let sizes = |cell: CellId| self.system.surrogates(cell)[0].sizes;
        let mut singularities = Singularities::new(space.topology(), self.remaining < ENDS_FOLLOW);
        for &Candidate { cell, weight, ref hull, suspect, .. } in
            candidates.iter().filter(|c| c.hull.at(price).axes.contains(&true))
        {
            let error_squared = errors[cell.index()];
            if self.mesh.is_simplex(cell) {
                singularities.note_simplex(
                    self.system.setup.exponents(),
                    suspect,
                    cell,
                    error_squared,
                    sizes(cell)[0],
                    hull.at(price),
                );
            } else if let Some(singularity) = self.singularities[cell] {
                singularities.examine(
                    Evidence { cell, error_squared, singularity, sizes: sizes(cell), weight },
                    reduction,
                );
            }
        }
        singularities.pool();
        let (simplices, others): (Vec<_>, Vec<_>) =
            self.mesh.own_cells().partition(|&cell| self.mesh.is_simplex(cell));
        let cut = simplices.into_iter().filter_map(|cell| {
            let (subdivision, levels) = singularities.cut(cell, sizes(cell)[0])?;
            Some((cell, subdivision, levels))
        });
        let gradings: Vec<_> = others
            .into_iter()
            .filter_map(|cell| Some((cell, singularities.grading(cell, sizes(cell))?)))
            .collect();
        let graded = parallel::map_owned(gradings, |_, (cell, grading)| {
            let spectrum = self.spectrum(cell);
            let hull = |axes| Hull::of_split(&spectrum, axes, self.degrees(cell, axes));
            (cell, grading.subdivision(self.mesh, cell, &hull, price), grading.depth())
        });
        graded.into_iter().chain(cut).collect()
    }
}
