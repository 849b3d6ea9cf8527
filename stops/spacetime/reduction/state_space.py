"""Compact models ``x' = A x + B p``, ``y = C x + D p`` of a system with inputs and outputs."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from stops.core.arrays import Array, divide
from stops.operators.matrix import submatrix
from stops.operators.traits import has_positive_diagonal
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.solvers.shifted import INNER_RTOL
from stops.spacetime.reduction.rational_krylov import ReducedSystem, reduce_pencil
from stops.spacetime.system import Pencil

TIMES_PER_DECADE = 12  # at which step responses are compared
FAINT = 1e-3  # of the largest rise that an input causes anywhere: a smaller one counts as this
ASYMMETRY = 1e-10  # of a small matrix, as far as rounding explains it


class StepResponse(NamedTuple):
    """``feedthrough + Σ_n gains[..., n] (1 − exp(−rates[n] t))``, for each output and input."""

    gains: Array
    rates: Array
    feedthrough: Array

    def __call__(self, t: Array) -> Array:
        """With the axes of ``t`` first."""
        rises = -np.expm1(-np.multiply.outer(t, self.rates))
        return np.asarray(np.tensordot(rises, self.gains, (-1, -1)).real + self.feedthrough)

    def times(self) -> Array:
        """From before the fastest mode has moved until the slowest has settled."""
        first = 0.01 / abs(self.rates).max()
        last = 30 / self.rates.real.min()
        return np.geomspace(first, last, math.ceil(TIMES_PER_DECADE * math.log10(last / first)))


class StateSpace(NamedTuple):
    """A stable model."""

    A: Array
    B: Array
    C: Array
    D: Array

    def step_response(self) -> StepResponse:
        if _is_symmetric(self.A):
            rates, vectors = np.linalg.eigh(-self.A)
        else:
            rates, vectors = np.linalg.eig(-self.A)
        inputs = np.linalg.solve(vectors, self.B)
        gains = (self.C @ vectors)[:, None] * inputs.T / rates
        return StepResponse(gains, rates, self.D)

    def dominant_directions(self) -> Array:
        """Orthonormal columns: the steady states, then the leading directions of both Gramians."""
        A = self.A
        gramians = [la.solve_continuous_lyapunov(A, -np.outer(b, b)) for b in self.B.T]
        gramians += [la.solve_continuous_lyapunov(A.T, -np.outer(c, c)) for c in self.C]
        total = sum(divide(each, np.trace(each)) for each in gramians)
        leading = np.linalg.eigh(total)[1][:, ::-1]
        return np.asarray(np.linalg.qr(np.hstack([np.linalg.solve(A, self.B), leading]))[0])


def _is_symmetric(A: Array) -> bool:
    return bool(abs(A - A.T).max(initial=0) <= ASYMMETRY * abs(A).max(initial=0))


def compact_model(pencil: Pencil, B: Array, C: Array, rtol: float) -> tuple[StateSpace, Array]:
    """The model of ``M u' + K u = B p`` and ``y = C u``, and its basis in columns.

    If the pencil is symmetric, ``A`` is diagonal, and the slowest mode comes first.
    """
    instant = _instant_response(pencil, B)
    goal = _Outputs(C, C @ instant, rtol)
    system = reduce_pencil(pencil, B - pencil.K @ instant, goal, None)
    if _is_symmetric(system.K):
        rates, modes = np.linalg.eigh(system.K)
        system = replace(system.restrict(modes), K=np.diag(rates))
    return goal.model(system), system.vectors()


def _instant_response(pencil: Pencil, B: Array) -> Array:
    """What the unknowns without mass do at once, while the others are still 0."""
    response = np.zeros(B.shape)
    if not has_positive_diagonal(pencil.M):
        massless = np.flatnonzero(pencil.M.diagonal() == 0)
        K = submatrix(pencil.K, massless, massless)
        response[massless] = invert(K, InverseOptions(rtol=INNER_RTOL)) @ B[massless]
    return response


@dataclass(frozen=True, eq=False)
class _Outputs:
    """The goal of a compact model: each output's error under any input of size at most 1.

    That is the total variation of the error in the step response. It counts relative to the steady
    response.
    """

    C: Array
    D: Array
    rtol: float

    def model(self, system: ReducedSystem) -> StateSpace:
        return StateSpace(-system.K, system.B, self._outputs(system) @ system.W, self.D)

    def distance(self, system: ReducedSystem, reference: ReducedSystem) -> float:
        exact = self.model(reference).step_response()
        t = np.append(0, exact.times())
        error = self.model(system).step_response()(t) - exact(t)
        variation = abs(np.diff(error, axis=0)).sum(axis=0)
        return float(divide(variation, self._scales(reference)).max())

    def fastest_rate(self, system: ReducedSystem) -> float:
        """All faster modes together have no more than ``rtol`` of any response."""
        response = self.model(system).step_response()
        falling = np.argsort(-abs(response.rates))
        shares = divide(
            abs(response.gains[..., falling].cumsum(axis=-1)), self._scales(system)[..., None]
        )
        matters = shares.max(axis=(0, 1)) > self.rtol
        return float(abs(response.rates[falling][matters]).max(initial=0))

    def directions(self, system: ReducedSystem) -> Array:
        return self.model(system).dominant_directions()

    def _outputs(self, system: ReducedSystem) -> Array:
        return np.asarray(self.C @ system.V.T)

    def _scales(self, system: ReducedSystem) -> Array:
        steady = system.W @ np.linalg.solve(system.K, system.B)
        largest = abs(steady.T @ system.V).max(axis=1)
        return np.asarray(np.maximum(abs(self._outputs(system) @ steady + self.D), FAINT * largest))
