"""Which sides of the patches meet, found from the geometry alone."""

from collections.abc import Iterator, Sequence
from itertools import permutations, product

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array
from stops.core.basis import Basis
from stops.core.errors import GeometryError
from stops.core.gauss import gauss
from stops.splines.grids import line_of, on_side, shape_of
from stops.splines.metric import Metric
from stops.splines.patch_map import PatchMap
from stops.splines.topology import Interface, Side, all_sides, face, side_name

GAP_PER_DIAMETER = 1e-5  # files give coordinates to about six digits
GAP_PER_THICKNESS = 1e-2  # so that the opposite sides of a thin patch stay apart
KNOT_DIGITS = 12  # knots that agree in this many count as one, since reversing rounds them

#: A few points that tell most different sides apart, and are the same from either end.
_PROBE = line_of(np.array([0, 0.19, 0.5, 0.81, 1]))
_MIDDLE = len(_PROBE.points) // 2


def gluing_tolerance(patches: Sequence[PatchMap], diameter: float) -> float:
    """The distance up to which points of two sides count as one."""
    thinnest = min(_length(patch, direction) for patch in patches for direction in range(patch.dim))
    return min(GAP_PER_DIAMETER * diameter, GAP_PER_THICKNESS * thinnest)


def _length(patch: PatchMap, direction: int) -> float:
    """That of the polygon's longest line in this direction."""
    legs = np.linalg.norm(np.diff(patch.polygon, axis=1 + direction), axis=0)
    return float(legs.sum(axis=direction).max())


def collapsed_sides(patches: Sequence[PatchMap], tolerance: float) -> dict[Side, tuple[int, ...]]:
    """The sides without area, with the axes along which they do not move."""
    dim = patches[0].dim
    collapsed = {}
    for index, side in all_sides(len(patches), dim):
        net = patches[index].polygon_on(side)
        still = [axis for axis in range(dim - 1) if np.ptp(net, axis=axis).max() <= tolerance]
        if still:
            collapsed[index, side] = tuple(still)
    return collapsed


def find_interfaces(
    patches: Sequence[PatchMap], sides: Sequence[Side], tolerance: float
) -> list[Interface]:
    """The pairs among these sides that are the same map, in any orientation."""
    dim = patches[0].dim
    probes = {(index, side): _probe(patches[index], side) for index, side in sides}

    def fits(interface: Interface) -> bool:
        misfit = probes[interface.first] - interface.aligned(probes[interface.second])
        return bool(abs(misfit).max() <= tolerance and _coincide(patches, interface, tolerance))

    centres = np.reshape([probes[side][(_MIDDLE,) * (dim - 1)] for side in sides], (-1, dim))
    interfaces = []
    glued: set[Side] = set()
    for a, b in _close_pairs(centres, tolerance):
        interface = next(filter(fits, _orientations(sides[a], sides[b], dim)), None)
        if interface is None:
            continue
        if interface.first in glued or interface.second in glued:
            raise _overlap(interface)
        interfaces.append(interface)
        glued |= {interface.first, interface.second}
    return interfaces


def _probe(patch: PatchMap, side: int) -> Array:
    """A few points of a side, with an axis for each of its directions, and the coordinates last."""
    points = patch.points(on_side((_PROBE,) * patch.dim, side))
    return face(np.moveaxis(points, 0, -1), side)


def _close_pairs(points: Array, distance: float) -> Iterator[tuple[int, int]]:
    """The numbers ``a < b`` of points within a distance, in rising order."""
    tree = KDTree(points)
    for a, point in enumerate(points):
        for b in sorted(tree.query_ball_point(point, distance)):
            if b > a:
                yield a, b


def _orientations(first: Side, second: Side, dim: int) -> Iterator[Interface]:
    """All the ways in which two sides can lie on each other."""
    for axes in permutations(range(dim - 1)):
        for flips in product([False, True], repeat=dim - 1):
            yield Interface(first, second, axes, flips)


def _coincide(patches: Sequence[PatchMap], interface: Interface, tolerance: float) -> bool:
    """Whether the sides are the same map. If so, their patches must face apart."""
    ours, theirs = _on_common_points(patches, interface)
    gaps = _on_face(ours, ours.x) - interface.aligned(_on_face(theirs, theirs.x))
    if abs(gaps).max() > tolerance:
        return False
    our_normals = _on_face(ours, ours.normals)
    their_normals = interface.aligned(_on_face(theirs, theirs.normals))
    if (our_normals * their_normals).sum() > 0:
        raise _overlap(interface)
    return True


def _on_common_points(patches: Sequence[PatchMap], interface: Interface) -> tuple[Metric, Metric]:
    """Both sides at matching parameters, of which there are enough to fix both maps."""
    our_index, our_side = interface.first
    their_index, their_side = interface.second
    ours = patches[our_index]
    theirs = patches[their_index]
    our_lines = [_PROBE] * ours.dim
    their_lines = [_PROBE] * ours.dim
    for parallel in interface.directions():
        A = ours.bases[parallel.first]
        B = theirs.bases[parallel.second]
        if parallel.opposed:
            B = B.reversed()
        count = max(A.degree, B.degree) + 1
        knots = np.union1d(A.inner_knots.round(KNOT_DIGITS), B.inner_knots.round(KNOT_DIGITS))
        both = Basis.of(knots, 1)
        our_lines[parallel.first] = gauss(count, both)
        their_lines[parallel.second] = gauss(count, both.reversed() if parallel.opposed else both)
    return (
        Metric(ours, on_side(tuple(our_lines), our_side), our_side),
        Metric(theirs, on_side(tuple(their_lines), their_side), their_side),
    )


def _on_face(metric: Metric, vectors: Array) -> Array:
    """Vectors ``(d, n)`` with an axis for each direction of the side, and the coordinates last."""
    assert metric.side is not None
    return face(vectors.T.reshape(*shape_of(metric.grid), -1), metric.side)


def _overlap(interface: Interface) -> GeometryError:
    return GeometryError(
        f"patches overlap where {side_name(interface.first)} meets {side_name(interface.second)}"
    )
