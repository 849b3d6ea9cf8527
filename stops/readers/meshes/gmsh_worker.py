"""Meshes a CAD file with Gmsh, and saves it as ``mesh.msh``. ``child.py`` runs this as a script."""

import faulthandler
import json
import re
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Entity: TypeAlias = tuple[int, int]  # a dimension and a number
Groups: TypeAlias = dict[str | int, set[Entity]]

CELLS_ALONG_DIAGONAL = 20  # without a size: a few thousand cells in a compact part
CELLS_AROUND_CIRCLE = 12  # with curved cells, this gives a circle's area to 2e-4
SMALLEST_CELL = 0.05  # of the size: how far curvature may refine
CELLS_PER_CUBE = {1: 1, 2: 2.3, 3: 4.5}  # how many Gmsh makes in a cube whose edge is the size
LEAST_JACOBIAN = 0.02  # a curved cell's least over its largest; below this it is nearly folded
STRAIGHTENING_ROUNDS = 20  # straightening a cell may spoil its neighbours, but seldom for long
#: The edge that each node after the corners lies on.
EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)]
#: What programs call a shape that the user did not name.
DEFAULT_LABEL = re.compile(r"(Open CASCADE .*|Shapes|SOLID|COMPOUND|SHELL|FACE|NONE|=>.*|\d*)")


class RefusalError(Exception):
    """With the cause, for the user."""


class Job(NamedTuple):
    gmsh: Any
    notes: list[str]


def load(job: Job, path: str) -> int:
    """Import the shapes, and give their dimension. Loose faces are sewn into solids if they close."""
    model = job.gmsh.model
    model.occ.importShapes(path, highestDimOnly=False)
    model.occ.synchronize()
    if not model.getEntities(3) and len(model.getEntities(2)) > 1 and not _is_flat(model):
        model.occ.healShapes(sewFaces=True, makeSolids=True)
        model.occ.synchronize()
        for shell in [solid for solid in model.getEntities(3) if not _is_closed(model, solid)]:
            raise RefusalError(f"the faces of shape {shell[1]} enclose no solid; export solids")
    dim = max((dim for dim, _ in model.getEntities()), default=0)
    if dim == 0:
        raise RefusalError("the file holds no solids, faces or curves")
    loose = [face for face in model.getEntities(2) if not len(model.getAdjacencies(*face)[0])]
    if dim == 3 and loose:
        job.notes.append(f"{len(loose)} faces belong to no solid, and were left out")
        model.occ.remove(loose, recursive=True)
        model.occ.synchronize()
    return int(dim)


def _is_flat(model: Any) -> bool:
    points = np.array([model.getValue(*point, []) for point in model.getEntities(0)])
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(len(points) > 3 and spread[-1] <= 1e-6 * spread[0])


def _is_closed(model: Any, solid: Entity) -> bool:
    """Whether every edge of some length is a side of two faces, or twice of one."""
    faces = model.getBoundary([solid], oriented=False)
    edges = Counter(model.getBoundary(faces, combined=False, oriented=False))
    return all(count > 1 or model.occ.getMass(*edge) < 1e-9 for edge, count in edges.items())


def label_of(model: Any, entity: Entity) -> str:
    """The last name that a user gave, on the path from the assembly to the shape."""
    names = [name.strip() for name in model.getEntityName(*entity).split("/")]
    given = [name for name in names if not DEFAULT_LABEL.fullmatch(name)]
    return given[-1].replace('"', "'") if given else ""


def joined(job: Job, dim: int) -> tuple[Groups, Groups]:
    """Join the bodies that touch. Gives the regions, and the faces by the file's numbers."""
    model = job.gmsh.model
    bodies = model.getEntities(dim)
    faces = model.getEntities(dim - 1)
    labels = {entity: label_of(model, entity) for entity in bodies + faces}
    pieces = [[entity] for entity in bodies + faces]
    if len(bodies) > 1:
        _, pieces = model.occ.fragment(bodies, faces)
        model.occ.synchronize()
    regions: Groups = defaultdict(set)
    for number, (body, parts) in enumerate(zip(bodies, pieces, strict=False), 1):
        regions[labels[body] or f"body{number}"].update(parts)
    sides: Groups = defaultdict(set)
    for face, parts in zip(faces, pieces[len(bodies) :], strict=True):
        sides[face[1]].update(parts)
        if labels[face] and labels[face] not in regions:
            sides[labels[face]].update(parts)
    owners = Counter(part for parts in regions.values() for part in parts)
    overlapping = [name for name, parts in regions.items() if any(owners[p] > 1 for p in parts)]
    if overlapping:
        job.notes.append(f"the bodies {overlapping} overlap, and so do their regions")
    return regions, sides


def name_groups(model: Any, dim: int, regions: Groups, sides: Groups) -> None:
    """Make physical groups. Of faces, only what is exposed counts."""
    exposed = set(model.getBoundary(model.getEntities(dim), combined=True, oriented=False))
    surfaces: Groups = {
        f"{name}.surface": set(model.getBoundary(sorted(parts), combined=False, oriented=False))
        for name, parts in regions.items()
    }
    model.removePhysicalGroups()
    for name, parts in regions.items():
        model.addPhysicalGroup(dim, [tag for _, tag in parts], name=name)
    numbers_first = sorted((sides | surfaces).items(), key=lambda item: isinstance(item[0], str))
    for name, parts in numbers_first:
        if tags := [tag for _, tag in parts & exposed]:
            key = {"name": name} if isinstance(name, str) else {"tag": name}
            model.addPhysicalGroup(dim - 1, tags, **key)


def set_size(gmsh: Any, dim: int, size: float | None, most_cells: int) -> None:
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    diagonal = float(np.linalg.norm(box[1] - box[0]))
    size = min(size or diagonal / CELLS_ALONG_DIAGONAL, diagonal)
    for each in range(1, dim + 1):
        measure = sum(abs(gmsh.model.occ.getMass(*body)) for body in gmsh.model.getEntities(each))
        if CELLS_PER_CUBE[each] * measure > most_cells * size**each:
            raise RefusalError(
                f"size={size:g} would pass the limit of {most_cells:,} cells. The shapes are "
                f"{diagonal:.4g} across, and STEP and IGES files are read in millimetres"
            )
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeMin", SMALLEST_CELL * size)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", CELLS_AROUND_CIRCLE)


def generate(model: Any, dim: int) -> None:
    model.mesh.generate(dim)
    for body in model.getEntities(dim):
        if not len(model.mesh.getElementTypes(*body)):
            raise RefusalError(f"Gmsh could not mesh body {body[1]}; try another size")


def curve(job: Job, dim: int) -> None:
    """Second order, if any shape is curved. Cells that would fold keep their straight edges."""
    model = job.gmsh.model
    shapes = model.getEntities(1) + model.getEntities(2)
    if dim == 1 or all(model.getType(*shape) in ("Line", "Plane") for shape in shapes):
        return
    model.mesh.setOrder(2)
    _, (cells,), (nodes,) = model.mesh.getElements(dim)
    nodes = nodes.reshape(len(cells), -1)
    for _ in range(STRAIGHTENING_ROUNDS):
        least = model.mesh.getElementQualities(cells, "minDetJac")
        largest = model.mesh.getElementQualities(cells, "maxDetJac")
        is_folding = (least * largest <= 0) | (abs(least) < LEAST_JACOBIAN * abs(largest))
        if not is_folding.any():
            return
        for row in nodes[is_folding]:
            for middle, edge in zip(row[dim + 1 :], EDGES, strict=False):
                ends = [model.mesh.getNode(row[corner])[0] for corner in edge]
                model.mesh.setNode(middle, np.mean(ends, axis=0), [])
    model.mesh.setOrder(1)
    job.notes.append("curved cells would fold, so all are straight; a smaller size may help")


def answer(
    folder: Path, path: str, size: float | None, most_cells: int, loading: float
) -> dict[str, Any]:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        return {"unloadable": str(error)}
    job = Job(gmsh, [])
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.Binary", 1)
        gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
        faulthandler.dump_traceback_later(loading, exit=True, file=2)
        dim = load(job, path)
        faulthandler.cancel_dump_traceback_later()
        set_size(gmsh, dim, size, most_cells)
        name_groups(gmsh.model, dim, *joined(job, dim))
        generate(gmsh.model, dim)
        curve(job, dim)
        gmsh.write(str(folder / "mesh.msh"))
    except RefusalError as error:
        return {"refusal": str(error)}
    except Exception as error:  # Gmsh raises nothing more specific
        cause = str(error).replace(path, "the file")
        return {"refusal": f"Gmsh could not read or mesh the shapes: {cause:.200}"}
    finally:
        faulthandler.cancel_dump_traceback_later()
        gmsh.finalize()
    return {"notes": job.notes}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "answer.json").write_text(json.dumps(answer(folder, **json.loads(sys.argv[2]))))
