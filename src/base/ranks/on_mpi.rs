//! [`Ranks`] on an MPI communicator.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use mpi::Count;
use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::environment::{Universe, is_finalized, is_initialized};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Communicator as _, CommunicatorCollectives, Destination, Source};

use super::rounds::gather_in_rounds;
use super::{Communicator, Ranks, petsc, threads};
use crate::base::parallel::running_totals;
use crate::{Error, Result};

/// How long a rank on which PETSc has failed waits for the others to fail too.
const PATIENCE: Duration = Duration::from_secs(10);

/// The most numbers that one call of MPI can count.
const MAX_COUNT: usize = Count::MAX as usize;

pub(crate) struct Mpi {
    /// Copies of the caller's communicator: for all messages, and for [`Self::all_have_failed`].
    copies: ManuallyDrop<[SimpleCommunicator; 2]>,
    /// If MPI and PETSc were started for these ranks, and end with them.
    universe: Option<Universe>,
    rank: usize,
    count: usize,
    per_machine: usize,
    is_stranded: AtomicBool,
}

// SAFETY: MPI's handles belong to no thread, and `in_turn` lets one thread at a time use them,
// and only a thread that MPI's level of thread support admits.
#[allow(unsafe_code)]
unsafe impl Send for Mpi {}
// SAFETY: as above.
#[allow(unsafe_code)]
unsafe impl Sync for Mpi {}

impl Ranks {
    /// The ranks of a communicator of your own. It is collective, and needs the feature `mpi`.
    ///
    /// The library works on copies, so its messages never meet yours, and it calls MPI only on the
    /// thread that calls it. It starts PETSc unless you have; options then come from the variable
    /// `PETSC_OPTIONS`.
    ///
    /// To use the ranks on any thread, start MPI at the level `Threading::Serialized` or above.
    /// Otherwise this call fails on any thread but the one that started MPI, and a collective call
    /// on another thread panics before it reaches MPI.
    pub fn new(communicator: &impl mpi::topology::Communicator) -> Result<Self> {
        if !is_initialized() || is_finalized() {
            return Err(Error::Unsupported("MPI has not been started, or has ended".into()));
        }
        threads::check_level()?;
        let ranks = Self(Some(Arc::new(Mpi::new(communicator, None))));
        ranks.agree(petsc::start(SimpleCommunicator::self_comm().as_raw(), &[]))?;
        Ok(ranks)
    }

    /// Starts MPI and PETSc, for all processes that were launched together; both end with the last
    /// clone. `options` are PETSc's, word by word as on a command line. It needs the feature `mpi`.
    ///
    /// It asks for the level `Threading::Serialized`; [`new`](Self::new) says what holds if MPI grants less.
    pub fn world(options: &[String]) -> Result<Self> {
        let (universe, _) = mpi::initialize_with_threading(threads::WANTED).ok_or_else(|| {
            Error::Unsupported("MPI has been started already; pass its communicator".into())
        })?;
        threads::check_level()?;
        let world = universe.world();
        let ranks = Self(Some(Arc::new(Mpi::new(&world, Some(universe)))));
        match petsc::start(world.as_raw(), options) {
            Err(Error::Petsc(message)) => Err(petsc::collective_failure(&ranks, message)),
            started => started.map(|()| ranks),
        }
    }

    /// The names of PETSc's options that nothing has read so far. It needs the feature `mpi`.
    pub fn unused_options(&self) -> Vec<String> {
        if self.is_mpi() { petsc::unused_options() } else { Vec::new() }
    }

    pub(super) fn mpi(&self) -> &Mpi {
        self.0.as_ref().expect("PETSc serves only ranks of MPI").mpi()
    }
}

impl Mpi {
    fn new(given: &impl mpi::topology::Communicator, universe: Option<Universe>) -> Self {
        let (copies, beside) =
            in_turn(|| ([given.duplicate(), given.duplicate()], given.split_shared(0).size()));
        let mut this = Self {
            rank: copies[0].rank() as usize,
            count: copies[0].size() as usize,
            copies: ManuallyDrop::new(copies),
            universe,
            per_machine: 1,
            is_stranded: AtomicBool::new(false),
        };
        this.per_machine = this.max(beside.into()) as usize;
        this
    }

    pub(super) fn raw(&self) -> mpi::ffi::MPI_Comm {
        self.copies[0].as_raw()
    }

    /// Whether all ranks come here soon. If not, they may wait inside PETSc for ever, and this rank
    /// sends nothing more.
    pub(super) fn all_have_failed(&self) -> bool {
        if self.is_stranded() {
            return false;
        }
        let (began, mut barrier) = (Instant::now(), in_turn(|| self.copies[1].immediate_barrier()));
        while began.elapsed() < PATIENCE {
            match in_turn(|| barrier.test()) {
                Ok(_) => return true,
                Err(waiting) => barrier = waiting,
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        std::mem::forget(barrier);
        self.is_stranded.store(true, Ordering::Relaxed);
        false
    }

    /// Whether handles may still be freed, which is collective.
    pub(super) fn is_whole(&self) -> bool {
        threads::is_admitted()
            && !(self.is_stranded() || is_finalized() || std::thread::panicking())
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        // A process that ends without ending MPI makes the launcher end all others.
        if !self.is_whole() {
            return std::mem::forget(self.universe.take());
        }
        self.universe.iter().for_each(|_| petsc::finish());
        let unowned = [SimpleCommunicator::self_comm(), SimpleCommunicator::self_comm()];
        in_turn(|| drop(std::mem::replace(&mut *self.copies, unowned)));
    }
}

impl Communicator for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.count
    }

    fn per_machine(&self) -> usize {
        self.per_machine
    }

    fn sum_each(&self, values: &mut [f64]) {
        for values in values.chunks_mut(MAX_COUNT) {
            let own = values.to_vec();
            in_turn(|| self.copies[0].all_reduce_into(&own[..], values, SystemOperation::sum()));
        }
    }

    fn max(&self, value: f64) -> f64 {
        let mut largest = value;
        in_turn(|| self.copies[0].all_reduce_into(&value, &mut largest, SystemOperation::max()));
        largest
    }

    fn gather(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let mut lengths = vec![0_u64; self.count];
        in_turn(|| self.copies[0].all_gather_into(&(values.len() as u64), &mut lengths[..]));
        let lengths: Vec<usize> = lengths.iter().map(|&length| length as usize).collect();
        gather_in_rounds(values, &lengths, MAX_COUNT, |own, counts| {
            let starts = running_totals(counts.iter().copied());
            let narrow =
                |numbers: &[usize]| numbers.iter().map(|&n| n as Count).collect::<Vec<_>>();
            let mut all = vec![0.0; starts[self.count]];
            let mut parts =
                PartitionMut::new(&mut all[..], narrow(counts), narrow(&starts[..self.count]));
            in_turn(|| self.copies[0].all_gather_varcount_into(own, &mut parts));
            all
        })
    }

    fn exchange(&self, messages: &[(usize, Vec<f64>)], senders: &[usize]) -> Vec<Vec<f64>> {
        let process = |rank: usize| self.copies[0].process_at_rank(rank as Count);
        in_turn(|| {
            mpi::request::scope(|scope| {
                let sent: Vec<_> = messages
                    .iter()
                    .map(|(rank, values)| process(*rank).immediate_send(scope, &values[..]))
                    .collect();
                let received = senders.iter().map(|&rank| process(rank).receive_vec().0).collect();
                sent.into_iter().for_each(|request| request.wait_without_status());
                received
            })
        })
    }

    fn is_stranded(&self) -> bool {
        self.is_stranded.load(Ordering::Relaxed)
    }

    fn mpi(&self) -> &Mpi {
        self
    }
}

/// Lets one thread at a time into MPI and PETSc, whose state belongs to the whole process. That
/// thread may come in again, as it does when PETSc calls back.
pub(super) fn in_turn<T>(call: impl FnOnce() -> T) -> T {
    static TURN: Mutex<()> = Mutex::new(());
    thread_local! {
        static HAS_TURN: Cell<bool> = const { Cell::new(false) };
    }
    struct Leave;
    impl Drop for Leave {
        fn drop(&mut self) {
            HAS_TURN.set(false);
        }
    }
    assert!(threads::is_admitted(), "{}", threads::WRONG_THREAD);
    let _turn = (!HAS_TURN.replace(true))
        .then(|| (TURN.lock().unwrap_or_else(PoisonError::into_inner), Leave));
    call()
}
