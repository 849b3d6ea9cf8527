"""What the force does between the few times at which a slab evaluates it.

A slab can step over a narrow band of a law, such as the peak of a boiling curve, and show no jump.
So some of the force's coefficients are followed closely through the slab. Where they stray most
from their interpolant, the whole force is compared with the interpolant of the force.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.core.bspline import Basis
from stops.spacetime.laws import Inadmissible, Laws
from stops.spacetime.slab import Slab, radau_rule

SAMPLES = 1024  # of a slab, at which the coefficients are followed
SAMPLES_OF_TIME = 64  # where a law takes the time, each sample is a call of it


class _Samples(NamedTuple):
    """Evenly spread times in (0, 1), and after them the Radau points."""

    points: Array
    values: Array  # of the time functions, with a row for each point
    interpolation: Array  # from the Radau points to the even ones


def missed_force(
    laws: Laws, U: Array, times: tuple[float, float], negligible: float
) -> Array | None:
    """A constant force that brings what the slab's rule misses, for all its coefficients ``U``.

    The slab has one element, and lies between ``times``. The result is None if no coefficient of
    the force errs by more than the share ``negligible``, or than a spike at a single sample would.
    """
    samples = _samples(len(U) - 1, SAMPLES_OF_TIME if laws.depends_on_time else SAMPLES)
    moments = np.interp(samples.points, [0, 1], times)
    coefficients = laws.glimpses(U, samples.values, moments)
    count = len(samples.interpolation)
    deviations = coefficients[:count] - samples.interpolation @ coefficients[count:]
    missed = abs(deviations.cumsum(axis=0)).max(axis=0) / count
    shares = divide(missed, abs(coefficients).max(axis=0))
    if not shares.max(initial=0) > min(negligible, 0.5 / SAMPLES):
        return None

    def force(i: int) -> Array:
        return laws.force(samples.values[i] @ U, moments[i])

    worst = shares.argmax()
    peak = int(abs(deviations[:, worst]).argmax())
    try:
        at_points = np.array([force(i) for i in range(count, len(moments))])
        deviation = force(peak) - samples.interpolation[peak] @ at_points
    except Inadmissible:  # the polynomial overshoots, where the solution need not
        return None
    return np.asarray(missed[worst] / abs(deviations[peak, worst]) * deviation)


@cache
def _samples(degree: int, count: int) -> _Samples:
    basis = Basis.of([], degree)
    rule = radau_rule(Slab(1, basis, 0))
    even = (np.arange(count) + 0.5) / count
    values = basis.at(even).toarray()
    interpolation = values @ np.linalg.inv(rule.values)
    return _Samples(np.append(even, rule.points), np.vstack([values, rule.values]), interpolation)
