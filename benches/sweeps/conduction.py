"""Stationary conduction, mostly with no known solution."""

import math

from . import meshes
from .domain import SIDES, Domain, divided, part
from .draw import Draw
from .problem import Case, Cooling, Energy, table


def robin(cooling: Cooling, ambient: float) -> str:
    coefficient = cooling.coefficient
    return table("boundary", on=cooling.side, robin={"coefficient": coefficient, "value": coefficient * ambient})


def driven(draw: Draw, domain: Domain, diffusion: object, regions: str = "", thinness: float | None = None) -> Case:
    """Held at `xmin`, and driven by a unit source, a unit flux or a unit difference."""
    drive = draw.variant("source", "flux", "difference")
    body = table("equation", diffusion=diffusion, source=1 if drive == "source" else None) + regions
    body += table("boundary", on="xmin", dirichlet=0)
    if drive == "flux":
        body += table("boundary", on=draw.choice(["xmax", "ymax"][: draw.dim]), neumann=1)
    elif drive == "difference":
        body += table("boundary", on="xmax", dirichlet=1)
    mesh = meshes.start(draw, domain, thinness=thinness)
    return Case(mesh + body, Energy(meshes.finer(domain) + body, loaded=drive != "difference"))


def conduction(draw: Draw) -> Case:
    """A part of one or two materials, with unit loads and mixed conditions."""
    draw.dimension(1, 7, 2.5)
    draw.limit(1e-5, 1e-4, 0.03)
    domain, diffusion = part(draw, draw.log_uniform(0.01, 10)), draw.log_uniform(0.03, 400)
    length, regions = domain.sizes[0], ""
    if draw.chance(0.5):
        draw.tags.append("materials")
        regions = table("region", where=f"x > {domain.planes[0][1]}", diffusion=diffusion * draw.log_uniform(0.02, 50))
    drive = draw.variant("source", "heater", "flux", "difference")
    if drive == "heater":
        # The first entry that matches takes the cell.
        regions = table("region", where=domain.inside(domain.blocks()[0]), source=1) + regions
    reaction = draw.log_uniform(1, 1e4) * diffusion / length**2 if draw.chance(0.2) else 0.0
    if reaction:
        draw.tags.append("reaction")
    body = table("equation", diffusion=diffusion, reaction=reaction, source=1 if drive == "source" else 0) + regions
    patch = f"y < {domain.planes[1][1]}" if draw.dim > 1 and draw.chance(0.4) else None
    cooling = None
    if draw.chance(0.5):
        draw.tags.append("robin")
        side = draw.choice(["xmax", "ymax"][: draw.dim])
        cooling = Cooling(side, draw.log_uniform(0.05, 50) * diffusion / length, domain.samples(side))
        body += robin(cooling, 0)
    elif drive in ("flux", "difference") or draw.chance(0.3):
        body += table("boundary", on="xmax", dirichlet=0)
    if drive == "flux":
        body += table("boundary", on="xmin", where=patch, neumann=1)
    else:
        body += table("boundary", on="xmin", where=patch, dirichlet=int(drive == "difference"))
    truth = Energy(meshes.finer(domain) + body, drive != "difference", reaction=reaction, cooling=cooling)
    return Case(meshes.start(draw, domain) + body, truth)


def junction(draw: Draw) -> Case:
    """Materials of high contrast meet at a corner or in a T, where the good conductors share a face."""
    draw.dimension(0, 6, 1)
    draw.limit(0, 1e-3, 0.1)
    domain = divided(draw, [draw.log_uniform(0.5, 2) for _ in range(draw.dim)], [2, 2, 1][: draw.dim])
    blocks = [draw.choice(domain.blocks())]
    if draw.variant("corner", "tee") == "tee":
        blocks.append((blocks[0][0], 1 - blocks[0][1], *blocks[0][2:]))
    values = [draw.log_uniform(10, 1e3 if len(blocks) > 1 else 1e6) ** draw.choice([-1, 1]) for _ in blocks]
    draw.tags.append("K=" + ",".join(f"{value:.3g}" for value in values))
    regions = "".join(table("region", where=domain.inside(at), diffusion=value) for at, value in zip(blocks, values))
    return driven(draw, domain, 1, regions)


def contact(draw: Draw) -> Case:
    """Two good conductors touch in a point, or along an edge."""
    draw.dimension(0, 9, 1)
    draw.limit(0, 0.01, 0.1)
    contrast = draw.log_uniform(10, 1e6)
    draw.tags.append(f"K={contrast:g}")
    domain = Domain([[-1.0, 0.0, 1.0], [-1.0, 0.0, 1.0], [0.0, 1.0]][: draw.dim])
    regions = table("region", where=f"x * y {draw.choice('<>')} 0", diffusion=contrast)
    if draw.chance(0.6):
        # By duality, a square chequerboard conducts as the geometric mean of its two materials.
        draw.tags.append("chequerboard")
        ends = table("boundary", on="xmin", dirichlet=0) + table("boundary", on="xmax", dirichlet=1)
        return Case(meshes.start(draw, domain) + regions + ends, Energy(math.sqrt(contrast), loaded=False))
    return distrusted(driven(draw, domain, 1, regions))


def anisotropy(draw: Draw) -> Case:
    """Fibres that run askew to the sides and the cells."""
    draw.dimension(0, 9, 1)
    draw.limit(0, 0.01, 0.1)
    ratio, angle, tilt = draw.log_uniform(30, 1e6), draw.between(0.1, 1.47), draw.between(-0.7, 0.7) * (draw.dim - 2)
    draw.tags.append(f"ratio={ratio:g}")
    fibre = [math.cos(angle) * math.cos(tilt), math.sin(angle) * math.cos(tilt), math.sin(tilt)][: draw.dim]
    diffusion = [[(i == j) + (ratio - 1) * (a * b) for j, b in enumerate(fibre)] for i, a in enumerate(fibre)]
    return distrusted(driven(draw, Domain.box([draw.log_uniform(0.5, 2) for _ in fibre]), diffusion))


def distrusted(case: Case) -> Case:
    assert isinstance(case.truth, Energy)
    case.truth.trusted = False
    return case


def stiff_robin(draw: Draw) -> Case:
    """A Robin condition that stands in for a Dirichlet one."""
    draw.dimension(1, 7, 1)
    draw.limit(1e-6, 1e-3, 0.1)
    domain = Domain.box([draw.log_uniform(0.5, 2) for _ in range(draw.dim)])
    diffusion, level = draw.log_uniform(0.1, 100), draw.log_uniform(1, 300)
    shape = draw.variant(*["wave", "heated", "lid"][: 3 if draw.dim == 2 else 2])
    biot = draw.log_uniform(1e3, 1e12 if shape == "wave" else 1e8)
    draw.tags.append(f"Bi={biot:g}")
    mesh = meshes.start(draw, domain)
    if shape == "wave":
        k = draw.between(2, draw.by_dimension(30, 12, 4))
        exact = f"{level} + sin({k} * x)" if draw.dim == 1 else f"{level} + exp(-{k} * x) * cos({k} * y + 1)"
        body = table("equation", diffusion=diffusion, exact=exact)
        return Case(mesh + body + table("boundary", robin={"coefficient": biot * diffusion, "value": "exact"}))
    # The Robin term makes up all but a part in `biot` of the energy, and the rest must stand clear of its rounding.
    draw.limit(max(math.sqrt(1e-11 * biot), 0.01 if shape == "lid" else 0))
    cooling = Cooling("xmax", biot * diffusion, domain.samples("xmax"))

    def stated(offset: float) -> str:
        if shape == "lid":
            rest = table("boundary", dirichlet=offset - level)
            return table("equation", diffusion=diffusion) + robin(cooling, offset) + rest
        spot = " + ".join(f"({x} - {0.3 * size})^2" for x, size in zip("xyz", domain.sizes))
        source = f"{30 * level * diffusion} * exp(-{draw.by_dimension(100, 30, 5)} * ({spot}))"
        return table("equation", diffusion=diffusion, source=source) + robin(cooling, offset)

    truth = Energy(meshes.finer(domain) + stated(0), shape == "heated", offset=level, cooling=cooling)
    return Case(mesh + stated(level), truth)


def kelvin(draw: Draw) -> Case:
    """A fin or a cooled plate, a few degrees above its surroundings."""
    draw.dimension(3, 5, 2)
    offset = draw.choice([273.15, 293.15, 1200.0])
    draw.limit(1e-3, 1e-3, 0.03)
    length, diffusion, rise = draw.log_uniform(0.01, 2), draw.log_uniform(0.2, 400), draw.log_uniform(0.1, 30)
    sizes = [length * draw.log_uniform(0.5, 1) for _ in range(draw.dim)]
    domain = Domain([[0.0, size * draw.between(0.05, 0.4), size] for size in sizes[:2]] + [[0.0, s] for s in sizes[2:]])
    shape = draw.variant("fin", "heated-fin", "plate")
    reaction = (
        0.0 if shape == "plate" else draw.log_uniform(3, draw.by_dimension(1e4, 1e3, 100)) * diffusion / length**2
    )
    cooling = None
    if shape == "plate" or draw.chance(0.3):
        side = draw.choice(SIDES[1 : 2 * draw.dim])
        cooling = Cooling(side, draw.log_uniform(0.1, 100) * diffusion / length, domain.samples(side))

    def stated(ambient: float) -> str:
        text = table("equation", diffusion=diffusion, reaction=reaction, source=reaction * ambient)
        if shape == "fin":
            text += table("boundary", on="xmin", dirichlet=ambient + rise)
        else:
            power = rise * (reaction + diffusion / domain.planes[0][1] ** 2)
            text += table("region", where=domain.inside(domain.blocks()[0]), source=reaction * ambient + power)
        return text + (robin(cooling, ambient) if cooling else "")

    mesh = meshes.start(draw, domain)
    truth = Energy(meshes.finer(domain) + stated(0), shape != "fin", offset, reaction, cooling)
    return Case(mesh + stated(offset), truth, twin=mesh + stated(0))
