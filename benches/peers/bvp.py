"""bvp.py BINARY CASE

hpadapt and SciPy's solve_bvp at equal maximum error. Each gets the loosest tolerance, in half
decades, that reaches it, and SciPy also the better of two scalings. Prints one JSON object.
"""

import base64
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import scipy
from scipy.integrate import solve_bvp
from scipy.interpolate import barycentric_interpolate

GOAL = 1e-8
TIMINGS = 9
TOLERANCES = [10 ** (-k / 2) for k in range(2, 25)]
# Both errors are measured here: at 160 000 points, graded towards the ends and the middle.
OFFSETS = np.concatenate([[0], np.geomspace(1e-8, 0.25, 40_000)])
POINTS = np.unique([OFFSETS, 0.5 - OFFSETS, 0.5 + OFFSETS, 1 - OFFSETS])

Function = Callable[[np.ndarray], np.ndarray]
Run = dict[str, Any]


@dataclass
class Case:
    """A problem of cases/*.toml as u'' = reaction u + forcing(x), with a layer of this width."""

    width: float
    reaction: float
    forcing: Callable[[np.ndarray], np.ndarray | float]
    exact: Function


CASES = {
    "reaction-1d": Case(1e-4, 1e8, lambda x: -1e8, lambda x: 1 - np.exp(-1e4 * x) - np.exp(1e4 * (x - 1))),
    "shock-1d": Case(
        1e-3,
        0,
        lambda x: -2e9 * (x - 0.5) / (1 + 1e6 * (x - 0.5) ** 2) ** 2,
        lambda x: np.arctan(1e3 * (x - 0.5)),
    ),
}


def run_scipy(case: Case, scale: float, tolerance: float) -> tuple[Run, np.ndarray]:
    """Solves for (u, scale u') from 11 nodes, with analytic Jacobians."""
    ends = case.exact(np.array([0.0, 1.0]))
    jacobian = np.array([[0, 1 / scale], [scale * case.reaction, 0]])
    end_jacobians = np.array([[[1.0, 0], [0, 0]], [[0, 0], [1, 0]]])
    start = time.perf_counter()
    result = solve_bvp(
        lambda x, y: np.array([y[1] / scale, scale * (case.reaction * y[0] + case.forcing(x))]),
        lambda left, right: np.array([left[0], right[0]]) - ends,
        np.linspace(0, 1, 11),
        np.zeros((2, 11)),
        fun_jac=lambda x, y: jacobian[..., None].repeat(len(x), axis=2),
        bc_jac=lambda left, right: end_jacobians,
        tol=tolerance,
        max_nodes=100_000,
    )
    seconds = time.perf_counter() - start
    return {"dofs": 2 * len(result.x) - 2, "seconds": seconds}, result.sol(POINTS)[0]


def evaluate_vtu(path: Path) -> np.ndarray:
    """The finite element solution at POINTS. (`--probe` would give more accurate, recovered values.)"""
    tree = ElementTree.parse(path)

    def array(place: str) -> np.ndarray:
        (element,) = tree.findall(f".//{place}")
        data = base64.b64decode(element.text or "")[8:]  # after the count of bytes
        return np.frombuffer(data, element.attrib["type"].lower())

    x, u = array("Points/DataArray")[::3], array("PointData/*[@Name='u']")
    values = np.full_like(POINTS, np.nan)
    for nodes in np.split(array("*[@Name='connectivity']"), array("*[@Name='offsets']")[:-1]):
        inside = (x[nodes].min() <= POINTS) & (POINTS <= x[nodes].max())
        values[inside] = barycentric_interpolate(x[nodes], u[nodes], POINTS[inside])
    return values


def run_hpadapt(binary: str, name: str, tolerance: float) -> tuple[Run, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--tol", str(tolerance), "--threads", "1", "--no-exact", "--json", "--out", folder]
        summary = json.loads(subprocess.check_output([binary, "solve", name, *flags]))
        run = {key: summary[key] for key in ("dofs", "seconds")}
        return run, evaluate_vtu(Path(folder, "solution.vtu"))


def loosest(case: Case, solve: Callable[[float], tuple[Run, np.ndarray]]) -> Run:
    """The best time at the loosest tolerance that reaches GOAL."""
    for tolerance in TOLERANCES:
        run, values = solve(tolerance)
        error = np.abs(values - case.exact(POINTS)).max()
        if error <= GOAL:
            seconds = min(solve(tolerance)[0]["seconds"] for _ in range(TIMINGS))
            return run | {"tolerance": tolerance, "error": error, "seconds": seconds}
    sys.exit(f"no tolerance gives a maximum error of {GOAL}")


def main(binary: str, name: str) -> None:
    case = CASES[name]
    ours = loosest(case, lambda tolerance: run_hpadapt(binary, name, tolerance))
    plain = loosest(case, lambda tolerance: run_scipy(case, 1, tolerance))
    scaled = loosest(case, lambda tolerance: run_scipy(case, case.width, tolerance))
    theirs = min(plain, scaled, key=lambda run: run["seconds"])
    print(json.dumps({"hpadapt": ours, "scipy": theirs | {"version": scipy.__version__}}))


if __name__ == "__main__":
    main(*sys.argv[1:])
