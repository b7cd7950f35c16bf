//! Minimisation by the limited-memory BFGS method (Nocedal 1980), with a backtracking line search.

use std::collections::VecDeque;

use crate::base::kernel::dot;

const MEMORY: usize = 10;

/// Takes up to `steps` steps downhill from `x`. `function` gives the value and the gradient.
pub(super) fn minimise(
    x: &mut Vec<f64>,
    steps: usize,
    function: impl Fn(&[f64]) -> (f64, Vec<f64>),
) {
    let mut history = VecDeque::new();
    let (mut value, mut gradient) = function(x);
    for _ in 0..steps {
        let uphill = times_inverse_hessian(&history, gradient.clone());
        let slope = dot(&uphill, &gradient);
        let trial = |halvings: i32| {
            let length = 0.5_f64.powi(halvings);
            let point = plus(x.clone(), -length, &uphill);
            let (new, gradient) = function(&point);
            (new < value - 1e-4 * length * slope).then_some((point, new, gradient))
        };
        let Some((point, new_value, new_gradient)) = (0..30).find_map(trial) else { return };
        let (step, change) =
            (plus(point.clone(), -1.0, x), plus(new_gradient.clone(), -1.0, &gradient));
        if dot(&step, &change) > 0.0 {
            history.truncate(MEMORY - 1);
            history.push_front([step, change]);
        }
        (*x, value, gradient) = (point, new_value, new_gradient);
    }
}

/// The two-loop recursion over past steps and changes of the gradient, the latest first.
fn times_inverse_hessian(history: &VecDeque<[Vec<f64>; 2]>, mut vector: Vec<f64>) -> Vec<f64> {
    let mut shares = Vec::new();
    for [step, change] in history {
        let share = dot(step, &vector) / dot(step, change);
        vector = plus(vector, -share, change);
        shares.push(share);
    }
    let scale = match history.front() {
        Some([step, change]) => dot(step, change) / dot(change, change),
        None => 1.0 / dot(&vector, &vector).sqrt().max(1.0),
    };
    vector.iter_mut().for_each(|entry| *entry *= scale);
    for ([step, change], share) in history.iter().zip(shares).rev() {
        let back = dot(change, &vector) / dot(step, change);
        vector = plus(vector, share - back, step);
    }
    vector
}

fn plus(mut sum: Vec<f64>, factor: f64, term: &[f64]) -> Vec<f64> {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += factor * term);
    sum
}
