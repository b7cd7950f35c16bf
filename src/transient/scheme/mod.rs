//! One step of a given length on a given mesh, and the estimates of its error.
//!
//! Both schemes are collocation at the right Radau points (Radau IIA; Hairer and Wanner, *Solving
//! Ordinary Differential Equations II*). They are L-stable, and their polynomial in time is the
//! solution between the steps too.

pub(crate) mod attempt;
pub(crate) mod clock;
mod missed;
pub(crate) mod model;
pub(crate) mod norms;
pub(crate) mod slab;
pub(crate) mod tableau;
pub(crate) mod workspace;

use serde::{Deserialize, Serialize};

use crate::problem::setup::Quadrature;
use crate::{Error, Result};

/// How a step in time is taken.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Scheme {
    /// Radau IIA with three stages. The solution is cubic in time on each step: of order 4 in the
    /// norm of a run, and up to order 5 at the ends of the steps.
    #[default]
    Radau,
    /// Implicit Euler with Gauss–Lobatto quadrature in space: Chorfi, Abdelwahed and Ben Omrane
    /// (23)–(24). The solution is affine in time on each step, and of order 1.
    Euler,
}

impl Scheme {
    /// The scheme called `radau` or `euler`.
    pub fn named(name: &str) -> Result<Self> {
        match name {
            "radau" => Ok(Self::Radau),
            "euler" => Ok(Self::Euler),
            _ => Err(Error::out_of_range("scheme", name, "one of radau, euler")),
        }
    }

    /// Its rule in space.
    pub(crate) fn quadrature(self) -> Quadrature {
        if self == Self::Euler { Quadrature::Lobatto } else { Quadrature::Gauss }
    }
}
