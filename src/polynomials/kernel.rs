//! The innermost loops, with vector instructions chosen at run time.

use pulp::{Arch, Simd, WithSimd};

use super::table::{Strided, View};

/// `output[o, i, n] (+)= Σₖ matrix[i, k] input[o, k, n]`, where `n < inner` runs fastest.
pub(super) fn contract(matrix: View, input: &[f64], inner: usize, output: &mut [f64], add: bool) {
    if matrix.columns == 0 && !add {
        output.fill(0.0);
    }
    if !output.is_empty() && !input.is_empty() {
        Arch::new().dispatch(Contraction { matrix, input, inner, output, add });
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
        if inner == 1 {
            let left = Strided { entries: input, stride: depth };
            let product =
                Product { left, right: matrix.by_columns, depth, width: matrix.rows, add };
            return product.run(simd, output);
        }
        let outputs = output.chunks_exact_mut(matrix.rows * inner);
        for (input, output) in input.chunks_exact(depth * inner).zip(outputs) {
            let right = Strided { entries: input, stride: inner };
            Product { left: matrix.by_rows, right, depth, width: inner, add }.run(simd, output);
        }
    }
}

/// A product of matrices stored by rows, vectorised along the rows of the result.
struct Product<'a> {
    left: Strided<'a>,
    right: Strided<'a>,
    depth: usize,
    width: usize,
    add: bool,
}

impl Product<'_> {
    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, mut output: &mut [f64]) {
        let mut row = 0;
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
    fn rows<S: Simd, const R: usize>(&self, simd: S, row: usize, output: &mut [f64]) {
        let mut left = [&[][..]; R];
        for r in 0..R {
            left[r] = &self.left.entries[(row + r) * self.left.stride..][..self.depth];
        }
        let mut column = 0;
        while column + S::F64_LANES < self.width {
            let count = (self.width - column).min(2 * S::F64_LANES);
            self.tile::<S, R, 2>(simd, left, column, count, output);
            column += count;
        }
        if column < self.width {
            self.tile::<S, R, 1>(simd, left, column, self.width - column, output);
        }
    }

    /// `R` rows by `V` vectors of the result, held in registers. The last vector may be partial.
    #[inline(always)]
    fn tile<S: Simd, const R: usize, const V: usize>(
        &self,
        simd: S,
        left: [&[f64]; R],
        column: usize,
        count: usize,
        output: &mut [f64],
    ) {
        let mut sums = [[simd.splat_f64s(0.0); V]; R];
        if self.add {
            for r in 0..R {
                sums[r] = load(simd, &output[r * self.width + column..][..count]);
            }
        }
        for k in 0..self.depth {
            let right: [_; V] =
                load(simd, &self.right.entries[k * self.right.stride + column..][..count]);
            for r in 0..R {
                let factor = simd.splat_f64s(left[r][k]);
                for v in 0..V {
                    sums[r][v] = simd.mul_add_e_f64s(factor, right[v], sums[r][v]);
                }
            }
        }
        for r in 0..R {
            let out = &mut output[r * self.width + column..][..count];
            let (full, last) = out.split_at_mut((V - 1) * S::F64_LANES);
            S::as_mut_simd_f64s(full).0.copy_from_slice(&sums[r][..V - 1]);
            simd.partial_store_f64s(last, sums[r][V - 1]);
        }
    }
}

#[inline(always)]
fn load<S: Simd, const V: usize>(simd: S, values: &[f64]) -> [S::f64s; V] {
    let (full, last) = values.split_at((V - 1) * S::F64_LANES);
    let mut vectors = [simd.partial_load_f64s(last); V];
    vectors[..V - 1].copy_from_slice(S::as_simd_f64s(full).0);
    vectors
}

/// Runs plain loops compiled for the vector instructions of this processor.
#[inline]
pub(crate) fn vectorised<R>(loops: impl FnOnce() -> R) -> R {
    Arch::new().dispatch(loops)
}

/// `Σ aᵢ bᵢ`, in eight interleaved partial sums whatever the processor.
#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    debug_assert_eq!(a.len(), b.len());
    let ((a_chunks, a_rest), (b_chunks, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    let halves = [sums[0] + sums[4], sums[1] + sums[5], sums[2] + sums[6], sums[3] + sums[7]];
    (halves[0] + halves[2]) + (halves[1] + halves[3]) + rest
}

/// `y += factor · x`.
#[inline]
pub(crate) fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    debug_assert_eq!(x.len(), y.len());
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}
