//! The weights of a form at the points of a rule, in the reference coordinates of a cell of either shape.

use std::array::from_fn;

use super::{DETUNING, Energy, Traits};
use crate::base::buffer::Buffer;
use crate::base::kernel::{add_scaled, dot, vectorised};
use crate::mesh::geometry::Matrix;
use crate::polynomials::rule::Grid;
use crate::polynomials::tensor::{Tensor, TensorRef};
use crate::problem::equation::Term;
use crate::problem::{Coefficient, Equation, Operand};

/// A component's value (`derivative` 0) or its derivative along reference axis `derivative − 1`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Channel {
    pub component: u8,
    pub derivative: u8,
}

impl Channel {
    /// The order of its derivative along an axis.
    pub(super) fn order(self, axis: usize) -> usize {
        usize::from(usize::from(self.derivative) == axis + 1)
    }
}

/// One product of a test and a trial channel, with the row of `values` that weighs it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Entry {
    pub test: Channel,
    pub trial: Channel,
    pub row: u16,
}

/// An integral over the cell or over one of its faces, in reference coordinates.
#[derive(Debug, Clone)]
pub(super) struct Integral<const D: usize> {
    /// That of a tensor cell, unless all weights are constant: orthogonality then takes the place of quadrature.
    pub grid: Option<Grid<'static, D>>,
    pub entries: Vec<Entry>,
    /// Rows of one number, or of one per point with the quadrature weight included.
    pub values: Vec<f64>,
    pub row_length: usize,
    /// Whether all its terms belong to the strain energy, as those of the hoop strain do.
    pub is_all_strain: bool,
}

/// A function's values and reference derivatives, by derivative, each with a channel per component.
pub(super) type Jet<const D: usize> = [Option<Tensor<D>>; 4];

impl<const D: usize> Integral<D> {
    /// The terms of an equation, with no grid yet. `inverses` has a row per entry of the inverse Jacobian,
    /// and `weighted` gives a term's coefficient times the measure of each point.
    pub(super) fn pulled_back<E>(
        equation: &Equation<D>,
        symmetric: bool,
        inverses: &[f64],
        weighted: impl Fn(&Term<D>) -> Result<Buffer, E>,
    ) -> Result<Self, E> {
        let mut sums = Sums::new(inverses.len() / (D * D), symmetric);
        let mut previous: Option<(&Coefficient<D>, Buffer)> = None;
        for term in &equation.terms {
            let values = match previous.take() {
                Some((coefficient, values)) if coefficient.same_as(&term.coefficient) => values,
                _ => weighted(term)?,
            };
            for (test, test_factors) in channels::<D>(term.test, inverses) {
                for (trial, trial_factors) in channels::<D>(term.trial, inverses) {
                    sums.add(test, trial, term.factor, &values, [test_factors, trial_factors]);
                }
            }
            previous = Some((&term.coefficient, values));
        }
        Ok(Self { is_all_strain: equation.has_hoop_strain(), ..sums.finish(None) })
    }

    pub(super) fn row(&self, entry: &Entry) -> &[f64] {
        &self.values[usize::from(entry.row) * self.row_length..][..self.row_length]
    }

    /// Empty where the form has no such entry.
    pub(super) fn row_of(&self, test: Channel, trial: Channel) -> &[f64] {
        let entry = self.entries.iter().find(|entry| (entry.test, entry.trial) == (test, trial));
        entry.map_or(&[], |entry| self.row(entry))
    }

    fn is_negative_reaction(&self, entry: &Entry) -> bool {
        entry.test.derivative == 0
            && entry.trial.derivative == 0
            && self.row(entry).iter().any(|&value| value < 0.0)
    }

    /// The factor of an entry in a matrix; see [`DETUNING`].
    pub(super) fn detuning(&self, entry: &Entry) -> f64 {
        if self.is_negative_reaction(entry) { DETUNING } else { 1.0 }
    }

    pub(super) fn traits(&self) -> Traits {
        let is_energy_term = |entry: &Entry| {
            entry.test == entry.trial || (entry.test.derivative > 0 && entry.trial.derivative > 0)
        };
        Traits {
            has_negative_reaction: self
                .entries
                .iter()
                .any(|entry| self.is_negative_reaction(entry)),
            has_only_energy_terms: self.is_all_strain || self.entries.iter().all(is_energy_term),
        }
    }

    /// Whether the diffusion of a component is plainly positive definite at every point.
    pub(super) fn is_elliptic(&self, component: u8) -> bool {
        let channel = |axis: usize| Channel { component, derivative: axis as u8 + 1 };
        let rows: [[&[f64]; D]; D] = from_fn(|i| from_fn(|j| self.row_of(channel(i), channel(j))));
        let weights =
            |q: usize| rows.map(|row| row.map(|entry| entry.get(q).copied().unwrap_or(0.0)));
        (0..self.row_length).all(|q| is_positive_definite(weights(q)))
    }

    /// The first point at which the weight of a component's value is not positive.
    pub(super) fn without_capacity(&self, component: u8) -> Option<usize> {
        let channel = Channel { component, derivative: 0 };
        let row = self.row_of(channel, channel);
        (0..self.row_length).find(|&q| row.get(q).is_none_or(|&value| value <= 0.0))
    }

    /// Whether another is the same, bit for bit.
    pub(super) fn same_as(&self, other: &Self) -> bool {
        self.entries == other.entries && self.values == other.values
    }

    /// The derivatives that one side of its entries has.
    pub(super) fn needed(&self, channel: impl Fn(&Entry) -> Channel) -> [bool; 4] {
        from_fn(|derivative| {
            self.entries.iter().any(|entry| usize::from(channel(entry).derivative) == derivative)
        })
    }

    /// `factor` times the weights times a function: what the test functions are paired with.
    pub(super) fn weigh(&self, trial: &Jet<D>, factor: f64) -> Jet<D> {
        let components = trial.iter().flatten().next().map_or(0, |any| any.view().channel_count());
        let mut test: Jet<D> = Default::default();
        vectorised(
            #[inline(always)]
            || {
                for entry in &self.entries {
                    let from = channel(trial, entry.trial);
                    let to = test[usize::from(entry.test.derivative)]
                        .get_or_insert_with(|| Tensor::zeros(from.shape, components))
                        .channel_mut(entry.test.component.into());
                    match self.row(entry) {
                        &[weight] => add_scaled(to, factor * weight, from.values),
                        weights => {
                            for ((to, weight), from) in to.iter_mut().zip(weights).zip(from.values)
                            {
                                *to += factor * weight * from;
                            }
                        }
                    }
                }
            },
        );
        test
    }

    /// The positive terms of the form.
    pub(super) fn energy_of(&self, jet: &Jet<D>) -> Energy {
        let mut energy = Energy::default();
        for entry in &self.entries {
            let (least, sum) = match (entry.test.derivative, entry.trial.derivative) {
                (1.., 1..) => (f64::NEG_INFINITY, &mut energy.gradient),
                _ if entry.test == entry.trial && self.is_all_strain => (0.0, &mut energy.gradient),
                _ if entry.test == entry.trial => (0.0, &mut energy.value),
                _ if self.is_all_strain => (f64::NEG_INFINITY, &mut energy.gradient),
                _ => continue,
            };
            let (test, trial) = (channel(jet, entry.test), channel(jet, entry.trial));
            *sum += match self.row(entry) {
                &[weight] => weight.max(least) * dot(test.values, trial.values),
                weights => {
                    let mut flux = Tensor::<D>::dirty(trial.shape, 1);
                    for ((flux, weight), trial) in
                        flux.values.iter_mut().zip(weights).zip(trial.values)
                    {
                        *flux = weight.max(least) * trial;
                    }

                    dot(test.values, &flux.values)
                }
            };
        }
        energy
    }
}

pub(super) fn channel<const D: usize>(jet: &Jet<D>, channel: Channel) -> TensorRef<'_, D> {
    let derivative = jet[usize::from(channel.derivative)]
        .as_ref()
        .expect("every derivative in use was computed");
    derivative.view().channel(channel.component.into())
}

/// The reference channels that an operand is made of, with their factors by the chain rule.
fn channels<const D: usize>(
    operand: Operand,
    inverses: &[f64],
) -> impl Iterator<Item = (Channel, Option<&[f64]>)> {
    let (component, n) = (operand.component as u8, inverses.len() / (D * D));
    (0..=D).filter_map(move |derivative| {
        let factors = match (operand.derivative, derivative) {
            (None, 0) => None,
            (Some(axis), 1..) => Some(
                Some(&inverses[((derivative - 1) * D + axis) * n..][..n])
                    .filter(|f| f.iter().any(|&x| x != 0.0))?,
            ),
            _ => return None,
        };
        Some((Channel { component, derivative: derivative as u8 }, factors))
    })
}

/// The rows of an [`Integral`] as they are added up. A symmetric form keeps one of each pair.
pub(super) struct Sums {
    entries: Vec<Entry>,
    rows: Vec<Buffer>,
    length: usize,
    symmetric: bool,
}

impl Sums {
    pub(super) fn new(length: usize, symmetric: bool) -> Self {
        Self { entries: Vec::new(), rows: Vec::new(), length, symmetric }
    }

    pub(super) fn add(
        &mut self,
        test: Channel,
        trial: Channel,
        scale: f64,
        values: &[f64],
        factors: [Option<&[f64]>; 2],
    ) {
        if self.symmetric && (test.derivative, test.component) < (trial.derivative, trial.component)
        {
            return;
        }
        let known = self.entries.iter().find(|entry| (entry.test, entry.trial) == (test, trial));
        let row = known.map(|entry| entry.row).unwrap_or_else(|| {
            let row = self.rows.len() as u16;
            self.rows.push(Buffer::zeros(self.length));
            self.entries.push(Entry { test, trial, row });
            if self.symmetric && test != trial {
                self.entries.push(Entry { test: trial, trial: test, row });
            }
            row
        });
        let terms = self.rows[usize::from(row)].iter_mut().zip(values);
        vectorised(
            #[inline(always)]
            || match factors {
                [None, None] => terms.for_each(|(sum, value)| *sum += scale * value),
                [Some(a), None] | [None, Some(a)] => {
                    terms.zip(a).for_each(|((sum, value), a)| *sum += scale * value * a)
                }
                [Some(a), Some(b)] => terms
                    .zip(a)
                    .zip(b)
                    .for_each(|(((sum, value), a), b)| *sum += scale * value * a * b),
            },
        );
    }

    pub(super) fn finish<const D: usize>(self, grid: Option<Grid<'static, D>>) -> Integral<D> {
        let mut values = Vec::with_capacity(self.rows.len() * self.length);
        self.rows.iter().for_each(|row| values.extend_from_slice(row));
        Integral {
            grid,
            entries: self.entries,
            values,
            row_length: self.length,
            is_all_strain: false,
        }
    }
}

/// By Gaussian elimination of the symmetric part, whose pivots must stand out from rounding.
pub(super) fn is_positive_definite<const D: usize>(given: Matrix<D>) -> bool {
    let mut matrix: Matrix<D> = from_fn(|i| from_fn(|j| 0.5 * (given[i][j] + given[j][i])));
    (0..D).all(|k| {
        for i in k + 1..D {
            let factor = matrix[i][k] / matrix[k][k];
            (k + 1..D).for_each(|j| matrix[i][j] -= factor * matrix[k][j]);
        }
        matrix[k][k] > 1e-13 * given[k][k].abs()
    })
}
