"""Labelled lines of equal temperature on a map."""

import numbers
from typing import Any

import numpy as np

from stops.core.arguments import real_numbers, whole_number
from stops.core.arrays import Array, components, groups
from stops.core.extras import optional
from stops.output.canvas import Canvas
from stops.output.contours import Contour, zero_contour
from stops.output.notes import Note, add_notes
from stops.output.subjects import Line

MOST_LEVELS = 200  # more would cover the map; a larger count is a temperature by mistake
ROUND_STEPS = [1, 2, 2.5, 4, 5, 10]
END_MARGIN = 0.01  # of the scale: nearer to its ends, a line would trace the ripples on a plateau
ROUNDING = 1e-12  # of the largest value: one so near to a level is on it
LEAST_DIGITS = 4
MOST_DIGITS = 17  # which tell any two floats apart
LABEL_ERROR = 0.01  # at most, of the step to the nearest level
LABELS_PER_LEVEL = 4  # on its longest branches

WIDTH = 0.8  # in points
FONT_SIZE = 8
BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85}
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
) -> list[Any]:
    """Draw and label a line for each level, and return the artists."""
    collections = optional("matplotlib.collections", "plot")
    low = canvas.points.min(axis=0)
    high = canvas.points.max(axis=0)
    artists = []
    first_notes = []
    further_notes = []
    for level, text, colour in zip(levels, _texts(levels), colours, strict=True):
        heights = values - level
        heights[abs(heights) <= ROUNDING * abs(values).max()] = 0
        contour = zero_contour(canvas.corners, heights if heights.max() > 0 else -heights)
        if not len(contour.segments):
            continue
        segments = contour.interpolated(canvas.points)[contour.segments]
        lines = collections.LineCollection(
            segments, colors=colour, linewidths=WIDTH, capstyle="round", label=f"_{text}"
        )
        artists.append(ax.add_collection(lines, autolim=False))
        branches = _branches(contour)
        middles = segments.mean(axis=1)
        longest, *others = (Line(middles[own], low, high) for own in branches[:LABELS_PER_LEVEL])
        first_notes.append(Note(text, longest, BOX))
        further_notes += [Note(text, other, BOX, may_move=False) for other in others]
    return artists + add_notes(ax, first_notes + further_notes, FONT_SIZE)


def _branches(contour: Contour) -> list[Array]:
    """The numbers of the segments in each connected piece, from the most segments to the fewest."""
    starts, ends = contour.segments.T
    branch_of_point = components(len(contour.shares), starts, ends)
    branches = [segments for _, segments in groups(branch_of_point[starts])]
    return sorted(branches, key=len, reverse=True)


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
