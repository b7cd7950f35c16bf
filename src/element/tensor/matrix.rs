//! The matrix of a cell: from one-dimensional matrices where the weights are constant, and by sum
//! factorisation in `O(p^(2D+1))` operations where they are not.

use std::array::from_fn;

use super::operator::TensorForm;
use crate::base::buffer::Buffer;
use crate::base::kernel::{add_scaled, dot};
use crate::element::integral::{Entry, Integral};
use crate::polynomials::rule::{Grid, grid_shape, modal};
use crate::polynomials::table::{BySize, View};
use crate::polynomials::tensor::{Shape, Tensor, offset, size, strides};

/// The shape functions that a matrix is for. Row `mode · components + c` is component `c` of a mode.
struct Basis<'a, const D: usize> {
    shape: Shape<D>,
    modes: &'a [[usize; D]],
    components: usize,
    symmetric: bool,
}

impl<const D: usize> Basis<'_, D> {
    fn len(&self) -> usize {
        self.modes.len() * self.components
    }
}

impl<const D: usize> TensorForm<D> {
    /// The matrix for some `modes` of a tensor, by columns.
    pub(crate) fn matrix(
        &self,
        shape: Shape<D>,
        modes: &[[usize; D]],
        components: usize,
        symmetric: bool,
    ) -> Buffer {
        let basis = Basis { shape, modes, components, symmetric };
        let mut matrix = Buffer::zeros(basis.len() * basis.len());
        for integral in self.integrals().iter() {
            match integral.grid {
                None => add_constant(integral, &basis, &mut matrix),
                Some(grid) => add_varying(integral, grid, &basis, &mut matrix),
            }
        }
        matrix
    }
}

/// Each entry of the form is a Kronecker product of banded matrices.
fn add_constant<const D: usize>(integral: &Integral<D>, basis: &Basis<D>, matrix: &mut [f64]) {
    let mut positions = vec![None; size(basis.shape)];
    for (position, &mode) in basis.modes.iter().enumerate() {
        positions[offset(basis.shape, mode)] = Some(position * basis.components);
    }
    for entry in &integral.entries {
        let band = |axis: usize| {
            band([entry.test.order(axis), entry.trial.order(axis)], basis.shape[axis])
        };
        let mut outer = vec![(0, 0, integral.detuning(entry) * integral.row(entry)[0])];
        for (axis, stride) in strides(basis.shape).into_iter().enumerate().skip(1) {
            let times = |&(i, j, a): &Nonzero| {
                band(axis).iter().map(move |&(k, l, b)| (i + k * stride, j + l * stride, a * b))
            };
            outer = outer.iter().flat_map(times).collect();
        }
        let (test, trial) = (usize::from(entry.test.component), usize::from(entry.trial.component));
        let first = band(0);
        for (i, j, a) in outer {
            for &(k, l, b) in first {
                if let (Some(row), Some(column)) = (positions[i + k], positions[j + l]) {
                    matrix[(column + trial) * basis.len() + row + test] += a * b;
                }
            }
        }
    }
}

/// Row, column and value.
type Nonzero = (usize, usize, f64);

/// The nonzero integrals of products of two shape functions, differentiated as `orders` says.
fn band(orders: [usize; 2], count: usize) -> &'static [Nonzero] {
    static BANDS: [BySize<Vec<Nonzero>>; 4] = [const { BySize::new() }; 4];
    BANDS[2 * orders[0] + orders[1]].get(count, |count| {
        let [test, trial] = orders.map(|order| modal(order, count));
        let near = |j: usize| (j.saturating_sub(3)..count.min(j + 4)).map(move |i| (i, j));
        let integrals =
            (0..count).flat_map(near).map(|(i, j)| (i, j, dot(test.column(i), trial.column(j))));
        integrals.filter(|nonzero| nonzero.2 != 0.0).collect()
    })
}

fn add_varying<const D: usize>(
    integral: &Integral<D>,
    grid: Grid<'static, D>,
    basis: &Basis<D>,
    matrix: &mut [f64],
) {
    let mut entries: Vec<Entry> = integral.entries.clone();
    let components = |entry: &Entry| [entry.test.component, entry.trial.component].map(usize::from);
    entries.sort_by_key(|entry| {
        (components(entry), (0..D).rev().fold(0, |key, axis| 4 * key + orders_key(entry, axis)))
    });
    for entries in entries.chunk_by(|a, b| components(a) == components(b)) {
        let alike = entries.chunk_by(|a, b| orders_key(a, D - 1) == orders_key(b, D - 1));
        let partial = |alike: &[Entry]| {
            (
                products(grid, basis.shape, &alike[0], D - 1),
                contract_pairs(integral, grid, basis.shape, alike, D - 1),
            )
        };
        add_last_axis(
            &alike.map(partial).collect::<Vec<_>>(),
            basis,
            components(&entries[0]),
            matrix,
        );
    }
}

/// Finishes the contraction for one trial function along the last axis at a time, which keeps the
/// work in the cache and lets a symmetric form skip half of it.
fn add_last_axis<const D: usize>(
    partials: &[(View, Tensor<D>)],
    basis: &Basis<D>,
    [test, trial]: [usize; 2],
    matrix: &mut [f64],
) {
    let (count, n, is_mirrored) =
        (basis.shape[D - 1], basis.len(), basis.symmetric && test == trial);
    let mut shape = basis.shape.map(|count| count * count);
    // The position of each mode in the matrix, and its offset as a test function; by rising last index.
    let mut modes: Vec<_> = basis
        .modes
        .iter()
        .zip(0..)
        .map(|(&mode, i)| (mode, i * basis.components, offset(shape, mode)))
        .collect();
    modes.sort_unstable_by_key(|mode| mode.2);
    let mut done = 0;
    for columns in modes.chunk_by(|a, b| a.0[D - 1] == b.0[D - 1]) {
        let last = columns[0].0[D - 1];
        shape[D - 1] = if is_mirrored { last + 1 } else { count };
        let mut slab = Tensor::zeros(shape, 1);
        for (products, partial) in partials {
            let rows =
                products.block(count * last..count * last + shape[D - 1], 0..products.columns);
            partial.view().add_along(D - 1, rows, &mut slab.values);
        }
        let rows = if is_mirrored { &modes[..done + columns.len()] } else { &modes[..] };
        for &(mode, column, _) in columns {
            let slab = &slab.values[offset(
                shape,
                from_fn(|a| if a + 1 < D { mode[a] * basis.shape[a] } else { 0 }),
            )..];
            let out = &mut matrix[(column + trial) * n + test..];
            rows.iter().for_each(|&(_, row, at)| out[row] += slab[at]);
            if is_mirrored {
                modes[..done].iter().for_each(|&(_, row, at)| {
                    matrix[(row + test) * n + column + trial] += slab[at]
                });
            }
        }
        done += columns.len();
    }
}

fn products<const D: usize>(
    grid: Grid<'static, D>,
    counts: Shape<D>,
    entry: &Entry,
    axis: usize,
) -> View<'static> {
    grid[axis].products([entry.test.order(axis), entry.trial.order(axis)], counts[axis])
}

fn orders_key(entry: &Entry, axis: usize) -> usize {
    2 * entry.test.order(axis) + entry.trial.order(axis)
}

/// The sum of the entries' weights, with the points of the first `axes` axes summed against pairs
/// of shape functions. Entries that agree along the later axes, which cost most, share that work.
fn contract_pairs<const D: usize>(
    integral: &Integral<D>,
    grid: Grid<'static, D>,
    counts: Shape<D>,
    entries: &[Entry],
    axes: usize,
) -> Tensor<D> {
    let points = grid_shape(grid);
    let mut sum =
        Tensor::zeros(from_fn(|a| if a < axes { counts[a] * counts[a] } else { points[a] }), 1);
    let Some(axis) = axes.checked_sub(1) else {
        entries.iter().for_each(|entry| {
            add_scaled(&mut sum.values, integral.detuning(entry), integral.row(entry))
        });
        return sum;
    };
    for alike in entries.chunk_by(|a, b| orders_key(a, axis) == orders_key(b, axis)) {
        let products = products(grid, counts, &alike[0], axis);
        contract_pairs(integral, grid, counts, alike, axis).view().add_along(
            axis,
            products,
            &mut sum.values,
        );
    }
    sum
}
