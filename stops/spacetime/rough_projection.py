"""Projection that needs no exact solves, since it takes each new vector from the residual.

For each pole ``σ`` the residual is solved for in time, as if all its modes decayed at that rate.
A few steps of iteration on the leading direction of the result give a new vector, whose size also
foretells the error.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.solvers.thrifty import roughened
from stops.spacetime.accuracy import ShiftedSolves, extent_of
from stops.spacetime.galerkin import Galerkin
from stops.spacetime.low_rank import combined, norm_of_sum
from stops.spacetime.projection import (
    Goal,
    Projected,
    Projector,
    TooManyVectors,
    has_stalled,
    highest_pole,
)
from stops.spacetime.accuracy import Verdict

ROUGH_SPACING = 50  # of the poles: closer than with factors, since each costs little
VECTOR_ERROR = 0.15  # of the solve for a new vector: more vectors do better than exacter ones
VERDICT_ERROR = 0.1  # of the solves that judge the result
BUCKETS = 256  # of the sketch in space, which then tells a norm to about 5%
LEADING_SHARE = 0.5  # of the first direction's size, from which on others are taken with it
STALL_ROUNDS = 10  # without a gain, after which rough solves are given up


class _Leading(NamedTuple):
    """Directions of a residual, as weights of its factors in space."""

    weights: Array
    peaks: Array  # the largest amplitude of each over time


class RoughProjector:
    """``solver(σ)`` is ``(K + σM)⁻¹``. Without ``poles``, they follow the slabs and the basis."""

    def __init__(
        self,
        galerkin: Galerkin,
        solver: Callable[[float], Operator],
        poles: Sequence[float] | None = None,
    ) -> None:
        self.galerkin = galerkin
        self.solver = solver
        self.given_poles = poles
        self.sketch = _Sketch(galerkin)

    def run(self, goal: Goal) -> Projected:
        """Enlarge the basis until the goal is met."""
        galerkin = self.galerkin
        scale = norm_of_sum([galerkin.F])
        history = [1.0]
        foretold = 0.0
        awaited: float | None = None  # what must be foretold before a verdict is worth its cost
        galerkin.basis.add_constant()
        while scale and history[-1] and not has_stalled(history, STALL_ROUNDS):
            galerkin.solve()
            in_time, in_space = self.sketch.of_residual()
            history.append(float(np.linalg.norm(in_time @ in_space)) / scale)
            if history[-1] <= goal.rtol:
                awaited = awaited or goal.allowed(extent_of(galerkin.U))
            if history[-1] <= goal.rtol and foretold <= (awaited or 0):
                solves = self._judges()
                if goal.is_draft and foretold:
                    guess = Verdict(0, extent_of(galerkin.U))
                    return Projected(galerkin.U, history, guess, solves)
                verdict = galerkin.verdict(solves)
                allowed = goal.allowed(verdict.extent)
                if verdict.error > allowed:
                    awaited = foretold * allowed / verdict.error
                elif (true := norm_of_sum(galerkin.residual) / scale) <= goal.rtol:
                    return Projected(galerkin.solution(), [*history[:-1], true], verdict, solves)
            foretold = self._enlarge(in_time, in_space)
            if len(galerkin.basis) > goal.most_vectors:
                raise TooManyVectors
        return Projector(galerkin, self.solver, self.poles).run(goal, first_steps=0)

    @property
    def poles(self) -> Sequence[float]:
        """From the fastest rate of the slabs down to the slowest of the solution."""
        if self.given_poles is not None:
            return self.given_poles
        top = highest_pole(self.galerkin.L.timeline)
        bottom = min(self.galerkin.slowest_rate or top, top)
        count = 1 + round(math.log(top / bottom, ROUGH_SPACING))
        return [top / ROUGH_SPACING**i for i in range(count)]

    def _judges(self) -> ShiftedSolves:
        def solver(pole: float) -> Operator:
            return roughened(self.solver(pole), VERDICT_ERROR)

        return self.galerkin.shifted_solves(solver, self.poles)

    def _enlarge(self, in_time: Array, in_space: Array) -> float:
        """Add vectors for each pole, and return the error that they stand for."""
        poles = self.poles
        rates = np.repeat(poles, in_time.shape[1])
        in_turn = self.galerkin.inverse_in_time(rates)(np.tile(in_time, len(poles)))
        factors = [term.space for term in self.galerkin.residual]
        vectors = []
        error = 0.0
        for pole, response in zip(poles, np.hsplit(in_turn, len(poles)), strict=True):
            leading = _leading(pole * response, in_space)
            loads = combined(leading.weights, factors)
            solved = (roughened(self.solver(pole), VECTOR_ERROR) @ loads.T).T
            error = max(error, (leading.peaks * abs(solved).max(axis=1)).max(initial=0))
            vectors.append(solved)
        self.galerkin.basis.extend(np.vstack(vectors))
        return float(error)


def _leading(in_time: Array, in_space: Array) -> _Leading:
    """Those of the product of these two, of which the second is only a sketch."""
    amplitudes, sizes, _ = np.linalg.svd(in_time @ in_space, full_matrices=False)
    amplitudes = amplitudes[:, sizes > LEADING_SHARE * sizes[0]]
    return _Leading(amplitudes.T @ in_time, abs(amplitudes).max(axis=0))


class _Sketch:
    """The residual's factors in space, with their entries summed into a few random buckets."""

    def __init__(self, galerkin: Galerkin) -> None:
        self.galerkin = galerkin
        size = galerkin.basis.pencil.size
        random = np.random.default_rng(0)
        signs = random.choice([-1.0, 1.0], size)
        buckets = random.integers(BUCKETS, size=size)
        self._sums = sp.csc_array((signs, buckets, np.arange(size + 1)), (BUCKETS, size))
        self._of_terms: dict[int, list[Array]] = {}

    def of_residual(self) -> tuple[Array, Array]:
        """Its factors in time and in space. The basis only grows, so few rows are new."""
        residual = self.galerkin.residual
        sketched: list[Array] = []
        for i, term in enumerate(residual):
            known = self._of_terms.setdefault(i, [])
            known += [self._sums @ row for row in term.space[len(known) :]]
            sketched += known
        return np.hstack([term.time for term in residual]), np.array(sketched)
