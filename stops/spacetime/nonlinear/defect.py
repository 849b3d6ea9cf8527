"""What the laws do between the few times at which a slab evaluates them.

A slab can step over a narrow band of a law, such as the peak of a boiling curve, and show no jump.
So some of the force's coefficients are followed closely through the slab. Where they stray most
from their interpolant, the whole force is compared with the interpolant of the force.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.core.bspline import Basis
from stops.spacetime.data.scan import RESOLUTION
from stops.spacetime.data.time_factors import Scans
from stops.spacetime.evolution import Inadmissible, System
from stops.spacetime.slab import Slab, radau_rule

MOST_SAMPLES = System.law_samples  # a law of the temperature alone takes them all in one call
FEWEST_SAMPLES = 64  # a law of the time takes one call for each


class _SampleRule(NamedTuple):
    """Evenly spread times in (0, 1), and after them the Radau points."""

    points: Array
    values: Array  # of the time functions, with a row for each point
    interpolation: Array  # from the Radau points to the even ones


def law_defect(
    system: System, U: Array, start: float, end: float, scans: Scans | None, negligible: float
) -> Array | None:
    """A constant force that brings what the Radau rule misses on a slab of one element.

    ``U`` has the coefficients of all DOFs. Laws of the time are sampled as closely as a scan of
    the run is. The result is None if no coefficient of the force errs by more than the share
    ``negligible``, or than a spike at a single sample would.
    """
    count = system.law_samples
    if system.depends_on_time:
        needed = (end - start) / (RESOLUTION * scans.duration) if scans else 0
        count = min(2 ** math.ceil(math.log2(max(needed, FEWEST_SAMPLES))), MOST_SAMPLES)
    rule = _sample_rule(len(U) - 1, count)
    times = start + (end - start) * rule.points
    coefficients = system.coefficient_samples(U, rule.values, times, scans)
    deviations = coefficients[:count] - rule.interpolation @ coefficients[count:]
    missed = abs(deviations.cumsum(axis=0)).max(axis=0) / count
    shares = divide(missed, abs(coefficients).max(axis=0))
    if not shares.max(initial=0) > min(negligible, 0.5 / MOST_SAMPLES):
        return None

    def force(i: int) -> Array:
        return system.internal_force(rule.values[i] @ U, times[i])

    worst = shares.argmax()
    peak = int(abs(deviations[:, worst]).argmax())
    try:
        at_radau_points = np.array([force(i) for i in range(count, len(times))])
        deviation = force(peak) - rule.interpolation[peak] @ at_radau_points
    except Inadmissible:  # the polynomial overshoots, where the solution need not
        return None
    return np.asarray(missed[worst] / abs(deviations[peak, worst]) * deviation)


@cache
def _sample_rule(degree: int, count: int) -> _SampleRule:
    basis = Basis.of([], degree)
    radau = radau_rule(Slab(1, basis, 0))
    even = (np.arange(count) + 0.5) / count
    values = basis.at(even).toarray()
    interpolation = values @ np.linalg.inv(radau.values)
    points = np.append(even, radau.points)
    return _SampleRule(points, np.vstack([values, radau.values]), interpolation)
