//! Comparisons through the library, and the data in their reports.

use hpadapt::compare::Comparison;
use hpadapt::estimate::{Estimate, Estimator};
use hpadapt::files::{Film, ProblemFile, Report};
use hpadapt::mesh::{CellId, Plan};
use hpadapt::{Adapt, Budget, Mesh, Result, Solution, Strategy};
use serde_json::Value;

struct Optimist;

impl Estimator<1> for Optimist {
    fn estimate(&mut self, solution: &Solution<1>, _tolerance: f64) -> Result<Estimate<1>> {
        Estimate::new(solution, vec![1e-12; solution.mesh().cell_count()])
    }
}

#[test]
fn panics_and_false_stops_are_recorded_and_rank_last() {
    let file = ProblemFile::<1>::load("singular-1d").unwrap();
    let mut comparison = Comparison::new();
    for strategy in [
        Strategy::new("broken").marker(|_: &Estimate<1>| -> Vec<CellId> { panic!("no cells") }),
        Strategy::new("optimist").estimator(Optimist),
        Strategy::named("adaptive-h").unwrap(),
        Strategy::default(),
    ] {
        let adapt = file.adapt().unwrap().budget(Budget::new().seconds(f64::INFINITY));
        comparison.run("line", adapt.strategy(strategy));
    }
    let (runs, ranking) = (comparison.runs(), comparison.ranking());
    assert_eq!(
        (runs[0].failure.as_deref(), runs[0].history.len()),
        (Some("panicked: no cells"), 1)
    );
    assert!(runs[1].stopped_early && runs[1].reached.is_empty());
    let order: Vec<_> =
        ranking.standings.iter().map(|s| (s.strategy.as_str(), s.reached, s.wins)).collect();
    assert_eq!(order[..3], [("legendre", 1, 1), ("adaptive-h", 1, 0), ("broken", 0, 0)]);
    assert!(runs[3].rate.unwrap() > 1.5 * runs[2].rate.unwrap());
}

/// The page of one solve on this mesh, in a report with room for so many runs, and its data.
fn report<const D: usize>(
    name: &str,
    file: &ProblemFile<D>,
    mesh: Mesh<D>,
    runs: usize,
) -> (String, Value) {
    let adapt = Adapt::new(file.problem.clone(), mesh).strategy(Strategy::named("none").unwrap());
    let (mut comparison, mut film, mut report) =
        (Comparison::new(), Film::new(), Report::new(runs));
    let run = comparison
        .run_with(name, adapt.true_errors(false), |steps, field| film.record(steps, field));
    report.add(run, &film);
    let mut page = Vec::new();
    report.write_to(&mut page).unwrap();
    let page = String::from_utf8(page).unwrap();
    let data = page.split_once("application/json\">").unwrap().1.split_once("</script>").unwrap().0;
    let data = serde_json::from_str(data).unwrap();
    (page, data)
}

fn shapes(data: &Value) -> Vec<Vec<f64>> {
    serde_json::from_value(data["meshes"][0]["shapes"].clone()).unwrap()
}

fn area(shape: &[f64]) -> f64 {
    let sides = shape.chunks(2).zip(shape.chunks(2).cycle().skip(1));
    0.5 * sides.map(|(a, b)| a[0] * b[1] - a[1] * b[0]).sum::<f64>().abs()
}

#[test]
fn the_smallest_cells_keep_their_digits_even_if_others_are_left_out() {
    let file = ProblemFile::<2>::load("lshape").unwrap();
    let mut mesh = file.mesh.clone();
    for _ in 0..100 {
        let corners = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]];
        let at_origin = |&cell: &CellId| corners.iter().any(|&at| mesh.point(cell, at) == [0.0; 2]);
        let mut plan = Plan::new();
        mesh.cells().filter(at_origin).for_each(|cell| plan.split(cell, [true; 2], [2; 2]));
        mesh = mesh.refined(&plan).unwrap();
    }
    for (runs, drawn) in [(1, mesh.cell_count()), (1000, 50)] {
        let data = report("deep", &file, mesh.clone(), runs).1;
        let (shapes, meshes) = (shapes(&data), &data["meshes"][0]);
        let least = shapes.iter().map(|shape| area(shape)).fold(1.0, f64::min);
        assert!((least.sqrt() / 0.5_f64.powi(100) - 1.0).abs() < 1e-3);
        assert_eq!((shapes.len(), meshes["frames"][0]["raster"].is_null()), (drawn, runs == 1));
        assert_eq!(meshes["focus"], serde_json::json!([0.0, 0.0]));
    }
}

#[test]
fn a_slice_covers_the_cross_section_once() {
    let file = ProblemFile::<3>::load("meshes/heat-sink.toml").unwrap();
    let data = report("slice", &file, file.mesh.clone(), 1).1;
    let (z, [x, y, _]) = (data["meshes"][0]["height"].as_f64().unwrap(), file.mesh.bounds());
    let along = |[low, high]: [f64; 2], i: usize| low + (high - low) * (i as f64 + 0.5) / 150.0;
    let inside =
        (0..150 * 150).filter(|i| file.mesh.contains([along(x, i % 150), along(y, i / 150), z]));
    let expected = inside.count() as f64 / 22_500.0 * (x[1] - x[0]) * (y[1] - y[0]);
    let covered: f64 = shapes(&data).iter().map(|shape| area(shape)).sum();
    assert!((covered / expected - 1.0).abs() < 0.05, "{covered} of {expected}");
}

#[test]
fn names_stay_text() {
    let (name, file) =
        ("</script><img src=x> /* script */", ProblemFile::<1>::load("singular-1d").unwrap());
    let (page, data) = report(name, &file, file.mesh.clone(), 1);
    assert_eq!(data["runs"][0]["problem"], name);
    assert!(!page.contains("<img") && !page.contains("innerHTML"));

    let mut comparison = Comparison::new();
    comparison.run("a|<b>\u{1b}", file.adapt().unwrap().tolerance(0.5));
    assert!(comparison.ranking().to_markdown().contains(r"| a\|\<b\>\\u{1b} |"));
    assert!(!comparison.ranking().to_string().contains('\u{1b}'));
}

#[test]
fn names_that_look_like_formulas_stay_text_in_every_table() {
    for name in ["=1+1", "+x", "-x", "@x", "\t=x"] {
        let mut comparison = Comparison::new();
        let run = ProblemFile::<1>::load("singular-1d").unwrap().adapt().unwrap().tolerance(0.5);
        let steps = comparison.run(name, run.strategy(Strategy::new(name))).history.clone();
        let mut tables = [const { Vec::new() }; 3];
        comparison.write_csv(&mut tables[0]).unwrap();
        comparison.write_history(&mut tables[1]).unwrap();
        let history = hpadapt::files::History::new(&steps).column(name, [Some(-2.0)]);
        history.write_to(&mut tables[2]).unwrap();
        let tables = tables.map(|table| String::from_utf8(table).unwrap());
        for table in &tables {
            let entries: Vec<_> =
                table.split([',', '\n']).filter(|entry| entry.ends_with(name)).collect();
            assert!(
                !entries.is_empty() && entries.iter().all(|entry| *entry == format!("'{name}")),
                "{table}"
            );
        }
        assert!(tables[2].contains(",-2.0\n"));
    }
}
