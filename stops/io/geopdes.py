"""The text format of GeoPDEs, in versions 0.6, 0.7 and 2.1."""

import math
import re
from collections import deque

import numpy as np

from stops.io.records import Contents, Record, counted, dehomogenised, integers, numbers
from stops.operators.arrays import Array
from stops.splines.domain import Name
from stops.splines.errors import GeometryError
from stops.splines.topology import Side


def read_geopdes(text: str) -> Contents:
    lines = _Lines(text)
    header = lines.integers(None, "the header")
    version = re.search(r"#.*?v\.? ?(\d)\.\d", text[:2000])
    has_coordinates = version[1] == "2" if version else lines.at_name()
    if not (len(header) == 5 or (len(header) == 3 and has_coordinates)):
        header.insert(1, header[0])
    dim, coordinates, patches, interfaces, subdomains, *surplus = [*header, 0, 0, 0][
        : max(5, len(header))
    ]
    if surplus or not (1 <= dim <= 3 and 1 <= coordinates <= 3):
        raise GeometryError("the header is not that of GeoPDEs 0.6, 0.7 or 2.1")

    records = [_record(lines, dim, coordinates, f"patch {i}") for i in range(patches)]
    for _ in range(interfaces * (4 if dim > 1 else 3) + subdomains * 2):
        lines.next("the interfaces and subdomains")
    boundaries: dict[Name, list[Side]] = {}
    number = 0
    while lines.rest:
        if not lines.at_name():
            raise GeometryError(f"expected a boundary's name, got {lines.rest[0][:30]!r}")
        name, number = " ".join(lines.next("a name").split()), number + 1
        (count,) = lines.integers(1, f"the size of {name!r}")
        pairs = (lines.integers(2, f"a side of {name!r}") for _ in range(count))
        boundaries[number] = sides = [(patch - 1, side - 1) for patch, side in pairs]
        boundaries.setdefault(name, []).extend(sides)
    if patches == 1 and not boundaries:
        boundaries = {side + 1: [(0, side)] for side in range(2 * dim)}
    return Contents(records, boundaries)


class _Lines:
    def __init__(self, text: str) -> None:
        lines = (line.strip() for line in text.split("\n"))
        self.rest = deque(line for line in lines if line and not line.startswith("#"))

    def at_name(self) -> bool:
        return bool(self.rest) and not re.fullmatch(r"[\d\s.+-]*(#.*)?", self.rest[0])

    def next(self, what: str) -> str:
        if not self.rest:
            raise GeometryError(f"the file ends before {what}")
        return self.rest.popleft()

    def numbers(self, count: int | None, what: str) -> Array:
        values = numbers(self.next(what).partition("#")[0], what)
        return values if count is None else counted(values, count, what)

    def integers(self, count: int | None, what: str, least: int = 0) -> list[int]:
        return integers(self.numbers(count, what), what, least)


def _record(lines: _Lines, dim: int, coordinates: int, name: str) -> Record:
    if lines.at_name():
        lines.next("a name")
    degrees = lines.integers(dim, f"the degrees of {name}")
    counts = lines.integers(dim, f"the sizes of {name}", 1)
    knots = [
        lines.numbers(n + p + 1, f"the knots of {name}")
        for n, p in zip(counts, degrees, strict=True)
    ]
    *products, weights = (
        lines.numbers(math.prod(counts), f"the control points of {name}")
        for _ in range(coordinates + 1)
    )
    return Record(knots, degrees, dehomogenised(np.transpose(products), weights), weights)
