//! The residuals of the first-order system on one cell, and their transpose.
//!
//! A *pair* has the shape coefficients of `u` in channel 0, and then `q̂` at the Lobatto nodes.

use std::array::from_fn;

use crate::base::kernel::add_scaled;
use crate::element::surrogate::Surrogate;
use crate::mesh::entity::Face;
use crate::mesh::geometry::{Matrix, inverse};
use crate::methods::nodal::{NodalCell, inward};
use crate::polynomials::table::View;
use crate::polynomials::tensor::{Tensor, TensorRef, size};

pub(super) struct Cell<const D: usize> {
    pub nodal: NodalCell<D>,
    weights: Vec<f64>,
    /// By axis, those on a face across it.
    face_weights: [Vec<f64>; D],
    /// `K̂⁻ᵀ b̂`, which turns the flux into the convection.
    transport: Vec<[f64; D]>,
    /// The inverse of the symmetric part of `K̂`.
    compliance: Vec<Matrix<D>>,
    /// `α N⁻²`, in units of energy.
    penalty: f64,
    /// By face, the energy per unit of `∫ u²` there of a wave of the cell's degree, over `α`.
    pub resistances: Vec<f64>,
}

pub(super) struct Residuals<const D: usize> {
    /// `r`.
    balance: Tensor<D>,
    /// `q̂ − K̂ ∇̂u`.
    law: Tensor<D>,
    /// See [`NodalCell::face_residual`].
    pub faces: Vec<Tensor<D>>,
}

impl<const D: usize> Cell<D> {
    pub(super) fn new(nodal: NodalCell<D>, surrogate: &Surrogate<D>, alpha: f64) -> Self {
        let weights = |across: Option<usize>| {
            let along = |a| if across == Some(a) { &[1.0][..] } else { &nodal.sets[a].weights[..] };
            Tensor::<D>::outer_product(from_fn(along)).values.to_vec()
        };
        let transport = |(diffusion, convection): (&Matrix<D>, &[f64; D])| {
            let inverse = scaled_inverse(diffusion);
            from_fn(|j| (0..D).map(|i| convection[i] * inverse[i][j]).sum())
        };
        let symmetric = |k: &Matrix<D>| from_fn(|i| from_fn(|j| 0.5 * (k[i][j] + k[j][i])));
        let wave = |axis: usize| surrogate.along[axis] * ((nodal.shape[axis] - 1) as f64).powi(2);
        let waves = (0..D).map(wave).sum::<f64>() / D as f64;
        let resistance = |face: Face| {
            (surrogate.of_wave(face.local(), waves) + surrogate.robin[face.axis()][face.side()])
                / alpha
        };
        Self {
            weights: weights(None),
            face_weights: from_fn(|axis| weights(Some(axis))),
            transport: nodal.diffusion.iter().zip(&nodal.convection).map(transport).collect(),
            compliance: nodal.diffusion.iter().map(|k| scaled_inverse(&symmetric(k))).collect(),
            penalty: alpha / (waves + surrogate.mass),
            resistances: Face::all::<D>().map(resistance).collect(),
            nodal,
        }
    }

    /// Those of a pair; without the data unless `loaded`.
    pub(super) fn residuals(&self, pair: TensorRef<D>, loaded: bool) -> Residuals<D> {
        let (u, flux, n) = (pair.channel(0), flux_of(pair), self.weights.len());
        let mut balance = self.nodal.balance(flux, u, loaded);
        for (q, entry) in balance.values.iter_mut().enumerate() {
            *entry -= (0..D).map(|a| self.transport[q][a] * flux.values[a * n + q]).sum::<f64>();
        }
        let mut law = self.nodal.flux(&self.nodal.gradient(u));
        law.values.iter_mut().zip(flux.values).for_each(|(law, flux)| *law = flux - *law);
        let faces = Face::all::<D>().map(|face| self.nodal.face_residual(face, flux, u, loaded));
        Residuals { balance, law, faces: faces.collect() }
    }

    /// Adds this cell's part of `r`, as a functional on the shape functions.
    pub(super) fn add_moments(&self, residuals: &Residuals<D>, sum: &mut [f64]) {
        self.nodal.add_moments(&residuals.balance, None, sum);
        for (face, residual) in Face::all::<D>().zip(&residuals.faces) {
            self.nodal.add_moments(residual, Some(face), sum);
        }
    }

    /// The terms of the functional that are integrals over this cell or its natural faces.
    pub(super) fn squares(&self, residuals: &Residuals<D>) -> f64 {
        let inside = self.weights.iter().enumerate().map(|(q, weight)| {
            let law = self.at_node(&residuals.law.values, q);
            let strain = product(&self.compliance[q], law);
            let energy: f64 = (0..D).map(|a| law[a] * strain[a]).sum();
            weight * (energy + self.penalty * residuals.balance.values[q].powi(2))
        });
        let on_faces = self.nodal.natural.iter().map(|natural| {
            let (face, weights) = (natural.face.index(), &self.face_weights[natural.face.axis()]);
            let terms = residuals.faces[face].values.iter().zip(weights);
            terms.map(|(r, weight)| weight * r * r).sum::<f64>() / self.resistances[face]
        });
        inside.chain(on_faces).sum()
    }

    /// Adds half the gradient of the functional to `sum`, given `dual = β T_N r` and the part
    /// that each jump gives to one of the faces.
    pub(super) fn add_gradient<'a>(
        &self,
        residuals: &Residuals<D>,
        dual: TensorRef<D>,
        jumps: impl Iterator<Item = (Face, &'a Tensor<D>)> + Clone,
        sum: &mut [f64],
    ) {
        let (nodal, n) = (&self.nodal, self.weights.len());
        let (on_u, on_flux) = sum.split_at_mut(n);
        let mut balance = dual.mapped(nodal.tables(None));
        let (mut values, mut slopes) = (Tensor::dirty(dual.shape, 1), Tensor::dirty(dual.shape, D));
        for (q, &weight) in self.weights.iter().enumerate() {
            let r = weight * (balance.values[q] + self.penalty * residuals.balance.values[q]);
            let strain = product(&self.compliance[q], self.at_node(&residuals.law.values, q));
            (balance.values[q], values.values[q]) = (r, nodal.reaction[q] * r);
            for a in 0..D {
                on_flux[a * n + q] += weight * strain[a] - self.transport[q][a] * r;
                let stress: f64 = (0..D).map(|b| nodal.diffusion[q][b][a] * strain[b]).sum();
                slopes.values[a * n + q] = weight * stress;
            }
        }
        subtract_transposed(values.view(), nodal.tables(None), on_u);
        for (axis, on_flux) in on_flux.chunks_exact_mut(n).enumerate() {
            subtract_transposed(slopes.view().channel(axis), nodal.tables(Some(axis)), on_u);
            balance.view().add_along(
                axis,
                nodal.sets[axis].differentiation().transposed(),
                on_flux,
            );
        }
        for face in Face::all::<D>() {
            let mut pull = self.pull_on_face(face, residuals, dual, on_u);
            for (_, jump) in jumps.clone().filter(|jump| jump.0.index() == face.index()) {
                add_scaled(&mut pull.values, 1.0, &jump.values);
            }
            pull.values.iter_mut().for_each(|entry| *entry *= inward(face));
            let (axis, end) = (face.axis(), nodal.sets[face.axis()].end(face.side()));
            pull.view().add_along(axis, end.transposed(), &mut on_flux[axis * n..][..n]);
        }
    }

    /// Half the derivative by a face's residual, but for jumps. Adds its Robin term to `on_u`.
    fn pull_on_face(
        &self,
        face: Face,
        residuals: &Residuals<D>,
        dual: TensorRef<D>,
        on_u: &mut [f64],
    ) -> Tensor<D> {
        let (tables, natural) = (self.nodal.face_tables(face), self.nodal.natural(face));
        let mut pull = dual.mapped(tables);
        if natural.is_some() {
            let penalty = 1.0 / self.resistances[face.index()];
            add_scaled(&mut pull.values, penalty, &residuals.faces[face.index()].values);
        }
        pull.values.iter_mut().zip(&self.face_weights[face.axis()]).for_each(|(p, w)| *p *= w);
        if let Some(natural) = natural {
            let robin: Vec<f64> =
                pull.values.iter().zip(&natural.robin).map(|(p, r)| p * r).collect();
            subtract_transposed(TensorRef::new(pull.shape, &robin), tables, on_u);
        }
        pull
    }

    /// Applies the inverse of the flux's mass matrix, which is `W_N` of section 5.
    pub(super) fn precondition_flux(&self, gradient: &[f64], result: &mut [f64]) {
        let n = self.weights.len();
        for (q, weight) in self.weights.iter().enumerate() {
            let (k, gradient) = (&self.nodal.diffusion[q], self.at_node(gradient, q));
            for a in 0..D {
                let sum: f64 = (0..D).map(|b| (k[a][b] + k[b][a]) * gradient[b]).sum();
                result[a * n + q] = 0.5 * sum / weight;
            }
        }
    }

    pub(super) fn at_node(&self, channels: &[f64], q: usize) -> [f64; D] {
        from_fn(|axis| channels[axis * self.weights.len() + q])
    }
}

pub(super) fn flux_of<const D: usize>(pair: TensorRef<D>) -> TensorRef<D> {
    TensorRef::new(pair.shape, &pair.values[size(pair.shape)..])
}

pub(super) fn product<const D: usize>(matrix: &Matrix<D>, vector: [f64; D]) -> [f64; D] {
    matrix.map(|row| (0..D).map(|j| row[j] * vector[j]).sum())
}

/// The determinant of a tiny cell's matrix must not underflow.
fn scaled_inverse<const D: usize>(matrix: &Matrix<D>) -> Matrix<D> {
    let scaled = |m: Matrix<D>| m.map(|row| row.map(|entry| entry / matrix[0][0]));
    scaled(inverse(&scaled(*matrix)))
}

fn subtract_transposed<const D: usize>(values: TensorRef<D>, tables: [View; D], sum: &mut [f64]) {
    add_scaled(sum, -1.0, &values.mapped(tables.map(View::transposed)).values);
}
