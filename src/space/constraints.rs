//! The matrix that gives the modes of hanging entities in terms of the independent ones.
//!
//! Each entry is a product of one-dimensional restrictions, one per axis. What hangs on a whole simplex
//! sees that as a tensor on one of its pieces first.

use std::array::from_fn;

use rustc_hash::FxHashMap;
use sprs::CsMatI;

use super::numbering::Numbering;
use super::topology::EntityId;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::{Orientation, Region, SubEntity};
use crate::mesh::forest::dyadic::Span;
use crate::polynomials::restriction::{Part, shape_restriction};
use crate::polynomials::simplex::degree_of;
use crate::polynomials::simplex::pieces::restriction;
use crate::polynomials::table::Table;
use crate::polynomials::tensor::{Tensor, indices, offset, size};

pub(crate) type Constraints = CsMatI<f64, u32, usize>;

/// Builds the rows in the order of their DoFs, so that those of a chain's earlier links are known.
pub(super) fn constraints<const D: usize>(numbering: &Numbering<D>) -> Constraints {
    let mut rows = Rows::new(numbering.independent);
    let mut restrictions = Restrictions::default();
    for &id in &numbering.topology.hanging {
        constrain(numbering, id, &mut restrictions, &mut rows);
    }
    let shape = (rows.starts.len() - 1, numbering.independent);
    CsMatI::new(shape, rows.starts, rows.columns, rows.values)
}

fn constrain<const D: usize>(
    numbering: &Numbering<D>,
    id: EntityId,
    restrictions: &mut Restrictions,
    rows: &mut Rows,
) {
    let topology = &numbering.topology;
    let entity = topology.entity(id);
    let Some((cell, constraining)) = entity.constraining(&topology.mesh) else {
        return constrain_to_simplex(numbering, id, restrictions, rows);
    };
    let orientation = topology.of_cell(cell, constraining).1;
    let region = orientation.to_local(&topology.region(id));
    let spans = topology.mesh.place(cell).spans;

    let mut sources = Vec::new();
    for (_, source) in topology.tensor_sources(id) {
        numbering.push_modes(cell, source, &mut sources);
    }
    // The entity may have modes that no source reaches. Their rows are zero, but the tables must have them.
    let own = |axis| entity.modes(numbering.added)[orientation.common_axis(axis)] + 2;
    let counts: [usize; D] = from_fn(|axis| {
        sources.iter().map(|mode| mode.index()[axis] + 1).fold(own(axis), usize::max)
    });
    let tables = restrictions.onto_region(spans, &region, orientation, counts);

    for mode in indices(entity.modes(numbering.added)) {
        let factors: [&[f64]; D] = from_fn(|axis| {
            let row =
                if region.extended[axis] { mode[orientation.common_axis(axis)] + 2 } else { 0 };
            restrictions.tables[tables[axis]].view().row(row)
        });
        for source in &sources {
            let index = source.index();
            let weight: f64 = (0..D).map(|axis| factors[axis][index[axis]]).product();
            if weight != 0.0 {
                rows.add(source.dof(), source.sign() * weight);
            }
        }
        rows.finish_row();
    }
}

fn constrain_to_simplex<const D: usize>(
    numbering: &Numbering<D>,
    id: EntityId,
    restrictions: &mut Restrictions,
    rows: &mut Rows,
) {
    let (topology, mut sources) = (&numbering.topology, Vec::new());
    let (entity, coarse) = (topology.entity(id), topology.mesh.coarse());
    let Some((cell, part)) = entity.constraining_part(&topology.mesh) else { return };
    let Some(simplex) = topology.mesh.simplex(cell) else { return };
    let has_it = |root: &RootId| {
        SubEntity::skeleton().any(|local| coarse.entity(*root, local) == entity.coarse)
    };
    let root = part
        .vertices()
        .map(|vertex| simplex.root(vertex))
        .find(has_it)
        .expect("it lies on this simplex");
    topology
        .simplex_sources(id)
        .for_each(|(_, source)| numbering.push_simplex_modes(cell, source, &mut sources));
    let degree = degree_of(D, sources.iter().map(|mode| mode.index()[0] + 1).fold(1, usize::max));
    let (orientation, on_piece) =
        (coarse.orientation(root, entity.coarse), restriction::<D>(degree, simplex.vertex(root)));
    let (region, modes) =
        (orientation.to_local(&topology.region(id)), entity.modes(numbering.added));
    let tables = restrictions.onto_region([Span::WHOLE; D], &region, orientation, on_piece.shape);
    // The table of the piece has standard axes, so each of those gets the restriction of the piece's own.
    let mut own = [0; D];
    simplex
        .standard_axes(root)
        .into_iter()
        .enumerate()
        .for_each(|(axis, standard)| own[standard] = axis);
    // It lies on a side of the piece, and only the coefficients of that side count.
    let ends = own.map(|axis| (0..2).find(|&side| region.centre[axis] == Span::WHOLE.end(side)));
    let (start, shape) =
        (ends.map(|end| end.unwrap_or(0)), ends.map(|end| end.map_or(degree + 1, |_| 1)));
    let views = from_fn(|standard| {
        let axis = own[standard];
        let wanted = if region.extended[axis] { 2..degree + 1 } else { 0..1 };
        restrictions.tables[tables[axis]]
            .view()
            .block(wanted, start[standard]..start[standard] + shape[standard])
    });
    let mut columns = Tensor::<D>::dirty(shape, sources.len());
    let places: Vec<_> = indices(shape)
        .map(|index| offset(on_piece.shape, from_fn(|a| start[a] + index[a])))
        .collect();
    for (k, source) in sources.iter().enumerate() {
        let from = on_piece.channel(source.index()[0]).values;
        columns.channel_mut(k).iter_mut().zip(&places).for_each(|(to, &place)| *to = from[place]);
    }
    let weights = (!sources.is_empty()).then(|| columns.view().mapped(views));
    for mode in indices(modes) {
        let index = own.map(|axis| mode[orientation.common_axis(axis)]);
        if let Some(weights) =
            weights.as_ref().filter(|weights| (0..D).all(|a| index[a] < weights.shape[a]))
        {
            let column =
                weights.values[offset(weights.shape, index)..].iter().step_by(size(weights.shape));
            for (source, &weight) in sources.iter().zip(column).filter(|pair| *pair.1 != 0.0) {
                rows.add(source.dof(), weight);
            }
        }
        rows.finish_row();
    }
}

/// The one-dimensional restrictions met so far; most meshes have only a few.
#[derive(Default)]
struct Restrictions {
    known: FxHashMap<([u64; 3], usize), usize>,
    tables: Vec<Table>,
}

impl Restrictions {
    /// Per axis of a cell, the table that restricts `counts` of its shape functions to a region.
    /// A point is a part of no length; row 0 of its restriction holds the shape functions there.
    fn onto_region<const D: usize>(
        &mut self,
        spans: [Span; D],
        region: &Region<D>,
        orientation: Orientation<D>,
        counts: [usize; D],
    ) -> [usize; D] {
        from_fn(|axis| {
            let part = match region.extended[axis] {
                true => spans[axis].part(Span(region.centre[axis])),
                false => Part { ends: [spans[axis].fraction(region.centre[axis]); 2], ratio: 0.0 },
            };
            self.find(
                if orientation.is_reversed(axis) { part.reversed() } else { part },
                counts[axis],
            )
        })
    }

    fn find(&mut self, part: Part, count: usize) -> usize {
        let count = count.next_multiple_of(8);
        let key = [part.ends[0].from_lower, part.ends[0].from_upper, part.ratio];
        *self.known.entry((key.map(|x| x.to_bits().swap_bytes()), count)).or_insert_with(|| {
            self.tables.push(shape_restriction(part, count));
            self.tables.len() - 1
        })
    }
}

/// A sparse matrix that grows row by row.
struct Rows {
    starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
    /// The open row, dense, and the columns that it has touched.
    sums: Vec<f64>,
    touched: Vec<u32>,
}

impl Rows {
    fn new(width: usize) -> Self {
        let (columns, values, touched) = (Vec::new(), Vec::new(), Vec::new());
        Self { starts: vec![0], columns, values, sums: vec![0.0; width], touched }
    }

    /// Adds a multiple of a DoF to the open row; a hanging DoF stands for its own row.
    fn add(&mut self, dof: usize, weight: f64) {
        let hanging = dof.checked_sub(self.sums.len());
        let mut add = |column: u32, value: f64| {
            if self.sums[column as usize] == 0.0 {
                self.touched.push(column);
            }
            self.sums[column as usize] += value;
        };
        match hanging {
            None => add(dof as u32, weight),
            Some(row) => {
                (self.starts[row]..self.starts[row + 1])
                    .for_each(|k| add(self.columns[k], weight * self.values[k]));
            }
        }
    }

    fn finish_row(&mut self) {
        self.touched.sort_unstable();
        for column in self.touched.drain(..) {
            let value = std::mem::take(&mut self.sums[column as usize]);
            if value.abs() > 1e-100 {
                self.columns.push(column);
                self.values.push(value);
            }
        }
        self.starts.push(self.columns.len());
    }
}
