"""Meshes a CAD file with Gmsh, and saves it as ``mesh.msh``. ``child.py`` runs this."""

import faulthandler
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from stops.readers.meshes.gmsh_shapes import Job, RefusalError, joined, load, name_groups

CELLS_ALONG_DIAGONAL = 20  # without a size: a few thousand cells in a compact part
CELLS_AROUND_CIRCLE = 12  # with curved cells, this gives a circle's area to 2e-4
SMALLEST_CELL = 0.05  # of the size: how far curvature may refine
CELLS_PER_CUBE = {1: 1, 2: 2.3, 3: 4.5}  # how many Gmsh makes in a cube whose edge is the size
LEAST_JACOBIAN = 0.02  # a curved cell's least over its largest; below this it is nearly folded
STRAIGHTENING_ROUNDS = 20  # straightening a cell may spoil its neighbours, but seldom for long
#: The edge that each node after the corners lies on.
EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)]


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
        faulthandler.dump_traceback_later(loading, exit=True, file=2)
        dim, is_sewn = load(job, path)
        faulthandler.cancel_dump_traceback_later()
        set_size(gmsh, dim, size, most_cells)
        name_groups(gmsh.model, dim, *joined(job, dim, is_sewn))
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
