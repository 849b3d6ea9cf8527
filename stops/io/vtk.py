"""Time series for ParaView."""

import os
import uuid
from functools import cache
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from stops.io.extras import optional
from stops.io.tessellation import Tessellation
from stops.operators.arrays import Array
from stops.operators.limits import whole_number
from stops.splines.field import Field
from stops.splines.quadrature import everywhere
from stops.splines.space import SplineSpace

CELL_TYPES = {1: "line", 2: "quad", 3: "hexahedron"}


class Series:
    """Files are staged under temporary names, and take their places only when all are written."""

    def __init__(
        self, path: str | os.PathLike[str], times: Array, name: str, subdivisions: int | None
    ) -> None:
        self.meshio, self.times, path = optional("meshio", "vtk"), times, Path(path)
        self.path = path if path.suffix.lower() == ".pvd" else path.with_name(f"{path.name}.pvd")
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"name must be a line of printable text, got {name!r}")
        # meshio writes a name as it is, in the encoding of the locale.
        self.name = escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()
        self.parts = None if subdivisions is None else whole_number(subdivisions, "subdivisions", 1)
        self.staged: dict[Path, Path] = {}
        self.mesh = cache(self._mesh)

    def stage(self, index: int, field: Field) -> None:
        """Write the field of the time with this index."""
        mesh, d = self.mesh(field.space), field.space.domain.dim
        points, cells = np.pad(mesh.points, ((0, 0), (0, 3 - d))), [(CELL_TYPES[d], mesh.cells)]
        data = self.meshio.Mesh(points, cells, point_data={self.name: mesh.values(field)})
        data.write(self._temporary(self._piece(index)), file_format="vtu")

    def stage_index(self) -> None:
        """Write the list of all times' files."""
        root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        collection = ElementTree.SubElement(root, "Collection")
        for i, t in enumerate(self.times.tolist()):
            ElementTree.SubElement(
                collection, "DataSet", timestep=repr(t), part="0", file=self._piece(i).name
            )
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(self._temporary(self.path), "utf-8", True)

    def commit(self) -> None:
        for target, temporary in self.staged.items():
            temporary.replace(target)

    def discard(self) -> None:
        for temporary in self.staged.values():
            temporary.unlink(missing_ok=True)

    def _mesh(self, space: SplineSpace) -> Tessellation:
        curved = any(max(patch.degrees) > 1 for patch in space.domain.patches)
        least = 8 if curved and not self.parts else 1
        return Tessellation(
            space.domain, space._bases, everywhere(space), self.parts or space.degree, least
        )

    def _piece(self, index: int) -> Path:
        return self.path.with_name(f"{self.path.stem}_{index:04}.vtu")

    def _temporary(self, target: Path) -> Path:
        if target.is_dir():
            raise IsADirectoryError(f"cannot write {target}: it is a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        self.staged[target] = target.with_name(f".{uuid.uuid4().hex}.tmp")
        return self.staged[target]
