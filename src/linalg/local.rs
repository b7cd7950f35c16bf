//! A cell's condensed matrix in terms of the unknowns: `Cᵀ S C`, with the constraints `C`.

use std::cell::RefCell;

use super::condense::{Condensed, transposed};
use super::unknowns::{FIXED, Unknowns};
use crate::base::buffer::Buffer;
use crate::base::kernel::{add_scaled, vectorised};
use crate::mesh::CellId;
use crate::space::Space;

/// Over the unknowns of the cell's blocks in ascending order, by columns.
pub(crate) struct LocalMatrix {
    pub values: Buffer,
}

/// An entry of `C`.
struct Link {
    /// Of the condensed matrix.
    row: u32,
    /// Among the cell's unknowns.
    position: u32,
    weight: f64,
}

thread_local! {
    /// For [`find_links`], which would otherwise spend more on memory than on a cell of low degree.
    static SCRATCH: RefCell<(Vec<usize>, Vec<Link>)> = const { RefCell::new((Vec::new(), Vec::new())) };
}

impl LocalMatrix {
    pub(crate) fn new<const D: usize>(
        space: &Space<D>,
        cell: CellId,
        condensed: &Condensed,
        unknowns: &Unknowns,
    ) -> Self {
        let n = condensed.elimination.skeleton;
        let values = SCRATCH.with_borrow_mut(|(offsets, links)| {
            let hangs = find_links(space, cell, unknowns, offsets, links);
            let count = offsets[offsets.len() - 1];
            // At the rim of a contact, a layer has the same unknown on both its sides.
            if hangs || links.len() != count {
                constrained(&condensed.schur, n, links, count)
            } else {
                permuted(&condensed.schur, n, links)
            }
        });
        Self { values }
    }
}

/// Sets the entries of `C`, and where each block begins among the cell's unknowns. Returns whether any mode of the cell hangs.
fn find_links<const D: usize>(
    space: &Space<D>,
    cell: CellId,
    unknowns: &Unknowns,
    offsets: &mut Vec<usize>,
    links: &mut Vec<Link>,
) -> bool {
    let (blocks, components) =
        (&unknowns.of_cells[space.partition().position(cell)], unknowns.components);
    offsets.clear();
    offsets.push(0);
    blocks
        .iter()
        .for_each(|&block| offsets.push(offsets[offsets.len() - 1] + unknowns.block(block).len()));
    // Unknowns come block by block, so the last block found is tried first.
    let (mut found, mut range) = (0, 0..0);
    let mut position = |unknown: usize| {
        if !range.contains(&unknown) {
            found = blocks.partition_point(|&block| unknowns.block(block).end <= unknown);
            range = unknowns.block(blocks[found]);
        }
        (offsets[found] + unknown - range.start) as u32
    };
    let mut hangs = false;
    links.clear();
    for (i, mode) in space.modes(cell).iter().enumerate() {
        let (own, is_hanging) =
            (([mode.dof() as u32], [1.0]), mode.dof() >= space.numbering.independent);
        let (dofs, weights) =
            if is_hanging { space.constraint(mode.dof()) } else { (&own.0[..], &own.1[..]) };
        hangs |= is_hanging;
        for (&dof, weight) in dofs.iter().zip(weights) {
            for c in 0..components {
                let unknown = unknowns.of_entries[dof as usize * components + c];
                if unknown != FIXED {
                    let (row, weight) = ((i * components + c) as u32, mode.sign() * weight);
                    links.push(Link { row, position: position(unknown as usize), weight });
                }
            }
        }
    }
    hangs
}

/// Where `C` only reorders and changes signs.
fn permuted(schur: &[f64], n: usize, links: &mut [Link]) -> Buffer {
    for i in 0..links.len() {
        while links[i].position as usize != i {
            links.swap(i, links[i].position as usize);
        }
    }
    let mut values = Buffer::dirty(links.len() * links.len());
    for (out, column) in values.chunks_exact_mut(links.len().max(1)).zip(&*links) {
        let from = &schur[column.row as usize * n..][..n];
        out.iter_mut()
            .zip(&*links)
            .for_each(|(out, link)| *out = link.weight * column.weight * from[link.row as usize]);
    }
    values
}

fn constrained(schur: &[f64], n: usize, links: &[Link], count: usize) -> Buffer {
    // `(M C)ᵀ`, twice.
    let times = |matrix: &[f64], height: usize| {
        let mut product = Buffer::zeros(height * count);
        vectorised(
            #[inline(always)]
            || {
                for link in links {
                    let from = &matrix[link.row as usize * height..][..height];
                    add_scaled(
                        &mut product[link.position as usize * height..][..height],
                        link.weight,
                        from,
                    );
                }
            },
        );
        transposed(&product, height, count)
    };
    times(&times(schur, n), count)
}
