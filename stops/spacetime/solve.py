"""``L x = b`` for anyone's matrices, by the methods of a heat problem."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.threads import available_cores, using_workers
from stops.operators.base import Operator
from stops.operators.convert import as_operator
from stops.solvers.columns import columns_of
from stops.solvers.result import Result
from stops.spacetime.low_rank import flat
from stops.spacetime.methods import Task, method_for, solve_options
from stops.spacetime.recognition import require_spacetime


def spacetime_solve(
    L: Operator,
    rhs: ArrayLike,
    *,
    method: str = "auto",
    rtol: float = 1e-8,
    workers: int | None = None,
    **options: Any,
) -> Result:
    """``inverse(L, method=method) @ rhs`` for one flat vector, with the residuals on the way.

    The arguments are those of :meth:`HeatProblem.solve`. ``"projection"`` needs real symmetric
    ``M`` and ``K`` that all slabs share. The cycles coarsen time only.

    >>> time = TimeSlabs.uniform(1, 4, degree=4)
    >>> L = spacetime_operator(np.eye(2), np.diag([1, 2]), time)
    >>> result = spacetime_solve(L, time.load(0, initial=[1, 1]), method="projection")
    >>> time.evaluate(result.x, 1).round(6)
    array([0.367879, 0.135335])
    """
    found = require_spacetime(as_operator(L))
    L_inv = method_for(Task(found.L, solve_options(method, rtol, options)))
    if np.ndim(rhs) != 1:
        raise ValueError(f"rhs must be one flat vector, got shape {np.shape(rhs)}")
    b = columns_of(found.L, rhs, "rhs")[:, 0]
    with using_workers(available_cores() if workers is None else workers):
        answer = L_inv.solve(b / found.scalar, adjoint=found.adjoint)
    return Result(flat(answer.values), len(answer.residuals) - 1, answer.residuals)
