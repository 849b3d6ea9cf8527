"""Users' names as plain text, and the room that text takes."""

from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.core.extras import optional

#: Matplotlib would read what stands between two ``$`` as a formula, and may fail on it.
PLAIN = {"parse_math": False, "usetex": False}
POINTS_PER_INCH = 72
LINE_HEIGHT = 1.2  # of the font's size


def size_of(text: str, font: Any) -> Array:
    """The width and height in points, for Matplotlib's ``FontProperties``."""
    measure = optional("matplotlib.textpath", "plot").text_to_path.get_text_width_height_descent
    lines = text.split("\n")
    width = max(measure(line, font, ismath=False)[0] for line in lines)
    return np.array([width, LINE_HEIGHT * len(lines) * font.get_size_in_points()])
