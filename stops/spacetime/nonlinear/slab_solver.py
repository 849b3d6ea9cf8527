"""Newton's method on one slab after the other, preconditioned by the slab inverse."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal
from stops.solvers.inverse import invert
from stops.solvers.lagged import LaggedPreconditioner
from stops.solvers.newton import NewtonLimits, newton_iteration
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError, Result
from stops.spacetime.accuracy import ValueRange, range_of
from stops.spacetime.laws import Inadmissible
from stops.spacetime.nonlinear.scales import Diagonals, ScaledEquations, diagonals_of
from stops.spacetime.nonlinear.slab_equations import Balance, SlabEquations
from stops.spacetime.slab import Slab
from stops.spacetime.steppers import kept_lengths
from stops.spacetime.system import SlabOperator

BALANCE_SHARE = 0.1  # of rtol times the load, for the storage that a slab may lose
BALANCE_ROUNDING = 1e-13  # of the storage
NEARBY = 2.01  # a preconditioner serves for slabs that are up to so much longer or shorter
FIRST_SHARE = 2**-6  # of a slab, from which it is lengthened if Newton's method fails on the whole
SMALLEST_GAIN = 1e-3  # of the share that has been reached
MOST_TRIES = 60  # of such shares, for one slab


class NoSolution(Exception):
    """Newton's method has failed on a slab. The text says why."""


class SlabSolution(NamedTuple):
    """A slab's free unknowns, with a row for each time function."""

    free: Array
    end_storage: Array
    steps: int


class _Inverse(NamedTuple):
    """The slab inverse of averaged matrices."""

    kept: LaggedPreconditioner
    diagonals: Diagonals


class SlabSolver:
    """For the slabs of one discretisation. ``allowed`` gives the error for a solution's extent.

    If it may ``borrow``, a new length first uses the factors of one that is nearby.
    """

    def __init__(
        self, options: InverseOptions, allowed: Callable[[ValueRange], float], *, borrow: bool
    ) -> None:
        self.options = options
        self.allowed = allowed
        self.borrow = borrow
        self._inverses: dict[Slab, _Inverse] = {}

    def solve(
        self, equations: SlabEquations, storage: Array, guess: Array, limits: NewtonLimits
    ) -> SlabSolution:
        """From the storage at the start, in all rows, and a guess for the free unknowns."""
        X = np.broadcast_to(guess, equations.load.shape).flatten()
        scaled = None
        try:
            scaled = _Scaled(self, equations, storage, X)
            result = newton_iteration(
                scaled, X, limits._replace(is_linear=equations.laws.is_linear)
            )
        except (ConvergenceError, Inadmissible, np.linalg.LinAlgError) as error:
            self._inverses.pop(equations.slab, None)
            trouble = "" if scaled is None else scaled.trouble
            raise NoSolution(trouble or str(error)) from None
        return scaled.solution(result)

    def by_continuation(
        self, equations: SlabEquations, storage: Array, guess: Array, limits: NewtonLimits
    ) -> SlabSolution:
        """If the whole slab fails, ever longer parts of it give the guesses."""
        reached, share, steps = 0.0, 1.0, 0
        for _ in range(MOST_TRIES):
            try:
                found = self.solve(equations.shortened(share), storage, guess, limits)
            except NoSolution as error:
                failure = error
                share = (reached + share) / 2 if reached else FIRST_SHARE * share
                if share - reached < SMALLEST_GAIN * max(reached, FIRST_SHARE**2):
                    break
                continue
            steps += found.steps
            if share == 1:
                return found._replace(steps=steps)
            guess = found.free
            reached, share = share, min(share + 2 * (share - reached), 1)
        raise failure

    def inverse(self, equations: SlabEquations, X: Array, renew: bool = False) -> _Inverse:
        """The inverse that was kept for this slab, a borrowed one, or else a new one at ``X``."""
        slab = equations.slab
        if not renew and slab in self._inverses:
            return self._keep(equations, self._inverses.pop(slab))  # which makes it the newest
        borrowed = self._nearby(slab) if self.borrow and not renew else None
        if borrowed is not None:
            return borrowed
        pencil = equations.averaged(X)
        kept = LaggedPreconditioner(invert(SlabOperator(slab, pencil), self.options))
        diagonals = diagonals_of(pencil, equations.laws, equations.numbering)
        return self._keep(equations, _Inverse(kept, diagonals))

    def _keep(self, equations: SlabEquations, inverse: _Inverse) -> _Inverse:
        """Store an inverse, and drop the oldest if there are too many."""
        self._inverses[equations.slab] = inverse
        if len(self._inverses) > kept_lengths(equations.numbering.size):
            del self._inverses[next(iter(self._inverses))]
        return inverse

    def _nearby(self, slab: Slab) -> _Inverse | None:
        for other, inverse in reversed(self._inverses.items()):
            is_alike = (other.basis, other.theta) == (slab.basis, slab.theta)
            is_near = abs(math.log(other.length / slab.length)) < math.log(NEARBY)
            if is_alike and is_near and not inverse.kept.is_stale:
                return inverse
        return None


class _Scaled(ScaledEquations):
    """A slab's equations for Newton's method, with each row divided by its diagonal."""

    def __init__(self, solver: SlabSolver, equations: SlabEquations, storage: Array, X: Array):
        self.solver = solver
        self.equations = equations
        self.storage = storage[equations.numbering.free]
        self.first_extent = range_of(equations.whole(X))
        self.inverse = solver.inverse(equations, X)
        in_space = self.inverse.diagonals.weights(equations.slab.h)
        self.weights = np.tile(in_space, equations.slab.size)
        self._latest: tuple[Array, Balance] | None = None

    def _balance(self, X: Array) -> Balance:
        if self._latest is None or self._latest[0] is not X:
            self._latest = X, self.equations.balance(X)
        return self._latest[1]

    def _scaled_residual(self, x: Array) -> Array:
        residual = self._balance(x).residual.copy()
        residual[0] -= self.storage
        return np.asarray(self.weights * residual.ravel())

    def jacobian(self, x: Array) -> Operator:
        return Diagonal(self.weights) @ self.equations.jacobian(x)

    def preconditioner(self, x: Array, renew: bool) -> LaggedPreconditioner:
        if renew:
            self.inverse = self.solver.inverse(self.equations, x, renew=True)
        self.inverse.kept.scaling = Diagonal(1 / self.weights)
        return self.inverse.kept

    def norm(self, residual: Array) -> float:
        with np.errstate(over="ignore"):
            return float(np.linalg.norm(residual))

    def _extent(self, x: Array) -> ValueRange:
        return self.first_extent | range_of(x)

    def _allowed(self, extent: ValueRange) -> float:
        return self.solver.allowed(extent)

    def _correction(self, residual: Array) -> Array:
        return np.asarray(self.inverse.kept.op @ (residual / self.weights))

    def _imbalance(self, x: Array, residual: Array) -> float:
        """Where nothing leaves, what a slab loses is never made good, so it must be far smaller."""
        if not self.equations.laws.is_conservative:
            return 0
        allowed = (
            BALANCE_SHARE * self.solver.options.rtol_or_default * abs(self.equations.load).sum()
        )
        allowed += BALANCE_ROUNDING * abs(self._balance(x).end_storage).sum()
        return float(abs((residual / self.weights).sum()) / allowed) if allowed else 0

    def solution(self, result: Result) -> SlabSolution:
        free = result.x.reshape(self.equations.load.shape)
        return SlabSolution(free, self._balance(result.x).end_storage, result.iterations)
