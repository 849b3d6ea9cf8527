"""A small basis in space that grows, the pencil on it, and its maximum norm from a few DOFs."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from stops.core.arrays import Array
from stops.spacetime.low_rank import column_chunks
from stops.spacetime.system import Pencil

FIRST_RESERVE = 2**27  # numbers in each array of vectors; unused, they cost only address space
FIRST_CAPACITIES = (32, 128)  # the least and the most vectors; it doubles whenever it runs out
KERNEL = 1e-12  # the image of a vector in the kernel, relative to that of an oscillating one
MASSLESS = 1e-10  # the cosine between v and M v, below which M is as good as singular
SURVIVING = 0.5  # of a new vector's norm in a second orthogonalisation, or it was rounding only

EVENLY_SPREAD = 4000  # DOFs that are monitored from the start; in a smaller space all are
OVERLOOKED = 1.05  # times the largest monitored entry, from which on another one counts as missed
ROWS_AT_ONCE = 256  # combinations that are expanded together


class Modes(NamedTuple):
    """The pencil on a basis is diagonal in the combinations that are the columns of ``Q``."""

    eigenvalues: Array
    Q: Array


class ReducedBasis:
    """M-orthonormal rows ``V``, with their products ``MV`` and ``KV``.

    If constants are in the kernel of ``K``, it starts with them.
    """

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        self.met_massless_vector = False
        capacity = np.clip(FIRST_RESERVE // max(pencil.size, 1), *FIRST_CAPACITIES)
        self._arrays = [np.empty((capacity, pencil.size)) for _ in range(3)]
        self._set_size(0)
        self._projected_K = np.empty((0, 0))
        self._has_constant = False
        constant = np.ones(pencil.size)
        oscillating = np.resize([1.0, -1, 0], pencil.size)
        if la.norm(pencil.K @ constant) <= KERNEL * la.norm(pencil.K @ oscillating):
            self.add_constant()

    def add_constant(self) -> bool:
        """Add the constant, which balances the heat exactly, and return whether it was missing."""
        size_before = len(self)
        if not self._has_constant:
            self.extend(np.ones((1, self.pencil.size)))
            self._has_constant = True
        return len(self) > size_before

    def __len__(self) -> int:
        return len(self.V)

    def modes(self) -> Modes:
        """The eigenpairs of ``V K Vᵀ``, rising."""
        known = len(self._projected_K)
        self._projected_K = np.pad(self._projected_K, (0, len(self) - known))
        self._projected_K[known:] = self.V[known:] @ self.KV.T  # eigh reads the lower triangle
        return Modes(*np.linalg.eigh(self._projected_K))

    def extend(self, rows: Array) -> Array:
        """Add what is new in these rows, and return ``M`` times the additions."""
        start = len(self)
        for row in rows:
            if len(self) < self.pencil.size:
                self._add_if_new(row / (abs(row).max(initial=0) or 1))
        self.KV[start:] = (self.pencil.K @ self.V[start:].T).T
        return np.asarray(self.MV[start:])

    def _add_if_new(self, v: Array) -> None:
        once = v - (self.MV @ v) @ self.V
        twice = once - (self.MV @ once) @ self.V
        if not la.norm(twice) > SURVIVING * la.norm(once):
            return
        image = self.pencil.M @ twice
        square = twice @ image
        if square > MASSLESS * la.norm(twice) * la.norm(image):
            self._append(twice / math.sqrt(square), image / math.sqrt(square))
        else:
            self.met_massless_vector = True

    def _append(self, v: Array, image: Array) -> None:
        count = len(self)
        if count == len(self._arrays[0]):
            self._double_capacity()
        self._set_size(count + 1)
        self.V[count] = v
        self.MV[count] = image

    def _double_capacity(self) -> None:
        """For one array after the other, so that only one is ever held twice."""
        count = len(self)
        for i in range(len(self._arrays)):
            larger = np.empty((2 * count, self.pencil.size))
            larger[:count] = self._arrays[i]
            self._arrays[i] = larger
            self._set_size(count)

    def _set_size(self, count: int) -> None:
        """Let ``V``, ``MV`` and ``KV`` be so many rows of the arrays that are reserved for them."""
        self.V, self.MV, self.KV = (array[:count] for array in self._arrays)


class MonitoredDofs:
    """The DOFs from which the maximum norm of a combination of the basis is taken.

    They are an even sample of all, and those at which peaks have been found.
    """

    def __init__(self, basis: ReducedBasis) -> None:
        self.basis = basis
        size = basis.pencil.size
        self.unknowns = np.arange(0, size, max(1, size // EVENLY_SPREAD))
        self._vectors_seen = 0

    def entries(self) -> Array:
        """The monitored entries of each vector of the basis, which include its extremes."""
        new = self.basis.V[self._vectors_seen :]
        self._vectors_seen = len(self.basis)
        self.unknowns = np.union1d(self.unknowns, [new.argmin(axis=1), new.argmax(axis=1)])
        return np.asarray(self.basis.V[:, self.unknowns])

    def has_missed(self, weights: Array, negligible: float) -> bool:
        """Whether any of these combinations peaks elsewhere. Such DOFs get monitored."""
        V = self.basis.V
        if len(self.unknowns) == V.shape[1]:
            return False
        monitored = V[:, self.unknowns]
        missed = []
        for rows in np.array_split(weights, 1 + len(weights) // ROWS_AT_ONCE):
            bounds = np.maximum(OVERLOOKED * abs(rows @ monitored).max(axis=1), negligible)
            for chunk in column_chunks(V.shape[1]):
                sizes = abs(rows @ V[:, chunk])
                missed.append(chunk.start + sizes[sizes.max(axis=1) > bounds].argmax(axis=1))
        places = np.concatenate(missed)
        self.unknowns = np.union1d(self.unknowns, places)
        return bool(len(places))
