//! What one cell could become, and the error that each choice would leave.
//!
//! The postprocessed solution stands in for the true one. On the cell or on a child, the error of
//! any degrees is a tail sum of its Legendre energies. At a price `λ` per unknown, the choice with
//! the least `error² + λ · unknowns` lies on the lower convex hull of all choices, so only that is kept.

use std::array::from_fn;

use crate::base::buffer::Buffer;
use crate::base::kernel::{blunted, sum};
use crate::element::tensor::spectrum::Spectrum;
use crate::mesh::Subdivision;
use crate::polynomials::tensor::{Shape, Tensor, TensorRef, indices, offset, size};

/// A way to refine a cell.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Choice<const D: usize> {
    pub unknowns: f64,
    pub error_squared: f64,
    pub axes: [bool; D],
    /// Per child.
    degrees: [[u8; D]; 8],
    /// For a simplex that is cut, the levels to go down at its singularities, the cut included.
    pub levels: u8,
}

impl<const D: usize> Choice<D> {
    /// For a simplex, which is cut if it goes down any levels.
    pub(crate) fn uniform(unknowns: f64, error_squared: f64, degree: usize, levels: usize) -> Self {
        Self {
            unknowns,
            error_squared: blunted(error_squared),
            axes: [levels > 0; D],
            degrees: [[degree as u8; D]; 8],
            levels: levels as u8,
        }
    }

    pub(crate) fn degrees(&self, sides: [usize; D]) -> [usize; D] {
        let split = (0..D).rev().filter(|&axis| self.axes[axis]);
        self.degrees[split.fold(0, |number, axis| 2 * number + sides[axis])].map(usize::from)
    }

    pub(crate) fn subdivision(&self) -> Subdivision<D> {
        Subdivision::split(self.axes, |sides| Subdivision::cell(self.degrees(sides)))
    }
}

/// The choices on a lower convex hull, by rising unknowns and falling error. Never empty.
#[derive(Debug, Clone)]
pub(crate) struct Hull<const D: usize>(Vec<Choice<D>>);

impl<const D: usize> Hull<D> {
    /// `choices` must not be empty.
    pub(crate) fn new(mut choices: Vec<Choice<D>>) -> Self {
        choices.sort_by(|a, b| {
            a.unknowns.total_cmp(&b.unknowns).then(a.error_squared.total_cmp(&b.error_squared))
        });
        let kept =
            lower_hull(choices.iter().enumerate().map(|(i, c)| (c.unknowns, c.error_squared, i)));
        Self(kept.into_iter().map(|point| choices[point.2]).collect())
    }

    /// Of all choices that split along exactly `axes`.
    pub(crate) fn of_split(spectrum: &Spectrum<D>, axes: [bool; D], degrees: Degrees<D>) -> Self {
        let mut choices = Vec::new();
        push_choices(spectrum, axes, degrees, f64::INFINITY, &mut choices);
        Self::new(choices)
    }

    /// The choice with the least `error² + price · unknowns`.
    pub(crate) fn at(&self, price: f64) -> &Choice<D> {
        let pays = |pair: &&[Choice<D>]| {
            pair[0].error_squared - pair[1].error_squared
                > price * (pair[1].unknowns - pair[0].unknowns)
        };
        &self.0[self.0.windows(2).take_while(pays).count()]
    }

    pub(crate) fn scale_errors(&mut self, factor: f64) {
        self.0.iter_mut().for_each(|choice| choice.error_squared *= factor);
    }
}

/// Unknowns, squared error, and what the point stands for.
type Point<T> = (f64, f64, T);

/// Of points in order of their unknowns.
fn lower_hull<T>(points: impl Iterator<Item = Point<T>>) -> Vec<Point<T>> {
    let mut hull: Vec<Point<T>> = Vec::with_capacity(16);
    for point in points {
        if hull.last().is_some_and(|last| point.1 >= last.1) {
            continue;
        }
        while matches!(&hull[..], [.., a, b] if (a.1 - b.1) * (point.0 - b.0) <= (b.1 - point.1) * (b.0 - a.0))
        {
            hull.pop();
        }
        hull.push(point);
    }
    hull
}

/// The range of degrees to try.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Degrees<const D: usize> {
    pub lowest: [usize; D],
    pub highest: [usize; D],
}

/// The efficient choices that split along exactly `axes` and leave at most the error `worst`, or
/// else the best there is.
pub(crate) fn push_choices<const D: usize>(
    spectrum: &Spectrum<D>,
    axes: [bool; D],
    degrees: Degrees<D>,
    worst: f64,
    choices: &mut Vec<Choice<D>>,
) {
    if axes.contains(&true) {
        return push_splits(spectrum, [axes, [false; D]], &|_| degrees, worst, choices);
    }
    merge(&[child_hull(spectrum, degrees)], axes, worst, choices);
}

/// The same for every split along some of the `optional` axes and all of the `forced` ones. A child
/// of several splits is computed from a child of fewer, once.
pub(crate) fn push_splits<const D: usize>(
    spectrum: &Spectrum<D>,
    [forced, optional]: [[bool; D]; 2],
    degrees: &dyn Fn([bool; D]) -> Degrees<D>,
    worst: f64,
    choices: &mut Vec<Choice<D>>,
) {
    // Each entry: the axes split so far, from the last one down, and the children in order.
    let mut splits = vec![([false; D], Vec::<Spectrum<D>>::new())];
    for axis in (0..D).rev().filter(|&axis| forced[axis] || optional[axis]) {
        let halved = |(axes, children): &([bool; D], Vec<Spectrum<D>>)| {
            let parents =
                if children.is_empty() { std::slice::from_ref(spectrum) } else { children };
            let halves =
                parents.iter().flat_map(|parent| [0, 1].map(|side| parent.half(axis, side)));
            (from_fn(|a| axes[a] || a == axis), halves.collect())
        };
        let halved: Vec<_> = splits.iter().map(halved).collect();
        splits.retain(|_| !forced[axis]);
        splits.extend(halved);
    }
    for (axes, children) in splits.iter().filter(|split| !split.1.is_empty()) {
        merge(
            &children.iter().map(|child| child_hull(child, degrees(*axes))).collect::<Vec<_>>(),
            *axes,
            worst,
            choices,
        );
    }
}

/// Raises the children's degrees in the order in which that pays.
fn merge<const D: usize>(
    hulls: &[Vec<Point<[u8; D]>>],
    axes: [bool; D],
    worst: f64,
    choices: &mut Vec<Choice<D>>,
) {
    let mut at = [0; 8];
    loop {
        let points = || hulls.iter().zip(at).map(|(hull, at)| &hull[at]);
        let gain = |child: usize| match hulls[child][at[child]..] {
            [a, b, ..] => Some((child, (a.1 - b.1) / (b.0 - a.0))),
            _ => None,
        };
        let next = (0..hulls.len()).filter_map(gain).max_by(|a, b| a.1.total_cmp(&b.1));
        let error_squared = points().map(|point| point.1).sum();
        if error_squared <= worst || next.is_none() {
            let mut choice = Choice {
                unknowns: points().map(|point| point.0).sum(),
                error_squared,
                axes,
                degrees: [[1; D]; 8],
                levels: 0,
            };
            choice.degrees.iter_mut().zip(points()).for_each(|(degrees, point)| *degrees = point.2);
            choices.push(choice);
        }
        let Some((child, _)) = next else { return };
        at[child] += 1;
    }
}

fn child_hull<const D: usize>(spectrum: &Spectrum<D>, degrees: Degrees<D>) -> Vec<Point<[u8; D]>> {
    let errors = tail_sums(spectrum.energies().view(), degrees.highest.map(|p| p + 1));
    // A cell of degrees `p` owns `Π pᵢ` unknowns, with its share of the skeleton.
    let mut best = vec![(f64::INFINITY, [0; D]); size(degrees.highest) + 1];
    for index in
        indices(from_fn::<_, D, _>(|axis| degrees.highest[axis] + 1 - degrees.lowest[axis]))
    {
        let tried: [usize; D] = from_fn(|axis| degrees.lowest[axis] + index[axis]);
        let (error, best) =
            (blunted(errors.values[offset(errors.shape, tried)]), &mut best[size(tried)]);
        if error < best.0 {
            *best = (error, tried.map(|degree| degree as u8));
        }
    }
    let tried = best.into_iter().enumerate().filter(|(_, best)| best.0.is_finite());
    lower_hull(tried.map(|(unknowns, (error, degrees))| (unknowns as f64, error, degrees)))
}

/// Entry `p`, for all `p` within `shape`, is the sum of the energies with some degree above `p`.
///
/// Only positive numbers are added, so a tail of 1e-30 beside a total of 1 keeps its digits.
pub(crate) fn tail_sums<const D: usize>(energies: TensorRef<D>, shape: Shape<D>) -> Tensor<D> {
    let mut tails = Tensor::dirty(shape, 1);
    let mut scratch = Buffer::dirty(shape.iter().sum());
    fill_tails(energies.values, [&energies.shape, &shape], &mut tails.values, &mut scratch);
    tails
}

/// The same for the leading axes of both shapes. Returns the sum of all energies.
///
/// Along the last of those axes, a tail has the tails of the slabs up to its degree, and all of those beyond.
fn fill_tails(
    energies: &[f64],
    [from, to]: [&[usize]; 2],
    tails: &mut [f64],
    scratch: &mut [f64],
) -> f64 {
    let axis = from.len() - 1;
    let (slab, length) = (from[..axis].iter().product::<usize>(), to[..axis].iter().product());
    let mut beyond = sum(&energies[slab * to[axis]..]);
    if axis == 0 {
        for (tail, energy) in tails.iter_mut().zip(energies).rev() {
            (*tail, beyond) = (beyond, beyond + energy);
        }
        return beyond;
    }
    let (totals, scratch) = scratch.split_at_mut(to[axis]);
    for (k, total) in totals.iter_mut().enumerate() {
        let (before, own) = tails[..(k + 1) * length].split_at_mut(k * length);
        *total =
            fill_tails(&energies[k * slab..][..slab], [&from[..axis], &to[..axis]], own, scratch);
        own.iter_mut()
            .zip(&before[k.saturating_sub(1) * length..])
            .for_each(|(tail, earlier)| *tail += earlier);
    }
    for (k, total) in totals.iter().enumerate().rev() {
        tails[k * length..][..length].iter_mut().for_each(|tail| *tail += beyond);
        beyond += total;
    }
    beyond
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tail_sums_keep_the_digits_of_a_tiny_tail() {
        let (shape, kept) = ([5, 3, 4], [4, 3, 2]);
        let energy =
            |k: [usize; 3]| 1e-9_f64.powi((k[0] + 2 * k[1] + k[2]) as i32) * (2 + k[2]) as f64;
        let energies: Vec<_> = indices(shape).map(energy).collect();
        let tails = tail_sums(TensorRef::new(shape, &energies), kept);
        for (p, tail) in indices(kept).zip(&*tails.values) {
            let beyond = indices(shape).filter(|k| (0..3).any(|axis| k[axis] > p[axis]));
            assert!((tail / beyond.map(energy).sum::<f64>() - 1.0).abs() < 1e-14, "{p:?}");
        }
    }
}
