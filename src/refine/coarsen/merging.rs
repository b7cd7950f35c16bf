//! A field on a node of a refinement tree as one polynomial, and what that loses.

use std::array::from_fn;

use crate::base::kernel::add_scaled;
use crate::element::surrogate::Surrogate;
use crate::element::tensor::spectrum::Spectrum;
use crate::mesh::CellId;
use crate::mesh::forest::cell::child_sides;
use crate::polynomials::restriction::{projection_from_half, shapes_to_half};
use crate::polynomials::table::View;
use crate::polynomials::tensor::{Shape, Tensor, TensorRef, size};
use crate::refine::choices::{Degrees, Hull};
use crate::refine::highest_degree;
use crate::space::Field;

/// The field on a node as one polynomial.
pub(crate) struct Merged<const D: usize> {
    coefficients: Tensor<D>,
    norms: Vec<Surrogate<D>>,
    /// The highest degrees of its cells, and the axes along which there are several.
    degrees: [usize; D],
    is_split: [bool; D],
    /// Its squared distance from the field.
    pub lost: f64,
}

impl<const D: usize> Merged<D> {
    pub(crate) fn of_cell(field: &Field<D>, cell: CellId, norms: Vec<Surrogate<D>>) -> Self {
        let (block, degrees) = (field.blocks().block(cell), field.mesh().degrees(cell));
        Self {
            coefficients: block.block([0; D], block.shape),
            norms,
            degrees,
            is_split: [false; D],
            lost: 0.0,
        }
    }

    pub(crate) fn to_words(&self) -> Vec<f64> {
        let numbers = [self.coefficients.shape, self.degrees, self.is_split.map(usize::from)];
        let mut words: Vec<f64> = numbers.as_flattened().iter().map(|&n| n as f64).collect();
        words.push(self.lost);
        words.extend(&*self.coefficients.values);
        words.extend(self.norms.iter().flat_map(|norm| norm.to_words()));
        words
    }

    pub(crate) fn from_words(words: &[f64], components: usize) -> Self {
        let [shape, degrees, is_split] =
            from_fn(|row| from_fn(|axis| words[row * D + axis] as usize));
        let (values, norms) = words[3 * D + 1..].split_at(size(shape) * components);
        Self {
            coefficients: TensorRef::new(shape, values).block([0; D], shape),
            norms: Surrogate::from_words(norms),
            degrees,
            is_split: is_split.map(|flag| flag == 1),
            lost: words[3 * D],
        }
    }

    /// The choices of degrees, none below the `order` of the geometry.
    pub(crate) fn hull(&self, order: usize) -> Hull<D> {
        let highest = highest(self.degrees, self.is_split);
        let degrees = Degrees { lowest: highest.map(|degree| degree.min(order)), highest };
        Hull::of_split(&Spectrum::new(self.coefficients.view(), &self.norms), [false; D], degrees)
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
pub(crate) fn join<const D: usize>(axes: [bool; D], children: &[Merged<D>]) -> Merged<D> {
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
    Merged { coefficients, norms, degrees, is_split, lost }
}
