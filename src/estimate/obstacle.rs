//! What keeps a run from its tolerance: where the largest error lies, and why.

use std::array::from_fn;
use std::fmt;

use super::Estimate;
use crate::mesh::{CellId, Mesh};

/// Why a cell has its error.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Cause {
    Unknown,
    Data,
    Jump,
    Slender,
    Waves,
    /// With its exponent, if that is known.
    Singularity(Option<f64>),
    Contact,
    /// With the mismatch of the cell's surrogate.
    Anisotropy(f64),
}

/// The place with the largest error of a run that has stopped short. It prints as one sentence.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Obstacle {
    /// A point of the cell with the largest error.
    pub point: Vec<f64>,
    /// The cause in words, with what may help; `None` if nothing stands out.
    pub cause: Option<String>,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let coordinates: Vec<_> = self.point.iter().map(f64::to_string).collect();
        write!(f, "the error is largest near ({})", coordinates.join(", "))?;
        self.cause.iter().try_for_each(|cause| write!(f, ", where {cause}"))
    }
}

impl Cause {
    fn in_words(self) -> Option<String> {
        let round = "round it off, or give the contact a width";
        Some(match self {
            Self::Unknown => return None,
            Self::Data => {
                "a load or boundary value is singular or varies too finely for the cells".into()
            }
            Self::Jump => {
                "a coefficient jumps inside the cells; give the mesh faces along the jump".into()
            }
            Self::Slender => "a slender part ends in a layer as wide as its thickness".into(),
            Self::Waves => {
                "the cells cannot yet carry the waves, or tell them from a resonance".into()
            }
            Self::Singularity(None) => "the solution is singular".into(),
            Self::Singularity(Some(exponent)) if exponent < 0.1 => format!(
                "good conductors or stiff parts touch in a corner, and the solution goes as r^{exponent:.1e}; {round}"
            ),
            Self::Singularity(Some(exponent)) => {
                format!("the solution has a singular corner, and goes as r^{exponent:.2}")
            }
            Self::Contact => format!("good conductors or stiff parts touch in a point; {round}"),
            Self::Anisotropy(ratio) => format!(
                "the material is about {ratio:.0e} times as stiff in one direction as in another, at a slant to the cells; align the mesh with it"
            ),
        })
    }
}

impl<const D: usize> Estimate<D> {
    /// Where its largest error lies on its mesh. It is collective.
    pub(crate) fn obstacle(&self, mesh: &Mesh<D>) -> Obstacle {
        let error = |cell: &CellId| self.errors_squared[cell.index()];
        let worst = mesh.own_cells().max_by(|a, b| error(a).total_cmp(&error(b)));
        let largest = mesh.ranks().max(worst.as_ref().map_or(0.0, error));
        let words = worst.filter(|cell| error(cell) == largest).map(|cell| {
            let entity = self.singularities[cell].filter(|s| s.is_known).map(|s| s.entity);
            let at = from_fn(|a| entity.filter(|e| !e.extends(a)).map_or(0.5, |e| e.0[a] as f64));
            let cause = self.causes[cell].in_words().unwrap_or_default();
            mesh.point(cell, at)
                .into_iter()
                .chain(cause.chars().map(|c| f64::from(u32::from(c))))
                .collect()
        });
        let all = mesh.ranks().gather(words.unwrap_or_default());
        let words = all.into_iter().find(|words| !words.is_empty()).unwrap_or(vec![0.0; D]);
        let cause: String =
            words[D..].iter().filter_map(|&code| char::from_u32(code as u32)).collect();
        // Six digits of the domain's size are enough to find the place.
        let unit = 10_f64.powi(6 - mesh.coarse().diameter().log10().ceil() as i32);
        Obstacle {
            point: words[..D].iter().map(|x| (x * unit).round() / unit + 0.0).collect(),
            cause: Some(cause).filter(|cause| !cause.is_empty()),
        }
    }
}
