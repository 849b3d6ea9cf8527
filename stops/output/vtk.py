"""Time series for ParaView."""

import os
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from stops.core.arrays import Array
from stops.core.atomic import temporary_beside
from stops.core.errors import user_stacklevel
from stops.output.cells import Cells
from stops.output.regions import Regions
from stops.output.vtu import GridWriter


class Series:
    """A ``.pvd`` index at ``path``, and a ``.vtu`` file beside it for each time.

    If ``path`` names a ``.vtu`` file and there is one time, that is the file. Files are staged
    under temporary names, and take their places only when all are written.
    """

    def __init__(
        self, path: str | os.PathLike[str], times: Array, name: str, regions: Regions | None = None
    ) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"name must be a line of printable text, got {name!r}")
        self.path = _index_path(Path(path))
        self._times = np.array(times, float)
        self._name = name
        self._regions = regions
        self._writer: GridWriter | None = None
        self._staged: dict[Path, Path] = {}  # from a file's place to its temporary one
        self._outdated: set[Path] = set()
        if Path(path).suffix.lower() == ".vtu" and len(times) > 1:
            warnings.warn(
                f"a .vtu file holds one time, so these {len(times)} go into the series "
                f"{self.path.name}; give one time, or a name that ends in .pvd",
                stacklevel=user_stacklevel(),
            )

    def stage(
        self, index: int, cells: Cells, coefficients: Array, flux: Array | None = None
    ) -> None:
        """Write the function of the time with this index, and its flux ``(d, m)`` in the cells."""
        if self._writer is None or self._writer.cells is not cells:
            self._writer = GridWriter(cells, self._regions)
        temporary = self._temporary(self._piece(index, len(self._times)))
        self._writer.write(temporary, self._name, cells.values(coefficients), flux)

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
