"""One number for each basis function of a multipatch space."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from stops.operators.arrays import Array, Sparse, frozen
from stops.operators.block_diagonal import slices
from stops.splines.domain import Domain
from stops.splines.topology import face


def number(domain: Domain, shapes: Sequence[tuple[int, ...]]) -> tuple[Array, ...]:
    """For each patch, the numbers of its functions. Glued and collapsed ones share theirs."""
    ranges = slices(int(np.prod(shape)) for shape in shapes)
    local = [np.arange(r.start, r.stop).reshape(s) for r, s in zip(ranges, shapes, strict=True)]
    same = [np.zeros((2, 0), int)]
    for interface in domain.interfaces:
        ours, theirs = (np.asarray(face(local[patch], side)) for patch, side in interface[:2])
        same.append(np.stack([ours.ravel(), interface.aligned(theirs).ravel()]))
    for (patch, side), axes in domain._collapsed.items():
        ours = face(local[patch], side)
        same += [np.stack([ours.ravel(), np.roll(ours, 1, axis).ravel()]) for axis in axes]
    pairs, total = np.hstack(same).astype(np.intc), ranges[-1].stop
    graph = sp.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), (total, total))
    labels = frozen(connected_components(graph, directed=False)[1])
    return tuple(labels[r].reshape(shape) for r, shape in zip(ranges, shapes, strict=True))


def gather(numbers: Sequence[Array], size: int) -> Sparse:
    """The matrix that picks these entries from a vector, and 0 for a number of −1."""
    columns = np.concatenate([block.ravel() for block in numbers])
    starts = np.append(0, np.cumsum(columns >= 0))
    return sp.csr_array((np.ones(starts[-1]), columns[columns >= 0], starts), (len(columns), size))
