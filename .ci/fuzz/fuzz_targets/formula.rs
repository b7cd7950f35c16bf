//! Any text, as an exact solution, is parsed, differentiated twice, compiled, searched for narrow
//! features and evaluated, or gives an error.
#![no_main]

use hpadapt::files::ProblemFile;
use hpadapt::solve::{Galerkin, Request, Solver};

libfuzzer_sys::fuzz_target!(|formula: &str| {
    let text = format!("[mesh]\nbox = [[0, 1]]\n[equation]\nexact = '''{formula}'''\n");
    if let Ok(file) = ProblemFile::<1>::parse(&text, "fuzz.toml") {
        let request = Request::default().expected_error(1.0);
        let _ = Galerkin::new().solve(&file.problem.resolution(16), &file.mesh, &request);
    }
});
