"""How much a small residual can hide where the rows of ``L`` differ widely in size.

A thin layer, a huge transfer coefficient or strongly graded slabs let a few rows dominate the
right-hand side. A residual that is small against that may still be large in the other rows.
"""

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np

from stops.operators.arrays import Array, divide
from stops.operators.base import Operator
from stops.spacetime.low_rank import LowRank
from stops.spacetime.system import SpaceTime

SLACK = 1e3  # by this factor the residual of the evenly scaled rows may exceed rtol


def magnification(
    L: SpaceTime,
    f: Array | LowRank,
    slabs: range | None = None,
    collect: Callable[[Array], list[Array]] = lambda mine: [mine],
) -> float:
    """The most by which a relative residual grows when all rows are scaled to one size.

    On several ranks, ``f`` has the given slabs, and ``collect`` gets every rank's numbers.
    """
    row_sizes, mine = cache(_row_sizes), np.zeros(3)

    @cache
    def scaling(h: float, M: Operator, K: Operator) -> tuple[Array, ...]:
        """The rows' weights, and small matrices that stand for the factor in space."""
        weights = divide(1, row_sizes(M) + h * row_sizes(K))
        if not isinstance(f, LowRank):
            return weights, np.empty(0), np.empty(0)
        return weights, *(
            np.transpose(np.linalg.qr((f.space * w).T, mode="r")) for w in (1, weights)
        )

    start = 0
    for n in range(len(L._time)) if slabs is None else slabs:
        slab = L._time._slabs[n]
        weights, plain, weighted = scaling(slab.h, L._masses[n], L._stiffnesses[n])
        if isinstance(f, LowRank):
            rows = f.time[start : (start := start + slab.size)]
            pair = rows @ plain, rows @ weighted
        else:
            rows = f[start : (start := start + slab.size * len(weights))].reshape(slab.size, -1)
            pair = rows, rows * weights
        mine = np.maximum(mine, [abs(each).max(initial=0) for each in (weights, *pair)])
    weight, plain_size, weighted_size = np.max(collect(mine), axis=0)
    return max(1.0, float(divide(weight * plain_size, weighted_size)))


def warn_if_hidden(factor: float, residual: float, rtol: float) -> None:
    if factor * residual > max(1e-3, SLACK * rtol):
        warnings.warn(
            f"the equations differ in size by a factor of {factor:.0e}, so a relative residual of "
            f"{residual:.0e} may hide large errors; lower rtol, or use method='march'",
            RuntimeWarning,
            stacklevel=2,
        )


def _row_sizes(A: Operator) -> Array:
    """The norms of the rows, roughly, from products alone."""
    probes = np.random.default_rng(0).uniform(-1, 1, (A.shape[1], 6))
    return np.asarray(abs(A @ probes).max(axis=1))
