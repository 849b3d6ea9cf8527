"""From points to their reference coordinates in given cells, by a damped Newton method.

The iterates stay in the reference cell. So a point outside gets the closest point of its cell, and
a map needs no meaning beyond its cell, nor a regular Jacobian on a collapsed side.
"""

from typing import NamedTuple, Protocol

import numpy as np

from stops.core.arrays import Array, adjugate, divide
from stops.spaces.geometry.reference_cell import ReferenceCell
from stops.spaces.geometry.tolerances import ARITHMETIC_ROUNDING

MOST_STEPS = 100  # convergence is only linear at a singular point of the map
LEAST_GAIN = 1e-3  # the share of the distance by which a step must come closer to be taken
LONGEST_STEP = 0.5  # toward a side of the reference cell; a longer one outruns the linearisation
BACKTRACKING = 4  # the factor by which a step that failed is shortened
LEAST_MOVE = 1e-2  # relative to the distance; a point that moves less is stuck on the boundary
SMALL_STEP = 1e-9  # in the reference cell; the error after such a step is about its square
SINGULAR = 1e-100  # a relative determinant that cannot be divided by without overflow
CHUNK = 2**12  # points that take their steps together, in arrays that fit the cache


class Image(NamedTuple):
    """A map at ``n`` scattered reference points."""

    x: Array  # (d, n)
    jacobian: Array  # (d, d, n)


class CellMap(Protocol):
    """The maps from one reference cell to ``m`` cells: the patches of a domain, or a mesh's cells.

    Each is measured from an origin of its own, so that a small cell far from 0 keeps its digits.
    """

    @property
    def reference(self) -> ReferenceCell:
        """The cell that all maps start from."""

    @property
    def origins(self) -> Array:
        """``(d, m)``: a corner of each cell."""

    @property
    def sizes(self) -> Array:
        """``(m,)``: about how far each cell reaches from its origin."""

    @property
    def is_affine(self) -> Array:
        """``(m,)``: whether each map has a constant Jacobian."""

    def offsets_at(self, cells: Array, X: Array) -> Image:
        """The images of points ``(d, n)``, each in its own cell and from that cell's origin."""


class ClosestPoints(NamedTuple):
    """For ``n`` points, the reference points whose images come closest."""

    X: Array  # (d, n)
    miss: Array  # (d, n): from those images to the points


def closest_points(maps: CellMap, cells: Array, x: Array, starts: Array) -> ClosestPoints:
    """For points ``(d, n)``, each in its own cell and from its own reference point."""
    found = ClosestPoints(np.empty(x.shape), np.empty(x.shape))
    order = np.argsort(cells)  # so that a chunk has few patches
    for first in range(0, len(order), CHUNK):
        chunk = order[first : first + CHUNK]
        targets = x[:, chunk] - maps.origins[:, cells[chunk]]
        closest = _damped_newton(maps, cells[chunk], targets, starts[:, chunk])
        found.X[:, chunk], found.miss[:, chunk] = closest
    return found


def _damped_newton(maps: CellMap, cells: Array, targets: Array, starts: Array) -> ClosestPoints:
    """All arrays but the result shrink to the points that are still ``active``."""
    reference = maps.reference
    found = ClosestPoints(np.empty(targets.shape), np.empty(targets.shape))
    active = np.arange(len(cells))
    X = trial = starts
    miss = np.full(targets.shape, np.inf)
    step = np.zeros(targets.shape)
    for _ in range(MOST_STEPS):
        image = maps.offsets_at(cells[active], trial)
        trial_miss = targets.take(active, axis=1) - image.x
        gained = _lengths(trial_miss) < (1 - LEAST_GAIN) * _lengths(miss)
        X = np.where(gained, trial, X)
        miss = np.where(gained, trial_miss, miss)
        newton = _newton_step(reference, image.jacobian, trial_miss, trial, starts[:, active])
        step = np.where(gained, newton, step / BACKTRACKING)
        trial = reference.clamp((X + step).T).T

        # A small step is taken on trust, which saves the last evaluation of the map.
        step_length = _lengths(step)
        is_small = gained & (step_length <= SMALL_STEP)
        predicted_miss = miss - np.einsum("ian,an->in", image.jacobian, step)
        found.X[:, active] = np.where(is_small, trial, X)
        found.miss[:, active] = np.where(is_small, predicted_miss, miss)

        distance = _lengths(miss)
        stretch = _lengths(image.jacobian.reshape(-1, len(active)))
        is_stuck = step_length * stretch <= LEAST_MOVE * distance
        is_rounding = distance <= ARITHMETIC_ROUNDING * maps.sizes[cells[active]]
        goes_on = ~(is_small | is_stuck | is_rounding)
        if not goes_on.any():
            break
        active = active[goes_on]
        X, trial, miss, step = (each.compress(goes_on, axis=1) for each in (X, trial, miss, step))
    return found


def _lengths(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("in,in->n", vectors, vectors)))


def _newton_step(
    reference: ReferenceCell, J: Array, miss: Array, here: Array, start: Array
) -> Array:
    """The step of limited length within the reference cell that comes closest to ``J step = miss``.

    Each side sets its own limit. In a thin curved wall the step across is far too long at first,
    and to shorten the whole step would leave nothing of the one along the wall.
    Where ``J`` is singular, the step leads back toward the start.
    """
    adjugates, determinant = adjugate(J)
    is_singular = abs(determinant) <= SINGULAR * abs(J).max(initial=0) ** len(J)
    step = divide((adjugates * miss).sum(axis=1), np.where(is_singular, 0, determinant))
    limits = reference.heights(here.T).T.clip(0, LONGEST_STEP)
    normals = np.broadcast_to(reference.normals[:, :, None], (len(limits), *step.shape))
    step = _constrain(step, _LeastSquares(J, miss, normals, limits))
    return np.where(is_singular, np.clip(start - here, -LONGEST_STEP, LONGEST_STEP), step)


class _LeastSquares(NamedTuple):
    """``n`` problems: ``k`` unknowns ``y`` minimise ``|A y − b|`` with ``normals y ≤ limits``."""

    A: Array  # (d, k, n)
    b: Array  # (d, n)
    normals: Array  # (s, k, n)
    limits: Array  # (s, n)

    def unconstrained_solution(self) -> Array:
        """By the normal equations, with columns of length 1."""
        lengths = np.linalg.norm(self.A, axis=0)
        units = divide(self.A, lengths)
        adjugates, determinant = adjugate(np.einsum("ian,ibn->abn", units, units))
        products = np.einsum("ian,in->an", units, self.b)
        return divide((adjugates * products).sum(axis=1), determinant * lengths)


def _constrain(y: Array, problem: _LeastSquares) -> Array:
    """The solutions within the limits, from those without them.

    Such a solution rests on one of the limits that were crossed, so all of those are tried, side by
    side. Each of them fixes one unknown, and leaves a problem of the same kind for the others.
    """
    A, b, normals, limits = problem
    sides, points = np.nonzero(np.einsum("skn,kn->sn", normals, y) > limits)
    if not len(points):
        return y
    normal = normals[sides, :, points].T
    trials = np.arange(len(points))
    pivots = abs(normal).argmax(axis=0)
    places = np.arange(len(y) - 1)[:, None]
    others = places + (places >= pivots)

    # On the limit, the pivot's unknown is ``offset − slopes · others``.
    offset = divide(limits[sides, points], normal[pivots, trials])
    slopes = divide(normal[others, trials], normal[pivots, trials])
    candidates = np.empty(normal.shape)
    candidates[pivots, trials] = offset
    if len(others):
        pivot_column = A[:, pivots, points]
        pivot_normals = normals[:, pivots, points]
        reduced = _LeastSquares(
            A=A[:, others, points] - pivot_column[:, None] * slopes,
            b=b[:, points] - pivot_column * offset,
            normals=normals[:, others, points] - pivot_normals[:, None] * slopes,
            limits=limits[:, points] - pivot_normals * offset,
        )
        rest = _constrain(reduced.unconstrained_solution(), reduced)
        candidates[others, trials] = rest
        candidates[pivots, trials] -= (slopes * rest).sum(axis=0)

    residuals = np.full(limits.shape, np.inf)
    images = np.einsum("ikn,kn->in", A[:, :, points], candidates)
    residuals[sides, points] = np.linalg.norm(b[:, points] - images, axis=0)
    is_best = sides == residuals.argmin(axis=0)[points]
    constrained = y.copy()
    constrained[:, points[is_best]] = candidates[:, is_best]
    return constrained
