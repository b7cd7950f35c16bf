//! Periodic sides, and the jump of the solution from one to the other.
//!
//! The functions of the space are periodic. A jump is carried by an *offset*: a function that is multilinear
//! on each coarse cell, linear on each simplex, and has just that jump. It joins the lifting of the
//! Dirichlet data.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::setup::Setup;
use super::{On, Problem};
use crate::mesh::Mesh;
use crate::mesh::coarse::Coarse;
use crate::{Error, Result};

/// Jumps and Dirichlet values may disagree by this share of their size.
const SLACK: f64 = 1e-6;

impl<const D: usize> Mesh<D> {
    /// The coarse mesh with pairs of sides joined, so that every solution on it is periodic.
    ///
    /// The second side of a pair must be the first, moved: by a translation, or by a motion that a Gmsh file
    /// names under `$Periodic`. Name all pairs in one call, after [`with_curves`](Self::with_curves) and
    /// [`opened`](Self::opened), and before any refinement or degree is chosen. If a cell reaches from one
    /// side to the other, all cells are halved. If the two sides of a mixed mesh are cut differently, every element
    /// is cut into one cell per corner.
    ///
    /// ```
    /// use hpadapt::{Adapt, Equation, Mesh, Problem};
    ///
    /// let mesh = Mesh::from_box([[0.0, 1.0]; 2], [2, 2])?.periodic(&[["xmin", "xmax"], ["ymin", "ymax"]])?;
    /// let layered = Equation::new().diffusion(|[x, _]: [f64; 2]| if x < 0.5 { 1.0 } else { 3.0 });
    /// let outcome = Adapt::new(Problem::new(layered).periodic_jump("xmax", [1.0]), mesh).run()?;
    /// assert!((outcome.solution().boundary_fluxes()?.through("xmax")?[0] - 1.5).abs() < 1e-12);
    /// # Ok::<(), hpadapt::Error>(())
    /// ```
    pub fn periodic(&self, pairs: &[[impl Into<On<D>> + Clone; 2]]) -> Result<Self> {
        let pairs: Vec<[On<D>; 2]> =
            pairs.iter().map(|pair| pair.clone().map(Into::into)).collect();
        let divides = |on: &On<D>| on.divides_faces(self.coarse(), self.coarse().boundary_faces());
        let cut = pairs.as_flattened().iter().any(divides).then(|| self.fully_cut()).flatten();
        let mesh = cut.as_ref().unwrap_or(self);
        let side = |on: &On<D>| -> Result<Vec<_>> {
            let selection = on.resolve(mesh, D - 1)?;
            let faces = mesh
                .coarse()
                .boundary_faces()
                .filter(|&(root, face)| selection.contains(root, face.local()));
            let empty = || Error::InvalidMesh("a periodic side has no face on the boundary".into());
            Some(faces.collect::<Vec<_>>()).filter(|faces| !faces.is_empty()).ok_or_else(empty)
        };
        let sides = pairs.iter().map(|[first, second]| Ok([side(first)?, side(second)?]));
        mesh.joined(&sides.collect::<Result<Vec<_>>>()?).map_err(|mismatch| mismatch.error)
    }
}

impl<const D: usize> Problem<D> {
    /// Makes the solution larger on one [periodic](Mesh::periodic) side than on its partner, by one number
    /// per component.
    pub fn periodic_jump(self, side: impl Into<On<D>>, jump: impl Into<Vec<f64>>) -> Self {
        self.change(|parts| parts.jumps.push((side.into(), jump.into())))
    }
}

/// The offset at each vertex of the coarse mesh, with its components in a row; `None` without jumps.
pub(super) fn offsets<const D: usize>(
    problem: &Problem<D>,
    mesh: &Mesh<D>,
) -> Result<Option<Arc<[f64]>>> {
    let (coarse, components) = (mesh.coarse(), problem.components());
    if components > 1 && coarse.seams.iter().any(|seam| !seam.motion.is_translation()) {
        return Err(Error::Unsupported(
            "periodic sides that are turned against each other go only with scalar problems".into(),
        ));
    }
    of_jumps(coarse, &jumps_of_seams(problem, mesh)?, components)
}

/// The same for given jumps, per seam and component.
fn of_jumps<const D: usize>(
    coarse: &Coarse<D>,
    jumps: &[Vec<f64>],
    components: usize,
) -> Result<Option<Arc<[f64]>>> {
    if jumps.iter().flatten().all(|&jump| jump == 0.0) {
        return Ok(None);
    }
    let mut offsets = vec![0.0; coarse.points.len() * components];
    for component in 0..components {
        let mut values =
            potentials(coarse, &jumps.iter().map(|jump| jump[component]).collect::<Vec<_>>())?;
        fill_cut_elements(coarse, &mut values);
        offsets
            .iter_mut()
            .skip(component)
            .step_by(components)
            .zip(values)
            .for_each(|(to, value)| *to = value);
    }
    Ok(Some(offsets.into()))
}

/// Per seam and component, from its first side to its second.
fn jumps_of_seams<const D: usize>(problem: &Problem<D>, mesh: &Mesh<D>) -> Result<Vec<Vec<f64>>> {
    let (seams, components) = (&mesh.coarse().seams, problem.components());
    let mut jumps = vec![vec![0.0; components]; seams.len()];
    for (on, jump) in &problem.parts.jumps {
        if jump.len() != components || !jump.iter().all(|jump| jump.is_finite()) {
            return Err(Error::out_of_range(
                "the periodic jump",
                jump,
                format!("{components} finite numbers"),
            ));
        }
        let (selection, mut is_found) = (on.resolve(mesh, D - 1)?, false);
        for (seam, own) in seams.iter().zip(&mut jumps) {
            let is_on = |&side: &usize| {
                seam.pairs
                    .iter()
                    .all(|pair| selection.contains(pair.faces[side].0, pair.faces[side].1.local()))
            };
            if let Some(side) = [1, 0].into_iter().find(is_on) {
                (*own, is_found) =
                    (jump.iter().map(|&jump| if side == 1 { jump } else { -jump }).collect(), true);
            }
        }
        if !is_found {
            return Err(Error::InvalidProblem(
                "a jump is set on faces that are no periodic side of the mesh".into(),
            ));
        }
    }
    Ok(jumps)
}

/// Values at the vertices that differ by the jumps across all seams.
fn potentials<const D: usize>(coarse: &Coarse<D>, jumps: &[f64]) -> Result<Vec<f64>> {
    let mut links: Vec<Vec<(usize, f64)>> = vec![Vec::new(); coarse.points.len()];
    for (seam, &jump) in coarse.seams.iter().zip(jumps) {
        for [first, second] in seam.pairs.iter().flat_map(|pair| pair.vertices(coarse)) {
            links[first].push((second, jump));
            links[second].push((first, -jump));
        }
    }
    let slack = SLACK * jumps.iter().fold(0.0, |max, jump| jump.abs().max(max));
    let mut values: Vec<Option<f64>> = vec![None; links.len()];
    for start in 0..links.len() {
        let mut pending = Vec::from_iter(values[start].is_none().then_some((start, 0.0)));
        while let Some((vertex, value)) = pending.pop() {
            match values[vertex].replace(value) {
                None => {
                    pending.extend(links[vertex].iter().map(|&(other, jump)| (other, value + jump)))
                }
                Some(known) if (known - value).abs() <= slack => values[vertex] = Some(known),
                Some(_) => {
                    let at = coarse.points[vertex];
                    return Err(Error::InvalidProblem(format!(
                        "the periodic jumps contradict each other at {at:?}, where the sides meet"
                    )));
                }
            }
        }
    }
    Ok(values.into_iter().flatten().collect())
}

/// Gives each vertex that cutting has made the mean of the element's corners that it lies between.
fn fill_cut_elements<const D: usize>(coarse: &Coarse<D>, values: &mut [f64]) {
    for element in coarse.elements() {
        for &(part, vertex) in &element.vertices[element.topology.corners.len()..] {
            let corners = element.corners_of(part);
            let sum: f64 = corners.clone().map(|corner| values[corner]).sum();
            values[vertex] = sum / corners.count() as f64;
        }
    }
}

impl<const D: usize> Setup<D> {
    /// The offset at a vertex of the coarse mesh.
    pub(crate) fn offset(&self, vertex: u32, component: usize) -> f64 {
        self.offsets
            .as_ref()
            .map_or(0.0, |offsets| offsets[vertex as usize * self.components() + component])
    }

    /// The same setup with a jump of 1 across one seam and none across the others, if that is possible.
    pub(crate) fn with_unit_jump(&self, seam: usize) -> Option<Self> {
        let jump = |other: usize| vec![f64::from(other == seam); self.components()];
        let jumps: Vec<_> = (0..self.coarse.seams.len()).map(jump).collect();
        let mut unit = self.clone();
        unit.offsets = of_jumps(&self.coarse, &jumps, self.components()).ok()?;
        Some(unit)
    }

    /// Refuses Dirichlet values that differ between the ends of a periodic direction by other than the jump.
    pub(super) fn check_periodic_values(&self) -> Result<()> {
        let (coarse, mut seen) = (&self.coarse, FxHashMap::default());
        let (mut size, mut worst) = (0.0_f64, (0.0, [[0.0; D]; 2]));
        for (root, face) in coarse.faces().filter(|_| !coarse.seams.is_empty()) {
            for component in 0..self.components() {
                let Some(data) = self.dirichlet(coarse.entity(root, face.local()), component)
                else {
                    continue;
                };
                for local in face.local::<D>().closure().filter(|local| local.dimension() == 0) {
                    let vertex = coarse.vertices_of(root)[local.corners().sum::<usize>()];
                    let at = coarse.points[vertex as usize];
                    let value = data.at(at, self.problem.time) - self.offset(vertex, component);
                    let key = (coarse.entity(root, local), component, std::ptr::from_ref(data));
                    let (other, there) = *seen.entry(key).or_insert((value, at));
                    size = size
                        .max(value.abs())
                        .max(data.at(coarse.centre(root, face.local()), self.problem.time).abs());
                    if (value - other).abs() > worst.0 {
                        worst = ((value - other).abs(), [there, at]);
                    }
                }
            }
        }
        match worst {
            (gap, [first, second]) if gap > (SLACK * size).max(1e-13) => {
                Err(Error::InvalidProblem(format!(
                    "the Dirichlet values at {first:?} and {second:?} miss the periodic jump between those points by {gap:.3e}"
                )))
            }
            _ => Ok(()),
        }
    }
}
