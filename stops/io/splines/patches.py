"""What the three formats share: patches as files list them, and the way to a domain."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.splines.geometry.domain import Domain
from stops.splines.geometry.gluing.interfaces import gluing_data
from stops.splines.geometry.multipatch import glue
from stops.splines.geometry.naming import Name
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Declared, Side

UNUSED = 2e-13  # a coordinate that varies this little, relative to the largest, is constant
FLAT = 1e-5  # of a surface's size, by which coordinates of six digits may miss its plane
NORMAL_DIGITS = 4  # in a message


class RawPatch(NamedTuple):
    """A patch. ``points`` has a row for each point, with the first direction running fastest."""

    knots: Sequence[Array]
    degrees: Sequence[int]
    points: Array
    weights: Array | None


class RawDomain(NamedTuple):
    """All that is taken from a file."""

    patches: list[RawPatch]
    boundaries: dict[Name, list[Side]]
    interfaces: Sequence[Declared] = ()


def point_count(knots: Sequence[Array], degrees: Sequence[int]) -> int:
    """The number of control points that these knots and degrees call for."""
    return math.prod(_net_shape(knots, degrees))


def cartesian_points(products: Array, weights: Array) -> Array:
    """The points ``x``, from rows ``w x``."""
    if not (weights > 0).all():
        raise GeometryError("weights must be positive")
    with np.errstate(all="ignore"):  # the patch refuses what is not finite
        return np.asarray(products / weights[:, None])


def domain_of(raw: RawDomain, tolerance: float | None) -> Domain:
    """The domain, without the surplus coordinates that are the same everywhere."""
    listed = raw.patches
    if not listed:
        raise GeometryError("no geometry: the file holds no patch")
    dim = len(listed[0].degrees)
    if any(len(patch.degrees) != dim for patch in listed):
        raise GeometryError("the patches differ in dimension")
    width = max(patch.points.shape[1] for patch in listed)
    points = [_pad_coordinates(patch.points, width) for patch in listed]
    kept = _coordinates_in_use(np.vstack(points), dim)
    patches = []
    for index, patch in enumerate(listed):
        patches.append(_patch(patch, points[index][:, kept], f"patch {index}"))
    instructions = gluing_data(len(patches), tolerance, raw.interfaces)
    return Domain.of(glue(patches, instructions), raw.boundaries, regions={})


def _pad_coordinates(points: Array, width: int) -> Array:
    """With zeros for the coordinates that only other patches have."""
    return np.pad(points, ((0, 0), (0, width - points.shape[1])))


def _coordinates_in_use(points: Array, dim: int) -> Array:
    """The ``dim`` coordinates to keep. Constant ones are dropped, the last of them first."""
    if not np.isfinite(points).all():
        raise GeometryError("a control point is NaN or infinite")
    points = points / (abs(points).max() or 1)
    width = points.shape[1]
    surplus = max(width - dim, 0)
    unused = np.flatnonzero(np.ptp(points, axis=0) <= UNUSED)
    kept = np.delete(np.arange(width), unused[::-1][:surplus])
    if len(kept) != dim:
        counts = f"{dim} parameters, but {len(kept)} coordinates in use"
        if dim == 2 and width == 3:
            raise _surface_in_space(points, counts)
        raise GeometryError(f"no solid domain: {counts}")
    return kept


def _surface_in_space(points: Array, counts: str) -> GeometryError:
    """The error for a surface that uses three coordinates."""
    offsets = points - points.mean(axis=0)
    _, axes = np.linalg.eigh(offsets.T @ offsets)
    normal = axes[:, 0]
    if abs(offsets @ normal).max() > FLAT * np.linalg.norm(np.ptp(points, axis=0)):
        return GeometryError(f"a curved surface: {counts}")
    normal = normal * np.sign(normal[abs(normal).argmax()])
    shown = point_name(normal.round(NORMAL_DIGITS) + 0)  # adding 0 turns −0 into 0
    return GeometryError(
        f"a flat but tilted surface, with the normal {shown}: {counts}. Turn it parallel to a "
        "coordinate plane, so that x[0] and x[1] have a meaning"
    )


def _patch(raw: RawPatch, points: Array, name: str) -> Patch:
    shape = _net_shape(raw.knots, raw.degrees)
    net = points.reshape(*shape, len(shape), order="F")
    weights = None if raw.weights is None else raw.weights.reshape(shape, order="F")
    try:
        return Patch(raw.knots, raw.degrees, net, weights)
    except GeometryError as error:
        raise GeometryError(f"{name}: {error}") from None


def _net_shape(knots: Sequence[Array], degrees: Sequence[int]) -> list[int]:
    counts = [len(vector) - degree - 1 for vector, degree in zip(knots, degrees, strict=True)]
    if min(counts) < 1:
        raise GeometryError("a knot vector is too short for its degree")
    return counts
