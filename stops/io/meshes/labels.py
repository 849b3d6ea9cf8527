"""The numbers by which a file calls its nodes or elements. They may have gaps of any size."""

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError

DENSE = 8  # labels up to this many times their count are found in a table, faster than by search


class Labels:
    """Finds the places of labels in the given array, where places count on from ``first``.

    ``thing`` is what has the labels, for a message.
    """

    def __init__(self, labels: Array, thing: str, first: int = 0) -> None:
        order = np.argsort(labels, kind="stable")
        self.thing = thing
        self.rising = labels[order]
        self.places = first + order
        repeated = self.rising[1:][np.diff(self.rising) == 0]
        if len(repeated):
            raise GeometryError(f"{thing} {repeated[0]} is defined twice")
        self.table: Array | None = None
        if len(labels) and self.rising[0] >= 0 and self.rising[-1] <= DENSE * len(labels):
            self.table = np.full(self.rising[-1] + 2, -1)
            self.table[self.rising] = self.places

    def find(self, wanted: Array) -> Array:
        """The places, with -1 for unknown labels."""
        if self.table is not None:
            return np.asarray(self.table[np.clip(wanted, -1, len(self.table) - 1)])
        if not len(self.rising):
            return np.full(wanted.shape, -1)
        nearest = np.minimum(np.searchsorted(self.rising, wanted), len(self.rising) - 1)
        return np.where(self.rising[nearest] == wanted, self.places[nearest], -1)

    def require(self, wanted: Array) -> Array:
        """The places of labels that must all be known."""
        places = self.find(wanted)
        if (places < 0).any():
            raise GeometryError(f"{self.thing} {wanted[places < 0][0]} is used but not defined")
        return places

    def in_range(self, first: int, last: int, step: int) -> Array:
        """The places of the known labels among ``first, first + step, ..., last``."""
        start, end = np.searchsorted(self.rising, [first, last + 1])
        return np.asarray(self.places[start:end][(self.rising[start:end] - first) % step == 0])


def is_last_definition(labels: Array) -> Array:
    """For each place, whether its label does not come again."""
    is_last = np.zeros(len(labels), bool)
    is_last[len(labels) - 1 - np.unique(labels[::-1], return_index=True)[1]] = True
    return is_last
