//! The motions that no condition prevents: a constant in a component, and the rotations of a solid.
//!
//! Each gets a *pin*, a component at a vertex that is held at zero while the system is solved.

use std::array::from_fn;

use faer::{Mat, Side};
use petgraph::unionfind::UnionFind;

use super::Operand;
use super::setup::Setup;
use crate::base::kernel::dot;
use crate::mesh::coarse::{CoarseEntity, RootId};
use crate::mesh::entity::{Face, SubEntity};

/// A rigid motion is free if the conditions resist it with less than this share of their strongest hold.
const FREE: f64 = 1e-14;

/// One component at a vertex of the coarse mesh.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pin {
    pub vertex: CoarseEntity,
    pub component: usize,
}

/// A connected part of the mesh on which a constant can be added to one component.
#[derive(Debug, Clone)]
pub(crate) struct FloatingPart {
    pub component: usize,
    /// Sorted.
    pub roots: Vec<RootId>,
    pub pin: Pin,
}

/// A free rotation of a part. It is the motion without strain that moves this pin by 1, and no other.
#[derive(Debug, Clone)]
pub(crate) struct Rotation {
    /// The first coarse cell of the part.
    pub root: RootId,
    pub pin: Pin,
}

/// The coefficients of a rigid motion: its translations, then its rotations in the planes of two axes.
type Rigid = [f64; 6];

impl<const D: usize> Setup<D> {
    /// Finds the floating parts and the free rotations of its problem.
    pub(crate) fn with_free_motions(mut self) -> Self {
        (self.floating, self.rotations) = Default::default();
        for roots in self.connected_parts() {
            let before = self.floating.len();
            for component in 0..self.components() {
                if !roots.iter().any(|&root| self.holds(root, component)) {
                    let pin =
                        Pin { vertex: self.coarse.entity(roots[0], SubEntity([0; D])), component };
                    self.floating.push(FloatingPart { component, roots: roots.clone(), pin });
                }
            }
            if D > 1 && roots.iter().all(|&root| self.is_plain_solid(root)) {
                let rotations = self.rotations(&roots, &self.floating[before..]);
                self.rotations.extend(rotations);
            }
        }
        self
    }

    /// Whether it is a plain solid, and each part that hangs together by faces has a face that is held in all
    /// directions. By Korn's inequality no motion is then free, not even about a hinge.
    pub(crate) fn is_clamped(&self) -> bool {
        let coarse = &self.coarse;
        if !coarse.roots().all(|root| self.is_plain_solid(root) && !coarse.is_layer(root)) {
            return false;
        }
        // One more member stands for the ground.
        let ground = coarse.root_count() as u32;
        let mut parts = UnionFind::<u32>::new(coarse.root_count() + 1);
        for (root, face) in
            coarse.roots().flat_map(|root| Face::all::<D>().map(move |face| (root, face)))
        {
            let entity = coarse.entity(root, face.local());
            if (0..self.components()).all(|c| self.dirichlet(entity, c).is_some()) {
                parts.union(root.0, ground);
            } else if let Some((other, _)) = coarse.across(root, face) {
                parts.union(root.0, other.0);
            }
        }
        coarse.roots().all(|root| parts.equiv(root.0, ground))
    }

    fn is_plain_solid(&self, root: RootId) -> bool {
        let equation = self.equation(root);
        equation.solid.is_some() && equation.terms.iter().all(|term| term.order() == 2)
    }

    /// All pins.
    pub(crate) fn pins(&self) -> impl Iterator<Item = Pin> {
        self.floating
            .iter()
            .map(|part| part.pin)
            .chain(self.rotations.iter().map(|rotation| rotation.pin))
    }

    fn connected_parts(&self) -> Vec<Vec<RootId>> {
        let coarse = &self.coarse;
        let mut parts = UnionFind::<u32>::new(coarse.points.len());
        for vertices in coarse.roots().map(|root| coarse.vertices_of(root)) {
            vertices[1..].iter().for_each(|&vertex| _ = parts.union(vertices[0], vertex));
        }
        for [first, second] in self.seam_vertices() {
            parts.union(first as u32, second as u32);
        }
        let part_of = |root| parts.find(coarse.vertices_of(root)[0]);
        let mut roots: Vec<RootId> = coarse.roots().collect();
        roots.sort_by_cached_key(|&root| part_of(root));
        roots.chunk_by(|&a, &b| part_of(a) == part_of(b)).map(<[_]>::to_vec).collect()
    }

    fn seam_vertices(&self) -> impl Iterator<Item = [usize; 2]> {
        let pairs = self.coarse.seams.iter().flat_map(|seam| &seam.pairs);
        pairs.flat_map(|pair| pair.vertices(&self.coarse))
    }

    /// Whether anything on this coarse cell reacts to the mere value of a component.
    fn holds(&self, root: RootId, component: usize) -> bool {
        self.equation(root).terms.iter().any(|term| term.trial == Operand::value(component))
            || Face::all::<D>().any(|face| self.is_supported(root, face, component))
    }

    fn is_supported(&self, root: RootId, face: Face, component: usize) -> bool {
        self.dirichlet(self.coarse.entity(root, face.local()), component).is_some()
            || self.robin(root, face, component).is_some()
    }

    /// What each coefficient of a rigid motion adds to one component at a point.
    fn rigid_row(&self, origin: [f64; D], point: [f64; D], component: usize) -> Rigid {
        let arm =
            |axis: usize| if axis < D { (point[axis] - origin[axis]) / self.diameter } else { 0.0 };
        from_fn(|k| match (k % 3, (k + 1) % 3) {
            _ if k < 3 => f64::from(k == component),
            (from, to) => {
                f64::from(component == to) * arm(from) - f64::from(component == from) * arm(to)
            }
        })
    }

    /// The rigid motions of a part that its conditions, its seams and the pins of its constants allow.
    fn free_motions(&self, roots: &[RootId], floating: &[FloatingPart]) -> Vec<Rigid> {
        let (coarse, origin) = (&self.coarse, self.coarse.corner(roots[0], 0));
        let row = |point, component| self.rigid_row(origin, point, component);
        let mut gram = Mat::<f64>::zeros(6, 6);
        let mut resist =
            |row: Rigid| (0..36).for_each(|k| gram[(k / 6, k % 6)] += row[k / 6] * row[k % 6]);
        // In the plane there is nothing along the third axis.
        [2, 4, 5]
            .into_iter()
            .filter(|_| D == 2)
            .for_each(|k| resist(from_fn(|i| f64::from(i == k))));
        floating.iter().for_each(|part| resist(row(origin, part.component)));
        let faces = roots.iter().flat_map(|&root| Face::all::<D>().map(move |face| (root, face)));
        for ((root, face), component) in faces.flat_map(|face| (0..D).map(move |c| (face, c))) {
            if self.is_supported(root, face, component) {
                face.local::<D>()
                    .corners()
                    .for_each(|corner| resist(row(coarse.corner(root, corner), component)));
            }
            if let Some((other, its)) =
                coarse.across(root, face).filter(|_| coarse.is_on_seam(root, face))
            {
                let [a, b] = [coarse.centre(root, face.local()), coarse.centre(other, its.local())]
                    .map(|at| row(at, component));
                resist(from_fn(|k| a[k] - b[k]));
            }
        }
        let Ok(eigen) = gram.self_adjoint_eigen(Side::Lower) else { return Vec::new() };
        let (values, vectors) = (eigen.S().column_vector(), eigen.U());
        (0..6)
            .filter(|&k| values[k] <= FREE * values[5])
            .map(|k| from_fn(|i| vectors[(i, k)]))
            .collect()
    }

    /// Pins each free motion where it is largest, after eliminating it from the later ones.
    fn rotations(&self, roots: &[RootId], floating: &[FloatingPart]) -> Vec<Rotation> {
        let (coarse, origin) = (&self.coarse, self.coarse.corner(roots[0], 0));
        // The other corners of a piece may hang on a whole simplex.
        let entries = roots
            .iter()
            .flat_map(|&root| (0..D << D).map(move |k| (root, k / D, k % D)))
            .filter(|&(root, corner, _)| coarse.is_given_corner(root, corner));
        let row = |(root, corner, component)| {
            self.rigid_row(origin, coarse.corner(root, corner), component)
        };
        let (mut motions, mut rotations) = (self.free_motions(roots, floating), Vec::new());
        while let Some(motion) = motions.pop() {
            let size = |entry: &(RootId, usize, usize)| dot(&row(*entry), &motion).abs();
            let Some(entry) = entries.clone().max_by(|a, b| size(a).total_cmp(&size(b))) else {
                break;
            };
            for other in &mut motions {
                let factor = dot(&row(entry), other) / dot(&row(entry), &motion);
                *other = from_fn(|k| other[k] - factor * motion[k]);
            }
            let vertex = coarse.entity(entry.0, SubEntity(from_fn(|axis| entry.1 >> axis & 1)));
            rotations.push(Rotation { root: roots[0], pin: Pin { vertex, component: entry.2 } });
        }
        rotations
    }
}
