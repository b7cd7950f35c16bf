"""ngsolve_grid.py DIMENSION CELLS DEGREE uniform|distorted

Solves the problem of grids.py once, with BDDC, and prints one JSON object.
As for hpadapt, the time does not include making the mesh.
"""

import json
import math
import sys
import time

import ngsolve as ng
from ngsolve.meshes import MakeHexMesh, MakeQuadMesh

from grids import Grid, distort
from ngsolve_poisson import solve


def main(grid: Grid) -> None:
    make_mesh = MakeQuadMesh if grid.dimension == 2 else MakeHexMesh
    mesh = make_mesh(*[grid.cells] * grid.dimension, mapping=distort if grid.distorted else None)
    axes = (ng.x, ng.y, ng.z)[: grid.dimension]
    sines: ng.CF = math.prod(ng.sin(math.pi * axis) for axis in axes)
    source = (grid.dimension * math.pi**2 * sines).Compile()
    diffusion = (2 + ng.sin(3 * sum(axes))).Compile() if grid.distorted else None

    start = time.perf_counter()
    u = ng.GridFunction(ng.H1(mesh, order=grid.degree, dirichlet=".*"))
    solve(u, source, diffusion=diffusion, bddc=1e-10)
    seconds = time.perf_counter() - start

    result = {
        "version": ng.__version__,
        "dofs": u.space.FreeDofs().NumSet(),
        "energy": ng.Integrate(source * u, mesh, order=2 * grid.degree),  # a(u, u) = (f, u)
        "seconds": seconds,
    }
    print(json.dumps(result))


if __name__ == "__main__":
    dimension, cells, degree, kind = sys.argv[1:]
    main(Grid(int(dimension), int(cells), int(degree), kind == "distorted"))
