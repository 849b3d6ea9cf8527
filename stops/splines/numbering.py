"""One number for each basis function of a multipatch space.

Users store vectors of coefficients, so the order is a promise: patch by patch, with the last
direction running fastest, and a shared function where it first occurs.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, components, read_only, slices
from stops.splines.multipatch import Multipatch
from stops.splines.topology import across, collapsed_pairs, face


def number(geometry: Multipatch, shapes: Sequence[tuple[int, ...]]) -> tuple[Array, ...]:
    """For each patch, the numbers of its functions. Glued and collapsed ones share theirs."""
    spans = slices(math.prod(shape) for shape in shapes)
    total = spans[-1].stop

    def by_patch(values: Array) -> tuple[Array, ...]:
        return tuple(values[span].reshape(shape) for span, shape in zip(spans, shapes, strict=True))

    unglued = by_patch(np.arange(total))
    none = np.zeros((2, 0), int)
    ours, theirs = np.hstack([none, *_identified(geometry, unglued)])
    return by_patch(read_only(components(total, ours, theirs)))


def _identified(geometry: Multipatch, unglued: Sequence[Array]) -> Iterator[Array]:
    """Arrays ``(2, n)`` of the patches' functions that are one function of the space."""
    for interface in geometry.interfaces:
        yield across(interface, unglued).reshape(2, -1)
    for (patch, side), axes in geometry.collapsed.items():
        yield from collapsed_pairs(face(unglued[patch], side), axes)


def flattened(numbers: Sequence[Array]) -> Array:
    """The entries of all these arrays, one after the other."""
    return np.concatenate([np.zeros(0, np.intc), *(block.ravel() for block in numbers)])


def gather(numbers: Sequence[Array], size: int) -> Sparse:
    """The matrix that picks these entries from a vector of this size."""
    columns = flattened(numbers)
    count = len(columns)
    return sp.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, size))
