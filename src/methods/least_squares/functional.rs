//! The functional (4.5) on a whole mesh: its gradient, without a matrix, and its share of each cell.

use super::cell::{Cell, Residuals, flux_of, product};
use super::jump::Jump;
use super::norm::Norm;
use super::{Settings, Weight};
use crate::Result;
use crate::base::parallel;
use crate::mesh::entity::Face;
use crate::mesh::{CellId, Mesh};
use crate::methods::nodal::NodalCell;
use crate::polynomials::nodes::{Family, NodeSet};
use crate::polynomials::rule::{Rule, modal_inverse};
use crate::polynomials::tensor::{Tensor, size};
use crate::solve::system::System;
use crate::space::Field;
use crate::space::blocks::ElementVector;

pub(super) struct Functional<const D: usize> {
    mesh: Mesh<D>,
    cells: Vec<Cell<D>>,
    jumps: Vec<Jump<D>>,
    /// Per cell, its faces with their jumps, and whether it is the small (0) or large (1) side.
    jumps_of_cells: Vec<Vec<(Face, usize, usize)>>,
    norm: Norm<D>,
    beta: f64,
}

impl<const D: usize> Functional<D> {
    pub(super) fn new(system: &System<D>, settings: Settings, memory: usize) -> Result<Self> {
        let (space, mesh) = (system.space(), system.space().mesh());
        let surrogate = |cell: usize| &system.surrogates(CellId::new(cell))[0];
        let family = match settings.weight {
            Weight::Legendre => Family::Lobatto,
            Weight::Chebyshev => Family::WeightedChebyshev,
        };
        let cells = parallel::try_map(mesh.cell_count(), |index| {
            let (cell, shape) = (CellId::new(index), space.layout.shape(CellId::new(index)));
            let sets = shape.map(|count| NodeSet::get(family, count));
            let nodal = NodalCell::new(&system.setup, mesh, cell, shape, sets)?;
            Ok(Cell::new(nodal, surrogate(index), settings.alpha))
        })?;
        let norm = match settings.weight {
            Weight::Legendre => Norm::legendre(system, memory)?,
            Weight::Chebyshev => Norm::chebyshev(cells[0].nodal.sets, surrogate(0)),
        };
        let contacts = mesh.contacts();
        let jumps = parallel::map(contacts.len(), |i| Jump::new(mesh, contacts[i], &cells));
        let mut jumps_of_cells = vec![Vec::new(); cells.len()];
        for (jump, contact) in contacts.iter().enumerate() {
            for (side, (cell, face)) in [contact.small, contact.large].into_iter().enumerate() {
                jumps_of_cells[cell.index()].push((face, jump, side));
            }
        }
        Ok(Self { mesh: mesh.clone(), cells, jumps, jumps_of_cells, norm, beta: settings.beta })
    }

    /// The pair of a function and its own flux.
    pub(super) fn with_flux(&self, u: &ElementVector<D>) -> ElementVector<D> {
        self.pair(u, |cell, flux| {
            let nodal = &self.cells[cell.index()].nodal;
            flux.copy_from_slice(&nodal.flux(&nodal.gradient(u.block(cell))).values);
        })
    }

    fn pair(
        &self,
        u: &ElementVector<D>,
        fill_flux: impl Fn(CellId, &mut [f64]) + Sync,
    ) -> ElementVector<D> {
        let mut pair = ElementVector::zeros(&u.layout, D + 1);
        pair.update(|cell, block| {
            let (scalar, flux) = block.split_at_mut(u.block(cell).values.len());
            scalar.copy_from_slice(u.block(cell).values);
            fill_flux(cell, flux);
        });
        pair
    }

    /// The residuals of each cell, and `T_N r`.
    fn residuals(
        &self,
        pair: &ElementVector<D>,
        loaded: bool,
    ) -> Result<(Vec<Residuals<D>>, ElementVector<D>)> {
        let mut moments = ElementVector::zeros(&pair.layout, 1);
        let residuals = moments.update(|cell, sum| {
            let residuals = self.cells[cell.index()].residuals(pair.block(cell), loaded);
            self.cells[cell.index()].add_moments(&residuals, sum);
            residuals
        });
        Ok((residuals.into_values(), self.norm.solve(&moments)?))
    }

    /// Half the gradient. Unless `loaded` it leaves the data out, and is the product with `A_N`.
    pub(super) fn gradient(
        &self,
        pair: &ElementVector<D>,
        loaded: bool,
    ) -> Result<ElementVector<D>> {
        let (residuals, mut dual) = self.residuals(pair, loaded)?;
        dual.values.iter_mut().for_each(|entry| *entry *= self.beta);
        let jumps = parallel::map(self.jumps.len(), |i| self.jumps[i].evaluate(&residuals).1);
        let mut gradient = pair.zeros_like();
        gradient.update(|cell, sum| {
            let own = self.jumps_of_cells[cell.index()].iter();
            let own = own.map(|&(face, jump, side)| (face, &jumps[jump][side]));
            self.cells[cell.index()].add_gradient(
                &residuals[cell.index()],
                dual.block(cell),
                own,
                sum,
            );
        });
        Ok(gradient)
    }

    /// Applies the inverse of the block diagonal `P_N` of section 5.
    pub(super) fn precondition(&self, gradient: &ElementVector<D>) -> Result<ElementVector<D>> {
        Ok(self.pair(&self.norm.precondition(&scalar(gradient))?, |cell, flux| {
            self.cells[cell.index()].precondition_flux(flux_of(gradient.block(cell)).values, flux);
        }))
    }

    /// Each cell's share. A jump goes half to either side, and `(r, T_N r)` to where `T_N r` has
    /// its energy.
    pub(super) fn shares(&self, pair: &ElementVector<D>) -> Result<Vec<f64>> {
        let (residuals, dual) = self.residuals(pair, true)?;
        let negative = self.norm.energies(&dual);
        Ok(parallel::map(self.cells.len(), |cell| {
            let jumps = self.jumps_of_cells[cell].iter();
            let jumps: f64 = jumps.map(|own| self.jumps[own.1].evaluate(&residuals).0).sum();
            self.cells[cell].squares(&residuals[cell]) + 0.5 * jumps + self.beta * negative[cell]
        }))
    }

    /// The flux `J q̂ / |J|` in the coordinates of space, interpolated on each cell.
    pub(super) fn flux(&self, pair: &ElementVector<D>) -> Field<D> {
        let mut flux = ElementVector::zeros(&pair.layout, D);
        flux.update(|id, block| {
            let (cell, shape) = (&self.cells[id.index()], pair.layout.shape(id));
            let grid = shape.map(Rule::gauss);
            let tables: [_; D] = std::array::from_fn(|axis| {
                cell.nodal.sets[axis].interpolation(&grid[axis].fractions)
            });
            let reference = flux_of(pair.block(id)).mapped(tables.each_ref().map(|t| t.view()));
            let mapped = self.mesh.coarse().map(&self.mesh.place(id).patch(), grid);
            let (mut values, n) = (Tensor::dirty(shape, D), size(shape));
            for q in 0..n {
                let flux = product(&mapped.jacobian(q), cell.at_node(&reference.values, q));
                (0..D)
                    .for_each(|i| values.values[i * n + q] = flux[i] / mapped.determinant(q).abs());
            }
            let series = values.view().mapped(grid.map(Rule::analysis));
            block.copy_from_slice(&series.view().mapped(shape.map(modal_inverse)).values);
        });
        Field::new(self.mesh.clone(), flux)
    }
}

/// The first channel of a pair.
pub(super) fn scalar<const D: usize>(pair: &ElementVector<D>) -> ElementVector<D> {
    let mut u = ElementVector::zeros(&pair.layout, 1);
    u.update(|cell, block| block.copy_from_slice(pair.block(cell).channel(0).values));
    u
}
