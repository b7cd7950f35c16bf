//! The error of any number that is read off a solution, at no more cost than reading it.
//!
//! The number is read again off the postprocessed solution `u*`. Their difference is its error, as far as the
//! added degrees see. To that comes a *margin* for what they do not see: the estimator knows its share, cell
//! by cell and in all.

use std::sync::{Arc, OnceLock};

use super::data_error::jump_at;
use super::tuning::{DRIFT, FLUX_MARGIN, LOCAL_MARGIN, POLLUTION, UNSEEN_MARGIN};
use super::{Estimate, Estimator, Parts, Postprocess, THOROUGH};
use crate::mesh::CellId;
use crate::mesh::entity::Face;
use crate::mesh::partition::Owned;
use crate::polynomials::rule::Rule;
use crate::problem::setup::Setup;
use crate::quantity::extremum::Search;
use crate::quantity::functional::{Integral, load_of, loaded_by};
use crate::quantity::sampling::{Part, Sampler, Spot};
use crate::quantity::unbounded::{infinite_extreme, is_unbounded, singular_flux};
use crate::quantity::{Kind, Of, Quantity, Reading, Take};
use crate::solve::{BoundaryFluxes, Solution};
use crate::space::shapes::vertex_entries;
use crate::{Field, On, Result};

/// A corner `r^λ` has no finite gradient if `λ < 1`. Nearer to 1 than this, no mesh could show that.
const SINGULAR: f64 = 0.97;

type FluxMaker<const D: usize> = Box<dyn Fn(&Field<D>) -> Result<BoundaryFluxes<D>> + Send + Sync>;

/// Reads any [`Quantity`] off the latest solution of a run, with its error.
///
/// These errors need no adjoint problem. They cover the true one about nineteen times in twenty; give a
/// quantity a tolerance to be sure of it. On a distributed mesh all methods are collective.
pub struct Gauge<const D: usize> {
    pub(crate) setup: Arc<Setup<D>>,
    pub(crate) field: Field<D>,
    /// `u*`.
    pub(crate) sharper: Field<D>,
    /// See [`Estimate::parts`].
    parts: Owned<Parts>,
    /// Per cell, whether it touches a corner that is known to be singular.
    corners: Owned<bool>,
    /// The sums of the parts over the variation.
    totals: [f64; 2],
    /// The relative error that any number has besides, from rounding, from linearising, and in time from the earlier steps.
    drift: f64,
    /// In time, how far the mean of the solution has moved.
    pub(crate) travel: f64,
    make_fluxes: FluxMaker<D>,
    /// Of the field and of `u*`.
    fluxes: [OnceLock<BoundaryFluxes<D>>; 2],
}

impl<const D: usize> std::fmt::Debug for Gauge<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Gauge of {:?}", self.field)
    }
}

/// A quantity, read off the solution and off `u*`.
pub(crate) struct Measured<const D: usize> {
    pub plain: f64,
    pub sharp: f64,
    /// The error of `sharp`, as far as that can be told without an adjoint problem.
    pub margin: f64,
    /// At a point, the part of that margin which its own cell accounts for.
    pub local: f64,
    /// The error that rounding alone leaves.
    pub noise: f64,
    pub spot: Option<Spot<D>>,
    /// See [`Extremum::rivals`](crate::quantity::extremum::Extremum::rivals).
    pub rivals: Vec<(CellId, f64)>,
    /// Errors of quadrature in the number itself, by cell. The margin includes them.
    pub doubts: Vec<(CellId, f64)>,
    pub is_unbounded: bool,
    pub place: Option<[f64; D]>,
}

impl<const D: usize> Measured<D> {
    fn new([plain, sharp]: [f64; 2], margin: f64, size: f64) -> Self {
        /// A value is a sum of many terms, and its operator has lost a few bits.
        const LAST_PLACES: f64 = 200.0;
        let noise = LAST_PLACES * f64::EPSILON * size;
        Self {
            plain,
            sharp,
            margin: margin + noise,
            local: 0.0,
            noise,
            spot: None,
            rivals: Vec::new(),
            doubts: Vec::new(),
            is_unbounded: false,
            place: None,
        }
    }

    pub(crate) fn reading(&self, quantity: &Quantity<D>, error: f64) -> Reading {
        let place =
            self.place.map(|place| std::array::from_fn(|i| place.get(i).copied().unwrap_or(0.0)));
        Reading { place, ..quantity.reading(self.sharp, (!self.is_unbounded).then_some(error)) }
    }
}

impl<const D: usize> Gauge<D> {
    /// For a stationary solution. Without an estimate that has a `u*`, it makes its own.
    pub(crate) fn new(solution: &Solution<D>, estimate: Option<&Estimate<D>>) -> Result<Self> {
        let own;
        let (solution, estimate) = match estimate.filter(|estimate| estimate.parts.is_some()) {
            Some(estimate) => (solution.clone(), estimate),
            None => {
                let solution =
                    solution.with_headroom(Estimator::<D>::headroom(&Postprocess::new()))?;
                own = solution
                    .mesh()
                    .ranks()
                    .agree(Postprocess::new().estimate(&solution, THOROUGH))?;
                (solution, &own)
            }
        };
        let mut sharper = estimate.corrected().unwrap_or(solution.field()).blocks().clone();
        solution
            .system
            .iter()
            .try_for_each(|system| solution.mesh().stage(|| system.project(&mut sharper)))?;
        let left = solution.linearisation.iter().flat_map(|all| &all.errors_squared).sum();
        let drift = ((solution.rounding_floor() + solution.mesh().ranks().sum(left))
            / solution.variation())
        .sqrt();
        let (setup, field, variation) =
            (solution.setup.clone(), solution.field().clone(), solution.variation());
        let sharper = Field::new(field.mesh().clone(), sharper);
        Ok(Self::of_parts(
            setup,
            [field, sharper],
            estimate,
            [variation, drift],
            Box::new(move |field| solution.fluxes_of(field)),
        ))
    }

    /// From a field and its `u*`, the estimate that has made that, the field's variation and the `drift`.
    pub(crate) fn of_parts(
        setup: Arc<Setup<D>>,
        [field, sharper]: [Field<D>; 2],
        estimate: &Estimate<D>,
        [variation, drift]: [f64; 2],
        make_fluxes: FluxMaker<D>,
    ) -> Self {
        let partition = field.mesh().partition();
        let parts = estimate.parts.clone().unwrap_or_else(|| {
            partition.map(|cell| Parts {
                seen: estimate.errors_squared()[cell.index()],
                ..Parts::default()
            })
        });
        let weights = setup.weights(field.mesh());
        let total = |k: usize| {
            parts.total_by(|cell| {
                [parts[cell].seen, parts[cell].unseen][k]
                    * weights.as_ref().map_or(1.0, |weights| weights[cell.index()])
            })
        };
        let totals = [0, 1].map(|k| (total(k) / variation.max(f64::MIN_POSITIVE)).min(1.0));
        let corners = partition.map(|cell| {
            estimate.singularities[cell]
                .and_then(|found| found.known_exponent())
                .is_some_and(|exponent| exponent < SINGULAR)
        });
        let drift = if drift < 1.0 { drift } else { 0.0 };
        Self {
            setup,
            field,
            sharper,
            parts,
            corners,
            totals,
            drift,
            travel: 0.0,
            make_fluxes,
            fluxes: Default::default(),
        }
    }

    /// The quantity as `u*` has it. Its error is that of the plain solution's value, which is the larger.
    #[inline(never)]
    pub fn read(&self, quantity: &Quantity<D>) -> Result<Reading> {
        quantity.check(&self.setup, self.field.mesh())?;
        let measured = self.measure(quantity)?;
        Ok(measured.reading(quantity, (measured.plain - measured.sharp).abs() + measured.margin))
    }

    /// The error of a `value` that was found for a quantity otherwise, as by [`Field::probe`] or
    /// [`BoundaryFluxes::through`]; `None` if it has no finite value.
    #[inline(never)]
    pub fn error_of(&self, quantity: &Quantity<D>, value: f64) -> Result<Option<f64>> {
        quantity.check(&self.setup, self.field.mesh())?;
        let measured = self.measure(quantity)?;
        Ok((!measured.is_unbounded).then_some((value - measured.sharp).abs() + measured.margin))
    }

    /// The error of the `value` that [`Field::integral`] has, on a domain of this `measure`.
    pub(crate) fn integral_error(&self, value: f64, measure: f64) -> f64 {
        let mesh = self.field.mesh();
        let cells = mesh.partition().map(|cell| self.sharper.cell_integral(cell, 0));
        let (sharp, size) = (cells.sum(), cells.total(|part| part.abs()));
        let scale = measure * self.scale(Of::Value(0), size / measure);
        let margin = self.global_margin(value - sharp) + self.pollution(scale);
        (value - sharp).abs() + Measured::<D>::new([value, sharp], margin, size.max(scale)).margin
    }

    /// The error of a solution's energy.
    pub(crate) fn energy_error(&self, solution: &Solution<D>) -> f64 {
        let (energy, variation) = (solution.energy(), solution.variation());
        let system = solution.system.as_ref().filter(|system| {
            solution.linearisation.is_none() && system.serves(self.sharper.blocks())
        });
        let seen = system.map(|system| system.energies(self.sharper.blocks()).sum() - energy);
        let seen = seen.map_or(self.relative_squared() * energy, |change| {
            change.abs() + self.global_margin(change)
        });
        seen + self.relative_squared() * variation
            + 2.0 * self.drift * (energy * variation).sqrt()
            + 200.0 * f64::EPSILON * energy
    }

    /// The squared error in the energy norm, relative to the variation.
    pub(crate) fn relative_squared(&self) -> f64 {
        self.totals[0] + self.totals[1]
    }

    /// Spares it the work on the plain solution's fluxes.
    pub(crate) fn know_fluxes(&self, plain: &BoundaryFluxes<D>) {
        self.fluxes[0].get_or_init(|| plain.clone());
    }

    fn both_fluxes(&self) -> Result<[&BoundaryFluxes<D>; 2]> {
        let of = |k: usize, field| match self.fluxes[k].get() {
            Some(known) => Ok(known),
            None => (self.make_fluxes)(field).map(|made| self.fluxes[k].get_or_init(|| made)),
        };
        Ok([of(0, &self.field)?, of(1, &self.sharper)?])
    }

    /// Whether the fluxes through the whole boundary add up to a load that is integrated exactly.
    fn conserves(&self) -> bool {
        self.setup.problem.equations().all(|equation| {
            equation.terms.iter().all(|term| term.test.derivative.is_some())
                && equation
                    .loads
                    .iter()
                    .all(|load| load.0.derivative.is_some() || load.1.constant().is_some())
        })
    }

    /// The error of a cell that `u*` does not see, over the one that it does.
    pub(super) fn unseen(&self, cell: CellId) -> f64 {
        let Parts { seen, unseen, .. } = self.parts[cell];
        (unseen / seen.max(f64::MIN_POSITIVE)).sqrt().min(10.0)
    }

    /// By how much data that are too fine for one of this rank's cells may change a number in it. Where the data have
    /// infinite energy that never falls, and cannot tell where the extreme of the values lies.
    fn hidden(&self, cell: CellId, of: Of, is_extreme: bool) -> f64 {
        let [value, slope, stress] = self.parts[cell].pointwise;
        let mesh = self.field.mesh();
        let is_singular = || {
            self.setup
                .singular
                .iter()
                .any(|place| place.distance(mesh.point(cell, [0.5; D])) <= mesh.cell_diameter(cell))
        };
        match of {
            Of::Value(_) if is_extreme && is_singular() => 0.0,

            Of::Value(_) => value,
            Of::Gradient { .. } => slope,
            _ => stress,
        }
    }

    /// Where Dirichlet values jump, a ramp stands for the step. This is by how much that may change the values in a part:
    /// the jump at a corner, or the mismatch on a held face, which a hanging one has from a larger cell. On such a face
    /// no adjoint shows that error.
    fn ramp(&self, part: &Part<D>, component: usize) -> f64 {
        const SAMPLES: [f64; 3] = [0.01, 0.5, 0.99];
        let setup = &*self.setup;
        if setup.singular.iter().all(|place| place.jump.is_none()) {
            return 0.0;
        }
        let mismatch = |face: Face| {
            let given =
                setup.dirichlet(setup.coarse.entity(part.place.root, face.local()), component)?;
            let end = [face.side() as f64];
            let grid =
                std::array::from_fn(
                    |axis| if axis == face.axis() { &end[..] } else { &SAMPLES[..] },
                );
            let found =
                Sampler { setup, of: Of::Value(component) }.values(&self.sharper, part, grid);
            let given = setup.values(given, &part.place.patch(), grid, Some(face));
            found
                .iter()
                .zip(&*given.values)
                .map(|(found, given)| (found - given).abs())
                .reduce(f64::max)
        };
        setup.outer_faces(&part.place).filter_map(mismatch).fold(self.jump(part.cell), f64::max)
    }

    /// The largest jump of the Dirichlet values at a corner of a cell.
    fn jump(&self, cell: CellId) -> f64 {
        let mesh = self.field.mesh();
        let at = |corner| jump_at(&self.setup, corner, 1e-6 * mesh.cell_diameter(cell));
        mesh.corners(cell).map(at).fold(0.0, f64::max)
    }

    /// By cell, how much ramps may change an integral. Beside a jump a derivative is that of the ramp, so all of it is in doubt.
    fn ramps_in(&self, integral: &Integral<D>, of: Of) -> Vec<(CellId, f64)> {
        match of {
            _ if self.setup.singular.iter().all(|place| place.jump.is_none()) => Vec::new(),
            Of::Value(component) => integral
                .faces()
                .map(|(part, weight)| (part.cell, weight * self.ramp(part, component)))
                .collect(),
            _ => {
                integral.magnitudes(&self.sharper).filter(|part| self.jump(part.0) > 0.0).collect()
            }
        }
    }

    /// What errors anywhere add to a number of this scale. They reach it as a product with those of its adjoint.
    fn pollution(&self, scale: f64) -> f64 {
        scale * (POLLUTION[0] * self.totals[0] + POLLUTION[1] * self.totals[1] + DRIFT * self.drift)
    }

    /// The range of the values at the vertices; for a derivative, the value's own `size`.
    fn scale(&self, of: Of, size: f64) -> f64 {
        let Of::Value(_) = of else { return size };
        let (blocks, ranks) = (self.field.blocks(), self.field.mesh().ranks());
        let range = |component: usize| {
            let values = self.field.mesh().own_cells().flat_map(|cell| {
                let block = blocks.block(cell).channel(component);
                vertex_entries(block.shape).map(move |vertex| block.values[vertex])
            });
            let [low, high] =
                values.fold([f64::MIN; 2], |[low, high], value| [low.max(-value), high.max(value)]);
            ranks.max(low) + ranks.max(high)
        };
        let range = (0..blocks.components).map(range).fold(self.travel, f64::max);
        // Near a point load the range has no bound, and with few cells the vertices may all be held.
        if self.setup.located.is_empty() && range > 0.0 { range } else { size }
    }

    pub(crate) fn measure(&self, quantity: &Quantity<D>) -> Result<Measured<D>> {
        let (mesh, sampler) = (self.field.mesh(), |of| Sampler { setup: &self.setup, of });
        match &quantity.kind {
            Kind::Flux { on, component } => {
                self.flux(on, *component).map_err(|error| match error {
                    crate::Error::InvalidProblem(cause) => quantity.error(cause),
                    other => other,
                })
            }
            Kind::At { of, point } => Ok(self.at(sampler(*of), Spot::locate(mesh, *point)?, false)),
            Kind::Over { take: take @ (Take::Min | Take::Max), of, set } => Ok(self.extreme(
                sampler(*of),
                if *take == Take::Min { -1.0 } else { 1.0 },
                &set.parts(mesh)?,
            )),
            Kind::Over { take, of, set } => {
                let integral = Integral::new(sampler(*of), set, *take, &self.sharper)?;
                let [[plain, _], [sharp, size]] =
                    [&self.field, &self.sharper].map(|field| integral.of(field));
                let scale = integral.measure * self.scale(*of, size / integral.measure);
                let mut doubts = integral.doubts(set, *take, &self.sharper)?;
                doubts.extend(self.ramps_in(&integral, *of));
                let margin = self.global_margin(plain - sharp)
                    + self.pollution(scale)
                    + mesh.ranks().sum(doubts.iter().map(|doubt| doubt.1).sum());
                Ok(Measured { doubts, ..Measured::new([plain, sharp], margin, size) })
            }
            Kind::Functional(weights) => {
                let load = load_of(&loaded_by(&self.setup, weights)?, &self.sharper)?;
                let [plain, sharp] = [&self.field, &self.sharper]
                    .map(|field| load.dot(&field.blocks().in_layout(&load.layout)));
                Ok(Measured::new(
                    [plain, sharp],
                    self.global_margin(plain - sharp) + self.pollution(sharp.abs()),
                    sharp.abs(),
                ))
            }
        }
    }

    /// The largest of `sign` times the values.
    fn extreme(&self, sampler: Sampler<D>, sign: f64, parts: &[Part<D>]) -> Measured<D> {
        let mesh = self.field.mesh();
        let (factor, hidden) =
            (|cell| 1.0 + self.unseen(cell), |cell| self.hidden(cell, sampler.of, true));
        // In a few skewed cells the last Krylov steps leave `u*` with gradients that a search would chase.
        let [field, other] = if matches!(sampler.of, Of::Value(_)) {
            [&self.sharper, &self.field]
        } else {
            [&self.field, &self.sharper]
        };
        let search = Search { sampler, sign, field, other, factor: &factor, hidden: &hidden };
        let mut found = search.run(parts);
        let mut measured = self.at(sampler, found.spot, true);
        if let Some(corner) = self.worst_corner(&search, parts).filter(|_| !measured.is_unbounded) {
            match is_unbounded(sampler, &self.sharper, &corner, true, true) {
                Some(true) => {
                    (measured.is_unbounded, measured.place) = (true, Some(corner.point(mesh)))
                }
                Some(false) => {}
                None => found.rivals.extend(
                    mesh.partition()
                        .owns(corner.part.cell)
                        .then_some((corner.part.cell, found.value.abs())),
                ),
            }
        }
        let rival = mesh.ranks().max(found.rivals.iter().map(|rival| rival.1).fold(0.0, f64::max));
        measured.margin = measured.margin.max(rival - (measured.plain - found.value).abs());
        if let Some(place) = infinite_extreme(sampler, sign, mesh, parts) {
            (measured.is_unbounded, measured.place) = (true, Some(place));
        }
        Measured { rivals: found.rivals, ..measured }
    }

    /// Where a gradient or a stress is largest among the singular corners of some parts. However low it is there on
    /// this mesh, it may grow beyond all bounds on finer ones.
    fn worst_corner(&self, search: &Search<D>, parts: &[Part<D>]) -> Option<Spot<D>> {
        /// With a smaller squared error than this, relative, the solution is exact and its corners are at rest.
        const EXACT: f64 = 1e-20;
        let corners: Vec<_> =
            parts.iter().copied().filter(|part| self.corners[part.cell]).collect();
        if matches!(search.sampler.of, Of::Value(_))
            || self.relative_squared() < EXACT
            || self.field.mesh().ranks().all(corners.is_empty())
        {
            return None;
        }
        let found = search.run(&corners);
        (search.sign * found.value > 0.0).then_some(found.spot)
    }

    /// For a difference that is a product of two errors in the energy norm.
    fn global_margin(&self, difference: f64) -> f64 {
        difference.abs()
            * (LOCAL_MARGIN + (self.totals[1] / self.totals[0].max(f64::MIN_POSITIVE)).min(100.0))
    }

    fn flux(&self, on: &On<D>, component: usize) -> Result<Measured<D>> {
        let (both, mesh) = (self.both_fluxes()?, self.field.mesh());
        let values =
            [both[0].through(on.clone())?[component], both[1].through(on.clone())?[component]];
        let (differences, size) =
            (both[0].differences(both[1], on, component)?, both[1].magnitude());
        let squares = differences
            .iter()
            .map(|&(cell, difference)| (difference * (LOCAL_MARGIN + self.unseen(cell))).powi(2));
        // The faces of a Dirichlet side pass their errors on to each other, and only those at its rim remain.
        let local = FLUX_MARGIN
            * mesh.ranks().sum(squares.sum()).sqrt()
            * self.relative_squared().powf(0.25);
        let is_given = mesh.ranks().all(differences.is_empty());
        // The only support of a body takes what the loads leave, whatever the mesh.
        let elsewhere =
            both[0].differences(both[1], &On::all(), component)?.len() - differences.len();
        let is_determinate = !is_given && mesh.ranks().all(elsewhere == 0) && self.conserves();
        let margin = if is_given {
            0.0
        } else if is_determinate {
            self.global_margin(values[0] - values[1]) + DRIFT * self.drift * size
        } else {
            self.global_margin(values[0] - values[1])
                + local
                + self.pollution(size)
                + self.parts.total(|parts| parts.load)
        };
        let singular = singular_flux(&self.setup, mesh, on, component)?;
        let mut doubts =
            both[1].doubts(&if is_determinate { On::all() } else { on.clone() }, component)?;
        doubts.extend(singular.doubts);
        let margin = margin + mesh.ranks().sum(doubts.iter().map(|doubt| doubt.1).sum());
        Ok(Measured {
            is_unbounded: singular.infinite_at.is_some(),
            place: singular.infinite_at,
            doubts,
            ..Measured::new(values, margin, size)
        })
    }

    fn at(&self, sampler: Sampler<D>, spot: Spot<D>, is_extreme: bool) -> Measured<D> {
        let (mesh, cell) = (self.field.mesh(), spot.part.cell);
        let values = [&self.field, &self.sharper].map(|field| sampler.at(field, &spot));
        let own = mesh.partition().owns(cell).then(|| {
            let grid = spot
                .part
                .grid(self.sharper.blocks().layout.shape(cell), Rule::gauss)
                .map(|rule| &rule.fractions[..]);
            let [plain, sharp] =
                [&self.field, &self.sharper].map(|field| sampler.values(field, &spot.part, grid));
            let square = plain.iter().zip(&sharp).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
                / plain.len() as f64;
            let local = square.sqrt().max((values[0] - values[1]).abs())
                * (LOCAL_MARGIN + UNSEEN_MARGIN * self.unseen(cell));
            let largest = |all: &[f64]| all.iter().fold(0.0, |max, value| value.abs().max(max));
            // A derivative has the rounding of the values over the size of the cell.
            let ratio = mesh.coarse().diameter() / mesh.cell_diameter(cell);
            [
                local,
                largest(&sharp),
                if matches!(sampler.of, Of::Value(_)) { 1.0 } else { ratio },
                f64::from(self.corners[cell]),
                self.hidden(cell, sampler.of, is_extreme)
                    + match sampler.of {
                        Of::Value(component) if !is_extreme => self.ramp(&spot.part, component),
                        _ => 0.0,
                    },
            ]
        });
        let doubts = own.iter().map(|own| (cell, own[4])).collect();
        let [local, size, ratio, is_corner, hidden] = mesh.ranks().sums(own.unwrap_or_default());
        let measured = Measured::new(
            values,
            local + hidden + self.pollution(self.scale(sampler.of, size)),
            size * ratio.min(1e6),
        );
        let is_unbounded =
            is_unbounded(sampler, &self.sharper, &spot, is_corner > 0.0, is_extreme) == Some(true);
        Measured {
            spot: Some(spot),
            local,
            doubts,
            is_unbounded,
            place: Some(spot.point(mesh)),
            ..measured
        }
    }
}
