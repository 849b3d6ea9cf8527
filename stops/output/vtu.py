"""VTK's XML format for unstructured grids.

meshio would drop the regions' names, and compress the same cells again for each time.
"""

import base64
import zlib
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from stops.core.arrays import Array
from stops.output.cells import Cells
from stops.output.regions import Regions

CELL_TYPES = {"line": 3, "triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12}
NUMBER_TYPES = {"Float64": "<f8", "Float32": "<f4", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
BLOCK = 2**20  # bytes that are compressed together

HEAD = (
    '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" '
    'byte_order="LittleEndian" compressor="vtkZLibDataCompressor">\n'
)


class GridWriter:
    """Writes files of values on the same cells."""

    def __init__(self, cells: Cells, regions: Regions | None) -> None:
        self.cells = cells
        count, per_cell = cells.corners.shape
        index_type = "Int32" if cells.corners.size < 2**31 else "Int64"
        self._sizes = {"NumberOfPoints": len(cells.points), "NumberOfCells": count}
        self._points = _array("Points", "Float64", _in_3d(cells.points))
        self._cells = [
            _array("connectivity", index_type, cells.corners.ravel()),
            _array("offsets", index_type, per_cell * np.arange(1, count + 1)),
            _array("types", "UInt8", np.full(count, CELL_TYPES[cells.shape])),
        ]
        self._regions = []
        self._names = []
        if regions is not None:
            self._regions.append(_array("region", "Int32", regions.numbers[cells.pieces]))
            # As the names of arrays, ParaView lists them, and meshio can read them.
            for number, name in enumerate(regions.names):
                title = f"region {number}: {_printable(name)}"
                self._names.append(_array(title, "Int32", np.array([number])))

    def write(self, path: Path, name: str, values: Array, flux: Array | None) -> None:
        """With values at the points, and a heat flux ``(d, m)`` in the cells."""
        in_cells = list(self._regions)
        active = {}
        if flux is not None:
            # Seven digits are more than a gradient has, and the flux is most of the file.
            in_cells.append(_array("heat_flux", "Float32", _in_3d(flux.T)))
            active["Vectors"] = "heat_flux"
        parts = [
            _element("Points", {}, self._points),
            _element("Cells", {}, *self._cells),
            _element("PointData", {"Scalars": name}, _array(name, "Float64", values)),
            _element("CellData", active, *in_cells),
        ]
        names = _element("FieldData", {}, *self._names)
        grid = _element("UnstructuredGrid", {}, names, _element("Piece", self._sizes, *parts))
        path.write_bytes(f"{HEAD}{grid}</VTKFile>\n".encode("ascii", "xmlcharrefreplace"))


def _element(tag: str, attributes: Mapping[str, object], *contents: str) -> str:
    listed = "".join(f" {key}={quoteattr(str(value))}" for key, value in attributes.items())
    return "".join([f"<{tag}{listed}>\n", *contents, f"</{tag}>\n"])


def _array(name: str, number_type: str, numbers: Array) -> str:
    attributes = {"type": number_type, "Name": name, "NumberOfTuples": len(numbers)}
    if numbers.ndim > 1:
        attributes["NumberOfComponents"] = numbers.shape[1]
    data = numbers.astype(NUMBER_TYPES[number_type]).tobytes()
    return _element("DataArray", attributes | {"format": "binary"}, _encoded(data), "\n")


def _encoded(data: bytes) -> str:
    """The number of blocks, their size, that of the last, each one's compressed size; then all."""
    blocks = [zlib.compress(data[start : start + BLOCK]) for start in range(0, len(data), BLOCK)]
    last = len(data) - BLOCK * (len(blocks) - 1)
    header = np.array([len(blocks), BLOCK, last, *map(len, blocks)], "<u4")
    return (base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))).decode()


def _in_3d(vectors: Array) -> Array:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def _printable(name: str) -> str:
    """XML has no way to write most control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in name)
