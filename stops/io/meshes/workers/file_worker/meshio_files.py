"""A file by meshio, after the gaps in its tables are filled."""

from itertools import groupby
from typing import Any

import meshio
import numpy as np
from meshio import _common, _helpers, _mesh
from meshio.med import _med
from meshio.vtk import _vtk_42, _vtk_51
from meshio.xdmf import common, main

MED_FULL_INTERLACE = 0


def read(path: str, form: str) -> Any:
    """The mesh, without the data on its points but for MED's families."""
    _mend_meshio()
    mesh: meshio.Mesh = _helpers.reader_map[form](path)  # `meshio.read` would exit on an error
    mesh.point_data = {key: data for key, data in mesh.point_data.items() if key == "point_tags"}
    if form == "med":
        _apply_med_interlacing(mesh, path)
    return mesh


def _mend_meshio() -> None:
    _mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    _med.med_to_meshio_type.update(QU9="quad9")
    _med._read_families = _med_families
    main.translate_mixed_cells = _mixed_xdmf_cells
    types = _vtk_42.vtk_to_numpy_dtype_name | {"signed_char": "int8", "vtkidtype": "int32"}
    _vtk_42.vtk_to_numpy_dtype_name.update(types)
    _vtk_51.vtk_to_numpy_dtype_name.update(types)


def _med_families(families: Any) -> dict[int, list[str]]:
    """The names of each family's groups. It may have none, and names are in UTF-8."""
    names = {}
    for family in families.values():
        rows = family["GRO"]["NOM"][()] if "GRO" in family else []
        padded = [row.tobytes().split(b"\0")[0] for row in rows]
        names[family.attrs["NUM"]] = [each.decode(errors="replace").strip() for each in padded]
    return names


def _apply_med_interlacing(mesh: Any, path: str) -> None:
    """meshio reads every array column by column, but since MED 6 one may be stored row by row."""
    import h5py

    with h5py.File(path) as file:
        (step,) = file["ENS_MAA"].values()
        if "NOE" not in step:
            (step,) = step.values()
        mesh.points = _as_stored(mesh.points, step["NOE/COO"])
        for block, stored in zip(mesh.cells, step["MAI"].values(), strict=True):
            block.data = _as_stored(block.data, stored["NOD"])


def _as_stored(rows: Any, dataset: Any) -> Any:
    if dataset.attrs.get("ILC") == MED_FULL_INTERLACE:
        return rows.ravel(order="F").reshape(rows.shape)
    return rows


def _mixed_xdmf_cells(numbers: Any) -> list[Any]:
    """Of any order. Each has its type and its nodes; a point or a line has their count between."""
    numbers = numbers.ravel().tolist()
    cells = []
    position = 0
    while position < len(numbers):
        kind = common.xdmf_idx_to_meshio_type[numbers[position]]
        count = _common.num_nodes_per_cell[kind]
        position += 1
        if kind in ("vertex", "line"):
            if numbers[position] != count:
                raise meshio.ReadError("polylines and sets of points are not supported")
            position += 1
        cells.append((kind, numbers[position : position + count]))
        position += count
    runs = groupby(cells, lambda cell: cell[0])
    return [meshio.CellBlock(kind, np.array([nodes for _, nodes in run])) for kind, run in runs]
