"""``L u = f`` for a right-hand side of low rank, by projection onto a rational Krylov space.

The space grows from ``(K + σM)⁻¹`` of the residual's directions, for a few real shifts ``σ``, the
poles. This module has what ``accurate_projection`` and ``rough_projection`` share.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stops.operators.base import Operator
from stops.spacetime.accuracy import AlgebraicError, ShiftedSolves, ValueRange
from stops.spacetime.low_rank import LowRank
from stops.spacetime.reduction.galerkin import Galerkin
from stops.spacetime.time_slabs import Steps

FIRST_POLE = 0.4  # as a share of the largest time eigenvalue
STALL_FACTOR = 0.7  # an iteration has stalled if several checks have not gained this factor


class TooManyVectors(Exception):
    """The basis outgrew its budget, so another method is cheaper."""


@dataclass(frozen=True)
class StoppingCriterion:
    """When to stop."""

    #: The bound on the relative residual.
    rtol: float
    #: For the value_range of the solution, the bound on its error.
    allowed: Callable[[ValueRange], float]
    #: The size of the basis at which to give up.
    most_vectors: float = math.inf


class Projected(NamedTuple):
    """A solution that meets ``rtol``. Its error is as small as was asked, if rounding allows."""

    values: LowRank
    residuals: list[float]
    verdict: AlgebraicError
    solves: ShiftedSolves  # by which it was judged


class Projector:
    """It enlarges the basis of a Galerkin system. ``solver(σ)`` is ``(K + σM)⁻¹``.

    Without given ``poles``, a subclass chooses them from the slabs and the basis as it grows.
    """

    def __init__(
        self,
        galerkin: Galerkin,
        solver: Callable[[float], Operator],
        poles: Sequence[float] | None = None,
    ) -> None:
        self.galerkin = galerkin
        self.solver = solver
        self.given_poles = poles

    @property
    def poles(self) -> Sequence[float]:
        """The shifts for the next solves."""
        return self._chosen_poles() if self.given_poles is None else self.given_poles

    def run(self, goal: StoppingCriterion) -> Projected:
        """Enlarge the basis until the goal is met."""
        raise NotImplementedError

    def _chosen_poles(self) -> list[float]:
        raise NotImplementedError


def has_stalled(history: Sequence[float], checks: int) -> bool:
    """Whether so many of the last residuals are hardly below the earlier ones."""
    earlier = history[1:-checks]
    return bool(earlier) and min(history[-checks:]) > STALL_FACTOR * min(earlier)


def highest_pole(steps: Steps) -> float:
    """The pole for the fastest changes that these slabs can follow."""
    return FIRST_POLE * float(max(abs(slab.eigenvalues()).max() for slab in set(steps.slabs)))
