"""The numbering of a space's functions in a saved file, and the places of their nodes."""

from stops.core.arrays import Array
from stops.core.manifest import Entry, Json, Writer
from stops.meshes.lagrange import Lagrange
from stops.spaces.saving import require_same_places


def write_functions(writer: Writer, functions: Lagrange) -> dict[str, Json]:
    return {
        "numbers": writer.integers(functions.numbers),
        "nodes": writer.reals(_places_of_nodes(functions)),
    }


def require_same_functions(entry: Entry, functions: Lagrange) -> None:
    """Refuse functions that differ from the stored ones, whose coefficients would not fit."""
    entry["numbers"].require_same(functions.numbers)
    require_same_places(entry["nodes"], _places_of_nodes(functions))


def _places_of_nodes(functions: Lagrange) -> Array:
    return functions.level.grid.mapped_each(*functions.nodes())
