"""Problems made to fit a drawn solution, with every kind of coefficient and condition.

Half state `exact` and let hpadapt derive the data. The others state only the source and the boundary data.
"""

import itertools
import json
import math

import sympy as sp

from . import meshes
from .domain import Domain
from .draw import Draw
from .problem import Case, Withheld

AXES = sp.symbols("x y z")
FEATURES = ["peak", "front", "layer", "oscillation", "point", "edge", "source", "pole"]


class Generator:
    """One problem. Features are laid out in coordinates that run from 0 to 1 across the box."""

    def __init__(self, draw: Draw) -> None:
        draw.dimension(3, 5, 2)
        draw.limit(1e-8, 1e-5 if draw.simplices else 1e-6, 0.03 if draw.simplices else 0.01)
        self.draw, self.dim = draw, draw.dim
        scale = self.draw.log_uniform(1e-4, 1e4) if self.draw.chance(0.5) else 1.0
        aspect = [1, 100, 8][self.dim - 1] if self.draw.chance(0.4) else 1
        self.sizes = [scale * self.draw.log_uniform(1, aspect) for _ in range(self.dim)]
        self.lower = [self.draw.between(-2, 2) * size if self.draw.chance(0.5) else 0.0 for size in self.sizes]
        self.unit = [(x - sp.Rational(str(a))) / sp.Rational(str(h)) for x, a, h in zip(AXES, self.lower, self.sizes)]

    def distance_squared(self, axes: int | None = None) -> sp.Expr:
        return sum((s - self.draw.between(0.05, 0.95)) ** 2 for s in self.unit[:axes])

    def plane(self) -> sp.Expr:
        normal = [self.draw.gauss(0, 1) for _ in self.unit]
        length = math.hypot(*normal)
        return sum(round(n / length, 3) * (s - self.draw.between(0.3, 0.7)) for n, s in zip(normal, self.unit))

    def feature(self, kind: str) -> sp.Expr:
        sharp = self.draw.log_uniform(5, self.draw.by_dimension(1e4, 300, 15))
        if kind == "peak":
            self.draw.limit(1e-8, 1e-6, 0.01)
            return sp.exp(-(sharp**2) * self.distance_squared())
        if kind == "front":
            self.draw.limit(1e-8, 1e-4, 0.03)
            steep = self.draw.log_uniform(5, self.draw.by_dimension(1e4, 60, 8))
            level = self.plane() if self.draw.chance(0.6) else self.distance_squared() - self.draw.between(0.02, 0.1)
            return self.draw.choice([sp.tanh, sp.atan])(steep * level)
        if kind == "layer":
            self.draw.limit(1e-8, 1e-6, 0.01)
            s = self.draw.choice(self.unit)
            return sp.exp(-round(10 * sharp) * (s if self.draw.chance(0.5) else 1 - s)) * sp.cos(3 * self.plane())
        if kind == "oscillation":
            self.draw.limit(1e-8, 1e-5, 0.01)
            return sp.sin(self.draw.log_uniform(5, self.draw.by_dimension(500, 40, 8)) * self.plane()) / 4
        if kind == "point":
            self.draw.limit(1e-6, 1e-4, 0.03)
            power = self.draw.between(self.draw.by_dimension(1.4, 0.6, 0.4), 1.9)
            return self.distance_squared() ** (power / 2)
        if kind == "edge":
            # Along a side in one and two dimensions, along an inner line in three.
            self.draw.limit(1e-5, 1e-3, 0.1)
            if self.dim == 3:
                return self.distance_squared(2) ** self.draw.between(0.35, 0.9)
            self.lower[0], self.unit[0] = 0.0, AXES[0] / sp.Rational(str(self.sizes[0]))
            return self.unit[0] ** self.draw.between(0.75, 1.6) * (1 + self.unit[-1] ** 2)
        if kind == "source":
            self.draw.limit(1e-8, 1e-6, 0.03)
            smoothed = self.distance_squared() + 1 / sharp**2
            return [sp.sqrt(smoothed), sp.log(smoothed) / 4, 1 / sp.sqrt(smoothed) / sharp][self.dim - 1]
        self.draw.limit(1e-8, 1e-6, 0.01)
        along = sum((s - self.draw.between(0.1, 0.9)) ** 2 for s in self.unit[1:])
        return sp.log((self.unit[0] + 1 / sharp) ** 2 + along) / 4

    def solution(self) -> sp.Expr:
        kinds = self.draw.choices(FEATURES, k=1 if self.dim == 3 or self.draw.chance(0.6) else 2)
        self.draw.tags += kinds
        # An edge moves the origin, so it goes first.
        features = [
            self.draw.log_uniform(0.03, 1) * self.feature(kind) for kind in sorted(kinds, key=lambda k: k != "edge")
        ]
        smooth = sp.sin(2 * self.plane() + self.draw.between(0, 3)) if self.draw.chance(0.8) else 0
        return self.draw.log_uniform(1e-3, 1e3) * (smooth + sum(features))

    def coefficients(self) -> tuple[sp.Matrix, list[sp.Expr], sp.Expr]:
        """The diffusion, convection and reaction."""
        size, length = self.draw.log_uniform(1e-4, 1e4), max(self.sizes)
        diffusion = sp.eye(self.dim) * size
        if self.dim > 1 and self.draw.chance(0.25):
            self.draw.tags.append("matrix")
            direction = sp.Matrix([self.draw.between(-1, 1) for _ in self.unit])
            diffusion += direction * direction.T * size * self.draw.log_uniform(0.5, 30)
        if self.draw.chance(0.4):
            self.draw.tags.append("variable")
            diffusion *= sp.exp(self.draw.between(0.2, 2) * sp.sin(4 * self.plane()))
        convection: list[sp.Expr] = [sp.Integer(0)] * self.dim
        if self.draw.chance(0.25):
            self.draw.tags.append("convection")
            peclet = self.draw.log_uniform(1, self.draw.by_dimension(1e3, 200, 30))
            convection = [sp.Float(self.draw.between(-1, 1) * peclet * size / length) for _ in self.unit]
        reaction = sp.Integer(0)
        if self.draw.chance(0.35):
            self.draw.tags.append("reaction")
            reaction = self.draw.log_uniform(1, 1e6) * size / length**2 * (1 + self.unit[0] ** 2)
        elif self.draw.chance(0.15):
            self.draw.tags.append("indefinite")
            reaction = sp.Float(-self.draw.log_uniform(5, self.draw.by_dimension(3000, 400, 30)) * size / length**2)
        return diffusion, convection, reaction

    def boundary(self, u: sp.Expr, diffusion: sp.Matrix, convection: list[sp.Expr], derive: bool) -> str:
        """Flux conditions on some sides; never at an inflow or a singular side, and never on all."""
        flux = diffusion * sp.Matrix([u.diff(x) for x in AXES[: self.dim]])
        text = ""
        for axis, side in list(itertools.product(range(self.dim), (0, 1)))[1:]:
            outward = 2 * side - 1
            if not self.draw.chance(0.3) or outward * convection[axis] < 0:
                continue
            text += f'[[boundary]]\nwhere = "abs({formula(self.unit[axis] - side)}) < 1e-6"\n'
            robin = (
                self.draw.log_uniform(0.1, 1e4) * diffusion[axis, axis] / self.sizes[axis]
                if self.draw.chance(0.5)
                else 0
            )
            value = "exact" if derive else formula(outward * flux[axis] + robin * u)
            text += (
                f'robin = {{ coefficient = "{formula(robin)}", value = "{value}" }}\n'
                if robin
                else f'neumann = "{value}"\n'
            )
        return text if derive else text + f'[[boundary]]\ndirichlet = "{formula(u)}"\n'

    def case(self) -> Case:
        u, (diffusion, convection, reaction) = self.solution(), self.coefficients()
        derive, axes = self.draw.chance(0.5), AXES[: self.dim]
        mesh = meshes.start(self.draw, Domain([[a, a + h] for a, h in zip(self.lower, self.sizes)]))
        text = f"{mesh}{self.boundary(u, diffusion, convection, derive)}[equation]\n"
        text += f"diffusion = {json.dumps([[formula(a) for a in row] for row in diffusion.tolist()])}\n"
        text += f"convection = {json.dumps([formula(b) for b in convection])}\n"
        text += f'reaction = "{formula(reaction)}"\n'
        exact = f'exact = "{formula(u)}"\n'
        if not derive:
            flux = diffusion * sp.Matrix([u.diff(x) for x in axes])
            source = reaction * u + sum(b * u.diff(x) - q.diff(x) for b, q, x in zip(convection, flux, axes))
            text += f'source = "{formula(source)}"\n'
        return Case(text + exact) if derive else Case(text, Withheld(text + exact))


class Faint(Generator):
    """A peak with little energy on a smooth background, so that a run may stop before any cell resolves it."""

    def solution(self) -> sp.Expr:
        self.draw.limit(0.01, 0.01, 0.03)
        sharp, share = self.draw.log_uniform(4, self.draw.by_dimension(500, 150, 25)), self.draw.log_uniform(0.02, 0.5)
        offsets = [sharp * (s - self.draw.between(0.05, 0.95)) for s in self.unit]
        square = sum(offset**2 for offset in offsets)
        shapes = {"gaussian": sp.exp(-square), "lorentzian": 1 / (1 + square), "dipole": offsets[0] * sp.exp(-square)}
        peak = shapes[self.draw.variant(*shapes)]
        # The squared gradient of a peak of unit height has an integral of about sharp^(2 - dim).
        height = share * sharp ** (self.dim / 2 - 1)
        return self.draw.log_uniform(1e-3, 1e3) * (sp.sin(2 * self.plane() + self.draw.between(0, 3)) + height * peak)


def formula(expression: sp.Expr) -> str:
    """With all the digits of its numbers."""
    expression = sp.sympify(expression)
    exact = expression.xreplace({number: sp.Float(number, 17) for number in expression.atoms(sp.Float)})
    return str(sp.sstr(exact, full_prec=False))


def manufactured(draw: Draw) -> Case:
    return Generator(draw).case()


def faint(draw: Draw) -> Case:
    return Faint(draw).case()
