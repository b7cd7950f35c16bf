//! A search of the data for features so narrow that the quadrature of a large cell could step over
//! them. It runs once per problem, and leaves feature points that all later samples must explain.
//!
//! Boxes of Gauss points cover the domain. Where a box's Legendre coefficients do not fall, even if
//! they are barely above rounding, the search climbs from the oddest sample to the top of whatever
//! caused it. So the far flank of a peak is enough to find the peak.

use std::array::from_fn;

use super::setup::Setup;
use super::{Coefficient, Feature};
use crate::Result;
use crate::base::parallel;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::mesh::geometry::{inverse, norm};
use crate::polynomials::rule::Rule;
use crate::polynomials::tensor::indices;
use crate::quadrature::adaptive::largest;
use crate::quadrature::sampling::{FeaturePoint, GridSamples, Integrand, Sampler, interpolate};

/// Samples per axis of a box.
const POINTS: usize = 16;

/// A peak that a box resolves may still fall between the points of a large cell. So the search is repeated
/// with boxes that are larger by this many halvings, up to the coarse cell.
const COARSER: usize = 3;

/// A feature of a source with less than this share of its largest sample is lost in rounding.
const NEGLIGIBLE: f64 = 1e-14;

/// Where an interval has more features than this, as a laminate does, others may lie between the samples. It is
/// searched again with the next multiple of those. In more dimensions that would cost too much.
const CROWD: usize = 32;
const DENSER: usize = 16;

/// A function to search on a coarse cell or on one of its faces.
struct Target<'a, const D: usize> {
    name: &'static str,
    coefficient: &'a Coefficient<D>,
    face: Option<Face>,
}

/// Per coarse cell, the feature points of the coefficients, loads and boundary data that pass a test.
pub(super) fn data_feature_points<const D: usize>(
    setup: &Setup<D>,
    which: fn(&Coefficient<D>) -> bool,
) -> Result<Vec<Vec<FeaturePoint<D>>>> {
    let problem = &setup.problem;
    let inside = problem.equations().flat_map(|equation| equation.data().map(|datum| datum.1));
    let conditions = problem.parts.conditions.iter().map(|entry| &entry.1);
    let all = inside.chain(conditions.flat_map(|c| c.robin.iter().chain([&c.value])));
    feature_points(setup, all.filter(|datum| which(datum)).collect(), |root| {
        let inside = setup.equation(root).data().map(|(name, coefficient)| Target {
            name,
            coefficient,
            face: None,
        });
        let mut targets: Vec<_> = inside.collect();
        for face in Face::all::<D>().filter(|_| D > 1) {
            for condition in (0..setup.components()).filter_map(|c| setup.condition(root, face, c))
            {
                let target =
                    |coefficient| Target { name: "boundary data", coefficient, face: Some(face) };
                targets.extend(condition.robin.iter().chain([&condition.value]).map(target));
            }
        }
        targets
    })
}

/// Per coarse cell, the feature points of the exact solution.
pub(super) fn exact_feature_points<const D: usize>(
    setup: &Setup<D>,
) -> Result<Vec<Vec<FeaturePoint<D>>>> {
    let values = || setup.problem.parts.exact.iter().map(|exact| &exact.value);
    let target = |coefficient| Target { name: "exact solution", coefficient, face: None };
    feature_points(setup, values().collect(), |_| values().map(target).collect())
}

/// Per coarse cell, the feature points of its `targets`, whose functions are all among `functions`.
fn feature_points<'a, const D: usize>(
    setup: &Setup<D>,
    functions: Vec<&'a Coefficient<D>>,
    targets: impl Fn(RootId) -> Vec<Target<'a, D>> + Sync,
) -> Result<Vec<Vec<FeaturePoint<D>>>> {
    let bounds = setup.coarse.bounds();
    let mut features: Vec<(&Coefficient<D>, Vec<Feature<D>>)> = Vec::new();
    for coefficient in functions {
        if let Some(function) =
            coefficient.function().filter(|_| !features.iter().any(|f| f.0.same_as(coefficient)))
        {
            features.push((coefficient, function.features(bounds, setup.problem.time)));
        }
    }
    if features.is_empty() {
        return Ok(Vec::new());
    }
    parallel::try_map(setup.coarse.root_count(), |root| {
        let root = RootId(root as u32);
        let (targets, mut found) = (targets(root), Vec::new());
        for (i, target) in targets.iter().enumerate() {
            let same = |other: &Target<D>| {
                other.face == target.face && other.coefficient.same_as(target.coefficient)
            };
            let known = features.iter().find(|known| known.0.same_as(target.coefficient));
            if let Some((_, features)) = known.filter(|_| !targets[..i].iter().any(same)) {
                found.extend(place_features(setup, root, target.face, features));
                let before = found.len();
                search(setup, root, bounds, target, 1, &mut found)?;
                if D == 1 && found.len() - before > CROWD {
                    search(setup, root, bounds, target, DENSER, &mut found)?;
                }
            }
        }
        Ok(found)
    })
}

/// The features that reach a coarse cell or face, each at its nearest point there.
fn place_features<const D: usize>(
    setup: &Setup<D>,
    root: RootId,
    face: Option<Face>,
    features: &[Feature<D>],
) -> impl Iterator<Item = FeaturePoint<D>> {
    let (coarse, whole) = (&setup.coarse, Patch::whole(root));
    let corners =
        move || coarse.vertices_of(root).iter().map(|&vertex| coarse.points[vertex as usize]);
    let first = corners().next().unwrap_or([0.0; D]);
    let reach = 1.5
        * corners().map(|corner| norm::<D>(&from_fn(|i| corner[i] - first[i]))).fold(0.0, f64::max);
    let near = move |feature: &&Feature<D>| {
        (0..D).all(|i| (feature.at[i] - first[i]).abs() <= reach + feature.width[i])
    };
    features.iter().filter(near).filter_map(move |feature| {
        let mut at = [0.5; D];
        let (mut miss, mut inverted) = ([0.0; D], [[0.0; D]; D]);
        for _ in 0..8 {
            let mapped = coarse.map_point(&whole, at);
            (miss, inverted) =
                (from_fn(|i| feature.at[i] - mapped.point(0)[i]), inverse(&mapped.jacobian(0)));
            at = from_fn(|a| {
                (at[a] + 0.5 * (0..D).map(|i| inverted[a][i] * miss[i]).sum::<f64>())
                    .clamp(0.0, 1.0)
            });
            face.into_iter().for_each(|face| at[face.axis()] = face.side() as f64);
        }
        let width = from_fn(|a| {
            (0.5 * (0..D).map(|i| inverted[a][i].abs() * feature.width[i]).sum::<f64>()).min(1.0)
        });
        let reaches = (0..D).all(|i| miss[i].abs() <= 2.0 * feature.width[i]);
        (reaches && width.iter().all(|&w| w > 0.0)).then_some(FeaturePoint { at, width, face })
    })
}

fn search<const D: usize>(
    setup: &Setup<D>,
    root: RootId,
    bounds: [[f64; 2]; D],
    target: &Target<D>,
    density: usize,
    found: &mut Vec<FeaturePoint<D>>,
) -> Result<()> {
    let entity = target.face.map_or(SubEntity::INTERIOR, Face::local);
    let jacobian = setup.coarse.map_point(&Patch::whole(root), [0.5; D]).jacobian(0);
    let wanted: [f64; D] = from_fn(|axis| {
        let share =
            norm::<D>(&from_fn(|i| 2.0 * jacobian[i][axis] / (bounds[i][1] - bounds[i][0])));
        if entity.extends(axis) {
            share.min(1.0) * (density * setup.problem.parts.resolution) as f64
        } else {
            0.0
        }
    });
    // The cell's own quadrature is this fine already.
    if wanted.iter().all(|&samples| samples <= 6.0) {
        return Ok(());
    }
    let levels = wanted.map(|samples| (samples / POINTS as f64).log2().round().max(0.0) as usize);
    let integrand = |patch: &Patch<D>, at: [&[f64]; D]| {
        setup.values(target.coefficient, patch, at, target.face)
    };
    let sampler =
        Sampler::new(&setup.coarse, target.name, &integrand, entity, |_| Rule::gauss(POINTS));
    let passes = 0..=levels.into_iter().max().unwrap_or(0).div_ceil(COARSER);
    let passes = passes.map(|pass| levels.map(|level| level.saturating_sub(pass * COARSER)));
    let boxes = passes.flat_map(|levels| {
        indices(levels.map(|level| 1 << level)).map(move |index| (levels, index))
    });
    let (mut suspects, mut highest) = (Vec::new(), 0.0_f64);
    for (levels, index) in boxes {
        let halvings = (0..D).flat_map(|axis| {
            (0..levels[axis]).rev().map(move |bit| (axis, index[axis] >> bit & 1))
        });
        let patch = halvings.fold(Patch::whole(root), |patch, (axis, side)| patch.half(axis, side));
        let samples = sampler.sample(&patch)?;
        let rough =
            |axis| samples.tail(axis) > 1e-25 * samples.square() && samples.decay(axis) > 1e-3;
        highest = samples.values.values.iter().fold(highest, |max, value| value.abs().max(max));
        if samples.hidden.square > 0.0 || (0..D).any(rough) {
            let (top, height) = climb(&sampler, &integrand, &patch, &samples);
            for (at, width) in [Some(top), outlier(&sampler, &samples)].into_iter().flatten() {
                let at = from_fn(|axis| patch.intervals[axis].at(at[axis]).distance_to_end(0));
                suspects.push((
                    FeaturePoint {
                        at,
                        width: patch.intervals.map(|i| width * i.length),
                        face: target.face,
                    },
                    height,
                ));
            }
        }
    }
    // A climb on the far flank of a peak ends at the rim of its box, and has found nothing of its own.
    let least = if target.name == "source" { NEGLIGIBLE * highest } else { 0.0 };
    let own = found.len();
    for (suspect, _) in suspects.into_iter().filter(|suspect| suspect.1 >= least) {
        if !found[own..].iter().any(|known| known.stands_for(&suspect)) {
            found.push(suspect);
        }
    }
    Ok(())
}

/// The sample farthest from the median, if most others are level. The climb ends on the rim of a
/// plateau and so misses its extent.
fn outlier<const D: usize>(
    sampler: &Sampler<D>,
    samples: &GridSamples<D>,
) -> Option<([f64; D], f64)> {
    let mut sorted = samples.values.values.to_vec();
    let middle = sorted.len() / 2;
    let median = *sorted.select_nth_unstable_by(middle, f64::total_cmp).1;
    let departures = || samples.values.values.iter().map(|value| (value - median).abs());
    let (farthest, level) = (largest(departures()), 1e-3 * departures().fold(0.0, f64::max));
    let index = indices(samples.values.shape).nth(farthest)?;
    let is_plateau = departures().filter(|&departure| departure < level).count() > middle;
    is_plateau
        .then(|| (from_fn(|axis| sampler.grid[axis].fractions[index[axis]]), 1.0 / POINTS as f64))
}

/// A pattern search for where the function departs most from its low degrees on a box. Returns
/// the point and the distance over which the departure changes, as fractions of the box; and the departure.
fn climb<const D: usize>(
    sampler: &Sampler<D>,
    integrand: &Integrand<D>,
    patch: &Patch<D>,
    samples: &GridSamples<D>,
) -> (([f64; D], f64), f64) {
    const INSIDE: f64 = 1e-9;
    let smooth =
        samples.series.view().block([0; D], samples.series.shape.map(|n| n.min(POINTS / 2)));
    let best_of = |fractions: [&[f64]; D]| {
        let (values, smooth) = (integrand(patch, fractions), interpolate(smooth.view(), fractions));
        let departure =
            |q: usize| Some((values.values[q] - smooth.values[q]).abs()).filter(|d| d.is_finite());
        let departures = || (0..values.values.len()).map(|q| departure(q).unwrap_or(0.0));
        let best = largest(departures());
        let index = indices(values.shape).nth(best).unwrap_or([0; D]);
        let level =
            departures().fold(f64::INFINITY, f64::min) >= 0.5 * departure(best).unwrap_or(0.0);
        (from_fn(|axis| fractions[axis][index[axis]]), level, departure(best).unwrap_or(0.0))
    };
    let extends = |axis| sampler.entity.extends(axis);
    let with_ends: [Vec<f64>; D] = from_fn(|axis| {
        let ends = [INSIDE, 1.0 - INSIDE].into_iter().filter(|_| extends(axis));
        ends.chain(sampler.grid[axis].fractions.iter().copied()).collect()
    });
    let (mut at, _, mut height): ([f64; D], _, f64) =
        best_of(with_ends.each_ref().map(Vec::as_slice));
    let mut width = 1.0 / POINTS as f64;
    for _ in 0..14 {
        let stencil = at.map(|s| {
            [-1.0, -0.5, 0.0, 0.5, 1.0].map(|step| (s + step * width).clamp(INSIDE, 1.0 - INSIDE))
        });
        let (best, level, found) =
            best_of(from_fn(|a| if extends(a) { &stencil[a][..] } else { &with_ends[a][..] }));
        (at, height) = (best, height.max(found));
        if level {
            break;
        }
        width *= 0.5;
    }
    ((at, 2.0 * width), height)
}
