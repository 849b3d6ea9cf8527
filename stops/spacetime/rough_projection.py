"""Projection that needs no exact solves, since it takes each new vector from the residual.

For each pole ``σ`` the residual is solved for in time, as if all its modes decayed at that rate.
A few steps of iteration on the leading direction of the result, on the slabs of that rate, give a
new vector. Its size also foretells the error.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, divide
from stops.operators.base import Operator
from stops.solvers.thrifty import roughened
from stops.spacetime.accuracy import ShiftedSolves, extent_of, nearest_poles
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

ROUGH_SPACING = 50  # of the poles: closer than with factors, since each costs little
VECTOR_ERROR = 0.15  # of the solve for a new vector: more vectors do better than exacter ones
VERDICT_ERROR = 0.1  # of the solves that judge the result
BUCKETS = 256  # of the sketch in space, which then tells a norm to about 5%
LEADING_SHARE = 0.7  # of the first direction's size, from which on others are taken with it
USUAL_OPTIMISM = 5  # a verdict finds so many times the error that the last vectors foretold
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
        self.scale = norm_of_sum([galerkin.F])
        self.history = [1.0]
        self.foretold = math.inf  # the error that the last new vectors stood for

    def run(self, goal: Goal) -> Projected:
        """Enlarge the basis until the goal is met. Where that stalls, accurate solves go on."""
        galerkin = self.galerkin
        optimism = USUAL_OPTIMISM
        while self.approach(goal, optimism):
            solves = self._judges()
            verdict = galerkin.verdict(solves)
            is_accurate = verdict.error <= goal.allowed(verdict.extent)
            if is_accurate and self._true_residual() <= goal.rtol:
                return Projected(galerkin.solution(), self.history, verdict, solves)
            optimism = max(float(divide(verdict.error, self.foretold)), optimism)
            self.foretold = math.inf
        return Projector(galerkin, self.solver, self.poles).run(goal, first_steps=0)

    def approach(self, goal: Goal, optimism: float = 1) -> bool:
        """Enlarge it until the goal seems met, or else return False.

        The error is taken to be ``optimism`` times what the last vectors foretold.
        """
        galerkin = self.galerkin
        galerkin.basis.add_constant()
        allowed = None
        while self.scale and not has_stalled(self.history, STALL_ROUNDS):
            if galerkin.U.rank < len(galerkin.basis):
                galerkin.solve()
            in_time, in_space = self.sketch.of_residual()
            self.history.append(float(np.linalg.norm(in_time @ in_space)) / self.scale)
            if self.history[-1] <= goal.rtol:
                allowed = allowed or goal.allowed(extent_of(galerkin.U))
                if optimism * self.foretold <= allowed:
                    return True
            size_before = len(galerkin.basis)
            self.foretold = self._enlarge(in_time, in_space)
            if len(galerkin.basis) > goal.most_vectors:
                raise TooManyVectors
            if len(galerkin.basis) == size_before:
                break
        return False

    def _true_residual(self) -> float:
        self.history[-1] = norm_of_sum(self.galerkin.residual) / self.scale
        return self.history[-1]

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
        responses = np.hsplit(in_turn, len(poles))
        factors = [term.space for term in self.galerkin.residual]
        nearest = nearest_poles(self.galerkin.L.timeline, poles)
        vectors = []
        error = 0.0
        for i, (pole, response) in enumerate(zip(poles, responses, strict=True)):
            on_own_slabs = response[nearest == i] if i in nearest else response
            leading = _leading(pole * on_own_slabs, in_space)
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
