"""Which kind of file this is: by its first bytes, or else by its extension."""

import os
import re
import zlib
from contextlib import suppress
from pathlib import Path

from stops.io.files import GZIP_OPENING, text_of

HEAD = 2**16  # bytes that are looked at; licence texts before the first keyword are shorter
GZIP_WINDOW = 16 + zlib.MAX_WBITS  # the 16 tells zlib to expect the header of gzip
CONVERT = "export the mesh as Gmsh's .msh, Abaqus's .inp, Nastran's .bdf, Exodus or VTK's .vtu"

#: The formats that are known by how they begin.
OPENINGS = {
    "gmsh": r"\s*\$(MeshFormat|Comments)\s",
    "step": r"\s*ISO-10303-21\s*;",
    "iges": r"[^\n]{72}S[ 0]{6}1\s",
    "brep": r"\s*(DBRep_DrawableShape|CASCADE Topology)",
    "ls-dyna": r"(\s*\$.*\n)*+\s*\*KEYWORD",
    "abaqus": r"\s*\*(\*|heading|node|part|include|preprint)",
    "exodus": r"CDF[\x01\x02\x05]",
    "netgen": r"(\s*#.*\n)*+\s*mesh3d\s",
    "medit": r"(\s*#.*\n)*+\s*MeshVersionFormatted\s",
    "su2": r"(\s*%.*\n)*+\s*(NDIME|NZONE)\s*=",
    "gmsh1": r"\s*\$NOD\s",
    "mfem": r"\s*MFEM (NC )?mesh",
    "dolfin-xml": r"(?s:.*?)<dolfin",
    "tecplot": r"(\s*#.*\n)*+\s*(TITLE\s*=.*\n\s*)?(FILETYPE\s*=.*\n\s*)?VARIABLES\s*=",
}
#: The extensions of each format, for a file whose beginning tells none.
SUFFIXES = {
    "abaqus": ".inp",
    "nastran": ".bdf .nas .fem .blk .bulk",
    "exodus": ".e .exo .ex2 .exii .g .gen",
    "netgen": ".vol",
    "medit": ".mesh",
    "su2": ".su2",
    "step": ".step .stp",
    "iges": ".iges .igs",
    "brep": ".brep .brp",
    # By meshio
    "vtu": ".vtu",
    "vtk": ".vtk",
    "xdmf": ".xdmf .xmf",
    "med": ".med",
    "meshb": ".meshb",
    "ansys": ".msh",
    "avsucd": ".avs",
    "cgns": ".cgns",
    "flac3d": ".f3grid",
    "h5m": ".h5m",
    "hmf": ".hmf",
    "mdpa": ".mdpa",
    "obj": ".obj",
    "off": ".off",
    "permas": ".post .dato",
    "ply": ".ply",
    "stl": ".stl",
    "tecplot": ".tec",
    "tetgen": ".node .ele",
    "ugrid": ".ugrid",
    "wkt": ".wkt",
}
#: Nastran's decks have other extensions too, such as .dat.
NASTRAN_LINE = re.compile(r"^[ \t]*(BEGIN[ \t]+BULK|CEND[ \t]*$|GRID\*?[ \t,]+\d)", re.I | re.M)
CAD = ("step", "iges", "brep")

#: What we cannot read, by its key in ``OPENINGS`` or its extensions, with the way to convert it.
UNSUPPORTED = {
    "gmsh1": ("Gmsh's format 1", "open it in Gmsh, and save it as 4.1"),
    "mfem": ("MFEM's format", "write it with Mesh::PrintVTK"),
    "ls-dyna .k .key .dyn": ("LS-DYNA's format", CONVERT),
    ".unv": ("I-deas's universal format", "open it in Gmsh, and save it as .msh"),
    ".neu": ("A neutral file of Gambit, Femap or Patran", CONVERT),
    ".cdb .rst .rth .cas .mechdb": ("This format of Ansys", CONVERT),
    ".odb .cae": ("A database of Abaqus", "write the job's .inp file"),
    ".frd": ("CalculiX's format for results", "read the job's .inp file"),
    ".op2 .xdb .f06": ("Nastran's format for results", "read the job's bulk data"),
    ".mph .mphtxt .mphbin": ("COMSOL's format", "export the mesh as Nastran's .bdf"),
    ".plt .szplt": ("Tecplot's binary format", "write it as text, with one zone"),
    ".pvtu .pvd .vtm .vtp .vts .vtr .vti .vtkhdf .case .foam": (
        "This format of ParaView",
        "apply Merge Blocks or Clean to Grid there, and save the result as .vtu",
    ),
    ".geo": ("A script of Gmsh", "mesh it there, and save the mesh as .msh"),
    ".x_t .x_b .sat .sab .sldprt .sldasm .catpart .prt .ipt .f3d .fcstd .3dm .jt .dwg .dxf": (
        "This format of a CAD program",
        "export it as STEP",
    ),
}


def plain_name(path: Path) -> Path:
    """The file's name in lower case, as it is after decompression."""
    return Path(path.name.lower().removesuffix(".gz"))


def format_of(path: Path, data: bytes) -> str | None:
    """A key of ``OPENINGS`` or ``SUFFIXES``, or None."""
    head = text_of(data[:HEAD])
    suffix = plain_name(path).suffix
    by_opening = (name for name, opening in OPENINGS.items() if re.match(opening, head, re.I))
    by_suffix = (name for name, suffixes in SUFFIXES.items() if suffix in suffixes.split())
    by_a_line = "nastran" if NASTRAN_LINE.search(head) else None
    return next(by_opening, None) or next(by_suffix, None) or by_a_line


def why_unsupported(path: Path, form: str | None) -> str | None:
    """For a format that we know of but cannot read."""
    key = form or plain_name(path).suffix
    for keys, (name, remedy) in UNSUPPORTED.items():
        if key in keys.split():
            return f"{name} is not supported; {remedy}"
    return None


def is_mesh_file(path: str | os.PathLike[str], head_bytes: bytes) -> bool:
    """Whether this is a file for ``read_mesh``. Its first bytes may still be compressed."""
    head = head_bytes[:HEAD]
    if head.startswith(GZIP_OPENING):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=GZIP_WINDOW).decompress(head, HEAD)
    return format_of(Path(path), head) is not None
