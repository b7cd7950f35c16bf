//! The flux `∫ n·A∇u` through the boundary, from the residual, so that it balances the sources.
//!
//! On a Neumann or Robin face it is what the condition says. The residual on the hat function of a
//! Dirichlet vertex is the flux that this hat weighs. Each face at the vertex takes what the
//! gradient itself gives there, and the small rest is shared out by area.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use crate::base::kernel::dot;
use crate::element::Task;
use crate::element::load::CellLoad;
use crate::element::operator::CellOperator;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::forest::cell::Place;
use crate::mesh::{CellId, Mesh};
use crate::polynomials::rule::{Grid, Rule, evaluate, grid_weights};
use crate::polynomials::simplex::Support;
use crate::polynomials::tensor::Tensor;
use crate::problem::nonlinear::Iterate;
use crate::problem::setup::{Batch, Checks, Quadrature, Setup};
use crate::problem::{Coefficient, On, Operand};
use crate::quadrature::adaptive::Goal;
use crate::solve::dirichlet::offset_function;
use crate::solve::system::System;
use crate::solve::{Request, Solution};
use crate::space::blocks::ElementVector;
use crate::space::shapes::{on_piece, vertex_entries};
use crate::space::{Field, Space};
use crate::{Error, Result};

/// Two integrals of the same data by different rules differ by this share through rounding alone.
const LAST_PLACES: f64 = 100.0 * f64::EPSILON;

/// The flux `∫ n·A∇u` through each part of the boundary, with the outward normal `n`.
///
/// Its sign is that of a Neumann value: heat that flows in counts as positive. In elasticity it is
/// the force on the body. A load `g` on the test gradient makes it `n·(A∇u − g)`.
/// Over the whole boundary it adds up to `∫ m ∂u/∂t + b·∇u + c u − f`.
#[derive(Debug, Clone)]
pub struct BoundaryFluxes<const D: usize> {
    mesh: Mesh<D>,
    components: usize,
    /// This rank's faces on the boundary, and both sides of those inside that have a Dirichlet condition.
    faces: Vec<FaceFlux>,
}

#[derive(Debug, Clone)]
struct FaceFlux {
    cell: CellId,
    root: RootId,
    face: Face,
    component: usize,
    flux: f64,
    /// Whether a Neumann condition says what it is.
    is_given: bool,
    /// By how much another rule of quadrature differs, where the flux is given by a function.
    doubt: f64,
    /// On a Dirichlet face, the entries of the vertices whose hats reach it, with their integrals.
    hats: Vec<Hat>,
}

#[derive(Debug, Clone)]
struct Hat {
    entry: usize,
    area: f64,
    flux: f64,
}

impl<const D: usize> Solution<D> {
    /// The fluxes through the boundary; for another method than Galerkin's, those of the Galerkin
    /// solution on this mesh. In time, ask [`Heat::boundary_fluxes`](crate::Heat::boundary_fluxes).
    #[inline(never)]
    pub fn boundary_fluxes(&self) -> Result<BoundaryFluxes<D>> {
        if self.is_in_time() {
            return Err(Error::Unsupported("in time, it is the run that has the fluxes".into()));
        }
        self.fluxes_of(self.method.as_ref().map_or(&self.field, |method| &method.galerkin))
    }

    /// The same for a field on its mesh, which may have the degrees that an estimator adds.
    pub(crate) fn fluxes_of(&self, field: &Field<D>) -> Result<BoundaryFluxes<D>> {
        let (setup, energy, system) = (&*self.setup, self.energy(), self.system.as_deref());
        let space = match system {
            Some(system) => system.space(),
            None => &Space::new(field.mesh()),
        };
        // The system of a nonlinear problem is its Jacobian.
        let system =
            system.filter(|system| self.linearisation.is_none() && system.serves(field.blocks()));
        let frozen = self.linearisation.as_ref().map(|all| {
            setup.recast(all.problem.frozen(Iterate::of_field(field))).checking(Checks::Nothing)
        });
        let setup = frozen.as_ref().unwrap_or(setup);
        Balance { setup, space, field, energy, system }.fluxes(field.blocks().zeros_like())
    }
}

impl<const D: usize> BoundaryFluxes<D> {
    /// The flux of each component through a set of faces. Into a Dirichlet face inside the domain,
    /// it is the sum of both sides. A set with no such face and none on the boundary is an error.
    pub fn through(&self, on: impl Into<On<D>>) -> Result<Vec<f64>> {
        let on = on.into();
        let selection = on.resolve(&self.mesh, D - 1)?;
        let (mut sums, mut is_empty) = (vec![0.0; self.components], true);
        for part in self.faces.iter().filter(|f| selection.contains(f.root, f.face.local())) {
            sums[part.component] += part.flux;
            is_empty = false;
        }
        self.mesh.ranks().sum_each(&mut sums);
        if self.mesh.ranks().all(is_empty) {
            return Err(Error::InvalidProblem("none of these faces is on the boundary".into()));
        }
        Ok(sums)
    }
}

impl<const D: usize> BoundaryFluxes<D> {
    /// The sum over all faces of the magnitude of their fluxes: the scale that errors of any flux have.
    pub(crate) fn magnitude(&self) -> f64 {
        self.mesh.ranks().sum(self.faces.iter().map(|face| face.flux.abs()).sum())
    }

    /// Per face of a set on this rank, its cell and the error of integrating one component's data there.
    pub(crate) fn doubts(&self, on: &On<D>, component: usize) -> Result<Vec<(CellId, f64)>> {
        let selection = on.resolve(&self.mesh, D - 1)?;
        let faces = self.faces.iter().filter(|face| {
            face.doubt > 0.0
                && face.component == component
                && selection.contains(face.root, face.face.local())
        });
        Ok(faces.map(|face| (face.cell, 2.0 * face.doubt)).collect())
    }

    /// Per face of a set on this rank, its cell and by how much one component's flux differs from that in
    /// `other`, if the condition does not give it outright.
    pub(crate) fn differences(
        &self,
        other: &Self,
        on: &On<D>,
        component: usize,
    ) -> Result<Vec<(CellId, f64)>> {
        let selection = on.resolve(&self.mesh, D - 1)?;
        let pairs = self.faces.iter().zip(&other.faces).filter(|(a, _)| {
            a.component == component && selection.contains(a.root, a.face.local())
        });
        let differ = |a: f64, b: f64| (a - b).abs() > LAST_PLACES * a.abs();
        let open = pairs.filter(|(a, b)| !a.is_given || differ(a.flux, b.flux));
        Ok(open.map(|(a, b)| (a.cell, a.flux - b.flux)).collect())
    }
}

/// A field and the equation that it solves.
pub(crate) struct Balance<'a, const D: usize> {
    pub setup: &'a Setup<D>,
    pub space: &'a Space<D>,
    pub field: &'a Field<D>,
    /// The size of the field, against which loads are integrated.
    pub energy: f64,
    /// With the operators and loads of the solve itself, the balance holds to rounding.
    pub system: Option<&'a System<D>>,
}

impl<const D: usize> Balance<'_, D> {
    /// `residual` comes with any load beside the problem's own.
    pub(crate) fn fluxes(&self, mut residual: ElementVector<D>) -> Result<BoundaryFluxes<D>> {
        let (mesh, components) = (self.field.mesh(), self.field.components());
        let vertices = self.fixed_vertices();
        let cells =
            mesh.stage(|| residual.update(|cell, block| self.on_cell(cell, &vertices, block)));
        let cells =
            mesh.ranks().agree(cells.into_values().into_iter().collect::<Result<Vec<_>>>())?;
        let mut faces: Vec<_> = cells.into_iter().flatten().collect();
        let mut excess = self.space.assemble(&residual);
        let mut areas = vec![0.0; excess.len()];
        // The shares of the hats are summed over the ranks with the residual, which counts once.
        self.space.halo.keep_own(&mut excess, components);
        for hat in faces.iter().flat_map(|face| &face.hats) {
            excess[hat.entry] += hat.flux;
            areas[hat.entry] += hat.area;
        }
        self.space.halo.sum(&mut excess, components);
        self.space.halo.sum(&mut areas, components);
        for face in &mut faces {
            for Hat { entry, area, flux } in std::mem::take(&mut face.hats) {
                face.flux += flux - excess[entry] * (area / areas[entry].max(f64::MIN_POSITIVE));
            }
        }
        self.settle_seams(&residual, &mut faces);
        Ok(BoundaryFluxes { mesh: mesh.clone(), components, faces })
    }

    /// Corrects the fluxes through each pair of periodic sides. Their total is the residual on the function
    /// that has a unit jump there, less what that function weighs of the fluxes through Dirichlet faces.
    fn settle_seams(&self, residual: &ElementVector<D>, faces: &mut [FaceFlux]) {
        let (mesh, components) = (self.field.mesh(), self.field.components());
        for (number, seam) in mesh.coarse().seams.iter().enumerate() {
            // Sides that meet on an axis allow no jump, and keep what the gradient gives.
            let Some(unit) = self.setup.with_unit_jump(number) else { continue };
            let ramp = Field::new(mesh.clone(), offset_function(&unit, self.space));
            let sides: FxHashMap<_, _> = seam
                .pairs
                .iter()
                .flat_map(|pair| [(pair.faces[0], 0), (pair.faces[1], 1)])
                .collect();
            for component in 0..components {
                let on_cell = |cell| {
                    let [residual, ramp] =
                        [residual, ramp.blocks()].map(|all| all.block(cell).channel(component));
                    vertex_entries(ramp.shape)
                        .zip(vertex_entries(residual.shape))
                        .map(|(a, b)| ramp.values[a] * residual.values[b])
                        .sum()
                };
                let ramp = Coefficient::from_own_cells(&ramp, Operand::value(component));
                let (mut sums, mut total) = ([0.0; 4], 0.0);
                for part in faces.iter().filter(|part| part.component == component) {
                    if let Some(&side) = sides.get(&(part.root, part.face)) {
                        sums[side] += self.direct(part.cell, part, &1.0.into())[0];
                        sums[2 + side] += part.flux;
                    } else if self
                        .setup
                        .dirichlet(mesh.coarse().entity(part.root, part.face.local()), component)
                        .is_some()
                    {
                        let [[area, plain], [weighted_area, weighted]] =
                            [&1.0.into(), &ramp].map(|weight| self.direct(part.cell, part, weight));
                        total -= weighted
                            + (part.flux - plain) * weighted_area / area.max(f64::MIN_POSITIVE);
                    }
                }
                let total = mesh.ranks().sum(total) - mesh.partition().map(on_cell).sum();
                let sums = mesh.ranks().sums(sums);
                for part in faces.iter_mut().filter(|part| part.component == component) {
                    if let Some(&side) = sides.get(&(part.root, part.face)) {
                        let share = self.direct(part.cell, part, &1.0.into())[0] / sums[side];
                        part.flux += share * ([-total, total][side] - sums[2 + side]);
                    }
                }
            }
        }
    }

    /// The integrals over a face of a weight, and of that times the flux that the gradient gives.
    fn direct(&self, cell: CellId, part: &FaceFlux, weight: &Coefficient<D>) -> [f64; 2] {
        let (grid, patch) = (self.grid(part), self.field.mesh().piece_in(cell, part.root).patch());
        let batch = self.setup.at(&patch, grid.map(|rule| &rule.fractions[..]), Some(part.face));
        let mut weights = batch.densities(weight, Some(part.face)).values;
        weights
            .iter_mut()
            .zip(&*grid_weights(grid).values)
            .for_each(|(value, weight)| *value *= weight);
        [weights.iter().sum(), dot(&weights, &self.conormal(&batch, grid, part))]
    }

    /// Per independent DoF, whether it is a vertex with a Dirichlet condition on any component.
    fn fixed_vertices(&self) -> Vec<bool> {
        let (topology, setup) = (self.space.topology(), self.setup);
        let mut fixed = vec![false; self.space.numbering.independent];
        for (id, entity) in topology.ids().zip(&topology.entities) {
            if entity.dimension() == 0 && topology.is_independent(id) {
                fixed[self.space.numbering.dofs(id).start] =
                    (0..setup.components()).any(|c| setup.dirichlet(entity.coarse, c).is_some());
            }
        }
        fixed
    }

    /// Whether the hat of any fixed vertex reaches a cell.
    fn has_hats(&self, cell: CellId, fixed: &[bool]) -> bool {
        let topology = self.space.topology();
        let entities = topology.all_of_cell(cell).iter().map(|&(id, _)| id);
        let vertices = entities.filter(|&id| topology.entity(id).dimension() == 0);
        let mut hats =
            vertices.flat_map(|id| self.space.expansion(self.space.numbering.dofs(id).start));
        hats.any(|(dof, value)| fixed[dof] && value > 0.0)
    }

    /// The fixed vertices whose hats reach a corner of a piece of a cell, with their values there.
    fn hats_at(
        &self,
        cell: CellId,
        root: RootId,
        corner: SubEntity<D>,
        fixed: &[bool],
    ) -> Vec<(usize, f64)> {
        let (topology, dof) = (self.space.topology(), |id| self.space.numbering.dofs(id).start);
        let mut hats: Vec<_> = match self.space.mesh().simplex(cell) {
            Some(simplex) => {
                let point = simplex.barycentric(root, corner.0.map(|side| side as f64));
                (0..=D)
                    .map(|vertex| {
                        (dof(topology.of_simplex(cell, Support(1 << vertex))), point[vertex])
                    })
                    .collect()
            }
            None => self.space.expansion(dof(topology.of_cell(cell, corner).0)).collect(),
        };
        hats.retain(|&(dof, value)| fixed[dof] && value > 0.0);
        hats
    }

    /// Adds the cell's residual where a flux depends on it, and returns its faces.
    fn on_cell(&self, cell: CellId, fixed: &[bool], residual: &mut [f64]) -> Result<Vec<FaceFlux>> {
        let (mesh, u) = (self.field.mesh(), self.field.blocks().block(cell));
        let is_outer = |place: Place<D>| mesh.boundary_faces(&place).next().is_some();
        if mesh.coarse().seams.is_empty()
            && !mesh.pieces(cell).any(is_outer)
            && !self.has_hats(cell, fixed)
        {
            return Ok(Vec::new());
        }
        let made;
        let (operator, load): (&CellOperator<D>, &CellLoad<D>) = match self.system {
            Some(system) => (system.operator(cell), system.load(cell)),
            None => {
                made = self.integrate(cell)?;
                (&made.0, &made.1)
            }
        };
        load.add_to(u.shape, residual);
        operator.add_product(u, -1.0, residual);
        let all =
            mesh.pieces(cell).flat_map(|place| Face::all::<D>().map(move |face| (place, face)));
        let mut faces = Vec::new();
        for (place, face) in
            all.filter(|(place, face)| place.spans[face.axis()].reaches(face.side()))
        {
            for component in 0..self.field.components() {
                let mut part = FaceFlux {
                    cell,
                    root: place.root,
                    face,
                    component,
                    flux: 0.0,
                    is_given: false,
                    doubt: 0.0,
                    hats: Vec::new(),
                };
                let condition = self.setup.condition(place.root, face, component);
                if mesh.coarse().is_layer(place.root) {
                    continue;
                } else if condition.is_some_and(|condition| condition.is_dirichlet()) {
                    part.hats = self.hats_on(cell, &part, fixed);
                } else if mesh.coarse().across(place.root, face).is_none() {
                    let given = load.through(place.root, face, component);
                    part.flux = given - self.robin_loss(cell, &part);
                    part.is_given = self.setup.robin(place.root, face, component).is_none();
                    part.doubt = condition
                        .map_or(0.0, |condition| self.doubt(&part, &condition.value, given));
                } else if mesh.coarse().is_on_seam(place.root, face) {
                    part.flux = self.direct(cell, &part, &1.0.into())[1];
                } else {
                    continue;
                }
                faces.push(part);
            }
        }
        Ok(faces)
    }

    fn integrate(&self, cell: CellId) -> Result<(CellOperator<D>, CellLoad<D>)> {
        let is_rich = self.field.blocks().layout.shape(cell) != self.space.layout.shape(cell);
        let task = Task::new(
            self.setup,
            self.space,
            cell,
            if is_rich { Request::default().enrichment } else { 0 },
        );
        let floor = 1e-20 * self.energy / self.field.mesh().cell_count() as f64;
        let goal = Goal {
            share: 1e-6,
            floor,
            most_pieces: if self.setup.quadrature == Quadrature::Lobatto { 1 } else { 200 },
            caution: 1.0,
        };
        let operator = CellOperator::new(&task, None)?;
        let load = CellLoad::new(&task, &operator.surrogates, goal)?;
        Ok((operator, load))
    }

    /// A rule on a face. With constant data on a straight cell, few points are exact.
    fn grid(&self, part: &FaceFlux) -> Grid<'static, D> {
        let shape = on_piece(self.field.blocks().block(part.cell).shape);
        let terms = self.setup.equation(part.root).terms.iter().map(|term| &term.coefficient);
        let is_constant = !self.setup.coarse.has_varying_measure(part.root)
            && terms
                .chain(self.setup.robin(part.root, part.face, part.component))
                .all(|data| data.constant().is_some());
        from_fn(|axis| match axis == part.face.axis() {
            true => Rule::end(part.face.side()),
            false if is_constant => Rule::gauss(shape[axis] / 2 + 2),
            false => Rule::gauss((shape[axis] + 3).next_multiple_of(2)),
        })
    }

    /// How far the integral of the data on a face is from `given`, by a rule of many points.
    fn doubt(&self, part: &FaceFlux, data: &Coefficient<D>, given: f64) -> f64 {
        if data.constant().is_some() && !self.setup.coarse.has_varying_measure(part.root) {
            return 0.0;
        }
        // With constant data only the element of area varies, and that is smooth.
        let points = |n: usize| if data.constant().is_some() { n } else { 2 * n + 12 / D };
        let grid = self
            .grid(part)
            .map(|rule| if rule.len() > 1 { Rule::gauss(points(rule.len())) } else { rule });
        let patch = self.field.mesh().piece_in(part.cell, part.root).patch();
        let values = self
            .setup
            .at(&patch, grid.map(|rule| &rule.fractions[..]), Some(part.face))
            .densities(data, Some(part.face))
            .values;
        Some((dot(&values, &grid_weights(grid).values) - given).abs())
            .filter(|doubt| doubt.is_finite())
            .unwrap_or(0.0)
    }

    /// `∫ α u` for the Robin coefficient `α`.
    fn robin_loss(&self, cell: CellId, part: &FaceFlux) -> f64 {
        let Some(robin) = self.setup.robin(part.root, part.face, part.component) else {
            return 0.0;
        };
        let (grid, patch) = (self.grid(part), self.field.mesh().piece_in(cell, part.root).patch());
        let batch = self.setup.at(&patch, grid.map(|rule| &rule.fractions[..]), Some(part.face));
        let mut values = batch.densities(robin, Some(part.face)).values;
        let u = evaluate(
            self.field.on_piece(cell, part.root).view().channel(part.component),
            grid,
            None,
        );
        values.iter_mut().zip(&*u.values).for_each(|(value, u)| *value *= u);
        dot(&values, &grid_weights(grid).values)
    }

    fn hats_on(&self, cell: CellId, part: &FaceFlux, fixed: &[bool]) -> Vec<Hat> {
        let (grid, patch) = (self.grid(part), self.field.mesh().piece_in(cell, part.root).patch());
        let batch = self.setup.at(&patch, grid.map(|rule| &rule.fractions[..]), Some(part.face));
        let (measures, flux) =
            (batch.mapped.measures(Some(part.face)), self.conormal(&batch, grid, part));
        let mut hats = Vec::new();
        for corner in part.face.local::<D>().closure().filter(|local| local.dimension() == 0) {
            let along: [Vec<f64>; D] = from_fn(|axis| {
                let hat = |s: f64| if corner.0[axis] == 0 { 1.0 - s } else { s };
                let points = grid[axis].fractions.iter().zip(grid[axis].weights.iter());
                points.map(|(&s, weight)| hat(s) * weight).collect()
            });
            let mut weights = Tensor::outer_product(along.each_ref().map(Vec::as_slice)).values;
            weights.iter_mut().zip(&*measures).for_each(|(weight, measure)| *weight *= measure);
            let area: f64 = weights.iter().sum();
            // Data need not be finite on the boundary itself. The residual then says it all.
            let flux = Some(dot(&weights, &flux)).filter(|flux| flux.is_finite()).unwrap_or(0.0);
            hats.extend(self.hats_at(cell, part.root, corner, fixed).into_iter().map(
                |(dof, value)| Hat {
                    entry: dof * self.field.components() + part.component,
                    area: value * area,
                    flux: value * flux,
                },
            ));
        }
        hats
    }

    /// `n·A∇u` at the points of a face: all that the weak form pairs with the test gradient.
    fn conormal(&self, batch: &Batch<D>, grid: Grid<D>, part: &FaceFlux) -> Vec<f64> {
        let (equation, n) = (self.setup.equation(part.root), batch.mapped.len());
        let (normals, mut sum) = (batch.mapped.normals(part.face), vec![0.0; n]);
        let place = self.field.mesh().piece_in(part.cell, part.root);
        let probes = self.field.probes(
            part.cell,
            &place,
            grid.map(|rule| &rule.fractions[..]),
            &batch.mapped,
        );
        for (axis, normal) in normals.chunks_exact(n).enumerate() {
            let test = Operand::derivative(part.component, axis);
            for term in equation.terms.iter().filter(|term| term.test == test) {
                let a = batch.values(&term.coefficient).values;
                for (q, u) in probes
                    .iter()
                    .skip(term.trial.component)
                    .step_by(self.field.components())
                    .enumerate()
                {
                    sum[q] += normal[q]
                        * term.factor
                        * a[q]
                        * term.trial.derivative.map_or(u.value, |i| u.gradient[i]);
                }
            }
            for (_, load) in equation.loads.iter().filter(|load| load.0 == test) {
                let load = batch.values(load).values;
                (0..n).for_each(|q| sum[q] -= normal[q] * load[q]);
            }
        }
        sum
    }
}
