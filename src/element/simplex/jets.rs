//! The products and energies of straight simplices with constant coefficients, `W` cells at a time.
//!
//! The cells of a *batch* share their degree, and so their reference tables. Each is one lane of every
//! vector, so that a table is read once for all and each step is a plain matrix product.

use std::array::from_fn;

use crate::base::buffer::Buffer;
use crate::base::kernel::vectorised;
use crate::element::Energy;
use crate::element::surrogate::Surrogate;
use crate::polynomials::simplex::tables::{Moments, Tables};
use crate::polynomials::simplex::{count, degree_of};
use crate::polynomials::tensor::TensorRef;

/// The cells of a full batch: one vector of the widest kind.
pub(crate) const BATCH: usize = 8;

/// The series of up to `W` functions in orthonormal polynomials.
///
/// Per component they are its `D` reference derivatives, the derivative fastest, and then its value.
pub(super) struct Jets<const D: usize, const W: usize> {
    tables: &'static Tables,
    series: Buffer,
    components: usize,
    modes: usize,
    /// The terms of all derivatives, and those of the value; the latter is zero if it is not needed.
    slopes: usize,
    values: usize,
}

impl<const D: usize, const W: usize> Jets<D, W> {
    /// The functions must have one shape.
    #[inline(always)]
    pub(super) fn of(functions: &[TensorRef<D>], has_values: bool) -> Self {
        let (modes, components) = (functions[0].shape[0], functions[0].channel_count());
        let degree = degree_of(D, modes);
        let (slopes, values) = (D * count(D, degree - 1), if has_values { modes } else { 0 });
        let (tables, length) = (Tables::get(D, degree), (slopes + values) * W);
        let (mut series, mut gathered) =
            (Buffer::dirty(components * length), Buffer::dirty(modes * W));
        if functions.len() < W {
            gathered.fill(0.0);
        }
        for c in 0..components {
            let rows = gathered.as_chunks_mut::<W>().0;
            for (lane, u) in functions.iter().enumerate().take(W) {
                for (row, &value) in rows.iter_mut().zip(&u.values[c * modes..]) {
                    row[lane] = value;
                }
            }
            let (of_slopes, of_value) = series[c * length..][..length].split_at_mut(slopes * W);
            if has_values {
                tables.values.times(rows.as_flattened(), W, of_value);
            }
            for vertex in 1..=D {
                rows[vertex] = from_fn(|lane| rows[vertex][lane] - rows[0][lane]);
            }
            tables.gradients.times(rows[1..].as_flattened(), W, of_slopes);
        }
        Self { tables, series, components, modes, slopes, values }
    }

    /// The terms of one component.
    #[inline(always)]
    fn terms(&self, component: usize) -> &[[f64; W]] {
        let length = self.slopes + self.values;
        &self.series.as_chunks().0[component * length..][..length]
    }

    /// Sets `test` to the series that the test functions of component `v` are paired with. Each cell has one set
    /// of `weights` per pair of components, the trial function's fastest.
    #[inline(always)]
    fn weigh(&self, weights: &[&[Moments]], v: usize, test: &mut [[f64; W]]) {
        test.fill([0.0; W]);
        for w in 0..self.components {
            let mut lanes = [[0.0; W]; 16];
            for (lane, own) in weights.iter().enumerate().take(W) {
                let own = &own[v * self.components + w];
                for a in 0..=D {
                    for b in 0..=D {
                        lanes[4 * a + b][lane] = own[4 * a + b];
                    }
                }
            }
            let trial = self.terms(w);
            let pairs =
                test[..self.slopes].as_chunks_mut::<D>().0.iter_mut().zip(trial.as_chunks::<D>().0);
            for (test, trial) in pairs {
                for a in 0..D {
                    let mut sum = test[a];
                    for b in 0..D {
                        add_products(&mut sum, &lanes[4 * a + b + 5], &trial[b]);
                    }
                    test[a] = sum;
                }
            }
            if test.len() > self.slopes {
                self.weigh_values(&lanes, trial, test);
            }
        }
    }

    /// Adds the terms that have a value on either side.
    #[inline(always)]
    fn weigh_values(&self, lanes: &[[f64; W]; 16], trial: &[[f64; W]], test: &mut [[f64; W]]) {
        let ((slopes, values), (test_slopes, test_values)) =
            (trial.split_at(self.slopes), test.split_at_mut(self.slopes));
        for (test, trial) in test_values.iter_mut().zip(values) {
            add_products(test, &lanes[0], trial);
        }
        for a in (0..D).filter(|&a| lanes[a + 1] != [0.0; W] || lanes[4 * a + 4] != [0.0; W]) {
            for k in 0..self.slopes / D {
                add_products(&mut test_values[k], &lanes[a + 1], &slopes[D * k + a]);
                add_products(&mut test_slopes[D * k + a], &lanes[4 * a + 4], &values[k]);
            }
        }
    }

    /// Adds `factor · a(u, ·)` to each cell's block.
    #[inline(always)]
    fn add_tested(&self, weights: &[&[Moments]], factor: f64, blocks: &mut [&mut [f64]]) {
        let mut scratch = Buffer::dirty((self.slopes + self.values + self.modes + self.values) * W);
        let (test, rest) = scratch.as_chunks_mut::<W>().0.split_at_mut(self.slopes + self.values);
        let (moments, of_values) = rest.split_at_mut(self.modes);
        for v in 0..self.components {
            self.weigh(weights, v, test);
            let (slopes, values) = test.as_flattened().split_at(self.slopes * W);
            self.tables.gradients.transposed_times(slopes, W, moments[1..].as_flattened_mut());
            moments[0] =
                from_fn(|lane| (1..=D).fold(0.0, |sum, vertex| sum - moments[vertex][lane]));
            if self.values > 0 {
                self.tables.values.transposed_times(values, W, of_values.as_flattened_mut());
                for (sum, more) in
                    moments.as_flattened_mut().iter_mut().zip(of_values.as_flattened())
                {
                    *sum += more;
                }
            }
            for (lane, block) in blocks.iter_mut().enumerate().take(W) {
                for (out, row) in block[v * self.modes..].iter_mut().zip(&*moments) {
                    *out += factor * row[lane];
                }
            }
        }
    }

    #[inline(always)]
    fn energies(&self, weights: &[&[Moments]], energies: &mut [Energy]) {
        let mut scratch = Buffer::dirty(self.slopes * W);
        let test = scratch.as_chunks_mut::<W>().0;
        for v in 0..self.components {
            self.weigh(weights, v, test);
            let (slopes, values) = self.terms(v).split_at(self.slopes);
            let [gradients, squares] = [dots(slopes, test), dots(values, values)];
            for (lane, (energy, own)) in energies.iter_mut().zip(weights).enumerate() {
                energy.gradient += gradients[lane];
                energy.value += own[v * (self.components + 1)][0].max(0.0) * squares[lane];
            }
        }
    }

    #[inline(always)]
    fn energies_by_degree(&self, surrogates: &[&[Surrogate<D>]], energies: &mut [Vec<f64>]) {
        let (degree, reference) = (degree_of(D, self.modes), f64::from(1 << D));
        let below = |k: usize| if k == 0 { 0 } else { count(D, k - 1) };
        energies.iter_mut().for_each(|energies| *energies = vec![0.0; degree + 1]);
        for c in 0..self.components {
            let (slopes, values) = self.terms(c).split_at(self.slopes);
            for k in 0..=degree {
                let slopes = &slopes[D * below(k.max(1) - 1)..D * below(k)];
                let values = values.get(below(k)..count(D, k)).unwrap_or_default();
                let [gradients, squares] = [dots(slopes, slopes), dots(values, values)];
                for (lane, (energies, own)) in energies.iter_mut().zip(surrogates).enumerate() {
                    let own = &own[c % own.len()];
                    energies[k] +=
                        reference * (own.along[0] * gradients[lane] + own.mass * squares[lane]);
                }
            }
        }
    }
}

#[inline(always)]
fn add_products<const W: usize>(sums: &mut [f64; W], a: &[f64; W], b: &[f64; W]) {
    for lane in 0..W {
        sums[lane] += a[lane] * b[lane];
    }
}

#[inline(always)]
fn dots<const W: usize>(a: &[[f64; W]], b: &[[f64; W]]) -> [f64; W] {
    let mut sums = [0.0; W];
    for (a, b) in a.iter().zip(b) {
        add_products(&mut sums, a, b);
    }
    sums
}

/// What is to be made of the jets of some cells. Each slice has an item per cell.
pub(super) enum Job<'a, 'b, const D: usize> {
    /// Adds `factor · a(u, ·)` to the blocks.
    Products { weights: &'a [&'a [Moments]], factor: f64, blocks: &'a mut [&'b mut [f64]] },
    /// Adds the positive terms of the form.
    Energies { weights: &'a [&'a [Moments]], energies: &'a mut [Energy] },
    /// See [`energies_by_degree`](super::energies_by_degree).
    ByDegree { surrogates: &'a [&'a [Surrogate<D>]], energies: &'a mut [Vec<f64>] },
}

impl<const D: usize> Job<'_, '_, D> {
    /// For up to [`BATCH`] functions of one shape. Values are formed only if any form `has_values`.
    pub(super) fn run(self, functions: &[TensorRef<D>], has_values: bool) {
        if functions.len() == 1 {
            self.in_lanes::<1>(functions, has_values)
        } else {
            self.in_lanes::<BATCH>(functions, has_values)
        }
    }

    fn in_lanes<const W: usize>(self, functions: &[TensorRef<D>], has_values: bool) {
        vectorised(
            #[inline(always)]
            || {
                let jets = Jets::<D, W>::of(functions, has_values);
                match self {
                    Self::Products { weights, factor, blocks } => {
                        jets.add_tested(weights, factor, blocks)
                    }
                    Self::Energies { weights, energies } => jets.energies(weights, energies),
                    Self::ByDegree { surrogates, energies } => {
                        jets.energies_by_degree(surrogates, energies)
                    }
                }
            },
        );
    }
}
