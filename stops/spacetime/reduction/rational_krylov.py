"""Rational Krylov spaces: small bases that hold ``(K + sM)⁻¹ B`` for every ``s``."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg as la

from stops.core.arguments import positive_number
from stops.core.arrays import Array, divide
from stops.operators.base import Operator, OperatorLike
from stops.operators.convert import as_operator
from stops.operators.matrix import Matrix
from stops.operators.traits import has_positive_diagonal, is_real, is_symmetric
from stops.solvers.krylov.iteration import columns_of
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.shifted import Automatic, Shifted, as_shifted_solver, matrix_pair
from stops.spacetime.poles import WIDE_SPACING, PoleSolvers
from stops.spacetime.reduction.basis import ReducedBasis
from stops.spacetime.system import Pencil, typical_rate

STEPS_PER_POLE = 2  # in a round, whose change of the answer then bounds the error that is left
SOLVES_PER_POLE = 10  # roughly, for each column
CHANGE_SHARE = 0.5  # of rtol, for the last round's change; the truncation gets the rest
PATIENCE = 8  # rounds without a new least change, after which rounding has ended the gains
SNAPSHOTS_PER_DECADE = 23  # of the frequency, to which a basis is fitted ...
CHECKS_PER_DECADE = 16  # ... and at which it is checked, mostly between those
NULL = 1e-13  # of the fastest rate: a slower one is that of the kernel


def rational_krylov(
    M: OperatorLike,
    K: OperatorLike,
    B: OperatorLike,
    *,
    rtol: float = 1e-6,
    shifted: Shifted | None = None,
) -> Operator:
    """A small basis ``V`` for ``M u' + K u = B p(t)``, as a tall operator with ``Vᴴ M V = I``.

    The reduced system is ``x' + Vᴴ K V x = Vᴴ B p``, with ``u ≈ V x``. For an initial value
    ``u0``, make ``M @ u0`` a column of ``B``.

    :param M: real, symmetric and positive definite.
    :param K: real, with no growing modes. It may be singular or unsymmetric.
    :param B: one load of shape ``(n,)``, or several as the columns of a matrix or an operator.
    :param rtol: the bound on the relative error of ``(K + iωM)⁻¹ b`` in the norm of ``M``, for
        each column ``b`` and all frequencies ``ω``. It is estimated from a larger basis.
    :param shifted: the solver for ``K + s M``, as for :func:`slab_inverse`.

    >>> V = rational_krylov(np.eye(3), np.diag([1, 1, 5]), [3, 4, 0])
    >>> abs(V.todense())
    array([[0.6],
           [0.8],
           [0. ]])
    """
    pencil = Pencil(*matrix_pair(M, K))
    is_vector = np.ndim(B) == 1
    loads = columns_of(pencil.M, B if is_vector else as_operator(B).todense(), "B")
    if not is_real(*pencil) or np.iscomplexobj(loads):
        raise TypeError("rational_krylov needs real M, K and B")
    if not is_symmetric(pencil.M) or not has_positive_diagonal(pencil.M):
        raise ValueError("rational_krylov needs an M that is symmetric and positive definite")
    goal = _FrequencyResponse(positive_number(rtol, "rtol"))
    return Matrix(reduce_pencil(pencil, loads, goal, shifted).vectors())


def rational_krylov_steps(
    basis: ReducedBasis, block: Array, solves: Iterable[Operator], most_vectors: float = math.inf
) -> Array:
    """Extend a basis by each solve in turn: of these rows, then of ``M`` times the newest vectors.

    It returns the rows from which the sequence would go on.
    """
    for solve in solves:
        block = basis.extend((solve @ block.T).T)
        if len(basis) > most_vectors:
            break
    return block


@dataclass(frozen=True, eq=False)
class ReducedSystem:
    """``x' + K x = B p``, where the columns of ``W`` combine the rows ``V`` into its basis."""

    K: Array
    B: Array
    V: Array
    W: Array

    @classmethod
    def on(cls, basis: ReducedBasis, loads: Array) -> "ReducedSystem":
        return cls(basis.V @ basis.KV.T, basis.V @ loads, basis.V, np.eye(len(basis)))

    def __len__(self) -> int:
        return len(self.K)

    def vectors(self) -> Array:
        """The basis, in columns."""
        return np.asarray(self.V.T @ self.W)

    def restrict(self, Q: Array) -> "ReducedSystem":
        """Galerkin's system on the orthonormal columns of ``Q``."""
        return ReducedSystem(Q.T @ self.K @ Q, Q.T @ self.B, self.V, self.W @ Q)

    @cached_property
    def rates(self) -> Array:
        """The eigenvalues of ``K``."""
        return np.linalg.eigvals(self.K)


class Goal(Protocol):
    """What a reduced system is to get right."""

    @property
    def rtol(self) -> float:
        """The bound on ``distance``."""

    def distance(self, system: ReducedSystem, reference: ReducedSystem) -> float:
        """The relative error of a system, if a larger one is taken as exact."""

    def fastest_rate(self, system: ReducedSystem) -> float:
        """That of the modes which matter."""

    def directions(self, system: ReducedSystem) -> Array:
        """Orthonormal columns, in the order in which they matter."""


def reduce_pencil(
    pencil: Pencil, loads: Array, goal: Goal, shifted: Shifted | None
) -> ReducedSystem:
    """Grow a basis until the goal's answer stays, and keep as little of it as gives that answer."""
    reference = _converged_system(pencil, loads, goal, shifted)
    if not len(reference):
        return reference
    directions = goal.directions(reference)
    allowed = (1 - CHANGE_SHARE) * goal.rtol

    def is_enough(count: int) -> bool:
        return goal.distance(reference.restrict(directions[:, :count]), reference) <= allowed

    count = bisect_left(range(directions.shape[1] + 1), True, lo=1, key=is_enough)
    if count > directions.shape[1]:  # even all of them are not enough
        return reference
    return reference.restrict(directions[:, :count])


def _converged_system(
    pencil: Pencil, loads: Array, goal: Goal, shifted: Shifted | None
) -> ReducedSystem:
    basis = ReducedBasis(pencil)
    block = loads.T[loads.any(axis=0)]
    system = ReducedSystem.on(basis, loads)
    if not len(block):
        return system
    shifted = as_shifted_solver(shifted or Automatic(SOLVES_PER_POLE * len(block)))
    solvers = PoleSolvers(pencil, shifted)
    reach = math.sqrt(solvers.spacing)  # of a pole, to either side
    poles = [reach * _slow_rate(pencil)]
    changes: list[float] = []
    while True:
        block = rational_krylov_steps(basis, block, map(solvers, poles * STEPS_PER_POLE))
        earlier, system = system, ReducedSystem.on(basis, loads)
        if not len(block):  # the basis holds all that the loads excite
            return system
        missing = []
        if _rates(system).min() < min(poles) / (2 * reach):
            missing.append(min(poles) / solvers.spacing)
        if goal.fastest_rate(system) > max(poles) * 2 * reach:
            missing.append(max(poles) * solvers.spacing)
        poles += missing
        if missing or not len(earlier):
            continue
        changes.append(goal.distance(earlier, system))
        if changes[-1] <= CHANGE_SHARE * goal.rtol:
            return system
        if len(changes) - np.argmin(changes) > PATIENCE:
            raise ConvergenceError(
                f"with {len(basis)} vectors the reduced model's error stalls at "
                f"{min(changes):.1e}, and rtol is {goal.rtol:.1e}",
                Result(system.vectors(), len(changes), np.array(changes)),
            )


def _slow_rate(pencil: Pencil) -> float:
    """The Rayleigh quotient of a constant, which bounds the slowest rate, if that is not 0."""
    constant = np.ones(pencil.size)
    rate = constant @ (pencil.K @ constant) / (constant @ (pencil.M @ constant))
    fast = typical_rate(pencil) or 1
    return float(rate) if rate > NULL * fast else fast / WIDE_SPACING


def _rates(system: ReducedSystem) -> Array:
    """The sizes of the eigenvalues that are not 0; or just 1."""
    sizes = abs(system.rates)
    rates = sizes[sizes > NULL * sizes.max()]
    return rates if len(rates) else np.ones(1)


@dataclass(frozen=True)
class _FrequencyResponse:
    """The goal of ``rational_krylov``: the whole state, relative to its size at each frequency."""

    rtol: float

    def distance(self, system: ReducedSystem, reference: ReducedSystem) -> float:
        frequencies = self._frequencies(reference, CHECKS_PER_DECADE)
        exact = self._responses(reference, frequencies)
        error = exact.copy()
        error[:, : len(system.W)] -= system.W @ self._responses(system, frequencies)
        return float(divide(np.linalg.norm(error, axis=1), np.linalg.norm(exact, axis=1)).max())

    def fastest_rate(self, system: ReducedSystem) -> float:
        return float(_rates(system).max())

    def directions(self, system: ReducedSystem) -> Array:
        responses = self._responses(system, self._frequencies(system, SNAPSHOTS_PER_DECADE))
        snapshots = np.hstack(list(divide(responses, np.linalg.norm(responses, axis=1)[:, None])))
        real_snapshots = np.hstack([snapshots.real, snapshots.imag])
        return np.asarray(np.linalg.svd(real_snapshots, full_matrices=False)[0])

    def _frequencies(self, system: ReducedSystem, per_decade: int) -> Array:
        rates = _rates(system)
        slowest, fastest = rates.min() / 100, 100 * rates.max()
        return np.geomspace(slowest, fastest, math.ceil(per_decade * math.log10(fastest / slowest)))

    def _responses(self, system: ReducedSystem, frequencies: Array) -> Array:
        """With axes for the frequency, the state and the load."""
        T, Q = la.schur(system.K, "complex")
        X = np.repeat((Q.conj().T @ system.B)[:, None], len(frequencies), axis=1)
        for i in reversed(range(len(T))):  # back substitution, for all frequencies at once
            X[i] -= np.tensordot(T[i, i + 1 :], X[i + 1 :], 1)
            X[i] /= T[i, i] + 1j * frequencies[:, None]
        return np.asarray(Q @ X.swapaxes(0, 1))
