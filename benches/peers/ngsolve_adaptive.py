"""ngsolve_adaptive.py CASE TOLERANCE [NAME=VALUE...]

NGSolve's h loop at a fixed degree on one thread: flux recovery in H(div), bulk marking, bisection.
It stops by the true error, whose cost is not counted, and prints one JSON object.
"""

import json
import math
import sys
import time
from dataclasses import dataclass

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry
from netgen.occ import Box, OCCGeometry
from ngsolve import x, y, z

from ngsolve_poisson import solve

EXTRA_ORDER = 4  # of the rules for the source and the boundary values


@dataclass
class Settings:
    degree: int = 5
    bulk: float = 0.8  # the share of the squared estimate that is marked
    bisect_once: int = 0  # 1: a marked element is cut in two, not in 2^d
    bddc: float = 0  # the tolerance of CG, or 0 for Cholesky

    @staticmethod
    def parse(words: list[str]) -> "Settings":
        pairs = (word.split("=") for word in words)
        return Settings(**{name: json.loads(value) for name, value in pairs})


@dataclass
class Case:
    """A problem of cases/*.toml."""

    mesh: ng.Mesh
    exact: ng.CF
    gradient: ng.CF
    source: ng.CF | None
    singular_origin: bool = False


def polygon(corners: list[tuple[int, int]], size: float) -> ng.Mesh:
    geometry = SplineGeometry()
    points = [geometry.AppendPoint(*corner) for corner in corners]
    for k, point in enumerate(points):
        geometry.Append(["line", point, points[(k + 1) % len(points)]])
    return ng.Mesh(geometry.GenerateMesh(maxh=size))


def unit_square() -> ng.Mesh:
    return polygon([(0, 0), (1, 0), (1, 1), (0, 1)], 0.25)


def lshape() -> Case:
    mesh = polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)], 1)
    root = (x * x + y * y) ** (1 / 6)
    third = math.pi / 4 - ng.atan2(x + y, y - x) / 3  # of the angle; it jumps outside the domain
    gradient = 2 / (3 * root) * ng.CF((-ng.sin(third), ng.cos(third)))
    return Case(mesh, root * root * ng.sin(2 * third), gradient, None, singular_origin=True)


def fichera() -> Case:
    solid = Box((-1, -1, -1), (1, 1, 1)) - Box((0, 0, 0), (1, 1, 1))
    mesh = ng.Mesh(OCCGeometry(solid).GenerateMesh(maxh=2))
    square = x * x + y * y + z * z
    exact = ng.sqrt(ng.sqrt(square))
    ratio = exact / square
    return Case(mesh, exact, ratio / 2 * ng.CF((x, y, z)), -0.75 * ratio, singular_origin=True)


def peak(alpha: float) -> Case:
    offset = ng.CF((x - 0.5, y - 0.5))
    exponent = -alpha * (offset * offset)
    exact = ng.exp(exponent)
    return Case(unit_square(), exact, -2 * alpha * exact * offset, 4 * alpha * (1 + exponent) * exact)


def wave(alpha: float) -> Case:
    offset = ng.CF((x + 0.05, y + 0.05))
    r = ng.sqrt(offset * offset)
    w = alpha * (r - 0.7)
    slope = alpha / (1 + w * w)
    return Case(unit_square(), ng.atan(w), slope / r * offset, slope * (2 * w * slope - 1 / r))


CASES = {
    "lshape": lshape,
    "fichera": fichera,
    "peak": lambda: peak(1000),
    "wave": lambda: wave(20),
    "wave-steep": lambda: wave(1000),
}


def elements(mesh: ng.Mesh) -> np.ndarray:
    """A writable view of Netgen's table of elements."""
    return (mesh.ngmesh.Elements2D() if mesh.dim == 2 else mesh.ngmesh.Elements3D()).NumPy()


def cone_rule(dimension: int, apex: int, order: int) -> ng.IntegrationRule:
    """A rule on the simplex for a singularity at one vertex; the distance from it is t³."""
    base = ng.IntegrationRule(ng.SEGM if dimension == 2 else ng.TRIG, order)
    radial = ng.IntegrationRule(ng.SEGM, 2 * order)
    points, weights = [], []
    for (t,), radial_weight in zip(radial.points, radial.weights):
        for point, weight in zip(base.points, base.weights):
            barycentric = [t**3 * share for share in (*point, 1 - sum(point))]
            barycentric.insert(apex, 1 - t**3)
            points.append(tuple(barycentric[:dimension]))
            weights.append(weight * radial_weight * 3 * t ** (3 * dimension - 1))
    return ng.IntegrationRule(points, weights)


def true_error(case: Case, u: ng.GridFunction, degree: int) -> float:
    """|u − u_h|₁ / |u|₁."""
    mesh, order = case.mesh, 2 * degree + 10
    shape = ng.TRIG if mesh.dim == 2 else ng.TET
    singular = ~mesh.ngmesh.Coordinates().any(axis=1) & case.singular_origin
    touches = singular[elements(mesh)["nodes"][:, : mesh.dim + 1] - 1]
    parts = [(~touches.any(axis=1), ng.IntegrationRule(shape, order))]
    parts += [(at, cone_rule(mesh.dim, k, order)) for k, at in enumerate(touches.T) if at.any()]
    measures = [ng.dx(definedonelements=ng.BitArray(chosen.tolist()), intrules={shape: rule}) for chosen, rule in parts]

    def norm(field: ng.CF) -> float:
        square = (field * field).Compile()
        return math.sqrt(sum(ng.Integrate(square * measure, mesh) for measure in measures))

    return norm(ng.grad(u) - case.gradient) / norm(case.gradient)


def refine(mesh: ng.Mesh, u: ng.GridFunction, settings: Settings) -> None:
    flux = ng.GridFunction(ng.HDiv(mesh, order=settings.degree - 1))
    flux.Set(ng.grad(u))
    gap = flux - ng.grad(u)
    bisect(mesh, gap * gap, settings)


def bisect(mesh: ng.Mesh, square: ng.CF, settings: Settings) -> None:
    """Refines the elements that hold the bulk of the integral of `square`."""
    integrals = ng.Integrate(square.Compile(), mesh, order=2 * settings.degree - 2, element_wise=True)
    squares = np.array(integrals.NumPy())
    falling = -np.sort(-squares)
    least = falling[np.argmax(falling.cumsum() >= settings.bulk * squares.sum())]
    elements(mesh)["refine"] = squares >= 0.999 * least  # near ties go together
    if mesh.dim == 3:
        mesh.ngmesh.Elements2D().NumPy()["refine"] = False
    mesh.Refine(onlyonce=bool(settings.bisect_once))


def main(case: Case, tolerance: float, settings: Settings) -> None:
    exact = case.exact.Compile()
    source = None if case.source is None else case.source.Compile()
    seconds, resumed = 0.0, time.perf_counter()
    for step in range(1, 201):
        u = ng.GridFunction(ng.H1(case.mesh, order=settings.degree, dirichlet=".*"))
        u.Set(exact, ng.BND, dual=True, bonus_intorder=EXTRA_ORDER)
        solve(u, source, bddc=settings.bddc, extra_order=EXTRA_ORDER)
        seconds += time.perf_counter() - resumed
        error = true_error(case, u, settings.degree)
        if error <= tolerance:
            result = {"dofs": u.space.FreeDofs().NumSet(), "steps": step, "error": error}
            print(json.dumps({"version": ng.__version__, **result, "seconds": seconds}))
            return
        resumed = time.perf_counter()
        refine(case.mesh, u, settings)
    sys.exit("NGSolve did not reach the tolerance")


if __name__ == "__main__":
    main(CASES[sys.argv[1]](), float(sys.argv[2]), Settings.parse(sys.argv[3:]))
