"""The fill-in of a sparse factorisation, without making it."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

from stops.core.arrays import Array, Sparse, with_short_indices
from stops.solvers.direct.ordering import dissection_order, dissection_pays, pattern_of
from stops.solvers.direct.superlu import UNPIVOTED


class Fill(NamedTuple):
    """The entries of one triangular factor, and the multiplications that make both."""

    entries: float
    operations: float


def estimate_fill(A: Sparse) -> Fill:
    """By a symbolic factorisation of a CSR matrix, in the order that LU would then use."""
    pattern = pattern_of(A)
    order = dissection_order(A) if dissection_pays(A) else _minimum_degree_order(pattern)
    counts = _column_counts(pattern[order][:, order])
    return Fill(float(counts.sum()), float(counts @ counts))


def _minimum_degree_order(pattern: Sparse) -> Array:
    """SciPy gives this order only with a factorisation, so one is made that drops all it can."""
    dominant = pattern + pattern.shape[0] * sp.eye_array(pattern.shape[0], format="csr")
    factors = spla.spilu(dominant.T, drop_tol=1, fill_factor=1, **UNPIVOTED)
    return np.argsort(factors.perm_c)


def _column_counts(pattern: Sparse) -> Array:
    """The entries in each column of the lower factor, after Gilbert, Ng and Peyton.

    Row ``i`` of the factor is the union of the paths in the elimination tree from the row's own
    entries up to ``i``. So each entry adds 1 to all its ancestors, and where two paths have met,
    and above ``i``, 1 is taken off again. The columns come in a postorder of the tree.
    """
    size = pattern.shape[0]
    lower = sp.tril(pattern + pattern.T + sp.eye_array(size), format="coo")
    parents, descendants = _elimination_tree(lower)
    tree = sp.csr_array((np.ones(size), (parents, np.arange(size))), (size + 1, size + 1))
    order = depth_first_order(with_short_indices(tree), size, return_predecessors=False)[::-1]
    places = np.argsort(order)
    parents = places[parents[order[:-1]]]
    rows = sp.csr_array((lower.data, (places[lower.row], places[lower.col])), pattern.shape)
    rows.sort_indices()

    is_followed = np.ones(rows.nnz, bool)
    is_followed[rows.indptr[1:] - 1] = False
    (firsts,) = is_followed.nonzero()
    meetings = _range_maxima(parents, rows.indices[firsts], rows.indices[firsts + 1])
    count = partial(np.bincount, minlength=size + 1)
    sums = np.append(0, np.cumsum(count(rows.indices) - count(meetings) - count(parents)))
    ends = np.arange(1, size + 1)
    return np.asarray(sums[ends] - sums[ends - descendants[order[:-1]]], float)


def _elimination_tree(lower: Sparse) -> tuple[Array, Array]:
    """Each column's parent, with the size for a root, and the columns in its subtree.

    Of all entries only those of a spanning tree matter, whose weights are the rows.
    """
    size = lower.shape[0]
    graph = with_short_indices(sp.csr_array((lower.row + 1.0, (lower.row, lower.col)), lower.shape))
    edges = sp.coo_array(minimum_spanning_tree(graph))
    later = np.maximum(edges.row, edges.col)
    earlier = np.minimum(edges.row, edges.col)
    rising = np.argsort(later)
    parents = [size] * size
    descendants = [1] * size
    ancestors = list(range(size))
    for i, j in zip(later[rising].tolist(), earlier[rising].tolist(), strict=True):
        while ancestors[j] != j:
            ancestors[j], j = i, ancestors[j]
        parents[j] = ancestors[j] = i
        descendants[i] += descendants[j]
    return np.array(parents), np.array(descendants)


def _range_maxima(values: Array, starts: Array, stops: Array) -> Array:
    """The maximum of each ``values[start:stop]``, from those of ranges whose lengths double."""
    maxima = np.empty(len(starts), values.dtype)
    levels = np.log2(stops - starts).astype(int)
    for level in range(levels.max(initial=-1) + 1):
        (which,) = np.nonzero(levels == level)
        width = 2**level
        maxima[which] = np.maximum(values[starts[which]], values[stops[which] - width])
        values = np.maximum(values[:-width], values[width:])
    return maxima
