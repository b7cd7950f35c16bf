//! Giving unknowns back: lower degrees, and cells merged into their ancestors.
//!
//! It is the rule of [`Priced`](super::Priced) run backward. Each refinement tree is pruned to the
//! least `error² + λ · unknowns`, at the highest price `λ` that keeps the added error in bounds.
//!
//! A *branch* is a largest subtree whose cells all belong to one rank. Above the branches of a tree
//! that several ranks share lies its *crown*, a few nodes that every rank works out.

pub(crate) mod merging;

use super::choices::Hull;
use super::simplices;
use crate::base::parallel;
use crate::element::simplex::energies_by_degree;
use crate::element::surrogate::Surrogate;
use crate::mesh::coarse::RootId;
use crate::mesh::forest::{Forest, Growth, Node};
use crate::mesh::{CellId, Memo, Mesh};
use crate::polynomials::tensor::size;
use crate::space::Field;
use merging::{Merged, join};

/// Per cell, the norm of each component of a field.
pub(crate) type Norms<'a, const D: usize> = dyn Fn(CellId) -> Vec<Surrogate<D>> + Sync + 'a;

/// The coarsest mesh that adds at most `room` to the squared error of representing `field`, if it
/// saves at least the share `worthwhile` of the unknowns.
pub(crate) fn coarsened<const D: usize>(
    field: &Field<D>,
    norms: &Norms<D>,
    room: f64,
    worthwhile: f64,
) -> Option<Mesh<D>> {
    let (mesh, trees) = (field.mesh(), Pruner { field, norms, room }.trees());
    let most = trees.at(0.0).0[ERROR] + room;
    let (mut low, mut high) = (1e-9 * room, room);
    for _ in 0..10 {
        let middle = low.sqrt() * high.sqrt();
        *(if trees.at(middle).0[ERROR] <= most { &mut low } else { &mut high }) = middle;
    }
    let unknowns: f64 = mesh
        .cells()
        .map(|cell| {
            if mesh.is_simplex(cell) {
                simplices::cost(D, mesh.degrees(cell)[0])
            } else {
                size(mesh.degrees(cell)) as f64
            }
        })
        .sum();
    let (totals, of_branches) = trees.at(low);
    (totals[UNKNOWNS] <= (1.0 - worthwhile) * unknowns).then(|| trees.pruned(low, &of_branches))
}

/// The squared error and the unknowns of some cells.
type Totals = [f64; 2];
const ERROR: usize = 0;
const UNKNOWNS: usize = 1;

fn sum(totals: impl Iterator<Item = Totals>) -> Totals {
    totals.fold([0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]])
}

struct Trees<'a, const D: usize> {
    mesh: &'a Mesh<D>,
    /// This rank's branches, each with its number if it lies under a crown.
    branches: Vec<(Tree<D>, Option<usize>)>,
    crowns: Vec<Tree<D>>,
    /// The branches of all ranks under crowns.
    numbered: usize,
}

impl<const D: usize> Trees<'_, D> {
    /// The totals of the best pruning at a price: of the mesh, and of each numbered branch.
    fn at(&self, price: f64) -> (Totals, Vec<Totals>) {
        let mut all = vec![[0.0; 2]; self.numbered + 1];
        for (tree, number) in &self.branches {
            let totals = &mut all[number.unwrap_or(self.numbered)];
            *totals = sum([*totals, tree.at(price, &[]).0].into_iter());
        }
        self.mesh.ranks().sum_each(all.as_flattened_mut());
        let crowns = self.crowns.iter().map(|crown| crown.at(price, &all).0);
        (sum(crowns.chain([all[self.numbered]])), all)
    }

    fn pruned(&self, price: f64, of_branches: &[Totals]) -> Mesh<D> {
        let (mut own, mut of_crowns) = (Vec::new(), Vec::new());
        self.branches.iter().for_each(|branch| branch.0.push_leaves(price, &[], &mut own));
        self.crowns.iter().for_each(|crown| crown.push_leaves(price, of_branches, &mut of_crowns));
        let (nodes, all) = (self.mesh.forest().nodes(), self.mesh.ranks().gather(own));
        let mut leaves = vec![None; nodes.len()];
        for leaf in all.iter().chain([&of_crowns]).flat_map(|words| words.chunks_exact(D + 1)) {
            leaves[leaf[D] as usize] = Some(std::array::from_fn(|axis| leaf[axis] as usize));
        }
        let roots = 0..self.mesh.coarse().root_count();
        self.mesh.with_nested_forest(Forest::grow(roots, |node| {
            match (nodes[node], leaves[node]) {
                (Node::Leaf(cell), degrees) => {
                    let degrees = degrees.unwrap_or(self.mesh.degrees(cell));
                    let memo = self.mesh.memo(cell);
                    if self.mesh.is_simplex(cell) {
                        Growth::Simplex { degree: degrees[0], memo }
                    } else {
                        Growth::Leaf { degrees, memo }
                    }
                }
                (Node::Split { .. }, Some(degrees)) => {
                    Growth::Leaf { degrees, memo: Memo::default() }
                }
                (split @ Node::Split { axes, .. }, None) => {
                    Growth::Split { axes, children: split.children().collect() }
                }
            }
        }))
    }
}

/// A node of a refinement tree.
struct Tree<const D: usize> {
    node: usize,
    /// Its choices as one cell, and the squared error that it has at any degree. `None` if that
    /// alone is too much.
    whole: Option<(Hull<D>, f64)>,
    children: Vec<Self>,
    /// In a crown, the number of the branch that it stands for.
    branch: Option<usize>,
}

impl<const D: usize> Tree<D> {
    /// The best pruning at a price, with its degrees if it is one cell.
    fn at(&self, price: f64, of_branches: &[Totals]) -> (Totals, Option<[usize; D]>) {
        if let Some(number) = self.branch {
            return (of_branches[number], None);
        }
        let split = sum(self.children.iter().map(|child| child.at(price, of_branches).0));
        let Some((hull, lost)) = &self.whole else { return (split, None) };
        let choice = hull.at(price);
        let whole = [choice.error_squared + lost, choice.unknowns];
        let saved = split[UNKNOWNS] - whole[UNKNOWNS];
        let pays = saved > 0.0 && whole[ERROR] - split[ERROR] <= price * saved;
        if pays || self.children.is_empty() {
            (whole, Some(choice.degrees([0; D])))
        } else {
            (split, None)
        }
    }

    /// Appends the degrees and the node of each cell of the best pruning.
    fn push_leaves(&self, price: f64, of_branches: &[Totals], words: &mut Vec<f64>) {
        match self.at(price, of_branches).1 {
            Some(degrees) => words.extend(degrees.into_iter().chain([self.node]).map(|n| n as f64)),
            None => {
                self.children.iter().for_each(|child| child.push_leaves(price, of_branches, words))
            }
        }
    }
}

/// A tree, and the field on it as one polynomial unless that loses too much.
type Joined<const D: usize> = (Tree<D>, Option<Merged<D>>);

struct Pruner<'a, const D: usize> {
    field: &'a Field<D>,
    norms: &'a Norms<'a, D>,
    room: f64,
}

impl<'a, const D: usize> Pruner<'a, D> {
    fn trees(&self) -> Trees<'a, D> {
        let (mesh, me) = (self.field.mesh(), self.field.mesh().ranks().rank());
        let (mut own, mut crowns, mut numbered) = (Vec::new(), Vec::new(), Vec::new());
        // A whole simplex is one tree, at its first piece.
        let is_repeated = |root: usize| matches!(self.node(root), Node::Leaf(cell) if mesh.root(cell) != RootId(root as u32));
        for root in (0..mesh.coarse().root_count()).filter(|&root| !is_repeated(root)) {
            match self.rank_of(root) {
                Some(rank) => own.extend((rank == me).then_some((root, None))),
                None => {
                    crowns.push(root);
                    self.push_branches(root, &mut numbered);
                }
            }
        }
        let is_mine = |&(node, _): &(usize, Option<usize>)| self.rank_of(node) == Some(me);
        own.extend(numbered.iter().copied().zip((0..).map(Some)).filter(is_mine));
        let made = parallel::map_owned(own, |_, (node, number)| {
            let (tree, piece) = self.branch(node);
            let words = number.zip(piece).map(|(number, piece)| (number, piece.to_words()));
            (
                (tree, number),
                words.map(|(number, words)| {
                    [vec![number as f64, words.len() as f64], words].concat()
                }),
            )
        });
        let (branches, words): (Vec<_>, Vec<_>) = made.into_iter().unzip();
        let mut pieces =
            self.pooled(words.into_iter().flatten().flatten().collect(), numbered.len());
        let crowns = crowns.iter().map(|&root| self.crown(root, &mut pieces).0).collect();
        Trees { mesh, branches, crowns, numbered: numbered.len() }
    }

    /// The numbered branches of all ranks in turn, from pieces that follow their number and length.
    fn pooled(
        &self,
        words: Vec<f64>,
        count: usize,
    ) -> impl Iterator<Item = (usize, Option<Merged<D>>)> + use<D> {
        let all = self.field.mesh().ranks().gather(words).concat();
        let (mut pieces, mut rest) = (Vec::from_iter((0..count).map(|_| None)), &all[..]);
        while let [number, length, tail @ ..] = rest {
            let words;
            (words, rest) = tail.split_at(*length as usize);
            pieces[*number as usize] = Some(Merged::from_words(words, self.field.components()));
        }
        pieces.into_iter().enumerate()
    }

    /// The rank of all cells below a node, if they have the same. Ranks rise along a tree.
    fn rank_of(&self, node: usize) -> Option<usize> {
        let (mesh, nodes) = (self.field.mesh(), self.field.mesh().forest().nodes());
        let [first, last] = [false, true].map(|is_last| {
            let mut node = nodes[node];
            loop {
                match (node, node.children()) {
                    (Node::Leaf(cell), _) => break mesh.rank_of(cell),
                    (_, children) => {
                        node = nodes[if is_last { children.end - 1 } else { children.start }]
                    }
                }
            }
        });
        (first == last).then_some(first)
    }

    fn push_branches(&self, node: usize, branches: &mut Vec<usize>) {
        match self.rank_of(node) {
            Some(_) => branches.push(node),
            None => {
                self.node(node).children().for_each(|child| self.push_branches(child, branches))
            }
        }
    }

    fn node(&self, node: usize) -> Node<D> {
        self.field.mesh().forest().nodes()[node]
    }

    fn branch(&self, node: usize) -> Joined<D> {
        self.joined(node, self.node(node).children().map(|child| self.branch(child)).collect())
    }

    fn crown(
        &self,
        node: usize,
        branches: &mut dyn Iterator<Item = (usize, Option<Merged<D>>)>,
    ) -> Joined<D> {
        match self.rank_of(node).and_then(|_| branches.next()) {
            Some((number, piece)) => {
                (Tree { node, whole: None, children: Vec::new(), branch: Some(number) }, piece)
            }
            None => self.joined(
                node,
                self.node(node).children().map(|child| self.crown(child, branches)).collect(),
            ),
        }
    }

    fn joined(&self, node: usize, children: Vec<Joined<D>>) -> Joined<D> {
        let (children, pieces): (Vec<_>, Vec<_>) = children.into_iter().unzip();
        let order = self.field.mesh().coarse().order;
        let piece = match self.node(node) {
            Node::Leaf(cell) if self.field.mesh().is_simplex(cell) => {
                let (energies, degree) = (
                    energies_by_degree(self.field.blocks().block(cell), &(self.norms)(cell)),
                    self.field.mesh().degrees(cell)[0],
                );
                let whole = Some((simplices::lowered(&energies, [order.min(degree), degree]), 0.0));
                return (Tree { node, whole, children, branch: None }, None);
            }
            Node::Leaf(cell) => Some(Merged::of_cell(self.field, cell, (self.norms)(cell))),
            Node::Split { axes, .. } => {
                let pieces: Option<Vec<_>> = pieces.into_iter().collect();
                pieces.map(|pieces| join(axes, &pieces)).filter(|piece| piece.lost <= self.room)
            }
        };
        let whole = piece.as_ref().map(|piece| (piece.hull(order), piece.lost));
        (Tree { node, whole, children, branch: None }, piece)
    }
}
