//! Nonlinear problems, bodies of revolution, interfaces, periodic sides, tables and data of infinite energy,
//! each against a closed form.

use std::f64::consts::{PI, TAU};
use std::fs;

use hpadapt::Status;

use crate::solved::{SQUARES, assert_met, assert_refused, converged, ended, mentions, try_in};

/// Kirchhoff's transform `u + u²/2` is linear in `x`.
#[test]
fn a_conductivity_depends_on_the_temperature() {
    for square in SQUARES {
        let text = "equation.diffusion = '1 + u'
            boundary = [{ on = 'xmin', dirichlet = 0 }, { on = 'xmax', dirichlet = 2 }]
            quantity = [{ at = [0.25, 0.3], tolerance = 1e-7 }, { flux = 'xmax', tolerance = 1e-7 }]";
        assert_met::<2>(&format!("{square}{text}"), &[3_f64.sqrt() - 1.0, 4.0]);
    }
}

#[test]
fn a_conductivity_that_falls_within_a_step_does_not_hide_the_error_in_time() {
    let text = "mesh.points = [[0], [0.024], [0.113], [0.449], [0.958]]
        mesh.cells = [[0, 1], [1, 2], [2, 3], [3, 4]]
        equation.diffusion = '1 + 3.37 * u^2'
        equation.exact = '(sin(1.587 * x + 1) + exp(-2530 * (x - 0.673)^2)) * cos(3.0817 * t)'
        time.end = 1
        adapt.tolerance = 1e-4";
    assert!(converged::<1>(text, &[]).error.unwrap() <= 1e-4);
}

#[test]
fn bratu_has_a_solution_only_below_its_fold() {
    let bratu = |lambda: f64| {
        format!(
            "mesh.box = [0, 1]\nequation.source = '{lambda} * exp(u)'\nboundary = [{{ dirichlet = 0 }}]"
        )
    };
    // With θ = √(2λ) cosh(θ/4), the middle has 2 ln cosh(θ/4).
    let theta = (0..5000).fold(0.0, |theta: f64, _| 7_f64.sqrt() * (theta / 4.0).cosh());
    assert!(
        (converged(&bratu(3.5), &[[0.5]]).probes[0].value - 2.0 * (theta / 4.0).cosh().ln()).abs()
            < 1e-4
    );
    assert_eq!(ended::<1>(&bratu(3.52), &[]).status, Status::NoSolution);
}

#[test]
fn a_body_cools_by_radiation() {
    // So good a conductor stays even, and then m u′ = −σ u⁴.
    let text = "mesh.box = [0, 1]
        equation = { diffusion = 1e10, capacity = 1e4 }
        time = { end = 100, initial = 1000 }
        boundary = [{ on = 'xmax', radiation = { emissivity = 1, ambient = 0 } }]";
    let exact = (1e-9 + 3.0 * 5.670_374_419e-8 * 100.0 / 1e4_f64).powf(-1.0 / 3.0);
    assert!((converged(text, &[[0.5]]).probes[0].value - exact).abs() < 0.05);
}

#[test]
fn a_users_own_u_keeps_its_meaning() {
    let summary = converged(
        "mesh.box = [0, 1]\nconstants.u = 8\nequation.source = 'u'\nboundary = [{ dirichlet = 0 }]",
        &[[0.5]],
    );
    assert!((summary.probes[0].value - 1.0).abs() < 1e-12);
}

#[test]
fn a_pipe_loses_heat_through_a_film() {
    let text = "mesh = { box = [[1, 3], [0, 2]], axisymmetric = true }
        equation.diffusion = 4
        boundary = [{ on = 'xmin', dirichlet = 80 }, { on = 'xmax', film = { coefficient = 5, ambient = 20 } }]
        quantity = [{ flux = 'xmin', tolerance = 1e-8 }]";
    let summary = assert_met::<2>(text, &[TAU * 2.0 * 60.0 / (3_f64.ln() / 4.0 + 1.0 / 15.0)]);
    assert!((summary.measure - 16.0 * PI).abs() < 1e-12);
}

/// Lamé's tube, free at its ends, and in plane stress as a ring of the same section.
#[test]
fn a_tube_under_pressure_has_the_hoop_stress_of_lame() {
    let text = "mesh = { box = [[1, 2], [0, 1]], axisymmetric = true }
        elasticity = { young = 200, poisson = 0.3 }
        boundary = [{ on = 'xmin', pressure = 3 }]
        quantity = [{ of = 'stress_zz', at = [1, 0.4], tolerance = 1e-5 }, { of = 'ux', at = [2, 0.5], tolerance = 1e-7 },
                    { of = 'von_mises', take = 'max', tolerance = 1e-4 }]";
    let summary = assert_met::<2>(text, &[5.0, 0.02, 7.0]);
    assert!(mentions(&summary.notes, "rigid motions"));
}

/// A long cylinder with the temperature `r²`: the hoop stress is `Eα (1 − 3r²) / 4(1 − ν)`.
#[test]
fn a_solid_of_revolution_reaches_its_axis() {
    for square in SQUARES {
        let text = "mesh.axisymmetric = true
            elasticity = { young = 3000, poisson = 0.25, expansion = 1e-3, temperature = 'x^2' }
            boundary = [{ on = ['ymin', 'ymax'], displacement = ['free', 0] }]
            adapt.tolerance = 1e-7";
        let summary = converged(&format!("{square}{text}"), &[[0.0, 0.3], [0.7, 0.5]]);
        for probe in &summary.probes {
            assert!(
                (probe.stress.as_ref().unwrap()[2] - (1.0 - 3.0 * probe.at[0].powi(2))).abs()
                    < 1e-5,
                "{summary}"
            );
        }
    }
}

#[test]
fn a_sheet_in_plane_stress_contracts_by_poissons_ratio() {
    let text = "mesh.box = [[0, 2], [0, 1]]
        elasticity = { young = 10, poisson = 0.3, plane = 'stress' }
        boundary = [{ on = 'xmin', displacement = [0, 'free'] }, { on = 'ymin', displacement = ['free', 0] }, { on = 'xmax', pressure = -1 }]";
    let summary = converged(text, &[[2.0, 1.0]]);
    let (u, stress) =
        (summary.probes[0].values.as_ref().unwrap(), summary.probes[0].stress.as_ref().unwrap());
    assert!(
        (u[0] - 0.2).abs() + (u[1] + 0.03).abs() + (stress[0] - 1.0).abs() + stress[2].abs()
            < 1e-12
    );
    assert!(summary.to_string().contains("force") && !summary.to_string().contains("flux in"));
}

#[test]
fn a_thermal_strain_comes_from_another_file() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("heat.toml"), "mesh.box = [[0, 1], [0, 1]]\nequation.source = 8\nboundary = [{ on = ['xmin', 'xmax'], dirichlet = 20 }]").unwrap();
    let text = "elasticity = { young = 100, poisson = 0, plane = 'stress', expansion = 0.01, temperature = { from = 'heat.toml', reference = 20 } }
        boundary = [{ on = ['ymin', 'ymax'], displacement = ['free', 0] }]";
    for square in SQUARES {
        let summary = try_in(&format!("{square}{text}"), folder.path(), &[[0.25, 0.6]]).unwrap();
        assert!((summary.probes[0].stress.as_ref().unwrap()[1] + 0.75).abs() < 1e-6, "{summary}");
    }
}

#[test]
fn a_free_body_needs_balanced_loads() {
    let bar = |pull: f64| {
        format!("mesh.box = [[0, 2], [0, 1], [0, 1]]
        elasticity = {{ young = 5, poisson = 0.2 }}
        boundary = [{{ on = 'xmin', traction = [-1, 0, 0] }}, {{ on = 'xmax', traction = [{pull}, 0, 0] }}]")
    };
    let summary = converged(&bar(1.0), &[[2.0, 1.0, 0.5]]);
    let u = summary.probes[0].values.as_ref().unwrap();
    assert!((u[0] - 0.2).abs() + (u[1] + 0.02).abs() + u[2].abs() < 1e-10, "{summary}");
    assert_refused::<3>(&bar(1.5), "balance");
}

#[test]
fn a_joint_resists_and_a_sheet_heats() {
    for square in SQUARES {
        let wall = |joint: &str| {
            format!("{square}interface = [{{ where = 'x == 0.5', {joint} }}]
            boundary = [{{ on = 'xmin', dirichlet = 0 }}, {{ on = 'xmax', dirichlet = 6 }}]
            quantity = [{{ at = [0.4, 0.5], tolerance = 1e-8 }}, {{ flux = 'xmax', tolerance = 1e-8 }}]")
        };
        assert_met::<2>(&wall("resistance = 2"), &[0.8, 2.0]);
        assert_met::<2>(&wall("source = 4"), &[3.2, 4.0]);
        assert_met::<2>(&wall("resistance = 2, source = 2"), &[1.2, 1.0]);
    }
}

#[test]
fn periodic_sides_carry_a_jump_and_hanging_nodes() {
    let text = "equation.exact = '2 * x + exp(8 * cos(2 * pi * (x - 0.1)) + 3 * cos(2 * pi * (y - 0.8)) - 11)'
        equation.reaction = 1
        periodic = [{ pair = ['xmin', 'xmax'], jump = 2 }, { pair = ['ymin', 'ymax'] }]
        adapt.tolerance = 1e-5";
    for square in SQUARES.into_iter().chain(["mesh = { box = [[0, 1], [0, 1]], cells = [1, 1] }\n"])
    {
        let summary = converged(&format!("{square}{text}"), &[[0.0, 0.77], [1.0, 0.77]]);
        assert!(summary.error.is_some() && summary.cells > 4);
        assert!((summary.probes[1].value - summary.probes[0].value - 2.0).abs() < 1e-12);
    }
    assert_refused::<2>(
        "mesh.box = [[0, 1], [0, 2]]\nperiodic = [{ pair = ['xmin', 'ymax'] }]",
        "periodic",
    );
}

/// By symmetry the middle of a square has a quarter of its lid's temperature, and that of a cube a sixth.
#[test]
fn a_hot_lid_is_solved() {
    let lid = "boundary = [{ on = 'ymax', dirichlet = 1 }, { dirichlet = 0 }]\n";
    for square in SQUARES {
        let summary = converged(&format!("{square}{lid}adapt.tolerance = 1e-3"), &[[0.5, 0.5]]);
        assert!(
            (summary.probes[0].value - 0.25).abs() < 1e-4
                && mentions(&summary.notes, "the tolerance covers"),
            "{summary}"
        );
        assert!(summary.energy_error.is_none());
        let late = converged(
            &format!("{square}{lid}adapt.tolerance = 1e-2\ntime = {{ end = 1, initial = 0 }}"),
            &[[0.5, 0.5]],
        );
        assert!((late.probes[0].value - 0.25).abs() < 2e-3, "{late}");
        assert_eq!(
            ended::<2>(&format!("{square}{lid}adapt.strategy = 'none'"), &[]).status,
            Status::Solved
        );
    }
    assert_met::<3>(
        &format!(
            "mesh.box = [[0, 1], [0, 1], [0, 1]]\n{lid}quantity = [{{ at = [0.5, 0.5, 0.5], tolerance = 1e-2 }}]"
        ),
        &[1.0 / 6.0],
    );
}

#[test]
fn a_point_source_gives_greens_function() {
    for square in SQUARES {
        let text = "point = [{ at = [0.3, 0.4], source = 2 }]
            boundary = [{ dirichlet = '-log(hypot(x - 0.3, y - 0.4)) / pi' }]
            quantity = [{ at = [0.6, 0.8], tolerance = 1e-5 }]";
        assert_met::<2>(&format!("{square}{text}"), &[2_f64.ln() / PI]);
    }
}

#[test]
fn a_table_is_read_as_spreadsheets_save_it() {
    let folder = tempfile::tempdir().unwrap();
    let text = "mesh.box = [0, 2]
        tables.k = { file = 'k.csv', columns = ['Länge', 'k'] }
        equation.diffusion = 'k(x)'
        boundary = [{ on = 'xmin', dirichlet = 0 }, { on = 'xmax', neumann = 1 }]";
    let read = |bytes: &[u8]| {
        fs::write(folder.path().join("k.csv"), bytes).unwrap();
        try_in(text, folder.path(), &[[2.0]])
    };
    let utf16: Vec<u8> = "\u{feff}Länge\tk\r\n0\t0,5\r\n1\t1,5\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in [
        "Länge,k\n0,0.5\n1,1.5".as_bytes(),
        b"Messung vom Mai\r\n\r\nNr;L\xe4nge;k\r\n1;0;0,5\r\n;;\r\n2;1;1,5\r\n",
        "Länge,k\n0,\"0,5\"\n1,\"1,5\"\n".as_bytes(),
        &utf16,
    ] {
        assert!((read(bytes).unwrap().probes[0].value - 3_f64.ln() - 1.0 / 1.5).abs() < 1e-5);
    }
    for (csv, cause) in [
        ("Länge;k\n0;1.500\n1;2.500", "thousands"),
        ("Länge,k\n0,0,5\n1,1,5", "semicolons"),
        ("Länge,k\n0,1\n0,2", "line 3"),
    ] {
        assert!(read(csv.as_bytes()).unwrap_err().to_string().contains(cause), "{csv}");
    }
}

/// The heat that has gone in is the integral of the table, which the trapezoidal rule gives exactly.
#[test]
fn no_row_of_a_table_in_time_is_stepped_over() {
    let rows: Vec<[f64; 2]> = (0..=48)
        .map(|hour| [f64::from(hour), if hour == 31 { 50.0 } else { f64::from(hour % 3) }])
        .collect();
    let text = format!(
        "mesh.box = [0, 1]\ntables.sun = {rows:?}\ntime = {{ end = 48, initial = 0 }}\nboundary = [{{ on = 'xmin', neumann = 'sun(t)' }}]\nadapt.tolerance = 1e-2"
    );
    let total: f64 = rows.windows(2).map(|pair| 0.5 * (pair[0][1] + pair[1][1])).sum();
    assert!((converged::<1>(&text, &[]).integral.unwrap() - total).abs() < 1e-6 * total);
}

#[test]
fn what_does_not_go_together_is_refused_by_name() {
    let square = SQUARES[0];
    for (text, cause) in [
        ("elasticity = { young = '1 + u', poisson = 0.3 }", "elasticity is linear"),
        ("equation.diffusion = '1 + u'\neigen.count = 1", "linear problem"),
        ("equation.convection = [1, 0]\neigen.count = 1", "unsymmetric"),
        (
            "mesh.axisymmetric = true\nelasticity = { young = 1, poisson = 0.3, plane = 'stress' }",
            "plane",
        ),
        (
            "boundary = [{ dirichlet = 0, radiation = { emissivity = 1, ambient = 300 } }]",
            "radiation",
        ),
        ("point = [{ at = [2, 0.5], source = 1 }]", "outside"),
    ] {
        assert_refused::<2>(&format!("{square}{text}"), cause);
    }
}
