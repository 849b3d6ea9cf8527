"""All that pictures and VTK files know of a space: straight cells, their values and regions."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array

UNNAMED = -1


class Slice(NamedTuple):
    """The points of which one coordinate lies between two bounds."""

    axis: int
    low: float
    high: float

    def meets(self, hulls: Array) -> Array:
        """Whether it meets the convex hull of points ``(..., n, d)``."""
        along = hulls[..., self.axis]
        meets: Array = (along.min(axis=-1) <= self.high) & (along.max(axis=-1) >= self.low)
        return meets


class Centres(NamedTuple):
    """The middle of each of ``m`` cells, on the true geometry."""

    #: Of shape ``(d, m)``.
    x: Array
    #: From the coefficients of a function to its ``m`` values.
    values: Callable[[Array], Array]
    #: Likewise to its gradients, of shape ``(d, m)``.
    gradients: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Cells:
    """Straight cells of one shape, which approximate a domain or its surface.

    In a domain, neighbours share their points wherever the functions are continuous. The two
    sides of a periodic seam lie apart, and share none.
    """

    #: Of shape ``(n, d)``.
    points: Array
    #: For each cell the numbers of its corners, in the order of VTK, with a positive volume.
    #: On the surface of a solid they face outward.
    corners: Array
    #: ``"line"``, ``"triangle"``, ``"quad"``, ``"tetra"`` or ``"hexahedron"``, as meshio says.
    shape: str
    #: From the coefficients of a function to its values at the points.
    values: Callable[[Array], Array]
    #: For each point a number, which is the same for the points on both sides of a contact.
    unsplit_points: Array
    #: For each cell, the patch or mesh cell that it belongs to: its entity.
    entities: Array
    #: For each cell a number, which is the same within one element, or one side of an element.
    elements: Array
    #: Finds the middles of the cells, which only those in a domain have.
    centres: Callable[[], Centres]
    #: Finds small cells that fill the domain in and around a slice; None if it holds nothing.
    around: Callable[[Slice], "Cells | None"]

    def of_leading(self, count: int) -> "Cells":
        """The same cells for longer vectors, of which they take so many coefficients."""

        def shortened(read: Callable[[Array], Array]) -> Callable[[Array], Array]:
            return lambda coefficients: read(coefficients[:count])

        def centres() -> Centres:
            x, values, gradients = self.centres()
            return Centres(x, shortened(values), shortened(gradients))

        def around(part: Slice) -> Cells | None:
            cells = self.around(part)
            return cells and cells.of_leading(count)

        return replace(self, values=shortened(self.values), centres=centres, around=around)


class Label(NamedTuple):
    """The name of a region, or the number of a patch or a face."""

    text: str
    #: What it names, of shape ``(cells, corners, d)``. In 3D, its share of the surface, if any.
    cells: Array
    #: A point in what it names.
    inside: Array
    #: The number of the region, whose colour it takes.
    region: int | None = None


@dataclass(frozen=True, eq=False)
class Sketch:
    """A domain or a space as it is drawn.

    Each array has the shape ``(cells, corners, d)``. Sides are points in 1D, segments in 2D and
    polygons that face outward in 3D.
    """

    #: The cells of a 1D or 2D domain. Of a 3D one, the sides that have no name.
    body: Array
    #: The sides that show as thin lines in 1D and 2D. In 3D, the segments that do.
    edges: Array
    #: The sides of each named boundary.
    boundaries: Mapping[str, Array]
    #: The most important come first.
    labels: Sequence[Label]
    #: For each cell of the body, the number of the region whose colour it has, or else -1.
    regions: Array


@dataclass(frozen=True, eq=False)
class Canvas:
    """Segments in 1D, triangles in 2D, and triangles or quadrilaterals in 3D."""

    #: Of shape ``(n, d)``.
    points: Array
    #: For each cell the numbers of its corners.
    corners: Array
    #: From the coefficients of a function to its values at the points.
    values: Callable[[Array], Array]
    #: What each axis is called.
    axis_names: tuple[str, ...]
    #: The segments that show as lines, as pairs of points. On a curve, the points that are marked.
    outlines: Array | None = None


class Regions(NamedTuple):
    """One region for each entity of a domain, though named ones may overlap or leave some out.

    Named regions come first, in the user's order. Each subdomain without a name follows as one.
    """

    #: For each entity of the domain, the number of its region.
    numbers: Array
    #: The names of the first regions. An overlap is a region of its own, with all its names.
    names: list[str]

    def named(self, entities: Array) -> Array:
        """The regions of these entities, or ``UNNAMED``."""
        numbers = self.numbers[entities]
        return np.where(numbers < len(self.names), numbers, UNNAMED)


def numbered_regions(named: Mapping[Any, ArrayLike], subdomains: Array) -> Regions:
    """Number the regions, given the entities of each name and the subdomain of each entity.

    A subdomain is a set of patches or cells that lies wholly inside or outside each named region.
    """
    holders: dict[int, tuple[int, ...]] = defaultdict(tuple)
    for index, entities in enumerate(named.values()):
        for subdomain in np.unique(subdomains[np.asarray(entities, int)]).tolist():
            holders[subdomain] += (index,)
    distinct = sorted(set(holders.values()), key=lambda indices: (len(indices), indices))
    places = {indices: place for place, indices in enumerate(distinct)}
    of_subdomains = np.array(
        [places.get(holders[subdomain], UNNAMED) for subdomain in range(subdomains.max() + 1)]
    )
    is_unnamed = of_subdomains == UNNAMED
    of_subdomains[is_unnamed] = len(distinct) + np.arange(is_unnamed.sum())
    keys = list(named)
    names = [", ".join(str(keys[index]) for index in indices) for indices in distinct]
    return Regions(of_subdomains[subdomains], names)
