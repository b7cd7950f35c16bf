//! Checks a problem, and gives each coarse cell its equation and each face its conditions.

use super::solid::Section;
use super::{Condition, Problem};
use crate::mesh::Mesh;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::{Face, SubEntity};
use crate::{Error, Result};

const MAX_COMPONENTS: usize = 16;
const NO_CONDITION: u32 = u32::MAX;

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
        let at_points =
            problem.parts.points.iter().map(|load| super::Operand::value(load.component));
        let mut operands =
            operands.chain(equation.loads.iter().map(|load| load.0)).chain(at_points);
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
    if components > 1 && problem.is_nonlinear() {
        return Err(Error::Unsupported(
            "data that depend on the solution go only with scalar problems".into(),
        ));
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

impl<const D: usize> Problem<D> {
    /// The mesh to start a run from: the given one, fully cut if a region or condition takes a part of an element.
    pub(crate) fn first_mesh(&self, given: Mesh<D>) -> Mesh<D> {
        let coarse = given.coarse();
        let in_regions = self.parts.regions.iter().any(|(on, _)| match on.is_of_layers() {
            true => on.divides_faces(
                coarse,
                coarse.inner_faces().filter(|&(root, face)| {
                    coarse.across(root, face).is_some_and(|(other, _)| coarse.is_layer(other))
                }),
            ),
            false => {
                on.divides(coarse, coarse.solid_roots().map(|root| (root, SubEntity::INTERIOR)))
            }
        });
        let in_conditions =
            self.parts.conditions.iter().any(|(on, condition)| match condition.is_inside {
                true => on.divides_faces(coarse, coarse.inner_faces()),
                false => on.divides_faces(coarse, coarse.boundary_faces()),
            });
        (in_regions || in_conditions).then(|| given.fully_cut_alike()).flatten().unwrap_or(given)
    }
}

/// Refuses a solid whose kind of section does not fit the mesh.
pub(super) fn check_sections<const D: usize>(problem: &Problem<D>, mesh: &Mesh<D>) -> Result<()> {
    for solid in problem.equations().filter_map(|equation| equation.solid.as_ref()) {
        let cause = match (solid.section, mesh.is_axisymmetric()) {
            (Section::Revolution, false) => "a solid of revolution needs an axisymmetric mesh",
            (Section::PlaneStrain | Section::PlaneStress, true) => {
                "an axisymmetric mesh needs a solid of revolution"
            }
            (Section::PlaneStress, _) if D != 2 => "plane stress needs a mesh of dimension 2",
            _ => continue,
        };
        return Err(Error::InvalidProblem(cause.into()));
    }
    Ok(())
}

pub(super) fn assign_regions<const D: usize>(
    problem: &Problem<D>,
    mesh: &Mesh<D>,
) -> Result<Vec<u32>> {
    let mut equations = vec![0; mesh.coarse().root_count()];
    for (index, (on, _)) in problem.parts.regions.iter().enumerate().rev() {
        let selection = on.resolve(mesh, D)?;
        let members =
            mesh.coarse().roots().filter(|&root| selection.contains(root, SubEntity::INTERIOR));
        if members.map(|root| equations[root.index()] = index as u32 + 1).count() == 0 {
            return Err(Error::InvalidProblem(match on.is_of_layers() {
                true => {
                    "a contact resistance matches no face at which the mesh has been opened".into()
                }
                false => format!("region {} matches no cell", index + 1),
            }));
        }
    }
    if let Some(root) = mesh
        .coarse()
        .roots()
        .find(|&root| mesh.coarse().is_layer(root) && equations[root.index()] == 0)
    {
        let at = mesh.coarse().centre(root, SubEntity::INTERIOR);
        return Err(Error::InvalidProblem(format!(
            "the mesh is open at {at:?}, but no contact resistance is set there"
        )));
    }
    Ok(equations)
}

pub(super) fn assign_conditions<const D: usize>(
    problem: &Problem<D>,
    mesh: &Mesh<D>,
) -> Result<Vec<u32>> {
    let (coarse, components) = (mesh.coarse(), problem.components());
    let mut conditions = vec![NO_CONDITION; coarse.entity_count() * components];
    for (index, (on, condition)) in problem.parts.conditions.iter().enumerate() {
        let faces = matching_faces(on, condition, mesh)?;
        if faces.is_empty() && !on.is_axis() {
            let number = problem.parts.conditions[..=index]
                .iter()
                .filter(|entry| !entry.0.is_axis())
                .count();
            return Err(Error::InvalidProblem(match condition.is_inside {
                true => "a sheet source matches no face inside the domain".into(),
                false => format!("boundary condition {number} matches no boundary face"),
            }));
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
    if condition.is_inside {
        return Ok(coarse
            .inner_faces()
            .filter(|&(root, face)| selection.contains(root, face.local()))
            .collect());
    }
    let matches = |&(root, face): &(RootId, Face)| match coarse.across(root, face) {
        // The axis is no surface of the body, and nothing but the radial displacement can be set on it.
        None if mesh.is_on_axis(root, face) => {
            let is_radial = D > 1 && condition.component == Some(0);
            on.is_axis() || (is_radial && selection.names(root, face.local()))
        }
        None => selection.contains(root, face.local()),
        Some(_) => {
            condition.is_dirichlet()
                && !coarse.is_layer(root)
                && selection.names(root, face.local())
        }
    };
    Ok(coarse.faces().filter(matches).collect())
}
