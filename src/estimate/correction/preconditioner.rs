//! An approximate inverse of the operator in the enriched space, made of what is at hand: the
//! factorisation for the old modes, and fast diagonalisation for the added modes of each edge and
//! face and for each cell's interior. It factorises nothing itself.

use std::array::from_fn;

use super::diagonalised::Diagonalised;
use super::jacobi::Jacobi;
use super::wirebasket::Wirebasket;
use crate::Result;
use crate::base::buffer::Buffer;
use crate::base::kernel::{add_scaled, dot};
use crate::base::parallel;
use crate::element::surrogate::Surrogate;
use crate::estimate::tuning::{OLD_SPACE_ACCURACY, OVERLAPPING};
use crate::linalg::Accuracy;
use crate::mesh::CellId;
use crate::polynomials::bubbles::BubbleModes;
use crate::polynomials::tensor::{Shape, Tensor, TensorRef, indices, offset, size};
use crate::solve::directions::Direction;
use crate::solve::factored::Factored;
use crate::solve::system::System;
use crate::space::Space;
use crate::space::blocks::ElementVector;
use crate::space::topology::EntityId;

/// Takes two skeleton vectors of the enriched space.
pub(crate) type Observer<'a> = &'a mut dyn FnMut(&[f64], &[f64]);

pub(crate) struct Preconditioner<'a, const D: usize> {
    system: &'a System<D>,
    rich: &'a Space<D>,
    /// For the enriched space and for the old one.
    skeletons: [Diagonalised<'a, D>; 2],
    /// The edges and faces that those are for.
    diagonalised: Vec<EntityId>,
    /// Whether every cell is its own separable surrogate, so that interiors are solved exactly.
    pub separable: bool,
    wires: Option<Wirebasket<'a, D>>,
    /// If there are whole simplices.
    jacobi: Option<Jacobi<'a, D>>,
    has_tensor_cells: bool,
    /// Where it is not separable, the factors of a [larger space](super::lengthwise) may replace the old ones.
    pub lengthwise: Option<Factored<D>>,
}

impl<'a, const D: usize> Preconditioner<'a, D> {
    pub(crate) fn new(system: &'a System<D>, rich: &'a Space<D>) -> Self {
        let (enriched, old) = rich
            .mesh()
            .ranks()
            .join(|| Diagonalised::new(system, rich), || Diagonalised::new(system, system.space()));
        let separable = system.is_energy()
            && rich
                .mesh()
                .ranks()
                .all(system.operators().all(|(_, operator)| operator.is_separable()));
        let has_tensor_cells = !rich.mesh().cells().all(|cell| rich.mesh().is_simplex(cell));
        let wires = (D == 3 && system.is_energy() && !separable && has_tensor_cells)
            .then(|| Wirebasket::new(system, rich));
        let jacobi = rich.mesh().has_simplices().then(|| Jacobi::new(system, rich));
        let is_of_tensor_cells = |&id: &EntityId| {
            let entity = rich.topology().entity(id);
            entity.dimension() > 0 && !entity.is_simplex
        };
        let diagonalised = rich.topology().independent().filter(is_of_tensor_cells).collect();
        Self {
            system,
            rich,
            skeletons: [enriched, old],
            diagonalised,
            separable,
            wires,
            jacobi,
            has_tensor_cells,
            lengthwise: None,
        }
    }

    /// The response of the cells' interiors alone. It is not worth a step where most cells are simplices,
    /// which have next to no interior.
    pub(crate) fn interiors(&self, residual: &ElementVector<D>) -> Option<Direction<D>> {
        let mesh = self.rich.mesh();
        let simplices = mesh.cells().filter(|&cell| mesh.is_simplex(cell)).count();
        (2 * simplices < mesh.cell_count())
            .then(|| self.complete(residual, residual.zeros_like(), None))
    }

    /// The response of the old space and of the added skeleton modes, and then that of the
    /// interiors to what those leave. The old space has none if the residual `is_orthogonal` to it.
    ///
    /// `observe` is shown the load on the skeleton, and the response of the added modes to that.
    pub(crate) fn all(
        &self,
        residual: &ElementVector<D>,
        is_orthogonal: bool,
        observe: Observer,
    ) -> Result<Direction<D>> {
        let (factored, components) = (self.system.form(), residual.components);
        if factored.is_energy() && !self.separable {
            return self.by_surrogates(residual, is_orthogonal, observe);
        }
        let loads = self.rich.assemble(residual);
        let mut skeleton = self.added_modes(&loads);
        self.jacobi.iter().for_each(|jacobi| jacobi.add_response(&loads, &mut skeleton));
        observe(&loads, &skeleton);
        let old = if self.separable {
            // The interiors have no residual left, and will follow the skeleton exactly.
            let mut old_loads = vec![0.0; factored.space().numbering.independent * components];
            self.for_old_entries(|old, rich| old_loads[old] = loads[rich]);
            let response = self.system.solve_skeleton(&old_loads, Accuracy::ROUGH)?;
            self.for_old_entries(|old, rich| skeleton[rich] += response[old]);
            residual.zeros_like()
        } else {
            factored.solve_to(residual, Accuracy::ROUGH)?
        };
        Ok(self.complete(residual, old, Some(&self.rich.distribute(skeleton, components))))
    }

    /// For skewed cells and varying coefficients: the sum of the old space's response and that of the
    /// surrogates, whose interiors are eliminated on the way in and on the way out.
    ///
    /// A mode's energy is then that of its surrogate up to the skewness, however fine the mode is. If the
    /// interiors answered to the true residual instead, they would leave a share of a far larger energy.
    fn by_surrogates(
        &self,
        residual: &ElementVector<D>,
        is_orthogonal: bool,
        observe: Observer,
    ) -> Result<Direction<D>> {
        let (factored, loads) = (self.system.form(), self.condensed_loads(residual));
        let mut skeleton = self.added_modes(&loads);
        if let Some(wires) = &self.wires {
            skeleton
                .iter_mut()
                .zip(wires.solve(&loads))
                .for_each(|(sum, wire)| *sum = OVERLAPPING[0] * *sum + OVERLAPPING[1] * wire);
        }
        self.jacobi.iter().for_each(|jacobi| jacobi.add_response(&loads, &mut skeleton));
        observe(&loads, &skeleton);
        let skeleton = self.rich.distribute(skeleton, residual.components);
        let accuracy = Accuracy { relative: OLD_SPACE_ACCURACY, absolute: 0.0 };
        let mut function = if is_orthogonal {
            residual.zeros_like()
        } else {
            self.lengthwise.as_ref().unwrap_or(factored).solve_to(residual, accuracy)?
        };
        function.update(|cell, z| {
            let (shape, load) = (self.rich.layout.shape(cell), residual.block(cell).values);
            if self.rich.mesh().is_simplex(cell) {
                self.rich.add_skeleton(cell, &skeleton, shape, z);
                return self.add_interior_response(cell, load, z);
            }
            let (mut added, mut left) = (Buffer::zeros(z.len()), Buffer::copy_of(load));
            self.rich.add_skeleton(cell, &skeleton, shape, &mut added);
            self.subtract_surrogate(cell, &added, &mut left);
            self.add_interior_response(cell, &left, &mut added);
            add_scaled(z, 1.0, &added);
        });
        Ok(Direction { product: factored.product(&function), function })
    }

    /// The load on the skeleton once the surrogates of the tensor cells have had their interiors eliminated.
    fn condensed_loads(&self, residual: &ElementVector<D>) -> Vec<f64> {
        if !self.has_tensor_cells {
            return self.rich.assemble(residual);
        }
        let mut left = residual.clone();
        left.update(|cell, load| {
            if !self.rich.mesh().is_simplex(cell) {
                let mut response = Buffer::zeros(load.len());
                self.add_interior_response(cell, load, &mut response);
                self.subtract_surrogate(cell, &response, load);
            }
        });
        self.rich.assemble(&left)
    }

    /// Adds the bubbles by which a cell's surrogate responds to a load.
    fn add_interior_response(&self, cell: CellId, load: &[f64], sum: &mut [f64]) {
        if let Some(jacobi) = self.jacobi.as_ref().filter(|_| self.rich.mesh().is_simplex(cell)) {
            return jacobi.add_interior_response(cell, load, sum);
        }
        let (shape, surrogates) = (self.rich.layout.shape(cell), self.system.surrogates(cell));
        for (c, (sum, surrogate)) in sum.chunks_exact_mut(size(shape)).zip(surrogates).enumerate() {
            let load = TensorRef::new(shape, load).channel(c);
            solve_interior(load, self.rich.interior(cell), surrogate)
                .view()
                .add_to([2; D], shape, sum);
        }
    }

    fn subtract_surrogate(&self, cell: CellId, u: &[f64], load: &mut [f64]) {
        let (shape, surrogates) = (self.rich.layout.shape(cell), self.system.surrogates(cell));
        for (c, (load, surrogate)) in load.chunks_exact_mut(size(shape)).zip(surrogates).enumerate()
        {
            surrogate.add_product(TensorRef::new(shape, u).channel(c), -1.0, load);
        }
    }

    /// Calls `visit` with each entry of an old skeleton vector and the same in an enriched one.
    fn for_old_entries(&self, mut visit: impl FnMut(usize, usize)) {
        let (topology, components) = (self.rich.topology(), self.system.setup.components());
        for id in topology.independent() {
            let (entity, first) = (topology.entity(id), self.rich.numbering.dofs(id).start);
            for (index, dof) in indices(entity.modes(0)).zip(self.system.space().numbering.dofs(id))
            {
                let rich = first + offset(entity.modes(self.rich.numbering.added), index);
                (0..components).for_each(|c| visit(dof * components + c, rich * components + c));
            }
        }
    }

    /// On each edge and face, the response of all its modes less that of its old ones: the response
    /// in their orthogonal complement, which the old space does not repeat.
    fn added_modes(&self, loads: &[f64]) -> Vec<f64> {
        let (topology, components) = (self.rich.topology(), self.system.setup.components());
        let mut response = vec![0.0; loads.len()];
        let (mut pieces, mut rest, mut done) = (Vec::new(), &mut response[..], 0);
        for &id in &self.diagonalised {
            let piece;
            let dofs = self.rich.numbering.dofs(id);
            (piece, rest) =
                rest[(dofs.start - done) * components..].split_at_mut(dofs.len() * components);
            pieces.push((id, piece));
            done = dofs.end;
        }
        parallel::map_owned(pieces, |_, (id, response)| {
            let (entity, first) = (topology.entity(id), self.rich.numbering.dofs(id).start);
            for c in
                (0..components).filter(|&c| self.system.setup.dirichlet(entity.coarse, c).is_none())
            {
                let mut load = Tensor::dirty(entity.modes(self.rich.numbering.added), 1);
                load.values
                    .iter_mut()
                    .zip(loads[first * components + c..].iter().step_by(components))
                    .for_each(|(to, from)| *to = *from);
                let old_load = load.view().block([0; D], entity.modes(0));
                let mut all = self.skeletons[0].solve(id, c, load, 1.0);
                if !old_load.values.is_empty() {
                    self.skeletons[1].solve(id, c, old_load, -1.0).view().add_to(
                        [0; D],
                        all.shape,
                        &mut all.values,
                    );
                }
                response[c..]
                    .iter_mut()
                    .step_by(components)
                    .zip(&*all.values)
                    .for_each(|(to, from)| *to = *from);
            }
        });
        response
    }

    fn complete(
        &self,
        residual: &ElementVector<D>,
        mut function: ElementVector<D>,
        skeleton: Option<&[f64]>,
    ) -> Direction<D> {
        let mut product = residual.zeros_like();
        let blocks = function
            .blocks_mut()
            .into_values()
            .into_iter()
            .zip(product.blocks_mut().into_values())
            .collect();
        parallel::map_owned(blocks, |index, (z, product): (&mut [f64], &mut [f64])| {
            let cell = self.rich.partition().cell(index);
            let operator = self.system.operator(cell);
            let shape = self.rich.layout.shape(cell);
            operator.with_product(|add_product| {
                if let Some(skeleton) = skeleton {
                    self.rich.add_skeleton(cell, skeleton, shape, z);
                    add_product(TensorRef::new(shape, z), 1.0, product);
                }
                let mut left = Buffer::copy_of(residual.block(cell).values);
                add_scaled(&mut left, -1.0, product);
                let [mut response, mut reaction] = [0; 2].map(|_| Buffer::zeros(z.len()));
                self.add_interior_response(cell, &left, &mut response);
                add_product(TensorRef::new(shape, &response), 1.0, &mut reaction);
                // In a skewed cell the surrogate may be far too soft, so each cell takes its own best step.
                let step = dot(&response, &left) / dot(&response, &reaction);
                let step = if step > 0.0 && step.is_finite() { step } else { 1.0 };
                add_scaled(z, step, &response);
                add_scaled(product, step, &reaction);
            });
        });
        Direction { function, product }
    }
}

/// Solves the separable surrogate for the bubbles of a cell, in `O(p^(D+1))` operations.
fn solve_interior<const D: usize>(
    load: TensorRef<D>,
    bubbles: Shape<D>,
    surrogate: &Surrogate<D>,
) -> Tensor<D> {
    let modes = bubbles.map(BubbleModes::get);
    let mut response = load
        .block([2; D], bubbles)
        .view()
        .mapped(modes.map(|modes| modes.vectors.view().transposed()));
    let eigenvalues: [Buffer; D] = from_fn(|axis| {
        let mut values = Buffer::copy_of(&modes[axis].eigenvalues);
        values.iter_mut().for_each(|value| *value *= surrogate.along[axis]);
        values
    });
    let eigenvalues = Tensor::outer_sum(eigenvalues.each_ref().map(|values| &values[..]));
    response
        .values
        .iter_mut()
        .zip(&*eigenvalues.values)
        .for_each(|(value, eigenvalue)| *value /= eigenvalue + surrogate.mass);
    response.view().mapped(modes.map(|modes| modes.vectors.view()))
}
