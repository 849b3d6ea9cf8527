"""``L u = f`` for a right-hand side of low rank, by projection onto a rational Krylov space.

The space grows from ``(K + σM)⁻¹`` of the right-hand side's directions, for a few real poles
``σ``. On it the system falls apart into one tiny recurrence over the slabs for each mode.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import cycle, islice
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.convert import as_operator
from stops.operators.traits import is_real
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.rules import invert
from stops.solvers.shifted import Shifted, require_symmetric
from stops.spacetime.costs import (
    expected_vectors,
    has_positive_diagonal,
    spatial_solver,
    vector_budget,
)
from stops.spacetime.low_rank import LowRank, Vector, compressed
from stops.spacetime.method import Answer
from stops.spacetime.options import SolveOptions
from stops.spacetime.reduced_basis import Modes, ReducedBasis
from stops.spacetime.scaling import SLACK, magnification, warn_if_hidden
from stops.spacetime.system import SpaceTime

FIRST_POLE = 0.4  # as a share of the largest time eigenvalue
DECADES_PER_POLE = 2  # of eigenvalues that one pole serves
MOST_POLES = 3

FIRST_STEPS = 8  # before the first check of the residual
MOST_STEPS = 12  # between two checks
OVERSHOOT = 1.1  # steps are cheaper than checks, so a few too many are taken
SLOWEST_GAIN = 0.1  # the logarithm of the least gain between two checks that is reckoned with
STALL_CHECKS = 4  # the iteration has stalled if so many checks in a row ...
STALL_FACTOR = 0.7  # ... have not lowered the residual by this factor
NEGLIGIBLE_SHARE = 0.2  # of rtol, in directions of the residual that get no new vectors

COMPRESSION_SHARE = 0.25  # of rtol, that compressing a flat right-hand side may lose
SOLVES_PER_DIRECTION = 30  # of the right-hand side, roughly
FEWEST_PER_DIRECTION = 8  # vectors of the basis, so the budget bounds the rank worth finding
OVERDRAFT = 1.5  # a basis that has come this far beyond its budget is given up
TIGHTEST_RTOL = 1e-12  # that projection can be relied on to reach


class TooManyVectors(Exception):
    """The basis outgrew its budget, so another method is cheaper."""


class Projection:
    """The method, which keeps its factorisations from one right-hand side to the next."""

    def __init__(self, L: SpaceTime, options: SolveOptions) -> None:
        self.L = L
        self.options = options
        self._solvers: dict[float, Operator] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.L, self.options)

    def require_possible(self) -> None:
        """Refuse a system that cannot be projected."""
        if not self.L.shared:
            raise ValueError("projection needs the same mass and stiffness matrices on all slabs")
        require_symmetric(*self.L.shared, "projection", real=True)
        if not is_real(self.L):
            raise ValueError("projection needs real time matrices")
        if not has_positive_diagonal(self.L.shared.M):
            raise ValueError(
                "projection needs a positive definite mass matrix, and this one has a diagonal "
                "entry that is not positive; use method='march'"
            )

    def solve(self, f: Vector, adjoint: bool) -> Answer:
        """The answer, whatever it costs."""
        if _is_complex(f):
            raise ValueError("projection needs a real right-hand side")
        answer = self._within(math.inf, f, self.options.rtol, adjoint)
        warn_if_hidden(magnification(self.L, f), answer.residuals[-1], self.options.rtol)
        return answer

    @cached_property
    def budget(self) -> int:
        return vector_budget(self.L)

    def solve_if_cheap(self, f: Vector, adjoint: bool) -> Answer | None:
        """The answer, if projection finds it at less cost than marching."""
        if not self.budget or _is_complex(f):
            return None
        # Unlike marching it is only as good as its residual says, so bad scaling needs a lower one.
        rtol = self.options.rtol * min(1, SLACK / magnification(self.L, f))
        if rtol < min(self.options.rtol, TIGHTEST_RTOL):
            return None
        try:
            return self._within(self.budget, f, rtol, adjoint)
        except (TooManyVectors, ConvergenceError):
            return None

    def _within(self, budget: float, f: Vector, rtol: float, adjoint: bool) -> Answer:
        lost = 0 if isinstance(f, LowRank) else COMPRESSION_SHARE * rtol
        F = f if isinstance(f, LowRank) else self._compressed(f, lost, budget)
        if budget < math.inf and expected_vectors(F.singular_values(), rtol) > budget:
            raise TooManyVectors
        solves = SOLVES_PER_DIRECTION * F.rank
        shifted = self.options.inverse.shifted or spatial_solver(self.L, solves)

        def solver(pole: float) -> Operator:
            return self._solver(shifted, pole)

        return project(self.L, F, rtol - lost, solver, OVERDRAFT * budget, adjoint)

    def _compressed(self, f: Array, tolerance: float, budget: float) -> LowRank:
        matrix = f.reshape(self.L.timeline.size, -1)
        most = min(*matrix.shape, max(1, budget / FEWEST_PER_DIRECTION))
        F = compressed(matrix, tolerance, int(most))
        if F is None:
            raise TooManyVectors
        return F

    def _solver(self, shifted: Shifted, pole: float) -> Operator:
        if pole not in self._solvers:
            self._solvers[pole] = as_operator(shifted(*self.L.pencils[0], pole))
        return self._solvers[pole]


def project(
    L: SpaceTime,
    F: LowRank,
    rtol: float,
    solver: Callable[[float], Operator],
    most: float,
    adjoint: bool,
) -> Answer:
    """The solution in factored form. ``solver(σ)`` is ``(K + σM)⁻¹``."""
    in_time = L.in_time.adjoint() if adjoint else L.in_time
    residual = F.directions()
    scale = residual.norm
    if not scale:
        zero = LowRank(F.time[:, :0], F.space[:0])
        return Answer(zero, "projection", np.zeros(1))
    basis = ReducedBasis(L.pencils[0])
    poles = _poles(L, lowest_in_space=math.inf)
    steps = FIRST_STEPS
    history = [1.0]
    while True:
        size_before = len(basis)
        negligible = NEGLIGIBLE_SHARE * rtol * scale / len(residual.sizes)
        block = residual.rows[residual.sizes > negligible]
        for pole in islice(cycle(poles), steps):
            block = basis.extend((solver(pole) @ block.T).T)
            if len(basis) > most:
                raise TooManyVectors

        modes = basis.modes()
        U = _solution_on(basis, modes, L, F, adjoint)
        residual = (F - in_time.times(U.time, basis.images)).directions()
        history.append(residual.norm / scale)
        if history[-1] <= rtol:
            return Answer(LowRank(U.time, U.space.copy()), "projection", np.array(history))
        if len(basis) == size_before or _has_stalled(history):
            raise ConvergenceError(
                f"projection did not converge: with {len(basis)} vectors the relative residual "
                f"stalls at {history[-1]:.2e}, and rtol is {rtol:.2e}"
                + ("; is the mass matrix singular?" if basis.met_massless_vector else ""),
                Result(U.full(), len(history) - 1, np.array(history)),
            )
        poles = _poles(L, lowest_in_space=modes.eigenvalues.min(initial=math.inf))
        needed = _steps_to_reach(rtol, history[-2], history[-1], steps)
        steps = int(np.clip(needed, len(poles), MOST_STEPS))


def _solution_on(
    basis: ReducedBasis, modes: Modes, L: SpaceTime, F: LowRank, adjoint: bool
) -> LowRank:
    """Galerkin's solution, by the same ``L`` on the modes of the basis."""
    small = SpaceTime.with_one_pencil(L.timeline, modes.pencil)
    load = F.time @ (F.space @ basis.V.T @ modes.Q)
    small_inverse = invert(small, InverseOptions())
    by_mode = (small_inverse.H if adjoint else small_inverse) @ load.ravel()
    return LowRank(by_mode.reshape(load.shape) @ modes.Q.T, basis.V)


def _steps_to_reach(rtol: float, before: float, now: float, steps_taken: int) -> float:
    """How many more steps the present rate of convergence needs."""
    gained = max(math.log(before / now), SLOWEST_GAIN)
    missing = math.log(now / rtol)
    return OVERSHOOT * steps_taken * missing / gained + 1


def _has_stalled(history: Sequence[float]) -> bool:
    earlier = history[1:-STALL_CHECKS]
    return bool(earlier) and min(history[-STALL_CHECKS:]) > STALL_FACTOR * min(earlier)


def _poles(L: SpaceTime, lowest_in_space: float) -> list[float]:
    """A few real poles, spread over the rates at which the solution can change."""
    top = FIRST_POLE * max(abs(slab.eigenvalues()).max() for slab in set(L.timeline.slabs))
    bottom = max(lowest_in_space, 1 / L.timeline.duration)
    decades = math.floor(math.log10(max(top / bottom, 1)))
    count = min(MOST_POLES, 1 + decades // DECADES_PER_POLE)
    return [float(top / 10**exponent) for exponent in np.linspace(0, decades, count)]


def _is_complex(f: Vector) -> bool:
    return not isinstance(f, LowRank) and np.iscomplexobj(f)
