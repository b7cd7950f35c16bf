//! The weak form on one cell of either shape, applied without a matrix.

use std::sync::Arc;

use super::consistency::{ConsistencyError, reference_square};
use super::simplex::form::SimplexForm;
use super::surrogate::Surrogate;
use super::tensor::operator::TensorForm;
use super::{Energy, Task, Traits, simplex};
use crate::Result;
use crate::base::kernel::dot;
use crate::linalg::condense::{Condensed, Partitioned};
use crate::mesh::CellId;
use crate::polynomials::tensor::{Shape, TensorRef, size};
use crate::problem::setup::Setup;
use crate::space::Space;

pub(crate) struct CellOperator<const D: usize> {
    form: Form<D>,
    traits: Traits,
    /// Per component.
    pub surrogates: Vec<Surrogate<D>>,
    pub consistency: Option<Box<ConsistencyError<D>>>,
}

enum Form<const D: usize> {
    Tensor(TensorForm<D>),
    Simplex(SimplexForm<D>),
}

/// Adds `factor · a(u, ·)` to a block.
pub(crate) type Product<'a, const D: usize> = &'a dyn Fn(TensorRef<D>, f64, &mut [f64]);

impl<const D: usize> CellOperator<D> {
    /// Given the `setup` to keep, varying weights are computed anew for each use instead of stored.
    pub(crate) fn new(task: &Task<D>, setup: Option<&Arc<Setup<D>>>) -> Result<Self> {
        match task {
            Task::Tensor(task) => {
                let (mut form, surrogates) = TensorForm::new(task)?;
                let (traits, consistency) =
                    (form.traits(), ConsistencyError::new(task, &surrogates)?);
                setup.into_iter().for_each(|setup| form.drop_weights(setup, task.patch));
                Ok(Self { form: Form::Tensor(form), traits, surrogates, consistency })
            }
            Task::Simplex(task) => {
                let (form, surrogates) = SimplexForm::new(task, setup)?;
                let (traits, consistency) = (form.traits(), form.consistency());
                Ok(Self { form: Form::Simplex(form), traits, surrogates, consistency })
            }
        }
    }

    /// Adds `factor · a(u, φ)` to `out`, for every shape function `φ` of `u`'s block.
    pub(crate) fn add_product(&self, u: TensorRef<D>, factor: f64, out: &mut [f64]) {
        if u.values.iter().any(|&value| value != 0.0) {
            self.with_product(|product| product(u, factor, out));
        }
    }

    /// For several products, between which the weights stay at hand.
    pub(crate) fn with_product(&self, work: impl FnOnce(Product<D>)) {
        match &self.form {
            Form::Tensor(form) => {
                let form = form.at_hand();
                work(&|u, factor, out| form.add_product(u, factor, out));
            }
            Form::Simplex(form) => work(&|u, factor, out| form.add_product(u, factor, out)),
        }
    }

    /// Adds the form of the surrogates, component by component.
    pub(crate) fn add_surrogate_product(&self, u: TensorRef<D>, out: &mut [f64]) {
        for (c, (out, surrogate)) in
            out.chunks_exact_mut(size(u.shape)).zip(&self.surrogates).enumerate()
        {
            match self.form {
                Form::Tensor(_) => surrogate.add_product(u.channel(c), 1.0, out),
                Form::Simplex(_) => simplex::add_surrogate_product(surrogate, u.channel(c), out),
            }
        }
    }

    /// The square of the energy norm on this cell, by the order of the terms.
    pub(crate) fn energy_in_parts(&self, u: TensorRef<D>) -> Energy {
        match &self.form {
            _ if u.values.iter().all(|&value| value == 0.0) => Energy::default(),
            Form::Tensor(form) => form.energy(u),
            Form::Simplex(form) => form.energy(u),
        }
    }

    /// By axis, the energy that the net flux of `u` along it would have in the mean material of the cell.
    pub(crate) fn flux_energy(&self, u: TensorRef<D>) -> [f64; D] {
        match &self.form {
            Form::Tensor(form) => form.flux_energy(u, &self.surrogates),
            Form::Simplex(form) => [form.energy(u).gradient.max(0.0); D],
        }
    }

    /// The matrix for some `modes` of a block, with the first `interior` of them eliminated.
    pub(crate) fn condensed(
        &self,
        shape: Shape<D>,
        modes: &[[usize; D]],
        interior: usize,
        symmetric: bool,
    ) -> Condensed {
        let components = self.surrogates.len();
        let matrix = match &self.form {
            Form::Tensor(form) => form.matrix(shape, modes, components, symmetric),
            Form::Simplex(form) => form.matrix(shape, modes, symmetric),
        };
        Condensed::new(Partitioned::from_dense(
            &matrix,
            modes.len() * components,
            interior * components,
            symmetric,
        ))
    }

    /// About the error of the quadrature in `a(u, v)`: the gap to the rule of a [finer](Setup::finer) setup, or if it is
    /// more, the [bias](ConsistencyError::bias) from what both rules may miss.
    pub(crate) fn quadrature_error(
        &self,
        finer: &Setup<D>,
        space: &Space<D>,
        cell: CellId,
        [u, v]: [TensorRef<D>; 2],
    ) -> Result<f64> {
        let Some(consistency) = &self.consistency else { return Ok(0.0) };
        let sizes = |u| [reference_square(u), self.energy_in_parts(u).gradient.max(0.0)];
        let (finer, mut gap) =
            (Self::new(&Task::new(finer, space, cell, 0), None)?, vec![0.0; u.values.len()]);
        finer.add_product(u, 1.0, &mut gap);
        self.add_product(u, -1.0, &mut gap);
        Ok(dot(&gap, v.values).abs().max(consistency.bias(sizes(u), sizes(v))))
    }

    /// The form of a whole simplex.
    pub(crate) fn on_simplex(&self) -> Option<&SimplexForm<D>> {
        if let Form::Simplex(form) = &self.form { Some(form) } else { None }
    }

    pub(super) fn traits(&self) -> Traits {
        self.traits
    }

    /// Whether the form is its own energy, if it is symmetric: no convection, no negative reaction.
    pub(crate) fn is_energy(&self) -> bool {
        self.traits.has_only_energy_terms && !self.traits.has_negative_reaction
    }

    /// Whether it has convection, or a reaction that couples components.
    pub(crate) fn has_convection(&self) -> bool {
        !self.traits.has_only_energy_terms
    }

    pub(crate) fn has_negative_reaction(&self) -> bool {
        self.traits.has_negative_reaction
    }

    /// Whether its weights are the same all over the inside of the cell.
    pub(crate) fn is_constant(&self) -> bool {
        match &self.form {
            Form::Tensor(form) => form.is_constant(),
            Form::Simplex(form) => form.is_affine(),
        }
    }

    /// Whether it is its own surrogate, on a tensor cell.
    pub(crate) fn is_separable(&self) -> bool {
        matches!(&self.form, Form::Tensor(form) if form.is_separable())
    }

    /// Whether another operator on the same cell is the same, bit for bit.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        self.consistency == other.consistency
            && match (&self.form, &other.form) {
                (Form::Tensor(a), Form::Tensor(b)) => a.same_as(b),
                (Form::Simplex(a), Form::Simplex(b)) => a.same_as(b),
                _ => false,
            }
    }

    /// The memory of its weights.
    pub(crate) fn bytes(&self) -> usize {
        match &self.form {
            Form::Tensor(form) => form.bytes(),
            Form::Simplex(form) => form.bytes(),
        }
    }

    /// Equal for tensor cells with the same constant operator; `None` for any other.
    pub(crate) fn fingerprint(&self) -> Option<Vec<u64>> {
        if let Form::Tensor(form) = &self.form { form.fingerprint() } else { None }
    }
}
