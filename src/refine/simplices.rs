//! What a whole simplex could become: one of higher degree, or its pieces.
//!
//! Raising is cheap, and `u*` says what it gains. Cutting pays only at a singular corner or edge, where
//! the pieces can be graded, and where degrees have stopped helping. A polynomial cannot show that gain,
//! so it is taken from the exponent of the singularity.

use std::array::from_fn;

use super::choices::{Choice, Hull};
use super::tuning::{
    BOLDEST_RAISE, CUT_COST, HIGHEST_SIMPLEX_DEGREE, HOPELESS, LEAST_SUSPECTED, MOST_CUT_DEGREE,
    MOST_CUT_LEVELS, PINNED_SHARE, RING_DECAY, ROUGH_DEGREE, ROUGH_POWER,
};
use crate::base::kernel::blunted;
use crate::estimate::tail::simplex_power;
use crate::mesh::Subdivision;
use crate::mesh::entity::SubEntity;
use crate::polynomials::simplex::{Order, Support, highest_degree};
use crate::polynomials::tensor::TensorRef;

/// What is known of a marked simplex.
pub(super) struct Evidence<'a> {
    pub degree: usize,
    /// The least degree that its waves allow.
    pub lowest: usize,
    /// Per total degree, the energy of `u*`.
    pub energies: &'a [f64],
    /// Its estimate.
    pub error_squared: f64,
    /// The factor by which the squared error of the mesh has yet to fall.
    pub remaining: f64,
    /// Whether most of its estimate comes from data that are too fine for it.
    pub is_blind: bool,
    /// Of the strongest singularity that it touches, known or [suspected](suspect).
    pub exponent: Option<f64>,
}

/// The unknowns that a simplex owns, with its share of the skeleton, at the price of those of its pieces.
/// It takes less time for each.
pub(super) fn cost(dimension: usize, degree: usize) -> f64 {
    degree.pow(dimension as u32) as f64
        / (1..=dimension).product::<usize>() as f64
        / CUT_COST[dimension - 1]
}

/// A vertex in 2D or an edge in 3D, and its exponent, if `u*` on a simplex of degree `p` is rough.
///
/// The energies fall as `k^−s` with `s = 1 + 4λ`. That is fitted to the last two pairs of degrees, which
/// symmetry cannot silence. The singularity is taken to lie where the added modes are largest.
pub(super) fn suspect<const D: usize>(
    u: TensorRef<D>,
    energies: &[f64],
    p: usize,
) -> Option<(Support, f64)> {
    if p < ROUGH_DEGREE {
        return None;
    }
    let g = energies;
    let power = ((g[p - 1] + g[p]) / (g[p + 1] + g[p + 2])).ln()
        / ((p as f64 + 1.0) / (p as f64 - 1.0)).ln();
    if power.is_nan() || power >= ROUGH_POWER[D - 1] {
        return None;
    }
    let size_at = |hinge: &Support| {
        let modes =
            u.values.chunks_exact(u.shape[0]).flat_map(|u| Order::get(D).modes.iter().zip(u));
        let beside = modes.filter(|(mode, _)| mode.degree > p && mode.support.contains(*hinge));
        blunted(beside.map(|(_, value)| value * value).sum())
    };
    let hinges = Support::skeleton(D).filter(|part| part.dimension() + 2 == D);
    let hinge = hinges.max_by(|a, b| size_at(a).total_cmp(&size_at(b)))?;
    Some((hinge, ((power - 1.0) / 4.0).max(LEAST_SUSPECTED)))
}

impl Evidence<'_> {
    /// The choices, with errors on the scale of the estimate.
    pub(super) fn hull<const D: usize>(&self) -> Hull<D> {
        let (p, mut choices) = (self.degree, Vec::new());
        if !self.is_blind {
            let is_hopeless = self.exponent.is_some()
                && p >= ROUGH_DEGREE
                && self.raised(HIGHEST_SIMPLEX_DEGREE[D - 1])
                    > HOPELESS * self.remaining * self.error_squared;
            let highest = if is_hopeless {
                p
            } else {
                (p + BOLDEST_RAISE).min(HIGHEST_SIMPLEX_DEGREE[D - 1]).max(p)
            };
            choices
                .extend((p..=highest).map(|degree| {
                    Choice::uniform(cost(D, degree), self.raised(degree), degree, 0)
                }));
        }
        match self.exponent {
            Some(exponent) => self.push_graded(exponent, &mut choices),
            None if self.is_blind || p >= HIGHEST_SIMPLEX_DEGREE[D - 1] => {
                self.push_cut(&mut choices)
            }
            None => {}
        }
        Hull::new(choices)
    }

    /// The squared error at a higher degree. It falls as `(p + ½)^(1 − s)`, with `s = 1 + 4λ` at a singularity.
    fn raised(&self, degree: usize) -> f64 {
        let (p, g) = (self.degree, self.energies);
        let fitted = simplex_power(p, g[p + 1], g[p + 2]);
        let power = self.exponent.map_or(fitted, |exponent| fitted.min(1.0 + 4.0 * exponent));
        self.error_squared * ((p as f64 + 0.5) / (degree as f64 + 0.5)).powf(power.min(100.0) - 1.0)
    }

    /// The pieces alone. They are half as long, and hold one total degree more than they have per axis.
    fn push_cut<const D: usize>(&self, choices: &mut Vec<Choice<D>>) {
        let least = (self.degree / 2 + 1).max(2).max(self.lowest);
        for degree in least..=(least + 1).min(self.degree).max(least) {
            let finer = (self.degree as f64 + 0.5) / (degree as f64 + 1.5);
            let unknowns = ((D + 1) * degree.pow(D as u32)) as f64;
            choices.push(Choice::uniform(
                unknowns,
                self.error_squared * 0.25 * finer.powi(4),
                degree,
                1,
            ));
        }
    }

    /// The pieces with rings toward the singularity. The innermost cells keep the share `q` per level, and
    /// the rings' error falls geometrically with their degree. In 3D the whole neighbours hold the ends back.
    fn push_graded<const D: usize>(&self, exponent: f64, choices: &mut Vec<Choice<D>>) {
        let (ratio, p) = (0.25_f64.powf(exponent), self.degree as f64);
        let linear = self.error_squared * ((p + 0.5) / 1.5).powf(4.0 * exponent);
        for degree in
            self.lowest.max(2)..=(self.degree + 2).min(MOST_CUT_DEGREE[D - 1]).max(self.lowest)
        {
            let mut unknowns = ((D + 1) * degree.pow(D as u32)) as f64;
            for levels in 1..=MOST_CUT_LEVELS[D - 1] {
                let inner = ring_degree(degree, ratio, levels - 1);
                let core =
                    ratio.powi(levels as i32) * (1.5 / (inner as f64 + 1.0)).powf(4.0 * exponent);
                let error = linear * (core + RING_DECAY.powi(degree as i32))
                    + PINNED_SHARE[D - 1] * self.error_squared;
                choices.push(Choice::uniform(unknowns, error, degree, levels));
                unknowns += (3 * (D - 1) * inner.pow(2) * degree.pow(D as u32 - 2)) as f64;
            }
        }
    }
}

/// The degree across a singularity in a ring, whose error is smaller by `ratio` than that of the last.
fn ring_degree(outermost: usize, ratio: f64, ring: usize) -> usize {
    let lost = (ring as f64 * ratio.ln() / RING_DECAY.ln()) as usize;
    outermost.saturating_sub(lost).max(outermost.min(2))
}

/// The choices of lower degrees for a function with these energies.
pub(super) fn lowered<const D: usize>(energies: &[f64], [lowest, highest]: [usize; 2]) -> Hull<D> {
    let choice = |degree: usize| {
        Choice::uniform(cost(D, degree), energies[degree + 1..].iter().sum(), degree, 0)
    };
    Hull::new((lowest..=highest).map(choice).collect())
}

/// A singular vertex or edge of a piece, with the halvings that are left toward it.
#[derive(Clone, Copy)]
pub(super) struct Rings<const D: usize> {
    pub entity: SubEntity<D>,
    pub levels: usize,
    pub ratio: f64,
}

/// A piece that is graded toward some of its entities. All of them lie at the lower ends of its axes.
pub(super) fn graded<const D: usize>(
    targets: &[Rings<D>],
    outermost: usize,
    ring: usize,
) -> Subdivision<D> {
    let active = || targets.iter().filter(|target| target.levels > ring);
    let axes: [bool; D] = from_fn(|axis| active().any(|target| !target.entity.extends(axis)));
    let degrees = |ring: usize| {
        from_fn(|axis| {
            let across = targets.iter().filter(|target| !target.entity.extends(axis));
            across
                .map(|target| ring_degree(outermost, target.ratio, ring.min(target.levels)))
                .max()
                .unwrap_or(outermost)
        })
    };
    if !axes.contains(&true) {
        return if targets.is_empty() {
            Subdivision::fresh_cell(degrees(ring))
        } else {
            Subdivision::cell(degrees(ring))
        };
    }
    Subdivision::split(axes, |sides| {
        let touched = targets
            .iter()
            .filter(|target| (0..D).all(|axis| target.entity.extends(axis) || sides[axis] == 0));
        match &touched.copied().collect::<Vec<_>>()[..] {
            [] => Subdivision::fresh_cell(degrees(ring)),
            touched => graded(touched, outermost, ring + 1),
        }
    })
}

/// A step that is sure to enrich a simplex of this degree: one more, or at the limit the cut.
pub(super) fn enriched<const D: usize>(degree: usize) -> Subdivision<D> {
    match degree < highest_degree(D) {
        true => Subdivision::cell([degree + 1; D]),
        false => Subdivision::cut(|_| Subdivision::cell([degree / 2 + 2; D])),
    }
}
