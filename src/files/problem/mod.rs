//! Problem files: TOML that states a mesh, an equation, its conditions and how to solve it.
//!
//! [`document`] gives values that know their line, [`geometry`] makes the mesh, [`physics`] and
//! [`conditions`] the problem, and [`settings`] reads the rest. [`blame`] traces later errors back.

mod blame;
mod conditions;
mod defaults;
mod document;
mod formulas;
mod geometry;
mod material;
mod method;
mod physics;
mod selection;
mod settings;
mod syntax;
mod time;

use std::io::Read;
use std::path::{Path, PathBuf};

pub(super) use document::suggest;
pub use settings::Settings;
pub use time::TimeSettings;

use super::{Case, GmshMesh, text};
use crate::formula::Scope;
use crate::mesh::{AnyMesh, Mesh};
use crate::solve::Galerkin;
use crate::{Adapt, Error, Heat, Problem, Ranks, Result, Strategy};
use blame::Origins;
use document::{Document, Value};
use formulas::Formulas;
use physics::Reader;

/// The newest version of the format.
const VERSION: usize = 1;
/// The largest problem file.
const MAX_BYTES: usize = 4 << 20;

const TABLES: [&str; 11] = [
    "version",
    "mesh",
    "constants",
    "equation",
    "elasticity",
    "region",
    "boundary",
    "curve",
    "time",
    "adapt",
    "method",
];

/// What a problem file states, checked and ready to solve.
///
/// ```
/// use hpadapt::files::ProblemFile;
///
/// let mut file = ProblemFile::<2>::load("lshape")?;
/// file.settings.tolerance = 1e-3;
/// let outcome = file.adapt()?.run().map_err(|error| file.explain(error))?;
/// assert!(outcome.status().is_success());
/// # Ok::<(), hpadapt::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ProblemFile<const D: usize> {
    /// The equation and its conditions. It fits `mesh` and any refinement of it, but no other mesh.
    pub problem: Problem<D>,
    /// The mesh to start from, with its curves and its degree.
    pub mesh: Mesh<D>,
    /// The tolerance, the strategy and the budget.
    pub settings: Settings,
    /// The `[time]` table, which makes the problem transient.
    pub time: Option<TimeSettings<D>>,
    /// What was ignored or looks unintended, a sentence each. Show them to the user.
    pub warnings: Vec<String>,
    /// What follows from the file though it does not say so: which groups of faces are insulated.
    pub notes: Vec<String>,
    name: PathBuf,
    origins: Origins<D>,
}

/// A problem file whose dimension is known only at run time.
#[derive(Debug, Clone)]
pub enum AnyProblemFile {
    /// On intervals.
    One(ProblemFile<1>),
    /// In the plane.
    Two(ProblemFile<2>),
    /// In space.
    Three(ProblemFile<3>),
}

impl AnyProblemFile {
    /// Reads the file at this path or, if there is none, the [built-in case](Case) of this name.
    ///
    /// Every error is an [`Error::Input`].
    pub fn load(path_or_case: impl AsRef<Path>) -> Result<Self> {
        let path = path_or_case.as_ref();
        if !path.is_file() {
            match Case::named(&path.to_string_lossy()) {
                Ok(case) => return Self::parse(case.text(), path),
                Err(Error::Input { message, .. })
                    if path.extension().is_none() && !path.exists() =>
                {
                    return Err(in_file(path, format!("there is no such file, and {message}")));
                }
                Err(_) => {}
            }
        }
        let mut bytes = Vec::new();
        let file = std::fs::File::open(path);
        match file.and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)) {
            Ok(size) if size > MAX_BYTES => Err(too_large(&text::decode(&bytes), path)),
            Ok(_) => Self::parse(&text::decode(&bytes), path),
            Err(cause) => Err(in_file(path, format!("cannot read the problem file: {cause}"))),
        }
    }

    /// Reads the text of a file. `name` appears in errors, and a mesh is looked for beside it.
    pub fn parse(text: &str, name: impl AsRef<Path>) -> Result<Self> {
        let name = name.as_ref();
        if text.len() > MAX_BYTES {
            return Err(too_large(text, name));
        }
        let document = Document::parse(text, name)?;
        check_version(&document.root())?;
        let root = document.root().with_keys(&TABLES)?;
        let mut scope = formulas::constants(&root)?;
        let folder = name.parent().unwrap_or(Path::new(""));
        let GmshMesh { mesh, warnings, lost_groups } =
            geometry::read_mesh(&root, &mut scope, folder)?;
        let file = match mesh {
            AnyMesh::One(mesh) => read(&root, &mesh, scope, name, warnings).map(Self::One),
            AnyMesh::Two(mesh) => read(&root, &mesh, scope, name, warnings).map(Self::Two),
            AnyMesh::Three(mesh) => read(&root, &mesh, scope, name, warnings).map(Self::Three),
        };
        file.map_err(|error| blame::with_lost_groups(error, lost_groups))
    }

    fn of_dimension<const D: usize>(&self) -> Result<ProblemFile<D>> {
        let (file, name, dimension): (&dyn std::any::Any, _, _) = match self {
            Self::One(file) => (file, &file.name, 1),
            Self::Two(file) => (file, &file.name, 2),
            Self::Three(file) => (file, &file.name, 3),
        };
        let other = || in_file(name, format!("the mesh has dimension {dimension}, not {D}"));
        file.downcast_ref().cloned().ok_or_else(other)
    }
}

impl<const D: usize> ProblemFile<D> {
    /// As [`AnyProblemFile::load`], for a file that must have `D` dimensions.
    pub fn load(path_or_case: impl AsRef<Path>) -> Result<Self> {
        AnyProblemFile::load(path_or_case)?.of_dimension()
    }

    /// As [`AnyProblemFile::parse`], for a file that must have `D` dimensions.
    pub fn parse(text: &str, name: impl AsRef<Path>) -> Result<Self> {
        AnyProblemFile::parse(text, name)?.of_dimension()
    }

    /// The path of the file, or the name of the built-in case.
    pub fn name(&self) -> &Path {
        &self.name
    }

    /// [Distributes](Mesh::distributed) its mesh, unless its method runs in one process only.
    pub fn distribute(&mut self, ranks: &Ranks) -> Result<()> {
        if let Some(method) = self.settings.method.as_ref().filter(|_| ranks.is_mpi()) {
            let cause = format!("the method `{}` runs in one process only", method.kind);
            return Err(Error::Unsupported(cause));
        }
        self.mesh = self.mesh.distributed(ranks);
        Ok(())
    }

    /// A run of a transient problem with its settings.
    #[inline(never)]
    pub fn heat(&self) -> Result<Heat<D>> {
        let time = self
            .time
            .as_ref()
            .ok_or_else(|| in_file(&self.name, "it has no [time] table".into()))?;
        if self.settings.strategy.split('+').next().map(str::trim) == Some("reference") {
            let cause = "the strategy `reference` does not cover problems in time";
            return Err(in_file(&self.name, cause.into()));
        }
        let heat = Heat::new(self.problem.clone(), self.mesh.clone(), time.end)
            .start(time.start)
            .scheme(time.scheme)
            .linear_solver(self.settings.linear_solver()?)
            .tolerance(self.settings.tolerance)
            .strategy(Strategy::named(&self.settings.strategy)?)
            .budget(self.settings.budget.clone());
        let heat = time.initial.iter().cloned().fold(heat, Heat::initial);
        Ok(time.step.into_iter().fold(heat, Heat::fixed_step))
    }

    /// A run of a stationary problem with its settings.
    #[inline(never)]
    pub fn adapt(&self) -> Result<Adapt<D>> {
        if self.time.is_some() {
            return Err(in_file(
                &self.name,
                "it has a [time] table, so it is not stationary".into(),
            ));
        }
        let adapt = Adapt::new(self.problem.clone(), self.mesh.clone())
            .solver(Galerkin::new().linear_solver(self.settings.linear_solver()?))
            .tolerance(self.settings.tolerance)
            .strategy(Strategy::named(&self.settings.strategy)?)
            .budget(self.settings.budget.clone());
        Ok(self.settings.method.iter().fold(adapt, |adapt, method| method.apply(adapt)))
    }

    /// Adds the file, and where it can the line and key, to an error that the input caused in a run.
    #[inline(never)]
    pub fn explain(&self, error: Error) -> Error {
        self.origins.explain(error, &self.name, &self.mesh)
    }
}

#[inline(never)]
fn read<const D: usize>(
    root: &Value,
    mesh: &Mesh<D>,
    mut scope: Scope,
    name: &Path,
    mut warnings: Vec<String>,
) -> Result<ProblemFile<D>> {
    let settings = Settings::read::<D>(root, &mut scope)?;
    let adapt = |key| root.get("adapt").and_then(|table| table.get(key));
    let mut mesh = geometry::bend(root, &mut scope, mesh)?;
    if let Some(cut) = root.get("mesh").and_then(|table| table.get("cut"))
        && cut.flag()?
    {
        mesh = mesh.with_simplices_cut();
    }
    if let Some(value) = adapt("degree") {
        mesh = mesh.with_degree(value.count(&mut scope, 1)?).map_err(|error| value.error(error))?;
    }
    let mut reader = Reader::new(root, &mesh, Formulas::new(scope, root.get("time").is_some()));
    let mut problem = reader.problem()?;
    if let Some(value) = adapt("resolution") {
        problem = problem.resolution(value.count(&mut reader.formulas.scope, 1)?);
        crate::problem::setup::check(&problem).map_err(|error| value.error(error))?;
    }
    let time = reader.time()?;
    warnings.append(&mut reader.warnings);
    let Reader { origins, notes, .. } = reader;
    Ok(ProblemFile { problem, mesh, settings, time, warnings, notes, name: name.into(), origins })
}

fn check_version(root: &Value) -> Result<()> {
    match root.get("version") {
        Some(value) if value.count(&mut Scope::default(), 1)? > VERSION => Err(value.error(
            format!("the file needs a newer hpadapt; this one reads versions up to {VERSION}"),
        )),
        _ => Ok(()),
    }
}

fn too_large(text: &str, file: &Path) -> Error {
    let offset = (0..text.len().min(MAX_BYTES)).rfind(|&offset| text.is_char_boundary(offset));
    let message = format!("here the file passes the limit of {} MB", MAX_BYTES >> 20);
    syntax::error_at(text, offset, file, message)
}

fn in_file(file: &Path, message: String) -> Error {
    Error::Input { file: file.into(), line: None, key: None, message }
}
