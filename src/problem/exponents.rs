//! The exponents `λ` of the singularities `r^λ` that the geometry and the materials cause.
//!
//! Round a *hinge*, a vertex in 2D or an edge in 3D, the cells form a fan of wedges. In the metric of
//! its own `A`, each is a sector of angle `θ` and conductivity `k`. Then `u = r^λ φ` with `φ″ + λ² φ = 0`
//! in each sector, and with `φ` and `k φ′` continuous between them (Kellogg, 1975). For a system this
//! is done with the sum of its components' `A`, which gives about the right size.

use std::array::from_fn;
use std::f64::consts::{FRAC_PI_2, FRAC_PI_3, PI};

use rustc_hash::{FxHashMap, FxHashSet};

use super::setup::Setup;
use crate::base::parallel;
use crate::mesh::coarse::{CoarseEntity, RootId};
use crate::mesh::entity::{EXTENDED, Face, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::mesh::geometry::{Matrix, inverse};

/// Larger exponents count as regular: the facets of a curved surface meet at such angles.
const REGULAR: f64 = 0.92;

/// Stands for the exponent 0 of parts that touch in a hinge alone.
const LEAST: f64 = 1e-6;

/// Where a clamped and a free side of a solid meet at over 60°, the exponent is about this or less
/// (Williams, 1952), although the scalar one is 1 at a right angle.
const CLAMPED_CORNER: f64 = 0.75;

/// Conductivities within this factor count as one material that varies.
const ALIKE: f64 = 1.25;

/// Coefficients are taken this far inside a cell, since they may jump on its faces.
const INSIDE: f64 = 1e-6;

#[derive(Debug, Default)]
pub(crate) struct Exponents {
    of_hinges: FxHashMap<CoarseEntity, f64>,
    /// For the vertices in 3D at which good conductors touch, by how much they conduct better than
    /// the best way round.
    contacts: FxHashMap<CoarseEntity, f64>,
}

impl Exponents {
    pub(super) fn new<const D: usize>(setup: &Setup<D>) -> Self {
        if D == 1 {
            return Self::default();
        }
        let borders = borders(setup);
        let fans = fans(setup, &borders);
        let mut of_hinges = FxHashMap::default();
        let mut is_held = FxHashMap::default();
        for (fan, mut exponent) in
            fans.iter().zip(parallel::map(fans.len(), |i| fans[i].exponent(setup)))
        {
            let held = fan.ends.is_some_and(|ends| ends.contains(&true));
            if is_held.insert(fan.hinge, held).is_some_and(|other| !(other && held)) {
                exponent = LEAST;
            }
            if exponent < REGULAR {
                let known = of_hinges.entry(fan.hinge).or_insert(exponent);
                *known = exponent.min(*known);
            }
        }
        let contacts =
            if D == 3 { super::contacts::find(setup, &borders) } else { Default::default() };
        Self { of_hinges, contacts }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.of_hinges.is_empty() && self.contacts.is_empty()
    }

    /// The exponent at a hinge, if it is singular.
    pub(crate) fn at(&self, hinge: CoarseEntity) -> Option<f64> {
        self.of_hinges.get(&hinge).copied()
    }

    /// The contrast at a vertex in 3D, if good conductors touch there and nowhere else nearby.
    pub(crate) fn contact(&self, vertex: CoarseEntity) -> Option<f64> {
        self.contacts.get(&vertex).copied()
    }
}

/// The sum of all components' `A` at a point of a coarse cell, and the inverse Jacobian there.
pub(super) fn diffusion<const D: usize>(
    setup: &Setup<D>,
    root: RootId,
    at: [f64; D],
) -> [Matrix<D>; 2] {
    let patch = Patch::whole(root);
    let batch = setup.at(&patch, at.each_ref().map(std::slice::from_ref), None);
    let mut sum = [[0.0; D]; D];
    for component in 0..setup.components() {
        let own = batch.diffusion(setup.equation(root), component)[0];
        sum = from_fn(|i| from_fn(|j| sum[i][j] + 0.5 * (own[i][j] + own[j][i])));
    }
    [sum, inverse(&batch.mapped.jacobian(0))]
}

/// The trace of `A` near an entity of a coarse cell.
pub(super) fn conductivity<const D: usize>(
    setup: &Setup<D>,
    root: RootId,
    near: SubEntity<D>,
) -> f64 {
    let [a, _] = diffusion(setup, root, inside(near));
    (0..D).map(|i| a[i][i]).sum()
}

fn inside<const D: usize>(entity: SubEntity<D>) -> [f64; D] {
    entity.0.map(|digit| [INSIDE, 1.0 - INSIDE, 0.5][digit])
}

/// Whether a coarse face has a Dirichlet condition on any component.
pub(super) fn is_held<const D: usize>(setup: &Setup<D>, root: RootId, face: Face) -> bool {
    let entity = setup.coarse.entity(root, face.local());
    (0..setup.components()).any(|component| setup.dirichlet(entity, component).is_some())
}

pub(super) fn has_varying_diffusion<const D: usize>(setup: &Setup<D>) -> bool {
    let terms = setup.problem.equations().flat_map(|equation| &equation.terms);
    terms.filter(|term| term.order() == 2).any(|term| term.coefficient.constant().is_none())
}

/// The coarse faces on the boundary, with a Dirichlet condition, or between unlike materials.
fn borders<const D: usize>(setup: &Setup<D>) -> Vec<(RootId, Face)> {
    let coarse = &setup.coarse;
    let varies = has_varying_diffusion(setup);
    let at_centre = |root: usize| conductivity(setup, RootId(root as u32), SubEntity::INTERIOR);
    let centres = parallel::map(if varies { coarse.root_count() } else { 0 }, at_centre);
    let is_border = |&(root, face): &(RootId, Face)| match coarse.across(root, face) {
        None => true,
        Some((other, _)) => {
            setup.equation_index(root) != setup.equation_index(other)
                || (varies && centres[root.index()] > ALIKE * centres[other.index()])
                || is_held(setup, root, face)
        }
    };
    coarse.faces().filter(|face| !coarse.is_layer(face.0)).filter(is_border).collect()
}

/// The cells round a hinge, in order, as far as faces without a Dirichlet condition join them.
struct Fan<const D: usize> {
    hinge: CoarseEntity,
    cells: Vec<(RootId, SubEntity<D>)>,
    /// Whether the first and the last face are held; `None` if the fan closes.
    ends: Option<[bool; 2]>,
    /// Whether one of them has all its components held. Rollers only mirror the body.
    is_clamped: bool,
}

/// The fans round all hinges of the borders. Those that cutting has made inside an element are regular.
fn fans<const D: usize>(setup: &Setup<D>, borders: &[(RootId, Face)]) -> Vec<Fan<D>> {
    let (mut fans, mut seen) = (Vec::new(), FxHashSet::default());
    for &(root, face) in borders {
        let hinges = face.local().closure().filter(|hinge| hinge.dimension() + 2 == D);
        for hinge in hinges.filter(|&hinge| setup.coarse.is_given(root, hinge)) {
            if !seen.contains(&(root, hinge.index())) {
                let fan = Fan::walk(setup, root, hinge);
                seen.extend(fan.cells.iter().map(|(root, hinge)| (*root, hinge.index())));
                fans.push(fan);
            }
        }
    }
    fans
}

fn faces_at<const D: usize>(hinge: SubEntity<D>) -> [Face; 2] {
    let mut across = (0..D).filter(|&axis| hinge.0[axis] != EXTENDED);
    from_fn(|_| across.next().map_or(Face::new(0, 0), |axis| Face::new(axis, hinge.0[axis])))
}

impl<const D: usize> Fan<D> {
    /// Goes round in one direction and, unless that closes, in the other.
    fn walk(setup: &Setup<D>, start: RootId, first: SubEntity<D>) -> Self {
        let (coarse, hinge) = (&setup.coarse, setup.coarse.entity(start, first));
        let (mut cells, mut ends, mut is_clamped) = (vec![(start, first)], [false; 2], false);
        for (direction, mut face) in faces_at(first).into_iter().enumerate() {
            let mut root = start;
            cells.reverse();
            while let Some((next, entry)) = coarse
                .across(root, face)
                .filter(|next| !is_held(setup, root, face) && !coarse.is_layer(next.0))
            {
                if next == start {
                    return Self { hinge, cells, ends: None, is_clamped };
                }
                let is_hinge = |local: &SubEntity<D>| coarse.entity(next, *local) == hinge;
                let local =
                    entry.local().closure().find(is_hinge).expect("a shared face has the hinge");
                cells.push((next, local));
                let [a, b] = faces_at(local);
                (root, face) = (next, if a == entry { b } else { a });
            }
            ends[direction] = is_held(setup, root, face);
            is_clamped |= (0..setup.components())
                .all(|c| setup.dirichlet(coarse.entity(root, face.local()), c).is_some());
        }
        Self { hinge, cells, ends: Some(ends), is_clamped }
    }

    /// The angle and the conductivity of each sector. Neighbours of one material are joined.
    fn sectors(&self, setup: &Setup<D>) -> Vec<[f64; 2]> {
        let mut sectors: Vec<[f64; 2]> = Vec::new();
        for &(root, hinge) in &self.cells {
            let [a, inverse] = diffusion(setup, root, inside(hinge));
            let normals = faces_at(hinge)
                .map(|face| inverse[face.axis()].map(|x| x * (1.0 - 2.0 * face.side() as f64)));
            let gram = |a: &Matrix<D>| {
                let product = |m: usize, n: usize| -> f64 {
                    (0..D * D)
                        .map(|k| normals[m][k / D] * a[k / D][k % D] * normals[n][k % D])
                        .sum()
                };
                (
                    product(0, 1),
                    (product(0, 0) * product(1, 1) - product(0, 1).powi(2)).max(0.0).sqrt(),
                )
            };
            let ((cosine, sine), (_, plain)) =
                (gram(&a), gram(&from_fn(|i| from_fn(|j| f64::from(i == j)))));
            let [angle, conductivity] = [sine.atan2(-cosine), sine / plain];
            match sectors.last_mut() {
                Some(last) if (1.0 / ALIKE..ALIKE).contains(&(last[1] / conductivity)) => {
                    last[0] += angle
                }
                _ => sectors.push([angle, conductivity]),
            }
        }
        sectors
    }

    /// The least positive eigenvalue `λ`, or anything from 1 up if it is not below that.
    fn exponent(&self, setup: &Setup<D>) -> f64 {
        let sectors = self.sectors(setup);
        if !sectors.as_flattened().iter().all(|&number| number > 0.0 && number.is_finite()) {
            return 1.0;
        }
        let (angle, is_mixed) = (
            sectors.iter().map(|sector| sector[0]).sum::<f64>(),
            self.ends.is_some_and(|[a, b]| a != b),
        );
        let scalar = match (sectors.len(), self.ends) {
            (1, None) => 2.0 * PI / angle,
            (1, Some(_)) => (if is_mixed { FRAC_PI_2 } else { PI }) / angle,
            _ => first_root(&sectors, self.ends),
        };
        let is_clamped = is_mixed && self.is_clamped && setup.components() > 1 && angle > FRAC_PI_3;
        if is_clamped { scalar.min(CLAMPED_CORNER) } else { scalar }
    }
}

/// The first change of sign of the characteristic function, to a percent; or 1.
fn first_root(sectors: &[[f64; 2]], ends: Option<[bool; 2]>) -> f64 {
    // The matrix that carries `[φ, k φ′/λ]` through all sectors.
    let characteristic = |lambda: f64| {
        let m = sectors.iter().fold([[1.0, 0.0], [0.0, 1.0]], |m: [[f64; 2]; 2], &[angle, k]| {
            let (sin, cos) = (lambda * angle).sin_cos();
            [
                from_fn(|j| cos * m[0][j] + sin / k * m[1][j]),
                from_fn(|j| cos * m[1][j] - sin * k * m[0][j]),
            ]
        });
        match ends {
            None => 2.0 - m[0][0] - m[1][1],
            Some([first, last]) => m[usize::from(!last)][usize::from(first)],
        }
    };
    // By its Rayleigh quotient, λ² is at least that of a slit with one held side, over the contrast.
    let conductivities = || sectors.iter().map(|sector| sector[1]);
    let contrast = conductivities().fold(0.0, f64::max) / conductivities().fold(f64::MAX, f64::min);
    let mut low = (0.2 / contrast.sqrt()).max(LEAST);
    let is_before = {
        let sign = characteristic(low) > 0.0;
        move |lambda: f64| (characteristic(lambda) > 0.0) == sign
    };
    let mut step = 1.2_f64;
    while low < 1.0 && step > 1.005 {
        if is_before(low * step) { low *= step } else { step = step.sqrt() }
    }
    low
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Condition, Equation, Mesh, On, Problem};

    fn exponents(problem: &Problem<2>, cells: [usize; 2]) -> Vec<f64> {
        let mesh = Mesh::from_box([[-1.0, 1.0]; 2], cells).unwrap();
        Setup::unscanned(problem, &mesh).unwrap().exponents().of_hinges.values().copied().collect()
    }

    #[test]
    fn a_chequerboard_has_kelloggs_exponent() {
        for exponent in [0.5, 0.1, 0.004] {
            let contrast = (PI * exponent / 4.0).tan().powi(-2);
            let diffusion = move |[x, y]: [f64; 2]| if x * y > 0.0 { contrast } else { 1.0 };
            let found = exponents(&Problem::new(Equation::new().diffusion(diffusion)), [2, 2]);
            assert!(matches!(found[..], [one] if (one / exponent - 1.0).abs() < 0.02), "{found:?}");
        }
    }

    #[test]
    fn a_condition_that_ends_on_a_straight_side_has_a_half() {
        let part = On::<2>::centres(|[x, y]| y < -0.99 && x < 0.0);
        let found = exponents(
            &Problem::new(Equation::new()).boundary(part, Condition::dirichlet(0.0)),
            [2, 1],
        );
        assert!(matches!(found[..], [one] if (one - 0.5).abs() < 1e-9), "{found:?}");
    }

    #[test]
    fn anisotropy_makes_a_right_angle_obtuse() {
        let equation = Equation::new().diffusion_matrix([[1.0, 0.5], [0.5, 1.0]]);
        let found =
            exponents(&Problem::new(equation).boundary("xmin", Condition::dirichlet(0.0)), [1, 1]);
        assert!(matches!(found[..], [one] if (one - 0.75).abs() < 1e-9), "{found:?}");
    }
}
