"""The two strategies by which projection enlarges its basis.

With accurate solves, a rational Krylov sequence gives many vectors for one look at the residual.
With inexact solves such a sequence drifts away, so each new vector is taken from the residual.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from typing import ClassVar, NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.spacetime.accuracy import ERROR_SKETCHES, ErrorEstimator, max_norm
from stops.spacetime.low_rank import combine_rows
from stops.spacetime.poles import PoleSolvers, highest_pole, nearest_poles
from stops.spacetime.reduction.galerkin import Galerkin
from stops.spacetime.reduction.rational_krylov import rational_krylov_steps
from stops.spacetime.reduction.sketch import ResidualSketch

# The Krylov sequence
FIRST_STEPS = 8  # before the first look at the residual
MOST_STEPS = 12  # between two looks
OVERSHOOT = 1.1  # steps are cheaper than looks, so a few too many are taken
SLOWEST_GAIN = 0.1  # the logarithm of the least gain between two looks that is reckoned with
NEGLIGIBLE_SHARE = 0.2  # of the target, in directions of the residual that get no new vectors
REFINED_PASSES = 3  # of the small solve, if the error stays large: its slow modes may be inexact

# Vectors from the residual
LEADING_SHARE = 0.85  # of the first direction's size, from which on others are taken with it
NOTABLE_SHARE = 0.25  # of the largest error, below which a pole waits for the others


class Expansion(ABC):
    """A way to enlarge the basis of a Galerkin system, and to measure its latest solution.

    Without given ``poles``, they are chosen from the slabs and from the basis as it grows.
    Residuals are relative to the right-hand side, which must not be 0.
    """

    #: The rounds in a row without a gain, after which the iteration has stalled.
    patience: ClassVar[int]

    def __init__(
        self, galerkin: Galerkin, solvers: PoleSolvers, poles: Sequence[float] | None
    ) -> None:
        self.galerkin = galerkin
        self.basis = galerkin.basis
        self.solvers = solvers
        self.scale = galerkin.norm_of_F
        self.chooses_poles = poles is None
        self.poles = poles or []
        self._sketch = ResidualSketch(galerkin)
        self.update_poles()

    def update_poles(self) -> None:
        """Let them reach from the fastest rate of the slabs down to the slowest of the solution."""
        if self.chooses_poles:
            fastest = highest_pole(self.galerkin.time)
            needed = self.solvers.poles_between(self.galerkin.slowest_rate or fastest, fastest)
            self.poles = max(self.poles, needed, key=len)

    @abstractmethod
    def start(self, target: float, most_vectors: float) -> None:
        """Make the basis fit for a first solve."""

    @abstractmethod
    def solve(self) -> float:
        """Solve on the basis as it is, and return the residual, or an estimate of it."""

    @abstractmethod
    def expand(self, target: float, most_vectors: float) -> None:
        """Add vectors on the way to a target for the residual. It may stop beyond the most."""

    @abstractmethod
    def predicted_error(self) -> float:
        """A guess at the error that costs nothing, or 0 if there is none yet."""

    @abstractmethod
    def estimate_error(self) -> float:
        """The error, from a few more solves in space."""

    def true_residual(self) -> float:
        """The residual, whatever it costs."""
        return self.galerkin.residual_norm() / self.scale

    @abstractmethod
    def error_estimator(self) -> ErrorEstimator:
        """An estimator for other residuals, which needs no further set-up."""


class KrylovExpansion(Expansion):
    """Each step solves with the next pole, for ``M`` times the newest vectors of the basis."""

    patience = 4

    def __init__(
        self, galerkin: Galerkin, solvers: PoleSolvers, poles: Sequence[float] | None
    ) -> None:
        super().__init__(galerkin, solvers, poles)
        self._residual = 1.0  # as the sketch tells it
        self._steps = FIRST_STEPS  # that were taken last
        self._residual_before = 1.0  # these steps
        self._error_per_residual = 0.0
        self._passes = 1  # of the small solve

    def start(self, target: float, most_vectors: float) -> None:
        # Given poles have served the basis before, so it may be large enough already.
        if self.chooses_poles:
            self._take_steps(target, most_vectors)

    def solve(self) -> float:
        self.galerkin.solve(self._passes)
        self._residual = self._sketch.norm() / self.scale
        return self._residual

    def expand(self, target: float, most_vectors: float) -> None:
        self.update_poles()
        needed = _steps_to_reach(target, self._residual_before, self._residual, self._steps)
        self._steps = int(np.clip(needed, len(self.poles), MOST_STEPS))
        self._take_steps(target, most_vectors)

    def _take_steps(self, target: float, most_vectors: float) -> None:
        """Start a block Krylov sequence from the directions of the residual that matter."""
        self._residual_before = self._residual
        block = self._sketch.leading_directions(NEGLIGIBLE_SHARE * target * self.scale)
        solves = map(self.solvers, islice(cycle(self.poles), self._steps))
        rational_krylov_steps(self.basis, block, solves, most_vectors)

    def predicted_error(self) -> float:
        return self._error_per_residual * self._residual

    def estimate_error(self) -> float:
        error = self.error_estimator().estimate(self.galerkin.time, self.galerkin.residual)
        self._passes = REFINED_PASSES  # another solve follows only if the error is too large
        self._error_per_residual = error / (self._residual or 1)
        return error

    def error_estimator(self) -> ErrorEstimator:
        return self.galerkin.error_estimator(self.solvers, self.poles)


def _steps_to_reach(target: float, before: float, now: float, steps_taken: int) -> float:
    """How many more steps the present rate of convergence needs."""
    gained = max(math.log(before / now), SLOWEST_GAIN)
    missing = math.log(now / target)
    return OVERSHOOT * steps_taken * missing / gained + 1


class _Response(NamedTuple):
    """The singular values of a function of time and space, falling, and their directions."""

    sizes: Array
    #: Of the residual's factors in space: each direction as it is at its peak in time.
    weights: Array


class ResidualExpansion(Expansion):
    """Each round solves inexactly for the leading directions of the residual, pole by pole.

    For each pole ``σ`` the residual is solved for in time, as if all its modes decayed at that
    rate. A few steps of iteration on the leading direction of the result, on the slabs of that
    rate, give a new vector. The size of that vector also predicts the error.
    """

    patience = 10

    def __init__(
        self, galerkin: Galerkin, solvers: PoleSolvers, poles: Sequence[float] | None
    ) -> None:
        super().__init__(galerkin, solvers, poles)
        self._errors: dict[float, float] = {}  # for each pole, the size of its last solutions

    def start(self, target: float, most_vectors: float) -> None:
        self.basis.add_constant()

    def solve(self) -> float:
        self.galerkin.solve()
        return self._sketch.norm() / self.scale

    def expand(self, target: float, most_vectors: float) -> None:
        """Add vectors for each pole that is not far ahead of the others."""
        notable = NOTABLE_SHARE * self.predicted_error()
        vectors = []
        for pole, response in self._responses():
            if self._errors.get(pole, math.inf) >= notable:
                is_leading = response.sizes >= LEADING_SHARE * response.sizes[0]
                vectors.append(self._solve_in_space(pole, response.weights[is_leading]))
                self._errors[pole] = max_norm(vectors[-1])
        self.basis.extend(np.vstack(vectors))

    def predicted_error(self) -> float:
        return max(self._errors.values(), default=0)

    def estimate_error(self) -> float:
        """From all directions of the residual at their peaks, summed with random signs."""
        for pole, response in self._responses():
            shape = ERROR_SKETCHES, len(response.weights)
            signs = np.random.default_rng(0).choice([-1, 1], shape)
            self._errors[pole] = max_norm(self._solve_in_space(pole, signs @ response.weights))
        return self.predicted_error()

    def error_estimator(self) -> ErrorEstimator:
        return self.galerkin.error_estimator(self.solvers.inexact, self.poles)

    def _responses(self) -> Iterator[tuple[float, _Response]]:
        """For each pole, the directions of ``σ (T_K + σ T_M)⁻¹ r`` on the slabs of its rate."""
        self.update_poles()
        poles = self.poles
        in_time, in_space = self._sketch.in_time(), self._sketch.in_space()
        inverse = self.galerkin.inverse_in_time(np.repeat(poles, in_time.shape[1]))
        solutions = np.hsplit(inverse(np.tile(in_time, len(poles))), len(poles))
        nearest = nearest_poles(self.galerkin.time, poles)
        for i, pole in enumerate(poles):
            is_nearest = nearest == i
            rows = solutions[i][is_nearest] if is_nearest.any() else solutions[i]
            yield pole, _response(pole * rows, in_space)

    def _solve_in_space(self, pole: float, weights: Array) -> Array:
        """About ``(K + σM)⁻¹`` of these combinations of the residual's factors in space."""
        loads = combine_rows(weights, [term.space for term in self.galerkin.residual])
        return np.asarray(self.solvers.inexact(pole) @ loads.T).T


def _response(in_time: Array, in_space: Array) -> _Response:
    """The directions of ``in_time @ in_space``, where ``in_space`` is a sketch."""
    time_factors, sizes, _ = np.linalg.svd(in_time @ in_space, full_matrices=False)
    time_factors = time_factors[:, : len(in_space)]
    peaks = abs(time_factors).max(axis=0)
    return _Response(sizes[: len(in_space)], peaks[:, None] * (time_factors.T @ in_time))
