//! A collapsed Gauss rule with the shape functions at its points, for forms whose weights vary.
//!
//! Geometry and data are evaluated on tensor grids in the [pieces](super::pieces). They reach the
//! points of the rule by interpolation.

use std::sync::OnceLock;

use faer::Mat;

use super::basis::tabulate_jets;
use super::rule::SimplexRule;
use super::{ByDegree, Support, pieces};
use crate::base::kernel::dot;
use crate::polynomials::legendre::orthonormal;
use crate::polynomials::rule::Rule;
use crate::polynomials::table::{Table, View};
use crate::polynomials::tensor::{Tensor, TensorRef};

/// The most Gauss points per axis of a piece that are interpolated from. The tables grow as their cube.
pub(crate) const MOST_SAMPLES: usize = 8;

pub(crate) struct Collapsed {
    pub rule: SimplexRule,
    /// Per derivative, from the value on: a row per point, a column per mode.
    shapes: [Table; 4],
    /// See [`SimplexRule::remainder`].
    polynomials: Mat<f64>,
    /// By the points per axis, and then by the vertex of the piece.
    interpolations: [OnceLock<Vec<Interpolation>>; MOST_SAMPLES + 1],
}

/// From the grid of one piece to the points of the rule that lie in it.
struct Interpolation {
    points: Vec<usize>,
    table: Table,
}

impl Collapsed {
    /// The rule that is exact for the product of two polynomials of this degree.
    pub(crate) fn get(dimension: usize, degree: usize) -> &'static Self {
        static KNOWN: ByDegree<Collapsed> = ByDegree::new();
        KNOWN.get(dimension, degree, || {
            let interior = Support::interior(dimension);
            let rule = SimplexRule::new(interior, degree);
            let shapes = tabulate_jets(dimension, degree, &rule.points)
                .map(|all| Table::from_fn(all.nrows(), all.ncols(), |q, mode| all[(q, mode)]));
            let polynomials = rule.analysis(dimension, interior, degree).transpose().to_owned();
            Self { rule, shapes, polynomials, interpolations: Default::default() }
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.rule.points.len()
    }

    /// A derivative of the first `modes` shape functions; derivative 0 is the value.
    pub(crate) fn shapes(&self, derivative: usize, modes: usize) -> View<'_> {
        self.shapes[derivative].view().first_columns(modes)
    }

    /// The mean square of what the polynomials of its degree leave of these values.
    pub(crate) fn remainder(&self, values: &[f64]) -> f64 {
        self.rule.remainder(&self.polynomials, values)
    }

    /// Sets the values at the points in the piece at a vertex, from those on a Gauss grid along its standard axes.
    /// Each channel has its own run of `values`.
    pub(crate) fn interpolate<const D: usize>(
        &self,
        vertex: usize,
        samples: TensorRef<D>,
        values: &mut [f64],
    ) {
        let count = samples.shape[0];
        let all = self.interpolations[count].get_or_init(|| self.interpolations::<D>(count));
        let Interpolation { points, table } = &all[vertex];
        let found = TensorRef::new([table.view().columns], samples.values).along(0, table.view());
        for (values, found) in
            values.chunks_exact_mut(self.len()).zip(found.values.chunks_exact(points.len().max(1)))
        {
            points.iter().zip(found).for_each(|(&q, &value)| values[q] = value);
        }
    }

    fn interpolations<const D: usize>(&self, count: usize) -> Vec<Interpolation> {
        let located: Vec<_> =
            self.rule.points.iter().map(|&point| pieces::locate::<D>(point)).collect();
        let lagrange = |fraction: f64| -> Vec<f64> {
            let (analysis, mut legendre) = (Rule::gauss(count).analysis(), vec![0.0; count]);
            orthonormal(2.0 * fraction - 1.0, &mut legendre);
            (0..count).map(|point| dot(&legendre, analysis.column(point))).collect()
        };
        let of_piece = |vertex: usize| {
            let points: Vec<_> = (0..located.len()).filter(|&q| located[q].0 == vertex).collect();
            let table = Table::from_rows(points.len(), count.pow(D as u32), |i, row| {
                let factors = located[points[i]].1.map(lagrange);
                row.copy_from_slice(
                    &Tensor::outer_product(factors.each_ref().map(Vec::as_slice)).values,
                );
            });
            Interpolation { points, table }
        };
        (0..=D).map(of_piece).collect()
    }
}
