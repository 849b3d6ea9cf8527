"""The error of a solution on a halved space, from its difference to that on the coarse one."""

from collections.abc import Iterable, Mapping
from heapq import nlargest
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.ranges import EMPTY_RANGE, ValueRange
from stops.operators.matrix import Matrix
from stops.spaces.adaptivity.singularities import Neighbourhoods
from stops.spaces.protocols import Halving

# The difference has two parts, and each leaves a share of itself as the halved space's error.
LOCAL_SHARE = 0.4  # of the surplus: a smooth quadratic leaves 1/7, and a steep layer more
POLLUTION_SHARE = 0.9  # of the rest: a singularity like r^(2/3) leaves 2/3, and r^(1/2) all
# A small part's rim converges more slowly while the elements around it are longer than the part.
SLOWEST_CONTRACTION = 0.7  # of the error at a point, by one halving
KEPT_MOMENTS = 20  # the worst, which steer the refinement


class Snapshot(NamedTuple):
    """The coefficients on both spaces at a moment when the tolerance holds."""

    t: float
    coarse: Array
    fine: Array
    #: Rows of points at which the data are singular.
    singular_points: Array
    #: For each fine DOF, the factor by which the difference may be too small in a thin layer.
    understatement: Array | float


class PointValues(NamedTuple):
    """Those of a snapshot, at the points where the tolerance holds."""

    coarse: Array
    fine: Array


class ErrorAtMoment(NamedTuple):
    """The errors at the places that count, with the signs of the difference."""

    largest: float
    errors: Array
    snapshot: Snapshot


class Estimate(NamedTuple):
    """The worst moments, falling, and the range of all values that count."""

    moments: list[ErrorAtMoment]
    value_range: ValueRange

    @property
    def largest(self) -> float:
        return self.moments[0].largest


class Comparison:
    """Of two solutions on a halving, at some points ``(d, n)`` or else everywhere."""

    def __init__(self, halving: Halving, near: Neighbourhoods, points: Array | None) -> None:
        self.halving = halving
        self._near = near
        self._is_everywhere = points is None
        #: The places, as rows, and the operator of the values there.
        self.places = halving.nodes if points is None else points.T
        self.probes = halving.values if points is None else halving.space.probes(points)

    def point_values(self, snapshots: Iterable[Snapshot]) -> dict[float, PointValues]:
        """At each moment."""
        of_coarse = self.probes @ self.halving.prolongation
        return {
            each.t: PointValues(of_coarse @ each.coarse, self.probes @ each.fine)
            for each in snapshots
        }

    def estimate(self, snapshots: Iterable[Snapshot], pollution_share: float) -> Estimate:
        value_range = EMPTY_RANGE

        def error_at(snapshot: Snapshot) -> ErrorAtMoment:
            nonlocal value_range
            counts = ~self._near.left_out(snapshot.singular_points)
            value_range |= ValueRange.of((self.halving.values @ snapshot.fine)[counts])
            errors = self._errors(snapshot, pollution_share)
            errors *= counts if self._is_everywhere else 1
            return ErrorAtMoment(float(abs(errors).max()), errors, snapshot)

        worst = nlargest(KEPT_MOMENTS, map(error_at, snapshots), key=attrgetter("largest"))
        return Estimate(worst, value_range)

    def _errors(self, snapshot: Snapshot, pollution_share: float) -> Array:
        difference = snapshot.fine - self.halving.prolongation @ snapshot.coarse
        surplus = self.halving.surpluses(snapshot.fine[:, None]).sum(axis=0)[:, 0]
        sizes = LOCAL_SHARE * self._sizes(snapshot.understatement * surplus)
        sizes += pollution_share * self._sizes(snapshot.understatement * (difference - surplus))
        return np.asarray(np.copysign(sizes, self.probes @ difference))

    def _sizes(self, coefficients: Array) -> Array:
        """At single points they are those nearby, since a wave may pass through 0 just there."""
        if self._is_everywhere:
            return abs(self.probes @ coefficients)
        return Matrix(abs(self.probes.tosparse())) @ abs(coefficients)


def measured_pollution_share(
    before: Mapping[float, PointValues], now: Mapping[float, PointValues]
) -> float:
    """From the values of two rounds: single points do not make the loop resolve singular edges.

    A refinement removes a part of both solutions' errors, so their changes are in the ratio by
    which a halving contracts the error. Until that is known, it counts as the slowest.
    """
    moments = [t for t in now if t in before]
    coarse_change = np.ravel([now[t].coarse - before[t].coarse for t in moments])
    fine_change = np.ravel([now[t].fine - before[t].fine for t in moments])
    contraction = SLOWEST_CONTRACTION
    if coarse_change.any():
        fitted = (fine_change @ coarse_change) / (coarse_change @ coarse_change)
        contraction = min(float(fitted), contraction)
    return max(contraction / (1 - contraction), POLLUTION_SHARE)
