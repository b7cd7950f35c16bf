//! A problem laid on a coarse mesh: which equation and which conditions hold where.

use std::sync::{Arc, OnceLock};

use super::anisotropy;
use super::assignment::{assign_conditions, assign_regions, check, check_sections};
use super::coefficient::Site;
use super::exponents::Exponents;
use super::floating::{FloatingPart, Rotation};
use super::nonlinear::Iterate;
use super::points::{self, Singular};
use super::{Coefficient, Condition, Equation, Points, Problem, periodic, scan};
use crate::Result;
use crate::mesh::Mesh;
use crate::mesh::coarse::{Coarse, CoarseEntity, RootId};
use crate::mesh::entity::Face;
use crate::mesh::forest::cell::Place;
use crate::mesh::geometry::locator::Located;
use crate::mesh::geometry::patch::Patch;
use crate::mesh::geometry::{Mapped, Matrix};
use crate::mesh::simplex::Simplex;
use crate::polynomials::simplex::Support;
use crate::polynomials::tensor::Tensor;
use crate::quadrature::sampling::FeaturePoint;

#[derive(Clone)]
pub(crate) struct Setup<const D: usize> {
    pub problem: Problem<D>,
    pub coarse: Arc<Coarse<D>>,
    pub diameter: f64,
    pub symmetric: bool,
    pub quadrature: Quadrature,
    pub coercivity: Coercivity,
    /// The Gauss points per axis beyond the usual ones.
    pub extra_points: usize,
    /// Per coarse cell, 0 or one more than the index of its region.
    equations: Vec<u32>,
    /// Per coarse entity and component. The boundary of a Dirichlet face has its condition too.
    conditions: Vec<u32>,
    /// Per coarse cell, the narrow features of the data.
    feature_points: Vec<Vec<FeaturePoint<D>>>,
    exact_feature_points: OnceLock<Vec<Vec<FeaturePoint<D>>>>,
    /// See [`find_uneven_conditions`](Self::find_uneven_conditions).
    has_uneven_conditions: bool,
    /// Found on first use, and shared by all that are made from this setup.
    exponents: Arc<OnceLock<Exponents>>,
    anisotropies: Arc<OnceLock<Vec<f64>>>,
    /// The problem that they are found for, which `recast` leaves as it is.
    original: Problem<D>,
    pub floating: Vec<FloatingPart>,
    pub rotations: Vec<Rotation>,
    /// Where each point load lies.
    pub located: Vec<Located<D>>,
    /// The places where the data have infinite energy.
    pub singular: Arc<[Singular<D>]>,
    /// See [`periodic`](super::periodic).
    pub(super) offsets: Option<Arc<[f64]>>,
    has_sheets: bool,
    pub checks: Checks<D>,
}

/// Whose coefficients a cell checks for what its quadrature misses.
#[derive(Clone)]
pub(crate) enum Checks<const D: usize> {
    Own,
    /// The terms that a Jacobian adds have no bearing on the solution.
    Of(Arc<Setup<D>>),
    Nothing,
}

/// How the cells integrate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quadrature {
    /// By Gauss rules, as finely as the data need.
    Gauss,
    /// By the Gauss–Lobatto rule of their own degree and nothing finer, which lumps the mass.
    Lobatto,
}

/// What a form must be positive on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coercivity {
    /// Every gradient: the form is elliptic.
    Gradient,
    /// Every value: the form is `∫ m u v`.
    Value,
}

impl<const D: usize> Setup<D> {
    pub(crate) fn new(problem: &Problem<D>, mesh: &Mesh<D>) -> Result<Self> {
        let mut setup = Self::unscanned(problem, mesh)?;
        setup.singular = setup.find_singular_places().into();
        setup.feature_points = scan::data_feature_points(&setup, |_| true)?;
        Ok(setup)
    }

    /// Without the search for narrow features, which only integration needs. A nonlinear problem is
    /// frozen at its guess.
    pub(crate) fn unscanned(problem: &Problem<D>, mesh: &Mesh<D>) -> Result<Self> {
        check(problem)?;
        check_sections(problem, mesh)?;
        let coarse = mesh.coarse().clone();
        let mut setup = Self {
            problem: problem.clone(),
            diameter: coarse.diameter(),
            symmetric: problem.equations().all(Equation::is_symmetric),
            quadrature: Quadrature::Gauss,
            coercivity: Coercivity::Gradient,
            equations: assign_regions(problem, mesh)?,
            conditions: assign_conditions(problem, mesh)?,
            feature_points: Vec::new(),
            exact_feature_points: OnceLock::new(),
            has_uneven_conditions: false,
            exponents: Arc::default(),
            anisotropies: Arc::default(),
            original: problem.clone(),
            floating: Vec::new(),
            rotations: Vec::new(),
            located: points::locate(problem, mesh)?,
            singular: Arc::new([]),
            offsets: periodic::offsets(problem, mesh)?,
            has_sheets: problem.parts.conditions.iter().any(|entry| entry.1.is_inside),
            checks: Checks::Own,
            extra_points: 0,
            coarse,
        };
        if problem.is_nonlinear() {
            setup.problem = problem.frozen(Iterate::level(setup.guess()));
            setup.original = setup.problem.clone();
        }
        setup.check_periodic_values()?;
        setup = setup.with_free_motions();
        setup.has_uneven_conditions =
            !setup.coarse.piece_numbers.is_empty() && setup.find_uneven_conditions();
        Ok(setup)
    }

    /// For a problem with the same regions and kinds of conditions, in which a capacity holds every
    /// part. The feature points of the data stay.
    pub(crate) fn recast(&self, problem: Problem<D>) -> Self {
        let symmetric = problem.equations().all(Equation::is_symmetric);
        let (floating, rotations, exact_feature_points) = Default::default();
        Self { problem, symmetric, floating, rotations, exact_feature_points, ..self.clone() }
    }

    /// With a rule that has no point in common with the usual one, and errs otherwise.
    pub(crate) fn finer(&self) -> Self {
        Self { extra_points: 4, checks: Checks::Nothing, ..self.clone() }
    }

    pub(crate) fn checking(self, checks: Checks<D>) -> Self {
        Self { checks, ..self }
    }

    /// Adds the feature points of those data that pass a test.
    pub(crate) fn scanned(mut self, which: fn(&Coefficient<D>) -> bool) -> Result<Self> {
        let found = scan::data_feature_points(&self, which)?;
        self.feature_points.resize(found.len().max(self.feature_points.len()), Vec::new());
        self.feature_points.iter_mut().zip(found).for_each(|(known, found)| known.extend(found));
        Ok(self)
    }

    /// Whether this was made for the same problem and coarse mesh.
    pub(crate) fn fits(&self, problem: &Problem<D>, mesh: &Mesh<D>) -> bool {
        self.problem.same_as(problem) && Arc::ptr_eq(&self.coarse, mesh.coarse())
    }

    pub(crate) fn components(&self) -> usize {
        self.problem.components()
    }

    /// The place of a coarse cell's equation in [`Problem::equations`].
    pub(crate) fn equation_index(&self, root: RootId) -> usize {
        self.equations[root.index()] as usize
    }

    pub(crate) fn equation(&self, root: RootId) -> &Equation<D> {
        match self.equation_index(root).checked_sub(1) {
            None => &self.problem.parts.equation,
            Some(region) => &self.problem.parts.regions[region].1,
        }
    }

    pub(crate) fn condition_on(
        &self,
        entity: CoarseEntity,
        component: usize,
    ) -> Option<&Condition<D>> {
        let index = self.conditions[entity.0 as usize * self.components() + component];
        self.problem.parts.conditions.get(index as usize).map(|entry| &entry.1)
    }

    pub(crate) fn condition(
        &self,
        root: RootId,
        face: Face,
        component: usize,
    ) -> Option<&Condition<D>> {
        self.condition_on(self.coarse.entity(root, face.local()), component)
    }

    /// The faces of a place that may have a flux into them: those on the boundary, and those with a sheet source.
    pub(crate) fn outer_faces(&self, place: &Place<D>) -> impl Iterator<Item = Face> {
        Face::all::<D>().filter(|&face| {
            place.spans[face.axis()].reaches(face.side()) && self.is_outer(place.root, face)
        })
    }

    /// The same for a face of a coarse cell.
    pub(crate) fn is_outer(&self, root: RootId, face: Face) -> bool {
        let is_sheet =
            || self.has_sheets && self.condition(root, face, 0).is_some_and(|c| !c.is_dirichlet());
        (self.coarse.across(root, face).is_none() || is_sheet()) && !self.coarse.is_layer(root)
    }

    /// What it has beyond an equation with boundary conditions, as a message names it.
    pub(crate) fn extension(&self) -> Option<&'static str> {
        let extensions = [
            (!self.located.is_empty(), "loads at points"),
            (self.has_sheets || self.coarse.has_layers(), "interfaces"),
            (!self.coarse.seams.is_empty(), "periodic sides"),
            (self.coarse.is_axisymmetric, "bodies of revolution"),
        ];
        extensions.into_iter().find(|extension| extension.0).map(|extension| extension.1)
    }

    pub(crate) fn has_offsets(&self) -> bool {
        self.offsets.is_some()
    }

    pub(crate) fn dirichlet(
        &self,
        entity: CoarseEntity,
        component: usize,
    ) -> Option<&Coefficient<D>> {
        self.condition_on(entity, component).filter(|c| c.is_dirichlet()).map(|c| &c.value)
    }

    /// The Robin coefficient on a coarse face, unless it is zero.
    pub(crate) fn robin(
        &self,
        root: RootId,
        face: Face,
        component: usize,
    ) -> Option<&Coefficient<D>> {
        self.condition(root, face, component)?.robin.as_ref().filter(|robin| !robin.is_zero())
    }

    pub(crate) fn feature_points(&self, root: RootId) -> &[FeaturePoint<D>] {
        self.feature_points.get(root.index()).map_or(&[], Vec::as_slice)
    }

    /// Per coarse cell, the narrow features of the exact solution. Only true errors use them.
    pub(crate) fn exact_feature_points(&self) -> Result<&[Vec<FeaturePoint<D>>]> {
        if let Some(known) = self.exact_feature_points.get() {
            return Ok(known);
        }
        let found = scan::exact_feature_points(self)?;
        Ok(self.exact_feature_points.get_or_init(|| found))
    }

    /// The mesh with those simplices cut that cannot be whole in this problem.
    pub(crate) fn admissible(&self, mesh: &Mesh<D>) -> Mesh<D> {
        mesh.cut_where(&|simplex| !self.may_be_whole(simplex))
    }

    /// Whether all pieces of a simplex have the same equation, and each of its edges and sides one condition.
    /// The Lobatto rule is for tensor cells alone.
    pub(crate) fn may_be_whole(&self, simplex: Simplex<D>) -> bool {
        let (components, first) = (self.components(), self.equation_index(simplex.root(0)));
        let conditions = |root, local| {
            &self.conditions[self.coarse.entity(root, local).0 as usize * components..]
                [..components]
        };
        let is_even = |part: Support| {
            let mut shares = part
                .vertices()
                .map(|vertex| simplex.root(vertex))
                .map(|root| conditions(root, simplex.share(root, part)));
            shares.next().is_none_or(|first| shares.all(|other| other == first))
        };
        self.quadrature == Quadrature::Gauss
            && simplex.roots().all(|root| self.equation_index(root) == first)
            && (!self.has_uneven_conditions || Support::skeleton(D).all(is_even))
    }

    /// Whether any side of a simplex has other conditions in one piece than in another.
    fn find_uneven_conditions(&self) -> bool {
        let has_condition = |&(root, face): &(RootId, Face)| {
            (0..self.components()).any(|c| self.condition(root, face, c).is_some())
        };
        let same = |a: Option<&Condition<D>>, b: Option<&Condition<D>>| {
            a.map(std::ptr::from_ref) == b.map(std::ptr::from_ref)
        };
        let faces =
            self.coarse.roots().flat_map(|root| (0..D).map(move |axis| (root, Face::new(axis, 0))));
        faces.filter(has_condition).any(|(root, face)| {
            let others = self
                .coarse
                .simplex(root)
                .into_iter()
                .flat_map(|simplex| simplex.faces(simplex.ends(root)[face.axis()]));
            let mut pairs =
                others.flat_map(|other| (0..self.components()).map(move |c| (other, c)));
            pairs.any(|((other, its), c)| {
                !same(self.condition(root, face, c), self.condition(other, its, c))
            })
        })
    }

    /// The singular corners and edges.
    pub(crate) fn exponents(&self) -> &Exponents {
        self.exponents.get_or_init(|| Exponents::new(&self.as_stated()))
    }

    /// That of the material in a coarse cell; see [`anisotropy::by_root`].
    pub(crate) fn anisotropy(&self, root: RootId) -> f64 {
        let all = self.anisotropies.get_or_init(|| anisotropy::by_root(&self.as_stated()));
        all.get(root.index()).copied().unwrap_or(1.0)
    }

    /// The same setup before any `recast`.
    fn as_stated(&self) -> Self {
        Self { problem: self.original.clone(), ..self.clone() }
    }

    /// Whether a positive definite matrix can be trusted to be so: with one component, and no
    /// reaction or Robin coefficient that might turn out to be zero everywhere.
    pub(crate) fn is_plainly_held(&self) -> bool {
        let reactions =
            self.problem.equations().flat_map(|e| &e.terms).filter(|term| term.order() < 2);
        let robins =
            self.problem.parts.conditions.iter().filter_map(|entry| entry.1.robin.as_ref());
        let mut holds = reactions.map(|term| &term.coefficient).chain(robins);
        self.components() == 1
            && holds.all(|coefficient| coefficient.constant().is_some_and(|c| c >= 0.0))
    }

    /// Maps a grid of fractions of a patch, for data to be evaluated there; with normals, on `face`.
    pub(crate) fn at<'a>(
        &'a self,
        patch: &'a Patch<D>,
        fractions: [&'a [f64]; D],
        face: Option<Face>,
    ) -> Batch<'a, D> {
        let mapped = self.coarse.map_fractions(patch, fractions);
        let normals = face.map(|face| mapped.normals(face));
        let site = Site { coarse: &self.coarse, patch, fractions };
        Batch { mapped, normals, site, time: self.problem.time }
    }

    /// A datum on such a grid. It saves the Jacobian where no normal is needed.
    pub(crate) fn values(
        &self,
        datum: &Coefficient<D>,
        patch: &Patch<D>,
        fractions: [&[f64]; D],
        face: Option<Face>,
    ) -> Tensor<D> {
        if face.is_some() {
            return self.at(patch, fractions, face).values(datum);
        }
        let (mapped, site) = (
            self.coarse.map_places(patch, fractions),
            Site { coarse: &self.coarse, patch, fractions },
        );
        Batch { mapped, normals: None, site, time: self.problem.time }.values(datum)
    }
}

/// A mapped grid of points, ready for data to be evaluated on it.
pub(crate) struct Batch<'a, const D: usize> {
    pub mapped: Mapped<D>,
    normals: Option<crate::base::buffer::Buffer>,
    site: Site<'a, D>,
    time: f64,
}

impl<const D: usize> Batch<'_, D> {
    pub(crate) fn points(&self) -> Points<'_, D> {
        let n = self.mapped.len();
        Points {
            coordinates: self.mapped.coordinates(),
            normals: self.normals.as_ref().map(|all| std::array::from_fn(|i| &all[i * n..][..n])),
            time: self.time,
            solution: None,
            site: Some(self.site),
        }
    }

    pub(crate) fn values(&self, coefficient: &Coefficient<D>) -> Tensor<D> {
        let mut values = Tensor::dirty(self.site.fractions.map(<[f64]>::len), 1);
        coefficient.evaluate(&self.points(), &mut values.values);
        values
    }

    /// At each point, the matrix `A` that acts on one component alone.
    pub(crate) fn diffusion(&self, equation: &Equation<D>, component: usize) -> Vec<Matrix<D>> {
        let mut matrices = vec![[[0.0; D]; D]; self.mapped.len()];
        for term in &equation.terms {
            let (Some(i), Some(j)) = (term.test.derivative, term.trial.derivative) else {
                continue;
            };
            if term.test.component == component && term.trial.component == component {
                let values = self.values(&term.coefficient).values;
                matrices
                    .iter_mut()
                    .zip(&*values)
                    .for_each(|(a, value)| a[i][j] += term.factor * value);
            }
        }
        matrices
    }

    /// The values times the volume, or the area of `face`, per unit of reference measure.
    pub(crate) fn densities(&self, coefficient: &Coefficient<D>, face: Option<Face>) -> Tensor<D> {
        let mut values = self.values(coefficient);
        values
            .values
            .iter_mut()
            .zip(&*self.mapped.measures(face))
            .for_each(|(value, m)| *value *= m);
        values
    }
}
