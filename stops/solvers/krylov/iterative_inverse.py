"""An iterative solver as an operator."""

import math
import threading
import warnings
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stops.core.arguments import positive_number, whole_number
from stops.core.arrays import Array, divide
from stops.core.errors import user_stacklevel
from stops.operators.base import Operator, require_shape
from stops.operators.matrix import Diagonal
from stops.operators.traits import has_adjoint, part_without_entries
from stops.solvers.krylov.gmres import GMRES, gmres
from stops.solvers.krylov.iteration import Step, iterate, norms
from stops.solvers.krylov.scaling import RowScaled, row_scales
from stops.solvers.result import ConvergenceError, Report, Result, is_acceptable

#: A function with the arguments of ``cg``.
Solver = Callable[..., Result]

SLACK = 100  # times rtol: a residual that is so large in equilibrated rows is lowered too
INNER_STALL = 1e-6  # below which rounding may stop an inner solve; the outer one then judges
SLOW = 200  # steps without a preconditioner, after which a user should know of it


@dataclass(frozen=True)
class SolverSettings:
    """A solver with its settings."""

    solver: Solver
    rtol: float
    maxiter: int | None = None
    report: Report = None
    #: Whether to start from the preconditioner's answer, which may be good enough already.
    starts_from_guess: bool = False
    #: The residual with which a solve that has stopped short of ``rtol`` still serves.
    acceptable: float = 0
    #: Whether ``rtol`` must hold with equilibrated rows too. Inner solves need not see to that.
    equilibrates: bool = False

    def __post_init__(self) -> None:
        positive_number(self.rtol, "rtol")
        if self.maxiter is not None:
            whole_number(self.maxiter, "maxiter", 0)


def _name_of(solver: Solver) -> str:
    """What a function, or any other callable, is called in print and in errors."""
    return getattr(solver, "__name__", type(solver).__name__).replace("_", " ")


class IterativeInverse(Operator):
    """``A⁻¹`` to a tolerance. Its adjoint solves with ``Aᴴ``, to the same tolerance."""

    def __init__(
        self, A: Operator, preconditioner: Operator | None, settings: SolverSettings
    ) -> None:
        self.op = A
        self.preconditioner = preconditioner
        self.settings = settings
        if preconditioner is not None:
            require_shape(preconditioner, A.shape, "the preconditioner")
        super().__init__(A.shape, [A] if preconditioner is None else [A, preconditioner])

    def _apply(self, X: Array) -> Array:
        scales = self._row_scales
        try:
            x = self._solve(X)
        except ConvergenceError as error:
            has_steps_left = error.result.iterations < (self.settings.maxiter or math.inf)
            if scales is None or error.is_from_inner_solve or not has_steps_left:
                raise
            x = error.result.x  # the rounding of large rows may have stopped it
        return x if scales is None else self._with_equilibrated_rows(scales, X, x)

    def _solve(self, X: Array) -> Array:
        settings = self.settings
        P = self.preconditioner
        keywords: dict[str, Any] = {"preconditioner": P, "rtol": settings.rtol}
        if settings.maxiter is not None:
            keywords["maxiter"] = settings.maxiter
        if settings.starts_from_guess and P is not None:
            keywords["x0"] = P @ X
        try:
            result = settings.solver(self.op, X, **keywords)
        except ConvergenceError as error:
            if not is_acceptable(error, settings.acceptable):
                raise
            result = error.result
        if settings.report:
            settings.report(result)
        return result.x

    @cached_property
    def _row_scales(self) -> Array | None:
        return row_scales(self.op) if self.settings.equilibrates else None

    def _with_equilibrated_rows(self, scales: Array, B: Array, x: Array) -> Array:
        """The solution, improved by GMRES if the small rows have not met the tolerance."""
        settings = self.settings
        A = RowScaled(scales, self.op)
        B = scales[:, None] * B
        residuals = divide(norms(A, B - A @ x), norms(A, B))
        accepted = min(SLACK * settings.rtol, math.sqrt(settings.rtol))
        if residuals.max() <= accepted:
            return x
        P = None if self.preconditioner is None else self.preconditioner @ Diagonal(1 / scales)
        x0 = x * (residuals < 1)
        try:
            return gmres(
                A, B, preconditioner=P, rtol=settings.rtol, x0=x0, maxiter=settings.maxiter
            ).x
        except ConvergenceError as error:
            if not is_acceptable(error, accepted):
                error.add_note(
                    "the rows differ much in size, so that residual is of equilibrated ones"
                )
                raise
            return error.result.x

    def _adjoint(self) -> Operator:
        return IterativeInverse(self.op.H, self._adjoint_preconditioner, self.settings)

    @cached_property
    def _adjoint_preconditioner(self) -> Operator | None:
        """``Pᴴ``. A ``P`` without an adjoint is taken as symmetric; the residual is checked."""
        P = self.preconditioner
        if P is None:
            return None
        return P.H if has_adjoint(P) else P.conj()

    @property
    def _has_adjoint(self) -> bool:
        return has_adjoint(self.op)

    def _label(self) -> str:
        return f"{_name_of(self.settings.solver)} to {self.settings.rtol:g}"

    @property
    def _exact(self) -> bool:
        return False


def checked_inverse(
    A: Operator, approximation: Operator | None, rtol: float, maxiter: int | None = None
) -> Operator:
    """``A⁻¹`` by an approximate inverse, and by GMRES where that leaves too much residual."""
    if approximation is None:
        return IterativeInverse(
            A, None, SolverSettings(_PlainGMRES(A), rtol, maxiter, equilibrates=True)
        )
    settings = SolverSettings(gmres, rtol, maxiter, starts_from_guess=True, equilibrates=True)
    return IterativeInverse(A, approximation, settings)


class _PlainGMRES:
    """GMRES without a preconditioner, which warns once if that turns out slow."""

    __name__ = "gmres"
    _lock = threading.Lock()

    def __init__(self, A: Operator) -> None:
        self.part_without_rule = repr(part_without_entries(A) or A)
        self.has_warned = False

    def __call__(self, A: Operator, b: Array, **keywords: Any) -> Result:
        taken = 0

        def steps(A: Operator, P: Operator, R: Array) -> Iterator[Step]:
            nonlocal taken
            for step in GMRES.steps(A, P, R):
                taken += 1
                if taken == SLOW:
                    self._warn()
                yield step

        return iterate(replace(GMRES, steps=steps), A, b, **keywords)

    def _warn(self) -> None:
        with self._lock:
            is_first = not self.has_warned
            self.has_warned = True
        if is_first:
            warnings.warn(
                f"inverse found no rule for {self.part_without_rule}, and GMRES without a "
                f"preconditioner has taken {SLOW} steps; pass inverse(op, preconditioner=...)",
                RuntimeWarning,
                stacklevel=user_stacklevel(),
            )


@dataclass(frozen=True)
class VerifiedSolver:
    """A user's solver, whose answers are held to their tolerance."""

    solver: Solver

    @property
    def __name__(self) -> str:
        return _name_of(self.solver)

    def __call__(self, A: Operator, b: Array, **keywords: Any) -> Result:
        try:
            result = self.solver(A, copy(b), **keywords)
        except TypeError as error:
            error.add_note("solver is called as stops.cg is: solver(A, b, preconditioner=, rtol=)")
            raise
        if not isinstance(result, Result) or np.shape(result.x) != b.shape:
            raise TypeError(f"solver must return a stops.Result whose x has the shape {b.shape}")
        worst = divide(norms(A, b - A @ result.x), norms(A, b)).max()
        if not worst <= keywords["rtol"]:
            raise ConvergenceError(
                f"{self.__name__} left a relative residual of {worst:.2e}, "
                f"and rtol is {keywords['rtol']:.2e}",
                result,
            )
        return result
