"""Functions of many points as one number in time, which is cheap enough to scan."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data, call_data, checked_values
from stops.heat.data.coefficients import Coefficient
from stops.heat.data.laws import Law, values_or_nan
from stops.spacetime.data.scan import Indicator

SCANNED_POINTS = 512  # which hit a spot of 1% of the domain in 99 cases of 100
NOISE = 1e-12  # smaller data may be the rounding errors of a formula for 0


def data_indicator(function: Data, name: str, x: Array) -> Indicator:
    """For a function of ``x`` and ``t`` at these points."""
    points, weights = _weighted_points(x.shape[1])
    own = x[:, points]

    def values(t: float) -> Array:
        return checked_values(call_data(function, name, own, t), name, own, t)

    return Indicator(partial(_means, values, weights), name)


def law_indicator(coefficient: Coefficient, x: Array, u: Array) -> Indicator:
    """For a law of the time, at these points and temperatures. It is 0 where the law fails."""
    law = coefficient.law
    assert law is not None, "a constant coefficient does not change"
    points, weights = _weighted_points(x.shape[1] if law.variables != {"t"} else 1)
    own_x = x[:, points]
    own_u = u[points]

    def values(t: float) -> Array:
        found = summed_values(law, own_x, t, own_u)
        return np.where(np.isfinite(found), found, 0)

    return Indicator(partial(_means, values, weights), str(coefficient.specification))


def summed_values(law: Law, x: Array, t: float, u: Array) -> Array:
    """One number for each point: of a vector or a matrix, an unequally weighted sum."""
    values = values_or_nan(law, x, t, u).reshape(-1, len(u))
    return values[0] if len(values) == 1 else np.sqrt(1 + np.arange(len(values))) @ values


def _weighted_points(count: int) -> tuple[Array, Array]:
    """Some of so many points, with unequal weights so that no pattern cancels."""
    random = np.random.default_rng(0)
    points = np.sort(random.choice(count, min(count, SCANNED_POINTS), replace=False))
    return points, random.uniform(0.5, 1.5, len(points)) / len(points)


def _means(values: Callable[[float], Array], weights: Array, times: Sequence[float]) -> Array:
    means = np.array([weights @ values(t) for t in times])
    return np.where(abs(means) < NOISE * weights.min(), 0, means)
