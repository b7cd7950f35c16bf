//! Static condensation: the interior modes of a cell are eliminated before anything is assembled.
//!
//! With `P Aᵢᵢ = L U` (or `L Lᵀ`), `Y = L⁻¹ P Aᵢₛ` and `Zᵀ = Aₛᵢ U⁻¹`, the skeleton is left with the
//! Schur complement `Aₛₛ − Zᵀ Y`.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place,
};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};

use super::operator::CellOperator;
use crate::polynomials::kernel::{add_scaled, dot, vectorised};
use crate::polynomials::tensor::Shape;

/// All matrices are stored by columns.
#[derive(Debug)]
pub(crate) struct Condensed {
    pub interior: usize,
    pub skeleton: usize,
    pub schur: Vec<f64>,
    factors: Vec<f64>,
    y: Vec<f64>,
    /// `P` and `Z`, unless the interior has a Cholesky factor.
    unsymmetric: Option<(Vec<u32>, Vec<f64>)>,
}

impl Condensed {
    /// Condenses the matrix for `modes`, of which the first `interior` are eliminated.
    pub(crate) fn new<const D: usize>(
        operator: &CellOperator<D>,
        shape: Shape<D>,
        modes: &[[usize; D]],
        interior: usize,
        symmetric: bool,
    ) -> Self {
        let components = operator.stiffness.len();
        let n = modes.len() * components;
        let matrix = operator.matrix(shape, modes);
        Self::eliminate(
            MatRef::from_column_major_slice(&matrix, n, n),
            interior * components,
            symmetric,
        )
    }

    /// Condenses any matrix whose first `interior` modes are to be eliminated.
    pub(crate) fn eliminate(matrix: MatRef<f64>, interior: usize, symmetric: bool) -> Self {
        let skeleton = matrix.nrows() - interior;
        let (ii, is, si, ss) = matrix.split_at(interior, interior);
        let mut condensed = Self {
            interior,
            skeleton,
            schur: copy(ss),
            factors: copy(ii),
            y: copy(is),
            unsymmetric: None,
        };
        if interior == 0 {
            return condensed;
        }
        if !(symmetric && condensed.factor_cholesky()) {
            condensed.factors = copy(ii);
            condensed.factor_lu(is, si);
        }
        let z = condensed.unsymmetric.as_ref().map_or(&condensed.y, |lu| &lu.1);
        let [z, y] =
            [z, &condensed.y].map(|m| MatRef::from_column_major_slice(m, interior, skeleton));
        let schur = MatMut::from_column_major_slice_mut(&mut condensed.schur, skeleton, skeleton);
        matmul(schur, Accum::Add, z.transpose(), y, -1.0, Par::Seq);
        condensed
    }

    fn factor_cholesky(&mut self) -> bool {
        let n = self.interior;
        let mut factors = MatMut::from_column_major_slice_mut(&mut self.factors, n, n);
        let mut scratch =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut scratch);
        if cholesky_in_place(
            factors.rb_mut(),
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        )
        .is_err()
        {
            return false;
        }
        let y = MatMut::from_column_major_slice_mut(&mut self.y, n, self.skeleton);
        solve_lower_triangular_in_place(factors.rb(), y, Par::Seq);
        true
    }

    fn factor_lu(&mut self, is: MatRef<f64>, si: MatRef<f64>) {
        let n = self.interior;
        let mut factors = MatMut::from_column_major_slice_mut(&mut self.factors, n, n);
        let mut scratch =
            MemBuffer::new(lu_in_place_scratch::<u32, f64>(n, n, Par::Seq, Default::default()));
        let (mut rows, mut inverse) = (vec![0_u32; n], vec![0_u32; n]);
        lu_in_place(
            factors.rb_mut(),
            &mut rows,
            &mut inverse,
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        );
        for (j, column) in self.y.chunks_exact_mut(n).enumerate() {
            column.iter_mut().zip(&rows).for_each(|(entry, &row)| *entry = is[(row as usize, j)]);
        }
        let mut z = copy(si.transpose());
        let [y_matrix, z_matrix] =
            [&mut self.y, &mut z].map(|m| MatMut::from_column_major_slice_mut(m, n, self.skeleton));
        solve_unit_lower_triangular_in_place(factors.rb(), y_matrix, Par::Seq);
        solve_lower_triangular_in_place(factors.rb().transpose(), z_matrix, Par::Seq);
        self.unsymmetric = Some((rows, z));
    }

    /// Whether the interior block was symmetric and positive definite.
    pub(crate) fn is_definite(&self) -> bool {
        self.unsymmetric.is_none()
    }

    /// Turns a load `[rᵢ, rₛ]` into `[w, rₛ − Zᵀ w]` with `w = L⁻¹ P rᵢ`.
    pub(crate) fn forward(&self, load: &mut [f64]) {
        let n = self.interior;
        if n == 0 {
            return;
        }
        let (w, skeleton) = load.split_at_mut(n);
        if let Some((rows, _)) = &self.unsymmetric {
            let original = crate::polynomials::buffer::Buffer::copy_of(w);
            w.iter_mut().zip(rows).for_each(|(w, &row)| *w = original[row as usize]);
        }
        vectorised(
            #[inline(always)]
            || {
                for (j, column) in self.factors.chunks_exact(n).enumerate() {
                    if self.unsymmetric.is_none() {
                        w[j] /= column[j];
                    }
                    let (done, rest) = w.split_at_mut(j + 1);
                    add_scaled(rest, -done[j], &column[j + 1..]);
                }
                let z = self.unsymmetric.as_ref().map_or(&self.y, |lu| &lu.1);
                for (load, column) in skeleton.iter_mut().zip(z.chunks_exact(n)) {
                    *load -= dot(column, w);
                }
            },
        );
    }

    /// Turns `[w, uₛ]` into the solution `[U⁻¹ (w − Y uₛ), uₛ]`.
    pub(crate) fn backward(&self, values: &mut [f64]) {
        let n = self.interior;
        if n == 0 {
            return;
        }
        let (w, skeleton) = values.split_at_mut(n);
        vectorised(
            #[inline(always)]
            || {
                for (&value, column) in skeleton.iter().zip(self.y.chunks_exact(n)) {
                    add_scaled(w, -value, column);
                }
                for (j, column) in self.factors.chunks_exact(n).enumerate().rev() {
                    if self.unsymmetric.is_none() {
                        w[j] = (w[j] - dot(&column[j + 1..], &w[j + 1..])) / column[j];
                    } else {
                        w[j] /= column[j];
                        let (rest, done) = w.split_at_mut(j);
                        add_scaled(rest, -done[0], &column[..j]);
                    }
                }
            },
        );
    }
}

fn copy(matrix: MatRef<f64>) -> Vec<f64> {
    let mut values = Vec::with_capacity(matrix.nrows() * matrix.ncols());
    for column in matrix.col_iter() {
        match column.try_as_col_major() {
            Some(contiguous) => values.extend_from_slice(contiguous.as_slice()),
            None => values.extend(column.iter()),
        }
    }
    values
}
