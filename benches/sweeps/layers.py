"""Thin layers under a flux, on a smooth background that a coarse mesh already meets the tolerance for.

Each has a few times the tolerance as its share of the norm, so a run that does not notice it stops falsely.
"""

import cmath
import math

from . import meshes
from .domain import Domain
from .draw import Draw
from .problem import Case, table

HELD = table("boundary", on="xmin", dirichlet="exact")
FREE = table("boundary", neumann="exact")


def skin(draw: Draw, share: float) -> str:
    """A flux or a film under a strong reaction."""
    width = draw.log_uniform(draw.by_dimension(1e-7, 1e-5, 1e-3), 1e-2)
    wave = draw.between(1, 4)
    smooth = f"sin({wave} * x)"
    exact = f"{smooth} + {0.3 * share / math.sqrt(width)} * exp((x - 1) / {width})"
    source = f"{1 + (wave * width) ** 2} * {smooth}"
    body = table("equation", diffusion=width**2, reaction=1, source=source, exact=exact)
    film = {"coefficient": width * draw.log_uniform(0.01, 3), "value": "exact"}
    return body + HELD + (table("boundary", on="xmax", robin=film) if draw.chance(0.5) else "") + FREE


def carried(draw: Draw, width: float, source: str, exact: str) -> str:
    convection = [1.0] + [0.0] * (draw.dim - 1)
    return table("equation", diffusion=width, convection=convection, source=source, exact=exact) + HELD + FREE


def outlet(draw: Draw, share: float) -> str:
    """A flow that leaves through an insulated side, or one with a given flux."""
    width = draw.log_uniform(draw.by_dimension(1e-7, 1e-6, 1e-3), 1e-2)
    height = draw.choice([-1, 1]) * share * math.sqrt(width)
    return carried(draw, width, "x", f"x^2 / 2 + {width} * x + {height} * exp((x - 1) / {width})")


def heater(draw: Draw, share: float) -> str:
    """A flow through a heated stretch, which ends on faces of the mesh."""
    width = min(share**2, 1e-2)
    exact = f"if(x < 0.5, x - {width} * exp(min(x - 0.5, 0) / {width}), 0.5 - {width})"
    return carried(draw, width, "if(x < 0.5, 1, 0)", exact)


def wall(draw: Draw, share: float) -> str:
    """A flow along a side whose flux varies."""
    diffusion, wave = draw.log_uniform(draw.by_dimension(1, 1e-6, 1e-3), 1e-2), draw.between(1, 6)
    rate = cmath.sqrt(wave**2 + 1j * wave / diffusion)
    layer = f"exp(-{rate.real} * y) * cos({wave} * x - {rate.imag} * y)"
    return carried(draw, diffusion, "1", f"x + {2 * share / math.sqrt(abs(rate))} * {layer}")


def step(draw: Draw, share: float) -> str:
    """A flow along a wall whose temperature differs a little from its own."""
    diffusion, wave = draw.log_uniform(draw.by_dimension(1, 1e-6, 1e-3), 1e-2), draw.between(1, 6)
    rate = cmath.sqrt(wave**2 + 1j * wave / diffusion)
    height = 2 * share / math.sqrt(abs(rate))
    exact = f"x + {height} * (sin({wave} * x) - exp(-{rate.real} * y) * sin({wave} * x - {rate.imag} * y))"
    source = f"1 + {height * wave} * (cos({wave} * x) + {diffusion * wave} * sin({wave} * x))"
    return table("boundary", on="ymin", dirichlet="exact") + carried(draw, diffusion, source, exact)


def bore(draw: Draw, share: float) -> str:
    """A flux from a thin bore, written as a diffusion that grows with the radius."""
    radius = draw.log_uniform(draw.by_dimension(1e-8, 1e-6, 1e-3), 1e-2)
    exact = f"x + {share / math.sqrt(-2 * math.log(radius))} * log(x + {radius})"
    body = table("equation", diffusion=f"x + {radius}", source=-1, exact=exact)
    return body + table("boundary", on="xmax", dirichlet="exact") + FREE


def strip(thickness: float, share: float) -> str:
    """A flux into the end of a strip, with no total."""
    rate = math.pi / thickness
    exact = f"x - x^2 / 2 + {share / math.sqrt(rate)} * exp({rate} * (x - 1)) * cos({rate} * y)"
    return table("equation", source=1, exact=exact) + HELD + FREE


def flux_layer(draw: Draw) -> Case:
    draw.dimension(4, 5, 1)
    draw.limit(1e-4, 1e-3, 0.03)
    share = draw.tolerance() * draw.log_uniform(1.5, 8)
    variant = draw.variant("skin", "outlet", "heater", "bore", *["wall", "step", "strip"] * (draw.dim > 1))
    planes = [[0.0, 0.5, 1.0] if variant == "heater" else [0.0, 1.0]] + [[0.0, 1.0]] * (draw.dim - 1)
    if variant == "strip":
        thickness = draw.log_uniform(draw.by_dimension(1, 1e-4, 3e-3), 0.03)
        planes[1:] = [[0.0, thickness]] * (draw.dim - 1)
        body = strip(thickness, share)
    else:
        body = {make.__name__: make for make in (skin, outlet, heater, bore, wall, step)}[variant](draw, share)
    return Case(meshes.start(draw, Domain(planes)) + body)
