//! Layers under a flux that are far thinner than the first cells, on a background that those cells hold exactly.

use std::f64::consts::PI;

use hpadapt::Status;
use hpadapt::files::ProblemFile;

const HELD_AND_INSULATED: &str =
    "boundary = [{ on = 'xmin', dirichlet = 'exact' }, { neumann = 0 }]";

const TRIANGLES: &str = "[mesh]
    points = [[0, 0], [0.5, 0], [1, 0], [0, 1], [0.5, 1], [1, 1]]
    cells = [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]
    face_groups = { xmin = [[0, 3]] }";

/// The first mesh must miss the tolerance by far, and the last must meet it.
#[track_caller]
fn assert_found<const D: usize>(problem: &str, mesh: &str, tolerance: f64) {
    let mut file = ProblemFile::<D>::parse(&format!("{problem}\n{mesh}"), "layer.toml").unwrap();
    file.settings.tolerance = tolerance;
    let outcome = file.adapt().unwrap().run().unwrap();
    let errors: Vec<f64> = outcome.history().iter().map(|step| step.error.unwrap()).collect();
    assert_eq!(outcome.status(), Status::Converged);
    assert!(
        errors[0] > 2.0 * tolerance && errors[errors.len() - 1] <= 1.25 * tolerance,
        "{errors:?}"
    );
}

/// In one dimension, on rectangles and on triangles. `problem` gets the direction of `x` as a list.
#[track_caller]
fn assert_found_on_all_cells(problem: impl Fn(&str) -> String, tolerance: f64) {
    assert_found::<1>(&problem("[1]"), "mesh = { box = [[0, 1]], cells = [2] }", tolerance);
    assert_found::<2>(&problem("[1, 0]"), "mesh.box = [[0, 1], [0, 1]]", tolerance);
    assert_found::<2>(&problem("[1, 0]"), TRIANGLES, tolerance);
}

#[test]
fn a_flux_under_a_strong_reaction_makes_a_skin() {
    let problem = |_: &str| {
        "equation = { diffusion = 1e-8, reaction = 1, source = 'x', exact = 'x + 3 * exp(1e4 * (x - 1))' }
         boundary = [{ on = 'xmin', dirichlet = 0 }, { neumann = 'exact' }]"
            .to_string()
    };
    assert_found_on_all_cells(problem, 0.03);
}

#[test]
fn a_flow_leaves_an_insulated_side_through_a_layer() {
    let problem = |flow: &str| {
        format!(
            "constants.a = 1e-5
             equation = {{ diffusion = 'a', convection = {flow}, source = 'x', exact = 'x^2 / 2 + a * x - a * (1 + a) * exp((x - 1) / a)' }}
             {HELD_AND_INSULATED}"
        )
    };
    assert_found_on_all_cells(problem, 1e-3);
}

#[test]
fn a_source_that_ends_between_two_cells_leaves_a_layer_upstream() {
    let problem = |flow: &str| {
        format!(
            "constants.a = 1e-5
             equation.diffusion = 'a'
             equation.convection = {flow}
             equation.source = 'if(x < 0.5, 1, 0)'
             equation.exact = 'if(x < 0.5, x - a * exp(min(x - 0.5, 0) / a), 0.5 - a)'
             {HELD_AND_INSULATED}"
        )
    };
    assert_found_on_all_cells(problem, 1e-3);
}

#[test]
fn a_kink_and_a_point_source_under_a_strong_reaction_are_rounded_off() {
    let kink = "equation = { diffusion = 1e-8, reaction = 1, source = 'abs(x)', exact = 'abs(x) + 1e-4 * exp(-1e4 * abs(x))' }";
    assert_found::<1>(kink, "mesh = { box = [[-1, 1]], cells = [2] }", 1e-6);
    let point = "equation = { diffusion = 1e-10, reaction = 1, source = 'x', exact = 'x + 10 * exp(-1e5 * abs(x - 0.3))' }
         point = [{ at = [0.3], source = 2e-4 }]";
    assert_found::<1>(point, "mesh.box = [[0, 1]]", 0.03);
}

#[test]
fn a_flux_that_varies_along_a_fast_flow_makes_a_layer_at_the_wall() {
    // `rate² = 9 + 3i / a`, but for the 9, which the source makes up for.
    let problem = "constants = { a = 1e-6, rate = 'sqrt(1.5 / a)', layer = '2e-3 * exp(-rate * y) * cos(3 * x - rate * y)' }
         equation = { diffusion = 'a', convection = [1, 0], source = '1 + 9 * a * layer', exact = 'x + layer' }
         boundary = [{ on = ['xmin', 'xmax'], dirichlet = 'exact' }, { neumann = 'exact' }]";
    assert_found::<2>(problem, "mesh.box = [[0, 1], [0, 1]]", 0.02);
}

/// Once the layer is resolved, the error lies in soft modes of the long cells, beside stout ones that outweigh them.
#[test]
fn a_flux_with_no_total_makes_a_layer_at_the_end_of_a_strip() {
    for thickness in [1e-3, 1e-4] {
        let (rate, height) = (PI / thickness, 0.1 * (2.0 * thickness / PI).sqrt());
        let problem = format!(
            "equation = {{ source = 1, exact = 'x - x^2 / 2 + {height} * exp({rate} * (x - 1)) * cos({rate} * y)' }}
             boundary = [{{ on = 'xmin', dirichlet = 0 }}, {{ neumann = 'exact' }}]"
        );
        assert_found::<2>(&problem, &format!("mesh.box = [[0, 1], [0, {thickness}]]"), 0.025);
    }
}

/// At each corner of the loaded end, one triangle touches it with its tip alone.
#[test]
fn the_tips_of_flat_triangles_pin_the_layer_at_the_end_of_a_strip() {
    let problem = "constants = { rate = 'pi / 1.4e-4' }
         equation = { source = 1, exact = 'x - x^2 / 2 + 7.17e-4 * exp(rate * (x - 1)) * cos(rate * y)' }
         boundary = [{ on = 'xmin', dirichlet = 0 }, { neumann = 'exact' }]";
    let mesh = "[mesh]
        points = [[0.5, 0], [1, 1.4e-4], [0, 1.4e-4], [1, 7e-5], [0, 0], [0.5, 7e-5], [1, 0], [0, 7e-5], [0.5, 1.4e-4]]
        cells = [[3, 1, 5], [2, 5, 7], [0, 5, 6], [8, 2, 5], [5, 0, 4], [3, 6, 5], [4, 5, 7], [1, 8, 5]]
        face_groups = { xmin = [[2, 7], [4, 7]] }";
    assert_found::<2>(problem, mesh, 0.03);
}

#[test]
fn a_flow_carries_a_small_step_along_a_dirichlet_wall() {
    let problem = "constants = { a = 1e-6, rate = 'sqrt(1.5 / a)', layer = 'exp(-rate * y) * sin(3 * x - rate * y)' }
         equation.diffusion = 'a'
         equation.convection = [1, 0]
         equation.source = '1 + 2e-3 * (3 * cos(3 * x) + 9 * a * (sin(3 * x) - layer))'
         equation.exact = 'x + 2e-3 * (sin(3 * x) - layer)'
         boundary = [{ on = ['xmin', 'ymin'], dirichlet = 'exact' }, { neumann = 'exact' }]";
    assert_found::<2>(problem, "mesh.box = [[0, 1], [0, 1]]", 0.01);
}

#[test]
fn a_step_in_the_inflow_is_carried_along_the_wall() {
    let problem = "equation = { diffusion = 1e-6, convection = [1, 0], source = 1, exact = 'x + 1.6e-3 * erf(y / sqrt(4e-6 * (x + 0.3)))' }
         boundary = [{ on = ['xmin', 'ymin'], dirichlet = 'exact' }, { neumann = 'exact' }]";
    assert_found::<2>(problem, "mesh.box = [[0, 1], [0, 1]]", 0.012);
}

#[test]
fn a_flux_from_a_thin_bore_spreads_as_a_logarithm() {
    let problem = "equation = { source = 0, exact = 'y + 0.01 * log(x)' }
         boundary = [{ on = 'xmax', dirichlet = 'exact' }, { neumann = 'exact' }]";
    assert_found::<2>(problem, "mesh = { box = [[1e-6, 1], [0, 1]], axisymmetric = true }", 0.017);
}

/// Lévêque's layer has the width `a^⅓`, and by similarity the same share of the energy for each `a`. The first mesh
/// sees the wide one.
#[test]
fn a_flux_into_a_shear_flow_makes_a_layer_although_the_flow_stands_still_at_the_wall() {
    let share = |diffusion: f64| {
        let flux = 0.1 * diffusion.powf(5.0 / 6.0);
        let text = format!(
            "mesh.box = [[0, 1], [0, 1]]
             equation = {{ diffusion = {diffusion}, convection = ['y', 0], source = 'y' }}
             boundary = [{{ on = 'xmin', dirichlet = 0 }}, {{ on = 'xmax', neumann = {diffusion} }}, {{ on = 'ymin', neumann = '{flux} * x' }}]
             adapt.tolerance = 3e-3"
        );
        let outcome =
            ProblemFile::<2>::parse(&text, "shear.toml").unwrap().adapt().unwrap().run().unwrap();
        assert_eq!(outcome.status(), Status::Converged);
        outcome.solution().energy() / diffusion - 1.0
    };
    let (wide, thin) = (share(1e-5), share(1e-8));
    assert!(wide > 2e-3 && (thin / wide - 1.0).abs() < 0.3, "{wide} and {thin}");
}
