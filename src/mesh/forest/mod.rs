//! The refinement trees, one per coarse cell. The roots of a whole simplex are all the same leaf.

pub(crate) mod cell;
pub(crate) mod contact;
pub(crate) mod dyadic;
pub(crate) mod plan;
pub(crate) mod pooling;

use std::ops::Range;

use super::coarse::{Coarse, RootId};
use crate::polynomials::simplex;
use cell::{Cell, CellId, Memo, Place, child_count};
use plan::Subdivision;

/// A node of a tree. The children of a node are consecutive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Node<const D: usize> {
    Leaf(CellId),
    Split { axes: [bool; D], first_child: u32 },
}

impl<const D: usize> Node<D> {
    /// Where its children are among the nodes.
    pub(crate) fn children(self) -> Range<usize> {
        match self {
            Self::Leaf(_) => 0..0,
            Self::Split { axes, first_child } => {
                first_child as usize..first_child as usize + child_count(axes)
            }
        }
    }
}

/// A node with its place.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cursor<const D: usize> {
    pub node: Node<D>,
    pub place: Place<D>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Forest<const D: usize> {
    /// The roots come first.
    nodes: Vec<Node<D>>,
    root_count: usize,
    /// The leaves, depth first.
    pub cells: Vec<Cell<D>>,
}

/// What a node of a forest under construction is to be, with seeds `S` for its children.
pub(crate) enum Growth<const D: usize, S> {
    Leaf {
        degrees: [usize; D],
        memo: Memo,
    },
    Split {
        axes: [bool; D],
        children: Vec<S>,
    },
    /// For the first piece of a simplex. The seeds of its other pieces are passed over.
    Simplex {
        degree: usize,
        memo: Memo,
    },
}

impl<const D: usize> Forest<D> {
    /// Grows a tree from the seed of each coarse cell.
    pub(crate) fn grow<S>(
        seeds: impl ExactSizeIterator<Item = S>,
        mut grow: impl FnMut(S) -> Growth<D, S>,
    ) -> Self {
        let root_count = seeds.len();
        let nodes = vec![Node::Leaf(CellId(0)); root_count];
        let mut forest = Self { nodes, root_count, cells: Vec::with_capacity(root_count) };
        for (root, seed) in seeds.enumerate() {
            match forest
                .cells
                .last()
                .filter(|last| last.is_simplex && root <= last.place.root.index() + D)
            {
                Some(_) => forest.nodes[root] = forest.nodes[root - 1],
                None => forest.grow_node(root, Place::whole(RootId(root as u32)), seed, &mut grow),
            }
        }
        forest
    }

    fn grow_node<S>(
        &mut self,
        node: usize,
        place: Place<D>,
        seed: S,
        grow: &mut impl FnMut(S) -> Growth<D, S>,
    ) {
        match grow(seed) {
            Growth::Leaf { degrees, memo } => {
                self.nodes[node] = Node::Leaf(CellId::new(self.cells.len()));
                self.cells.push(Cell { place, is_simplex: false, degrees, memo });
            }
            Growth::Simplex { degree, memo } => {
                self.nodes[node] = Node::Leaf(CellId::new(self.cells.len()));
                self.cells.push(Cell { place, is_simplex: true, degrees: [degree; D], memo });
            }
            Growth::Split { axes, children } => {
                let first = self.nodes.len();
                self.nodes[node] = Node::Split { axes, first_child: first as u32 };
                self.nodes.resize(first + children.len(), Node::Leaf(CellId(0)));
                for (number, seed) in children.into_iter().enumerate() {
                    self.grow_node(first + number, place.child(axes, number), seed, grow);
                }
            }
        }
    }

    /// The forest in which each cell has its own `change`, or is merged with its siblings where
    /// `merge` gives degrees for their common parent. The pieces of a simplex are siblings.
    pub(crate) fn changed<'a>(
        &self,
        coarse: &Coarse<D>,
        change: impl Fn(CellId) -> (Option<&'a Subdivision<D>>, Memo),
        merge: impl Fn(Range<usize>) -> Option<[usize; D]>,
    ) -> Self {
        enum Seed<'a, const D: usize> {
            Old(Node<D>),
            New(&'a Subdivision<D>, Memo),
            Whole(usize, Memo),
        }
        let new = |subdivision: &'a Subdivision<D>, memo| match subdivision.children() {
            [] => Growth::Leaf { degrees: subdivision.degrees(), memo: subdivision.memo(memo) },
            children => Growth::Split {
                axes: subdivision.axes(),
                children: children.iter().map(|child| Seed::New(child, memo)).collect(),
            },
        };
        let whole = |degrees: [usize; D]| {
            degrees.into_iter().max().filter(|&p| p <= simplex::highest_degree(D))
        };
        let seed = |root: usize| match (
            self.nodes[root],
            coarse.piece_numbers.get(root).copied().flatten(),
        ) {
            (Node::Leaf(cell), Some(piece)) if self.cells[cell.index()].is_simplex => {
                match change(cell) {
                    (None, memo) => Seed::Whole(self.cells[cell.index()].degrees[0], memo),
                    (Some(own), memo) => match (own.children(), whole(own.degrees())) {
                        ([], Some(degree)) => Seed::Whole(degree, own.memo(memo)),
                        ([], None) => Seed::New(own, memo),
                        (children, _) => {
                            Seed::New(&children[usize::from(piece) % children.len()], memo)
                        }
                    },
                }
            }
            (node, Some(0)) => {
                match leaves(&self.nodes[root..=root + D]).and_then(&merge).and_then(whole) {
                    Some(degree) => Seed::Whole(degree, Memo::default()),
                    None => Seed::Old(node),
                }
            }
            (node, _) => Seed::Old(node),
        };
        Self::grow((0..self.root_count).map(seed), |seed| match seed {
            Seed::Whole(degree, memo) => Growth::Simplex { degree, memo },
            Seed::New(subdivision, memo) => new(subdivision, memo),
            Seed::Old(Node::Leaf(cell)) => match change(cell) {
                (Some(subdivision), memo) => new(subdivision, memo),
                (None, memo) => Growth::Leaf { degrees: self.cells[cell.index()].degrees, memo },
            },
            Seed::Old(node @ Node::Split { axes, .. }) => {
                match leaves(self.children(node)).and_then(&merge) {
                    Some(degrees) => Growth::Leaf { degrees, memo: Memo::default() },
                    None => Growth::Split {
                        axes,
                        children: self.children(node).iter().copied().map(Seed::Old).collect(),
                    },
                }
            }
        })
    }

    /// Whether a coarse cell is a piece of a whole simplex.
    #[inline]
    pub(crate) fn is_whole(&self, root: RootId) -> bool {
        matches!(self.nodes[root.index()], Node::Leaf(cell) if self.cells[cell.index()].is_simplex)
    }

    pub(crate) fn nodes(&self) -> &[Node<D>] {
        &self.nodes
    }

    pub(crate) fn root(&self, root: RootId) -> Cursor<D> {
        Cursor { node: self.nodes[root.index()], place: Place::whole(root) }
    }

    pub(crate) fn children(&self, node: Node<D>) -> &[Node<D>] {
        &self.nodes[node.children()]
    }

    /// The children of a node, with their places.
    pub(crate) fn descend(&self, cursor: &Cursor<D>) -> impl Iterator<Item = Cursor<D>> {
        let axes = if let Node::Split { axes, .. } = cursor.node { axes } else { [false; D] };
        let children = self.children(cursor.node).iter().enumerate();
        children
            .map(move |(number, &node)| Cursor { node, place: cursor.place.child(axes, number) })
    }

    /// Calls `visit` for every cell that overlaps a place.
    pub(crate) fn overlapping(&self, place: &Place<D>, visit: &mut impl FnMut(CellId)) {
        self.overlapping_below(&self.root(place.root), place, visit);
    }

    fn overlapping_below(
        &self,
        cursor: &Cursor<D>,
        place: &Place<D>,
        visit: &mut impl FnMut(CellId),
    ) {
        if let Node::Leaf(cell) = cursor.node {
            visit(cell);
        }
        for child in self.descend(cursor) {
            if (0..D).all(|axis| child.place.spans[axis].overlaps(place.spans[axis])) {
                self.overlapping_below(&child, place, visit);
            }
        }
    }
}

/// The cells that some siblings are, if all of them are cells.
fn leaves<const D: usize>(siblings: &[Node<D>]) -> Option<Range<usize>> {
    let Some(Node::Leaf(first)) = siblings.first() else { return None };
    let all_leaves = siblings.iter().all(|sibling| matches!(sibling, Node::Leaf(_)));
    all_leaves.then(|| first.index()..first.index() + siblings.len())
}
