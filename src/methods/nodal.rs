//! The strong form of a scalar equation at the nodes of one cell, in reference coordinates.
//!
//! With the Jacobian `J`, the flux `q = A∇u` becomes `q̂ = |J| J⁻¹ q = K̂ ∇̂u`, and its divergence is
//! `∇̂·q̂ / |J|`. All data are densities per unit of reference measure, so curved cells need no
//! derivative of their Jacobian, and variable diffusion none of `A`.

use std::array::from_fn;

use crate::mesh::entity::Face;
use crate::mesh::geometry::patch::Patch;
use crate::mesh::geometry::{Mapped, Matrix, inverse, norm};
use crate::mesh::{CellId, Mesh};
use crate::polynomials::nodes::NodeSet;
use crate::polynomials::rule::Rule;
use crate::polynomials::table::View;
use crate::polynomials::tensor::{Shape, Tensor, TensorRef, indices, size};
use crate::problem::Coefficient;
use crate::problem::setup::{Batch, Setup};
use crate::{Error, Result};

/// Samples data on a grid of a cell that may reach its boundary, where the data may jump or be
/// singular. It takes the limit from inside.
struct Limits<'a, const D: usize> {
    batch: Batch<'a, D>,
    inside: Batch<'a, D>,
}

/// The same fractions moved toward the centre, by little more than rounding blurs.
pub(crate) fn nudged<const D: usize>(
    setup: &Setup<D>,
    patch: &Patch<D>,
    fractions: [&[f64]; D],
) -> [Vec<f64>; D] {
    let centre = setup.coarse.map_point(patch, [0.5; D]);
    let (blur, inverse) =
        (centre.point(0).map(|x| 8.0 * f64::EPSILON * x), inverse(&centre.jacobian(0)));
    from_fn(|axis| {
        let step = norm::<D>(&from_fn(|i| inverse[axis][i] * blur[i])).clamp(1e-11, 1e-2);
        fractions[axis].iter().map(|&s| if s > 0.5 { s - step } else { s + step }).collect()
    })
}

impl<'a, const D: usize> Limits<'a, D> {
    /// `inside` holds the [`nudged`] fractions.
    fn new(
        setup: &'a Setup<D>,
        patch: &'a Patch<D>,
        fractions: [&'a [f64]; D],
        inside: &'a [Vec<f64>; D],
        face: Option<Face>,
    ) -> Self {
        let inside = setup.at(patch, inside.each_ref().map(Vec::as_slice), face);
        Self { batch: setup.at(patch, fractions, face), inside }
    }

    /// A pole has no limit; it gets the largest size that the regular points have.
    fn values(&self, coefficient: &Coefficient<D>, name: &str) -> Result<Vec<f64>> {
        let (exact, inside) = (self.batch.values(coefficient), self.inside.values(coefficient));
        if let Some(q) = inside.values.iter().position(|value| !value.is_finite()) {
            let point = self.inside.mapped.point(q).to_vec();
            return Err(Error::NotFinite { name: name.into(), point });
        }
        let pairs = || exact.values.iter().zip(&*inside.values).map(|(&e, &i)| (e, i));
        let typical =
            inside.values.iter().map(|v| v.abs()).sum::<f64>() / inside.values.len() as f64;
        let is_regular = |(exact, inside): (f64, f64)| (exact - inside).abs() <= 1e-6 * typical;
        let regular = pairs().filter(|&pair| is_regular(pair)).map(|pair| pair.1.abs());
        let largest = regular.reduce(f64::max).unwrap_or(f64::INFINITY);
        let limit = |(exact, inside): (f64, f64)| match is_regular((exact, inside)) {
            true => exact,
            false if inside.abs() > 1e3 * largest => largest.copysign(inside),
            false => inside,
        };
        Ok(pairs().map(limit).collect())
    }
}

/// A face on the boundary of the domain with `n·A∇u + robin · u = value`.
pub(crate) struct NaturalFace {
    pub face: Face,
    pub robin: Vec<f64>,
    pub value: Vec<f64>,
}

pub(crate) struct NodalCell<const D: usize> {
    pub sets: [&'static NodeSet; D],
    /// That of the shape coefficients.
    pub shape: Shape<D>,
    pub diffusion: Vec<Matrix<D>>,
    pub convection: Vec<[f64; D]>,
    pub reaction: Vec<f64>,
    pub source: Vec<f64>,
    pub natural: Vec<NaturalFace>,
}

impl<const D: usize> NodalCell<D> {
    pub(crate) fn new(
        setup: &Setup<D>,
        mesh: &Mesh<D>,
        cell: CellId,
        shape: Shape<D>,
        sets: [&'static NodeSet; D],
    ) -> Result<Self> {
        let n = size(sets.map(NodeSet::len));
        let mut nodal = Self {
            sets,
            shape,
            diffusion: vec![[[0.0; D]; D]; n],
            convection: vec![[0.0; D]; n],
            reaction: vec![0.0; n],
            source: vec![0.0; n],
            natural: Vec::new(),
        };
        let patch = mesh.place(cell).patch();
        nodal.sample_equation(setup, &patch)?;
        for face in mesh.boundary_faces(mesh.place(cell)) {
            nodal.natural.extend(nodal.sample_condition(setup, &patch, face)?);
        }
        Ok(nodal)
    }

    fn sample_equation(&mut self, setup: &Setup<D>, patch: &Patch<D>) -> Result<()> {
        let fractions = self.sets.map(|set| &set.fractions[..]);
        let inside = nudged(setup, patch, fractions);
        let limits = Limits::new(setup, patch, fractions, &inside, None);
        let metrics = metrics(setup, patch, fractions, &limits.batch.mapped);
        let equation = setup.equation(patch.root);
        for term in &equation.terms {
            let values = limits.values(&term.coefficient, term.name())?;
            for (q, (value, (measure, inverse))) in values.iter().zip(&metrics).enumerate() {
                let density = term.factor * value * measure;
                match (term.test.derivative, term.trial.derivative) {
                    (Some(i), Some(j)) => (0..D * D).map(|k| (k / D, k % D)).for_each(|(a, b)| {
                        self.diffusion[q][a][b] += density * inverse[a][i] * inverse[b][j];
                    }),
                    (_, Some(j)) => {
                        (0..D).for_each(|a| self.convection[q][a] += density * inverse[a][j]);
                    }
                    _ => self.reaction[q] += density,
                }
            }
        }
        for (_, load) in &equation.loads {
            let values = limits.values(load, "source")?;
            (0..values.len()).for_each(|q| self.source[q] += values[q] * metrics[q].0);
        }
        Ok(())
    }

    fn sample_condition(
        &self,
        setup: &Setup<D>,
        patch: &Patch<D>,
        face: Face,
    ) -> Result<Option<NaturalFace>> {
        let mut fractions = self.sets.map(|set| &set.fractions[..]);
        fractions[face.axis()] = &Rule::end(face.side()).fractions;
        let mut inside = nudged(setup, patch, fractions);
        inside[face.axis()] = fractions[face.axis()].to_vec();
        let limits = Limits::new(setup, patch, fractions, &inside, Some(face));
        let measures = limits.batch.mapped.measures(Some(face));
        let densities = |coefficient: &Coefficient<D>, name: &str| -> Result<Vec<f64>> {
            let values = limits.values(coefficient, name)?;
            Ok(values.iter().zip(&*measures).map(|(value, measure)| value * measure).collect())
        };
        let zero = Coefficient::from(0.0);
        let (robin, value) = match setup.condition(patch.root, face, 0) {
            None => (&zero, &zero),
            Some(condition) => match &condition.robin {
                Some(robin) => (robin, &condition.value),
                None => return Ok(None),
            },
        };
        let robin = densities(robin, "Robin coefficient")?;
        Ok(Some(NaturalFace { face, robin, value: densities(value, "boundary flux")? }))
    }

    /// The number of nodes along each axis.
    pub(crate) fn grid(&self) -> Shape<D> {
        self.sets.map(NodeSet::len)
    }

    /// Turn shape coefficients into values at the nodes, or into slopes along one axis.
    pub(crate) fn tables(&self, slope_along: Option<usize>) -> [View<'static>; D] {
        from_fn(|a| self.sets[a].shapes(usize::from(slope_along == Some(a)), self.shape[a]))
    }

    /// Turn shape coefficients into values at the nodes of a face.
    pub(crate) fn face_tables(&self, face: Face) -> [View<'static>; D] {
        let mut tables = self.tables(None);
        tables[face.axis()] = Rule::end(face.side()).shapes(0, self.shape[face.axis()]);
        tables
    }

    pub(crate) fn gradient(&self, u: TensorRef<D>) -> [Tensor<D>; D] {
        from_fn(|axis| u.mapped(self.tables(Some(axis))))
    }

    /// `K̂ ∇̂u`, with a channel per axis.
    pub(crate) fn flux(&self, gradient: &[Tensor<D>; D]) -> Tensor<D> {
        let mut flux = Tensor::dirty(self.grid(), D);
        for axis in 0..D {
            for (q, entry) in flux.channel_mut(axis).iter_mut().enumerate() {
                *entry = (0..D).map(|b| self.diffusion[q][axis][b] * gradient[b].values[q]).sum();
            }
        }
        flux
    }

    /// `∇̂·q̂ − ĉ u`, with the source if `loaded`: the residual but for convection.
    pub(crate) fn balance(&self, flux: TensorRef<D>, u: TensorRef<D>, loaded: bool) -> Tensor<D> {
        let mut residual = u.mapped(self.tables(None));
        for (q, entry) in residual.values.iter_mut().enumerate() {
            *entry = f64::from(loaded) * self.source[q] - self.reaction[q] * *entry;
        }
        for axis in 0..D {
            let differentiation = self.sets[axis].differentiation();
            flux.channel(axis).add_along(axis, differentiation, &mut residual.values);
        }
        residual
    }

    /// What flows in through a face; on a natural boundary, what that lacks to meet the condition.
    pub(crate) fn face_residual(
        &self,
        face: Face,
        flux: TensorRef<D>,
        u: TensorRef<D>,
        loaded: bool,
    ) -> Tensor<D> {
        let axis = face.axis();
        let mut residual = flux.channel(axis).along(axis, self.sets[axis].end(face.side()));
        residual.values.iter_mut().for_each(|entry| *entry *= inward(face));
        if let Some(natural) = self.natural(face) {
            let values = u.mapped(self.face_tables(face));
            for (q, entry) in residual.values.iter_mut().enumerate() {
                *entry +=
                    f64::from(loaded) * natural.value[q] - natural.robin[q] * values.values[q];
            }
        }
        residual
    }

    pub(crate) fn natural(&self, face: Face) -> Option<&NaturalFace> {
        self.natural.iter().find(|natural| natural.face.index() == face.index())
    }

    /// Adds the integrals of a residual, in the cell or on a face, against the shape functions.
    pub(crate) fn add_moments(&self, residual: &Tensor<D>, face: Option<Face>, sum: &mut [f64]) {
        let tables = from_fn(|axis| match face {
            Some(face) if face.axis() == axis => Rule::end(face.side()).moments(self.shape[axis]),
            _ => self.sets[axis].moments(self.shape[axis], face.is_some()),
        });
        residual.view().mapped(tables).view().add_to([0; D], self.shape, sum);
    }
}

/// The volume per unit of reference measure and the inverse Jacobian, at each point of a grid.
///
/// A cell may have a straight angle, and no inverse in that corner. A point nearby stands in there.
fn metrics<const D: usize>(
    setup: &Setup<D>,
    patch: &Patch<D>,
    fractions: [&[f64]; D],
    mapped: &Mapped<D>,
) -> Vec<(f64, Matrix<D>)> {
    let mean = (0..mapped.len()).map(|q| mapped.determinant(q)).sum::<f64>() / mapped.len() as f64;
    let metric =
        |mapped: &Mapped<D>, q| (mapped.determinant(q).abs(), inverse(&mapped.jacobian(q)));
    let at_node = |(q, index): (usize, [usize; D])| {
        if mapped.determinant(q) / mean > 1e-3 {
            return metric(mapped, q);
        }
        let nearby = from_fn(|axis| 0.01 + 0.98 * fractions[axis][index[axis]]);
        metric(&setup.coarse.map_point(patch, nearby), 0)
    };
    indices(fractions.map(<[f64]>::len)).enumerate().map(at_node).collect()
}

/// The sign of the inward normal of a face along its axis.
pub(crate) fn inward(face: Face) -> f64 {
    1.0 - 2.0 * face.side() as f64
}
