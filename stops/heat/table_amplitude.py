"""A ``Table`` in time as the amplitude of a load: straight pieces, which are integrated exactly."""

from dataclasses import dataclass

import numpy as np

from stops.core.arrays import EPS, Array
from stops.core.resources import require_memory
from stops.heat.tables import Table
from stops.spacetime.profile import Profile

BYTES_PER_PIECE = 2000  # of a repeated table, with the slab that each may become
STRAIGHT = 1e-12  # a change of slope below this share of the slopes is rounding
SAME_TIME = 16 * EPS  # of the largest time: a row so near to another, or to an end, is left out


@dataclass(frozen=True)
class Tabulated:
    """The amplitude of a table."""

    table: Table

    def at(self, t: float) -> float:
        return float(self.table(t))

    def over(self, breaks: Array, span: float) -> Profile:
        start, end = breaks[0], breaks[-1]
        times = _times_between(self.table, start, end)
        edges = np.concatenate([[start], times, [end]])
        # Each piece is told by two values inside it, since the table may jump at its ends.
        widths = np.diff(edges)
        early = self.table(edges[:-1] + 0.25 * widths)
        late = self.table(edges[:-1] + 0.75 * widths)
        means = (early + late) / 2
        half_rises = late - early
        slopes = half_rises / widths
        jumps = (means - half_rises)[1:] - (means + half_rises)[:-1]
        bends = abs(np.diff(slopes)) > STRAIGHT * (abs(slopes[1:]) + abs(slopes[:-1]))
        is_corner = bends | (abs(jumps) > STRAIGHT * abs(self.table.values).max())
        return Profile(edges, np.column_stack([means, half_rises]), times[is_corner])


def _times_between(table: Table, start: float, end: float) -> Array:
    """The table's times, or their repetitions, that lie well inside an interval."""
    times = table.t
    assert times is not None, "a table in the temperature is no amplitude"
    if table.period is not None:
        first, last = np.floor((np.array([start, end]) - times[0]) / table.period)
        count = int(last - first + 1) * len(times)
        require_memory(BYTES_PER_PIECE * count, f"a Table that repeats to {count:,} rows")
        times = (np.arange(first, last + 1)[:, None] * table.period + times).ravel()
    rounding = SAME_TIME * max(abs(start), abs(end))
    low, high = np.searchsorted(times, [start + rounding, end - rounding])
    times = times[low:high]
    return np.asarray(times[np.diff(times, prepend=start) > rounding])
