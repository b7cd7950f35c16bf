//! The numbers that steer a run in time. None follows from theory alone; each has its reason here.
//!
//! Errors are squares throughout, so a share of 0.25 is half of an error. The *allowance* of a step
//! is the squared error that it may add to the run, and an *excess* is a squared error over its bound.

/// How the tolerance is divided among the steps, and within a step.
pub(super) mod budget {
    /// A run aims at this fraction of its tolerance, for what the estimates may miss.
    pub const SAFETY: f64 = 0.9;
    /// The share of a step's allowance for the error in time.
    pub const TIME_SHARE: f64 = 0.4;
    /// The share for the error in space, which costs more to lower.
    pub const SPACE_SHARE: f64 = 0.5;
    /// The largest share that moving to a coarser mesh may lose.
    pub const TRANSFER_SHARE: f64 = 0.25;
    /// A step may spend this many times its even share by length, if earlier steps have saved it.
    pub const CATCH_UP: f64 = 1.5;
    /// The part of the budget that goes by count is spread as if over this many further steps than
    /// have been taken, which covers the short steps after rough data.
    pub const SHARING_STEPS: f64 = 30.0;
    /// The same for a step that is long against the time since the start or a switch.
    pub const SHARING_FIRST_STEPS: f64 = 4.0;
    /// The same for the projections at the start and at switches: the first may take a quarter.
    pub const SHARING_SWITCHES: f64 = 4.0;
    /// A projection counts as one of those if it loses this share of its bound. Harmless switches
    /// then do not tighten the bounds of later ones.
    pub const COUNTED_LOSS: f64 = 0.01;
    /// A run that has overspent goes on as if this share were left, so that it still ends.
    pub const RESERVE: f64 = 0.01;
    /// A checkpoint serves a tighter tolerance if this share of the new budget is left.
    pub const LEFT_TO_RESUME: f64 = 0.25;
    /// The largest exponent of growth that is discounted; `exp(−2 · 300)` is still a normal number.
    pub const MAX_GROWTH: f64 = 300.0;
    /// Errors up to this many times the estimated energy of rounding are not acted on: a hundred
    /// units of rounding.
    pub const NOISE: f64 = 1e4;
    /// No relative error below this is claimed.
    pub const LEAST_ERROR: f64 = 10.0 * f64::EPSILON;
}

/// The choice of the length of a step.
pub(super) mod step {
    /// The most steps of a run whose budget does not say.
    pub const DEFAULT_COUNT: usize = 1_000_000;
    /// The most attempts at one step, and the most meshes for one projection, before a run has
    /// stalled. It leaves room to grade toward a jump down to the finest level.
    pub const MAX_ATTEMPTS: usize = 150;
    /// The first attempt of a run, and each step of a crude one, is this share of the interval.
    pub const FIRST: f64 = 1.0 / 6.0;
    /// The excess that a new length aims at. It is well below 1, as a rejection costs a whole step.
    pub const AIM: f64 = 0.35;
    /// The power of the length that the excess goes as, for a smooth solution and Radau IIA: twice
    /// the order 4 in the norm of the run.
    pub const RADAU_POWER: f64 = 8.0;
    /// For Euler it lies between 2 and 3, as the allowance goes by length or by count.
    pub const EULER_POWER: f64 = 2.5;
    /// The least power that rejected attempts are taken to show, which bounds the next cut.
    pub const LEAST_POWER: f64 = 0.5;
    /// An observed power below this fraction of the smooth one points to rough data.
    pub const SLOW_POWER: f64 = 0.4;
    /// A rejected step shrinks by a factor between these two: enough to matter, and not so far
    /// that one wild estimate costs many steps.
    pub const DEEPEST_CUT: f64 = 1e-3;
    pub const MILDEST_CUT: f64 = 0.8;
    /// The excess assumed where the stage equations do not converge. It cuts a Radau step to a
    /// quarter or so.
    pub const EXCESS_IF_SINGULAR: f64 = 1e4;
    /// Up to this excess, a slow first step is estimated in space too, as its mesh may be at fault.
    pub const EXCESS_TO_CHECK_MESH: f64 = 300.0;
    /// The largest ratio of a step to the one before. It is high for Radau, whose steps must cross
    /// many decades after rough data.
    pub const RADAU_GROWTH: f64 = 6.0;
    pub const EULER_GROWTH: f64 = 2.0;
    /// The same after a rejection, lest the next step fail again.
    pub const GROWTH_AFTER_REJECTION: f64 = 2.0;
    /// Above this ratio the trend of the last two steps is extrapolated.
    pub const TREND_ABOVE: f64 = 1.1;
    /// A ratio in this range is not worth a new factorisation, so the length stays.
    pub const DEAD_BAND: std::ops::Range<f64> = 0.93..1.2;
    /// If less than this many steps are left to a limit, two equal ones avoid a sliver.
    pub const HALVE_BELOW: f64 = 1.5;
    /// Lengths that differ by this fraction are equal but for rounding.
    pub const SAME_LENGTH: f64 = 1e-9;
    /// A time this fraction of a fixed step from one of its multiples is taken for that multiple.
    pub const FIXED_SLACK: f64 = 1e-6;
    /// The most times that features of the data shorten one attempt. Each finds an earlier one.
    pub const MAX_SHORTENINGS: usize = 50;
}

/// What floating-point numbers can tell apart in time.
pub(super) mod clock {
    /// Times within this relative distance are the same. It covers a few roundings, as in `3 · 0.1`.
    pub const RELATIVE_MARGIN: f64 = 4.0 * f64::EPSILON;
    /// The margin at time 0. Its square and reciprocal stay in range.
    pub const LEAST_MARGIN: f64 = 1e-100;
    /// An interval or a fixed step spans at least this many margins, so that its nodes differ.
    pub const MARGINS_PER_STEP: f64 = 1e3;
    /// The least margin for the length of an interval, which leaves room for far shorter steps.
    pub const LEAST_INTERVAL_MARGIN: f64 = 1e-50;
    /// A span of this fraction of a margin is one rounding, and cannot be divided.
    pub const INDIVISIBLE: f64 = 0.25;
}

/// The solution of the stage equations, and the samples of their defect.
pub(super) mod stages {
    /// The fractions of a step where the defect is sampled: in each gap between the nodes, near
    /// the extremes of the polynomial that vanishes at the nodes.
    pub const RADAU_CHECKS: [f64; 3] = [0.04, 0.38, 0.86];
    pub const EULER_CHECKS: [f64; 2] = [0.12, 0.55];
    /// The terms of the series for the error at the end of a step. Each costs a solve, and four
    /// give that error within a factor of 2.
    pub const SERIES_TERMS: usize = 4;
    /// The share of an allowance that the quadrature of the data is asked to stay within.
    pub const QUADRATURE_SHARE: f64 = 0.1;
    /// Its goal is rounded down to a power of this, so that steady loads serve for many steps.
    pub const QUADRATURE_LADDER: f64 = 4.0;
    /// The share of its allowance that the iteration may leave, for steady diffusion alone.
    pub const ITERATION_SHARE: f64 = 0.02;
    /// The share otherwise, where what is left may add up over the whole run.
    pub const LASTING_ITERATION_SHARE: f64 = 3e-3;

    /// The most steps in a row that are taken to be as short as this one, and to err alike.
    pub const MOST_ALIKE: f64 = 1e4;
    /// The most iterations. Diffusion takes 20 to reach rounding, and convection more.
    pub const MAX_ITERATIONS: usize = 80;
    /// A change with this fraction of the energy of the first has 14 digits.
    pub const CONVERGED: f64 = 1e-28;
    /// An iteration makes progress if its change is below this fraction of the least so far.
    pub const PROGRESS: f64 = 0.8;
    /// After this many iterations without progress, a change of [`STAGNANT`] is accepted.
    pub const IDLE_TO_ACCEPT: usize = 2;
    /// Nine digits of the solution: rounding, as amplified by an ill-conditioned matrix.
    pub const STAGNANT: f64 = 1e-18;
    /// After this many the iteration has failed.
    pub const IDLE_TO_FAIL: usize = 4;
}

/// Refinement and coarsening.
pub(super) mod remesh {
    /// Refinement for a step aims at this share of the bound, so that a mesh lasts for some steps.
    pub const AIM: f64 = 0.45;
    /// A projection is made once, so refinement for it aims closer to the bound.
    pub const PROJECTION_AIM: f64 = 0.6;
    /// Coarsening may always use this share of the bound, so that useless cells do go.
    pub const LEAST_ROOM: f64 = 0.1;
    /// After a projection it may use this share of what that has left of its bound.
    pub const PROJECTION_ROOM: f64 = 0.1;
    /// A projection is coarsened only after more refinements than this; fewer leave little waste.
    pub const ROUNDS_BEFORE_COARSENING: usize = 2;
    /// Coarsening must save this share of the unknowns to be worth new factorisations.
    pub const WORTHWHILE: f64 = 0.12;
    /// A change of mesh takes as long as this many steps, with the refinement that often undoes it.
    pub const CHANGE_COST: f64 = 4.0;
    /// A saving of this share is taken however few steps are left.
    pub const ALWAYS_WORTHWHILE: f64 = 0.5;
    /// A continuous projection loses up to about this many times what one on each cell alone would.
    pub const CONTINUITY: f64 = 2.0;
    /// A loss of this fraction of the squared norm is rounding.
    pub const ROUNDING: f64 = 1e-27;
}

/// The rough runs that find the norm of the solution beforehand.
pub(super) mod forecast {
    /// Their tolerance. The norm only scales the budget, so one digit is enough.
    pub const TOLERANCE: f64 = 0.3;
    /// A rough run with this estimated error is the last.
    pub const GOOD_ENOUGH: f64 = 0.3;
    /// Limits that keep the rough runs cheap beside the true one.
    pub const MAX_RUNS: usize = 8;
    pub const MAX_STEPS: usize = 20_000;
    /// The squared norm that the first run assumes, so that it accepts any error.
    pub const UNBOUNDED: f64 = 1e200;
    /// The norm is lowered by this fraction of its estimated error, since too high a one would
    /// spend more than the tolerance.
    pub const CAUTION: f64 = 0.5;
    /// The error of a run is added to the norm that the next assumes, up to this many times that
    /// norm, since a coarse mesh may vastly overrate its own error.
    pub const MAX_ERROR_RATIO: f64 = 10.0;
    /// At least this share of it is added, since a coarse mesh may see next to nothing.
    pub const LEAST_ERROR_SHARE: f64 = 1e-3;
    /// If the rough runs find only zero, this share of the first nonzero step's squared norm serves.
    pub const FIRST_STEP_SHARE: f64 = 0.5;
}

/// The iteration for the slowest mode.
pub(super) mod growth {
    /// The most iterations. The eigenvalue only scales estimates, so it need not converge.
    pub const MAX_ITERATIONS: usize = 40;
    /// It ends once the Rayleigh quotient falls by less than this fraction.
    pub const TOLERANCE: f64 = 1e-3;
    /// A search direction with this fraction of the mode's squared norm is rounding.
    pub const ROUNDING: f64 = 1e-24;
}

/// The search for switches and pulses in the data.
pub(super) mod signals {
    /// The shares of a run at which Dirichlet values that vary are searched for jumps in space.
    pub const JUMP_CHECKS: [f64; 5] = [0.013, 0.19, 0.37, 0.71, 0.99];

    /// The times at which each signal is recorded. A shorter pulse is found only if the data name it.
    pub const RECORDS: usize = 2048;
    /// About the points of a signal, by dimension. All records then take a few million evaluations.
    pub const POINTS: [usize; 3] = [256, 2048, 4096];
    /// A mesh with more cells than this many times those points is sampled in only some of them.
    pub const SITES_PER_POINT: usize = 4;
    /// The points lie this far into their subintervals: off centre, to avoid lines of symmetry.
    pub const OFFSET: f64 = 0.47;
    /// Point `q` has the weight `1 + q² mod 31`, lest a datum with zero mean cancel.
    pub const WEIGHT_MODULUS: usize = 31;
    /// A change of the data by this fraction of the tolerance does not matter.
    pub const NEGLIGIBLE: f64 = 1e-2;
    /// Nor does one below this, which may be rounding in a formula.
    pub const LEAST_CHANGE: f64 = 1e-11;
    /// A record is unexplained if it departs from the interpolant this many times more than any
    /// check. For smooth data the checks lie near the largest departures.
    pub const UNEXPLAINED: f64 = 5.0;
    /// Departures above this fraction of the worst count toward its duration.
    pub const ALIKE: f64 = 0.5;
    /// The start of a step is sampled at this fraction of it, well before the first check.
    pub const EARLY: f64 = 1e-3;
    /// After a switch there are this many such samples, each earlier by the ratio below, down to
    /// the rounding of the step's length.
    pub const EARLY_SAMPLES: i32 = 6;
    pub const EARLY_RATIO: f64 = 0.01;
    /// An early sample stands for this many times its own fraction of the step: the geometric
    /// middle between two samples.
    pub const EARLY_DURATION: f64 = 10.0;
    /// Its departure is weighted by its fraction over [`EARLY`], and ignored if its integral is
    /// below this many squared negligible changes. Data that are singular at the start would
    /// otherwise shorten the step for ever.
    pub const EARLY_WEIGHT: f64 = 1e3;
    /// The search for a jump cuts an interval into this many parts, enough for a robust median.
    pub const PARTS: usize = 8;
    /// The most levels of that search: 120 bits.
    pub const MAX_LEVELS: usize = 40;
    /// A jump must have kept its size over this many levels.
    pub const LEAST_LEVELS: usize = 3;
    /// A difference that falls to this fraction in two levels belongs to a continuous function.
    pub const FADED: f64 = 0.25;
    /// A difference of this fraction of the value is rounding.
    pub const ROUNDING: f64 = 1e-12;
}

/// The figures that are reported and steer nothing.
pub(super) mod report {
    /// The relative accuracy of the squared true error. Three digits judge an estimate.
    pub const TRUE_ERROR_ADAPTIVE: f64 = 1e-3;
    /// On a fixed mesh, the error may be compared with a published table.
    pub const TRUE_ERROR_FIXED: f64 = 1e-6;
    /// The degrees beyond a cell's own in which the residual of the indicators is expanded.
    pub const INDICATOR_DEGREES: usize = 3;
    /// The Gauss points beyond a cell's own for the error of interpolating arbitrary data.
    pub const INTERPOLATION_POINTS: usize = 16;
    /// The Gauss points in time for the change of the source within one Euler step.
    pub const SOURCE_POINTS: usize = 3;
}
