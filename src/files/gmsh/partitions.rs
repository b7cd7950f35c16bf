//! Tells a whole partitioned mesh from one piece of it, which `Mesh.PartitionSplitMeshFiles` writes.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::contents::{Contents, Owner};

const REMEDY: &str = "save the whole mesh in one file, with `Mesh.PartitionSplitMeshFiles = 0` or \
                      without `-part_split`; hpadapt shares it among ranks by itself";

/// What a file says of its partitions.
#[derive(Default)]
pub(super) struct Partitions {
    /// Version 4: how many there are.
    pub count: u64,
    /// Version 4: the partition of each entity that lies in one only, by its dimension and tag.
    pub of_entity: FxHashMap<(usize, i64), i64>,
    /// Version 4: the entities that hold copies of the cells of other partitions.
    pub ghost_entities: FxHashSet<i64>,
    /// Version 2: those that own an element.
    pub owners: BTreeSet<i64>,
    /// Version 2: those that have an element as a ghost.
    pub neighbours: BTreeSet<i64>,
}

/// Refuses a piece. If the file may be one and does not say, that gives a warning.
pub(super) fn check(contents: &Contents, dimension: usize) -> Result<Option<String>, String> {
    let Partitions { count, owners, neighbours, .. } = &contents.partitions;
    if lacks_a_partition(contents, dimension) {
        return Err(format!(
            "the file holds only a piece of a mesh of {count} partitions; {REMEDY}"
        ));
    }
    match owners.first().filter(|_| owners.len() == 1) {
        Some(1) if neighbours.is_empty() => Ok(Some(format!(
            "all elements are in partition 1, so the file may hold only a piece of the mesh; if so, {REMEDY}"
        ))),
        Some(only) => Err(format!("the file holds only partition {only} of a mesh; {REMEDY}")),
        None => Ok(None),
    }
}

/// Whether a file of version 4 has ghost cells, or no cell of a partition that it describes.
fn lacks_a_partition(contents: &Contents, dimension: usize) -> bool {
    let Partitions { of_entity, ghost_entities, .. } = &contents.partitions;
    let cells =
        contents.elements.iter().filter(|element| contents.dimension_of(element) == dimension);
    let filled: FxHashSet<i64> = cells
        .filter_map(|cell| match cell.owner {
            Owner::Entity(tag) => Some(tag),
            Owner::Group(_) => None,
        })
        .collect();
    let present: FxHashSet<i64> =
        filled.iter().filter_map(|&tag| of_entity.get(&(dimension, tag)).copied()).collect();
    // Once there are groups, Gmsh saves only the elements in them.
    let is_grouped =
        |entity| contents.entities.get(entity).is_some_and(|groups| !groups.is_empty());
    let described = || of_entity.iter().filter(|(entity, _)| entity.0 == dimension);
    let has_groups = described().any(|(entity, _)| is_grouped(entity));
    let is_missing =
        |(entity, partition)| (is_grouped(entity) || !has_groups) && !present.contains(partition);
    let is_ghost =
        |tag: &i64| ghost_entities.contains(tag) && !of_entity.contains_key(&(dimension, *tag));
    filled.iter().any(is_ghost) || described().any(is_missing)
}
