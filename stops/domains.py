"""The built-in domains."""

from stops.splines.geometry.blocks import blocks
from stops.splines.geometry.shapes import (
    annulus,
    box,
    concentric,
    disk,
    fichera,
    interval,
    l_shape,
    plate_with_holes,
    rectangle,
)

__all__ = [
    "annulus",
    "blocks",
    "box",
    "concentric",
    "disk",
    "fichera",
    "interval",
    "l_shape",
    "plate_with_holes",
    "rectangle",
]
