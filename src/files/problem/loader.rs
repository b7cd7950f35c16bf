//! From the text of a problem file to a [`ProblemFile`].

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::document::{Document, Value};
use super::formulas::{self, Formulas};
use super::physics::Reader;
use super::{
    AnyProblemFile, ProblemFile, Settings, blame, curves, geometry, in_file, interfaces, syntax,
    tables,
};
use crate::files::gmsh::UNUSED_PERIODIC;
use crate::files::{Case, GmshMesh, text};
use crate::formula::{Scope, Variable};
use crate::mesh::{AnyMesh, Mesh};
use crate::problem::{Coefficient, Function, Points};
use crate::{Error, Result};

/// The newest version of the format.
const VERSION: usize = 1;
/// The largest problem file.
const MAX_BYTES: usize = 4 << 20;

const TABLES: [&str; 17] = [
    "version",
    "mesh",
    "constants",
    "tables",
    "equation",
    "elasticity",
    "region",
    "boundary",
    "interface",
    "periodic",
    "point",
    "curve",
    "quantity",
    "time",
    "eigen",
    "adapt",
    "method",
];

/// From all `x`, all `y` and all `z` of a batch, and the time, to one value per point.
type Batched = dyn Fn(&[&[f64]], f64, &mut [f64]) + Send + Sync;

/// Reads problem files with what a program adds to them: a mesh, functions, or a tolerance.
///
/// ```
/// use hpadapt::files::{AnyProblemFile, Loader};
///
/// let text = "mesh.box = [0, 1]\nequation.source = '2 * load'\nboundary = [{ dirichlet = 0 }]";
/// let loader = Loader::new().function("load", |_, values| values.fill(4.0));
/// let AnyProblemFile::One(file) = loader.parse(text, "rod")? else { unreachable!() };
/// assert!((file.adapt()?.run()?.solution().field().value([0.5])? - 1.0).abs() < 1e-12);
/// # Ok::<(), hpadapt::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Loader {
    functions: Vec<(String, Supplied)>,
    mesh: Option<AnyMesh>,
    tolerance: Option<f64>,
    /// Whether the file must be a scalar problem, as that of a temperature must.
    is_for_heat: bool,
}

#[derive(Clone)]
struct Supplied {
    function: Arc<Batched>,
    depends_on_time: bool,
}

impl<const D: usize> Function<D> for Supplied {
    fn evaluate(&self, points: &Points<D>, values: &mut [f64]) {
        (self.function)(&points.coordinates(), points.time(), values);
    }

    fn depends_on_time(&self) -> bool {
        self.depends_on_time
    }
}

impl std::fmt::Debug for Loader {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Loader with {} functions", self.functions.len())
    }
}

/// The file that is being read.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub root: &'a Value<'a>,
    pub loader: &'a Loader,
    pub folder: &'a Path,
    name: &'a Path,
}

impl Loader {
    /// One that adds nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets formulas use `name` for a function of place. It gets all `x`, all `y` and all `z` of a batch,
    /// and fills in one value per point; NaN reports a failure.
    pub fn function(
        self,
        name: impl Into<String>,
        function: impl Fn(&[&[f64]], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        self.with(name.into(), Arc::new(move |points, _, values| function(points, values)), false)
    }

    /// The same for a function that gets the time too.
    pub fn function_in_time(
        self,
        name: impl Into<String>,
        function: impl Fn(&[&[f64]], f64, &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        self.with(name.into(), Arc::new(function), true)
    }

    fn with(mut self, name: String, function: Arc<Batched>, depends_on_time: bool) -> Self {
        self.functions.retain(|known| known.0 != name);
        self.functions.push((name, Supplied { function, depends_on_time }));
        self
    }

    /// Supplies the mesh. `[mesh]` then has only the keys that change one.
    pub fn mesh(self, mesh: AnyMesh) -> Self {
        Self { mesh: Some(mesh), ..self }
    }

    /// Overrides the file's tolerance. Unlike a later change of its [`Settings`], this also reaches a file
    /// that it takes a temperature from.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    pub(super) fn for_heat(&self) -> Self {
        Self { is_for_heat: true, mesh: None, tolerance: None, ..self.clone() }
    }

    /// As [`AnyProblemFile::load`].
    pub fn load(&self, path_or_case: impl AsRef<Path>) -> Result<AnyProblemFile> {
        let path = path_or_case.as_ref();
        if !path.is_file() {
            match Case::named(&path.to_string_lossy()) {
                Ok(case) => return self.parse(case.text(), path),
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
            Ok(_) => self.parse(&text::decode(&bytes), path),
            Err(cause) => Err(in_file(path, format!("cannot read the problem file: {cause}"))),
        }
    }

    /// As [`AnyProblemFile::parse`].
    pub fn parse(&self, text: &str, name: impl AsRef<Path>) -> Result<AnyProblemFile> {
        self.parse_named(text, name.as_ref())
    }

    fn parse_named(&self, text: &str, name: &Path) -> Result<AnyProblemFile> {
        if text.len() > MAX_BYTES {
            return Err(too_large(text, name));
        }
        let document = Document::parse(text, name)?;
        check_version(&document.root())?;
        let root = &document.root().with_keys(&TABLES)?;
        if let Some(table) =
            root.get("elasticity").or(root.get("eigen")).filter(|_| self.is_for_heat)
        {
            return Err(table.error("a temperature must be the solution of a file with [equation]"));
        }
        let source =
            Source { root, loader: self, folder: name.parent().unwrap_or(Path::new("")), name };
        let mut scope = self.scope(&source)?;
        let GmshMesh { mesh, mut warnings, lost_groups } =
            geometry::read_mesh(root, &mut scope, source.folder, self.mesh.as_ref())?;
        warnings.retain(|warning| {
            root.get("periodic").is_none() || !warning.ends_with(UNUSED_PERIODIC)
        });
        let file = match mesh {
            AnyMesh::One(mesh) => source.read(&mesh, scope, warnings).map(AnyProblemFile::One),
            AnyMesh::Two(mesh) => source.read(&mesh, scope, warnings).map(AnyProblemFile::Two),
            AnyMesh::Three(mesh) => source.read(&mesh, scope, warnings).map(AnyProblemFile::Three),
        };
        file.map_err(|error| blame::with_lost_groups(error, lost_groups))
    }

    /// The supplied functions, then the tables, then the constants.
    fn scope(&self, source: &Source) -> Result<Scope> {
        let mut scope = Scope::default();
        for (number, (name, supplied)) in self.functions.iter().enumerate() {
            let variables = [Variable::X, Variable::Y, Variable::Z, Variable::T];
            let input =
                scope.graph.given(number, &variables[..3 + usize::from(supplied.depends_on_time)]);
            scope.define(name, input).map_err(|error| in_file(source.name, error.to_string()))?;
        }
        tables::define(source.root, &mut scope, source.folder)?;
        formulas::constants(source.root, scope)
    }
}

impl Source<'_> {
    /// A mixed mesh is fully cut if the file asks for that, or if a `where` turns out to take a part of an element.
    #[inline(never)]
    fn read<const D: usize>(
        &self,
        given: &Mesh<D>,
        mut scope: Scope,
        warnings: Vec<String>,
    ) -> Result<ProblemFile<D>> {
        let mut settings = Settings::read::<D>(self.root, &mut scope)?;
        self.loader.tolerance.into_iter().for_each(|tolerance| settings.set_tolerance(tolerance));
        let formulas = || {
            let functions = self.loader.functions.iter();
            let functions = functions.map(|(_, supplied)| Coefficient::new(supplied.clone()));
            Formulas::new(scope.clone(), self.root, functions.collect(), given.coarse().diameter())
        };
        let read_on =
            |mesh, formulas| self.read_on(mesh, settings.clone(), formulas, warnings.clone());
        let fully_cut = || match self.loader.mesh {
            Some(_) => given.fully_cut_alike(),
            None => given.fully_cut(),
        };
        if let Some(cut) = self.asks_for_cut()?.then(fully_cut).flatten() {
            return read_on(cut, formulas());
        }
        let first = formulas();
        let divides_element = first.divides_element.clone();
        let file = read_on(given.clone(), first);
        let Some(cut) = divides_element.get().then(fully_cut).flatten() else { return file };
        let mut file = read_on(cut, formulas())?;
        file.notes.push("a `where` holds on only a part of an element, so every element is cut into one cell per corner".into());
        Ok(file)
    }

    fn asks_for_cut(&self) -> Result<bool> {
        self.root.get("mesh").and_then(|table| table.get("cut")).map_or(Ok(false), |cut| cut.flag())
    }

    fn read_on<const D: usize>(
        &self,
        given: Mesh<D>,
        settings: Settings,
        mut formulas: Formulas<D>,
        mut warnings: Vec<String>,
    ) -> Result<ProblemFile<D>> {
        let mut notes = Vec::new();
        let mesh = self.shape(&given, &mut formulas, &mut notes)?;
        let mut reader = Reader::new(self, &mesh, formulas, settings.tolerance);
        let quantities = reader.quantities()?;
        reader.tolerance = quantities
            .iter()
            .filter_map(|quantity| quantity.relative)
            .fold(reader.tolerance, f64::min);
        let mut problem = reader.problem()?;
        if let Some(value) = self.root.get("adapt").and_then(|table| table.get("resolution")) {
            problem = problem.resolution(value.count(&mut reader.formulas.scope, 1)?);
            crate::problem::check(&problem).map_err(|error| value.error(error))?;
        }
        let (time, eigen) = (reader.time()?, reader.eigen(&problem)?);
        warnings.append(&mut reader.warnings);
        notes.append(&mut reader.notes);
        let (origins, name) = (reader.origins, self.name.into());
        Ok(ProblemFile {
            problem,
            mesh,
            settings,
            time,
            quantities,
            eigen,
            warnings,
            notes,
            name,
            origins,
        })
    }

    /// The mesh to start from: bent, opened and joined, and with its degree.
    fn shape<const D: usize>(
        &self,
        given: &Mesh<D>,
        formulas: &mut Formulas<D>,
        notes: &mut Vec<String>,
    ) -> Result<Mesh<D>> {
        let key = |table, key| self.root.get(table).and_then(|table| table.get(key));
        let mut mesh = curves::bend(self.root, formulas, given, notes)?;
        if let Some(value) = key("mesh", "axisymmetric")
            && value.flag()?
        {
            mesh = mesh.axisymmetric().map_err(|error| value.error(error))?;
        }
        mesh = interfaces::reconnect(self.root, formulas, mesh)?;
        if self.asks_for_cut()? {
            mesh = mesh.with_simplices_cut();
        }
        match key("adapt", "degree") {
            Some(value) => mesh
                .with_degree(value.count(&mut formulas.scope, 1)?)
                .map_err(|error| value.error(error)),
            None => Ok(mesh),
        }
    }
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
