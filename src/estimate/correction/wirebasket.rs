//! Vertices and edges as functions of little energy, for three dimensions.
//!
//! A hat reaches across its cells, and so has far more energy than the function that falls at once from
//! a vertex or an edge. No solve on one edge or face at a time can make that function. Here the hats
//! are made orthogonal to the bubbles along each axis (Brubeck and Farrell, 2022). The energy of the
//! vertices and edges is then nearly diagonal.

use crate::base::buffer::Buffer;
use crate::base::kernel::add_scaled;
use crate::base::parallel;
use crate::element::surrogate::Surrogate;
use crate::mesh::CellId;
use crate::mesh::entity::SubEntity;
use crate::polynomials::bubbles::BubbleModes;
use crate::polynomials::tensor::{Tensor, strides};
use crate::solve::system::System;
use crate::space::Space;
use crate::space::topology::EntityId;

pub(crate) struct Wirebasket<'a, const D: usize> {
    space: &'a Space<D>,
    components: usize,
    /// The vertices and edges, each with the modes along it that all its cells have.
    wires: Vec<(EntityId, usize)>,
    /// Per entry of a skeleton vector, the inverse energy of the eigenmode with that index.
    inverses: Vec<f64>,
    /// Per entry, one over the number of cells that have it.
    shares: Vec<f64>,
}

impl<'a, const D: usize> Wirebasket<'a, D> {
    pub(crate) fn new(system: &System<D>, space: &'a Space<D>) -> Self {
        let (topology, components) = (space.topology(), system.setup.components());
        let mut counts = vec![usize::MAX; topology.entities.len()];
        for cell in space.mesh().cells() {
            for (local, id) in wires_of(space, cell) {
                let count = local.axes().map(|axis| space.interior(cell)[axis]).product();
                counts[id.index()] = counts[id.index()].min(count);
            }
        }
        let (mut inverses, mut shares) =
            (energies(system, space, &counts), vec![0.0; space.numbering.total * components]);
        for mode in space.mesh().own_cells().flat_map(|cell| space.modes(cell)) {
            shares[mode.dof() * components..][..components].iter_mut().for_each(|n| *n += 1.0);
        }
        shares.truncate(inverses.len());
        for values in [&mut inverses, &mut shares] {
            space.halo.sum(values, components);
            values
                .iter_mut()
                .filter(|value| **value > 0.0)
                .for_each(|value| *value = value.recip());
        }
        // Beside a whole simplex no function can fall at once.
        let simplices = space.mesh().cells().filter(|&cell| space.mesh().is_simplex(cell));
        simplices
            .flat_map(|cell| topology.all_of_cell(cell))
            .for_each(|part| counts[part.0.index()] = usize::MAX);
        let wires = topology.independent().filter(|&id| counts[id.index()] != usize::MAX);
        Self {
            space,
            components,
            wires: wires.map(|id| (id, counts[id.index()])).collect(),
            inverses,
            shares,
        }
    }

    /// The response to a load on the independent skeleton modes.
    pub(crate) fn solve(&self, loads: &[f64]) -> Vec<f64> {
        let shared = |values: &[f64]| {
            values.iter().zip(&self.shares).map(|(a, b)| a * b).collect::<Vec<_>>()
        };
        let mut lifted = self.on_cells(shared(loads), true);
        add_scaled(&mut lifted, 1.0, loads);
        let mut response = self.solve_wires(&lifted);
        let added = shared(&self.on_cells(response.clone(), false));
        add_scaled(&mut response, 1.0, &added);
        response
    }

    fn solve_wires(&self, loads: &[f64]) -> Vec<f64> {
        let (mut response, n) = (vec![0.0; loads.len()], self.components);
        for (&(id, count), c) in self.wires.iter().flat_map(|wire| (0..n).map(move |c| (wire, c))) {
            let first = self.space.numbering.dofs(id).start * n + c;
            if self.space.topology().entity(id).dimension() == 0 {
                response[first] = self.inverses[first] * loads[first];
                continue;
            }
            let vectors = BubbleModes::get(count).vectors.view();
            for j in 0..count {
                let vector = vectors.column(j);
                let load: f64 =
                    vector.iter().zip(loads[first..].iter().step_by(n)).map(|(a, b)| a * b).sum();
                let amplitude = load * self.inverses[first + j * n];
                response[first..]
                    .iter_mut()
                    .step_by(n)
                    .zip(vector)
                    .for_each(|(sum, v)| *sum += amplitude * v);
            }
        }
        response
    }

    /// What all cells add to the independent modes to make their hats orthogonal; or the transpose.
    fn on_cells(&self, mut values: Vec<f64>, transposed: bool) -> Vec<f64> {
        let (space, width, independent) = (self.space, self.components, values.len());
        values.resize(space.numbering.total * width, 0.0);
        let sum = |positions: std::ops::Range<usize>| {
            let mut sums = vec![0.0; values.len()];
            let cells = positions.map(|position| space.partition().cell(position));
            for cell in cells.filter(|&cell| !space.mesh().is_simplex(cell)) {
                let mut block = Tensor::zeros(space.layout.shape(cell), width);
                space.add_skeleton(cell, &values, block.shape, &mut block.values);
                let plain = Buffer::copy_of(&block.values);
                for (axis, count) in space.interior(cell).into_iter().enumerate() {
                    lift(&mut block, axis, &BubbleModes::get(count).orthogonal_hats, transposed);
                }
                add_scaled(&mut block.values, -1.0, &plain);
                space.add_to_skeleton(cell, block.view(), &mut sums);
            }
            sums.truncate(independent);
            sums
        };
        let count = space.partition().len();
        let (mut sums, others) = parallel::join(|| sum(0..count / 2), || sum(count / 2..count));
        add_scaled(&mut sums, 1.0, &others);
        space.halo.sum(&mut sums, width);
        sums
    }
}

/// Adds to the bubbles along an axis what the two hats need of them; or the transpose.
fn lift<const D: usize>(block: &mut Tensor<D>, axis: usize, hats: &[[f64; 2]], transposed: bool) {
    let inner = strides(block.shape)[axis];
    for slab in block.values.chunks_exact_mut(inner * block.shape[axis]) {
        let (ends, bubbles) = slab.split_at_mut(2 * inner);
        let (lower, upper) = ends.split_at_mut(inner);
        for (bubble, [a, b]) in bubbles.chunks_exact_mut(inner).zip(hats) {
            for ((bubble, lower), upper) in bubble.iter_mut().zip(&mut *lower).zip(&mut *upper) {
                match transposed {
                    false => *bubble += a * *lower + b * *upper,
                    true => (*lower, *upper) = (*lower + a * *bubble, *upper + b * *bubble),
                }
            }
        }
    }
}

/// The vertices and edges of a cell that are independent or part of an independent edge, with those.
fn wires_of<const D: usize>(
    space: &Space<D>,
    cell: CellId,
) -> impl Iterator<Item = (SubEntity<D>, EntityId)> {
    let (topology, wires) =
        (space.topology(), SubEntity::skeleton().filter(|local| local.dimension() < 2));
    let wires = wires.take(if space.mesh().is_simplex(cell) { 0 } else { usize::MAX });
    let wires = wires
        .filter_map(move |local| Some((local, topology.master(topology.of_cell(cell, local).0)?)));
    wires.filter(move |wire| !topology.entity(wire.1).is_simplex)
}

/// This rank's share in the energies of the first `counts` eigenmodes of each wire that is free.
fn energies<const D: usize>(system: &System<D>, space: &Space<D>, counts: &[usize]) -> Vec<f64> {
    let (setup, topology) = (&system.setup, space.topology());
    let mut energies = vec![0.0; space.numbering.independent * setup.components()];
    for (cell, operator) in system.operators() {
        for (local, id) in wires_of(space, cell) {
            let own = &mut energies[space.numbering.dofs(id).start * setup.components()..];
            let is_free = |c: &usize| setup.dirichlet(topology.entity(id).coarse, *c).is_none();
            for c in (0..setup.components()).filter(is_free) {
                let [constant, slope] = energy(space, (cell, local), id, &operator.surrogates[c]);
                let eigenvalues = &BubbleModes::get(counts[id.index()]).eigenvalues;
                let sums = own[c..].iter_mut().step_by(setup.components()).zip(eigenvalues);
                sums.for_each(|(sum, eigenvalue)| *sum += constant + slope * eigenvalue);
            }
        }
    }
    energies
}

/// A cell's share in the energy of a mode of `master` with the eigenvalue `λ`, as `[c, s]` of `c + s λ`.
fn energy<const D: usize>(
    space: &Space<D>,
    (cell, local): (CellId, SubEntity<D>),
    master: EntityId,
    surrogate: &Surrogate<D>,
) -> [f64; 2] {
    let ratios = space.topology().ratios_to_master(cell, local, master);
    let (surrogate, mut mass) = (surrogate.scaled(ratios), ratios.iter().product::<f64>().recip());
    let mut constant = surrogate.mass;
    for axis in (0..D).filter(|&axis| !local.extends(axis)) {
        let count = space.interior(cell)[axis];
        let hats = &BubbleModes::get(count).orthogonal_hats;
        let own_mass = 2.0 / ((count + 1) * (count + 3)) as f64;
        let slopes = 0.5 + hats.iter().map(|hat| hat[0] * hat[0]).sum::<f64>();
        constant +=
            (surrogate.along[axis] * slopes + surrogate.robin[axis][local.0[axis]]) / own_mass;
        mass *= own_mass;
    }
    [mass * constant, mass * local.axes().map(|axis| surrogate.along[axis]).sum::<f64>()]
}
