"""Exodus II files: blocks are regions, and side sets and node sets are boundaries."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.core.extras import require_installed
from stops.io.files import text_of
from stops.io.meshes.child import Unreadable, as_file, read_in_child
from stops.io.numbers import require_count, whole
from stops.meshes.cell_kinds import EXODUS_NODES, KINDS, corner_lists, in_vtk_order
from stops.meshes.convert.raw_mesh import Cells, RawMesh, cells_of
from stops.meshes.geometry.naming import Name
from stops.meshes.geometry.user_arrays import require_below

#: All that the mesh needs. Results, which may be far larger, are not read.
VARIABLES = r"coord[xyz]?|(eb|ss|ns)_(names|prop1)|(connect|elem_ss|side_ss|node_ns)\d+"
#: For the beginnings of the types' names, the kind for each number of nodes. Where a type has
#: more nodes than its kind, they are at the centres of faces or of the cell.
SHAPES = {
    "SPH|CIR": {1: "vertex"},
    "BAR|BEAM|TRUSS|ROD|EDGE|LINE": {2: "line", 3: "line3"},
    "TRI|TSHELL": {3: "triangle", 4: "triangle", 6: "triangle6", 7: "triangle6"},
    "QUA": {4: "quad", 5: "quad", 8: "quad8", 9: "quad9"},
    "SHE": {2: "line", 3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"},
    "TET": {4: "tetra", 5: "tetra", 8: "tetra"} | dict.fromkeys([10, 11, 14, 15], "tetra10"),
    "PYR": {5: "pyramid", 13: "pyramid13"} | dict.fromkeys([14, 18, 19], "pyramid14"),
    "WED": {6: "wedge", 18: "wedge18"} | dict.fromkeys([15, 16, 20, 21], "wedge15"),
    "HEX": {8: "hexahedron", 9: "hexahedron", 20: "hexahedron20", 27: "hexahedron27"},
}
#: The sides in Exodus's order, for the solids by their number of corners.
SOLID_SIDES = {
    4: corner_lists("013 123 032 021"),
    5: corner_lists("014 124 234 304 0321"),
    6: corner_lists("0143 1254 0352 021 345"),
    8: corner_lists("0154 1265 2376 0473 0321 4567"),
}


class _File(NamedTuple):
    """What the worker has taken from a netCDF file."""

    variables: Mapping[str, Array]
    attributes: Mapping[str, Mapping[str, object]]  # of each of those variables
    dimensions: Mapping[str, int]

    def integers(self, name: str, ndim: int = 1) -> Array:
        values = self.variables.get(name)
        if values is None or values.ndim != ndim or values.dtype.kind not in "iuf":
            raise GeometryError(f"the variable {name} is missing, or not as Exodus has it")
        return whole(values, name)

    def named(self, prefix: str, members: str) -> Iterator[tuple[int, Name]]:
        """For each block or set that is not empty: its place from 1, and its name or its ID."""
        if f"{prefix}_prop1" in self.variables:
            ids = self.integers(f"{prefix}_prop1").tolist()
        else:
            ids = []
        letters = self.variables.get(f"{prefix}_names", np.zeros((0, 0)))
        names = [text_of(row.tobytes().split(b"\0")[0]).strip() for row in np.atleast_2d(letters)]
        places = [name.removeprefix(members) for name in self.variables if name.startswith(members)]
        for place in sorted(map(int, places)):
            name = names[place - 1] if 0 < place <= len(names) else ""
            yield place, name or (ids[place - 1] if 0 < place <= len(ids) else place)


class _Block(NamedTuple):
    cells: Cells
    #: Whether its sides 1 and 2 are its top and bottom, so that its edges count from 3.
    is_shell: bool

    def corners_of_side(self, side: int, dim: int) -> tuple[int, ...] | None:
        """None if that side is no facet in a mesh of this dimension."""
        topology = self.cells.kind.topology
        whole_cell = tuple(range(len(topology.corners)))
        sides = SOLID_SIDES[len(whole_cell)] if topology.dim == 3 else topology.faces
        if self.is_shell:
            sides = (whole_cell, whole_cell, *sides)
        if topology.dim < dim:
            return whole_cell if topology.dim == dim - 1 and side in (1, 2) else None
        if not 1 <= side <= len(sides):
            raise GeometryError(f"a side set has the side {side}, which its element lacks")
        return None if sides[side - 1] == whole_cell else sides[side - 1]


def read_exodus(data: bytes) -> RawMesh:
    """What has no name goes by its ID."""
    file = _variables_of(data)
    if file.dimensions.get("num_processors", 1) > 1:
        raise GeometryError("this is one piece of a decomposed mesh; join the pieces with epu")
    points = _points(file)

    blocks: list[_Block] = []
    regions: dict[Name, list[Array]] = defaultdict(list)
    count = 0
    for place, name in file.named("eb", "connect"):
        blocks.append(_block(file, f"connect{place}", count, points.shape[1]))
        regions[name].append(blocks[-1].cells.numbers)
        count += len(blocks[-1].cells.nodes)
    if count != file.dimensions.get("num_elem", count):
        raise GeometryError("some blocks are of polygons or polyhedra, which are not supported")

    sides: dict[Name, list[Array]] = defaultdict(list)
    for place, name in file.named("ss", "elem_ss"):
        elements = file.integers(f"elem_ss{place}") - 1
        numbers = file.integers(f"side_ss{place}")
        require_count(numbers, len(elements), f"the side set {name!r}")
        require_below(elements, count, f"the side set {name!r}", "element")
        for facets in _facets(blocks, elements, numbers):
            sides[name].append(facets)

    node_sets: dict[Name, list[Array]] = defaultdict(list)
    for place, name in file.named("ns", "node_ns"):
        node_sets[name].append(file.integers(f"node_ns{place}") - 1)
    return RawMesh(points, [block.cells for block in blocks], regions, sides, node_sets)


def _variables_of(data: bytes) -> _File:
    require_installed("netCDF4", "mesh")
    try:
        with as_file(data, "mesh.exo") as path:
            return _File(*read_in_child("netcdf", path, len(data), variables=VARIABLES).result)
    except Unreadable as error:
        raise GeometryError(f"the file is damaged, or not of Exodus II ({error})") from None


def _points(file: _File) -> Array:
    """Older files keep all coordinates in one variable."""
    rows = [
        file.variables[name] for name in ("coordx", "coordy", "coordz") if name in file.variables
    ]
    rows = rows or list(np.atleast_2d(file.variables.get("coord", np.zeros((0, 0)))))
    if not rows:
        raise GeometryError("this netCDF file has no coordinates, and so is not of Exodus II")
    are_alike = all(row.shape == (rows[0].size,) and row.dtype.kind in "fiu" for row in rows)
    if not are_alike or len(rows) != file.dimensions.get("num_dim", len(rows)) or len(rows) > 3:
        raise GeometryError("the coordinates are not as Exodus has them")
    with np.errstate(invalid="ignore"):
        return np.column_stack(rows).astype(float)


def _block(file: _File, variable: str, first: int, coordinates: int) -> _Block:
    name = str(file.attributes[variable].get("elem_type", "")).strip().upper()
    is_regular = file.variables[variable].ndim == 2
    width = file.variables[variable].shape[1] if is_regular else 0
    kinds = next((kinds for shape, kinds in SHAPES.items() if re.match(shape, name)), {})
    if width not in kinds:
        raise GeometryError(f"Exodus's element type {name!r} of {width} nodes is not supported")
    kind = "line3" if name.startswith("SHE") and width == 3 and coordinates == 2 else kinds[width]
    nodes = file.integers(variable, ndim=2)[:, : len(KINDS[kind].nodes)] - 1
    cells = cells_of(kind, in_vtk_order(kind, nodes, EXODUS_NODES), first)
    is_shell = "SHE" in name or (name.startswith("TRI") and coordinates == 3)
    return _Block(cells, is_shell and cells.dim == 2)


def _facets(blocks: list[_Block], elements: Array, sides: Array) -> Iterator[Array]:
    """The rows of corners of a side set."""
    dim = max((block.cells.dim for block in blocks), default=0)
    for block in blocks:
        if not len(block.cells.nodes):
            continue
        rows = elements - block.cells.numbers[0]
        is_own = (rows >= 0) & (rows < len(block.cells.nodes))
        for side in np.unique(sides[is_own]).tolist():
            corners = block.corners_of_side(side, dim)
            if corners is not None:
                yield block.cells.nodes[rows[is_own & (sides == side)]][:, corners]
