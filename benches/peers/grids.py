"""The problem of the single solves, stated once for hpadapt and NGSolve.

It is −∇·(a∇u) = d π² Π sin(π xᵢ) on the unit square or cube, with u = 0 on the boundary.
On a uniform grid a = 1, so that u = Π sin(π xᵢ); on a distorted one a varies.
"""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path

SHIFT = (0.08, -0.05, 0.06)
GMSH_TYPES = {2: 3, 3: 5}
GMSH_CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


def distort(*point: float) -> tuple[float, ...]:
    """Moves a vertex smoothly, so that no cell stays a parallelogram. The boundary does not move."""
    bump = math.prod(2.6 * (t - t**3) for t in point)
    return tuple(t + shift * bump for t, shift in zip(point, SHIFT))


@dataclass(frozen=True)
class Grid:
    dimension: int
    cells: int  # per axis
    degree: int
    distorted: bool = False

    def __str__(self) -> str:
        return f"{self.cells}{'²' if self.dimension == 2 else '³'}, degree {self.degree}"

    def write_problem(self, folder: Path) -> Path:
        """Writes hpadapt's problem file, and the mesh if it needs one."""
        axes = "xyz"[: self.dimension]
        if self.distorted:
            self.write_gmsh(folder / "grid.msh")
            mesh = 'file = "grid.msh"'
            diffusion = f'"2 + sin(3 * ({" + ".join(axes)}))"'
        else:
            mesh = f"box = {[[0, 1]] * self.dimension}\ncells = {[self.cells] * self.dimension}"
            diffusion = "1"
        sines = " * ".join(f"sin(pi * {axis})" for axis in axes)
        path = folder / "grid.toml"
        path.write_text(
            f"[mesh]\n{mesh}\n"
            f'[equation]\ndiffusion = {diffusion}\nsource = "{self.dimension} * pi^2 * {sines}"\n'
            "[[boundary]]\ndirichlet = 0\n"
            f'[adapt]\nstrategy = "none"\ndegree = {self.degree}\n'
        )
        return path

    def write_gmsh(self, path: Path) -> None:
        n, d = self.cells, self.dimension

        def node(cell: tuple[int, ...], corner: tuple[int, ...]) -> int:
            return 1 + sum((cell[i] + corner[i]) * (n + 1) ** (d - 1 - i) for i in range(d))

        with path.open("w") as file:
            print("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes", (n + 1) ** d, sep="\n", file=file)
            for number, index in enumerate(product(range(n + 1), repeat=d), 1):
                print(number, *distort(*(i / n for i in index)), *[0] * (3 - d), file=file)
            print("$EndNodes\n$Elements", n**d, sep="\n", file=file)
            for number, cell in enumerate(product(range(n), repeat=d), 1):
                nodes = (node(cell, corner) for corner in GMSH_CORNERS[: 2**d])
                print(number, GMSH_TYPES[d], 2, 1, 1, *nodes, file=file)
            print("$EndElements", file=file)
