//! The numbers that the estimators are tuned by. They were chosen on the built-in cases and on random
//! problems, and `docs/accuracy.md` says how they fare on others.

/// The degrees that the default estimator adds to a tensor cell. Three give two pairs of like parity
/// to fit a decay to.
pub(crate) const ADDED_DEGREES: usize = 3;

// When the correction is good enough.

/// The share of the correction's energy that may be left to gain when it only steers the refinement.
pub(super) const LEFT_TO_STEER: f64 = 0.08;

/// The same when a run stops on it. Leaving more and adding it to the estimate would not do: the tails are
/// fitted to the correction, and come out too small.
pub(super) const LEFT_TO_STOP: f64 = 0.03;

/// The same for an adjoint solution. Its error enters under a root, in a bound that allows no cancellation.
pub(super) const LEFT_IN_WEIGHTS: f64 = 0.2;

/// A run is likely to stop if the correction has less than this share of the squared tolerance.
pub(super) const MAY_STOP: f64 = 0.7;

/// The steps toward a stop break off once the estimate seems to exceed the tolerance by this factor, in squares.
pub(super) const CLEARLY_ABOVE: f64 = 1.1;

/// Up to this share of the energy, the floor of rounding is that of a well-conditioned problem.
pub(super) const LOW_FLOOR: f64 = 1e-10;

/// Steering makes do with this many Krylov steps, unless an outright solve costs at most the next number.
pub(super) const STEERING_STEPS: usize = 6;
pub(super) const STEERING_OUTRIGHT: usize = 30;

/// It takes up to this many while the bound on what soft modes hide exceeds the next multiple of what has been found.
pub(super) const SOFT_STEERING_STEPS: usize = 60;
pub(super) const HIDDEN_TO_STEER: f64 = 1.0;

/// An axis of a cell is long if its added modes are this many times as long as the cell is thick.
pub(super) const LONG: f64 = 1.5;

/// Beyond this softness, rounding spoils the factors on the soft modes, and only a refined solve finds those.
pub(super) const SOFTEST_FACTORED: f64 = 1e10;

/// Where waves amplify a load by more than this, small Krylov steps can leave a large error in the resonant mode. A run
/// then stops only on an outright solve, if that fits.
pub(super) const RESONANT: f64 = 10.0;

/// The most Krylov steps where an outright solve does not fit into memory.
pub(super) const MOST_STEPS: usize = 400;

/// The gains of coming steps are taken to fall at least by this factor each.
pub(super) const SLOWEST_RATIO: f64 = 0.9;

/// Even with exact cell solves, this share of `r·Mr` is taken to be left, since a short step may be a stall.
pub(super) const LEAST_LEFT: f64 = 0.05;

/// What is left grows by this share of `r·Mr` per unit of the cells' mismatch with their surrogates.
/// The bound has 1, for a residual that lies wholly in the softest modes.
pub(super) const LEFT_PER_MISMATCH: f64 = 0.3;

/// Where a cell is softer than this, the soft modes are also weighed by their share of `r·Mr`.
pub(super) const VERY_SOFT: f64 = 30.0;

/// On a regular simplex, the diagonal overrates the stiffness of the added modes by about this factor.
pub(super) const SIMPLEX_SOFTNESS: f64 = 2.0;

/// A solid simplex with a larger mismatch is flat enough to bend, and is softer by the excess once more.
pub(super) const BENDS: f64 = 8.0;

/// The share of its energy that the response of the old space may miss, in a preconditioner that is rougher than that anyway.
pub(super) const OLD_SPACE_ACCURACY: f64 = 0.05;

/// In skewed hexahedra the faces, edges and wires overlap, and some combinations of them are far stiffer than
/// their surrogates. Their responses count by these shares, or the steps would overshoot in a few thin cells.
pub(super) const OVERLAPPING: [f64; 2] = [0.2, 0.4];

/// The directions that are kept where the form is not definite.
pub(super) const INDEFINITE_DIRECTIONS: usize = 8;

/// One Krylov step takes as long as this many operations of a dense factorisation, per coefficient.
pub(super) const STEP_COST: f64 = 2000.0;

/// Forming and assembling one entry of a cell's matrix takes as long as this many.
pub(super) const ENTRY_COST: f64 = 60.0;

/// Numbering and ordering an enriched system take as long as this many steps.
pub(super) const LEAST_BREAK_EVEN: usize = 4;

// The error beyond the added degrees.

/// The slowest decay `k^−s` that a fit may claim; `r^0.1` in two dimensions has 1.4.
pub(super) const LEAST_POWER: f64 = 1.3;

/// The same on a simplex, where the fit has two degrees only.
pub(super) const LEAST_SIMPLEX_POWER: f64 = 1.8;

/// A Galerkin solution damps its last coefficients, so that a fit to them finds too small a tail:
/// by about this factor at reentrant corners and slits. In one dimension it is a projection.
pub(super) const DAMPING: f64 = 1.6;

/// The most that a fit alone may claim beyond one dimension, where an unresolved front can give
/// coefficients that do not fall at all. Singular data and corners have their own terms.
pub(super) const LARGEST_TAIL: f64 = 1.0;

/// The middle one of the added degrees has this many times the energy of the other two only if
/// symmetry silences those.
pub(super) const SILENCED: f64 = 4.0;

/// A fitted tail below this share is that of a smooth function.
pub(super) const SMOOTH_TAIL: f64 = 0.03;

/// An operator that is not its own energy is taken to amplify errors of the data by at most this.
pub(super) const LARGEST_GAIN: f64 = 1e3;

// Singularities.

/// A cell's error lies across a singularity along the axes with this share of that of its worst axis.
pub(super) const AXIS_SHARE: f64 = 0.12;

/// A run of halvings this long toward one side is taken for a singularity. With two, a smooth peak
/// is mistaken for one.
pub(crate) const RUN: usize = 3;

/// The strength is measured over at most this many halvings, since the smooth part of the solution
/// grows with the distance.
pub(super) const MEASURED_LEVELS: usize = 6;

/// No measurement can tell a larger share of the energy per halving from this one.
pub(super) const LARGEST_MEASURED_RATIO: f64 = 0.92;

/// A singularity is strong if each halving toward it keeps more than this share of the energy; a
/// slit keeps a half.
pub(super) const STRONG: f64 = 0.62;

/// For the error that spreads from a strong singularity; measured on Kellogg's problem.
pub(super) const SPREAD: f64 = 2.2;

// Lengths that a cell must resolve.

/// Degree `q` resolves a layer of width `w` at the end of a cell of length `L` if `q² w / L` is this: for
/// one component, and for a solid, whose layers come with singular corners.
pub(super) const LAYER_RESOLVED: [f64; 2] = [2.0, 6.0];

/// An end layer of a slender part has up to this share of the energy within one thickness of the end.
pub(super) const END_LAYER: f64 = 0.5;

/// A layer under a flux counts as hidden from this ratio on, of the thinnest that the added degrees hold to its own width.
pub(super) const THIN_LAYER: f64 = 0.5;

/// Half a wave `j cos(y / w)` of flux makes a layer of energy `(π/2) j² w² / a`. Up to four sides of tips share that.
pub(super) const TIP_LAYER: f64 = 0.4;

/// A fitted tail of this share may be that of a step, since the last coefficients of its interpolant fall fast. Between
/// [`SMOOTH_TAIL`] and this, a step counts in proportion.
pub(super) const STEP_TAIL: f64 = 0.15;

/// The added degrees show about `q² / 2.5` of the slope of a step, where they could hold `q²`.
pub(super) const STEP_ENERGY: f64 = 2.5;

/// The layers between cells are worked out only if they could add more than this share to the squared estimate.
pub(super) const LAYERS_MATTER: f64 = 0.1;

/// A simplex is about this many times as high over a side as its pieces there are.
pub(super) const DEPTH_OF_SIMPLEX: f64 = 2.6;

/// The tail of a kink, per degree. A pure `1/p` has a third, but the kinks of many cells add up: half of this
/// let errors of 1.4 times the tolerance pass on irregular triangles.
pub(super) const KINK: f64 = 2.0;

/// A layer that tapers toward a corner is resolved at this many times the degree that its mean width needs. Until then
/// it has the next tail per degree. With 3, errors of 1.4 times the tolerance passed on random fibres.
pub(super) const TAPER: f64 = 5.0;
pub(super) const TAPERING_KINK: f64 = 1.2;

/// The relative error of the eigenvalues near the wave number must stay below this share of the
/// distance to the nearest, or the mesh cannot tell on which side of a resonance it is.
pub(super) const DISPERSION: f64 = 0.3;

/// The errors of films are worked out only if their local bounds exceed this share of the others'.
pub(super) const BARRIER_SHARE: f64 = 0.5;

/// From this mismatch on, a cell's error is put down to anisotropy at a slant to it.
pub(super) const SLANTED: f64 = 300.0;

// Marking.

/// The weight of a share in the residual indicators, whose scale varies more from cell to cell.
pub(super) const RESIDUAL_WEIGHT: f64 = 0.3;

/// The margin of a number that is read off `u*`, over its difference from the solution's own: for what the
/// Krylov steps have left, and per unit of the cell's unseen error. These and the next were set on random
/// problems, so that 19 errors in 20 are covered.
pub(super) const LOCAL_MARGIN: f64 = 0.3;
pub(super) const UNSEEN_MARGIN: f64 = 1.0;

/// The same for a flux, over the differences on its faces.
pub(super) const FLUX_MARGIN: f64 = 0.5;

/// The share of a number's scale that it errs by, per relative squared error in the energy norm that `u*`
/// sees and that it does not; and per relative error from rounding or from earlier steps in time.
pub(super) const POLLUTION: [f64; 2] = [0.05, 0.5];
pub(super) const DRIFT: f64 = 1.0;

/// In the cells at a point, the adjoint of a value there has no finite energy. Its squared error counts as at most
/// this multiple of what the added degrees show.
pub(super) const POINT_TAIL: f64 = 4.0;

/// The error of the adjoint of a number at a point is spread over all added modes, and so far from parallel to
/// the error of the solution. Their product counts by this share: for a value and for a gradient, in one, two
/// and three dimensions. Where that is below 1, what `u*` shows in the point's own cell counts in full.
pub(super) const ALIGNMENT: [[f64; 3]; 2] = [[1.0, 1.0, 0.25], [1.0, 0.4, 0.02]];

/// What the Krylov steps leave of a large error anywhere shows in the gradient of `u*` at the point. So every cell
/// has at least this share of the weight of those at the point.
pub(super) const LEAST_WEIGHT: [f64; 3] = [0.0, 0.0, 0.03];

/// A cell at a point whose gradient is asked for is split if it has at least this degree, and if the error
/// beyond the added degrees is more than the next share of that within them.
pub(super) const SPLIT_FROM: usize = 5;
pub(super) const SLOW_DECAY: f64 = 0.03;

/// The ramp that stands for a jump of Dirichlet values is about this far from parallel to the adjoint solution.
pub(super) const RAMP_SHARE: f64 = 0.5;

/// A bump of a given energy is this much higher, in one, two and three dimensions, and this much steeper,
/// if it is narrow than if it fills its cell.
pub(super) const NARROW_HEIGHT: [f64; 3] = [0.5, 1.5, 4.0];
pub(super) const NARROW_SLOPE: f64 = 3.0;

/// What the added degrees do not see is extrapolated, and may be a fifth too low in the norm. A product of two
/// errors doubles that, so in it this share of the unseen part counts once more.
pub(super) const UNSEEN_AGAIN: f64 = 1.0;
