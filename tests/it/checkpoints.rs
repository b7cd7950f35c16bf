//! Stopping and going on: in the library, and from one process to the next.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use hpadapt::files::{Checkpoint, ProblemFile};
use hpadapt::mesh::{ElementShape, MeshBuilder};
use hpadapt::{
    Adapt, AdaptiveRun, Budget, Coefficient, Condition, Equation, Heat, On, Problem, Status,
};
use serde_json::Value;

use crate::command::Desk;

const FILE: &str = "out/checkpoint.hpadapt";
const ROD: &str = "[mesh]\nbox = [[0, 1]]\ncells = [2]\n[equation]\nsource = 'if(t < 0.04, 1, x)'\n\
                   [[boundary]]\non = 'xmin'\ndirichlet = 0\n\
                   [time]\nend = 0.1\ninitial = 'sin(3*x)'\n";
const PLATE: &str = "[mesh]\nbox = [[0, 1], [0, 1]]\ncells = [2, 2]\n\
                     [equation]\ndiffusion = '1 + x'\nsource = 'exp(y)'\n\
                     [[boundary]]\non = 'xmin'\ndirichlet = 'y'\n\
                     [[boundary]]\non = 'ymin'\nrobin = { coefficient = 3, value = 4 }\n";

/// Every figure but the wall times.
fn figures(desk: &Desk, line: &str) -> Value {
    let mut json = desk.run(&format!("solve {line} --json")).json();
    (json["seconds"], json["stage_seconds"]) = (Value::Null, Value::Null);
    json["history"].as_array_mut().unwrap().iter_mut().for_each(|s| s["seconds"] = Value::Null);
    json
}

fn refusal(bytes: &[u8]) -> String {
    Checkpoint::from_bytes(bytes).unwrap_err().to_string()
}

fn plate(text: &str) -> hpadapt::Adapt<2> {
    ProblemFile::parse(text, "plate.toml").unwrap().adapt().unwrap()
}

#[test]
fn a_new_process_goes_on_bit_for_bit() {
    let fixed = format!("{ROD}step = 0.01\nscheme = 'euler'\n[adapt]\ntolerance = 0.1\n");
    let desk = Desk::new().with("rod.toml", ROD).with("ten.toml", &fixed);
    for (line, stop, end) in [
        ("lshape --tol 1e-6", 4, 99),
        ("lshape --tol 1e-3 --strategy prediction", 4, 7),
        ("fichera --tol 1e-3 --no-exact", 2, 3),
        ("rod.toml --tol 1e-5", 4, 99),
        ("heat-pulse --tol 1e-2 --no-exact", 2, 4),
        ("ten.toml", 5, 10),
    ] {
        let part = figures(&desk, &format!("{line} --max-steps {stop} --out out"));
        assert_eq!(
            (&part["status"], &part["steps"]),
            (&"max-steps".into(), &stop.into()),
            "{line}"
        );
        let line = format!("{line} --max-steps {end}");
        let (whole, rest) =
            (figures(&desk, &line), figures(&desk, &format!("{line} --resume out")));
        assert_eq!(whole, rest, "{line}");
        // The first steps were not taken again: they keep their wall times.
        let first = Checkpoint::read(desk.0.path().join(FILE)).unwrap().history()[0].seconds;
        let resumed = desk.run(&format!("solve {line} --resume out --json")).json();
        assert_eq!(resumed["history"][0]["seconds"], first);
    }
}

#[test]
fn one_thread_and_two_agree_bit_for_bit() {
    let desk = Desk::new();
    for line in ["wave --tol 1e-4", "fichera --max-steps 3", "heat-pulse --tol 1e-2 --max-steps 3"]
    {
        let with = |threads| figures(&desk, &format!("{line} --no-exact --threads {threads}"));
        assert_eq!(with(1), with(2), "{line}");
    }
}

#[test]
fn a_finished_run_goes_on_to_a_tighter_tolerance() {
    let desk = Desk::new();
    let loose = figures(&desk, "lshape --tol 1e-3 --out out");
    assert_eq!(figures(&desk, "lshape --tol 1e-3 --resume out"), loose);
    let tight = figures(&desk, "lshape --tol 1e-6 --resume out --out out");
    assert_eq!(
        (&tight["status"], &tight["history"][1]),
        (&"converged".into(), &loose["history"][1])
    );
    assert!(tight["error"].as_f64().unwrap() < 1e-6);

    // In time, steps that are too rough cannot be kept.
    figures(&desk, "heat-sine --tol 1e-2 --out out");
    let tight = figures(&desk, "heat-sine --tol 1e-5 --resume out");
    assert!(tight["status"] == "converged" && tight["error"].as_f64().unwrap() < 1e-5);
    assert!(tight["notes"][0].as_str().unwrap().contains("began again"));
}

#[test]
fn a_resumed_run_in_time_keeps_its_frames_and_its_table() {
    let text = format!("{ROD}step = 0.01\noutput = [0.015, 0.085]\n");
    let desk = Desk::new().with("rod.toml", &text);
    desk.run("solve rod.toml --probe 0.5 --max-steps 5 --out out");
    desk.run("solve rod.toml --probe 0.5 --resume out --out out");
    desk.run("solve rod.toml --probe 0.5 --out whole");
    let values = |name| -> Vec<String> {
        desk.read(name).lines().map(|row| row.splitn(8, ',').last().unwrap().into()).collect()
    };
    assert_eq!(values("out/history.csv"), values("whole/history.csv"));
    // The stop has added a frame between the two.
    assert_eq!(desk.read("out/solution-0000.vtu"), desk.read("whole/solution-0000.vtu"));
    assert_eq!(desk.read("out/solution-0002.vtu"), desk.read("whole/solution-0001.vtu"));
}

#[test]
fn a_run_in_time_goes_on_to_a_later_end_but_not_an_earlier_one() {
    let heat = |text: &str| ProblemFile::<1>::parse(text, "rod.toml").unwrap().heat().unwrap();
    let mut first = heat(ROD);
    first.run().unwrap();
    let checkpoint = first.checkpoint().unwrap();
    let mut longer = heat(&ROD.replace("0.1", "0.2")).resume(&checkpoint).unwrap();
    assert_eq!(longer.time(), 0.1);
    assert_eq!((longer.run().unwrap().status(), longer.time()), (Status::Converged, 0.2));
    for (old, new, reason) in
        [("0.1", "0.05", "past the end"), ("3*x", "2*x", "initial"), ("1, x", "1, 2*x", "source")]
    {
        let error = heat(&ROD.replace(old, new)).resume(&checkpoint).err().unwrap();
        assert!(error.to_string().contains(reason), "{error}");
    }
}

#[test]
fn another_problem_is_refused_and_another_wording_is_not() {
    let checkpoint = plate(PLATE).checkpoint().unwrap();
    let resume = |old, new| plate(&PLATE.replace(old, new)).resume(&checkpoint).map(drop);
    for (old, new, reason) in [
        ("[2, 2]", "[2, 3]", "coarse mesh"),
        ("[0, 1]]", "[0, 1.0001]]", "shape"),
        ("1 + x", "1 + y", "diffusion"),
        ("exp(y)", "exp(y) * 1.000001", "source"),
        ("source", "reaction = 1e-3\nsource", "reaction"),
        ("'y'", "'1 - y'", "Dirichlet value"),
        ("xmin", "xmax", "Dirichlet boundary"),
        ("ymin", "ymax", "Robin"),
        ("= 4", "= 5", "Robin value"),
    ] {
        let error = resume(old, new).unwrap_err().to_string();
        assert!(error.contains("another problem") && error.contains(reason), "{error}");
    }
    resume("exp(y)", "exp(y / 3)^3 * (1 + 1e-15)").unwrap();
    resume("source", "reaction = 'sin(x)^2 + cos(x)^2 - 1'\nsource").unwrap();
}

#[test]
fn every_cut_and_every_changed_byte_is_refused() {
    let mut run = plate(PLATE).budget(Budget::new().steps(2));
    run.run().unwrap();
    let bytes = run.checkpoint().unwrap().to_bytes();
    let body = bytes.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    for at in 0..bytes.len() {
        assert!(refusal(&bytes[..at]).contains("cut short"));
        let mut changed = bytes.clone();
        changed[at] ^= 0x41;
        assert!(refusal(&changed).contains("damaged"), "{at}");
        // Behind a valid checksum it may be accepted, but must not panic.
        let body = &changed[body..];
        let line = format!("hpadapt checkpoint 1 {} {:08x}\n", body.len(), crc32fast::hash(body));
        if let Ok(forged) = Checkpoint::from_bytes(&[line.as_bytes(), body].concat()) {
            _ = plate(PLATE).resume(&forged).and_then(|mut run| run.step());
        }
    }
    assert!(refusal(b"hpadapt checkpoint 3 of any kind\n").contains("newer"));
}

#[test]
fn the_command_names_the_checkpoint_that_it_refuses() {
    let desk = Desk::new();
    desk.run("solve lshape --max-steps 1 --out out");
    let refuses = |line: &str, reason: &str| {
        let run = desk.run(line);
        assert_eq!((run.status, run.out.as_str()), (2, ""));
        assert!(run.err.contains("checkpoint.hpadapt") && run.err.contains(reason), "{}", run.err);
    };
    refuses("solve lshape-load --resume out", "another problem");
    refuses("solve heat-sine --resume out", "another problem");
    refuses("solve lshape --resume nowhere", "cannot be read");
    let bytes = fs::read(desk.0.path().join(FILE)).unwrap();
    fs::write(desk.0.path().join(FILE), &bytes[..200]).unwrap();
    refuses("solve lshape --resume out", "cut short");
}

/// These were written by `hpadapt solve` with `--max-steps` and `--out`, and must always stay readable.
#[test]
fn checkpoints_of_version_1_are_read() {
    let lshape = Checkpoint::from_bytes(include_bytes!("../checkpoints/lshape-1.hpadapt")).unwrap();
    let outcome = ProblemFile::<2>::load("lshape")
        .unwrap()
        .adapt()
        .unwrap()
        .resume(&lshape)
        .unwrap()
        .run()
        .unwrap();
    assert_eq!(
        (outcome.status(), &outcome.history()[..2]),
        (Status::Converged, &lshape.history()[..2])
    );
    assert_eq!(outcome.history()[2].dofs, lshape.history()[2].dofs);

    let sine =
        Checkpoint::from_bytes(include_bytes!("../checkpoints/heat-sine-1.hpadapt")).unwrap();
    let outcome = ProblemFile::<1>::load("heat-sine")
        .unwrap()
        .heat()
        .unwrap()
        .resume(&sine)
        .unwrap()
        .run()
        .unwrap();
    assert_eq!((outcome.status(), &outcome.history()[..2]), (Status::Converged, sine.history()));
    assert!(outcome.history().last().unwrap().error.unwrap() < 1e-4);
}

/// Resumes the checkpoint of one format that is stored for a problem file in `tests/checkpoints`.
///
/// A stationary run solves its last mesh again, which replaces the figures of that step.
fn resumes<const D: usize, R: AdaptiveRun<D>>(
    name: &str,
    format: usize,
    run: fn(&ProblemFile<D>) -> hpadapt::Result<R>,
) {
    let path = format!("{}/tests/checkpoints/{name}", env!("CARGO_MANIFEST_DIR"));
    let file = ProblemFile::load(format!("{path}.toml")).unwrap();
    let checkpoint = Checkpoint::read(format!("{path}-{format}.hpadapt")).unwrap();
    let outcome = run(&file).unwrap().resume(&checkpoint).unwrap().run_with(|_| Ok(())).unwrap();
    let (stored, history) = (checkpoint.history(), outcome.history());
    let last = stored.len() - 1;
    let kept = if file.time.is_some() { stored.len() } else { last };
    assert_eq!(
        (outcome.status(), &history[..kept]),
        (Status::Converged, &stored[..kept]),
        "{name}"
    );
    assert_eq!((history[last].dofs, history[last].cells), (stored[last].dofs, stored[last].cells));
    assert!(
        (history[last].error.unwrap() / stored[last].error.unwrap() - 1.0).abs() < 0.01,
        "{name}"
    );
    let error = history.last().unwrap().error.unwrap();
    assert!(kept >= 2 && history.len() > stored.len(), "{name}");
    assert!(error <= 1.25 * file.settings.tolerance, "{name}: {error}");
}

#[test]
fn checkpoints_of_version_1_resume_on_every_kind_of_mesh() {
    resumes::<2, _>("triangles", 1, ProblemFile::adapt);
    resumes::<3, _>("tetrahedra", 1, ProblemFile::adapt);
    resumes::<2, _>("curve", 1, ProblemFile::adapt);
    resumes::<2, _>("elasticity", 1, ProblemFile::adapt);
    resumes::<2, _>("gmsh-in-time", 1, ProblemFile::heat);
}

/// These have whole simplices, the first also cut ones.
#[test]
fn checkpoints_of_version_2_resume() {
    resumes::<2, _>("triangles", 2, ProblemFile::adapt);
    resumes::<3, _>("tetrahedra", 2, ProblemFile::adapt);
    resumes::<2, _>("gmsh-in-time", 2, ProblemFile::heat);
}

fn stored(name: &str) -> String {
    format!("{}/tests/checkpoints/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// These were written when every element of a mixed mesh was cut into one cell per corner.
#[test]
fn checkpoints_of_fully_cut_meshes_resume() {
    let cells = |name| ProblemFile::<2>::load(stored(name)).unwrap().mesh.cell_count();
    assert_eq!([cells("mixed.toml"), cells("mixed-in-time.toml")], [2 + 2 * 2 + 2, 3 + 1 + 2 + 1]);
    for format in [1, 2] {
        resumes::<2, _>("mixed", format, ProblemFile::adapt);
        resumes::<2, _>("mixed-in-time", format, ProblemFile::heat);
        resumes::<3, _>("prisms", format, ProblemFile::adapt);
        resumes::<3, _>("prisms-in-time", format, ProblemFile::heat);
    }
}

#[test]
fn they_resume_on_a_mesh_that_a_program_builds_anew() {
    let floor = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [1, 2], [0, 2]];
    let points = (0..2).flat_map(|z| floor.map(|[x, y]| [x, y, z].map(f64::from)));
    let mut builder = MeshBuilder::new(points);
    builder.element(ElementShape::Hexahedron, [0, 1, 2, 3, 7, 8, 9, 10]);
    builder.element(ElementShape::Prism, [1, 4, 2, 8, 11, 9]);
    builder.element(ElementShape::Hexahedron, [12, 5, 6, 13, 9, 2, 3, 10]);
    let mesh = builder.build().unwrap();
    assert_eq!(mesh.cell_count(), 2 + 3 + 1);
    let peak = |[x, y, z]: [f64; 3]| 1.0 / (x + 0.2).hypot(y - 2.1).hypot(z + 0.1);
    let steady = |on| Problem::new(Equation::new()).boundary(on, Condition::dirichlet(peak));
    let phase = |[x, y, z]: [f64; 3], t: f64| x + y - z - 4.0 * t;
    let source =
        Coefficient::in_time(move |x, t| 3.0 * phase(x, t).sin() - 4.0 * phase(x, t).cos());
    let wave = Coefficient::in_time(move |x, t| phase(x, t).sin());
    let transient = Problem::new(Equation::new().source(source))
        .boundary(On::all(), Condition::dirichlet(wave.clone()));
    for format in [1, 2] {
        let read = |name| Checkpoint::read(stored(&format!("{name}-{format}.hpadapt"))).unwrap();
        let (checkpoint, new) = (read("prisms"), |on| Adapt::new(steady(on), mesh.clone()));
        let outcome = new(On::all()).tolerance(3e-3).resume(&checkpoint).unwrap().run().unwrap();
        assert_eq!(outcome.status(), Status::Converged);
        assert_eq!(outcome.history()[2].dofs, checkpoint.history()[2].dofs);
        let error = new(On::centres(|[x, _, _]| x == 0.0)).resume(&checkpoint).unwrap_err();
        assert!(error.to_string().contains("Dirichlet boundary"), "{error}");

        let heat = Heat::new(transient.clone(), mesh.clone(), 0.5).initial(wave.clone());
        let mut heat = heat.tolerance(2e-2).resume(&read("prisms-in-time")).unwrap();
        assert!(heat.time() > 0.25);
        let (outcome, at) = (heat.run().unwrap(), [0.3, 1.4, 0.8]);
        assert!(
            (outcome.solution().field().value(at).unwrap() - phase(at, 0.5).sin()).abs() < 5e-3
        );
    }
}

/// The mesh is also made axisymmetric, opened and joined, and the file selects faces, cells and layers by tests.
#[test]
fn the_command_goes_on_from_a_fully_cut_mesh_and_again_from_its_own_checkpoint() {
    let text = fs::read_to_string(stored("mixed-joined.toml")).unwrap();
    let desk = Desk::new().with("ring.toml", &text).with("other.toml", &text.replace("= 5", "= 6"));
    fs::copy(stored("mixed-joined-2.hpadapt"), desk.0.path().join("old")).unwrap();
    let (fresh, whole) = (figures(&desk, "ring.toml"), figures(&desk, "ring.toml --resume old"));
    assert_eq!([&fresh["history"][0]["cells"], &whole["history"][0]["cells"]], [13, 26]);
    assert_eq!([&whole["history"][2]["dofs"], &whole["history"][2]["cells"]], [153, 29]);
    let mean = |json: &Value| json["quantities"][0]["value"].as_f64().unwrap();
    assert!(whole["status"] == "converged" && (mean(&whole) - mean(&fresh)).abs() < 1e-6);
    assert_eq!(figures(&desk, "ring.toml --resume old --max-steps 4 --out new")["steps"], 4);
    assert_eq!(figures(&desk, "ring.toml --resume new"), whole);
    assert!(desk.run("solve other.toml --resume old").err.contains("the diffusion differs"));

    figures(&desk, "ring.toml --max-steps 3 --out spared");
    assert_eq!(figures(&desk, "ring.toml --resume spared"), fresh);
}

#[test]
fn stored_runs_for_eigenvalues_and_for_a_nonlinear_quantity_resume() {
    let (pi, e) = (std::f64::consts::PI, std::f64::consts::E);
    for (name, list, right) in
        [("modes", "eigenvalues", 1.25 * pi * pi), ("quantity", "quantities", (0.7 + 0.3 * e).ln())]
    {
        let path = format!("{}/tests/checkpoints/{name}", env!("CARGO_MANIFEST_DIR"));
        let stored = Checkpoint::read(format!("{path}-2.hpadapt")).unwrap();
        let desk = Desk::new()
            .with("part.toml", &std::fs::read_to_string(format!("{path}.toml")).unwrap());
        std::fs::copy(format!("{path}-2.hpadapt"), desk.0.path().join("stored")).unwrap();
        let json = desk.run("solve part.toml --resume stored --json").json();
        assert_eq!(json["status"], "converged");
        assert!(json["steps"].as_u64().unwrap() > 2 && stored.history().len() == 2);
        assert_eq!(
            json["history"][0]["quantities"][0]["value"],
            stored.history()[0].quantities[0].value
        );
        assert!((json[list][0]["value"].as_f64().unwrap() / right - 1.0).abs() < 1e-9, "{name}");
    }
}

/// A run of a million steps, once it has written a checkpoint. `wrap` may change how it is started.
fn long_run(wrap: impl FnOnce(Command) -> Command) -> (Desk, Child) {
    let desk = Desk::new().with("rod.toml", &format!("{ROD}step = 1e-7\n"));
    let mut command = wrap(desk.command("solve rod.toml --out out --json"));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    while !desk.0.path().join(FILE).exists() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(5));
    }
    (desk, child)
}

fn goes_on(desk: &Desk) -> usize {
    let steps = Checkpoint::read(desk.0.path().join(FILE)).unwrap().history().len();
    let line = format!("rod.toml --max-steps {}", steps + 2);
    assert_eq!(figures(desk, &format!("{line} --resume out")), figures(desk, &line));
    steps
}

#[test]
fn a_killed_run_leaves_a_usable_checkpoint() {
    let (desk, mut child) = long_run(|command| command);
    child.kill().unwrap();
    assert!(!child.wait().unwrap().success());
    assert!(goes_on(&desk) >= 1);
}

/// Sends the signals to a run, which must stop with its result so far. Returns standard error.
#[cfg(unix)]
fn stopped_by(signals: &[&str], (desk, child): (Desk, Child)) -> String {
    let kills: Vec<_> = signals.iter().map(|name| format!("kill -{name} {}", child.id())).collect();
    assert!(Command::new("sh").args(["-c", &kills.join(" && ")]).status().unwrap().success());
    let output = child.wait_with_output().unwrap();
    let json: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), &json["status"]), (Some(3), &"cancelled".into()));
    assert_eq!(json["steps"], goes_on(&desk));
    String::from_utf8(output.stderr).unwrap()
}

/// The command with `SIGINT` set to the default or to be ignored, whatever the tests have inherited.
#[cfg(unix)]
#[allow(unsafe_code)]
fn with_interrupts(action: libc::sighandler_t) -> impl FnOnce(Command) -> Command {
    use std::os::unix::process::CommandExt;
    move |mut command| {
        // SAFETY: `signal` may be called between `fork` and `exec`, and no handler is installed.
        unsafe {
            command.pre_exec(move || {
                libc::signal(libc::SIGINT, action);
                Ok(())
            })
        };
        command
    }
}

#[cfg(unix)]
#[test]
fn an_interrupt_stops_with_the_result_so_far() {
    assert!(stopped_by(&["INT"], long_run(with_interrupts(libc::SIG_DFL))).contains("Ctrl-C"));
}

#[cfg(unix)]
#[test]
fn so_does_a_request_to_terminate_even_if_it_arrives_twice() {
    assert!(stopped_by(&["TERM", "TERM"], long_run(|command| command)).contains("the signal"));
}

#[cfg(unix)]
#[test]
fn an_interrupt_that_the_parent_ignores_stays_ignored() {
    let errors = stopped_by(&["INT", "TERM"], long_run(with_interrupts(libc::SIG_IGN)));
    assert!(errors.contains("the signal") && !errors.contains("Ctrl-C"), "{errors}");
}
