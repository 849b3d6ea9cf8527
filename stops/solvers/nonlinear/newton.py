"""``newton``: a user's residual, with a stopping test that does not depend on units."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import positive_number, real_numbers, whole_number
from stops.core.arrays import EPS, Array, divide
from stops.operators.base import Operator, OperatorLike, require_shape
from stops.operators.convert import as_operator
from stops.operators.matrix import Diagonal
from stops.operators.traits import is_stored
from stops.solvers.inverse import invert
from stops.solvers.krylov.iteration import NEGLIGIBLE, Callback
from stops.solvers.krylov.scaling import RowScaled, row_scales, term_sizes
from stops.solvers.nonlinear.iteration import MAXITER, NewtonLimits, newton_iteration
from stops.solvers.nonlinear.lagged import LaggedPreconditioner
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError, Result

ROUNDING = 100 * EPS  # a step that is shorter than this share of x changes only its rounding


def newton(
    residual: Callable[[Array], ArrayLike],
    jacobian: Callable[[Array], OperatorLike],
    x0: ArrayLike,
    *,
    preconditioner: OperatorLike | Callable[[Array], OperatorLike] | None = None,
    rtol: float = 1e-8,
    maxiter: int | None = None,
    callback: Callback = None,
) -> Result:
    """Solve ``residual(x) = 0`` for a real vector, or raise :class:`ConvergenceError`.

    Each step is found by GMRES, only as accurately as pays, and shortened until the residual
    falls. A trial at which the residual is NaN or infinite is shortened too.

    :param jacobian: a function from ``x`` to the derivative of the residual, as any operator.
    :param preconditioner: an operator, or a function from ``x`` to one, which is called again only
        when GMRES has slowed down. The default is the inverse of a Jacobian with stored entries.
    :param rtol: the bound on ``‖residual(x)‖ / ‖residual(x0)‖``. Since a far ``x0`` makes that
        easy, the estimated error must also be below ``√rtol ‖x‖``. Since large rows or unknowns do
        too, each equation must also hold to ``rtol`` of its own terms. A step that changes only
        the rounding of ``x`` ends the search too.
    :param maxiter: the most steps; by default 50.
    :param callback: a function that gets ``x`` after each step.

    >>> newton(lambda x: x**2 - [4, 9], lambda x: np.diag(2 * x), [1, 1]).x.round(6)
    array([2., 3.])
    """
    start = real_numbers(x0, "x0").copy()
    if start.ndim != 1 or not np.isfinite(start).all():
        raise ValueError(f"x0 must be a vector of finite numbers, got shape {start.shape}")
    maxiter = MAXITER if maxiter is None else whole_number(maxiter, "maxiter", 0)
    equations = _UsersEquations(residual, jacobian, preconditioner, positive_number(rtol, "rtol"))
    equations.start_at(start)

    def after_step(x: Array) -> None:
        equations.move_to(x)
        if callback:
            callback(x.copy())

    # Where the rounding of large rows stops the line search, it goes on with those weighted less.
    weighted_at = None
    while True:
        limits = NewtonLimits(maxiter - equations.steps)
        try:
            newton_iteration(equations, equations.x, limits, after_step)
            return equations.result()
        except ConvergenceError as error:
            if error.is_from_inner_solve:
                raise
            is_stuck = weighted_at == equations.steps
            if is_stuck and equations.holds_normwise():
                return equations.result()
            if is_stuck or equations.steps == maxiter or not equations.has_started:
                raise equations.failure(maxiter) from None
        weighted_at = equations.steps
        equations.weight_by_terms()


class _UsersEquations:
    """The arguments of ``newton`` as ``Equations``, whose rows are multiplied by ``weights``.

    What the functions return is checked. All but ``residual`` is about the present iterate ``x``.
    """

    def __init__(
        self,
        residual: Callable[[Array], ArrayLike],
        jacobian: Callable[[Array], OperatorLike],
        preconditioner: Any,
        rtol: float,
    ) -> None:
        self._residual_function = residual
        self._jacobian_function = jacobian
        self._preconditioner = preconditioner
        self._rtol = rtol
        self._lagged: LaggedPreconditioner | None = None
        self._evaluated: tuple[Array, Array] | None = None

    # The iterates

    def start_at(self, x: Array) -> None:
        self.x = x
        self._r = self._first_residual = self._plain_residual(x)
        self._J: Operator | None = None
        self._largest = abs(x)  # of each unknown so far
        self._first_size = _norm(x)
        self._last_step = 0.0
        self._norms = [_norm(self._r)]
        self.has_started = math.isfinite(self._norms[0])
        scales = row_scales(self._plain_jacobian) if self.has_started and self._r.any() else None
        self._row_scales = np.ones(len(x)) if scales is None else scales
        self._weights = self._row_scales

    def move_to(self, x: Array) -> None:
        self._last_step = _norm(x - self.x)
        self.x = x
        self._r = self._plain_residual(x)
        self._J = None
        self._largest = np.maximum(self._largest, abs(x))
        self._norms.append(_norm(self._r))

    @property
    def steps(self) -> int:
        return len(self._norms) - 1

    def result(self) -> Result:
        first = self._norms[0] if self.has_started else math.nan
        return Result(self.x, self.steps, np.array(self._norms) / (first or 1))

    def failure(self, maxiter: int) -> ConvergenceError:
        result = self.result()
        relative = result.residuals[-1]
        if not self.has_started:
            reason = "the residual is not finite at the start"
        elif self.steps == maxiter:
            reason = f"after {maxiter} steps the relative residual is {relative:.2e}"
        else:
            reason = f"no step lowers the relative residual of {relative:.2e}"
        if relative <= self._rtol:
            worst = self._backward_errors(normwise=False).argmax()
            reason += f", but equation {worst} does not hold yet"
        return ConvergenceError(f"Newton's method did not converge: {reason}", result)

    def weight_by_terms(self) -> None:
        """From now on, measure each row's residual against the size of its terms."""
        sizes = self._term_sizes() + abs(self._r)
        self._weights = 1 / np.where(sizes > NEGLIGIBLE, sizes, sizes.max())
        self._lagged = None

    # The user's functions

    def _plain_residual(self, x: Array) -> Array:
        if self._evaluated is None or not np.array_equal(self._evaluated[0], x):
            with np.errstate(all="ignore"):
                r = real_numbers(self._residual_function(x.copy()), "the residual").copy()
            if r.shape != x.shape:
                raise ValueError(f"the residual must have the shape of x, {x.shape}, got {r.shape}")
            self._evaluated = x, r
        return self._evaluated[1]

    @property
    def _plain_jacobian(self) -> Operator:
        if self._J is None:
            self._J = as_operator(self._jacobian_function(self.x.copy()))
            require_shape(self._J, (len(self.x), len(self.x)), "the Jacobian")
        return self._J

    @property
    def _is_factorised(self) -> bool:
        return self._preconditioner is None and is_stored(self._plain_jacobian)

    def _new_preconditioner(self) -> LaggedPreconditioner:
        given = self._preconditioner
        is_function = callable(given) and not hasattr(given, "shape")  # operators are callable too
        if is_function:
            return LaggedPreconditioner(as_operator(given(self.x.copy())))
        if given is not None:
            return LaggedPreconditioner(as_operator(given), may_be_renewed=False)
        if self._is_factorised:
            J_inv = invert(self._plain_jacobian, InverseOptions(approximate=True))
            return LaggedPreconditioner(J_inv)
        return LaggedPreconditioner(Diagonal(self._row_scales), may_be_renewed=False)

    # What Newton's method needs

    def residual(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._weights * self._plain_residual(x))

    def jacobian(self, x: Array) -> Operator:
        return RowScaled(self._weights, self._plain_jacobian)

    def preconditioner(self, x: Array, renew: bool) -> LaggedPreconditioner:
        if self._lagged is None or renew:
            self._lagged = self._new_preconditioner()
            self._lagged.scaling = Diagonal(1 / self._weights)
        return self._lagged

    def norm(self, residual: Array) -> float:
        return _norm(residual)

    def error_ratio(self, x: Array, residual: Array) -> float:
        """The largest of the tests that ``newton`` describes. The last one needs the Jacobian."""
        ratio = self._normwise_ratio()
        if ratio > 1:
            return ratio
        # Iteration gets small unknowns no more accurately than large ones; a factorisation does.
        errors = self._backward_errors(normwise=not self._is_factorised)
        return float(max(ratio, errors.max() / max(self._rtol, ROUNDING)))

    def is_at_rounding(self, x: Array, residual: Array, step: Array) -> bool:
        change = term_sizes(self._plain_jacobian, abs(step))
        return bool(step.any() and (change <= ROUNDING * self._term_sizes()).all())

    def is_nearer(self, x: Array, residual: Array, residual_before: Array) -> bool:
        return False

    def work(self, step: Array, residual: Array) -> float:
        return 0

    # The stopping tests

    def holds_normwise(self) -> bool:
        """Whether all that is left are equations whose terms are themselves only rounding."""
        if not self._normwise_ratio() <= 1:
            return False
        return bool(self._backward_errors(normwise=True).max() <= ROUNDING)

    def _normwise_ratio(self) -> float:
        rtol = self._rtol
        plain = self._norms[-1] / self._norms[0]
        scales = self._row_scales
        equilibrated = _norm(scales * self._r) / _norm(scales * self._first_residual)
        # The next step would be shorter than the last by as much as the residual has fallen.
        error = self._last_step * self._norms[-1] / self._norms[-2] if self.steps else 0
        size_of_x = max(_norm(self.x), math.sqrt(rtol) * self._first_size)  # the root may be 0
        allowed = math.sqrt(rtol) * size_of_x
        return max(plain / rtol, equilibrated / rtol, error / allowed if allowed else 0)

    def _term_sizes(self) -> Array:
        return term_sizes(self._plain_jacobian, self._largest)

    def _backward_errors(self, normwise: bool) -> Array:
        """Each residual over its terms or, ``normwise``, over the largest in equilibrated rows."""
        sizes = self._term_sizes() + abs(self._r)
        if normwise:
            sizes = (self._row_scales * sizes).max() / self._row_scales
        return divide(abs(self._r), sizes)


def _norm(vector: Array) -> float:
    with np.errstate(over="ignore"):
        return float(np.linalg.norm(vector))
