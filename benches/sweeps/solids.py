"""Elastic problems: ordinary parts, slender ones, and nearly incompressible ones."""

import math

from . import meshes
from .domain import Domain, part
from .draw import Draw
from .problem import Case, Energy, table


def material(draw: Draw, poisson: float) -> dict[str, float]:
    return {"young": draw.choice([1.0, 2.1e5, 7e10, draw.log_uniform(1, 1e11)]), "poisson": poisson}


def along(dim: int, axis: int, size: float) -> list[float]:
    return [size if i == axis else 0 for i in range(dim)]


def bent(draw: Draw, sizes: list[float], poisson: float) -> Case:
    """A bar or plate that is clamped at `xmin` and loaded along its last axis."""
    dim, domain, slenderness = draw.dim, Domain.box(sizes), sizes[0] / sizes[-1]
    draw.tags += [f"L/h={slenderness:.3g}", f"nu={poisson:.8g}"]
    # Rounding enters the energy in proportion to the condition, and must stay well below the squared tolerance.
    rounding = 1e-13 + 2e-16 * slenderness**4 / (1 - 2 * poisson)
    draw.limit(math.sqrt(50 * rounding))
    support = draw.variant("tip-load", "weight", "pressure", "bridge")
    load = along(dim, dim - 1, -draw.log_uniform(1e-3, 1e5))
    body = table("elasticity", **material(draw, poisson), force=load if support in ("weight", "bridge") else None)
    body += table("boundary", on=["xmin", "xmax"] if support == "bridge" else "xmin", displacement=[0] * dim)
    if support in ("tip-load", "pressure"):
        body += table("boundary", on="xmax" if support == "tip-load" else "xyz"[dim - 1] + "max", traction=load)
    if dim == 2:
        counts = [2, 2] if draw.chance(0.4) else [draw.randint(1, 8), draw.randint(1, 2)]
    else:
        counts = [draw.randint(1, 3), 1, 1] if draw.simplices else [2, draw.randint(1, 2), draw.randint(1, 2)]
    ticks = [meshes.subdivided(planes, 2 if dim == 2 else 1) for planes in domain.planes]
    ticks[0] = meshes.graded(meshes.subdivided(domain.planes[0], 2), sizes[-1] / 2)
    if support == "bridge":
        ticks[0] = meshes.graded(ticks[0], sizes[-1] / 2, upper=True)
    # Cells far thinner than the body itself would put it beyond doubles.
    mesh = meshes.start(draw, domain, counts, even=rounding > 1e-9)
    return Case(mesh + body, Energy(meshes.finer(domain, ticks) + body, loaded=True, rounding=rounding))


def thin(draw: Draw, slenderness: float) -> Case:
    length = draw.log_uniform(0.01, 1000)
    width = [length * draw.between(0.3, 1) if draw.chance(0.6) else 2 * length / slenderness] * (draw.dim - 2)
    draw.limit(0, 1e-3, 0.1)
    return bent(draw, [length, *width, length / slenderness], draw.between(0.1, 0.42))


def slender(draw: Draw) -> Case:
    draw.dimension(0, 5, 1)
    return thin(draw, draw.log_uniform(5, draw.by_dimension(0, 300, 100)))


def incompressible(draw: Draw) -> Case:
    draw.dimension(0, 8, 1)
    draw.limit(0, 0.01, 0.1)
    height = draw.log_uniform(0.01, 100)
    poisson = 0.5 - draw.log_uniform(draw.by_dimension(0, 1e-6, 1e-3), 1e-2)
    return bent(draw, [height * draw.log_uniform(1, 8), *[height] * (draw.dim - 1)], poisson)


def elasticity(draw: Draw) -> Case:
    """A stout part of one or two materials, held at `xmin`, and loaded or pulled by a given distance."""
    draw.dimension(0, 6, 1)
    draw.limit(0, 0.01, 0.1)
    dim, domain = draw.dim, part(draw, draw.log_uniform(0.01, 100))
    first = material(draw, draw.between(0, 0.45))
    direction = [draw.between(-1, 1) for _ in range(dim)]
    action = draw.variant("traction", "weight", "pressure", "pulled")
    body = table("elasticity", **first, force=direction if action == "weight" else None)
    if draw.chance(0.4):
        draw.tags.append("materials")
        young = first["young"] * draw.log_uniform(0.2, 5)
        body += table("region", where=f"x > {domain.planes[0][1]}", young=young, poisson=draw.between(0.1, 0.4))
    if draw.chance(0.3):
        draw.tags.append("rollers")
        for axis, name in enumerate("xyz"[:dim]):
            body += table("boundary", on=f"{name}min", displacement=[0 if i == axis else "free" for i in range(dim)])
    else:
        body += table("boundary", on="xmin", displacement=[0] * dim)
    if action == "traction":
        body += table("boundary", on="xmax", traction=direction)
    elif action == "pressure":
        body += table("boundary", on="ymax", traction=[f"-n{x}" for x in "xyz"[:dim]])
    elif action == "pulled":
        body += table("boundary", on="xmax", displacement=[1e-3 * domain.sizes[0], *["free"] * (dim - 1)])
    return Case(meshes.start(draw, domain) + body, Energy(meshes.finer(domain) + body, loaded=action != "pulled"))
