//! The tables of Yi and Guo, from the code of the example.

#[path = "../../examples/legendre_postprocessing.rs"]
mod example;

fn check(example: &example::Example, table: [[f64; 4]; 8], agrees: impl Fn(f64, f64) -> bool) {
    for (degree, expected) in (3..).zip(table) {
        let row = example.row(degree).unwrap();
        assert!(
            row.iter().zip(expected).all(|(&found, expected)| agrees(found, expected)),
            "N = {degree}: {row:?}"
        );
    }
}

/// One unit in the last of five digits.
fn last_digit(value: f64) -> f64 {
    10_f64.powf(value.log10().floor() - 4.0)
}

#[test]
fn the_first_table_has_its_true_values() {
    // Recomputed: the paper's H¹ columns are about twice the norms on (0, 1).
    let table = [
        [1.3294e-02, 1.4345e-02, 1.3056e-01, 1.3684e-01],
        [6.8273e-04, 7.1762e-04, 8.6824e-03, 8.9391e-03],
        [3.2380e-05, 3.3779e-05, 5.1010e-04, 5.1956e-04],
        [4.2440e-06, 4.3455e-06, 8.0488e-05, 8.1505e-05],
        [8.5733e-07, 8.7162e-07, 1.9156e-05, 1.9330e-05],
        [2.2521e-07, 2.2802e-07, 5.8285e-06, 5.8677e-06],
        [7.0949e-08, 7.1664e-08, 2.0979e-06, 2.1082e-06],
        [2.5584e-08, 2.5787e-08, 8.5458e-07, 8.5790e-07],
    ];
    check(&example::EXAMPLES[0], table, |found, expected| {
        (found - expected).abs() <= 0.6 * last_digit(expected)
    });
}

#[test]
fn the_second_table_has_its_printed_values() {
    let table = [
        [0.0918, 0.1097, 0.4714, 0.5357],
        [0.0146, 0.0165, 0.0962, 0.1040],
        [0.0018, 0.0019, 0.0143, 0.0151],
        [1.7762e-04, 1.8799e-04, 0.0017, 0.0017],
        [1.4664e-05, 1.5292e-05, 1.5704e-04, 1.6159e-04],
        [1.0394e-06, 1.0735e-06, 1.2582e-05, 1.2866e-05],
        [6.4554e-08, 6.6226e-08, 8.7183e-07, 8.8757e-07],
        [3.5673e-09, 3.6421e-09, 5.3187e-08, 5.3974e-08],
    ];
    // The paper prints four decimals down to 0.001, and its last digit is uncertain by 2.
    let unit = |expected: f64| if expected > 1e-3 { 1e-4 } else { last_digit(expected) };
    check(&example::EXAMPLES[1], table, |found, expected| {
        (found - expected).abs() <= 2.5 * unit(expected)
    });
}

#[test]
fn the_example_estimates_every_error_within_a_fifth() {
    example::main().unwrap();
}
