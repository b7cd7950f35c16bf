//! The eigenpairs of one mesh: those wanted, and some *guards* beyond them.

use std::sync::Arc;

use super::Wanted;
use super::lanczos::Lanczos;
use super::pencil::{Model, Pencil};
use super::resolution::Demand;
use super::tuning::{GUARD_ACCURACY, GUARD_SHARE, LEAST_GAP, LEAST_GUARDS, MOST_LIFT, ZERO};
use crate::mesh::{Mesh, Plan};
use crate::solve::Request;
use crate::solve::factored::Factored;
use crate::solve::galerkin::count_dofs;
use crate::space::blocks::ElementVector;
use crate::space::{Field, Space};
use crate::{Error, Result};

/// An eigenpair, with `∫ m u² = 1`.
pub(super) struct Mode<const D: usize> {
    pub value: f64,
    pub field: Field<D>,
    /// What the eigensolver has left of its error.
    pub algebraic_error: f64,
    pub is_wanted: bool,
}

pub(super) struct Spectrum<const D: usize> {
    /// Ascending.
    pub modes: Vec<Mode<D>>,
    /// What they ask of a mesh.
    pub demand: Demand,
    wanted: Wanted,
    /// How many of them are zero for want of conditions.
    free_motions: usize,
    mesh: Mesh<D>,
    /// The matrices, and `σ` with the inverse of `A − σM`, until they are released.
    pub pencil: Option<Pencil<D>>,
    shifted: Option<(f64, Arc<Factored<D>>)>,
}

impl<const D: usize> Spectrum<D> {
    /// Starts from the modes of the mesh `before`. `accuracy` is relative to each wanted eigenvalue.
    pub(super) fn find(
        model: &mut Model<D>,
        mesh: &Mesh<D>,
        request: &Request,
        wanted: Wanted,
        before: Option<&Self>,
        accuracy: f64,
    ) -> Result<Self> {
        let lowest = before.map(Self::lowest);
        let found = Self::lifted_to(lowest, model, mesh, request, wanted, before, accuracy)?;
        // A lift far above the lowest eigenvalue, as a slender part gets at first, makes errors look small.
        if found
            .pencil
            .as_ref()
            .is_some_and(|pencil| pencil.lift > MOST_LIFT * found.lowest() && pencil.is_energy)
        {
            let lowest = found.lowest();
            drop(found);
            return Self::lifted_to(Some(lowest), model, mesh, request, wanted, before, accuracy);
        }
        Ok(found)
    }

    /// The size of the least eigenvalue that is not zero.
    fn lowest(&self) -> f64 {
        self.scales().into_iter().fold(f64::MAX, f64::min)
    }

    fn lifted_to(
        lowest: Option<f64>,
        model: &mut Model<D>,
        mesh: &Mesh<D>,
        request: &Request,
        wanted: Wanted,
        before: Option<&Self>,
        accuracy: f64,
    ) -> Result<Self> {
        let guards = LEAST_GUARDS.max((GUARD_SHARE * wanted.count as f64) as usize);
        let least = wanted.count.max(model.free_motions) + guards;
        let mesh = with_unknowns(model, mesh, least)?;
        let pencil = Pencil::new(model, &mesh, request, lowest)?;
        let shifted = match wanted.near {
            Some(near) => near_to(model, &pencil, near)?,
            None => below_all(model, &pencil, before)?,
        };
        let (mesh, space) = (pencil.space.mesh().clone(), pencil.space.clone());
        let earlier = before.iter().flat_map(|before| &before.modes);
        let starts: Vec<_> =
            earlier.filter_map(|mode| mode.field.restricted(&mesh, &space.layout)).collect();
        let free_motions =
            if wanted.near.is_none() && pencil.is_energy { model.free_motions } else { 0 };
        let mut spectrum = Self {
            modes: Vec::new(),
            demand: Demand::default(),
            wanted,
            free_motions,
            mesh,
            pencil: Some(pencil),
            shifted: Some(shifted),
        };
        spectrum.iterate(&starts, starts.len().clamp(least, 2 * least), accuracy)?;
        Ok(spectrum)
    }

    /// The value that the wanted ones are nearest to, unless they are the lowest.
    pub(super) fn near(&self) -> Option<f64> {
        self.wanted.near
    }

    pub(super) fn mesh(&self) -> &Mesh<D> {
        &self.mesh
    }

    pub(super) fn release(&mut self) {
        (self.pencil, self.shifted) = (None, None);
    }

    /// Finds at least `count` modes, and more while the last lies in the cluster of the last wanted one.
    fn iterate(
        &mut self,
        starts: &[ElementVector<D>],
        mut count: usize,
        accuracy: f64,
    ) -> Result<()> {
        let (Some(pencil), Some((shift, shifted))) = (&self.pencil, &self.shifted) else {
            return Ok(());
        };
        let (mut lanczos, wanted) = (Lanczos::new(shifted, &pencil.mass), self.wanted);
        starts.iter().try_for_each(|start| lanczos.start_from(start))?;
        let allowed = |number: usize, distance: f64| match number < wanted.count {
            true => accuracy * ((shift + distance) / distance).abs().clamp(1e-3, 1.0),
            false => GUARD_ACCURACY,
        };
        let (components, mut seed) = (pencil.riesz.setup.components(), starts.len());
        loop {
            for _ in lanczos.len().min(starts.len().max(seed))..count {
                seed += 1;
                lanczos.start_from(&scattered(&pencil.space, components, seed))?;
            }
            let found = lanczos.converge(count, &allowed)?;
            let mut modes: Vec<_> = found
                .into_iter()
                .map(|ritz| mode(pencil, ritz.image, ritz.error, *shift))
                .collect();
            let distance = |mode: &Mode<D>| (mode.value - wanted.near.unwrap_or(*shift)).abs();
            modes.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
            modes.iter_mut().take(wanted.count).for_each(|mode| mode.is_wanted = true);
            let Some([top, last]) =
                modes.get(wanted.count - 1).zip(modes.last()).map(|(a, b)| [a, b].map(distance))
            else {
                return Err(Error::Singular(format!(
                    "only {} of its eigenvalues can be told apart in double precision",
                    modes.len()
                )));
            };
            if last - top >= LEAST_GAP * last || modes.len() < count {
                modes.sort_by(|a, b| a.value.total_cmp(&b.value));
                let highest =
                    modes.iter().rfind(|mode| mode.is_wanted).map_or(0.0, |mode| mode.value);
                (self.demand, self.modes) =
                    (Demand { highest, gap: (last - top).max(LEAST_GAP * last) }, modes);
                return Ok(());
            }
            count += LEAST_GUARDS.max(count / 4);
        }
    }

    /// Checks by the inertia of `A − τM` that the eigensolver has missed no mode of this mesh, for a `τ` in the
    /// widest gap among the guards. If it has, it searches on, and says so.
    pub(super) fn complete(&mut self, model: &Model<D>, accuracy: f64) -> Result<bool> {
        let (Some(pencil), Some((shift, _))) = (&self.pencil, &self.shifted) else {
            return Ok(false);
        };
        let centre = self.wanted.near.unwrap_or(*shift);
        let mut distances: Vec<f64> =
            self.modes.iter().map(|mode| (mode.value - centre).abs()).collect();
        distances.sort_by(f64::total_cmp);
        let gap = |&found: &usize| distances[found] - distances[found - 1];
        let Some(found) =
            (self.wanted.count..distances.len()).max_by(|a, b| gap(a).total_cmp(&gap(b)))
        else {
            return Ok(false);
        };
        if self.mesh.ranks().is_mpi() {
            return Ok(false);
        }
        let radius = 0.5 * (distances[found] + distances[found - 1]);
        let below = |value: f64| match model.shifted(pencil, value) {
            Err(Error::OutOfMemory { .. }) => Ok(None),
            shifted => shifted.map(|shifted| shifted.negative_count()),
        };
        let lower = if self.wanted.near.is_some() { below(centre - radius)? } else { Some(0) };
        let missed = below(centre + radius)?
            .zip(lower)
            .map_or(0, |(upper, lower)| upper.saturating_sub(lower + found));
        if missed == 0 {
            return Ok(false);
        }
        let (starts, before): (Vec<_>, _) =
            (self.modes.iter().map(|mode| mode.field.blocks().clone()).collect(), self.modes.len());
        self.iterate(&starts, before + missed + LEAST_GUARDS, accuracy)?;
        match self.modes.iter().filter(|mode| (mode.value - centre).abs() < radius).count() > found
        {
            true => Ok(true),
            false => Err(Error::Singular(format!(
                "its inertia shows {missed} more eigenvalues than can be found in double precision"
            ))),
        }
    }

    /// Per mode, what its error is relative to: its own eigenvalue, or if that is zero the first that is not.
    pub(super) fn scales(&self) -> Vec<f64> {
        let mut sizes: Vec<f64> = self.modes.iter().map(|mode| mode.value.abs()).collect();
        sizes.sort_by(f64::total_cmp);
        let is_first = |&k: &usize| k <= self.free_motions || sizes[k - 1] <= ZERO * sizes[k];
        let first = sizes[(1..sizes.len()).rfind(is_first).unwrap_or(0)];
        self.modes.iter().map(|mode| mode.value.abs().max(first)).collect()
    }
}

/// Normalises a vector, so that its largest coefficient is positive, and takes its Rayleigh quotient.
fn mode<const D: usize>(
    pencil: &Pencil<D>,
    mut u: ElementVector<D>,
    error: f64,
    shift: f64,
) -> Mode<D> {
    let ranks = pencil.space.mesh().ranks();
    let [high, low] = [1.0, -1.0]
        .map(|sign| ranks.max(u.values.iter().fold(0.0, |max, value| (sign * value).max(max))));
    u.scale(
        pencil.mass.energy(&u).sqrt().recip() * if low > high * (1.0 + 1e-6) { -1.0 } else { 1.0 },
    );
    let value = match pencil.is_energy {
        true => pencil.stiffness.energy(&u),
        false => pencil.stiffness.product(&u, 1.0).dot(&u),
    };
    Mode {
        value,
        field: Field::new(pencil.space.mesh().clone(), u),
        algebraic_error: error * (value - shift).abs(),
        is_wanted: false,
    }
}

/// Raises all degrees until the mesh has a few times more unknowns than modes are sought.
fn with_unknowns<const D: usize>(
    model: &Model<D>,
    mesh: &Mesh<D>,
    modes: usize,
) -> Result<Mesh<D>> {
    let mut mesh = model.setup.admissible(mesh);
    while mesh.cell_count() < 8 * modes && count_dofs(&model.setup, &Space::new(&mesh)) <= modes {
        let mut plan = Plan::new();
        for cell in mesh.own_cells() {
            match mesh.degrees(cell) {
                degrees if degrees[0] < super::tuning::HIGHEST_DEGREE[D - 1] => {
                    plan.set_degrees(cell, degrees.map(|degree| degree + 1))
                }
                degrees => plan.split(cell, mesh.can_split(cell), degrees),
            }
        }
        mesh = mesh.refined(&plan)?;
    }
    Ok(mesh)
}

/// A shift beside a value, since the value itself may be an eigenvalue.
fn near_to<const D: usize>(
    model: &Model<D>,
    pencil: &Pencil<D>,
    near: f64,
) -> Result<(f64, Arc<Factored<D>>)> {
    const ASIDE: f64 = 1.3e-4;
    let shift = near - ASIDE * if near == 0.0 { pencil.lift } else { near.abs() };
    model.shifted(pencil, shift).map(|shifted| (shift, shifted))
}

/// A shift below all eigenvalues. The nearer it is to them, the fewer rounds it takes to find them.
fn below_all<const D: usize>(
    model: &Model<D>,
    pencil: &Pencil<D>,
    before: Option<&Spectrum<D>>,
) -> Result<(f64, Arc<Factored<D>>)> {
    /// The distance from the last mesh's lowest eigenvalue grows by this factor until no eigenvalue is left below.
    const GROWTH: f64 = 4.0;
    const MOST_TRIES: usize = 60;
    let span = before.map(|before| {
        [&before.modes[0], &before.modes[before.modes.len() - 1]].map(|mode| mode.value)
    });
    let (lowest, mut distance) =
        span.map_or((0.0, pencil.unit), |[first, last]| (first, 0.5 * (last - first)));
    // Far above zero, as with a strong reaction, the eigenvalues lie too close together for the factors at hand.
    if pencil.is_energy
        && (lowest < 2.0 * GROWTH * distance || pencil.space.mesh().ranks().is_mpi())
    {
        return Ok((-pencil.lift, pencil.riesz.map.clone()));
    }
    for _ in 0..MOST_TRIES {
        let shifted = model.shifted(pencil, lowest - distance)?;
        match shifted.negative_count() {
            Some(0) => return Ok((lowest - distance, shifted)),
            Some(_) => distance *= GROWTH,
            None => break,
        }
    }
    let shift = super::resolution::lower_bound(model, pencil) - pencil.unit;
    model.shifted(pencil, shift).map(|shifted| (shift, shifted))
}

/// Coefficients with no pattern, the same on any number of ranks.
fn scattered<const D: usize>(space: &Space<D>, components: usize, seed: usize) -> ElementVector<D> {
    let mut u = ElementVector::zeros(&space.layout, components);
    u.update(|cell, block| {
        let cell = crate::base::kernel::mix(seed as u64, cell.index());
        block
            .iter_mut()
            .enumerate()
            .for_each(|(entry, value)| *value = crate::base::kernel::scatter(cell, entry) - 0.5);
    });
    u
}
