//! The added modes of whole simplices, each on its own.
//!
//! The [basis](crate::polynomials::simplex::basis) has little energy and is nearly orthogonal, so the
//! diagonal of the operator serves as their preconditioner.

use crate::mesh::CellId;
use crate::mesh::entity::SubEntity;
use crate::polynomials::simplex::tables::Tables;
use crate::polynomials::simplex::{Support, bubble_count, degree_of};
use crate::solve::system::System;
use crate::space::Space;
use crate::space::blocks::ElementVector;
use crate::space::shapes::raised;

pub(crate) struct Jacobi<'a, const D: usize> {
    system: &'a System<D>,
    rich: &'a Space<D>,
    /// Per entry of an enriched skeleton vector, one over its energy if it is a free, added mode of
    /// a simplex, and else zero.
    inverses: Vec<f64>,
}

impl<'a, const D: usize> Jacobi<'a, D> {
    pub(crate) fn new(system: &'a System<D>, rich: &'a Space<D>) -> Self {
        let (topology, components) = (rich.topology(), system.setup.components());
        let mut energies = vec![0.0; rich.numbering.independent * components];
        for (cell, operator) in system.operators() {
            let Some(form) = operator.on_simplex() else {
                add_hanging_share(system, rich, cell, &mut energies);
                continue;
            };
            let tables = tables(rich, cell);
            for mode in rich.modes(cell) {
                (0..components).for_each(|c| {
                    energies[mode.dof() * components + c] +=
                        form.mode_energy(tables, mode.index()[0], c)
                });
            }
        }
        rich.halo.sum(&mut energies, components);
        let mut inverses = vec![0.0; energies.len()];
        for id in topology.independent().filter(|&id| topology.entity(id).is_simplex) {
            let (dofs, old) = (rich.numbering.dofs(id), system.space().numbering.dofs(id).len());
            for c in (0..components)
                .filter(|&c| system.setup.dirichlet(topology.entity(id).coarse, c).is_none())
            {
                dofs.clone()
                    .skip(old)
                    .map(|dof| dof * components + c)
                    .for_each(|i| inverses[i] = energies[i].recip());
            }
        }
        Self { system, rich, inverses }
    }

    /// Adds the response of the edges and faces to a load on the skeleton.
    pub(super) fn add_response(&self, loads: &[f64], sum: &mut [f64]) {
        sum.iter_mut()
            .zip(loads.iter().zip(&self.inverses))
            .for_each(|(sum, (load, inverse))| *sum += load * inverse);
    }

    /// Adds the response of a simplex's interior.
    pub(super) fn add_interior_response(&self, cell: CellId, load: &[f64], sum: &mut [f64]) {
        let added =
            &self.rich.simplex_interior(cell)[self.system.space().simplex_interior(cell).len()..];
        let Some(form) = self.system.operator(cell).on_simplex().filter(|_| !added.is_empty())
        else {
            return;
        };
        let (length, tables) = (self.rich.layout.shape(cell)[0], tables(self.rich, cell));
        for mode in added.iter().map(|&mode| usize::from(mode)) {
            (0..load.len() / length).for_each(|c| {
                sum[c * length + mode] +=
                    load[c * length + mode] / form.mode_energy(tables, mode, c)
            });
        }
    }

    /// Per cell of this rank, `Σ r(φ)² / a(φ, φ)` over the added modes `φ` of a simplex, or zero. Those of
    /// its interior measure the residual of the equation, and those of its faces and edges the jumps
    /// (Verfürth, 1996). Each is shared by the energy that the cells have of it.
    pub(crate) fn indicators_squared(&self, residual: &ElementVector<D>) -> Vec<f64> {
        let (loads, components) = (self.rich.assemble(residual), residual.components);
        let on_cell = |cell: CellId| {
            let Some(form) = self.system.operator(cell).on_simplex() else { return 0.0 };
            let (own, tables) = (residual.block(cell).values, tables(self.rich, cell));
            let mut response = vec![0.0; own.len()];
            self.add_interior_response(cell, own, &mut response);
            let shared = self
                .rich
                .modes(cell)
                .iter()
                .flat_map(|mode| (0..components).map(move |c| (mode, c)));
            let share = |(mode, c): (&crate::space::numbering::Mode<D>, usize)| {
                let entry = mode.dof() * components + c;
                (loads[entry] * self.inverses[entry]).powi(2)
                    * form.mode_energy(tables, mode.index()[0], c)
            };
            crate::base::kernel::dot(own, &response) + shared.map(share).sum::<f64>()
        };
        self.rich.partition().map(on_cell).padded(0.0)
    }
}

fn tables<const D: usize>(rich: &Space<D>, cell: CellId) -> &'static Tables {
    Tables::get(D, degree_of(D, rich.layout.shape(cell)[0]))
}

/// Adds a tensor cell's share in the energies of the simplex edges and faces that it hangs on: that of a
/// regular simplex of its coarse cell's material and twice its size, for the part that the cell covers.
fn add_hanging_share<const D: usize>(
    system: &System<D>,
    rich: &Space<D>,
    cell: CellId,
    energies: &mut [f64],
) {
    let (topology, components) = (rich.topology(), system.setup.components());
    let levels = rich.mesh().levels(cell);
    for local in SubEntity::<D>::skeleton().filter(|local| local.dimension() > 0) {
        let Some(master) = topology
            .master(topology.of_cell(cell, local).0)
            .filter(|&id| topology.entity(id).is_simplex)
        else {
            continue;
        };
        let (part, degree) = (
            Support::interior(local.dimension()),
            raised(topology.entity(master).degrees[0].into(), rich.numbering.added),
        );
        let covered = local.axes().map(|axis| 0.5_f64.powi(levels[axis] as i32)).product::<f64>()
            / (local.dimension() + 1) as f64;
        let (tables, modes) = (Tables::get(D, degree), part.modes(D, degree));
        debug_assert_eq!(modes.len(), bubble_count(local.dimension(), degree));
        for (c, surrogate) in system.surrogates(cell).iter().enumerate() {
            let whole = surrogate.scaled(levels.map(|level| 2_f64.powi(level as i32 + 1)));
            let along = whole.along.iter().sum::<f64>() / D as f64;
            for (dof, &mode) in rich.numbering.dofs(master).zip(modes) {
                energies[dof * components + c] += covered
                    * (D + 1) as f64
                    * (along + whole.mass * tables.diagonal[usize::from(mode)][0]);
            }
        }
    }
}
