//! Finds Dirichlet values that jump. In two and three dimensions no function of finite energy has
//! such a trace, and refinement toward the jump would never end.

use std::array::from_fn;

use super::Coefficient;
use super::setup::Setup;
use crate::base::parallel;
use crate::mesh::coarse::RootId;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::quadrature::adaptive::largest;
use crate::{Error, Result};

/// Steps per round of the search along a line.
const STEPS: usize = 16;

struct Jump<const D: usize> {
    size: f64,
    at: [f64; D],
}

impl<const D: usize> Setup<D> {
    /// Refuses a jump above `negligible` times the spread of all Dirichlet values.
    ///
    /// A jump `j` adds only about `j²` to the energy with each halving of the cells, so one far
    /// below the tolerance, such as two formulas that round differently, does no harm.
    pub(crate) fn check_dirichlet_jumps(&self, negligible: f64) -> Result<()> {
        let mut values = self
            .problem
            .parts
            .conditions
            .iter()
            .filter(|entry| entry.1.is_dirichlet())
            .map(|entry| entry.1.value.constant());
        if values.next().is_none_or(|first| first.is_some() && values.all(|value| value == first)) {
            return Ok(());
        }
        let faces =
            self.coarse.roots().flat_map(|root| Face::all::<D>().map(move |face| (root, face)));
        let mut lines = Vec::new();
        for ((root, face), component) in
            faces.flat_map(|f| (0..self.components()).map(move |c| (f, c)))
        {
            if let Some(data) = self.dirichlet(self.coarse.entity(root, face.local()), component) {
                let edges =
                    face.local().closure().filter(|entity: &SubEntity<D>| entity.dimension() == 1);
                lines.extend(edges.map(|edge| (root, edge, component, data)));
            }
        }
        let found = parallel::map(lines.len(), |i| {
            self.search_edge(lines[i].0, lines[i].1, lines[i].2, lines[i].3)
        });
        let [lowest, highest] = found.iter().fold([f64::MAX, f64::MIN], |[lo, hi], (_, range)| {
            [lo.min(range[0]), hi.max(range[1])]
        });
        let harmless = (negligible * (highest - lowest))
            .max(1e-9 * highest.abs().max(lowest.abs()))
            .max(1e-14);
        match found.get(largest(found.iter().map(|(jump, _)| jump.size))) {
            Some((jump, _)) if jump.size > harmless => {
                Err(Error::InfiniteEnergy { point: jump.at.to_vec(), jump: jump.size })
            }
            _ => Ok(()),
        }
    }

    /// The largest jump on a coarse edge or to the conditions at its ends, and the range of the data.
    fn search_edge(
        &self,
        root: RootId,
        edge: SubEntity<D>,
        component: usize,
        data: &Coefficient<D>,
    ) -> (Jump<D>, [f64; 2]) {
        let axis = edge.axes().next().unwrap_or(0);
        let (whole, sides) = (Patch::whole(root), edge.0.map(|digit| [digit as f64]));
        let fractions: [f64; STEPS + 1] = from_fn(|i| i as f64 / STEPS as f64);
        let line = from_fn(|a| if a == axis { &fractions[..] } else { &sides[a][..] });
        let batch = self.at(&whole, line, None);
        let values = batch.values(data).values;
        let range = values.iter().fold([f64::MAX, f64::MIN], |[lo, hi], &v| [lo.min(v), hi.max(v)]);
        let mut jump = self.zoom(whole, axis, line, data);
        for side in 0..2 {
            let vertex = self
                .coarse
                .entity(root, SubEntity(from_fn(|a| if a == axis { side } else { edge.0[a] })));
            let at = batch.mapped.point(side * STEPS);
            let other = self
                .dirichlet(vertex, component)
                .map_or(f64::NAN, |other| other.at(at, self.problem.time));
            let size = (other - values[side * STEPS]).abs();
            if size > jump.size {
                jump = Jump { size, at };
            }
        }
        (jump, range)
    }

    /// Follows the oddest step along a line. At a jump it stays as large however short it gets,
    /// whereas that of `r^α` falls by `16^α` a round.
    fn zoom(
        &self,
        mut patch: Patch<D>,
        axis: usize,
        line: [&[f64]; D],
        data: &Coefficient<D>,
    ) -> Jump<D> {
        let mut jump = Jump { size: 0.0, at: [0.0; D] };
        let mut sizes = Vec::new();
        while data.constant().is_none() && sizes.len() < 12 && self.coarse.divisible(&patch)[axis] {
            let batch = self.at(&patch, line, None);
            let values = batch.values(data).values;
            let mut steps: [f64; STEPS] = from_fn(|i| values[i + 1] - values[i]);
            let mean = steps.iter().sum::<f64>() / STEPS as f64;
            let oddest = largest(steps.iter().map(|step| (step - mean).abs()));
            steps = steps.map(f64::abs);
            jump = Jump { size: steps[oddest], at: batch.mapped.point(oddest) };
            if sizes.len() >= 3 && jump.size < 1e-3 * sizes[0] {
                break;
            }
            sizes.push(jump.size);
            patch = (0..4).rev().fold(patch, |patch, bit| patch.half(axis, oddest >> bit & 1));
        }
        let persists = matches!(sizes[..], [.., earlier, _, _, last] if last == jump.size && last > 0.95 * earlier);
        if persists { jump } else { Jump { size: 0.0, ..jump } }
    }
}
