//! Eigenvalues against known spectra: clusters, zeros, and modes that a coarse mesh hides.

use std::f64::consts::PI;

use hpadapt::AdaptiveRun;
use hpadapt::files::ProblemFile;

use crate::solved::{SQUARES, converged};

/// Zeros are judged against the first that is not.
#[track_caller]
fn assert_spectrum<const D: usize>(text: &str, tolerance: f64, exact: &[f64]) {
    let summary = converged::<D>(&format!("{text}\nadapt.tolerance = {tolerance:e}"), &[]);
    let first =
        exact.iter().map(|value| value.abs()).filter(|&size| size > 0.0).fold(f64::MAX, f64::min);
    assert_eq!(summary.eigenvalues.len(), exact.len());
    for (found, exact) in summary.eigenvalues.iter().zip(exact) {
        let allowed = tolerance * exact.abs().max(first);
        assert!(
            (found.value - exact).abs() <= allowed && found.error.unwrap() <= 1.01 * allowed,
            "{exact}: {summary}"
        );
    }
}

#[test]
fn a_count_may_end_inside_a_multiple_eigenvalue() {
    for square in SQUARES {
        assert_spectrum::<2>(
            &format!("{square}boundary = [{{ dirichlet = 0 }}]\neigen.count = 5"),
            1e-9,
            &[2.0, 5.0, 5.0, 8.0, 10.0].map(|n| n * PI * PI),
        );
    }
}

#[test]
fn those_nearest_to_a_value_are_found() {
    let text = format!(
        "{}boundary = [{{ dirichlet = 0 }}]\neigen = {{ count = 3, near = '50 * pi^2' }}",
        SQUARES[0]
    );
    assert_spectrum::<2>(&text, 1e-7, &[50.0 * PI * PI; 3]);
}

/// The constant mode is among the guards, and has no energy.
#[test]
fn an_insulated_rod_has_eigenvalues_near_a_value() {
    let text = "mesh = { box = [[0, 20.102088619067423]], cells = [1] }
        equation = { diffusion = 0.0595, capacity = 0.216 }
        eigen = { count = 3, near = 0.125 }";
    let first = 0.0595 / 0.216 * (PI / 20.102_088_619_067_423).powi(2);
    assert_spectrum::<1>(text, 0.03, &[9.0, 16.0, 25.0].map(|square| square * first));
}

#[test]
fn of_two_that_are_almost_equally_near_the_nearer_is_found() {
    // The L-shape has 9.6397 and 15.1973. A coarse mesh overrates the first, which then seems the nearer.
    let text = "mesh.points = [[0, 0], [1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1]]
        mesh.cells = [[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 5], [0, 5, 6], [0, 6, 7]]
        boundary = [{ dirichlet = 0 }]";
    assert_spectrum::<2>(&format!("{text}\neigen.near = 12.424"), 1e-2, &[15.197_251_9]);
    assert_spectrum::<2>(&format!("{text}\neigen.near = 12.41"), 1e-2, &[9.639_723_8]);
}

#[test]
fn an_insulated_and_a_periodic_domain_begin_with_zero() {
    assert_spectrum::<3>(
        "mesh.box = [[0, 2], [0, 1], [0, 1]]\nequation.capacity = 2\neigen.count = 3",
        1e-6,
        &[0.0, PI * PI / 8.0, PI * PI / 2.0],
    );
    assert_spectrum::<1>(
        "mesh.box = [0, '2 * pi']\nperiodic = [{ pair = ['xmin', 'xmax'] }]\neigen.count = 4",
        1e-10,
        &[0.0, 1.0, 1.0, 4.0],
    );
}

/// With ν = 0 a strip has the axial mode of a rod, and its bending modes lie below that.
#[test]
fn a_free_strip_has_three_rigid_modes() {
    let text = "mesh.box = [[0, 1], [0, 0.4]]\nelasticity = { young = 4, poisson = 0, density = 1 }\neigen.count = 5\nadapt.tolerance = 1e-7";
    let found = converged::<2>(text, &[]).eigenvalues;
    assert!(found[..3].iter().all(|one| one.value.abs() < 1e-7 * found[3].value));
    assert!((found[4].frequency.unwrap() - 1.0).abs() < 1e-7);
}

/// The well of Pöschl and Teller has the eigenvalues `−a² (s − n)²`.
#[test]
fn a_narrow_well_hides_no_mode() {
    let text = "mesh.box = [0, 1]\nequation.reaction = '-20 * 3000^2 / cosh(3000 * (x - 0.3137))^2'\nboundary = [{ dirichlet = 0 }]\neigen.count = 3";
    assert_spectrum::<1>(text, 1e-8, &[-16.0, -9.0, -4.0].map(|n| n * 9e6));
}

#[test]
fn the_l_shape_has_twelve_digits_and_goes_on_from_a_checkpoint() {
    let mut file =
        ProblemFile::<2>::parse(include_str!("../../standards/lshape-modes.toml"), "modes")
            .unwrap();
    file.settings.tolerance = 1e-4;
    let mut rough = file.modes().unwrap();
    let steps = rough.run().unwrap().history().len();
    file.settings.tolerance = 1e-12;
    let outcome = AdaptiveRun::resume(file.modes().unwrap(), &rough.checkpoint().unwrap())
        .unwrap()
        .run()
        .unwrap();
    assert!(
        outcome.history().len() > steps && outcome.history()[1].dofs == rough.history()[1].dofs
    );
    assert!((outcome.readings()[0].value / 9.639_723_844_021_94 - 1.0).abs() < 1e-12);
    // The third mode is 2 sin(πx) sin(πy) / √3.
    assert!(
        (outcome.modes()[2].value([0.5, 0.5]).unwrap().abs() - 2.0 / 3_f64.sqrt()).abs() < 1e-6
    );
}

/// The added modes then lie hardly above the eigenvalue, and weigh far more in it than in the energy norm.
#[test]
fn a_reaction_that_lifts_the_whole_spectrum_hides_no_error() {
    let text =
        "mesh = { points = [[1, 0], [1, 1.5], [0, 0], [0, 1.5]], cells = [[0, 2, 1], [3, 1, 2]] }
        equation.reaction = 1e4
        eigen.count = 6";
    let exact = [0.0, 1.0 / 2.25, 1.0, 1.0 + 1.0 / 2.25, 4.0 / 2.25, 1.0 + 4.0 / 2.25]
        .map(|n| 1e4 + n * PI * PI);
    for tolerance in [1e-5, 3e-6, 1e-7] {
        assert_spectrum::<2>(text, tolerance, &exact);
    }
}
