"""Adaptive quadrature in time, for slabs whose Gauss points do not resolve the data.

The scan has made a number of each datum. An element is cut at that number's breakpoints, and halved
until Gauss' rule gives that number's integral on each part.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, Sparse, rows_to_sparse
from stops.core.gauss import gauss_jacobi, lagrange_at
from stops.spacetime.data.pieces import PiecewiseLegendre
from stops.spacetime.data.time_factors import Scannable, Scans
from stops.spacetime.slab import Slab
from stops.spacetime.time_slabs import SHORTEST_CUT, SLIVER, TimeSlabs

ACCURACY = 1e-3  # of the variation of a datum, for its integral
ROUNDING = 1e-2  # of its size: so much counts as its variation, even if it has none
FEWEST_POINTS = 4  # on each part of an element that is cut
SHORT = 2**-12  # of the run: a shorter part may err as much as one of this length
MOST_HALVINGS = 30
MOST_PARTS = 100_000  # of one slab


class TimeRule(NamedTuple):
    """Points in [0, 1] of a slab, with their weights."""

    points: Array
    weights: Array


def composite_rule(
    interval: TimeSlabs, sources: Sequence[Scannable], scans: Scans, count: int
) -> TimeRule | None:
    """For the only slab of an interval; None if ``count`` Gauss points on each element do."""
    if not sources:
        return None
    start, end = interval.breaks
    scanned = [scans.of(source) for source in sources]
    if all(each.coefficients.size == 1 and not len(each.breakpoints) for each in scanned):
        return None
    elements = interval.element_edges()
    edges = reduce(np.union1d, (_breakpoints(each, elements) for each in scanned), elements)
    if len(edges) == len(elements) and not _is_inexact(scanned, edges, count).any():
        return None

    count = max(count, FEWEST_POINTS)
    for _ in range(MOST_HALVINGS):
        if len(edges) > MOST_PARTS:
            raise ValueError(
                f"the data change over {MOST_PARTS:,} times between t = {start:g} and {end:g}; "
                "use shorter slabs, or give a tolerance"
            )
        is_inexact = _is_inexact(scanned, edges, count)
        if not is_inexact.any():
            break
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[is_inexact] / 2)
    cuts = interval.points(0, edges)
    line = gauss_jacobi(count)
    widths = np.diff(cuts)[:, None]
    return TimeRule(
        np.ravel(cuts[:-1, None] + widths * line.points), np.ravel(widths * line.weights)
    )


def to_gauss_points(slab: Slab, rule: TimeRule, count: int) -> Sparse:
    """From values at a rule's points to those of their L2 projection at ``count`` Gauss points.

    The projection is on the polynomials of each element, so Gauss' rule then integrates it.
    """
    breaks = slab.basis.breaks
    line = gauss_jacobi(count)
    elements = np.searchsorted(breaks[1:-1], rule.points)
    widths = np.diff(breaks)[elements]
    lagrange = lagrange_at((rule.points - breaks[elements]) / widths, line.points)
    entries = lagrange * (rule.weights / widths)[:, None] / line.weights
    rows = count * elements[:, None] + np.arange(count)
    return rows_to_sparse(rows, entries, count * (len(breaks) - 1)).T


def _breakpoints(pieces: PiecewiseLegendre, edges: Array) -> Array:
    """Those within a slab, unless they are one of its ends but for rounding."""
    start, end = edges[[0, -1]]
    rounding = max(SLIVER * (end - start), SHORTEST_CUT * max(abs(start), abs(end)))
    first, last = np.searchsorted(pieces.breakpoints, [start + rounding, end - rounding])
    return pieces.breakpoints[first:last]


def _is_inexact(scanned: Sequence[PiecewiseLegendre], edges: Array, count: int) -> Array:
    """For each interval, whether Gauss' rule misses the integral of any of the functions."""
    line = gauss_jacobi(count)
    lengths = np.diff(edges)
    times = edges[:-1, None] + lengths[:, None] * line.points
    is_inexact = np.zeros(len(lengths), bool)
    for pieces in scanned:
        if pieces.coefficients.size == 1:
            continue
        values = pieces(times)
        errors = lengths * (values @ line.weights) - np.diff(pieces.antiderivative(edges))
        variations = (abs(values - pieces.mean) + ROUNDING * abs(values)) @ line.weights
        usual = pieces.mean_deviation + ROUNDING * abs(pieces.mean)
        shortest = SHORT * (pieces.breaks[-1] - pieces.breaks[0])
        allowed = lengths * variations + np.maximum(lengths, shortest) * usual
        is_inexact |= abs(errors) > ACCURACY * allowed
    return is_inexact
