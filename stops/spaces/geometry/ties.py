"""Sides of a boundary that lie against each other, though they share no functions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stops.core.arrays import Array
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet

TIED = np.inf  # the conductance of perfect contact
NOT_GIVEN = np.nan  # that of a contact for which the problem must give one


@dataclass(frozen=True, eq=False)
class Ties:
    """Pairs of sides, across whose common surface heat passes."""

    #: Of shape ``(2, n)``. The common surface is seen along the normal of the first.
    sides: Array
    #: How far apart the two sides of each pair may be.
    reach: Array
    conductances: Array
    #: The sides that are covered all over, and so are no part of the boundary.
    covered: EntitySet = NO_BOUNDARY

    def __len__(self) -> int:
        return len(self.reach)

    def at(self, which: Array) -> "Ties":
        """Some of the pairs."""
        return replace(
            self,
            sides=self.sides[:, which],
            reach=self.reach[which],
            conductances=self.conductances[which],
        )

    @cached_property
    def entities(self) -> EntitySet:
        """All of the sides."""
        return NO_BOUNDARY.with_indices(self.sides.ravel())

    @cached_property
    def partly_covered(self) -> EntitySet:
        """The sides on whose exposed parts boundary conditions act."""
        return self.entities - self.covered

    @property
    def at_rims(self) -> "Ties":
        """The pairs of which a side is covered in part."""
        return self.at(self.between(self.partly_covered, self.entities))

    def has(self, first: Array, second: Array) -> Array:
        """Whether each of some pairs of sides is among them, in this order."""
        places = np.searchsorted(self._rising_keys, _keys(first, second)).clip(max=len(self) - 1)
        return np.asarray(self._rising_keys[places] == _keys(first, second))

    def between(self, first: EntitySet, second: EntitySet) -> Array:
        """For each pair, whether it has a side in each of two sets."""
        in_first = np.isin(self.sides, first.indices)
        in_second = np.isin(self.sides, second.indices)
        return np.asarray((in_first & in_second[::-1]).any(axis=0))

    def reach_of(self, sides: Array) -> Array:
        """For each of some sides, the largest among its pairs."""
        reach = np.zeros(self.sides.max() + 1)
        np.maximum.at(reach, self.sides.ravel(), np.tile(self.reach, 2))
        return np.asarray(reach[sides])

    @cached_property
    def _rising_keys(self) -> Array:
        return np.sort(_keys(*self.sides))


def _keys(first: Array, second: Array) -> Array:
    return np.asarray(first.astype(np.int64) << 32 | second)


NO_TIES = Ties(np.empty((2, 0), int), np.empty(0), np.empty(0))
