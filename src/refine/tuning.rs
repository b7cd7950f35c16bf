//! The numbers that the default h-or-p rule is tuned by. They were chosen on the built-in cases.

// The goal of a step. All factors are for the squared error.

/// By dimension, the last step aims at this share of the tolerance, since a near miss costs a whole step. Tetrahedra, and
/// the cells along a singular edge, gain less than `u*` promises.
pub(super) const AIM: [f64; 3] = [0.85, 0.85, 0.75];

/// However costly its unknowns are, a step gains this share of what it is after. Otherwise a few simplices at their highest
/// degree would never be cut.
pub(super) const LEAST_GAIN: f64 = 0.5;

/// By dimension, the boldest reduction that `u*` can still predict. In 1D it is all but exact.
pub(super) const BOLDEST: [f64; 3] = [0.015, 0.05, 0.05];

/// Where less than that lies beyond `u*`, it predicts down to what does, but not below this.
pub(super) const BOLDEST_IF_SMOOTH: f64 = 0.01;

/// The least reduction that is worth a step.
pub(super) const MILDEST: f64 = 0.6;

/// Above this relative error the solution is mostly wrong. So is `u*`, and splits that are made on its
/// word are not undone; a step then aims at no more than the next factor.
pub(super) const MOSTLY_WRONG: f64 = 0.5;
pub(super) const CAUTIOUS: f64 = 0.12;

/// By dimension, a step that cannot reach its goal asks for this much more of what it can remove. That
/// saves steps, but in 3D costs more unknowns than they are worth.
pub(super) const OVERREACH: [f64; 3] = [0.7, 0.7, 1.0];

/// The error that `u*` shows is not pressed below this share of what the step is to leave in all. Where
/// the data cause the rest, finer polynomials would only fit the noise of that.
pub(super) const VISIBLE_SHARE: f64 = 0.1;

/// The price is sought from this share of the squared error up, in this many bisections.
pub(super) const LEAST_PRICE: f64 = 1e-14;
pub(super) const BISECTIONS: usize = 16;

// The choices of a cell.

/// A cell is split in any case if data that are too fine for it cause this share of its error.
pub(super) const BLIND: f64 = 0.5;

/// The children of a cell with a jump inside have this degree. With more they would follow the jump at the
/// points of the quadrature, and be far too steep between those.
pub(super) const JUMP_DEGREE: usize = 2;

/// A solid whose cell has a larger mismatch is nearly incompressible, from about `ν = 0.4975` on. Low degrees lock there,
/// which no projection of `u*` shows, so none falls below the next number (Scott and Vogelius, 1985).
pub(super) const LOCKS: f64 = 200.0;
pub(super) const UNLOCKED_DEGREE: usize = 4;

/// A split is tried only along an axis that holds this share of the cell's error.
pub(super) const LEAST_SHARE: f64 = 0.1;

/// The errors of a cell's choices are scaled to its estimate, by a factor in this range.
pub(super) const WEIGHTS: [f64; 2] = [0.3, 8.0];

/// Unmarked cells give back degrees at a little less than the price, so that none goes to and fro.
pub(super) const GIVE_BACK: f64 = 0.7;

/// They do so only if that adds at most this share of what the step gains.
pub(super) const MOST_GIVEN_BACK: f64 = 0.5;

// Grading toward a singularity.

pub(super) const MOST_LEVELS: usize = 30;

/// A smooth function loses far more than nine tenths of its squared error with each halving.
pub(super) const LEAST_RATIO: f64 = 0.1;

/// The rings' degrees fall by the ratio of their errors, which is taken to be at most this.
pub(super) const LARGEST_RATIO: f64 = 0.93;

/// A run of halvings is trusted for this many times its length.
pub(super) const TRUST: usize = 3;

/// The innermost cell is to keep this share of the error that the step leaves.
pub(super) const CORE_SHARE: f64 = 0.7;

// Whole simplices.

/// By dimension, the highest degree that a simplex is raised to.
pub(super) const HIGHEST_SIMPLEX_DEGREE: [usize; 3] = [0, 12, 7];

/// One step raises it by at most this many degrees.
pub(super) const BOLDEST_RAISE: usize = 3;

/// By dimension, an unknown in a skewed piece costs as much time as this many in a whole simplex.
pub(super) const CUT_COST: [f64; 3] = [1.0, 1.0, 2.0];

/// From this degree on, a simplex whose energies fall more slowly than `k` to the next power is taken to touch
/// a singularity. The power is less in 3D, since there most simplices near an edge are somewhat rough.
pub(super) const ROUGH_DEGREE: usize = 4;
pub(super) const ROUGH_POWER: [f64; 3] = [0.0, 6.5, 3.0];

/// A slower decay than that of a slit is more likely a front that is not yet resolved.
pub(super) const LEAST_SUSPECTED: f64 = 0.5;

/// By dimension, the highest degree that pieces start with. Their own `u*` then says where more pays.
pub(super) const MOST_CUT_DEGREE: [usize; 3] = [0, 12, 3];

/// A simplex at a singularity is not raised further if its highest degree would leave it this many times its
/// share of the tolerance.
pub(super) const HOPELESS: f64 = 5.0;

/// The squared error of a ring round a singularity falls by this factor with each degree.
pub(super) const RING_DECAY: f64 = 0.14;

/// By dimension, the most levels that a simplex goes down at once, the cut included.
pub(super) const MOST_CUT_LEVELS: [usize; 3] = [0, 6, 3];

/// By dimension, the share of its error that stays because its neighbours are whole.
pub(super) const PINNED_SHARE: [f64; 3] = [0.0, 0.0, 0.08];

/// If the squared error has yet to fall below this share, the tetrahedra that touch a singular edge only in a vertex
/// are cut with it. Left whole they take a high degree, pass it on to the pieces, and still hold those back. For a
/// smaller gain their many cells do not pay.
pub(super) const ENDS_FOLLOW: f64 = 0.3;

// Lengths that are known beforehand.

/// By dimension, the highest degree that a cell is raised to at once for its waves. Beyond, it is halved.
pub(super) const WAVE_DEGREE: [usize; 3] = [16, 10, 8];

/// Waves are resolved for this multiple of the amplification, which the next mesh finds anew.
pub(super) const MARGIN: f64 = 2.0;

/// A layer at an outflow is graded toward if the cell is this many times as long as the layer's width, per
/// square of its degree. Galerkin's method then oscillates all the way upstream.
pub(super) const OUTFLOW_UNRESOLVED: f64 = 3.0;

/// The innermost cell of that grading is this many widths long, and has at least this degree across.
pub(super) const OUTFLOW_CELL: f64 = 8.0;
pub(super) const OUTFLOW_DEGREE: usize = 3;

// Stacks of thin cells.

/// A stack is thin while it is this much stiffer across than a mode is along it.
pub(super) const THIN: f64 = 2.0;

/// Away from Dirichlet data a mismatch only slows convergence, and more of it is let pass.
pub(super) const THIN_INSIDE: f64 = 32.0;
