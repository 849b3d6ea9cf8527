"""The built-in domains."""

from stops.splines.shapes import (
    annulus,
    box,
    disk,
    fichera,
    interval,
    l_shape,
    plate_with_holes,
    rectangle,
)

__all__ = [
    "annulus",
    "box",
    "disk",
    "fichera",
    "interval",
    "l_shape",
    "plate_with_holes",
    "rectangle",
]
