//! An h-or-p rule by the way in which Legendre coefficients fall (after Zhang, 2005).

use std::array::from_fn;

use super::{Refiner, check_marks, highest_degree};
use crate::Result;
use crate::base::parallel;
use crate::estimate::Estimate;
use crate::estimate::recovered::{energies_by_degree, next_energy};
use crate::mesh::{CellId, Plan};
use crate::solve::Solution;

/// Coefficients that fall by less than this factor per degree gain more from a split.
const SLOW: f64 = 0.42;

/// Picks h or p along each axis from the solution's own coefficients.
///
/// | They fall | as for | The axis gets |
/// |---|---|---|
/// | faster than geometrically | an entire function | two more degrees |
/// | geometrically | a function with distant poles | one more degree |
/// | algebraically, or slowly | a singularity or a layer | a split |
///
/// Degrees are judged in pairs, since an even or odd function has only every other coefficient
/// (Zhang, Theorem 3.4). If the next degree is of the silent kind, it is passed over. A cell whose
/// data are too fine for it is split in any case.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct CoefficientRate;

impl CoefficientRate {
    /// The rule.
    pub fn new() -> Self {
        Self
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fall {
    Supergeometric,
    Geometric,
    Algebraic,
}

impl<const D: usize> Refiner<D> for CoefficientRate {
    #[inline(never)]
    fn plan(
        &mut self,
        solution: &Solution<D>,
        estimate: &Estimate<D>,
        marked: &[CellId],
        _tolerance: f64,
    ) -> Result<Plan<D>> {
        let (mesh, errors) = (solution.mesh(), estimate.errors_squared());
        check_marks(mesh, estimate, marked)?;
        let system = solution.galerkin(0)?.0;
        let changes = parallel::map(marked.len(), |i| {
            let (cell, energies) = (marked[i], energies_by_degree(solution, &system, marked[i]));
            let (degrees, can_split) = (mesh.degrees(cell), mesh.can_split(cell));
            let missed = estimate.data_errors[cell];
            if missed.iter().sum::<f64>() > 0.5 * errors[cell.index()] {
                let axes = leading(missed);
                return (from_fn(|axis| axes[axis] && can_split[axis]), degrees);
            }
            decide(from_fn(|axis| &energies[axis][..=degrees[axis]]), can_split)
        });
        let mut plan = Plan::new();
        for (&cell, (axes, degrees)) in marked.iter().zip(changes) {
            plan.split(cell, axes, degrees);
        }
        Ok(plan)
    }
}

/// The axes with a fair part of the largest share.
fn leading<const D: usize>(shares: [f64; D]) -> [bool; D] {
    let largest = shares.into_iter().fold(0.0, f64::max);
    shares.map(|share| share >= 0.05 * largest)
}

/// The axes to split and the new degrees, from the energy of each degree along each axis.
fn decide<const D: usize>(energies: [&[f64]; D], can_split: [bool; D]) -> ([bool; D], [usize; D]) {
    let (mut axes, mut degrees) = ([false; D], energies.map(|g| g.len() - 1));
    let matters = leading(energies.map(next_energy));
    // One bubble or none may miss a symmetric error altogether.
    let is_unknown = degrees.map(|degree| degree <= 2);
    for axis in (0..D).filter(|&axis| matters[axis] || is_unknown[axis]) {
        let (g, p) = (energies[axis], degrees[axis]);
        let is_next_silent = p > 2 && g[p - 1] < 1e-2 * g[p];
        let added = match fall(g) {
            Fall::Algebraic if can_split[axis] => 0,
            Fall::Supergeometric => 2,
            _ => 1 + usize::from(is_next_silent),
        };
        degrees[axis] = (p + added).min(highest_degree(D)).max(p);
        axes[axis] = degrees[axis] == p && can_split[axis];
    }
    (axes, degrees)
}

/// From the energy that each degree adds. The linear part says nothing about smoothness, so below
/// degree 4 there is no telling, and the answer is the one that brings more coefficients.
fn fall(energies: &[f64]) -> Fall {
    let rate = |later: f64, earlier: f64| (later / earlier).powf(0.25);
    let pairs: Vec<f64> = energies[2..].rchunks_exact(2).map(|pair| pair[0] + pair[1]).collect();
    let (last, before) = match (&pairs[..], energies) {
        (&[a, b, c, ..], _) => (rate(a, b), rate(b, c)),
        (&[a, b], _) => (rate(a, b), 0.0),
        (_, &[_, _, second, third, fourth]) if third < 4.0 * (second + fourth) => {
            (rate(fourth, second), 0.0)
        }
        _ => return Fall::Geometric,
    };
    if last < 0.8 * before.min(1.0) {
        Fall::Supergeometric
    } else if last > SLOW {
        Fall::Algebraic
    } else {
        Fall::Geometric
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn energies(degree: i32, coefficient: impl Fn(i32) -> f64) -> Vec<f64> {
        (0..=degree).map(|k| coefficient(k).powi(2)).collect()
    }

    #[test]
    fn the_three_kinds_of_fall_are_told_apart_whatever_the_parity() {
        let entire = |k: i32| (1..=k).map(|j| 4.0 / f64::from(j)).product::<f64>();
        for degree in [7, 8] {
            for silent in [None, Some(0), Some(1)] {
                let fall_of = |coefficient: &dyn Fn(i32) -> f64| {
                    fall(&energies(degree, |k| f64::from(silent != Some(k % 2)) * coefficient(k)))
                };
                assert_eq!(fall_of(&entire), Fall::Supergeometric);
                assert_eq!(fall_of(&|k| 0.3_f64.powi(k)), Fall::Geometric);
                assert_eq!(fall_of(&|k| f64::from(k.max(1)).powi(-2)), Fall::Algebraic);
            }
        }
    }

    #[test]
    fn a_silent_degree_is_passed_over_and_a_resolved_axis_left_alone() {
        let even = energies(6, |k| f64::from(k % 2 == 0) * 0.3_f64.powi(k));
        let resolved = energies(6, |k| 0.01_f64.powi(k));
        assert_eq!(decide([&even, &resolved], [true; 2]), ([false; 2], [8, 6]));
    }
}
