//! The upper level of the [Schwarz preconditioner](crate::linalg::schwarz): many small, exact solves.

use super::condense::{Condensed, Partitioned};
use super::unknowns::Unknowns;
use crate::base::buffer::Buffer;
use crate::base::kernel::vectorised;
use crate::base::parallel;

/// The columns of an inverse are padded to a multiple of this, so that no vector is partial.
const LANES: usize = 4;
/// Stars that one task takes.
const SHARE: usize = 256;

/// A vertex or an edge, with the edges and faces that meet there.
pub(super) struct Star {
    /// Sorted.
    pub blocks: Vec<u32>,
    /// The block of the vertex, in a star of which only its functions of least energy are solved for.
    pub vertex: Option<u32>,
}

/// Gives the dense matrix of some sorted blocks.
pub(super) type Submatrix<'a> = &'a (dyn Fn(&[u32]) -> Buffer + Sync);

pub(super) struct Subdomains(Vec<Share>);

impl Subdomains {
    /// Patches overlap, and are damped by `damping` lest they outweigh the coarse problem.
    pub(super) fn new(
        stars: &[Star],
        damping: f64,
        unknowns: &Unknowns,
        symmetric: bool,
        submatrix: Submatrix,
    ) -> Self {
        Self(parallel::map_owned(stars.chunks(SHARE).collect(), |_, stars| {
            let mut share = Share::default();
            for star in stars {
                let own = star.blocks.iter().flat_map(|&block| unknowns.block(block));
                let (own, dense): (Vec<_>, _) =
                    (own.map(|i| i as u32).collect(), submatrix(&star.blocks));
                match star.vertex.map(|block| unknowns.block(block)) {
                    None => share.add_patch(&own, &dense, symmetric, damping),
                    Some(vertex) => {
                        let first = own.partition_point(|&i| (i as usize) < vertex.start);
                        share.add_lifts(&own, &dense, symmetric, first..first + vertex.len());
                    }
                }
            }
            share.inverses.shrink_to_fit();
            share
        }))
    }

    pub(super) fn apply(&self, residual: &[f64]) -> Vec<f64> {
        let responses = parallel::map(self.0.len(), |share| self.0[share].solve(residual));
        let mut sum = vec![0.0; residual.len()];
        for (share, values) in self.0.iter().zip(responses) {
            share.unknowns.iter().zip(&*values).for_each(|(&i, value)| sum[i as usize] += value);
        }
        sum
    }
}

enum Solve {
    /// With the inverse of this many unknowns.
    Patch(usize),
    /// For one function `w` of this many unknowns, with `1 / a(w, w)`.
    Lift(usize, f64),
}

/// Some solves, with their arrays one after the other.
#[derive(Default)]
struct Share {
    solves: Vec<Solve>,
    unknowns: Vec<u32>,
    /// Per unknown: in a patch what scales its diagonal to 1, in a lift its coefficient in `w`.
    factors: Vec<f64>,
    /// The scaled inverses, by columns. Single precision
    /// is ample here, and halves the memory traffic that bounds each iteration.
    inverses: Vec<f32>,
}

impl Share {
    fn add_patch(&mut self, unknowns: &[u32], dense: &[f64], symmetric: bool, damping: f64) {
        let (n, first) = (unknowns.len(), self.factors.len());
        self.solves.push(Solve::Patch(n));
        self.unknowns.extend(unknowns);
        self.factors.extend((0..n).map(|i| dense[i * n + i].abs().sqrt().recip()));
        let scales = &self.factors[first..];
        // The Schur complement of [[A, I], [I, 0]] is −A⁻¹.
        let mut bordered = Partitioned::zeros(n, n, symmetric);
        for j in 0..n {
            let [top, bottom] = bordered.column(j);
            (0..n).for_each(|i| top[i] = scales[i] * dense[j * n + i] * scales[j]);
            bottom.get_mut(j).into_iter().for_each(|entry| *entry = 1.0);
            bordered.column(n + j)[0][j] = 1.0;
        }
        let negated = Condensed::new(bordered).schur;
        for column in negated.chunks_exact(n) {
            self.inverses.extend(column.iter().map(|entry| (-damping * entry) as f32));
            self.inverses.resize(self.inverses.len().next_multiple_of(LANES), 0.0);
        }
    }

    /// For each unknown of the `vertex`, the function on the star that is 1 there with least energy.
    fn add_lifts(
        &mut self,
        unknowns: &[u32],
        dense: &[f64],
        symmetric: bool,
        vertex: std::ops::Range<usize>,
    ) {
        let (n, around) = (unknowns.len(), unknowns.len() - vertex.len());
        let order: Vec<usize> =
            (0..vertex.start).chain(vertex.end..n).chain(vertex.clone()).collect();
        let mut matrix = Partitioned::zeros(around, vertex.len(), symmetric);
        for (j, column) in order.iter().map(|&j| &dense[j * n..][..n]).enumerate() {
            let [top, bottom] = matrix.column(j);
            top[..vertex.start].copy_from_slice(&column[..vertex.start]);
            top[vertex.start..].copy_from_slice(&column[vertex.end..]);
            bottom.iter_mut().zip(&column[vertex.clone()]).for_each(|(to, from)| *to = *from);
        }
        let (elimination, energies) = matrix.eliminate();

        for own in 0..vertex.len() {
            let mut function = Buffer::zeros(n);
            function[around + own] = 1.0;
            elimination.backward(&mut function);
            self.solves.push(Solve::Lift(n, energies[own * (vertex.len() + 1)].recip()));
            self.unknowns.extend(order.iter().map(|&i| unknowns[i]));
            self.factors.extend(&*function);
        }
    }

    /// The response at each of its unknowns.
    fn solve(&self, residual: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.unknowns.len()];
        vectorised(
            #[inline(always)]
            || {
                let scaled = self.unknowns.iter().zip(&self.factors);
                values
                    .iter_mut()
                    .zip(scaled)
                    .for_each(|(value, (&i, factor))| *value = factor * residual[i as usize]);
                let (mut first, mut inverses, mut sums) = (0, &self.inverses[..], Vec::new());
                for solve in &self.solves {
                    let (&Solve::Patch(n) | &Solve::Lift(n, _)) = solve;
                    let own = &mut values[first..first + n];
                    first += n;
                    if let Solve::Lift(_, inverse) = solve {
                        let response = inverse * own.iter().sum::<f64>();
                        own.fill(response);
                        continue;
                    }
                    sums.clear();
                    sums.resize(n.next_multiple_of(LANES), 0.0);
                    for &load in &*own {
                        let column = inverses.split_off(..sums.len()).unwrap_or_default();
                        sums.iter_mut()
                            .zip(column)
                            .for_each(|(sum, &entry)| *sum += load * f64::from(entry));
                    }
                    own.copy_from_slice(&sums[..n]);
                }
                values.iter_mut().zip(&self.factors).for_each(|(value, factor)| *value *= factor);
            },
        );
        values
    }
}
