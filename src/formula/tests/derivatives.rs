use super::{Random, parsed, value};
use crate::formula::Variable;

/// Compares the first three derivatives, by x, y and x, with central differences.
fn check_against_differences(text: &str, point: [f64; 2]) {
    let (mut graph, mut expr) = parsed(text);
    for axis in [0, 1, 0] {
        let slope = graph.derivative(expr, Variable::POSITION[axis]);
        let [below, above] = [-1e-6, 1e-6].map(|step| {
            let mut beside = point;
            beside[axis] += step;
            value(&graph, expr, beside)
        });
        let (found, expected) = (value(&graph, slope, point), (above - below) / 2e-6);
        let tolerance = 1e-6 * (1.0 + expected.abs() + above.abs());
        assert!((found - expected).abs() < tolerance, "{text}: {found} against {expected}");
        expr = slope;
    }
}

#[test]
fn every_function_matches_differences() {
    let unary =
        "sin cos tan asin acos atan sinh cosh tanh sech exp log log10 sqrt abs sign floor erf";
    for name in unary.split(' ') {
        check_against_differences(&format!("{name}(x*y + x^2)"), [0.4, 0.7]);
    }
    for name in ["atan2", "hypot", "min", "max"] {
        for point in [[0.4, 0.7], [-0.9, 0.2]] {
            check_against_differences(&format!("{name}(x*y, y - 4*x^2)"), point);
        }
    }
    let mut random = Random(2);
    for _ in 0..200 {
        let point = [random.between(-1.0, 1.0), random.between(-1.0, 1.0)];
        check_against_differences(&random.formula(3), point);
    }
}

#[test]
fn second_derivatives_stay_finite() {
    let mut xs: Vec<f64> = (-4000..=4000).map(|k| f64::from(k) / 4000.0).collect();
    xs.extend([1e-60, -1e-60]);
    for (text, y) in [
        ("1/cosh(1000*(x-0.6))^6", 0.0),
        ("(1/cosh(1000*(x-0.6)))^6", 0.0),
        ("cosh(1000*(x-0.6))^-6", 0.0),
        ("sech(1000*(x-0.6))^6", 0.0),
        ("tanh(1e4*x)", 0.0),
        ("1/(1+exp(-5000*(x-.5)))", 0.0),
        ("x*(1+exp(-5000*(x-.5)))^-2", 0.0),
        ("sin(x)/(exp(1000*x) + exp(-1000*x))", 0.0),
        ("atan(exp(2000*x)) + exp(-exp(2000*x)) + erf(1e6*x)", 0.0),
        ("exp(-1/x^2)", 0.0),
        ("if(x>0, x^1.1, 0)", 0.0),
        ("max(x,0)^1.5 + max(0,x)^1.5", 0.0),
        ("abs(x)^1.5", 0.0),
        ("hypot(x,y)^0.1 * sin(atan2(y,x))", 1e-60),
    ] {
        let (mut graph, expr) = parsed(text);
        let slope = graph.derivative(expr, Variable::X);
        let curvature = graph.derivative(slope, Variable::X);
        let program =
            crate::formula::tests::Program::compile(&graph, &[expr, slope, curvature]).unwrap();
        let mut values = vec![0.0; 3 * xs.len()];
        program.evaluate(&[&xs, &vec![y; xs.len()]], 0.0, &mut values);
        let bad = values.iter().position(|value| !value.is_finite());
        assert_eq!(bad.map(|k| (k / xs.len(), xs[k % xs.len()])), None, "{text}");
    }
}

#[test]
fn undefined_values_stay_undefined() {
    for text in [
        "sqrt(x)",
        "log(x)",
        "1/y",
        "x^0.3",
        "max(sqrt(x), 1)",
        "if(log(x) > 0, 1, 2)",
        "y*sqrt(x)",
        "sqrt(-1)",
    ] {
        let (graph, expr) = parsed(text);
        assert!(!value(&graph, expr, [-1.0, 0.0]).is_finite(), "{text}");
    }
}
