//! The jump of the normal flux between two cells: the part of the residual that lives on a face.

use std::array::from_fn;

use super::cell::{Cell, Residuals};
use crate::base::kernel::{add_scaled, dot};
use crate::mesh::Mesh;
use crate::mesh::forest::contact::Contact;
use crate::polynomials::rule::{Grid, Rule, grid_weights};
use crate::polynomials::table::Table;
use crate::polynomials::tensor::Tensor;
use crate::space::facing::Facing;

pub(super) struct Jump<const D: usize> {
    contact: Contact,
    facing: Facing<D>,
    /// From the nodes of the small and of the large face to Gauss points of the small one.
    tables: [[Table; D]; 2],
    /// With the penalty, about `α h / N`.
    weights: Vec<f64>,
}

impl<const D: usize> Jump<D> {
    pub(super) fn new(mesh: &Mesh<D>, contact: Contact, cells: &[Cell<D>]) -> Self {
        let (facing, sides) = (Facing::new(mesh, &contact), [contact.small, contact.large]);
        let [small, large] = sides.map(|side| &cells[side.0.index()]);
        let mut counts = small.nodal.shape;
        for (&axis, count) in facing.small_axes.iter().zip(large.nodal.shape) {
            counts[axis] = counts[axis].max(count);
        }
        let grid: Grid<D> = from_fn(|axis| match axis == contact.small.1.axis() {
            true => Rule::end(0),
            false => Rule::gauss(counts[axis]),
        });
        let fractions = grid.map(|rule| &rule.fractions[..]);
        let of_large = facing.fractions_of_large(fractions);
        let table = |cell: &Cell<D>, axis: usize, across: usize, at: &[f64]| match axis == across {
            true => Table::from_fn(1, 1, |_, _| 1.0),
            false => cell.nodal.sets[axis].interpolation(at),
        };
        let tables = [
            from_fn(|axis| table(small, axis, contact.small.1.axis(), fractions[axis])),
            from_fn(|axis| table(large, axis, contact.large.1.axis(), &of_large[axis])),
        ];
        let resistance = small.resistances[contact.small.1.index()]
            + large.resistances[contact.large.1.index()] * facing.area_ratio;
        let weights = grid_weights(grid).values.iter().map(|weight| weight / resistance).collect();
        Self { contact, facing, tables, weights }
    }

    /// Its term of the functional, and half the derivative by the residual on each of its faces.
    pub(super) fn evaluate(&self, residuals: &[Residuals<D>]) -> (f64, [Tensor<D>; 2]) {
        let sides = [self.contact.small, self.contact.large];
        let [mut jump, large] = [0, 1].map(|side| {
            let (cell, face) = sides[side];
            let tables = self.tables[side].each_ref().map(Table::view);
            residuals[cell.index()].faces[face.index()].view().mapped(tables)
        });
        let ratio = self.facing.area_ratio;
        add_scaled(&mut jump.values, ratio, &self.facing.to_small(large.view()).values);
        let mut on_small = Tensor::dirty(jump.shape, 1);
        (0..self.weights.len()).for_each(|q| on_small.values[q] = self.weights[q] * jump.values[q]);
        let mut on_large = self.facing.to_large(on_small.view());
        on_large.values.iter_mut().for_each(|entry| *entry *= ratio);
        let back = |side: usize, pull: &Tensor<D>| {
            pull.view().mapped(self.tables[side].each_ref().map(|table| table.view().transposed()))
        };
        (dot(&on_small.values, &jump.values), [back(0, &on_small), back(1, &on_large)])
    }
}
