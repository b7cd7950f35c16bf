//! Slender parts, temperatures in kelvin, high contrasts and thin layers, each against its right value.

use hpadapt::files::ProblemFile;
use hpadapt::{Budget, Outcome, Status};

fn file<const D: usize>(text: &str) -> ProblemFile<D> {
    ProblemFile::parse(text, "part.toml").unwrap()
}

fn run<const D: usize>(text: &str, tolerance: f64) -> Outcome<D> {
    let mut file = file::<D>(text);
    file.settings.tolerance = tolerance;
    if file.time.is_some() { file.heat().unwrap().run() } else { file.adapt().unwrap().run() }
        .unwrap()
}

#[track_caller]
fn converged<const D: usize>(text: &str, tolerance: f64) -> Outcome<D> {
    let outcome = run(text, tolerance);
    assert_eq!(outcome.status(), Status::Converged, "at {tolerance}");
    let error = outcome.history().last().unwrap().error;
    assert!(error.is_none_or(|error| error <= 1.25 * tolerance), "{error:?} at {tolerance}");
    outcome
}

/// By Galerkin orthogonality the squared relative error is the relative deficit of the energy.
#[track_caller]
fn assert_honest<const D: usize>(outcome: &Outcome<D>, energy: f64, tolerance: f64) {
    let error = (1.0 - outcome.solution().energy() / energy).abs().sqrt();
    assert!(error <= 1.25 * tolerance, "an error of {error} at {tolerance}");
}

fn value<const D: usize>(outcome: &Outcome<D>, point: [f64; D]) -> f64 {
    outcome.solution().field().value(point).unwrap()
}

fn flux<const D: usize>(outcome: &Outcome<D>, side: &str) -> f64 {
    outcome.solution().boundary_fluxes().unwrap().through(side).unwrap()[0].abs()
}

fn cantilever(sides: [f64; 2], young: f64, poisson: f64, shear: f64) -> String {
    format!(
        "mesh.box = [[0, {}], [0, {}]]
         elasticity = {{ young = {young}, poisson = {poisson} }}
         boundary = [{{ on = 'xmin', displacement = [0, 0] }}, {{ on = 'xmax', traction = [0, {shear}] }}]",
        sides[0], sides[1]
    )
}

fn steel_sheet(thickness: f64) -> String {
    format!(
        "mesh.box = [[0, 1], [0, 1], [0, {thickness}]]
         elasticity = {{ young = 210e9, poisson = 0.3, force = [0, 0, -77000] }}
         boundary = [{{ on = 'xmin', displacement = [0, 0, 0] }}]"
    )
}

/// Saint-Venant's solution bounds the first energy from above. The second is NGSolve's, by a mixed method.
#[test]
fn a_slender_and_a_rubber_cantilever_do_not_stop_while_they_lock() {
    for tolerance in [0.1, 0.03, 0.01] {
        assert_honest(
            &converged::<2>(&cantilever([300.0, 1.0], 1.0, 0.2, -1.0), tolerance),
            1.0368e8 + 864.0,
            tolerance,
        );
        assert_honest(
            &converged::<2>(&cantilever([40.0, 10.0], 2.0, 0.499999, 1e-3), tolerance),
            0.0099367,
            tolerance,
        );
    }
}

/// Odd degrees gain next to nothing there, so three added ones seem to fall fast. The energy is from a run to 1e-4.
#[test]
fn the_clamped_corners_of_rubber_keep_their_tail_on_tall_cells() {
    let block = "mesh = { box = [[0, 0.77976], [0, 0.361]], cells = [7, 1] }
         elasticity = { young = 210000, poisson = 0.499787 }
         boundary = [{ on = 'xmin', displacement = [0, 0] }, { on = 'ymax', traction = [0, -1360] }]";
    for tolerance in [0.05, 0.03, 0.02, 0.015] {
        assert_honest(&converged::<2>(block, tolerance), 38.392989, tolerance);
    }
}

/// Both energies are from finer runs.
#[test]
fn a_plate_and_a_thin_sheet_bend_under_their_weight() {
    assert_honest(&converged::<3>(&steel_sheet(0.01), 0.05), 1.57635, 0.05);
    assert_honest(&converged::<3>(&steel_sheet(5e-4), 0.1), 31.2, 0.1);
}

#[test]
fn a_wave_that_the_first_mesh_cannot_carry_is_found() {
    let text = "mesh.box = [[0, 1]]
        constants.k = 34.5
        boundary = [{ dirichlet = 0 }]
        [equation]
        reaction = '-k^2'
        source = 'x * (1 - x)'
        exact = '2 / k^4 * (cos(k * (x - 0.5)) / cos(k / 2) - 1) - x * (1 - x) / k^2'";
    for tolerance in [0.1, 0.03, 1e-3] {
        assert!(converged::<1>(text, tolerance).history().last().unwrap().error.is_some());
    }
}

/// The bounds on the energies are from finer runs.
#[test]
fn what_is_out_of_reach_is_met_honestly_or_named() {
    let contact = "mesh.box = [[-0.5, 0.5], [-0.5, 0.5]]
        equation.source = 1
        region = [{ where = 'x * y > 0', diffusion = 1e5 }]
        boundary = [{ on = 'xmin', dirichlet = 0 }]";
    let outcome = run::<2>(contact, 0.03);
    let obstacle = outcome.obstacle().unwrap();
    assert_eq!(outcome.status(), Status::Stalled);
    assert!(
        obstacle.point.iter().all(|x| x.abs() < 1e-6) && obstacle.to_string().contains("contact")
    );

    let slanted = "mesh.box = [[0, 1], [0, 1]]
        equation.diffusion = [[61591.993211804474, 240411.06708301662], [240411.06708301662, 938409.0067881955]]
        boundary = [{ on = 'xmin', dirichlet = 0 }, { on = 'xmax', dirichlet = 1 }]";
    assert!(converged::<2>(slanted, 0.1).solution().energy() < 1.43277 * (1.0 + 0.125 * 0.125));
}

/// Runs in degrees Celsius and in kelvin, and returns the first.
#[track_caller]
fn in_both_scales<const D: usize>(text: &str, tolerance: f64) -> Outcome<D> {
    let [celsius, kelvin] = [0.0, 293.15]
        .map(|air| converged::<D>(&format!("constants.air = {air}\n{text}"), tolerance));
    let sizes =
        |outcome: &Outcome<D>| Vec::from_iter(outcome.history().iter().map(|step| step.dofs));
    assert_eq!(sizes(&celsius), sizes(&kelvin));
    assert!((value(&kelvin, [0.0; D]) - value(&celsius, [0.0; D]) - 293.15).abs() < 1e-6);
    celsius
}

#[test]
fn the_zero_of_the_temperature_changes_nothing() {
    // `u = air + 2 cosh(28 (1 − x)) / cosh 28`.
    let fin = "mesh.box = [[0, 1]]
        equation = { reaction = 784, source = '784 * air' }
        boundary = [{ on = 'xmin', dirichlet = 'air + 2' }]";
    assert!((flux(&in_both_scales::<1>(fin, 0.01), "xmin") - 56.0).abs() < 0.05);

    // By a series of eigenfunctions.
    let chip = "mesh.box = [[0, 1], [0, 1]]
        equation = { diffusion = 10, source = 'if(max(x, y) < 0.05, 1000, 0)' }
        boundary = [{ robin = { coefficient = 100, value = '100 * air' } }]";
    assert!((value(&in_both_scales(chip, 1e-3), [0.02, 0.02]) - 0.116984).abs() < 1e-4);
}

#[test]
fn nor_does_it_in_time() {
    // By the Green's function of the half plane.
    let pulse = "mesh.box = [[0, 0.1], [0, 0.1]]
        equation.capacity = 2e6
        boundary = [{ on = 'ymax', neumann = '1e5 * exp(-(x / 5e-4)^2)' }]
        time = { end = 0.1, initial = 'air' }";
    assert!((value(&in_both_scales(pulse, 1e-2), [0.0, 0.1]) - 22.7007).abs() < 0.1);
}

#[test]
fn a_constant_solution_stops_at_once() {
    let text = "mesh.box = [[0, 1], [0, 1]]
        boundary = [{ robin = { coefficient = 10, value = 2931.5 } }]";
    assert_eq!(converged::<2>(text, 1e-6).history().len(), 1);
}

/// The energy norm gives this solution no size.
#[test]
fn a_constant_solution_under_a_negative_reaction_is_not_refused() {
    let text = "mesh.box = [[0, 20.1]]
        equation = { diffusion = 0.0595, reaction = -0.027, source = 1 }";
    assert!((0.027 * value(&converged(text, 1e-4), [7.0]) + 1.0).abs() < 1e-10);
}

#[test]
fn a_stiff_robin_condition_is_as_good_as_a_fixed_value() {
    let text = "mesh.box = [[0, 1], [0, 1]]
        boundary = [{ on = 'ymax', robin = { coefficient = 1e8, value = 1e10 } }, { dirichlet = 0 }]";
    // Four such lids add up to 100 everywhere.
    assert!((value(&converged(text, 1e-3), [0.5, 0.5]) - 25.0).abs() < 0.01);
}

/// The run grades toward the film first. What is then left at the corners is a wave along it, which moves a whole stack of thin cells.
#[test]
fn a_stiff_film_that_meets_a_held_side_is_not_underrated() {
    let text = "mesh = { box = [[0, 0.785], [0, 1.1]], cells = [2, 2] }
        equation.diffusion = 0.521
        boundary = [{ on = 'xmax', robin = { coefficient = 10420000, value = 16776200 } }, { dirichlet = 0 }]";
    let limit = converged::<2>(text, 3e-3).solution().energy();
    for tolerance in [0.1, 0.03] {
        let outcome = converged::<2>(text, tolerance);
        let error = ((limit - outcome.solution().energy()) / outcome.solution().variation()).sqrt();
        assert!(error <= 1.25 * tolerance, "{error} at {tolerance}");
    }
}

#[test]
fn poor_conditioning_is_not_taken_for_singularity() {
    let near_resonance = "mesh.box = [[0, 1]]
        equation = { reaction = -9.8695, source = 1 }
        boundary = [{ dirichlet = 0 }]";
    let exact = (1.0 / (9.8695_f64.sqrt() / 2.0).cos() - 1.0) / 9.8695;
    assert!((value(&converged(near_resonance, 0.01), [0.5]) / exact - 1.0).abs() < 0.01);

    let sliver = "mesh.points = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 1e-7]]
        mesh.cells = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
        equation.source = 1
        boundary = [{ where = 'abs(x - 0.5) > 0.5 - 1e-9', dirichlet = 0 }]";
    assert!((value(&converged(sliver, 1e-3), [0.5, 0.5]) - 0.125).abs() < 1e-5);

    let floating_electrode = "mesh = { box = [[0, 4e-6], [0, 1e-5]], cells = [4, 2] }
        equation.diffusion = 8.854e-12
        region = [{ where = 'abs(x - 1.5e-6) < 0.5e-6', diffusion = 8.854e4 }]
        boundary = [{ on = 'xmin', dirichlet = 0 }, { on = 'xmax', dirichlet = 1 }]";
    assert!((value(&converged(floating_electrode, 1e-3), [1.5e-6, 5e-6]) - 1.0 / 3.0).abs() < 1e-4);
}

#[test]
fn a_film_inside_a_cell_has_its_resistance() {
    let rest = "equation.diffusion = 'if(abs(x - 0.0123) < 0.5e-6, 0.01, 400)'
        boundary = [{ on = 'xmin', dirichlet = 100 }, { on = 'xmax', dirichlet = 20 }]";
    let per_area = 80.0 / ((0.02 - 1e-6) / 400.0 + 1e-6 / 0.01);
    let rod = converged::<1>(&format!("mesh.box = [[0, 0.02]]\n{rest}"), 1e-3);
    assert!((flux(&rod, "xmin") / per_area - 1.0).abs() < 2e-6);
    let strip = converged::<2>(&format!("mesh.box = [[0, 0.02], [0, 0.01]]\n{rest}"), 1e-3);
    assert!((flux(&strip, "xmin") / (0.01 * per_area) - 1.0).abs() < 2e-6);
    assert!(strip.solution().dofs() < 2000);
}

#[test]
fn an_inclusion_that_crosses_cells_costs_few_unknowns() {
    let text = "mesh.box = [[0, 1], [0, 1]]
        constants = { k = '1 / 720', s = '(x - 0.423)^2 + (y - 0.403)^2', a = '0.076^2' }
        [equation]
        source = 0
        diffusion = 'if(s < a, k, 1)'
        exact = '(x - 0.423) * if(s < a, 2 / (1 + k), 1 + (1 - k) / (1 + k) * a / s)'";
    assert!(converged::<2>(text, 0.1).solution().dofs() < 2500);
}

#[test]
fn two_outflow_layers_meet_in_a_corner() {
    let text = "mesh.box = [[1, 2], [1, 2]]
        constants = { a = 'exp((x^2 - 4) / 3.2e-5)', b = 'exp((y^2 - 4) / 3.2e-5)' }
        [equation]
        diffusion = 1.6e-5
        convection = ['x', 'y']
        source = 'a * (1 - b) + b * (1 - a)'
        exact = '(1 - a) * (1 - b)'";
    assert!(converged::<2>(text, 1e-3).history().len() < 12);
}

#[test]
fn a_run_that_is_out_of_memory_keeps_its_last_solution() {
    let text = "mesh.box = [[0, 1], [0, 1], [0, 1]]
        equation = { reaction = -400, source = 'exp(-200 * ((x - 0.3)^2 + (y - 0.4)^2 + (z - 0.6)^2))' }
        boundary = [{ dirichlet = 0 }]";
    let outcome =
        file::<3>(text).adapt().unwrap().budget(Budget::new().memory(40 << 20)).run().unwrap();
    assert_eq!(outcome.status(), Status::MaxMemory);
    assert_eq!(outcome.solution().dofs(), outcome.history().last().unwrap().dofs);
}

#[test]
fn a_step_that_does_not_fit_into_memory_gives_way_to_a_more_modest_one() {
    let text = "mesh.box = [[0, 1], [0, 1], [0, 1]]
        equation = { diffusion = '2 + x * y', source = 'exp(-200 * ((x - 0.3)^2 + (y - 0.4)^2 + (z - 0.6)^2))' }
        boundary = [{ dirichlet = 0 }]";
    let within = |budget| file::<3>(text).adapt().unwrap().budget(budget).run().unwrap();
    // Only a budget between the needs of the modest step and the bold one shows it.
    let parted = |megabytes: usize| {
        let tight = within(Budget::new().memory(megabytes << 20));
        let ample = within(Budget::new().steps(tight.history().len()));
        assert_eq!(tight.status(), Status::MaxMemory);
        let parting =
            tight.history().iter().zip(ample.history()).position(|(a, b)| a.dofs != b.dofs)?;
        Some((tight, ample, parting))
    };
    let (tight, ample, parting) = (10..24).find_map(parted).unwrap();
    let (before, modest) = (&tight.history()[parting - 1], &tight.history()[parting]);
    assert!(modest.dofs < ample.history()[parting].dofs && modest.estimate < before.estimate);
}

/// The square of the wave number is within half a percent of an eigenvalue that the source does not excite, but the mesh does.
#[test]
fn a_resonant_mode_that_only_the_mesh_excites_counts_in_the_estimate() {
    let text = "mesh.points = [[1, 0.5770229], [1, 0.1964333], [0, 0.5770229], [0, 0.5893], [0, 0.1964333], [1, 0.5401917], [0, 0.5401917], [1, 0], [0, 0.3928667], [1, 0.5893], [0, 0], [1, 0.3928667]]
        mesh.cells = [[5, 11, 8], [0, 6, 2], [9, 0, 2], [7, 4, 10], [4, 8, 1], [1, 11, 8], [5, 8, 6], [1, 7, 4], [5, 0, 6], [9, 3, 2]]
        equation.reaction = -600.25
        equation.exact = '(2 * (cos(24.5 * (x - 0.5)) / cos(12.25) - 1) / 600.25 - x * (1 - x)) / 600.25'
        boundary = [{ where = 'x < 1e-9 or x > 1 - 1e-9', dirichlet = 0 }, { neumann = 0 }]";
    let outcome = converged::<2>(text, 0.1);
    assert!(outcome.history().iter().any(|step| step.dofs > 1000 && step.error > Some(0.2)));
}

#[test]
fn a_stout_cell_of_degree_one_has_no_end_layer() {
    let text = "mesh = { box = [[0, 3], [0, 1]], cells = [1, 1] }
        adapt.degree = 1
        elasticity = { young = 1, poisson = 0 }
        boundary = [{ on = 'xmin', displacement = [0, 0] }, { on = 'xmax', traction = [1, 0] }]";
    assert_eq!(converged::<2>(text, 1e-6).history().len(), 1);
}

#[test]
fn a_part_on_a_hinge_is_not_held_by_its_clamped_neighbour() {
    let text = "mesh.points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 1], [2, 2], [1, 2]]
        mesh.cells = [[0, 1, 2, 3], [2, 4, 5, 6]]
        elasticity = { young = 1, poisson = 0.3, force = [0, -1] }
        boundary = [{ where = 'x < 1e-9', displacement = [0, 0] }]";
    crate::solved::assert_refused::<2>(text, "motion free");
}

#[cfg(target_os = "linux")]
#[test]
fn the_resident_memory_keeps_to_the_budget() {
    const MEGABYTES: f64 = 150.0;
    let text = "mesh.box = [[0, 1], [0, 1], [0, 1]]
        equation = { reaction = -1600, source = 'exp(-200 * ((x - 0.3)^2 + (y - 0.4)^2 + (z - 0.6)^2))' }
        boundary = [{ dirichlet = 0 }]";
    let desk = crate::command::Desk::new().with("part.toml", text);
    let mut command =
        desk.command(&format!("solve part.toml --max-memory {MEGABYTES} --threads 1 --json"));
    let json = std::fs::File::create(desk.0.path().join("json")).unwrap();
    let (mut child, mut peak) = (command.stdout(json).spawn().unwrap(), 0.0);
    while child.try_wait().unwrap().is_none() {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kilobytes =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
        peak = kilobytes.map_or(peak, |number| number.parse::<f64>().unwrap() / 1e3);
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    assert!(desk.read("json").contains("max-memory"));
    assert!(20.0 < peak && peak <= 1.25 * MEGABYTES, "{peak} MB");
}

/// The coordinates have lost six digits, and the true error must not chase that noise through the cells.
#[test]
fn a_patch_test_far_from_the_origin_samples_its_exact_solution_sparingly() {
    use hpadapt::{Adapt, Coefficient, Condition, Equation, Mesh, On, Problem, Strategy};
    use std::sync::atomic::{AtomicUsize, Ordering};
    static SAMPLES: AtomicUsize = AtomicUsize::new(0);
    let plane = |[x, y]: [f64; 2]| (x - 1e6) + 2.0 * (y - 1e6);
    let counted = move |point| {
        SAMPLES.fetch_add(1, Ordering::Relaxed);
        plane(point)
    };
    let problem = Problem::new(Equation::new())
        .boundary(On::all(), Condition::dirichlet(plane))
        .exact(counted, [1.0, 2.0].map(Coefficient::from));
    let mesh = Mesh::from_box([[1e6, 1e6 + 1.0]; 2], [16, 16]).unwrap().with_degree(1).unwrap();
    let outcome =
        Adapt::new(problem, mesh).strategy(Strategy::named("none").unwrap()).run().unwrap();
    assert!(outcome.history()[0].error.unwrap() < 1e-8);
    assert!((256..256 * 2000).contains(&SAMPLES.load(Ordering::Relaxed)), "{SAMPLES:?}");
}

#[test]
fn a_film_of_high_contrast_is_not_followed_by_high_degrees() {
    let text = "mesh.box = [[0, 0.741]]
        constants = { a = 0.473499, w = 1.24488e-5, k = 1.3664784e-3, s = 'min(max(x - a, 0), w)' }
        [equation]
        source = 0
        diffusion = 'if(x > a and x < a + w, k, 60.7)'
        exact = '(x - s) / 60.7 + s / k'";
    for tolerance in [0.1, 0.03, 0.02, 0.01, 7e-3, 3e-3, 1e-3, 2e-4] {
        converged::<1>(text, tolerance);
    }
}

#[test]
fn a_stiff_robin_condition_may_have_data_that_vary() {
    let text = "mesh = { box = [[0, 1.65], [0, 0.64]], cells = [3, 2] }
        equation.exact = 'exp(-8 * x) * cos(8 * y + 1)'
        boundary = [{ robin = { coefficient = 1e8, value = 'exact' } }]";
    converged::<2>(text, 0.01);
}

/// A cantilever of height 1 under its weight, and its energy `q² L⁵ / (20 E I)` by beam theory.
fn beam_of_triangles(length: f64) -> (String, f64) {
    let points: Vec<_> =
        (0..18).map(|i| [f64::from(i / 3) * length / 5.0, f64::from(i % 3) / 2.0]).collect();
    let corners = (0..15).filter(|i| i % 3 < 2);
    let cells: Vec<_> = corners.flat_map(|i| [[i, i + 3, i + 4], [i, i + 4, i + 1]]).collect();
    let text = format!(
        "mesh = {{ points = {points:?}, cells = {cells:?} }}
         elasticity = {{ young = 1, poisson = 0, force = [0, -1] }}
         boundary = [{{ where = 'x < 1e-9', displacement = [0, 0] }}]"
    );
    (text, 12.0 * length.powi(5) / 20.0)
}

#[test]
fn a_slender_beam_of_flat_triangles_does_not_give_back_the_degrees_that_unlock_it() {
    let (text, energy) = beam_of_triangles(120.0);
    assert_honest(&converged::<2>(&text, 0.02), energy, 0.02);
}

#[test]
fn rubber_on_cut_triangles_does_not_end_the_correction_early() {
    let text = "mesh.points = [[0, 4.24], [0, 2.12], [14.9248, 0], [14.9248, 4.24], [14.9248, 2.12], [0, 0]]
        mesh.cells = [[4, 5, 2], [4, 3, 1], [1, 4, 5], [1, 3, 0]]
        elasticity = { young = 210000, poisson = 0.49999244 }
        boundary = [{ where = 'x < 1e-9', displacement = [0, 0] }, { where = 'y > 4.2399', traction = [0, -143] }]";
    // The energy of a run to 2e-3.
    let outcome = converged::<2>(text, 0.01);
    assert!(outcome.solution().mesh().cell_count() > 4);
    assert_honest(&outcome, 505.6016, 0.01);
}

#[test]
fn a_sharp_tip_at_a_clamped_corner_does_not_hide_the_end_layer() {
    let text = "mesh.points = [[0, 0], [259, 0], [463, 0], [0, 2.05], [250, 1.94], [463, 1.89], [0, 3.734], [202, 3.734], [463, 3.734]]
        mesh.cells = [[4, 6, 3], [4, 0, 1], [2, 4, 5], [0, 4, 3], [5, 8, 4], [2, 1, 4], [7, 4, 8], [6, 4, 7]]
        elasticity = { young = 1, poisson = 0.18 }
        boundary = [{ where = 'x < 1e-9', displacement = [0, 0] }, { where = 'y > 3.7339', traction = [0, -1e-3] }]";
    let [loose, tight] =
        [0.01, 2e-3].map(|tolerance| converged::<2>(text, tolerance).solution().energy());
    assert!(loose > tight * (1.0 - 0.01 * 0.01));
}

/// There is no corner where this tip lies, but its neighbours hang on its sides.
#[test]
fn nor_does_one_in_the_middle_of_a_clamped_end() {
    let text = "mesh.points = [[0, 1], [43.06, 1], [87.8, 0.403], [37.44, 0], [0, 0.5075], [87.8, 1], [37.82, 0.4607], [0, 0], [87.8, 0]]
        mesh.cells = [[7, 3, 4], [6, 2, 5, 1], [3, 6, 4], [4, 6, 1, 0], [3, 8, 2, 6]]
        elasticity = { young = 210000, poisson = 0.3576 }
        boundary = [{ where = 'x == 0', displacement = [0, 0] }, { where = 'x > 87.79', traction = [0, -1] }]";
    let [loose, tight] =
        [0.01, 1e-3].map(|tolerance| converged::<2>(text, tolerance).solution().energy());
    assert!(loose > tight * (1.0 - 0.01 * 0.01));
}

#[test]
fn slanted_anisotropy_on_irregular_triangles_is_not_underrated() {
    let text = "mesh.points = [[0, 0], [0.417, 0], [0.834, 0], [0, 0.506], [0.372, 0.409], [0.834, 0.439], [0, 1.116], [0.469, 0.985], [0.834, 0.979], [0, 1.53], [0.469, 1.53], [0.834, 1.53]]
        mesh.cells = [[1, 2, 4], [3, 4, 7], [3, 1, 4], [5, 4, 2], [3, 6, 7], [7, 6, 9], [9, 10, 7], [10, 11, 8], [5, 4, 8], [10, 7, 8], [7, 4, 8], [1, 3, 0]]
        equation.diffusion = [[20550.444887536676, 84010.10477575037], [84010.10477575037, 343450.5551124633]]
        equation.source = 1
        boundary = [{ where = 'x < 1e-9', dirichlet = 0 }]";
    // The energy on 40 000 unknowns, which lies below the true one.
    assert!(converged::<2>(text, 0.1).solution().energy() > 0.13236 * (1.0 - 0.1 * 0.1));
}

#[test]
fn layers_that_taper_toward_a_corner_are_not_underrated() {
    // The energies are from runs to 3e-3.
    let cases = [
        (
            [0.541, 0.636],
            [241.10301677949928, 264.2825065026015, 291.8969832205007],
            "neumann",
            0.095898,
        ),
        (
            [0.574, 1.15],
            [9.959423302508442, 17.100898908268537, 33.64057669749156],
            "dirichlet",
            7.9592,
        ),
    ];
    for ([width, height], [xx, xy, yy], condition, energy) in cases {
        for (cells, tolerance) in [(1, 0.14), (1, 0.1), (2, 0.1), (2, 0.05)] {
            let text = format!(
                "mesh = {{ box = [[0, {width}], [0, {height}]], cells = [{cells}, {cells}] }}
                 equation.diffusion = [[{xx}, {xy}], [{xy}, {yy}]]
                 boundary = [{{ on = 'xmin', dirichlet = 0 }}, {{ on = 'xmax', {condition} = 1 }}]"
            );
            assert_honest(&converged::<2>(&text, tolerance), energy, tolerance);
        }
    }
}

#[test]
fn a_beam_that_is_too_slender_for_double_precision_does_not_converge_falsely() {
    let mut short = 0;
    for length in [1000.0, 2000.0, 4000.0, 10_000.0] {
        let (text, energy) = beam_of_triangles(length);
        match file::<2>(&text)
            .adapt()
            .unwrap()
            .tolerance(0.1)
            .budget(Budget::new().dofs(5000))
            .run()
        {
            Ok(outcome) if outcome.status() == Status::Converged => {
                assert_honest(&outcome, energy, 0.1)
            }
            Ok(_) => short += 1,
            Err(error) => {
                assert!(error.to_string().contains("double precision"), "{error}");
                short += 1;
            }
        }
    }
    assert!(short > 0);
}

#[test]
fn a_narrow_source_on_a_smooth_solution_is_not_underrated() {
    let text = "mesh.box = [[0, 1], [0, 1]]
        mesh.cells = [1, 2]
        equation.exact = '2.34 * log((x - 0.4466)^2 + (y - 0.7915)^2 + 0.00165) - 195 * sin(0.758 * x + 1.852 * y - 4.266)'";
    converged::<2>(text, 0.03);
}

/// Two steps without a gain make the run ask which cells can still be split, and some at the film are whole triangles.
#[test]
fn a_film_across_flat_triangles_is_followed_through_a_setback() {
    let text = "equation.diffusion = 'if(x >= 0.00920414 and x < 0.0128843, 182.52216, 135)'
        boundary = [{ on = 'xmin', dirichlet = 20 }, { on = 'xmax', dirichlet = 100 }]
        adapt.tolerance = 0.1
        [mesh]
        points = [[0, 0.00580448], [0, 0.00507892], [0, 0.0057591325], [0.0187, 0.00507892], [0, 0], [0, 0.00290224],
            [0.0187, 0.0057591325], [0.0187, 0.00580448], [0.0187, 0.00562309], [0.0187, 0], [0.0187, 0.00290224], [0, 0.00562309]]
        cells = [[8, 11, 1], [7, 2, 0], [2, 11, 6], [10, 4, 9], [8, 11, 6], [10, 3, 1], [8, 1, 3], [1, 5, 10], [2, 6, 7], [4, 10, 5]]
        face_groups.xmin = [[11, 1], [2, 0], [2, 11], [1, 5], [4, 5]]
        face_groups.xmax = [[10, 9], [8, 6], [10, 3], [8, 3], [6, 7]]";
    let outcome = file::<2>(text).adapt().unwrap().budget(Budget::new().steps(8)).run().unwrap();
    let estimates: Vec<f64> = outcome.history().iter().map(|step| step.estimate.unwrap()).collect();
    assert!(estimates.windows(3).any(|three| three[1].min(three[2]) > three[0]), "{estimates:?}");
    let resistance = (0.0187 - 0.00368016) / 135.0 + 0.00368016 / 182.52216;
    assert_honest(&outcome, 80.0 * 80.0 * 0.00580448 / resistance, estimates[estimates.len() - 1]);
}
