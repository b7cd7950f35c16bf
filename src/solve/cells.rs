//! The operators, loads and condensed matrices of all cells, reused where a step left a cell alone.
//!
//! Whatever is reused is bit for bit what would have been computed, so that a resumed run, which
//! starts with nothing to reuse, goes on exactly as an unbroken one.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::cell::CellTask;
use super::cell::load::CellLoad;
use super::cell::operator::CellOperator;
use super::condense::Condensed;
use crate::mesh::CellId;
use crate::mesh::cell::Place;
use crate::polynomials::tensor::{Shape, indices, size};
use crate::problem::setup::Setup;
use crate::space::Space;
use crate::space::cubature::Goal;
use crate::{Error, Result, parallel};

/// Beyond this, the weights of varying operators are computed for each use instead of kept.
const MOST_WEIGHT_BYTES: usize = 600 << 20;

/// The left side, cell by cell.
#[derive(Clone)]
pub(crate) struct Operators<const D: usize> {
    pub space: Arc<Space<D>>,
    /// By how many degrees the operators can exceed the space.
    pub headroom: usize,
    pub operators: Vec<Arc<CellOperator<D>>>,
    pub condensed: Vec<Arc<Condensed>>,
    pub symmetric: bool,
    /// The bytes that matrices may take.
    pub memory: usize,
    /// Per cell, the cell of the previous mesh with the same place and tensor shape.
    pub(super) previous: Vec<Option<CellId>>,
}

/// The right side, cell by cell.
pub(crate) struct Loads<const D: usize> {
    pub loads: Vec<Arc<CellLoad<D>>>,
    goal: Goal,
    degrees: Vec<[usize; D]>,
}

impl<const D: usize> Operators<D> {
    /// `old` must come from the same operator and headroom.
    pub(crate) fn new(
        setup: &Setup<D>,
        space: Arc<Space<D>>,
        headroom: usize,
        old: Option<&Self>,
        memory: usize,
    ) -> Result<Self> {
        let count = space.mesh().cell_count();
        let previous =
            old.map_or_else(|| vec![None; count], |old| unchanged_cells(&old.space, &space));

        let points: usize = space
            .mesh()
            .cells()
            .map(|cell| size(space.layout.shape(cell).map(|n| n + headroom.max(3))))
            .sum();
        let rows = D * setup.components() * (D * setup.components() + 1) / 2;
        let shared = (8 * points * rows > MOST_WEIGHT_BYTES).then(|| Arc::new(setup.clone()));
        let operators = parallel::try_map(count, |cell| match old.zip(previous[cell]) {
            Some((old, was)) => Ok(old.operators[was.index()].clone()),
            None => {
                let task = task(setup, &space, CellId::new(cell), headroom);
                let operator = CellOperator::new(&task)?;
                Ok(Arc::new(match &shared {
                    Some(setup) => operator.without_weights(setup, task.patch),
                    None => operator,
                }))
            }
        })?;

        let (condensed, symmetric) = (Vec::new(), setup.symmetric);
        Self { space, headroom, operators, condensed, symmetric, memory, previous }.condense(old)
    }

    /// Lets go of the cells that `next` cannot reuse, before the new ones take their memory.
    pub(crate) fn release_changed(&mut self, next: &Space<D>) {
        let (operator, condensed) = (self.operators[0].clone(), self.condensed[0].clone());
        for (cell, _) in
            unchanged_cells(next, &self.space).iter().enumerate().filter(|cell| cell.1.is_none())
        {
            (self.operators[cell], self.condensed[cell]) = (operator.clone(), condensed.clone());
        }
    }

    /// The same operators on a space enriched within their headroom.
    pub(crate) fn enriched(&self, space: Arc<Space<D>>) -> Result<Self> {
        let (operators, previous) = (self.operators.clone(), vec![None; self.operators.len()]);
        Self { space, headroom: 0, operators, condensed: Vec::new(), previous, ..*self }
            .condense(None)
    }

    fn condense(self, old: Option<&Self>) -> Result<Self> {
        let (space, leaders) = (&self.space, like_cells(&self.space, &self.operators));
        let rows = |cell: CellId| {
            (size(space.interior(cell)) + space.modes(cell).len())
                * self.operators[cell.index()].stiffness.len()
        };
        let bytes = space
            .mesh()
            .cells()
            .filter(|cell| leaders[cell.index()] == *cell)
            .map(|cell| 8 * rows(cell).pow(2))
            .sum();
        if bytes > self.memory {
            return Err(Error::OutOfMemory { bytes });
        }
        let condensed = parallel::map(leaders.len(), |index| {
            let cell = CellId::new(index);
            (leaders[index] == cell).then(|| match old.zip(self.previous[index]) {
                Some((old, was)) if mode_indices(&old.space, was).eq(mode_indices(space, cell)) => {
                    old.condensed[was.index()].clone()
                }
                _ => {
                    let modes: Vec<_> = mode_indices(space, cell).collect();
                    let (shape, interior) = (space.layout.shape(cell), size(space.interior(cell)));
                    Arc::new(self.operators[index].condensed(
                        shape,
                        &modes,
                        interior,
                        self.symmetric,
                    ))
                }
            })
        });
        let condensed =
            leaders.iter().filter_map(|leader| condensed[leader.index()].clone()).collect();
        Ok(Self { condensed, ..self })
    }

    /// Whether the form is the square of the energy norm.
    pub(crate) fn is_energy(&self) -> bool {
        self.symmetric
            && self.condensed.iter().all(|cell| cell.elimination.is_definite())
            && self.operators.iter().all(|operator| operator.is_energy())
    }

    /// `old` must come from the same data and from the operators that these were built after.
    pub(crate) fn loads(
        &self,
        setup: &Setup<D>,
        goal: Goal,
        old: Option<&Loads<D>>,
    ) -> Result<Loads<D>> {
        let mesh = self.space.mesh();
        let goal = if setup.lobatto { Goal { most_pieces: 1, ..goal } } else { goal };
        let old = old.filter(|old| Goal { floor: goal.floor, ..old.goal } == goal);
        let loads = parallel::try_map(mesh.cell_count(), |index| {
            let cell = CellId::new(index);
            let same = old
                .zip(self.previous[index])
                .filter(|(old, was)| old.degrees[was.index()] == mesh.degrees(cell));
            match same
                .map(|(old, was)| &old.loads[was.index()])
                .filter(|load| load.floors.contains(&goal.floor))
            {
                Some(load) => Ok(load.clone()),
                None => {
                    let task = task(setup, &self.space, cell, self.headroom);
                    CellLoad::new(&task, &self.operators[index].stiffness, goal).map(Arc::new)
                }
            }
        })?;
        Ok(Loads { loads, goal, degrees: mesh.cells().map(|cell| mesh.degrees(cell)).collect() })
    }
}

pub(crate) fn task<'a, const D: usize>(
    setup: &'a Setup<D>,
    space: &Space<D>,
    cell: CellId,
    headroom: usize,
) -> CellTask<'a, D> {
    let (mesh, shape) = (space.mesh(), space.layout.shape(cell));
    let headroom = if setup.lobatto { 0 } else { headroom };
    let has_functions =
        setup.equation(mesh.place(cell).root).data().any(|datum| datum.1.constant().is_none())
            || mesh.boundary_faces(cell).next().is_some();
    CellTask {
        setup,
        patch: mesh.place(cell).patch(),
        boundary: mesh.boundary_faces(cell).collect(),
        degrees: mesh.degrees(cell),
        capacity: shape.map(|count| count + headroom),
        points: shape.map(|count| {
            (count + headroom.max(3)).next_multiple_of(if has_functions { 2 } else { 1 })
        }),
    }
}

/// The modes of a cell in the order of its condensed matrix: the interior, then the skeleton.
pub(crate) fn mode_indices<const D: usize>(
    space: &Space<D>,
    cell: CellId,
) -> impl Iterator<Item = [usize; D]> {
    let interior = indices(space.interior(cell)).map(|index| index.map(|k| k + 2));
    interior.chain(space.modes(cell).iter().map(|mode| mode.index()))
}

fn unchanged_cells<const D: usize>(old: &Space<D>, new: &Space<D>) -> Vec<Option<CellId>> {
    let key = |space: &Space<D>, cell| -> (Place<D>, Shape<D>) {
        (*space.mesh().place(cell), space.layout.shape(cell))
    };
    let known: FxHashMap<_, _> = old.mesh().cells().map(|cell| (key(old, cell), cell)).collect();
    new.mesh().cells().map(|cell| known.get(&key(new, cell)).copied()).collect()
}

/// Per cell, the first cell with the same matrix.
fn like_cells<const D: usize>(space: &Space<D>, operators: &[Arc<CellOperator<D>>]) -> Vec<CellId> {
    let keys = parallel::map(operators.len(), |index| {
        let cell = CellId::new(index);
        let mut key = operators[index].fingerprint()?;
        let pack = |degrees: [u8; D]| {
            degrees.iter().fold(0, |word, &degree| word << 8 | u64::from(degree))
        };
        key.push(pack(space.mesh().degrees(cell).map(|degree| degree as u8)));
        for &(id, frame) in space.topology().all_of_cell(cell) {
            key.push(pack(std::array::from_fn(|axis| {
                space.topology().entity(id).degrees[frame.common_axis(axis)]
            })));
        }
        Some(key)
    });
    let mut first = FxHashMap::default();
    space
        .mesh()
        .cells()
        .zip(&keys)
        .map(|(cell, key)| key.as_ref().map_or(cell, |key| *first.entry(key).or_insert(cell)))
        .collect()
}
