"""STEP, IGES and BREP files, which Gmsh meshes."""

import json
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from stops.core.errors import GeometryError
from stops.core.extras import require_installed
from stops.io.files import text_of
from stops.io.meshes.child import run_worker
from stops.io.meshes.gmsh import read_gmsh
from stops.io.meshes.step_names import with_stand_ins
from stops.meshes.convert.raw_mesh import RawMesh

MOST_CELLS = 10**7  # more than can be solved on, so that a size in the wrong unit is refused
MESHING_SECONDS = 1800  # enough for that many
# OpenCASCADE may never return from a damaged file, so loading has a limit of its own.
LEAST_LOADING_SECONDS = 30
LOADING_SECONDS_PER_BYTE = 2e-5
LIBRARIES = (
    "libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 libfontconfig1 "
    "libxinerama1 libgomp1"
)


def read_cad(data: bytes, kind: str, size: float | dict[str, float] | None) -> RawMesh:
    """A mesh of the shapes in a ``"step"``, ``"iges"`` or ``"brep"`` file."""
    require_installed("gmsh", "cad")
    text, products = with_stand_ins(text_of(data))
    if kind == "step" and "END-ISO-10303-21" not in text:
        raise GeometryError("the STEP file has no end: it is cut short or damaged")
    with TemporaryDirectory() as name:
        folder = Path(name)
        source = folder / f"shapes.{kind}"
        source.write_bytes(text.encode())
        (folder / "products.json").write_text(json.dumps(products))
        loading = LEAST_LOADING_SECONDS + LOADING_SECONDS_PER_BYTE * len(data)
        request = {
            "path": str(source),
            "size": size,
            "most_cells": MOST_CELLS,
            "loading_seconds": loading,
        }
        reply = run_worker("gmsh", folder, request, loading + MESHING_SECONDS)
        if "unloadable" in reply.values:
            raise ImportError(
                f"gmsh is installed but cannot be loaded ({reply.values['unloadable']}). It needs "
                "system libraries even without a display; on Debian or Ubuntu: "
                f"apt install {LIBRARIES}"
            )
        notes = reply.values["notes"]
        if "ERR Step" in reply.printed:
            notes.append("OpenCASCADE found errors in the file, so shapes may be missing")
        mesh = read_gmsh((folder / "mesh.msh").read_bytes())
    names = reply.values["names"]
    groups = {names.get(key, key): members for key, members in mesh.groups.items()}
    return replace(mesh, groups=groups, notes=notes, deviation=reply.values["deviation"])
