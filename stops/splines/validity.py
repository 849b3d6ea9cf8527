"""Checks that patches form a domain: no folds, and no contact other than whole shared sides."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from stops.operators.arrays import Array
from stops.splines.data import point_name
from stops.splines.errors import GeometryError
from stops.splines.grids import ENDS, Line, gauss, line_of, on_side, subdivided
from stops.splines.locate import Locator
from stops.splines.metric import Metric
from stops.splines.patch import Patch
from stops.splines.topology import Side, face, side_name, tangents


def require_unfolded(patch: Patch, index: int) -> None:
    """Refuse a map whose Jacobian determinant changes sign, or vanishes inside."""
    inside = Metric(patch, tuple(gauss(b.degree + 1, b) for b in patch._bases)).determinant
    edges = tuple(subdivided(basis, 2 * basis.degree) for basis in patch._bases)
    signed = Metric(patch, edges).determinant * np.sign(inside.sum())
    scale = np.ptp(patch._polygon.reshape(patch.dim, -1), axis=1).max() ** patch.dim
    flat = not abs(inside).max() > 1e-13 * scale or scale < 1e-150
    # Rounded coordinates turn a zero on the boundary into a small number of either sign.
    if not flat and (inside.min() < 0 < inside.max() or signed.min() < -1e-4 * abs(inside).max()):
        raise GeometryError(f"patch {index} is folded: its Jacobian determinant changes sign")
    if flat or (inside == 0).any():
        raise GeometryError(f"patch {index} is degenerate: its Jacobian determinant vanishes")


def require_free(locate: Locator, boundary: Sequence[Side], tolerance: float) -> None:
    """Refuse sides without a partner that have material just beyond them."""
    if not boundary:
        raise GeometryError("the patches have no boundary")
    patches, push = locate.patches, 2 * tolerance
    beyond = [_points_beyond(patches[index], side, push) for index, side in boundary]
    x, parameters = np.hstack(beyond).reshape(2, patches[0].dim, -1)
    origin = np.repeat(np.arange(len(boundary)), [points.shape[1] for points in beyond])
    found, _, distance = locate(x, avoid=(np.array(boundary)[origin, 0], parameters))
    if not (hits := np.flatnonzero(distance <= push / 10)).size:
        return
    side = boundary[origin[hits[0]]]
    other, place = (
        int(found[hits[0]]),
        point_name(x[:, hits[0]].round(-int(np.log10(push)) - 1) + 0),
    )
    ours = _corners(patches[side[0]], side[1])
    for twin in (s for s in boundary if s[0] == other and s != side):
        gaps = np.linalg.norm(ours[:, None] - _corners(patches[other], twin[1]), axis=2)
        if max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) <= tolerance:
            raise GeometryError(
                f"non-conforming interface: {side_name(side)} and {side_name(twin)} share their "
                "corners, but are parametrised differently"
            )
    raise GeometryError(
        f"T-junction or overlap: {side_name(side)} touches patch {other} near {place}, "
        "and they share no whole side; split the patches so that sides match"
    )


def _corners(patch: Patch, side: int) -> Array:
    net = face(np.moveaxis(patch._polygon, 0, -1), side) + patch._origin
    return np.asarray(net[np.ix_(*[[0, -1]] * (patch.dim - 1))]).reshape(-1, patch.dim)


def _points_beyond(patch: Patch, side: int, push: float) -> Array:
    """Points just outside a side, dense along its rim, above the parameters they come from."""
    net = face(np.moveaxis(patch._polygon, 0, -1), side)
    sparse: list[Line] = [ENDS[0]] * patch.dim
    dense, rim = sparse.copy(), sparse.copy()
    for axis, direction in enumerate(tangents(side, patch.dim)):
        length = np.linalg.norm(np.diff(net, axis=axis), axis=-1).sum(axis=axis).mean()
        inset = 2.0 ** np.ceil(np.log2(np.clip(10 * push / length, 2**-11, 2**-4)))
        sparse[direction], dense[direction], rim[direction] = (
            _spread(inset, n) for n in (6, 24, 2)
        )
    grids = [] if patch.dim == 2 else [sparse]
    for direction in tangents(side, patch.dim):
        grids.append([*rim[:direction], dense[direction], *rim[direction + 1 :]])
    parts = []
    for grid in grids:
        metric = Metric(patch, on_side(tuple(grid), side), side)
        parameters = np.meshgrid(*(line.points for line in metric.grid), indexing="ij")
        normal = metric.normal
        both = np.vstack([metric.x + push * normal, np.reshape(parameters, normal.shape)])
        parts.append(both[:, normal.any(axis=0)])
    return np.hstack(parts)


@cache
def _spread(inset: float, count: int) -> Line:
    """Equally spaced points; the same object each time, so that their tables are reused."""
    return line_of(np.linspace(inset, 1 - inset, count))
