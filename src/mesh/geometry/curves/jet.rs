//! Numbers that carry their derivatives along the one or two axes of an edge or face.

use std::array::from_fn;
use std::ops::{Add, Mul, Sub};

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Jet {
    pub value: f64,
    pub slopes: [f64; 2],
}

impl Jet {
    /// `1 / √self`.
    pub(super) fn inverse_root(self) -> Self {
        let value = self.value.sqrt().recip();
        Self { value, slopes: self.slopes.map(|slope| -0.5 * slope * value / self.value) }
    }
}

impl From<f64> for Jet {
    fn from(value: f64) -> Self {
        Self { value, slopes: [0.0; 2] }
    }
}

impl Add for Jet {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            slopes: from_fn(|k| self.slopes[k] + other.slopes[k]),
        }
    }
}

impl Sub for Jet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            value: self.value - other.value,
            slopes: from_fn(|k| self.slopes[k] - other.slopes[k]),
        }
    }
}

impl Mul for Jet {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let slopes = product_rule(self, other);
        Self { value: self.value * other.value, slopes }
    }
}

fn product_rule(a: Jet, b: Jet) -> [f64; 2] {
    from_fn(|k| a.slopes[k] * b.value + a.value * b.slopes[k])
}

/// A vector in space. In two dimensions the last entry is zero.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Vector(pub [Jet; 3]);

impl Vector {
    pub(super) fn dot(self, other: Self) -> Jet {
        self.0[0] * other.0[0] + self.0[1] * other.0[1] + self.0[2] * other.0[2]
    }

    pub(super) fn length(self) -> f64 {
        self.dot(self).value.sqrt()
    }

    pub(super) fn unit(self) -> Self {
        self * self.dot(self).inverse_root()
    }

    /// The part at right angles to a unit vector.
    pub(super) fn across(self, direction: Self) -> Self {
        self - direction * self.dot(direction)
    }

    pub(super) fn values<const D: usize>(self) -> [f64; D] {
        from_fn(|i| self.0[i].value)
    }
}

impl<const D: usize> From<[f64; D]> for Vector {
    fn from(point: [f64; D]) -> Self {
        Self(crate::mesh::geometry::curves::surface::embed(point).map(Jet::from))
    }
}

impl Add for Vector {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(from_fn(|i| self.0[i] + other.0[i]))
    }
}

impl Sub for Vector {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(from_fn(|i| self.0[i] - other.0[i]))
    }
}

impl Mul<Jet> for Vector {
    type Output = Self;

    fn mul(self, factor: Jet) -> Self {
        Self(self.0.map(|entry| entry * factor))
    }
}
