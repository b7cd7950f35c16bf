//! The system that is left for the modes of vertices, edges and faces, and the ways to solve it.

pub(crate) mod assembly;
mod direct;
mod dissection;
pub(crate) mod unknowns;

use std::sync::Arc;

use super::cell::condense::Condensed;
use crate::space::Space;
use crate::{Error, Result};
use assembly::{Pattern, assemble};
use direct::{Analysis, Lu};
use unknowns::Unknowns;

/// A matrix that is ready to be solved with, again and again.
pub trait Inverse: Send + Sync {
    /// Overwrites a right-hand side with the solution.
    fn solve(&self, values: &mut [f64]) -> Result<()>;
}

/// A skeleton matrix before it is assembled.
#[derive(Clone)]
pub(crate) struct CellMatrices<const D: usize> {
    pub space: Arc<Space<D>>,
    pub condensed: Arc<[Arc<Condensed>]>,
    pub symmetric: bool,
}

pub(crate) struct Skeleton {
    pub unknowns: Unknowns,
    inverse: Option<Box<dyn Inverse>>,
    /// Whether the matrix is known to be symmetric and positive definite.
    pub definite: bool,
}

impl Skeleton {
    /// Factorises within `memory` bytes: by Cholesky's method if that succeeds, else by LU.
    pub(crate) fn factor<const D: usize>(
        matrices: &CellMatrices<D>,
        unknowns: Unknowns,
        memory: usize,
    ) -> Result<Self> {
        let CellMatrices { space, condensed, symmetric } = matrices;
        if unknowns.len() == 0 {
            return Ok(Self { unknowns, inverse: None, definite: *symmetric });
        }
        let lower = Pattern::new(&unknowns, true);
        let matrix_bytes = 12 * lower.nonzeros(&unknowns);
        let analysis =
            Analysis::new(&unknowns, &lower).ok_or(Error::OutOfMemory { bytes: 8 << 31 })?;
        let bytes = matrix_bytes + analysis.bytes();
        let within =
            |bytes| if bytes > memory { Err(Error::OutOfMemory { bytes }) } else { Ok(()) };
        if *symmetric {
            within(bytes)?;
            if let Some(cholesky) = analysis.factor(&assemble(space, condensed, &unknowns, &lower))
            {
                return Ok(Self { unknowns, inverse: Some(Box::new(cholesky)), definite: true });
            }
        }
        // Pivoting makes room for more fill than the two triangles of a Cholesky factor have.
        within(5 * bytes)?;
        let lu = Lu::new(assemble(space, condensed, &unknowns, &Pattern::new(&unknowns, false)))?;
        Ok(Self { unknowns, inverse: Some(Box::new(lu)), definite: false })
    }

    /// Solves for a skeleton vector of loads; the fixed entries of the result are zero.
    pub(crate) fn solve(&self, loads: &[f64]) -> Result<Vec<f64>> {
        let mut values = self.unknowns.select(loads);
        if let Some(inverse) = &self.inverse {
            inverse.solve(&mut values)?;
        }
        Ok(self.unknowns.expand(&values))
    }
}
