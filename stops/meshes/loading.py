"""From an entry of a saved file to a ``MeshSpace``."""

from stops.core.manifest import Entry
from stops.meshes.mesh import Mesh
from stops.meshes.saved_functions import require_same_functions
from stops.meshes.saved_mesh import read_domain
from stops.meshes.space import MeshSpace
from stops.spaces.saving import Kind, read_cuts

MOST_HALVINGS = 48  # more would make more cells than any array has rows


def read_space(entry: Entry, mesh: Mesh) -> MeshSpace:
    geometry = mesh
    refine = entry["refine"].integer(0, MOST_HALVINGS)
    # The refined cells must be in the file before any are made.
    numbers = entry["numbers"].integers(len(mesh.cells) * 2 ** (mesh.dim * refine), None)
    entry["numbers"].require(numbers.size, "is empty")
    splitting = read_cuts(entry["cuts"], geometry)
    space = MeshSpace(mesh, entry["degree"].integer(), refine=refine).with_splitting(splitting)
    require_same_functions(entry, mesh.dofmap(space.degree, refine, splitting))
    return space


MESHES = Kind(read_domain, read_space)
