"""Orders of the unknowns that keep a sparse matrix's factors small, or its products fast."""

import hashlib
import threading
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from stops.core.arrays import Array, Sparse, with_short_indices
from stops.core.extras import optional
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.operators.traits import entries_of, is_dense

FEWEST_REORDERED = 100_000  # unknowns, from which on a vector outgrows the fast caches
FEWEST_DISSECTED = 5000  # unknowns, below which any order serves
#: The cube of a cut's size, per entry of the matrix. Below this, as in 2D and in thin parts,
#: finding the dissection takes longer than it saves.
BULKY = 300
#: One pass of refinement, and no search for equal rows: a third less time, for the same fill.
QUICK_DISSECTION = {"niter": 1, "compress": 0}

#: The last order, under a digest of its pattern, since all shifts of a pencil share one.
_last_order: dict[bytes, Array] = {}
_lock = threading.Lock()  # METIS also has one random generator for all threads


def local_order(A: Operator) -> Array | None:
    """For a large sparse matrix, an order that keeps neighbours close; a mesher's does not."""
    if not isinstance(A, Matrix) or is_dense(A) or A.shape[0] < FEWEST_REORDERED:
        return None
    return np.asarray(reverse_cuthill_mckee(entries_of(A), symmetric_mode=True))


def dissection_pays(A: Sparse) -> bool:
    """Whether METIS is installed, and the graph so bulky that it beats minimum degree."""
    if A.shape[0] < FEWEST_DISSECTED or not find_spec("pymetis"):
        return False
    return bool(_cut_size(A) ** 3 > BULKY * A.nnz)


def dissection_order(A: Sparse) -> Array:
    """The unknowns of a CSR matrix, in the order of METIS's nested dissection."""
    digest = hashlib.sha256(A.indptr.tobytes() + A.indices.tobytes()).digest()
    with _lock:
        if digest not in _last_order:
            _last_order.clear()
            _last_order[digest] = _by_metis(A)
        return _last_order[digest]


def pattern_of(A: Sparse) -> Sparse:
    """A 1 for each entry that a CSR matrix stores."""
    return with_short_indices(sp.csr_array((np.ones(A.nnz), A.indices, A.indptr), A.shape))


def _by_metis(A: Sparse) -> Array:
    metis = optional("pymetis", "mesh")
    pattern = pattern_of(A)
    upper = sp.triu(pattern + pattern.T, 1)  # METIS needs exact symmetry, and no diagonal
    graph = sp.csr_array(upper + upper.T)
    adjacency = metis.CSRAdjacency(graph.indptr, graph.indices)
    order, _ = metis.nested_dissection(adjacency, options=metis.Options(**QUICK_DISSECTION))
    return np.asarray(order)


def _cut_size(A: Sparse) -> int:
    """The size of the front, when a search from one end of the graph has reached half of it."""
    graph = pattern_of(A)
    end = breadth_first_order(graph, A.shape[0] // 2, return_predecessors=False)[-1]
    order = breadth_first_order(graph, end, return_predecessors=False)
    near, far = np.array_split(order, 2)
    is_far = np.zeros(A.shape[0])
    is_far[far] = 1
    return int(np.count_nonzero((graph @ is_far)[near]))
