"""Parts of a domain, which every space on that domain understands alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, distinct


@dataclass(frozen=True)
class Part:
    """Some pieces of a domain, or of its boundary.

    The pieces of a spline domain are its patches, and their sides. Those of a mesh are its cells,
    and their facets. A geometry numbers them, and a space may divide them further.
    """

    packed: bytes  # the numbers of the pieces, in a form that makes a part a key for caches
    on_boundary: bool

    @classmethod
    def of(cls, pieces: ArrayLike, *, on_boundary: bool) -> Self:
        return cls(distinct(np.asarray(pieces, np.intp)).tobytes(), on_boundary)

    @property
    def pieces(self) -> Array:
        """The numbers of the pieces, in rising order."""
        return np.frombuffer(self.packed, np.intp)

    def with_pieces(self, pieces: ArrayLike) -> Self:
        """The part of the same kind that has these pieces."""
        return self.of(pieces, on_boundary=self.on_boundary)

    def __len__(self) -> int:
        return len(self.pieces)

    def __or__(self, other: Self) -> Self:
        return self.with_pieces(np.concatenate([self.pieces, other.pieces]))

    def __and__(self, other: Self) -> Self:
        return self.with_pieces(np.intersect1d(self.pieces, other.pieces, assume_unique=True))

    def __sub__(self, other: Self) -> Self:
        return self.with_pieces(np.setdiff1d(self.pieces, other.pieces, assume_unique=True))

    def __repr__(self) -> str:
        return f"Part({len(self)} pieces of the {'boundary' if self.on_boundary else 'domain'})"


NO_BOUNDARY = Part.of([], on_boundary=True)


def zones_of(count: int, sets: Iterable[Array]) -> Array:
    """Labels from 0 for ``count`` things, equal for those that are in just the same sets."""
    labels = np.zeros(count, int)
    unused = 1
    for members in sets:
        earlier, places = np.unique(labels[members], return_inverse=True)
        labels[members] = unused + places
        unused += len(earlier)
    return np.unique(labels, return_inverse=True)[1]
