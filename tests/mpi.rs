//! Runs on several ranks of this machine, against the same runs in one process.

#[path = "../examples/on_ranks.rs"]
mod on_ranks;
#[path = "../build/rpath.rs"]
mod rpath;

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::{Mutex, PoisonError};

use hpadapt::estimate::Estimate;
use hpadapt::mark::{Dorfler, FixedFraction, Marker, Maximum};
use hpadapt::problem::Operand;
use hpadapt::solve::{Galerkin, Request, Solver};
use hpadapt::space::FacetPoint;
use hpadapt::{Adapt, Coefficient, Condition, Equation, Error, Field, Mesh, On, Problem, Ranks};
use serde_json::Value;
use tempfile::TempDir;

const COMMAND: &str = env!("CARGO_BIN_EXE_hpadapt");

struct Run {
    status: i32,
    out: String,
    err: String,
}

impl Run {
    fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{}{}", self.out, self.err))
    }

    fn errors(&self) -> Vec<&str> {
        self.err.lines().filter(|line| line.starts_with("error:")).collect()
    }
}

/// Without `mpirun` for no ranks. A run that hangs is ended, and has a status of its own.
fn launch(ranks: usize, folder: &Path, words: &[&str]) -> Run {
    // Waiting ranks spin, so runs take turns.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let count = ranks.to_string();
    let launcher = ["mpirun", "--oversubscribe", "--timeout", "300", "-n", &count];
    let words = [&launcher[..if ranks == 0 { 0 } else { launcher.len() }], words].concat();
    let output = Command::new(words[0])
        .args(&words[1..])
        .envs([("OMPI_ALLOW_RUN_AS_ROOT", "1"), ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")])
        .envs([("OMPI_MCA_pml", "ob1"), ("OMPI_MCA_btl", "self,vader")])
        .env("OMPI_MCA_btl_vader_single_copy_mechanism", "none")
        .env("OMPI_MCA_odls_base_sigkill_timeout", "0")
        .current_dir(folder)
        .output()
        .expect("mpirun is installed");
    let [out, err] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    Run { status: output.status.code().unwrap(), out, err }
}

/// A folder to run in, with a `problem.toml`.
struct Desk(TempDir);

impl Desk {
    fn new(problem: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("problem.toml"), problem).unwrap();
        Self(folder)
    }

    fn solve(&self, ranks: usize, line: &str) -> Run {
        let words: Vec<_> =
            [COMMAND, "solve", "--json"].into_iter().chain(line.split(' ')).collect();
        launch(ranks, self.0.path(), &words)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Checks that the ranks succeed as one process does, and returns both results.
    fn alike(&self, ranks: usize, line: &str) -> [Value; 2] {
        let runs = [0, ranks].map(|ranks| self.solve(ranks, line));
        assert_eq!(runs.each_ref().map(|run| run.status), [0, 0], "{line}: {}", runs[1].err);
        let [one, all] = runs.map(|run| run.json());
        let tolerance = number(&one["tolerance"]);
        assert_eq!(all["ranks"], ranks, "{line}");
        assert!(all["error"].as_f64().is_none_or(|error| error <= 1.25 * tolerance), "{line}");
        assert_near(&one["dofs"], &all["dofs"], 0.05, line);
        assert_near(&one["energy"], &all["energy"], tolerance, line);
        [one, all]
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn assert_near(one: &Value, all: &Value, share: f64, what: &str) {
    assert!((number(all) - number(one)).abs() <= share * number(one).abs(), "{what}: {one} {all}");
}

#[test]
fn three_ranks_meet_the_tolerance_with_the_unknowns_of_one() {
    for line in ["fichera --tol 3e-3", "lshape --tol 1e-6", "heat-pulse --tol 1e-2"] {
        let [_, all] = Desk::new("").alike(3, line);
        assert!(number(&all["error"]) <= number(&all["tolerance"]), "{line}");
    }
}

#[test]
fn a_gmsh_mesh_has_the_same_fluxes_and_probes() {
    let line = format!(
        "{}/meshes/two-materials.toml --tol 1e-4 --probe 0.3,0.3",
        env!("CARGO_MANIFEST_DIR")
    );
    let [one, all] = Desk::new("").alike(3, &line);
    assert_near(&one["probes"][0]["value"], &all["probes"][0]["value"], 1e-6, "probe");
    let fluxes = |run: &Value| {
        run["fluxes"]
            .as_array()
            .unwrap()
            .iter()
            .map(|flux| number(&flux["value"]))
            .collect::<Vec<_>>()
    };
    let largest = fluxes(&one).into_iter().fold(0.0, f64::max);
    assert!(largest > 0.0);
    assert!(
        fluxes(&one).iter().zip(fluxes(&all)).all(|(one, all)| (one - all).abs() < 1e-6 * largest)
    );
}

#[test]
fn whole_and_cut_simplices_are_shared_among_ranks() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/checkpoints");
    for name in ["triangles.toml", "tetrahedra.toml --tol 0.1", "gmsh-in-time.toml"] {
        Desk::new("").alike(3, &format!("{folder}/{name}"));
    }
}

#[test]
fn ranks_may_outnumber_the_coarse_cells_where_nothing_fixes_a_constant() {
    let problem = "[mesh]\nbox = [[0, 1], [0, 1]]\ncells = [1, 1]\n[equation]\nsource = 'abs(x - 0.5) * cos(pi * y)'\n";
    let [_, all] = Desk::new(problem).alike(4, "problem.toml --tol 1e-5");
    assert_eq!(all["history"][0]["cells"], 1);
    assert!(number(&all["integral"]).abs() < 1e-12);
}

#[test]
fn every_kind_of_equation_and_strategy_runs() {
    for line in [
        "shock-1d --tol 1e-6 --probe 0.4",
        "elasticity-1 --tol 1e-3",
        "layer --tol 1e-4",
        "reaction-layer --tol 1e-4 --solver iterative",
        "layer --tol 1e-3 --solver iterative",
        "peak --tol 1e-3 --strategy superconvergence",
        "lshape --tol 1e-2 --strategy reference",
        "peak --tol 1e-3 --strategy decay+residual",
    ] {
        Desk::new("").alike(2, line);
    }
}

const CUBE: &str = "[mesh]\nbox = [[0, 1], [0, 1], [0, 1]]\ncells = [13, 13, 13]\n\
    [equation]\nsource = 'x + y * z'\n[[boundary]]\ndirichlet = 0\n\
    [adapt]\nstrategy = 'none'\ndegree = 3\n";

#[test]
fn iterations_hardly_grow_with_the_ranks() {
    let desk = Desk::new(CUBE);
    let [[alone, one], [_, four]] = [1, 4].map(|ranks| desk.alike(ranks, "problem.toml"));
    assert_near(&alone["energy"], &four["energy"], 1e-10, "energy");
    assert!((5.0..60.0).contains(&number(&one["iterations"])));
    assert!(number(&four["iterations"]) <= 1.5 * number(&one["iterations"]));
}

#[test]
fn petsc_takes_its_options() {
    let desk = Desk::new(&CUBE.replace("13", "4"));
    let run = desk
        .solve(2, "problem.toml -ksp_type bcgs -pc_type jacobi -ksp_view ascii:view -ksp_rtoll 1");
    assert_near(
        &desk.solve(0, "problem.toml").json()["energy"],
        &run.json()["energy"],
        1e-10,
        "energy",
    );
    assert!(["type: bcgs", "type: jacobi"].iter().all(|line| desk.read("view").contains(line)));
    assert_eq!(run.err.trim(), "warning: PETSc has not used the option -ksp_rtoll");

    assert_eq!(desk.solve(2, "problem.toml -tol 1e-2").status, 2);
    // Rank 0 alone reads this file, while the others wait inside PETSc.
    let run = desk.solve(2, "problem.toml -options_file nonesuch");
    assert_eq!((run.status, run.errors().len()), (1, 1), "{}", run.err);

    let run = desk.solve(2, "problem.toml -pc_type nonesuch");
    assert!(
        run.status == 1 && matches!(run.errors()[..], [error] if error.contains("nonesuch")),
        "{}",
        run.err
    );
    let run = desk.solve(2, "problem.toml -pc_type none -ksp_max_it 2");
    assert!(
        run.status == 1 && matches!(run.errors()[..], [error] if error.contains("cap of 2")),
        "{}",
        run.err
    );
}

#[test]
fn a_checkpoint_resumes_on_other_ranks_and_output_comes_in_pieces() {
    for (line, list) in
        [("lshape --tol 1e-5", "solution"), ("heat-sine --tol 1e-5", "solution-0000")]
    {
        let desk = Desk::new("");
        let unbroken = desk.solve(0, line).json();
        assert_eq!(desk.solve(3, &format!("{line} --max-steps 3 --out first")).status, 3);
        for ranks in [2, 0] {
            let resumed = desk.solve(ranks, &format!("{line} --resume first")).json();
            assert_eq!(
                (&resumed["status"], &resumed["steps"]),
                (&unbroken["status"], &unbroken["steps"])
            );
            assert_near(&unbroken["dofs"], &resumed["dofs"], 0.05, line);
            assert_near(&unbroken["energy"], &resumed["energy"], 1e-6, line);
        }
        let (listed, mut cells) = (desk.read(&format!("first/{list}.pvtu")), 0);
        for piece in (0..3).map(|rank| format!("{list}.{rank}.vtu")) {
            assert!(listed.contains(&piece));
            let text = desk.read(&format!("first/{piece}"));
            let count = text.split("NumberOfCells=\"").nth(1).unwrap().split('"').next().unwrap();
            cells += count.parse::<u64>().unwrap();
        }
        let summary: Value = serde_json::from_str(&desk.read("first/summary.json")).unwrap();
        assert_eq!(summary["cells"], cells);

        // A later run on other ranks leaves nothing that could be taken for its solution.
        let names = ["vtu", "pvtu", "1.vtu", "2.vtu"].map(|end| format!("first/{list}.{end}"));
        for (ranks, left) in [(2, [false, true, true, false]), (0, [true, false, false, false])] {
            assert_eq!(desk.solve(ranks, &format!("{line} --out first")).status, 0);
            assert_eq!(names.each_ref().map(|name| desk.0.path().join(name).exists()), left);
        }
    }
}

#[test]
fn an_error_on_one_rank_ends_all_with_one_message() {
    let square = "[mesh]\nbox = [[0, 1], [0, 1]]\ncells = [64, 64]\n[[boundary]]\ndirichlet = 0\n";
    for (equation, cause) in [
        ("diffusion = 'if(x + y > 1.9, -1, 1)'", "not positive definite"),
        ("source = 'sqrt(1.9 - x - y)'", "not finite"),
    ] {
        let run = Desk::new(&format!("{square}[equation]\n{equation}\n")).solve(3, "problem.toml");
        assert_eq!((run.status, &run.out[..]), (2, ""), "{}", run.err);
        assert!(
            matches!(run.errors()[..], [error] if error.contains(cause) && error.contains("problem.toml:7")),
            "{}",
            run.err
        );
    }

    let desk = Desk::new("");
    fs::write(desk.0.path().join("solution.2.vtu"), "somebody else's").unwrap();
    let run = desk.solve(3, "lshape --out .");
    assert!(
        run.status == 1 && matches!(run.errors()[..], [error] if error.contains("on rank 2")),
        "{}",
        run.err
    );
    assert_eq!(desk.solve(3, "lshape --tol 7").errors().len(), 1);
}

#[test]
fn another_method_runs_on_the_first_rank() {
    let problem =
        "[mesh]\nbox = [[0, 1]]\n[equation]\nexact = 'exp(x)'\n[method]\nkind = 'collocation'\n";
    let run = Desk::new(problem).solve(2, "problem.toml");
    assert_eq!((run.status, &run.json()["ranks"]), (0, &1.into()));
    assert!(run.err.contains("the other ranks are idle"));
}

/// Runs the ignored test of this name on some ranks.
fn on_ranks(ranks: usize, name: &str) {
    let program = std::env::current_exe().unwrap();
    let run =
        launch(ranks, Path::new("."), &[program.to_str().unwrap(), "--ignored", "--exact", name]);
    assert!(
        run.status == 0 && run.out.matches("1 passed").count() == ranks,
        "{}{}",
        run.out,
        run.err
    );
}

#[test]
fn the_library_runs_on_the_callers_communicator() {
    on_ranks(4, "the_example");
    on_ranks(3, "the_calls");
}

#[test]
#[ignore = "another test launches it on several ranks"]
fn the_example() {
    on_ranks::main().unwrap();
}

#[test]
#[ignore = "another test launches it on several ranks"]
fn the_calls() {
    let ranks = Ranks::world(&[]).unwrap();
    let whole = Mesh::from_box([[0.0, 1.0]; 2], [3, 3]).unwrap();
    let mesh = whole.distributed(&ranks);
    let problem = |source: Coefficient<2>| {
        Problem::new(Equation::new().source(source)).boundary(On::all(), Condition::dirichlet(0.0))
    };
    let peak = problem((|[x, y]: [f64; 2]| (-200.0 * (x * x + (y - 0.3).powi(2))).exp()).into());

    // Markers choose the same cells, ties and all.
    let [one, all] = [&whole, &mesh].map(|mesh| {
        let solution = Galerkin::new().solve(&peak, mesh, &Request::default()).unwrap();
        Estimate::new(&solution, vec![1.0, 2.0, 2.0, 0.0, 2.0, 5.0, 2.0, 2.0, 1.0]).unwrap()
    });
    let markers: [&mut dyn Marker<2>; 3] = [
        &mut Dorfler::new(0.5).unwrap(),
        &mut FixedFraction::new(0.4).unwrap(),
        &mut Maximum::new(0.9).unwrap(),
    ];
    for marker in markers {
        let mut marked = marker.mark(&one);
        marked.retain(|&cell| mesh.rank_of(cell) == ranks.rank());
        assert_eq!(marker.mark(&all), marked);
    }

    // The parts follow the refinement, and fields cross from one mesh to another.
    let outcome = Adapt::new(peak.clone(), mesh.clone()).tolerance(1e-5).run().unwrap();
    let (field, fine) = (outcome.solution().field(), outcome.solution().mesh());
    let cost =
        |cell| (fine.degrees(cell).iter().map(|p| p + 2).product::<usize>() as f64).powf(1.5);
    let own: f64 = fine.own_cells().map(cost).sum();
    assert!(ranks.max(own) < 1.3 * ranks.sum(own) / 3.0);
    let points = [[0.1, 0.3], [0.9, 0.9], [0.5, 0.01]];
    assert_eq!(field.sample(&points).unwrap(), field.gathered().sample(&points).unwrap());
    let moved = field.transfer(&mesh).unwrap();
    assert!((moved.integral() / field.integral() - 1.0).abs() < 1e-12);
    let copy = Field::project(Coefficient::from_field(&moved, Operand::value(0)), fine).unwrap();
    assert!((copy.value(points[0]).unwrap() / moved.value(points[0]).unwrap() - 1.0).abs() < 1e-9);

    // Each rank has all facets of its own cells, with the field on both sides.
    let jumps = |field: &Field<2>| {
        let mut sums = vec![0.0; fine.cell_count()];
        for facet in field.facets() {
            let Some(outer) = facet.outer() else { continue };
            let jump = |point: &FacetPoint<2>| {
                (point.inner[0].gradient[0] - point.outer[0].gradient[0]).abs()
            };
            let sum: f64 = facet.points().iter().map(jump).sum();
            [facet.inner(), outer].iter().for_each(|cell| sums[cell.index()] += sum);
        }
        fine.own_cells().map(|cell| sums[cell.index()]).collect::<Vec<_>>()
    };
    assert_eq!(jumps(field), jumps(&field.gathered()));

    // Any thread may use ranks that the library has started.
    assert_eq!(std::thread::scope(|scope| scope.spawn(|| ranks.sum(1.0)).join().unwrap()), 3.0);

    // An observer that fails on one rank ends the run on all.
    let mut run = Adapt::new(peak, mesh);
    let fails = |_: &Adapt<2>| {
        if ranks.rank() == 1 { Err(Error::Custom("disk full".into())) } else { Ok(()) }
    };
    assert!(run.run_with(fails).unwrap_err().to_string().contains("disk full"));
}

#[test]
fn the_level_of_thread_support_is_checked() {
    on_ranks(2, "the_calls_at_the_lowest_level");
}

#[test]
#[ignore = "another test launches it on several ranks"]
fn the_calls_at_the_lowest_level() {
    let universe = hpadapt::mpi::initialize().unwrap();
    on_ranks::solve(&universe.world(), 1.0).unwrap();
    let ranks = Ranks::new(&universe.world()).unwrap();
    std::thread::scope(|scope| {
        let world = hpadapt::mpi::topology::SimpleCommunicator::world;
        let refusal = scope.spawn(move || Ranks::new(&world()).unwrap_err()).join().unwrap();
        assert!(refusal.to_string().contains("Threading::Serialized"));
        assert!(scope.spawn(|| ranks.sum(1.0)).join().is_err());
    });
    assert_eq!(ranks.sum(1.0), 2.0);
}

#[test]
fn a_rerun_removes_the_pieces_of_surplus_frames() {
    let rod =
        "[mesh]\nbox = [[0, 1]]\n[equation]\nexact = 'x^2'\n[time]\nend = 1\noutput = [0, 0.9]";
    let desk = Desk::new(rod);
    let has = |name: &str| desk.0.path().join("out").join(name).exists();
    assert_eq!(desk.solve(2, "problem.toml --out out").status, 0);
    assert!(has("solution-0002.1.vtu"));
    assert_eq!(desk.solve(2, "problem.toml --out out --max-steps 1").status, 3);
    assert!(
        has("solution-0001.1.vtu") && !has("solution-0002.1.vtu") && !has("solution-0002.pvtu")
    );
}

#[test]
fn only_a_petsc_that_is_built_from_source_gets_an_rpath() {
    let folders = ["/opt/petsc/lib".into()];
    assert_eq!(rpath::arguments("-Wl,-rpath,", &folders), ["-Wl,-rpath,/opt/petsc/lib"]);
    assert!(rpath::arguments("-L", &folders).is_empty());
}

#[test]
fn quantities_eigenvalues_and_engineering_physics_are_alike_on_ranks() {
    let standard = |name: &str| format!("{}/standards/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    let desk = Desk::new(
        "mesh = { box = [[0, 1], [0, 1]], cells = [4, 4] }
         equation = { diffusion = '1 + u^2', convection = [1, 2] }
         interface = [{ where = 'x == 0.5', resistance = 0.1 }]
         point = [{ at = [0.3, 0.4], source = 0.2 }]
         boundary = [{ on = 'ymax', dirichlet = 1 }, { on = 'xmin', dirichlet = 0 }]
         quantity = [{ take = 'min', on = 'xmax', tolerance = 1e-4 }, { take = 'mean', tolerance = 1e-4 }]",
    );
    let standards = ["chequerboard", "nafems-le1", "hollow-cylinder", "nafems-fv32"].map(standard);
    for file in standards.iter().map(String::as_str).chain(["problem.toml"]) {
        let runs = [0, 3].map(|ranks| desk.solve(ranks, &format!("{file} --out out{ranks}")));
        assert_eq!(runs.each_ref().map(|run| run.status), [0, 0], "{file}: {}", runs[1].err);
        let readings = runs.map(|run| run.json()).map(|json| {
            ["quantities", "eigenvalues"].map(|key| json[key].as_array().unwrap().clone()).concat()
        });
        assert!(!readings[0].is_empty() && readings[0].len() == readings[1].len());
        for (one, all) in readings[0].iter().zip(&readings[1]) {
            let gap = (number(&one["value"]) - number(&all["value"])).abs();
            assert!(
                gap <= number(&one["error"]) + number(&all["error"]),
                "{file}: {one} and {all}"
            );
        }
    }
}

#[test]
fn a_layer_at_a_face_between_two_ranks_is_found() {
    let desk = Desk::new(
        "mesh = { box = [[0, 1], [0, 1]], cells = [2, 1] }
         constants.a = 1e-5
         equation.diffusion = 'a'
         equation.convection = [1, 0]
         equation.source = 'if(x < 0.5, 1, 0)'
         equation.exact = 'if(x < 0.5, x - a * exp(min(x - 0.5, 0) / a), 0.5 - a)'
         boundary = [{ on = 'xmin', dirichlet = 'exact' }, { neumann = 0 }]",
    );
    let [_, all] = desk.alike(2, "problem.toml --tol 1e-3");
    assert!(number(&all["history"][0]["error"]) > 2e-3);
}
