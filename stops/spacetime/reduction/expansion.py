"""Projection with accurate solves, a chain of which needs the residual only now and then."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import cycle, islice
from operator import add
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.solvers.fallback import inexact_inverse
from stops.solvers.result import ConvergenceError, Result
from stops.spacetime.accuracy import (
    MARGIN,
    SKETCHES,
    AlgebraicError,
    ShiftedSolves,
    ValueRange,
    nearest_poles,
    range_of,
)
from stops.spacetime.low_rank import Directions, combined, norm_of_sum
from stops.spacetime.reduction.galerkin import Galerkin
from stops.spacetime.reduction.projection import (
    Projected,
    Projector,
    StoppingCriterion,
    TooManyVectors,
    has_stalled,
    highest_pole,
)

DECADES_PER_POLE = 2  # of eigenvalues that one pole serves
MOST_POLES = 3  # each costs a factorisation

FIRST_STEPS = 8  # before the first check of the residual
MOST_STEPS = 12  # between two checks
OVERSHOOT = 1.1  # steps are cheaper than checks, so a few too many are taken
SLOWEST_GAIN = 0.1  # the logarithm of the least gain between two checks that is reckoned with
STALL_CHECKS = 4  # in a row without a gain, after which the iteration has stalled
REFINED_PASSES = 3  # of the small solve, once rtol is not enough: its slow modes may be inexact
NEGLIGIBLE_SHARE = 0.2  # of the target, in directions of the residual that get no new vectors


class AccurateProjector(Projector):
    """Each step solves with the next pole, for ``M`` times the newest vectors of the basis."""

    def __init__(
        self,
        galerkin: Galerkin,
        solver: Callable[[float], Operator],
        poles: Sequence[float] | None = None,
    ) -> None:
        super().__init__(galerkin, solver, poles)
        self.basis = galerkin.basis
        self.passes = 1
        self.used_poles = self.poles

    def run(self, goal: StoppingCriterion) -> Projected:
        directions = self.galerkin.F.directions()
        scale = directions.norm
        history = [1.0 if scale else 0.0]
        target = goal.rtol
        # Given poles have served the basis before, so it may be large enough already.
        steps = FIRST_STEPS if self.given_poles is None else 0
        while scale:
            size_before = len(self.basis)
            self._enlarge(directions, NEGLIGIBLE_SHARE * target * scale, steps, goal.most_vectors)
            directions = self._solve()
            if directions.norm <= target * scale and self.basis.add_constant():
                directions = self._solve()
            history.append(directions.norm / scale)
            found_nothing_new = steps > 0 and len(self.basis) == size_before
            is_stuck = found_nothing_new or has_stalled(history, STALL_CHECKS)
            if history[-1] <= target or (is_stuck and history[-1] <= goal.rtol):
                verdict = self.galerkin.verdict(self._error_solves())
                allowed = goal.allowed(verdict.value_range)
                if verdict.error <= allowed or is_stuck or not history[-1]:
                    return self._result(history, verdict)
                self.passes = REFINED_PASSES
                target = MARGIN * history[-1] * allowed / verdict.error
            elif is_stuck:
                raise self._failure(history, goal.rtol)
            needed = _steps_to_reach(target, history[-2], history[-1], steps or FIRST_STEPS)
            steps = int(np.clip(needed, len(self.poles), MOST_STEPS))
        return self._result(history, AlgebraicError(0, ValueRange(0, 0)))

    def _chosen_poles(self) -> list[float]:
        """A few, spread over the rates at which the solution can change."""
        top = highest_pole(self.galerkin.L.time)
        bottom = self.galerkin.slowest_rate or top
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
        """Solve on the basis as it is, and return the directions of the residual."""
        self.galerkin.solve(self.passes)
        return reduce(add, self.galerkin.residual).directions()

    def _error_solves(self) -> ShiftedSolves:
        return self.galerkin.shifted_solves(self.solver, self.used_poles)

    def _result(self, history: list[float], verdict: AlgebraicError) -> Projected:
        return Projected(self.galerkin.solution(), history, verdict, self._error_solves())

    def _failure(self, history: list[float], rtol: float) -> ConvergenceError:
        hint = "; is the mass matrix singular?" if self.basis.met_massless_vector else ""
        return ConvergenceError(
            f"projection did not converge: with {len(self.basis)} vectors the relative residual "
            f"stalls at {history[-1]:.2e}, and rtol is {rtol:.2e}{hint}",
            Result(self.galerkin.U.full(), len(history) - 1, np.array(history)),
        )


def _steps_to_reach(target: float, before: float, now: float, steps_taken: int) -> float:
    """How many more steps the present rate of convergence needs."""
    gained = max(math.log(before / now), SLOWEST_GAIN)
    missing = math.log(now / target)
    return OVERSHOOT * steps_taken * missing / gained + 1


INEXACT_SPACING = 50  # of the poles: closer than with factors, since each costs little
INEXACT_ERROR = 0.15  # of each solve: more vectors do better than exacter ones
BUCKETS = 256  # of the sketch in space, which then tells a norm to about 5%
LEADING_SHARE = 0.85  # of the first direction's size, from which on others are taken with it
NOTABLE_SHARE = 0.25  # of the largest error, below which a pole waits for the others
STALL_ROUNDS = 10  # without a gain, after which rough solves are given up


class _Response(NamedTuple):
    """The singular values of a function of time and space, falling, and their directions."""

    sizes: Array
    #: Of the residual's factors in space: each direction as it is at its peak in time.
    weights: Array


class InexactProjector(Projector):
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

    def run(self, goal: StoppingCriterion) -> Projected:
        """Enlarge the basis until the goal is met. Where that stalls, accurate solves go on."""
        galerkin = self.galerkin
        while self.approach(goal):
            self.errors = self._likely_errors()
            verdict = AlgebraicError(self.error, range_of(galerkin.U))
            is_accurate = verdict.error <= goal.allowed(verdict.value_range)
            if is_accurate and self._true_residual() <= goal.rtol:
                solves = galerkin.shifted_solves(self._inexact_solver, self.poles)
                return Projected(galerkin.solution(), self.history, verdict, solves)
            self._enlarge()
        return AccurateProjector(galerkin, self.solver, self.poles).run(goal)

    def approach(self, goal: StoppingCriterion) -> bool:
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
                allowed = allowed or goal.allowed(range_of(galerkin.U))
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
        top = highest_pole(self.galerkin.L.time)
        bottom = min(self.galerkin.slowest_rate or top, top)
        count = max(1 + round(math.log(top / bottom, INEXACT_SPACING)), len(self.errors))
        return [top / INEXACT_SPACING**i for i in range(count)]

    def _inexact_solver(self, pole: float) -> Operator:
        return inexact_inverse(self.solver(pole), INEXACT_ERROR)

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
        nearest = nearest_poles(self.galerkin.L.time, poles)
        for i, pole in enumerate(poles):
            is_nearest = nearest == i
            rows = solved[i][is_nearest] if is_nearest.any() else solved[i]
            yield pole, _directions(pole * rows, in_space)

    def _solved(self, pole: float, weights: Array) -> Array:
        loads = combined(weights, [term.space for term in self.galerkin.residual])
        return np.asarray(self._inexact_solver(pole) @ loads.T).T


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
