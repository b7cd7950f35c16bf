"""Problems in time. All have closed forms, since no difference of energies gives their error."""

import math

from . import meshes
from .domain import Domain
from .draw import Draw
from .problem import Case, table


def history(draw: Draw, shape: str, unit: list[str], time: str, end: float) -> str:
    """A solution on the unit box with unit diffusivity; only `moving` needs a source."""
    s = unit[0]
    if shape == "modes":
        terms = []
        for _ in range(3):
            numbers = [draw.between(1, draw.by_dimension(25, 7, 3)) for _ in unit]
            waves = " * ".join(f"sin({k} * {x} + {draw.between(0, 3)})" for k, x in zip(numbers, unit))
            terms.append(f"{draw.between(0.2, 1)} * {waves} * exp(-{sum(k * k for k in numbers)} * {time})")
        return " + ".join(terms)
    if shape == "cycle":
        k = math.sqrt(math.pi * draw.between(0.5, 2) / end)
        return f"exp(-{k} * {s}) * cos({2 * k * k} * {time} - {k} * {s})"
    age = f"({time} + {end * draw.log_uniform(draw.by_dimension(1e-5, 0.03, 0.3), 1)})"
    if shape == "quench":
        return " * ".join(f"erf({x} / sqrt(4 * {age}))" for x in unit)
    if shape == "spot":
        squared = " + ".join(f"({x} - {draw.choice([0, draw.between(0.2, 0.8)])})^2" for x in unit)
        return f"({end} / {age})^{len(unit) / 2} * exp(-({squared}) / (4 * {age}))"
    squared = " + ".join(f"({x} - 0.3 - {draw.between(0, 0.4) / end} * {time})^2" for x in unit)
    return f"{time} / {end} * exp(-{draw.log_uniform(10, draw.by_dimension(1e3, 60, 10))} * ({squared}))"


def transient(draw: Draw, offset: float) -> Case:
    draw.limit(1e-4, 0.01, 0.1)
    length, diffusion, capacity = draw.log_uniform(0.01, 2), draw.log_uniform(0.1, 400), draw.log_uniform(1, 4e6)
    period, end = capacity * length**2 / diffusion, draw.log_uniform(draw.by_dimension(1e-4, 0.005, 0.05), 0.3)
    shape = draw.variant(*["modes", "cycle", "quench", "spot", "moving"][: 4 if draw.dim == 3 else 5])
    unit = [f"({x} / {length})" for x in "xyz"[: draw.dim]]
    rise = f"{draw.log_uniform(0.1, 30)} * ({history(draw, shape, unit, f'(t / {period})', end)})"
    mesh = meshes.start(draw, Domain.box([length] * draw.dim), [1, 1, 1] if draw.dim == 3 else None)
    condition = draw.variant("dirichlet", "neumann", "robin")
    transfer = draw.log_uniform(0.1, 100) * diffusion / length

    def stated(level: float) -> str:
        source = 0 if shape != "moving" else None
        text = table("equation", diffusion=diffusion, capacity=capacity, source=source, exact=f"{level} + {rise}")
        if condition == "robin":
            text += table("boundary", robin={"coefficient": transfer, "value": "exact"})
        elif condition == "neumann":
            text += table("boundary", neumann="exact")
        return mesh + text + table("time", end=end * period)

    return Case(stated(offset), twin=stated(0) if offset else None)


def heat(draw: Draw) -> Case:
    draw.dimension(5, 4, 1)
    return transient(draw, 0)


def kelvin_heat(draw: Draw) -> Case:
    draw.dimension(6, 3, 0.5)
    return transient(draw, draw.choice([273.15, 293.15, 1200.0]))
