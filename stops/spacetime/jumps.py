"""The time at which a vector jumps, by bisection."""

from stops.core.arrays import EPS, Array
from stops.spacetime.accuracy import max_norm
from stops.spacetime.forcing import Sampled

SMOOTH = 0.6  # of the first difference: where less is left in a part, the change is no jump
BESIDE = 1000 * EPS  # of the time: so far from a jump ...
CALM = 0.01  # ... the vector has changed by less than this share of it, unless it is noise


def jump_between(vector: Sampled, start: float, end: float) -> float | None:
    """The time of a jump that makes up most of the change from start to end, if there is one."""
    first, last = start, end
    before, after = vector([start, end])
    least = SMOOTH * _distance(before, after)
    resolution = EPS * max(abs(start), abs(end)) / 4
    while end - start > resolution and start < (middle := (start + end) / 2) < end:
        (value,) = vector([middle])
        if _distance(before, value) >= _distance(value, after):
            end, after = middle, value
        else:
            start, before = middle, value
        if _distance(before, after) <= least:
            return None
    aside = BESIDE * abs(end)
    earlier, later = vector([max(start - aside, first), min(end + aside, last)])
    unrest = max(_distance(earlier, before), _distance(later, after))
    if unrest >= CALM * _distance(before, after):
        return None
    return min(start, end, key=lambda t: len(repr(t)))  # the one that the user has written


def _distance(first: Array, second: Array) -> float:
    return max_norm(first - second)
