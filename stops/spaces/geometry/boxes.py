"""Which boxes overlap, among many of any size and shape.

The boxes are the leaves of a balanced binary tree, in which each node has the box around its two
children. A ``BoxTree`` is asked for any other boxes. ``overlapping`` descends two trees at once.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array

PAIRS = 2**15  # that descend together, which bounds the memory
# The four pairs of children, each the first (0) or the second (1), of a left and a right node.
LEFT_CHILDREN = np.array([0, 0, 1, 1])
RIGHT_CHILDREN = np.array([0, 1, 0, 1])


class Boxes(NamedTuple):
    """The lowest and highest corners ``(n, k)`` of boxes along the axes."""

    low: Array
    high: Array

    @property
    def widths(self) -> Array:
        """The length of each box along each axis."""
        return np.asarray(self.high - self.low)

    def at(self, numbers: Array) -> "Boxes":
        """The boxes with these numbers."""
        return Boxes(self.low.take(numbers, axis=0), self.high.take(numbers, axis=0))

    def widened(self, margins: Array) -> "Boxes":
        """The boxes, each with its own margin all around."""
        return Boxes(self.low - margins[:, None], self.high + margins[:, None])


def around(points: Array) -> Boxes:
    """The box around each group of points ``(n, few, k)``. NumPy is slow to reduce a short axis."""
    layers = points.swapaxes(0, 1)
    return Boxes(reduce(np.minimum, layers), reduce(np.maximum, layers))


class BoxTree:
    """Finds which of its boxes meet other boxes."""

    def __init__(self, boxes: Boxes) -> None:
        self._order = _leaves((boxes.low + boxes.high) / 2)
        self._levels = _levels(boxes, self._order)

    def overlapping(self, boxes: Boxes) -> tuple[Array, Array]:
        """The numbers ``i`` and ``j`` for which ``boxes[i]`` meets the tree's box ``j``."""
        asked: Array = np.arange(len(boxes.low))
        nodes: Array = np.zeros_like(asked)
        for depth, level in enumerate(self._levels):
            if depth > 0:
                asked = np.repeat(asked, 2)
                nodes = np.ravel(2 * nodes[:, None] + [0, 1])
            meet = _meet(boxes.at(asked), level.at(nodes))
            asked = asked[meet]
            nodes = nodes[meet]
        return asked, self._order[nodes]


def overlapping(left: Boxes, right: Boxes, places: Array) -> Iterator[tuple[Array, Array]]:
    """Chunks of numbers ``i`` and ``j`` for which ``left[i]`` meets ``right[j]``.

    Both boxes of one number are about ``places[i]``, by which the tree groups them.
    """
    order = _leaves(places)
    left_levels = _levels(left, order)
    right_levels = _levels(right, order)
    root = np.zeros(1, np.intp)
    pending = [(0, root, root)]
    while pending:
        depth, i, j = pending.pop()
        meet = _meet(left_levels[depth].at(i), right_levels[depth].at(j))
        if depth == len(left_levels) - 1:
            yield order[i[meet]], order[j[meet]]
            continue
        i = np.ravel(2 * i[meet, None] + LEFT_CHILDREN)
        j = np.ravel(2 * j[meet, None] + RIGHT_CHILDREN)
        for start in range(0, len(i), PAIRS):
            pending.append((depth + 1, i[start : start + PAIRS], j[start : start + PAIRS]))


def _meet(ours: Boxes, theirs: Boxes) -> Array:
    return np.asarray(((ours.low <= theirs.high) & (theirs.low <= ours.high)).all(axis=1))


def _leaves(places: Array) -> Array:
    """The places' numbers in an order that halves each group along its widest direction.

    Spare leaves, which have numbers beyond the places', fill it up to a power of two.
    """
    depth = (len(places) - 1).bit_length()
    coordinates = np.resize(places, (2**depth, places.shape[1])).T.copy()
    order: Array = np.arange(2**depth)
    for level in range(depth):
        order = order.reshape(2**level, -1)
        x = coordinates.take(order, axis=1)
        widest = np.ptp(x, axis=2).argmax(axis=0)
        halves = np.argpartition(x[widest, np.arange(len(order))], order.shape[1] // 2, axis=1)
        order = np.take_along_axis(order, halves, axis=1)
    return order.ravel()


def _levels(boxes: Boxes, order: Array) -> list[Boxes]:
    """From the root to the leaves, the boxes around each group. Spare leaves are empty."""
    spare = ((0, len(order) - len(boxes.low)), (0, 0))
    low = np.pad(boxes.low, spare, constant_values=np.inf)[order]
    high = np.pad(boxes.high, spare, constant_values=-np.inf)[order]
    levels = [Boxes(low, high)]
    while len(low) > 1:
        low = np.minimum(low[::2], low[1::2])
        high = np.maximum(high[::2], high[1::2])
        levels.append(Boxes(low, high))
    return levels[::-1]
