"""``L u = f`` for a right-hand side of low rank, by projection onto a rational Krylov space.

The space grows from ``(K + σM)⁻¹`` of the residual's directions, for a few real poles ``σ``. On it
the system falls apart into one tiny recurrence over the slabs for each mode.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.rules import invert
from stops.spacetime.accuracy import (
    MARGIN,
    Extent,
    ShiftedSolves,
    Verdict,
    extent_of,
    likely_error,
)
from stops.spacetime.low_rank import Directions, LowRank
from stops.spacetime.periodic import System
from stops.spacetime.reduced_basis import ReducedBasis

FIRST_POLE = 0.4  # as a share of the largest time eigenvalue
DECADES_PER_POLE = 2  # of eigenvalues that one pole serves
MOST_POLES = 3

FIRST_STEPS = 8  # before the first check of the residual
MOST_STEPS = 12  # between two checks
OVERSHOOT = 1.1  # steps are cheaper than checks, so a few too many are taken
SLOWEST_GAIN = 0.1  # the logarithm of the least gain between two checks that is reckoned with
STALL_CHECKS = 4  # the iteration has stalled if so many checks in a row ...
STALL_FACTOR = 0.7  # ... have not lowered the residual by this factor
REFINED_PASSES = 3  # of the small solve, once rtol is not enough: its slow modes may be inexact
NEGLIGIBLE_SHARE = 0.2  # of the target, in directions of the residual that get no new vectors


class TooManyVectors(Exception):
    """The basis outgrew its budget, so another method is cheaper."""


@dataclass(frozen=True)
class Goal:
    """When to stop."""

    #: The bound on the relative residual.
    rtol: float
    #: For the extent of the solution, the bound on its error.
    allowed: Callable[[Extent], float]
    #: The size of the basis at which to give up.
    most_vectors: float = math.inf


class Projected(NamedTuple):
    """A solution that meets ``rtol``. Its error is as small as was asked, if rounding allows."""

    values: LowRank
    residuals: list[float]
    verdict: Verdict
    solves: ShiftedSolves  # by which it was judged


class Projector:
    """One system and one right-hand side, on a basis that may have served another before.

    ``solver(σ)`` is ``(K + σM)⁻¹``. Without ``poles``, they follow the slabs and the basis.
    """

    def __init__(
        self,
        L: System,
        F: LowRank,
        basis: ReducedBasis,
        solver: Callable[[float], Operator],
        adjoint: bool = False,
        poles: Sequence[float] | None = None,
    ) -> None:
        self.L = L
        self.F = F
        self.basis = basis
        self.solver = solver
        self.adjoint = adjoint
        self.given_poles = poles
        self.lowest = math.inf  # of the eigenvalues on the basis
        self.U = LowRank(F.time[:, :0], F.space[:0])
        self.residual = F
        self.passes = 1
        self.used_poles = self.poles

    def run(self, goal: Goal, first_steps: int = FIRST_STEPS) -> Projected:
        """Enlarge the basis until the goal is met."""
        directions = self.F.directions()
        scale = directions.norm
        history = [1.0 if scale else 0.0]
        target = goal.rtol
        steps = first_steps
        while scale:
            size_before = len(self.basis)
            self._enlarge(directions, NEGLIGIBLE_SHARE * target * scale, steps, goal.most_vectors)
            directions = self._solve()
            if directions.norm <= target * scale and self.basis.add_constant():
                directions = self._solve()
            history.append(directions.norm / scale)
            is_stuck = _has_stalled(history) or (steps > 0 and len(self.basis) == size_before)
            if history[-1] <= target or (is_stuck and history[-1] <= goal.rtol):
                verdict = self._verdict()
                allowed = goal.allowed(verdict.extent)
                if verdict.error <= allowed or is_stuck or not history[-1]:
                    return self._result(history, verdict)
                self.passes = REFINED_PASSES
                target = MARGIN * history[-1] * allowed / verdict.error
            elif is_stuck:
                raise self._failure(history, goal.rtol)
            needed = _steps_to_reach(target, history[-2], history[-1], steps or FIRST_STEPS)
            steps = int(np.clip(needed, len(self.poles), MOST_STEPS))
        return self._result(history, Verdict(0, Extent(0, 0)))

    @property
    def poles(self) -> Sequence[float]:
        """A few real ones, spread over the rates at which the solution can change."""
        if self.given_poles is not None:
            return self.given_poles
        slabs = set(self.L.timeline.slabs)
        top = FIRST_POLE * max(abs(slab.eigenvalues()).max() for slab in slabs)
        bottom = max(self.lowest, 1 / self.L.memory) or top
        decades = math.floor(math.log10(max(top / bottom, 1)))
        count = min(MOST_POLES, 1 + decades // DECADES_PER_POLE)
        return [float(top / 10**exponent) for exponent in np.linspace(0, decades, count)]

    def _enlarge(self, residual: Directions, negligible: float, steps: int, most: float) -> None:
        self.used_poles = self.poles
        block = residual.rows[residual.sizes > negligible / len(residual.sizes)]
        for pole in islice(cycle(self.used_poles), steps):
            block = self.basis.extend((self.solver(pole) @ block.T).T)
            if len(self.basis) > most:
                raise TooManyVectors

    def _solve(self) -> Directions:
        """Galerkin's solution, by the same ``L`` on the modes of the basis, and its residual."""
        basis, F = self.basis, self.F
        modes = basis.modes()
        self.lowest = modes.eigenvalues.min(initial=math.inf)
        small_inverse = invert(self.L.on(modes.pencil), InverseOptions())
        small_inverse = small_inverse.H if self.adjoint else small_inverse
        in_time = self.L.in_time.adjoint() if self.adjoint else self.L.in_time
        self.U = LowRank(np.zeros((len(F.time), len(basis))), basis.V)
        self.residual = F
        for _ in range(self.passes):
            load = self.residual.time @ (self.residual.space @ basis.V.T @ modes.Q)
            by_mode: Array = small_inverse @ load.ravel()
            self.U = LowRank(self.U.time + by_mode.reshape(load.shape) @ modes.Q.T, basis.V)
            self.residual = F - in_time.times(self.U.time, basis.images)
        return self.residual.directions()

    def _shifted_solves(self) -> ShiftedSolves:
        lowest = max(self.lowest, 0) if len(self.basis) else 0
        return ShiftedSolves(self.solver, self.used_poles, lowest)

    def _verdict(self) -> Verdict:
        error = likely_error(self.L.timeline, [self.residual], self._shifted_solves())
        return Verdict(error, extent_of(self.U))

    def _result(self, history: list[float], verdict: Verdict) -> Projected:
        values = LowRank(self.U.time, self.U.space.copy())
        return Projected(values, history, verdict, self._shifted_solves())

    def _failure(self, history: list[float], rtol: float) -> ConvergenceError:
        hint = "; is the mass matrix singular?" if self.basis.met_massless_vector else ""
        return ConvergenceError(
            f"projection did not converge: with {len(self.basis)} vectors the relative residual "
            f"stalls at {history[-1]:.2e}, and rtol is {rtol:.2e}{hint}",
            Result(self.U.full(), len(history) - 1, np.array(history)),
        )


def _steps_to_reach(target: float, before: float, now: float, steps_taken: int) -> float:
    """How many more steps the present rate of convergence needs."""
    gained = max(math.log(before / now), SLOWEST_GAIN)
    missing = math.log(now / target)
    return OVERSHOOT * steps_taken * missing / gained + 1


def _has_stalled(history: Sequence[float]) -> bool:
    earlier = history[1:-STALL_CHECKS]
    return bool(earlier) and min(history[-STALL_CHECKS:]) > STALL_FACTOR * min(earlier)
