"""Projection that needs no exact solves, since it takes each new vector from the residual.

For each pole ``σ`` the residual is solved for in time, as if all its modes decayed at that rate.
A few steps of iteration on the leading direction of the result, on the slabs of that rate, give a
new vector. Its size also foretells the error.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.solvers.fallback import inexact_inverse
from stops.spacetime.accuracy import Verdict, extent_of
from stops.spacetime.accurate_projection import AccurateProjector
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
from stops.spacetime.residual_errors import SKETCHES, nearest_poles

ROUGH_SPACING = 50  # of the poles: closer than with factors, since each costs little
ROUGH_ERROR = 0.15  # of each solve: more vectors do better than exacter ones
BUCKETS = 256  # of the sketch in space, which then tells a norm to about 5%
LEADING_SHARE = 0.85  # of the first direction's size, from which on others are taken with it
NOTABLE_SHARE = 0.25  # of the largest error, below which a pole waits for the others
STALL_ROUNDS = 10  # without a gain, after which rough solves are given up


class _Response(NamedTuple):
    """The singular values of a function of time and space, falling, and their directions."""

    sizes: Array
    #: Of the residual's factors in space: each direction as it is at its peak in time.
    weights: Array


class RoughProjector(Projector):
    """Each round solves roughly for the leading directions of the residual, pole by pole."""

    def __init__(
        self,
        galerkin: Galerkin,
        solver: Callable[[float], Operator],
        poles: Sequence[float] | None = None,
    ) -> None:
        super().__init__(galerkin, solver, poles)
        self.sketch = _Sketch(galerkin)
        self.scale = norm_of_sum([galerkin.F])
        self.history = [1.0]
        #: For each pole, the error that its last solves stood for.
        self.errors: dict[float, float] = {}

    def run(self, goal: Goal) -> Projected:
        """Enlarge the basis until the goal is met. Where that stalls, accurate solves go on."""
        galerkin = self.galerkin
        while self.approach(goal):
            self.errors = self._likely_errors()
            verdict = Verdict(self.error, extent_of(galerkin.U))
            is_accurate = verdict.error <= goal.allowed(verdict.extent)
            if is_accurate and self._true_residual() <= goal.rtol:
                solves = galerkin.shifted_solves(self._rough_solver, self.poles)
                return Projected(galerkin.solution(), self.history, verdict, solves)
            self._enlarge()
        return AccurateProjector(galerkin, self.solver, self.poles).run(goal)

    def approach(self, goal: Goal) -> bool:
        """Enlarge the basis until the goal seems met. Return False if that stalls."""
        galerkin = self.galerkin
        galerkin.basis.add_constant()
        allowed = None
        while self.scale and not has_stalled(self.history, STALL_ROUNDS):
            if len(galerkin.basis) > goal.most_vectors:
                raise TooManyVectors
            if galerkin.U.rank == len(galerkin.basis) and len(self.history) > 1:
                break  # the last vectors were nothing new
            galerkin.solve()
            in_time, in_space = self.sketch.of_residual()
            self.history.append(float(np.linalg.norm(in_time @ in_space)) / self.scale)
            if self.history[-1] <= goal.rtol:
                allowed = allowed or goal.allowed(extent_of(galerkin.U))
                if self.error <= allowed:
                    return True
            self._enlarge()
        return False

    @property
    def error(self) -> float:
        """The largest of the errors that were last seen for the poles."""
        return max(self.errors.values(), default=0)

    def _true_residual(self) -> float:
        self.history[-1] = norm_of_sum(self.galerkin.residual) / self.scale
        return self.history[-1]

    def _chosen_poles(self) -> list[float]:
        """From the fastest rate of the slabs down to the slowest of the solution."""
        top = highest_pole(self.galerkin.L.timeline)
        bottom = min(self.galerkin.slowest_rate or top, top)
        count = max(1 + round(math.log(top / bottom, ROUGH_SPACING)), len(self.errors))
        return [top / ROUGH_SPACING**i for i in range(count)]

    def _rough_solver(self, pole: float) -> Operator:
        return inexact_inverse(self.solver(pole), ROUGH_ERROR)

    def _enlarge(self) -> None:
        """Add vectors for each pole that is not far ahead of the others."""
        notable = NOTABLE_SHARE * self.error
        vectors = []
        for pole, response in self._responses():
            if self.errors.get(pole, math.inf) >= notable:
                is_leading = response.sizes >= LEADING_SHARE * response.sizes[0]
                vectors.append(self._solved(pole, response.weights[is_leading]))
                self.errors[pole] = float(abs(vectors[-1]).max())
        self.galerkin.basis.extend(np.vstack(vectors))

    def _likely_errors(self) -> dict[float, float]:
        """From all directions of the residual at their peaks, summed with random signs."""
        errors = {}
        for pole, response in self._responses():
            signs = np.random.default_rng(0).choice([-1, 1], (SKETCHES, len(response.weights)))
            errors[pole] = float(abs(self._solved(pole, signs @ response.weights)).max())
        return errors

    def _responses(self) -> Iterator[tuple[float, _Response]]:
        """For each pole, the directions of ``σ (T_K + σ T_M)⁻¹ r`` on the slabs of its rate."""
        poles = self.poles
        in_time, in_space = self.sketch.of_residual()
        inverse = self.galerkin.inverse_in_time(np.repeat(poles, in_time.shape[1]))
        solved = np.hsplit(inverse(np.tile(in_time, len(poles))), len(poles))
        nearest = nearest_poles(self.galerkin.L.timeline, poles)
        for i, pole in enumerate(poles):
            is_nearest = nearest == i
            rows = solved[i][is_nearest] if is_nearest.any() else solved[i]
            yield pole, _directions(pole * rows, in_space)

    def _solved(self, pole: float, weights: Array) -> Array:
        loads = combined(weights, [term.space for term in self.galerkin.residual])
        return np.asarray(self._rough_solver(pole) @ loads.T).T


def _directions(in_time: Array, in_space: Array) -> _Response:
    """The directions of ``in_time @ in_space``, where ``in_space`` is a sketch."""
    amplitudes, sizes, _ = np.linalg.svd(in_time @ in_space, full_matrices=False)
    amplitudes = amplitudes[:, : len(in_space)]
    peaks = abs(amplitudes).max(axis=0)
    return _Response(sizes[: len(in_space)], peaks[:, None] * (amplitudes.T @ in_time))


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
        """The residual's factors in time and space. The basis only grows, so few rows are new."""
        residual = self.galerkin.residual
        sketched: list[Array] = []
        for i, term in enumerate(residual):
            known = self._of_terms.setdefault(i, [])
            known += [self._sums @ row for row in term.space[len(known) :]]
            sketched += known
        return np.hstack([term.time for term in residual]), np.array(sketched)
