//! Makes a mesh of the elements of the highest dimension.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::contents::{Contents, Element, Owner};
use super::periodic::Affine;
use super::scanner::{Mistake, Scanned};
use super::{GmshMesh, partitions};
use crate::mesh::import::builder::{Built, Fault};
use crate::mesh::import::periodic::Motion;
use crate::mesh::{AnyMesh, ElementShape, Mesh, MeshBuilder};

pub(in crate::files) const UNUSED_PERIODIC: &str = "$Periodic is ignored: the paired sides are ordinary boundaries, unless [[periodic]] names them";

const AXES: [&str; 3] = ["x", "y", "z"];

pub(super) fn assemble(contents: Contents) -> Scanned<GmshMesh> {
    let mut warnings = Vec::new();
    warnings.extend(contents.periodic.as_ref().map(|_| UNUSED_PERIODIC.into()));
    let mesh = match contents.elements.iter().map(|element| contents.dimension_of(element)).max() {
        Some(1) => AnyMesh::One(mesh(&contents, &mut warnings)?),
        Some(2) => AnyMesh::Two(mesh(&contents, &mut warnings)?),
        Some(3) => AnyMesh::Three(mesh(&contents, &mut warnings)?),
        _ => {
            let hint = "mesh the geometry before saving it, and put the domain in a physical group";
            return Err(mistake(format!("there are no lines, surfaces or volumes; {hint}")));
        }
    };
    let lost_groups = lost_groups(&contents);
    if !mesh.groups().is_empty() {
        warnings.extend(lost_groups.map(String::from));
    }
    Ok(GmshMesh { mesh, warnings, lost_groups })
}

/// The setting of Gmsh that may have taken the elements of a file of version 2 out of their groups.
fn lost_groups(contents: &Contents) -> Option<&'static str> {
    let owners = || contents.elements.iter().map(|element| element.owner);
    let is_version_2 = owners().all(|owner| matches!(owner, Owner::Group(_)));
    let mut names = contents.groups.values().flatten();
    if is_version_2 && names.any(|name| name.starts_with("_part{")) {
        return Some(
            "the elements are in groups named `_part{…}` instead of their own, as Gmsh writes \
             version 2.2 with `Mesh.PartitionOldStyleMsh2 = 0`; set that to 1, or save as version 4.1",
        );
    }
    owners().all(|owner| matches!(owner, Owner::Group(0))).then_some(
        "no element is in a group, as Gmsh writes version 2.2 with `Mesh.SaveAll = 1` or \
         `-save_all`; turn that off, or save as version 4.1",
    )
}

/// A triangular face of order 3 or more is not determined by its edges. Ours is symmetric in its
/// corners, so that neighbours agree on it; that of Gmsh's shape functions is not.
fn doubtful_faces(contents: &Contents) -> Option<String> {
    let mut layouts = contents.kinds.iter().filter_map(|kind| kind.layout.as_ref());
    layouts.find_map(|layout| {
        let name = match layout.shape {
            ElementShape::Tetrahedron => "tetrahedra",
            ElementShape::Prism => "prisms",
            _ => return None,
        };
        (!layout.complete && layout.order >= 3).then(|| format!(
            "the incomplete {name} of order {} have no nodes on their faces, and are curved there \
             a little otherwise than in Gmsh; mesh with `Mesh.SecondOrderIncomplete = 0`", layout.order))
    })
}

fn mistake(message: String) -> Mistake {
    Mistake { offset: None, section: None, message }
}

fn mesh<const D: usize>(contents: &Contents, warnings: &mut Vec<String>) -> Scanned<Mesh<D>> {
    warnings.extend(partitions::check(contents, D).map_err(mistake)?);
    let axes = axes::<D>(contents)?;
    if axes != from_fn(|axis| axis) {
        let (old, new) = (axes.map(|axis| AXES[axis]).join(", "), AXES[..D].join(", "));
        warnings.push(format!("the mesh extends along {old} only; here that is called {new}"));
    }
    let mut builder = MeshBuilder::new(contents.points.iter().map(|point| axes.map(|a| point[a])));
    let sources = add_elements(contents, &mut builder);
    add_groups(contents, &mut builder);
    builder.facets = super::facets::find(contents, &sources, &builder.points);
    let motion = |map: &Affine| Motion {
        matrix: axes.map(|i| axes.map(|j| map[4 * i + j])),
        shift: axes.map(|i| map[4 * i + 3]),
    };
    builder.motions = contents.periodic.iter().flatten().map(motion).collect();
    let Built { coarse, stray_faces } =
        builder.assemble().map_err(|Fault { element, cause }| {
            let Some(source) = element.map(|element| sources[element]) else {
                return mistake(cause);
            };
            let message = format!("element {} {cause}", source.tag);
            Mistake { offset: Some(source.offset), section: Some("$Elements"), message }
        })?;
    warnings.extend(stray_faces.into_iter().map(|message| message + "; they are ignored"));
    warnings.extend(coarse.crack().map(|crack| {
        format!(
            "{crack}, so the parts there are not joined; unless that is a crack, join them in Gmsh \
             with `BooleanFragments` or `Coherence`"
        )
    }));
    // A straight mesh has order 1, whatever its elements.
    warnings.extend(doubtful_faces(contents).filter(|_| coarse.order > 1));
    Ok(Mesh::from_coarse(coarse))
}

/// The axes of the file along which the mesh extends.
fn axes<const D: usize>(contents: &Contents) -> Scanned<[usize; D]> {
    let cells = contents.elements.iter().filter(|element| contents.dimension_of(element) == D);
    let mut bounds = [[f64::INFINITY, f64::NEG_INFINITY]; 3];
    for &node in cells.flat_map(|element| contents.nodes_of(element)) {
        let point = contents.points[node];
        bounds = from_fn(|i| [bounds[i][0].min(point[i]), bounds[i][1].max(point[i])]);
    }
    let extents = bounds.map(|[lower, upper]| upper - lower);
    let mut order = [0, 1, 2];
    order.sort_by(|&a, &b| extents[b].total_cmp(&extents[a]));
    let flat =
        |&axis: &usize| extents[axis] <= 1e-9 * extents[order[0]] + 1e-14 * bounds[axis][0].abs();
    if !order[D..].iter().all(flat) {
        let (fault, group) = match D {
            1 => ("lines that do not lie along one axis", "Physical Surface"),
            _ => ("a surface that is bent or tilted in space", "Physical Volume"),
        };
        return Err(mistake(format!(
            "the file holds only {fault}; if that is the boundary of the domain, mesh with `gmsh \
             -{}` and add a `{group}`, since Gmsh saves only elements in physical groups; \
             otherwise move the mesh onto {}",
            D + 1,
            if D == 1 { "the x axis" } else { "the plane z = 0" },
        )));
    }
    order[..D].sort_unstable();
    Ok(from_fn(|axis| order[axis]))
}

/// Adds each element once, however often the file repeats it, and returns where each came from.
fn add_elements<'a, const D: usize>(
    contents: &'a Contents,
    builder: &mut MeshBuilder<D>,
) -> Vec<&'a Element> {
    let layouts = contents.kinds.iter().map(|kind| Some(builder.layout(kind.layout.clone()?)));
    let layouts: Vec<_> = layouts.collect();
    let mut numbers: FxHashMap<[usize; 8], usize> = FxHashMap::default();
    let mut sources = Vec::new();
    for element in contents.elements.iter().filter(|element| contents.dimension_of(element) == D) {
        let Some(layout) = layouts[element.kind] else { continue };
        let corners = contents.corners_of(element);
        let mut key = from_fn(|c| corners.get(c).copied().unwrap_or(usize::MAX));
        key.sort_unstable();
        let number = *numbers.entry(key).or_insert_with(|| {
            sources.push(element);
            builder.element_of_layout(layout, contents.nodes_of(element))
        });
        for &tag in contents.groups_of(element) {
            builder.element_group(tag, None, [number]);
        }
    }
    sources
}

/// Names all groups, and fills those of faces.
fn add_groups<const D: usize>(contents: &Contents, builder: &mut MeshBuilder<D>) {
    for (&(dimension, tag), name) in &contents.groups {
        builder.list_group(dimension, tag, name.as_deref());
    }
    for element in &contents.elements {
        let dimension = contents.dimension_of(element);
        for &tag in contents.groups_of(element) {
            builder.list_group(dimension, tag, contents.names_by_tag.get(&tag).map(String::as_str));
            if dimension + 1 == D {
                builder.face_group(tag, None, [contents.corners_of(element)]);
            }
        }
    }
}
