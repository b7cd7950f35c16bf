//! An estimator of your own: the jumps of the flux between cells, after Kelly and others.
//!
//! Run it with `cargo run --release --example flux_jump`.

use hpadapt::estimate::{Estimate, Estimator};
use hpadapt::files::ProblemFile;
use hpadapt::mesh::CellId;
use hpadapt::space::{Facet, FacetPoint, Probe};
use hpadapt::{Mesh, Result, Solution, Status, Strategy};

/// `η² = Σ h/(2 p a) ∫ [a ∂u/∂n]²` over the facets inside the domain, half of each to either cell.
///
/// It sees neither sources nor boundary data, and follows the error only up to a factor.
#[derive(Debug)]
pub struct FluxJump {
    /// The conductivity `a` of each group of cells. That of any other cell is 1.
    pub conductivities: Vec<(&'static str, f64)>,
}

impl FluxJump {
    fn conductivity<const D: usize>(&self, mesh: &Mesh<D>, cell: CellId) -> f64 {
        let is_in = |name| mesh.cell_groups(cell).any(|group| group.name() == Some(name));
        self.conductivities.iter().find(|entry| is_in(entry.0)).map_or(1.0, |entry| entry.1)
    }

    /// The term of the facet between these two cells.
    fn term<const D: usize>(&self, mesh: &Mesh<D>, facet: &Facet<D>, cells: [CellId; 2]) -> f64 {
        let [inner, outer] = cells.map(|cell| self.conductivity(mesh, cell));
        let square = |point: &FacetPoint<D>| {
            let slope = |u: Probe<D>| (0..D).map(|i| u.gradient[i] * point.normal[i]).sum::<f64>();
            point.weight * (inner * slope(point.inner[0]) - outer * slope(point.outer[0])).powi(2)
        };
        let integral: f64 = facet.points().iter().map(square).sum();
        let degree = cells.iter().flat_map(|&cell| mesh.degrees(cell)).fold(1, usize::max);
        mesh.cell_diameter(facet.inner()) / (2.0 * degree as f64 * inner.max(outer)) * integral
    }
}

impl<const D: usize> Estimator<D> for FluxJump {
    fn estimate(&mut self, solution: &Solution<D>, _tolerance: f64) -> Result<Estimate<D>> {
        let mesh = solution.mesh();
        let mut squares = vec![0.0; mesh.cell_count()];
        for facet in solution.field().facets() {
            let Some(outer) = facet.outer() else { continue };
            let cells = [facet.inner(), outer];
            let term = self.term(mesh, &facet, cells);
            cells.iter().for_each(|cell| squares[cell.index()] += 0.5 * term);
        }
        Estimate::new(solution, squares)
    }
}

/// An L-shape with one limb of steel. The solution is singular at the corner, and has a kink where
/// the materials meet.
pub const L_SHAPE: &str = "
    [mesh]
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1]]
    cells = [[0, 1, 2, 3], [5, 0, 3, 4], [6, 7, 0, 5]]
    cell_groups = { steel = [0] }

    [constants]
    k = 10
    alpha = '2 / pi * atan(sqrt(1 + 2*k))'
    angle = 'atan2(y, x)'
    theta = 'if(angle < -pi/4, angle + 2*pi, angle)'
    in_steel = '2 * cos(alpha * pi/2) * sin(alpha * theta)'
    outside = 'sin(alpha * (3*pi/2 - theta))'

    [equation]
    diffusion = 1
    source = 0
    exact = 'hypot(x, y)^alpha * if(theta < pi/2, in_steel, outside)'

    [[region]]
    on = 'steel'
    diffusion = 'k'";

/// Adapts by the jumps, and compares them with the true error.
pub fn main() -> Result<()> {
    let estimator = FluxJump { conductivities: vec![("steel", 10.0)] };
    let strategy = Strategy::new("flux-jump").estimator(estimator);
    let run = ProblemFile::<2>::parse(L_SHAPE, "l-shape")?.adapt()?;
    let outcome = run.strategy(strategy).tolerance(1e-4).run()?;
    println!("unknowns  estimate     error");
    for step in outcome.history() {
        let (estimate, error) = step.estimate.zip(step.error).expect("the solution is known");
        println!("{:8} {estimate:9.2e} {error:9.2e}", step.dofs);
        assert!((0.5..10.0).contains(&(estimate / error)));
    }
    assert_eq!(outcome.status(), Status::Converged);
    Ok(())
}
