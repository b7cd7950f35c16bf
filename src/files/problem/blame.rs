//! Traces an error of the solver back to the line of the file that caused it.

use std::path::Path;
use std::sync::Arc;

use super::document::Place;
use super::selection::Piece;
use crate::Error;
use crate::mesh::Mesh;
use crate::mesh::coarse::RootId;
use crate::problem::Coefficient;

/// What a datum is for, as far as errors tell data apart.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Role {
    Diffusion,
    Convection,
    Reaction,
    Capacity,
    Source,
    Dirichlet,
    Flux,
    Robin,
    Exact,
    Initial,
}

#[derive(Debug, Clone)]
struct Origin<const D: usize> {
    role: Role,
    place: Place,
    coefficient: Coefficient<D>,
    /// The coarse cells that use it, in themselves or on a face.
    roots: Arc<[RootId]>,
}

/// Where each datum of a problem was stated.
#[derive(Debug, Clone, Default)]
pub(super) struct Origins<const D: usize>(Vec<Origin<D>>);

impl<const D: usize> Origins<D> {
    pub(super) fn note(&mut self, role: Role, place: Place, datum: &Coefficient<D>, on: &[Piece]) {
        let roots = on.iter().map(|piece| piece.0);
        let same = self.0.last().filter(|last| last.roots.iter().copied().eq(roots.clone()));
        let roots = same.map_or_else(|| roots.collect(), |last| last.roots.clone());
        self.0.push(Origin { role, place, coefficient: datum.clone(), roots });
    }

    pub(super) fn explain(&self, error: Error, file: &Path, mesh: &Mesh<D>) -> Error {
        if !error.is_bad_input() || matches!(error, Error::Input { .. }) {
            return error;
        }
        let culprit = match &error {
            Error::NotFinite { name, point } => self.find(roles_of(name), point, mesh),
            Error::NotElliptic { point } => self.find(&[Role::Diffusion], point, mesh),
            Error::InfiniteEnergy { point, .. } => self.find(&[Role::Dirichlet], point, mesh),
            Error::Unbalanced { point, .. } => self.find(&[Role::Source], point, mesh),
            _ => None,
        };
        match culprit {
            Some(origin) if origin.place.key.ends_with(".exact") && origin.role == Role::Source => {
                origin.place.error(file, format!("{error}; the source is derived from `exact`"))
            }
            Some(origin) => origin.place.error(file, error),
            None => Error::Input {
                file: file.into(),
                line: None,
                key: None,
                message: error.to_string(),
            },
        }
    }

    /// Of the data with these roles, one that is used at the point; at best one that fails there.
    fn find(&self, roles: &[Role], point: &[f64], mesh: &Mesh<D>) -> Option<&Origin<D>> {
        let point: [f64; D] = point.try_into().ok()?;
        let root = mesh.locate(point).map(|(_, place, _)| place.root);
        let evidence = |origin: &&Origin<D>| {
            let fails = !origin.coefficient.at(point, 0.0).is_finite();
            let is_here = root.is_some_and(|root| origin.roots.contains(&root));
            (fails && is_here, fails, is_here, origin.coefficient.constant().is_none())
        };
        self.0.iter().rev().filter(|origin| roles.contains(&origin.role)).max_by_key(evidence)
    }
}

/// The roles that may be behind the name that the solver has for a datum.
fn roles_of(name: &str) -> &'static [Role] {
    match name {
        "diffusion" => &[Role::Diffusion],
        "convection" => &[Role::Convection],
        "reaction" => &[Role::Reaction],
        "capacity" => &[Role::Capacity],
        "source" => &[Role::Source],
        "Dirichlet value" => &[Role::Dirichlet],
        "boundary flux" => &[Role::Flux],
        "Robin coefficient" => &[Role::Robin],
        "boundary data" => &[Role::Dirichlet, Role::Flux, Role::Robin],
        "exact solution" => &[Role::Exact],
        "initial value" => &[Role::Initial, Role::Exact],
        _ => &[],
    }
}

/// Adds why a mesh file may have lost its groups, if the error is about the groups of an entry.
pub(super) fn with_lost_groups(mut error: Error, cause: Option<&str>) -> Error {
    if let (Error::Input { key: Some(key), message, .. }, Some(cause)) = (&mut error, cause)
        && (key == "curve" || key.ends_with(".on"))
    {
        *message += &format!("; in the mesh file, {cause}");
    }
    error
}
