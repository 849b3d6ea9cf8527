"""The built-in domains."""

from collections.abc import Mapping
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from stops.core.arguments import positive_number
from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.splines.geometry.domain import Domain
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Side

CORE = 0.4  # half the side of a disk's square, per radius: its corners stay well inside the circle


class _Curve(NamedTuple):
    """A quadratic NURBS curve in the plane."""

    points: Array
    weights: Array

    def scaled(self, factor: float) -> "_Curve":
        """The curve, stretched from the origin."""
        return _Curve(factor * self.points, self.weights)


_ARC_WEIGHTS = np.array([1, np.sqrt(0.5), 1])
#: The quarter of the unit circle from the x axis to the y axis.
_QUADRANT = _Curve(np.array([[1, 0], [1, 1], [0, 1]]), _ARC_WEIGHTS)
#: The right edge of the square ``[−1, 1]²``, and the quarter of the unit circle that faces it.
_SQUARE_EDGE = _Curve(np.array([[1, -1], [1, 0], [1, 1]]), np.ones(3))
_FACING_ARC = _Curve(np.array([[1, -1], [2, 0], [1, 1]]) * np.sqrt(0.5), _ARC_WEIGHTS)
_RIGHT_ANGLE = np.array([[0, 1], [-1, 0]])  # turns rows of coordinates anticlockwise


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
    ring = _ring(_QUADRANT.scaled(inner), _QUADRANT.scaled(outer))
    names = {"inner": [(i, 0) for i in range(4)], "outer": [(i, 1) for i in range(4)]}
    return Domain(ring, boundaries=names)


def disk(radius: float = 1) -> Domain:
    """The disk around 0: a square (patch 0) and four NURBS patches, with boundary ``"outer"``.

    >>> round(domains.disk(2).measure / np.pi, 9)
    4.0
    """
    half = CORE * _length(radius, "radius")
    core = Patch.from_corners(half * np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]))
    ring = _ring(_SQUARE_EDGE.scaled(half), _FACING_ARC.scaled(radius))
    return Domain([core, *ring], boundaries={"outer": [(i, 1) for i in range(1, 5)]})


def concentric(radii: Mapping[str, float]) -> Domain:
    """A disk in rings, such as a rod in a sleeve, with the boundary ``"outer"``.

    The keys name regions, from the centre outward, and each has its outer radius.

    >>> dict(domains.concentric({"rod": 1, "sleeve": 1.5}).regions)
    {'rod': (0, 1, 2, 3, 4), 'sleeve': (5, 6, 7, 8)}
    """
    if not isinstance(radii, Mapping) or not radii:
        raise GeometryError(f"concentric needs a dict from names to radii, got {radii!r:.60}")
    lengths = [_length(radius, f"the radius of {name!r}") for name, radius in radii.items()]
    if any(inner >= outer for inner, outer in pairwise(lengths)):
        raise GeometryError(f"the radii must rise from the centre outward, got {lengths}")
    patches = list(disk(lengths[0]).patches)
    layers = [range(len(patches))]
    for inner, outer in pairwise(lengths):
        patches += _ring(_FACING_ARC.scaled(inner), _FACING_ARC.scaled(outer))
        layers.append(range(layers[-1].stop, len(patches)))
    rim = [(index, 1) for index in range(len(patches) - 4, len(patches))]
    return Domain(patches, boundaries={"outer": rim}, regions=dict(zip(radii, layers, strict=True)))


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
    hole = _FACING_ARC.scaled(0.25)
    edge = _SQUARE_EDGE.scaled(0.5)
    patches = [patch for i in range(3) for patch in _ring(hole, edge, centre=(i + 0.5, 0.5))]
    quarters = {"xmin": 2, "xmax": 0, "ymin": 3, "ymax": 1}
    names = {name: [(4 * i + quarter, 1) for i in range(3)] for name, quarter in quarters.items()}
    for i in range(3):
        names[f"hole{i}"] = [(4 * i + quarter, 0) for quarter in range(4)]
    names["holes"] = [(index, 0) for index in range(len(patches))]
    return Domain(patches, boundaries=names)


def _ring(inner: _Curve, outer: _Curve, centre: tuple[float, float] = (0, 0)) -> list[Patch]:
    """The patch between two curves, and its three turns by a right angle."""
    net = np.array([inner.points, outer.points])
    weights = np.array([inner.weights, outer.weights])
    knots = [[0, 0, 1, 1], [0, 0, 0, 1, 1, 1]]
    turns = [np.linalg.matrix_power(_RIGHT_ANGLE, k) for k in range(4)]
    return [Patch(knots, [1, 2], net @ turn + np.array(centre), weights) for turn in turns]


def _notched_cube(d: int) -> Domain:
    """``[−1, 1]^d`` in unit cubes, without the last one."""
    unit_cube = np.moveaxis(np.indices((2,) * d), 0, -1)
    cells = list(product([0, 1], repeat=d))[:-1]
    names: dict[str, list[Side]] = {}
    notch = []  # with the glued sides, which a domain leaves out
    for index, cell in enumerate(cells):
        for axis, end in product(range(d), range(2)):
            side = (index, 2 * axis + end)
            if cell[axis] == end:
                names.setdefault("xyz"[axis] + ("min", "max")[end], []).append(side)
            else:
                notch.append(side)
    patches = [Patch.from_corners(unit_cube + cell - 1) for cell in cells]
    return Domain(patches, boundaries=names | {"notch": notch})


def _length(value: float, name: str) -> float:
    """A positive number, or else a ``GeometryError``."""
    try:
        return positive_number(value, name)
    except ValueError as error:
        raise GeometryError(str(error)) from None
