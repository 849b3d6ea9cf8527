"""Which points count as lying in a body, although rounding or a gap puts them outside."""

import numpy as np

from stops.core.arguments import single_rounding
from stops.core.arrays import EPS, Array, groups
from stops.spaces.geometry.points import require_inside
from stops.splines.geometry.locate import Places
from stops.splines.geometry.multipatch import Multipatch

OUTSIDE_PER_DIAMETER = 1e-9  # by which a point that was typed to ten digits may miss the domain
OUTSIDE_PER_COORDINATE = 64 * EPS  # by which rounding may, in a domain far from the origin
SIDEWAYS = 0.1  # of its way into a gap, by which a point may pass a surface that bends there


def places_in(multipatch: Multipatch, x: Array) -> Places:
    """The patch and the parameters of each of the finite points ``(d, n)``."""
    places, is_inside = placed(multipatch, x)
    require_inside(x, is_inside)
    return places


def placed(multipatch: Multipatch, x: Array) -> tuple[Places, Array]:
    """The nearest places that are found, and for each point whether it counts as inside.

    A point may lie outside by as much as single precision moves it in that direction. In the gap
    of an interface, it gets the nearest place.
    """
    places, distance = multipatch.locator.nearest(x)
    magnitude = abs(x).max(axis=0, initial=0)
    rounding = OUTSIDE_PER_DIAMETER * multipatch.diameter + OUTSIDE_PER_COORDINATE * magnitude
    missed = np.flatnonzero(distance > rounding)
    near = missed[np.isfinite(distance[missed])]
    for patch, group in groups(places.patches[near]):
        points = near[group]
        miss = x[:, points] - multipatch.patches[patch].at(places.parameters[:, points]).x
        directions = abs(miss) / distance[points]
        rounding[points] += (directions * single_rounding(x[:, points], multipatch.diameter)).sum(0)
    is_inside = distance <= rounding
    maybe_in_gap = np.flatnonzero(~is_inside & (distance <= multipatch.slack[places.patches]))
    exposed = frozenset(multipatch.exposed if len(maybe_in_gap) else ())
    for i in maybe_in_gap:
        patch = int(places.patches[i])
        open_sides = [side for side in range(2 * multipatch.dim) if (patch, side) in exposed]
        is_inside[i] = not _is_beyond(
            multipatch, patch, open_sides, places.parameters[:, i], x[:, i]
        )
    return places, is_inside


def _is_beyond(
    multipatch: Multipatch, patch: int, sides: list[int], parameters: Array, x: Array
) -> bool:
    """Whether the way from a place to a point leaves the patch through one of these sides."""
    reached = [side for side in sides if parameters[side // 2] == side % 2]
    if not reached:
        return False
    image = multipatch.patches[patch].at(parameters[:, None])
    J = image.jacobian[:, :, 0]
    miss = x - image.x[:, 0]
    step, _, rank, _ = np.linalg.lstsq(J, miss, rcond=None)
    moves = step * np.linalg.norm(J, axis=0)
    outward = max(moves[side // 2] * (1 if side % 2 else -1) for side in reached)
    return bool(rank < multipatch.dim or outward > SIDEWAYS * np.linalg.norm(miss))
