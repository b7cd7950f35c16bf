//! Where the command looks for PETSc when it starts.

use std::path::PathBuf;

/// The arguments that make the linker record these folders in a program.
///
/// `flag` is the variable `ldflag_rpath` of `PETSc.pc`. A PETSc that is built from source has
/// `-Wl,-rpath,` there. That of a distribution has `-L`, since the loader finds it anyway.
pub fn arguments(flag: &str, folders: &[PathBuf]) -> Vec<String> {
    let folders = folders.iter().filter(|_| flag.starts_with("-Wl,"));
    folders.map(|folder| format!("{flag}{}", folder.display())).collect()
}
