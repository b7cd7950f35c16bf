//! Any body, sealed with a valid checksum, is refused or gives a run that can go on.
#![no_main]

use hpadapt::Budget;
use hpadapt::files::{Checkpoint, ProblemFile};

const STATIONARY: &str = "[mesh]\nbox = [[0, 1], [0, 1]]\n[equation]\nsource = 1\n[[boundary]]\ndirichlet = 0\n";
const TRANSIENT: &str = "[mesh]\nbox = [[0, 1]]\n[time]\nend = 1\ninitial = 'x'\n";

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let _ = Checkpoint::from_bytes(body);
    let line = format!("hpadapt checkpoint 1 {} {:08x}\n", body.len(), crc32fast::hash(body));
    let Ok(checkpoint) = Checkpoint::from_bytes(&[line.as_bytes(), body].concat()) else { return };
    let stationary = ProblemFile::<2>::parse(STATIONARY, "fuzz.toml").and_then(|file| file.adapt());
    let transient = ProblemFile::<1>::parse(TRANSIENT, "fuzz.toml").and_then(|file| file.heat());
    let budget = Budget::new().memory(4 << 20);
    let _ = stationary.expect("valid").budget(budget).resume(&checkpoint).and_then(|mut run| run.step());
    let _ = transient.expect("valid").resume(&checkpoint);
});
