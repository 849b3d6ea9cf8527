"""Matplotlib axes that suit a domain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.core.extras import optional

# Sizes are in inches.
WIDTH = 6.4  # Matplotlib's own
HEIGHT = 4.8
SOLID_SIZE = (7, 5.4)
MAP_WIDTH = 4.4  # what labels and a colour bar leave to a 2D domain
MAP_MARGIN = 1.2  # above and below it, for a title and labels
MAP_HEIGHTS = (2.8, 5.6)  # between which a figure still fits its labels, and a page
Z_LABELS = 0.6  # how far the labels of the z axis stick out of 3D axes
EDGE = 0.05  # between the outermost label and the edge of its room
TICK_SPACING = 0.7  # at least, which leaves room for seven digits
SOLID_MARGIN = 0.4  # for the names of 3D axes, which Matplotlib's layout overlooks

FLATTEST_FRAME = 0.35  # of its longer side: a slender part gets room for ticks and a bar
FLATTEST_MAP = 1 / 16  # in a flatter one the layers could not be told apart, so it is stretched
SOLID_LABEL_PAD = 14  # in points, so that an axis' name clears its numbers
SOLID_ZOOM = 0.88  # leaves room for the labels of the axes
SOLID_VIEW = {"elev": 25, "azim": 35}  # toward the corner where all coordinates are largest


FORESHORTENING = 0.7  # the longest axis of a solid, as a share of the axes' width
ROUND_STEPS = [1, 2, 2.5, 5, 10]
CORNER = 0.2  # of an axis in 3D: the stretch at its end that the next one's numbers need
PASSES = 3  # axes that keep their shape move their labels when they shrink, so one is too few
LEAST_SHARE = 0.25  # of its size, that axes keep however long their labels are

#: For users' names. Matplotlib would read what stands between two ``$`` as a formula.
PLAIN = {"parse_math": False, "usetex": False}


def axes_for(points: Array, ax: Any, names: Sequence[str]) -> Any:
    """The given axes or new ones, with these labels and to scale for these points ``(n, d)``."""
    dim = points.shape[1]
    low = points.min(axis=0)
    high = points.max(axis=0)
    if ax is None:
        ax = _new_axes(high - low)
    if (ax.name == "3d") != (dim == 3):
        needed = "with" if dim == 3 else "without"
        raise ValueError(f"a {dim}D picture needs axes {needed} projection='3d'")
    ax.set(**{f"{axis}label": name for axis, name in zip("xyz", names, strict=False)})
    if dim == 2:
        _fit_map(ax, low, high)
    if dim == 3:
        _fit_solid(ax, low, high)
    return ax


def overhang(ax: Any) -> float:
    """The inches right of the axes that their own labels take, in their present view."""
    z_is_right = ax.name == "3d" and np.sin(2 * np.radians(ax.azim)) < 0
    return Z_LABELS if z_is_right else 0


def add_segments(ax: Any, segments: Array, **style: Any) -> Any:
    """Add flat lines ``(lines, points, 2)`` as one artist, which a NaN breaks after each."""
    apart = np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    (line,) = ax.plot(*apart.reshape(-1, 2).T, solid_capstyle="round", **style)
    return line


def _new_axes(extent: Array) -> Any:
    dim = len(extent)
    height = HEIGHT
    if dim == 2:
        height = np.clip(MAP_MARGIN + MAP_WIDTH * extent[1] / extent[0], *MAP_HEIGHTS)
    pyplot = optional("matplotlib.pyplot", "plot")
    figure = pyplot.figure(figsize=(WIDTH, height), layout="constrained")
    if dim < 3:
        return figure.add_subplot()
    figure.set_size_inches(SOLID_SIZE)
    figure.get_layout_engine().set(w_pad=SOLID_MARGIN, h_pad=SOLID_MARGIN)
    ax = figure.add_subplot(projection="3d")
    ax.view_init(**SOLID_VIEW)
    return ax


def _fit_map(ax: Any, low: Array, high: Array) -> None:
    """To scale, with a wider frame around a slender domain. A very flat one is stretched."""
    extent = high - low
    short = int(extent.argmin())
    flatness = extent.min() / extent.max()
    ax.update_datalim([low, high])
    ax.autoscale_view()
    if flatness < FLATTEST_MAP:
        label = (ax.xaxis, ax.yaxis)[short].label
        label.set_text(f"{label.get_text()} (stretched)")
        ax.set_aspect(FLATTEST_FRAME / flatness if short else flatness / FLATTEST_FRAME)
        return
    ax.set_aspect("equal")
    is_free = (ax.get_autoscalex_on(), ax.get_autoscaley_on())[short]
    if flatness < FLATTEST_FRAME and is_free:
        middle = (low[short] + high[short]) / 2
        reach = (0.5 + ax.margins()[short]) * FLATTEST_FRAME * extent.max()
        (ax.set_xlim, ax.set_ylim)[short](middle - reach, middle + reach)


def _fit_solid(ax: Any, low: Array, high: Array) -> None:
    extent = np.maximum(high - low, FLATTEST_FRAME * max(high - low))
    beside = (extent - (high - low)) / 2
    xlim, ylim, zlim = np.column_stack([low - beside, high + beside])
    ax.set(xlim=xlim, ylim=ylim, zlim=zlim)
    ax.set_box_aspect(extent, zoom=SOLID_ZOOM)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.labelpad = SOLID_LABEL_PAD


# Ticks


def _thin_ticks(ax: Any) -> None:
    """Fewer ticks where numbers stand side by side, as those of small parts have many digits."""
    ax.apply_aspect()
    width = ax.bbox.width / ax.figure.dpi
    lengths = {ax.xaxis: width}
    if ax.name == "3d":
        shares = ax.get_box_aspect() / max(ax.get_box_aspect())
        axes = (ax.xaxis, ax.yaxis, ax.zaxis)
        lengths = dict(zip(axes, FORESHORTENING * width * shares, strict=True))
        lengths[ax.zaxis] *= 2  # its numbers stand one above the other, and need half the room
    for axis, length in lengths.items():
        locator = axis.get_major_locator()
        if isinstance(locator, optional("matplotlib.ticker", "plot").MaxNLocator):  # not the user's
            bins = max(int(length / TICK_SPACING), 1)
            locator.set_params(nbins=bins, steps=ROUND_STEPS, min_n_ticks=min(bins, 2))


def _clear_corners(ax: Any) -> None:
    """Drop the ticks of y and z that would run into those of the axis that they meet."""
    nearer_end = int(np.sin(np.radians(ax.azim)) > 0)
    for axis, end in ((ax.yaxis, nearer_end), (ax.zaxis, 0)):
        view = axis.get_view_interval()
        ticks = np.asarray(axis.get_majorticklocs())
        is_clear = abs(ticks - view[end]) > CORNER * np.ptp(view)
        is_in_view = (view.min() <= ticks) & (ticks <= view.max())
        if not is_clear[is_in_view].all():
            axis.set_ticks(ticks[is_clear & is_in_view])


# Room for a colour bar or a legend


def make_room(ax: Any) -> None:
    """Keep all labels within the figure and the ticks apart, when all is drawn on the axes."""
    whole_figure = ax.figure.figure  # which differs for axes in a subfigure
    if whole_figure.get_layout_engine() is None:
        _shrink(ax)
    else:
        # A layout reckons the labels' room from the axes' slot. If axes that keep their shape do
        # not fill that, it finds too little.
        _move(ax, ax.get_position())
    _thin_ticks(ax)
    if ax.name == "3d":
        _clear_corners(ax)


def _move(ax: Any, place: Any) -> None:
    is_in_layout = ax.get_in_layout()
    ax.set_position(place)
    ax.set_in_layout(is_in_layout)  # or layouts would pass the axes over from now on


def _shrink(ax: Any) -> None:
    """Shrink the axes, as Matplotlib's own colour bar does. Nothing else in the figure moves."""
    transforms = optional("matplotlib.transforms", "plot")
    to_figure = ax.figure.transSubfigure.inverted()
    size = ax.get_position().size
    room = _room(ax)
    edge = EDGE * ax.figure.dpi
    for _ in range(PASSES):
        needed = ax.get_tightbbox().padded(edge).transformed(to_figure)
        below = np.maximum(room.min - needed.min, 0)
        above = np.maximum(needed.max - room.max, 0)
        sticks_out = below + above > 0
        slot = ax.get_position(original=True).get_points()
        filled = ax.get_position().get_points()
        low, high = np.where(sticks_out, filled + np.array([below, -above]), slot)
        if not sticks_out.any() or (high - low < LEAST_SHARE * size).any():
            return
        _move(ax, transforms.Bbox([low, high]))


def _room(ax: Any) -> Any:
    """The figure; in a row of subplots, the axes' own column and the gap to the left of it."""
    room = optional("matplotlib.transforms", "plot").Bbox.unit()
    place = ax.get_subplotspec()
    if place is not None and place.get_gridspec().ncols > 1:
        _, _, lefts, rights = place.get_gridspec().get_grid_positions(ax.figure)
        gap = lefts[1] - rights[0]
        room.intervalx = (max(lefts[place.colspan[0]] - gap, 0), rights[place.colspan[-1]])
    return room
