#!/usr/bin/env python3
"""Seeded random problems with known solutions: does `converged` ever lie?

    benches/sweep.py target/release/hpadapt --count 500

Even seeds state `exact` and let hpadapt derive the data. Odd seeds state only the source and the
boundary data; a twin file that adds `exact` must take the very same steps, and gives the true error.
Needs SymPy.
"""

import argparse
import itertools
import json
import math
import random
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy as sp

ALLOWANCE = 1.25
AXES = sp.symbols("x y z")
FEATURES = ["peak", "front", "layer", "oscillation", "point", "edge", "source", "pole"]


@dataclass
class Problem:
    seed: int
    label: str
    tolerance: float
    text: str
    twin: str | None


class Generator:
    """One problem. Features are laid out in coordinates that run from 0 to 1 across the box."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.random = random.Random(seed)
        self.dim: int = self.random.choices([1, 2, 3], [3, 5, 2])[0]
        scale = self.log_uniform(1e-4, 1e4) if self.chance(0.5) else 1.0
        aspect = [1, 100, 8][self.dim - 1] if self.chance(0.4) else 1
        self.sizes = [scale * self.log_uniform(1, aspect) for _ in range(self.dim)]
        self.lower = [self.uniform(-2, 2) * size if self.chance(0.5) else 0.0 for size in self.sizes]
        self.unit = [(x - sp.Rational(str(a))) / sp.Rational(str(h)) for x, a, h in zip(AXES, self.lower, self.sizes)]
        # The tightest tolerance that the features allow within the budget.
        self.tightest = [1e-8, 1e-8, 1e-5][self.dim - 1]
        self.tags: list[str] = []

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def uniform(self, low: float, high: float) -> float:
        return round(self.random.uniform(low, high), 4)

    def log_uniform(self, low: float, high: float) -> float:
        return float(f"{math.exp(self.random.uniform(math.log(low), math.log(high))):.3g}")

    def by_dimension(self, *values: float) -> float:
        return values[self.dim - 1]

    def limit(self, *tolerances: float) -> None:
        self.tightest = max(self.tightest, self.by_dimension(*tolerances))

    def distance_squared(self, axes: int | None = None) -> sp.Expr:
        return sum((s - self.uniform(0.05, 0.95)) ** 2 for s in self.unit[:axes])

    def plane(self) -> sp.Expr:
        normal = [self.random.gauss(0, 1) for _ in self.unit]
        length = math.hypot(*normal)
        return sum(round(n / length, 3) * (s - self.uniform(0.3, 0.7)) for n, s in zip(normal, self.unit))

    def feature(self, kind: str) -> sp.Expr:
        sharp = self.log_uniform(5, self.by_dimension(1e4, 1e3, 100))
        if kind == "peak":
            self.limit(1e-8, 1e-8, 1e-4)
            return sp.exp(-(sharp**2) * self.distance_squared())
        if kind == "front":
            self.limit(1e-8, 1e-6, 1e-3)
            steep = self.log_uniform(5, self.by_dimension(1e4, 200, 20))
            level = self.plane() if self.chance(0.6) else self.distance_squared() - self.uniform(0.02, 0.1)
            return self.random.choice([sp.tanh, sp.atan])(steep * level)
        if kind == "layer":
            self.limit(1e-8, 1e-8, 1e-4)
            s = self.random.choice(self.unit)
            return sp.exp(-round(10 * sharp) * (s if self.chance(0.5) else 1 - s)) * sp.cos(3 * self.plane())
        if kind == "oscillation":
            self.limit(1e-8, 1e-7, 1e-4)
            return sp.sin(self.log_uniform(5, self.by_dimension(500, 80, 15)) * self.plane()) / 4
        if kind == "point":
            self.limit(1e-6, 1e-6, 1e-3)
            power = self.uniform(self.by_dimension(1.4, 0.6, 0.4), 1.9)
            return self.distance_squared() ** (power / 2)
        if kind == "edge":
            # Along a side in one and two dimensions, along an inner line in three.
            self.limit(1e-5, 1e-4, 3e-3)
            if self.dim == 3:
                return self.distance_squared(2) ** self.uniform(0.35, 0.9)
            self.lower[0], self.unit[0] = 0.0, AXES[0] / sp.Rational(str(self.sizes[0]))
            return self.unit[0] ** self.uniform(0.75, 1.6) * (1 + self.unit[-1] ** 2)
        if kind == "source":
            self.limit(1e-8, 1e-8, 1e-3)
            smoothed = self.distance_squared() + 1 / sharp**2
            return [sp.sqrt(smoothed), sp.log(smoothed) / 4, 1 / sp.sqrt(smoothed) / sharp][self.dim - 1]
        self.limit(1e-8, 1e-8, 1e-4)
        along = sum((s - self.uniform(0.1, 0.9)) ** 2 for s in self.unit[1:])
        return sp.log((self.unit[0] + 1 / sharp) ** 2 + along) / 4

    def solution(self) -> sp.Expr:
        kinds = self.random.choices(FEATURES, k=1 if self.dim == 3 or self.chance(0.6) else 2)
        self.tags += kinds
        # An edge moves the origin, so it goes first.
        features = [self.log_uniform(0.03, 1) * self.feature(kind) for kind in sorted(kinds, key=lambda k: k != "edge")]
        smooth = sp.sin(2 * self.plane() + self.uniform(0, 3)) if self.chance(0.8) else 0
        return self.log_uniform(1e-3, 1e3) * (smooth + sum(features))

    def coefficients(self) -> tuple[sp.Matrix, list[sp.Expr], sp.Expr]:
        """The diffusion, convection and reaction."""
        size, length = self.log_uniform(1e-4, 1e4), max(self.sizes)
        diffusion = sp.eye(self.dim) * size
        if self.dim > 1 and self.chance(0.25):
            self.tags.append("matrix")
            direction = sp.Matrix([self.uniform(-1, 1) for _ in self.unit])
            diffusion += direction * direction.T * size * self.log_uniform(0.5, 30)
        if self.chance(0.4):
            self.tags.append("variable")
            diffusion *= sp.exp(self.uniform(0.2, 2) * sp.sin(4 * self.plane()))
        convection: list[sp.Expr] = [sp.Integer(0)] * self.dim
        if self.chance(0.25):
            self.tags.append("convection")
            peclet = self.log_uniform(1, self.by_dimension(1e3, 200, 30))
            convection = [sp.Float(self.uniform(-1, 1) * peclet * size / length) for _ in self.unit]
        reaction = sp.Integer(0)
        if self.chance(0.35):
            self.tags.append("reaction")
            reaction = self.log_uniform(1, 1e6) * size / length**2 * (1 + self.unit[0] ** 2)
        elif self.chance(0.15):
            self.tags.append("indefinite")
            reaction = sp.Float(-self.log_uniform(5, self.by_dimension(3000, 400, 60)) * size / length**2)
        return diffusion, convection, reaction

    def mesh(self) -> str:
        cells = [self.random.randint(1, 3) for _ in self.unit]
        if self.dim == 1 or self.chance(0.6):
            return f"box = {[[a, a + h] for a, h in zip(self.lower, self.sizes)]}\ncells = {cells}"
        self.tags.append("distorted")
        cells = [max(n, 2) for n in cells]
        lattice = list(itertools.product(*(range(n + 1) for n in cells)))

        def coordinate(axis: int, i: int) -> float:
            shift = self.uniform(-0.2, 0.2) if 0 < i < cells[axis] else 0
            return self.lower[axis] + (i + shift) / cells[axis] * self.sizes[axis]

        points = [[coordinate(axis, i) for axis, i in enumerate(at)] for at in lattice]
        square = [(0, 0), (1, 0), (1, 1), (0, 1)]
        corners = square if self.dim == 2 else [(*corner, k) for k in (0, 1) for corner in square]
        listed = [
            [lattice.index(tuple(i + step for i, step in zip(at, corner))) for corner in corners]
            for at in itertools.product(*map(range, cells))
        ]
        if self.chance(0.5):
            self.tags.append("simplices")
            cuts = (
                [(0, 1, 2), (0, 2, 3)]
                if self.dim == 2
                else [(0, a, b, 6) for a, b in itertools.pairwise((1, 2, 3, 7, 4, 5, 1))]
            )
            listed = [[cell[corner] for corner in cut] for cell in listed for cut in cuts]
            self.limit(0, 1e-7, 1e-3)
        return f"points = {points}\ncells = {listed}"

    def boundary(self, u: sp.Expr, diffusion: sp.Matrix, convection: list[sp.Expr], derive: bool) -> str:
        """Flux conditions on some sides; never at an inflow or a singular side, and never on all."""
        flux = diffusion * sp.Matrix([u.diff(x) for x in AXES[: self.dim]])
        text = ""
        for axis, side in list(itertools.product(range(self.dim), (0, 1)))[1:]:
            outward = 2 * side - 1
            if not self.chance(0.3) or outward * convection[axis] < 0:
                continue
            text += f'[[boundary]]\nwhere = "abs({formula(self.unit[axis] - side)}) < 1e-6"\n'
            robin = self.log_uniform(0.1, 1e4) * diffusion[axis, axis] / self.sizes[axis] if self.chance(0.5) else 0
            value = "exact" if derive else formula(outward * flux[axis] + robin * u)
            text += (
                f'robin = {{ coefficient = "{formula(robin)}", value = "{value}" }}\n'
                if robin
                else f'neumann = "{value}"\n'
            )
        return text if derive else text + f'[[boundary]]\ndirichlet = "{formula(u)}"\n'

    def problem(self) -> Problem:
        u, (diffusion, convection, reaction) = self.solution(), self.coefficients()
        derive, axes = self.seed % 2 == 0, AXES[: self.dim]
        text = f"[mesh]\n{self.mesh()}\n{self.boundary(u, diffusion, convection, derive)}[equation]\n"
        text += f"diffusion = {json.dumps([[formula(a) for a in row] for row in diffusion.tolist()])}\n"
        text += f"convection = {json.dumps([formula(b) for b in convection])}\n"
        text += f'reaction = "{formula(reaction)}"\n'
        exact = f'exact = "{formula(u)}"\n'
        if not derive:
            flux = diffusion * sp.Matrix([u.diff(x) for x in axes])
            source = reaction * u + sum(b * u.diff(x) - q.diff(x) for b, q, x in zip(convection, flux, axes))
            text += f'source = "{formula(source)}"\n'
        label = f"{self.dim}D {' '.join(self.tags)}"
        tolerance = self.log_uniform(self.tightest, 1e-2)
        return Problem(self.seed, label, tolerance, text + exact if derive else text, None if derive else text + exact)


def formula(expression: sp.Expr) -> str:
    """With all the digits of its numbers."""
    expression = sp.sympify(expression)
    exact = expression.xreplace({number: sp.Float(number, 17) for number in expression.atoms(sp.Float)})
    return str(sp.sstr(exact, full_prec=False))


def solve(binary: str, file: Path, text: str, tolerance: float, seconds: float) -> dict[str, Any]:
    file.write_text(text)
    command = [
        binary,
        "solve",
        str(file),
        "--tol",
        str(tolerance),
        "--json",
        "--threads",
        "1",
        "--max-seconds",
        str(seconds),
    ]
    try:
        run = subprocess.run(command, capture_output=True, text=True, timeout=4 * seconds + 10, check=False)
    except subprocess.TimeoutExpired:
        return {"status": "timeout"}
    return dict(json.loads(run.stdout)) if run.returncode in (0, 3) else {"status": run.stderr.strip()[-200:]}


def judge(problem: Problem, binary: str, folder: Path, seconds: float) -> tuple[str, float]:
    """`good`, `short` or `false`, and the true error over the tolerance."""
    result = solve(binary, folder / f"{problem.seed}.toml", problem.text, problem.tolerance, seconds)
    if problem.twin and result["status"] == "converged":
        twin = solve(binary, folder / f"{problem.seed}-twin.toml", problem.twin, problem.tolerance, 2 * seconds)
        same = all(twin.get(key) == result[key] for key in ("dofs", "energy"))
        result["error"] = twin["error"] if same else math.inf
    ratio = (result.get("error") or 0) / problem.tolerance
    converged = result["status"] == "converged"
    verdict = (
        "false"
        if converged and ratio > ALLOWANCE
        else "good"
        if converged and result["seconds"] <= seconds
        else "short"
    )
    if verdict != "good" or result["seconds"] > seconds / 4:
        figures = " ".join(
            f"{key}={result[key]:.3g}" for key in ("dofs", "steps", "seconds", "estimate") if key in result
        )
        print(
            f"{verdict} {problem.seed} [{problem.label}] tol={problem.tolerance} {result['status']} {figures} error/tol={ratio:.3g}",
            flush=True,
        )
    return verdict, ratio if converged else 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seconds", type=float, default=60, help="the budget of each run")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder to leave the problem files in")
    arguments = parser.parse_args()
    problems = (Generator(seed).problem() for seed in range(arguments.first, arguments.first + arguments.count))
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(arguments.jobs) as pool:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        results = list(pool.map(lambda problem: judge(problem, arguments.binary, folder, arguments.seconds), problems))
    good, short, false = (sum(verdict == kind for verdict, _ in results) for kind in ("good", "short", "false"))
    worst = max(ratio for _, ratio in results)
    print(f"{good} converged, {short} stopped short, {false} falsely converged; largest error/tolerance {worst:.3f}")
    return 0 if false == 0 and good >= 0.97 * len(results) else 1


if __name__ == "__main__":
    sys.exit(main())
