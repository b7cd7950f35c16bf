//! The cells of a one-dimensional mesh, as seen from their ends.

use crate::Result;
use crate::mesh::CellId;
use crate::mesh::entity::Face;
use crate::methods::nodal::{NodalCell, inward};
use crate::methods::unsupported;
use crate::polynomials::nodes::{Family, NodeSet};
use crate::solve::system::System;

pub(super) struct Cell {
    pub degree: usize,
    /// `dx/dξ`, which is negative if the cell runs backward.
    pub jacobian: f64,
    pub ends: [End; 2],
}

/// One end of a cell, with the limits of the coefficients from inside.
pub(super) struct End {
    /// `n a u'` is this times `du/dξ`.
    pub conduction: f64,
    /// `n b`.
    pub outflow: f64,
    pub beyond: Beyond,
}

#[derive(Clone, Copy)]
pub(super) enum Beyond {
    Dirichlet(f64),
    Natural { robin: f64, value: f64 },
    Joint { cell: usize, side: usize },
}

pub(super) fn cells(method: &str, system: &System<1>) -> Result<Vec<Cell>> {
    let (setup, mesh, lifting) = (&system.setup, system.space().mesh(), system.lifting());
    if !setup.floating.is_empty() {
        let what = "a problem that fixes its solution only up to a constant";
        return Err(unsupported(method, what, "`galerkin`, `collocation` or `least-squares`"));
    }
    let cell = |id: CellId| {
        let Some([[jacobian]]) = setup.coarse.constant_jacobian(&mesh.place(id).patch()) else {
            return Err(unsupported(method, "unevenly mapped cells", "a first-order mesh"));
        };
        let nodal = NodalCell::new(setup, mesh, id, [2], [NodeSet::get(Family::Lobatto, 3)])?;
        let end = |side: usize| {
            let (face, node) = (Face::new(0, side), 2 * side);
            let beyond = match nodal.natural(face) {
                Some(natural) => {
                    Beyond::Natural { robin: natural.robin[0], value: natural.value[0] }
                }
                None => Beyond::Dirichlet(lifting.block(id).values[side]),
            };
            let conduction = -inward(face) * nodal.diffusion[node][0][0];
            End { conduction, outflow: -inward(face) * nodal.convection[node][0], beyond }
        };
        Ok(Cell { degree: mesh.degrees(id)[0], jacobian, ends: [end(0), end(1)] })
    };
    let mut cells = mesh.cells().map(cell).collect::<Result<Vec<_>>>()?;
    let topology = system.space().topology();
    for contact in mesh.contacts() {
        let vertex = topology.of_cell(contact.small.0, contact.small.1.local()).0;
        if setup.dirichlet(topology.entity(vertex).coarse, 0).is_none() {
            for (own, other) in [(contact.small, contact.large), (contact.large, contact.small)] {
                cells[own.0.index()].ends[own.1.side()].beyond =
                    Beyond::Joint { cell: other.0.index(), side: other.1.side() };
            }
        }
    }
    Ok(cells)
}

/// A Dirichlet end at which the source grows about like `1/x` or faster. Only test functions that
/// vanish there can integrate it.
pub(super) fn pole_of_source(system: &System<1>, cells: &[Cell]) -> Option<f64> {
    let (setup, mesh) = (&system.setup, system.space().mesh());
    let ends = mesh.cells().flat_map(|cell| [(cell, 0), (cell, 1)]);
    let mut fixed = ends.filter(|&(cell, side)| {
        matches!(cells[cell.index()].ends[side].beyond, Beyond::Dirichlet(_))
    });
    fixed.find_map(|(cell, side)| {
        let patch = mesh.place(cell).patch();
        let fractions = [1e-6, 1e-9, 1e-12].map(|depth: f64| (side as f64 - depth).abs());
        let batch = setup.at(&patch, [&fractions], None);
        let grows = |load: &(_, _)| {
            batch.values(&load.1).values.windows(2).all(|f| f[1].abs() > 700.0 * f[0].abs())
        };
        let has_pole = setup.equation(patch.root).loads.iter().any(grows);
        has_pole.then(|| mesh.point(cell, [side as f64])[0])
    })
}
