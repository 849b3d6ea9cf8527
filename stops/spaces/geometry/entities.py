"""Sets of cells or facets, which every space on a domain understands alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, distinct


@dataclass(frozen=True)
class EntitySet:
    """Some entities of a domain, or of its boundary.

    The entities of a spline domain are its patches, and their sides. Those of a mesh are its cells,
    and their facets. A geometry numbers them, and a space may divide them further.
    """

    packed: bytes  # the indices, in a form that makes the set a key for caches
    on_boundary: bool

    @classmethod
    def of(cls, indices: ArrayLike, *, on_boundary: bool) -> Self:
        return cls(distinct(np.asarray(indices, np.intp)).tobytes(), on_boundary)

    @property
    def indices(self) -> Array:
        """The numbers of the entities, in rising order."""
        return np.frombuffer(self.packed, np.intp)

    def with_indices(self, indices: ArrayLike) -> Self:
        """The set of the same kind that has these entities."""
        return self.of(indices, on_boundary=self.on_boundary)

    def __len__(self) -> int:
        return len(self.indices)

    def __or__(self, other: Self) -> Self:
        return self.with_indices(np.concatenate([self.indices, other.indices]))

    def __and__(self, other: Self) -> Self:
        return self.with_indices(np.intersect1d(self.indices, other.indices, assume_unique=True))

    def __sub__(self, other: Self) -> Self:
        return self.with_indices(np.setdiff1d(self.indices, other.indices, assume_unique=True))

    def __repr__(self) -> str:
        return f"EntitySet({len(self)} of the {'boundary' if self.on_boundary else 'domain'})"


NO_BOUNDARY = EntitySet.of([], on_boundary=True)


def label_by_membership(count: int, sets: Iterable[Array]) -> Array:
    """Labels from 0 for ``count`` things, equal for those that are in just the same sets."""
    labels = np.zeros(count, int)
    unused = 1
    for members in sets:
        earlier, places = np.unique(labels[members], return_inverse=True)
        labels[members] = unused + places
        unused += len(earlier)
    return np.unique(labels, return_inverse=True)[1]
