//! Features that a cell or a step can pass over: in the laws of nonlinear problems, in capacities, and beside
//! the place where a number is read. Each right value is a closed form.

use hpadapt::Status;

use crate::solved::{assert_met, converged, ended};

/// The flux through a slab of thickness 1 is `∫ k du` between the temperatures of its sides.
#[test]
fn a_peak_a_jump_or_a_kink_of_a_conductivity_counts_in_the_flux() {
    let laws = [
        ("'k(u)'\ntables.k = [[0, 1], [19, 1], [20, 4], [21, 1], [70, 1]]", 73.0, 1e-4),
        ("'1 + 40 * exp(-(4 * (u - 23))^2)'", 70.0 + 10.0 * std::f64::consts::PI.sqrt(), 1e-4),
        ("'if(u < 0.4, 3, 1)'", 70.8, 1e-3),
        ("'k(u)'\ntables.k = [[0, 3], [1, 8], [4, 12], [10, 5], [70, 4]]", 356.5, 1e-6),
    ];
    for (law, flux, tolerance) in laws {
        let text = format!(
            "mesh.box = [[0, 1]]
             equation.diffusion = {law}
             boundary = [{{ on = 'xmin', dirichlet = 0 }}, {{ on = 'xmax', dirichlet = 70 }}]
             quantity = [{{ name = 'flux', flux = 'xmax', tolerance = {tolerance:e} }}]"
        );
        assert_met::<1>(&text, &[flux]);
    }
}

/// Of the 300 that come in, melting takes 100.
#[test]
fn no_step_passes_over_latent_heat() {
    let text = "mesh.box = [[0, 1]]
        equation = { diffusion = 1e3, capacity = 'c(u)' }
        tables.c = [[329, 1], [330, 101], [331, 1]]
        boundary = [{ on = 'xmin', neumann = 1 }]
        time = { end = 300, initial = 300 }
        quantity = [{ name = 'mean', take = 'mean', tolerance = 1e-2 }]";
    let mean = &assert_met::<1>(text, &[500.0]).quantities[0];
    assert!((mean.value - 500.0).abs() <= mean.error.unwrap());
}

/// With a light string, the frequency is that of the bead on two springs: `λ M = 1/a + 1/(1 − a)`.
#[test]
fn a_bead_on_a_string_is_found() {
    let text = "mesh.box = [[0, 1]]
        equation.capacity = 'if(abs(x - 0.29) < 5e-4, 1e6, 1)'
        boundary = [{ dirichlet = 0 }]
        eigen.count = 1
        adapt.tolerance = 1e-4";
    let value = converged::<1>(text, &[]).eigenvalues[0].value;
    assert!((1e3 * value * 0.29 * 0.71 - 1.0).abs() < 3e-3, "{value}");
}

/// Long after the start, the profile is a parabola that rises at 1 over the whole capacity of 1.2.
#[test]
fn a_thin_layer_of_capacity_stores_its_heat() {
    let text = "mesh.box = [[0, 1]]
        equation.capacity = 'if(abs(x - 0.41) < 1e-3, 101, 1)'
        boundary = [{ on = 'xmin', neumann = 1 }]
        time = { end = 240, initial = 0 }
        quantity = [{ name = 'mean', take = 'mean', tolerance = 1e-3 }]";
    assert_met::<1>(text, &[200.0]);
}

#[test]
fn an_even_warming_has_a_small_error() {
    let text = "mesh.box = [[0, 1]]
        equation.source = 2
        time = { end = 10, initial = 300 }
        quantity = [{ name = 'mean', take = 'mean', tolerance = 1e-3 }]";
    assert_eq!(assert_met::<1>(text, &[320.0]).tolerance, Some(1e-4));
}

#[test]
fn the_narrow_one_of_two_peaks_is_the_maximum() {
    let text = "mesh.box = [[0, 1], [0, 1]]
        equation.exact = 'exp(-40 * ((x - 0.7)^2 + (y - 0.3)^2)) + 1.3 * exp(-1e4 * ((x - 0.16)^2 + (y - 0.83)^2))'
        quantity = [{ name = 'peak', take = 'max', tolerance = 1e-3 }]";
    assert_met::<2>(text, &[1.3]);
}

#[test]
fn the_maximum_at_a_weak_point_source_is_infinite() {
    let text = "mesh.box = [[0, 1], [0, 1]]
        equation.source = 10
        boundary = [{ dirichlet = 0 }]
        point = [{ at = [0.2, 0.3], source = 1e-3 }]
        quantity = [{ name = 'peak', take = 'max', tolerance = 1e-2 }]";
    assert_eq!(ended::<2>(text, &[]).status, Status::Unbounded);
}

/// So near the corner the solution is the angle, which is half way on the diagonal.
#[test]
fn a_value_beside_a_jump_of_the_boundary_values_is_met() {
    let text = "mesh.box = [[0, 1], [0, 1]]
        boundary = [{ on = 'ymax', dirichlet = 1 }, { dirichlet = 0 }]
        quantity = [{ name = 'near', at = [0.002, 0.998], tolerance = 1e-3 }]";
    assert_met::<2>(text, &[0.5]);
}

/// It is the difference between the values on two sides, which are both zero.
#[test]
fn the_integral_of_a_gradient_allows_for_the_ramps_at_a_jump() {
    let text = "mesh.points = [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0.6], [1, 0.61]]
        mesh.cells = [[0, 1, 5], [0, 5, 4], [4, 5, 2], [4, 2, 3]]
        boundary = [{ where = 'y == 1', dirichlet = 1 }, { dirichlet = 0 }]
        quantity = [{ name = 'slope', of = 'gradient_x', take = 'integral', absolute = 1e-5 }]";
    assert_met::<2>(text, &[0.0]);
}

/// By Euler and Bernoulli, `λ = 4.730⁴ E h² / (12 ρ L⁴)`.
#[test]
fn a_slender_free_bar_does_not_stop_on_its_first_mesh() {
    let text = "mesh.box = [[0, 1], [0, 0.002]]
        elasticity = { young = 1, density = 1, poisson = 0.3, plane = 'stress' }
        eigen.count = 4
        adapt.tolerance = 0.1";
    let value = converged::<2>(text, &[]).eigenvalues[3].value;
    assert!((value / (500.56 * 4e-6 / 12.0) - 1.0).abs() < 0.125, "{value}");
}

/// Bratu's problem has its fold at 3.51383, and a coarse mesh has it a little later.
#[test]
fn just_past_a_fold_nothing_converges() {
    let text = "mesh.box = [[0, 1]]
        equation.source = '3.515 * exp(u)'
        boundary = [{ dirichlet = 0 }]
        adapt.tolerance = 0.1";
    assert_ne!(ended::<1>(text, &[]).status, Status::Converged);
}

/// Lamé's ring with the radii 1 and 2 has the stresses `−p` and `5p/3` at its bore.
#[test]
fn the_stresses_at_a_bore_on_a_plane_of_symmetry_are_met() {
    let text = "mesh.points = [[1, 0], [2, 0], [0, 2], [0, 1]]
        mesh.cells = [[0, 1, 2, 3]]
        mesh.face_groups = { bore = [[0, 3]], rim = [[1, 2]], level = [[0, 1]], upright = [[2, 3]] }
        curve = [{ on = 'bore', circle = { center = [0, 0], radius = 1 } }, { on = 'rim', circle = { center = [0, 0], radius = 2 } }]
        elasticity = { young = 1e6, poisson = 0.45 }
        boundary = [
          { on = 'upright', displacement = [0, 'free'] },
          { on = 'level', displacement = ['free', 0] },
          { on = 'bore', pressure = 1 },
        ]
        quantity = [
          { name = 'radial', of = 'stress_xx', at = [1, 0], tolerance = 1e-3 },
          { name = 'hoop', of = 'stress_yy', take = 'max', tolerance = 1e-3 },
        ]";
    assert_met::<2>(text, &[-1.0, 5.0 / 3.0]);
}

/// The pieces of a flat triangle taper, and look stout in the mean. Beam theory gives `q² L⁵ / (20 E I)`.
#[test]
fn a_beam_of_two_flat_triangles_shows_its_error() {
    let text =
        "mesh = { points = [[0, 1], [400, 1], [400, 0], [0, 0]], cells = [[1, 2, 3], [0, 1, 3]] }
        elasticity = { young = 1e10, poisson = 0.2, force = [0, -1] }
        boundary = [{ where = 'x == 0', displacement = [0, 0] }]
        adapt.tolerance = 0.1";
    let beam = 400_f64.powi(5) * 12.0 * (1.0 - 0.04) / (20.0 * 1e10);
    let deficit = 1.0 - converged::<2>(text, &[]).energy / beam;
    assert!(deficit.abs() < 0.125_f64.powi(2), "{deficit}");
}

/// A slope holds most of the energy, so that the first estimate is near a tolerance although no cell resolves the peak.
#[test]
fn a_peak_that_no_cell_resolves_is_not_underrated() {
    fn effectivity<const D: usize>(peak: &str, on_ymin: &str) -> f64 {
        let text = format!(
            "mesh = {{ box = {:?}, cells = {:?} }}\nequation.exact = '10 * x + {peak}'\nadapt.tolerance = 0.9
             boundary = [{{ on = 'ymin', {on_ymin} = 'exact' }}, {{ dirichlet = 'exact' }}]",
            [[0, 1]; D], [1; D]
        );
        let history = converged::<D>(&text, &[]).history;
        assert_eq!(history.len(), 1);
        history[0].estimate.unwrap() / history[0].error.unwrap()
    }
    let ratios = [
        effectivity::<2>("exp(-600 * ((x - 0.49)^2 + (y - 0.5)^2))", "dirichlet"),
        effectivity::<3>("exp(-100 * ((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2))", "dirichlet"),
        effectivity::<2>("0.003 * (y + 0.003) / ((x - 0.5)^2 + (y + 0.003)^2)", "neumann"),
        effectivity::<2>("0.008 * (y + 0.008) / ((x - 0.44)^2 + (y + 0.008)^2)", "dirichlet"),
    ];
    assert!(ratios.iter().all(|ratio| (0.8..3.0).contains(ratio)), "{ratios:?}");
}

#[test]
fn a_peak_is_found_whose_source_vanishes_at_the_samples() {
    let text = "mesh = { box = [[0, 1]], cells = [2] }
        equation = { reaction = 3900, exact = '200 * sin(2 * x - 0.11) + 50 * exp(-740 * (x - 0.6353)^2)' }
        adapt.tolerance = 0.03";
    let history = converged::<1>(text, &[]).history;
    assert!(history[0].error.unwrap() > 0.1 && history.last().unwrap().error.unwrap() <= 0.03);
}

/// The source is nearly the reaction times the solution, so its smooth part is far larger than any error.
#[test]
fn a_peak_does_not_hide_behind_a_strong_reaction() {
    let text = "mesh = { box = [[0, 1], [0, 1]], cells = [1, 2] }
        equation.reaction = '3000 * (1 + x^2)'
        equation.exact = '4 * sin(2 * y - 0.4 * x + 1.5) + 1 / (1 + 676 * ((x - 0.545)^2 + (y - 0.889)^2))'
        adapt.tolerance = 0.9";
    let history = converged::<2>(text, &[]).history;
    let ratio = history[0].estimate.unwrap() / history[0].error.unwrap();
    assert!(history.len() == 1 && (0.9..3.0).contains(&ratio), "{ratio}");
}

/// The adjoint of this flux is constant, so only the quadrature of the source can spoil it.
#[test]
fn a_flux_waits_for_the_total_of_a_narrow_source() {
    let text = "mesh = { box = [[0, 1]], cells = [2] }
        equation = { diffusion = 0.445, exact = '-0.0283 * sin(2 * x - 2.232) + 0.00123388 * exp(-84681 * (x - 0.4435)^2)' }
        boundary = [{ on = 'xmax', neumann = 'exact' }, { dirichlet = 'exact' }]
        quantity = [{ name = 'flux', flux = 'xmin', absolute = 1.5e-11 }]";
    assert_met::<1>(text, &[0.445 * 2.0 * 0.0283 * 2.232_f64.cos()]);
}

/// The laws act on the peak too, although no cell shows it yet.
#[test]
fn a_flux_allows_for_what_a_nonlinear_law_makes_of_an_unresolved_peak() {
    let text = "mesh = { box = [[0, 1.01]], cells = [1] }
        equation.diffusion = '12000 / u'
        equation.reaction = '1.66e-7 * u^3'
        equation.exact = '600 + 150 * (sin(3.4555 * x + 1) + exp(-1460 * (x - 0.82214)^2))'
        quantity = [{ name = 'flux', flux = 'xmin', absolute = 5.5 }]";
    let (value, slope) = (600.0 + 150.0 * 1_f64.sin(), 150.0 * 3.4555 * 1_f64.cos());
    assert_met::<1>(text, &[-12000.0 / value * slope]);
}

/// On the neutral axis only the shear is left, and in the layer at the clamped end that changes its sign.
#[test]
fn the_least_stress_in_a_beam_is_sought_between_the_samples() {
    let text = "mesh.points = [[102.88215, 1.62931], [189, 0], [92.1942, 0.965937], [0, 0], [189, 0.755919], [0, 0.877628], [112.077, 0], [189, 1.62931], [0, 1.62931]]
        mesh.cells = [[5, 2, 0, 8], [3, 6, 2, 5], [6, 1, 4, 2], [2, 4, 7, 0]]
        elasticity = { young = 210000, poisson = 0.2525 }
        boundary = [{ where = 'x == 0', displacement = [0, 0] }, { where = 'x == 189', traction = [0, -0.0372] }]
        quantity = [{ name = 'least', of = 'von_mises', take = 'min', absolute = 0.00925 }]";
    assert_met::<2>(text, &[0.0]);
}
