//! The built-in cases: ordinary problem files, embedded in the library.

use super::problem::suggest;
use crate::{Error, Result};

/// A built-in case, which [`AnyProblemFile::load`](super::AnyProblemFile::load) finds by its name.
#[derive(Debug, Clone, Copy)]
pub struct Case {
    name: &'static str,
    text: &'static str,
}

macro_rules! cases {
    ($($name:literal,)*) => {
        &[$(Case { name: $name, text: include_str!(concat!("../../cases/", $name, ".toml")) }),*]
    };
}

/// All built-in cases.
pub const CASES: &[Case] = cases![
    "singular-1d",
    "shock-1d",
    "reaction-1d",
    "convection-1d",
    "analytic",
    "corner-flat",
    "corner-wide",
    "lshape",
    "corner-narrow",
    "slit",
    "elasticity-1",
    "elasticity-2",
    "peak",
    "peak-sharp",
    "battery",
    "layer",
    "layer-strong",
    "line-singularity",
    "oscillatory",
    "oscillatory-strong",
    "wave",
    "wave-steep",
    "wave-asymmetric",
    "well",
    "interior-line",
    "interior-line-strong",
    "interior-line-slanted",
    "kellogg",
    "multiple",
    "reaction-layer",
    "lshape-load",
    "fichera",
    "fichera-load",
    "heat-sine",
    "heat-pulse",
];

impl Case {
    /// The one of [`CASES`] with this name. The error suggests a name that is near.
    pub fn named(name: &str) -> Result<Self> {
        CASES.iter().copied().find(|case| case.name == name).ok_or_else(|| {
            let names: Vec<_> = CASES.iter().map(Self::name).collect();
            let message = format!("no built-in case has this name; {}", suggest(name, &names));
            Error::Input { file: name.into(), line: None, key: None, message }
        })
    }

    /// Its name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// One line on what it is.
    pub fn description(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }

    /// Its problem file.
    pub fn text(&self) -> &'static str {
        self.text
    }
}
