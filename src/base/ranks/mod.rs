//! The processes that share a run, and the few things that they do together.
//!
//! Everything above this layer is written for any number of ranks. With one, each operation here
//! returns what it was given.

mod failure;
#[cfg(feature = "mpi")]
mod on_mpi;
#[cfg(feature = "mpi")]
pub(crate) mod petsc;
#[cfg(any(feature = "mpi", test))]
mod rounds;
#[cfg(feature = "mpi")]
mod threads;

use std::sync::Arc;

use super::parallel;

/// All that the loop needs of a message layer. Whole numbers travel as floats, exact up to 2⁵³.
pub(crate) trait Communicator: Send + Sync {
    fn rank(&self) -> usize;
    fn count(&self) -> usize;
    /// The most ranks that share one machine.
    fn per_machine(&self) -> usize;
    /// Replaces each value by its sum over the ranks.
    fn sum_each(&self, values: &mut [f64]);
    fn max(&self, value: f64) -> f64;
    /// The values of every rank.
    fn gather(&self, values: &[f64]) -> Vec<Vec<f64>>;
    /// Sends each message to its rank, and returns one from each of `senders`.
    fn exchange(&self, messages: &[(usize, Vec<f64>)], senders: &[usize]) -> Vec<Vec<f64>>;
    /// Whether this rank has failed where the others could not be told.
    fn is_stranded(&self) -> bool;
    #[cfg(feature = "mpi")]
    fn mpi(&self) -> &on_mpi::Mpi;
}

/// The processes that share a run: by default this one alone, or with the feature `mpi` those of a
/// communicator. Hand them to [`Mesh::distributed`](crate::Mesh::distributed).
///
/// A *collective* call must be made by all ranks, in the same order. Clones share the communicator,
/// and dropping the last is collective too.
#[derive(Clone, Default)]
pub struct Ranks(Option<Arc<dyn Communicator>>);

impl Ranks {
    /// The number of this process, from 0.
    pub fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |all| all.rank())
    }

    /// The number of processes.
    pub fn count(&self) -> usize {
        self.0.as_ref().map_or(1, |all| all.count())
    }

    /// Whether they are those of an MPI communicator, be it of one process.
    pub fn is_mpi(&self) -> bool {
        self.0.is_some()
    }

    /// The sum of every rank's value. It is collective.
    pub fn sum(&self, value: f64) -> f64 {
        self.sums([value])[0]
    }

    /// The largest of every rank's value. It is collective.
    pub fn max(&self, value: f64) -> f64 {
        self.others().map_or(value, |all| all.max(value))
    }

    /// The communicator, if it has another rank.
    fn others(&self) -> Option<&dyn Communicator> {
        self.0.as_deref().filter(|all| all.count() > 1)
    }

    pub(crate) fn same_as(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Some(a), Some(b)) => Arc::ptr_eq(a, b),
            (a, b) => a.is_none() && b.is_none(),
        }
    }

    pub(crate) fn per_machine(&self) -> usize {
        self.0.as_ref().map_or(1, |all| all.per_machine())
    }

    pub(crate) fn sums<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.sum_each(&mut values);
        values
    }

    pub(crate) fn sum_each(&self, values: &mut [f64]) {
        self.others().into_iter().for_each(|all| all.sum_each(values));
    }

    pub(crate) fn any(&self, holds: bool) -> bool {
        self.max(holds.into()) > 0.0
    }

    pub(crate) fn all(&self, holds: bool) -> bool {
        !self.any(!holds)
    }

    /// The values of every rank, in their order.
    pub(crate) fn gather(&self, values: Vec<f64>) -> Vec<Vec<f64>> {
        match self.others() {
            Some(all) => all.gather(&values),
            None => vec![values],
        }
    }

    /// Sends each message to its rank, and returns one from each of `senders`.
    pub(crate) fn exchange(
        &self,
        messages: &[(usize, Vec<f64>)],
        senders: &[usize],
    ) -> Vec<Vec<f64>> {
        self.others().map_or_else(Vec::new, |all| all.exchange(messages, senders))
    }

    /// Two pieces of collective work: at once, unless their messages could then cross.
    pub(crate) fn join<A: Send, B: Send>(
        &self,
        a: impl FnOnce() -> A + Send,
        b: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        if self.is_mpi() { (a(), b()) } else { parallel::join(a, b) }
    }
}

impl std::fmt::Debug for Ranks {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "rank {} of {}", self.rank(), self.count())
    }
}
