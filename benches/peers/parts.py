"""parts.py FOLDER

Meshes some machine parts with Gmsh's default triangles and tetrahedra, and writes a problem file for each.
Every part is held on the faces `fixed` and loaded on the faces `loaded`.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import gmsh

Shapes = list[tuple[int, int]]
occ = gmsh.model.occ


@dataclass
class Part:
    build: Callable[[], Shapes]
    size: float
    fixed: tuple[int, float]  # the axis and the coordinate of a plane
    loaded: tuple[int, float]
    traction: list[float] | None = None  # without one, heat flows in at the rate 1


def comb() -> Shapes:
    teeth = [(2, occ.addRectangle(8 * k + 1, 4, 0, 3, 16)) for k in range(5)]
    return occ.fuse([(2, occ.addRectangle(0, 0, 0, 37, 4))], teeth)[0]


def link() -> Shapes:
    holes = [(2, occ.addDisk(22, 10, 0, 5, 5)), (2, occ.addRectangle(40, 14, 0, 6, 6))]
    return occ.cut([(2, occ.addRectangle(0, 0, 0, 70, 20))], holes)[0]


def manifold() -> Shapes:
    return occ.cut([(3, occ.addBox(0, 0, 0, 40, 20, 20))], [(3, occ.addCylinder(18, 0, 9, 0, 20, 0, 5))])[0]


def tee() -> Shapes:
    return occ.fuse([(3, occ.addBox(0, 0, 0, 50, 20, 6))], [(3, occ.addBox(20, 4, 6, 8, 12, 20))])[0]


def shoulder() -> Shapes:
    return occ.fuse([(3, occ.addBox(0, 0, 0, 15, 20, 20))], [(3, occ.addBox(15, 4, 5, 25, 12, 10))])[0]


PARTS = {
    "comb": Part(comb, 0.5, fixed=(1, 20), loaded=(1, 0)),
    "link": Part(link, 1.5, fixed=(0, 0), loaded=(0, 70), traction=[10, -1]),
    "manifold": Part(manifold, 2, fixed=(0, 0), loaded=(2, 20)),
    "tee": Part(tee, 2.5, fixed=(2, 26), loaded=(2, 0)),
    "shoulder": Part(shoulder, 4, fixed=(0, 0), loaded=(0, 40), traction=[0, 0, -5]),
}


def in_plane(face: tuple[int, int], axis: int, coordinate: float) -> bool:
    bounds = gmsh.model.getBoundingBox(*face)
    return all(abs(end - coordinate) < 1e-4 for end in bounds[axis::3])


def write_mesh(part: Part, path: Path) -> None:
    gmsh.clear()
    shapes = part.build()
    occ.synchronize()
    dimension = shapes[0][0]
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in shapes], name="body")
    faces = gmsh.model.getEntities(dimension - 1)
    planes = {"fixed": part.fixed, "loaded": part.loaded}
    groups = {name: [face[1] for face in faces if in_plane(face, *plane)] for name, plane in planes.items()}
    # NGSolve needs every face of the boundary in some group.
    groups["free"] = [tag for _, tag in faces if tag not in groups["fixed"] + groups["loaded"]]
    for name, tags in groups.items():
        gmsh.model.addPhysicalGroup(dimension - 1, tags, name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", part.size)
    gmsh.model.mesh.generate(dimension)
    gmsh.write(str(path))


def problem(name: str, traction: list[float] | None) -> str:
    physics, held, load = "[equation]\ndiffusion = 1", "dirichlet = 0", "neumann = 1"
    if traction:
        physics = "[elasticity]\nyoung = 70000\npoisson = 0.33"
        held, load = f"displacement = {[0] * len(traction)}", f"traction = {traction}"
    conditions = f"[[boundary]]\non = 'fixed'\n{held}\n[[boundary]]\non = 'loaded'\n{load}"
    return f"[mesh]\nfile = '{name}.msh'\n{physics}\n{conditions}\n"


def main(folder: Path) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
    for name, part in PARTS.items():
        write_mesh(part, folder / f"{name}.msh")
        (folder / f"{name}.toml").write_text(problem(name, part.traction))
    gmsh.finalize()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
