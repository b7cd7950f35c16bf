//! Judges whether a grid of samples has caught a function.
//!
//! Three things speak against it: a tail of Legendre coefficients that has not died out; a value
//! beside a corner that the interpolant does not explain, as when a jump or a layer passes outside
//! the outermost points; and likewise a value at a *feature point*, a place where a finer search saw
//! something narrow.

use std::array::from_fn;

use crate::base::buffer::Buffer;
use crate::base::kernel::{add_scaled, dot, sum, vectorised};
use crate::mesh::coarse::Coarse;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::norm;
use crate::mesh::geometry::patch::{Patch, Position};
use crate::polynomials::legendre::orthonormal;
use crate::polynomials::rule::{Grid, Rule, grid_shape};
use crate::polynomials::table::{BySize, Table};
use crate::polynomials::tensor::{Tensor, TensorRef, size};
use crate::{Error, Result};

/// The corners are probed this far inside, since a function may be singular on the boundary.
const NEAR_ENDS: [f64; 2] = [1e-10, 1.0 - 1e-10];

/// A function that has the same values here as at [`NEAR_ENDS`] is bounded.
const LESS_NEAR_ENDS: [f64; 2] = [1e-7, 1.0 - 1e-7];

/// Probes whose differences vary by less than this share, in squares, lie on a plateau or a ridge.
const LEVEL: f64 = 1e-6;

/// Squared coefficients below this share of their sum are rounding errors.
const ROUNDING: f64 = 1e-28;

/// A narrow feature of the data, in fractions of a coarse cell.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct FeaturePoint<const D: usize> {
    pub at: [f64; D],
    pub width: [f64; D],
    /// The face whose boundary data have the feature; `None` for data inside.
    pub face: Option<Face>,
}

impl<const D: usize> FeaturePoint<D> {
    /// Whether another is the same feature once more: at most twice as wide, and well within this one's probes.
    pub(crate) fn stands_for(&self, other: &Self) -> bool {
        (0..D).all(|axis| {
            (1.0..=2.0).contains(&(other.width[axis] / self.width[axis]))
                && (other.at[axis] - self.at[axis]).abs() <= 0.1 * self.width[axis]
        })
    }

    pub(crate) fn touches(&self, patch: &Patch<D>) -> bool {
        (0..D).all(|axis| {
            let interval = patch.intervals[axis];
            (interval.fraction_of(Position::new(self.at[axis])) - 0.5).abs()
                <= 0.5 + self.width[axis] / interval.length
        })
    }
}

/// The values of one or several functions on the tensor grid of some fractions of a patch.
pub(crate) type Integrand<'a, const D: usize> = dyn Fn(&Patch<D>, [&[f64]; D]) -> Tensor<D> + 'a;

/// GridSamples an integrand on one entity of patches: their interior, a face or an edge.
pub(crate) struct Sampler<'a, const D: usize> {
    coarse: &'a Coarse<D>,
    /// What the integrand is called in an error.
    name: &'a str,
    integrand: &'a Integrand<'a, D>,
    feature_points: Vec<FeaturePoint<D>>,
    pub entity: SubEntity<D>,
    pub grid: Grid<'static, D>,
}

/// An integrand on one patch.
pub(crate) struct GridSamples<const D: usize> {
    pub values: Tensor<D>,
    /// The Legendre coefficients of the interpolant.
    pub series: Tensor<D>,
    /// Per axis and degree, the sum of the squared coefficients.
    pub spectra: [Buffer; D],
    pub hidden: Hidden,
    /// The size of squared coefficients that are mere rounding.
    noise: f64,
}

/// What the interpolant fails to explain, in the reference measure of the patch.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Hidden {
    /// `∫ d²` for the difference `d`.
    pub square: f64,
    /// `(∫ |d|)²`, enlarged for a narrow feature by what its narrowness adds to its weak norm.
    pub mass_squared: f64,
    /// The length of the patch over the width of the narrowest feature.
    pub sharpness: f64,
    /// The axis to halve in order to get at it.
    pub axis: usize,
}

impl Hidden {
    fn include<const D: usize>(
        &mut self,
        difference_squared: f64,
        volume: f64,
        sharpness: f64,
        axis: usize,
    ) {
        let mass_squared =
            difference_squared * volume * volume * sharpness.powi(D as i32 - 2).max(1.0);
        self.sharpness = self.sharpness.max(sharpness);
        if mass_squared > self.mass_squared {
            self.axis = axis;
        }
        self.square += difference_squared * volume;
        self.mass_squared = (self.mass_squared.sqrt() + mass_squared.sqrt()).powi(2);
    }
}

impl<const D: usize> GridSamples<D> {
    /// `∫ f²` of the interpolant.
    pub(crate) fn square(&self) -> f64 {
        self.spectra[0].iter().sum()
    }

    /// The squares of the last two degrees along an axis (two, since either may vanish by
    /// symmetry), or zero where they are mere rounding.
    pub(crate) fn tail(&self, axis: usize) -> f64 {
        match *self.spectra[axis] {
            [_, .., a, b] if a + b > self.noise => a + b,
            _ => 0.0,
        }
    }

    /// By how much the squares fall over the upper half of the degrees; at most 1.
    pub(crate) fn decay(&self, axis: usize) -> f64 {
        let (spectrum, tail) = (&self.spectra[axis], self.tail(axis));
        let middle = (spectrum.len() / 2).max(2) - 1;
        if tail > 0.0 { (tail / (spectrum[middle] + spectrum[middle + 1])).min(1.0) } else { 0.0 }
    }

    /// By axis, about `∫ d²` of the part `d` that the quadrature gets wrong. The squares of a jump
    /// fall like `1/k²`, so that all those beyond the tail add up to about `n` times the tail.
    pub(crate) fn unresolved_square(&self) -> [f64; D] {
        let mut squares: [f64; D] = from_fn(|axis| {
            2.0 * self.values.shape[axis] as f64 * self.tail(axis) * self.decay(axis)
        });
        squares[self.hidden.axis] += self.hidden.square;
        squares
    }

    /// About the error of the mean, on a reference patch of this measure. The rule is exact to twice the degree of
    /// the tail, so that its amplitude falls by the squares' factor once more. The 3 makes that hold for a jump.
    pub(crate) fn unresolved_mean(&self, measure: f64) -> f64 {
        let of_tails: f64 =
            (0..D).map(|axis| (self.tail(axis) / measure).sqrt() * self.decay(axis)).sum();
        3.0 * of_tails + self.hidden.mass_squared.sqrt() / measure
    }

    /// The squared pointwise error of the interpolant that its tail accounts for.
    fn expected_difference_squared(&self) -> f64 {
        let tails: f64 = (0..D).map(|axis| self.tail(axis)).sum();
        size(self.values.shape) as f64 * (2.0 * tails + 1e4 * self.noise)
    }
}

impl<'a, const D: usize> Sampler<'a, D> {
    /// Uses `rule(axis)` along each axis that the entity extends along.
    pub(crate) fn new(
        coarse: &'a Coarse<D>,
        name: &'a str,
        integrand: &'a Integrand<'a, D>,
        entity: SubEntity<D>,
        rule: impl Fn(usize) -> &'static Rule,
    ) -> Self {
        let grid = from_fn(|a| if entity.extends(a) { rule(a) } else { Rule::end(entity.0[a]) });
        Self { coarse, name, integrand, feature_points: Vec::new(), entity, grid }
    }

    /// Keeps those feature points of a coarse cell that concern this entity of `patch`.
    pub(crate) fn with_feature_points(mut self, all: &[FeaturePoint<D>], patch: &Patch<D>) -> Self {
        let concerns = |feature_point: &&FeaturePoint<D>| match feature_point.face {
            None => self.entity.dimension() == D,
            Some(face) => self.entity.0[face.axis()] == face.side(),
        };
        self.feature_points =
            all.iter().filter(concerns).filter(|w| w.touches(patch)).copied().collect();
        self
    }

    pub(crate) fn sample(&self, patch: &Patch<D>) -> Result<GridSamples<D>> {
        let values = (self.integrand)(patch, self.grid.map(|rule| &rule.fractions[..]));
        let series = values.view().mapped(self.grid.map(Rule::analysis));
        let spectra = spectra(series.view());
        let mut samples =
            GridSamples { values, series, spectra, hidden: Hidden::default(), noise: 0.0 };
        if !samples.square().is_finite() {
            return Err(self.not_finite(patch, &samples.values));
        }
        samples.noise = ROUNDING * samples.square();
        samples.noise += self.coordinate_noise(patch, &samples);
        self.probe_corners(patch, &mut samples);
        for feature_point in
            self.feature_points.iter().filter(|feature_point| feature_point.touches(patch))
        {
            self.probe_feature_point(patch, feature_point, &mut samples);
        }
        Ok(samples)
    }

    /// Far from the origin a point is rounded by `ε |x|`, which changes a function by that times its
    /// slope. Returns the square of this, where it matters.
    fn coordinate_noise(&self, patch: &Patch<D>, samples: &GridSamples<D>) -> f64 {
        /// From this many lengths of a coarse cell on, the rounding of points exceeds [`ROUNDING`].
        const FAR: f64 = 16.0;
        let (corners, points) = (self.coarse.vertices_of(patch.root), &self.coarse.points);
        let origin = points[corners[0] as usize];
        let along = |axis: usize| {
            let end = points[corners[1 << axis] as usize];
            let remoteness = norm(&origin) / norm::<D>(&from_fn(|i| end[i] - origin[i]));
            let slope = samples.spectra[axis].get(1).filter(|_| remoteness > FAR).unwrap_or(&0.0);
            slope * (4.0 * f64::EPSILON * remoteness / patch.intervals[axis].length).powi(2)
        };
        // A jump in a patch of a few last places is no noise, however.
        (0..D).map(along).sum::<f64>().min(1e-12 * samples.square())
    }

    fn not_finite(&self, patch: &Patch<D>, values: &Tensor<D>) -> Error {
        let magnitude = |q: &usize| values.values[*q].abs().to_bits();
        let worst = (0..values.values.len()).max_by_key(magnitude).unwrap_or(0);
        let point = self.coarse.map(patch, self.grid).point(worst % size(values.shape));
        Error::NotFinite { name: self.name.into(), point: point.to_vec() }
    }

    fn probe_corners(&self, patch: &Patch<D>, samples: &mut GridSamples<D>) {
        static TABLES: BySize<Table> = BySize::new();
        let shape = grid_shape(self.grid);
        if self.entity.axes().all(|axis| self.grid[axis].fractions[0] == 0.0) {
            return;
        }
        let fractions =
            from_fn(
                |a| if self.entity.extends(a) { &NEAR_ENDS[..] } else { &self.grid[a].fractions },
            );
        let near_ends =
            |n| Table::from_rows(2, n, |side, row| orthonormal(2.0 * NEAR_ENDS[side] - 1.0, row));
        let tables = from_fn(|a| {
            TABLES.get(shape[a], near_ends).view().block(0..fractions[a].len(), 0..shape[a])
        });
        let (expected, mut found) =
            (samples.series.view().mapped(tables), (self.integrand)(patch, fractions));
        let mut worst = largest_difference_squared(&expected.values, &found.values);
        if worst > samples.expected_difference_squared()
            && let Some(ends) = self.clear_of_rounding(patch)
        {
            found = (self.integrand)(
                patch,
                from_fn(|a| if self.entity.extends(a) { &ends[a][..] } else { fractions[a] }),
            );
            worst = largest_difference_squared(&expected.values, &found.values);
        }
        if worst <= samples.expected_difference_squared() {
            return;
        }
        // Beside a singularity, which shows in the tail, the probe says nothing about the mass.
        // The steep flank of a peak next door shows there too, but it levels off toward the corner.
        let plausible =
            samples.values.values.iter().fold(0.0, |max, v| f64::max(max, 16.0 * v * v));
        if worst > plausible && (0..D).any(|axis| samples.tail(axis) > 1e-6 * samples.square()) {
            let farther =
                from_fn(
                    |a| if self.entity.extends(a) { &LESS_NEAR_ENDS[..] } else { fractions[a] },
                );
            let farther = (self.integrand)(patch, farther);
            if largest_difference_squared(&farther.values, &found.values) > 0.01 * worst {
                worst = plausible;
            }
        }
        let axis = self.steepest_axis(patch, &expected, &found);
        let sliver = self.grid[axis].fractions[0] * f64::from(1 << self.entity.dimension());
        samples.hidden.include::<D>(worst, sliver, 1.0, axis);
    }

    /// In a tiny patch, [`NEAR_ENDS`] round to the ends themselves, where data that jump may have the neighbour's value.
    /// These are then the nearest fractions that do not.
    fn clear_of_rounding(&self, patch: &Patch<D>) -> Option<[[f64; 2]; D]> {
        let corners = self.coarse.map_places(patch, [&[0.0, 1.0]; D]);
        let insets: [f64; D] = from_fn(|axis| {
            let [start, end] = [0, 1 << axis].map(|corner| corners.point(corner));
            (4.0 * f64::EPSILON * norm(&start) / norm::<D>(&from_fn(|i| end[i] - start[i])))
                .clamp(NEAR_ENDS[0], 1e-3)
        });
        insets
            .iter()
            .any(|&inset| inset > NEAR_ENDS[0])
            .then(|| insets.map(|inset| [inset, 1.0 - inset]))
    }

    /// The axis along which the differences at the corners vary most; of equals, the longest.
    fn steepest_axis(&self, patch: &Patch<D>, expected: &Tensor<D>, found: &Tensor<D>) -> usize {
        let variations = variations(expected, found);
        let weighted = |axis: usize| variations[axis] * patch.intervals[axis].length.powf(0.25);
        self.entity.axes().max_by(|&a, &b| weighted(a).total_cmp(&weighted(b))).unwrap_or(0)
    }

    /// Probes round the feature point at every scale from its width up to that of the grid. A cusp holds
    /// its mass at the largest of them, a spike at the smallest.
    fn probe_feature_point(
        &self,
        patch: &Patch<D>,
        feature_point: &FeaturePoint<D>,
        samples: &mut GridSamples<D>,
    ) {
        let spacing: [f64; D] = grid_shape(self.grid).map(|n| 1.0 / n as f64);
        let mut widths: [f64; D] = from_fn(|axis| match self.entity.extends(axis) {
            true => (2.0 * feature_point.width[axis] / patch.intervals[axis].length).min(1.0),
            false => 1.0,
        });
        let axis = (0..D).min_by(|&a, &b| widths[a].total_cmp(&widths[b])).unwrap_or(0);
        if widths[axis] >= 2.0 * spacing[axis] || widths[axis] == 1.0 {
            return;
        }
        // Only the narrowest probes include the feature point itself: a peak's top says nothing of its flanks.
        let mut offsets = &[-0.35, 0.0, 0.25][..];
        while self.probe_at(patch, feature_point, widths, offsets, axis, samples)
            && widths[axis] < 0.5 * spacing[axis]
        {
            widths = from_fn(|a| widths[a].max((8.0 * widths[a]).min(spacing[a])));
            offsets = &[-0.35, 0.25];
        }
    }

    /// Probes on both sides, so that neither an even nor an odd feature vanishes. Returns whether
    /// it found more than the tail accounts for.
    fn probe_at(
        &self,
        patch: &Patch<D>,
        feature_point: &FeaturePoint<D>,
        widths: [f64; D],
        offsets: &[f64],
        axis: usize,
        samples: &mut GridSamples<D>,
    ) -> bool {
        let probes: [[f64; 3]; D] = from_fn(|a| {
            let centre = patch.intervals[a].fraction_of(Position::new(feature_point.at[a]));
            let centre = centre.clamp(0.4 * widths[a], 1.0 - 0.3 * widths[a]);
            from_fn(|i| centre + offsets.get(i).unwrap_or(&0.0) * widths[a])
        });
        let fractions = from_fn(|a| {
            if self.entity.extends(a) {
                &probes[a][..offsets.len()]
            } else {
                &self.grid[a].fractions
            }
        });
        let expected = interpolate(samples.series.view(), fractions);
        let found = (self.integrand)(patch, fractions);
        let worst = largest_difference_squared(&expected.values, &found.values);
        let is_unexplained =
            worst * size(samples.values.shape) as f64 > samples.expected_difference_squared();
        if is_unexplained {
            let volume = widths.iter().product::<f64>() * f64::from(1 << self.entity.dimension());
            // A feature may be a ridge or a jump, which it is no use to halve lengthwise.
            let variations = variations(&expected, &found);
            let across = self.entity.axes().filter(|&a| variations[a] > LEVEL * worst);
            let axis = across.min_by(|&a, &b| widths[a].total_cmp(&widths[b])).unwrap_or(axis);
            samples.hidden.include::<D>(worst, volume, 1.0 / widths[axis], axis);
        }
        is_unexplained
    }
}

/// Per axis, the sum of the squared steps of `found − expected` from one probe to the next.
fn variations<const D: usize>(expected: &Tensor<D>, found: &Tensor<D>) -> [f64; D] {
    let mut differences = Tensor::<D>::dirty(found.shape, found.view().channel_count());
    for ((out, expected), found) in
        differences.values.iter_mut().zip(&*expected.values).zip(&*found.values)
    {
        *out = if found.is_finite() { found - expected } else { 0.0 };
    }
    from_fn(|axis| {
        let count = found.shape[axis];
        let steps =
            Table::from_fn(count - 1, count, |i, j| f64::from(j == i + 1) - f64::from(j == i));
        let steps = differences.view().along(axis, steps.view());
        dot(&steps.values, &steps.values)
    })
}

/// A Legendre series on the tensor grid of some fractions.
pub(crate) fn interpolate<const D: usize>(
    series: TensorRef<D>,
    fractions: [&[f64]; D],
) -> Tensor<D> {
    let tables: [Table; D] = from_fn(|axis| {
        let point = |i: usize| 2.0 * fractions[axis][i] - 1.0;
        Table::from_rows(fractions[axis].len(), series.shape[axis], |i, row| {
            orthonormal(point(i), row)
        })
    });
    series.mapped(tables.each_ref().map(Table::view))
}

/// Values that are not finite are passed over: a probe may fall on a singular point.
fn largest_difference_squared(expected: &[f64], found: &[f64]) -> f64 {
    let squares = expected.iter().zip(found).map(|(a, b)| (a - b) * (a - b));
    squares.filter(|square| square.is_finite()).fold(0.0, f64::max)
}

/// Per axis and index along it, the sum of the squared entries of all channels.
pub(crate) fn spectra<const D: usize>(tensor: TensorRef<D>) -> [Buffer; D] {
    let mut spectra = tensor.shape.map(Buffer::zeros);
    let (mut squares, mut length) = (Buffer::dirty(tensor.values.len()), size(tensor.shape));
    vectorised(
        #[inline(always)]
        || {
            squares
                .iter_mut()
                .zip(tensor.values)
                .for_each(|(square, value)| *square = value * value);
            // Slabs are added up from the last axis down, so that the sums run along memory.
            let (first, channels) = squares.split_at_mut(length);
            channels.chunks_exact(length).for_each(|channel| add_scaled(first, 1.0, channel));
            for axis in (1..D).rev() {
                let slab = length / tensor.shape[axis];
                let (first, others) = squares[..length].split_at_mut(slab);
                spectra[axis][0] = sum(first);
                for (total, other) in spectra[axis][1..].iter_mut().zip(others.chunks_exact(slab)) {
                    *total = sum(other);
                    add_scaled(first, 1.0, other);
                }
                length = slab;
            }
        },
    );
    spectra[0].copy_from_slice(&squares[..length]);
    spectra
}
