"""``L x = b`` for anyone's matrices, by the methods of a heat problem."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.operators.base import Operator
from stops.operators.limits import positive_number
from stops.operators.threads import available_cores, using_workers
from stops.solvers.iteration import Result, columns_of
from stops.spacetime.methods import SERIAL, check_options, flat
from stops.spacetime.system import require_spacetime


def spacetime_solve(
    L: Operator,
    rhs: ArrayLike,
    *,
    method: str = "auto",
    rtol: float = 1e-8,
    workers: int | None = None,
    **options: Any,
) -> Result:
    """Solve with the result of :func:`spacetime_operator`, for one flat right-hand side.

    The method is ``"march"``, ``"projection"`` (for real symmetric ``M`` and ``K`` that all slabs
    share) or ``"auto"``. The other arguments are those of :meth:`HeatProblem.solve`.

    >>> time = TimeSlabs.uniform(1, 4, degree=4)
    >>> L = spacetime_operator(np.eye(2), np.diag([1, 2]), time)
    >>> result = spacetime_solve(L, time.load(0, initial=[1, 1]), method="projection")
    >>> time.evaluate(result.x, 1).round(6)
    array([0.367879, 0.135335])
    """
    L = require_spacetime(L)
    check_options(method, options, SERIAL)
    if np.ndim(rhs) != 1:
        raise ValueError(f"rhs must be one flat vector, got shape {np.shape(rhs)}")
    b, rtol = columns_of(L, rhs, "rhs")[:, 0], positive_number(rtol, "rtol")
    with using_workers(available_cores() if workers is None else workers):
        values, _, residuals = SERIAL[method](L, b, rtol, **options)
    return Result(flat(values), len(residuals) - 1, residuals)
