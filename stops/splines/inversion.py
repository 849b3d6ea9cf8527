"""From points to their parameters in one patch, by Newton's method."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array, adjugate, divide
from stops.splines.patch_map import PatchMap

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


def preimage(patch: PatchMap, x: Array, start: Array) -> Preimage:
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
        to_start = start[:, moved] - best[:, moved]
        step[:, moved] = _newton_step(image.jacobian[..., gained], miss[:, gained], to_start)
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


def _newton_step(J: Array, miss: Array, fallback: Array) -> Array:
    """``J⁻¹ miss``, or the fallback where ``J`` is singular, cut to the longest step."""
    adjugates, determinant = adjugate(J)
    is_singular = abs(determinant) <= SINGULAR * abs(J).max(initial=0) ** len(J)
    step = divide((adjugates * miss).sum(axis=1), np.where(is_singular, 0, determinant))
    step += is_singular * fallback
    return np.asarray(step / np.maximum(1, abs(step).max(axis=0) / LONGEST_STEP))
