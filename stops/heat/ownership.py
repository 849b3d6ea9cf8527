"""Whether a solution that a user hands to a problem is that problem's own."""

import numpy as np

from stops.heat.discretisation import Discretisation
from stops.heat.solution import Solution
from stops.heat.steady_state import SteadyState
from stops.spaces.protocols import Space


def require_own(problem: Discretisation, u: Solution) -> None:
    """Refuse a solution whose slabs do not divide the problem's, or that has other spaces."""
    given = problem.cylinder.timeline.breaks
    if u.breaks[0] != given[0] or u.breaks[-1] != given[-1]:
        raise ValueError(
            f"u covers [{u.breaks[0]:g}, {u.breaks[-1]:g}], and the problem "
            f"[{given[0]:g}, {given[-1]:g}]; this needs the problem's whole solution "
            "from solve(), which a piece from march() is not"
        )
    missing = np.setdiff1d(given, u.breaks)
    if len(missing):
        raise ValueError(f"u is of another problem: its slabs have no break at {missing[0]:g}")
    for end, space in zip(given[1:].tolist(), problem.spaces, strict=True):
        own = u.at(end).integration_space
        if own != space:
            raise ValueError(_other_space(own, space))


def require_own_state(problem: Discretisation, u: SteadyState) -> None:
    """Refuse a steady state of another space."""
    if u.integration_space not in problem.spaces:
        raise ValueError(_other_space(u.integration_space, problem.spaces[0]))


def _other_space(own: Space, expected: Space) -> str:
    if repr(own) == repr(expected):
        return "u is on another domain object than the problem; pickle it together with the space"
    return f"u is of another problem: its {own!r} is not this problem's {expected!r}"
