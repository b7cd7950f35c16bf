//! The built-in cases against their reference values.

use std::f64::consts::PI;

use hpadapt::files::{AnyProblemFile, CASES, Case, ProblemFile};
use hpadapt::solve::Norms;

/// The squared energy norm and `∫ u²` of each exact solution, integrated from its formula without
/// this library. None is a published figure.
///
/// | Cases | Method |
/// |---|---|
/// | the four in 1D, `analytic`, the peaks, `line-singularity`, `reaction-layer` | closed form |
/// | the corners, `lshape`, `slit`, elasticity, the interior lines, `kellogg`, `fichera` | one direction exactly, and the rest by quadrature |
/// | the layers, the oscillations, the waves, `well`, `multiple` | composite Gauss rules on graded cells; 10 and 14 points per axis agree to 5e-11 |
const NORMS: [(&str, f64, f64); 30] = [
    ("singular-1d", 1.225, 1.0 / 2.4),
    ("shock-1d", 1570.7963214616, 2.4264215486667),
    ("reaction-1d", 1.0 - 2e-4, 1.0 - 3e-4),
    ("convection-1d", 0.499, 0.33183533333333),
    ("analytic", 3.266859959515, 0.037847767823649),
    ("corner-flat", 1.9969697960822, 0.66956332296268),
    ("corner-wide", 1.8989085196057, 0.87078737774488),
    ("lshape", 1.8362266618752, 1.0844558330985),
    ("corner-narrow", 1.7936005455981, 1.3049117395624),
    ("slit", 1.7627471740391, 1.5303914329284),
    ("elasticity-1", 8.2552925331298, 21.290745295658),
    ("elasticity-2", 3.2058380793711, 32.022628492892),
    ("peak", PI, PI / 2e3),
    ("peak-sharp", PI, PI / 2e5),
    ("layer", 4.2967623772325, 1.7131678197889),
    ("layer-strong", 1.037919340612, 1.9970022498285),
    ("line-singularity", 1.8, 5.0 / 11.0),
    ("oscillatory", 128.40186767862, 0.73184369551123),
    ("oscillatory-strong", 3229.0132545953, 0.73541804072833),
    ("wave", 31.381520917405, 1.6456147486746),
    ("wave-steep", 1569.967251, 2.426616913),
    ("wave-asymmetric", 1775.0637242, 2.4231973948),
    ("well", 123.35430268685, 1.8599896656375),
    ("interior-line", 8.0598022005447, 3.0608987874677),
    ("interior-line-strong", 6.9514688672113, 3.837609090224),
    ("interior-line-slanted", 4.9807056405269, 2.2667410903325),
    ("kellogg", 0.31923804457854, 0.014617051936865),
    ("multiple", 523.6265085, 12.13419075),
    ("reaction-layer", 39203.0, 3.8809),
    ("fichera", 2.0825676934821, 6.7241436951854),
];

/// The cases with no exact solution, their energies, and a tolerance that is quick to reach.
///
/// Each has the settled digits of a sequence of Galerkin solutions on geometrically graded
/// tensor-product meshes, computed without this library, with up to 129 000, 606 000 and 6.1 million
/// unknowns. They are lower bounds, and none is a published figure.
const ENERGIES: [(&str, f64, f64); 3] = [
    ("lshape-load", 0.2140758026865, 1e-4),
    ("battery", 18035.79775, 1e-2),
    ("fichera-load", 0.39796885, 3e-2),
];

macro_rules! on_file {
    ($any:expr, $function:ident $(, $argument:expr)*) => {
        match $any.unwrap() {
            AnyProblemFile::One(file) => $function(file $(, $argument)*),
            AnyProblemFile::Two(file) => $function(file $(, $argument)*),
            AnyProblemFile::Three(file) => $function(file $(, $argument)*),
        }
    };
}

fn first_solve<const D: usize>(mut file: ProblemFile<D>) -> hpadapt::Solution<D> {
    assert_eq!(file.warnings, [""; 0]);
    file.settings.strategy = "none".into();
    file.adapt().unwrap().true_errors(false).run().unwrap().solution().clone()
}

fn exact_norms<const D: usize>(file: ProblemFile<D>) -> Norms {
    first_solve(file).true_error().unwrap().unwrap().exact
}

fn first_energy<const D: usize>(file: ProblemFile<D>) -> f64 {
    first_solve(file).energy()
}

/// The energy and the true error.
fn converge<const D: usize>(mut file: ProblemFile<D>, tolerance: f64) -> (f64, Option<f64>) {
    file.settings.tolerance = tolerance;
    let outcome = file.adapt().unwrap().run().unwrap();
    assert!(outcome.status().is_success());
    (outcome.solution().energy(), outcome.history().last().unwrap().error)
}

#[test]
fn every_stationary_case_has_a_reference_value() {
    let names = NORMS.iter().chain(&ENERGIES).map(|row| row.0);
    let stationary = CASES.iter().filter(|case| !case.text().contains("[time]"));
    let missing = stationary.filter(|case| !names.clone().any(|name| name == case.name()));
    assert_eq!(missing.map(Case::name).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn exact_solutions_have_their_reference_norms() {
    let mut misses = Vec::new();
    for (name, energy, square) in NORMS {
        let norms = on_file!(AnyProblemFile::load(name), exact_norms);
        let gaps = [norms.energy.powi(2) / energy - 1.0, norms.l2.powi(2) / square - 1.0];
        misses.extend((!gaps.iter().all(|gap| gap.abs() < 1e-6)).then_some((name, gaps)));
    }
    assert_eq!(misses, []);
}

#[test]
fn stated_sources_are_those_of_the_exact_solutions() {
    let mut misses = Vec::new();
    for (name, ..) in NORMS {
        let text = Case::named(name).unwrap().text();
        if text.contains("source = 0\n") || text.contains("force = [0, 0]") {
            let error = on_file!(AnyProblemFile::load(name), converge, 0.1).1.unwrap();
            let finer = on_file!(AnyProblemFile::load(name), converge, 0.02).1.unwrap();
            assert!(finer < 0.05 && finer <= error, "{name}: {error} and {finer}");
            continue;
        }
        // On the coarsest mesh, quadrature stops short of these digits across a steep front.
        let text = &*text.replace("cells = [2, 2]", "cells = [8, 8]");
        let without = text.replace("\nsource = ", "\n# source = ");
        assert_ne!(without, text);
        let [stated, derived] =
            [text, &without].map(|text| on_file!(AnyProblemFile::parse(text, name), first_energy));
        let agree = (stated / derived - 1.0).abs() < 1e-6;
        misses.extend((!agree).then_some((name, stated, derived)));
    }
    assert_eq!(misses, []);
}

#[test]
fn cases_without_an_exact_solution_have_their_reference_energies() {
    for (name, reference, tolerance) in ENERGIES {
        let energy = on_file!(AnyProblemFile::load(name), converge, tolerance).0;
        let error = (1.0 - energy / reference).sqrt();
        assert!(error <= 1.25 * tolerance, "{name}: {energy}, an error of {error}");
    }
}
