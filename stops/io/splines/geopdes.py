"""The text format of GeoPDEs, in versions 0.6, 0.7 and 2.1."""

import math
import re
from collections import deque
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.numbers import SHOWN_CHARACTERS, integers, numbers, require_count
from stops.io.splines.patches import RawDomain, RawPatch, cartesian_points
from stops.splines.geometry.naming import Name
from stops.splines.geometry.topology import Declared, Orientation, Side

#: As in ``# nurbs mesh v.2.1``; the group is the major version.
VERSION = re.compile(r"#.*?v\.? ?(\d)\.\d")
OPENING_CHARACTERS = 2000  # in which the version is looked for; it stands in the first comment
NUMBERS_ONLY = re.compile(r"[\d\s.+-]*(#.*)?")
LINES_PER_SUBDOMAIN = 2  # its name, and its patches


class _Header(NamedTuple):
    """The numbers on the first line. Files of a single patch leave out the last two."""

    dim: int
    coordinates: int
    patches: int = 0
    interfaces: int = 0
    subdomains: int = 0


class _Lines:
    """Lines that are read from the front, without comments. ``what`` names them in an error."""

    def __init__(self, text: str) -> None:
        lines = (line.strip() for line in text.split("\n"))
        self.rest = deque(line for line in lines if line and not line.startswith("#"))

    def at_name(self) -> bool:
        return bool(self.rest) and not NUMBERS_ONLY.fullmatch(self.rest[0])

    def next(self, what: str) -> str:
        if not self.rest:
            raise GeometryError(f"the file ends before {what}")
        return self.rest.popleft()

    def numbers(self, count: int | None, what: str) -> Array:
        data, _, _comment = self.next(what).partition("#")
        values = numbers(data, what)
        return values if count is None else require_count(values, count, what)

    def integers(self, count: int | None, what: str, least: int = 0) -> list[int]:
        return integers(self.numbers(count, what), what, least)


def read_geopdes(text: str) -> RawDomain:
    """The patches in the text, its interfaces, and its boundaries by both number and name."""
    lines = _Lines(text)
    header = _header(lines, text)
    patches = [_patch(lines, header, f"patch {i}") for i in range(header.patches)]
    interfaces = [_interface(lines, header, f"interface {i + 1}") for i in range(header.interfaces)]
    for _ in range(header.subdomains * LINES_PER_SUBDOMAIN):
        lines.next("the subdomains")
    boundaries = _boundaries(lines)
    if header.patches == 1 and not boundaries:
        boundaries = {side + 1: [(0, side)] for side in range(2 * header.dim)}
    return RawDomain(patches, boundaries, interfaces)


def _header(lines: _Lines, text: str) -> _Header:
    """Only version 2 lists the number of coordinates, and only its patches have names."""
    values = lines.integers(None, "the header")
    version = VERSION.search(text[:OPENING_CHARACTERS])
    is_version_2 = version[1] == "2" if version else lines.at_name()
    most = len(_Header._fields)
    has_coordinates = len(values) == most or (len(values) == 3 and is_version_2)
    if not has_coordinates:
        values.insert(1, values[0])
    header = _Header(*values[:most])
    if len(values) > most or not (1 <= header.dim <= 3 and 1 <= header.coordinates <= 3):
        raise GeometryError("the header is not that of GeoPDEs 0.6, 0.7 or 2.1")
    return header


def _patch(lines: _Lines, header: _Header, name: str) -> RawPatch:
    if lines.at_name():
        lines.next("a name")
    degrees = lines.integers(header.dim, f"the degrees of {name}")
    sizes = lines.integers(header.dim, f"the sizes of {name}", least=1)
    knots = [
        lines.numbers(size + degree + 1, f"the knots of {name}")
        for size, degree in zip(sizes, degrees, strict=True)
    ]
    count = math.prod(sizes)
    what = f"the control points of {name}"
    products = [lines.numbers(count, what) for _ in range(header.coordinates)]
    weights = lines.numbers(count, what)
    return RawPatch(knots, degrees, cartesian_points(np.transpose(products), weights), weights)


def _interface(lines: _Lines, header: _Header, name: str) -> Declared:
    """It has a name, two sides, and from 2D on an orientation."""
    lines.next(name)
    first = _side(lines, header, name)
    second = _side(lines, header, name)
    if header.dim == 1:
        return Declared(first, second, None)
    signs = lines.numbers(None, f"the orientation of {name}")
    return Declared(first, second, _orientation(signs.tolist(), header.dim))


def _side(lines: _Lines, header: _Header, name: str) -> Side:
    patch, side = lines.integers(2, f"a side of {name}", least=1)
    if patch > header.patches or side > 2 * header.dim:
        raise GeometryError(f"{name} lists patch {patch} and side {side}, which the file lacks")
    return patch - 1, side - 1


def _orientation(signs: list[float], dim: int) -> Orientation | None:
    """−1 reverses an axis of the first side. In 3D, −1 before those swaps the axes."""
    if len(signs) != (1 if dim == 2 else 3) or not set(signs) <= {1, -1}:
        return None
    if dim == 2:
        return Orientation((0,), (signs[0] < 0,))
    return Orientation((0, 1) if signs[0] > 0 else (1, 0), (signs[1] < 0, signs[2] < 0))


def _boundaries(lines: _Lines) -> dict[Name, list[Side]]:
    """The rest of the file. It counts boundaries, patches and sides from 1."""
    boundaries: dict[Name, list[Side]] = {}
    number = 0
    while lines.rest:
        if not lines.at_name():
            found = lines.rest[0][:SHOWN_CHARACTERS]
            raise GeometryError(f"expected a boundary's name, got {found!r}")
        number += 1
        name = " ".join(lines.next("a name").split())
        (count,) = lines.integers(1, f"the size of {name!r}")
        sides = []
        for _ in range(count):
            patch, side = lines.integers(2, f"a side of {name!r}")
            sides.append((patch - 1, side - 1))
        boundaries[number] = sides
        boundaries.setdefault(name, []).extend(sides)
    return boundaries
