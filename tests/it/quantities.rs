//! Numbers with errors: they meet their tolerances, the errors cover the true ones, and what is infinite is named.

use std::f64::consts::PI;

use hpadapt::files::ProblemFile;
use hpadapt::{Equation, Quantity, Status};

use crate::solved::{SQUARES, assert_met, converged, ended, mentions};

const HUMP: &str =
    "equation.source = '2 * pi^2 * sin(pi * x) * sin(pi * y)'\nboundary = [{ dirichlet = 0 }]\n";

const ANGLE: &str =
    "mesh.points = [[-1, -1], [0, -1], [-1, 0], [0, 0], [1, 0], [-1, 1], [0, 1], [1, 1]]
    mesh.cells = [[0, 1, 3, 2], [2, 3, 6, 5], [3, 4, 7, 6]]\n";

#[test]
fn every_kind_of_quantity_meets_its_own_tolerance_on_one_mesh() {
    let asked = "quantity = [{ flux = 'xmin', tolerance = 1e-7 }, { at = [0.25, 0.5], absolute = 1e-8 },
        { of = 'gradient_y', at = [0.5, 0.25], tolerance = 1e-6 }, { take = 'mean', tolerance = 1e-9 },
        { take = 'max', tolerance = 1e-6 }, { of = 'gradient_x', take = 'min', on = 'xmax', tolerance = 1e-5 },
        { take = 'integral', where = 'x < 0.5', tolerance = 1e-3 }]";
    let half = 0.5_f64.sqrt();
    for square in SQUARES {
        let summary = assert_met::<2>(
            &format!("{square}{HUMP}{asked}"),
            &[-2.0, half, PI * half, 4.0 / (PI * PI), 1.0, -PI, 2.0 / (PI * PI)],
        );
        assert!(
            summary.tolerance.is_none()
                && summary.quantities.iter().all(|quantity| quantity.met == Some(true))
        );
    }
}

/// The energy norm hardly sees the foot of this layer.
#[test]
fn a_flux_behind_a_layer_is_right_with_convection() {
    let text = "mesh.box = [[0, 1], [0, 1]]
        equation.convection = [12, 0]
        boundary = [{ on = 'xmin', dirichlet = 0 }, { on = 'xmax', dirichlet = 1 }]
        quantity = [{ flux = 'xmin', tolerance = 1e-4 }]";
    assert_met::<2>(text, &[-12.0 / 12_f64.exp_m1()]);
}

/// The integral vanishes on any symmetric mesh, however large the errors of its two halves are.
#[test]
fn cancellation_between_cells_ends_no_run() {
    let text = "mesh.box = [[-1, 1], [0, 1]]
        equation.source = 'x / hypot(x, 0.1)'
        boundary = [{ dirichlet = 0 }]
        quantity = [{ take = 'integral', absolute = 1e-8 }]";
    let summary = assert_met::<2>(text, &[0.0]);
    assert!(summary.history[0].quantities[0].value.abs() < 1e-12 && summary.steps > 2);
}

#[test]
fn data_on_the_boundary_count_in_the_error() {
    let held = "boundary = [{ dirichlet = 'cos(9 * y)' }]\nquantity = [{ take = 'integral', on = 'xmin', absolute = 1e-9 }]";
    let heated = "boundary = [{ on = 'xmin', neumann = 'cos(40 * y)' }, { dirichlet = 0 }]\nquantity = [{ flux = 'xmin', absolute = 1e-12 }]";
    for square in SQUARES {
        assert_met::<2>(&format!("{square}{held}"), &[9_f64.sin() / 9.0]);
        assert_met::<2>(&format!("{square}{heated}"), &[40_f64.sin() / 40.0]);
    }
}

#[test]
fn a_users_own_functional_is_met() {
    let file = ProblemFile::<2>::parse(&format!("{}{HUMP}", SQUARES[1]), "hump").unwrap();
    let moment = Quantity::functional("moment", Equation::new().source(|[x, _]: [f64; 2]| x))
        .tolerance(1e-8);
    let reading = file.adapt().unwrap().quantity(moment).run().unwrap().readings()[0];
    assert!(reading.is_met() == Some(true) && (reading.value * PI * PI / 2.0 - 1.0).abs() < 1e-8);
}

#[test]
fn probes_and_fluxes_of_an_ordinary_run_have_errors_that_cover() {
    for square in SQUARES {
        let summary = converged(&format!("{square}{HUMP}adapt.tolerance = 1e-2"), &[[0.3, 0.6]]);
        let (probe, flux) = (&summary.probes[0], &summary.fluxes.as_ref().unwrap()[0]);
        let truths =
            [(0.3 * PI).sin() * (0.6 * PI).sin(), -PI * (0.3 * PI).cos() * (0.6 * PI).sin(), -2.0];
        let heat_flux =
            (probe.heat_flux.as_ref().unwrap()[0], probe.heat_flux_errors.as_ref().unwrap()[0]);
        for ((value, error), truth) in
            [(probe.value, probe.error), heat_flux, (flux.value, flux.error)]
                .into_iter()
                .zip(truths)
        {
            assert!(((value - truth).abs()..0.1).contains(&error.unwrap()), "{truth}: {summary}");
        }
    }
}

#[test]
fn a_stress_at_a_reentrant_corner_is_named_and_the_rest_is_finished() {
    let text = "elasticity = { young = 1, poisson = 0.3 }
        boundary = [{ where = 'y == -1', displacement = ['free', 0] }, { where = 'x == -1', displacement = [0, 'free'] }, { where = 'x == 1', traction = [1, 0] }]
        quantity = [{ name = 'peak', of = 'von_mises', take = 'max', tolerance = 1e-2 }, { of = 'ux', at = [1, 1], tolerance = 1e-3 }]";
    let summary = ended::<2>(&format!("{ANGLE}{text}"), &[]);
    let [peak, tip] = &summary.quantities[..] else { panic!() };
    assert_eq!(
        (summary.status, peak.error, peak.met, tip.met),
        (Status::Unbounded, None, Some(false), Some(true))
    );
    assert!(
        summary.steps < 12 && mentions(&summary.warnings, "singular at (0, 0)"),
        "{summary} {:?}",
        summary.warnings
    );
}

/// On a coarse mesh the stress at the hole is the larger one, but that at the ends of the clamped side has no bound.
#[test]
fn a_weak_singularity_makes_the_largest_stress_infinite() {
    let text = "mesh = { file = '../meshes/plate.msh', curves = 'auto' }
        elasticity = { young = 1, poisson = 0.3, plane = 'stress' }
        boundary = [{ on = 'left', displacement = [0, 0] }, { on = 'right', traction = [1, 0] }]
        quantity = [{ name = 'peak', take = 'max', of = 'von_mises', tolerance = 1e-2 }]";
    let summary = ended::<2>(text, &[]);
    assert_eq!(summary.status, Status::Unbounded, "{summary}");
    assert!(
        summary.quantities[0].at.as_ref().unwrap()[0] < -0.9 && summary.steps < 15,
        "{summary}"
    );
}

/// Of the source `α x^(α − 1)`, the share `1 / (1 + α)` flows out at 0. For a small `α`, much of it lies nearer than any sample.
#[test]
fn the_error_of_a_flux_covers_a_source_that_is_barely_integrable() {
    for (exponent, status) in
        [(0.02, Status::Stalled), (0.2, Status::Converged), (0.5, Status::Converged)]
    {
        let text = format!(
            "mesh.box = [[0, 1]]\nequation.source = '{exponent} * x^({exponent} - 1)'
            boundary = [{{ dirichlet = 0 }}]\nquantity = [{{ flux = 'xmin', tolerance = 1e-5 }}]"
        );
        let summary = ended::<1>(&text, &[]);
        let flux = &summary.quantities[0];
        assert_eq!(summary.status, status, "{summary}");
        assert!(
            (flux.value + 1.0 / (1.0 + exponent)).abs() <= 1.25 * flux.error.unwrap(),
            "{summary}"
        );
    }
}

/// The flux of `x^λ` at 0 is infinite for `λ < 1`, however slowly it grows, and zero beyond.
#[test]
fn a_source_with_no_integral_makes_the_flux_infinite() {
    let text = |exact: &str, side: &str| {
        format!(
            "mesh.box = [[0, 1]]\nequation.exact = '{exact}'
            quantity = [{{ flux = '{side}', absolute = 1e-2 }}]"
        )
    };
    for (exact, side) in
        [("x^0.98 + 1e5 * x^2", "xmin"), ("x^0.7", "xmin"), ("(1 - x)^0.9", "xmax")]
    {
        let summary = ended::<1>(&text(exact, side), &[]);
        assert_eq!(summary.status, Status::Unbounded, "{summary}");
        let finite = summary.fluxes.iter().flatten().filter(|flux| flux.error.is_some());
        assert_eq!((summary.quantities[0].error, finite.count()), (None, 1), "{summary}");
    }
    assert_met::<1>(&text("x^1.6", "xmin"), &[0.0]);
}

#[test]
fn a_local_quantity_takes_far_fewer_unknowns_than_the_energy_norm() {
    let peaks = "mesh.box = [[0, 1], [0, 1]]\nequation.exact = 'exp(-3000 * ((x - 0.8)^2 + (y - 0.8)^2)) + sin(9 * x * y)'\n";
    let asked = assert_met::<2>(
        &format!("{peaks}quantity = [{{ of = 'gradient_x', at = [0.1, 0.2], tolerance = 1e-7 }}]"),
        &[1.8 * 0.18_f64.cos()],
    );
    assert!(
        2 * asked.dofs < converged::<2>(&format!("{peaks}adapt.tolerance = 1e-7"), &[]).dofs,
        "{asked}"
    );
}

#[test]
fn in_time_each_step_has_its_quantities() {
    let text = "mesh.box = [0, 1]\ntime = { end = 0.1, initial = 'sin(pi * x)' }\nboundary = [{ dirichlet = 0 }]\nquantity = [{ at = [0.5] }]";
    let summary = converged::<1>(text, &[]);
    for step in &summary.history {
        let (reading, exact) = (step.quantities[0], (-PI * PI * step.time.unwrap()).exp());
        assert!(
            ((reading.value - exact).abs()..1e-3).contains(&reading.error.unwrap()),
            "{reading:?} against {exact}"
        );
    }
}

#[test]
fn kinks_are_warned_of_until_the_true_shape_is_declared() {
    let text = include_str!("../../standards/nafems-le1.toml");
    assert!(assert_met::<2>(text, &[92.658]).warnings.is_empty());
    let faceted: String = text
        .lines()
        .filter(|line| !line.contains("implicit"))
        .flat_map(|line| [line, "\n"])
        .collect();
    // This point of the outer ellipse lies outside the facets.
    let summary = ended(&faceted, &[[3250.0 * 0.6, 2750.0 * 0.8]]);
    assert!(
        mentions(&summary.warnings, "the group \"inner\"")
            && mentions(&summary.warnings, "implicit"),
        "{:?}",
        summary.warnings
    );
    assert!(mentions(&summary.notes, "outside the mesh"));
}

#[test]
fn circles_and_spheres_are_recognised_and_ellipses_are_not() {
    let measure = |name: &str, curves: &str| {
        let text = format!("mesh = {{ file = '{name}.msh', curves = '{curves}' }}");
        match hpadapt::files::AnyProblemFile::parse(
            &text,
            concat!(env!("CARGO_MANIFEST_DIR"), "/standards/part.toml"),
        )
        .unwrap()
        {
            hpadapt::files::AnyProblemFile::Two(file) => file.mesh.measure(),
            hpadapt::files::AnyProblemFile::Three(file) => file.mesh.measure(),
            _ => 0.0,
        }
    };
    assert!(
        (measure("cube", "auto") - (36.0 * PI - 0.125)).abs() < 1e-8
            && measure("cube", "declared") < 112.0
    );
    assert_eq!(measure("nafems-le1", "auto"), measure("nafems-le1", "declared"));
}

/// At the hole, some tetrahedra have two faces on the cylinder, so that their maps have no inverse between those.
/// A beam of this section has 9 MPa there without the hole, which about triples that.
#[test]
fn a_tetrahedron_with_two_faces_on_a_hole_has_no_spurious_stress() {
    let text = "mesh = { file = '../meshes/bracket.msh', curves = 'auto' }
        elasticity = { young = 210e9, poisson = 0.3 }
        boundary = [{ on = 'wall', displacement = [0, 0, 0] }, { on = 'tip', traction = [0, 0, -4e5] }]
        quantity = [{ name = 'peak', take = 'max', of = 'von_mises', on = 'hole' }]
        adapt.tolerance = 0.3";
    let summary = converged::<3>(text, &[]);
    assert!((8e6..3e7).contains(&summary.quantities[0].value), "{summary}");
    // The wall is the only support, so its force is known however rough the solution is.
    let wall = &summary.fluxes.as_ref().unwrap()[0];
    let (force, error) =
        (wall.values.as_ref().unwrap()[2], wall.errors.as_ref().unwrap()[2].unwrap());
    assert!((force - 1e5).abs() <= error && error < 1.0, "{summary}");
}

/// The error of a mean is of second order, and so is what the Jacobian leaves out.
#[test]
fn what_linearising_leaves_out_counts_in_a_quantity() {
    let text = "mesh.box = [[0, 1.77]]
        equation.diffusion = 'exp(0.182 * u)'
        equation.exact = 'sin(3.3217 * x + 1) + exp(-10 * (x - 1.241832)^2)'
        quantity = [{ of = 'u', take = 'mean', absolute = 6.4e-5 }]";
    assert_met::<1>(text, &[0.2649469159]);
}

/// In pure bending the solution is exact at once, but `|y − 0.3|` has a kink in a cell.
#[test]
fn the_mean_of_a_von_mises_stress_counts_its_quadrature() {
    let text = "mesh.box = [[0, 1], [0, 1]]
        elasticity = { young = 1, poisson = 0 }
        boundary = [{ on = 'xmin', displacement = [0, 0] }, { on = 'xmax', traction = ['y - 0.3', 0] }]
        quantity = [{ of = 'von_mises', take = 'mean', tolerance = 1e-4 }]";
    assert_met::<2>(text, &[0.29]);
}

/// By Gauss's theorem the Dirichlet values alone decide it, so its adjoint is nothing but rounding.
#[test]
fn a_quantity_that_the_data_fix_is_met() {
    let text = "mesh.box = [[0, 1], [0, 2]]
        equation = { convection = [3, -2], exact = 'exp(x * y)' }
        quantity = [{ of = 'gradient_y', take = 'integral', tolerance = 1e-6 }]";
    assert_met::<2>(text, &[0.5 * (2.0_f64.exp() - 3.0)]);
}

#[test]
fn a_flux_that_is_zero_ends_at_once_and_asks_for_an_absolute_tolerance() {
    let text = "mesh.box = [[0, 1], [0, 1]]
        boundary = [{ on = 'xmin', film = { coefficient = 8, ambient = 20 } }]
        quantity = [{ flux = 'xmin', tolerance = 1e-3 }]";
    let summary = ended::<2>(text, &[]);
    assert_eq!((summary.status, summary.history.len()), (Status::Rounding, 1));
    assert!(mentions(&summary.warnings, "`absolute`"), "{summary}");
}

/// The ramp that stands for the jump of the lid covers this point at first.
#[test]
fn a_value_on_a_held_side_near_a_jump_is_met() {
    let text = "mesh.box = [[0, 0.519], [0, 0.925], [0, 1.38]]
        boundary = [{ on = 'ymax', dirichlet = 1 }, { dirichlet = 0 }]
        quantity = [{ at = [0.425, 0.826, 1.38], absolute = 0.04 }]";
    assert_met::<3>(text, &[0.0]);
    let text = "mesh.box = [[0, 1], [0, 1]]
        boundary = [{ on = 'ymax', dirichlet = 1 }, { dirichlet = 0 }]
        quantity = [{ take = 'mean', on = 'xmax', absolute = 1e-5 }]";
    assert_met::<2>(text, &[0.0]);
}
