//! A function on a mesh, as a value.

use std::array::from_fn;
use std::sync::Arc;

use super::blocks::{ElementVector, Layout};
use super::shapes::simplex_degree;
use crate::base::buffer::Buffer;
use crate::base::kernel::dot;
use crate::base::parallel;
use crate::mesh::coarse::RootId;
use crate::mesh::forest::cell::Place;
use crate::mesh::forest::{Cursor, Node};
use crate::mesh::geometry::inverse;
use crate::mesh::geometry::patch::{Interval, Position};
use crate::mesh::{CellId, Mesh};
use crate::polynomials::rule::{Rule, evaluate, evaluate_at, grid_weights, modal};
use crate::polynomials::simplex;
use crate::polynomials::simplex::tables::Tables;
use crate::polynomials::tensor::{Shape, Tensor, TensorRef, indices, offset, size};
use crate::{Error, Result};

/// A continuous piecewise polynomial on a mesh, with one component or several.
///
/// Clones share their memory. On a [distributed](Mesh::distributed) mesh each rank has the
/// coefficients of its own cells, and all methods that evaluate or integrate are collective.
#[derive(Clone)]
pub struct Field<const D: usize> {
    mesh: Mesh<D>,
    blocks: Arc<ElementVector<D>>,
}

impl<const D: usize> Field<D> {
    pub(crate) fn new(mesh: Mesh<D>, blocks: ElementVector<D>) -> Self {
        Self { mesh, blocks: Arc::new(blocks) }
    }

    /// The mesh that it lives on.
    pub fn mesh(&self) -> &Mesh<D> {
        &self.mesh
    }

    /// The number of components.
    pub fn components(&self) -> usize {
        self.blocks.components
    }

    pub(crate) fn blocks(&self) -> &ElementVector<D> {
        &self.blocks
    }

    /// The value of the first component at a point.
    pub fn value(&self, point: [f64; D]) -> Result<f64> {
        Ok(self.probe(point)?[0].value)
    }

    /// The gradient of the first component at a point; between cells, that of one of them.
    pub fn gradient(&self, point: [f64; D]) -> Result<[f64; D]> {
        Ok(self.probe(point)?[0].gradient)
    }

    /// One component, as a field of its own.
    #[inline(never)]
    pub fn component(&self, component: usize) -> Result<Self> {
        if component >= self.components() {
            let expected = format!("below {}", self.components());
            return Err(Error::out_of_range("the component", component, expected));
        }
        let mut one = ElementVector::zeros(&self.blocks().layout, 1);
        one.update(|cell, to| {
            to.copy_from_slice(self.blocks().block(cell).channel(component).values)
        });
        Ok(Self::new(self.mesh().clone(), one))
    }

    /// The value and gradient of the first component at each point, found in parallel.
    #[inline(never)]
    pub fn sample(&self, points: &[[f64; D]]) -> Result<Vec<Probe<D>>> {
        let at = |index: usize| Ok(self.own_probe(points[index])?[0]);
        let mut probes =
            parallel::stage(10 * points.len(), true, || parallel::try_map(points.len(), at))?;
        self.pool(&mut probes);
        Ok(probes)
    }

    /// The value and gradient of each component at a point.
    #[inline(never)]
    pub fn probe(&self, point: [f64; D]) -> Result<Vec<Probe<D>>> {
        let mut probes = self.own_probe(point)?;
        self.pool(&mut probes);
        Ok(probes)
    }

    /// Zeros, if the point is in the cell of another rank.
    pub(crate) fn own_probe(&self, point: [f64; D]) -> Result<Vec<Probe<D>>> {
        let (cell, place, fractions) =
            self.mesh.locate(point).ok_or_else(|| Error::Outside { point: point.to_vec() })?;
        Ok(match self.mesh.partition().owns(cell) {
            true => self.probes_at(cell, &place, fractions),
            false => vec![Probe { value: 0.0, gradient: [0.0; D] }; self.components()],
        })
    }

    /// Adds up the probes of all ranks.
    pub(crate) fn pool(&self, probes: &mut [Probe<D>]) {
        if self.mesh.partition().is_split() {
            let numbers =
                probes.iter().flat_map(|probe| probe.gradient.into_iter().chain([probe.value]));
            let mut numbers: Vec<f64> = numbers.collect();
            self.mesh.ranks().sum_each(&mut numbers);
            for (probe, sums) in probes.iter_mut().zip(numbers.chunks_exact(D + 1)) {
                *probe = Probe { value: sums[D], gradient: from_fn(|axis| sums[axis]) };
            }
        }
    }

    /// The integral of the first component over the domain.
    #[inline(never)]
    pub fn integral(&self) -> f64 {
        self.mesh.partition().map(|cell| self.cell_integral(cell, 0)).sum()
    }

    pub(crate) fn cell_integral(&self, cell: CellId, component: usize) -> f64 {
        if let Some(simplex) = self.mesh.affine_simplex(cell) {
            let u = self.blocks.block(cell).channel(component).values;
            let tables = Tables::get(D, simplex::degree_of(D, u.len()));
            let mean: f64 = u.iter().enumerate().map(|(mode, u)| u * tables.mean(0, mode)).sum();
            return mean * simplex.measure(self.mesh.coarse());
        }
        self.mesh.pieces(cell).map(|place| self.piece_integral(cell, &place, component)).sum()
    }

    pub(crate) fn piece_integral(&self, cell: CellId, place: &Place<D>, component: usize) -> f64 {
        let u = self.on_piece(cell, place.root);
        let grid = u.shape.map(|n| Rule::gauss(n / 2 + self.mesh.volume_points(place)));
        let mut weights = grid_weights(grid);
        let measures = self.mesh.coarse().map(&place.patch(), grid).measures(None);
        weights.values.iter_mut().zip(&*measures).for_each(|(weight, measure)| *weight *= measure);
        dot(&weights.values, &evaluate(u.view().channel(component), grid, None).values)
    }

    /// The coefficients of a cell on its [piece](Mesh::pieces) in a coarse cell.
    pub(crate) fn on_piece(&self, cell: CellId, root: RootId) -> Tensor<D> {
        let block = self.blocks.block(cell);
        match self.mesh.simplex(cell) {
            Some(simplex) => simplex.restrict(root, block),
            None => Tensor { shape: block.shape, values: Buffer::copy_of(block.values) },
        }
    }

    /// All pieces of a cell, each with its coefficients.
    pub(crate) fn pieces(&self, cell: CellId) -> impl Iterator<Item = (Place<D>, Tensor<D>)> {
        self.mesh.pieces(cell).map(move |place| (place, self.on_piece(cell, place.root)))
    }

    /// The same function as one on a refinement of another mesh, if that has equal coarse cells.
    pub(crate) fn on_equal_mesh(&self, other: &Mesh<D>) -> Option<Self> {
        Some(Self { mesh: self.mesh.on_equal_coarse(other)?, blocks: self.blocks.clone() })
    }

    /// The same function on the mesh with all simplices cut. The field must not be distributed.
    pub(crate) fn with_simplices_cut(&self) -> Self {
        if !self.mesh.has_simplices() {
            return self.clone();
        }
        let (mesh, mut shapes, mut values) =
            (self.mesh.with_simplices_cut(), Vec::new(), Vec::new());
        for (_, u) in self.mesh.cells().flat_map(|cell| self.pieces(cell)) {
            shapes.push(u.shape);
            values.extend_from_slice(&u.values);
        }
        let layout = Layout::new(mesh.partition(), shapes);
        Self::new(mesh, ElementVector { layout, components: self.components(), values })
    }

    /// The value of each component at the given fractions of a coarse cell.
    pub(crate) fn values_in(&self, root: RootId, fractions: [f64; D]) -> Buffer {
        let forest = self.mesh.forest();
        let inside = |place: &Place<D>| {
            from_fn::<_, D, _>(|a| {
                Interval::from(place.spans[a]).fraction_of(Position::new(fractions[a]))
            })
        };
        let mut cursor = forest.root(root);
        loop {
            if let Node::Leaf(cell) = cursor.node {
                return evaluate_at(
                    self.on_piece(cell, root).view(),
                    inside(&cursor.place).each_ref().map(std::slice::from_ref),
                    None,
                )
                .values;
            }
            let offset = |child: &Cursor<D>| {
                inside(&child.place).into_iter().fold(0.0, |max, s| (s - 0.5).abs().max(max))
            };
            cursor = forest
                .descend(&cursor)
                .min_by(|a, b| offset(a).total_cmp(&offset(b)))
                .unwrap_or(cursor);
        }
    }

    /// The value and gradient of each component at the given fractions of a piece of a cell.
    pub(crate) fn in_piece(
        &self,
        cell: CellId,
        place: &Place<D>,
        fractions: [f64; D],
    ) -> Vec<Probe<D>> {
        let block = self.on_piece(cell, place.root);
        let at = fractions.each_ref().map(std::slice::from_ref);
        let mapped = self.mesh.coarse().map_fractions(&place.patch(), at);
        let inverse = inverse(&mapped.jacobian(0));
        let values = evaluate_at(block.view(), at, None);
        let slopes: [_; D] = from_fn(|axis| evaluate_at(block.view(), at, Some(axis)));
        let gradient = |c: usize| {
            from_fn(|i| (0..D).map(|axis| slopes[axis].values[c] * inverse[axis][i]).sum())
        };
        (0..self.components())
            .map(|c| Probe { value: values.values[c], gradient: gradient(c) })
            .collect()
    }

    /// The field on one cell, expanded in Legendre polynomials.
    ///
    /// # Panics
    ///
    /// If the mesh has no such cell, or another rank owns it.
    #[inline(never)]
    pub fn series(&self, cell: CellId) -> Series<D> {
        let block = self.blocks.block(cell);
        if let Some(degree) = simplex_degree(block.shape) {
            return Series::of_simplex(block, degree);
        }
        let coefficients = block.mapped(block.shape.map(|count| modal(0, count))).values.to_vec();
        Series { shape: block.shape, coefficients }
    }
}

impl<const D: usize> std::fmt::Debug for Field<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Field of {} components on {:?}", self.components(), self.mesh)
    }
}

/// One component of a field at one point.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Probe<const D: usize> {
    /// Its value.
    pub value: f64,
    /// Its gradient.
    pub gradient: [f64; D],
}

/// A field on one cell, in products of Legendre polynomials that are orthonormal on `[-1, 1]`.
///
/// A simplex has one term per total degree `k`, with the degree `k` along every axis: the norm of the
/// field's part in the orthogonal polynomials of that degree.
#[derive(Debug, Clone)]
pub struct Series<const D: usize> {
    shape: Shape<D>,
    coefficients: Vec<f64>,
}

impl<const D: usize> Series<D> {
    fn of_simplex(u: TensorRef<D>, degree: usize) -> Self {
        let (shape, tables) = ([degree + 1; D], Tables::get(D, degree));
        let mut coefficients = vec![0.0; u.channel_count() * size(shape)];
        for (u, out) in
            u.values.chunks_exact(u.shape[0]).zip(coefficients.chunks_exact_mut(size(shape)))
        {
            let mut series = Buffer::dirty(u.len());
            tables.values.times(u, 1, &mut series);
            let scale = f64::from(1 << D).sqrt();
            out[0] = scale * series[0];
            for k in 1..=degree {
                let part = &series[simplex::count(D, k - 1)..simplex::count(D, k)];
                out[offset(shape, [k; D])] = scale * dot(part, part).sqrt();
            }
        }
        Self { shape, coefficients }
    }

    /// The highest degree along each axis. It exceeds the cell's own beside a cell of higher degree.
    pub fn degrees(&self) -> [usize; D] {
        self.shape.map(|count| count - 1)
    }

    /// One coefficient of one component; zero beyond the degrees or the components.
    pub fn coefficient(&self, component: usize, degrees: [usize; D]) -> f64 {
        let tensor = TensorRef::new(self.shape, &self.coefficients);
        if component >= tensor.channel_count()
            || (0..D).any(|axis| degrees[axis] >= self.shape[axis])
        {
            return 0.0;
        }
        tensor.channel(component).values[offset(self.shape, degrees)]
    }

    /// All coefficients with their degrees, one component after the other.
    pub fn terms(&self) -> impl Iterator<Item = ([usize; D], f64)> {
        let components = self.coefficients.chunks_exact(size(self.shape));
        components.flat_map(|values| indices(self.shape).zip(values.iter().copied()))
    }

    /// For each degree along one axis, the root of the sum of squares of all its coefficients.
    pub fn spectrum(&self, axis: usize) -> Vec<f64> {
        let squares =
            crate::quadrature::sampling::spectra(TensorRef::new(self.shape, &self.coefficients));
        squares
            .get(axis)
            .map(|squares| squares.iter().map(|square| square.sqrt()).collect())
            .unwrap_or_default()
    }
}
