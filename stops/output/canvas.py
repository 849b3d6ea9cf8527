"""What a function is painted on: a line, a flat map, or the surface of a solid."""

from collections.abc import Callable
from dataclasses import dataclass

from stops.core.arrays import Array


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
    #: The segments that show as lines on a map, as pairs of points.
    outlines: Array | None = None
