//! Products of scaled Jacobi polynomials in barycentric coordinates, with their gradients.
//!
//! The scaled polynomial `tⁿ Pₙ(x/t)` is homogeneous in `x` and `t`, and has a recurrence with no division.

use std::array::from_fn;

use super::{Order, Point, Support, barycentric_gradient, count, partitions};

/// A value, then its gradient in the reference simplex if `N` is 4; the value alone if it is 1.
type Jet<const N: usize> = [f64; N];

fn one<const N: usize>() -> Jet<N> {
    from_fn(|i| f64::from(i == 0))
}

fn times<const N: usize>(a: Jet<N>, b: Jet<N>) -> Jet<N> {
    from_fn(|i| if i == 0 { a[0] * b[0] } else { a[i] * b[0] + a[0] * b[i] })
}

fn combined<const N: usize>(x: f64, a: Jet<N>, y: f64, b: Jet<N>) -> Jet<N> {
    from_fn(|i| x * a[i] + y * b[i])
}

/// Appends `tⁿ Pₙ^(α,β)(x/t)` for `n` up to `highest`.
fn push_scaled_jacobi<const N: usize>(
    highest: usize,
    [alpha, beta]: [f64; 2],
    x: Jet<N>,
    t: Jet<N>,
    all: &mut Vec<Jet<N>>,
) {
    let (mut before, mut last) =
        (one(), combined(0.5 * (alpha + beta + 2.0), x, 0.5 * (alpha - beta), t));
    all.extend([before, last]);
    let square = times(t, t);
    for k in (2..=highest).map(|k| k as f64) {
        let sum = 2.0 * k + alpha + beta;
        let scale = 1.0 / (2.0 * k * (k + alpha + beta) * (sum - 2.0));
        let factor = combined(sum * (sum - 2.0), x, alpha * alpha - beta * beta, t);
        let back = -2.0 * (k + alpha - 1.0) * (k + beta - 1.0) * sum * scale;
        (before, last) =
            (last, combined((sum - 1.0) * scale, times(factor, last), back, times(square, before)));
        all.push(last);
    }
}

/// The Jacobi polynomials at one point. Each family is computed when it is first needed.
struct Families<const N: usize> {
    coordinates: [Jet<N>; 4],
    /// The highest degree of a product.
    degree: usize,
    power: f64,
    /// By the vertices so far and the degree of the factors before, where a family begins; 0 if it has not.
    starts: [[u16; 17]; 16],
    values: Vec<Jet<N>>,
}

impl<const N: usize> Families<N> {
    fn new(dimension: usize, point: Point, degree: usize, power: f64) -> Self {
        let mut values = Vec::with_capacity(2 * count(dimension, degree));
        values.push(one());
        Self {
            coordinates: coordinates(dimension, point),
            degree,
            power,
            starts: [[0; 17]; 16],
            values,
        }
    }

    /// The product of one Jacobi polynomial per vertex of `support` after the first. Those of different
    /// `factors` are orthogonal on it in the weight `Π λ^power`.
    fn product(&mut self, support: Support, factors: [usize; 3]) -> Jet<N> {
        let mut vertices = support.vertices();
        let first = vertices.next().unwrap_or(0);
        let (mut sum, mut reached, mut lower, mut product) =
            (self.coordinates[first], 1 << first, 0, one());
        for (level, (vertex, n)) in vertices.zip(factors).enumerate() {
            let next = self.coordinates[vertex];
            let t = combined(1.0, next, 1.0, sum);
            reached |= 1 << vertex;
            if n > 0 {
                let start = &mut self.starts[reached][lower];
                if *start == 0 {
                    *start = self.values.len() as u16;
                    let alpha = self.power + level as f64 * (self.power + 1.0) + 2.0 * lower as f64;
                    push_scaled_jacobi(
                        self.degree - lower,
                        [alpha, self.power],
                        combined(1.0, next, -1.0, sum),
                        t,
                        &mut self.values,
                    );
                }
                product = times(product, self.values[usize::from(*start) + n]);
            }
            (sum, lower) = (t, lower + n);
        }
        product
    }
}

fn coordinates<const N: usize>(dimension: usize, point: Point) -> [Jet<N>; 4] {
    from_fn(|vertex| {
        let gradient = if N > 1 { barycentric_gradient(dimension, vertex) } else { [0.0; 3] };
        from_fn(|i| if i == 0 { point[vertex] } else { gradient[i - 1] })
    })
}

/// The orthogonal polynomials of Dubiner (1991) on a support, by rising degree and not normalised, at each point.
pub(super) fn dubiner(
    dimension: usize,
    support: Support,
    degree: usize,
    points: &[Point],
) -> Vec<Vec<f64>> {
    let factors: Vec<_> =
        (0..=degree).flat_map(|degree| partitions(support.dimension(), degree)).collect();
    let at = |&point: &Point| {
        let mut families = Families::<1>::new(dimension, point, degree, 0.0);
        factors.iter().map(|&factors| families.product(support, factors)[0]).collect()
    };
    points.iter().map(at).collect()
}

/// A first hierarchical basis, as in Beuchler and Schöberl (2006): each mode is the product of its
/// support's coordinates and of Jacobi polynomials in them. The modes before `first` are left out.
pub(super) fn bubbles<const N: usize>(
    dimension: usize,
    degree: usize,
    first: usize,
    point: Point,
) -> Vec<Jet<N>> {
    let mut families = Families::new(dimension, point, degree, 1.0);
    let modes = Order::get(dimension).modes[first..count(dimension, degree)].iter();
    let bubble = |mode: &super::Mode| {
        let jacobi = families.product(mode.support, mode.factors);
        mode.support
            .vertices()
            .fold(jacobi, |product, vertex| times(product, families.coordinates[vertex]))
    };
    modes.map(bubble).collect()
}
