//! What problem files can state.

use hpadapt::files::{AnyProblemFile, ProblemFile};
use hpadapt::{Adapt, Mesh, Outcome, Status};

const SQUARE: &str = "[mesh]\nbox = [[0, 1], [0, 1]]\n";

fn solve<const D: usize>(text: &str) -> Outcome<D> {
    let file = ProblemFile::parse(text, "meshes/test.toml").unwrap();
    assert_eq!(file.warnings, [""; 0]);
    file.adapt().unwrap().run().unwrap()
}

/// The true error of the first solve, which is rounding if `exact` lies in the space.
fn first_error<const D: usize>(text: &str) -> f64 {
    solve::<D>(&format!("{text}\n[adapt]\nstrategy = 'none'")).history()[0].error.unwrap()
}

#[test]
fn a_file_of_version_1_is_read() {
    let file = ProblemFile::<2>::load("tests/fixtures/problems/version-1.toml").unwrap();
    assert_eq!((file.settings.tolerance, file.warnings.len()), (1e-6, 0));
    let outcome = file.adapt().unwrap().run().unwrap();
    let step = &outcome.history()[0];
    assert_eq!((outcome.status(), step.dofs), (Status::Converged, 6 * 4));
    assert!(step.error.unwrap() < 1e-13);
}

#[test]
fn exact_gives_the_source_and_every_kind_of_boundary_data() {
    let conditions = "[[boundary]]\non = 'xmin'\nrobin = { coefficient = '2 + x', value = 'exact' }\n\
                      [[boundary]]\nneumann = 'exact'";
    let line = "[mesh]\nbox = [0, 2]\n[equation]\nconvection = 3\nexact = '1 + x^2'";
    assert!(first_error::<1>(&format!("{line}\n{conditions}")) < 1e-13);
    let brick = "[mesh]\nbox = [[0, 1], [0, 2], [1, 2]]\n[equation]\n\
                 diffusion = [['2 + x', 0.5, 0], [0.1, 3, 'z/4'], [0, 'z/4', 1]]\n\
                 convection = [1, 'z', 0]\nreaction = 'y'\nexact = 'x*y*z + z^2 - x'";
    assert!(first_error::<3>(&format!("{brick}\n{conditions}")) < 1e-12);
    assert!(first_error::<3>(brick) < 1e-12);
}

#[test]
fn a_derived_flux_uses_the_material_beside_each_face() {
    let text = "[equation]\ndiffusion = 1\nexact = 'if(x < 0.5, 10*x - 5, x - 0.5) + y^2'\n\
                [[region]]\nwhere = 'x > 0.5'\ndiffusion = 10\n\
                [[boundary]]\nwhere = 'x > 0.001'\nneumann = 'exact'";
    assert!(first_error::<2>(&format!("{SQUARE}{text}")) < 1e-13);
}

#[test]
fn elasticity_derives_forces_and_tractions() {
    let text = "[mesh]\nbox = [[0, 1], [0, 1], [0, 1]]\n\
                [elasticity]\nlambda = '2 + x'\nmu = 0.7\nexact = ['x*y', 'z^2 - x', 'x*y*z']\n\
                [[boundary]]\non = 'xmax'\ntraction = 'exact'\n\
                [[boundary]]\non = 'ymax'\ndisplacement = ['free', 'exact', 'free']\ntraction = 'exact'";
    assert!(first_error::<3>(text) < 1e-12);
}

#[test]
fn a_bar_on_rollers_stretches_by_hookes_law() {
    let text = "[elasticity]\nyoung = 7\npoisson = 0.25\n[[region]]\nwhere = '1'\nyoung = 200\n\
                [[boundary]]\non = 'xmin'\ndisplacement = [0, 'free']\n\
                [[boundary]]\non = 'ymin'\ndisplacement = ['free', 0]\n\
                [[boundary]]\non = 'xmax'\ntraction = [10, 0]";
    let corner =
        solve::<2>(&format!("{SQUARE}{text}")).solution().field().probe([1.0, 1.0]).unwrap();
    assert!((corner[0].value - 0.05 * (1.0 - 0.25 * 0.25)).abs() < 1e-14);
    assert!((corner[1].value + 0.05 * 0.25 * 1.25).abs() < 1e-14);
}

#[test]
fn a_declared_curve_is_exact_and_has_its_normals() {
    let text = "[mesh]\nfile = 'plate.msh'\n[equation]\nexact = 'log(hypot(x, y))'\n\
                [[curve]]\non = 'hole'\ncircle = { center = [0, 0], radius = 0.2 }\n\
                [[boundary]]\non = 'hole'\nneumann = '(x*nx + y*ny) / 0.04'\n[adapt]\ntolerance = 1e-6";
    let outcome = solve::<2>(text);
    assert!(outcome.history().last().unwrap().error.unwrap() < 1.25e-6);
    let area = outcome.solution().mesh().measure();
    assert!((area - (2.0 - 0.04 * std::f64::consts::PI)).abs() < 1e-11);
}

#[test]
fn a_value_can_be_fixed_on_faces_inside() {
    let text = "[mesh]\npoints = [0, 1, 3]\ncells = [[0, 1], [1, 2]]\nface_groups.middle = [1]\n\
                [[boundary]]\non = 'middle'\ndirichlet = 4\n[[boundary]]\ndirichlet = 0";
    assert!((solve::<1>(text).solution().field().value([2.0]).unwrap() - 2.0).abs() < 1e-14);
}

#[test]
fn the_sample_files_are_read_without_warnings() {
    let paths = std::fs::read_dir("meshes").unwrap().map(|entry| entry.unwrap().path());
    let samples: Vec<_> = paths.filter(|path| path.extension().unwrap() == "toml").collect();
    assert!(samples.len() >= 5);
    for path in samples {
        let warnings = match AnyProblemFile::load(path).unwrap() {
            AnyProblemFile::One(file) => file.warnings,
            AnyProblemFile::Two(file) => file.warnings,
            AnyProblemFile::Three(file) => file.warnings,
        };
        assert_eq!(warnings, [""; 0]);
    }
}

#[test]
fn files_as_people_save_them_give_the_same_result() {
    let clean = "# 20 °C\n[mesh]\nfile = \"a plate.msh\"\n[equation]\nreaction = 2.0\n\
                 source = \"-sin(pi*x)\"\n[[boundary]]\non = 4\ndirichlet = 0\n[adapt]\ntolerance = 1e-2\n";
    let folder = tempfile::Builder::new().prefix("with spaces ").tempdir().unwrap();
    std::fs::copy("meshes/plate.msh", folder.path().join("a plate.msh")).unwrap();
    let energy = |bytes: &[u8]| {
        let path = folder.path().join("a problem.toml");
        std::fs::write(&path, bytes).unwrap();
        ProblemFile::<2>::load(path).unwrap().adapt().unwrap().run().unwrap().solution().energy()
    };
    let marked = format!("\u{feff}{clean}");
    let mut variants: Vec<Vec<u8>> = vec![
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        clean.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        encoding_rs::WINDOWS_1252.encode(clean).0.into(),
        marked.into(),
    ];
    let edits = [
        ("\n", "\r\n"),
        ("\n", " \t\n"),
        ("1e-2", "\"1e-2\""),
        ("2.0", "2"),
        ("-sin(pi", "−sin(π"),
        ("on = 4", "on = \"4\""),
        ("on = 4", "on = \"left \""),
        ("[[boundary]]", "[boundary]"),
    ];
    variants.extend(edits.map(|(old, new)| clean.replace(old, new).into()));
    let expected = energy(clean.as_bytes());
    assert!(expected > 0.0);
    for variant in variants {
        assert_ne!(variant, clean.as_bytes());
        assert_eq!(energy(&variant), expected);
    }
}

#[test]
fn constants_that_double_forty_times_stay_small() {
    let doubling: String = (0..40).map(|i| format!("a{} = 'a{i}/2 + a{i}/2'\n", i + 1)).collect();
    let text = format!("{SQUARE}[constants]\na0 = 'x*y^2'\n{doubling}[equation]\nexact = 'a40'");
    assert!(first_error::<2>(&text) < 1e-13);
}

#[test]
fn the_problem_of_a_file_is_refused_on_another_mesh() {
    let problem = ProblemFile::<2>::load("peak").unwrap().problem;
    let mesh = Mesh::from_box([[0.0, 1.0]; 2], [3, 3]).unwrap();
    let error = Adapt::new(problem, mesh).run().unwrap_err();
    assert!(error.to_string().contains("another mesh"), "{error}");
}
