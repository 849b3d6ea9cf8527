"""A user's problem as a fit needs it: on fixed spaces, with sensors that its system can read."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.heat.coupled.members import InternalVariable
from stops.heat.coupled.names import is_field
from stops.heat.coupled.problem import Coupled
from stops.heat.discretisation import Discretisation, Discretised
from stops.heat.problem import HeatProblem
from stops.heat.solution import SteadyState
from stops.spaces.geometry.points import checked_points, value_shape
from stops.spaces.protocols import Space
from stops.spacetime.user_systems import require_no_resets

Problem: TypeAlias = HeatProblem | Coupled
ALONE = "u"  # the name of a heat problem's only field


class DiscreteProblem(NamedTuple):
    """A problem on its spaces, with its time as the user gave it."""

    discretisation: Discretised[Any, Any, Any]
    time: Any


class Sensors(NamedTuple):
    """Where readings are taken."""

    #: What ``probes`` of the problem's system takes.
    places: Any
    #: Of the readings at one time.
    shape: tuple[int, ...]
    #: All points ``(d, n)`` that are known to count; None if the error is to count everywhere.
    points: Array | None


def checked_problem(problem: Any) -> Problem:
    """What a user's model has returned."""
    if not isinstance(problem, HeatProblem | Coupled):
        raise TypeError(
            f"model must return a HeatProblem or a Coupled, unsolved; got {problem!r:.60}"
        )
    if isinstance(problem, Coupled):
        require_no_resets(problem.first.systems[0], "fit")
    return problem


def sensors_of(problem: Problem, points: Any) -> Sensors:
    """Those of the argument ``points``."""
    if isinstance(problem, HeatProblem):
        places = np.atleast_1d(real_numbers(points, "points"))
        return Sensors(places, value_shape(places), places)
    names = problem.first.names
    fields = problem.first.fields
    given = [points] if isinstance(points, str) else points
    if isinstance(given, list | tuple) and all(isinstance(each, str) for each in given):
        for name in given:
            names.require(name, "points")
            if is_field(names.members[name]):
                raise ValueError(f'{name} is a field; give its points as {{"{name}": points}}')
        counts = () if isinstance(points, str) else (len(given),)
        return Sensors([(name, None) for name in given], counts, None)
    if not isinstance(given, Mapping) and len(fields) != 1:
        raise ValueError('points must say which member they read, as {"T": points} or ["probe"]')
    of_fields = given if isinstance(given, Mapping) else dict.fromkeys(fields, given)
    dim = next(iter(fields.values())).equation.geometry.dim if fields else 1
    for name in of_fields:
        names.require(name, "points", (Discretisation, InternalVariable))
    columns = {name: checked_points(x, dim).reshape(dim, -1) for name, x in of_fields.items()}
    everywhere = np.hstack(list(columns.values()))
    shape = value_shape(*of_fields.values()) if len(columns) == 1 else everywhere.shape[1:]
    return Sensors(list(columns.items()), shape, everywhere)


def bare_fields(problem: Problem) -> list[str]:
    """Those whose space is to be chosen."""
    return problem.bare if isinstance(problem, Coupled) else [ALONE] * problem.is_bare


def chosen_spaces(
    problem: Problem, sensors: Sensors, times: Array | None, tolerance: Any
) -> dict[str, Space]:
    """For each bare field, one that is fine enough for the readings. Unsized ones are checked."""
    bare = bare_fields(problem)
    if not bare and not any(each.is_unsized for each in _fields(problem).values()):
        return {}
    points = sensors.points if bare else None
    found: Any
    if times is None:
        found = problem.steady(tolerance=tolerance, points=points, progress=False)
    else:
        when = times if bare else None
        found = problem.solve(tolerance=tolerance, times=when, points=points, progress=False)
    results = found if isinstance(found, Mapping) else {ALONE: found}
    return {name: _space_of(results[name]) for name in bare}


def _space_of(u: Any) -> Space:
    space: Space = (u if isinstance(u, SteadyState) else u.at(u.breaks[-1])).integration_space
    return space


def _fields(problem: Problem) -> Mapping[str, Discretisation]:
    return problem.first.fields if isinstance(problem, Coupled) else {ALONE: problem.first}


def discretise(problem: Problem, spaces: Mapping[str, Space]) -> DiscreteProblem:
    """The problem with these spaces for its bare fields."""
    fields = _fields(problem)
    for name in bare_fields(problem):
        if name not in spaces or not spaces[name].domain.equals(fields[name].equation.geometry):
            raise TypeError(
                "a parameter changes a bare geometry, whose space could not follow it; give the "
                "problem a space, such as SplineSpace(domain, 2, refine=4)"
            )
    if isinstance(problem, Coupled):
        return DiscreteProblem(problem.first.on(spaces), problem.time)
    discretisation = problem.first.on(spaces[ALONE]) if spaces else problem.first
    return DiscreteProblem(discretisation, problem.time)
