//! Parts of the mesh on which nothing fixes a constant, as with pure Neumann conditions.
//!
//! One vertex of each part is held at zero. A uniform source then takes up whatever the loads fail
//! to balance, so that the held vertex bears no load, and the solution is shifted to zero mean.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::system::System;
use crate::mesh::CellId;
use crate::mesh::entity::SubEntity;
use crate::mesh::forest::cell::Place;
use crate::polynomials::rule::Rule;
use crate::polynomials::tensor::{Tensor, size};
use crate::problem::floating::{FloatingPart, Pin};
use crate::problem::setup::Setup;
use crate::space::blocks::ElementVector;
use crate::space::shapes::{on_piece, vertex_entries, widened};
use crate::space::{Field, Space};
use crate::{Error, Result};

/// By how much the loads on a floating part miss their balance.
#[derive(Debug, Clone)]
pub(crate) struct Imbalance {
    /// Against the sum of the loads' magnitudes.
    pub relative: f64,
    pub(super) net: f64,
    pub(super) point: Vec<f64>,
    pub(super) is_moment: bool,
}

impl Imbalance {
    pub(crate) fn error(&self) -> Error {
        let Self { point, net, .. } = self;
        match self.is_moment {
            false => Error::Unbalanced { point: point.clone(), imbalance: *net },
            true => Error::Singular(format!(
                "the boundary conditions leave a motion free, a rotation of the part at {point:?}, and the loads on it have a net moment; hold the part, or balance the loads"
            )),
        }
    }

    /// Whether it is more than the error of a coarse mesh explains. With convection the discrete balance holds
    /// only as the mesh gets fine, and on a declared curve so does that of the moments.
    pub(super) fn is_certain(&self, is_symmetric: bool) -> bool {
        is_symmetric && self.relative > if self.is_moment { 0.05 } else { 1e-6 }
    }
}

/// For each pin, the entry of the skeleton vector that it holds at zero, if this rank has it.
pub(super) fn held_entries<const D: usize>(
    setup: &Setup<D>,
    space: &Space<D>,
) -> Vec<Option<usize>> {
    let topology = space.topology();
    let mut vertices: FxHashMap<_, _> = setup.pins().map(|pin| (pin.vertex, None)).collect();
    for id in topology.independent().take_while(|_| setup.pins().next().is_some()) {
        vertices.entry(topology.entity(id).coarse).and_modify(|vertex| *vertex = Some(id));
    }
    let entry = |pin: Pin| {
        Some(
            space.numbering.dofs(vertices[&pin.vertex]?).start * setup.components() + pin.component,
        )
    };
    setup.pins().map(entry).collect()
}

/// This rank's cells in a floating part.
pub(super) fn cells_of<const D: usize>(space: &Space<D>, part: &FloatingPart) -> Vec<CellId> {
    let mut cells = Vec::new();
    for &root in &part.roots {
        space.mesh().forest().overlapping(&Place::whole(root), &mut |cell| cells.push(cell));
    }
    cells.dedup();
    cells.retain(|&cell| space.partition().owns(cell));
    cells
}

/// Turns the solution with held vertices into the one of zero mean, and reports the worst imbalance.
pub(super) fn settle<const D: usize>(
    system: &mut System<D>,
    mut u: ElementVector<D>,
) -> Result<(ElementVector<D>, Option<Imbalance>)> {
    let (setup, factored) = (system.setup.clone(), system.factored.clone());
    let (space, ranks) = (factored.space(), factored.space().mesh().ranks());
    let mut worst: Option<Imbalance> = None;
    if setup.floating.is_empty() {
        return Ok((u, worst));
    }
    let cells: Vec<_> = setup.floating.iter().map(|part| cells_of(space, part)).collect();
    let mut unit_source =
        ElementVector::zeros(&space.layout.widened(factored.cells.enrichment), u.components);
    let mut blocks = unit_source.blocks_mut();
    for (part, cells) in setup.floating.iter().zip(&cells) {
        for &cell in cells.iter() {
            let moments = volume_moments(space, cell, factored.cells.enrichment);
            blocks[cell][part.component * moments.values.len()..][..moments.values.len()]
                .copy_from_slice(&moments.values);
        }
    }
    let source = unit_source.in_layout(&space.layout);
    let response = factored.solve(&source)?;
    // What the held vertices take of the loads, and of a unit source.
    let reactions = (!setup.symmetric).then(|| {
        let mut left = source.clone();
        factored.add_product(&response, -1.0, &mut left);
        [space.assemble(&system.residual(&u)), space.assemble(&left)]
    });
    let loads = system.residual(&u.zeros_like());

    let mut extra = system.extra_load.take().unwrap_or_else(|| unit_source.zeros_like());
    let (mut extra_blocks, mut u_blocks) = (extra.blocks_mut(), u.blocks_mut());
    for ((part, cells), held) in setup.floating.iter().zip(&cells).zip(held_entries(&setup, space))
    {
        let total = |blocks: &ElementVector<D>, f: fn(f64) -> f64| -> f64 {
            let on_cell = |&cell: &CellId| {
                let block = blocks.block(cell).channel(part.component);
                vertex_entries(block.shape).map(|vertex| f(block.values[vertex])).sum::<f64>()
            };
            ranks.sum(cells.iter().map(on_cell).sum())
        };
        // A component without any load has the rounding of the others'.
        let all = ranks.sum(loads.values.iter().map(|load| load.abs()).sum());
        let (volume, magnitude) = (
            total(&source, |x| x),
            total(&loads, f64::abs) + if loads.components > 1 { 1e-6 * all } else { 0.0 },
        );
        let strength = match &reactions {
            // The plain sum, which does not depend on how far an iteration has solved for `u`.
            None => total(&loads, |x| x) / volume,
            // All ranks that have the vertex find the same number.
            Some([of_loads, of_unit]) => {
                let ratio = |held: usize| of_loads[held] / of_unit[held];
                ranks.max(held.map_or(f64::NEG_INFINITY, ratio))
            }
        };
        let quadrature =
            ranks.sum(cells.iter().map(|&cell| system.loads.loads[cell].total_error).sum());
        let point = setup.coarse.centre(part.roots[0], SubEntity::INTERIOR).to_vec();
        let net = strength * volume;
        let excess = (net.abs() - 10.0 * quadrature).max(0.0);
        let imbalance = Imbalance {
            relative: excess / magnitude.max(f64::MIN_POSITIVE),
            net,
            point,
            is_moment: false,
        };
        worst = worst.filter(|worst| worst.relative > imbalance.relative).or(Some(imbalance));

        let mut integral = 0.0;
        for &cell in cells {
            let subtract = |to: &mut [f64], from: &ElementVector<D>| {
                let from = from.block(cell).channel(part.component).values;
                crate::base::kernel::add_scaled(
                    &mut to[part.component * from.len()..][..from.len()],
                    -strength,
                    from,
                );
            };
            subtract(extra_blocks[cell], &unit_source);
            subtract(u_blocks[cell], &response);
            let weights = source.block(cell).channel(part.component).values;
            integral += crate::base::kernel::dot(
                weights,
                &u_blocks[cell][part.component * weights.len()..][..weights.len()],
            );
        }
        let integral = ranks.sum(integral);
        for &cell in cells {
            let shape = space.layout.shape(cell);
            vertex_entries(shape).for_each(|vertex| {
                u_blocks[cell][part.component * size(shape) + vertex] -= integral / volume
            });
        }
    }
    system.extra_load = Some(extra);
    Ok((u, worst))
}

/// `∫ φ` for the shape functions of a cell.
fn volume_moments<const D: usize>(space: &Space<D>, cell: CellId, enrichment: usize) -> Tensor<D> {
    let (mesh, mut moments) =
        (space.mesh(), Tensor::zeros(widened(space.layout.shape(cell), enrichment), 1));
    let shape = on_piece(moments.shape);
    for place in mesh.pieces(cell) {
        let grid = shape.map(|count| Rule::gauss(count + mesh.volume_points(&place)));
        let measures = Tensor {
            shape: grid.map(Rule::len),
            values: mesh.coarse().map(&place.patch(), grid).measures(None),
        };
        let own = measures.view().mapped(from_fn(|axis| grid[axis].moments(shape[axis])));
        mesh.add_from_piece(cell, place.root, own.view(), &mut moments.values);
    }
    moments
}

/// Shifts a function of any layout to zero mean on each floating part.
pub(super) fn remove_means<const D: usize>(system: &System<D>, u: &mut ElementVector<D>) {
    for part in &system.setup.floating {
        let (cells, field) =
            (cells_of(system.space(), part), Field::new(system.space().mesh().clone(), u.clone()));
        let total = |f: &dyn Fn(CellId) -> f64| {
            field.mesh().ranks().sum(cells.iter().map(|&cell| f(cell)).sum())
        };
        let mean = total(&|cell| field.cell_integral(cell, part.component))
            / total(&|cell| field.mesh().cell_measure(cell));
        let mut blocks = u.blocks_mut();
        for &cell in &cells {
            let shape = field.blocks().layout.shape(cell);
            vertex_entries(shape)
                .for_each(|vertex| blocks[cell][part.component * size(shape) + vertex] -= mean);
        }
    }
}
