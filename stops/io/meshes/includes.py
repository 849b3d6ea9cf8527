"""Files that a deck brings in by name."""

from pathlib import Path
from typing import NamedTuple

from stops.core.errors import GeometryError
from stops.io.files import MOST_MESH_BYTES, bytes_of, require_within

MOST_INCLUDES = 1000  # far more than models have, and few enough to be read at once
DEEPEST_INCLUDE = 16  # Abaqus allows five levels, and Nastran ten


class Deck(NamedTuple):
    """A file, and the number of others through which it was included."""

    path: Path
    data: bytes
    depth: int = 0


class Includes:
    """Finds the files of one main deck, and counts them and their bytes."""

    def __init__(self, main: Deck) -> None:
        self._folder = main.path.parent
        self._size = len(main.data)
        self._count = 0

    def read(self, name: str, parent: Deck) -> Deck:
        """The file of this name beside the main deck, or else beside the one that names it."""
        self._count += 1
        if parent.depth >= DEEPEST_INCLUDE or self._count > MOST_INCLUDES:
            raise GeometryError(
                f"{name!r} includes itself, or passes the limits of {DEEPEST_INCLUDE} levels and "
                f"{MOST_INCLUDES} included files"
            )
        relative = name.replace("\\", "/")
        candidates = [self._folder / relative, parent.path.parent / relative]
        try:
            path = next(filter(Path.is_file, candidates))
            data = bytes_of(path, MOST_MESH_BYTES)
        except (StopIteration, OSError):
            raise GeometryError(f"the included file {name!r} is missing or unreadable") from None
        self._size += len(data)
        require_within(MOST_MESH_BYTES, self._size, "the file with those that it includes")
        return Deck(path, data, parent.depth + 1)
