"""Waves, layers and jumps whose plain data have a solution in closed form."""

import math

from . import meshes
from .conditioning import in_series
from .domain import Domain
from .draw import Draw
from .problem import Case, table


def guided(draw: Draw, k: float) -> Case:
    """A smooth load in a duct with closed ends, which excites a wave of number `k` along it."""
    domain = Domain.box([1.0, *(draw.between(0.2, 0.6) for _ in range(draw.dim - 1))])
    across = math.pi / domain.sizes[1] if draw.dim > 1 and draw.chance(0.4) else 0.0
    mode = f" * cos({across} * y)" if across else ""
    level, arch = draw.choice([(1, 0), (0, 1), (1, 4)])
    load, shift = f"({level} + {arch} * x * (1 - x))", 2 * arch / k**4
    amplitude = (level / k**2 + shift) / math.cos(k / 2)
    exact = f"({amplitude} * cos({k} * (x - 0.5)) - {load} / {k**2} - {shift}){mode}"
    body = table("equation", reaction=-(k**2) - across**2, source=load + mode, exact=exact)
    body += table("boundary", on=["xmin", "xmax"], dirichlet=0)
    draw.tags.append(f"k={k:.7g}")
    return Case(meshes.start(draw, domain) + body + (table("boundary", neumann=0) if draw.dim > 1 else ""))


def wave(draw: Draw) -> Case:
    draw.dimension(4, 4, 2)
    draw.limit(1e-8, 1e-4, 0.03)
    k = draw.log_uniform(4, draw.by_dimension(300, 40, 10))
    if draw.dim == 1 or draw.variant("duct", "plane") == "duct":
        return guided(draw, k)
    draw.tags.append(f"k={k:g}")
    direction = [draw.gauss(0, 1) for _ in range(draw.dim)]
    phase = " + ".join(f"{k * n / math.hypot(*direction)} * {x}" for n, x in zip(direction, "xyz"))
    body = table("equation", reaction=-(k**2), source=0, exact=f"sin({phase} + {draw.between(0, 3)})")
    return Case(meshes.start(draw, Domain.box([draw.between(0.5, 1) for _ in direction])) + body)


def resonance(draw: Draw) -> Case:
    draw.dimension(5, 4, 1)
    draw.limit(1e-5, 1e-3, 0.03)
    order = draw.randrange(1, int(draw.by_dimension(16, 6, 2)), 2)
    detuning = draw.choice([-1, 1]) * draw.log_uniform(draw.by_dimension(1e-6, 1e-5, 1e-3), 1e-2)
    draw.tags.append(f"detuning={detuning:g}")
    return guided(draw, order * math.pi * (1 + detuning))


def outflow(draw: Draw) -> Case:
    """A flow toward a corner, where the layers of the sides meet."""
    draw.dimension(1, 8, 1)
    draw.limit(1e-8, 1e-3, 0.1)
    diffusion = draw.log_uniform(draw.by_dimension(1e-7, 1e-3 if draw.simplices else 1e-5, 0.03), 0.05)
    draw.tags.append(f"diffusion={diffusion:g}")
    axes, speeds = "xyz"[: draw.dim], [draw.between(0.3, 1) for _ in range(draw.dim)]
    layers = [f"exp({b / diffusion} * ({x} - 1))" for b, x in zip(speeds, axes)]
    if draw.variant("carried", "fed") == "carried":
        factors, source = [f"(1 - {layer})" for layer in layers], "0"
    else:
        # Each factor vanishes at both ends, and the operator along its axis turns it into the speed.
        tails = [math.exp(-b / diffusion) for b in speeds]
        factors = [f"({x} - ({layer} - {tail}) / {1 - tail})" for x, layer, tail in zip(axes, layers, tails)]
        source = " + ".join(" * ".join([str(b), *factors[:i], *factors[i + 1 :]]) for i, b in enumerate(speeds))
    body = table("equation", diffusion=diffusion, convection=speeds, source=source, exact=" * ".join(factors))
    return Case(meshes.start(draw, Domain.box([1.0] * draw.dim)) + body)


def film(draw: Draw) -> Case:
    """A thin layer of another material, which the mesh knows nothing of."""
    draw.dimension(1, 1, 0)
    draw.limit(1e-6, 0.1 if draw.simplices else 0.01, 0)
    length, base = draw.log_uniform(0.01, 10), draw.log_uniform(0.1, 400)
    # Cells that lie askew to a film need a number of unknowns that grows with its length over its width.
    aligned = draw.dim == 1 or (not draw.simplices and draw.chance(0.7))
    width = draw.log_uniform(1e-5, 0.03) if aligned else draw.between(0.05, 0.2)
    ratio = width * draw.log_uniform(0.1, 10)
    draw.tags.append(f"width={width:g}")
    if not aligned:
        draw.limit(0.1)
    left = draw.between(0.1, 0.7) * length
    planes, values = [0.0, left, left + width * length, length], [base, base * ratio, base]
    domain = Domain.box([length, length * draw.between(0.2, 0.6)][: draw.dim])
    mesh = table("mesh", box=domain.planes) if aligned else meshes.start(draw, domain)
    # On a plane itself it must take the same side as the exact solution, since tiny cells have points there.
    diffusion = f"if(x >= {planes[1]} and x < {planes[2]}, {values[1]}, {base})"
    body = table("equation", diffusion=diffusion, source=0, exact=f"20 + 80 * ({in_series(planes, values, 'x')})")
    body += table("boundary", on="xmin", dirichlet=20) + table("boundary", on="xmax", dirichlet=100)
    return Case(mesh + body + (table("boundary", neumann=0) if draw.dim > 1 else ""))


def disc(draw: Draw) -> Case:
    """A round inclusion in a uniform field, which the mesh knows nothing of."""
    draw.dimension(0, 1, 0)
    radius, ratio = draw.between(0.04, 0.2), draw.log_uniform(1e-3, 20)
    draw.limit(0.03 if radius < 0.08 else 0.1)
    draw.tags += [f"r={radius:g}", f"K={ratio:g}"]
    x, y, angle = f"(x - {draw.between(0.3, 0.7)})", f"(y - {draw.between(0.3, 0.7)})", draw.between(0, 3)
    squared, field = f"({x}^2 + {y}^2)", f"({math.cos(angle)} * {x} + {math.sin(angle)} * {y})"
    inside, dipole = f"{squared} < {radius**2}", (1 - ratio) / (1 + ratio)
    exact = f"{field} * if({inside}, {1 + dipole}, 1 + {dipole * radius**2} / {squared})"
    body = table("equation", diffusion=f"if({inside}, {ratio}, 1)", source=0, exact=exact)
    return Case(meshes.start(draw, Domain.box([1.0, 1.0])) + body)
