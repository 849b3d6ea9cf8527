"""The numbering of a space's functions in a saved file, and the places of their nodes."""

from stops.core.arrays import Array
from stops.core.manifest import Entry, Json, Writer
from stops.meshes.dofmap import MeshDofMap
from stops.spaces.saving import require_same_places


def write_functions(writer: Writer, dofmap: MeshDofMap) -> dict[str, Json]:
    return {
        "numbers": writer.integers(dofmap.dofs),
        "nodes": writer.reals(_places_of_nodes(dofmap)),
    }


def require_same_functions(entry: Entry, dofmap: MeshDofMap) -> None:
    """Refuse functions that differ from the stored ones, whose coefficients would not fit."""
    entry["numbers"].require_same(dofmap.dofs)
    require_same_places(entry["nodes"], _places_of_nodes(dofmap))


def _places_of_nodes(dofmap: MeshDofMap) -> Array:
    return dofmap.level.grid.images_each(*dofmap.nodes())
