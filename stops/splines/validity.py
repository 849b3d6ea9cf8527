"""Checks that patches form a domain: no folds, and no contact other than whole shared sides."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.core.gauss import Line, gauss
from stops.core.sampling import point_name
from stops.splines.grids import ENDS, Grid, line_of, on_side, parameters_of, subdivided
from stops.splines.locate import Locator, Places
from stops.splines.metric import Metric
from stops.splines.patch_map import PatchMap
from stops.splines.topology import Side, side_name, tangents

FLAT = 1e-13  # a determinant, relative to the volume of a cube around the patch, that is rounding
SMALLEST_VOLUME = 1e-150  # of that cube, so that its square does not underflow
ROUNDED_ZERO = 1e-4  # of a relative determinant; rounded coordinates give a zero either sign

PUSH = 2  # gluing tolerances beyond a side, where a point is clear of the side itself
HIT = 0.1  # the share of the push within which a point counts as inside a patch
INSET = 10  # pushes from the rim of a side, so that a neighbour around a corner is not hit
LEAST_INSET = 2**-11  # in the parameters; this is the narrowest contact that is noticed
MOST_INSET = 2**-4  # so that the points of a very short side still spread over it
ALONG_RIM = 24  # points on each edge of a side, where a partial contact shows first
ACROSS = 6  # points per direction on the rest of a side


class _Feelers(NamedTuple):
    """Points just outside a side, and the parameters they come from; both ``(d, n)``."""

    x: Array
    parameters: Array


def require_unfolded(patch: PatchMap, index: int) -> None:
    """Refuse a map whose Jacobian determinant changes sign, or vanishes inside."""
    gauss_points = tuple(gauss(basis.degree + 1, basis) for basis in patch.bases)
    inside = Metric(patch, gauss_points).determinant
    largest = abs(inside).max()
    cube = np.ptp(patch.polygon.reshape(patch.dim, -1), axis=1).max() ** patch.dim
    is_flat = not largest > FLAT * cube or cube < SMALLEST_VOLUME

    with_edges = tuple(subdivided(basis, 2 * basis.degree) for basis in patch.bases)
    oriented = Metric(patch, with_edges).determinant * np.sign(inside.sum())
    changes_sign = inside.min() < 0 < inside.max() or oriented.min() < -ROUNDED_ZERO * largest

    if changes_sign and not is_flat:
        raise GeometryError(f"patch {index} is folded: its Jacobian determinant changes sign")
    if is_flat or (inside == 0).any():
        raise GeometryError(f"patch {index} is degenerate: its Jacobian determinant vanishes")


def require_free(locator: Locator, boundary: Sequence[Side], tolerance: float) -> None:
    """Refuse sides without a partner that have material just beyond them."""
    if not boundary:
        raise GeometryError("the patches have no boundary")
    patches = locator.patches
    push = PUSH * tolerance
    feelers = [_feelers(patches[index], side, push) for index, side in boundary]
    x = np.hstack([each.x for each in feelers])
    parameters = np.hstack([each.parameters for each in feelers])
    sources = np.repeat(np.arange(len(boundary)), [each.x.shape[1] for each in feelers])
    owners = np.array([index for index, _ in boundary])[sources]
    nearest = locator.nearest(x, avoid=Places(owners, parameters))
    hits = np.flatnonzero(nearest.distance <= HIT * push)
    if not hits.size:
        return

    hit = hits[0]
    side = boundary[sources[hit]]
    touched = int(nearest.places.patches[hit])
    for twin in boundary:
        if twin[0] == touched and twin != side and _share_corners(patches, side, twin, tolerance):
            raise GeometryError(
                f"non-conforming interface: {side_name(side)} and {side_name(twin)} share their "
                "corners, but are parametrised differently"
            )
    digits_above_push = -int(np.log10(push)) - 1
    place = point_name(x[:, hit].round(digits_above_push) + 0)  # adding 0 turns −0 into 0
    raise GeometryError(
        f"T-junction or overlap: {side_name(side)} touches patch {touched} near {place}, "
        "and they share no whole side; split the patches so that sides match"
    )


def _share_corners(patches: Sequence[PatchMap], one: Side, other: Side, tolerance: float) -> bool:
    """Whether each corner of either side is one of the other."""
    gaps = np.linalg.norm(_corners(patches, one)[:, None] - _corners(patches, other), axis=2)
    return bool(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) <= tolerance)


def _corners(patches: Sequence[PatchMap], side: Side) -> Array:
    """The corners of a side, as rows."""
    index, number = side
    patch = patches[index]
    direction, end = divmod(number, 2)
    on_it = [ends for ends in np.ndindex((2,) * patch.dim) if ends[direction] == end]
    return np.array([patch.corner(ends) for ends in on_it])


def _feelers(patch: PatchMap, side: int, push: float) -> _Feelers:
    """Points that are pushed out of a side, wherever that has a normal."""
    x = []
    parameters = []
    for grid in _feeler_grids(patch, side, push):
        metric = Metric(patch, on_side(grid, side), side)
        normals = metric.normals
        has_normal = normals.any(axis=0)
        x.append((metric.x + push * normals)[:, has_normal])
        parameters.append(parameters_of(metric.grid)[:, has_normal])
    return _Feelers(np.hstack(x), np.hstack(parameters))


def _feeler_grids(patch: PatchMap, side: int, push: float) -> list[Grid]:
    """A sparse grid across a side, and dense ones along its rim."""
    net = patch.polygon_on(side)
    insets = {
        direction: _inset(net, axis, push)
        for axis, direction in enumerate(tangents(side, patch.dim))
    }

    def grid(counts: dict[int, int]) -> Grid:
        return tuple(
            _spread(insets[direction], counts[direction]) if direction in insets else ENDS[0]
            for direction in range(patch.dim)
        )

    rim = [grid(dict.fromkeys(insets, 2) | {direction: ALONG_RIM}) for direction in insets]
    if patch.dim == 2:  # the dense grid covers the side already
        return rim
    return [grid(dict.fromkeys(insets, ACROSS)), *rim]


def _inset(net: Array, axis: int, push: float) -> float:
    """How far from a side's ends its points stay: a power of two, so that few lines occur."""
    length = np.linalg.norm(np.diff(net, axis=axis), axis=-1).sum(axis=axis).mean()
    wanted = np.clip(INSET * push / length, LEAST_INSET, MOST_INSET)
    return float(2.0 ** np.ceil(np.log2(wanted)))


@cache
def _spread(inset: float, count: int) -> Line:
    """Equally spaced points; the same object each time, so that their tables are reused."""
    return line_of(np.linspace(inset, 1 - inset, count))
