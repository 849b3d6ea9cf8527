"""Which boxes overlap, among many of any size and shape."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array


class Boxes(NamedTuple):
    """The lowest and the highest corner of each box, both ``(n, d)``."""

    low: Array
    high: Array

    def at(self, index: Array | slice) -> "Boxes":
        """Some of these."""
        return Boxes(self.low[index], self.high[index])

    def widened(self, margins: Array) -> "Boxes":
        """With a margin around each."""
        return Boxes(self.low - margins[:, None], self.high + margins[:, None])


class BoxTree:
    """A balanced binary tree, in which each node has the box around its two children."""

    def __init__(self, boxes: Boxes) -> None:
        count, dim = boxes.low.shape
        depth = (count - 1).bit_length()
        centres = boxes.low + boxes.high
        order = np.arange(2**depth)  # numbers from ``count`` on fill the tree with empty boxes
        for level in range(depth):
            nodes = order.reshape(2**level, -1)
            own = centres[nodes % count]
            widest = np.ptp(own, axis=1).argmax(axis=1)
            along = own[np.arange(len(nodes)), :, widest]
            order = np.take_along_axis(nodes, along.argsort(axis=1), axis=1).ravel()
        self._order = order

        is_empty = (order >= count)[:, None]
        low = np.where(is_empty, np.inf, boxes.low[order % count])
        high = np.where(is_empty, -np.inf, boxes.high[order % count])
        self._levels = [Boxes(low, high)]
        while len(low) > 2:
            low = low.reshape(-1, 2, dim).min(axis=1)
            high = high.reshape(-1, 2, dim).max(axis=1)
            self._levels.insert(0, Boxes(low, high))

    def overlapping(self, boxes: Boxes) -> tuple[Array, Array]:
        """All pairs of one of these boxes and one of the tree that meet, as their numbers."""
        asked: Array = np.arange(len(boxes.low))
        nodes: Array = np.zeros_like(asked)
        for level in self._levels:
            if len(level.low) > 1:
                asked = np.repeat(asked, 2)
                nodes = (2 * nodes[:, None] + [0, 1]).ravel()
            meet = (boxes.low[asked] <= level.high[nodes]) & (level.low[nodes] <= boxes.high[asked])
            is_kept = meet.all(axis=1)
            asked = asked[is_kept]
            nodes = nodes[is_kept]
        return asked, self._order[nodes]
