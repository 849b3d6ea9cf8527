"""Which sides of the patches meet, found from the geometry alone."""

from collections.abc import Sequence
from itertools import permutations, product
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.spatial import KDTree

from stops.operators.arrays import Array
from stops.splines.basis import Basis
from stops.splines.errors import GeometryError
from stops.splines.grids import Grid, Line, gauss, line_of, on_side
from stops.splines.metric import Metric
from stops.splines.patch import Patch

#: ``(patch, 2 * direction + end)``
Side: TypeAlias = tuple[int, int]

_PROBE = line_of(np.array([0, 0.19, 0.5, 0.81, 1]))  # the same from either end


class Interface(NamedTuple):
    """Two sides that coincide. Axis ``i`` of the first runs along ``axes[i]`` of the second."""

    first: Side
    second: Side
    axes: tuple[int, ...]
    flips: tuple[bool, ...]

    def aligned(self, face: Array) -> Array:
        """An array whose first axes lie on the second side, laid out as on the first."""
        face = face.transpose(*self.axes, *range(len(self.axes), face.ndim))
        return np.flip(face, tuple(i for i, flip in enumerate(self.flips) if flip))

    def directions(self) -> list[tuple[int, int, bool]]:
        """The directions of the two patches that run together, and whether against each other."""
        d = len(self.axes) + 1
        ours, theirs = tangents(self.first[1], d), tangents(self.second[1], d)
        return [(ours[i], theirs[self.axes[i]], self.flips[i]) for i in range(d - 1)]


def tangents(side: int, dim: int) -> list[int]:
    """The directions along a side."""
    return [direction for direction in range(dim) if direction != side // 2]


def face(array: Array, side: int) -> Array:
    """The part on a side of an array whose first axes are a patch's directions."""
    return np.asarray(array.take(-(side % 2), axis=side // 2))


def side_name(side: Side) -> str:
    return f"side {side[1]} of patch {side[0]}"


def gluing_tolerance(patches: Sequence[Patch], diameter: float) -> float:
    """1e-5 of the diameter, but well below the thickness of the thinnest patch."""
    lengths = [
        np.linalg.norm(np.diff(patch._polygon, axis=axis), axis=0).sum(axis=axis - 1).max()
        for patch in patches
        for axis in range(1, patch.dim + 1)
    ]
    return float(min(1e-5 * diameter, 1e-2 * min(lengths)))


def collapsed_sides(patches: Sequence[Patch], tolerance: float) -> dict[Side, tuple[int, ...]]:
    """The sides without area, with the axes along which they do not move."""
    collapsed = {}
    for index, patch in enumerate(patches):
        for side in range(2 * patch.dim):
            net = face(np.moveaxis(patch._polygon, 0, -1), side)
            still = [i for i in range(patch.dim - 1) if np.ptp(net, axis=i).max() <= tolerance]
            if still:
                collapsed[index, side] = tuple(still)
    return collapsed


def find_interfaces(
    patches: Sequence[Patch], sides: Sequence[Side], tolerance: float
) -> list[Interface]:
    """The pairs among these sides that are the same map, in any orientation."""
    d = patches[0].dim
    probes = [_side_points(patches[i], side, (_PROBE,) * d) for i, side in sides]
    centres = np.reshape([probe[(2,) * (d - 1)] for probe in probes], (-1, d))
    orientations = list(product(permutations(range(d - 1)), product([False, True], repeat=d - 1)))
    interfaces, glued = [], set[Side]()
    tree = KDTree(centres)
    for a, centre in enumerate(centres):
        for b in (b for b in sorted(tree.query_ball_point(centre, tolerance)) if b > a):
            for axes, flips in orientations:
                interface = Interface(sides[a], sides[b], axes, flips)
                misfit = abs(probes[a] - interface.aligned(probes[b])).max()
                if misfit <= tolerance and _coincide(patches, interface, tolerance):
                    if glued & {sides[a], sides[b]}:
                        raise _overlap(interface)
                    interfaces.append(interface)
                    glued |= {sides[a], sides[b]}
                    break
    return interfaces


def _side_points(patch: Patch, side: int, grid: Grid) -> Array:
    return face(np.moveaxis(patch._points(on_side(grid, side)), 0, -1), side)


def _coincide(patches: Sequence[Patch], interface: Interface, tolerance: float) -> bool:
    """Compare the sides at enough points to fix both maps, and see that the patches face apart."""
    (i, first), (j, second) = interface.first, interface.second
    ours: list[Line] = [_PROBE] * patches[i].dim
    theirs = ours.copy()
    for a, b, flip in interface.directions():
        A, B = patches[i]._bases[a], patches[j]._bases[b]
        B = B.reversed() if flip else B
        count = max(A.degree, B.degree) + 1
        both = Basis.of(np.union1d(A.inner_knots.round(12), B.inner_knots.round(12)), 1)
        ours[a], theirs[b] = gauss(count, both), gauss(count, both.reversed() if flip else both)
    one = Metric(patches[i], on_side(tuple(ours), first), first)
    other = Metric(patches[j], on_side(tuple(theirs), second), second)

    def laid_out(metric: Metric, values: Array, side: int) -> Array:
        return face(values.T.reshape(*(len(line.points) for line in metric.grid), -1), side)

    def pair(name: str) -> tuple[Array, Array]:
        here, there = getattr(one, name), getattr(other, name)
        return laid_out(one, here, first), interface.aligned(laid_out(other, there, second))

    if abs(np.subtract(*pair("x"))).max() > tolerance:
        return False
    if np.multiply(*pair("normal")).sum() > 0:
        raise _overlap(interface)
    return True


def _overlap(interface: Interface) -> GeometryError:
    return GeometryError(
        f"patches overlap where {side_name(interface.first)} meets {side_name(interface.second)}"
    )
