//! The largest value on a set: samples in every cell, then a pattern search in those that may have it.

use std::array::from_fn;

use super::Of;
use super::sampling::{Part, Sampler, Spot};
use crate::base::parallel;
use crate::mesh::CellId;
use crate::mesh::coarse::RootId;
use crate::polynomials::rule::Rule;
use crate::polynomials::tensor::indices;
use crate::space::Field;

/// Between Lobatto points a polynomial exceeds its samples by less than this share of their range.
const OVERSHOOT: f64 = 0.3;

/// The error of a gradient counts as at most this multiple of the mean difference between the two fields in a part.
const MOST_DIFFERENCE: f64 = 2.0;

/// The most cells that are searched. More are that near the top only where the function is level or symmetric.
const SEARCHED: usize = 32;

/// The stencil is halved this often, which leaves an error of `4^−ROUNDS` of the range in a cell.
const ROUNDS: usize = 24;

/// The largest of `sign` times the values.
pub(crate) struct Extremum<const D: usize> {
    /// The value itself, without the sign.
    pub value: f64,
    pub spot: Spot<D>,
    /// Per part of this rank, by how much its values might exceed that, given their errors.
    pub rivals: Vec<(CellId, f64)>,
}

/// The search of one field. Its errors are told by its difference from another.
pub(crate) struct Search<'a, const D: usize> {
    pub sampler: Sampler<'a, D>,
    pub sign: f64,
    pub field: &'a Field<D>,
    pub other: &'a Field<D>,
    /// Per cell, the error over that difference.
    pub factor: &'a (dyn Fn(CellId) -> f64 + Sync),
    /// Per cell, what neither field may show.
    pub hidden: &'a (dyn Fn(CellId) -> f64 + Sync),
}

/// What the samples of one part say.
struct Sampled<const D: usize> {
    best: (f64, Spot<D>),
    /// What the field may reach between the samples, and what the true solution may reach at them.
    between: f64,
    with_error: f64,
}

impl<const D: usize> Search<'_, D> {
    /// Some rank must have a part. It is collective.
    pub(crate) fn run(&self, parts: &[Part<D>]) -> Extremum<D> {
        let mesh = self.field.mesh();
        let is_gradient = !matches!(self.sampler.of, Of::Value(_));
        let pinched =
            parallel::map(parts.len(), |i| is_gradient && mesh.is_pinched(parts[i].place.root));
        let has_others = !mesh.ranks().all(!pinched.contains(&false));
        let mut all = parallel::map(parts.len(), |i| {
            if pinched[i] && has_others {
                self.sample_pinched(&parts[i])
            } else {
                self.sample(&parts[i])
            }
        });
        all.sort_by(|a, b| b.between.total_cmp(&a.between));
        let top =
            mesh.ranks().max(all.iter().map(|one| one.best.0).fold(f64::NEG_INFINITY, f64::max));
        let has_top = (SEARCHED..all.len()).find(|&i| all[i].best.0 == top);
        let promising = (0..all.len()).take(SEARCHED).filter(|&i| all[i].between >= top);
        let chosen: Vec<_> = promising.chain(has_top).collect();
        let found = parallel::map(chosen.len(), |i| self.climb(all[chosen[i]].best));
        let words = found.iter().max_by(|a, b| a.0.total_cmp(&b.0)).map(|&(value, spot)| {
            [value, spot.part.cell.0.into(), spot.part.place.root.0.into()]
                .into_iter()
                .chain(spot.fractions)
                .collect()
        });
        let best = mesh
            .ranks()
            .gather(words.unwrap_or_default())
            .into_iter()
            .filter(|words| !words.is_empty());
        let words = best.max_by(|a, b| a[0].total_cmp(&b[0])).unwrap_or(vec![0.0; D + 3]);
        let cell = CellId(words[1] as u32);
        let part = Part { cell, place: mesh.piece_in(cell, RootId(words[2] as u32)), face: None };
        // A rival may have its own top between its samples, and is as uncertain there as at them.
        for (&i, climbed) in chosen.iter().zip(found).filter(|(_, top)| top.1.part.cell != cell) {
            all[i].with_error += climbed.0 - all[i].best.0;
        }
        let rivals = all.iter().map(|one| (one.best.1.part.cell, one.with_error - words[0]));
        Extremum {
            value: self.sign * words[0],
            spot: Spot { part, fractions: from_fn(|axis| words[3 + axis]) },
            rivals: rivals.filter(|rival| rival.1 > 0.0).collect(),
        }
    }

    fn signed(&self, field: &Field<D>, part: &Part<D>, grid: [&[f64]; D]) -> Vec<f64> {
        let values = self.sampler.values(field, part, grid).into_iter();
        values.map(|value| if value.is_finite() { self.sign * value } else { f64::MIN }).collect()
    }

    fn best(values: &[f64], part: &Part<D>, grid: [&[f64]; D]) -> (f64, Spot<D>) {
        let points = values.iter().zip(indices(grid.map(<[f64]>::len)));
        let (&value, index) =
            points.max_by(|a, b| a.0.total_cmp(b.0)).unwrap_or((&f64::MIN, [0; D]));
        (value, Spot { part: *part, fractions: from_fn(|axis| grid[axis][index[axis]]) })
    }

    /// A [pinched](crate::space::gradients) element has so little energy that gradients may be wild in it, those of
    /// `u*` above all. So it does not hold the extreme of one, but is a rival if the solution well inside it is beyond that.
    fn sample_pinched(&self, part: &Part<D>) -> Sampled<D> {
        let grid = part.grid([1; D], |_| Rule::gauss(1)).map(|rule| &rule.fractions[..]);
        let (value, spot) = Self::best(&self.signed(self.field, part, grid), part, grid);
        Sampled { best: (f64::MIN, spot), between: f64::MIN, with_error: value }
    }

    fn sample(&self, part: &Part<D>) -> Sampled<D> {
        let grid = part
            .grid(self.field.blocks().layout.shape(part.cell), |count| Rule::lobatto(count + 1));
        let grid = grid.map(|rule| &rule.fractions[..]);
        let [values, others] = [self.field, self.other].map(|field| self.signed(field, part, grid));
        let (best, factor) = (Self::best(&values, part, grid), (self.factor)(part.cell));
        let least = values.iter().copied().filter(|&value| value > f64::MIN).fold(best.0, f64::min);
        let differences: Vec<f64> =
            values.iter().zip(&others).map(|(value, other)| (value - other).abs()).collect();
        let most = match self.sampler.of {
            Of::Value(_) => f64::MAX,
            _ => MOST_DIFFERENCE * differences.iter().sum::<f64>() / differences.len() as f64,
        };
        let with_errors = values
            .iter()
            .zip(&differences)
            .map(|(value, difference)| value + factor * difference.min(most));
        Sampled {
            best,
            between: best.0 + OVERSHOOT * (best.0 - least),
            with_error: with_errors.fold(f64::MIN, f64::max) + (self.hidden)(part.cell),
        }
    }

    fn climb(&self, mut best: (f64, Spot<D>)) -> (f64, Spot<D>) {
        let part = best.1.part;
        for width in (1..=ROUNDS).map(|round| 0.5_f64.powi(round as i32)) {
            let stencil = best.1.fractions.map(|s| {
                [-1.0, -0.5, 0.0, 0.5, 1.0].map(|step| (s + step * width).clamp(0.0, 1.0))
            });
            let grid = from_fn(|axis| {
                if part.face.is_some_and(|face| face.axis() == axis) {
                    &stencil[axis][2..3]
                } else {
                    &stencil[axis][..]
                }
            });
            let found = Self::best(&self.signed(self.field, &part, grid), &part, grid);
            best = if found.0 > best.0 { found } else { best };
        }
        best
    }
}
