//! The discrete problem on one mesh, factorised.

use std::sync::Arc;

use super::Request;
use super::cells::Loads;
use super::dirichlet::Dirichlet;
use super::factored::Factored;
use super::galerkin::factor_after;
use super::rotations::Rotations;
use crate::element::load::CellLoad;
use crate::element::operator::CellOperator;
use crate::element::surrogate::Surrogate;
use crate::element::tensor::operator::TensorForm;
use crate::element::{CellTask, DETUNING};
use crate::linalg::{Accuracy, LinearSolver};
use crate::mesh::CellId;
use crate::mesh::forest::cell::Place;
use crate::mesh::partition::Owned;
use crate::polynomials::tensor::TensorRef;
use crate::problem::setup::Setup;
use crate::space::blocks::ElementVector;
use crate::space::transfer::restrict;
use crate::space::{Field, Space};
use crate::{Error, Result};
use std::sync::OnceLock;

/// Both sides of a discrete problem. It is all that the stages after a solve may ask of it.
pub(crate) struct System<const D: usize> {
    pub setup: Arc<Setup<D>>,
    pub(super) factored: Arc<Factored<D>>,
    pub(super) loads: Arc<Loads<D>>,
    pub(super) dirichlet: Dirichlet<D>,
    /// A load beside the problem's own, with all the enrichment.
    pub(super) extra_load: Option<ElementVector<D>>,
    /// A function `w` whose `a(w, ·)` is a load too. The residual of `w` itself then takes no product.
    origin: Option<Field<D>>,
    /// For an iterative solver.
    pub(super) accuracy: Accuracy,
    /// The energy of the error that the last solve could not remove.
    pub(super) unsettled: f64,
    pub(super) rotations: Rotations<D>,
    amplification: OnceLock<f64>,
    /// The first field whose [rounding](Self::rounding) was asked for, with that.
    rounding: OnceLock<(Field<D>, [f64; 2])>,
}

impl<const D: usize> System<D> {
    /// A system whose iterative solves, if any, go to full accuracy.
    pub(crate) fn new(
        setup: Arc<Setup<D>>,
        factored: Arc<Factored<D>>,
        loads: Arc<Loads<D>>,
        dirichlet: Dirichlet<D>,
    ) -> Self {
        Self {
            setup,
            factored,
            loads,
            dirichlet,
            extra_load: None,
            origin: None,
            accuracy: Accuracy::FULL,
            unsettled: 0.0,
            rotations: Rotations::default(),
            amplification: OnceLock::new(),
            rounding: OnceLock::new(),
        }
    }

    /// Lets iterative solves stop at a hundredth of the error that is expected. On a first mesh none is, and they stop far
    /// below the tolerance instead: the energy that this is relative to may be far above the variation.
    pub(crate) fn for_request(self, request: &Request) -> Self {
        let absolute = 1e-4 * request.expected_error.unwrap_or(0.0).powi(2);
        let tolerance = request.tolerance.filter(|_| absolute == 0.0 && !request.is_for_quantities);
        let relative = (1e-10 * tolerance.unwrap_or(0.0).powi(2)).max(Accuracy::FULL.relative);
        Self { accuracy: Accuracy { absolute, relative }, ..self }
    }

    /// Adds a load to the problem's own. Its layout must reach as far as that of any residual.
    pub(crate) fn with_load(self, load: Option<ElementVector<D>>) -> Self {
        Self { extra_load: load, ..self }
    }

    /// Adds `a(origin, ·)` to the loads.
    pub(crate) fn with_origin(self, origin: Field<D>) -> Self {
        Self { origin: Some(origin), ..self }
    }

    pub(crate) fn space(&self) -> &Space<D> {
        self.factored.space()
    }

    /// Whether its operators and loads reach the degrees of a function.
    pub(crate) fn serves(&self, u: &ElementVector<D>) -> bool {
        let reach = self.space().layout.widened(self.factored.cells.enrichment);
        self.space()
            .mesh()
            .cells()
            .all(|cell| (0..D).all(|axis| u.layout.shape(cell)[axis] <= reach.shape(cell)[axis]))
    }

    /// The left side alone.
    pub(crate) fn form(&self) -> &Arc<Factored<D>> {
        &self.factored
    }

    /// The form on one of this rank's cells.
    pub(crate) fn operator(&self, cell: CellId) -> &CellOperator<D> {
        self.factored.operator(cell)
    }

    /// All of this rank's cells, each with its form.
    pub(crate) fn operators(&self) -> impl Iterator<Item = (CellId, &CellOperator<D>)> {
        self.factored.cells.operators.iter().map(|(cell, operator)| (cell, &**operator))
    }

    /// Per component, the surrogate of a cell of any rank.
    pub(crate) fn surrogates(&self, cell: CellId) -> &[Surrogate<D>] {
        self.factored.surrogates(cell)
    }

    /// The load on one of this rank's cells.
    pub(crate) fn load(&self, cell: CellId) -> &CellLoad<D> {
        &self.loads.loads[cell]
    }

    pub(crate) fn dirichlet(&self) -> &Dirichlet<D> {
        &self.dirichlet
    }

    /// See [`Factored::is_energy`].
    pub(crate) fn is_energy(&self) -> bool {
        self.factored.is_energy
    }

    /// The squared energy norm of a function on each cell.
    pub(crate) fn energies(&self, u: &ElementVector<D>) -> Owned<f64> {
        self.factored.energies(u)
    }

    /// The most iterations that a solve has taken; zero for a direct method.
    pub(crate) fn iterations(&self) -> usize {
        self.factored.skeleton.iterations()
    }

    /// The response of the skeleton to a load on it, with the interiors following.
    pub(crate) fn solve_skeleton(&self, loads: &[f64], accuracy: Accuracy) -> Result<Vec<f64>> {
        self.factored.skeleton.solve(loads, accuracy)
    }

    /// The same form with its inverse, on a space that has the same cells with degrees up to the enriched ones; `None` if
    /// that does not fit into memory. For `many` loads it is always factorised.
    pub(crate) fn enriched(&self, space: Arc<Space<D>>, many: bool) -> Result<Option<Factored<D>>> {
        let solver = if many { LinearSolver::direct() } else { LinearSolver::default() };
        let cells = self.factored.cells.enriched(space, self.factored.spare_memory());
        match cells.and_then(|cells| factor_after(&self.setup, Arc::new(cells), &solver, many)) {
            Err(Error::OutOfMemory { .. }) => Ok(None),
            factored => factored.map(Some),
        }
    }

    /// `∫ ∇u·A∇u` over a part of one of this rank's cells.
    pub(crate) fn energy_in(&self, cell: CellId, part: &Place<D>, u: TensorRef<D>) -> Result<f64> {
        let mesh = self.space().mesh();
        let task = CellTask::new(&self.setup, mesh, part, mesh.degrees(cell), u.shape, 0);
        Ok(TensorForm::new(&task)?
            .0
            .energy(restrict(u, mesh.place(cell), part).view())
            .gradient
            .max(0.0))
    }

    /// The load less `a(u, ·)`, in the layout of `u`.
    pub(crate) fn residual(&self, u: &ElementVector<D>) -> ElementVector<D> {
        let mut residual = u.zeros_like();
        residual.update(|cell, block| {
            let shape = u.layout.shape(cell);
            self.loads.loads[cell].add_to(shape, block);
            self.extra_load.iter().for_each(|extra| extra.block(cell).add_to([0; D], shape, block));
        });
        match &self.origin {
            None => self.factored.add_product(u, -1.0, &mut residual),
            Some(origin) => {
                let mut difference = origin.blocks().in_layout(&u.layout);
                difference.add_scaled(-1.0, u);
                if difference.values.iter().any(|&value| value != 0.0) {
                    self.factored.add_product(&difference, 1.0, &mut residual);
                }
            }
        }
        residual
    }

    /// The function that has the Dirichlet data and the periodic jumps, and no other mode.
    pub(crate) fn lifting(&self) -> ElementVector<D> {
        let components = self.setup.components();
        let mut lifting =
            self.space().function(self.dirichlet.values(self.space(), components), components);
        self.dirichlet.offset.iter().for_each(|offset| lifting.add_scaled(1.0, offset));
        lifting
    }

    /// For a field of this energy, about the squared errors from the last places of its values and loads,
    /// and from the rounding of the weights.
    pub(crate) fn rounding(&self, field: &Field<D>, energy: f64) -> [f64; 2] {
        let u = field.blocks();
        if let Some((_, known)) =
            self.rounding.get().filter(|known| std::ptr::eq(known.0.blocks(), u))
        {
            return *known;
        }
        let squares = [
            self.factored.last_place_energy(u) + self.last_place_of_loads(),
            self.factored.weight_error(u, energy),
        ];
        _ = self.rounding.set((field.clone(), squares));
        squares
    }

    /// About the energy of the response to the rounding of loads on the test gradient. In a body that is
    /// held all round, those of a thermal strain cancel, and leave nothing else.
    fn last_place_of_loads(&self) -> f64 {
        let mut loads = self.setup.problem.equations().flat_map(|equation| &equation.loads);
        if !loads.any(|load| load.0.derivative.is_some()) {
            return 0.0;
        }
        let energy = |cell| {
            self.load(cell).squared_moments() / self.surrogates(cell)[0].along.iter().sum::<f64>()
        };
        f64::EPSILON.powi(2) * self.space().partition().map(energy).sum()
    }

    /// Solves by iterative refinement from `u`, which must have the Dirichlet data.
    pub(crate) fn solve_from(&mut self, u: ElementVector<D>) -> Result<ElementVector<D>> {
        let (u, unsettled) = self.factored.refine(u, &|u| self.residual(u), self.accuracy)?;
        self.unsettled = unsettled;
        Ok(u)
    }

    /// Corrects a function of an enriched layout within the system's own space, so that its residual there
    /// vanishes. Whatever is read off it is then wrong only by a product of two errors.
    pub(crate) fn project(&self, u: &mut ElementVector<D>) -> Result<()> {
        const ACCURACY: Accuracy = Accuracy { absolute: 0.0, relative: 1e-8 };
        u.add_scaled(1.0, &self.factored.solve_to(&self.residual(u), ACCURACY)?);
        super::floating::remove_means(self, u);
        self.rotations.remove_from(u);
        Ok(())
    }

    /// The largest factor by which the solution operator exceeds that of the energy norm: one over the
    /// relative distance to a resonance. It is found by inverse iteration, and is 1 without a negative reaction.
    pub(crate) fn amplification(&self) -> Result<f64> {
        /// A mode that is amplified tenfold stands out from a million others after so many rounds.
        const ROUNDS: usize = 4;
        if let Some(known) = self.amplification.get() {
            return Ok(*known);
        }
        let (form, mut largest) = (&self.factored, 1.0_f64);
        if !form.cells.operators.all(|operator| !operator.has_negative_reaction()) {
            let mut load = form.surrogate_product(&form.scrambled());
            let mut before = f64::INFINITY;
            for _ in 0..ROUNDS {
                let mode = form.solve_to(&load, Accuracy { relative: 1e-4, ..Accuracy::ROUGH })?;
                load = form.surrogate_product(&mode);
                let square = load.dot(&mode);
                (largest, before) = (largest.max((square / before).sqrt()), square);
                // The factors are detuned, so this near a resonance only the form itself tells the distance.
                if largest * (DETUNING - 1.0) > 0.01 {
                    largest = largest.max(square / form.product(&mode).dot(&mode).abs());
                }
            }
        }
        Ok(*self.amplification.get_or_init(|| largest))
    }
}
