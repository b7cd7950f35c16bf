//! With the feature `mpi`, finds PETSc and how it was configured. Otherwise there is nothing to do.

#[cfg(feature = "mpi")]
mod rpath;

fn main() {
    println!("cargo::rerun-if-changed=build");
    println!("cargo::rustc-check-cfg=cfg(petsc_wide_indices, petsc_mumps, petsc_hypre)");
    #[cfg(feature = "mpi")]
    if let Err(cause) = link_petsc() {
        println!("cargo::error={cause}");
    }
}

#[cfg(feature = "mpi")]
fn link_petsc() -> Result<(), String> {
    let petsc = pkg_config::Config::new().atleast_version("3.18").probe("PETSc").map_err(|_| {
        "the feature `mpi` needs PETSc 3.18 or newer, which pkg-config does not find; install \
         petsc-dev, or add $PETSC_DIR/$PETSC_ARCH/lib/pkgconfig to PKG_CONFIG_PATH"
    })?;
    let flag = pkg_config::get_variable("PETSc", "ldflag_rpath").unwrap_or_default();
    for argument in rpath::arguments(&flag, &petsc.link_paths) {
        println!("cargo::rustc-link-arg={argument}");
    }
    let folders = petsc.include_paths.into_iter().chain(["/usr/include".into()]);
    let header = folders
        .map(|folder| folder.join("petscconf.h"))
        .find_map(|path| std::fs::read_to_string(path).ok())
        .ok_or("petscconf.h is in none of the folders that pkg-config names for PETSc")?;
    let defines = |name: &str| header.contains(&format!("#define PETSC_{name} 1"));
    if defines("USE_COMPLEX") || !defines("USE_REAL_DOUBLE") {
        return Err("PETSc must be built for real numbers in double precision".into());
    }
    for (name, cfg) in [
        ("USE_64BIT_INDICES", "petsc_wide_indices"),
        ("HAVE_MUMPS", "petsc_mumps"),
        ("HAVE_HYPRE", "petsc_hypre"),
    ] {
        if defines(name) {
            println!("cargo::rustc-cfg={cfg}");
        }
    }
    Ok(())
}
