"""Nastran's coordinate systems, and the places of grid points in the basic one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from stops.core.arrays import Array, groups
from stops.core.errors import GeometryError
from stops.io.meshes.labels import Labels
from stops.io.meshes.nastran.cards import Cards
from stops.meshes.convert.nodes import require_finite

SYSTEM_CARDS = {f"CORD{by}{kind}" for by in "12" for kind in "RCS"}
DEEPEST = 100  # systems that are each defined in the next
COLLINEAR = 1e-12  # the sine of an angle that spans no plane


class Grids(NamedTuple):
    """Grid points as a file has them."""

    labels: Labels
    systems: Array  # the number of each one's system
    coordinates: Array


class _Definition(NamedTuple):
    """A system by its origin, a point on its z axis, and one in its plane of x and z."""

    kind: str
    #: The labels of three grid points; or else their coordinates, in the ``reference`` system.
    points: Array
    reference: int | None = None


def _definitions(cards: Cards) -> Iterator[tuple[int, _Definition]]:
    kind = cards.name[-1]
    if cards.name.startswith("CORD1"):  # which may define two
        for row in cards.integers(0, 8).reshape(-1, 4):
            yield int(row[0]), _Definition(kind, row[1:])
    else:
        all_points = cards.reals(2, 9).reshape(-1, 3, 3)
        for (label, reference), points in zip(
            cards.integers(0, 2).tolist(), all_points, strict=True
        ):
            yield label, _Definition(kind, points, reference)


class _System(NamedTuple):
    kind: str  # R, C or S: rectangular, cylindrical or spherical
    origin: Array
    axes: Array  # as rows

    def to_basic(self, coordinates: Array) -> Array:
        """Angles are in degrees."""
        require_finite(coordinates)
        first, second, third = coordinates.T
        if self.kind == "C":
            coordinates = np.column_stack([first * cosdg(second), first * sindg(second), third])
        if self.kind == "S":
            across = first * sindg(second)
            x = across * cosdg(third)
            y = across * sindg(third)
            coordinates = np.column_stack([x, y, first * cosdg(second)])
        return np.asarray(self.origin + coordinates @ self.axes)


class Systems:
    """Those of some cards. Each is worked out when it is first needed."""

    def __init__(self, cards: list[Cards], grids: Grids) -> None:
        self._grids = grids
        self._known = {0: _System("R", np.zeros(3), np.eye(3))}
        self._definitions = dict(pair for each in cards for pair in _definitions(each))

    def points(self, rows: Array, depth: int = 0) -> Array:
        """The places of some grid points."""
        points = np.empty((len(rows), 3))
        for label, which in groups(self._grids.systems[rows]):
            system = self._system(label, depth)
            points[which] = system.to_basic(self._grids.coordinates[rows[which]])
        return points

    def _system(self, label: int, depth: int) -> _System:
        if label in self._known:
            return self._known[label]
        if label not in self._definitions:
            raise GeometryError(f"the coordinate system {label} is used but not defined")
        if depth > DEEPEST:
            raise GeometryError(f"the coordinate system {label} is defined by itself")
        kind, points, reference = self._definitions[label]
        if reference is None:
            points = self.points(self._grids.labels.require(points), depth + 1)
        else:
            points = self._system(reference, depth + 1).to_basic(points)
        self._known[label] = _System(kind, points[0], _axes(points, label))
        return self._known[label]


def _axes(points: Array, label: int) -> Array:
    require_finite(points)
    z, in_plane = points[1:] - points[0]
    y = np.cross(z, in_plane)
    if np.linalg.norm(y) <= COLLINEAR * np.linalg.norm(z) * np.linalg.norm(in_plane):
        raise GeometryError(f"the three points of the coordinate system {label} lie on a line")
    axes = np.array([np.cross(y, z), y, z])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))
