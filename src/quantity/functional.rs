//! The quantities that are integrals.

use super::sampling::{Part, Sampler};
use super::{Of, Set, Take};
use crate::Result;
use crate::base::kernel::dot;
use crate::base::parallel;
use crate::element::Task;
use crate::element::load::CellLoad;
use crate::element::operator::CellOperator;
use crate::mesh::CellId;
use crate::polynomials::rule::{Grid, Rule, grid_weights};
use crate::problem::Equation;
use crate::problem::setup::{Checks, Setup};
use crate::solve::Request;
use crate::solve::galerkin::quadrature_goal;
use crate::space::blocks::ElementVector;
use crate::space::{Field, Space};

/// A rule of quadrature over a set, for fields of one layout.
pub(crate) struct Integral<'a, const D: usize> {
    sampler: Sampler<'a, D>,
    /// Those of this rank, in the order of their cells, each with its grid and weights.
    parts: Vec<(Part<D>, Grid<'static, D>, Vec<f64>)>,
    /// The sum of the weights.
    pub measure: f64,
}

impl<'a, const D: usize> Integral<'a, D> {
    pub(crate) fn new(
        sampler: Sampler<'a, D>,
        set: &Set<D>,
        take: Take,
        field: &Field<D>,
    ) -> Result<Self> {
        Self::with_more_points(sampler, set, take, field, 0)
    }

    fn with_more_points(
        sampler: Sampler<'a, D>,
        set: &Set<D>,
        take: Take,
        field: &Field<D>,
        more: usize,
    ) -> Result<Self> {
        let (mesh, coarse) = (field.mesh(), field.mesh().coarse());
        let rule = |_, part: Part<D>| {
            let extra = mesh.geometry_points(&part.place).min(6) + more;
            let grid = part
                .grid(field.blocks().layout.shape(part.cell), |count| Rule::gauss(count + extra));
            let is_inner = part.face.is_some_and(|face| {
                coarse.across(part.place.root, face).is_some()
                    && !coarse.is_on_seam(part.place.root, face)
            });
            let measures = coarse.map(&part.place.patch(), grid).measures(part.face);
            let share = if is_inner { 0.5 } else { 1.0 };
            (
                part,
                grid,
                grid_weights(grid)
                    .values
                    .iter()
                    .zip(&*measures)
                    .map(|(w, m)| share * w * m)
                    .collect::<Vec<_>>(),
            )
        };
        let mut parts = parallel::map_owned(set.parts(mesh)?, rule);
        let mut measure = mesh.ranks().sum(parts.iter().flat_map(|part| &part.2).sum());
        if take == Take::Mean {
            parts.iter_mut().flat_map(|part| &mut part.2).for_each(|weight| *weight /= measure);
            measure = 1.0;
        }
        Ok(Self { sampler, parts, measure })
    }

    /// The integrals of the values and of their magnitudes.
    pub(crate) fn of(&self, field: &Field<D>) -> [f64; 2] {
        let each = self.of_parts(field);
        field.mesh().ranks().sums([0, 1].map(|k| each.iter().map(|both| both[k]).sum()))
    }

    fn of_parts(&self, field: &Field<D>) -> Vec<[f64; 2]> {
        parallel::map(self.parts.len(), |i| {
            let (part, grid, weights) = &self.parts[i];
            let values = self.sampler.values(field, part, grid.map(|rule| &rule.fractions[..]));
            [
                dot(&values, weights),
                values.iter().zip(weights).map(|(value, weight)| value.abs() * weight).sum(),
            ]
        })
    }

    /// The integral of the magnitudes on each of this rank's parts, by the cell.
    pub(crate) fn magnitudes(&self, field: &Field<D>) -> impl Iterator<Item = (CellId, f64)> {
        self.parts.iter().zip(self.of_parts(field)).map(|(part, [_, size])| (part.0.cell, size))
    }

    /// This rank's parts that are faces, each with the sum of its weights.
    pub(crate) fn faces(&self) -> impl Iterator<Item = (&Part<D>, f64)> {
        self.parts
            .iter()
            .filter(|part| part.0.face.is_some())
            .map(|part| (&part.0, part.2.iter().sum()))
    }

    /// The error of the rule on each of this rank's parts, by the cell. A von Mises stress is no polynomial, and has
    /// a kink where it vanishes. There one finer rule may agree by chance, so two are asked.
    pub(crate) fn doubts(
        &self,
        set: &Set<D>,
        take: Take,
        field: &Field<D>,
    ) -> Result<Vec<(CellId, f64)>> {
        /// The finer rules have errors of their own.
        const MARGIN: f64 = 2.0;
        if !matches!(self.sampler.of, Of::VonMises | Of::Stress(..)) {
            return Ok(Vec::new());
        }
        let finer = |more| {
            Self::with_more_points(self.sampler, set, take, field, more)
                .map(|rule| rule.of_parts(field))
        };
        let (own, finer) = (self.of_parts(field), [finer(1)?, finer(4)?]);
        let doubt = |i: usize| {
            finer.iter().map(|other| (other[i][0] - own[i][0]).abs()).fold(0.0, f64::max)
        };
        Ok(self
            .parts
            .iter()
            .enumerate()
            .map(|(i, part)| (part.0.cell, MARGIN * doubt(i)))
            .collect())
    }

    /// Its derivative at a field, as a load in that field's layout.
    pub(crate) fn load(&self, field: &Field<D>) -> ElementVector<D> {
        let mut load = field.blocks().zeros_like();
        load.update(|cell, block| {
            let own = self.parts[self.parts.partition_point(|part| part.0.cell < cell)..].iter();
            for (part, grid, weights) in own.take_while(|part| part.0.cell == cell) {
                self.sampler.add_moments(
                    field,
                    part,
                    grid.map(|rule| &rule.fractions[..]),
                    weights,
                    block,
                );
            }
        });
        load
    }
}

/// The setup with a user's functional as its only load.
pub(crate) fn loaded_by<const D: usize>(
    setup: &Setup<D>,
    weights: &Equation<D>,
) -> Result<Setup<D>> {
    let problem = setup.problem.homogeneous().change(|parts| {
        parts.equations_mut().for_each(|equation| equation.loads.clone_from(&weights.loads));
    });
    setup.recast(problem).checking(Checks::Nothing).scanned(|_| true)
}

/// The load of a setup in the layout of a field, to many digits.
pub(crate) fn load_of<const D: usize>(
    setup: &Setup<D>,
    field: &Field<D>,
) -> Result<ElementVector<D>> {
    let (space, mut load) = (Space::new(field.mesh()), field.blocks().zeros_like());
    let goal = quadrature_goal(&Request::default(), field.mesh());
    let results = load.update(|cell, block| {
        let task = Task::new(setup, &space, cell, Request::default().enrichment);
        let own = CellLoad::new(&task, &CellOperator::new(&task, None)?.surrogates, goal)?;
        own.add_to(field.blocks().layout.shape(cell), block);
        Ok(())
    });
    field
        .mesh()
        .ranks()
        .agree(results.into_values().into_iter().collect::<Result<()>>())
        .map(|()| load)
}
