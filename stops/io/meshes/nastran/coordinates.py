"""Nastran's coordinate systems, and the places of grid points in the basic one."""

from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from stops.core.arrays import Array, groups
from stops.core.errors import GeometryError
from stops.io.meshes.labels import Labels
from stops.io.meshes.nastran.cards import Card
from stops.meshes.convert.nodes import require_finite

SYSTEM_CARDS = {f"CORD{by}{kind}" for by in "12" for kind in "RCS"}
DEEPEST = 100  # systems that are each defined in the next
COLLINEAR = 1e-12  # the sine of an angle that spans no plane


class Grids(NamedTuple):
    """Grid points as a file has them."""

    labels: Labels
    systems: Array  # the number of each one's system
    coordinates: Array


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

    def __init__(self, cards: list[Card], grids: Grids) -> None:
        self._grids = grids
        self._known = {0: _System("R", np.zeros(3), np.eye(3))}
        self._cards: dict[int, Card] = {}
        for card in cards:
            self._cards[card.integers(0, 1)[0]] = card
            if card.name.startswith("CORD1"):  # which may define a second one
                second = card._replace(fields=card.fields[4:])
                self._cards[second.integers(0, 1)[0]] = second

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
        if label not in self._cards:
            raise GeometryError(f"the coordinate system {label} is used but not defined")
        if depth > DEEPEST:
            raise GeometryError(f"the coordinate system {label} is defined by itself")
        card = self._cards[label]
        if card.name.startswith("CORD1"):
            rows = self._grids.labels.require(np.array(card.integers(1, 3)))
            points = self.points(rows, depth + 1)
        else:
            reference = self._system(card.integers(1, 1)[0], depth + 1)
            points = reference.to_basic(np.reshape(card.reals(2, 9), (3, 3)))
        self._known[label] = _System(card.name[-1], points[0], _axes(points, label))
        return self._known[label]


def _axes(points: Array, label: int) -> Array:
    """From the origin, a point on the z axis, and one in the plane of x and z."""
    require_finite(points)
    z, in_plane = points[1:] - points[0]
    y = np.cross(z, in_plane)
    if np.linalg.norm(y) <= COLLINEAR * np.linalg.norm(z) * np.linalg.norm(in_plane):
        raise GeometryError(f"the three points of the coordinate system {label} lie on a line")
    axes = np.array([np.cross(y, z), y, z])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))
