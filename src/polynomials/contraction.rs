//! The innermost loop of sum factorisation, with vector instructions chosen at run time.

use pulp::{Arch, Simd, WithSimd};

use super::table::{Strided, View};

/// `output[o, i, n] (+)= Σₖ matrix[i, k] input[o, k, n]`, where `n < inner` runs fastest.
pub(super) fn contract(matrix: View, input: &[f64], inner: usize, output: &mut [f64], add: bool) {
    if matrix.columns == 0 && !add {
        output.fill(0.0);
    }
    if output.is_empty() || input.is_empty() {
        return;
    }
    let contraction = Contraction { matrix, input, inner, output, add };
    // Rows are short, so the vector is chosen to fit them: the widest that a row fills.
    let width = if inner == 1 { matrix.rows } else { inner };
    match Arch::new() {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(simd) if (4..8).contains(&width) => Simd::vectorize(*simd, contraction),
        _ if width < 4 => Simd::vectorize(pulp::Scalar::new(), contraction),
        arch => arch.dispatch(contraction),
    }
}

struct Contraction<'a> {
    matrix: View<'a>,
    input: &'a [f64],
    inner: usize,
    output: &'a mut [f64],
    add: bool,
}

impl WithSimd for Contraction<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { matrix, input, inner, output, add } = self;
        let depth = matrix.columns;
        let (rows, width) =
            if inner == 1 { (input.len() / depth, matrix.rows) } else { (matrix.rows, inner) };
        let (mut input, mut output) = (input, output);
        while !output.is_empty() {
            let (left, right) = match inner {
                1 => (Strided { entries: input, stride: depth }, matrix.by_columns),
                _ => (matrix.by_rows, Strided { entries: input, stride: inner }),
            };
            let slab;
            (slab, output) = output.split_at_mut(rows * width);
            Product { left, right, depth, width, add }.run(simd, slab);
            input = input.get(depth * inner..).unwrap_or_default();
        }
    }
}

/// A product of matrices stored by rows, vectorised along the rows of the result.
struct Product<'a> {
    left: Strided<'a>,
    right: Strided<'a>,
    depth: usize,
    /// At least one vector.
    width: usize,
    add: bool,
}

impl Product<'_> {
    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, mut output: &mut [f64]) {
        let mut row = 0;
        // One vector per row leaves too few sums in flight to hide the latency of each.
        while self.width == S::F64_LANES && output.len() >= 8 * self.width {
            let (block, rest) = output.split_at_mut(8 * self.width);
            self.tile::<S, 8, 1>(simd, self.left_rows(row), [0], block);
            (output, row) = (rest, row + 8);
        }
        while output.len() >= 4 * self.width {
            let (block, rest) = output.split_at_mut(4 * self.width);
            self.rows::<S, 4>(simd, row, block);
            (output, row) = (rest, row + 4);
        }
        if output.len() == 3 * self.width {
            self.rows::<S, 3>(simd, row, output);
        } else if output.len() == 2 * self.width {
            self.rows::<S, 2>(simd, row, output);
        } else if !output.is_empty() {
            self.rows::<S, 1>(simd, row, output);
        }
    }

    #[inline(always)]
    fn left_rows<const R: usize>(&self, first: usize) -> [&[f64]; R] {
        let mut left = [&[][..]; R];
        for r in 0..R {
            left[r] = &self.left.entries[(first + r) * self.left.stride..][..self.depth];
        }
        left
    }

    /// The last vector of a row overlaps the one before it, so that no load or store is partial.
    #[inline(always)]
    fn rows<S: Simd, const R: usize>(&self, simd: S, row: usize, output: &mut [f64]) {
        let (left, lanes, mut column) = (self.left_rows(row), S::F64_LANES, 0);
        if self.width.div_ceil(lanes) % 2 == 1 {
            self.tile::<S, R, 1>(simd, left, [0], output);
            column = lanes;
        }
        // A single row needs more vectors at once to hide the latency of each sum.
        while R == 1 && column + 4 * lanes <= self.width {
            self.tile::<S, R, 4>(simd, left, [0, 1, 2, 3].map(|v| column + v * lanes), output);
            column += 4 * lanes;
        }
        while column < self.width {
            self.tile::<S, R, 2>(
                simd,
                left,
                [column, (column + lanes).min(self.width - lanes)],
                output,
            );
            column += 2 * lanes;
        }
    }

    /// `R` rows by `V` vectors of the result, held in registers.
    #[inline(always)]
    fn tile<S: Simd, const R: usize, const V: usize>(
        &self,
        simd: S,
        left: [&[f64]; R],
        columns: [usize; V],
        output: &mut [f64],
    ) {
        let mut sums = [[simd.splat_f64s(0.0); V]; R];
        if self.add {
            for r in 0..R {
                for v in 0..V {
                    sums[r][v] = load::<S>(output, r * self.width + columns[v]);
                }
            }
        }
        for k in 0..self.depth {
            for v in 0..V {
                let right = load::<S>(self.right.entries, k * self.right.stride + columns[v]);
                for r in 0..R {
                    sums[r][v] =
                        simd.mul_add_e_f64s(simd.splat_f64s(left[r][k]), right, sums[r][v]);
                }
            }
        }
        for r in 0..R {
            for v in 0..V {
                S::as_mut_simd_f64s(&mut output[r * self.width + columns[v]..][..S::F64_LANES]).0
                    [0] = sums[r][v];
            }
        }
    }
}

#[inline(always)]
fn load<S: Simd>(values: &[f64], start: usize) -> S::f64s {
    S::as_simd_f64s(&values[start..][..S::F64_LANES]).0[0]
}
