"""Pictures and films of values on cells."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.extras import optional
from stops.output.axes import add_surface, axes_for
from stops.output.cells import Cells

ROUNDING = 1e-12  # a relative spread of values that is no more than the noise on a constant
CONSTANT_MARGIN = 0.05  # relative, of the scale around a constant
GAP = 1e-5  # relative to a 1D domain; patches that are closer are glued
FRAME_MILLISECONDS = 80

#: Vector files would otherwise hold many thousands of polygons.
COLOUR_STYLE = {"cmap": "plasma", "rasterized": True}
#: Left, bottom, width and height relative to the axes, whose labels stick out further in 3D.
COLOUR_BAR_PLACES = {2: (1.04, 0, 0.04, 1), 3: (1.1, 0, 0.04, 1)}
#: The triangles that each flat shape is cut into.
TRIANGLES = {"triangle": [[0, 1, 2]], "quad": [[0, 1, 2], [0, 2, 3]]}


@dataclass(frozen=True)
class Picture:
    """Axes with one frame drawn on them."""

    ax: Any
    #: Puts the frame with this number in the place of the present one.
    show: Callable[[int], object]


class _Scale(NamedTuple):
    low: float
    high: float


def draw_values(
    cells: Cells,
    values: Callable[[int], Array],
    frames: int,
    ax: Any,
    label: str,
    style: Mapping[str, Any],
) -> Picture:
    """Draw frame 0 on the scale of all frames. ``values(frame)`` belong to the cells' points.

    In 3D the cells are those of the surface. ``style`` may hold ``colorbar``, and options for
    Matplotlib such as ``vmin``, ``vmax`` and ``norm``.
    """
    options = dict(style)
    wants_colour_bar = options.pop("colorbar", True)
    scale = _scale_of(values, frames)
    dim = cells.points.shape[1]
    if dim > 1 and cells.shape not in TRIANGLES:
        raise ValueError(f"a picture in {dim}D needs triangles or quads, got {cells.shape!r} cells")
    ax = axes_for(cells.points, ax)
    if dim == 1:
        ax.set_ylabel(label)
        return _draw_curve(ax, cells, values, scale, options)

    def colours(frame: int) -> Array:
        """At the points of a map, but for the cells of a surface."""
        return values(frame) if dim == 2 else values(frame)[cells.corners].mean(axis=1)

    low = options.pop("vmin", scale.low)
    high = options.pop("vmax", scale.high)
    artist = _draw_colours(ax, cells, colours(0), COLOUR_STYLE | options)
    if "norm" not in options:
        artist.set_clim(low, high)
    if wants_colour_bar:
        ax.figure.colorbar(artist, cax=ax.inset_axes(COLOUR_BAR_PLACES[dim]), label=label)
    return Picture(ax, lambda frame: artist.set_array(colours(frame)))


def animate(picture: Picture, times: Array) -> Any:
    """Matplotlib's animation of a picture that has a frame for each of these times."""

    def show(frame: int) -> None:
        picture.show(frame)
        picture.ax.set_title(f"t = {times[frame]:.4g}")

    animation = optional("matplotlib.animation", "plot")
    return animation.FuncAnimation(picture.ax.figure, show, len(times), interval=FRAME_MILLISECONDS)


def _scale_of(values: Callable[[int], Array], frames: int) -> _Scale:
    extremes = [(frame.min(), frame.max()) for frame in map(values, range(frames))]
    low = float(np.min(extremes))
    high = float(np.max(extremes))
    if high - low > ROUNDING * abs(high):
        return _Scale(low, high)
    margin = CONSTANT_MARGIN * abs(high) or 1
    return _Scale(low - margin, high + margin)


def _draw_curve(
    ax: Any, cells: Cells, values: Callable[[int], Array], scale: _Scale, options: dict[str, Any]
) -> Picture:
    """One line from left to right, which a NaN breaks at each gap in the domain."""
    x = cells.points[:, 0]
    segments = cells.corners[np.argsort(x[cells.corners[:, 0]])]
    starts, ends = x[segments].T
    after_gaps = 1 + np.flatnonzero(starts[1:] - ends[:-1] > GAP * np.ptp(x))

    def along_curve(at_points: Array) -> Array:
        return np.insert(at_points[segments.ravel()], 2 * after_gaps, np.nan)

    ax.update_datalim([(starts[0], scale.low), (starts[0], scale.high)])
    (line,) = ax.plot(along_curve(x), along_curve(values(0)), **options)
    return Picture(ax, lambda frame: line.set_ydata(along_curve(values(frame))))


def _draw_colours(ax: Any, cells: Cells, colours: Array, options: dict[str, Any]) -> Any:
    if cells.points.shape[1] == 3:
        return add_surface(ax, cells.points[cells.corners], array=colours, **options)
    x, y = cells.points.T
    triangles = cells.corners[:, TRIANGLES[cells.shape]].reshape(-1, 3)
    return ax.tripcolor(x, y, colours, triangles=triangles, shading="gouraud", **options)
