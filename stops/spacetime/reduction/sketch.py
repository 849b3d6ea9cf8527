"""The size and the directions of a factored residual, from a count sketch in space."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.spacetime.low_rank import combine_rows
from stops.spacetime.reduction.galerkin import Galerkin

BUCKETS = 256  # into which the entries are summed with random signs; they tell a norm to about 5%
LEADING = 0.03  # of the first direction's size: smaller ones wait for a later look


class ResidualSketch:
    """Of the latest residual of a Galerkin system, whose basis only grows."""

    def __init__(self, galerkin: Galerkin) -> None:
        self._galerkin = galerkin
        size = galerkin.basis.pencil.size
        random = np.random.default_rng(0)
        signs = random.choice([-1.0, 1.0], size)
        buckets = random.integers(BUCKETS, size=size) if size > BUCKETS else np.arange(size)
        self._sums = sp.csc_array((signs, buckets, np.arange(size + 1)), (min(BUCKETS, size), size))
        self._rows_of_terms: dict[int, list[Array]] = {}

    def in_time(self) -> Array:
        """The residual's factors in time."""
        return np.hstack([term.time for term in self._galerkin.residual])

    def in_space(self) -> Array:
        """The sketches of its factors in space, of which few are new."""
        rows: list[Array] = []
        for i, term in enumerate(self._galerkin.residual):
            known = self._rows_of_terms.setdefault(i, [])
            known += [self._sums @ row for row in term.space[len(known) :]]
            rows += known
        return np.array(rows)

    def norm(self) -> float:
        return float(la.norm((self._galerkin.in_orthonormal_time @ self.in_space()).ravel()))

    def leading_directions(self, negligible: float, share: float = LEADING) -> Array:
        """Those in space, as rows: the first, and those above both bounds."""
        R = self._galerkin.in_orthonormal_time
        U, sizes, _ = np.linalg.svd(R @ self.in_space(), full_matrices=False)
        is_leading = sizes >= min(max(negligible, share * sizes[0]), sizes[0])
        weights = U[:, is_leading].T @ R
        return combine_rows(weights, [term.space for term in self._galerkin.residual])
