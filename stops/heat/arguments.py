"""The checks of a problem's spaces and tables."""

import warnings
from collections.abc import Iterator
from typing import Any

from stops.core.arguments import per_slab, whole_number
from stops.core.errors import user_stacklevel
from stops.heat.data.separable import Separable, summands_of
from stops.heat.data.tables import Table, require_one_origin
from stops.heat.equation import Equation
from stops.spaces.protocols import MOST_POINTS, Space
from stops.spacetime.time_slabs import TimeSlabs

WHOLE = 1e-9  # of a number of periods: nearer to a whole number is rounding


def checked_spaces(given: Any, slabs: int) -> tuple[Space, ...]:
    """A space for each slab, all on one domain."""
    spaces = tuple(per_slab(given, "space", slabs))
    distinct = {id(space): space for space in spaces}.values()
    if not all(isinstance(space, Space) for space in distinct):
        raise TypeError(
            f"space must be a SplineSpace, a MeshSpace or a list of them, got {given!r:.60}"
        )
    if any(space.domain is not spaces[0].domain for space in distinct):
        raise ValueError("the spaces of all slabs must be on the same Domain object, or Mesh")
    return spaces


def checked_quadrature(points: int | None) -> int | None:
    """The Gauss points for the data; None leaves them to the degree."""
    return None if points is None else whole_number(points, "quadrature", 1, MOST_POINTS)


def require_time(time: Any) -> None:
    """Refuse a solve in time for a problem that was given none."""
    if time is None:
        raise ValueError("this problem has no time; give it an end, or call steady()")


def chooses_slabs(time: Any, tolerance: float | None) -> bool:
    """Whether a solve chooses its slabs, for a problem's ``time`` as the user gave it."""
    require_time(time)
    return tolerance is not None or not isinstance(time, TimeSlabs)


def check_tables(equation: Equation, start: float, end: float) -> None:
    """Refuse dates that do not line up, and warn of rows that seem meant for another time."""
    tables = list(_tables_in_time(equation))
    require_one_origin(tables)
    for table in tables:
        assert table.t is not None
        if table.period is None and len(table.t) > 1:
            if table.t[0] > end or table.t[-1] < start - (table.t[-1] - table.t[0]):
                _warn(
                    f"{table} lies outside the problem's time, from {start:.12g} to {end:.12g}, so "
                    "only one of its values is used; do both count from the same moment?"
                )
        elif equation.is_periodic and table.period is not None:
            periods = (end - start) / table.period
            if abs(periods - round(periods)) > WHOLE * periods:
                _warn(
                    f"{table} has the period {table.period:g}, and the problem's period of "
                    f"{end - start:g} is no multiple of that"
                )


def _tables_in_time(equation: Equation) -> Iterator[Table]:
    data = [datum for _, datum, _ in equation.sources_and_fluxes()]
    data += [datum for datum, _ in equation.surroundings()]
    for datum in data:
        for summand in summands_of(datum):
            if isinstance(summand, Separable) and isinstance(summand.in_time, Table):
                yield summand.in_time


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=user_stacklevel())
