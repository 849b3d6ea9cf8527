"""What halving every edge adds to a space on a mesh."""

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.meshes.dofmap import MeshDofMap
from stops.operators.matrix import Identity
from stops.spaces.protocols import Halving, Space


def halving_of(coarse: MeshDofMap, space: Space, fine: MeshDofMap, cells: Array) -> Halving:
    """The surplus is what interpolation at the coarse nodes misses. ``cells`` are the elements."""
    prolongation = fine.prolongation_from(coarse)
    P = prolongation.tosparse()
    is_coarse_node = np.diff(P.indptr) == 1
    at_coarse_nodes = np.empty(coarse.size, int)
    at_coarse_nodes[P.indices[P.indptr[:-1][is_coarse_node]]] = np.flatnonzero(is_coarse_node)

    def surpluses(V: Array) -> Array:
        return np.asarray(V - P @ V[at_coarse_nodes])[None]

    parents = fine.level.history[-1].parents
    elements = np.repeat(np.argsort(cells)[parents], fine.dofs.shape[1])
    incidence = sp.csr_array((np.ones(len(elements)), (elements, fine.dofs.ravel())))
    nodes = fine.level.grid.images_each(*fine.nodes())
    return Halving(space, prolongation, nodes, Identity(fine.size), surpluses, incidence)
