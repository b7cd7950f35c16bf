//! The `hpadapt` command, as a user runs it.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

/// An empty folder to run in.
pub(crate) struct Desk(pub TempDir);

pub(crate) struct Run {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Desk {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn with(self, name: &str, text: &str) -> Self {
        fs::write(self.0.path().join(name), text).unwrap();
        self
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hpadapt"));
        command.args(line.split(' ')).current_dir(&self.0);
        command
    }

    pub(crate) fn run(&self, line: &str) -> Run {
        let output = self.command(line).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
        Run { status: output.status.code().unwrap(), out, err }
    }
}

impl Run {
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.out).expect(&self.err)
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn solve_reports_in_json_and_writes_nothing() {
    let desk = Desk::new();
    let run = desk.run("solve lshape --tol 1e-5 --probe -0.5,0.5 --probe -1,-1 --json");
    let json = run.json();
    assert_eq!((run.status, run.err.as_str(), &json["status"]), (0, "", &json!("converged")));
    assert!(number(&json["error"]) < 1.25e-5 && number(&json["estimate"]) < 1e-5);
    assert!((number(&json["measure"]) - 3.0).abs() < 1e-12);
    assert!((number(&json["energy"]) - 1.8362266618752).abs() < 1e-6);
    assert!((number(&json["probes"][0]["value"]) - 0.5_f64.cbrt()).abs() < 1e-5);
    assert_eq!(json["probes"][1]["at"], json!([-1.0, -1.0]));
    let history = json["history"].as_array().unwrap();
    assert_eq!(
        (&json["steps"], &json["dofs"]),
        (&json!(history.len()), &history.last().unwrap()["dofs"])
    );
    assert_eq!(fs::read_dir(&desk.0).unwrap().count(), 0);
}

#[test]
fn flags_override_the_file_and_set_the_status() {
    let desk = Desk::new();
    for (flag, status, exit) in [
        ("--max-dofs 100", "max-dofs", 3),
        ("--max-steps 2", "max-steps", 3),
        ("--max-seconds 1e-9", "max-time", 3),
        ("--max-memory 0.2", "max-memory", 3),
        ("--strategy none --threads 1", "solved", 0),
    ] {
        let run = desk.run(&format!("solve lshape --tol 1e-8 --json --no-exact {flag}"));
        let json = run.json();
        assert_eq!(
            (run.status, &json["status"], &json["error"]),
            (exit, &json!(status), &Value::Null)
        );
        assert_eq!(run.err.contains("is not met"), exit == 3);
    }
}

#[test]
fn bad_usage_has_status_2_and_no_result() {
    let desk = Desk::new();
    for (line, cause) in [
        ("solve lshap", "did you mean `lshape`"),
        ("solve none.toml", "none.toml: cannot read"),
        ("solve lshape --tol 0,001", "with a point"),
        ("solve lshape --tol -1", "above 0"),
        ("solve lshape --strategy best", "legendre"),
        ("solve lshape --probe 0.5,-0.5 --out results", "outside the domain"),
        ("solve lshape --probe 0.5,-0.25", "2.50e-1 from its boundary\n"),
        ("solve lshape --probe 0,3", "2.00e0 from its boundary; the domain lies in [-1, 1]"),
        ("solve shock-1d --probe 0,5", "--probe 0.5"),
        ("init peek", "did you mean `peak`"),
        ("mesh none.msh", "none.msh"),
    ] {
        let run = desk.run(line);
        assert!(
            run.status == 2 && run.out.is_empty() && run.err.contains(cause),
            "{line}: {}",
            run.err
        );
    }
    assert_eq!(fs::read_dir(&desk.0).unwrap().count(), 0);
}

#[test]
fn what_init_prints_can_be_solved_and_list_names_it() {
    let desk = Desk::new();
    let (template, case) = (desk.run("init").out, desk.run("init shock-1d").out);
    let desk = desk.with("new.toml", &template).with("case.toml", &case);
    let run = desk.run("solve new.toml");
    assert!(run.status == 0 && run.err.is_empty() && run.out.contains("converged"), "{}", run.err);
    let energy = |name| desk.run(&format!("solve {name} --json")).json()["energy"].clone();
    assert_eq!(energy("case.toml"), energy("shock-1d"));
    let list = desk.run("list --json").json();
    assert!(list["cases"].as_array().unwrap().iter().any(|case| case["name"] == "shock-1d"));
    assert_eq!(list["strategies"][0]["name"], "legendre");
}

#[test]
fn mesh_lists_groups_and_their_names_stay_text() {
    let mesh = fs::read_to_string("meshes/plate.msh").unwrap().replace("hole", "\u{1b}[2Jhole");
    let desk = Desk::new().with("plate.msh", &mesh);
    let json = desk.run("mesh plate.msh --json").json();
    assert_eq!(
        (&json["dimension"], &json["bounds"]),
        (&json!(2), &json!([[-1.0, 1.0], [-0.5, 0.5]]))
    );
    let right =
        json!({"dimension": 1, "tag": 2, "name": "right", "bounds": [[1.0, 1.0], [-0.5, 0.5]]});
    assert_eq!(json["groups"][1], right);
    let text = desk.run("mesh plate.msh").out;
    assert!(text.contains("[2Jhole") && !text.contains('\u{1b}'));
    let desk = desk.with("key.toml", "\"\\u001b[2J\" = 1");
    let error = desk.run("solve key.toml").err;
    assert!(error.contains("[2J") && !error.contains('\u{1b}'));
}

#[test]
fn a_wrong_exact_solution_and_a_free_constant_are_pointed_out() {
    let start = "[mesh]\nbox = [0, 1]\n[equation]\nsource = 'cos(pi*x)'\n";
    let desk =
        Desk::new().with("free.toml", start).with("wrong.toml", &format!("{start}exact = 'x'"));
    assert!(desk.run("solve free.toml").err.contains("zero mean"));
    let run = desk.run("solve wrong.toml --json");
    assert!(run.err.contains("check that `exact` solves"));
    assert!(run.err.contains(run.json()["warnings"][0].as_str().unwrap()));
}

#[test]
fn a_probe_gives_every_component() {
    let json = Desk::new().run("solve elasticity-2 --tol 1e-2 --probe -0.5,0.25 --json").json();
    let probe = &json["probes"][0];
    assert_eq!(
        (&probe["values"][0], &probe["gradients"][0]),
        (&probe["value"], &probe["gradient"])
    );
    assert!(number(&probe["values"][1]) != number(&probe["value"]) && json["integral"].is_null());
}

#[test]
fn out_gets_the_best_result_and_replaces_only_our_files() {
    let desk = Desk::new();
    assert_eq!(desk.run("solve shock-1d --out a/b").status, 0);
    let run = desk.run("solve lshape --max-steps 3 --out a/b --json");
    assert_eq!((run.status, &run.out), (3, &desk.read("a/b/summary.json")));
    let history = desk.read("a/b/history.csv");
    assert_eq!(history.lines().count(), 4);
    assert!(history.lines().last().unwrap().starts_with(&format!("3,{},", run.json()["dofs"])));
    assert!(desk.read("a/b/solution.vtu").ends_with("</VTKFile>\n"));

    let desk = desk.with("a/b/history.csv", "year,king");
    for (out, cause) in [("a/b", "not written by hpadapt"), ("a/b/history.csv/c", "cannot write")] {
        let run = desk.run(&format!("solve lshape --out {out}"));
        assert!(run.status == 1 && run.err.contains(cause), "{}", run.err);
        assert_eq!(run.out, "", "it was found before the solve");
    }
    assert_eq!(desk.read("a/b/history.csv"), "year,king");
}

#[test]
fn a_closed_pipe_gives_a_plain_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = Desk::new().command("solve shock-1d").stdout(writer).output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(error.starts_with("error: cannot write to standard output"), "{error}");
    assert_eq!((output.status.code(), error.lines().count()), (Some(1), 1));
}

#[test]
fn a_transient_run_writes_its_frames_and_probes() {
    let file = "[mesh]\nbox = [[0, 1]]\n[equation]\nexact = 'exp(x - t)'\n[time]\nend = 1\noutput = [0.3, 0]";
    let desk = Desk::new().with("cool.toml", file);
    let run = desk.run("solve cool.toml --tol 1e-6 --probe 0.5 --out out --json");
    let (summary, series) = (run.json(), desk.read("out/solution.pvd"));
    assert_eq!((run.status, &summary["time"]), (0, &json!(1.0)));
    assert!((summary["probes"][0]["value"].as_f64().unwrap() - f64::exp(-0.5)).abs() < 1e-6);
    let frames: Vec<_> = series.split("timestep=\"").skip(1).map(|rest| &rest[..3]).collect();
    assert_eq!(frames, ["0.0", "0.3", "1.0"]);
    let history = desk.read("out/history.csv");
    assert!(history.lines().next().unwrap().ends_with("time,integral,u(0.5)"));
    assert_eq!(json!(history.lines().count() - 1), summary["steps"]);
    for (line, step) in history.lines().skip(1).zip(summary["history"].as_array().unwrap()) {
        let numbers: Vec<f64> = line.split(',').map(|entry| entry.parse().unwrap()).collect();
        assert_eq!(json!(numbers[7]), step["time"]);
        assert!((numbers[9] - (0.5 - numbers[7]).exp()).abs() < 1e-6);
    }
    let stopped = desk.run("solve cool.toml --tol 1e-6 --max-steps 2");
    assert!(stopped.status == 3 && stopped.err.contains("not for the end time 1"));
}

#[test]
fn compare_goes_on_after_a_failure_and_writes_its_files() {
    let unbalanced = "mesh = { box = [[0, 1]], cells = [2] }\nequation.source = 1";
    let desk = Desk::new().with("bad.toml", unbalanced);
    let line =
        "compare bad.toml singular-1d --strategy uniform-p --strategy decay+maximum:0.5 --tol 1e-2";
    let run = desk.run(&format!("{line} --max-dofs 200 --json --out results"));
    assert!(run.status == 1 && run.err.contains("bad.toml with uniform-p failed"), "{}", run.err);
    let json = run.json();
    assert_eq!(json["standings"][0]["strategy"], "decay+maximum:0.5");
    assert_eq!(
        (&json["standings"][0]["failed"], &json["runs"][3]["status"]),
        (&json!(1), &json!("converged"))
    );
    assert_eq!(desk.read("results/summary.json"), run.out);
    assert_eq!(desk.read("results/comparison.csv").lines().count(), 1 + 4 * 2);
    assert!(desk.read("results/history.csv").ends_with("singular-1d,decay+maximum:0.5\n"));
    assert!(desk.read("results/report.html").contains("singular-1d"));
    assert!(
        desk.run(&format!("{line} --markdown"))
            .out
            .contains("| bad.toml | 1e-2† | failed | failed |")
    );
    let misspelt = desk.run("compare singular-1d --strategy decay+residuum");
    assert!(misspelt.status == 2 && misspelt.out.is_empty() && misspelt.err.contains("residual"));
}

#[test]
fn a_report_is_written_but_never_over_a_foreign_file() {
    for command in ["solve singular-1d", "solve heat-sine", "compare singular-1d --strategy decay"]
    {
        let desk = Desk::new().with("report.html", "mine");
        assert_eq!(desk.run(&format!("{command} --tol 0.1 --out .")).status, 1);
        assert_eq!(desk.read("report.html"), "mine");
        assert_eq!(desk.run(&format!("{command} --tol 0.1 --out new")).status, 0);
        assert!(desk.read("new/report.html").contains("\"frames\":[{"));
    }
}

#[test]
fn the_output_names_the_faces_that_are_left_insulated() {
    let rod =
        "[mesh]\nbox = [[0, 1]]\n[equation]\nsource = 1\n[[boundary]]\non = 'xmin'\ndirichlet = 0";
    let run = Desk::new().with("rod.toml", rod).run("solve rod.toml --json");
    let note = run.json()["notes"][0].as_str().unwrap().to_owned();
    assert!(
        note.starts_with("insulated") && note.ends_with(": \"xmax\"") && run.err.contains(&note)
    );
}

#[test]
fn a_rerun_leaves_no_surplus_frames_and_no_foreign_file_is_removed() {
    let steady = "[mesh]\nbox = [[0, 1]]\n[equation]\nexact = 'x^2'\n";
    let desk = Desk::new()
        .with("steady.toml", steady)
        .with("short.toml", &format!("{steady}[time]\nend = 1\noutput = [0]"))
        .with("long.toml", &format!("{steady}[time]\nend = 1\noutput = [0, 0.2, 0.4]"));
    let frames = |desk: &Desk, problem: &str| -> Vec<usize> {
        assert_eq!(desk.run(&format!("solve {problem}.toml --out out")).status, 0);
        (0..9).filter(|k| desk.0.path().join(format!("out/solution-000{k}.vtu")).exists()).collect()
    };
    assert_eq!(frames(&desk, "long"), [0, 1, 2, 3]);
    let desk = desk.with("out/solution-0004.vtu", "mine");
    assert_eq!(frames(&desk, "short"), [0, 1, 4]);
    assert_eq!(frames(&desk, "steady"), [4]);
    assert!(!desk.0.path().join("out/solution.pvd").exists());
}

#[cfg(unix)]
#[test]
fn a_rerun_keeps_the_permissions_of_its_files() {
    use std::os::unix::fs::PermissionsExt;
    let desk = Desk::new();
    let files = || fs::read_dir(desk.0.path().join("out")).unwrap().map(|entry| entry.unwrap());
    desk.run("solve shock-1d --out out");
    files().for_each(|file| {
        fs::set_permissions(file.path(), PermissionsExt::from_mode(0o604)).unwrap()
    });
    assert_eq!(desk.run("solve singular-1d --out out").status, 0);
    let modes: Vec<_> =
        files().map(|file| file.metadata().unwrap().permissions().mode() & 0o777).collect();
    assert_eq!(modes, [0o604; 5]);
    assert!(desk.read("out/summary.json").contains("singular-1d"));
}
