//! The skeleton system in plain arrays, to look at or to take elsewhere.

use sprs::{CsMat, TriMat};

use super::Solution;
use crate::linalg::assembly::BlockMatrix;
use crate::linalg::unknowns::{FIXED, Unknowns};
use crate::polynomials::tensor::offset;
use crate::space::Space;
use crate::space::blocks::ElementVector;
use crate::{Error, Result};

/// The Galerkin system `matrix · x = right_side`, with the interiors of the cells eliminated.
///
/// The *skeleton* is all modes of vertices, edges and faces, each with its components in turn. Its
/// coefficients are `constraints · x + lifting`: Dirichlet and hanging modes are no unknowns. Where
/// nothing fixes a constant, one vertex is held at zero, and the solution is shifted afterwards.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LinearSystem {
    /// By columns, with both triangles: what [`Factorize`](super::Factorize) is given.
    pub matrix: CsMat<f64>,
    /// The loads, less the effect of the Dirichlet values.
    pub right_side: Vec<f64>,
    /// By rows: one per coefficient of the skeleton, and a column per unknown.
    pub constraints: CsMat<f64>,
    /// The coefficients of the skeleton that the Dirichlet values give.
    pub lifting: Vec<f64>,
    /// The coefficients of the skeleton in the solution that was found.
    pub coefficients: Vec<f64>,
}

impl<const D: usize> Solution<D> {
    /// Assembles the system of the Galerkin method for this stationary problem and mesh.
    #[inline(never)]
    pub fn linear_system(&self) -> Result<LinearSystem> {
        if self.is_in_time() {
            return Err(Error::Unsupported("a run in time has no one linear system".into()));
        }
        if self.mesh().partition().is_split() {
            return Err(Error::Unsupported(
                "no rank has the whole linear system; PETSc's option -ksp_view_mat writes it"
                    .into(),
            ));
        }
        let (system, field) = self.galerkin(0)?;
        let (space, factored, lifting) = (system.space(), &system.factored, system.lifting());
        let unknowns = &factored.skeleton.unknowns;
        let matrix = match unknowns.len() {
            0 => CsMat::zero((0, 0)).into_csc(),
            _ => BlockMatrix::new(unknowns, false)
                .assembled(&*factored.cells, unknowns)
                .into_sparse(),
        };
        let loads = factored.eliminate(&system.residual(&lifting), &mut Vec::new()).1;
        Ok(LinearSystem {
            matrix,
            right_side: unknowns.select(&loads),
            constraints: constraints(space, unknowns),
            lifting: skeleton_of(space, &lifting),
            coefficients: skeleton_of(space, field.blocks()),
        })
    }
}

fn constraints<const D: usize>(space: &Space<D>, unknowns: &Unknowns) -> CsMat<f64> {
    let components = unknowns.components;
    let mut matrix = TriMat::new((space.numbering.total * components, unknowns.len()));
    for dof in 0..space.numbering.total {
        for (source, weight) in space.expansion(dof) {
            for c in 0..components {
                let unknown = unknowns.of_entries[source * components + c];
                if unknown != FIXED {
                    matrix.add_triplet(dof * components + c, unknown as usize, weight);
                }
            }
        }
    }
    matrix.to_csr()
}

fn skeleton_of<const D: usize>(space: &Space<D>, u: &ElementVector<D>) -> Vec<f64> {
    let mut values = vec![0.0; space.numbering.total * u.components];
    for cell in space.mesh().cells() {
        for c in 0..u.components {
            let block = u.block(cell).channel(c);
            for mode in space.modes(cell) {
                values[mode.dof() * u.components + c] =
                    mode.sign() * block.values[offset(block.shape, mode.index())];
            }
        }
    }
    values
}
