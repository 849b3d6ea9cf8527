"""The methods of solving ``L u = f``, by name."""

from collections.abc import Callable

from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.richardson import richardson
from stops.spacetime.methods.marching import Marching
from stops.spacetime.methods.method import LinearProblem, Method
from stops.spacetime.methods.multigrid import Multigrid
from stops.spacetime.methods.partition import serial_method_error
from stops.spacetime.methods.projection import Projection, ProjectionOrMarching
from stops.spacetime.methods.shooting import Shooting
from stops.spacetime.methods.superposition import Superposition
from stops.spacetime.periodic import Periodic


def method_for(problem: LinearProblem) -> Method:
    """The method that the problem's options name."""
    return METHODS[problem.options.method](problem)


def _auto(problem: LinearProblem) -> Method:
    if not problem.partition.is_divided:
        return ProjectionOrMarching(problem, _march(problem))
    assert not isinstance(problem.L, Periodic), "ranks do not share a periodic system"
    if not problem.L.shared:
        return _multigrid(problem, "there are several ranks, and the slabs differ in space")
    superposition = Superposition(problem.L, problem.options, problem.partition)
    return ProjectionOrMarching(problem, superposition)


def _march(problem: LinearProblem) -> Method:
    if problem.partition.is_divided:
        raise serial_method_error("march")
    return _with_shooting(problem, Marching(problem.open, problem.options))


def _multigrid(problem: LinearProblem, reason: str = "") -> Method:
    return _with_shooting(problem, Multigrid("multigrid", richardson, problem, reason))


def _gmres(problem: LinearProblem) -> Method:
    return _with_shooting(problem, Multigrid("gmres", gmres, problem))


def _with_shooting(problem: LinearProblem, method: Method) -> Method:
    """A method for initial value problems, inside shooting if the problem is periodic."""
    if isinstance(problem.L, Periodic):
        return Shooting(problem.L, method, problem.options)
    return method


METHODS: dict[str, Callable[[LinearProblem], Method]] = {
    "auto": _auto,
    "march": _march,
    "multigrid": _multigrid,
    "gmres": _gmres,
    "projection": Projection,
}
