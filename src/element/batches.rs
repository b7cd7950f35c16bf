//! The forms of all cells applied to one function, with like simplices taken together.

use std::array::from_fn;

use super::Energy;
use super::operator::CellOperator;
use super::simplex::form::SimplexForm;
use super::simplex::{self, BATCH};
use super::surrogate::Surrogate;
use crate::base::parallel;
use crate::mesh::CellId;
use crate::mesh::partition::Owned;
use crate::polynomials::tensor::TensorRef;
use crate::space::blocks::ElementVector;
use crate::space::shapes::simplex_degree;

/// The form on each of this rank's cells.
pub(crate) type OnCells<'a, const D: usize> = &'a (dyn Fn(CellId) -> &'a CellOperator<D> + Sync);

/// Adds `factor · a(u, ·)` to a functional in the same layout.
pub(crate) fn add_product<const D: usize>(
    operator: OnCells<D>,
    u: &ElementVector<D>,
    factor: f64,
    sum: &mut ElementVector<D>,
) {
    let form = |cell| affine(operator, u, cell);
    in_batches(u, sum.blocks_mut().into_values(), &form, &|batch, functions, blocks| match batch {
        Batch::Single(cell) => operator(cell).add_product(functions[0], factor, blocks[0]),
        Batch::Alike(forms) => SimplexForm::add_products(forms, functions, factor, blocks),
    });
}

/// The square of the energy norm on each cell.
pub(crate) fn energies<const D: usize>(
    operator: OnCells<D>,
    u: &ElementVector<D>,
) -> Owned<Energy> {
    let form = |cell| affine(operator, u, cell);
    results(u, &form, &|batch, functions, energies| match batch {
        Batch::Single(cell) => energies[0] = operator(cell).energy_in_parts(functions[0]),
        Batch::Alike(forms) => SimplexForm::add_energies(forms, functions, energies),
    })
}

/// [`simplex::energies_by_degree`] of each whole simplex, and nothing for a tensor cell.
pub(crate) fn energies_by_degree<const D: usize>(
    operator: OnCells<D>,
    u: &ElementVector<D>,
) -> Owned<Vec<f64>> {
    let surrogates =
        |cell| simplex_degree(u.layout.shape(cell)).map(|_| &operator(cell).surrogates[..]);
    results(u, &surrogates, &|batch: Batch<&[Surrogate<D>]>, functions, energies| {
        if let Batch::Alike(surrogates) = batch {
            simplex::energies_of_all(surrogates, functions, energies);
        }
    })
}

/// The form of a cell, if it needs only reference tables and has something to be applied to.
fn affine<'a, const D: usize>(
    operator: OnCells<'a, D>,
    u: &ElementVector<D>,
    cell: CellId,
) -> Option<&'a SimplexForm<D>> {
    let form = operator(cell).on_simplex().filter(|form| form.is_affine());
    form.filter(|_| u.block(cell).values.iter().any(|&value| value != 0.0))
}

enum Batch<'a, M> {
    Single(CellId),
    /// Simplices of one degree, each by its member.
    Alike(&'a [M]),
}

/// Given a batch, its blocks of the function and its outputs.
type Work<'a, const D: usize, M, T> = &'a (dyn Fn(Batch<M>, &[TensorRef<D>], &mut [T]) + Sync);

/// The simplices of one degree.
struct Group<M, T> {
    cells: Vec<CellId>,
    members: Vec<M>,
    outputs: Vec<T>,
}

/// Works on all cells in parallel, each with its item of `outputs`, and returns those by groups. A cell
/// that has a `member` joins others of its degree. The batches do not depend on the threads.
fn in_batches<const D: usize, M: Sync, T: Send>(
    u: &ElementVector<D>,
    outputs: Vec<T>,
    member: &dyn Fn(CellId) -> Option<M>,
    work: Work<D, M, T>,
) -> Vec<Group<M, T>> {
    // No simplex has degree 0, so that group takes the cells that stay single.
    let mut groups: Vec<Group<M, T>> = Vec::new();
    for (cell, output) in u.layout.partition.cells().zip(outputs) {
        let joined =
            simplex_degree(u.layout.shape(cell)).and_then(|degree| Some((degree, member(cell)?)));
        let (degree, member) = joined.map_or((0, None), |(degree, member)| (degree, Some(member)));
        while groups.len() <= degree {
            groups.push(Group { cells: Vec::new(), members: Vec::new(), outputs: Vec::new() });
        }
        groups[degree].cells.push(cell);
        groups[degree].members.extend(member);
        groups[degree].outputs.push(output);
    }
    for Group { cells, members, outputs } in &mut groups {
        let length = if members.is_empty() { 1 } else { BATCH };
        parallel::map_owned(outputs.chunks_mut(length).collect(), |number, outputs: &mut [T]| {
            let own = number * length..number * length + outputs.len();
            let cells = &cells[own.clone()];
            let Some(members) = members.get(own) else {
                return work(Batch::Single(cells[0]), &[u.block(cells[0])], outputs);
            };
            let functions: [_; BATCH] = from_fn(|lane| u.block(cells[lane.min(cells.len() - 1)]));
            work(Batch::Alike(members), &functions[..cells.len()], outputs);
        });
    }
    groups
}

/// The same for outputs that start as defaults, and are returned in the order of the cells.
fn results<const D: usize, M: Sync, T: Send + Default + Clone>(
    u: &ElementVector<D>,
    member: &dyn Fn(CellId) -> Option<M>,
    work: Work<D, M, T>,
) -> Owned<T> {
    let defaults = || vec![T::default(); u.layout.partition.len()];
    let mut all = u.layout.partition.owned(defaults());
    for group in in_batches(u, defaults(), member, work) {
        group.cells.into_iter().zip(group.outputs).for_each(|(cell, output)| all[cell] = output);
    }
    all
}
