"""An inverse that iterates for as long as that is cheaper than LU, and then falls back on LU."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.operators.algebra import Product
from stops.operators.base import Operator, SolveCost
from stops.operators.traits import is_stored, solve_cost_of
from stops.operators.wrapper import Wrapper
from stops.solvers.cost_model import lu_is_cheaper
from stops.solvers.direct.lu import LU
from stops.solvers.direct.superlu import MOST_ENTRIES
from stops.solvers.krylov.cg import InnerCG
from stops.solvers.krylov.iterative_inverse import IterativeInverse
from stops.solvers.log import log_fallback
from stops.solvers.result import ConvergenceError

FEW_SOLVES = 4  # that are expected of an inverse, if nothing else is known


class IterationTooSlow(Exception):
    """An iteration has cost more than its share of a factorisation."""


@dataclass
class _Switch:
    """The state of the switch from iteration to LU. An inverse shares it with its adjoint."""

    cost: SolveCost
    expected_solves: float
    raises_too_slow: bool
    solves: int = 0
    factors: LU | None = None
    has_tried_lu: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Switch, (self.cost, self.expected_solves, self.raises_too_slow)

    @property
    def solves_to_come(self) -> float:
        """The rest of the expected solves, or as many again as there have been if that is more."""
        return max(self.expected_solves - self.solves, self.solves)


class IterativeOrDirect(Operator):
    """An iterative inverse of a stored matrix, which turns to LU if it is slow or fails."""

    def __init__(self, iterative: IterativeInverse, switch: _Switch) -> None:
        self.op = iterative.op
        self.iterative = iterative
        self.switch = switch
        super().__init__(iterative.shape, [iterative])

    def _apply(self, X: Array) -> Array:
        return self._solve(X, adjoint=False)

    def _apply_adjoint(self, X: Array) -> Array:
        return self._solve(X, adjoint=True)

    def _solve(self, X: Array, adjoint: bool) -> Array:
        switch = self.switch
        while switch.factors is None:
            try:
                return self._iterate(self.iterative.H if adjoint else self.iterative, X)
            except IterationTooSlow:
                if switch.raises_too_slow:
                    self._log("was too slow")
                    raise
                self._try_lu("was too slow")
            except ConvergenceError:
                self._try_lu("did not converge")
                if switch.factors is None:
                    raise
        factors = switch.factors.H if adjoint else switch.factors
        return factors @ X

    def _iterate(self, iterative: Operator, X: Array) -> Array:
        """``iterative @ X``, or ``IterationTooSlow`` as soon as LU would be cheaper."""
        assert isinstance(iterative, IterativeInverse) and iterative.preconditioner is not None
        switch = self.switch
        solves = max(switch.solves_to_come, X.shape[1])
        steps = 0

        def count_step() -> None:
            nonlocal steps
            steps += 1
            if not switch.has_tried_lu and lu_is_cheaper(self.op, switch.cost, steps, solves):
                raise IterationTooSlow

        preconditioner = WithCallback(iterative.preconditioner, count_step)
        solution = IterativeInverse(iterative.op, preconditioner, iterative.settings) @ X
        switch.solves += X.shape[1]
        return solution

    def _try_lu(self, reason: str) -> None:
        """Factorise, at most once. What is singular or too large for LU is left to iteration."""
        switch = self.switch
        with switch.lock:
            if not switch.has_tried_lu and switch.cost.entries <= MOST_ENTRIES:
                with suppress(MemoryError, np.linalg.LinAlgError):
                    switch.factors = LU(self.op)
                    self._log(reason)
            switch.has_tried_lu = True

    def _log(self, reason: str) -> None:
        log_fallback(f"iteration on {self.shape[0]:,} unknowns {reason}, so LU took over")

    def _label(self) -> str:
        return "Iteration or LU"

    @property
    def _exact(self) -> bool:
        return False


class WithCallback(Wrapper):
    """An operator that calls a function before each product."""

    def __init__(self, op: Operator, callback: Callable[[], None]) -> None:
        self.callback = callback
        super().__init__(op)

    def _apply(self, X: Array) -> Array:
        self.callback()
        return super()._apply(X)


def with_direct_fallback(
    inverse: Operator,
    solves: float = FEW_SOLVES,
    cost: SolveCost | None = None,
    raises_too_slow: bool = False,
) -> Operator:
    """The same inverse. If it iterates on a stored matrix of known cost, it may turn to LU.

    So many ``solves`` are expected of it. With ``raises_too_slow`` a slow iteration raises
    ``IterationTooSlow`` instead, for a caller who would rather factorise other matrices.
    """
    if not isinstance(inverse, IterativeInverse) or inverse.preconditioner is None:
        return inverse
    cost = cost or solve_cost_of(inverse.op)
    if cost is None or not is_stored(inverse.op):
        return inverse
    return IterativeOrDirect(inverse, _Switch(cost, solves, raises_too_slow))


def inexact_inverse(inverse: Operator, error: float) -> Operator:
    """The default inverse of a definite matrix, made to stop at about this relative error."""
    if isinstance(inverse, Product):
        return Product([inexact_inverse(factor, error) for factor in inverse.factors])
    if not isinstance(inverse, IterativeOrDirect):
        return inverse
    accurate = inverse.iterative
    settings = replace(accurate.settings, solver=InnerCG(estimates_error=True), rtol=error)
    inexact = IterativeInverse(accurate.op, accurate.preconditioner, settings)
    return IterativeOrDirect(inexact, inverse.switch)
