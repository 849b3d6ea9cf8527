"""From a mesh or CAD file to a ``Mesh``."""

import os
import re
import warnings
from pathlib import Path

from stops.core.arguments import positive_number
from stops.core.errors import GeometryError
from stops.meshes.convert.raw_mesh import RawMesh
from stops.meshes.convert.repair import repair
from stops.meshes.mesh import Mesh
from stops.readers.files import MOST_MESH_BYTES, bytes_of
from stops.readers.meshes.abaqus import read_abaqus
from stops.readers.meshes.cad import read_cad
from stops.readers.meshes.formats import CAD, HEAD, format_of, plain_name
from stops.readers.meshes.insulation import insulation_notes
from stops.readers.meshes.msh import read_msh
from stops.readers.meshes.through_meshio import read_with_meshio

SPLINE_SUFFIXES = (".xml", ".g2", ".txt")
SPLINE_OPENING = re.compile(rb"(?s:.*?)(<Geometry\s|nurbs (mesh|geometry) v)|\s*[127]00 1 0 ", re.I)


def read_mesh(path: str | os.PathLike[str], *, size: float | None = None) -> Mesh:
    """The mesh in a Gmsh or Abaqus file or any that meshio reads, or a mesh of a CAD file.

    Physical groups, sets and solids become regions and boundaries. Mixed shapes are split into
    simplices, and doubled nodes are merged with a warning. Narrow gaps and bodies that are not
    connected give a warning too. The file may be compressed with gzip, and may have at most 1 GiB.
    STEP, IGES and BREP need the extra ``cad``. STEP and IGES are read in millimetres, so that
    ``mesh.scaled(1e-3)`` is in metres.

    :param size: for a CAD file, the largest size of a cell; by default a 20th of the diagonal.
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
    size = None if size is None else positive_number(size, "size")
    try:
        (points, cells, regions, boundaries), notes = repair(_raw_mesh(path, size))
        mesh = Mesh(points, cells, regions=regions, boundaries=boundaries)
    except GeometryError as error:
        raise GeometryError(f"{path}: {error}") from None
    for note in notes + insulation_notes(mesh):
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return mesh


def _raw_mesh(path: Path, size: float | None) -> RawMesh:
    data = bytes_of(path, MOST_MESH_BYTES)
    if not data or data.isspace():
        raise GeometryError("the file is empty")
    kind = format_of(path, data)
    if kind is None:
        raise GeometryError(_why_unknown(path, data[:HEAD]))
    if kind in CAD:
        return read_cad(data, kind, size)
    if size is not None:
        raise GeometryError("size= is for CAD files; MeshSpace(..., refine=) refines a mesh")
    if kind == "gmsh":
        return read_msh(data)
    if kind == "abaqus":
        return read_abaqus(data, path)
    return read_with_meshio(data, path)


def _why_unknown(path: Path, head: bytes) -> str:
    if plain_name(path).suffix in SPLINE_SUFFIXES or SPLINE_OPENING.match(head):
        return "no mesh: this looks like a spline file, which read_geometry reads"
    return (
        "no mesh: the file is not Gmsh's, Abaqus's, STEP, IGES or BREP, and its extension is none "
        "of meshio's. For spline files, use read_geometry"
    )
