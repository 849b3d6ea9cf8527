"""Time series for ParaView."""

import base64
import os
import warnings
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np

from stops.core.arrays import Array
from stops.core.atomic import temporary_beside
from stops.core.errors import user_stacklevel
from stops.output.cells import Cells, Regions

CELL_TYPES = {"line": 3, "triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12}
NUMBER_TYPES = {"Float64": "<f8", "Float32": "<f4", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
BLOCK = 2**20  # bytes that are compressed together

HEAD = (
    '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" '
    'byte_order="LittleEndian" compressor="vtkZLibDataCompressor">\n'
)


class Arrays(NamedTuple):
    """What one file holds, by name."""

    at_points: Mapping[str, Array]
    #: Vectors of shape ``(d, m)``.
    in_cells: Mapping[str, Array]
    numbers: Mapping[str, float]


class Series:
    """A ``.pvd`` index at ``path``, and a ``.vtu`` file beside it for each time.

    If ``path`` names a ``.vtu`` file and there is one time, that is the file. Files are staged
    under temporary names, and take their places only when all are written.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        times: Array,
        names: Sequence[str],
        regions: Regions | None = None,
    ) -> None:
        for name in names:
            if not isinstance(name, str) or not name.strip() or not name.isprintable():
                raise ValueError(f"name must be a line of printable text, got {name!r}")
        self.path = _index_path(Path(path))
        self._times = np.array(times, float)
        self._regions = regions
        self._writer: _GridWriter | None = None
        self._staged: dict[Path, Path] = {}  # from a file's place to its temporary one
        self._outdated: set[Path] = set()
        if Path(path).suffix.lower() == ".vtu" and len(times) > 1:
            warnings.warn(
                f"a .vtu file holds one time, so these {len(times)} go into the series "
                f"{self.path.name}; give one time, or a name that ends in .pvd",
                stacklevel=user_stacklevel(),
            )

    def stage(self, index: int, cells: Cells, arrays: Arrays) -> None:
        """Write the file of the time with this index."""
        if self._writer is None or self._writer.cells is not cells:
            self._writer = _GridWriter(cells, self._regions)
        temporary = self._temporary(self._piece(index, len(self._times)))
        self._writer.write(temporary, arrays)

    def stage_index(self) -> None:
        """Write the list of all times' files, and note those of the old list that it lacks."""
        pieces = [self._piece(index, len(self._times)) for index in range(len(self._times))]
        root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        collection = ElementTree.SubElement(root, "Collection")
        for piece, t in zip(pieces, self._times.tolist(), strict=True):
            ElementTree.SubElement(
                collection, "DataSet", timestep=repr(t), part="0", file=piece.name
            )
        ElementTree.indent(root)
        tree = ElementTree.ElementTree(root)
        tree.write(self._temporary(self.path), encoding="utf-8", xml_declaration=True)
        self._outdated = self._earlier_pieces() - set(pieces)

    def commit(self) -> None:
        """Move the staged files to their places."""
        for target, temporary in self._staged.items():
            temporary.replace(target)

    def remove_outdated(self) -> None:
        """Remove what is left of the series that this one has replaced."""
        for piece in self._outdated:
            piece.unlink(missing_ok=True)

    def discard(self) -> None:
        """Remove the files that are still staged."""
        for temporary in self._staged.values():
            temporary.unlink(missing_ok=True)

    def _earlier_pieces(self) -> set[Path]:
        """The files that the present index lists under just the names that we would give them."""
        try:
            listed = [entry.get("file") for entry in ElementTree.parse(self.path).iter("DataSet")]
        except (OSError, ValueError, LookupError, ElementTree.ParseError):
            return set()
        pieces = [self._piece(index, len(listed)) for index in range(len(listed))]
        is_ours = listed == [piece.name for piece in pieces]
        return {piece for piece in pieces if piece.is_file()} if is_ours else set()

    def _piece(self, index: int, count: int) -> Path:
        """The ``.vtu`` file of one time in a series of ``count``."""
        stem = self.path.stem
        is_single = count == 1 and stem.lower().endswith(".vtu")
        return self.path.with_name(stem if is_single else f"{stem}_{index:04}.vtu")

    def _temporary(self, target: Path) -> Path:
        if target.is_dir():
            raise IsADirectoryError(f"cannot write {target}: it is a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        return self._staged.setdefault(target, temporary_beside(target))


def _index_path(path: Path) -> Path:
    return path if path.suffix.lower() == ".pvd" else path.with_name(f"{path.name}.pvd")


# VTK's XML format for unstructured grids


class _GridWriter:
    """Writes files of values on the same cells.

    meshio would drop the regions' names, and compress the same cells again for each time.
    """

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
            self._regions.append(_array("region", "Int32", regions.numbers[cells.entities]))
            # As the names of arrays, ParaView lists them, and meshio can read them.
            for number, name in enumerate(regions.names):
                title = f"region {number}: {_printable(name)}"
                self._names.append(_array(title, "Int32", np.array([number])))

    def write(self, path: Path, arrays: Arrays) -> None:
        at_points = [_array(name, "Float64", each) for name, each in arrays.at_points.items()]
        # Seven digits are more than a gradient has, and the flux is most of the file.
        in_cells = [_array(n, "Float32", _in_3d(each.T)) for n, each in arrays.in_cells.items()]
        numbers = [_array(n, "Float64", np.array([each])) for n, each in arrays.numbers.items()]
        active = {"Vectors": next(iter(arrays.in_cells))} if in_cells else {}
        parts = [
            _element("Points", {}, self._points),
            _element("Cells", {}, *self._cells),
            _element("PointData", {"Scalars": next(iter(arrays.at_points))}, *at_points),
            _element("CellData", active, *self._regions, *in_cells),
        ]
        names = _element("FieldData", {}, *self._names, *numbers)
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
    return _element("DataArray", attributes | {"format": "binary"}, _compress(data), "\n")


def _compress(data: bytes) -> str:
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
