"""The methods of solving ``L u = f``, by name. Every choice between them is made here."""

from collections.abc import Callable

from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.richardson import richardson
from stops.solvers.result import Result
from stops.spacetime.methods.marching import Marching
from stops.spacetime.methods.method import LinearProblem, Method
from stops.spacetime.methods.multigrid import Cycling
from stops.spacetime.methods.partition import serial_method_error
from stops.spacetime.methods.projection import Cheapest, RepeatedProjection
from stops.spacetime.methods.shooting import Shooting
from stops.spacetime.methods.superposition import Superposition
from stops.spacetime.periodic import Periodic


def method_for(problem: LinearProblem) -> Method:
    """The method that the problem's options name."""
    return METHODS[problem.options.method](problem)


def _auto(problem: LinearProblem) -> Method:
    L, options, partition, _ = problem
    if not partition.is_divided:
        return Cheapest(problem, _march(problem))
    if not L.shared:
        return _multigrid(problem)
    return Cheapest(problem, _closed(problem, Superposition(problem.open, options, partition)))


def _march(problem: LinearProblem) -> Method:
    if problem.partition.is_divided:
        raise serial_method_error("march")
    return _closed(problem, Marching(problem.open, problem.options))


def _multigrid(problem: LinearProblem) -> Method:
    return _cycling("multigrid", richardson, problem)


def _gmres(problem: LinearProblem) -> Method:
    return _cycling("gmres", gmres, problem)


def _cycling(name: str, solver: Callable[..., Result], problem: LinearProblem) -> Method:
    cycling = Cycling(
        name, solver, problem.open, problem.options, problem.partition, problem.coarse_spaces
    )
    return _closed(problem, cycling)


def _closed(problem: LinearProblem, for_open_system: Method) -> Method:
    """The method for the problem's system, which may be periodic."""
    if isinstance(problem.L, Periodic):
        return Shooting(problem.L, for_open_system, problem.options)
    return for_open_system


METHODS: dict[str, Callable[[LinearProblem], Method]] = {
    "auto": _auto,
    "march": _march,
    "multigrid": _multigrid,
    "gmres": _gmres,
    "projection": RepeatedProjection,
}
