"""What the three formats share: patches as files list them, and the way to a domain."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.splines.domain import Domain, Name
from stops.splines.patch import Patch
from stops.splines.topology import Side

UNUSED = 1e-13  # a coordinate that stays this small, relative to the others, is 0 but for rounding


class Record(NamedTuple):
    """A patch. ``points`` has a row for each point, with the first direction running fastest."""

    knots: Sequence[Array]
    degrees: Sequence[int]
    points: Array
    weights: Array | None


class Contents(NamedTuple):
    """All that is taken from a file."""

    records: list[Record]
    boundaries: dict[Name, list[Side]]


def point_count(knots: Sequence[Array], degrees: Sequence[int]) -> int:
    """The number of control points that these knots and degrees call for."""
    return math.prod(_net_shape(knots, degrees))


def dehomogenised(products: Array, weights: Array) -> Array:
    """The points ``x``, from rows ``w x``."""
    if not (weights > 0).all():
        raise GeometryError("weights must be positive")
    with np.errstate(all="ignore"):  # the patch refuses what is not finite
        return np.asarray(products / weights[:, None])


def domain_of(contents: Contents) -> Domain:
    """The domain, without the surplus coordinates that are 0 everywhere."""
    records = contents.records
    if not records:
        raise GeometryError("no geometry: the file holds no patch")
    dim = len(records[0].degrees)
    if any(len(record.degrees) != dim for record in records):
        raise GeometryError("the patches differ in dimension")
    width = max(record.points.shape[1] for record in records)
    points = [_widened(record.points, width) for record in records]
    kept = _coordinates_in_use(np.vstack(points), dim)
    patches = []
    for index, record in enumerate(records):
        patches.append(_patch(record, points[index][:, kept], f"patch {index}"))
    return Domain(patches, boundaries=contents.boundaries)


def _widened(points: Array, width: int) -> Array:
    """With zeros for the coordinates that only other patches have."""
    return np.pad(points, ((0, 0), (0, width - points.shape[1])))


def _coordinates_in_use(points: Array, dim: int) -> Array:
    """All but the last of those that are 0 everywhere, as far as there are more than ``dim``."""
    extent = abs(points).max(axis=0)
    if not np.isfinite(extent).all():
        raise GeometryError("a control point is NaN or infinite")
    width = len(extent)
    surplus = max(width - dim, 0)
    unused = np.flatnonzero(extent <= UNUSED * extent.max())
    kept = np.delete(np.arange(width), unused[::-1][:surplus])
    if len(kept) != dim:
        kind = "a curved surface" if dim == 2 and width == 3 else "no solid domain"
        raise GeometryError(f"{kind}: {dim} parameters, but {len(kept)} coordinates in use")
    return kept


def _patch(record: Record, points: Array, name: str) -> Patch:
    shape = _net_shape(record.knots, record.degrees)
    net = points.reshape(*shape, len(shape), order="F")
    weights = None if record.weights is None else record.weights.reshape(shape, order="F")
    try:
        return Patch(record.knots, record.degrees, net, weights)
    except GeometryError as error:
        raise GeometryError(f"{name}: {error}") from None


def _net_shape(knots: Sequence[Array], degrees: Sequence[int]) -> list[int]:
    counts = [len(vector) - degree - 1 for vector, degree in zip(knots, degrees, strict=True)]
    if min(counts) < 1:
        raise GeometryError("a knot vector is too short for its degree")
    return counts
