//! Polynomials on the triangle and the tetrahedron.
//!
//! The reference simplex is regular, with edges of length 2. Its measure counts as `2^D`, like that
//! of the reference cube. Its vertices are those of a cell in the order of their numbers in the mesh,
//! so that two cells see a common edge or face alike and no mode ever changes its sign.
//!
//! A *mode* belongs to a vertex, an edge, a face or the interior: its *support*, a set of vertices
//! with one bit each. Modes are ordered by total degree, so that raising the degree pads a vector.

pub(crate) mod banded;
pub(crate) mod basis;
pub(crate) mod collapsed;
mod jacobi;
pub(crate) mod pieces;
pub(crate) mod rule;
pub(crate) mod tables;
#[cfg(test)]
mod tests;
pub(crate) mod traces;

use std::sync::OnceLock;

/// The most degrees that an estimator adds to a simplex.
pub(crate) const MOST_ADDED: usize = 2;

/// Barycentric coordinates, padded with zeros.
pub(crate) type Point = [f64; 4];

/// The highest degree of a whole simplex. Beyond it, dense tables cost more than the tensor products
/// of its pieces.
pub(crate) const fn highest_degree(dimension: usize) -> usize {
    if dimension == 3 { 8 } else { 14 }
}

/// A vertex, edge or face of the simplex, or its interior.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Support(pub u8);

impl Support {
    pub(crate) fn interior(dimension: usize) -> Self {
        Self((2 << dimension) - 1)
    }

    /// All but the interior, each after those that it contains.
    pub(crate) fn skeleton(dimension: usize) -> impl Iterator<Item = Self> + Clone {
        (1..Self::interior(dimension).0).map(Self)
    }

    /// Its place in the [`skeleton`](Self::skeleton).
    pub(crate) fn index(self) -> usize {
        usize::from(self.0) - 1
    }

    /// The side opposite to a vertex.
    pub(crate) fn side(dimension: usize, opposite: usize) -> Self {
        Self(Self::interior(dimension).0 ^ 1 << opposite)
    }

    pub(crate) fn dimension(self) -> usize {
        self.0.count_ones() as usize - 1
    }

    pub(crate) fn has(self, vertex: usize) -> bool {
        self.0 >> vertex & 1 == 1
    }

    /// Ascending.
    pub(crate) fn vertices(self) -> impl Iterator<Item = usize> + Clone {
        (0..4).filter(move |&vertex| self.has(vertex))
    }

    pub(crate) fn contains(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }

    /// Itself and the parts of its boundary.
    pub(crate) fn closure(self) -> impl Iterator<Item = Self> + Clone {
        (1..=self.0).map(Self).filter(move |&part| self.contains(part))
    }

    /// The places of its modes among all modes up to a degree, ascending.
    #[inline]
    pub(crate) fn modes(self, dimension: usize, degree: usize) -> &'static [u16] {
        &Order::get(dimension).of_supports[self.index()][..bubble_count(self.dimension(), degree)]
    }
}

/// The number of polynomials up to a total degree.
#[inline]
pub(crate) const fn count(dimension: usize, degree: usize) -> usize {
    match dimension {
        0 => 1,
        1 => degree + 1,
        2 => (degree + 1) * (degree + 2) / 2,
        _ => (degree + 1) * (degree + 2) * (degree + 3) / 6,
    }
}

/// The number of those that vanish on the boundary.
#[inline]
pub(crate) const fn bubble_count(dimension: usize, degree: usize) -> usize {
    if degree > dimension { count(dimension, degree - dimension - 1) } else { 0 }
}

/// The degree that has this many polynomials.
#[inline]
pub(crate) fn degree_of(dimension: usize, modes: usize) -> usize {
    (1..).find(|&degree| count(dimension, degree) >= modes).unwrap_or(1)
}

/// One mode: its support, its degree, and the degrees of its Jacobi factors.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mode {
    pub support: Support,
    pub degree: usize,
    factors: [usize; 3],
}

/// The modes in their order, as far as any table goes.
pub(crate) struct Order {
    pub modes: Vec<Mode>,
    of_supports: Vec<Vec<u16>>,
}

impl Order {
    #[inline]
    pub(crate) fn get(dimension: usize) -> &'static Self {
        static ORDERS: [OnceLock<Order>; 4] = [const { OnceLock::new() }; 4];
        ORDERS[dimension].get_or_init(|| Self::new(dimension))
    }

    fn new(dimension: usize) -> Self {
        let supports = Support::interior(dimension).closure();
        let mut order =
            Self { modes: Vec::new(), of_supports: vec![Vec::new(); supports.clone().count()] };
        for degree in 1..=highest_degree(dimension) + MOST_ADDED {
            for support in supports.clone().filter(|support| support.dimension() < degree) {
                for factors in partitions(support.dimension(), degree - support.dimension() - 1) {
                    order.of_supports[support.index()].push(order.modes.len() as u16);
                    order.modes.push(Mode { support, degree, factors });
                }
            }
        }
        order
    }
}

/// All ways to write `sum` as `terms ≤ 3` numbers, padded with zeros.
fn partitions(terms: usize, sum: usize) -> impl Iterator<Item = [usize; 3]> {
    let all = (0..=sum).flat_map(move |k| (0..=sum - k).map(move |j| [sum - j - k, j, k]));
    all.filter(move |numbers| numbers[terms..].iter().all(|&number| number == 0))
}

/// The gradient of a barycentric coordinate in the reference simplex, padded with zeros.
pub(crate) fn barycentric_gradient(dimension: usize, vertex: usize) -> [f64; 3] {
    // Vertex `k` lies above the centre of those before it, at the height `√(2 (k + 1) / k)`.
    std::array::from_fn(|axis| {
        let k = axis + 1;
        let slope = (k as f64 / (2 * (k + 1)) as f64).sqrt();
        match vertex.cmp(&k) {
            _ if k > dimension => 0.0,
            std::cmp::Ordering::Less => -slope / k as f64,
            std::cmp::Ordering::Equal => slope,
            std::cmp::Ordering::Greater => 0.0,
        }
    })
}

/// Constants that depend on the dimension and the degree, each computed when it is first needed.
pub(crate) struct ByDegree<T>([[OnceLock<T>; 17]; 2]);

impl<T> ByDegree<T> {
    pub(crate) const fn new() -> Self {
        Self([const { [const { OnceLock::new() }; 17] }; 2])
    }

    #[inline]
    pub(crate) fn get(&self, dimension: usize, degree: usize, compute: impl FnOnce() -> T) -> &T {
        self.0[dimension - 2][degree].get_or_init(compute)
    }
}
