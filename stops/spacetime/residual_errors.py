"""The error in ``u`` that a residual of ``L u = f`` stands for, from a few solves in space."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.convert import as_operator
from stops.operators.traits import is_symmetric
from stops.solvers.fallback import inexact_inverse
from stops.solvers.shifted import Automatic, Shifted
from stops.spacetime.accuracy import Verdict, extent_of, largest
from stops.spacetime.low_rank import LowRank, Vector
from stops.spacetime.steps import Steps
from stops.spacetime.system import Pencil, SpaceTime

ESTIMATE_ERROR = 1e-3  # of an iterative solve that only serves an estimate
SKETCHES = 2  # random sums over the time functions, which stand for all of them
POLE_SPACING = 100  # between shifts, so that each slab has one within a factor of 10 of 1/h


class ShiftedSolves(NamedTuple):
    """``solver(σ)`` is ``(K + σM)⁻¹`` for each of the poles, which are real shifts ``σ``."""

    solver: Callable[[float], Operator]
    poles: Sequence[float]
    lowest: float = 0  # a bound below the eigenvalues of the pencil


def likely_error(steps: Steps, residual: Sequence[Vector], solves: ShiftedSolves) -> float:
    """The largest entry of ``(M + h K)⁻¹ r``, summed over all time functions with random signs.

    ``r`` is the sum of the given vectors. Each slab uses the pole that is nearest to ``1 / h``.
    """
    rates = _rates(steps)
    poles = np.asarray(solves.poles)
    nearest = nearest_poles(steps, solves.poles)
    mismatch = (poles[nearest] + solves.lowest) / (rates + solves.lowest)
    signs = np.random.default_rng(0).choice([-1, 1], (SKETCHES, len(rates)))
    weights = signs * rates * np.maximum(mismatch, 1)
    error = 0.0
    for index in np.unique(nearest):
        own_weights = weights * (nearest == index)
        sketch = sum(_combined(own_weights, vector) for vector in residual)
        correction = solves.solver(float(poles[index])) @ np.transpose(sketch)
        error = max(error, largest(correction))
    return error


def nearest_poles(steps: Steps, poles: Sequence[float]) -> Array:
    """For each time function, the number of the pole that is nearest to its slab's ``1 / h``."""
    return np.asarray(abs(np.log(_rates(steps)[:, None] / poles)).argmin(axis=1))


def _rates(steps: Steps) -> Array:
    """For each time function, its slab's ``1 / h``."""
    rate_of = {slab: 1 / slab.h for slab in set(steps.slabs)}
    return np.repeat([rate_of[slab] for slab in steps.slabs], np.diff(steps.starts))


def _combined(weights: Array, vector: Vector) -> Array:
    if isinstance(vector, LowRank):
        return np.asarray(weights @ vector.time @ vector.space)
    return np.asarray(weights @ vector.reshape(weights.shape[1], -1))


class Inspector:
    """It judges flat solutions on some consecutive slabs, and keeps the solvers for doing so."""

    def __init__(self, L: SpaceTime, own: range, shifted: Shifted) -> None:
        self.L = L
        self.own = own
        if isinstance(shifted, Automatic):
            shifted = replace(shifted, solves=SKETCHES)
        self._shifted = shifted
        self._solver = cache(self._new_solver)

    def _new_solver(self, pencil: Pencil, pole: float) -> Operator:
        solver = as_operator(self._shifted(pencil.M, pencil.K, pole))
        return inexact_inverse(solver, ESTIMATE_ERROR) if is_symmetric(*pencil) else solver

    def verdict(self, x: Array, residual: Array) -> Verdict:
        """The likely error and the extent of a solution with this residual."""
        return Verdict(self._error(residual), extent_of(x))

    def _error(self, residual: Array) -> float:
        L = self.L
        offset = L.unknowns(self.own).start
        fastest = max(1 / slab.h for slab in set(L.timeline.slabs))
        slowest = min(1 / slab.h for slab in set(L.timeline.slabs))
        count = 1 + round(np.log(fastest / slowest) / np.log(POLE_SPACING))
        poles = [fastest / POLE_SPACING**i for i in range(count)]
        errors = [0.0]
        for pencil, run in groupby(self.own, lambda n: L.pencils[n]):
            numbers = list(run)
            slabs = range(numbers[0], numbers[-1] + 1)
            unknowns = L.unknowns(slabs)
            part = residual[unknowns.start - offset : unknowns.stop - offset]
            solves = ShiftedSolves(partial(self._solver, pencil), poles)
            errors.append(likely_error(L.timeline.part(slabs), [part], solves))
        return max(errors)
