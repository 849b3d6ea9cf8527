"""All that pictures and VTK files know of a space: straight cells, and values at their corners."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from stops.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Cells:
    """Straight cells of one shape, which approximate a domain or its surface."""

    #: Of shape ``(n, d)``.
    points: Array
    #: For each cell the numbers of its corners, in the order of VTK, with a positive volume.
    corners: Array
    #: ``"line"``, ``"triangle"``, ``"quad"``, ``"tetra"`` or ``"hexahedron"``, as meshio says.
    shape: str
    #: From the coefficients of a function to its values at the points.
    values: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Sketch:
    """A domain as it is drawn.

    Each array has the shape ``(cells, corners, d)``. Sides are points in 1D, segments in 2D and
    polygons in 3D.
    """

    #: The cells of a 1D or 2D domain. Of a 3D one, the sides that have no name.
    body: Array
    #: The sides that show as thin lines in 1D and 2D. In 3D, all sides of the boundary.
    edges: Array
    #: The sides of each named boundary.
    boundaries: Mapping[str, Array]
    #: Texts, each with the point at which it stands.
    labels: Sequence[tuple[str, Array]]
