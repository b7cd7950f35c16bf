use super::basis::tabulate;
use super::rule::SimplexRule;
use super::tables::Tables;
use super::traces::Fit;
use super::*;
use crate::polynomials::rule::evaluate_at;

fn values(dimension: usize, degree: usize, point: Point) -> Vec<f64> {
    let table = tabulate(dimension, degree, &[point]);
    (0..table.ncols()).map(|mode| table[(0, mode)]).collect()
}

#[test]
fn rules_integrate_monomials_to_twice_their_degree() {
    let factorial = |n: i32| (1..=n).map(f64::from).product::<f64>();
    for (dimension, powers) in [
        (1, [3, 5, 0, 0]),
        (2, [2, 0, 6, 0]),
        (2, [8, 0, 0, 0]),
        (3, [8, 0, 0, 0]),
        (3, [1, 2, 2, 3]),
    ] {
        let rule = SimplexRule::new(Support::interior(dimension as usize), 4);
        let monomial = |point: &Point| (0..4).map(|k| point[k].powi(powers[k])).product::<f64>();
        let mean: f64 =
            rule.points.iter().zip(&rule.weights).map(|(point, w)| w * monomial(point)).sum();
        let exact = factorial(dimension) * powers.map(factorial).iter().product::<f64>()
            / factorial(8 + dimension);
        assert!((mean / exact - 1.0).abs() < 1e-13, "{dimension} {powers:?}");
    }
}

/// This is what makes the space continuous, whichever sides of two cells meet.
#[test]
fn every_side_has_the_same_traces() {
    for (dimension, degree, on_side) in [(2, 16, [0.31, 0.69, 0.0]), (3, 10, [0.2, 0.33, 0.47])] {
        let traces = |side: Support| {
            let mut point = [0.0; 4];
            side.vertices()
                .zip(on_side)
                .for_each(|(vertex, coordinate)| point[vertex] = coordinate);
            let all = values(dimension, degree, point);
            let modes = Order::get(dimension).modes.iter().zip(&all);
            assert!(
                modes
                    .filter(|(mode, _)| !side.contains(mode.support))
                    .all(|(_, value)| *value == 0.0)
            );
            side.closure()
                .flat_map(|part| part.modes(dimension, degree))
                .map(|&i| all[usize::from(i)])
                .collect::<Vec<_>>()
        };
        let first = traces(Support::side(dimension, 0));
        assert_eq!(first.len(), count(dimension - 1, degree));
        for opposite in 1..=dimension {
            let other = traces(Support::side(dimension, opposite));
            assert!(
                first.iter().zip(other).all(|(a, b)| (a - b).abs() < 1e-11),
                "{dimension} {opposite}"
            );
        }
    }
}

#[test]
fn modes_have_unit_energy_and_interior_ones_are_orthogonal() {
    for (dimension, degree) in [(2, 7), (3, 6)] {
        let (tables, n) = (Tables::get(dimension, degree), count(dimension, degree));
        let energy =
            |i: usize, j: usize| (1..4).map(|a| tables.pairs()[j * n + i][5 * a]).sum::<f64>();
        assert!((dimension + 1..n).all(|i| (energy(i, i) - 1.0).abs() < 1e-12));
        let interior = Support::interior(dimension).modes(dimension, degree);
        assert!(interior[1..].iter().all(|&i| energy(i.into(), interior[0].into()).abs() < 1e-12));
    }
}

#[test]
fn a_piece_has_the_values_of_its_simplex() {
    let (degree, fractions) = (5, [0.2, 0.9, 0.55]);
    let u: Vec<f64> = (0..count(3, degree)).map(|i| (i as f64).sin()).collect();
    for vertex in 0..4 {
        let point = pieces::point(vertex, fractions);
        let whole: f64 = values(3, degree, point).iter().zip(&u).map(|(a, b)| a * b).sum();
        let piece = pieces::restrict::<3>(degree, vertex, &u);
        let found = evaluate_at(piece.view(), fractions.each_ref().map(std::slice::from_ref), None)
            .values[0];
        assert!((found - whole).abs() < 1e-13);
        let (holder, back) = pieces::locate::<3>(point);
        assert!(holder == vertex && (0..3).all(|a| (back[a] - fractions[a]).abs() < 1e-13));
    }
}

#[test]
fn a_fit_reproduces_polynomials() {
    let (face, degree) = (Support::interior(2), 6);
    let fit = Fit::get(3, 2, degree);
    let u: Vec<f64> = (0..count(3, degree)).map(|i| (i as f64).cos()).collect();
    let data = fit
        .points
        .iter()
        .map(|&point| values(3, degree, point).iter().zip(&u).map(|(a, b)| a * b).sum());
    let data: Vec<f64> = data.collect();
    for (row, &mode) in face.modes(3, degree).iter().enumerate() {
        let found: f64 =
            data.iter().enumerate().map(|(j, value)| fit.matrix[(row, j)] * value).sum();
        assert!((found - u[usize::from(mode)]).abs() < 1e-10);
    }
}
