//! The stationary forms that a transient problem is solved with: `M u' + A u = F`.

use std::sync::Arc;

use crate::Result;
use crate::mesh::Mesh;
use crate::mesh::geometry::patch::Patch;
use crate::polynomials::tensor::Tensor;
use crate::problem::equation::Term;
use crate::problem::setup::{Coercivity, Quadrature, Setup};
use crate::problem::{Coefficient, Condition, Equation, Operand, Problem};
use crate::solve::projection::VANISHING;

/// A bilinear form, with the problem's kinds of boundary conditions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Form {
    /// `A`, with the loads.
    Spatial,
    /// `M`: `∫ m u v`.
    Mass,
    /// `A + shift · M`, with the loads.
    Shifted(f64),
    /// `E + shift · M`, for the form `E` of the energy norm.
    Energy(f64),
    /// `A` without its convection.
    Still,
}

/// A problem on its coarse mesh, between two times.
pub(crate) struct Model<const D: usize> {
    pub problem: Problem<D>,
    pub start: f64,
    pub end: f64,
    /// It has the feature points of the data that do not depend on time.
    steady: Setup<D>,
    /// Whether `A` or `M` depends on time.
    pub form_varies: bool,
    /// Whether a source or a flux does.
    pub load_varies: bool,
    /// Whether Dirichlet values do.
    pub boundary_varies: bool,
    pub has_dirichlet: bool,
    /// Whether a capacity is more than a number.
    pub capacity_varies: bool,
    /// Whether a reaction or a Robin coefficient might be negative.
    pub may_grow: bool,
}

impl<const D: usize> Model<D> {
    pub(crate) fn new(
        problem: &Problem<D>,
        mesh: &Mesh<D>,
        [start, end]: [f64; 2],
    ) -> Result<Self> {
        let whole = derive(&problem.at_time(start), Form::Shifted(1.0));
        let steady = Setup::unscanned(&whole, mesh)?.scanned(|datum| !datum.depends_on_time())?;
        let conditions = || problem.parts.conditions.iter().map(|entry| &entry.1);
        let robins = || conditions().filter_map(|condition| condition.robin.as_ref());
        let terms = whole.equations().flat_map(|equation| &equation.terms);
        let sources = problem.equations().flat_map(|equation| &equation.loads).map(|load| &load.1);
        let fluxes = conditions().filter(|c| !c.is_dirichlet()).map(|c| &c.value);
        let reactions = problem.equations().flat_map(|e| &e.terms).filter(|term| term.order() == 0);
        Ok(Self {
            problem: problem.clone(),
            start,
            end,
            steady,
            form_varies: terms
                .map(|term| &term.coefficient)
                .chain(robins())
                .any(Coefficient::depends_on_time),
            load_varies: sources.chain(fluxes).any(Coefficient::depends_on_time),
            boundary_varies: conditions().any(|c| c.is_dirichlet() && c.value.depends_on_time()),
            has_dirichlet: conditions().any(Condition::is_dirichlet),
            capacity_varies: problem.equations().any(|e| e.capacity.constant().is_none()),
            may_grow: reactions.map(|term| &term.coefficient).chain(robins()).any(may_be_negative),
        })
    }

    pub(crate) fn duration(&self) -> f64 {
        self.end - self.start
    }

    pub(crate) fn varies(&self) -> bool {
        self.form_varies || self.load_varies || self.boundary_varies
    }

    /// The problem itself at a time, with no search of the data that depend on time.
    pub(crate) fn at(&self, time: f64) -> Setup<D> {
        self.steady.recast(self.problem.at_time(time))
    }

    /// A setup with the narrow features of all data at a time.
    pub(crate) fn search(&self, time: f64) -> Result<Setup<D>> {
        let whole = derive(&self.problem.at_time(time), Form::Shifted(1.0));
        self.steady.recast(whole).scanned(Coefficient::depends_on_time)
    }

    /// One of the forms at a time. A steady form does not depend on what was `searched`.
    pub(crate) fn form(
        &self,
        form: Form,
        time: f64,
        searched: &Setup<D>,
        quadrature: Quadrature,
    ) -> Setup<D> {
        let feature_points = if self.form_varies { searched } else { &self.steady };
        let mut setup = feature_points.recast(derive(&self.problem.at_time(time), form));
        setup.quadrature = quadrature;
        if form == Form::Mass {
            setup.coercivity = Coercivity::Value;
        }
        setup
    }

    /// The problem `∫ m u v = ∫ m w v` with the Dirichlet values of a time, for one `w` per component.
    pub(crate) fn projection(&self, targets: &[Coefficient<D>], time: f64) -> Result<Setup<D>> {
        let mut problem = derive(&self.problem.at_time(time), Form::Mass);
        for equation in equations(&mut problem) {
            let capacity = equation.capacity.clone();
            *equation = equation.clone().diffusion(VANISHING);
            for (component, target) in targets.iter().enumerate() {
                let weighted = match capacity.constant().zip(target.constant()) {
                    Some((m, w)) => (m * w).into(),
                    None => {
                        Coefficient::combine([capacity.clone(), target.clone()], |_, [m, w]| m * w)
                    }
                };
                *equation = equation.clone().load(Operand::value(component), weighted);
            }
        }
        let setup = self.steady.recast(problem);
        if targets.is_empty() {
            setup.scanned(Coefficient::depends_on_time)
        } else {
            setup.scanned(|_| true)
        }
    }
}

/// The capacity times the volume per unit of reference measure.
pub(crate) fn capacities<const D: usize>(
    setup: &Setup<D>,
    patch: &Patch<D>,
    fractions: [&[f64]; D],
) -> Tensor<D> {
    setup.at(patch, fractions, None).densities(&setup.equation(patch.root).capacity, None)
}

fn may_be_negative<const D: usize>(coefficient: &Coefficient<D>) -> bool {
    coefficient.constant().is_none_or(|value| value < 0.0)
}

fn positive_part<const D: usize>(coefficient: &Coefficient<D>) -> Coefficient<D> {
    match coefficient.constant() {
        Some(value) => value.max(0.0).into(),
        None => Coefficient::combine([coefficient.clone()], |_, [value]| value.max(0.0)),
    }
}

fn equations<const D: usize>(problem: &mut Problem<D>) -> impl Iterator<Item = &mut Equation<D>> {
    let parts = Arc::make_mut(&mut problem.parts);
    std::iter::once(&mut parts.equation).chain(parts.regions.iter_mut().map(|region| &mut region.1))
}

fn derive<const D: usize>(problem: &Problem<D>, form: Form) -> Problem<D> {
    let mut problem = problem.clone();
    equations(&mut problem).for_each(|equation| derive_equation(equation, form));
    for (_, condition) in &mut Arc::make_mut(&mut problem.parts).conditions {
        match (form, &condition.robin) {
            (Form::Mass, Some(_)) => *condition = Condition::neumann(0.0),
            (Form::Energy(_), Some(robin)) => condition.robin = Some(positive_part(robin)),
            _ => {}
        }
    }
    problem
}

fn derive_equation<const D: usize>(equation: &mut Equation<D>, form: Form) {
    let shift = match form {
        Form::Spatial => return,
        Form::Still => return equation.terms.retain(|term| term.order() != 1),
        Form::Shifted(shift) => shift,
        Form::Mass => {
            equation.terms.clear();
            equation.loads.clear();
            1.0
        }
        Form::Energy(shift) => {
            equation.terms.retain(|term| term.order() == 2 || term.test == term.trial);
            for term in equation.terms.iter_mut().filter(|term| term.order() == 0) {
                term.coefficient = positive_part(&term.coefficient);
            }
            shift
        }
    };
    for value in (0..equation.components).map(Operand::value).filter(|_| shift > 0.0) {
        let coefficient = equation.capacity.clone();
        equation.terms.push(Term { test: value, trial: value, factor: shift, coefficient });
    }
}
