//! Any bytes give a mesh or an error.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(file) = hpadapt::files::parse_gmsh(bytes, "fuzz.msh") {
        std::hint::black_box(file.mesh.measure());
    }
});
