"""The kinds of problem, and which one a seed draws."""

import random
from collections.abc import Callable
from typing import NamedTuple

from . import closed_forms, conditioning, conduction, heat, layers, physics, solids, spectra
from .draw import Draw
from .manufactured import faint, manufactured
from .problem import Case, Problem


class Kind(NamedTuple):
    make: Callable[[Draw], Case]
    weight: float
    # Whether it is expected to converge. No kind may stop falsely.
    in_reach: bool = True


KINDS = {
    "manufactured": Kind(manufactured, 18),
    "faint": Kind(faint, 4),
    "conduction": Kind(conduction.conduction, 12),
    "elasticity": Kind(solids.elasticity, 7),
    "heat": Kind(heat.heat, 7),
    "slender": Kind(solids.slender, 6),
    "incompressible": Kind(solids.incompressible, 4),
    "wave": Kind(closed_forms.wave, 6),
    "resonance": Kind(closed_forms.resonance, 4),
    "junction": Kind(conduction.junction, 4),
    "contact": Kind(conduction.contact, 2, in_reach=False),
    "anisotropy": Kind(conduction.anisotropy, 2, in_reach=False),
    "kelvin": Kind(conduction.kelvin, 6),
    "kelvin-heat": Kind(heat.kelvin_heat, 3),
    "stiff-robin": Kind(conduction.stiff_robin, 4),
    "sheet": Kind(conditioning.sheet, 2),
    "sliver": Kind(conditioning.sliver, 3),
    "contrast": Kind(conditioning.contrast, 3),
    "film": Kind(closed_forms.film, 2),
    "disc": Kind(closed_forms.disc, 2),
    "outflow": Kind(closed_forms.outflow, 3),
    "flux-layer": Kind(layers.flux_layer, 4),
    "nonlinear": Kind(physics.nonlinear, 5),
    "revolution": Kind(physics.revolution, 3),
    "interface": Kind(physics.interface, 2),
    "periodic": Kind(physics.periodic, 2),
    "thermal-strain": Kind(physics.thermal_strain, 2),
    "infinite": Kind(physics.infinite, 2),
    "table": Kind(physics.tabled, 1),
    "box-modes": Kind(spectra.box, 3),
    "sector-modes": Kind(spectra.sector, 3),
    "well-modes": Kind(spectra.well, 2),
}


def kind_of(seed: int) -> str:
    return random.Random(f"kind {seed}").choices(list(KINDS), [kind.weight for kind in KINDS.values()])[0]


def problem(seed: int) -> Problem:
    kind, draw = kind_of(seed), Draw(seed)
    case = KINDS[kind].make(draw)
    return Problem(seed, kind, draw.dim, draw.tags, draw.tolerance(), case, draw.domain)
