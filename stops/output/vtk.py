"""Time series for ParaView."""

import os
import uuid
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from stops.core.arrays import Array
from stops.core.extras import optional
from stops.output.cells import Cells


class Series:
    """A ``.pvd`` index at ``path``, and a ``.vtu`` file beside it for each time.

    Files are staged under temporary names, and take their places only when all are written.
    """

    def __init__(self, path: str | os.PathLike[str], times: Array, name: str) -> None:
        self._meshio = optional("meshio", "vtk")
        self.path = _index_path(Path(path))
        self._times = np.array(times, float)
        self._name = _xml_name(name)
        self._staged: dict[Path, Path] = {}  # from a file's place to its temporary one

    def stage(self, index: int, cells: Cells, coefficients: Array) -> None:
        """Write the function of the time with this index."""
        missing_coordinates = 3 - cells.points.shape[1]
        mesh = self._meshio.Mesh(
            np.pad(cells.points, ((0, 0), (0, missing_coordinates))),
            [(cells.shape, cells.corners)],
            point_data={self._name: cells.values(coefficients)},
        )
        mesh.write(self._temporary(self._piece(index)), file_format="vtu")

    def stage_index(self) -> None:
        """Write the list of all times' files."""
        root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        collection = ElementTree.SubElement(root, "Collection")
        for index, t in enumerate(self._times.tolist()):
            file = self._piece(index).name
            ElementTree.SubElement(collection, "DataSet", timestep=repr(t), part="0", file=file)
        ElementTree.indent(root)
        tree = ElementTree.ElementTree(root)
        tree.write(self._temporary(self.path), encoding="utf-8", xml_declaration=True)

    def commit(self) -> None:
        """Move the staged files to their places."""
        for target, temporary in self._staged.items():
            temporary.replace(target)

    def discard(self) -> None:
        """Remove the files that are still staged."""
        for temporary in self._staged.values():
            temporary.unlink(missing_ok=True)

    def _piece(self, index: int) -> Path:
        return self.path.with_name(f"{self.path.stem}_{index:04}.vtu")

    def _temporary(self, target: Path) -> Path:
        if target.is_dir():
            raise IsADirectoryError(f"cannot write {target}: it is a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        return self._staged.setdefault(target, target.with_name(f".{uuid.uuid4().hex}.tmp"))


def _index_path(path: Path) -> Path:
    return path if path.suffix.lower() == ".pvd" else path.with_name(f"{path.name}.pvd")


def _xml_name(name: str) -> str:
    """Escaped and in ASCII, since meshio writes a name as it is, in the encoding of the locale."""
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise ValueError(f"name must be a line of printable text, got {name!r}")
    escaped = escape(name, {'"': "&quot;"})
    return escaped.encode("ascii", "xmlcharrefreplace").decode()
