//! Giving unknowns back: lower degrees, and cells merged into their ancestors.
//!
//! It is the rule of [`Priced`](super::Priced) run backward. Each refinement tree is pruned to the
//! least `error² + λ · unknowns`, at the highest price `λ` that keeps the added error in bounds.

use std::array::from_fn;

use super::choices::{Degrees, Hull, push_choices};
use super::highest_degree;
use crate::estimate::spectrum::Spectrum;
use crate::mesh::cell::child_sides;
use crate::mesh::forest::{Forest, Growth, Node};
use crate::mesh::{CellId, Memo, Mesh};
use crate::parallel;
use crate::polynomials::kernel::add_scaled;
use crate::polynomials::restriction::{projection_from_half, shapes_to_half};
use crate::polynomials::table::View;
use crate::polynomials::tensor::{Shape, Tensor, size};
use crate::solve::cell::stiffness::Stiffness;
use crate::space::Field;

/// Per cell, the norm of each component of a field.
pub(crate) type Norms<'a, const D: usize> = dyn Fn(CellId) -> Vec<Stiffness<D>> + Sync + 'a;

/// The coarsest mesh that adds at most `room` to the squared error of representing `field`, if it
/// saves at least the share `worthwhile` of the unknowns.
pub(crate) fn coarsened<const D: usize>(
    field: &Field<D>,
    norms: &Norms<D>,
    room: f64,
    worthwhile: f64,
) -> Option<Mesh<D>> {
    let (mesh, pruner) = (field.mesh(), Pruner { field, norms, room });
    let trees = parallel::map(mesh.coarse().root_count(), |root| {
        pruner.tree(mesh.forest().nodes()[root]).0
    });
    let totals = |price: f64| {
        trees.iter().map(|tree| tree.at(price).0).fold(Totals::default(), Totals::plus)
    };
    let most = totals(0.0).error_squared + room;
    let (mut low, mut high) = (1e-9 * room, room);
    for _ in 0..10 {
        let middle = low.sqrt() * high.sqrt();
        *(if totals(middle).error_squared <= most { &mut low } else { &mut high }) = middle;
    }
    let unknowns: usize = mesh.cells().map(|cell| size(mesh.degrees(cell))).sum();
    if totals(low).unknowns > (1.0 - worthwhile) * unknowns as f64 {
        return None;
    }
    let forest = Forest::grow(trees.iter(), |tree| match tree.at(low).1 {
        Some(degrees) => Growth::Leaf { degrees, memo: tree.memo },
        None => Growth::Split { axes: tree.axes, children: tree.children.iter().collect() },
    });
    Some(Mesh::from_forest(mesh.coarse().clone(), forest))
}

/// A node of a refinement tree.
struct Tree<const D: usize> {
    /// Its choices as one cell, and the squared error that it has at any degree. `None` if that
    /// alone is too much.
    whole: Option<(Hull<D>, f64)>,
    axes: [bool; D],
    children: Vec<Self>,
    memo: Memo,
}

/// The sums over some cells.
#[derive(Clone, Copy, Default)]
struct Totals {
    error_squared: f64,
    unknowns: f64,
}

impl Totals {
    fn plus(self, other: Self) -> Self {
        Self {
            error_squared: self.error_squared + other.error_squared,
            unknowns: self.unknowns + other.unknowns,
        }
    }
}

impl<const D: usize> Tree<D> {
    /// The best pruning at a price, with its degrees if it is one cell.
    fn at(&self, price: f64) -> (Totals, Option<[usize; D]>) {
        let split = self
            .children
            .iter()
            .map(|child| child.at(price).0)
            .fold(Totals::default(), Totals::plus);
        let Some((hull, lost)) = &self.whole else { return (split, None) };
        let choice = hull.at(price);
        let whole =
            Totals { error_squared: choice.error_squared + lost, unknowns: choice.unknowns };
        let saved = split.unknowns - whole.unknowns;
        let pays = saved > 0.0 && whole.error_squared - split.error_squared <= price * saved;
        if pays || self.children.is_empty() {
            (whole, Some(choice.degrees([0; D])))
        } else {
            (split, None)
        }
    }
}

/// The field on a node as one polynomial.
struct Piece<const D: usize> {
    coefficients: Tensor<D>,
    norms: Vec<Stiffness<D>>,
    /// The highest degrees of its cells, and the axes along which there are several.
    degrees: [usize; D],
    is_split: [bool; D],
    /// Its squared distance from the field.
    lost: f64,
}

struct Pruner<'a, const D: usize> {
    field: &'a Field<D>,
    norms: &'a Norms<'a, D>,
    room: f64,
}

impl<const D: usize> Pruner<'_, D> {
    fn tree(&self, node: Node<D>) -> (Tree<D>, Option<Piece<D>>) {
        let mesh = self.field.mesh();
        let (children, pieces): (Vec<_>, Vec<_>) =
            mesh.forest().children(node).iter().map(|&child| self.tree(child)).unzip();
        let (axes, memo, piece) = match node {
            Node::Leaf(cell) => ([false; D], mesh.memo(cell), Some(self.leaf(cell))),
            Node::Split { axes, .. } => {
                let joined = pieces
                    .into_iter()
                    .collect::<Option<Vec<_>>>()
                    .map(|pieces| join(axes, &pieces));
                (axes, Memo::default(), joined.filter(|piece| piece.lost <= self.room))
            }
        };
        let whole = piece.as_ref().map(|piece| (piece.hull(mesh.coarse().order), piece.lost));
        (Tree { whole, axes, children, memo }, piece)
    }

    fn leaf(&self, cell: CellId) -> Piece<D> {
        let (block, degrees) = (self.field.blocks().block(cell), self.field.mesh().degrees(cell));
        let coefficients = block.block([0; D], block.shape);
        Piece { coefficients, norms: (self.norms)(cell), degrees, is_split: [false; D], lost: 0.0 }
    }
}

impl<const D: usize> Piece<D> {
    /// The choices of degrees, none below the `order` of the geometry.
    fn hull(&self, order: usize) -> Hull<D> {
        let highest = highest(self.degrees, self.is_split);
        let degrees = Degrees { lowest: highest.map(|degree| degree.min(order)), highest };
        let (spectrum, mut choices) =
            (Spectrum::new(self.coefficients.view(), &self.norms), Vec::new());
        push_choices(&spectrum, [false; D], degrees, f64::INFINITY, &mut choices);
        Hull::new(choices)
    }
}

/// Merged cells may take half as many degrees again.
fn highest<const D: usize>(degrees: [usize; D], is_split: [bool; D]) -> [usize; D] {
    from_fn(|axis| {
        let raised = if is_split[axis] { degrees[axis] * 3 / 2 + 1 } else { 0 };
        raised.min(highest_degree(D)).max(degrees[axis])
    })
}

/// Projects the children of a split onto their parent.
fn join<const D: usize>(axes: [bool; D], children: &[Piece<D>]) -> Piece<D> {
    let degrees =
        from_fn(|axis| children.iter().map(|child| child.degrees[axis]).fold(1, usize::max));
    let is_split = from_fn(|axis| axes[axis] || children.iter().any(|child| child.is_split[axis]));
    let least = highest(degrees, is_split);
    let shape: Shape<D> = from_fn(|axis| {
        children
            .iter()
            .map(|child| child.coefficients.shape[axis])
            .fold(least[axis] + 1, usize::max)
    });
    let across = |u: &Tensor<D>, number: usize, table: fn(usize, usize) -> View<'static>| {
        let sides = child_sides(axes, number).into_iter().enumerate();
        sides.fold(u.view().block([0; D], shape), |u, (axis, side)| match side {
            Some(side) => u.view().along(axis, table(side, shape[axis])),
            None => u,
        })
    };
    let mut coefficients = Tensor::zeros(shape, children[0].coefficients.view().channel_count());
    for (number, child) in children.iter().enumerate() {
        add_scaled(
            &mut coefficients.values,
            1.0,
            &across(&child.coefficients, number, projection_from_half).values,
        );
    }
    let mut lost = 0.0;
    for (number, child) in children.iter().enumerate() {
        let mut rest = across(&coefficients, number, shapes_to_half);
        add_scaled(&mut rest.values, -1.0, &child.coefficients.view().block([0; D], shape).values);
        lost += child.lost
            + Spectrum::new(rest.view(), &child.norms).energies().values.iter().sum::<f64>();
    }
    let ratios = axes.map(|split| if split { 2.0 } else { 1.0 });
    let norms = children[0].norms.iter().map(|norm| norm.scaled(ratios)).collect();
    Piece { coefficients, norms, degrees, is_split, lost }
}
