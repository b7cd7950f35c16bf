//! A problem laid on a coarse mesh: which equation and which conditions hold where.

use std::sync::{Arc, OnceLock};

use petgraph::unionfind::UnionFind;

use super::coefficient::Site;
use super::exponents::Exponents;
use super::{Coefficient, Condition, Equation, Operand, Points, Problem, scan};
use crate::mesh::Mesh;
use crate::mesh::coarse::{Coarse, CoarseEntity, RootId};
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::mesh::geometry::{Mapped, Matrix};
use crate::mesh::simplex::Simplex;
use crate::polynomials::simplex::Support;
use crate::polynomials::tensor::Tensor;
use crate::quadrature::sampling::FeaturePoint;
use crate::{Error, Result};

const MAX_COMPONENTS: usize = 16;
const NO_CONDITION: u32 = u32::MAX;

#[derive(Clone)]
pub(crate) struct Setup<const D: usize> {
    pub problem: Problem<D>,
    pub coarse: Arc<Coarse<D>>,
    pub diameter: f64,
    pub symmetric: bool,
    pub quadrature: Quadrature,
    pub coercivity: Coercivity,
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
    /// The problem that they are found for, which `recast` leaves as it is.
    original: Problem<D>,
    pub floating: Vec<FloatingPart>,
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

/// A connected part of the mesh on which a constant can be added to one component.
#[derive(Debug, Clone)]
pub(crate) struct FloatingPart {
    pub component: usize,
    /// Sorted.
    pub roots: Vec<RootId>,
}

impl<const D: usize> Setup<D> {
    pub(crate) fn new(problem: &Problem<D>, mesh: &Mesh<D>) -> Result<Self> {
        let mut setup = Self::unscanned(problem, mesh)?;
        setup.feature_points = scan::data_feature_points(&setup, |_| true)?;
        Ok(setup)
    }

    /// Without the search for narrow features, which only integration needs.
    pub(crate) fn unscanned(problem: &Problem<D>, mesh: &Mesh<D>) -> Result<Self> {
        check(problem)?;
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
            original: problem.clone(),
            floating: Vec::new(),
            coarse,
        };
        setup.floating = setup.floating_parts();
        setup.has_uneven_conditions =
            !setup.coarse.piece_numbers.is_empty() && setup.find_uneven_conditions();
        Ok(setup)
    }

    /// For a problem with the same regions and kinds of conditions, in which a capacity holds every
    /// part. The feature points of the data stay.
    pub(crate) fn recast(&self, problem: Problem<D>) -> Self {
        let symmetric = problem.equations().all(Equation::is_symmetric);
        let (floating, exact_feature_points) = (Vec::new(), OnceLock::new());
        Self { problem, symmetric, floating, exact_feature_points, ..self.clone() }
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
        Arc::ptr_eq(&self.problem.parts, &problem.parts)
            && self.problem.time == problem.time
            && Arc::ptr_eq(&self.coarse, mesh.coarse())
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
        self.exponents.get_or_init(|| {
            Exponents::new(&Self { problem: self.original.clone(), ..self.clone() })
        })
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

    fn floating_parts(&self) -> Vec<FloatingPart> {
        let coarse = &self.coarse;
        let mut parts = UnionFind::<u32>::new(coarse.points.len());
        for vertices in coarse.roots().map(|root| coarse.vertices_of(root)) {
            vertices[1..].iter().for_each(|&vertex| _ = parts.union(vertices[0], vertex));
        }
        let part_of = |root| parts.find(coarse.vertices_of(root)[0]) as usize;
        let mut floating = Vec::new();
        for component in 0..self.components() {
            let mut held = vec![false; coarse.points.len()];
            coarse
                .roots()
                .filter(|&root| self.holds(root, component))
                .for_each(|root| held[part_of(root)] = true);
            let mut loose: Vec<RootId> =
                coarse.roots().filter(|&root| !held[part_of(root)]).collect();
            loose.sort_by_key(|&root| part_of(root));
            let same_part = loose.chunk_by(|&a, &b| part_of(a) == part_of(b));
            floating
                .extend(same_part.map(|roots| FloatingPart { component, roots: roots.to_vec() }));
        }
        floating
    }

    /// Whether anything on this coarse cell reacts to the mere value of a component.
    fn holds(&self, root: RootId, component: usize) -> bool {
        let fixed = |face: Face| {
            self.dirichlet(self.coarse.entity(root, face.local()), component).is_some()
        };
        self.equation(root).terms.iter().any(|term| term.trial == Operand::value(component))
            || Face::all::<D>()
                .any(|face| fixed(face) || self.robin(root, face, component).is_some())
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

pub(crate) fn check<const D: usize>(problem: &Problem<D>) -> Result<()> {
    let components = problem.components();
    if !(1..=MAX_COMPONENTS).contains(&components) {
        return Err(Error::out_of_range(
            "the number of components",
            components,
            format!("from 1 to {MAX_COMPONENTS}"),
        ));
    }
    let finest = [1 << 24, 1 << 14, 1 << 10][D - 1];
    if problem.parts.resolution > finest {
        return Err(Error::out_of_range(
            "resolution",
            problem.parts.resolution,
            format!("at most {finest}"),
        ));
    }
    let fail = |message: String| Err(Error::InvalidProblem(message));
    for equation in problem.equations() {
        if equation.components != components {
            return fail(format!(
                "a region has {} components, the equation {components}",
                equation.components
            ));
        }
        let operands = equation.terms.iter().flat_map(|term| [term.test, term.trial]);
        let mut operands = operands.chain(equation.loads.iter().map(|load| load.0));
        if let Some(operand) =
            operands.find(|o| o.component >= components || o.derivative >= Some(D))
        {
            return fail(format!(
                "the weak form names component {}{}, but components are counted from 0 to {} and axes from 0 to {}",
                operand.component,
                operand.derivative.map(|axis| format!(" along axis {axis}")).unwrap_or_default(),
                components - 1,
                D - 1
            ));
        }
    }
    let mut named = problem.parts.conditions.iter().filter_map(|entry| entry.1.component);
    if let Some(component) = named.find(|&component| component >= components) {
        return fail(format!(
            "a condition names component {component}, but there are {components}, counted from 0"
        ));
    }
    match problem.parts.exact.len() {
        given if given == 0 || given == components => Ok(()),
        given => {
            fail(format!("the exact solution has {given} components, the equation {components}"))
        }
    }
}

fn assign_regions<const D: usize>(problem: &Problem<D>, mesh: &Mesh<D>) -> Result<Vec<u32>> {
    let mut equations = vec![0; mesh.coarse().root_count()];
    for (index, (on, _)) in problem.parts.regions.iter().enumerate().rev() {
        let selection = on.resolve(mesh, D)?;
        let members =
            mesh.coarse().roots().filter(|&root| selection.contains(root, SubEntity::INTERIOR));
        if members.map(|root| equations[root.index()] = index as u32 + 1).count() == 0 {
            return Err(Error::InvalidProblem(format!("region {} matches no cell", index + 1)));
        }
    }
    Ok(equations)
}

fn assign_conditions<const D: usize>(problem: &Problem<D>, mesh: &Mesh<D>) -> Result<Vec<u32>> {
    let (coarse, components) = (mesh.coarse(), problem.components());
    let mut conditions = vec![NO_CONDITION; coarse.entity_count() * components];
    for (index, (on, condition)) in problem.parts.conditions.iter().enumerate() {
        let faces = matching_faces(on, condition, mesh)?;
        if faces.is_empty() {
            return Err(Error::InvalidProblem(format!(
                "boundary condition {} matches no boundary face",
                index + 1
            )));
        }
        for component in
            (0..components).filter(|&c| condition.component.is_none_or(|only| only == c))
        {
            let slot = |root, local| coarse.entity(root, local).0 as usize * components + component;
            for &(root, face) in &faces {
                if conditions[slot(root, face.local())] != NO_CONDITION {
                    continue;
                }
                for local in face
                    .local()
                    .closure()
                    .filter(|&l| condition.is_dirichlet() || l == face.local())
                {
                    conditions[slot(root, local)] = conditions[slot(root, local)].min(index as u32);
                }
            }
        }
    }
    Ok(conditions)
}

/// The coarse faces that a condition matches, whether or not an earlier one has taken them.
pub(crate) fn matching_faces<const D: usize>(
    on: &super::On<D>,
    condition: &Condition<D>,
    mesh: &Mesh<D>,
) -> Result<Vec<(RootId, Face)>> {
    let (coarse, selection) = (mesh.coarse(), on.resolve(mesh, D - 1)?);
    let faces = coarse.roots().flat_map(|root| Face::all::<D>().map(move |face| (root, face)));
    let matches = |&(root, face): &(RootId, Face)| match coarse.across(root, face) {
        None => selection.contains(root, face.local()),
        Some(_) => condition.is_dirichlet() && selection.names(root, face.local()),
    };
    Ok(faces.filter(matches).collect())
}
