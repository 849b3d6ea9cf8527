"""The formats that meshio reads."""

import pickle
import re
from pathlib import Path
from tempfile import TemporaryDirectory

from stops.core.errors import GeometryError
from stops.core.extras import optional
from stops.io.files import MOST_MESH_BYTES, decode, require_within, with_plain_line_ends
from stops.io.meshes.child import run_worker
from stops.io.meshes.formats import plain_name
from stops.meshes.convert.libraries import raw_mesh
from stops.meshes.convert.raw_mesh import RawMesh

# The limits grow with the file. Each is several times what meshio's most wasteful reader needs.
# Some readers wait for ever for a line that was cut off, and only the limit on time ends them.
LEAST_SECONDS = 30
SECONDS_PER_BYTE = 2e-6
LEAST_MEMORY = 2**30
MEMORY_PER_BYTE = 50
#: Formats that are spread over files, with the extension of the second file.
COMPANIONS = {".xdmf": ".h5", ".xmf": ".h5", ".node": ".ele", ".ele": ".node"}
#: What meshio prints where it leaves out cells.
LOST_CELLS = re.compile(r"cannot handle \(type \d+\)|know Gmf(Tri|Quad|Tet|Pyr|Pri|Hex)\w+")
#: Formats of plain text, whose readers may know only UTF-8 and one kind of line end.
TEXT = re.compile(r"\.(mesh|bdf|nas|fem|vol|su2|mdpa|avs|off|obj|dat|tec|post|dato|wkt)")
NASTRAN = (".bdf", ".nas", ".fem")
MEDIT_KEYWORDS = (
    b"MeshVersionFormatted Dimension Vertices Edges Triangles Quadrilaterals Tetrahedra Prisms "
    b"Pyramids Hexahedra Corners Ridges Normals RequiredVertices End"
)


def read_with_meshio(data: bytes, path: Path) -> RawMesh:
    """The mesh in these bytes, whose format the extension of ``path`` tells."""
    optional("meshio", "mesh")  # for the child, and for unpickling its mesh here
    suffix = plain_name(path).suffix
    size = len(data)
    with TemporaryDirectory() as name:
        folder = Path(name)
        if suffix in COMPANIONS:
            source = path.absolute()
            companion = path.with_suffix(COMPANIONS[suffix])
            size += companion.stat().st_size if companion.is_file() else 0
            require_within(MOST_MESH_BYTES, size)
        else:
            source = folder / f"mesh{''.join(plain_name(path).suffixes[-2:])}"
            source.write_bytes(_as_meshio_wants(data, suffix))
        request = {"path": str(source), "memory": LEAST_MEMORY + MEMORY_PER_BYTE * size}
        reply = run_worker("meshio", folder, request, LEAST_SECONDS + SECONDS_PER_BYTE * size)
        if "missing" in reply.values:
            module = reply.values["missing"]
            raise ImportError(
                f"meshio needs {module} for {path}; install it with pip install {module}"
            )
        if lost := LOST_CELLS.search(" ".join(reply.printed.split())):
            raise GeometryError(f"meshio would leave out cells of a type it lacks: {lost[0]!r}")
        return raw_mesh(pickle.loads((folder / "mesh.pickle").read_bytes()))


def _as_meshio_wants(data: bytes, suffix: str) -> bytes:
    """Repair what is valid in a format, but what meshio's reader of it fails on."""
    if TEXT.fullmatch(suffix):
        data = decode(with_plain_line_ends(data)).encode()
    if suffix in NASTRAN and b"BEGIN BULK" not in data:  # Gmsh writes the bulk data alone
        data = b"BEGIN BULK\n" + data
    if suffix == ".mesh":
        data = re.sub(rb"\n\s*\n", b"\n", data)
        spellings = {word.lower(): word for word in MEDIT_KEYWORDS.split()}
        data = re.sub(rb"[A-Za-z]{3,}", lambda word: spellings.get(word[0].lower(), word[0]), data)
    return data
