"""Which kind of file this is: by its first bytes, or else by its extension."""

import os
import re
import zlib
from contextlib import suppress
from pathlib import Path

from stops.io.files import GZIP_OPENING, without_mark

HEAD = 2**16  # bytes that are looked at; licence texts before the first keyword are shorter
GZIP_WINDOW = 16 + zlib.MAX_WBITS  # the 16 tells zlib to expect the header of gzip
#: The formats that are known by how they begin.
OPENINGS = {
    "gmsh": rb"\s*\$(MeshFormat|Comments)\s",
    "step": rb"\s*ISO-10303-21\s*;",
    "iges": rb"[^\r\n]{72}S[ 0]{6}1\s",
    "brep": rb"\s*(DBRep_DrawableShape|CASCADE Topology)",
    "abaqus": rb"\s*\*(\*|heading|node|part|include|preprint)",
}
#: The format that an extension stands for, if the beginning tells none.
SUFFIXES = {
    ".inp": "abaqus",
    ".step": "step",
    ".stp": "step",
    ".iges": "iges",
    ".igs": "iges",
    ".brep": "brep",
    ".brp": "brep",
}
#: The extensions of meshio's formats that no spline file has.
MESHIO_SUFFIXES = re.compile(
    r"\.(msh|meshb?|vt[ku]|xdmf|xmf|med|cgns|h5m|hmf|e|exo|ex2|bdf|nas|fem|vol|su2|ugrid|node|ele"
    r"|mdpa|f3grid|avs|post|dato|tec|stl|ply|obj|off|wkt)"
)
#: meshio's formats with an extension that spline files have too: DOLFIN's and Tecplot's.
MESHIO_OPENINGS = re.compile(rb"(?s:.*?)<dolfin|\s*(TITLE|VARIABLES)\s*=", re.I)
CAD = ("step", "iges", "brep")


def plain_name(path: Path) -> Path:
    """The file's name in lower case, as it is after decompression."""
    return Path(path.name.lower().removesuffix(".gz"))


def format_of(path: Path, head: bytes) -> str | None:
    """A key of ``OPENINGS``, or ``"meshio"``, or None."""
    head = head[:HEAD]
    suffix = plain_name(path).suffix
    for name, opening in OPENINGS.items():
        if re.match(opening, head, re.I):
            return name
    if MESHIO_SUFFIXES.fullmatch(suffix) or MESHIO_OPENINGS.match(head):
        return "meshio"
    return SUFFIXES.get(suffix)


def is_mesh_file(path: str | os.PathLike[str], head_bytes: bytes) -> bool:
    """Whether this is a file for ``read_mesh``. Its first bytes may still be compressed."""
    head = head_bytes[:HEAD]
    if head.startswith(GZIP_OPENING):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=GZIP_WINDOW).decompress(head, HEAD)
    return format_of(Path(path), without_mark(head)) is not None
