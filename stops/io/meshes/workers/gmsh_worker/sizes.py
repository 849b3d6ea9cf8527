"""The largest size of the cells, in the whole and in each body."""

import math
from typing import Any

from .naming import Groups
from .shapes import Entity, RefusalError, diagonal_of

CELLS_ALONG_DIAGONAL = 20  # without a size: a few thousand cells in a compact part
CELLS_ALONG_BODY = 4  # likewise the fewest along the diagonal of one body, however small
SMALLEST_CELL = 0.05  # of the size: how far curvature may refine
CELLS_PER_CUBE = {1: 1, 2: 2.3, 3: 4.5}  # how many Gmsh makes in a cube whose edge is the size
LISTS = {1: "CurvesList", 2: "SurfacesList", 3: "VolumesList"}


def set_sizes(
    gmsh: Any, dim: int, size: float | dict[str, float] | None, regions: Groups, most_cells: int
) -> None:
    """From one size, or from those of some regions. Too many cells are refused."""
    model = gmsh.model
    diagonal = diagonal_of(model)
    if size is None or isinstance(size, dict):
        sizes = _sizes_of_bodies(model, dim, size or {}, regions, diagonal / CELLS_ALONG_DIAGONAL)
    else:
        sizes = dict.fromkeys(model.getEntities(dim), size)
    _require_few_cells(model, sizes, most_cells)
    largest = min(max(sizes.values()), diagonal)
    gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
    gmsh.option.setNumber("Mesh.MeshSizeMin", min(SMALLEST_CELL * largest, *sizes.values()))
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    # Small features refine their faces, but not the whole depth of the solid.
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", -2)

    fields = []
    for own in sorted({each for each in sizes.values() if each < largest}):
        fields.append(model.mesh.field.add("Constant"))
        model.mesh.field.setNumber(fields[-1], "VIn", own)
        bodies = [tag for (_, tag), each in sizes.items() if each == own]
        model.mesh.field.setNumbers(fields[-1], LISTS[dim], bodies)
    if fields:
        least = model.mesh.field.add("Min")
        model.mesh.field.setNumbers(least, "FieldsList", fields)
        model.mesh.field.setAsBackgroundMesh(least)


def _sizes_of_bodies(
    model: Any, dim: int, given: dict[str, float], regions: Groups, default: float
) -> dict[Entity, float]:
    """Of several sizes for one body, the least holds."""
    sizes: dict[Entity, float] = {}
    for name, size in given.items():
        if name not in regions:
            raise RefusalError(f"size= names {name!r}, which is no part; they are {list(regions)}")
        for body in regions[name]:
            sizes[body] = min(size, sizes.get(body, size))
    for body in model.getEntities(dim):
        box = model.getBoundingBox(*body)
        sizes.setdefault(body, min(default, math.dist(box[:3], box[3:]) / CELLS_ALONG_BODY))
    return sizes


def _require_few_cells(model: Any, sizes: dict[Entity, float], most_cells: int) -> None:
    """Thin bodies have most of their cells on their faces, so those count by themselves."""
    shapes = sizes
    while shapes:
        cells = (
            CELLS_PER_CUBE[dim] * abs(model.occ.getMass(dim, tag)) / size**dim
            for (dim, tag), size in shapes.items()
        )
        if sum(cells) > most_cells:
            raise RefusalError(
                f"size={min(sizes.values()):g} would pass the limit of {most_cells:,} cells. The "
                f"shapes are {diagonal_of(model):.4g} across, and STEP and IGES files are read in "
                "millimetres"
            )
        shapes = {
            side: size
            for shape, size in shapes.items()
            for side in model.getBoundary([shape], oriented=False)
            if side[0] > 0
        }
