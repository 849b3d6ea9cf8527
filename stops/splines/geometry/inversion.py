"""From points to their parameters in one patch, by Newton's method."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array, adjugate, divide
from stops.splines.geometry.patch import Patch

MOST_STEPS = 100  # convergence is only linear at a singular point of the map
ROUNDING = 16 * EPS  # of an image, relative to the largest coordinate of the patch
NEAR_ROUNDING = 64  # times that is close enough for no other patch to be tried
LEAST_GAIN = 1e-3  # the share of the distance by which a step must come closer to be taken
LONGEST_STEP = 0.5  # in the parameters; a longer one outruns the linearisation
BACKTRACKING = 4  # the factor by which a step that failed is shortened
LEAST_MOVE = 1e-2  # relative to the distance; a point that moves less is stuck on the boundary
SINGULAR = 1e-100  # a relative determinant that cannot be divided by without overflow


class Preimage(NamedTuple):
    """The places in a patch that come closest to ``n`` points."""

    parameters: Array  # (d, n)
    distance: Array  # (n,)
    is_exact: Array  # (n,): whether rounding explains the distance


class _Limits(NamedTuple):
    """The least and the largest step in each direction, for each point."""

    low: Array
    high: Array


def preimage(patch: Patch, x: Array, start: Array) -> Preimage:
    """Take damped Newton steps inside ``[0, 1]^d``, for all points ``(d, n)`` at once."""
    rounding = ROUNDING * abs(patch.control_points).max()
    best = start.copy()
    distance = np.full(x.shape[1], np.inf)
    step = np.zeros_like(best)
    active = np.arange(x.shape[1])
    trial = start
    for _ in range(MOST_STEPS):
        image = patch.at(trial)
        miss = x[:, active] - image.x
        trial_distance = np.linalg.norm(miss, axis=0)
        gained = trial_distance < distance[active] * (1 - LEAST_GAIN)

        moved = active[gained]
        best[:, moved] = trial[:, gained]
        distance[moved] = trial_distance[gained]
        J = image.jacobian[..., gained]
        step[:, moved] = _newton_step(J, miss[:, gained], best[:, moved], start[:, moved])
        step[:, active[~gained]] /= BACKTRACKING

        trial = np.clip(best[:, active] + step[:, active], 0, 1)
        shift = abs(trial - best[:, active]).max(axis=0)
        move = shift * np.linalg.norm(image.jacobian, axis=(0, 1))
        going = (move > LEAST_MOVE * distance[active]) & (distance[active] > rounding)
        trial = trial[:, going]
        active = active[going]
        if not len(active):
            break
    return Preimage(best, distance, distance <= NEAR_ROUNDING * rounding)


def _newton_step(J: Array, miss: Array, here: Array, start: Array) -> Array:
    """The step of limited length in ``[0, 1]^d`` that comes closest to ``J step = miss``.

    Each direction has its own limit. In a thin curved wall the step across is far too long at
    first, and to shorten the whole step would leave nothing of the one along the wall.
    Where ``J`` is singular, the step leads back to the start.
    """
    adjugates, determinant = adjugate(J)
    is_singular = abs(determinant) <= SINGULAR * abs(J).max(initial=0) ** len(J)
    step = divide((adjugates * miss).sum(axis=1), np.where(is_singular, 0, determinant))
    limits = _Limits(np.maximum(-here, -LONGEST_STEP), np.minimum(1 - here, LONGEST_STEP))
    back = np.clip(start - here, *limits)
    return np.where(is_singular, back, _within(limits, step, J, miss))


def _within(limits: _Limits, step: Array, J: Array, miss: Array) -> Array:
    """The best step within the limits, from the best step without them.

    It rests on one of the limits that were crossed, so all of those are tried, side by side.
    """
    clipped = np.clip(step, *limits)
    is_crossed = clipped != step
    if len(step) == 1 or not is_crossed.any():
        return clipped
    held, points = np.nonzero(is_crossed)
    places = np.arange(len(step) - 1)[:, None]
    others = places + (places >= held)
    columns = J[:, others, points]
    remaining = miss[:, points] - J[:, held, points] * clipped[held, points]
    other_limits = _Limits(limits.low[others, points], limits.high[others, points])
    rest = _within(other_limits, _least_squares(columns, remaining), columns, remaining)

    misses = np.full(step.shape, np.inf)
    misses[held, points] = np.linalg.norm(remaining - (columns * rest).sum(axis=1), axis=0)
    is_best = held == misses.argmin(axis=0)[points]
    clipped[others[:, is_best], points[is_best]] = rest[:, is_best]
    return clipped


def _least_squares(columns: Array, target: Array) -> Array:
    """For each point, the combination of the columns ``(d, k, n)`` that is nearest the target."""
    lengths = np.linalg.norm(columns, axis=0)
    units = divide(columns, lengths)
    adjugates, determinant = adjugate(np.einsum("ian,ibn->abn", units, units))
    products = np.einsum("ian,in->an", units, target)
    return divide((adjugates * products).sum(axis=1), determinant * lengths)
