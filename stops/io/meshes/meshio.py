"""The formats that meshio reads, and the files of those formats that it would misread."""

import re
from pathlib import Path

import numpy as np

from stops.core.errors import GeometryError
from stops.core.extras import optional
from stops.io.files import MOST_MESH_BYTES, as_utf8, require_within
from stops.io.meshes.child import FileReply, Unreadable, as_file, read_in_child
from stops.io.meshes.formats import CONVERT, plain_name
from stops.io.numbers import Rows
from stops.meshes.convert.libraries import raw_mesh
from stops.meshes.convert.raw_mesh import RawMesh

#: Formats that are spread over files, with the extension of the second file.
COMPANIONS = {".xdmf": ".h5", ".xmf": ".h5", ".node": ".ele", ".ele": ".node"}
#: What meshio prints where it leaves out cells.
LOST_CELLS = re.compile(r"cannot handle \(type \d+\)|know Gmf(Tri|Quad|Tet|Pyr|Pri|Hex)\w+")
#: Formats of plain text, whose readers may know only UTF-8 and one kind of line end.
TEXT = ("mdpa", "avsucd", "off", "obj", "tecplot", "permas", "wkt")
#: Of these, meshio reads only one.
PIECES = {
    "vtu": (re.compile(rb"<Piece\s"), "pieces; merge them with ParaView's Clean to Grid"),
    "tecplot": (re.compile(rb"(?im)^[ \t]*ZONE\b"), "zones; merge them, or write one to a file"),
}
#: meshio knows only version 1, from which this differs in cells that we refuse.
VTU_VERSION = re.compile(rb'(<VTKFile[^>]*\sversion=")2\.\d')
FLUENT_FACES = re.compile(rb"\((20|30)?13\s*\(\s*[1-9a-fA-F]")
KRATOS_NODES = re.compile(rb"Begin Nodes[^\n]*(.*?)End Nodes", re.S)


def read_with_meshio(data: bytes, path: Path, form: str) -> RawMesh:
    """The mesh in these bytes, which are in the format that meshio has this name for."""
    optional("meshio", "mesh")  # for the child, and for unpickling its mesh here
    try:
        reply = _read(data, path, "medit" if form == "meshb" else form)
    except Unreadable as error:
        raise GeometryError(
            f"meshio cannot read this as a file of {form} ({error}). If another program opens it, "
            f"{CONVERT}"
        ) from None
    if lost := LOST_CELLS.search(" ".join(reply.printed.split())):
        raise GeometryError(f"meshio would leave out cells of a type it lacks: {lost[0]!r}")
    return raw_mesh(reply.result)


def _read(data: bytes, path: Path, form: str) -> FileReply:
    name = plain_name(path)
    if name.suffix in COMPANIONS:
        companion = path.with_suffix(COMPANIONS[name.suffix])
        size = len(data) + (companion.stat().st_size if companion.is_file() else 0)
        require_within(MOST_MESH_BYTES, size)
        return read_in_child("meshio", path, size, form=form)
    if form in TEXT:
        data = as_utf8(data)
    if form == "vtu":
        data = VTU_VERSION.sub(rb"\g<1>1.0", data, count=1)
    if form == "vtk":
        data += b"\n"  # which Gmsh leaves out after binary data
    _require_no_misreading(data, form)
    with as_file(data, f"mesh{''.join(name.suffixes[-2:])}") as copy:
        return read_in_child("meshio", copy, len(data), form=form)


def _require_no_misreading(data: bytes, form: str) -> None:
    if form in PIECES:
        pattern, advice = PIECES[form]
        count = len(pattern.findall(data))
        if count > 1:
            raise GeometryError(f"the file has {count} {advice}")
    if form == "ansys" and FLUENT_FACES.search(data):
        raise GeometryError(f"Fluent's meshes of faces are not supported; {CONVERT}")
    if form == "mdpa":
        labels = Rows.of(b"\n".join(KRATOS_NODES.findall(data)), "Nodes").column(0)
        if not np.array_equal(labels, 1 + np.arange(len(labels))):
            raise GeometryError(
                f"Kratos's nodes must count 1, 2, 3, ...; renumber them, or {CONVERT}"
            )
