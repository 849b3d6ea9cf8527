"""Pictures and films of values on a canvas."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.extras import optional
from stops.output import isotherms
from stops.output.axes import PLAIN, add_segments, axes_for, make_room, overhang
from stops.output.cells import Canvas
from stops.output.surface import Surface

ROUNDING = 1e-12  # a relative spread of values that is no more than the noise on a constant
CONSTANT_MARGIN = 0.05  # relative, of the scale around a constant
GAP = 1e-5  # relative to a 1D domain; patches that are closer are glued
FRAME_MILLISECONDS = 80

#: Vector files would otherwise hold many thousands of polygons.
COLOUR_STYLE = {"cmap": "plasma", "rasterized": True}
#: It shows on dark and on bright colours, and is not taken for an isotherm.
OUTLINE_STYLE = {"color": "#2fb5b0", "linewidth": 0.7}
TICK_HEIGHT = 0.04  # of the axes, for the ends of elements below a curve
#: A direction that no grid is likely to be aligned with.
SWEEP = (1, 0.618)

# The colour bar, in inches.
BAR_GAPS = {2: 0.15, 3: 0.3}  # to the axes, whose labels stick out in 3D
BAR_WIDTH = 0.17


class Frame(NamedTuple):
    """A function, and what it is painted on."""

    canvas: Canvas
    coefficients: Array

    def values(self) -> Array:
        """The function at the points of the canvas."""
        return self.canvas.values(self.coefficients)


@dataclass(frozen=True)
class Picture:
    """Axes with one frame drawn on them."""

    ax: Any
    #: Puts the frame with this number in the place of the present one.
    show: Callable[[int], object]


class _Scale(NamedTuple):
    low: float
    high: float


def draw_frames(
    frames: Sequence[Frame],
    ax: Any,
    label: str,
    levels: int | Array | None,
    style: Mapping[str, Any],
) -> Picture:
    """Draw the first frame on the scale of all.

    ``style`` may hold ``colorbar``, and options for Matplotlib such as ``vmin`` and ``norm``.
    """
    options = dict(style)
    wants_colour_bar = options.pop("colorbar", True)
    scale = _scale_of(frames)
    canvas = frames[0].canvas
    dim = canvas.points.shape[1]
    ax = axes_for(canvas.points, ax, canvas.axis_names)
    if dim == 1:
        ax.set_ylabel(label, **PLAIN)
        picture = _draw_curve(ax, frames, scale, options)
        make_room(ax)
        return picture
    painter = _Painter(ax, frames, scale, levels, options)
    if wants_colour_bar:
        painter.add_colour_bar(label, BAR_GAPS[dim] + overhang(ax))
    make_room(ax)
    painter.show(0)  # last, since labels of isotherms are placed for the axes' size
    return Picture(ax, painter.show)


def animate(picture: Picture, times: Array) -> Any:
    """Matplotlib's animation of a picture that has a frame for each of these times."""

    def show(frame: int) -> None:
        picture.show(frame)
        picture.ax.set_title(f"t = {times[frame]:.4g}")

    animation = optional("matplotlib.animation", "plot")
    return animation.FuncAnimation(picture.ax.figure, show, len(times), interval=FRAME_MILLISECONDS)


def _scale_of(frames: Sequence[Frame]) -> _Scale:
    """The range of all values, or a range around them if they are constant."""
    extremes = [(values.min(), values.max()) for values in map(Frame.values, frames)]
    low = float(np.min(extremes))
    high = float(np.max(extremes))
    if high - low > ROUNDING * abs(high):
        return _Scale(low, high)
    margin = CONSTANT_MARGIN * abs(high) or 1
    return _Scale(low - margin, high + margin)


def _draw_curve(
    ax: Any, frames: Sequence[Frame], scale: _Scale, options: dict[str, Any]
) -> Picture:
    x, values = _curve(frames[0])
    ax.update_datalim([(x[0], scale.low), (x[0], scale.high)])
    (line,) = ax.plot(x, values, **options)
    marked = frames[0].canvas.outlines
    if marked is not None:
        ticks = frames[0].canvas.points[marked.ravel(), 0]
        on_axis = ax.get_xaxis_transform()
        ax.vlines(ticks, 0, TICK_HEIGHT, transform=on_axis, **OUTLINE_STYLE)
    return Picture(ax, lambda frame: line.set_data(*_curve(frames[frame])))


def _curve(frame: Frame) -> tuple[Array, Array]:
    """One line from left to right, which a NaN breaks at each gap in the domain."""
    x = frame.canvas.points[:, 0]
    segments = frame.canvas.corners[np.argsort(x[frame.canvas.corners[:, 0]])]
    starts, ends = x[segments].T
    after_gaps = 1 + np.flatnonzero(starts[1:] - ends[:-1] > GAP * np.ptp(x))

    def along_curve(at_points: Array) -> Array:
        return np.insert(at_points[segments.ravel()], 2 * after_gaps, np.nan)

    return along_curve(x), along_curve(frame.values())


class _Painter:
    """Keeps the colours and isotherms of one frame on the axes of a map or a solid."""

    def __init__(
        self,
        ax: Any,
        frames: Sequence[Frame],
        scale: _Scale,
        levels: int | Array | None,
        options: dict[str, Any],
    ) -> None:
        self._ax = ax
        self._frames = frames
        self._surface: Surface | None = None
        low = options.pop("vmin", scale.low)
        high = options.pop("vmax", scale.high)
        self._options = COLOUR_STYLE | options
        self._paint(frames[0])
        if "norm" not in options:
            self._colours.set_clim(low, high)
        self._options["norm"] = self._colours.norm
        if isinstance(levels, int):
            levels = isotherms.round_levels(levels, *self._colours.get_clim())
        self._levels = np.zeros(0) if levels is None else levels
        self._level_colours = isotherms.line_colours(self._levels, self._colours)
        self._isotherms: Any = None
        if self._canvas.outlines is not None and self._surface is None:
            add_segments(ax, self._canvas.points[self._canvas.outlines], **OUTLINE_STYLE)

    def show(self, number: int) -> None:
        frame = self._frames[number]
        if frame.canvas is not self._canvas:
            self._colours.remove()
            self._paint(frame)
        values = frame.values()
        shown = _colour_values(frame.canvas, values)
        self._colours.set_array(shown)
        if self._surface is not None:
            self._surface.values = shown
        if self._isotherms is not None:
            self._isotherms.remove()
        self._isotherms = isotherms.draw_isotherms(
            self._ax, frame.canvas, values, self._levels, self._level_colours
        )

    def add_colour_bar(self, label: str, gap: float) -> None:
        """As high as the axes, and of one width whatever their shape."""
        ax = self._ax
        transforms = optional("matplotlib.transforms", "plot")
        inches = ax.figure.dpi_scale_trans + transforms.ScaledTranslation(1, 0, ax.transAxes)
        beside = transforms.blended_transform_factory(inches, ax.transAxes)
        place = ax.inset_axes((gap, 0, BAR_WIDTH, 1), transform=beside)
        bar = ax.figure.colorbar(self._colours, cax=place)
        bar.set_label(label, **PLAIN)
        if len(self._levels):
            bar.add_lines(self._levels, self._level_colours, isotherms.WIDTH)

    def _paint(self, frame: Frame) -> None:
        canvas = self._canvas = frame.canvas
        shown = _colour_values(canvas, frame.values())
        cells = canvas.points[canvas.corners]
        if canvas.points.shape[1] == 3:
            self._surface = Surface(self._ax, cells, array=shown, **self._options)
            self._colours = self._surface.artist
            if canvas.outlines is not None:
                self._surface.add_segments(canvas.points[canvas.outlines], OUTLINE_STYLE["color"])
                self._colours.set_linewidth(OUTLINE_STYLE["linewidth"])
            return
        # Each triangle is drawn half a pixel too large, and so shifts the colours of those before
        # it. In one sweep all shift alike; patch by patch, the seams would show.
        triangles = canvas.corners[np.argsort(cells.mean(axis=1) @ SWEEP)]
        self._colours = self._ax.tripcolor(
            *canvas.points.T, shown, triangles=triangles, shading="gouraud", **self._options
        )


def _colour_values(canvas: Canvas, values: Array) -> Array:
    """The values that get a colour: those at the points of a map, or in the cells of a surface."""
    return values if canvas.points.shape[1] == 2 else values[canvas.corners].mean(axis=1)
