"""Well-posed problems whose matrices are poorly conditioned."""

import itertools

from . import meshes
from .conduction import driven
from .domain import Domain, divided
from .draw import Draw
from .problem import Case, Energy, table
from .solids import thin


def sheet(draw: Draw) -> Case:
    draw.dimension(0, 4, 1)
    return thin(draw, draw.log_uniform(300, 2000))


def sliver(draw: Draw) -> Case:
    draw.dimension(0, 2, 1)
    draw.limit(0, 1e-3, 0.1)
    domain = Domain.box([draw.log_uniform(0.5, 2) for _ in range(draw.dim)])
    thinness = draw.log_uniform(1e-8, 1e-3)
    # Rounding in the energy must stay well below the squared tolerance.
    draw.limit((1e-13 / thinness) ** 0.5)
    case = driven(draw, domain, draw.choice([1, "exp(sin(2 * x + 3 * y))", "1 + 4 * x * y"]), thinness=thinness)
    assert isinstance(case.truth, Energy)
    case.truth.rounding = 1e-15 / thinness
    return case


def in_series(planes: list[float], values: list[float], coordinate: str) -> str:
    """The potential that rises from 0 to 1 through layers with those conductivities."""
    resistances = [(b - a) / value for (a, b), value in zip(itertools.pairwise(planes), values)]
    total, formula = sum(resistances), ""
    for i in reversed(range(len(values))):
        piece = f"{sum(resistances[:i]) / total} + {1 / (values[i] * total)} * ({coordinate} - {planes[i]})"
        formula = f"if({coordinate} < {planes[i + 1]}, {piece}, {formula})" if formula else piece
    return formula


def contrast(draw: Draw) -> Case:
    """Three layers, of which one is a far better conductor or insulator."""
    draw.dimension(2, 4, 3)
    draw.limit(1e-6, 1e-4, 0.01)
    scale, base, ratio = draw.log_uniform(1e-6, 1), draw.log_uniform(1e-12, 1), draw.log_uniform(1e6, 1e16)
    domain = divided(draw, [scale * draw.log_uniform(0.5, 2) for _ in range(draw.dim)], [3, 1, 1][: draw.dim])
    role = draw.variant("floating", "grounded", "insulator")
    draw.tags.append(f"K={ratio:g}")
    layer, values = int(role != "grounded"), [base] * 3
    values[layer] *= 1 / ratio if role == "insulator" else ratio
    body = table("equation", diffusion=base, source=0, exact=in_series(domain.planes[0], values, "x"))
    body += table("region", where=domain.inside((layer, 0, 0)), diffusion=values[layer])
    body += table("boundary", on="xmin", dirichlet=0) + table("boundary", on="xmax", dirichlet=1)
    return Case(meshes.start(draw, domain) + body + (table("boundary", neumann=0) if draw.dim > 1 else ""))
