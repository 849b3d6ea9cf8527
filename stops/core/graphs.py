"""What is connected to what."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from stops.core.arrays import Array


def components(count: int, first: Array, second: Array) -> Array:
    """Labels for ``count`` things, equal where links from ``first[i]`` to ``second[i]`` join them.

    The labels count up from 0, in the order in which they first occur.
    """
    ends = first.astype(np.intc), second.astype(np.intc)
    graph = sp.csr_array((np.ones(len(first)), ends), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1])
