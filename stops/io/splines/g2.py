"""The ``.g2`` format of GoTools and IFEM: one stream of numbers."""

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.numbers import integers, numbers
from stops.io.splines.patches import RawDomain, RawPatch, cartesian_points, point_count

#: The number of parameters of each class of object that is a spline.
DIMENSIONS = {100: 1, 200: 2, 700: 3}
ANALYTIC_CLASSES = [120, 130, 140, 250, 260, 270, 280, 290, 292]
#: What the other classes are, for a message.
REFUSED = {210: "a trimmed surface"} | dict.fromkeys(ANALYTIC_CLASSES, "an analytic shape")


def read_g2(text: str) -> RawDomain:
    """The patches in the text. The format has no names for boundaries."""
    stream = _Stream(numbers(text, "the g2 data"))
    patches: list[RawPatch] = []
    while len(stream.rest):
        kind, _major, _minor, colours = stream.integers(4, "an object's header")
        if kind not in DIMENSIONS:
            what = REFUSED.get(kind, "an object")
            raise GeometryError(f"{what} of class {kind} is not a spline curve, surface or volume")
        stream.take(colours, "a colour")
        patches.append(_patch(stream, DIMENSIONS[kind], f"patch {len(patches)}"))
    return RawDomain(patches, boundaries={})


class _Stream:
    """Numbers that are read from the front. ``what`` names them in an error."""

    def __init__(self, values: Array) -> None:
        self.rest = values

    def take(self, count: int, what: str) -> Array:
        if count > len(self.rest):
            raise GeometryError(
                f"{what}: expected {count:,} numbers, but the file ends after {len(self.rest):,}"
            )
        taken = self.rest[:count]
        self.rest = self.rest[count:]
        return taken

    def integers(self, count: int, what: str, least: int = 0) -> list[int]:
        return integers(self.take(count, what), what, least)


def _patch(stream: _Stream, dim: int, name: str) -> RawPatch:
    coordinates, rational = stream.integers(2, f"the header of {name}")
    if not 1 <= coordinates <= 3 or rational > 1:
        raise GeometryError(
            f"{name} needs 1 to 3 coordinates, and 0 or 1 for whether it is rational"
        )
    knots = []
    degrees = []
    for _ in range(dim):
        size, order = stream.integers(2, f"the size and order of {name}", least=1)
        knots.append(stream.take(size + order, f"the knots of {name}"))
        degrees.append(order - 1)
    count = point_count(knots, degrees)
    values = stream.take(count * (coordinates + rational), f"the control points of {name}")
    rows = values.reshape(count, -1)
    if not rational:
        return RawPatch(knots, degrees, rows, weights=None)
    weights = rows[:, -1]
    return RawPatch(knots, degrees, cartesian_points(rows[:, :-1], weights), weights)
