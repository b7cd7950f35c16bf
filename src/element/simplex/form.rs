//! The weak form on a whole simplex.

use std::array::from_fn;
use std::sync::Arc;

use super::SimplexTask;
use super::affine::{self, Geometry};
use super::jets::{BATCH, Job};
use super::varying::VaryingForm;
use crate::Result;
use crate::base::buffer::Buffer;
use crate::base::kernel::dot;
use crate::element::consistency::ConsistencyError;
use crate::element::integral::is_positive_definite;
use crate::element::operator::CellOperator;
use crate::element::surrogate::Surrogate;
use crate::element::{DETUNING, Energy, Task, Traits};
use crate::mesh::geometry::patch::Patch;
use crate::mesh::geometry::{Matrix, adjugate, determinant, norm};
use crate::mesh::simplex::Simplex;
use crate::polynomials::rule::Rule;
use crate::polynomials::simplex::tables::{Moments, Tables};
use crate::polynomials::simplex::{barycentric_gradient, degree_of};
use crate::polynomials::tensor::{Shape, Tensor, TensorRef};
use crate::problem::Coefficient;
use crate::problem::setup::{Coercivity, Setup};

pub(crate) struct SimplexForm<const D: usize> {
    /// The [weights](affine) of the straight simplex with the mean coefficients. They are the form
    /// if that is affine, and else serve its preconditioner.
    weights: Vec<Moments>,
    has_values: bool,
    /// About its length over its thickness; 1 if it is regular.
    pub slenderness: f64,
    robins: Vec<Robin>,
    integration: Integration<D>,
}

enum Integration<const D: usize> {
    Affine,
    /// For the inside. The `robins` are those of straight sides with constant coefficients.
    Varying(Box<VaryingForm<D>>),
    /// For all terms.
    OnPieces(Box<(Simplex<D>, Vec<CellOperator<D>>)>),
}

/// A Robin condition on the side opposite to a vertex: the integral of its coefficient.
#[derive(PartialEq)]
struct Robin {
    opposite: usize,
    component: usize,
    weight: f64,
}

impl<const D: usize> SimplexForm<D> {
    /// The form, and a surrogate for each component. See [`CellOperator::new`] for `shared`.
    pub(crate) fn new(
        task: &SimplexTask<D>,
        shared: Option<&Arc<Setup<D>>>,
    ) -> Result<(Self, Vec<Surrogate<D>>)> {
        let (setup, geometry) = (task.setup, Geometry::new(task.setup, task.simplex));
        let (equation, components) = (setup.equation(task.simplex.root(0)), setup.components());
        let is_straight = !setup.coarse.has_varying_measure(task.simplex.root(0));
        // Whether all coefficients are numbers: inside, and on the sides.
        let mut is_constant = [true; 2];
        let mut mean = |coefficient: &Coefficient<D>, side: Option<usize>| {
            let constant = coefficient.constant().filter(|value| value.is_finite());
            is_constant[usize::from(side.is_some())] &= constant.is_some();
            constant.unwrap_or_else(|| mean_of(task, coefficient, side))
        };
        let mut weights = vec![[0.0; 16]; components * components];
        for term in &equation.terms {
            let (test, trial) = (geometry.factors(term.test), geometry.factors(term.trial));
            let scale = term.factor * mean(&term.coefficient, None) * geometry.measure;
            let weights = &mut weights[term.test.component * components + term.trial.component];
            *weights = from_fn(|k| weights[k] + scale * test[k / 4] * trial[k % 4]);
        }
        let mut robins = Vec::new();
        for (opposite, component, condition) in task.natural_conditions() {
            if let Some(robin) = condition.robin.as_ref().filter(|robin| !robin.is_zero()) {
                robins.push(Robin {
                    opposite,
                    component,
                    weight: mean(robin, Some(opposite)) * geometry.side(opposite),
                });
            }
        }
        let has_values = weights
            .iter()
            .any(|weights| (0..4).any(|k| weights[k] != 0.0 || weights[4 * k] != 0.0));
        let slenderness = (mean_square(&geometry.jacobian) * mean_square(&geometry.inverse)).sqrt();
        let has_plain_sides = robins.is_empty() || (is_straight && is_constant[1]);
        let mut form =
            Self { weights, has_values, slenderness, robins, integration: Integration::Affine };
        let surrogates: Vec<_> =
            (0..components).map(|component| form.surrogate(component, &geometry)).collect();
        // The pieces also tell what is wrong with a form that is not coercive, if anything is. And they are
        // the finer rule that another is checked against.
        let is_native = has_plain_sides && form.is_coercive(setup.coercivity);
        if !(is_native && is_straight && is_constant[0]) {
            let varying = (is_native && setup.extra_points == 0)
                .then(|| VaryingForm::new(task, &geometry, &surrogates, shared));
            match varying.transpose()?.flatten() {
                Some(varying) => form.integration = Integration::Varying(Box::new(varying)),
                None => form.add_pieces(task, shared)?,
            }
        }
        Ok((form, surrogates))
    }

    /// From now on the form is integrated on the pieces.
    pub(super) fn add_pieces(
        &mut self,
        task: &SimplexTask<D>,
        shared: Option<&Arc<Setup<D>>>,
    ) -> Result<()> {
        let pieces = task
            .simplex
            .roots()
            .map(|root| CellOperator::new(&Task::Tensor(task.piece(root)), shared));
        self.integration =
            Integration::OnPieces(Box::new((task.simplex, pieces.collect::<Result<_>>()?)));
        Ok(())
    }

    fn own_weights(&self, component: usize) -> &Moments {
        &self.weights[component * (self.weights.len().isqrt() + 1)]
    }

    fn is_coercive(&self, coercivity: Coercivity) -> bool {
        (0..self.weights.len().isqrt()).map(|c| self.own_weights(c)).all(|weights| match coercivity
        {
            Coercivity::Gradient => is_positive_definite(diffusion::<D>(weights)),
            Coercivity::Value => weights[0] > 0.0,
        })
    }

    /// That of the regular simplex with the same mean diffusion. Its size is the one that keeps the
    /// conductivity; waves count as if it had the length of the cell.
    fn surrogate(&self, component: usize, geometry: &Geometry<D>) -> Surrogate<D> {
        let (weights, reference) = (self.own_weights(component), f64::from(1 << D));
        let trace = |matrix: &Matrix<D>| (0..D).map(|a| matrix[a][a]).sum::<f64>() / D as f64;

        let (along, mut robin) = (trace(&diffusion::<D>(weights)), [[0.0; 2]; D]);
        let metric = diffusion::<D>(weights).map(|row| row.map(|entry| entry / along));
        for side in self.robins.iter().filter(|side| side.component == component) {
            robin[side.opposite / 2][side.opposite % 2] = 2.0 * side.weight.max(0.0) / reference;
        }
        let mismatch =
            (trace(&adjugate(&metric)) / determinant(&metric).max(f64::EPSILON)).max(1.0);
        Surrogate {
            along: [along / reference; D],
            mass: weights[0].max(0.0) / reference,
            negative_mass: self.slenderness.powi(2) * (-weights[0]).max(0.0) / reference,
            drift: [0.0; D],
            mismatch,
            peak_mismatch: mismatch,
            robin,
            sizes: [2.0 / mean_square(&geometry.inverse).sqrt(); D],
            volume: geometry.measure / reference,
        }
    }

    pub(crate) fn traits(&self) -> Traits {
        let of_sides = Traits {
            has_negative_reaction: self.robins.iter().any(|side| side.weight < 0.0),
            has_only_energy_terms: true,
        };
        match &self.integration {
            Integration::Affine => Traits::of_all([self.affine_traits(), of_sides].into_iter()),
            Integration::Varying(form) => {
                Traits::of_all([form.integral().traits(), of_sides].into_iter())
            }
            Integration::OnPieces(pieces) => {
                Traits::of_all(pieces.1.iter().map(CellOperator::traits))
            }
        }
    }

    fn affine_traits(&self) -> Traits {
        let components = self.weights.len().isqrt();
        let is_energy_term = |(pair, weights): (usize, &Moments)| {
            (1..4).all(|k| weights[k] == 0.0 && weights[4 * k] == 0.0)
                && (weights[0] == 0.0 || pair % (components + 1) == 0)
        };
        Traits {
            has_negative_reaction: self.weights.iter().any(|w| w[0] < 0.0),
            has_only_energy_terms: self.weights.iter().enumerate().all(is_energy_term),
        }
    }

    pub(crate) fn consistency(&self) -> Option<Box<ConsistencyError<D>>> {
        match &self.integration {
            Integration::Affine => None,
            Integration::Varying(form) => form.consistency.clone(),
            Integration::OnPieces(pieces) => ConsistencyError::of_pieces(
                pieces.1.iter().filter_map(|piece| piece.consistency.as_deref()),
            ),
        }
    }

    /// Adds `factor · a(u, φ)` to `out`, for every mode `φ` of `u`'s degree.
    pub(crate) fn add_product(&self, u: TensorRef<D>, factor: f64, out: &mut [f64]) {
        match &self.integration {
            Integration::Affine => Self::add_products(&[self], &[u], factor, &mut [out]),
            Integration::Varying(form) => {
                form.add_product(u, factor, out);
                self.add_robin_products(u, factor, out);
            }
            Integration::OnPieces(pieces) => {
                let (simplex, pieces) = &**pieces;
                for (root, piece) in simplex.roots().zip(pieces) {
                    let u = simplex.restrict(root, u);
                    let mut product = Tensor::zeros(u.shape, u.view().channel_count());
                    piece.add_product(u.view(), factor, &mut product.values);
                    simplex.add_extended(root, product.view(), out);
                }
            }
        }
    }

    fn add_robin_products(&self, u: TensorRef<D>, factor: f64, out: &mut [f64]) {
        for side in &self.robins {
            side.visit_means(u, |entry, mean| out[entry] += factor * side.weight * mean);
        }
    }

    fn robin_energy(&self, u: TensorRef<D>) -> f64 {
        let mut energy = 0.0;
        for side in self.robins.iter().filter(|side| side.weight > 0.0) {
            side.visit_means(u, |entry, mean| energy += side.weight * mean * u.values[entry]);
        }
        energy
    }

    /// Whether it needs only reference tables.
    pub(crate) fn is_affine(&self) -> bool {
        matches!(self.integration, Integration::Affine)
    }

    /// [`add_product`](Self::add_product) for up to [`BATCH`] affine forms and functions of one degree.
    pub(crate) fn add_products(
        forms: &[&Self],
        functions: &[TensorRef<D>],
        factor: f64,
        blocks: &mut [&mut [f64]],
    ) {
        let (weights, has_values) = Self::weights_of(forms);
        Job::Products { weights: &weights[..forms.len()], factor, blocks }
            .run(functions, has_values);
        for ((form, &u), block) in forms.iter().zip(functions).zip(blocks) {
            form.add_robin_products(u, factor, block);
        }
    }

    /// The same for [`energy`](Self::energy).
    pub(crate) fn add_energies(
        forms: &[&Self],
        functions: &[TensorRef<D>],
        energies: &mut [Energy],
    ) {
        let (weights, has_values) = Self::weights_of(forms);
        Job::Energies { weights: &weights[..forms.len()], energies }.run(functions, has_values);
        for ((form, &u), energy) in forms.iter().zip(functions).zip(energies) {
            energy.value += form.robin_energy(u);
        }
    }

    /// The weights of each, and whether any has terms with a value.
    fn weights_of<'a>(forms: &[&'a Self]) -> ([&'a [Moments]; BATCH], bool) {
        let weights = from_fn(|lane| forms.get(lane).map_or(&[][..], |form| &form.weights));
        (weights, forms.iter().any(|form| form.has_values))
    }

    pub(crate) fn energy(&self, u: TensorRef<D>) -> Energy {
        match &self.integration {
            Integration::Affine => {
                let mut energy = Energy::default();
                Self::add_energies(&[self], &[u], std::slice::from_mut(&mut energy));
                energy
            }
            Integration::Varying(form) => {
                [form.energy(u), Energy { gradient: 0.0, value: self.robin_energy(u) }]
                    .into_iter()
                    .sum()
            }
            Integration::OnPieces(pieces) => {
                let (simplex, pieces) = &**pieces;
                let of_piece = |(root, piece): (_, &CellOperator<D>)| {
                    piece.energy_in_parts(simplex.restrict(root, u).view())
                };
                simplex.roots().zip(pieces).map(of_piece).sum()
            }
        }
    }

    /// The matrix of some modes of a block, by columns. Row `k · components + c` is component `c` of the `k`th.
    /// If it is `symmetric`, only the upper triangle counts.
    pub(crate) fn matrix(&self, shape: Shape<D>, modes: &[[usize; D]], symmetric: bool) -> Buffer {
        let (components, degree) = (self.weights.len().isqrt(), degree_of(D, shape[0]));
        let (rows, entry) = (modes.len() * components, |row: usize| {
            row % components * shape[0] + modes[row / components][0]
        });
        let mut matrix = Buffer::zeros(rows * rows);
        if matches!(self.integration, Integration::OnPieces(_)) {
            for (j, column) in matrix.chunks_exact_mut(rows).enumerate() {
                let [mut unit, mut product] = [0; 2].map(|_| Tensor::zeros(shape, components));
                unit.values[entry(j)] = 1.0;
                self.add_product(unit.view(), 1.0, &mut product.values);
                column
                    .iter_mut()
                    .enumerate()
                    .for_each(|(i, value)| *value = product.values[entry(i)]);
            }
            return matrix;
        }
        let detuned = |weights: &Moments| {
            from_fn(|k| weights[k] * if k == 0 && weights[0] < 0.0 { DETUNING } else { 1.0 })
        };
        match &self.integration {
            Integration::Varying(form) => form.add_matrix(shape[0], modes, &mut matrix),
            _ => affine::add_matrix(
                &self.weights.iter().map(detuned).collect::<Vec<_>>(),
                degree,
                modes,
                symmetric,
                &mut matrix,
            ),
        }
        for side in &self.robins {
            let (products, row) =
                (&Tables::get(D, degree).side(side.opposite).products, |k: usize| {
                    k * components + side.component
                });
            for (j, trial) in modes.iter().enumerate() {
                for (i, test) in modes.iter().enumerate() {
                    matrix[row(j) * rows + row(i)] += side.weight * products[(test[0], trial[0])];
                }
            }
        }
        matrix
    }

    /// The energy of one component of one mode, with the mean coefficients. `tables` must have the mode.
    #[inline]
    pub(crate) fn mode_energy(&self, tables: &Tables, mode: usize, component: usize) -> f64 {
        let (weights, moments) = (self.own_weights(component), &tables.diagonal[mode]);
        let mut energy = weights[0].max(0.0) * moments[0];
        for a in 1..=D {
            for b in 1..=D {
                energy += weights[4 * a + b] * moments[4 * a + b];
            }
        }
        for side in self.robins.iter().filter(|side| side.component == component) {
            energy += side.weight.max(0.0) * tables.side(side.opposite).products[(mode, mode)];
        }
        energy
    }

    /// Its height over the side opposite to a vertex, in widths of the layer of a flow that leaves there.
    pub(crate) fn outflow(&self, opposite: usize, component: usize) -> f64 {
        let (weights, inward) = (self.own_weights(component), barycentric_gradient(D, opposite));
        let across = (0..D * D)
            .map(|k| inward[k / D] * diffusion::<D>(weights)[k / D][k % D] * inward[k % D]);
        -dot(&weights[1..4], &inward) / across.sum::<f64>()
    }

    pub(crate) fn same_as(&self, other: &Self) -> bool {
        self.weights == other.weights
            && self.robins == other.robins
            && match (&self.integration, &other.integration) {
                (Integration::Affine, Integration::Affine) => true,
                (Integration::Varying(a), Integration::Varying(b)) => {
                    a.integral().same_as(&b.integral())
                }
                (Integration::OnPieces(a), Integration::OnPieces(b)) => {
                    a.1.iter().zip(&b.1).all(|(a, b)| a.same_as(b))
                }
                _ => false,
            }
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.weights[..])
            + match &self.integration {
                Integration::Affine => 0,
                Integration::Varying(form) => form.bytes(),
                Integration::OnPieces(pieces) => pieces.1.iter().map(CellOperator::bytes).sum(),
            }
    }
}

impl Robin {
    /// Calls `visit` with the place in the block of each mode `φ` of its side, and the mean there of `u φ`.
    fn visit_means<const D: usize>(&self, u: TensorRef<D>, mut visit: impl FnMut(usize, f64)) {
        let side = Tables::get(D, degree_of(D, u.shape[0])).side(self.opposite);
        let (first, mut scratch) =
            (self.component * u.shape[0], Buffer::dirty(2 * side.modes.len()));
        let (trace, means) = scratch.split_at_mut(side.modes.len());
        trace.iter_mut().zip(&side.modes).for_each(|(value, mode)| *value = u.values[first + mode]);
        side.among_modes.times(trace, 1, means);
        side.modes.iter().zip(&*means).for_each(|(mode, &mean)| visit(first + mode, mean));
    }
}

/// The symmetric part of the weights with two derivatives.
fn diffusion<const D: usize>(weights: &Moments) -> Matrix<D> {
    from_fn(|a| from_fn(|b| 0.5 * (weights[4 * a + b + 5] + weights[4 * b + a + 5])))
}

/// About the mean of a coefficient over a simplex, or over its side opposite to a vertex.
fn mean_of<const D: usize>(
    task: &SimplexTask<D>,
    coefficient: &Coefficient<D>,
    side: Option<usize>,
) -> f64 {
    let parts: Vec<_> = match side {
        Some(opposite) => {
            task.simplex.faces(opposite).map(|(root, face)| (root, Some(face))).collect()
        }
        None => task.simplex.roots().map(|root| (root, None)).collect(),
    };
    let mean = |&(root, face): &(_, Option<crate::mesh::entity::Face>)| {
        let rule = |axis| {
            if face.is_some_and(|face| face.axis() == axis) { Rule::end(0) } else { Rule::gauss(2) }
        };
        let values = task
            .setup
            .values(
                coefficient,
                &Patch::whole(root),
                from_fn(|axis| &rule(axis).fractions[..]),
                face,
            )
            .values;
        values.iter().sum::<f64>() / values.len() as f64
    };
    parts.iter().map(mean).sum::<f64>() / parts.len() as f64
}

/// The mean of the squared singular values.
fn mean_square<const D: usize>(matrix: &Matrix<D>) -> f64 {
    matrix.iter().map(|row| norm(row).powi(2)).sum::<f64>() / D as f64
}
