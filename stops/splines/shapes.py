"""The built-in domains."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from stops.operators.arrays import Array
from stops.operators.limits import positive_number
from stops.splines.domain import Domain
from stops.splines.errors import GeometryError
from stops.splines.patch import Patch

_ARC_WEIGHTS = np.array([1, np.sqrt(0.5), 1])
_CIRCLE_ARC = np.array([[1, 0], [1, 1], [0, 1]])  # from the x axis to the y axis
_SQUARE_EDGE = np.array([[1, -1], [1, 0], [1, 1]])
_FACING_ARC = np.array([[1, -1], [2, 0], [1, 1]]) * np.sqrt(0.5)  # the quarter that faces it


def interval(a: float = 0, b: float = 1) -> Domain:
    """The interval ``[a, b]``, with boundaries ``"xmin"`` and ``"xmax"``.

    >>> domains.interval(1, 3).measure
    2.0
    """
    if not a < b:
        raise GeometryError(f"an interval needs a < b, got {a} and {b}")
    return Domain([Patch.from_corners([a, b])], boundaries={"xmin": [(0, 0)], "xmax": [(0, 1)]})


def rectangle(width: float = 1, height: float = 1) -> Domain:
    """``[0, width] × [0, height]``, with ``"xmin"``, ``"xmax"``, ``"ymin"`` and ``"ymax"``.

    >>> domains.rectangle(2, 3).measure
    6.0
    """
    return interval(0, _length(width, "width")).extruded(_length(height, "height"))


def box(width: float = 1, height: float = 1, depth: float = 1) -> Domain:
    """``[0, width] × [0, height] × [0, depth]``, with boundaries ``"xmin"`` to ``"zmax"``.

    >>> domains.box(1, 2, 3).measure
    6.0
    """
    return rectangle(width, height).extruded(_length(depth, "depth"))


def annulus(inner: float = 1, outer: float = 2) -> Domain:
    """The ring between two radii: a NURBS patch per quadrant, with ``"inner"`` and ``"outer"``.

    >>> round(domains.annulus(1, 2).measure / np.pi, 9)
    3.0
    """
    if not _length(inner, "inner") < _length(outer, "outer"):
        raise GeometryError(f"an annulus needs inner < outer, got {inner} and {outer}")
    ring = _ring(inner * _CIRCLE_ARC, _ARC_WEIGHTS, outer * _CIRCLE_ARC, _ARC_WEIGHTS)
    names = {"inner": [(i, 0) for i in range(4)], "outer": [(i, 1) for i in range(4)]}
    return Domain(ring, boundaries=names)


def disk(radius: float = 1) -> Domain:
    """The disk around 0: a square (patch 0) and four NURBS patches, with boundary ``"outer"``.

    >>> round(domains.disk(2).measure / np.pi, 9)
    4.0
    """
    half = 0.4 * _length(radius, "radius")
    core = Patch.from_corners(half * np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]))
    ring = _ring(half * _SQUARE_EDGE, np.ones(3), radius * _FACING_ARC, _ARC_WEIGHTS)
    return Domain([core, *ring], boundaries={"outer": [(i, 1) for i in range(1, 5)]})


def l_shape() -> Domain:
    """``[−1, 1]²`` without ``[0, 1]²``: three squares, with ``"xmin"`` to ``"ymax"``, ``"notch"``.

    >>> domains.l_shape().measure
    3.0
    """
    return _notched_cube(2)


def fichera() -> Domain:
    """``[−1, 1]³`` without ``[0, 1]³``: seven cubes, with ``"xmin"`` to ``"zmax"`` and ``"notch"``.

    >>> domains.fichera().measure
    7.0
    """
    return _notched_cube(3)


def plate_with_holes() -> Domain:
    """``[0, 3] × [0, 1]`` with three holes of radius 0.25, in twelve NURBS patches.

    The boundaries are ``"xmin"`` to ``"ymax"``, ``"hole0"`` to ``"hole2"``, and ``"holes"``.

    >>> round(domains.plate_with_holes().measure, 6)
    2.410951
    """
    around = _FACING_ARC / 4, _ARC_WEIGHTS, _SQUARE_EDGE / 2, np.ones(3)
    patches = [patch for i in range(3) for patch in _ring(*around, centre=(i + 0.5, 0.5))]
    names = {
        name: [(4 * i + quarter, 1) for i in range(3)]
        for name, quarter in {"xmin": 2, "xmax": 0, "ymin": 3, "ymax": 1}.items()
    }
    names |= {f"hole{i}": [(4 * i + quarter, 0) for quarter in range(4)] for i in range(3)}
    return Domain(patches, boundaries=names | {"holes": [(i, 0) for i in range(12)]})


def _ring(
    inner: Array, inner_weights: Array, outer: Array, outer_weights: Array,
    centre: Iterable[float] = (0, 0),
) -> list[Patch]:  # fmt: skip
    """The patch between two quadratic curves, and its three turns by a right angle."""
    net, weights = np.array([inner, outer]), np.array([inner_weights, outer_weights])
    turns = (np.linalg.matrix_power([[0, 1], [-1, 0]], k) for k in range(4))
    knots = [0, 0, 1, 1], [0, 0, 0, 1, 1, 1]
    return [Patch(knots, [1, 2], net @ turn + np.array(centre), weights) for turn in turns]


def _notched_cube(d: int) -> Domain:
    unit = np.moveaxis(np.indices((2,) * d), 0, -1)
    cells = list(product([0, 1], repeat=d))[:-1]
    names: dict[str, list[tuple[int, int]]] = {}
    for (i, cell), axis, end in product(enumerate(cells), range(d), range(2)):
        name = "xyz"[axis] + ("min", "max")[end] if cell[axis] == end else "notch"
        names.setdefault(name, []).append((i, 2 * axis + end))
    patches = [Patch.from_corners(unit + cell - 1) for cell in cells]
    return Domain(patches, boundaries=dict(sorted(names.items(), key=lambda n: n[0] == "notch")))


def _length(value: float, name: str) -> float:
    try:
        return positive_number(value, name)
    except ValueError as error:
        raise GeometryError(str(error)) from None
