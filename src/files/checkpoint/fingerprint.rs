//! What tells one problem from another, however it was written down.
//!
//! Whatever is counted is hashed. Coordinates and data are sampled, and compared by weighted means
//! with a tolerance, since their last bits differ between processors. The samples and the weights
//! are part of the format.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use super::{refusal, require};
use crate::Result;
use crate::base::kernel::{mix, scatter};
use crate::mesh::Mesh;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::mesh::import::layers::THICKNESS;
use crate::problem::nonlinear::Iterate;
use crate::problem::setup::Setup;
use crate::problem::{Coefficient, Operand, Problem};

/// About this many samples cover the domain, and at least one each coarse cell.
const SAMPLES: usize = 4096;
/// The relative difference that is put down to rounding.
const SLACK: f64 = 1e-10;

#[derive(Clone, Copy)]
enum Datum {
    Geometry,
    Diffusion,
    Convection,
    Reaction,
    Capacity,
    Robin,
    Source,
    Dirichlet,
    Flux,
    Initial,
}

const NAMES: [&str; 10] = [
    "shape of the mesh",
    "diffusion",
    "convection",
    "reaction",
    "capacity",
    "Robin coefficient",
    "source",
    "Dirichlet value",
    "Neumann or Robin value",
    "initial value",
];

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Fingerprint {
    dimension: usize,
    components: usize,
    /// A hash of the coarse cells' vertex numbers.
    cells: u32,
    /// A hash of where Dirichlet conditions hold.
    fixed: u32,
    /// Per [`Datum`], a mean with scattered weights.
    means: [f64; NAMES.len()],
}

impl Fingerprint {
    /// The mesh whose coarse cells it was taken on: the given one, or else that one fully cut. Version 1 was written
    /// on the latter for every mixed mesh. If it is neither, [`Sampled::check`] refuses the given one.
    pub(super) fn base<const D: usize>(&self, given: &Mesh<D>) -> Mesh<D> {
        let fits = |mesh: &Mesh<D>| hash_of_cells(mesh) == self.cells;
        let cut = (!fits(given)).then(|| given.fully_cut()).flatten();
        cut.filter(fits).unwrap_or_else(|| given.clone())
    }
}

fn hash_of_cells<const D: usize>(mesh: &Mesh<D>) -> u32 {
    let vertices: Vec<u8> = mesh.coarse().vertices.iter().flat_map(|v| v.to_le_bytes()).collect();
    crc32fast::hash(&vertices)
}

/// A fingerprint, with the size against which each of its means is to be judged.
pub(super) struct Sampled {
    pub fingerprint: Fingerprint,
    scales: [f64; NAMES.len()],
}

impl Sampled {
    pub(super) fn stationary<const D: usize>(problem: &Problem<D>, mesh: &Mesh<D>) -> Result<Self> {
        Self::new(problem, mesh, &[problem.time], &[])
    }

    /// With the capacity, which only an initial value brings in.
    pub(super) fn eigen<const D: usize>(problem: &Problem<D>, mesh: &Mesh<D>) -> Result<Self> {
        Self::new(&problem.homogeneous(), mesh, &[0.0], &[0.0.into()])
    }

    pub(super) fn transient<const D: usize>(
        problem: &Problem<D>,
        mesh: &Mesh<D>,
        [start, end]: [f64; 2],
        initial: &[Coefficient<D>],
    ) -> Result<Self> {
        let times = [0.0, 0.0137, 0.2113, 0.4871, 0.7319, 0.9743];
        Self::new(problem, mesh, &times.map(|share| start + share * (end - start)), initial)
    }

    fn new<const D: usize>(
        problem: &Problem<D>,
        mesh: &Mesh<D>,
        times: &[f64],
        initial: &[Coefficient<D>],
    ) -> Result<Self> {
        let (mut setup, coarse) = (Setup::unscanned(problem, mesh)?, mesh.coarse());
        if problem.is_nonlinear() {
            // Each datum is sampled at values round the guess, so that its dependence on them shows.
            let size = coarse.diameter();
            let near = Coefficient::combine([setup.guess()], move |x, [guess]| {
                guess + (0.1 * guess.abs() + 0.5) * (1.0 + (7.0 * x[0] / size).sin())
            });
            setup.problem = problem.frozen(Iterate::level(near));
        }
        let fits = |n: &usize| n.pow(D as u32) * coarse.root_count() <= SAMPLES;
        let per_axis = (2..).take_while(fits).last().unwrap_or(1);
        let within = |i: usize, axis| (i as f64 + scatter(0, D * i + axis)) / per_axis as f64;
        let fractions = from_fn(|axis| (0..per_axis).map(|i| within(i, axis)).collect());
        let mut sampler = Sampler { fractions, sums: Default::default(), moment: 0 };
        for (moment, &time) in times.iter().enumerate() {
            (setup.problem.time, sampler.moment) = (time, moment);
            for root in coarse.roots() {
                sampler.add_cell(&setup, root, initial);
                sampler.add_faces(&setup, root);
            }
            sampler.add_extensions(&setup);
        }
        let (count, components) = (sampler.sums[0].count / D as f64, setup.components());
        let fixed = coarse.roots().flat_map(|root| Face::all::<D>().map(move |face| (root, face)));
        let fixed = fixed.flat_map(|(root, face)| {
            let (setup, entity) = (&setup, coarse.entity(root, face.local()));
            (0..components).map(move |c| u8::from(setup.dirichlet(entity, c).is_some()))
        });
        let fingerprint = Fingerprint {
            dimension: D,
            components,
            cells: hash_of_cells(mesh),
            fixed: crc32fast::hash(&fixed.collect::<Vec<_>>()),
            means: sampler.sums.map(|sum| sum.weighted / count),
        };
        let sizes = sampler.sums.map(|sum| sum.size / count);
        Ok(Self { fingerprint, scales: scales(sizes, setup.diameter) })
    }

    /// Refuses the fingerprint of another problem, and says what differs.
    pub(super) fn check(&self, stored: &Fingerprint) -> Result<()> {
        let own = &self.fingerprint;
        require(stored.means.iter().all(|mean| mean.is_finite()), "fingerprint")?;
        let counted = [
            ("dimension", own.dimension != stored.dimension),
            ("number of components", own.components != stored.components),
            ("coarse mesh", own.cells != stored.cells),
            ("Dirichlet boundary", own.fixed != stored.fixed),
        ];
        let differs = |k: usize| (own.means[k] - stored.means[k]).abs() > SLACK * self.scales[k];
        let sampled = NAMES.into_iter().enumerate().map(|(k, name)| (name, differs(k)));
        match counted.into_iter().chain(sampled).find(|entry| entry.1) {
            Some((name, _)) => {
                Err(refusal(format!("it is for another problem: the {name} differs")))
            }
            None => Ok(()),
        }
    }
}

/// A datum may be zero but for rounding, as is the source of a harmonic function. So each is also
/// judged against the size at which it would begin to matter beside the others.
fn scales(mut sizes: [f64; NAMES.len()], length: f64) -> [f64; NAMES.len()] {
    let diffusion = sizes[Datum::Diffusion as usize].max(f64::MIN_POSITIVE);
    let (flux, source) = (diffusion / length, diffusion / length.powi(2));
    let loads = [
        (Datum::Source, source),
        (Datum::Flux, flux),
        (Datum::Dirichlet, 1.0),
        (Datum::Initial, 1.0),
    ];
    let solution = loads.iter().map(|&(d, unit)| sizes[d as usize] / unit).fold(0.0, f64::max);
    let loads = loads.map(|(datum, unit)| (datum, unit * solution));
    let terms = [(Datum::Convection, flux), (Datum::Robin, flux), (Datum::Reaction, source)];
    for (datum, size) in loads.into_iter().chain(terms) {
        sizes[datum as usize] += 0.1 * size;
    }
    sizes
}

#[derive(Clone, Copy, Default)]
struct Sum {
    weighted: f64,
    size: f64,
    count: f64,
}

impl Sum {
    fn add(&mut self, key: [usize; 4], factor: f64, values: &[f64]) {
        let seed = key.into_iter().fold(0, mix);
        for (index, value) in values.iter().map(|value| factor * value).enumerate() {
            let value = if value.abs() < 1e200 { value } else { 0.0 };
            self.weighted += scatter(seed, index) * value;
            self.size += value.abs();
        }
        self.count += values.len() as f64;
    }
}

struct Sampler<const D: usize> {
    fractions: [Vec<f64>; D],
    sums: [Sum; NAMES.len()],
    /// Which of the times is being sampled.
    moment: usize,
}

impl<const D: usize> Sampler<D> {
    fn add_cell(&mut self, setup: &Setup<D>, root: RootId, initial: &[Coefficient<D>]) {
        let (patch, equation) = (Patch::whole(root), setup.equation(root));
        let batch = setup.at(&patch, from_fn(|axis| &self.fractions[axis][..]), None);
        let key = |a, b| [self.moment, root.index(), a, b];
        let code = |of: Operand| 4 * of.component + of.derivative.map_or(0, |axis| axis + 1);
        if self.moment == 0 {
            for (axis, values) in batch.mapped.coordinates().into_iter().enumerate() {
                self.sums[Datum::Geometry as usize].add(key(axis, 0), 1.0, values);
            }
        }
        let mut add = |datum: Datum, key, factor, coefficient| {
            self.sums[datum as usize].add(key, factor, &batch.values(coefficient).values)
        };
        for term in &equation.terms {
            let datum = [Datum::Reaction, Datum::Convection, Datum::Diffusion][term.order()];
            add(datum, key(code(term.test), code(term.trial)), term.factor, &term.coefficient);
        }
        for (test, load) in &equation.loads {
            add(Datum::Source, key(code(*test), 0), 1.0, load);
        }
        if !initial.is_empty() {
            add(Datum::Capacity, key(0, 0), 1.0, &equation.capacity);
        }
        for (component, value) in initial.iter().enumerate().filter(|_| self.moment == 0) {
            add(Datum::Initial, key(component, 0), 1.0, value);
        }
    }

    /// Point loads, periodic sides and the rest. A problem with none of them adds nothing.
    fn add_extensions(&mut self, setup: &Setup<D>) {
        let (parts, weight) = (&setup.problem.parts, SAMPLES as f64);
        for (number, load) in parts.points.iter().enumerate() {
            let value = load.value.at(load.at, setup.problem.time) / setup.diameter.powi(D as i32);
            let places = load.at.map(|x| value * x / setup.diameter);
            self.sums[Datum::Source as usize].add(
                [self.moment, usize::MAX, number, load.component],
                weight,
                &[&places[..], &[value]].concat(),
            );
        }
        for (number, (_, jump)) in parts.jumps.iter().enumerate() {
            self.sums[Datum::Dirichlet as usize].add(
                [self.moment, usize::MAX, number, 0],
                weight,
                jump,
            );
        }
        let layers =
            (setup.coarse.first_layer..setup.coarse.root_count()).map(|root| RootId(root as u32));
        for (root, term) in
            layers.flat_map(|root| setup.equation(root).terms.first().map(|term| (root, term)))
        {
            let conductance = term
                .coefficient
                .at(setup.coarse.centre(root, SubEntity::INTERIOR), setup.problem.time)
                / THICKNESS;
            self.sums[Datum::Robin as usize].add(
                [self.moment, root.index(), 0, 0],
                1.0,
                &[conductance],
            );
        }
        let joined = setup.coarse.seams.iter().map(|seam| seam.pairs.len()).sum::<usize>();
        let kind = 2 * joined + usize::from(setup.coarse.is_axisymmetric);
        self.sums[Datum::Geometry as usize].weighted += kind as f64 * setup.diameter;
    }

    fn add_faces(&mut self, setup: &Setup<D>, root: RootId) {
        let patch = Patch::whole(root);
        for (number, face) in Face::all::<D>().enumerate() {
            for component in 0..setup.components() {
                let Some(condition) = setup.condition(root, face, component) else { continue };
                let side = [face.side() as f64];
                let along =
                    |a: usize| if a == face.axis() { &side[..] } else { &self.fractions[a] };
                let batch = setup.at(&patch, from_fn(along), Some(face));
                let key = [self.moment, root.index(), number, component];
                let kind = if condition.is_dirichlet() { Datum::Dirichlet } else { Datum::Flux };
                // A face stands for a whole layer of the cell's samples.
                let layers = self.fractions[0].len() as f64;
                let robin = condition.robin.iter().map(|robin| (Datum::Robin, robin));
                for (datum, coefficient) in robin.chain([(kind, &condition.value)]) {
                    self.sums[datum as usize].add(key, layers, &batch.values(coefficient).values);
                }
            }
        }
    }
}
