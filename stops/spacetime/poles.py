"""The poles: real shifts ``σ`` for which ``K + σM`` is solved in place of a slab's complex ones.

A solve with a pole ``σ`` brings out the modes that decay at rates near ``σ``. Projection grows its
basis from such solves, and the estimate of the algebraic error uses them too.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.convert import as_operator
from stops.solvers.fallback import inexact_inverse
from stops.solvers.shifted import Shifted, is_inexact
from stops.spacetime.system import Pencil
from stops.spacetime.time_slabs import Steps

HIGHEST_POLE = 0.4  # as a share of the largest time eigenvalue
WIDE_SPACING = 300  # the ratio of two poles, where each costs a factorisation
CLOSE_SPACING = 50  # where they cost little, or where an estimate depends on their nearness
SINGLE_REACH = 0.25  # of the spacing: the ratio of rates that one pole serves, as it gets all steps
INEXACT_ERROR = 0.15  # of an inexact solve: more vectors do better than more accurate ones


class PoleSolvers:
    """``(K + σM)⁻¹`` for each pole ``σ``, set up when it is first asked for.

    By default, the ``spacing`` of the poles suits the solver.
    """

    def __init__(self, pencil: Pencil, shifted: Shifted, spacing: float | None = None) -> None:
        self.pencil = pencil
        self.shifted = shifted
        #: Whether the solver is meant for solves that are right to a few digits only.
        self.are_inexact = is_inexact(shifted)
        self.spacing = spacing or (CLOSE_SPACING if self.are_inexact else WIDE_SPACING)
        self._solvers: dict[float, Operator] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy makes its own factorisations."""
        return type(self), (self.pencil, self.shifted, self.spacing)

    def __call__(self, pole: float) -> Operator:
        if pole not in self._solvers:
            self._solvers[pole] = as_operator(self.shifted(*self.pencil, pole))
        return self._solvers[pole]

    @property
    def poles(self) -> list[float]:
        """Those that are set up."""
        return list(self._solvers)

    def inexact(self, pole: float, error: float = INEXACT_ERROR) -> Operator:
        """The same solver. If it iterates by our choice, it stops at about this relative error."""
        return inexact_inverse(self(pole), error)

    def poles_between(self, slowest: float, fastest: float, upward: bool = False) -> list[float]:
        """Poles in geometric progression for these rates, starting at the fastest or ``upward``.

        Moving the other end further out only appends poles, so no set-up is ever wasted.
        """
        ratio = fastest / slowest
        is_one_enough = ratio < SINGLE_REACH * self.spacing
        count = 1 if is_one_enough else 1 + round(math.log(ratio, self.spacing))
        if upward:
            return [slowest * self.spacing**i for i in range(count)]
        return [fastest / self.spacing**i for i in range(count)]


def highest_pole(time: Steps) -> float:
    """The pole for the fastest changes that these slabs can follow."""
    rates = (abs(kind.reference.eigenvalues()).max() / kind.lengths.min() for kind in time.kinds)
    return HIGHEST_POLE * float(max(rates))


def nearest_poles(time: Steps, poles: Sequence[float]) -> Array:
    """For each time function, the number of the pole that is nearest to its slab's ``1 / h``."""
    return np.asarray(abs(np.log(rates_of(time)[:, None] / poles)).argmin(axis=1))


def rates_of(time: Steps) -> Array:
    """For each time function, its slab's ``1 / h``."""
    rates = np.empty(time.size)
    for reference, _, lengths, functions in time.kinds:
        rates[functions] = 1 / (reference.h * lengths[:, None])
    return rates
