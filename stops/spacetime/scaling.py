"""How much a small residual can hide where the rows of ``L`` differ widely in size.

A thin layer, a huge transfer coefficient or strongly graded slabs let a few rows dominate the
right-hand side. A residual that is small against that may still be large in the other rows.
"""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.operators.base import Operator
from stops.spacetime.low_rank import LowRank, Vector
from stops.spacetime.placement import IN_THIS_PROCESS, Placement
from stops.spacetime.system import Pencil, SpaceTime

SLACK = 1e3  # by this factor the residual of the evenly scaled rows may exceed rtol
HARMLESS = 1e-3  # a hidden relative residual below this is worth no warning
PROBES = 6  # random vectors whose images tell the sizes of the rows


class _Sizes(NamedTuple):
    """The largest entries on some slabs."""

    weight: float  # of those that scale the rows to one size
    plain: float  # of the right-hand side
    weighted: float  # of the right-hand side of the scaled rows


def magnification(L: SpaceTime, f: Vector, placement: Placement = IN_THIS_PROCESS) -> float:
    """The most by which a relative residual grows when all rows are scaled to one size."""
    own = placement.own(len(L.timeline))
    mine = np.max([_Sizes(0, 0, 0), *_slab_sizes(L, f, own)], axis=0)
    largest = _Sizes(*np.max(placement.collect(mine), axis=0))
    return max(1.0, float(divide(largest.weight * largest.plain, largest.weighted)))


def warn_if_hidden(factor: float, residual: float, rtol: float) -> None:
    """Warn if a relative residual, so magnified, is far from what was asked for."""
    if factor * residual > max(HARMLESS, SLACK * rtol):
        warnings.warn(
            f"the equations differ in size by a factor of {factor:.0e}, so a relative residual of "
            f"{residual:.0e} may hide large errors; lower rtol, or use method='march'",
            RuntimeWarning,
            stacklevel=2,
        )


def _slab_sizes(L: SpaceTime, f: Vector, slabs: range) -> Iterator[_Sizes]:
    row_sizes = cache(_row_sizes)

    @cache
    def row_weights(h: float, pencil: Pencil) -> Array:
        return divide(1, row_sizes(pencil.M) + h * row_sizes(pencil.K))

    @cache
    def in_space(h: float, pencil: Pencil) -> tuple[Array, Array]:
        """Small matrices with the norms of the factor in space, plain and weighted."""
        assert isinstance(f, LowRank)
        return _triangular(f.space), _triangular(f.space * row_weights(h, pencil))

    offset = L.unknowns(slabs).start
    for n in slabs:
        slab = L.timeline.slabs[n]
        weights = row_weights(slab.h, L.pencils[n])
        if isinstance(f, LowRank):
            in_time = f.time[L.timeline.functions(range(n, n + 1))]
            plain, weighted = (in_time @ factor for factor in in_space(slab.h, L.pencils[n]))
        else:
            plain = f[L.rows[n].start - offset : L.rows[n].stop - offset].reshape(slab.size, -1)
            weighted = plain * weights
        yield _Sizes(*(abs(each).max(initial=0) for each in (weights, plain, weighted)))


def _triangular(rows: Array) -> Array:
    return np.transpose(np.linalg.qr(rows.T, mode="r"))


def _row_sizes(A: Operator) -> Array:
    """The norms of the rows, roughly, from products alone."""
    probes = np.random.default_rng(0).uniform(-1, 1, (A.shape[1], PROBES))
    return np.asarray(abs(A @ probes).max(axis=1))
