//! A new h-or-p rule, ranked against two of the built-in ones.
//!
//! Run it with `cargo run --release --example custom_strategy`.

use std::array::from_fn;

use hpadapt::compare::Comparison;
use hpadapt::estimate::Estimate;
use hpadapt::files::ProblemFile;
use hpadapt::mark::Dorfler;
use hpadapt::mesh::{CellId, Plan};
use hpadapt::refine::{Refiner, highest_degree};
use hpadapt::{Result, Solution, Strategy};

/// Decides for each axis by itself: one more degree where the last two degrees hold less than a
/// fifth of the two before them, and a split elsewhere.
struct AxisByAxis;

impl<const D: usize> Refiner<D> for AxisByAxis {
    fn plan(
        &mut self,
        solution: &Solution<D>,
        _estimate: &Estimate<D>,
        marked: &[CellId],
        _tolerance: f64,
    ) -> Result<Plan<D>> {
        let (mesh, mut plan) = (solution.mesh(), Plan::new());
        for &cell in marked {
            let (series, degrees) = (solution.field().series(cell), mesh.degrees(cell));
            let raise: [bool; D] = from_fn(|axis| {
                let (a, p) = (series.spectrum(axis), degrees[axis]);
                let is_smooth = p < 4 || a[p].hypot(a[p - 1]) < 0.2 * a[p - 2].hypot(a[p - 3]);
                is_smooth && p < highest_degree(D)
            });
            let split = from_fn(|axis| !raise[axis] && mesh.can_split(cell)[axis]);
            plan.split(cell, split, from_fn(|axis| degrees[axis] + usize::from(raise[axis])));
        }
        Ok(plan)
    }
}

/// Ranks the rule beside the default.
pub fn main() -> Result<()> {
    let mut comparison = Comparison::new();
    for case in ["lshape", "peak", "layer"] {
        let mut file = ProblemFile::<2>::load(case)?;
        file.settings.tolerance = 1e-3;
        // A limit on unknowns, unlike one on time, gives the same ranking on any machine.
        file.settings.budget = hpadapt::Budget::new().dofs(20_000).seconds(f64::INFINITY);
        let new = Strategy::new("axis-by-axis").marker(Dorfler::new(0.8)?).refiner(AxisByAxis);
        for strategy in [new, Strategy::named("legendre")?, Strategy::named("uniform-h")?] {
            comparison.run(case, file.adapt()?.strategy(strategy));
        }
    }
    let ranking = comparison.ranking();
    println!("{ranking}");

    let order: Vec<_> = ranking.standings.iter().map(|standing| &standing.strategy).collect();
    assert_eq!(order, ["legendre", "axis-by-axis", "uniform-h"]);
    assert_eq!((ranking.standings[1].reached, ranking.standings[1].stopped_early), (3, 0));
    Ok(())
}
