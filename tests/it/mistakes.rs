//! Each mistake in a problem file is named with its line, its key and its cause.

use hpadapt::Error;
use hpadapt::files::ProblemFile;

/// Two lines.
const SQUARE: &str = "[mesh]\nbox = [[0, 1], [0, 1]]\n";
const FIXED: &str = "[[boundary]]\ndirichlet = 0\n";

#[track_caller]
fn refused(text: &str, place: &str, cause: &str) {
    let error: Error = match ProblemFile::<2>::parse(text, "meshes/p.toml") {
        Ok(file) => file.explain(file.adapt().unwrap().run().unwrap_err()),
        Err(error) => error,
    };
    let message = error.to_string();
    assert!(error.is_bad_input() && message.len() < 500);
    assert!(message.starts_with(&format!("meshes/p.toml:{place}: ")), "{message}");
    assert!(message.contains(cause), "{message}");
}

#[test]
fn in_the_equation() {
    for (line, key, cause) in [
        ("difusion = 1", "equation.difusion", "did you mean `diffusion`"),
        ("source = 'sine(x)'", "equation.source", "the nearest is `sin`"),
        ("source = '2x'", "equation.source", "write `2*x`"),
        ("source = '0,5'", "equation.source", "0.5"),
        ("source = 0,5", "source", "0.5"),
        ("source = sin(x)", "source", "in quotes"),
        ("source = “x”", "source", "straight quotes"),
        ("source = true", "equation.source", "found true"),
        ("source = nan", "equation.source", "not finite"),
        ("source = 'z'", "equation.source", "dimension 2"),
        ("source = 't'", "equation.source", "no [time]"),
        ("source = 'nx'", "equation.source", "the normal"),
        ("convection = [1, 2, 3]", "equation.convection", "a list of 2"),
        ("convection = [0,5, 1]", "equation.convection", "0.5"),
        ("diffusion = [1, 2]", "equation.diffusion", "matrix of 2 rows"),
        ("diffusion = [[1, 2], [2, 1]]", "equation.diffusion", "not positive definite"),
        ("source = 'sqrt(x - 0.3)'", "equation.source", "not finite at ["),
        ("reaction = 'log(x - 0.5)'", "equation.reaction", "not finite at ["),
        ("exact = 'sqrt(x - 0.5)'", "equation.exact", "derived from `exact`"),
    ] {
        refused(&format!("{SQUARE}[equation]\n{line}\n{FIXED}"), &format!("4: {key}"), cause);
    }
    refused(&format!("{SQUARE}[equation]\nsource = 1"), "4: equation.source", "no solution exists");
    let region = "[[region]]\nwhere = 'x > 0.5'\ndiffusion = '0.8 - x'";
    refused(&format!("{SQUARE}{FIXED}{region}"), "7: region.diffusion", "not positive definite");
}

#[test]
fn on_the_boundary() {
    for (lines, place, cause) in [
        ("on = 'xmni'\ndirichlet = 1", "7: boundary.on", "are \"xmin\", "),
        ("where = 'x > 2'\ndirichlet = 1", "7: boundary.where", "matches no boundary face"),
        ("where = 'x > 0.99 and y < 0.2'\nneumann = 1", "7: boundary.where", "only a part"),
        ("on = 'xmax'", "6: boundary", "needs one of"),
        ("dirichlet = 0\nneumann = 1", "8: boundary.neumann", "not both"),
        ("neumann = 'exact'", "7: boundary.neumann", "states no `exact`"),
        ("neumann = 'sqrt(y - 2)'", "7: boundary.neumann", "not finite"),
        ("dirichlet = 'x * sqrt(y - 0.3)'", "7: boundary.dirichlet", "not finite"),
        ("robin.coefficient = 'sqrt(y - 2)'", "7: boundary.robin.coefficient", "not finite"),
    ] {
        let first = "[[boundary]]\non = 'xmin'\ndirichlet = 0\n";
        refused(&format!("{SQUARE}{first}[[boundary]]\n{lines}"), place, cause);
    }
}

#[test]
fn in_the_mesh() {
    refused("[mesh]\nfile = 'none.msh'", "2: mesh.file", "none.msh");
    refused("[mesh]\nbox = [[1, 0], [0, 1]]", "2: mesh.box", "lower < upper");
    refused(&format!("{SQUARE}cells = [2.5, 1]"), "3: mesh.cells", "whole number");
    let crossed = "[mesh]\npoints = [[0, 0], [1, 0], [0, 1], [1, 1]]\ncells = [\n[0, 1, 2, 3]]";
    refused(crossed, "4: mesh.cells", "tangled");
    let plate = "[mesh]\nfile = 'plate.msh'\n";
    refused(&format!("{plate}[[region]]\non = 'hole'"), "4: region.on", "dimension 1");
    let curve = "[[curve]]\non = 'hole'\ncircle = { center = [0, 0], radius = 0.3 }";
    refused(&format!("{plate}{curve}"), "3: curve", "does not lie on its circle");
    let inside = "[mesh]\nfile = 'two-materials.msh'\n[[boundary]]\non = 'interface'\nneumann = 1";
    refused(inside, "4: boundary.on", "inside the domain");
}

#[test]
fn in_other_tables() {
    for (lines, place, cause) in [
        ("[equaton]", "3: equaton", "did you mean `equation`"),
        ("[[equation]]", "3: equation", "single brackets"),
        ("[constants]\na = 'b'\nb = 1", "4: constants.a", "defined above"),
        ("[adapt]\ntolerance = 2", "4: adapt.tolerance", "below 1"),
        ("[adapt]\nstrategy = 'legendr'", "4: adapt.strategy", "legendre"),
        ("[method]\nkind = 'galerkn'", "4: method.kind", "`galerkin`"),
        ("[elasticity]\nyoung = 1", "3: elasticity", "`poisson`"),
        ("[elasticity]\nyoung = 1\npoisson = 0.5", "5: elasticity.poisson", "below 0.5"),
    ] {
        refused(&format!("{SQUARE}{lines}"), place, cause);
    }
    refused("version = 2\nnovelty = 1", "1: version", "newer");
}

#[test]
fn past_the_limits() {
    let nested = |open: &str, close: &str| open.repeat(200_000) + "1" + &close.repeat(200_000);
    for (value, key) in [
        (format!("'{}'", nested("(", ")")), "equation.source"),
        (nested("[", "]"), "source"),
        (format!("'{}x'", "x+".repeat(600_000)), "equation.source"),
        (format!("'{}x'", "x+".repeat(3_000_000)), "source"),
    ] {
        refused(&format!("{SQUARE}[equation]\nsource = {value}"), &format!("4: {key}"), "limit");
    }
    refused(&format!("{SQUARE}cells = [1000000, 1000000]"), "3: mesh.cells", "limit");
    refused(&format!("{SQUARE}[adapt]\ndegree = 1000"), "4: adapt.degree", "from 1 to 64");
    refused(&format!("{SQUARE}[adapt]\nresolution = 1e9"), "4: adapt.resolution", "at most");
}

#[test]
fn doubtful_selections_are_warned_of() {
    for (lines, start) in [
        (
            "[[boundary]]\nwhere = 'y < 0.3'\ndirichlet = 0",
            "p:4: boundary.where: the test holds on only",
        ),
        ("[[region]]\nwhere = 'x < 0.4'", "p:4: region.where: the test holds on only"),
        (
            "[[boundary]]\ndirichlet = 0\n[[boundary]]\non = 1\nneumann = 1",
            "p:6: boundary.on: it has no effect",
        ),
        (
            "[[region]]\nwhere = '1'\n[[region]]\nwhere = 'x < 0.5'",
            "p:6: region.where: it has no effect",
        ),
    ] {
        let warnings = ProblemFile::<2>::parse(&format!("{SQUARE}{lines}"), "p").unwrap().warnings;
        assert!(warnings.len() == 1 && warnings[0].starts_with(start), "{warnings:?}");
    }
}
