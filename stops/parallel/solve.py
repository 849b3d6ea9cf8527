"""``L x = b`` for anyone's matrices, by the methods of a heat problem."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.convert import as_operator
from stops.operators.traits import is_real
from stops.parallel.agreement import Mark, marks_of_system, require_agreement, summary
from stops.parallel.on_ranks import placement_on
from stops.parallel.team import Team
from stops.solvers.krylov.iteration import columns_of
from stops.solvers.result import Result
from stops.spacetime.low_rank import flat
from stops.spacetime.method import Answer
from stops.spacetime.methods import Task, method_for, solve_options
from stops.spacetime.options import SolveOptions
from stops.spacetime.periodic import Periodic
from stops.spacetime.recognition import require_spacetime
from stops.spacetime.system import SpaceTime


def spacetime_solve(
    L: Operator,
    rhs: ArrayLike,
    *,
    method: str = "auto",
    rtol: float = 1e-8,
    workers: int | None = None,
    comm: Any = None,
    **options: Any,
) -> Result:
    """``inverse(L, method=method) @ rhs`` for one flat vector, with the residuals on the way.

    The arguments are those of :meth:`HeatProblem.solve`. ``"projection"`` needs real symmetric
    ``M`` and ``K`` that all slabs share. The cycles coarsen time only.

    With ``comm``, every rank gives the whole ``L`` and ``rhs``, works on its own slabs, and gets
    the whole solution.

    >>> time = TimeSlabs.uniform(1, 4, degree=4)
    >>> L = spacetime_operator(np.eye(2), np.diag([1, 2]), time)
    >>> result = spacetime_solve(L, time.load(0, initial=[1, 1]), method="projection")
    >>> time.evaluate(result.x, 1).round(6)
    array([0.367879, 0.135335])
    """
    found = require_spacetime(as_operator(L))
    chosen = solve_options(method, rtol, options)
    if np.ndim(rhs) != 1:
        raise ValueError(f"rhs must be one flat vector, got shape {np.shape(rhs)}")
    b = columns_of(found.L, rhs, "rhs")[:, 0] / found.scalar

    def marks() -> Iterator[Mark]:
        yield from marks_of_system(found.L)
        yield Mark("right-hand sides", summary(b))

    team = Team(comm)
    with team.solving(workers):
        require_agreement(team, f"{method} {rtol} {found.adjoint}", marks)
        if team.size == 1 or isinstance(found.L, Periodic) or method == "projection":
            with team.together():
                answer = method_for(Task(found.L, chosen)).solve(b, adjoint=found.adjoint)
        else:
            answer = _on_ranks(found.L, b, found.adjoint, chosen, team)
    return Result(flat(answer.values), len(answer.residuals) - 1, answer.residuals)


def _on_ranks(L: SpaceTime, b: Array, adjoint: bool, options: SolveOptions, team: Team) -> Answer:
    """The whole solution, for which each rank solves on its own slabs."""
    # Superposition runs only forward in time and on real numbers, so the cycles do the rest.
    if options.method == "auto" and (adjoint or np.iscomplexobj(b) or not is_real(L)):
        options = replace(options, method="multigrid")
    placement = placement_on(team)
    own = b[L.unknowns(placement.own(len(L.timeline)))]
    answer = method_for(Task(L, options, placement)).solve(own, adjoint=adjoint)
    return answer._replace(values=np.concatenate(team.collect(flat(answer.values))))
