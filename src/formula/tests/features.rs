use super::{Random, parsed, value};
use crate::formula::{Feature, FeatureFinder};

fn features<const D: usize>(text: &str) -> Vec<Feature<D>> {
    let (mut graph, expr) = parsed(text);
    FeatureFinder::new(&mut graph, &[expr]).find([0.0; D], [1.0; D], 0.25)
}

#[test]
fn narrow_bumps_are_found_wherever_they_lie() {
    let mut random = Random(5);
    for (pattern, width) in [
        ("exp(-1e12*((x-A)^2+(y-B)^2))", 1e-6),
        ("exp(-1e10*(x^2 - 2*A*x + A^2 + y^2 - 2*B*y + B^2))", 1e-5),
        ("exp(-1e8*(2*(x-A)^2 + 2*(x-A)*(y-B) + (y-B)^2))", 1e-4),
        ("exp(-1e5*hypot(x-4*t*A, y-B))", 1e-5),
        ("2^(-1e10*(x-A)^2)", 1e-5),
        ("sech(1e6*(x-A))", 1e-6),
        ("1/cosh(1e6*(x+y-A))", 1e-6),
        ("1/(1 + 1e10*((x-A)^2+(y-B)^2))", 1e-5),
        ("if(hypot(x-A,y-B) < 1e-4, 1, 0)", 1e-4),
        ("if(x < A or x > A + 1e-5, 0, 1)", 5e-6),
        ("if(x > A, if(x > A + 1e-5, 0, 1), 0)", 5e-6),
        ("(x > A) - (x > A + 1e-5)", 5e-6),
        ("max(0, 1 - 1e4*abs(y-B))", 1e-4),
    ] {
        for _ in 0..20 {
            let [a, b] = [(); 2].map(|()| random.between(0.01, 0.99).to_string());
            let text = pattern.replace('A', &a).replace('B', &b);
            let (graph, expr) = parsed(&text);
            let found = features::<2>(&text);
            let fits = |feature: &Feature<2>| {
                let ratio = feature.width[0].min(feature.width[1]) / width;
                value(&graph, expr, feature.point) > 0.7 && (0.2..5.0).contains(&ratio)
            };
            assert!(found.iter().any(fits), "{text}: {found:?}");
        }
    }
}

#[test]
fn spikes_give_one_point_each_in_any_dimension() {
    assert_eq!(features::<1>("sech(1e6*(x-.6)) + exp(-1e9*(x-.5)^2) + exp(-x/1e-5)").len(), 3);
    assert_eq!(features::<2>("1 + exp(-1e12*((x-.3137)^2+(y-.77)^2))").len(), 1);
    assert_eq!(features::<3>("exp(-1e10*((x-.5)^2+(y-.21)^2+(z-.9)^2))").len(), 1);
}

#[test]
fn the_order_of_the_terms_does_not_matter() {
    let [wide, narrow] = ["exp(-1e6*(x-.3)^2)", "exp(-6e6*(x-.3)^2)"];
    let found = features::<1>(&format!("{wide} + {narrow}"));
    assert_eq!(found, features::<1>(&format!("{narrow} + {wide}")));
    assert_eq!(found, features::<1>(narrow));
}

#[test]
fn a_front_gives_a_handful_of_points_along_it() {
    for text in ["atan(1000*(hypot(x+.05,y+.05)-.7))", "1/(1+exp(5000*(hypot(x+.05,y+.05)-.7)))"] {
        let found = features::<2>(text);
        assert!((3..=16).contains(&found.len()), "{text}: {found:?}");
        for Feature { point: [x, y], .. } in found {
            assert!(((x + 0.05).hypot(y + 0.05) - 0.7).abs() < 2e-3, "{text}");
        }
    }
}

#[test]
fn smooth_formulas_poles_and_jumps_give_none() {
    for text in [
        "sin(pi*x)*exp(3*y)/(1+x^2)",
        "exp(-100*((x-.4)^2+(y-.5)^2))",
        "tanh(10*(x-y))",
        "exp(-1e8*((x-2)^2+y^2))",
        "1/hypot(x-.3,y-.4) + x^-0.3",
        "1/hypot(x-.3,y-.4)^0.1 + 1/abs(x-.37)^0.2",
        "if(x < 0.501, 1, 2)",
    ] {
        assert_eq!(features::<2>(text), [], "{text}");
    }
}
