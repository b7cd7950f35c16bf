//! An error on one rank becomes an error on all, so that none waits for another that has left.

use serde::{Deserialize, Serialize};

use super::Ranks;
use crate::{Error, Result};

impl Ranks {
    /// This rank's result if all have succeeded, and else the error of the first that has failed.
    /// It is collective; call it after any work that can fail on some ranks only.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        match self.first_failure(result.as_ref().err()) {
            Some(error) => Err(error),
            None => result,
        }
    }

    /// Does some work on rank 0 alone, and tells all how it went. It is collective.
    pub fn on_first(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        self.agree(if self.rank() == 0 { work() } else { Ok(()) })
    }

    /// The first error of any rank, unless that is the one that this rank has already.
    fn first_failure(&self, own: Option<&Error>) -> Option<Error> {
        let all = self.others().filter(|all| !all.is_stranded())?;
        if !self.any(own.is_some()) {
            return None;
        }
        let encoded = own.and_then(|error| rmp_serde::to_vec(&Told::from(error)).ok());
        let encoded: Vec<f64> = encoded.into_iter().flatten().map(f64::from).collect();
        let mut messages = all.gather(&encoded).into_iter().enumerate();
        let (rank, first) = messages.find(|(_, message)| !message.is_empty())?;
        let bytes: Vec<u8> = first.iter().map(|&byte| byte as u8).collect();
        let told: Told = rmp_serde::from_slice(&bytes).expect("all ranks run one program");
        (first != encoded).then(|| told.into_error(rank))
    }
}

/// An error on its way. Those that a loop recovers from, or traces to a key, keep their kind.
#[derive(Serialize, Deserialize)]
enum Told {
    InvalidProblem(String),
    NotFinite(String, Vec<f64>),
    NotElliptic(Vec<f64>),
    Singular(String),
    SolverCap(usize, f64),
    OutOfMemory(usize),
    OutOfTime,
    TooManyUnknowns(usize),
    Other { message: String, is_bad_input: bool },
}

impl From<&Error> for Told {
    fn from(error: &Error) -> Self {
        match error {
            Error::InvalidProblem(cause) => Self::InvalidProblem(cause.clone()),
            Error::NotFinite { name, point } => Self::NotFinite(name.clone(), point.clone()),
            Error::NotElliptic { point } => Self::NotElliptic(point.clone()),
            Error::Singular(cause) => Self::Singular(cause.clone()),
            Error::SolverCap { iterations, residual } => Self::SolverCap(*iterations, *residual),
            Error::OutOfMemory { bytes } => Self::OutOfMemory(*bytes),
            Error::OutOfTime => Self::OutOfTime,
            Error::TooManyUnknowns { dofs } => Self::TooManyUnknowns(*dofs),
            _ => Self::Other { message: error.to_string(), is_bad_input: error.is_bad_input() },
        }
    }
}

impl Told {
    fn into_error(self, rank: usize) -> Error {
        match self {
            Self::InvalidProblem(cause) => Error::InvalidProblem(cause),
            Self::NotFinite(name, point) => Error::NotFinite { name, point },
            Self::NotElliptic(point) => Error::NotElliptic { point },
            Self::Singular(cause) => Error::Singular(cause),
            Self::SolverCap(iterations, residual) => Error::SolverCap { iterations, residual },
            Self::OutOfMemory(bytes) => Error::OutOfMemory { bytes },
            Self::OutOfTime => Error::OutOfTime,
            Self::TooManyUnknowns(dofs) => Error::TooManyUnknowns { dofs },
            Self::Other { message, is_bad_input } => Error::OnRank { rank, message, is_bad_input },
        }
    }
}
