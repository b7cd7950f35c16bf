//! Surfaces as the zeros of their signed distance, and the way onto several of them at once.

use std::array::from_fn;

use super::jet::{Jet, Vector};

pub(super) fn embed<const D: usize>(point: [f64; D]) -> [f64; 3] {
    from_fn(|i| point.get(i).copied().unwrap_or(0.0))
}

/// The points at one distance from a line, or from a point if `axis` is zero.
#[derive(Debug, Clone, Copy)]
pub(super) struct Round {
    pub center: [f64; 3],
    pub axis: [f64; 3],
    pub radius: f64,
}

impl Round {
    /// The shortest way from the centre or axis to a point.
    pub(super) fn radial(&self, point: Vector) -> Vector {
        (point - self.center.into()).across(self.axis.into())
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Surface {
    Round(Round),
    Plane { point: [f64; 3], normal: [f64; 3] },
}

impl Surface {
    /// The signed distance of a point, and its gradient.
    pub(super) fn level(&self, at: Vector) -> (Jet, Vector) {
        match *self {
            Self::Round(round) => {
                let radial = round.radial(at);
                let normal = radial.unit();
                (radial.dot(normal) - round.radius.into(), normal)
            }
            Self::Plane { point, normal } => {
                ((at - point.into()).dot(normal.into()), normal.into())
            }
        }
    }

    /// The same surface in coordinates that start from `origin`.
    pub(super) fn seen_from(mut self, origin: [f64; 3]) -> Self {
        let (Self::Round(Round { center: point, .. }) | Self::Plane { point, .. }) = &mut self;
        *point = from_fn(|i| point[i] - origin[i]);
        self
    }
}

/// Leaves out each surface that, at a point, is about tangent to where the earlier ones meet.
pub(super) fn transversal(surfaces: impl IntoIterator<Item = Surface>, at: Vector) -> Vec<Surface> {
    const LEAST_SINE: f64 = 0.02;
    let mut normals: Vec<Vector> = Vec::new();
    let crosses = |surface: &Surface| {
        let new = normals.iter().fold(surface.level(at).1, |new, &old| new.across(old));
        let crosses = new.length() > LEAST_SINE;
        normals.extend(crosses.then(|| new.unit()));
        crosses
    };
    surfaces.into_iter().filter(crosses).collect()
}

/// The move from `start` onto each of up to three surfaces.
///
/// Each step is the shortest that solves the linearised equations (Gauss–Newton), so one step is
/// exact for one surface. The limit is an analytic function of `start`.
pub(super) fn way_onto(surfaces: &[Surface], start: Vector) -> Vector {
    let mut way = Vector::default();
    for _ in 0..if surfaces.len() == 1 { 1 } else { 12 } {
        let (mut step, mut directions) = (Vector::default(), [Vector::default(); 3]);
        for (k, surface) in surfaces.iter().enumerate() {
            let (distance, normal) = surface.level(start + way);
            let new = directions[..k].iter().fold(normal, |new, &old| new.across(old));
            if k == 0 || new.length() > 1e-8 {
                let scale = new.dot(new).inverse_root();
                directions[k] = new * scale;
                step = step - directions[k] * (scale * (distance + normal.dot(step)));
            }
        }
        way = way + step;
        if step.length() <= 4.0 * f64::EPSILON * start.length() {
            break;
        }
    }
    way
}
