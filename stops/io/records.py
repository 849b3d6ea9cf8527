"""What the three formats share: numbers, patches as files list them, and the way to a domain."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stops.operators.arrays import Array
from stops.splines.domain import Domain, Name
from stops.splines.errors import GeometryError
from stops.splines.patch import Patch
from stops.splines.topology import Side


class Record(NamedTuple):
    """A patch. ``points`` has a row for each point, with the first direction running fastest."""

    knots: Sequence[Array]
    degrees: Sequence[int]
    points: Array
    weights: Array | None


class Contents(NamedTuple):
    records: list[Record]
    boundaries: dict[Name, list[Side]]


def numbers(text: str, what: str) -> Array:
    """The numbers in a text, which may be fractions or have Fortran's exponents."""
    words = text.split()
    return np.fromiter((_number(word, what) for word in words), float, len(words))


def _number(word: str, what: str) -> float:
    try:
        return float(word)
    except ValueError:
        top, slash, bottom = re.sub(r"[dD]|(?<=[\d.])(?=[+-])", "e", word).partition("/")
    try:
        return float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        raise GeometryError(f"{what}: {word[:30]!r} is not a number") from None


def integers(values: Array, what: str, least: int = 0) -> list[int]:
    """The values as integers, none below ``least``."""
    if not (valid := (values == np.floor(values)) & (values >= least) & (values < 2**53)).all():
        raise GeometryError(
            f"{what}: expected a whole number from {least} on, got {values[~valid][0]:g}"
        )
    return [int(value) for value in values]


def counted(values: Array, count: int, what: str) -> Array:
    """The values, if there are this many."""
    if len(values) != count:
        raise GeometryError(f"{what}: expected {count:,} numbers, found {len(values):,}")
    return values


def point_count(knots: Sequence[Array], degrees: Sequence[int]) -> int:
    return math.prod(_counts(knots, degrees))


def dehomogenised(products: Array, weights: Array) -> Array:
    """The points ``x``, from rows ``w x``."""
    if not (weights > 0).all():
        raise GeometryError("weights must be positive")
    with np.errstate(all="ignore"):  # the patch refuses what is not finite
        return np.asarray(products / weights[:, None])


def domain_of(contents: Contents) -> Domain:
    """The domain, without the surplus coordinates that are 0 everywhere."""
    if not (records := contents.records):
        raise GeometryError("no geometry: the file holds no patch")
    d, r = len(records[0].degrees), max(record.points.shape[1] for record in records)
    if any(len(record.degrees) != d for record in records):
        raise GeometryError("the patches differ in dimension")
    points = [np.pad(each.points, ((0, 0), (0, r - each.points.shape[1]))) for each in records]
    if not np.isfinite(extent := abs(np.vstack(points)).max(axis=0)).all():
        raise GeometryError("a control point is NaN or infinite")
    unused = np.flatnonzero(extent <= 1e-13 * extent.max())[::-1]
    if len(kept := np.delete(np.arange(r), unused[: max(r - d, 0)])) != d:
        kind = "a curved surface" if (d, r) == (2, 3) else "no solid domain"
        raise GeometryError(f"{kind}: {d} parameters, but {len(kept)} coordinates in use")
    patches = []
    for index, ((knots, degrees, _, w), x) in enumerate(zip(records, points, strict=True)):
        shape = _counts(knots, degrees)
        weights = None if w is None else w.reshape(shape, order="F")
        try:
            patches.append(Patch(knots, degrees, x[:, kept].reshape(*shape, d, order="F"), weights))
        except GeometryError as error:
            raise GeometryError(f"patch {index}: {error}") from None
    return Domain(patches, boundaries=contents.boundaries)


def _counts(knots: Sequence[Array], degrees: Sequence[int]) -> list[int]:
    counts = [len(t) - p - 1 for t, p in zip(knots, degrees, strict=True)]
    if min(counts) < 1:
        raise GeometryError("a knot vector is too short for its degree")
    return counts
