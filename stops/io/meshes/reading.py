"""From a mesh or CAD file to a ``Mesh``, with warnings where it passes no heat."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stops.core.arguments import positive_number
from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.io.files import MOST_MESH_BYTES, as_utf8, bytes_of
from stops.io.meshes.abaqus.reading import read_abaqus
from stops.io.meshes.cad import read_cad
from stops.io.meshes.exodus import read_exodus
from stops.io.meshes.formats import CAD, CONVERT, HEAD, format_of, plain_name, why_unsupported
from stops.io.meshes.gmsh import read_gmsh
from stops.io.meshes.includes import Deck
from stops.io.meshes.medit import read_medit
from stops.io.meshes.meshio import read_with_meshio
from stops.io.meshes.nastran.reading import read_nastran
from stops.io.meshes.netgen import read_netgen
from stops.io.meshes.su2 import read_su2
from stops.meshes.convert.raw_mesh import RawMesh
from stops.meshes.joining import repair_and_tie
from stops.meshes.mesh import Mesh

SPLINE_SUFFIXES = (".xml", ".g2", ".txt")
SPLINE_OPENING = re.compile(rb"(?s:.*?)(<Geometry\s|nurbs (mesh|geometry) v)|\s*[127]00 1 0 ", re.I)

FROM_BYTES = {"gmsh": read_gmsh, "exodus": read_exodus}
FROM_TEXT = {"netgen": read_netgen, "medit": read_medit, "su2": read_su2}
FROM_DECK = {"abaqus": read_abaqus, "nastran": read_nastran}
MOST_LISTED = 3  # bodies, and regions of each, so that a warning stays short


def read_mesh(
    path: str | os.PathLike[str], *, size: float | Mapping[str, float] | None = None
) -> Mesh:
    """The mesh in a file of Gmsh, Abaqus, Nastran, Exodus, VTK and others, or of a CAD file.

    Physical groups, sets and solids become regions and boundaries. Mixed shapes are split into
    simplices, and doubled nodes are merged with a warning. Faces that touch are tied. Narrow gaps
    and bodies that are not connected give a warning too.
    The file may be compressed with gzip, and may have at most 1 GiB.
    STEP, IGES and BREP need the extra ``cad``. STEP and IGES are read in millimetres, so that
    ``mesh.scaled(1e-3)`` is in metres.

    :param size: for a CAD file, the largest size of a cell, or those of some parts by name.
        By default it is a 20th of the diagonal, and at most a quarter of a solid's own diagonal.
    :raises GeometryError: with the file's name and the cause, for all that cannot be solved on.

    >>> path = folder / "plate.inp"
    >>> _ = path.write_text('''
    ... *NODE
    ... 1, 0, 0
    ... 2, 2, 0
    ... 3, 0, 1
    ... *ELEMENT, TYPE=DC2D3, ELSET=steel
    ... 1, 1, 2, 3
    ... *SURFACE, NAME=slope
    ... steel, S2''')
    >>> read_mesh(path)
    Mesh(2D, 1 triangles; regions: 'steel'; boundaries: 'slope', 'xmin', 'ymin')
    """
    path = Path(path)
    sizes = _checked_sizes(size)
    try:
        naming, notes, narrow_gap = repair_and_tie(_raw_mesh(path, sizes))
    except GeometryError as error:
        raise GeometryError(f"{path}: {error}") from None
    mesh = Mesh.of(naming)
    if narrow_gap:
        notes.append(str(narrow_gap))
    if mesh.body_ids.any():
        notes.append(_note_on_bodies(mesh))
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return mesh


def _checked_sizes(size: Any) -> float | dict[str, float] | None:
    if isinstance(size, Mapping):
        return {
            str(key): positive_number(each, f"the size of {key!r}") for key, each in size.items()
        }
    return None if size is None else positive_number(size, "size")


def _raw_mesh(path: Path, size: float | dict[str, float] | None) -> RawMesh:
    data = bytes_of(path, MOST_MESH_BYTES)
    if not data or data.isspace():
        raise GeometryError("the file is empty")
    kind = format_of(path, data)
    if cause := why_unsupported(path, kind):
        raise GeometryError(cause)
    if kind is None:
        raise GeometryError(_why_unknown(path, data[:HEAD]))
    if kind in CAD:
        return read_cad(data, kind, size)
    if size is not None:
        raise GeometryError("size= is for CAD files; MeshSpace(..., refine=) refines a mesh")
    if kind in FROM_BYTES:
        return FROM_BYTES[kind](data)
    if kind in FROM_TEXT:
        return FROM_TEXT[kind](as_utf8(data))
    if kind in FROM_DECK:
        return FROM_DECK[kind](Deck(path, data))
    return read_with_meshio(data, path, kind)


def _why_unknown(path: Path, head: bytes) -> str:
    if plain_name(path).suffix in SPLINE_SUFFIXES or SPLINE_OPENING.match(head):
        return "no mesh: this looks like a spline file, which read_geometry reads"
    return (
        "no mesh: neither the beginning nor the extension is of a format that we read; "
        f"{CONVERT}. For spline files, use read_geometry"
    )


def _note_on_bodies(mesh: Mesh) -> str:
    """The warning of bodies that are not connected."""
    bodies = mesh.body_ids
    count = bodies.max() + 1
    smallest = np.argsort(np.bincount(bodies), kind="stable")[:MOST_LISTED]
    listed = "; ".join(_body_name(mesh, bodies == body) for body in smallest)
    return (
        f"the mesh falls into {count:,} bodies that do not touch, so no heat passes between "
        f"them: {listed}{'; ...' if count > MOST_LISTED else ''}"
    )


def _body_name(mesh: Mesh, is_member: Array) -> str:
    grid = mesh.level.grid
    place = point_name(grid.points[grid.cells[is_member.argmax()]].mean(axis=0))
    names = [repr(name) for name, cells in mesh.regions.items() if is_member[cells].any()]
    return f"{', '.join(names[:MOST_LISTED]) or 'one'} at {place}"
