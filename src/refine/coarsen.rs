//! Giving unknowns back: lower degrees, and siblings merged into their parent.
//!
//! It is the rule of [`Priced`](super::Priced) run backward. Each cell or family takes the choice
//! with the least `error² + λ · unknowns`, at the highest price `λ` that keeps the added error in
//! bounds.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::choices::{Degrees, Hull, push_choices};
use super::highest_degree;
use crate::estimate::spectrum::Spectrum;
use crate::mesh::cell::child_sides;
use crate::mesh::forest::Node;
use crate::mesh::{CellId, Mesh, Plan};
use crate::parallel;
use crate::polynomials::kernel::add_scaled;
use crate::polynomials::restriction::{projection_from_half, shapes_to_half};
use crate::polynomials::tensor::{Shape, Tensor, size};
use crate::solve::cell::operator::CellOperator;
use crate::solve::cell::stiffness::Stiffness;
use crate::space::Field;

/// What the cells of a mesh could give up, and what that would lose of a field.
pub(crate) struct Coarsening<'a, const D: usize> {
    mesh: &'a Mesh<D>,
    cells: Vec<Hull<D>>,
    families: Vec<Family<D>>,
}

/// Cells that are all the children of one split.
struct Family<const D: usize> {
    cells: Range<usize>,
    parent: Hull<D>,
    /// The squared error that the parent has at any degree.
    lost: f64,
}

/// The sums over some cells.
#[derive(Clone, Copy, Default)]
struct Totals {
    error_squared: f64,
    unknowns: f64,
}

impl<'a, const D: usize> Coarsening<'a, D> {
    /// Errors are those of `field`, in the energy norms of the cells' `operators`.
    pub(crate) fn new(field: &'a Field<D>, operators: &[Arc<CellOperator<D>>]) -> Self {
        let mesh = field.mesh();
        let cells = parallel::map(mesh.cell_count(), |index| {
            let cell = CellId::new(index);
            let spectrum = Spectrum::new(field.blocks().block(cell), &operators[index].stiffness);
            hull(mesh, &spectrum, mesh.degrees(cell))
        });
        let splits = mesh.forest().nodes().iter().filter_map(|&node| match node {
            Node::Split { axes, .. } => Some((axes, mesh.forest().family(node)?)),
            Node::Leaf(_) => None,
        });
        let families =
            parallel::map_owned(splits.collect(), |_, (axes, cells): (_, Range<usize>)| {
                family(field, operators, axes, cells)
            });
        Self { mesh, cells, families }
    }

    /// The plan that saves most for at most this much added squared error, and the share of the
    /// unknowns that it saves.
    pub(crate) fn plan(&self, added_error_squared: f64) -> (Plan<D>, f64) {
        let most = self.totals(0.0).error_squared + added_error_squared;
        let (mut low, mut high) = (1e-9 * added_error_squared, added_error_squared);
        for _ in 0..12 {
            let middle = low.sqrt() * high.sqrt();
            *(if self.totals(middle).error_squared <= most { &mut low } else { &mut high }) =
                middle;
        }
        let mut plan = Plan::new();
        for (cell, hull) in self.mesh.cells().zip(&self.cells) {
            plan.set_degrees(cell, hull.at(low).degrees([0; D]));
        }
        for family in self.families.iter().filter(|family| self.merging(family, low).is_some()) {
            let degrees = family.parent.at(low).degrees([0; D]);
            family.cells.clone().for_each(|cell| plan.merge(CellId::new(cell), degrees));
        }
        let unknowns: usize = self.mesh.cells().map(|cell| size(self.mesh.degrees(cell))).sum();
        (plan, 1.0 - self.totals(low).unknowns / unknowns as f64)
    }

    fn totals(&self, price: f64) -> Totals {
        let changes = self.families.iter().filter_map(|family| self.merging(family, price));
        changes.fold(self.unmerged(0..self.cells.len(), price), Totals::plus)
    }

    fn unmerged(&self, cells: Range<usize>, price: f64) -> Totals {
        let choices = self.cells[cells].iter().map(|hull| hull.at(price));
        choices
            .map(|choice| Totals { error_squared: choice.error_squared, unknowns: choice.unknowns })
            .fold(Totals::default(), Totals::plus)
    }

    /// What merging a family changes, if it pays.
    fn merging(&self, family: &Family<D>, price: f64) -> Option<Totals> {
        let (parent, children) =
            (family.parent.at(price), self.unmerged(family.cells.clone(), price));
        let error_squared = parent.error_squared + family.lost - children.error_squared;
        let unknowns = parent.unknowns - children.unknowns;
        (unknowns < 0.0 && error_squared + price * unknowns <= 0.0)
            .then_some(Totals { error_squared, unknowns })
    }
}

impl Totals {
    fn plus(self, other: Self) -> Self {
        Self {
            error_squared: self.error_squared + other.error_squared,
            unknowns: self.unknowns + other.unknowns,
        }
    }
}

/// The choices of degrees for one cell. None is below the order of the geometry.
fn hull<const D: usize>(mesh: &Mesh<D>, spectrum: &Spectrum<D>, highest: [usize; D]) -> Hull<D> {
    let degrees = Degrees { lowest: highest.map(|p| p.min(mesh.coarse().order)), highest };
    let mut choices = Vec::new();
    push_choices(spectrum, [false; D], degrees, f64::INFINITY, &mut choices);
    Hull::new(choices)
}

fn family<const D: usize>(
    field: &Field<D>,
    operators: &[Arc<CellOperator<D>>],
    axes: [bool; D],
    cells: Range<usize>,
) -> Family<D> {
    let (mesh, ids) = (field.mesh(), || cells.clone().map(CellId::new));
    let highest: [usize; D] = from_fn(|axis| {
        let degree = ids().map(|cell| mesh.degrees(cell)[axis]).fold(1, usize::max);
        let raised = if axes[axis] { degree + degree / 2 + 1 } else { degree };
        raised.min(highest_degree(D)).max(degree)
    });
    let shape: Shape<D> = from_fn(|axis| {
        ids()
            .map(|cell| field.blocks().layout.shape(cell)[axis])
            .fold(highest[axis] + 1, usize::max)
    });
    let children: Vec<_> =
        ids().map(|cell| field.blocks().block(cell).block([0; D], shape)).collect();
    let across = |u: &Tensor<D>, number: usize, table: fn(usize, usize) -> _| {
        let sides = child_sides(axes, number).into_iter().enumerate();
        sides.fold(u.view().block([0; D], shape), |u, (axis, side)| match side {
            Some(side) => u.view().along(axis, table(side, shape[axis])),
            None => u,
        })
    };
    let mut parent = Tensor::zeros(shape, field.components());
    for (number, child) in children.iter().enumerate() {
        add_scaled(&mut parent.values, 1.0, &across(child, number, projection_from_half).values);
    }
    let mut lost = 0.0;
    for ((number, child), cell) in children.iter().enumerate().zip(cells.clone()) {
        let mut rest = across(&parent, number, shapes_to_half);
        add_scaled(&mut rest.values, -1.0, &child.values);
        lost += Spectrum::new(rest.view(), &operators[cell].stiffness)
            .energies()
            .values
            .iter()
            .sum::<f64>();
    }
    let ratios = axes.map(|split| if split { 2.0 } else { 1.0 });
    let stiffness: Vec<Stiffness<D>> =
        operators[cells.start].stiffness.iter().map(|stiffness| stiffness.scaled(ratios)).collect();
    Family { parent: hull(mesh, &Spectrum::new(parent.view(), &stiffness), highest), cells, lost }
}
