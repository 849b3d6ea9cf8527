"""Labelled lines of equal temperature on a map."""

import numbers
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from stops.core.arguments import real_numbers, whole_number
from stops.core.arrays import Array
from stops.core.extras import optional
from stops.output.cells import Canvas
from stops.output.contours import zero_contour

MOST_LEVELS = 200  # more would cover the map; a larger count is a temperature by mistake
ROUND_STEPS = [1, 2, 2.5, 4, 5, 10]
END_MARGIN = 0.01  # of the scale: nearer to its ends, a line would trace the ripples on a plateau
ROUNDING = 1e-12  # of the largest value: one so near to a level is on it
LEAST_DIGITS = 4
MOST_DIGITS = 17  # which tell any two floats apart
LABEL_ERROR = 0.01  # at most, of the step to the nearest level

WIDTH = 0.8  # in points
FONT_SIZE = 8
BOX = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
LUMINANCE = (0.3, 0.59, 0.11)  # of red, green and blue
DARK = 0.45  # a luminance below which a white line shows better than a black one


def checked_levels(levels: Any, dim: int) -> int | Array:
    """A count, or rising temperatures. ``dim`` is that of the picture."""
    if dim == 1:
        raise ValueError("levels draws isotherms on a map, but a 1D solution is a curve")
    if dim == 3:
        raise ValueError(
            "levels draws isotherms on a flat map; for a 3D domain choose a section, "
            "as with plane=('z', 0.01)"
        )
    if isinstance(levels, numbers.Integral):
        return whole_number(levels, "levels, as a count,", 1, MOST_LEVELS)
    temperatures = real_numbers(levels, "levels")
    if temperatures.ndim != 1 or not np.isfinite(temperatures).all():
        raise ValueError(
            f"levels must be a count or a list of finite temperatures, got {levels!r:.60}"
        )
    return np.unique(temperatures)


def round_levels(count: int, low: float, high: float) -> Array:
    """About so many round temperatures, in equal steps between two."""
    margin = END_MARGIN * (high - low)
    locator = optional("matplotlib.ticker", "plot").MaxNLocator
    choices = []
    for bins in range(1, 2 * count + 2):
        ticks = locator(bins, steps=ROUND_STEPS, min_n_ticks=1).tick_values(low, high)
        choices.append(ticks[(low + margin < ticks) & (ticks < high - margin)])
    choices.append(np.array([(low + high) / 2]))
    return np.asarray(min(filter(len, choices), key=lambda levels: abs(len(levels) - count)))


def line_colours(levels: Array, colours: Any) -> list[str]:
    """Black or white, whichever shows on the colour that this artist gives each level."""
    luminances = colours.to_rgba(levels)[:, :3] @ LUMINANCE
    return ["white" if luminance < DARK else "black" for luminance in luminances]


def draw_isotherms(
    ax: Any, canvas: Canvas, values: Array, levels: Array, colours: list[str]
) -> Any:
    """Draw and label the lines of each level, and return Matplotlib's ``ContourSet`` or None.

    ``tricontour`` would need a valid triangulation, which collapsed or curved cells do not give.
    """
    lines = [_lines_at(canvas, values, level) for level in levels]
    if not any(lines):
        return None
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    contours = optional("matplotlib.contour", "plot").ContourSet(
        ax, levels, lines, colors=colours, linewidths=WIDTH, linestyles="solid"
    )
    ax.set(**limits)
    texts = dict(zip(levels, _texts(levels), strict=True))
    boxes: list[Any] = []
    for label in contours.clabel(fmt=texts, fontsize=FONT_SIZE, colors="black", inline=False):
        label.set(bbox=BOX, rotation=0, in_layout=False)
        box = label.get_window_extent()
        if box.count_overlaps(boxes):  # where lines crowd, clabel finds no free place
            label.set_visible(False)
        else:
            boxes.append(box)
    return contours


def _lines_at(canvas: Canvas, values: Array, level: float) -> list[Array]:
    heights = values - level
    heights[abs(heights) <= ROUNDING * abs(values).max()] = 0
    contour = zero_contour(canvas.corners, heights if heights.max() > 0 else -heights)
    points = contour.interpolate(canvas.points)
    return [points[line] for line in _polylines(contour.segments)]


def _polylines(segments: Array) -> Iterator[list[int]]:
    """Chains of points that use each segment once. Open chains come first, from their ends."""
    neighbours = defaultdict(list)
    for first, second in segments.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    for start in sorted(neighbours, key=lambda point: len(neighbours[point])):
        while neighbours[start]:
            line = [start]
            while neighbours[line[-1]]:
                following = neighbours[line[-1]].pop()
                neighbours[following].remove(line[-1])
                line.append(following)
            yield line


def _texts(levels: Array) -> list[str]:
    """The levels, with enough digits to tell them apart."""
    step = np.diff(levels).min() if len(levels) > 1 else ROUNDING * abs(levels).sum()
    texts = []
    for level in levels.tolist():
        tries = (f"{level:.{digits}g}" for digits in range(LEAST_DIGITS, MOST_DIGITS + 1))
        text = next(text for text in tries if abs(float(text) - level) <= LABEL_ERROR * step)
        rounded = float(text) + 0  # adding 0 turns −0 into 0
        texts.append(f"{rounded:.15g}".replace("-", "−"))
    return texts
