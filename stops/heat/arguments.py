"""The checks of a problem's spaces and tables."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import per_slab, whole_number
from stops.core.arrays import Array
from stops.core.errors import user_stacklevel
from stops.heat.data.separable import time_factors_in
from stops.heat.data.tables import Table, require_one_origin
from stops.heat.equation import Equation
from stops.spaces.geometry.points import checked_points
from stops.spaces.protocols import MOST_POINTS, Space
from stops.spacetime.time_slabs import TimeSlabs

WHOLE = 1e-9  # of a number of periods: nearer to a whole number is rounding


def checked_spaces(given: Any, slabs: int) -> tuple[Space, ...]:
    """A space for each slab, all on one domain."""
    spaces = tuple(per_slab(given, "space", slabs))
    distinct = {id(space): space for space in spaces}.values()
    if not all(isinstance(space, Space) for space in distinct):
        raise TypeError(
            "space must be a SplineSpace, a MeshSpace or a list of them, or else a Domain or a "
            f"Mesh; got {given!r:.60}"
        )
    if any(space.domain is not spaces[0].domain for space in distinct):
        raise ValueError("the spaces of all slabs must be on the same Domain object, or Mesh")
    return spaces


def checked_quadrature(points: int | None) -> int | None:
    """The Gauss points for the data; None leaves them to the degree."""
    return None if points is None else whole_number(points, "quadrature", 1, MOST_POINTS)


def checked_places(points: ArrayLike | None, space: Space) -> Array | None:
    """The ``points`` at which an error counts, of shape ``(d, n)``."""
    if points is None:
        return None
    x = checked_points(points, space.domain.dim)
    if not x.size:
        raise ValueError("points is empty; leave it out, and the error counts everywhere")
    space.probes(x)  # which refuses those outside
    return x


def require_time(time: Any) -> None:
    """Refuse a solve in time for a problem that was given none."""
    if time is None:
        raise ValueError("this problem has no time; give it an end, or call steady()")


def chooses_slabs(time: Any, tolerance: Any) -> bool:
    """Whether a solve chooses its slabs, for a problem's ``time`` as the user gave it."""
    require_time(time)
    return tolerance is not None or not isinstance(time, TimeSlabs)


def check_tables(equation: Equation, start: float, end: float) -> None:
    """Refuse dates that do not line up, and rows that are meant for another time."""
    tables = list(_tables_in_time(equation))
    require_one_origin(tables)
    span = f"the problem's time, from {start:.12g} to {end:.12g}"
    for table in tables:
        assert table.t is not None
        if table.period is not None:
            periods = (end - start) / table.period
            if equation.is_periodic and abs(periods - round(periods)) > WHOLE * periods:
                raise ValueError(
                    f"{table} has the period {table.period:g}, and the periodic state's period of "
                    f"{end - start:g} is no multiple of that"
                )
        elif len(table.t) > 1 and table.t[0] > end:
            raise ValueError(
                f"{table} starts after {span}. Count both from the same moment, or give it a row "
                "at the start"
            )
        elif len(table.t) > 1 and table.t[-1] < start - (table.t[-1] - table.t[0]):
            warnings.warn(
                f"{table} ends long before {span}, so only its last value is used; do both count "
                "from the same moment?",
                RuntimeWarning,
                stacklevel=user_stacklevel(),
            )


def warn_of_detached_bodies(equation: Equation) -> None:
    """Tell of a body that touches no other and has no condition, so that it exchanges no heat."""
    geometry = equation.geometry
    bodies = geometry.body_ids
    if not bodies.any() or equation.terms:
        return
    with_conditions = bodies[geometry.owners(equation.sides_with_conditions)]
    detached = np.setdiff1d(bodies, with_conditions)
    if not len(detached):
        return
    entities = np.flatnonzero(np.isin(bodies, detached))
    names = [repr(name) for name, own in geometry.regions.items() if np.isin(own, entities).any()]
    unnamed = f"that with {geometry.name_of(geometry.whole.with_indices(entities))}"
    warnings.warn(
        "a part touches no other and has no boundary condition, so it exchanges no heat: "
        f"{', '.join(names) or unnamed}. If it is meant to touch, close the gap",
        stacklevel=user_stacklevel(),
    )


def _tables_in_time(equation: Equation) -> Iterator[Table]:
    data: list[Any] = [datum for _, datum, _ in equation.sources_and_fluxes()]
    data += [datum for datum, _ in equation.surroundings()]
    data += [each.law for each in equation.coefficients() if each.law is not None]
    for datum in data:
        for time_factor in time_factors_in(datum):
            yield from (each for each in time_factor.factors if isinstance(each, Table))
