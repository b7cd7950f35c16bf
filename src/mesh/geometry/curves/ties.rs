//! What each vertex, edge and face has to stay on when the mesh is bent.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::Declared;
use super::jet::Vector;
use super::surface::{Surface, embed, transversal};
use crate::mesh::coarse::{Coarse, RootId};
use crate::mesh::elements::GivenElement;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::Matrix;
use crate::mesh::geometry::patch::Patch;
use crate::mesh::import::cutting::corner_key;
use crate::polynomials::rule::Rule;
use crate::{Error, Result};

/// How far a corner may be from its declared curve, relative to the radius.
const MISFIT: f64 = 1e-3;

/// A face on no curve whose shape matters: on the boundary, in a group, or between two groups.
#[derive(Clone, Copy)]
struct Wall {
    point: [f64; 3],
    /// If it is flat.
    normal: Option<[f64; 3]>,
    /// A curve through all corners of the element's side.
    inscribed_in: Option<usize>,
    /// The groups of the face and of its cell.
    labels: [u64; 2],
}

/// The curves and walls that hold one vertex, edge or face.
#[derive(Default)]
pub(super) struct Tie {
    pub curves: Vec<usize>,
    walls: Vec<Wall>,
}

impl Tie {
    pub(super) fn is_held(&self) -> bool {
        !(self.curves.is_empty() && self.walls.is_empty())
    }

    /// The projection onto the directions in which the part can move without changing any wall or
    /// any border between walls.
    pub(super) fn freedom<const D: usize>(&self) -> Option<Matrix<D>> {
        if !self.curves.is_empty() {
            return None;
        }
        let mut normals: Vec<Vector> = Vec::new();
        for (k, wall) in self.walls.iter().enumerate() {
            let normal = Vector::from(wall.normal?);
            for other in &self.walls[..k] {
                let cosine = normal.dot(other.normal?.into()).value;
                if cosine < -0.999 || cosine > 0.999 && other.labels != wall.labels {
                    return None;
                }
            }
            let new = normals.iter().fold(normal, |new, &old| new.across(old));
            normals.extend((new.length() > 1e-12).then(|| new.unit()));
        }
        let axis = |j: usize| Vector::from(from_fn::<_, D, _>(|i| f64::from(i == j)));
        let free =
            |j: usize| normals.iter().fold(axis(j), |rest, &normal| rest.across(normal)).values();
        (normals.len() < D).then(|| from_fn(free))
    }
}

pub(super) struct Ties {
    pub elements: Vec<GivenElement>,
    pub curves: Vec<Surface>,
    by_corners: FxHashMap<[u32; 4], Tie>,
    free: Tie,
}

impl Ties {
    pub(super) fn new<const D: usize>(coarse: &Coarse<D>, declared: &[Declared]) -> Result<Self> {
        let (elements, curves) = (
            coarse.elements().collect::<Vec<_>>(),
            declared.iter().map(|d| d.surface.clone()).collect(),
        );
        let (by_corners, free) = Default::default();
        let mut ties = Self { elements: Vec::new(), curves, by_corners, free };
        let mut walls = Vec::new();
        let labels = group_labels(coarse);
        let label = |root, local| labels[coarse.entity(root, local).0 as usize];
        for element in &elements {
            for (side, root, face) in element.faces::<D>() {
                let (entity, inside) = (coarse.entity(root, face.local()), SubEntity::INTERIOR);
                let (grouped, is_facet) = (
                    label(root, face.local()) != 0,
                    coarse.facets.iter().any(|facets| facets.faces.contains(entity)),
                );
                let mut curves = (0..declared.len())
                    .filter(|&k| (grouped || is_facet) && declared[k].group.contains(entity))
                    .peekable();
                let within = |(other, _)| label(other, inside) == label(root, inside);
                if curves.peek().is_none()
                    && (grouped || !coarse.across(root, face).is_some_and(within))
                {
                    walls.push((element, side, root, face));
                }
                for curve in curves {
                    check_fit(coarse, &declared[curve], element.corners_of(side), root, face)?;
                    ties.tie(coarse, root, face, |tie| tie.curves.push(curve));
                }
            }
        }
        for (element, side, root, face) in walls {
            let inscribed_in =
                (0..declared.len()).find(|&k| ties.all_on(k, element.corners_of(side)));
            let point = embed(coarse.centre(root, face.local()));
            let labels = [face.local(), SubEntity::INTERIOR].map(|part| label(root, part));
            let wall =
                Wall { point, normal: flat_normal(coarse, root, face), inscribed_in, labels };
            ties.tie(coarse, root, face, |tie| tie.walls.push(wall));
        }
        for tie in ties.by_corners.values_mut() {
            tie.curves.sort_unstable();
            tie.curves.dedup();
        }
        Ok(Self { elements, ..ties })
    }

    /// Changes the ties of a face and of its rim.
    fn tie<const D: usize>(
        &mut self,
        coarse: &Coarse<D>,
        root: RootId,
        face: Face,
        change: impl Fn(&mut Tie),
    ) {
        for part in face.local::<D>().closure() {
            let key =
                corner_key(part.corners().map(|corner| coarse.vertices_of(root)[corner] as usize));
            change(self.by_corners.entry(key).or_default());
        }
    }

    /// The tie of the vertex, edge or face with these corners.
    pub(super) fn of(&self, corners: impl IntoIterator<Item = usize>) -> &Tie {
        self.by_corners.get(&corner_key(corners.into_iter())).unwrap_or(&self.free)
    }

    /// The tie of an entity of a cell.
    pub(super) fn of_part<const D: usize>(
        &self,
        coarse: &Coarse<D>,
        root: RootId,
        part: SubEntity<D>,
    ) -> &Tie {
        let corners = part.corners().map(|corner| coarse.vertices_of(root)[corner] as usize);
        if part.dimension() == D { &self.free } else { self.of(corners) }
    }

    fn all_on(&self, curve: usize, mut vertices: impl Iterator<Item = usize>) -> bool {
        vertices.all(|vertex| self.of([vertex]).curves.contains(&curve))
    }

    /// The curves of a tie, then the planes of those walls that cross them near a point.
    pub(super) fn surfaces(&self, tie: &Tie, at: Vector) -> Vec<Surface> {
        let planes = tie.walls.iter().filter_map(|wall| {
            let normal = wall.normal?;
            // A wall inscribed at a shallow angle is a facet of the same curve, left undeclared.
            let shallow =
                |k: usize| self.curves[k].level(at).1.across(normal.into()).length() < 0.5;
            (!wall.inscribed_in.is_some_and(shallow))
                .then_some(Surface::Plane { point: wall.point, normal })
        });
        transversal(tie.curves.iter().map(|&k| self.curves[k].clone()).chain(planes), at)
    }
}

/// Per entity a number that tells sets of groups apart, and is zero for none.
fn group_labels<const D: usize>(coarse: &Coarse<D>) -> Vec<u64> {
    let mut labels = vec![0_u64; coarse.entity_count()];
    for (number, group) in (1..).zip(&coarse.groups) {
        for member in &group.members {
            let label = &mut labels[member.0 as usize];
            *label = label.wrapping_mul(1_000_003).wrapping_add(number);
        }
    }
    labels
}

fn flat_normal<const D: usize>(coarse: &Coarse<D>, root: RootId, face: Face) -> Option<[f64; 3]> {
    let mut grid = [Rule::gauss(2); D];
    grid[face.axis()] = Rule::end(face.side());
    let mapped = coarse.map(&Patch::whole(root), grid);
    let (normals, n) = (mapped.normals(face), mapped.len());
    let normal = |q: usize| Vector::from(from_fn::<_, D, _>(|i| normals[i * n + q]));
    (1..n).all(|q| (normal(q) - normal(0)).length() < 1e-5).then(|| normal(0).values())
}

/// Refuses a face whose element has corners off the curve, or that passes through its centre.
fn check_fit<const D: usize>(
    coarse: &Coarse<D>,
    Declared { group, name, surface }: &Declared,
    corners: impl Iterator<Item = usize>,
    root: RootId,
    face: Face,
) -> Result<()> {
    let Surface::Round(round) = surface else {
        let mut misses = corners.map(|vertex| {
            (coarse.points[vertex], surface.level(coarse.points[vertex].into()).0.value.abs())
        });
        return match misses.find(|(_, miss)| miss.is_nan() || *miss > MISFIT * surface.size()) {
            None => Ok(()),
            Some((point, miss)) => Err(Error::InvalidMesh(format!(
                "group {} does not lie on its {name}: {}",
                group.label(),
                match miss.is_finite() {
                    true => format!("the vertex at {point:?} is about {miss:.2e} from it"),
                    false =>
                        format!("at the vertex {point:?} the function is undefined or has no slope"),
                }
            ))),
        };
    };
    for point in corners.map(|vertex| coarse.points[vertex]) {
        let (reach, radius) = (round.radial(point.into()).length(), round.radius);
        if (reach - radius).abs() > MISFIT * radius {
            return Err(Error::InvalidMesh(format!(
                "group {} does not lie on its {name}: the vertex at {point:?} is {reach} from the \
                 center, but the radius is {radius}",
                group.label()
            )));
        }
    }
    let mut centres = face.local().closure().map(|part| coarse.centre(root, part));
    match centres.find(|&at| round.radial(at.into()).length() < 0.1 * round.radius) {
        None => Ok(()),
        Some(at) => Err(Error::InvalidMesh(format!(
            "the face of group {} at {at:?} passes through the center of its {name}; mesh the \
             {name} more finely, or take that face out of the group",
            group.label()
        ))),
    }
}
