//! Goal-oriented estimates: the error of a quantity, weighted by its [adjoint](crate::quantity::adjoint).
//!
//! With the estimates `η` of the solution and `ζ` of the adjoint solution, the error is at most `Σ η_K ζ_K` over
//! the cells. Each term is taken by its size, so that no cancellation between cells can end a run.
//!
//! To steer by it, `η ζ` is written as `(w η² + ζ²/w)/2` with `w = ζ/η`. That is a squared error in a weighted
//! energy norm of both solutions together, which any marker and h-or-p rule understands.

use super::data_error::{missed_laws, ramps};
use super::gauge::{Gauge, Measured};
use super::laws::Missed;
use super::tuning::{
    ADDED_DEGREES, ALIGNMENT, LEAST_WEIGHT, POINT_TAIL, RAMP_SHARE, SLOW_DECAY, SPLIT_FROM,
    UNSEEN_AGAIN,
};
use super::{Estimate, Estimator, Parts, Postprocess};
use crate::Result;
use crate::base::kernel::dot;
use crate::element::consistency::{ConsistencyError, reference_square};
use crate::mesh::CellId;
use crate::mesh::geometry::between;
use crate::mesh::partition::Owned;
use crate::quantity::adjoint::{Adjoint, Data};
use crate::quantity::functional::Integral;
use crate::quantity::sampling::Sampler;
use crate::quantity::{Kind, Quantity, Reading};
use crate::solve::Solution;
use crate::solve::system::System;
use crate::space::blocks::ElementVector;
use crate::space::shapes::vertex_entries;

/// With this relative squared error a solution is too rough for its rounding to mean anything.
const ROUGH: f64 = 0.01;

/// One quantity's error, and where it arises.
pub(crate) struct Weighted<const D: usize> {
    pub reading: Reading,
    /// Per cell, the product of the two errors; and the errors of quadrature, which act on the adjoint itself.
    products: Owned<f64>,
    of_data: Owned<f64>,
    adjoint: Estimate<D>,
    /// Per cell, whether only the solution should steer it. At a point, the adjoint cannot be resolved.
    is_at_point: Owned<bool>,
    is_derivative: bool,
    /// The energy norm of the adjoint.
    pub norm: f64,
    /// Whether its error is mostly rounding.
    pub is_noise: bool,
}

/// What the quantities of one step share.
pub(crate) struct Weigher<'a, const D: usize> {
    solution: &'a Solution<D>,
    system: &'a System<D>,
    /// From [`Postprocess`], and not weighted.
    primal: &'a Estimate<D>,
    gauge: &'a Gauge<D>,
    adjoint: Adjoint<D>,
    /// What the added degrees change in the Dirichlet values, if anything.
    lifting: Option<ElementVector<D>>,
    laws: Option<Owned<Missed>>,
    /// See [`Solution::remainder`].
    remainder: Option<ElementVector<D>>,
}

impl<'a, const D: usize> Weigher<'a, D> {
    pub(crate) fn new(
        solution: &'a Solution<D>,
        system: &'a System<D>,
        primal: &'a Estimate<D>,
        gauge: &'a Gauge<D>,
    ) -> Result<Self> {
        let varies = |entry: &(_, crate::Condition<D>)| {
            entry.1.is_dirichlet() && entry.1.value.constant().is_none()
        };
        let lifting = solution.problem().parts.conditions.iter().any(varies).then(|| {
            let (rich, components) =
                (system.space().enriched(ADDED_DEGREES), solution.field().components());
            rich.function(system.dirichlet().values(&rich, components), components)
        });
        Ok(Self {
            solution,
            system,
            primal,
            gauge,
            adjoint: Adjoint::new(system)?,
            lifting,
            laws: missed_laws(system, solution),
            remainder: solution.remainder(system, &gauge.sharper)?,
        })
    }

    pub(crate) fn weigh(
        &self,
        quantity: &Quantity<D>,
        measured: &Measured<D>,
        care: f64,
    ) -> Result<Weighted<D>> {
        let mut data = self.data(quantity, measured)?;
        let z = self.adjoint.solve(&mut data)?;
        let (mesh, partition) = (z.mesh(), z.mesh().partition());
        let adjoint = mesh.ranks().agree(Postprocess::for_weights().estimate(&z, care))?;
        let point = measured.spot.map(|spot| spot.point(mesh));
        let is_at_point = partition.map(|cell| {
            point.is_some_and(|point| {
                between(point, mesh.point(cell, [0.5; D])) <= 0.6 * mesh.cell_diameter(cell)
            })
        });
        let mut products = self.products(&z, &adjoint, &data, &is_at_point);
        let is_derivative = quantity.is_local_derivative();
        if point.is_some() {
            let alignment = ALIGNMENT[usize::from(is_derivative)][D - 1];
            partition.cells().for_each(|cell| products[cell] *= alignment);
        }
        let mut of_data = self.of_data(&z)?;
        let rounding = measured.noise / (1 + measured.doubts.len()) as f64;
        measured
            .doubts
            .iter()
            .for_each(|&(cell, doubt)| of_data[cell] += (doubt - rounding).max(0.0));
        let norm = z.energy().sqrt();
        let linearisation =
            self.solution.linearisation.iter().flat_map(|all| &all.errors_squared).sum::<f64>();
        let noise = measured.noise + norm * self.solution.rounding_floor().sqrt();
        let seen = (measured.plain - measured.sharp).abs()
            + if is_derivative || D == 3 { measured.local } else { 0.0 };
        let (product, difference) = (products.sum(), seen - of_data.sum() - noise);
        // The difference that `u*` makes is a lower bound, and keeps the pattern of the products.
        if difference > product && product > 0.0 {
            partition.cells().for_each(|cell| products[cell] *= difference / product);
        } else if difference > product
            && let Some(spot) = measured.spot.filter(|spot| partition.owns(spot.part.cell))
        {
            products[spot.part.cell] = difference;
        }
        let own =
            product.max(difference) + of_data.sum() + norm * mesh.ranks().sum(linearisation).sqrt();
        let rival =
            mesh.ranks().max(measured.rivals.iter().map(|rival| rival.1).fold(0.0, f64::max));
        self.add_rivals(
            &mut products,
            measured,
            quantity.reading(measured.sharp, None).tolerance.unwrap_or(0.0),
        );
        let error = own.max(rival);

        Ok(Weighted {
            reading: measured.reading(quantity, error + noise),
            products,
            of_data,
            adjoint,
            is_at_point,
            is_derivative,
            norm,
            is_noise: error <= measured.noise
                || (error <= noise && self.gauge.relative_squared() < ROUGH),
        })
    }

    fn data(&self, quantity: &Quantity<D>, measured: &Measured<D>) -> Result<Data<D>> {
        let (sharper, sampler) =
            (&self.gauge.sharper, |of| Sampler { setup: &self.gauge.setup, of });
        let load = match (&quantity.kind, measured.spot) {
            (Kind::Flux { on, component }, _) => {
                return self.adjoint.of_flux(on, *component, sharper);
            }
            (Kind::Functional(weights), _) => {
                return Ok(Data { weights: Some(weights.clone()), ..Data::default() });
            }
            (Kind::At { of, .. } | Kind::Over { of, .. }, Some(spot)) => {
                let mut load = sharper.blocks().zeros_like();
                if sharper.mesh().partition().owns(spot.part.cell) {
                    sampler(*of).add_moments(
                        sharper,
                        &spot.part,
                        spot.grid(),
                        &[1.0],
                        load.blocks_mut()[spot.part.cell],
                    );
                }
                load
            }
            (Kind::Over { take, of, set }, None) => {
                Integral::new(sampler(*of), set, *take, sharper)?.load(sharper)
            }
            (Kind::At { .. }, None) => unreachable!("a value at a point has its spot"),
        };
        Ok(Data { load: Some(load), ..Data::default() })
    }

    /// `η ζ`, with the errors that each cell causes. What it suffers from far away is smooth, and orthogonal to the
    /// other error there.
    ///
    /// Convection and a negative reaction are no part of the norms, so there the form itself has a say.
    /// An error in the Dirichlet values acts by itself, times the flux of the adjoint solution there. So does
    /// what the Jacobian of a nonlinear problem leaves out, times that solution.
    fn products(
        &self,
        z: &Solution<D>,
        adjoint: &Estimate<D>,
        data: &Data<D>,
        is_at_point: &Owned<bool>,
    ) -> Owned<f64> {
        let correction = |solution: &Solution<D>,
                          estimate: &Estimate<D>|
         -> Option<ElementVector<D>> {
            let mut correction =
                estimate.corrected().filter(|_| !self.system.is_energy())?.blocks().clone();
            correction.add_scaled(-1.0, &solution.field().blocks().in_layout(&correction.layout));
            Some(correction)
        };
        let corrections = correction(self.solution, self.primal).zip(correction(z, adjoint));
        let paired = corrections.map(|(u, z)| (self.system.form().product(&u), z));
        let reaction = self.lifting.as_ref().zip(z.system.as_ref()).map(|(lifting, system)| {
            (lifting, system.residual(&z.field().blocks().in_layout(&lifting.layout)))
        });
        let remainder = self
            .remainder
            .as_ref()
            .map(|remainder| (remainder, z.field().blocks().in_layout(&remainder.layout)));
        z.mesh().partition().map(|cell| {
            let parts = |estimate: &Estimate<D>| {
                estimate.parts.as_ref().map_or_else(Parts::default, |parts| parts[cell])
            };
            let [own, mut dual] = [self.primal, adjoint]
                .map(parts)
                .map(|parts| parts.caused + UNSEEN_AGAIN * parts.unseen);
            if is_at_point[cell] {
                dual = dual.min(POINT_TAIL * parts(adjoint).seen);
            }
            if data.jumps.contains(&cell) {
                dual += self.system.surrogates(cell)[0]
                    .along
                    .iter()
                    .fold(0.0, |max, &along| along.max(max));
            }
            let form = paired
                .as_ref()
                .map_or(0.0, |(u, z)| dot(u.block(cell).values, z.block(cell).values).abs());
            let of_values = reaction.as_ref().map_or(0.0, |(lifting, reaction)| {
                dot(lifting.block(cell).values, reaction.block(cell).values).abs()
            });
            let of_ramps = RAMP_SHARE
                * (ramps(self.system, cell).iter().sum::<f64>() * z.sizes.gradients[cell.index()])
                    .sqrt();
            // The remainder grows as the squared error, of which `u*` shows only a part.
            let of_remainder = remainder.as_ref().map_or(0.0, |(remainder, z)| {
                dot(remainder.block(cell).values, z.block(cell).values).abs()
                    * (1.0 + self.gauge.unseen(cell).powi(2))
            });
            (own * dual).sqrt().max(form) + of_values + of_ramps + of_remainder
        })
    }

    /// The quadrature of rough data errs by a load, and the quantity by that times the adjoint itself.
    fn of_data(&self, adjoint: &Solution<D>) -> Result<Owned<f64>> {
        let (finer, space) = (self.solution.setup.finer(), self.system.space());
        space.partition().try_map(|cell| {
            let [u, z] =
                [self.solution, adjoint].map(|solution| solution.field().blocks().block(cell));
            let energies = [self.solution, adjoint]
                .map(|solution| solution.sizes.gradients[cell.index()].max(0.0));
            let (load, operator) = (self.system.load(cell), self.system.operator(cell));
            let values = vertex_entries(z.shape).flat_map(|vertex| {
                (0..z.channel_count()).map(move |c| z.channel(c).values[vertex].abs())
            });
            let largest = values.fold(0.0, f64::max);
            let of_form = match &self.laws {
                None => operator.quadrature_error(&finer, space, cell, [u, z])?,
                // The operator is the Jacobian, which the finer rule knows nothing of.
                Some(laws) => {
                    let bias = |own: &ConsistencyError<D>| {
                        own.bias(
                            [reference_square(u), energies[0]],
                            [reference_square(z), energies[1]],
                        )
                    };
                    let of_laws = laws[cell].diffusion[0] * (energies[0] * energies[1]).sqrt()
                        + laws[cell].load * largest;
                    operator.consistency.as_deref().map_or(0.0, bias).max(of_laws)
                }
            };
            Ok(of_form + load.likely_total_error() * largest)
        })
    }

    /// Cells that might hold the true extreme get their excess, shared so that it counts once.
    fn add_rivals(&self, products: &mut Owned<f64>, measured: &Measured<D>, tolerance: f64) {
        let rivals = || measured.rivals.iter().filter(|rival| rival.1 > 0.3 * tolerance);
        let ranks = self.solution.mesh().ranks();
        let [largest, sum] = [
            ranks.max(rivals().map(|rival| rival.1).fold(0.0, f64::max)),
            ranks.sum(rivals().map(|rival| rival.1).sum()),
        ];
        rivals().for_each(|&(cell, excess)| products[cell] += excess * largest / sum);
    }
}

/// The estimate to mark and refine by: the sum of the quantities' errors, each over its tolerance, and of the
/// solution's own squared error times a weight for each cell.
pub(crate) fn steering<const D: usize>(
    primal: &Estimate<D>,
    quantities: Vec<Weighted<D>>,
    own: &(dyn Fn(CellId) -> f64 + Sync),
) -> Estimate<D> {
    let scale = |one: &Weighted<D>| {
        1.0 / one
            .reading
            .tolerance
            .unwrap_or(1.0)
            .max(1e-8 * one.reading.error.unwrap_or(0.0))
            .max(f64::MIN_POSITIVE)
    };
    let over = |part: f64, estimate: &Estimate<D>, cell: CellId| match estimate.errors_squared()
        [cell.index()]
    {
        0.0 => 0.0,
        square => part / square,
    };
    let of_adjoint = |one: &Weighted<D>, cell: CellId| {
        let is_idle = one.is_at_point[cell]
            || one.is_derivative
            || one.adjoint.errors_squared()[cell.index()] * primal.errors_squared()[cell.index()]
                < (0.1 * one.products[cell]).powi(2);
        if is_idle { 0.0 } else { 0.5 }
    };
    let least: f64 = quantities
        .iter()
        .filter(|one| one.is_derivative)
        .map(|one| {
            let near = |part: &dyn Fn(CellId) -> f64| {
                primal.partition.ranks.sum(
                    primal.partition.cells().filter(|&cell| one.is_at_point[cell]).map(part).sum(),
                )
            };
            let weight = near(&|cell| one.products[cell])
                / near(&|cell| primal.errors_squared()[cell.index()]).max(f64::MIN_POSITIVE);
            LEAST_WEIGHT[D - 1] * scale(one) * weight
        })
        .sum();
    let of_primal = |cell: CellId| {
        let parts = quantities
            .iter()
            .map(|one| scale(one) * one.products[cell] * (1.0 - of_adjoint(one, cell)));
        own(cell) + over(parts.sum(), primal, cell).max(least)
    };
    let mut parts = vec![(1.0, primal.clone().without_indicators().weighted(&of_primal))];
    let mut singularities = primal.singularities.clone();
    for one in quantities.iter().filter(|one| !one.is_derivative) {
        let weight = |cell| {
            over(scale(one) * one.products[cell] * of_adjoint(one, cell), &one.adjoint, cell)
        };
        parts.push((1.0, one.adjoint.clone().without_indicators().weighted(&weight)));
        for cell in primal.partition.cells().filter(|&cell| !one.is_at_point[cell]) {
            singularities[cell] = singularities[cell].or(one.adjoint.singularities[cell]);
        }
    }
    // A stress is spoilt by a low degree even some cells away, although that may add little to the product.
    let follows_setback = quantities.iter().any(|one| one.is_derivative);
    let mut all = Estimate {
        singularities,
        follows_setback,
        causes: primal.causes.clone(),
        ..Estimate::blend(&parts)
    };
    // A higher degree at a point makes the adjoint larger too, and gains nothing unless the solution is smooth there.
    let is_rough = |cell| {
        primal
            .parts
            .as_ref()
            .is_some_and(|parts| parts[cell].unseen > SLOW_DECAY * parts[cell].seen)
    };
    for cell in primal.partition.cells().filter(|&cell| is_rough(cell)) {
        let at_point = quantities
            .iter()
            .filter(|one| one.is_at_point[cell] && one.is_derivative)
            .map(|one| scale(one) * one.products[cell]);
        let (share, degree) = (
            at_point.sum::<f64>() / D as f64,
            primal.corrected().map_or(1, |field| field.mesh().degrees(cell)[0]),
        );
        all.data_errors[cell] = all.data_errors[cell]
            .map(|error| if degree >= SPLIT_FROM { error.max(share) } else { error });
    }
    all.add_data_errors(|cell| {
        let error: f64 = quantities.iter().map(|one| scale(one) * one.of_data[cell]).sum();
        let (by_axis, sum) =
            (primal.data_errors[cell], primal.data_errors[cell].iter().sum::<f64>());
        by_axis.map(|part| error * if sum > 0.0 { part / sum } else { 1.0 / D as f64 })
    });
    all.without_indicators()
}
