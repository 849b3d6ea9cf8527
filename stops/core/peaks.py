"""The largest value of some polynomials on the unit cube, by branch and bound.

Boxes are halved, and dropped once their Bernstein coefficients are below a value that is known.
On a ridge that would never end. So the work is limited, and Newton's method searches what is left.
"""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.core.bernstein import Taylor, subdivide, taylor

NARROWEST = 2.0**-7  # a box's width: its bound is then 16,000 times as close as the cube's
MOST_BOXES = 2**12  # that one search looks at, in some milliseconds
MOST_ENTRIES = 2**21  # of all those boxes, which limits their number at high degrees
BOXES_EACH = 12  # that the polynomials of a full batch can have on average
MOST_STEPS = 20  # a peak takes some four, and each face that is met one more
REGULARISATION = 0.25  # of the gradient's length is added to all curvatures, since a ridge has none
ON_FACE = 1e-12  # this near to a face, a point is on it


class Peak(NamedTuple):
    """A value, the polynomial that has it, and the point."""

    value: float
    polynomial: int
    point: Array


class _Boxes(NamedTuple):
    """Parts of the cube, all of the same widths, each with a polynomial in its own coordinates."""

    polynomials: Array
    owners: Array  # the numbers of the polynomials that they are parts of
    origins: Array
    widths: Array

    def above(self, value: float) -> "_Boxes":
        """The boxes that may hold a higher value."""
        kept = self.polynomials.reshape(len(self.owners), -1).max(axis=1) > value
        return _Boxes(self.polynomials[kept], self.owners[kept], self.origins[kept], self.widths)

    def bisect(self, variable: int) -> "_Boxes":
        shift = np.eye(len(self.widths))[variable] * self.widths / 2
        origins = np.vstack([self.origins, self.origins + shift])
        owners = np.tile(self.owners, 2)
        return _Boxes(subdivide(self.polynomials, variable), owners, origins, self.widths - shift)

    def peak(self, value: float, box: int, point: Array) -> Peak:
        """The peak at a point that is given in the coordinates of a box."""
        return Peak(float(value), int(self.owners[box]), self.origins[box] + self.widths * point)


def batch_size(entries: int) -> int:
    """How many polynomials with so many coefficients ``highest_peak`` should get at once."""
    return max(1, _most_boxes(entries) // BOXES_EACH)


def highest_peak(polynomials: Array, known: float, tolerance: float) -> Peak:
    """The highest peak, if it exceeds a ``known`` value by the tolerance; else some lower point."""
    count, *orders = polynomials.shape
    dim = len(orders)
    boxes = _Boxes(polynomials, np.arange(count), np.zeros((count, dim)), np.ones(dim))
    best = _highest_corner(boxes)
    budget = _most_boxes(polynomials[0].size)
    while True:
        boxes = boxes.above(max(best.value, known) + tolerance)
        if not len(boxes.owners):
            return best
        budget -= 2 * len(boxes.owners)
        variable = _most_concave(boxes, tolerance)
        if variable is None or budget < 0:
            return _higher(best, _highest_local_maximum(boxes, tolerance))
        boxes = boxes.bisect(variable)
        best = _higher(best, _highest_corner(boxes))


def _most_boxes(entries: int) -> int:
    return min(MOST_BOXES, MOST_ENTRIES // entries)


def _most_concave(boxes: _Boxes, tolerance: float) -> int | None:
    """The variable to halve, or None if no halving would help.

    Coefficients exceed the corners only where they are concave, so it is the most concave one.
    """
    concavities = np.zeros(len(boxes.widths))
    for variable in np.flatnonzero(boxes.widths > NARROWEST):
        order = boxes.polynomials.shape[1 + variable]
        bends = np.diff(boxes.polynomials, 2, axis=1 + variable)
        concavities[variable] = -(order**2) * bends.min(initial=0)
    return int(concavities.argmax()) if concavities.max() > tolerance else None


def _highest_corner(boxes: _Boxes) -> Peak:
    ends = [slice(None, None, max(order - 1, 1)) for order in boxes.polynomials.shape[1:]]
    corners = boxes.polynomials[:, *ends]
    box, *corner = np.unravel_index(corners.argmax(), corners.shape)
    return boxes.peak(corners[box, *corner], int(box), np.array(corner))


def _highest_local_maximum(boxes: _Boxes, tolerance: float) -> Peak:
    values, points = _local_maxima(boxes.polynomials, tolerance)
    box = int(values.argmax())
    return boxes.peak(values[box], box, points[box])


def _higher(first: Peak, second: Peak) -> Peak:
    return second if second.value > first.value else first


# Newton's method for local maxima


class _Maxima(NamedTuple):
    """The highest point that each of ``m`` searches has met."""

    values: Array  # (m,)
    points: Array  # (m, d)


def _local_maxima(polynomials: Array, tolerance: float) -> _Maxima:
    """Maximise each polynomial from the place of its largest coefficient.

    A search ends after a step that promises to gain no more than the tolerance.
    A step that leads downhill is taken too, since that is the quick way along a curved ridge.
    """
    count, *orders = polynomials.shape
    largest = np.unravel_index(polynomials.reshape(count, -1).argmax(axis=1), orders)
    points = np.transpose(largest) / np.maximum(np.subtract(orders, 1), 1)
    maxima = _Maxima(np.full(count, -np.inf), points.copy())
    active = np.arange(count)
    is_last = np.zeros(count, bool)
    for _ in range(MOST_STEPS):
        here = taylor(polynomials[active], points)
        is_higher = here.values >= maxima.values[active]
        maxima.values[active[is_higher]] = here.values[is_higher]
        maxima.points[active[is_higher]] = points[is_higher]
        if is_last.all():
            break

        going = ~is_last
        active = active[going]
        steps = _steps(Taylor(*(each[going] for each in here)), points[going])
        is_last = (here.gradients[going] * steps).sum(axis=1) <= tolerance
        points = _take_steps(points[going], steps)
    return maxima


def _steps(here: Taylor, points: Array) -> Array:
    """Newton's steps, with those variables held that would leave the cube."""
    is_held = _leaves(points, here.gradients)
    steps = np.zeros(points.shape)
    pending = np.arange(len(points))
    while len(pending):
        steps[pending] = _ascent(here.gradients[pending], here.hessians[pending], ~is_held[pending])
        leaves = _leaves(points, steps)
        is_held |= leaves
        pending = np.flatnonzero(leaves.any(axis=1))
    return steps


def _leaves(points: Array, directions: Array) -> Array:
    """For each point and variable, whether it is on a face and heads out through it."""
    return np.asarray(((points == 0) & (directions < 0)) | ((points == 1) & (directions > 0)))


def _ascent(gradients: Array, hessians: Array, is_free: Array) -> Array:
    """Newton's step in the free variables. Every curvature counts as downward, so it leads up."""
    slopes = gradients * is_free
    curvatures, axes = np.linalg.eigh(hessians * is_free[:, None] * is_free[:, :, None])
    regularisation = REGULARISATION * abs(slopes).max(axis=1, keepdims=True)
    along_axes = divide(np.einsum("mia,mi->ma", axes, slopes), abs(curvatures) + regularisation)
    return np.asarray(np.einsum("mia,ma->mi", axes, along_axes) * is_free)


def _take_steps(points: Array, steps: Array) -> Array:
    """Each step ends at the first face that it meets."""
    room = np.where(steps > 0, 1 - points, points)
    excess = divide(abs(steps), room).max(axis=1, keepdims=True)
    moved = points + steps / np.maximum(excess, 1)
    moved[moved < ON_FACE] = 0
    moved[moved > 1 - ON_FACE] = 1
    return np.asarray(moved)
