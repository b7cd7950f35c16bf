mod derivatives;
mod evaluation;
mod features;
mod language;

use super::{Expr, Graph, Program, Scope};

fn parsed(text: &str) -> (Graph, Expr) {
    let mut scope = Scope::default();
    let expr = scope.parse(text).unwrap_or_else(|error| panic!("{text}: {error}"));
    (scope.graph, expr)
}

/// The compiled value at one point, at time 0.25.
fn value(graph: &Graph, expr: Expr, [x, y]: [f64; 2]) -> f64 {
    let mut value = [0.0];
    Program::compile(graph, &[expr]).unwrap().evaluate(&[&[x], &[y]], 0.25, &mut value);
    value[0]
}

/// A seeded linear congruential generator.
struct Random(u64);

impl Random {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        low + (high - low) * ((self.0 >> 11) as f64 / (1_u64 << 53) as f64)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.between(0.0, choices.len() as f64) as usize]
    }

    /// A formula in x, y and t that is smooth everywhere.
    fn formula(&mut self, depth: usize) -> String {
        if depth == 0 {
            return self.pick(&["x", "y", "x", "y", "t", "0.7", "-1.3"]).into();
        }
        #[rustfmt::skip]
        let pattern = self.pick(&[
            "A + B", "A - B", "A * B", "A / (2 + B^2)", "sin(A) * B", "cos(A) - B", "exp(-A^2)",
            "tanh(A)", "atan2(A, 1 + B^2)", "hypot(A, 1, B)", "(1 + A^2)^sin(B)", "log(1 + A^2)",
            "(1 + A^2)^-1.5", "sech(A) + erf(B)", "if(t < 1, A, B)",
        ]);
        let [a, b] = [(); 2].map(|()| format!("({})", self.formula(depth - 1)));
        pattern.replace('A', &a).replace('B', &b)
    }
}
