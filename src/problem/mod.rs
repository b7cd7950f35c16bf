//! What is to be solved: an equation, its materials and its boundary conditions.

mod anisotropy;
mod assignment;
pub(crate) mod boundary;
pub(crate) mod coefficient;
pub(crate) mod contacts;
mod derived;
pub(crate) mod equation;
pub(crate) mod exponents;
pub(crate) mod floating;
pub mod form;
pub(crate) mod forms;
mod interfaces;
mod jumps;
pub(crate) mod nonlinear;
pub(crate) mod periodic;
pub(crate) mod points;
mod scan;
pub(crate) mod setup;
pub(crate) mod solid;
mod unused;

use std::sync::Arc;

pub(crate) use assignment::check;
pub use boundary::{Condition, On};
pub use coefficient::{Coefficient, Feature, Function, Points};
pub use equation::{Equation, Operand};
pub use solid::Solid;

/// A boundary value problem, apart from its mesh. Clones share their memory.
#[derive(Debug, Clone)]
pub struct Problem<const D: usize> {
    pub(crate) parts: Arc<Parts<D>>,
    pub(crate) time: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct Parts<const D: usize> {
    pub equation: Equation<D>,
    pub regions: Vec<(On<D>, Equation<D>)>,
    pub conditions: Vec<(On<D>, Condition<D>)>,
    /// Per component.
    pub exact: Vec<Exact<D>>,
    pub resolution: usize,
    pub points: Vec<points::PointLoad<D>>,
    /// A periodic side, and by how much each component is larger there than on its partner.
    pub jumps: Vec<(On<D>, Vec<f64>)>,
    pub guess: Option<Coefficient<D>>,
}

impl<const D: usize> Parts<D> {
    pub(crate) fn equations_mut(&mut self) -> impl Iterator<Item = &mut Equation<D>> {
        std::iter::once(&mut self.equation)
            .chain(self.regions.iter_mut().map(|region| &mut region.1))
    }

    /// As [`Problem::data`].
    fn data_mut(&mut self) -> impl Iterator<Item = &mut Coefficient<D>> {
        let equations = std::iter::once(&mut self.equation)
            .chain(self.regions.iter_mut().map(|region| &mut region.1));
        let inside = equations.flat_map(|Equation { terms, loads, capacity, .. }| {
            let terms = terms.iter_mut().map(|term| &mut term.coefficient);
            terms.chain(loads.iter_mut().map(|load| &mut load.1)).chain([capacity])
        });
        inside.chain(
            self.conditions.iter_mut().flat_map(|(_, c)| c.robin.iter_mut().chain([&mut c.value])),
        )
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Exact<const D: usize> {
    pub value: Coefficient<D>,
    pub gradient: [Coefficient<D>; D],
}

impl<const D: usize> Problem<D> {
    /// The equation on the whole domain, insulated on the whole boundary.
    pub fn new(equation: Equation<D>) -> Self {
        let resolution = [4096, 256, 64][D - 1];
        let axis = equation
            .has_hoop_strain()
            .then(|| (On::axis(), Condition::dirichlet(0.0).component(0)));
        let parts = Parts {
            equation,
            regions: Vec::new(),
            conditions: Vec::from_iter(axis),
            points: Vec::new(),
            jumps: Vec::new(),
            guess: None,
            exact: Vec::new(),
            resolution,
        };
        Self { parts: Arc::new(parts), time: 0.0 }
    }

    pub(crate) fn change(mut self, change: impl FnOnce(&mut Parts<D>)) -> Self {
        change(Arc::make_mut(&mut self.parts));
        self
    }

    /// Uses another equation on some cells. A cell takes the first region that it belongs to.
    pub fn region(self, on: impl Into<On<D>>, equation: Equation<D>) -> Self {
        self.change(|parts| parts.regions.push((on.into(), equation)))
    }

    /// Sets a boundary condition. For each component, a face takes the first condition that
    /// matches it; with none, it is insulated. So put [`On::all`] last; [`warnings`](Self::warnings)
    /// names any condition that earlier ones hide.
    pub fn boundary(self, on: impl Into<On<D>>, condition: Condition<D>) -> Self {
        self.change(|parts| parts.conditions.push((on.into(), condition)))
    }

    /// States the exact solution, so that true errors can be reported; once per component, in order.
    ///
    /// It plays no part in solving or in deciding when to stop.
    pub fn exact(
        self,
        value: impl Into<Coefficient<D>>,
        gradient: [impl Into<Coefficient<D>>; D],
    ) -> Self {
        let exact = Exact { value: value.into(), gradient: gradient.map(Into::into) };
        self.change(|parts| parts.exact.push(exact))
    }

    /// Sets how many samples across the domain, per axis, search the data for narrow features.
    ///
    /// The default is 4096 in one dimension, 256 in two and 64 in three. A feature that leaves no
    /// trace on that grid is missed, unless [`Function::features`] names it.
    pub fn resolution(self, samples: usize) -> Self {
        self.change(|parts| parts.resolution = samples)
    }

    /// The same problem with its data taken at another time.
    pub fn at_time(&self, time: f64) -> Self {
        Self { parts: self.parts.clone(), time }
    }

    /// The number of components of its solution.
    pub fn components(&self) -> usize {
        self.parts.equation.components
    }

    /// Whether it states an [exact solution](Self::exact).
    pub fn has_exact(&self) -> bool {
        !self.parts.exact.is_empty()
    }

    /// Whether both are clones of one problem, at the same time.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.parts, &other.parts) && self.time == other.time
    }

    /// The data of its equations and conditions.
    pub(crate) fn data(&self) -> impl Iterator<Item = &Coefficient<D>> {
        let inside =
            self.equations().flat_map(|e| e.data().map(|datum| datum.1).chain([&e.capacity]));
        inside
            .chain(self.parts.conditions.iter().flat_map(|(_, c)| c.robin.iter().chain([&c.value])))
    }

    /// The conditions that the user has stated, numbered from 1.
    pub(crate) fn stated_conditions(
        &self,
    ) -> impl Iterator<Item = (usize, &(On<D>, Condition<D>))> {
        (1..).zip(self.parts.conditions.iter().filter(|entry| !entry.0.is_axis()))
    }

    /// The equation outside all regions, then that of each region.
    pub(crate) fn equations(&self) -> impl Iterator<Item = &Equation<D>> {
        std::iter::once(&self.parts.equation)
            .chain(self.parts.regions.iter().map(|region| &region.1))
    }
}
