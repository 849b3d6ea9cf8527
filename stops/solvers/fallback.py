"""An inverse that iterates for as long as that is cheaper than factorising."""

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
from stops.solvers.cost_model import factors_pay
from stops.solvers.direct.lu import LU
from stops.solvers.direct.superlu import MOST_ENTRIES
from stops.solvers.krylov.cg import rough_cg
from stops.solvers.krylov.iterative_inverse import IterativeInverse
from stops.solvers.log import log_fallback
from stops.solvers.result import ConvergenceError

FEW_SOLVES = 4  # that are expected of an inverse, if nothing else is known


class IterationTooSlow(Exception):
    """An iteration has cost more than its share of a factorisation."""


@dataclass
class Experience:
    """What is expected of an inverse, and what it has learnt. Its adjoint shares that."""

    workload: SolveCost
    expected_solves: float
    #: Whether to raise ``IterationTooSlow``, for a caller who would rather factorise others.
    raises_too_slow: bool = False
    solves: int = 0
    factors: LU | None = None
    may_factor: bool = True
    lock: threading.Lock = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[Any, ...]:
        return Experience, (self.workload, self.expected_solves, self.raises_too_slow)

    @property
    def solves_to_come(self) -> float:
        """The rest of the expected solves, or as many again as there have been if that is more."""
        return max(self.expected_solves - self.solves, self.solves)


class IterativeOrDirect(Operator):
    """An iterative inverse of a stored matrix, which turns to LU if it is slow or fails."""

    def __init__(self, iterative: IterativeInverse, experience: Experience) -> None:
        self.op = iterative.op
        self.iterative = iterative
        self.experience = experience
        super().__init__(iterative.shape, [iterative])

    def _apply(self, X: Array) -> Array:
        return self._solve(X, adjoint=False)

    def _apply_adjoint(self, X: Array) -> Array:
        return self._solve(X, adjoint=True)

    def _solve(self, X: Array, adjoint: bool) -> Array:
        experience = self.experience
        while experience.factors is None:
            try:
                return self._iterate(self.iterative.H if adjoint else self.iterative, X)
            except IterationTooSlow:
                log_fallback(f"iteration on {self.shape[0]:,} unknowns was slower than LU")
                if experience.raises_too_slow:
                    raise
                self._try_to_factor()
            except ConvergenceError:
                log_fallback(f"iteration on {self.shape[0]:,} unknowns did not converge")
                self._try_to_factor()
                if experience.factors is None:
                    raise
        return np.asarray((experience.factors.H if adjoint else experience.factors) @ X)

    def _iterate(self, iterative: Operator, X: Array) -> Array:
        """``iterative @ X``, or ``IterationTooSlow`` as soon as factors would be cheaper."""
        assert isinstance(iterative, IterativeInverse) and iterative.preconditioner is not None
        experience = self.experience
        solves = max(experience.solves_to_come, X.shape[1])
        steps = 0

        def count_step() -> None:
            nonlocal steps
            steps += 1
            if experience.may_factor and factors_pay(self.op, experience.workload, steps, solves):
                raise IterationTooSlow

        counted = Announced(iterative.preconditioner, count_step)
        solution = IterativeInverse(iterative.op, counted, iterative.iteration) @ X
        experience.solves += X.shape[1]
        return np.asarray(solution)

    def _try_to_factor(self) -> None:
        """Factorise, at most once. What is singular or too large for LU is left to iteration."""
        experience = self.experience
        with experience.lock:
            if experience.may_factor and experience.workload.entries <= MOST_ENTRIES:
                with suppress(MemoryError, np.linalg.LinAlgError):
                    experience.factors = LU(self.op)
            experience.may_factor = False

    def _label(self) -> str:
        return "Iteration or LU"

    @property
    def _exact(self) -> bool:
        return False


class Announced(Wrapper):
    """An operator that calls a function before each product."""

    def __init__(self, op: Operator, announce: Callable[[], None]) -> None:
        self.announce = announce
        super().__init__(op)

    def _apply(self, X: Array) -> Array:
        self.announce()
        return super()._apply(X)


def with_direct_fallback(
    inverse: Operator,
    solves: float = FEW_SOLVES,
    workload: SolveCost | None = None,
    raises_too_slow: bool = False,
) -> Operator:
    """The same inverse. If it iterates on a matrix whose workload is known, it may turn to LU."""
    if not isinstance(inverse, IterativeInverse) or inverse.preconditioner is None:
        return inverse
    workload = workload or solve_cost_of(inverse.op)
    if workload is None or not is_stored(inverse.op):
        return inverse
    return IterativeOrDirect(inverse, Experience(workload, solves, raises_too_slow))


def inexact_inverse(inverse: Operator, error: float) -> Operator:
    """A thrifty inverse of a definite matrix, made to stop at about this relative error."""
    if isinstance(inverse, Product):
        return Product([inexact_inverse(factor, error) for factor in inverse.factors])
    if not isinstance(inverse, IterativeOrDirect):
        return inverse
    accurate = inverse.iterative
    iteration = replace(accurate.iteration, solver=rough_cg, rtol=error)
    rough = IterativeInverse(accurate.op, accurate.preconditioner, iteration)
    return IterativeOrDirect(rough, inverse.experience)
