//! The shape functions: a hierarchical basis of little energy.
//!
//! The vertex modes are the barycentric coordinates. Every other mode starts as a product of Jacobi
//! polynomials. It is then made orthogonal, in the energy of the regular simplex, to the earlier modes
//! of its own support and to those of its degree or less whose supports contain that. The simplex is
//! symmetric, so the trace of a mode on a face depends on that face alone, and the basis stays
//! conforming (Zumbusch, 1996). A diagonal is then a fair preconditioner for the modes that an estimator adds.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, Par};

use super::jacobi::bubbles;
use super::rule::{SimplexRule, product};
use super::{ByDegree, Order, Point, Support, count};
use crate::base::kernel::{add_scaled, vectorised};

/// The values, with a row per point and a column per mode.
pub(crate) fn tabulate(dimension: usize, degree: usize, points: &[Point]) -> Mat<f64> {
    let [values] = tabulate_jets(dimension, degree, points);
    values
}

/// The same for the value and then, if `N` is 4, for each derivative.
pub(crate) fn tabulate_jets<const N: usize>(
    dimension: usize,
    degree: usize,
    points: &[Point],
) -> [Mat<f64>; N] {
    let raw: Vec<_> =
        points.iter().map(|&point| bubbles::<N>(dimension, degree, 0, point)).collect();
    let modes = count(dimension, degree);
    std::array::from_fn(|k| {
        combined(dimension, degree, &Mat::from_fn(raw.len(), modes, |q, mode| raw[q][mode][k]))
    })
}

/// Per derivative, from the value on, a matrix with a row per orthonormal polynomial and a column per mode.
pub(super) fn series(dimension: usize, degree: usize) -> Vec<Mat<f64>> {
    (0..=dimension)
        .map(|k| combined(dimension, degree, &raw_series(dimension, degree, k)))
        .collect()
}

/// Turns columns for the first basis into columns for the modes.
fn combined(dimension: usize, degree: usize, raw: &Mat<f64>) -> Mat<f64> {
    let mut table = Mat::zeros(raw.nrows(), raw.ncols());
    for (mode, terms) in (1..=degree).flat_map(|degree| combinations(dimension, degree)).enumerate()
    {
        let column = table.col_as_slice_mut(mode);
        vectorised(
            #[inline(always)]
            || {
                for &(term, factor) in terms {
                    add_scaled(column, factor, raw.col_as_slice(term));
                }
            },
        );
    }
    table
}

/// The series of one derivative of the first basis. A mode has no part in polynomials of higher degree than its own.
fn raw_series(dimension: usize, degree: usize, derivative: usize) -> Mat<f64> {
    let modes = count(dimension, degree);
    let (mut all, mut first) = (Mat::zeros(modes, modes), 0);
    for new in (1..=degree).map(|degree| &new_raw_series(dimension, degree)[derivative]) {
        all.submatrix_mut(0, first, new.nrows(), new.ncols()).copy_from(new);
        first += new.ncols();
    }
    all
}

/// The same for the modes of exactly this degree, per derivative.
fn new_raw_series(dimension: usize, degree: usize) -> &'static [Mat<f64>] {
    static KNOWN: ByDegree<Vec<Mat<f64>>> = ByDegree::new();
    KNOWN.get(dimension, degree, || {
        let (interior, first) = (
            Support::interior(dimension),
            if degree == 1 { 0 } else { count(dimension, degree - 1) },
        );
        let rule = SimplexRule::new(interior, degree);
        let analysis = rule.analysis(dimension, interior, degree);
        let raw: Vec<_> = rule
            .points
            .iter()
            .map(|&point| bubbles::<4>(dimension, degree, first, point))
            .collect();
        let series = |k: usize| {
            let rows = count(dimension, degree - k.min(1));
            product(
                analysis.subrows(0, rows),
                Mat::from_fn(raw.len(), raw[0].len(), |q, mode| raw[q][mode][k]).as_ref(),
            )
        };
        (0..=dimension).map(series).collect()
    })
}

/// Each mode of exactly this degree, as a sum of the first basis.
fn combinations(dimension: usize, degree: usize) -> &'static [Vec<(usize, f64)>] {
    static KNOWN: ByDegree<Vec<Vec<(usize, f64)>>> = ByDegree::new();
    KNOWN.get(dimension, degree, || {
        if degree == 1 {
            return (0..=dimension).map(|vertex| vec![(vertex, 1.0)]).collect();
        }
        let stiffness = raw_stiffness(dimension, degree);
        let supports =
            Support::interior(dimension).closure().filter(|support| support.dimension() > 0);
        supports
            .flat_map(|support| orthonormalised(dimension, degree, support, &stiffness))
            .collect()
    })
}

/// The mean of `∇φᵢ·∇φⱼ` for the first basis.
fn raw_stiffness(dimension: usize, degree: usize) -> Mat<f64> {
    let (rows, slopes) = (
        count(dimension, degree - 1),
        Vec::from_iter((1..=dimension).map(|k| raw_series(dimension, degree, k))),
    );
    let gradients = Mat::from_fn(dimension * rows, count(dimension, degree), |i, mode| {
        slopes[i / rows][(i % rows, mode)]
    });
    product(gradients.transpose(), gradients.as_ref())
}

/// Gram–Schmidt for the modes of one support and degree, as the last columns of `L⁻ᵀ` for the Cholesky
/// factor `L` of their stiffness and that of all the modes before them.
fn orthonormalised(
    dimension: usize,
    degree: usize,
    support: Support,
    stiffness: &Mat<f64>,
) -> Vec<Vec<(usize, f64)>> {
    let (modes, own) = (&Order::get(dimension).modes, support.modes(dimension, degree));
    let new = own.len() - support.modes(dimension, degree - 1).len();
    let around = (0..stiffness.nrows())
        .filter(|&i| modes[i].support != support && modes[i].support.contains(support));
    let order: Vec<usize> = around.chain(own.iter().map(|&i| usize::from(i))).collect();
    let n = order.len();
    let mut factor = Mat::from_fn(n, n, |i, j| stiffness[(order[i], order[j])]);
    let mut scratch =
        MemBuffer::new(cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
    cholesky_in_place(
        factor.as_mut(),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut scratch),
        Default::default(),
    )
    .expect("modes that vanish at the vertices have positive energy");
    let mut columns = Mat::from_fn(n, new, |i, j| f64::from(i == n - new + j));
    solve_upper_triangular_in_place(factor.transpose(), columns.as_mut(), Par::Seq);
    (0..new).map(|j| (0..=n - new + j).map(|i| (order[i], columns[(i, j)])).collect()).collect()
}
