//! The constants of the run for eigenvalues.

/// The eigensolver may leave this share of the relative error that a mesh is expected to have. That is the next
/// share of the last mesh's error, and at most the third number.
pub(super) const ALGEBRAIC_SHARE: f64 = 0.01;
pub(super) const EXPECTED_FALL: f64 = 0.05;
pub(super) const ROUGHEST: f64 = 1e-2;

/// Beyond those wanted, at least so many *guard* modes are found, and at least this share of their number.
pub(super) const LEAST_GUARDS: usize = 2;
pub(super) const GUARD_SHARE: f64 = 0.2;

/// Guards are added until the last lies this share of its distance from the shift beyond the last wanted mode.
pub(super) const LEAST_GAP: f64 = 0.03;

/// A guard needs only this relative accuracy.
pub(super) const GUARD_ACCURACY: f64 = 1e-4;

/// The basis is restarted at this many times the modes, plus the next number. The rounds end at the third.
pub(super) const BASIS_PER_MODE: usize = 3;
pub(super) const BASIS_SPARE: usize = 20;
pub(super) const MOST_ROUNDS: usize = 500;

/// A cell may shift an eigenvalue by this share of the gap to the last guard.
pub(super) const GAP_SHARE: f64 = 0.25;

/// A cell that needs a higher degree than this to carry the modes is halved instead.
pub(super) const HIGHEST_DEGREE: [usize; 3] = [12, 7, 5];

/// The error of an eigenvalue over the squared error of its mode. The estimator inverts `A` where `A − λM`
/// is meant, which matters a little on cells that just carry the waves.
pub(super) const SAFETY: f64 = 1.1;

/// Two eigenvalues count as equally near to a value if errors of this share of the tolerance cannot tell which is nearer.
pub(super) const TIE: f64 = 1e-3;

/// An eigenvalue below this share of the next counts as zero.
pub(super) const ZERO: f64 = 1e-8;

/// The relative error that rounding leaves in a Rayleigh quotient.
pub(super) const ROUNDING: f64 = 5e-14;

/// The norm of the errors has at most this multiple of the lowest eigenvalue times the mass.
pub(super) const MOST_LIFT: f64 = 2.0;
