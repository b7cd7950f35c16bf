//! Spectral collocation (Zhang, 2005), on one cell or many.

use super::nodal::NodalCell;
use super::{Extras, GalerkinReference};
use crate::base::parallel;
use crate::linalg::condense::{Condensed, Partitioned};
use crate::mesh::entity::Face;
use crate::mesh::{CellId, Mesh};
use crate::polynomials::nodes::{Family, NodeSet};
use crate::polynomials::tensor::{Tensor, TensorRef, offset, size};
use crate::problem::Problem;
use crate::solve::factored::Factored;
use crate::solve::system::System;
use crate::solve::{Galerkin, Request, Solution, Solver};
use crate::space::Space;
use crate::space::blocks::ElementVector;
use crate::{Error, Result};

/// Where [`Collocation`] samples the equation on a cell of degree `p`: the four rules of Zhang's
/// section 3.
///
/// With both ends among the points, the equation holds at all the others. The other two rules have
/// more points than the cell has interior modes, so the interpolant of the residual is made
/// orthogonal to those. In two and three dimensions they take `p + 1` points along each axis, since
/// `p` leave a mode without stiffness.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Nodes {
    /// The `p + 1` Legendre–Gauss–Lobatto points.
    #[default]
    Lobatto,
    /// The `p` zeros of the Legendre polynomial.
    Gauss,
    /// The `p` zeros of the Chebyshev polynomial.
    Chebyshev,
    /// The `p + 1` extrema of the Chebyshev polynomial.
    ChebyshevLobatto,
}

impl Nodes {
    fn set(self, dimension: usize, modes: usize) -> &'static NodeSet {
        let open = modes - usize::from(dimension == 1);
        match self {
            Self::Lobatto => NodeSet::get(Family::Lobatto, modes),
            Self::Gauss => NodeSet::get(Family::Gauss, open),
            Self::Chebyshev => NodeSet::get(Family::Chebyshev, open),
            Self::ChebyshevLobatto => NodeSet::get(Family::ChebyshevLobatto, modes),
        }
    }
}

/// Spectral collocation of a scalar equation: the data are needed at the [`Nodes`] only.
///
/// Between cells and on Neumann and Robin faces the flux is balanced against the residuals beside
/// the face. With Lobatto points that is the spectral element method with numerical integration.
#[derive(Debug, Default)]
pub struct Collocation<const D: usize> {
    nodes: Nodes,
    galerkin: Galerkin<D>,
}

impl<const D: usize> Collocation<D> {
    /// At the Lobatto points.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the points.
    pub fn nodes(self, nodes: Nodes) -> Self {
        Self { nodes, ..self }
    }
}

impl<const D: usize> Solver<D> for Collocation<D> {
    #[inline(never)]
    fn solve(
        &mut self,
        problem: &Problem<D>,
        mesh: &Mesh<D>,
        request: &Request,
    ) -> Result<Solution<D>> {
        let mesh = &mesh.with_simplices_cut();
        let companion =
            GalerkinReference::new("collocation", &mut self.galerkin, problem, mesh, request)?;
        let u = mesh.stage(|| collocate(&companion.system, self.nodes, request.memory))?;
        let dofs = companion.solution.dofs();
        Ok(companion.finish(u, dofs, Extras::default()))
    }
}

fn collocate<const D: usize>(
    system: &System<D>,
    nodes: Nodes,
    memory: usize,
) -> Result<ElementVector<D>> {
    let space = system.space();
    let bytes = space.mesh().cells().map(|cell| 8 * size(space.layout.shape(cell)).pow(2)).sum();
    if bytes > memory {
        return Err(Error::OutOfMemory { bytes });
    }
    let cells = parallel::try_map(space.mesh().cell_count(), |index| {
        let (cell, shape) = (CellId::new(index), space.layout.shape(CellId::new(index)));
        NodalCell::new(&system.setup, space.mesh(), cell, shape, shape.map(|n| nodes.set(D, n)))
    })?;
    let condensed =
        parallel::map(cells.len(), |index| condense(space, CellId::new(index), &cells[index]));
    refine(&system.form().with_matrices(condensed, memory)?, &cells, system.lifting())
}

/// Adds the residual on each shape function; without the data unless `loaded`.
fn add_residual<const D: usize>(
    cell: &NodalCell<D>,
    u: TensorRef<D>,
    loaded: bool,
    sum: &mut [f64],
) {
    let gradient = cell.gradient(u);
    let flux = cell.flux(&gradient);
    let mut residual = cell.balance(flux.view(), u, loaded);
    for (q, entry) in residual.values.iter_mut().enumerate() {
        *entry -= (0..D).map(|a| cell.convection[q][a] * gradient[a].values[q]).sum::<f64>();
    }
    cell.add_moments(&residual, None, sum);
    for face in Face::all::<D>() {
        cell.add_moments(&cell.face_residual(face, flux.view(), u, loaded), Some(face), sum);
    }
}

fn condense<const D: usize>(space: &Space<D>, cell: CellId, nodal: &NodalCell<D>) -> Condensed {
    let places: Vec<usize> = space.all_modes(cell).map(|mode| offset(nodal.shape, mode)).collect();
    let mut matrix = Vec::with_capacity(places.len().pow(2));
    for &place in &places {
        let [mut mode, mut column] = [0; 2].map(|_| Tensor::zeros(nodal.shape, 1));
        mode.values[place] = -1.0;
        add_residual(nodal, mode.view(), false, &mut column.values);
        matrix.extend(places.iter().map(|&row| column.values[row]));
    }
    Condensed::new(Partitioned::from_dense(
        &matrix,
        places.len(),
        size(space.interior(cell)),
        false,
    ))
}

/// Iterative refinement from the Dirichlet data. It fails to settle if the matrix is singular.
fn refine<const D: usize>(
    factored: &Factored<D>,
    cells: &[NodalCell<D>],
    mut u: ElementVector<D>,
) -> Result<ElementVector<D>> {
    let energy = |function: &ElementVector<D>| factored.energies(function).sum();
    let mut scale = energy(&u);
    for _ in 0..8 {
        let mut residual = u.zeros_like();
        residual.update(|cell, sum| add_residual(&cells[cell.index()], u.block(cell), true, sum));
        let correction = factored.solve(&residual)?;
        u.add_scaled(1.0, &correction);
        scale = scale.max(energy(&u));
        if energy(&correction) <= 1e-16 * scale && u.dot(&u).is_finite() {
            return Ok(u);
        }
    }
    Err(Error::Singular(
        "the collocation points do not determine the solution; try another degree, the Lobatto \
         points or the method `galerkin`"
            .into(),
    ))
}
